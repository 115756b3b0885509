"""Looking a CRS up in PROJ, and telling how it writes a place."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from frames.geodesy.coordinate_systems import (
    CoordinateSystem,
    Geocentric,
    Geographic,
    Projected,
    Topocentric,
)
from frames.geodesy.ellipsoid import Ellipsoid
from frames.support.errors import InputError, library_warnings

_LONGEST = 2**16  # Characters; the WKT of a projected CRS takes about 2,000.
_SAME_AXIS = 1e-3  # Metres; GRS80 and WGS 84 differ by a tenth of this.


def crs_text(crs: Any) -> str:
    """An EPSG number, a pyproj CRS or a text, as the text that `Points` keep."""
    text = str(crs).strip()
    return f"EPSG:{text}" if text.isdecimal() else text


def crs_name(crs: str) -> str:
    """A CRS for a message: as it was given, or the name in its WKT."""
    return crs.split('"')[1] if '["' in crs else crs


def lookup(crs: Any) -> Any:
    """The pyproj CRS of a code, a name, WKT or a PROJ string. `bound_crs` has its datum shift."""
    system = _lookup(crs_text(crs))
    return system.source_crs if system.is_bound else system


@lru_cache(maxsize=256)
def horizontal_crs(crs: str) -> str | None:
    """A CRS without its height system; None if it is a height system alone."""
    system = lookup(crs)
    if system.is_compound:
        return _text_of(system.sub_crs_list[0])
    return None if system.is_vertical else crs


@lru_cache(maxsize=256)
def vertical_crs(crs: str) -> str | None:
    """The height system of a compound or vertical CRS, if it has one."""
    system = lookup(crs)
    if system.is_compound:
        return next((_text_of(part) for part in system.sub_crs_list if part.is_vertical), None)
    return crs if system.is_vertical else None


@lru_cache(maxsize=256)
def with_vertical(horizontal: str | None, vertical: str | None) -> str | None:
    """The compound CRS of both, or the one that is given."""
    if horizontal is None or vertical is None:
        return horizontal or vertical
    codes = [re.fullmatch(r"EPSG:(\d+)", part) for part in (horizontal, vertical)]
    if codes[0] and codes[1] and len(lookup(horizontal).axis_info) == 2:
        return f"{horizontal}+{codes[1][1]}"
    from pyproj.crs import CompoundCRS

    parts = [_lookup(horizontal).to_2d(), _lookup(vertical)]
    if codes[0] and codes[1] and (code := parts[0].to_epsg()):
        return f"EPSG:{code}+{codes[1][1]}"
    return CompoundCRS(" + ".join(part.name for part in parts), parts).to_wkt()


@lru_cache(maxsize=256)
def geodetic_crs(crs: str) -> str:
    """A horizontal CRS without its projection, but with its ``+towgs84`` if it has one."""
    from pyproj.crs import BoundCRS

    base, bound = lookup(crs).geodetic_crs, bound_crs(crs)
    if bound is None:
        return _text_of(base)
    return BoundCRS(base, bound.target_crs, bound.coordinate_operation).to_wkt()


def projection_alone(system: Any) -> str:
    """A pyproj CRS as a PROJ string that names its ellipsoid and no datum, if PROJ has one."""
    with library_warnings():  # Of losing the datum, which is the aim.
        text = system.to_proj4()
    if text is None:
        return str(system.to_wkt())
    shape = f" +a={system.ellipsoid.semi_major_metre!r} +rf={system.ellipsoid.inverse_flattening!r}"
    return re.sub(
        r" \+(towgs84|nadgrids)=\S+| \+no_defs \+type=crs", "", re.sub(r" \+datum=\S+", shape, text)
    )


def bound_crs(crs: str) -> Any:
    """The pyproj BoundCRS of a CRS with ``+towgs84`` or ``+nadgrids``, or None."""
    system = _lookup(horizontal_crs(crs) or crs)
    return system if system.is_bound and not system.is_vertical else None


@lru_cache(maxsize=256)
def datum_shift(crs: str) -> str | None:
    """A CRS's own ``+towgs84`` or ``+nadgrids`` as a text, unless it has none or that is null."""
    bound = bound_crs(crs)
    if bound is None:
        return None
    operation = bound.coordinate_operation
    if grids := [grid.short_name for grid in operation.grids]:
        return None if grids in (["null"], ["@null"]) else f"+nadgrids={','.join(grids)}"
    values = operation.towgs84 or [item.value for item in operation.params]
    return f"+towgs84={','.join(f'{value:.10g}' for value in values)}" if any(values) else None


def _text_of(system: Any) -> str:
    identifier = system.to_json_dict().get("id")
    if identifier and not system.is_bound:
        return f"{identifier['authority']}:{identifier['code']}"
    code = None if system.is_bound else system.to_epsg(min_confidence=100)
    return system.to_wkt() if code is None else f"EPSG:{code}"


@lru_cache(maxsize=256)
def _lookup(text: str) -> Any:
    import pyproj

    try:
        if len(text) > _LONGEST:
            raise ValueError
        return pyproj.CRS(text)
    except (pyproj.exceptions.CRSError, ValueError, RecursionError):
        raise InputError(
            f"{text[:80]!r} is not a CRS that PROJ knows; give an EPSG code such as EPSG:25830, "
            "WKT or a PROJ string"
        ) from None


@lru_cache(maxsize=256)
def coordinate_system(crs: str) -> CoordinateSystem:
    """How a CRS writes a place. Its height system, if it has one, is not part of that."""
    horizontal = horizontal_crs(crs)
    if horizontal is None:
        raise InputError(
            f"{crs_name(crs)} is a height system alone; join it to a horizontal CRS, "
            "as in EPSG:27700+5701"
        )
    system = lookup(horizontal)
    derived = system.is_derived and not system.is_projected
    if "Derived Projected" in system.type_name:
        raise InputError(
            f"{crs_name(crs)} is a site grid, and its WKT has no geoid and no covariance; "
            "apply the saved calibration, or make it a link of a catalog"
        )
    if system.ellipsoid is None or derived:
        raise InputError(f"{crs_name(crs)} is not a geocentric, geographic or projected CRS")
    inverse = system.ellipsoid.inverse_flattening
    ellipsoid = Ellipsoid(system.ellipsoid.semi_major_metre, 1 / inverse if inverse else 0.0)
    prime = system.prime_meridian
    meridian = math.degrees(prime.longitude * prime.unit_conversion_factor)
    if system.is_geocentric:
        return Geocentric(ellipsoid)
    if system.is_geographic:
        return Geographic(ellipsoid, meridian)
    if "topocentric" in system.coordinate_operation.method_name.lower():
        return Topocentric(ellipsoid, _origin(system.coordinate_operation, ellipsoid, crs))
    return Projected(ellipsoid, meridian, system)


def _origin(conversion: Any, ellipsoid: Ellipsoid, crs: str) -> tuple[float, ...]:
    """The geocentric origin of a topocentric conversion, from its EPSG parameters."""
    if place := dict(re.findall(r"\+(lon|lat|h)_0=(\S+)", crs)):
        # PROJ takes such a string for a CRS, but forgets this form of its origin.
        try:
            numbers = [float(place[key]) for key in ("lon", "lat", "h")]
        except (KeyError, ValueError):
            raise InputError(f"{crs} needs +lat_0 and +lon_0 in degrees, and +h_0") from None
        return tuple(ellipsoid.geocentric(np.array([numbers]))[0].tolist())
    values = {item.code: item.value * item.unit_conversion_factor for item in conversion.params}
    if {"8837", "8838", "8839"} <= set(values):
        return values["8837"], values["8838"], values["8839"]
    if not {"8834", "8835", "8836"} <= set(values):
        raise InputError(f"{crs_name(crs)} has no origin; give +lat_0, +lon_0 and +h_0")
    numbers = [math.degrees(values["8835"]), math.degrees(values["8834"]), values["8836"]]
    return tuple(ellipsoid.geocentric(np.array([numbers]))[0].tolist())


def alike(first: Ellipsoid, second: Ellipsoid) -> bool:
    """Whether two ellipsoids have the same axes, within a millimetre."""
    polar = [shape.semi_major * (1 - shape.flattening) for shape in (first, second)]
    return max(abs(first.semi_major - second.semi_major), abs(polar[0] - polar[1])) < _SAME_AXIS
