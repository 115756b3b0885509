"""The epoch that points are at, and taking them to another."""

from __future__ import annotations

import numpy as np

from frames.catalog.plates import PlateMotion
from frames.core.points import Points, evolve, locate
from frames.stations import motion
from frames.stations import segments as stations
from frames.stations.identity import has_stations
from frames.support.arrays import Floats
from frames.support.errors import InputError

SAME_EPOCH = 1e-6  # Years; half a minute.


def one_or_each(years: Floats, count: int, what: str) -> Floats:
    """Decimal years, one a point, from one epoch or from as many as there are points."""
    if years.shape not in ((), (count,)):
        raise InputError(f"{what} must be one epoch or {count}; got shape {years.shape}")
    return np.broadcast_to(years, count)


def dated(points: Points, epochs: Floats | None) -> Points:
    """The points at the epochs that were stated, which must agree with any of their own."""
    if epochs is None:
        return points
    years = one_or_each(epochs, len(points), "epoch")
    if points.epochs is None:
        return evolve(points, epochs=years)
    differing = np.flatnonzero(np.abs(points.epochs - years) > SAME_EPOCH)
    if len(differing):
        row = differing[0]
        raise InputError(
            f"{locate(points, row)}{points.names[row]} is at epoch {points.epochs[row]:.10g}, not "
            f"{years[row]:.10g}; leave out --epoch, or move the points there with --to-epoch"
        )
    return points


def has_segments(points: Points) -> bool:
    """Whether these are a station catalog, in which the epoch decides which rows hold."""
    return has_stations(points) and points.velocities is not None


def at_epochs(points: Points, epochs: Floats | None, plate: PlateMotion | None) -> Points:
    """Cartesian points at other epochs, if any are given, by their velocities or their plate's."""
    if epochs is None:
        return points if plate is None else _on_plate(points, plate)
    if points.epochs is None:
        raise InputError(
            f"{locate(points)}a change of epoch needs the epoch that the points are at; "
            "give --epoch, or an epoch column"
        )
    years = one_or_each(epochs, len(points), "to_epoch")
    moving = np.abs(years - points.epochs).max(initial=0.0) > SAME_EPOCH
    if has_segments(points) and len(points):
        if np.ptp(years) > 0:
            raise InputError(f"{locate(points)}a station catalog goes to one epoch; give one")
        if plate is None:
            return stations.at_epoch(points, float(years[0]))
        points = stations.valid_solutions(points, float(years[0]))
        return stations.moved(_on_plate(points, plate), years[: len(points)])
    if plate is not None:
        points = _on_plate(points, plate)
    if points.velocities is not None:
        return motion.moved(points, years)
    if moving:
        raise InputError(
            f"{locate(points)}a change of epoch needs velocities; add the columns vx, vy, vz "
            "(or ve, vn, vu) in m/yr, or name the tectonic plate, as --plate EURA"
        )
    return points


def _on_plate(points: Points, plate: PlateMotion) -> Points:
    return evolve(
        points, velocities=plate.velocities(points), covariance=points.position_covariance
    )
