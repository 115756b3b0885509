"""A catalog of stations at any epoch."""

from __future__ import annotations

import numpy as np

from frames.core.covariance import BlockCovariance
from frames.core.points import Points, evolve, locate
from frames.geodesy.epochs import Epoch, decimal_year
from frames.stations import motion
from frames.stations.identity import has_velocity, station_names, stations_of, valid_row
from frames.stations.postseismic import PostSeismic
from frames.support.arrays import Floats
from frames.support.errors import InputError, counted, listing, warn


def at_epoch(points: Points, epoch: Epoch) -> Points:
    """Each station at ``epoch``, from the solution valid then, under its plain code.

    Stations with no such solution, or no velocity, are left out with a warning.
    """
    year = decimal_year(epoch)
    chosen = valid_solutions(points, year)
    if chosen.velocities is not None and chosen.epochs is not None:
        movable = has_velocity(chosen) | (chosen.epochs == year)
        if not movable.all():
            _leave_out(chosen, chosen.select(~movable).names, "with no known velocity")
            chosen = chosen.select(movable)
    return moved(chosen, np.full(len(chosen), year))


def valid_solutions(points: Points, epoch: float) -> Points:
    """Each station's row valid at ``epoch``. Any with none is left out, with a warning."""
    rows = {station: valid_row(points, station, epoch) for station in stations_of(points)}
    kept = {station: row for station, row in rows.items() if row is not None}
    if missing := [station.code for station, row in rows.items() if row is None]:
        _leave_out(points, missing, f"with no solution valid at {epoch:.3f}")
    if not kept:
        raise InputError(f"{locate(points)}no station is valid at {epoch:.3f}; give another epoch")
    identities = [(station.code, station.point, station.domes) for station in kept]
    names = tuple(station_names(identities, [""] * len(kept)))
    return evolve(points.select(np.array(list(kept.values()))), names=names)


def moved(points: Points, epochs: Floats) -> Points:
    """Geocentric points, each at a new epoch by its velocity and any post-seismic model."""
    if points.epochs is None:
        raise InputError(f"{locate(points)}the stations have no epoch to be moved from; give one")
    if points.velocities is None:
        if (epochs != points.epochs).any():
            raise InputError(
                f"{locate(points)}the stations have no velocities, so they hold only at their own "
                "epoch; give velocities (--velocities), or use frames transform with --plate"
            )
        return points
    linear = motion.moved(points, epochs)
    model: PostSeismic | None = points._metadata.get("post_seismic")
    return linear if model is None else _deformed(linear, model, points.epochs, epochs)


def _deformed(points: Points, model: PostSeismic, before: Floats, after: Floats) -> Points:
    shifts, blocks = model.displacements(points, after)
    covariance = points.covariance
    if model.included:
        shifts -= model.displacements(points, before)[0]
    elif covariance is not None and blocks.any():
        covariance = covariance + BlockCovariance(blocks).mapped(np.eye(covariance.width, 3))
    deformed = evolve(points, coordinates=points.coordinates + shifts, covariance=covariance)
    return model.attached(deformed, included=True)


def _leave_out(points: Points, names: list[str] | tuple[str, ...], why: str) -> None:
    warn(f"{locate(points)}left out {counted(len(names), 'station')} {why}: {listing(names)}")
