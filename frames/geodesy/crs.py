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
from frames.support.errors import InputError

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
    """The pyproj CRS of a code, a name, WKT or a PROJ string, without any ``+towgs84``."""
    return _lookup(crs_text(crs))


@lru_cache(maxsize=256)
def _lookup(text: str) -> Any:
    import pyproj

    try:
        if len(text) > _LONGEST:
            raise ValueError
        system = pyproj.CRS(text)
    except (pyproj.exceptions.CRSError, ValueError, RecursionError):
        raise InputError(
            f"{text[:80]!r} is not a CRS that PROJ knows; give an EPSG code such as EPSG:25830, "
            "WKT or a PROJ string"
        ) from None
    return system.source_crs if system.is_bound else system


@lru_cache(maxsize=256)
def coordinate_system(crs: str) -> CoordinateSystem:
    """How a CRS writes a place."""
    system = lookup(crs)
    if system.is_compound or system.is_vertical:
        raise InputError(
            f"{crs_name(crs)} has heights above a geoid, and frames has no geoid model; "
            "name its horizontal CRS alone, and give ellipsoidal heights or none"
        )
    derived = system.is_derived and not system.is_projected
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
