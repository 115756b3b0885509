"""The observations of a fit: the common points' values in each set, with their covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.core.covariance import Covariance
from frames.support.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Observed:
    """One set's values in the fit, ``(n, k)``: positions, and with rates velocities too."""

    values: Floats
    covariance: Covariance | None

    def take(self, rows: Indices) -> Observed:
        if is_every_row(rows, len(self.values)):
            return self
        return Observed(
            self.values[rows], None if self.covariance is None else self.covariance.take(rows)
        )


@dataclass(frozen=True)
class Pairs:
    """The common points. A target coordinate that is not known is NaN."""

    source: Observed
    target: Observed
    dimension: int

    def __len__(self) -> int:
        return len(self.source.values)

    def take(self, rows: Indices) -> Pairs:
        return Pairs(self.source.take(rows), self.target.take(rows), self.dimension)

    @property
    def rates(self) -> bool:
        return self.source.values.shape[1] > self.dimension

    @cached_property
    def active(self) -> Mask | None:
        """Which target values are known; None if all are."""
        unknown = np.isnan(self.target.values)
        return ~unknown if unknown.any() else None

    def positions(self, *, complete: bool = False) -> tuple[Floats, Floats]:
        """Source and target positions; with ``complete``, only of the fully known points."""
        source, target = (side.values[:, : self.dimension] for side in (self.source, self.target))
        if complete and self.active is not None:
            rows = self.active[:, : self.dimension].all(axis=1)
            return source[rows], target[rows]
        return source, target


def is_every_row(rows: Indices, count: int) -> bool:
    """Whether ``rows`` are all of ``count``, in order."""
    return len(rows) == count and bool((rows == np.arange(count)).all())
