"""Choosing, for each station of a catalog, the solution that is valid at an epoch."""

from __future__ import annotations

import numpy as np

from frames.core.points import Points, evolve, locate
from frames.geodesy.epochs import Epoch, decimal_year
from frames.stations.identity import station_names, stations_of, valid_row
from frames.support.arrays import Floats
from frames.support.errors import InputError, counted, listing, warn


def valid_solutions(points: Points, epoch: float) -> Points:
    """Each station's row valid at ``epoch``. Any with none is left out, with a warning."""
    rows = {station: valid_row(points, station, epoch) for station in stations_of(points)}
    kept = {station: row for station, row in rows.items() if row is not None}
    if missing := [station.code for station, row in rows.items() if row is None]:
        leave_out(points, missing, f"with no solution valid at {epoch:.3f}")
    if not kept:
        raise InputError(f"{locate(points)}no station is valid at {epoch:.3f}; give another epoch")
    identities = [(station.code, station.point, station.domes) for station in kept]
    names = tuple(station_names(identities, [""] * len(kept)))
    return evolve(points.select(np.array(list(kept.values()))), names=names)


def at_epoch(points: Points, epoch: Epoch) -> Points:
    from frames.stations import motion

    return motion.to_epoch(points, decimal_year(epoch))


def moved(points: Points, epochs: Floats) -> Points:
    from frames.stations import motion

    return motion.moved(points, epochs)


def leave_out(points: Points, names: list[str] | tuple[str, ...], why: str) -> None:
    """Warn that these stations are left out."""
    warn(f"{locate(points)}left out {counted(len(names), 'station')} {why}: {listing(names)}")
