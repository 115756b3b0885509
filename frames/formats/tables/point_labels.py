"""What a point table says of its frame, CRS, axes, units and heights, in cells or in titles."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from frames.core.attachments import Stated
from frames.formats.tables.column import InputColumn
from frames.formats.tables.height_titles import (
    DOUBTFUL,
    ELLIPSOIDAL,
    GRAVITY_RELATED,
    HeightWords,
    height_words,
)
from frames.formats.tables.meanings import first_cells
from frames.formats.tables.table import InputTable
from frames.formats.tables.unit_names import fold, title_unit, unit_name
from frames.formats.tables.vocabulary import DATUM_TITLES, GRAVITY_TITLE, OTHER_HEIGHT, POINTS
from frames.geodesy.axes import parse_axes
from frames.geodesy.crs import horizontal_crs, lookup, vertical_crs, with_vertical
from frames.geodesy.crs_axes import own_axes
from frames.geodesy.datums import datum_named, name_key
from frames.support.errors import InputError, listing
from frames.support.options import option

_PLAN = ("x", "y", "east", "north", "lat", "lon")
_SINCE_VERSION_1 = ("unit", "height_unit", "angle_unit", "sigma_unit", "crs_name", "height_kind")
_VERTICAL = ("h", "z", OTHER_HEIGHT, "su", "sz", "vu", "vz", "svu", "svz")
_UNIT_OF = {"height_unit": _VERTICAL, "sigma_unit": ("sigma", "sx", "sy", "sz", "se", "sn", "su")}
_ANGLES_IN_TITLE_ROW = re.compile(
    r"(?i)\b(positive (to the )?(west|south)|(west|south)\w* positive|D+\.MMS+|gon|grads)\b"
)
_FEET = ("ft", "ift", "us-ft")
# QGIS and Agisoft Metashape name the CRS in a comment above the header.
_CRS_LINE = re.compile(r"^\W*(?:CRS|Coordinate ?System)\s*[:=]\s*(.*?)[\s,;]*$", re.I | re.M)
_LAST_CODE = re.compile(r'(?:ID|AUTHORITY)\["EPSG",\s*"?(\d+)"?\]\]$')
_NO_CRS = re.compile(r"LOCAL_CS|ENGCRS|Global CS$|$")
_DATUM_IN_TITLE = re.compile(
    r"(?<![a-z])(EPSG[ :_]?\d{4,5}|WGS[ _-]?84|(?:[IE]TR[FS]|GDA|SIRGAS|RGF|NAD|ED|OSGB)[ _]?\d+"
    r"|IG[Sb]\d\d|DHDN)",
    re.IGNORECASE,
)
_UNIT_IN_TITLE_ROW = re.compile(r"(?<![\w/.:-])(feet|ft|usft|ftus|mm|cm)(?![\w/.:-]\w)(?!\w)", re.I)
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


def with_own_crs(table: InputTable) -> InputTable:
    """The table with any CRS that another program's export names, and in that CRS's units.

    Our own column ``crs`` is different: beside it, bare numbers are always metres and degrees.
    """
    table = _as_released(table)
    if "enable" in table.others and "0" in table.others["enable"].categories()[0]:
        table.warn("the points whose enable is 0 are read too; remove their rows to leave them out")
    crs = None if constant(table, "crs") else _crs_above(table) or _crs_by_name(table)
    if crs is None:
        return table.passing("crs_name")
    own, columns = own_axes(crs), dict(table.columns)
    columns.pop("crs_name", None)
    plan = horizontal_crs(crs)
    if plan is not None and lookup(plan).is_geographic and "lat" not in columns:
        # A GIS calls the longitude x.
        for old, new in (("x", "lon"), ("y", "lat"), ("east", "lon"), ("north", "lat")):
            if old in columns and new not in columns:
                columns[new] = columns.pop(old)
    elif "x" in columns and "y" in columns and columns["x"].title.word == "mapx":
        columns["east"], columns["north"] = columns.pop("x"), columns.pop("y")
    table = replace(table, columns=columns, crs=crs)
    if table.options.length_unit is None and "unit" not in columns:
        table = _in_unit(table, title_unit(own.height.name), only=_VERTICAL)
        table = _in_unit(table, title_unit(own.length.name))
    return _in_unit(table, own.angle.name) if own.angle.name == "gon" else table


def with_own_units(table: InputTable) -> InputTable:
    """The table with the unit that a column such as ``Units`` gives."""
    for key in ("sigma_unit", "height_unit", "angle_unit", "unit"):
        if (text := constant(table, key)) is None:
            continue
        column, found = table.columns[key], unit_name(text)
        if found is None:
            raise column.fault(0, f"{text[:40]!r} is not a known unit")
        wanted = _UNIT_OF.get(key, _PLAN)
        others = [
            table.columns[name].title.units.get(found[0])
            for name in wanted
            if name in table.columns
        ]
        given = table.options.length_unit if found[0] == "length" else None
        for other in [*others, given if key == "unit" else None]:
            if other not in (None, found[1]) and not (
                "ft" in (other, found[1]) and {other, found[1]} <= {*_FEET}
            ):
                raise column.fault(0, f"it says {text}, but a title or an option says {other}")
        table = _in_unit(table, found[1], only=_UNIT_OF.get(key))
    crs = table.crs or constant(table, "crs")
    in_feet = any(column.title.units.get("length") == "ft" for column in table.columns.values())
    if crs and in_feet and table.options.length_unit is None:
        own = own_axes(crs)
        foot = next((u.name for u in (own.length, own.height) if u.name in _FEET), None)
        table = replace(table, stated_foot=foot)
    _refuse_unsettled_feet(table)
    return table


def with_one_height(table: InputTable) -> InputTable:
    """Of two heights the one that the CRS has, or else the ellipsoidal one. The other passes."""
    if OTHER_HEIGHT not in table.columns:
        return table
    crs, columns = table.crs or constant(table, "crs"), table.columns
    # A global height does not go with a project's own grid.
    apart = "global" in fold(columns["h"].title.text) and ("east" in columns or "x" in columns)
    # Our own h is in the CRS's height system already.
    ours = columns["h"].title.text == "h" and columns["h"].title.height is None
    if apart or (not ours and crs is not None and vertical_crs(crs) is not None):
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
    _check_zones(table, form)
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


def constant(table: InputTable, key: str) -> str | None:
    """The one value of a column that describes the whole table. Empty cells repeat it."""
    column = table.columns.get(key)
    if column is None:
        return None
    texts, codes = column.cells.categories()
    given = [str(text) for text in texts if text]
    differing = np.array([bool(text) and text.casefold() != given[0].casefold() for text in texts])
    column.refuse(
        differing[codes],
        f"one table has one {key.replace('_', ' ')}, but this has "
        f"{listing(dict.fromkeys(given), 3)}; split it",
    )
    return given[0] if given else None


def _as_released(table: InputTable) -> InputTable:
    """Version 1 wrote metres, and passed on columns such as ``Units`` that it did not read."""
    stale = [
        key
        for key, column in table.columns.items()
        if (key in _SINCE_VERSION_1 or "rms" in column.title.word)
        and column.title.text != "height_kind"
        and not column.title.alias
    ]
    if not stale or not _is_as_written(table):
        return table
    for key in stale:
        title = table.columns[key].title.text
        if first_cells(table.columns[key].cells, 1) not in (["m"], []):
            table.warn(
                f"the table is laid out as frames writes one, in metres, so column {title!r} is "
                "not used; if it does describe these numbers, give "
                f"{option('columns', f'{title}={key}')}"
            )
        table = table.passing(key)
    return table


def _is_as_written(table: InputTable) -> bool:
    """Whether the first columns have our own titles, and their numbers the shortest digits."""
    columns = list(table.columns.values())
    coordinates = [column for column in columns if column.title.key in POINTS.essential][1:]
    if not table.delimited or columns[0].title.text != "name" or columns[1].title.key == "north":
        return False
    if any(column.title.text not in (column.title.key, GRAVITY_TITLE) for column in coordinates):
        return False
    cells = [cell for column in coordinates for cell in first_cells(column.cells, 20)]
    return not any(re.fullmatch(r".*(\.\d+0|,.*)", cell) for cell in cells)


def _crs_above(table: InputTable) -> str | None:
    found = _CRS_LINE.search(table.preamble)
    in_pixels = any(fold(c.title.text) in ("sourcex", "pixelx") for c in table.columns.values())
    if found is None or _NO_CRS.match(found[1]) or in_pixels:
        return None
    if code := _LAST_CODE.search(found[1]):
        return _known_crs(f"EPSG:{code[1]}")
    crs = _known_crs(found[1])
    if crs is None:
        _warn_of_unknown_crs(table, found[1])
    return crs


def _crs_by_name(table: InputTable) -> str | None:
    name = constant(table, "crs_name")
    if name is None or _NO_CRS.match(name):
        return None
    # Emlid adds the geoid model to a height system's name: NAVD88(GEOID18) height (ftUS).
    plan, _, vertical = (part.strip() for part in name.partition(" + "))
    crs = _known_crs(plan)
    if crs is None:
        _warn_of_unknown_crs(table, name)
    elif vertical:
        system = _known_crs(vertical) or _known_crs(
            re.sub(r" ?\([^()]*\)(?= height)", "", vertical)
        )
        if system is None:
            _warn_of_unknown_crs(table, vertical)
        crs = with_vertical(crs, system)
    return crs


def _known_crs(text: str) -> str | None:
    """A code, WKT or PROJ string as it is, or the code of an exact name."""
    try:
        system = lookup(text)
    except InputError:
        return None
    if re.search(r'^\w+:\d|^\d+$|\["|\+proj=', text):
        return f"EPSG:{text}" if text.isdigit() else text
    # PROJ takes any name that is somewhat alike.
    return str(system.to_string()) if name_key(system.name) == name_key(text) else None


def _warn_of_unknown_crs(table: InputTable, name: str) -> None:
    if _UNIT_IN_TITLE_ROW.search(name) and _has_bare_lengths(table):
        raise InputError(
            f"{table.path}: PROJ does not know the CRS {name[:80]!r}, whose name mentions a unit; "
            f"give the unit of the coordinates with {option('length_unit')}"
        )
    table.warn(f"PROJ does not know the CRS {name[:80]!r}, so it is not used")


def _in_unit(table: InputTable, unit: str, *, only: Collection[str] | None = None) -> InputTable:
    """The table with this unit on each column of its kind that names none."""
    found = unit_name(unit)
    kind = "length" if found is None else found[0]
    columns = dict(table.columns)
    for key, column in columns.items():
        if key in POINTS.texts or key == "epoch" or key.startswith("corr_"):
            continue
        if (key in ("lat", "lon")) == (kind == "angle") and (only is None or key in only):
            title = replace(column.title, units={kind: unit, **column.title.units})
            columns[key] = replace(column, title=title)
    return replace(table, columns=columns)


def _has_bare_lengths(table: InputTable) -> bool:
    keys = [key for key in ("x", "east", "h", "z") if key in table.columns]
    bare = any("length" not in table.columns[key].title.units for key in keys)
    return bare and table.options.length_unit is None


def _refuse_unsettled_feet(table: InputTable) -> None:
    """Feet elsewhere in the file put bare coordinates in doubt."""
    if not _has_bare_lengths(table):
        return
    for title, cells in table.others.items():
        units = {unit_name(text) for text in first_cells(cells, 20)}
        in_feet = any(("length", foot) in units for foot in _FEET)
        if in_feet and re.search("unit|einheit|unidad", fold(title)) and not _is_as_written(table):
            raise InputError(
                f"{table.path}: column {title!r} says feet, and the coordinates name no unit; "
                f"give theirs with {option('length_unit')}: m, ft or us-ft"
            )
    unit = _UNIT_IN_TITLE_ROW.search(table.preamble)
    if unit and not any(column.title.units.get("length") for column in table.columns.values()):
        table.warn(
            f"the text above the header mentions {unit[1]}, but the lengths name no unit and are "
            f"read as metres; if they are not, give {option('length_unit')}"
        )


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
        return None, _known_crs(f"EPSG:{code[1]}")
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
        if others := {fold(text) for text in first_cells(cells)} - {"greenwich", "0", "00"}:
            raise InputError(
                f"{table.path}: column {title!r} says {min(others)}, and longitudes without a "
                "CRS are from Greenwich; add a column crs with their CRS"
            )


def _check_zones(table: InputTable, form: str) -> None:
    for title, cells in table.others.items():
        if form not in ("grid", "cartesian") or fold(title) not in _ZONES:
            continue
        # In UTM, a letter after the number is a band of latitude within one zone.
        found = [
            re.fullmatch(r"(\D{0,12}\d{1,4}) ?[A-Z]?", text)
            for text in cells.categories()[0]
            if text
        ]
        zones = sorted({zone[1].lstrip("0") for zone in found if zone})
        if len(zones) < 2 or not all(found):
            continue
        cause = f"column {title!r} has the zones {listing(zones)}"
        if fold(title) == "zone" or _is_as_written(table):
            table.warn(f"{cause}; if they are a projection's, split the table, for it has one CRS")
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
