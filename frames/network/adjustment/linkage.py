"""Points that a mechanism places: their coordinates and covariance follow from its unknowns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from frames.geodesy.axes import axes_matrix
from frames.leastsquares.normal import NormalInverse, Sparse
from frames.network.adjustment.placement import Placement
from frames.observations.geometry import Earth
from frames.observations.parameters import Mechanism
from frames.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Linkage:
    """A mechanism, with the rows of its reference point and of its targets among the points."""

    mechanism: Mechanism
    centre: int
    targets: Indices
    placement: Placement | None
    axes: str | None

    def start(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The reference point's coordinates and the unknowns, from those of the targets."""
        positions = self._positions(coordinates)[self.targets]
        middle = positions.mean(axis=0)
        horizon = self._horizon(middle)
        centre, values = self.mechanism.start((positions - middle) @ horizon.T)
        found = self._coordinates((middle + centre @ horizon)[None], np.array([self.centre]))
        return found[0], values

    def target_coordinates(self, coordinates: Floats, values: Floats) -> Floats:
        """``(k, 3)``: where the mechanism puts its targets."""
        centre = self._positions(coordinates)[self.centre]
        offsets = self.mechanism.offsets(values)[0] @ self._horizon(centre)
        return self._coordinates(centre + offsets, self.targets)

    def derivatives(self, coordinates: Floats, values: Floats) -> Floats:
        """``(k, 3, p)``: the targets' coordinates by the mechanism's unknowns."""
        centre = self._positions(coordinates)[self.centre]
        turn = self._horizon(centre).T
        if self.placement is not None:
            turn = np.linalg.solve(self.placement.jacobians(centre[None])[0], turn)
        return np.asarray(turn @ self.mechanism.offsets(values)[1])

    def _positions(self, coordinates: Floats) -> Floats:
        return coordinates if self.placement is None else self.placement.geocentric(coordinates)

    def _coordinates(self, positions: Floats, points: Indices) -> Floats:
        return (
            positions if self.placement is None else self.placement.coordinates(positions, points)
        )

    def _horizon(self, position: Floats) -> Floats:
        if self.placement is None:
            return axes_matrix(self.axes, 3)
        earth = Earth(position[None], self.placement.system.ellipsoid)
        return np.asarray(earth.normal_horizons[0])


class PropagatedInverse:
    """The cofactors of all the unknowns, followed by those of the functions ``G x`` of them."""

    def __init__(self, inverse: NormalInverse, functions: Sparse) -> None:
        self._inverse, self._functions = inverse, functions
        self.size = inverse.size + functions.shape[0]
        spread = inverse.solve(functions.T.toarray())
        self._last_columns = np.vstack([spread, functions @ spread])

    def solve(self, right: ArrayLike) -> Floats:
        own, derived = np.split(np.asarray(right), [self._inverse.size])
        solved = self._inverse.solve(own + self._functions.T @ derived)
        return np.concatenate([solved, self._functions @ solved])

    def entries(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        own = high < self._inverse.size
        values = np.empty(low.shape)
        values[own] = self._inverse.entries(low[own], high[own])
        values[~own] = self._last_columns[low[~own], high[~own] - self._inverse.size]
        return values
