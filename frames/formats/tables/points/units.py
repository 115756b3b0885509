"""The units that a point table gives outside its titles: in a column, or by naming a CRS."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

from frames.core.attachments import Stated
from frames.formats.tables.cells.unit_names import fold, is_foot, length_size, title_unit, unit_name
from frames.formats.tables.headers.meanings import first_cells
from frames.formats.tables.headers.vocabulary import GRAVITY_TITLE, OTHER_HEIGHT, POINTS
from frames.formats.tables.points.crs import constant, has_bare_lengths, stated_crs, warn_of_remarks
from frames.formats.tables.table import InputTable
from frames.geodesy.crs import horizontal_crs, lookup
from frames.geodesy.crs_axes import own_axes
from frames.support.arrays import Floats
from frames.support.errors import InputError, warn
from frames.support.options import option

_HORIZONTAL = ("x", "y", "east", "north", "lat", "lon")
_SINCE_VERSION_1 = ("unit", "height_unit", "angle_unit", "sigma_unit", "crs_name", "height_kind")
_VERTICAL = ("h", "z", OTHER_HEIGHT, "su", "sz", "vu", "vz", "svu", "svz")
_UNIT_OF = {"height_unit": _VERTICAL, "sigma_unit": ("sigma", "sx", "sy", "sz", "se", "sn", "su")}
_FEET = ("ft", "ift", "us-ft")


def with_own_crs(table: InputTable) -> InputTable:
    """The table with any CRS that another program's export names, and in that CRS's units.

    Our own column ``crs`` is different: beside it, bare numbers are always metres and degrees.
    """
    table = _as_released(table)
    if "enable" in table.others and "0" in table.others["enable"].categories()[0]:
        table.warn("the points whose enable is 0 are read too; remove their rows to leave them out")
    crs, name = stated_crs(table), constant(table, "crs_name") or ""
    warn_of_remarks(table, constant(table, "crs") or crs)
    if " + " in name and "east" in table.columns and not constant(table, "crs"):
        table = replace(table, names_height_system=True)
    if crs is None:
        return table.passing("crs_name")
    own, columns = own_axes(crs), dict(table.columns)
    columns.pop("crs_name", None)
    horizontal = horizontal_crs(crs)
    if horizontal is not None and lookup(horizontal).is_geographic and "lat" not in columns:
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
        wanted = _UNIT_OF.get(key, _HORIZONTAL)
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
    """With the foot of the east and north, if any, for a CRS that is declared later to check."""
    if keys[0] not in ("x", "east"):
        return stated
    column = table.columns[keys[0]]
    if not is_foot(unit := table.written_unit(column)):
        return stated
    assumed = table.assumes_foot(column, metres[:, :2])
    if unit == "ft" and table.stated_foot is None and not assumed:
        return replace(stated, units=True)
    return replace(stated, units=True, foot=length_size(unit), assumed_foot=assumed)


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


def _refuse_unsettled_feet(table: InputTable) -> None:
    """Feet elsewhere in the file put bare coordinates in doubt."""
    if not has_bare_lengths(table):
        return
    for title, cells in table.others.items():
        of_units = re.search("unit|einheit|unidad", fold(title))
        units = set(map(unit_name, cells.categories()[0])) if of_units else set()
        if any(("length", foot) in units for foot in _FEET) and not is_as_written(table):
            raise InputError(
                f"{table.path}: column {title!r} says feet, and the coordinates name no unit; "
                f"give theirs with {option('length_unit')}: m, ft or us-ft"
            )
