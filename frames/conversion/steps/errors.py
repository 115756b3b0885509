"""Adding a step's own error to the points' covariance, in storages that stay small and lazy."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from frames.conversion.grids.shared_error import GridError, with_grid_error
from frames.core.covariance import (
    BlockCovariance,
    Covariance,
    DeferredLowRank,
    SumCovariance,
    terms,
)
from frames.core.points import Points, evolve
from frames.support.arrays import Floats, read_only

# For a slice of the points, a low-rank term's basis as ``(width, rank, points)``.
Basis = Callable[[slice], Floats]


class ParameterError(DeferredLowRank):
    """What the errors of a few parameters do to every point. Its basis is made on demand."""

    def __init__(self, make: Basis, count: int, width: int, core: Floats) -> None:
        super().__init__(make, count, width, core)
        self.make = make


class PositionBlocks(BlockCovariance):
    """Independent positions, beside velocities to which this term adds nothing."""

    def __init__(self, positions: Covariance) -> None:
        self.positions = positions
        self.count, self.width = positions.count, 2 * positions.width

    @cached_property
    def _blocks(self) -> Floats:  # type: ignore[override]
        size = self.positions.width
        return read_only(np.pad(self.positions.blocks(), ((0, 0), (0, size), (0, size))))

    def variances(self) -> Floats:
        return np.pad(self.positions.variances(), ((0, 0), (0, self.positions.width)))


def covers_velocities(points: Points) -> bool:
    """Whether an error that changes with time is added to the points' velocities as well."""
    if points.covariance is None:
        return points.velocities is not None
    return points.covariance.width > points.dimension


def with_error(points: Points, error: Covariance | None) -> Points:
    """The points with an independent error added. Either may leave the velocities out."""
    own = points.covariance
    if own is None or error is None:
        return points if error is None else evolve(points, covariance=error)
    width = max(own.width, error.width)
    own, error = _widened(own, width), _widened(error, width)
    total = with_grid_error(own, error) if isinstance(error, GridError) else own + error
    return evolve(points, covariance=total)


def summed(parts: list[Covariance]) -> Covariance:
    """The sum of these terms, each left in its own storage."""
    return parts[0] if len(parts) == 1 else SumCovariance(parts)


def _widened(covariance: Covariance, width: int) -> Covariance:
    if covariance.width == width:
        return covariance
    padding = np.eye(width, covariance.width)
    return summed(
        [
            PositionBlocks(part) if part.independent else part.mapped(padding)
            for part in terms(covariance)
        ]
    )
