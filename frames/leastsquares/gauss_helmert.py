"""One step of the mixed (Gauss-Helmert) adjustment ``A x + B v + w = 0``.

The conditions come in n groups of k. The caller gives the weights of ``M = B Q B'``, which may be
singular, and gets the correlates ``k``, from which ``v = -Q B' k``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.core.covariance import Covariance, terms
from frames.leastsquares.condition_weights import ConditionWeights
from frames.support.arrays import Floats, Indices, map_chunks
from frames.support.errors import UndeterminedError

# A direction of a group with less redundancy than this is checked by nothing.
_UNCHECKED = 1e-8


@dataclass(frozen=True)
class FactoredDesign:
    """A design matrix whose group ``i`` is ``features[i] @ coefficients``, never formed whole.

    ``features`` is ``(n, f)`` and ``coefficients`` is ``(f, k, parameters)``.
    """

    features: Floats
    coefficients: Floats

    def rows(self) -> Floats:
        """A itself, ``(n, k, parameters)``."""
        return np.tensordot(self.features, self.coefficients, 1)

    def times(self, right: Floats) -> Floats:
        """``A @ right``, by group."""
        return np.tensordot(self.features, self.coefficients @ right, 1)

    def transposed_times(self, right: Floats) -> Floats:
        """``A' @ right`` for ``(n, k)`` values."""
        return np.tensordot(self.features.T @ right, self.coefficients, 2)

    def normal(self, weights: Covariance) -> Floats:
        """``A' W A``."""
        size = self.coefficients.shape[2]
        total = np.zeros((size, size))
        for part in terms(weights):
            if part.independent:
                total += self._block_normal(part.blocks())
            else:
                rows = self.rows().reshape(-1, size)
                total += rows.T @ (part @ rows)
        return (total + total.T) / 2

    def _block_normal(self, blocks: Floats) -> Floats:
        """Through the moments of the features, which takes one product for all the groups."""
        features, width, _ = self.coefficients.shape

        def moments(part: slice) -> Floats:
            own = self.features[part].T.copy()
            return (own[:, None] * own).reshape(features**2, -1) @ blocks[part].reshape(
                -1, width**2
            )

        total = np.sum(map_chunks(moments, len(blocks)), axis=0)
        shaped = total.reshape(features, features, width, width)
        half = np.einsum("abij,bjq->aiq", shaped, self.coefficients)
        return np.einsum("aip,aiq->pq", self.coefficients, half)


@dataclass(frozen=True)
class GroupTests:
    """For each group: the quadratic form of its test and that form's rank, and the ``(n, k, k)``
    cofactor of its correlates, whose diagonal gives the minimal detectable errors."""

    squares: Floats
    ranks: Indices
    cofactors: Floats


@dataclass(frozen=True)
class MixedSolution:
    """A solved step. ``misfit`` is ``A x + w``, and ``inverse`` is that of ``A' W A``."""

    design: FactoredDesign
    weights: ConditionWeights
    normal: Floats
    inverse: Floats
    update: Floats
    misfit: Floats
    correlates: Floats

    @cached_property
    def conditions(self) -> int:
        """The number of independent conditions."""
        return round(float(self.weights.share.sum()))

    @cached_property
    def vtpv(self) -> float:
        return max(float(np.vdot(self.misfit, self.correlates)), 0.0)

    @property
    def contradicts(self) -> bool:
        """Whether conditions that have no error at all are left unmet."""
        errorless = self.weights.errorless
        return errorless is not None and bool(
            (np.abs(self.misfit.ravel() @ errorless) > 1e-3).any()
        )

    def gain(self) -> Floats:
        """``W A (A' W A)^-1``, ``(n, k, parameters)``; the update is ``-gain' w``."""
        spread = self.design.times(self.inverse)
        return (self.weights.matrix @ spread.reshape(-1, len(self.update))).reshape(spread.shape)

    @cached_property
    def cofactor(self) -> Floats:
        """The covariance of the parameters under the stated covariance."""
        if not self.weights.augmented:
            return self.inverse
        gain = self.gain().reshape(-1, len(self.update))
        product = gain.T @ (self.weights.covariance @ gain)
        # A singular M can leave a parameter errorless, which rounding must not make negative.
        scale = np.sqrt(np.diagonal(self.inverse))
        values, vectors = np.linalg.eigh((product + product.T) / 2 / scale / scale[:, None])
        root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
        return root @ root.T

    def redundancy(self) -> Floats:
        """``(n, k)`` redundancy numbers of the conditions; they sum to the degrees of freedom."""
        return self.weights.share - np.einsum("nkp,nkp->nk", self.design.rows(), self.gain())

    @cached_property
    def tests(self) -> GroupTests:
        """The test of an error in each group, whatever its direction."""
        blocks, gain = self.weights.matrix.blocks(), self.gain()
        weighted = np.tensordot(gain, self.normal, 1)
        cofactors = blocks - weighted @ np.swapaxes(gain, 1, 2)
        squares, ranks = quadratic_forms(self.correlates, cofactors, blocks)
        return GroupTests(squares, ranks, cofactors)


def quadratic_forms(vectors: Floats, blocks: Floats, reference: Floats) -> tuple[Floats, Indices]:
    """``v' C+ v`` and the rank of C for each block, with zeros judged against ``reference``."""
    diagonal = np.diagonal(reference, axis1=1, axis2=2)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    values, directions = np.linalg.eigh(blocks * scale[:, :, None] * scale[:, None, :])
    along = np.einsum("nij,ni->nj", directions, vectors * scale)
    checked = values > _UNCHECKED
    return (along**2 / np.where(checked, values, np.inf)).sum(axis=1), checked.sum(axis=1)


def solve_step(
    design: FactoredDesign, misclosure: Floats, weights: ConditionWeights
) -> MixedSolution:
    """Solve for ``(n, k)`` misclosures."""
    normal = design.normal(weights.matrix)
    inverse = _inverted(normal)
    update = -inverse @ design.transposed_times(weights.times(misclosure))
    misfit = design.times(update)
    misfit += misclosure
    return MixedSolution(design, weights, normal, inverse, update, misfit, weights.times(misfit))


def _inverted(normal: Floats) -> Floats:
    scale = np.sqrt(np.maximum(np.diagonal(normal), 1e-300))
    values, vectors = np.linalg.eigh(normal / scale / scale[:, None])
    if not values[0] > 1e-15:
        raise UndeterminedError("the weights leave a parameter undetermined; check the sigmas")
    root = vectors / np.sqrt(values) / scale[:, None]
    return root @ root.T
