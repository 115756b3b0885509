"""The S-transformation: from a solution in any datum to the solution in a chosen one."""

from __future__ import annotations

import numpy as np

from frames.core.covariance import Covariance, LowRankCovariance
from frames.core.points import Points, evolve
from frames.datum.constraints import Constraints
from frames.datum.freedom import Freedom
from frames.support.arrays import Floats
from frames.support.errors import ConvergenceError

_ROUNDS = 50
_SETTLED = 1e-10  # Metres, or the rounding of the coordinates where that is more.


class STransformation:
    """``S = I - E' (K E')^-1 K``, never formed.

    ``basis`` is E transposed, ``(n, width, defect)``, and ``constraints`` has ``defect`` rows.
    """

    def __init__(self, basis: Floats, constraints: Constraints) -> None:
        self.basis, self.constraints = basis, constraints
        self._inverse = np.linalg.inv(np.tensordot(constraints.matrix, basis, 2))

    @property
    def gain(self) -> Floats:
        """``(K E')^-1 K``, ``(defect, n, width)``: the motion that each coordinate stands for."""
        return np.tensordot(self._inverse, self.constraints.matrix, 1)

    def amounts(self, corrections: Floats) -> Floats:
        """How much of each motion takes ``(n, width)`` corrections into the datum."""
        return self._inverse @ self.constraints.misclosure(corrections)

    def apply(self, corrections: Floats) -> Floats:
        """Corrections ``X - X0`` in the new datum, to first order."""
        return corrections + self.basis @ self.amounts(corrections)

    def project(self, errors: Floats) -> Floats:
        """``S @ errors`` for ``(n, width, ...)`` errors, which the offset does not touch."""
        return errors - np.tensordot(self.basis, np.tensordot(self.gain, errors, 2), 1)

    def covariance(self, covariance: Covariance) -> Covariance:
        """``S Q S'``, as Q plus a term of twice the defect's rank."""
        count, width, defect = self.basis.shape
        if defect == 0:
            return covariance
        gain = self.gain.reshape(defect, count * width)
        spread = covariance @ gain.T
        inner, identity = gain @ spread, np.eye(defect)
        core = np.block([[(inner + inner.T) / 2, -identity], [-identity, 0 * identity]])
        basis = np.concatenate([self.basis, spread.reshape(self.basis.shape)], axis=2)
        return covariance + LowRankCovariance(basis, core)


def settle(
    coordinates: Floats, apriori: Floats, freedom: Freedom, constraints: Constraints
) -> tuple[Floats, Floats]:
    """Move coordinates, shape intact, until their total ``X - X0`` meets minimum constraints.

    Returns them with the linear part of the motion.
    """
    linear = np.eye(coordinates.shape[1])
    rounding = max(_SETTLED, 8 * float(np.spacing(np.nanmax(np.abs(coordinates)))))
    previous = np.inf
    for _ in range(_ROUNDS):
        amounts = STransformation(freedom.basis(coordinates), constraints).amounts(
            coordinates - apriori
        )
        size = float(np.abs(amounts).max(initial=0.0))
        coordinates, turn = freedom.move(coordinates, amounts)
        linear = turn @ linear
        # Datum points that lie close together magnify rounding, which no round removes.
        if size <= rounding or previous / 2 <= size < 1e4 * rounding:
            return coordinates, linear
        previous = size
    raise ConvergenceError(
        "the change of datum does not settle; the a priori coordinates or the offset "
        "are too far from the network"
    )


def change_datum(
    points: Points, apriori: Points, freedom: Freedom, constraints: Constraints
) -> Points:
    """The points and their covariance under other minimum constraints. Velocities are dropped."""
    coordinates, linear = settle(points.coordinates, apriori.coordinates, freedom, constraints)
    covariance = points.position_covariance
    if covariance is not None:
        transformation = STransformation(freedom.basis(coordinates), constraints)
        covariance = transformation.covariance(covariance.mapped(linear))
    return evolve(points, coordinates=coordinates, covariance=covariance, velocities=None)
