"""Datums, extents and transformations, read from the database that pyproj ships.

pyproj offers no search by one end of an operation, so the tables are read directly, and once.
"""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from frames.catalog.areas import Area
from frames.catalog.methods import (
    DeformationModel,
    Geoid,
    GridFile,
    HeightGrid,
    HeightOffset,
    Method,
    ShiftGrid,
    TranslationGrid,
    file_of,
)
from frames.geodesy.crs import lookup
from frames.geodesy.datums import epsg_code, name_key
from frames.geodesy.epsg_database import DATUMS, ListedDatum, epsg_datums, epsg_rows

# EPSG's codes of methods.
_NADCON5_3D, _NTV2, _VERTICAL_OFFSET, _LONGITUDE_ROTATION = 1075, 9615, 9616, 9601
# The grid holds the difference of two geoids, which is subtracted.
_GEOID_DIFFERENCE = 1126
_NOT_STATED = 900.0  # Metres; EPSG writes 999 for an accuracy that is not known.

_HEIGHTS = """
    SELECT crs.code, crs.name, datum.name FROM vertical_crs AS crs
    JOIN vertical_datum AS datum ON datum.auth_name = 'EPSG' AND datum.code = crs.datum_code
    JOIN axis ON axis.coordinate_system_auth_name = crs.coordinate_system_auth_name
        AND axis.coordinate_system_code = crs.coordinate_system_code
    WHERE crs.auth_name = 'EPSG' AND axis.orientation = 'up'
"""
_EXTENTS = """
    SELECT object_code, name, west_lon, south_lat, east_lon, north_lat FROM usage
    JOIN extent ON extent.auth_name = extent_auth_name AND extent.code = extent_code
    WHERE object_auth_name IN ('EPSG', 'PROJ') AND object_table_name LIKE ?
"""
_SUPERSEDED = """
    SELECT superseded_code, replacement_code FROM supersession
    WHERE superseded_auth_name = 'EPSG' AND same_source_target_crs
"""
_STEPS = """
    SELECT step_code FROM concatenated_operation_step
    WHERE operation_auth_name = 'EPSG' AND operation_code = ? ORDER BY step_number
"""
_COMMON = "t.code, t.name, t.source_crs_code, t.target_crs_code, t.accuracy, t.deprecated"
_HELMERTS = f"""
    SELECT {_COMMON}, t.tx = 0 AND t.ty = 0 AND t.tz = 0 AND t.rx IS NULL
    FROM helmert_transformation_table AS t WHERE t.auth_name = 'EPSG'
"""
_GRIDS = f"""
    SELECT {_COMMON}, t.method_code, t.grid_name, t.interpolation_crs_code,
        a.proj_grid_name, a.old_proj_grid_name, a.proj_method, a.inverse_direction
    FROM grid_transformation AS t
    LEFT JOIN grid_alternatives AS a ON a.original_grid_name = t.grid_name
    WHERE t.auth_name IN ('EPSG', 'PROJ') AND t.source_crs_auth_name = 'EPSG'
"""
_OTHERS = f"""
    SELECT {_COMMON}, t.method_code, t.param1_value * unit.conv_factor
    FROM other_transformation AS t
    LEFT JOIN unit_of_measure AS unit ON unit.auth_name = 'EPSG' AND unit.code = t.param1_uom_code
    WHERE t.auth_name = 'EPSG' AND t.method_code IN ({_VERTICAL_OFFSET}, {_LONGITUDE_ROTATION})
"""


@dataclass(frozen=True)
class HeightSystem:
    """A vertical CRS. Those on one datum share a ``key``, whatever their unit."""

    key: str
    name: str


@dataclass(frozen=True)
class ListedOperation:
    """A transformation, in the direction in which its operation acts."""

    # None for the few that PROJ adds to EPSG's.
    code: int | None
    name: str
    source: ListedDatum | HeightSystem
    target: ListedDatum | HeightSystem
    # None for a Helmert transformation, whose parameters are read when they are needed.
    operation: Method | None
    accuracy: float | None
    area: Area | None
    # The name of its area, such as "Spain - Catalonia onshore".
    extent: str
    # False if it is deprecated.
    current: bool = True
    # Whether it is a Helmert transformation that changes nothing.
    null: bool = False
    # Whether PROJ-data has any file that it needs.
    published: bool = True
    # The datum whose latitude and longitude index its grid, where EPSG says.
    indexed_in: ListedDatum | HeightSystem | None = None

    @property
    def region(self) -> str:
        return region_of(self.extent)

    @property
    def file(self) -> GridFile | None:
        return None if self.operation is None else file_of(self.operation)


def height_key(datum_name: str) -> str:
    """What identifies a vertical datum."""
    return name_key(datum_name.removesuffix(" ensemble"))


@lru_cache(maxsize=256)
def height_system(crs: str) -> HeightSystem:
    """The identity and the name of a vertical CRS."""
    system = lookup(crs)
    content = system.to_json_dict()
    datum = content.get("datum") or content.get("datum_ensemble") or content
    return HeightSystem(height_key(datum["name"]), system.name)


def region_of(extent_name: str) -> str:
    """``Spain`` for ``Spain - mainland``. More is kept where the first words say too little."""
    parts = extent_name.split(" - ")
    shared = extent_name.startswith(("Europe", "North America", "UK - Northern Ireland"))
    return " - ".join(parts[:2]) if shared else parts[0]


@lru_cache(maxsize=256)
def regions_of_crs(crs: str) -> tuple[str, ...]:
    """Where a CRS may be used, by `region_of`."""
    code = epsg_code(crs) or lookup(crs).to_epsg(min_confidence=90)
    rows = epsg_rows(f"{_EXTENTS} AND object_code = ?", "%_crs", code)
    return tuple(dict.fromkeys(region_of(row[1]) for row in rows))


def record(code: int) -> ListedOperation | None:
    """The transformation of a code, if it is of a kind that can be run."""
    return _tables().by_code.get(code)


def records_of(end: int | str) -> tuple[ListedOperation, ...]:
    """The current transformations from or to a datum's code, or a height system's key."""
    return tuple(_tables().by_end.get(end, ()))


def steps_of(code: int) -> tuple[int, ...]:
    """The codes of the steps of a concatenated operation; none for any other code."""
    return tuple(row[0] for row in epsg_rows(_STEPS, code) if isinstance(row[0], int))


def operation_with_file(name: str) -> Method | None:
    """What EPSG does with a file of PROJ-data."""
    records = _tables().by_code.values()
    return next((each.operation for each in records if each.file and each.file.name == name), None)


def changes_meridian(code: int) -> bool:
    """Whether an operation only counts longitudes from another meridian."""
    return code in _tables().meridian_codes


def greenwich_twin(datum: int) -> ListedOperation | None:
    """The change of prime meridian that leads from a datum, such as NTF (Paris), to Greenwich."""
    return _tables().meridians.get(datum)


class _Tables:
    def __init__(self) -> None:
        self.ends: dict[object, ListedDatum | HeightSystem] = {
            code: HeightSystem(height_key(datum), name) for code, name, datum in epsg_rows(_HEIGHTS)
        }
        self.ends |= {row[3]: epsg_datums()[int(row[0])] for row in epsg_rows(DATUMS)}
        self.extents = {row[0]: row[1:] for row in epsg_rows(_EXTENTS, "%_transformation")}
        self.meridians: dict[int, ListedOperation] = {}
        self.meridian_codes: set[int] = set()
        records = [*self._helmerts(), *self._grids(), *self._others()]
        self.by_code = {each.code: each for each in records if each.code is not None}
        superseded = {old for old, new in epsg_rows(_SUPERSEDED) if self._replaces(new, old)}
        self.by_end: dict[int | str, list[ListedOperation]] = defaultdict(list)
        for each in records:
            if each.current and each.code not in superseded:
                for end in (each.source, each.target):
                    self.by_end[end.code if isinstance(end, ListedDatum) else end.key].append(each)

    def _replaces(self, new: int, old: int) -> bool:
        """Whether a successor can always be used. A grid is no use to somebody who lacks it."""
        successor, former = self.by_code.get(new), self.by_code.get(old)
        if successor is None or former is None or not successor.published:
            return False
        return successor.file is None or former.file is not None

    def _record(self, row: tuple[Any, ...], **more: Any) -> ListedOperation | None:
        code, name, source, target, accuracy, deprecated = row[:6]
        if source not in self.ends or target not in self.ends:
            return None
        extent, *box = self.extents.get(code, ("", None))
        return ListedOperation(
            code if isinstance(code, int) else None,
            name,
            self.ends[source],
            self.ends[target],
            accuracy=None if accuracy is None or accuracy > _NOT_STATED else accuracy,
            area=None if None in box else Area(*box),
            extent=extent,
            current=not deprecated,
            **more,
        )

    def _helmerts(self) -> list[ListedOperation]:
        found = (
            self._record(row, operation=None, null=bool(row[6])) for row in epsg_rows(_HELMERTS)
        )
        return [each for each in found if each is not None]

    def _grids(self) -> list[ListedOperation]:
        records = []
        for row in epsg_rows(_GRIDS):
            method, original, indexed_in, name, old_name, proj_method, inverse = row[6:]
            published = name is not None
            if not published and method != _NTV2:
                continue
            # PROJ reads the agencies' own NTv2 and GTX files too.
            readable = re.search(r"\.(gsb|gtx|tif)$", original, re.IGNORECASE)
            names = dict.fromkeys(filter(None, [name, old_name, original if readable else None]))
            if not names:
                continue
            first, *others = names
            file = GridFile(first, tuple(others))
            indexed_by_target = self.ends.get(indexed_in) != self.ends.get(row[2])
            operation = _grid_operation(
                proj_method or "hgridshift", method, file, indexed_by_target
            )
            found = self._record(
                row, operation=operation, published=published, indexed_in=self.ends.get(indexed_in)
            )
            if operation is None or found is None or not _fits(found):
                continue
            if inverse or method == _GEOID_DIFFERENCE or isinstance(operation, DeformationModel):
                found = replace(found, source=found.target, target=found.source)
            records.append(found)
        return records

    def _others(self) -> list[ListedOperation]:
        records = []
        for row in epsg_rows(_OTHERS):
            offset = HeightOffset(row[7]) if row[6] == _VERTICAL_OFFSET else None
            found = self._record(row, operation=offset)
            if found is None or not found.current:
                continue
            if offset is not None:
                records.append(found)
            elif isinstance(found.source, ListedDatum) and found.name.split(" to ")[0][-1] == ")":
                self.meridians.setdefault(found.source.code, found)
                self.meridian_codes.add(row[0])
        return records


@cache
def _tables() -> _Tables:
    return _Tables()


def _grid_operation(
    proj_method: str, method: int, file: GridFile, indexed_by_target: bool
) -> Method | None:
    operations: dict[str, Method] = {
        "hgridshift": ShiftGrid(file),
        "gridshift": ShiftGrid(file, "gridshift", heights=method == _NADCON5_3D),
        "geocentricoffset": TranslationGrid(
            file, "target" if indexed_by_target else "source", heights=False
        ),
        "defmodel": DeformationModel(file),
        "geoid_like": Geoid(file),
        "vgridshift": HeightGrid(file),
    }
    return operations.get(proj_method)


def _fits(found: ListedOperation) -> bool:
    """Whether the two ends are what its kind of operation joins."""
    heights = [isinstance(end, HeightSystem) for end in (found.source, found.target)]
    if isinstance(found.operation, Geoid):
        return heights == [False, True]
    return heights == [isinstance(found.operation, HeightGrid)] * 2
