"""The errors-in-variables estimate of a transformation from paired points."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from frames.core.covariance import BlockCovariance, Covariance, DenseCovariance
from frames.fitting.pairs import Pairs
from frames.fitting.start import advanced, centroid, starting_state
from frames.helmert.propagation import parameter_coefficients, point_jacobian
from frames.helmert.state import State
from frames.leastsquares.condition_weights import ConditionWeights, condition_weights
from frames.leastsquares.gauss_helmert import FactoredDesign, MixedSolution, solve_step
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
class Estimate:
    """The estimate, about a well conditioned pivot and still without its covariance.

    ``jacobian`` is B, the derivative of a point's conditions by its source values.
    """

    state: State
    step: MixedSolution
    jacobian: Floats
    rival: State | None
    # The size of the rounding in the coordinates, in metres.
    rounding: float

    @property
    def dof(self) -> int:
        return self.step.conditions - len(self.state.names)


def estimate(draft: State, pairs: Pairs, *, central: bool) -> Estimate:
    """Fit the parameters that ``draft`` names. With ``central``, the pivot is the centroid."""
    if central and len(pairs):
        draft = replace(draft, pivot=centroid(pairs.positions()[0]))
    covariances = [side.covariance for side in (pairs.source, pairs.target)]
    thin = len(pairs) >= _MANY and not any(
        isinstance(each, DenseCovariance) for each in covariances
    )
    with single_blas_thread() if thin else nullcontext():
        return _iterate(draft, pairs)


def _iterate(draft: State, pairs: Pairs) -> Estimate:
    state, rival = starting_state(draft, pairs)
    features, target = _reduced(state, pairs)
    rounding = 8 * float(np.spacing(max(_largest(features), _largest(target))))
    reach = np.full(features.shape[1], _largest(features))
    reach[pairs.dimension :] = 1.0
    adjusted, uncertain = features, pairs.source.covariance is not None
    weights, weighted_at = None, np.zeros(())
    for round_ in range(_ROUNDS):
        jacobian, misclosure = _conditions(state, pairs, features, target)
        design = FactoredDesign(adjusted, parameter_coefficients(state, None, pairs.rates))
        if weights is None or _stale(weights, weighted_at, jacobian):
            weights = condition_weights(_covariance(pairs, jacobian), pairs.active, design.rows)
            weighted_at = jacobian
        # Linearise at the adjusted source, which regular weights give before any step.
        if uncertain and round_ == 0 and not weights.augmented:
            design = replace(
                design, features=_adjusted(features, pairs, jacobian, weights.times(misclosure))
            )
        step = solve_step(design, misclosure, weights)
        solution = Estimate(advanced(state, step.update), step, jacobian, rival, rounding)
        state = solution.state
        size = step.update @ step.normal @ step.update
        movement = (reach @ np.abs(design.coefficients @ step.update)).max()
        allowed = _SETTLED**2 * step.vtpv / min(max(solution.dof, 1), _AMPLE)
        settled = size <= allowed or movement <= 4 * rounding
        if settled and (round_ or not uncertain):
            return _checked(solution)
        if uncertain:
            adjusted = _adjusted(features, pairs, jacobian, step.correlates)
    raise ConvergenceError(
        "the fit does not settle: the two sets are far from similar figures; "
        "check that equal names are the same points, and the axes"
    )


def source_residuals(solution: Estimate, pairs: Pairs) -> Floats:
    """Adjusted minus observed source values."""
    return _times(pairs.source.covariance, solution.step.correlates @ -solution.jacobian)


def target_residuals(solution: Estimate, pairs: Pairs) -> Floats:
    """Adjusted minus observed target values."""
    return _times(_target_covariance(pairs), solution.step.correlates)


def prediction(solution: Estimate, pairs: Pairs) -> tuple[Floats, Floats]:
    """For any pairs: transformed source minus target, and the ``(n, k, k)`` cofactors that this
    would have if they had taken no part in the fit."""
    state = solution.state
    features, target = _reduced(state, pairs)
    jacobian, misfit = _conditions(state, pairs, features, target)
    covariance = _covariance(pairs, jacobian)
    design = FactoredDesign(features, solution.step.design.coefficients)
    shared = design.times(solution.step.cofactor) @ np.swapaxes(design.rows(), 1, 2)
    return np.where(np.isnan(pairs.target.values), np.nan, misfit), covariance.blocks() + shared


def _checked(solution: Estimate) -> Estimate:
    if solution.step.contradicts:
        raise NoSolutionError(
            "coordinates that are errorless on both sides do not fit the transformation; "
            "give them sigmas, or estimate the parameters that a free network leaves open"
        )
    if not solution.state.values[-1] > -1:
        raise NoSolutionError("the best scale is not positive; check the axes and the pairing")
    return solution


def _largest(values: Floats) -> float:
    return float(max(values.max(), -values.min()))


def _stale(weights: ConditionWeights, weighted_at: Floats, jacobian: Floats) -> bool:
    if weights.augmented or weights.matrix.count < _MANY:
        return True
    return _largest(jacobian - weighted_at) > _SETTLED * _largest(jacobian)


def _reduced(state: State, pairs: Pairs) -> tuple[Floats, Floats]:
    """The source's features ``[x - pivot, 1, v]``, and the target's values less the pivot."""
    size, source = pairs.dimension, pairs.source.values
    features = np.ones((len(source), source.shape[1] + 1))
    target = pairs.target.values.copy()
    for axis in range(size):  # By column, which NumPy does several times faster than by row.
        np.subtract(source[:, axis], state.pivot[axis], out=features[:, axis])
        target[:, axis] -= state.pivot[axis]
    features[:, size + 1 :] = source[:, size:]
    return features, target if pairs.active is None else np.nan_to_num(target)


def _adjusted(features: Floats, pairs: Pairs, jacobian: Floats, correlates: Floats) -> Floats:
    """The features of the source plus its residuals."""
    residuals = _times(pairs.source.covariance, correlates @ -jacobian)
    adjusted = residuals @ np.delete(np.eye(features.shape[1]), pairs.dimension, axis=0)
    adjusted += features
    return adjusted


def _conditions(
    state: State, pairs: Pairs, features: Floats, target: Floats
) -> tuple[Floats, Floats]:
    """B, and the misclosures at the observed values."""
    size, width = pairs.dimension, target.shape[1]
    jacobian = point_jacobian(state.matrix(None), state.matrix_rate(None), size, width, slice(size))
    shift = np.append(state.values[:size], state.rates[:size])[:width]
    misclosure = features @ np.insert(jacobian.T, size, shift, axis=0)
    misclosure -= target
    if pairs.active is not None:
        misclosure *= pairs.active
    return jacobian, misclosure


def _covariance(pairs: Pairs, jacobian: Floats) -> Covariance:
    """M, the covariance of the misclosures."""
    ours, theirs = pairs.source.covariance, _target_covariance(pairs)
    parts = [part for part in (ours and ours.mapped(jacobian), theirs) if part is not None]
    return sum(parts[1:], start=parts[0])


def _target_covariance(pairs: Pairs) -> Covariance | None:
    """With no sigmas on either side, the target has unit weights."""
    if pairs.source.covariance is None and pairs.target.covariance is None:
        count, width = pairs.target.values.shape
        return BlockCovariance(np.broadcast_to(np.eye(width), (count, width, width)))
    return pairs.target.covariance


def _times(covariance: Covariance | None, values: Floats) -> Floats:
    if covariance is None:
        return np.zeros(values.shape)
    return (covariance @ values.ravel()).reshape(values.shape)
