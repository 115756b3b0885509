"""Points in another CRS of the same datum, with their covariance and velocities."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.geodesy.coordinate_systems import Chart, Geocentric, Geographic, Projected, Topocentric
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.support.arrays import Floats
from frames.support.errors import InputError, listing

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
def chart(crs: str) -> Chart:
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


def chart_of(points: Points, ellipsoid: Ellipsoid = GRS80) -> Chart:
    """How points are written. Without a CRS, latitude and longitude are on ``ellipsoid``."""
    where, columns = points._where(), ", ".join(points.coordinate_names)
    if points.dimension == 1:
        raise InputError(f"{where}heights alone are not places on the Earth; give positions too")
    declared = None if points.crs is None else chart(points.crs)
    if declared is not None:
        ellipsoid = declared.ellipsoid
    if points.form == "geographic":
        return Geographic(ellipsoid, getattr(declared, "meridian", 0.0))
    if declared is not None and declared.form == "grid":
        return declared
    if points.form == "cartesian" and points.dimension == 3:
        return Geocentric(ellipsoid)
    known = "" if points.crs is None else f", which {crs_name(points.crs)} is not"
    raise InputError(
        f"{where}points with {columns} need the CRS of their grid{known}; give one such as "
        "EPSG:25830, or tie local coordinates to a frame with frames fit"
    )


def to_geocentric(points: Points) -> Points:
    """The points as geocentric x, y, z in their own datum, and without a CRS."""
    source = chart_of(points)
    return converted(points, source, Geocentric(source.ellipsoid))._evolve(crs=None)


def to_crs(points: Points, crs: Any) -> Points:
    """The points in a CRS of the same datum. Points without heights stay without them."""
    text = crs_text(crs)
    target = chart(text)
    source = chart_of(points, target.ellipsoid)
    if not isinstance(source, Geocentric) and not alike(source.ellipsoid, target.ellipsoid):
        raise InputError(
            f"{points._where()}{crs_name(points.crs or '')} and {crs_name(text)} are on different "
            "ellipsoids, and so in different datums; use frames transform"
        )
    return converted(points, source, target)._evolve(crs=text)


def alike(first: Ellipsoid, second: Ellipsoid) -> bool:
    """Whether two ellipsoids have the same axes, within a millimetre."""
    polar = [shape.semi_major * (1 - shape.flattening) for shape in (first, second)]
    return max(abs(first.semi_major - second.semi_major), abs(polar[0] - polar[1])) < _SAME_AXIS


def converted(points: Points, source: Chart, target: Chart) -> Points:
    """Points that are written as ``source`` says, written as ``target`` says."""
    if points.dimension == 2:
        require_plan(points, source, target)
        return without_heights(converted(with_heights(points), source, target))
    points._require_known("a conversion")
    points = points if points.axes is None else points.with_axes(None)
    if source == target or (isinstance(source, Geocentric) and isinstance(target, Geocentric)):
        return points._evolve(form=target.form)
    geocentric = _finite(points, source.geocentric(points.coordinates))
    coordinates = _finite(points, target.coordinates(geocentric))
    if points.covariance is not None or points.velocities is not None:
        points = mapped(points, target.jacobian(geocentric) @ source.inverse_jacobian(geocentric))
    return points._evolve(coordinates=coordinates, form=target.form)


def require_plan(points: Points, *charts: Chart) -> None:
    """Raise unless points without heights can be written in all of ``charts``."""
    for each in charts:
        if not each.has_plan:
            raise InputError(
                f"{points._where()}{each.kind} coordinates need heights; "
                "add a column h of ellipsoidal heights"
            )


def with_heights(points: Points) -> Points:
    """Plane points put on the ellipsoid."""
    coordinates = np.pad(points.coordinates, ((0, 0), (0, 1)))
    return mapped(points, np.eye(3, 2))._evolve(coordinates=coordinates)


def without_heights(points: Points) -> Points:
    """The plan of geographic or grid points."""
    return mapped(points, np.eye(2, 3))._evolve(coordinates=points.coordinates[:, :2].copy())


def mapped(points: Points, jacobian: Floats) -> Points:
    """Points whose velocities and covariance have been through one matrix, or one a point."""
    velocities, covariance = points.velocities, points.covariance
    if velocities is not None:
        velocities = np.einsum("...ij,...j->...i", jacobian, velocities)
    if covariance is not None:
        rows, columns = jacobian.shape[-2:]
        if covariance.width > columns:
            both = np.zeros((*jacobian.shape[:-2], 2 * rows, 2 * columns))
            both[..., :rows, :columns] = both[..., rows:, columns:] = jacobian
            jacobian = both
        covariance = covariance.mapped(jacobian)
    return points._evolve(velocities=velocities, covariance=covariance)


def _finite(points: Points, coordinates: Floats) -> Floats:
    if not np.isfinite(coordinates).all():
        rows = np.flatnonzero(~np.isfinite(coordinates).all(axis=1))
        names = [points.names[row] for row in rows]
        raise InputError(
            f"{points._where(rows[0])}point {listing(names)} is beyond the reach of the "
            "projection; check the CRS, the units and the order of the columns",
            points=names,
        )
    return coordinates
