"""Points in another CRS of the same datum, with their covariance and velocities."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from frames.core.attachments import KnownGeocentric, Stated
from frames.core.points import Points, attach, attached, evolve, locate, reference_of, require_known
from frames.core.settling import require_ellipsoidal
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, OnEllipsoid
from frames.geodesy.crs import (
    alike,
    coordinate_system,
    crs_name,
    crs_text,
    geodetic_crs,
    with_vertical,
)
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.reference import Reference
from frames.support.arrays import Floats
from frames.support.errors import InputError, listing
from frames.support.options import verb


def coordinate_system_of(points: Points, ellipsoid: Ellipsoid = GRS80) -> CoordinateSystem:
    """How points are written, which must be as places on the Earth.

    ``ellipsoid`` serves only if neither their CRS nor their frame names one.
    """
    system = reference_of(points).placed(locate(points)).system_on(ellipsoid)
    assert system is not None
    return system


def to_geocentric(points: Points) -> Points:
    """The points as geocentric x, y, z in their own datum, which their frame or CRS still names.

    Heights that are not ellipsoidal are refused; see `as_ellipsoidal`.
    """
    source = coordinate_system_of(points)
    if source.has_horizontal:
        require_ellipsoidal(points, "a conversion to geocentric coordinates")
    result = evolve(converted(points, source, Geocentric(source.ellipsoid)), height_kind=None)
    return attach(evolve(result, **_datum_labels(reference_of(points))), KnownGeocentric())


def _datum_labels(reference: Reference) -> dict[str, str | None]:
    """A frame and a CRS that name the datum without a projection: by the frame, if that will do."""
    if reference.horizontal_crs is None:
        return {"crs": None}
    assert reference.ellipsoid is not None
    datum = reference.datum
    frame = reference.frame or (None if datum is None else datum.name)
    named = Reference(frame=frame)
    invented = reference.frame is None and datum is not None and named.ellipsoid is None
    agrees = named.datum == datum and alike(named.ellipsoid or GRS80, reference.ellipsoid)
    if agrees and not invented:
        return {"frame": frame, "crs": None}
    return {"crs": geodetic_crs(reference.horizontal_crs)}


def to_crs(points: Points, crs: Any) -> Points:
    """The points in a CRS of the same datum. Heights keep their kind, or stay absent."""
    text = crs_text(crs)
    target = coordinate_system(text)
    source = coordinate_system_of(points, target.ellipsoid)
    own = reference_of(points)
    wanted = Reference(target.form, points.dimension, crs=text)
    if own.ellipsoid is not None and not alike(own.ellipsoid, target.ellipsoid):
        cause = "on different ellipsoids, and so in different datums"
    elif own.crs is not None and _in_other_datums(own, wanted):
        cause = "in different datums"
    elif wanted.height.system is not None and not wanted.height.same_system(own.height):
        cause = "in different height systems"
    else:
        cause = None
    if cause is not None:
        raise InputError(
            f"{locate(points)}{own.description} and {crs_name(text)} are {cause}; "
            f"use {verb('transform')}"
        )
    kind = points.height_kind if target.has_horizontal else None
    if source.has_horizontal and not target.has_horizontal:
        require_ellipsoidal(points, f"a conversion to {target.kind} coordinates")
    elif target.has_horizontal and not source.has_horizontal:
        kind = None
    elif own.height.system is not None and wanted.height.system is None:
        text = with_vertical(text, own.height.system) or text
    result = evolve(converted(points, source, target), crs=text, height_kind=kind)
    return attach(result, replace(attached(points, Stated) or Stated(), units=True, axes=True))


def as_ellipsoidal(points: Points) -> Points:
    """The points with their heights taken as ellipsoidal, whatever they are.

    This is for work where the geoid does not matter, or cancels: a starting value, a horizon, a
    step that acts on the horizontal position. The caller gives the result its kind of height back.
    """
    reference = reference_of(points)
    if stated := attached(points, Stated):
        points = attach(points, replace(stated, doubtful_height=None))
    return evolve(points, crs=reference.horizontal_crs, height_kind=None)


def expressed_as(points: Points, model: Points) -> Points:
    """Points of the same datum as ``model``, written as it is: in its form, CRS and axes."""
    target = coordinate_system_of(model)
    result = converted(points, coordinate_system_of(points, target.ellipsoid), target)
    if model.dimension == 2 and result.dimension == 3:
        result = without_heights(result)
    result = evolve(result, crs=model.crs, height_kind=model.height_kind)
    return evolve(result, form=model.form) if model.axes is None else result.with_axes(model.axes)


def _in_other_datums(own: Reference, wanted: Reference) -> bool:
    if own.datum is None or wanted.datum is None or replace(own, frame=None).datum == wanted.datum:
        return False
    shares = own.frame is not None and own.registry.shares_projection(wanted.datum, own.datum)
    return not (shares or own.datum.is_same(wanted.datum))


def converted(points: Points, source: CoordinateSystem, target: CoordinateSystem) -> Points:
    """Points that are written as ``source`` says, written as ``target`` says."""
    if points.dimension == 2:
        require_horizontal(points, source, target)
        return without_heights(converted(with_heights(points), source, target))
    require_known(points, "a conversion")
    points = points if points.axes is None else points.with_axes(None)
    if source == target or (isinstance(source, Geocentric) and isinstance(target, Geocentric)):
        return evolve(points, form=target.form)
    if (
        isinstance(source, OnEllipsoid)
        and isinstance(target, OnEllipsoid)
        and source.ellipsoid == target.ellipsoid
    ):
        return _on_one_ellipsoid(points, source, target)
    geocentric = _finite(points, source.geocentric(points.coordinates))
    coordinates = _finite(points, target.coordinates(geocentric))
    if points.covariance is not None or points.velocities is not None:
        points = mapped(points, target.jacobian(geocentric) @ source.inverse_jacobian(geocentric))
    return evolve(points, coordinates=coordinates, form=target.form)


def _on_one_ellipsoid(points: Points, source: OnEllipsoid, target: OnEllipsoid) -> Points:
    """Through latitude and longitude, which leaves the height as it is."""
    places = _finite(points, source.geographic(points.coordinates))
    coordinates = _finite(points, target.from_geographic(places))
    if points.covariance is not None or points.velocities is not None:
        back = np.linalg.inv(source.horizontal_jacobian(places))
        points = mapped(points, target.horizontal_jacobian(places) @ back)
    return evolve(points, coordinates=coordinates, form=target.form)


def require_horizontal(points: Points, *charts: CoordinateSystem) -> None:
    """Raise unless points without heights can be written in all of ``charts``."""
    for each in charts:
        if not each.has_horizontal:
            raise InputError(
                f"{locate(points)}{each.kind} coordinates need heights; "
                "add a column h of ellipsoidal heights"
            )


def with_heights(points: Points) -> Points:
    """Plane points put on the ellipsoid."""
    coordinates = np.pad(points.coordinates, ((0, 0), (0, 1)))
    return evolve(mapped(points, np.eye(3, 2)), coordinates=coordinates)


def without_heights(points: Points) -> Points:
    """The horizontal position of geographic or grid points."""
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
