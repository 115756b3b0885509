"""One step of the mixed (Gauss-Helmert) adjustment, in which all coordinates are observations.

B. Córdoba Hita and J. López Ramasco, *Desarrollo matemático para la realización de la
transformación Helmert 3D*, Informe técnico IT-CDT 2017-5. Its equations have no numbers; these are
from section 2.3, and the model ``A x + B v = t`` from section 2:

    M = B P⁻¹ B'        N = A' M⁻¹ A        x = N⁻¹ A' M⁻¹ t
    v = P⁻¹ B' M⁻¹ (t - A x)                Qxx = N⁻¹        σ0² = v'Pv / (c - n)

================ =========================== =====================================================
Paper            Here                        Is
================ =========================== =====================================================
A                ``design``                  The conditions' derivatives by the parameters
B                the caller's                Their derivatives by the observations
-t               ``misclosure`` (w)          The conditions at the observed values
M, M⁻¹           ``weights.covariance``,     The misclosures' covariance, and its inverse W
                 ``weights.matrix``
N, Qxx           ``normal``, ``cofactor``
x                ``update``
A x - t          ``misfit``
-M⁻¹ (t - A x)   ``correlates`` (k)          From which the caller gets ``v = -P⁻¹ B' k``
c, n             ``conditions``,             The numbers of conditions and of parameters
                 ``len(update)``
================ =========================== =====================================================

`plain_step` is those equations as they stand. `solve_step` gives the same for conditions that come
in equal groups, in time and memory that grow as their number, and also where M is singular.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from frames.core.covariance import terms
from frames.leastsquares.condition_weights import ConditionWeights
from frames.leastsquares.factors import IndefiniteError, inverse_factor
from frames.leastsquares.normal import RANK_TOLERANCE
from frames.leastsquares.statistics import quadratic_forms
from frames.support.arrays import Floats, Indices, map_chunks
from frames.support.errors import UndeterminedError


class PlainSolution(NamedTuple):
    """x, v, Qxx and v'Pv."""

    update: Floats
    residuals: Floats
    cofactor: Floats
    vtpv: float


def plain_step(A: Floats, B: Floats, t: Floats, P: Floats) -> PlainSolution:
    """Solve ``A x + B v = t`` with full matrices, as the paper writes it."""
    inv = np.linalg.inv
    M = B @ inv(P) @ B.T
    N = A.T @ inv(M) @ A
    x = inv(N) @ A.T @ inv(M) @ t
    v = inv(P) @ B.T @ inv(M) @ (t - A @ x)
    return PlainSolution(x, v, np.asarray(inv(N), dtype=float), float(v @ P @ v))


@dataclass(frozen=True)
class DenseDesign:
    """A as it is: ``matrix`` is ``(n, k, parameters)``, for n groups of k conditions."""

    matrix: Floats

    def rows(self) -> Floats:
        """A, by group."""
        return self.matrix

    def times(self, right: Floats) -> Floats:
        """``A @ right``, by group."""
        return self.matrix @ right

    def normal_equations(
        self, weights: ConditionWeights, misclosure: Floats
    ) -> tuple[Floats, Floats]:
        """``A' W A`` and ``A' W w``."""
        flat = self.matrix.reshape(misclosure.size, -1)
        weighted = weights.times(self.matrix).reshape(flat.shape)
        return flat.T @ weighted, misclosure.ravel() @ weighted


@dataclass(frozen=True)
class FactoredDesign:
    """An A whose group ``i`` is ``features[i] @ coefficients``, so that it need not be formed.

    ``features`` is ``(n, f)`` and ``coefficients`` is ``(f, k, parameters)``. For a Helmert
    transformation the features of a point are ``[x, y, z, 1]``.
    """

    features: Floats
    coefficients: Floats

    def rows(self) -> Floats:
        """A itself, ``(n, k, parameters)``."""
        return self._combined(self.coefficients)

    def times(self, right: Floats) -> Floats:
        """``A @ right``, by group."""
        return self._combined(self.coefficients @ right)

    def normal_equations(
        self, weights: ConditionWeights, misclosure: Floats
    ) -> tuple[Floats, Floats]:
        """``A' W A`` and ``A' W w``."""
        size = self.coefficients.shape[2]
        normal = np.zeros((size, size))
        for part in terms(weights.matrix):
            if part.independent:
                normal += self._block_normal(part.blocks())
            else:
                rows = self.rows().reshape(-1, size)
                normal += rows.T @ (part @ rows)
        by_feature = self.features.T @ weights.times(misclosure)
        return normal, np.tensordot(by_feature, self.coefficients, 2)

    def _combined(self, by_feature: Floats) -> Floats:
        product = self.features @ by_feature.reshape(len(by_feature), -1)
        return product.reshape(len(product), *by_feature.shape[1:])

    def _block_normal(self, blocks: Floats) -> Floats:
        """``sum(f_a f_b W)`` over the groups is one product, and N follows from those moments."""
        features, width, _ = self.coefficients.shape

        def moments(part: slice) -> Floats:
            own = self.features[part].T.copy()
            products = (own[:, None] * own).reshape(features**2, -1)
            return products @ blocks[part].reshape(-1, width**2)

        total = np.sum(map_chunks(moments, len(blocks)), axis=0)
        shaped = total.reshape(features, features, width, width)
        half = np.einsum("abij,bjq->aiq", shaped, self.coefficients)
        return np.einsum("aip,aiq->pq", self.coefficients, half)


DesignMatrix = DenseDesign | FactoredDesign


@dataclass(frozen=True)
class GroupTests:
    """For each group: the quadratic form of its test and that form's rank, and the ``(n, k, k)``
    cofactor of its correlates, whose diagonal gives the minimal detectable errors."""

    squares: Floats
    ranks: Indices
    cofactors: Floats


@dataclass(frozen=True)
class MixedSolution:
    """A solved step, in the terms of the table above. ``inverse`` is that of ``normal``."""

    design: DesignMatrix
    weights: ConditionWeights
    normal: Floats
    inverse: Floats
    update: Floats
    misfit: Floats
    correlates: Floats
    vtpv: float

    @property
    def conditions(self) -> int:
        """The number of independent conditions."""
        return self.weights.rank

    @property
    def contradicts(self) -> bool:
        """Whether conditions that have no error at all are left unmet."""
        errorless = self.weights.errorless
        if errorless is None:
            return False
        return bool((np.abs(self.misfit.ravel() @ errorless) > 1e-3).any())

    def gain(self) -> Floats:
        """``W A N⁻¹``, ``(n, k, parameters)``; the update is ``-gain' w``."""
        return self.weights.times(self.design.times(self.inverse))

    @cached_property
    def cofactor(self) -> Floats:
        """Qxx: the covariance of the parameters under the stated covariance."""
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
        """The test of an error in each group, whatever its direction.

        The correlates have the cofactor ``W - W A N⁻¹ A' W``.
        """
        blocks, gain = self.weights.matrix.blocks(), self.gain()
        weighted = np.tensordot(gain, self.normal, 1)
        cofactors = blocks - weighted @ np.swapaxes(gain, 1, 2)
        squares, ranks = quadratic_forms(self.correlates, cofactors, blocks)
        return GroupTests(squares, ranks, cofactors)


def solve_step(
    design: DesignMatrix, misclosure: Floats, weights: ConditionWeights
) -> MixedSolution:
    """Solve ``A x + B v + w = 0`` for ``(n, k)`` misclosures w."""
    normal, right = design.normal_equations(weights, misclosure)
    normal = (normal + normal.T) / 2
    inverse = _inverted(normal)
    update = -(inverse @ right)
    misfit = design.times(update)
    misfit += misclosure
    correlates = weights.times(misfit)
    vtpv = max(float(np.vdot(misfit, correlates)), 0.0)
    return MixedSolution(design, weights, normal, inverse, update, misfit, correlates, vtpv)


def _inverted(normal: Floats) -> Floats:
    try:
        factor, null = inverse_factor(normal, tolerance=RANK_TOLERANCE)
        if not null.size:
            return factor @ factor.T
    except IndefiniteError:
        pass
    raise UndeterminedError(
        "the known coordinates and their weights leave a parameter undetermined; "
        "add a common point elsewhere, or check the sigmas"
    )
