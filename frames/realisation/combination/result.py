"""The result of a combination, and the gathering of its residuals in bounded memory."""

from __future__ import annotations

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from frames.core.points import Points
from frames.core.result import Displayable, Statistics
from frames.helmert.transformation import Helmert
from frames.leastsquares.statistics import critical_square
from frames.realisation.combination.contribution import Details
from frames.realisation.combination.stacking import Fitness
from frames.support.arrays import Floats

# Of the stations that fail their test, so many are listed. All are counted.
MOST_OUTLIERS = 200


class Part(NamedTuple):
    """One solution or tie in a combination.

    ``transformation`` takes it to the combined frame. ``scatter`` is the root mean square of its
    residuals east, north and up in metres, and ``factor`` what its covariance was multiplied by.
    """

    name: str
    stations: int
    transformation: Helmert
    factor: float
    redundancy: float
    scatter: Floats


class Residual(NamedTuple):
    """One station in one solution or tie: combined minus given, east, north and up in metres."""

    source: str
    name: str
    values: Floats
    test: float
    critical: float


@dataclass(frozen=True, eq=False, repr=False)
class Combination(Displayable):
    """Solutions and ties in one frame.

    ``points`` has a row for each segment of each station. ``residuals`` has the same rows: the
    root mean square, over the solutions, of its residuals east, north and up in metres, or NaN if
    only a tie holds it. ``redundancy`` has one number for each of ``solutions`` and then of
    ``ties``. ``outliers`` are the worst residuals that fail their test, and ``stations`` those
    that define the datum. ``statistics`` are under the stated sigmas, before any variance factor.
    """

    points: Points
    statistics: Statistics
    solutions: tuple[Part, ...]
    ties: tuple[Part, ...]
    stations: tuple[str, ...]
    residuals: Floats
    redundancy: Floats
    outliers: tuple[Residual, ...]
    warnings: tuple[str, ...]

    _counts: Floats
    _tie_residuals: tuple[Residual, ...]
    # Names, and combined minus reference: east, north and up, then any velocities.
    _against_reference: tuple[tuple[str, ...], Floats] | None
    _facts: Mapping[str, Any]
    _report = "combine"

    def __repr__(self) -> str:
        return f"<Combination of {len(self.solutions)} solutions: {self.points!r}>"


class Gatherer:
    """Takes the details of one solution after another, and keeps only sums and the worst."""

    def __init__(self, names: tuple[str, ...], alpha: float) -> None:
        self.parts: list[Part] = []
        self.tie_residuals: list[Residual] = []
        self.counts, self.flagged = np.zeros(len(names)), 0
        self.outliers: list[Residual] = []
        # The largest term that the linear model left out, and whose it is.
        self.neglected = (0.0, "")
        self._names, self._squares = names, np.zeros((len(names), 3))
        self._limits = np.append(np.nan, np.sqrt(critical_square(np.arange(1, 7), alpha)))

    def add(self, label: str, details: Details, fitness: Fitness, factor: float | None) -> None:
        """Take a solution, or without a ``factor`` a tie."""
        squares, count = details.residuals**2, len(details.segments)
        scatter = np.sqrt(squares.mean(axis=0))
        part = Part(
            label, count, details.transformation, factor or 1.0, fitness.redundancy, scatter
        )
        self.parts.append(part)
        self.neglected = max(self.neglected, (details.neglected, label))
        tests = np.where(details.ranks > 0, np.sqrt(details.squares), np.nan)
        limits = self._limits[details.ranks]

        def residual(row: int) -> Residual:
            name, values = self._names[details.segments[row]], details.residuals[row].copy()
            return Residual(label, name, values, float(tests[row]), float(limits[row]))

        failing = [residual(row) for row in np.flatnonzero(tests > limits).tolist()]
        self.flagged += len(failing)
        self.outliers = heapq.nlargest(MOST_OUTLIERS, self.outliers + failing, key=_excess)
        if factor is None:
            self.tie_residuals += map(residual, range(count))
        else:
            np.add.at(self._squares, details.segments, squares)
            np.add.at(self.counts, details.segments, 1)

    def scatter(self) -> Floats:
        return np.sqrt(self._squares / np.where(self.counts > 0, self.counts, np.nan)[:, None])


def _excess(residual: Residual) -> float:
    return residual.test / residual.critical
