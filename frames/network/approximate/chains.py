"""Carrying one coordinate from point to point along observed differences."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from frames.support.arrays import Floats, Indices, Mask


def carry(values: Floats, stations: Indices, targets: Indices, steps: Floats) -> None:
    """Fill NaN in ``values`` outwards from the known ones; a step is target minus station."""
    useful = ~np.isnan(steps) & (np.isnan(values[stations]) | np.isnan(values[targets]))
    onward = defaultdict(list)
    for station, target, step in rows_of(useful, stations, targets, steps):
        onward[station].append((target, step))
        onward[target].append((station, -step))
    known = {point: value for point in onward if not math.isnan(value := float(values[point]))}
    pending = deque(known)
    while pending:
        point = pending.popleft()
        for other, step in onward[point]:
            if other not in known:
                known[other] = known[point] + step
                pending.append(other)
    values[list(known)] = list(known.values())


def rows_of(mask: Mask, *columns: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """The marked rows of some columns, as Python's own values."""
    return zip(*(column[mask].tolist() for column in columns), strict=True)
