"""When each solution of a station holds, and choosing those that are valid at an epoch."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from frames.core.points import Points, evolve, locate
from frames.stations.identity import OVERLAPPING, station_names, stations_of
from frames.support.errors import InputError, counted, listing, warn

Span = tuple[float, float]
ALWAYS: Span = (-math.inf, math.inf)


def validity(
    stations: Sequence[Hashable], solutions: Sequence[str], data: Sequence[Span]
) -> list[Span]:
    """From each row's span of data to the span in which it holds.

    A station's first solution also holds before its data, and its last after them. In a gap between
    two solutions neither holds, as the jump may lie anywhere in it.
    """
    valid = between_neighbours(stations, solutions, data)
    for rows in _rows_by_station(stations):
        first, last = min(valid[row] for row in rows), max(valid[row] for row in rows)
        for row in rows:
            start, end = span = valid[row]
            valid[row] = (-math.inf if span == first else start, math.inf if span == last else end)
    return valid


def between_neighbours(
    stations: Sequence[Hashable], solutions: Sequence[str], spans: Sequence[Span]
) -> list[Span]:
    """The spans, where a solution that has none gets the gap between those numbered next to it."""
    filled = list(spans)
    for rows in _rows_by_station(stations):
        if len(rows) == 1:
            continue
        rows.sort(key=lambda row: (len(solutions[row]), solutions[row]))
        for place, row in enumerate(rows):
            start = spans[rows[place - 1]][1] if place else -math.inf
            end = spans[rows[place + 1]][0] if place + 1 < len(rows) else math.inf
            if spans[row] == ALWAYS and start < math.inf and end > -math.inf:
                filled[row] = (min(start, end), end)
    return filled


def valid_solutions(points: Points, epoch: float) -> Points:
    """Each station's row valid at ``epoch``. Any with none, or several, is left out and named."""
    rows = {station: station.rows_at(epoch) for station in stations_of(points)}
    kept = {station: found[0] for station, found in rows.items() if len(found) == 1}
    if missing := [station.code for station, found in rows.items() if not found]:
        leave_out(points, missing, f"with no solution valid at {epoch:.3f}")
    if doubled := [station.code for station, found in rows.items() if len(found) > 1]:
        leave_out(points, doubled, f"with several solutions valid at {epoch:.3f} ({OVERLAPPING})")
    if not kept:
        raise InputError(
            f"{locate(points)}no station has one solution valid at {epoch:.3f}; "
            + (OVERLAPPING if doubled else "give another epoch")
        )
    identities = [(station.code, station.point, station.domes) for station in kept]
    names = tuple(station_names(identities, [""] * len(kept)))
    return evolve(points.select(np.array(list(kept.values()))), names=names)


def leave_out(points: Points, names: Sequence[str], why: str) -> None:
    """Warn that these stations are left out."""
    warn(f"{locate(points)}left out {counted(len(names), 'station')} {why}: {listing(names)}")


def _rows_by_station(stations: Sequence[Hashable]) -> list[list[int]]:
    rows = defaultdict(list)
    for row, station in enumerate(stations):
        rows[station].append(row)
    return list(rows.values())
