"""The units that a point table gives outside its titles: in a column, or by naming a CRS."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from frames.core.attachments import Stated
from frames.formats.tables.height_titles import DOUBTFUL
from frames.formats.tables.meanings import first_cells
from frames.formats.tables.table import MENTIONED_UNIT, InputTable
from frames.formats.tables.unit_names import fold, is_foot, length_size, title_unit, unit_name
from frames.formats.tables.vocabulary import GRAVITY_TITLE, OTHER_HEIGHT, POINTS
from frames.geodesy.crs import crs_name, horizontal_crs, lookup, vertical_crs, with_vertical
from frames.geodesy.crs_axes import own_axes
from frames.geodesy.datums import name_key
from frames.geodesy.epsg_database import crs_formerly_named
from frames.geodesy.reference import Reference, Relation, relate
from frames.support.arrays import Floats
from frames.support.errors import InputError, library_warnings, listing, warn
from frames.support.options import option

_PLAN = ("x", "y", "east", "north", "lat", "lon")
_SINCE_VERSION_1 = ("unit", "height_unit", "angle_unit", "sigma_unit", "crs_name", "height_kind")
_VERTICAL = ("h", "z", OTHER_HEIGHT, "su", "sz", "vu", "vz", "svu", "svz")
_UNIT_OF = {"height_unit": _VERTICAL, "sigma_unit": ("sigma", "sx", "sy", "sz", "se", "sn", "su")}
_FEET = ("ft", "ift", "us-ft")
# QGIS and Agisoft Metashape name the CRS in a comment above the header.
_CRS_LINE = re.compile(r"^\W*(?:CRS|Coordinate ?System)\s*[:=][\s,;]*(.*?)[\s,;]*$", re.I | re.M)
_LAST_CODE = re.compile(r'(?:ID|AUTHORITY)\["EPSG",\s*"?(\d+)"?\]\]$')
_NO_CRS = re.compile(r"LOCAL_CS|ENGCRS|Global CS$|$")
_HOW_TO_STATE = (
    "a table's one CRS is read from a line such as '#CRS: EPSG:6318+5703' above its header"
)
_DATUM_LINE = re.compile(
    r"(?im)^\W*((?:(vertical datum|heights?(?: system| datum)?|geoid)"
    r"|(?:\w+ )?(?:datum|frame|projection|zone))\s*[:=][\s,;]*[A-Za-z].*?)[\s,;]*$"
)
_OF_A_CRS = re.compile(
    r"(?i)\b(?:(?:EPSG|SRID)\W{1,2}\d{4,5}|(?:UTM|zone|huso|fuso) ?\d\d?[A-Z]?|datum|projection"
    r"|proj=\w+|DHDN|Gau[sß]+|Lambert|Mercator"
    r"|(?:WGS|[IE]TR[FS]|GDA|SIRGAS|NAD|NAVD|EGM) ?\d+|ellipsoidal|orthometric)\b"
)


def with_own_crs(table: InputTable) -> InputTable:
    """The table with any CRS that another program's export names, and in that CRS's units.

    Our own column ``crs`` is different: beside it, bare numbers are always metres and degrees.
    """
    table = _as_released(table)
    if "enable" in table.others and "0" in table.others["enable"].categories()[0]:
        table.warn("the points whose enable is 0 are read too; remove their rows to leave them out")
    column = constant(table, "crs")
    above = _crs_above(table, column)
    crs = None if column else above or _crs_by_name(table)
    _check_later_crs_lines(table, column or crs)
    _warn_of_crs_in_comments(table, column or crs)
    if above and (name := constant(table, "crs_name")) and _differ(known_crs(name), above):
        table.warn(f"the line above the header gives the CRS, so {name[:80]!r} is not used")
    if column is None and " + " in (constant(table, "crs_name") or "") and "east" in table.columns:
        table = replace(table, names_height_system=True)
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
    lengths = [column for key, column in table.columns.items() if key not in POINTS.texts]
    if crs and table.stated_foot is None and "ft" in map(table.written_unit, lengths):
        own = own_axes(crs)
        units = (title_unit(unit.name) for unit in (own.length, own.height))
        table = replace(table, stated_foot=next(filter(is_foot, units), None))
    _refuse_unsettled_feet(table)
    table.warn_of_units_in_comments("x", "east", "h", "z")
    return table


def with_foot(stated: Stated, table: InputTable, keys: list[str], metres: Floats) -> Stated:
    """With the foot that the plan is in, if any, for a CRS that is declared later to check."""
    if keys[0] not in ("x", "east"):
        return stated
    column = table.columns[keys[0]]
    if not is_foot(unit := table.written_unit(column)):
        return stated
    assumed = table.assumes_foot(column, metres[:, :2])
    if unit == "ft" and table.stated_foot is None and not assumed:
        return replace(stated, units=True)
    return replace(stated, units=True, foot=length_size(unit), assumed_foot=assumed)


def constant(table: InputTable, key: str) -> str | None:
    """The one value of a column that describes the whole table. Empty cells repeat it."""
    column = table.columns.get(key)
    if column is None:
        return None
    texts, codes = column.cells.categories()
    if key.endswith("unit"):
        texts = ["" if fold(text) in ("", "na") and not unit_name(text) else text for text in texts]
    given = [str(text) for text in texts if text]
    meanings = [(key.endswith("unit") and unit_name(text)) or text.casefold() for text in texts]
    first = next(filter(None, meanings), None)
    differing = np.array([bool(meaning) and meaning != first for meaning in meanings])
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
    if not stale or not is_as_written(table):
        return table
    for key in stale:
        title = table.columns[key].title.text
        if set(table.columns[key].cells.categories()[0]) - {"m", ""}:
            warn(
                f"{table.path}: the table is laid out as frames writes one, in metres, so column "
                f"{title!r} is not used; if it does describe these numbers, give "
                f"{option('columns', f'{title}={key}')}"
            )
        table = table.passing(key)
    return table


def is_as_written(table: InputTable) -> bool:
    """Whether the first columns have our own titles, and their numbers the shortest digits."""
    columns = list(table.columns.values())
    coordinates = [column for column in columns if column.title.key in POINTS.essential][1:]
    if not table.delimited or columns[0].title.text != "name" or columns[1].title.key == "north":
        return False
    if any(column.title.text not in (column.title.key, GRAVITY_TITLE) for column in coordinates):
        return False
    cells = [cell for column in coordinates for cell in first_cells(column.cells, 20)]
    return not any(re.fullmatch(r".*(\.\d+0|,.*)", cell) for cell in cells)


def _crs_above(table: InputTable, column: str | None) -> str | None:
    """The CRS of the lines above the header. A ``column`` of ours outranks them."""
    if any(fold(c.title.text) in ("sourcex", "pixelx") for c in table.columns.values()):
        return None
    first = None
    for text in _CRS_LINE.findall(table.preamble):
        crs = _crs_of_line(text)
        if crs is None and column is None and not _NO_CRS.match(text):
            _warn_of_unknown_crs(table, text)
        elif _differ(crs, column or first):
            used = crs_name(column or first or "")
            table.warn(
                f"the points are read in {used}, and the line with {text[:80]!r} is not used"
            )
        first = first or crs
    return None if column else first


def _check_later_crs_lines(table: InputTable, crs: str | None) -> None:
    """Where tables were joined, each may bring a line with its own CRS."""
    for line, comment in table.comments:
        found = _CRS_LINE.match(comment)
        if found is None or found[1] in _CRS_LINE.findall(table.preamble):
            continue
        where, later = f"{table.path}, line {line}", _crs_of_line(found[1])
        if later and crs and not {"h", "z"} & {*table.columns}:
            later, crs = horizontal_crs(later), horizontal_crs(crs)
        if _differ(later, crs) and line < table.lines[-1]:
            raise InputError(
                f"{where}: the rows below are in {crs_name(later or '')}, and those above in "
                f"{crs_name(crs or '')}; one table has one CRS, so split the file here"
            )
        if later is None or crs is None or _differ(later, crs):
            warn(f"{where}: {found[1][:80]!r} is not used, as only a CRS above the header is read")


def _warn_of_crs_in_comments(table: InputTable, crs: str | None) -> None:
    """What any other comment says of a CRS is not used, as it may describe something else."""
    height = table.columns.get("h") or table.columns.get("z")
    open_height = height is not None and height.title.height in (None, DOUBTFUL)
    open_datum = crs is None and "frame" not in table.columns
    for line, vertical in _DATUM_LINE.findall(table.preamble):
        open_height = open_height and (crs is None or vertical_crs(crs) is None)
        if (open_height if vertical else open_datum) and "epsg" not in fold(line):
            table.warn(f"the line {line[:80]!r} is not used; {_HOW_TO_STATE}")
    for where, text in table.remarks():
        for name in _OF_A_CRS.findall(_CRS_LINE.sub("", text)):
            code = re.sub(r"(?i)(EPSG|SRID)\W+", "EPSG:", name)
            is_new = text.strip(" #/,;\t") not in table.preamble
            if code.startswith("EPSG:"):
                is_new = crs is None or _differ(code, crs)
            if is_new or (crs is None and code.startswith("proj=")):
                warn(f"{table.path}: {where} mentions {name}, which is not used; {_HOW_TO_STATE}")
                return


def _crs_of_line(text: str) -> str | None:
    code = _LAST_CODE.search(text)
    return None if _NO_CRS.match(text) else known_crs(f"EPSG:{code[1]}" if code else text)


def _differ(first: str | None, second: str | None) -> bool:
    """Whether both are CRSs that PROJ knows, and not the same one."""
    known = [crs for text in (first, second) if text and (crs := known_crs(text))]
    if len(known) < 2 or lookup(known[0]).equals(lookup(known[1]), ignore_axis_order=True):
        return False
    # Esri's spelling of a grid, or one with its axes the other way round, is that same grid.
    with library_warnings():  # Of the datum, which is compared by itself.
        forms = {(lookup(crs).to_proj4(), own_axes(crs).length) for crs in known}
    ours, theirs = (Reference(crs=crs) for crs in known)
    return len(forms) > 1 or relate(ours, theirs) is Relation.TRANSFORMATION


def _crs_by_name(table: InputTable) -> str | None:
    name = constant(table, "crs_name")
    if name is None or _NO_CRS.match(name):
        return None
    # Emlid adds the geoid model to a height system's name: NAVD88(GEOID18) height (ftUS).
    plan, _, vertical = (part.strip() for part in name.partition(" + "))
    crs = known_crs(plan)
    if crs is None:
        _warn_of_unknown_crs(table, name)
    elif vertical:
        system = known_crs(vertical) or known_crs(re.sub(r" ?\([^()]*\)(?= height)", "", vertical))
        if system is None:
            _warn_of_unknown_crs(table, vertical)
        crs = with_vertical(crs, system)
    return crs


def known_crs(text: str) -> str | None:
    """A code, WKT or PROJ string as it is, or the code of an exact name."""
    try:
        system = lookup(text)
    except InputError:
        return crs_formerly_named(text)
    if re.search(r'^\w+:\d|^urn:|^\d+$|\["|\+proj=', text):
        return f"EPSG:{text}" if text.isdigit() else text
    # PROJ takes any name that is somewhat alike.
    exact = name_key(system.name) == name_key(text)
    return str(system.to_string()) if exact else crs_formerly_named(text)


def _warn_of_unknown_crs(table: InputTable, name: str) -> None:
    if MENTIONED_UNIT.search(name) and _has_bare_lengths(table):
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
        of_units = re.search("unit|einheit|unidad", fold(title))
        units = set(map(unit_name, cells.categories()[0])) if of_units else set()
        if any(("length", foot) in units for foot in _FEET) and not is_as_written(table):
            raise InputError(
                f"{table.path}: column {title!r} says feet, and the coordinates name no unit; "
                f"give theirs with {option('length_unit')}: m, ft or us-ft"
            )
