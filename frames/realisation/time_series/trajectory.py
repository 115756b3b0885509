"""The trajectory of a station: a position between jumps, velocities, and the seasons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frames.support.arrays import Floats, Indices, Mask

SEASONAL_TERMS = ("annual_cos", "annual_sin", "semiannual_cos", "semiannual_sin")
# Years and positions that seasonal terms need, to be told from a velocity and from each other.
SEASONAL_SPAN, SEASONAL_POSITIONS = 2.0, 12
# Positions spread evenly over the year have a coverage of 0.5.
_LEAST_COVERAGE = 0.03
# Breaks are whole seconds, and decimal years round at a thousandth of this.
_INSTANT = 1e-9
_WEEKS = 0.1


@dataclass(frozen=True)
class PositionSeries:
    """``(n, 3)`` metres east, north and up at ascending epochs, and their relative variances."""

    epochs: Floats
    values: Floats
    variances: Floats

    def __len__(self) -> int:
        return len(self.epochs)

    def select(self, chosen: Mask) -> PositionSeries:
        return PositionSeries(self.epochs[chosen], self.values[chosen], self.variances[chosen])

    def by_day(self, breaks: Sequence[float]) -> PositionSeries:
        """With one mean for each day between ``breaks``, unless the series is only weeks long.

        Several analyses of one day's observations share most of their errors.
        """
        if len(self) < 2:
            return self
        days = self.epochs
        if np.ptp(days) >= _WEEKS:
            years = np.floor(days)
            lengths = np.where(years % 4 == 0, 366, 365)
            days = 366 * years + np.floor((days - years + _INSTANT) * lengths)
        changes = np.diff(days) + np.diff(interval_of(breaks, self.epochs))
        starts = np.append(0, np.flatnonzero(changes) + 1)
        if len(starts) == len(self):
            return self
        weights, counts = 1 / self.variances, np.diff(starts, append=len(self))
        totals = np.add.reduceat(weights, starts)
        values = np.add.reduceat(self.values * weights[:, None], starts) / totals[:, None]
        return PositionSeries(
            np.add.reduceat(self.epochs, starts) / counts, values, counts / totals
        )


@dataclass(frozen=True)
class Trajectory:
    """What is estimated of one station. ``velocity_breaks`` are among the ``breaks``."""

    breaks: Sequence[float]
    velocity_breaks: Sequence[float]
    moving: bool
    seasonal: bool

    def design(self, epochs: Floats) -> Floats:
        """Columns for each velocity in turn, each position, and any seasonal terms."""
        columns = []
        if self.moving:
            years = epochs - epochs.mean()
            columns.append(years[:, None] * _indicators(self.velocity_breaks, epochs))
        columns.append(_indicators(self.breaks, epochs))
        if self.seasonal:
            columns.append(seasonal_terms(epochs))
        return np.hstack(columns)

    def firsts(self, epochs: Floats) -> Indices:
        """The first of the ascending epochs after each break that lies among them."""
        return np.flatnonzero(np.diff(interval_of(self.breaks, epochs))) + 1


def interval_of(breaks: Sequence[float], epochs: Floats | float) -> Indices:
    """Which interval between sorted breaks holds each epoch. A break starts its interval."""
    return np.asarray(np.searchsorted(breaks, epochs + _INSTANT, side="right"))


def seasonal_terms(epochs: Floats) -> Floats:
    """``(n, 4)``: the functions of `SEASONAL_TERMS`, whose phase is zero on 1 January."""
    phase = 2 * np.pi * np.mod(epochs, 1.0)
    return np.column_stack([np.cos(phase), np.sin(phase), np.cos(2 * phase), np.sin(2 * phase)])


def shows_seasons(epochs: Floats, span: float = SEASONAL_SPAN) -> bool:
    """Whether the epochs are long enough, and spread over the year well enough, for the seasons."""
    # Two years of monthly solutions count as two years.
    if len(epochs) < SEASONAL_POSITIONS or np.ptp(epochs) * (1 + 1.01 / (len(epochs) - 1)) < span:
        return False
    columns = np.column_stack([np.ones(len(epochs)), seasonal_terms(epochs)])
    return bool(np.linalg.eigvalsh(columns.T @ columns / len(epochs))[0] > _LEAST_COVERAGE)


def _indicators(breaks: Sequence[float], epochs: Floats) -> Floats:
    return np.eye(len(breaks) + 1)[interval_of(breaks, epochs)]
