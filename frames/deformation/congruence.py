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
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError
from frames.support.limits import require_matrix

# Every variance gets this share of the typical one, so that held coordinates can be weighed.
_FLOOR = 1e-8
# Points that resist a motion less than this, in metres a metre, do not fix the datum.
_ADMISSIBLE = 1e-6


@dataclass(frozen=True)
class Form:
    """``d' C+ d`` of a group and its rank, with what each point has to do with it.

    ``changes`` is by how much the form falls if a member leaves, or rises if another point joins.
    """

    members: Mask
    square: float
    rank: int
    changes: Floats


class Congruence(ABC):
    """The differences of ``n`` common points, ready to be tested in any group."""

    # (n, d), and E transposed as (n, d, defect).
    differences: Floats
    basis: Floats
    # (n, d) redundancy numbers when all points are taken for stable.
    redundancy: Floats
    # The variance that stands in for zero, and each point's own total variance, in m².
    floor: float
    variances: Floats

    @staticmethod
    def of(differences: Floats, covariance: Covariance, basis: Floats) -> Congruence:
        """In full for correlated points, and in linear time and memory for independent ones."""
        if covariance.independent:
            blocks = covariance.blocks()
            if np.linalg.eigvalsh(blocks).min() > 100 * _floor(covariance.variances()):
                return _Independent(differences, blocks, basis)
        size = differences.size
        require_matrix(size, size, "the comparison", "compare fewer points", copies=6)
        return _Correlated(differences, covariance.dense(), basis)

    def testable(self, members: Mask) -> bool:
        """Whether these points fix the datum with something to spare."""
        _, dimension, defect = self.basis.shape
        size = int(members.sum()) * dimension
        if size <= defect:
            return False
        return not null_combinations(self.basis[members].reshape(size, defect), _ADMISSIBLE).size

    def motion(self, members: Mask) -> Floats:
        """How much of each motion of ``basis`` the members' differences show, unweighted."""
        right = self.differences[members].ravel()
        design = self.basis[members].reshape(len(right), -1)
        return np.linalg.lstsq(design, right)[0].astype(float)

    @abstractmethod
    def form(self, members: Mask) -> Form:
        """The form of a `testable` group."""


def _floor(variances: Floats) -> float:
    # Rounding leaves held coordinates a variance of its own, which must not count as typical.
    real = variances[variances > max(1e-12 * variances.max(), 1e-24)]
    if not len(real):
        raise InputError(
            "both epochs have sigmas of zero; state them, or adjust with --sigma apriori"
        )
    return _FLOOR * float(np.median(real))


def block_squares(vectors: Floats, blocks: Floats) -> Floats:
    """``v' B+ v`` for each of ``n`` vectors and its symmetric block."""
    values, axes = np.linalg.eigh(blocks)
    along = np.einsum("nij,ni->nj", axes, vectors)
    usable = values > 1e-13 * np.maximum(values[:, -1:], 0.0)
    return np.divide(along**2, values, where=usable, out=np.zeros(values.shape)).sum(axis=1)


class _Independent(Congruence):
    def __init__(self, differences: Floats, blocks: Floats, basis: Floats) -> None:
        self.differences, self.basis, self._blocks = differences, basis, blocks
        self.floor = _floor(np.einsum("nii->ni", blocks))
        self.variances = np.einsum("nii->n", blocks)
        self._weights = np.linalg.inv(blocks)
        _, fitted = self._fit(np.ones(len(basis), dtype=bool))
        self.redundancy = 1 - np.einsum("nij,nji->ni", fitted, self._weights)

    def _fit(self, members: Mask) -> tuple[Floats, Floats]:
        """All points' residuals from the members' best motion, and that motion's covariance."""
        weighted = self._weights[members] @ self.basis[members]
        inverse = np.linalg.inv(np.tensordot(weighted, self.basis[members], ((0, 1), (0, 1))))
        amounts = inverse @ np.tensordot(self.differences[members], weighted, 2)
        fitted = self.basis @ inverse @ np.swapaxes(self.basis, 1, 2)
        return self.differences - self.basis @ amounts, fitted

    def form(self, members: Mask) -> Form:
        residuals, fitted = self._fit(members)
        squares = np.einsum("ni,nij,nj->n", residuals, self._weights, residuals)
        signs = np.where(members, -1.0, 1.0)[:, None, None]
        changes = block_squares(residuals, self._blocks + signs * fitted)
        rank = residuals[members].size - self.basis.shape[2]
        return Form(members, float(squares[members].sum()), rank, changes)


class _Correlated(Congruence):
    """Each point outside the group gets a displacement of its own as a further unknown."""

    def __init__(self, differences: Floats, matrix: Floats, basis: Floats) -> None:
        self.differences, self.basis = differences, basis
        defect = basis.shape[2]
        motions = np.linalg.qr(basis.reshape(len(matrix), defect))[0]
        matrix -= motions @ (motions.T @ matrix)
        matrix -= (matrix @ motions) @ motions.T
        variances = matrix.diagonal().reshape(differences.shape)
        self.floor, self.variances = _floor(variances), variances.sum(axis=1)
        # The motions get the lowest eigenvalues, and are cut off below.
        matrix -= variances.max() * motions @ motions.T
        values, vectors = linalg.eigh(matrix, overwrite_a=True, check_finite=False)
        values, vectors = np.maximum(values[defect:], 0.0), vectors[:, defect:]
        # Parts of the shape that both epochs hold fixed. They add no degree of freedom.
        held = values < 100 * self.floor
        self._held = vectors[:, held]
        self._rank = int(np.count_nonzero(~held))
        self.redundancy = (vectors**2 @ ~held).reshape(differences.shape)
        self._root = vectors / np.sqrt(np.where(held, 100 * self.floor, values))
        self._weights = self._root @ self._root.T

    def form(self, members: Mask) -> Form:
        count, dimension = self.differences.shape
        free = np.repeat(~members, dimension)
        coupling = self._weights[:, free]
        cofactors = np.linalg.inv(coupling[free])
        residuals = self.differences.ravel().copy()
        displacements = cofactors @ (coupling.T @ residuals)
        residuals[free] -= displacements
        whitened = residuals @ self._root

        by_point = (count, dimension, len(cofactors))
        blocks = _diagonal_blocks(self._weights, dimension) - np.einsum(
            "nir,njr->nij", (coupling @ cofactors).reshape(by_point), coupling.reshape(by_point)
        )
        vectors = (self._root @ whitened).reshape(count, dimension)
        blocks[~members] = _diagonal_blocks(cofactors, dimension)
        vectors[~members] = displacements.reshape(-1, dimension)
        released = self._held.shape[1] - null_combinations(self._held[free], 1e-3).shape[1]
        rank = self._rank - len(cofactors) + released
        return Form(members, float(whitened @ whitened), rank, block_squares(vectors, blocks))


def _diagonal_blocks(matrix: Floats, dimension: int) -> Floats:
    count = len(matrix) // dimension
    return np.einsum("ninj->nij", matrix.reshape(count, dimension, count, dimension))
