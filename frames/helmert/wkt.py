"""WKT2 (ISO 19162:2019) coordinate operations, under EPSG's method and parameter codes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from frames.geodesy.crs import crs_name, crs_text, lookup
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.reference import Reference, Relation, relate, relate_heights
from frames.geodesy.units import ARCSEC, PPM
from frames.helmert.ends import Endpoint
from frames.helmert.model import COORDINATE_FRAME, POSITION_VECTOR, Parametrisation
from frames.helmert.proj import number, require_geocentric, simplified, to_proj
from frames.helmert.state import State
from frames.support.errors import InputError

Unit = tuple[str, str, float]
Parameter = tuple[str, int, float, Unit]

_YEAR_SECONDS = 31556925.445
_METRE: Unit = ("LENGTHUNIT", "metre", 1.0)
_ARCSEC: Unit = ("ANGLEUNIT", "arc-second", ARCSEC)
_PPM: Unit = ("SCALEUNIT", "parts per million", PPM)
_UNITY: Unit = ("SCALEUNIT", "unity", 1.0)
_SEVEN = [
    *((f"{axis}-axis translation", _METRE, "metres per year") for axis in "XYZ"),
    *((f"{axis}-axis rotation", _ARCSEC, "arc-seconds per year") for axis in "XYZ"),
    ("Scale difference", _PPM, "parts per million per year"),
]
_METHODS = {
    ("static", POSITION_VECTOR): ("Position Vector transformation (geocentric domain)", 1033),
    ("static", COORDINATE_FRAME): ("Coordinate Frame rotation (geocentric domain)", 1032),
    ("rates", POSITION_VECTOR): ("Time-dependent Position Vector tfm (geocentric)", 1053),
    ("rates", COORDINATE_FRAME): ("Time-dependent Coordinate Frame rotation (geocen)", 1056),
    ("pivot", POSITION_VECTOR): ("Molodensky-Badekas (PV geocentric domain)", 1061),
    ("pivot", COORDINATE_FRAME): ("Molodensky-Badekas (CF geocentric domain)", 1034),
}


def to_wkt(
    state: State, source_crs: object, target_crs: object, name: str, tolerance: float
) -> str:
    """The operation between two CRSs; without them, between systems named after its own ends."""
    size = state.model.dimension
    require_geocentric(state, "WKT2")
    source, target = (None, None) if state.ends is None else (state.ends.source, state.ends.target)
    if state.ends is not None:  # The operation is that of the parameters, whatever the tables were.
        state = replace(state, ends=replace(state.ends, as_written=False))
    if set(state.array_axes) - {None, "en"}:
        raise InputError("WKT2 cannot carry this transformation's axes; use the PROJ string")
    if size < 3 and state.time_dependent:
        raise InputError(f"WKT2 has no {size}D method with rates; fix the parameters at one epoch")
    lines = [
        f"COORDINATEOPERATION[{quoted(name)}",
        f"SOURCECRS[{_crs(source_crs, source, size, 'source')}]",
        f"TARGETCRS[{_crs(target_crs, target, size, 'target')}]",
    ]
    try:
        method, parameters = {1: _heights, 2: _plane, 3: _spatial}[size](state, tolerance)
        lines.append(f'METHOD["{method[0]}",ID["EPSG",{method[1]}]]')
    except InputError:
        if size < 3:
            raise
        # EPSG's method 1132 has exact rotations, but PROJ before 9.6 runs it as small-angle
        # without a word. A method that only PROJ knows is either right or refused.
        parameters = []
        lines.append(f'METHOD["PROJ-based operation method: {to_proj(state)}"]')
    for label, code, value, (kind, unit, factor) in parameters:
        unit_text = f'{kind}["{unit}",{factor!r}]'
        lines.append(f'PARAMETER["{label}",{number(value)},{unit_text},ID["EPSG",{code}]]')
    return ",\n    ".join(lines) + "]"


def _spatial(state: State, tolerance: float) -> tuple[tuple[str, int], list[Parameter]]:
    convention = state.model.convention or POSITION_VECTOR
    kind = "rates" if state.time_dependent else "pivot" if state.pivot.any() else "static"
    pivot = state.pivot if kind == "pivot" else np.zeros(3)
    plain = simplified(state, Parametrisation(3, convention, False), pivot, "WKT2", tolerance)
    parameters: list[Parameter] = [
        (label, 8605 + slot, plain.values[slot] / unit[2], unit)
        for slot, (label, unit, _) in enumerate(_SEVEN)
    ]
    if kind == "pivot":
        for axis, code in enumerate((8617, 8618, 8667)):
            parameters.append(
                (f"Ordinate {axis + 1} of evaluation point", code, pivot[axis], _METRE)
            )
    if kind == "rates" and plain.epoch is not None:
        for slot, (label, unit, per_year) in enumerate(_SEVEN):
            rate_unit = (unit[0], per_year, unit[2] / _YEAR_SECONDS)
            value = plain.rates[slot] / unit[2]
            parameters.append((f"Rate of change of {label}", 1040 + slot, value, rate_unit))
        year = ("TIMEUNIT", "year", _YEAR_SECONDS)
        parameters.append(("Parameter reference epoch", 1047, plain.epoch, year))
    return _METHODS[kind, convention], parameters


def _plane(state: State, tolerance: float) -> tuple[tuple[str, int], list[Parameter]]:
    plain = simplified(
        state, Parametrisation(2, COORDINATE_FRAME, True), np.zeros(2), "WKT2", tolerance
    )
    east, north, angle, scale = plain.values
    return ("Similarity transformation", 9621), [
        ("Ordinate 1 of evaluation point in target CRS", 8621, east, _METRE),
        ("Ordinate 2 of evaluation point in target CRS", 8622, north, _METRE),
        ("Scale factor for source CRS axes", 1061, 1 + scale, _UNITY),
        ("Rotation angle of source CRS axes", 8614, angle / ARCSEC, _ARCSEC),
    ]


def _heights(state: State, tolerance: float) -> tuple[tuple[str, int], list[Parameter]]:
    if state.values[-1]:
        raise InputError(
            f"WKT2's vertical offset has no scale, and heights would be off by "
            f"{abs(state.values[-1]) * 1000:.3g} m a kilometre; use the PROJ string"
        )
    return ("Vertical Offset", 9616), [("Vertical Offset", 8603, state.values[0], _METRE)]


def _crs(crs: object, end: Endpoint | None, size: int, side: str) -> str:
    """The CRS that was given, which must suit the parameters; or else one from what is known."""
    if crs is None:
        if end is not None and size < 3:
            own = end.reference.height.system if size == 1 else end.reference.horizontal_crs
            if own is not None and _suits(own, size):
                return str(lookup(own).to_wkt("WKT2_2019"))
        return _unnamed(end, size, side)
    text = crs_text(crs)
    if not _suits(text, size):
        wanted = {1: "vertical", 2: "projected, with east first,", 3: "geocentric"}[size]
        raise InputError(
            f"the {side} CRS must be {wanted} and in metres; {lookup(text).name} is not"
        )
    if end is not None and not _agrees(text, end, size):
        raise InputError(
            f"the {side} of this transformation is {end.description}, not {crs_name(text)}"
        )
    return str(lookup(text).to_wkt("WKT2_2019"))


def _suits(crs: str, size: int) -> bool:
    system = lookup(crs)
    fits = {1: system.is_vertical, 2: system.is_projected, 3: system.is_geocentric}[size]
    in_metres = all(axis.unit_conversion_factor == 1 for axis in system.axis_info)
    return bool(fits and in_metres and (size != 2 or system.axis_info[0].direction == "east"))


def _agrees(crs: str, end: Endpoint, size: int) -> bool:
    if size == 1:
        given = Reference("height", 1, crs=crs)
        return relate_heights(given.height, end.reference.height) is not Relation.TRANSFORMATION
    given = Reference("grid" if size == 2 else "cartesian", crs=crs)
    if relate(given, end.reference, horizontal=True) is Relation.TRANSFORMATION:
        return False
    if size == 3 or end.reference.horizontal_crs is None:
        return True
    own = lookup(end.reference.horizontal_crs)
    return bool(own.coordinate_operation == lookup(crs).coordinate_operation)


def _unnamed(end: Endpoint | None, size: int, side: str) -> str:
    metre = 'LENGTHUNIT["metre",1]'
    name = f'"unnamed {side}"'
    if size == 1:
        return f'VERTCRS[{name},VDATUM[{name}],CS[vertical,1],AXIS["(H)",up],{metre}]'
    if size == 2:
        axes = 'AXIS["(E)",east],AXIS["(N)",north]'
        return f"ENGCRS[{name},EDATUM[{name}],CS[Cartesian,2],{axes},{metre}]"
    reference = Reference() if end is None else end.reference
    if reference.datum is not None:
        name = quoted(reference.datum.name)
    # WKT2 demands an ellipsoid, though none enters a geocentric operation.
    datum = f"DATUM[{name},{ellipsoid_wkt(reference.ellipsoid or GRS80)}]"
    axes = ",".join(f'AXIS["({axis})",geocentric{axis}]' for axis in "XYZ")
    return f"GEODCRS[{name},{datum},CS[Cartesian,3],{axes},{metre}]"


def ellipsoid_wkt(ellipsoid: Ellipsoid) -> str:
    """WKT2's ``ELLIPSOID``."""
    name = "GRS 1980" if ellipsoid == GRS80 else "unnamed"
    inverse = 1 / ellipsoid.flattening if ellipsoid.flattening else 0.0
    return f'ELLIPSOID["{name}",{number(ellipsoid.semi_major)},{number(inverse)}]'


def quoted(text: str) -> str:
    """A text as WKT writes it."""
    return '"' + text.replace('"', '""') + '"'
