"""Links from the transformations in the EPSG database that pyproj ships."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

from frames.catalog import epsg_tables
from frames.catalog.areas import Area
from frames.catalog.entries import Link
from frames.catalog.epsg_tables import ListedOperation
from frames.geodesy.units import UNITS
from frames.helmert.model import COORDINATE_FRAME, POSITION_VECTOR
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError

_NAMES = ("tx", "ty", "tz", "rx", "ry", "rz", "s")
# EPSG's codes for the parameters, their rates, the pivot and the two kinds of epoch.
_VALUES = dict(zip(map(str, range(8605, 8612)), _NAMES, strict=True))
_RATES = dict(zip(map(str, range(1040, 1047)), _NAMES, strict=True))
_PIVOT = ("8617", "8618", "8667")
_REFERENCE_EPOCH, _ONLY_EPOCH = "1047", "1049"
_YEAR = 31556925.445  # Seconds in EPSG's unit 1029, by which its rates are converted.


@lru_cache(maxsize=1024)
def link(code: int) -> Link:
    """An EPSG transformation, between the names of its two CRSs."""
    try:
        return _helmert_link(code)
    except InputError:
        if (found := epsg_tables.record(code)) is None:
            raise
        return link_of(found)


def link_of(record: ListedOperation) -> Link:
    """The link of a row of the database."""
    if record.operation is None:
        return _helmert_link(record.code)
    return Link(
        record.source.name,
        record.target.name,
        record.operation,
        citation="PROJ's database" if record.code is None else "",
        epsg=record.code,
        area=record.area,
        accuracy=record.accuracy or None,
    )


@lru_cache(maxsize=1024)
def _helmert_link(code: int) -> Link:
    from pyproj.crs import CoordinateOperation
    from pyproj.exceptions import CRSError

    try:
        operation = CoordinateOperation.from_epsg(code)
    except CRSError:
        raise InputError(
            f"EPSG:{code} is not an operation in pyproj's database; check it, or upgrade pyproj"
        ) from None
    given: dict[str, Any] = {parameter.code: parameter for parameter in operation.params}
    known = {*_VALUES, *_RATES, *_PIVOT, _REFERENCE_EPOCH, _ONLY_EPOCH}
    if "8605" not in given or set(given) - known:
        raise InputError(
            f"EPSG:{code} ({operation.name}) is not a Helmert transformation, nor a grid that "
            "PROJ can read"
        )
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
