"""The S-transformation: from a solution in any datum to the solution in a chosen one.

Two solutions of one free network differ by a motion ``E' p``. The parameters p that make the new
one meet ``K xi = x0`` are ``p = (K E')^-1 (x0 - K xi)``, so::

    xi_new = S xi + E' (K E')^-1 x0        Q_new = S Q S'        S = I - E' (K E')^-1 K

This S is the matrix of the transformation, and not the selection of `frames.datum.constraints`,
where the other symbols are set out. With ``K = E`` it gives ``xi = N+ c + E' PT*`` and ``Q = N+``:
equations 36 and 18 of Vacaflor (2008). `plain_s_matrix` forms S, and `STransformation` applies it
to a network of any size.
"""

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


def plain_s_matrix(E: Floats, K: Floats) -> Floats:
    """S in full. The tests hold `STransformation` to this."""
    return np.eye(E.shape[1]) - E.T @ np.linalg.inv(K @ E.T) @ K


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

    def parameters(self, corrections: Floats) -> Floats:
        """``p = (K E')^-1 (x0 - K xi)``: the motion that takes corrections into the datum."""
        return self._inverse @ self.constraints.misclosure(corrections)

    def apply(self, corrections: Floats) -> Floats:
        """Corrections ``X - X0`` in the new datum, to first order."""
        return corrections + self.basis @ self.parameters(corrections)

    def project(self, errors: Floats) -> Floats:
        """``S @ errors`` for ``(n, width, ...)`` errors, which the offset does not touch."""
        return errors - np.tensordot(self.basis, np.tensordot(self.gain, errors, 2), 1)

    def covariance(self, covariance: Covariance) -> Covariance:
        """``S Q S'``, as Q plus a term of twice the defect's rank.

        With the `gain` H, ``S Q S' = Q + E' (H Q H') E - E' (H Q) - (Q H') E``.
        """
        count, width, defect = self.basis.shape
        if defect == 0:
            return covariance
        gain = self.gain.reshape(defect, count * width)
        spread = covariance @ gain.T  # Q H'
        inner = gain @ spread  # H Q H'
        identity = np.eye(defect)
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
        transformation = STransformation(freedom.basis(coordinates), constraints)
        parameters = transformation.parameters(coordinates - apriori)
        size = float(np.abs(parameters).max(initial=0.0))
        coordinates, turn = freedom.move(coordinates, parameters)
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
