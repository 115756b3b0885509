"""Points in another CRS of the same datum, with their covariance and velocities."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.core.points import Points, evolve, locate, require_known
from frames.geodesy.coordinate_systems import (
    CoordinateSystem,
    Geocentric,
    Geographic,
)
from frames.geodesy.crs import alike, coordinate_system, crs_name, crs_text
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.support.arrays import Floats
from frames.support.errors import InputError, listing


def coordinate_system_of(points: Points, ellipsoid: Ellipsoid = GRS80) -> CoordinateSystem:
    """How points are written. Without a CRS, latitude and longitude are on ``ellipsoid``."""
    where, columns = locate(points), ", ".join(points.coordinate_names)
    if points.dimension == 1:
        raise InputError(f"{where}heights alone are not places on the Earth; give positions too")
    declared = None if points.crs is None else coordinate_system(points.crs)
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
    source = coordinate_system_of(points)
    return evolve(converted(points, source, Geocentric(source.ellipsoid)), crs=None)


def to_crs(points: Points, crs: Any) -> Points:
    """The points in a CRS of the same datum. Points without heights stay without them."""
    text = crs_text(crs)
    target = coordinate_system(text)
    source = coordinate_system_of(points, target.ellipsoid)
    if not isinstance(source, Geocentric) and not alike(source.ellipsoid, target.ellipsoid):
        raise InputError(
            f"{locate(points)}{crs_name(points.crs or '')} and {crs_name(text)} are on different "
            "ellipsoids, and so in different datums; use frames transform"
        )
    return evolve(converted(points, source, target), crs=text)


def converted(points: Points, source: CoordinateSystem, target: CoordinateSystem) -> Points:
    """Points that are written as ``source`` says, written as ``target`` says."""
    if points.dimension == 2:
        require_plan(points, source, target)
        return without_heights(converted(with_heights(points), source, target))
    require_known(points, "a conversion")
    points = points if points.axes is None else points.with_axes(None)
    if source == target or (isinstance(source, Geocentric) and isinstance(target, Geocentric)):
        return evolve(points, form=target.form)
    geocentric = _finite(points, source.geocentric(points.coordinates))
    coordinates = _finite(points, target.coordinates(geocentric))
    if points.covariance is not None or points.velocities is not None:
        points = mapped(points, target.jacobian(geocentric) @ source.inverse_jacobian(geocentric))
    return evolve(points, coordinates=coordinates, form=target.form)


def require_plan(points: Points, *charts: CoordinateSystem) -> None:
    """Raise unless points without heights can be written in all of ``charts``."""
    for each in charts:
        if not each.has_plan:
            raise InputError(
                f"{locate(points)}{each.kind} coordinates need heights; "
                "add a column h of ellipsoidal heights"
            )


def with_heights(points: Points) -> Points:
    """Plane points put on the ellipsoid."""
    coordinates = np.pad(points.coordinates, ((0, 0), (0, 1)))
    return evolve(mapped(points, np.eye(3, 2)), coordinates=coordinates)


def without_heights(points: Points) -> Points:
    """The plan of geographic or grid points."""
    return evolve(mapped(points, np.eye(2, 3)), coordinates=points.coordinates[:, :2].copy())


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
    return evolve(points, velocities=velocities, covariance=covariance)


def _finite(points: Points, coordinates: Floats) -> Floats:
    if not np.isfinite(coordinates).all():
        rows = np.flatnonzero(~np.isfinite(coordinates).all(axis=1))
        names = [points.names[row] for row in rows]
        raise InputError(
            f"{locate(points, rows[0])}point {listing(names)} is beyond the reach of the "
            "projection; check the CRS, the units and the order of the columns",
            points=names,
        )
    return coordinates
