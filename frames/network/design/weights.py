"""Second-order design: the weights that bring ``(A'PA)+`` near a criterion matrix Qx.

J. L. Vacaflor, J. R. Golbach, S. M. Corral and N. G. López Ferneti, *Óptima red geodésica a partir
de una solución al problema de segundo orden y una matriz de criterio dada*, section 2.

====== ======== ================================================= ===========================
Symbol Equation Is                                                Here
====== ======== ================================================= ===========================
A      1        the design matrix of the plan                     ``WeightProblem.design``
Qx     2        the criterion: the covariance wanted              ``criterion``
k      4        ``Qx A'``, so that ``k P k' = Qx`` (equation 5)   never formed
K      6, 7.2   the Khatri-Rao product ``k ⊙ k``                  never formed
q      6.2      ``vec(Qx)``                                       never formed
p      10.1     the weights ``K+ q``, the diagonal of P           ``weights``
Qxc    step 4   ``(A'PA)+``, the covariance that they give        ``WeightProblem.cofactors``
d'd    13, 14   the misfit, with ``d = vec(Qx - Qxc)``            `misfit`
====== ======== ================================================= ===========================

`plain_weights` is the paper's form. Its K has a row for each element of Qx, a million for 500
points. `direct_weights` solves the same equations through ``K'K p = K'q`` (equation 10.2), where
``K'K`` is the element-wise square of ``k'k = A Qx² A'``, and ``K'q = diag(A Qx³ A')``. So no matrix
is larger than observations by observations. The other two methods are not the paper's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from frames.leastsquares.factors import inverse_factor
from frames.leastsquares.inverse import invert
from frames.leastsquares.normal import Sparse
from frames.leastsquares.pseudoinverse import Pseudoinverse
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

    design: Sparse
    shares: Sparse
    null_space: Floats

    def normal(self, weights: Floats) -> Floats:
        """``A'PA`` in full."""
        return (self.design.T @ sparse.diags_array(weights) @ self.design).toarray()

    def cofactors(self, weights: Floats) -> Floats | None:
        """``(A'PA)+``, or None if these weights leave more free than the datum."""
        normal, null_space = self.normal(weights), self.null_space
        if weights.min() >= 0:
            inverse = invert(normal, "constraints", null_space=null_space)
            assert isinstance(inverse, Pseudoinverse)
            return None if inverse.defect > null_space.shape[1] else inverse.matrix
        # Negative weights can make the matrix indefinite, which the shared rank rule refuses.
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


def plain_weights(A: Floats, Qx: Floats) -> Floats:
    """The weights as the paper computes them. The tests hold `direct_weights` to this."""
    k = Qx @ A.T  # equation 4
    K = linalg.khatri_rao(k, k)  # equation 6
    q = Qx.ravel()  # equation 6.2
    return np.linalg.pinv(K) @ q  # equation 10.1


def misfit(Qx: Floats, Qxc: Floats) -> float:
    """``d'd``, how far a design is from its criterion."""
    d = (Qx - Qxc).ravel()  # equations 13 and 14
    return float(d @ d)


def direct_weights(problem: WeightProblem, criterion: Floats) -> Floats:
    """``p = (K'K)+ K'q``, equation 10.2. Weights may be negative."""
    normal, right, scale = _khatri_rao_equations(problem, criterion)
    # Observations that say the same, such as a line from both ends, share their weight equally.
    rounding = len(normal) * np.finfo(float).eps * np.linalg.norm(normal, 1)
    factor, _ = inverse_factor(normal, float(rounding))
    return problem.shares @ (scale * (factor @ (factor.T @ right)))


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
    """``K'K`` and ``K'q``, scaled to the order of 1, and the unknowns' units."""
    square = criterion @ criterion
    normal = problem.squares(square)  # K'K
    right = problem.traces(square @ criterion)  # K'q
    scale = 1 / np.sqrt(normal.diagonal())
    normal *= scale
    normal *= scale[:, None]
    size = (scale * right).max()
    return normal, scale * right / size, scale * size


def _regular_solution(normal: Floats, right: Floats) -> Floats | None:
    """The solution by Cholesky, or None if the matrix is nearly singular.

    This is a short cut past `_minimise`, and decides no rank.
    """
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
