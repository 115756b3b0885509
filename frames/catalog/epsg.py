"""Helmert operations and datums from the EPSG database that pyproj ships."""

from __future__ import annotations

import math
import re
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import Any

from frames.catalog.areas import Area
from frames.catalog.entries import Link
from frames.geodesy.units import UNITS
from frames.helmert.model import COORDINATE_FRAME, POSITION_VECTOR
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError

_CODE = re.compile(r"(?:(?:urn:ogc:def:\w+:)?epsg\s*:*\s*)?(\d{4,6})", re.IGNORECASE | re.ASCII)
_NAMES = ("tx", "ty", "tz", "rx", "ry", "rz", "s")
# EPSG's codes for the parameters, their rates, the pivot and the two kinds of epoch.
_VALUES = dict(zip(map(str, range(8605, 8612)), _NAMES, strict=True))
_RATES = dict(zip(map(str, range(1040, 1047)), _NAMES, strict=True))
_PIVOT = ("8617", "8618", "8667")
_REFERENCE_EPOCH, _ONLY_EPOCH = "1047", "1049"
_YEAR = 31556925.445  # Seconds in EPSG's unit 1029, by which its rates are converted.
_OPERATIONS = """
    SELECT operation.code, first.name, second.name FROM helmert_transformation AS operation
    JOIN geodetic_crs AS first
        ON first.auth_name = operation.source_crs_auth_name
        AND first.code = operation.source_crs_code
    JOIN geodetic_crs AS second
        ON second.auth_name = operation.target_crs_auth_name
        AND second.code = operation.target_crs_code
    WHERE operation.auth_name = 'EPSG' AND NOT operation.deprecated
        AND ? IN (first.name, second.name)
        AND operation.code NOT IN (
            SELECT superseded_code FROM supersession
            WHERE superseded_table_name = 'helmert_transformation' AND same_source_target_crs
        )
    ORDER BY operation.accuracy, operation.code
"""


def code_of(text: str) -> int | None:
    """The number in ``EPSG:9988``, in any letter case, or a bare one."""
    match = _CODE.fullmatch(text.strip())
    return int(match[1]) if match else None


@lru_cache(maxsize=1024)
def link(code: int) -> Link:
    """An EPSG Helmert operation, between the names of its two CRSs."""
    from pyproj.crs import CoordinateOperation
    from pyproj.exceptions import CRSError

    try:
        operation = CoordinateOperation.from_epsg(code)
    except CRSError:
        raise InputError(
            f"EPSG:{code} is not an operation in pyproj's database; check it, or upgrade pyproj"
        ) from None
    given: dict[str, Any] = {parameter.code: parameter for parameter in operation.params}
    if "8605" not in given or set(given) - {
        *_VALUES,
        *_RATES,
        *_PIVOT,
        _REFERENCE_EPOCH,
        _ONLY_EPOCH,
    }:
        raise InputError(f"EPSG:{code} ({operation.name}) is not a Helmert transformation")
    ends = operation.to_json_dict()
    return Link(
        ends["source_crs"]["name"],
        ends["target_crs"]["name"],
        _helmert(operation.method_name, given),
        epsg=code,
        area=area_of(operation),
        accuracy=operation.accuracy if operation.accuracy > 0 else None,
        holds_at=given[_ONLY_EPOCH].value if _ONLY_EPOCH in given else None,
    )


def area_of(value: Any) -> Area | None:
    """The area of use of a pyproj CRS or operation."""
    return None if value.area_of_use is None else Area(*value.area_of_use.bounds)


@lru_cache(maxsize=64)
def operations_of(name: str) -> tuple[tuple[int, str], ...]:
    """The Helmert operations of a geodetic CRS, the best first, each with its other end's name."""
    import sqlite3

    from pyproj.datadir import get_data_dir

    # pyproj offers no search by one end.
    database = Path(get_data_dir(), "proj.db")
    if not database.is_file():
        return ()
    with closing(sqlite3.connect(f"{database.resolve().as_uri()}?mode=ro", uri=True)) as connection:
        rows = connection.execute(_OPERATIONS, [name]).fetchall()
    return tuple((int(code), second if first == name else first) for code, first, second in rows)


def _exact(size: float) -> float:
    """The size of a unit, without the rounding that it has in the database."""
    known = (each for units in UNITS.values() for each in units.values())
    return next((each for each in known if math.isclose(each, size, rel_tol=1e-10)), size)


def _helmert(method: str, given: dict[str, Any]) -> Helmert:
    sizes = {
        code: item.value * _exact(item.unit_conversion_factor * (_YEAR if code in _RATES else 1))
        for code, item in given.items()
    }
    parameters = {name: sizes[code] for code, name in _VALUES.items() if code in given}
    parameters |= {f"d{name}": sizes[code] for code, name in _RATES.items() if code in given}
    turns_axes = "Coordinate Frame" in method or "(CF" in method
    return Helmert(
        convention=COORDINATE_FRAME if turns_axes else POSITION_VECTOR,
        exact="full matrix" in method,
        epoch=given[_REFERENCE_EPOCH].value if _REFERENCE_EPOCH in given else None,
        pivot=[sizes[code] for code in _PIVOT] if _PIVOT[0] in given else None,
        **parameters,
    )
