"""Station motion: the one way in which every verb takes points to an epoch."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from frames.core.coordinates import converted, coordinate_system_of, with_heights, without_heights
from frames.core.covariance import BlockCovariance
from frames.core.points import Points, after, attached, evolve, locate
from frames.geodesy.coordinate_systems import Geocentric
from frames.stations.identity import has_stations, lacks_velocity
from frames.stations.postseismic import PostSeismic
from frames.stations.segments import leave_out, valid_solutions
from frames.support.arrays import Floats
from frames.support.errors import InputError
from frames.support.options import option, verb

# Years. Epochs this close are one epoch: half a minute, above the rounding of a written date.
SAME_EPOCH = 1e-6
# The next two are for points that have no velocities, and so cannot be moved. In a week the fastest
# plate goes 2 mm, so a solution stands for any day of its week without a word.
NEGLIGIBLE_GAP = 0.02
# Up to this gap, 1 cm at most, they may stand in with a warning.
TOLERABLE_GAP = 0.1


def to_epoch(points: Points, epochs: ArrayLike) -> Points:
    """The points at other decimal years: one for all, or one a point.

    Of a station catalog this gives each station once, from the solution valid then and under its
    plain code; a station with no such solution, or no velocity, is left out with a warning.
    """
    years = one_or_each(epochs, len(points), "to_epoch")
    if not has_segments(points) or not len(points):
        return moved(points, years)
    if np.ptp(years) > 0:
        raise InputError(f"{locate(points)}a station catalog goes to one epoch; give one")
    points = valid_solutions(points, float(years[0]))
    if points.epochs is not None:
        movable = ~lacks_velocity(points) | (points.epochs == years[0])
        if not movable.all():
            leave_out(points, points.select(~movable).names, "with no known velocity")
            points = points.select(movable)
    return moved(points, years[0])


def moved(points: Points, epochs: ArrayLike) -> Points:
    """Every row at its new epoch, in any form, with the covariance carried.

    ``X(t) = X(t0) + V (t - t0) + D(t)``, where V is the points' own velocity,
    and D the displacement of a post-seismic model that they carry.
    """
    if points.epochs is None:
        raise InputError(
            f"{locate(points)}a change of epoch needs the epoch that the points are at; "
            f"give {option('epoch')}, or an epoch column"
        )
    years = one_or_each(epochs, len(points), "to_epoch")
    model = attached(points, PostSeismic)
    if points.velocities is None:
        if np.abs(years - points.epochs).max(initial=0.0) > SAME_EPOCH:
            raise InputError(
                f"{locate(points)}a change of epoch needs velocities, and the points have no "
                "velocities; add the columns vx, vy, vz (or ve, vn, vu) in m/yr, or name the "
                f"tectonic plate in {verb('transform')}, as {option('plate', 'EURA')}"
            )
        return points
    if points.form == "geographic" or (model and not _is_geocentric(points)):
        return _through_geocentric(points, years)
    linear = after(moved_linearly(points, years), "moved")
    assert points.epochs is not None
    return linear if model is None else _deformed(linear, model, points.epochs)


def moved_linearly(points: Points, epochs: ArrayLike) -> Points:
    """The linear part of `moved` alone, for a verb that keeps a catalog a catalog."""
    assert points.epochs is not None and points.velocities is not None
    years = np.broadcast_to(np.asarray(epochs, dtype=float), len(points))
    elapsed = years - points.epochs
    covariance = points.covariance
    if covariance is not None and covariance.width > points.dimension:
        covariance = covariance.mapped(motion_jacobian(elapsed, points.dimension))
    coordinates = points.coordinates + elapsed[:, None] * points.velocities
    return evolve(points, coordinates=coordinates, covariance=covariance, epochs=years)


def motion_jacobian(years: Floats, dimension: int) -> Floats:
    """The derivative of position and velocity, ``years`` later, by position and velocity."""
    years = years[0] if len(years) and np.ptp(years) == 0 else years[:, None, None]
    return np.eye(2 * dimension) + years * np.eye(2 * dimension, k=dimension)


def has_segments(points: Points) -> bool:
    """Whether these are a station catalog, in which the epoch decides which rows hold."""
    return has_stations(points) and points.velocities is not None


def common_epoch(points: Points) -> float | None:
    """The epoch that all the points share, if there is one."""
    if points.epochs is None or not len(points) or np.ptp(points.epochs) > SAME_EPOCH:
        return None
    return float(points.epochs[0])


def one_or_each(epochs: ArrayLike, count: int, what: str) -> Floats:
    """Decimal years, one a point, from one epoch or from as many as there are points."""
    years = np.asarray(epochs, dtype=float)
    if years.shape not in ((), (count,)):
        raise InputError(f"{what} must be one epoch or {count}; got shape {years.shape}")
    return np.broadcast_to(years, count)


def _is_geocentric(points: Points) -> bool:
    return points.dimension == 3 and isinstance(coordinate_system_of(points), Geocentric)


def _through_geocentric(points: Points, years: Floats) -> Points:
    """A height changes by the upward motion whatever it is measured from, so its kind is kept."""
    own = coordinate_system_of(points)
    centred = Geocentric(own.ellipsoid)
    spatial = with_heights(points) if points.dimension == 2 else points
    there = moved(evolve(converted(spatial, own, centred), crs=None), years)
    back = evolve(converted(there, centred, own), crs=points.crs, height_kind=points.height_kind)
    back = without_heights(back) if points.dimension == 2 else back
    return evolve(back, form=points.form) if points.axes is None else back.with_axes(points.axes)


def _deformed(points: Points, model: PostSeismic, before: Floats) -> Points:
    assert points.epochs is not None
    shifts, blocks = model.displacements(points, points.epochs)
    covariance = points.covariance
    if model.included:
        shifts -= model.displacements(points, before)[0]
    elif covariance is not None and blocks.any():
        covariance = covariance + BlockCovariance(blocks).mapped(np.eye(covariance.width, 3))
    deformed = evolve(points, coordinates=points.coordinates + shifts, covariance=covariance)
    return model.attached(deformed, included=True)
