"""The observations of a fit: the common points' values in each set, with their covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.core.covariance import Covariance
from frames.fitting.closed_form import Moments, sample
from frames.support.arrays import Floats, Indices, Mask

# So many points tell the shape of a figure as well as any more would.
_SHAPING = 10_000


@dataclass(frozen=True)
class Observed:
    """One set's values in the fit, ``(n, k)``: positions, and with rates velocities too."""

    values: Floats
    covariance: Covariance | None

    def take(self, rows: Indices) -> Observed:
        if is_every_row(rows, len(self.values)):
            return self
        covariance = None if self.covariance is None else self.covariance.take(rows)
        return Observed(self.values[rows], covariance)


@dataclass(frozen=True)
class LocalAxes:
    """For a geocentric target that is known only in part, along each point's own axes.

    ``turns`` are ``(n, k, k)``, from geocentric vectors to east, north and up, and ``known`` says
    which of those were given. The target's values hold approximations for the others.
    """

    turns: Floats
    known: Mask


@dataclass(frozen=True)
class Pairs:
    """The common points. A target coordinate that is not known is NaN, or as ``local`` says."""

    source: Observed
    target: Observed
    dimension: int
    local: LocalAxes | None = None

    def __len__(self) -> int:
        return len(self.source.values)

    def take(self, rows: Indices) -> Pairs:
        if is_every_row(rows, len(self)):
            return self
        local = self.local and LocalAxes(self.local.turns[rows], self.local.known[rows])
        return Pairs(self.source.take(rows), self.target.take(rows), self.dimension, local)

    @property
    def rates(self) -> bool:
        return self.source.values.shape[1] > self.dimension

    @property
    def weighted(self) -> bool:
        """Whether either side states its precision."""
        return self.source.covariance is not None or self.target.covariance is not None

    @cached_property
    def active(self) -> Mask | None:
        """Which conditions there are; None if all."""
        if self.local is not None:
            return self.local.known
        unknown = np.isnan(self.target.values)
        return ~unknown if unknown.any() else None

    @cached_property
    def moments(self) -> Moments | None:
        """Those of the `complete` positions, if there are any."""
        source, target = self.positions(complete=True)
        rows = sample(len(source), _SHAPING)
        return Moments.of(source[rows], target[rows]) if len(source) else None

    def positions(self, *, complete: bool = False) -> tuple[Floats, Floats]:
        """Source and target positions; with ``complete``, only those without NaN."""
        source, target = self.source.values, self.target.values
        if self.rates:
            source, target = source[:, : self.dimension], target[:, : self.dimension]
        if complete and self.local is None and self.active is not None:
            rows = self.active[:, : self.dimension].all(axis=1)
            return source[rows], target[rows]
        return source, target

    def to_local(self, values: Floats) -> Floats:
        """``(n, k, ...)`` values of the conditions, along the axes that `active` refers to."""
        if self.local is None:
            return values
        return np.einsum("nij,nj...->ni...", self.local.turns, values)

    def from_local(self, multipliers: Floats) -> Floats:
        """The transpose of `to_local`, for correlates and gains."""
        if self.local is None:
            return multipliers
        return np.einsum("nji,nj...->ni...", self.local.turns, multipliers)


def is_every_row(rows: Indices, count: int) -> bool:
    """Whether ``rows`` are all of ``count``, in order."""
    return len(rows) == count and bool((rows == np.arange(count)).all())
