"""What a point table says of its frame, axes and heights, in cells or in titles."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from frames.core.attachments import Stated
from frames.formats.tables.cells.column import InputColumn
from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.titles import (
    DOUBTFUL,
    ELLIPSOIDAL,
    GRAVITY_RELATED,
    HeightWords,
    height_words,
)
from frames.formats.tables.headers.vocabulary import DATUM_TITLES, OTHER_HEIGHT
from frames.formats.tables.points.crs import constant, known_crs
from frames.formats.tables.points.units import is_as_written
from frames.formats.tables.table import InputTable
from frames.geodesy.axes import parse_axes
from frames.geodesy.crs import horizontal_crs, vertical_crs, with_vertical
from frames.geodesy.datums import name_key
from frames.geodesy.registry import datum_named
from frames.support.errors import InputError, listing, warn
from frames.support.options import option

_ANGLES_IN_TITLE_ROW = re.compile(
    r"(?i)\b(positive (to the )?(west|south)|(west|south)\w* positive|D+\.MMS+|gon|grads)\b"
)
_DATUM_IN_TITLE = re.compile(
    r"(?<![a-z])(EPSG[ :_]?\d{4,5}|WGS[ _-]?84|(?:[IE]TR[FS]|GDA|SIRGAS|RGF|NAD|ED|OSGB)[ _]?\d+"
    r"|IG[Sb]\d\d|DHDN)",
    re.IGNORECASE,
)
_ZONES = (
    "utmzone",
    "zoneutm",
    "zonautm",
    "huso",
    "husoutm",
    "fuso",
    "fuseau",
    "mgazone",
    "spczone",
    "spcszone",
    "mtmzone",
    "zone",
)


@dataclass(frozen=True)
class Labels:
    """The labels of a table's points, as `Points` takes them, and what the table left in doubt."""

    frame: str | None
    crs: str | None
    axes: str | None
    height_kind: str | None
    stated: Stated


def with_one_height(table: InputTable) -> InputTable:
    """Of two heights the one that the CRS has, or else the ellipsoidal one. The other passes."""
    if OTHER_HEIGHT not in table.columns:
        return table
    crs, columns = table.crs or constant(table, "crs"), table.columns
    # A global height does not go with a project's own grid.
    apart = "global" in fold(columns["h"].title.text) and ("east" in columns or "x" in columns)
    # Our own h is in the CRS's height system already.
    ours = columns["h"].title.text == "h" and columns["h"].title.height is None
    compound = table.names_height_system or (crs is not None and vertical_crs(crs) is not None)
    if apart or (compound and not ours):
        table = replace(
            table, columns={**columns, "h": columns[OTHER_HEIGHT], OTHER_HEIGHT: columns["h"]}
        )
    table = table.passing(OTHER_HEIGHT)
    # Beside whatever height a verb gives, H would claim to be the gravity-related one again.
    others = {
        "H_original" if title == "H" else title: cells for title, cells in table.others.items()
    }
    return replace(table, others=others)


def labels_of(table: InputTable, form: str, keys: list[str]) -> Labels:
    """The labels of the points whose coordinates are in the columns ``keys``."""
    columns = [table.columns[key] for key in keys]
    frame, crs = constant(table, "frame"), table.crs or constant(table, "crs")
    crs = f"EPSG:{crs}" if crs and crs.isdigit() else crs
    if frame is None and crs is None:
        frame, crs = _datum(table, form, columns[:2])
    if form == "geographic":
        _check_angles(table, columns[0], has_crs=crs is not None)
    kind, doubtful = None, None
    if len(keys) != 2:
        title = columns[-1].title
        kind, system = _height_kind(table, columns[-1])
        if crs is not None and kind is not None and vertical_crs(crs) is not None:
            if kind != ELLIPSOIDAL:
                kind = None
            elif table.crs is not None:
                crs = horizontal_crs(crs)
        elif system is not None and (crs is not None or len(keys) == 1):
            crs, kind = with_vertical(crs, system), None
        if kind == DOUBTFUL:
            kind, doubtful = None, title.text
    units = table.options.length_unit is not None or any(c.title.units for c in columns)
    axes = _axes(table, form)
    stated = Stated(units=units, axes=axes is not None, doubtful_height=doubtful)
    return Labels(frame, crs, axes, kind, stated)


def _datum(
    table: InputTable, form: str, columns: list[InputColumn]
) -> tuple[str | None, str | None]:
    """The frame or the CRS in a title such as ``Latitude (NAD27)``, or in a column ``Datum``."""
    titles = [column.title.alias or column.title.text for column in columns]
    names = [found[1] for title in titles if (found := _DATUM_IN_TITLE.search(title))]
    for title, cells in table.others.items():
        if fold(title) in DATUM_TITLES:
            # In German, that column holds dates.
            names += [text for text in cells.categories()[0] if _DATUM_IN_TITLE.match(text)]
    if len({name_key(name) for name in names}) > 1:
        raise InputError(
            f"{table.path}: one table has one datum, but this has "
            f"{listing(dict.fromkeys(names), 3)}; split it"
        )
    if not names or form == "height":
        return None, None
    if code := re.fullmatch(r"epsg(\d+)", name_key(names[0])):
        return None, known_crs(f"EPSG:{code[1]}")
    if name_key(names[0]) == "wgs84":
        # Receivers say this of any modern frame. As a CRS, it lets the user name the true one.
        return None, "EPSG:4326" if form == "geographic" else None
    datum = datum_named(names[0])
    return (None if datum.ellipsoid is None else datum.name), None


def _check_angles(table: InputTable, longitudes: InputColumn, *, has_crs: bool) -> None:
    """Look for what else the file says of its latitudes and longitudes."""
    settled = longitudes.title.units or longitudes.title.towards or table.options.angles
    if not settled and (remark := _ANGLES_IN_TITLE_ROW.search(table.preamble)):
        table.warn(
            f"the text above the header says {remark[0]!r}, but the angles are read as decimal "
            "degrees north and east; say otherwise in their titles, as in lon (W), lat (gon) or "
            "lat (DDD.MMSS)"
        )
    for title, cells in table.others.items():
        if has_crs or fold(title) not in ("primemeridian", "nullmeridian", "meridienorigine"):
            continue
        if others := {fold(text) for text in cells.categories()[0]} - {"greenwich", "0", "00", ""}:
            raise InputError(
                f"{table.path}: column {title!r} says {min(others)}, and longitudes without a "
                "CRS are from Greenwich; add a column crs with their CRS"
            )


def check_zones(table: InputTable, form: str, seen: dict[str, set[str]]) -> None:
    """Look for several zones in a column. ``seen`` holds those of the earlier parts, by title."""
    for title, cells in table.others.items():
        if form not in ("grid", "cartesian") or fold(title) not in _ZONES:
            continue
        # In UTM, a letter after the number is a band of latitude within one zone.
        found = [
            re.fullmatch(r"(\D{0,12}\d{1,4}) ?[A-Z]?", text)
            for text in cells.categories()[0]
            if text
        ]
        before = seen.get(title, set())
        seen[title] = before | {zone[1].lstrip("0") for zone in found if zone}
        zones = sorted(seen[title])
        if len(zones) < 2 or len(before) > 1 or not all(found):
            continue
        cause = f"column {title!r} has the zones {listing(zones)}"
        if fold(title) == "zone" or is_as_written(table):
            warn(f"{table.path}: {cause}; if they are a projection's, split it, for it has one CRS")
        else:
            raise InputError(f"{table.path}: {cause}, and one table has one CRS; split it")


def _height_kind(table: InputTable, column: InputColumn) -> tuple[str | None, str | None]:
    """The kind and the system of the heights, by their title or by a column that describes them."""
    title, text = column.title, constant(table, "height_kind")
    if text is None:
        return title.height, title.height_system
    stated = HeightWords(DOUBTFUL) if text == DOUBTFUL else height_words(text, of_height=True)
    if stated is None:
        cause = f"{text[:40]!r} is no kind of height; give {ELLIPSOIDAL} or {GRAVITY_RELATED}"
        raise table.columns["height_kind"].fault(0, cause)
    if title.height not in (None, DOUBTFUL, stated.kind):
        raise table.columns["height_kind"].fault(0, f"it contradicts {title.text}")
    return stated.kind, title.height_system or stated.system


def _axes(table: InputTable, form: str) -> str | None:
    """Where x and y point. Columns named east and north need no telling."""
    given, stated = table.options.axes, constant(table, "axes")
    if form != "cartesian":
        return None
    if stated is None:
        return given
    try:
        stated = parse_axes(stated)
    except InputError as error:
        raise table.columns["axes"].fault(0, str(error)) from None
    if given not in (None, stated):
        raise table.columns["axes"].fault(0, f"it says {stated}, but {option('axes')} says {given}")
    return stated
