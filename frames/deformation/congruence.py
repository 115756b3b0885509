"""Whether a group of points has kept its shape: the quadratic form of their differences.

The differences ``d`` between two epochs have the covariance C and an arbitrary datum, whose
motions are the columns of ``basis``. Nothing here depends on that datum.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from frames.core.covariance import Covariance
from frames.datum.freedom import null_combinations
from frames.leastsquares.factors import project_off_symmetric
from frames.leastsquares.statistics import quadratic_forms
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError
from frames.support.limits import require_matrix
from frames.support.options import option

# Every variance gets this share of the typical one, so that held coordinates can be weighed.
_FLOOR = 1e-8
# Points that resist a motion less than this, in metres a metre, do not fix the datum.
_ADMISSIBLE = 1e-6


@dataclass(frozen=True)
class QuadraticForm:
    """``d' C+ d`` of a group and its rank, with what each point has to do with it.

    ``changes`` is by how much the form falls if a member leaves, or rises if another point joins.
    """

    members: Mask
    square: float
    rank: int
    changes: Floats


class Congruence(ABC):
    """The differences of ``n`` common points, ready to be tested in any group."""

    # (n, d), and E transposed as (n, d, defect). Like C, they are zero where not `tested`.
    differences: Floats
    basis: Floats
    tested: Mask
    # (n, d) redundancy numbers when all points are taken for stable.
    redundancy: Floats
    # The variance that stands in for zero, and each point's own total variance, in m².
    floor: float
    variances: Floats

    @staticmethod
    def of(differences: Floats, covariance: Covariance, basis: Floats, tested: Mask) -> Congruence:
        """In full for correlated points, and in linear time and memory for independent ones."""
        if covariance.independent:
            blocks = covariance.blocks()
            least = np.linalg.eigvalsh(_padded(blocks, tested)).min()
            if least > 100 * _floor(covariance.variances()):
                return _Independent(differences, blocks, basis, tested)
        size = differences.size
        require_matrix(size, size, "the comparison", "compare fewer points", copies=6)
        return _Correlated(differences, covariance.dense(), basis, tested)

    def testable(self, members: Mask) -> bool:
        """Whether these points fix the datum with something to spare."""
        rows = self.basis[members][self.tested[members]]
        return len(rows) > rows.shape[1] and not null_combinations(rows, _ADMISSIBLE).size

    def motion(self, members: Mask) -> Floats:
        """How much of each motion of ``basis`` the members' differences show, unweighted."""
        right = self.differences[members].ravel()
        design = self.basis[members].reshape(len(right), -1)
        return np.linalg.lstsq(design, right)[0].astype(float)

    @abstractmethod
    def form(self, members: Mask) -> QuadraticForm:
        """The form of a `testable` group."""


def _floor(variances: Floats) -> float:
    # Rounding leaves held coordinates a variance of its own, which must not count as typical.
    real = variances[variances > max(1e-12 * variances.max(), 1e-24)]
    if not len(real):
        raise InputError(
            "both epochs have sigmas of zero; state them, "
            f"or adjust with {option('sigma', 'apriori')}"
        )
    return _FLOOR * float(np.median(real))


def _padded(blocks: Floats, tested: Mask) -> Floats:
    """With a variance in the place of each untested coordinate, so that they can be inverted."""
    return blocks + blocks.max() * np.eye(tested.shape[1]) * ~tested[:, :, None]


class _Independent(Congruence):
    def __init__(self, differences: Floats, blocks: Floats, basis: Floats, tested: Mask) -> None:
        self.differences, self.basis, self.tested = differences, basis, tested
        self._blocks = blocks
        self.floor = _floor(np.einsum("nii->ni", blocks))
        self.variances = np.einsum("nii->n", blocks)
        self._weights = np.linalg.inv(_padded(blocks, tested)) * tested[:, :, None]
        _, fitted = self._fit(np.ones(len(basis), dtype=bool))
        self.redundancy = tested - np.einsum("nij,nji->ni", fitted, self._weights)

    def _fit(self, members: Mask) -> tuple[Floats, Floats]:
        """All points' residuals from the members' best motion, and that motion's covariance."""
        weighted = self._weights[members] @ self.basis[members]
        inverse = np.linalg.inv(np.tensordot(weighted, self.basis[members], ((0, 1), (0, 1))))
        parameters = inverse @ np.tensordot(self.differences[members], weighted, 2)
        fitted = self.basis @ inverse @ np.swapaxes(self.basis, 1, 2)
        return self.differences - self.basis @ parameters, fitted

    def form(self, members: Mask) -> QuadraticForm:
        residuals, fitted = self._fit(members)
        squares = np.einsum("ni,nij,nj->n", residuals, self._weights, residuals)
        signs = np.where(members, -1.0, 1.0)[:, None, None]
        changes = quadratic_forms(residuals, self._blocks + signs * fitted)[0]
        rank = int(self.tested[members].sum()) - self.basis.shape[2]
        return QuadraticForm(members, float(squares[members].sum()), rank, changes)


class _Correlated(Congruence):
    """Each point outside the group gets a displacement of its own as a further unknown."""

    def __init__(self, differences: Floats, matrix: Floats, basis: Floats, tested: Mask) -> None:
        self.differences, self.basis, self.tested = differences, basis, tested
        defect, kept = basis.shape[2], tested.ravel()
        motions = np.linalg.qr(basis[tested])[0]
        matrix = project_off_symmetric(matrix if kept.all() else matrix[kept][:, kept], motions)
        variances = np.zeros(tested.shape)
        variances[tested] = matrix.diagonal()
        self.floor, self.variances = _floor(variances), variances.sum(axis=1)
        # The motions get the lowest eigenvalues, and are cut off below.
        matrix -= variances.max() * motions @ motions.T
        values, found = linalg.eigh(matrix, overwrite_a=True, check_finite=False)
        values, vectors = values[defect:], np.zeros((len(kept), len(values) - defect))
        vectors[kept] = found[:, defect:]
        # Parts of the shape that both epochs hold fixed add no degree of freedom. Unlike the null
        # space of a pseudoinverse they keep a weight, so that a held point that differs is found.
        held = values < 100 * self.floor
        self._held = vectors[:, held]
        self._rank = int(np.count_nonzero(~held))
        self.redundancy = (vectors**2 @ ~held).reshape(differences.shape)
        self._root = vectors / np.sqrt(np.where(held, 100 * self.floor, values))
        self._weights = self._root @ self._root.T

    def form(self, members: Mask) -> QuadraticForm:
        count, dimension = self.differences.shape
        outside = np.repeat(~members, dimension)
        free = outside & self.tested.ravel()
        coupling = self._weights[:, free]
        cofactors = np.linalg.inv(coupling[free])
        residuals = self.differences.ravel().copy()
        displacements = cofactors @ (coupling.T @ residuals)
        residuals[free] -= displacements
        whitened = residuals @ self._root

        # A member is tested by its weighted residual, and any other point by its displacement.
        vectors = self._root @ whitened
        vectors[free] = displacements
        by_point = (count, dimension, len(cofactors))
        blocks = _diagonal_blocks(self._weights, dimension) - np.einsum(
            "nir,njr->nij", (coupling @ cofactors).reshape(by_point), coupling.reshape(by_point)
        )
        spread = np.zeros((np.count_nonzero(outside),) * 2)
        spread[np.ix_(free[outside], free[outside])] = cofactors
        blocks[~members] = _diagonal_blocks(spread, dimension)
        changes, _ = quadratic_forms(vectors.reshape(count, dimension), blocks)

        released = self._held.shape[1] - null_combinations(self._held[free], 1e-3).shape[1]
        rank = self._rank - len(cofactors) + released
        return QuadraticForm(members, float(whitened @ whitened), rank, changes)


def _diagonal_blocks(matrix: Floats, dimension: int) -> Floats:
    count = len(matrix) // dimension
    return np.einsum("ninj->nij", matrix.reshape(count, dimension, count, dimension))
