"""The errors-in-variables estimate of a transformation from paired points.

This sets up the mixed adjustment of Córdoba and López Ramasco (2017, section 2), which
`frames.leastsquares.gauss_helmert` solves. Each common point gives the conditions

    F = pivot + T + S r (x - pivot) - X = 0,

in which both x and X are observations. In the paper's symbols:

============== ====================================== ==========================================
A = dF/dp      `ConditionEquations.design`            At the *adjusted* source, ``x + v``
B = [S r, -I]  ``jacobian``, which is S r
t = -F         ``-misclosure``                        At the observed values
M = B P⁻¹ B'   `ConditionEquations.covariance`        ``(S r) Q_source (S r)' + Q_target``
v              `source_residuals`, `target_residuals`
============== ====================================== ==========================================

Three things differ from the paper. It starts from one point, which fixes no rotation, and this from
the closed-form similarity. It takes A at the observed source, which misses the errors-in-variables
minimum. And where it reduces each set to its own barycentre (section 2.2), this reduces both to the
source's, so that T stays the shift of that point.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from frames.core.covariance import BlockCovariance, Covariance, DenseCovariance
from frames.fitting.pairs import Pairs
from frames.fitting.start import advanced
from frames.helmert.propagation import parameter_coefficients, point_jacobian
from frames.helmert.state import State
from frames.leastsquares.condition_weights import FEW_GROUPS, ConditionWeights, condition_weights
from frames.leastsquares.gauss_helmert import (
    DenseDesign,
    DesignMatrix,
    FactoredDesign,
    MixedSolution,
    solve_step,
)
from frames.support.arrays import Floats
from frames.support.errors import ConvergenceError, NoSolutionError
from frames.support.threads import single_blas_thread

_ROUNDS = 100
# The iteration ends with a step of less than this many sigmas of the parameters.
_SETTLED = 1e-6
# Those sigmas shrink as points are added. Past this redundancy, the step allowed does not.
_AMPLE = 100
# Among this many points, weights are kept until they are out of date by the same fraction.
_MANY = 10_000


@dataclass(frozen=True)
class FitSolution:
    """The estimate, about a well conditioned pivot and still without its covariance.

    ``jacobian`` is the source's part of B. ``rival`` is another state that fits as well. If some
    combinations of the parameters are held, the unknowns of ``step`` are the columns of ``free``.
    """

    state: State
    step: MixedSolution
    jacobian: Floats
    rival: State | None
    # The size of the rounding in the coordinates, in metres.
    rounding: float
    free: Floats | None = None

    @property
    def unknowns(self) -> int:
        return len(self.step.update)

    @property
    def dof(self) -> int:
        return self.step.conditions - self.unknowns

    @property
    def cofactor(self) -> Floats:
        """Qxx of the parameters in use."""
        if self.free is None:
            return self.step.cofactor
        return self.free @ self.step.cofactor @ self.free.T


class ConditionEquations:
    """The condition equations of some pairs, reduced to a pivot."""

    def __init__(self, pairs: Pairs, pivot: Floats, free: Floats | None = None) -> None:
        self.pairs, self.free = pairs, free
        size, source = pairs.dimension, pairs.source.values
        # F and A are linear in each point's features, ``[x - pivot, 1]`` or ``[x - pivot, 1, v]``.
        self.features = np.ones((len(source), source.shape[1] + 1))
        self.target = pairs.target.values.copy()
        for axis in range(size):  # By column, which NumPy does several times faster than by row.
            np.subtract(source[:, axis], pivot[axis], out=self.features[:, axis])
            self.target[:, axis] -= pivot[axis]
        if pairs.rates:
            self.features[:, size + 1 :] = source[:, size:]
        if pairs.active is not None:
            self.target = np.nan_to_num(self.target)

    def evaluate(self, state: State) -> tuple[Floats, Floats]:
        """The source's part of B, and the misclosures F."""
        pairs, size = self.pairs, self.pairs.dimension
        if pairs.rates:
            matrices = state.matrix(None), state.matrix_rate(None)
            jacobian = point_jacobian(*matrices, size, 2 * size, slice(size))
            shift = np.append(state.values[:size], state.rates[:size])
        else:
            jacobian, shift = state.model.linear(state.values), state.values[:size]
        by_feature = np.concatenate([jacobian.T[:size], shift[None], jacobian.T[size:]])
        misclosure = self.features @ by_feature
        misclosure -= self.target
        misclosure = pairs.to_local(misclosure)
        if pairs.active is not None:
            misclosure *= pairs.active
        return jacobian, misclosure

    def design(self, state: State, source_residuals: Floats | None = None) -> DesignMatrix:
        """A, at the source plus its residuals."""
        pairs, features = self.pairs, self.features
        if source_residuals is not None:
            features = source_residuals @ _to_features(pairs.dimension, pairs.rates)
            features += self.features
        coefficients = parameter_coefficients(state, None, pairs.rates)
        if self.free is not None:
            coefficients = coefficients @ self.free
        design = FactoredDesign(features, coefficients)
        if len(pairs) > FEW_GROUPS and pairs.local is None:
            return design
        return DenseDesign(pairs.to_local(design.rows()))

    def covariance(self, jacobian: Floats) -> Covariance:
        """M, the covariance of the misclosures."""
        pairs = self.pairs
        source, total = pairs.source.covariance, _target_covariance(pairs)
        if source is not None:
            if source.independent and len(pairs) <= FEW_GROUPS:
                source = BlockCovariance(jacobian @ source.blocks() @ jacobian.T)
            else:
                source = source.mapped(jacobian)
            total = source if total is None else source + total
        assert total is not None
        return total if pairs.local is None else total.mapped(pairs.local.turns)


def least_squares(
    start: State, pairs: Pairs, rival: State | None, free: Floats | None
) -> FitSolution:
    """Iterate from the starting values to the least-squares minimum."""
    covariances = [side.covariance for side in (pairs.source, pairs.target)]
    if len(pairs) < _MANY or any(isinstance(each, DenseCovariance) for each in covariances):
        return _iterate(start, pairs, rival, free)
    with single_blas_thread():
        return _iterate(start, pairs, rival, free)


def _iterate(state: State, pairs: Pairs, rival: State | None, free: Floats | None) -> FitSolution:
    conditions = ConditionEquations(pairs, state.pivot, free)
    reach = _largest(conditions.features)
    rounding = 8 * float(np.spacing(max(reach, _largest(conditions.target))))
    source = pairs.source.covariance
    weights, weighted_at, residuals = None, np.zeros(()), None
    for round_ in range(_ROUNDS):
        jacobian, misclosure = conditions.evaluate(state)
        if weights is None or _stale(weights, weighted_at, jacobian, pairs):
            covariance, weighted_at = conditions.covariance(jacobian), jacobian
            weights = condition_weights(
                covariance,
                pairs.active,
                lambda: conditions.design(state, residuals).rows(),  # noqa: B023
            )
        if source is not None and round_ == 0 and not weights.augmented:
            # Regular weights give the adjusted source before any step.
            residuals = _source_residuals(pairs, jacobian, weights.times(misclosure))
        step = solve_step(conditions.design(state, residuals), misclosure, weights)
        state = advanced(state, step.update if free is None else free @ step.update)
        solution = FitSolution(state, step, jacobian, rival, rounding, free)
        if (round_ or source is None) and _settled(solution, reach):
            return _checked(solution)
        if source is not None:
            residuals = _source_residuals(pairs, jacobian, step.correlates)
    raise ConvergenceError(
        "the fit does not settle: the two sets are far from similar figures; "
        "check that equal names are the same points, and the axes"
    )


def source_residuals(solution: FitSolution, pairs: Pairs) -> Floats:
    """Adjusted minus observed source values: ``-Q_source (S r)' k``."""
    return _source_residuals(pairs, solution.jacobian, solution.step.correlates)


def target_residuals(solution: FitSolution, pairs: Pairs) -> Floats:
    """Adjusted minus observed target values, ``Q_target k``, along the axes of the conditions."""
    correlates = pairs.from_local(solution.step.correlates)
    return pairs.to_local(_times(_target_covariance(pairs), correlates))


def prediction(solution: FitSolution, pairs: Pairs) -> tuple[Floats, Floats]:
    """For any pairs: transformed source minus target, and the ``(n, k, k)`` cofactors that this
    would have if they had taken no part in the fit."""
    conditions = ConditionEquations(pairs, solution.state.pivot, solution.free)
    jacobian, misfit = conditions.evaluate(solution.state)
    design = conditions.design(solution.state)
    shared = design.times(solution.step.cofactor) @ np.swapaxes(design.rows(), 1, 2)
    if pairs.active is not None:
        misfit[~pairs.active] = np.nan
    return misfit, conditions.covariance(jacobian).blocks() + shared


def _settled(solution: FitSolution, reach: float) -> bool:
    """Whether the last step was nothing beside the parameters' sigmas, or beside rounding."""
    step = solution.step
    allowed = _SETTLED**2 * step.vtpv / min(max(solution.dof, 1), _AMPLE)
    if step.update @ step.normal @ step.update <= allowed:
        return True
    if isinstance(step.design, DenseDesign):
        movement = _largest(step.design.times(step.update))
    else:
        by_feature = np.abs(step.design.coefficients @ step.update)
        size = solution.state.model.dimension
        movement = (reach * by_feature[:size].sum(axis=0) + by_feature[size:].sum(axis=0)).max()
    return bool(movement <= 4 * solution.rounding)


def _checked(solution: FitSolution) -> FitSolution:
    if solution.step.contradicts:
        raise NoSolutionError(
            "coordinates that are errorless on both sides do not fit the transformation; "
            "give them sigmas, or estimate the parameters that a free network leaves open"
        )
    if not solution.state.values[-1] > -1:
        raise NoSolutionError("the best scale is not positive; check the axes and the pairing")
    return solution


@cache
def _to_features(size: int, rates: bool) -> Floats:
    """The matrix that puts a point's values among its features, either side of the constant."""
    return np.delete(np.eye((2 * size if rates else size) + 1), size, axis=0)


def _largest(values: Floats) -> float:
    return float(max(values.max(), -values.min()))


def _stale(weights: ConditionWeights, weighted_at: Floats, jacobian: Floats, pairs: Pairs) -> bool:
    """M depends on the parameters through the source's covariance alone."""
    if weights.augmented:
        return True
    if pairs.source.covariance is None:
        return False
    return len(pairs) < _MANY or _largest(jacobian - weighted_at) > _SETTLED * _largest(jacobian)


def _source_residuals(pairs: Pairs, jacobian: Floats, correlates: Floats) -> Floats:
    return _times(pairs.source.covariance, pairs.from_local(correlates) @ -jacobian)


def _target_covariance(pairs: Pairs) -> Covariance | None:
    """With no sigmas on either side, the target has unit weights."""
    if pairs.weighted:
        return pairs.target.covariance
    return _unit_covariance(*pairs.target.values.shape)


@lru_cache(maxsize=16)
def _unit_covariance(count: int, width: int) -> Covariance:
    return BlockCovariance(np.broadcast_to(np.eye(width), (count, width, width)))


def _times(covariance: Covariance | None, values: Floats) -> Floats:
    if covariance is None:
        return np.zeros(values.shape)
    if covariance.independent and len(values) <= FEW_GROUPS:
        return (covariance.blocks() @ values[:, :, None])[:, :, 0]
    return (covariance @ values.ravel()).reshape(values.shape)
