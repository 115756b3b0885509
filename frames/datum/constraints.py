"""From a stated datum to its minimum constraints ``K xi = K E' PT*``, with ``K = E S P0 S``.

[1] J. L. Vacaflor, *Marcos de referencia y parámetros de transformación en soluciones óptimas de la
compensación de una red geodésica libre*, Mecánica Computacional XXVII (2008), 2861-2873.
[2] J. L. Vacaflor, *Weights and transformation parameters in the datum definition of a geodetic
network*.

======= ======== ================================================= =========================
Symbol  Equation Is                                                Here
======= ======== ================================================= =========================
xi      [1] 21   the corrections ``X - X0``                        ``corrections``
X0      [1] 21   the a priori coordinates                          ``apriori.coordinates``
E'      [1] 29   the free motions, with ``A E' = 0``               ``freedom.basis(X0)``
PT*     [1] 26   the adopted Helmert parameters                    ``datum.offset``
E' PT*  [1] 28   the corrections that those parameters alone give  ``adopted``
S       [2] 7    1 for each selected coordinate                    ``selection``
P0      [2] 10   the weights of the a priori coordinates           ``datum.weights``
K       [2] 11   ``E S P0 S``; ``K = E`` ([1] 33) is optimal       ``Constraints.matrix``
x0      [1] 31   ``K E' PT*``                                      ``Constraints.values``
======= ======== ================================================= =========================

`plain_constraints` is the papers' form. `resolve` gives equivalent equations for a network of any
size and place: it forms neither S nor P0, and replaces K by orthonormal rows of the same span,
because with grid coordinates the rows of E are nearly parallel. A vector of ``m`` coordinates is
kept as ``(n, width)``, so ``np.tensordot(K, xi, 2)`` is the product ``K xi``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.core.points import Points
from frames.datum.definition import Datum, select_coordinates
from frames.datum.freedom import Freedom, null_combinations
from frames.datum.weights import weigh
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, UndeterminedError

# A motion that the constraints resist less than this, relative to the best, is left free.
_ADMISSIBLE = 1e-9


@dataclass(frozen=True)
class Constraints:
    """``K xi = x0``: ``values`` is x0, and ``matrix`` is K, shaped ``(constraints, n, width)``."""

    matrix: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.values)

    @property
    def selection(self) -> Mask:
        """``(n, width)``: the coordinates that take part."""
        return np.asarray((self.matrix != 0).any(axis=0))

    def misclosure(self, corrections: Floats) -> Floats:
        """``x0 - K xi``. A coordinate that is NaN takes no part."""
        return self.values - np.tensordot(self.matrix, np.nan_to_num(corrections), 2)

    def split(self, basis: Floats) -> tuple[Constraints, Constraints]:
        """An equivalent pair: minimum constraints, and the rest, which bear on the shape alone."""
        defect = basis.shape[2]
        mixture = np.linalg.svd(np.tensordot(self.matrix, basis, 2))[0].T
        matrix, values = np.tensordot(mixture, self.matrix, 1), mixture @ self.values
        return (
            Constraints(matrix[:defect], values[:defect]),
            Constraints(matrix[defect:], values[defect:]),
        )


def plain_constraints(E: Floats, S: Floats, P0: Floats, PT: Floats) -> tuple[Floats, Floats]:
    """K and x0 as the papers write them, from full matrices. The tests hold `resolve` to this."""
    K = E @ S @ P0 @ S  # [2], equation 11
    x0 = K @ E.T @ PT  # [1], equation 31
    return K, x0


def resolve(
    datum: Datum, apriori: Points, freedom: Freedom, *, selection: Mask | None = None
) -> Constraints:
    """The equations of ``datum``, with E taken at the a priori coordinates.

    ``selection`` is used if the datum names no points. Constraints that leave a motion free are
    refused. Only a user's own K can have more rows than the defect.
    """
    X0 = apriori.coordinates
    if datum.pivot is not None and datum.pivot.shape != (apriori.dimension,):
        raise InputError(f"the datum's pivot needs {apriori.dimension} coordinates")
    basis = freedom.basis(X0)  # E'
    if datum.matrix is None:
        if selection is None or datum.points is not None:
            selection = select_coordinates(datum.points, apriori)
        if freedom.active is not None:
            selection = selection & freedom.active
        weighted = weigh(basis, selection, datum.weights, apriori)  # S P0 S E'
        refuse_inadmissible(basis[(weighted != 0).any(axis=2)], freedom, f"the datum ({datum})")
        K = _orthonormal_rows(weighted)  # [2], equation 11
    else:
        K, norms = _own_matrix(datum.matrix, X0.shape)
        refuse_inadmissible(np.tensordot(K, basis / np.sqrt(len(basis)), 2), freedom, "K")
        if datum.values is not None:
            if datum.values.size != len(K):
                raise InputError(f"x0 needs {len(K)} values; got {datum.values.size}")
            return Constraints(K, datum.values.ravel() / norms)  # [1], equation 4
    adopted = freedom.offset(X0, datum.offset, datum.pivot)  # E' PT*: [1], equation 28
    x0 = np.tensordot(K, adopted, 2)  # K E' PT*: [1], equation 31
    return Constraints(K, x0)


def refuse_inadmissible(resistance: Floats, freedom: Freedom, what: str) -> None:
    """Raise, naming what stays free, unless the columns of ``resistance`` are independent."""
    left = null_combinations(resistance, _ADMISSIBLE)
    if left.size:
        raise UndeterminedError(
            f"{what} is not admissible: {freedom.restricted(left).describe()}; "
            "constrain more coordinates, of points that are well spread"
        )


def _orthonormal_rows(weighted: Floats) -> Floats:
    """Rows that say the same as ``E S P0 S`` and are well conditioned; zeros stay exact."""
    used = (weighted != 0).any(axis=2)
    matrix = np.zeros((weighted.shape[2], *used.shape))
    if matrix.size:
        matrix[:, used] = np.linalg.qr(weighted[used])[0].T
    return matrix


def _own_matrix(matrix: Floats, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """A user's K with rows of unit length, and the lengths that they had."""
    rows = np.atleast_2d(matrix)
    if rows.shape[1:] not in (shape, (shape[0] * shape[1],)):
        raise InputError(
            f"K needs {shape[0] * shape[1]} columns, {shape[1]} for each of {shape[0]} points; "
            f"got shape {matrix.shape}"
        )
    norms = np.linalg.norm(rows.reshape(len(rows), -1), axis=1)
    norms[norms == 0] = 1.0
    return rows.reshape(-1, *shape) / norms[:, None, None], norms
