"""Names on a plan, each on the side of its point where it covers least."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from frames.reports.plots.style import INK
from frames.support.arrays import Floats

_COMPASS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
# Each side is tried near the point and further out, in typographic points.
_DISTANCES = np.repeat([7.0, 15.0, 24.0], len(_COMPASS))
_SIDES = np.tile(_COMPASS, (3, 1))
_GAPS = _SIDES * (_DISTANCES / np.hypot(*_SIDES.T))[:, None]
# What covering a point or another name costs, where a sample of a line costs 1.
_CLASH = 20.0


def draw_names(
    axes: Any, names: Sequence[str], positions: Floats, ink: Floats, paper: Floats
) -> None:
    """``ink`` samples what is drawn; ``paper`` is typographic points for a unit of x and of y."""
    size = 8.5 if len(names) < 25 else 7.0
    obstacles = [positions * paper, ink * paper]
    costs = [np.full(len(positions), _CLASH), np.ones(len(ink))]
    # Among many points, a name that stands off could be taken for a neighbour's.
    detours = _DISTANCES * (0.15 if len(names) < 25 else 2.0)
    for name, position in zip(names, positions, strict=True):
        half = size * np.array([0.31 * len(name), 0.6])
        middles = position * paper + _GAPS + _SIDES * half
        covered = (np.abs(np.vstack(obstacles) - middles[:, None]) < half + 2).all(axis=2)
        best = int(np.argmin(covered @ np.concatenate(costs) + detours))
        obstacles.append(middles[best] + np.linspace(-1, 1, 5)[:, None] * (half[0], 0))
        costs.append(np.full(5, _CLASH))
        axes.annotate(
            name,
            position,
            _GAPS[best],
            textcoords="offset points",
            ha=("center", "left", "right")[_SIDES[best, 0]],
            va=("center", "bottom", "top")[_SIDES[best, 1]],
            size=size,
            color=INK,
            zorder=6,
            bbox={"boxstyle": "round,pad=0.1", "fc": "#ffffffb0", "ec": "none"},
        )
