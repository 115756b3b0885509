"""Second-order design: the weights that bring ``(A'PA)+`` near a criterion matrix Qx.

The normal matrix of a Khatri-Rao product ``k ⊙ k`` is the element-wise square of ``k'k``, so no
matrix here is larger than observations by observations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from frames.leastsquares.inverse import invert
from frames.support.arrays import Floats
from frames.support.errors import ConvergenceError

# The gradient and the Hessian of a convex function, at a point.
Derivatives = Callable[[Floats], tuple[Floats, Floats]]

_ROUNDS = 200
# In variables of the order of 1: where the barrier ends, and what counts as a weight of zero.
_SETTLED, _ZERO = 1e-13, 1e-5


@dataclass(frozen=True)
class WeightProblem:
    """A plan, reduced to what decides its weights.

    ``design`` is the sparse A by coordinates, with orientations eliminated. Observations that
    are measured together have one unknown between them: the weights are ``shares @ x``.
    ``null_space`` holds the free motions as orthonormal columns.
    """

    design: Any
    shares: Any
    null_space: Floats

    def normal(self, weights: Floats) -> Floats:
        """``A'PA`` in full."""
        return (self.design.T @ sparse.diags_array(weights) @ self.design).toarray()

    def cofactors(self, weights: Floats) -> Floats | None:
        """``(A'PA)+``, or None if these weights leave more free than the datum."""
        normal, null_space = self.normal(weights), self.null_space
        if weights.min() >= 0:
            inverse = invert(normal, "constraints", null_space=null_space)
            return None if inverse.defect > null_space.shape[1] else vars(inverse)["matrix"]
        # Negative weights can make the matrix indefinite, which no adjustment's solver takes.
        projector, size = null_space @ null_space.T, np.abs(normal).max()
        regular, rank = linalg.pinvh(normal + size * projector, return_rank=True)
        return None if rank < len(normal) else regular - projector / size

    def traces(self, matrix: Floats) -> Floats:
        """For each unknown, ``trace(M dN/dx)``: the sum of its observations' ``a' M a``."""
        return self.shares.T @ self.design.multiply(self.design @ matrix).sum(axis=1)

    def squares(self, matrix: Floats) -> Floats:
        """The element-wise square of ``A M A'``, summed by unknown."""
        products = self.design @ np.ascontiguousarray((self.design @ matrix).T)
        np.square(products, out=products)
        products = self.shares.T @ products
        return self.shares.T @ products.T


def direct_weights(problem: WeightProblem, criterion: Floats) -> Floats:
    """``p = (k ⊙ k)+ vec(Qx)`` with ``k = Qx A'``. Weights may be negative."""
    normal, right, scale = _khatri_rao_equations(problem, criterion)
    if (solution := _regular_solution(normal, right)) is not None:
        return problem.shares @ (scale * solution)
    values, vectors = linalg.eigh(normal, overwrite_a=True, check_finite=False)
    # Observations that say the same, such as a line from both ends, share their weight equally.
    kept = values > len(values) * np.finfo(float).eps * values[-1]
    solution = vectors @ np.divide(vectors.T @ right, values, where=kept, out=np.zeros(len(kept)))
    return problem.shares @ (scale * solution)


def nonnegative_weights(problem: WeightProblem, criterion: Floats) -> Floats:
    """The least-squares solution of the same equations among weights that are not negative."""
    normal, right, scale = _khatri_rao_equations(problem, criterion)
    solution = _regular_solution(normal, right)
    if solution is None or solution.min() < _ZERO:
        solution = _minimise(lambda x: (normal @ x - right, normal.copy()), np.ones(len(right)))
    return problem.shares @ (scale * solution)


def matched_weights(problem: WeightProblem, criterion: Floats) -> Floats:
    """The weights that minimise ``trace(Qx N) - log det N``, the Kullback-Leibler divergence.

    Each observed quantity then gets just the variance that the criterion implies for it, and
    each dropped one no more than that. The network always stays determined.
    """
    scale = 1 / problem.traces(criterion)

    def derivatives(unknowns: Floats) -> tuple[Floats, Floats]:
        cofactors = problem.cofactors(problem.shares @ (scale * unknowns))
        if cofactors is None:
            raise _unsettled()
        hessian = problem.squares(cofactors)
        hessian *= scale
        hessian *= scale[:, None]
        return 1 - scale * problem.traces(cofactors), hessian

    rank = len(criterion) - problem.null_space.shape[1]
    return problem.shares @ (scale * _minimise(derivatives, np.full(len(scale), rank / len(scale))))


def _khatri_rao_equations(problem: WeightProblem, criterion: Floats) -> tuple[Floats, ...]:
    """Normal matrix and right side, scaled to the order of 1, and the unknowns' units."""
    square = criterion @ criterion
    normal, right = problem.squares(square), problem.traces(square @ criterion)
    scale = 1 / np.sqrt(normal.diagonal())
    normal *= scale
    normal *= scale[:, None]
    size = (scale * right).max()
    return normal, scale * right / size, scale * size


def _regular_solution(normal: Floats, right: Floats) -> Floats | None:
    """The solution by Cholesky, or None if the matrix is nearly singular."""
    factor, failed = linalg.lapack.dpotrf(normal)
    if failed or linalg.lapack.dpocon(factor, np.linalg.norm(normal, 1))[0] < 1e-12:
        return None
    return linalg.cho_solve((factor, False), right, check_finite=False)


def _minimise(derivatives: Derivatives, start: Floats) -> Floats:
    """The minimum of a convex function over ``x >= 0``, by a primal-dual interior-point method.

    Unlike an active-set method it needs a few dozen factorisations however many weights are
    zero, and it takes the singular Hessian of a plan with repeated observations.
    """
    unknowns, multipliers, centring = start, np.ones(len(start)), 0.3
    for _ in range(_ROUNDS):
        gradient, hessian = derivatives(unknowns)
        gap = float(np.mean(unknowns * multipliers))
        if gap < _SETTLED and np.abs(gradient - multipliers).max() < _ZERO:
            return np.where(unknowns < np.maximum(multipliers, _ZERO), 0.0, unknowns)
        barrier = max(centring * gap, _SETTLED / 10) / unknowns
        diagonal = np.einsum("ii->i", hessian)
        diagonal += multipliers / unknowns + 1e-12 * diagonal
        factor = linalg.cho_factor(hessian.T, overwrite_a=True, check_finite=False)
        step = linalg.cho_solve(factor, barrier - gradient, check_finite=False)
        del hessian, diagonal, factor
        dual_step = barrier - multipliers * (1 + step / unknowns)
        lengths = _inside(unknowns, step), _inside(multipliers, dual_step)
        unknowns, multipliers = unknowns + lengths[0] * step, multipliers + lengths[1] * dual_step
        centring = float(np.clip((1 - min(lengths)) ** 2, 0.02, 0.5))
    raise _unsettled()


def _inside(values: Floats, step: Floats) -> float:
    """How much of the step, at most all, keeps every value well above zero."""
    return 1 / max(1.0, float((-step / values).max()) / 0.99)


def _unsettled() -> ConvergenceError:
    return ConvergenceError(
        "the weights do not settle, because the criterion is nearly singular; "
        "use a shorter correlation length, or add to the criterion's diagonal"
    )
