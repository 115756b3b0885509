"""The errors-in-variables estimate of a transformation from paired points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from frames.core.arrays import Floats
from frames.core.covariance import BlockCovariance, Covariance
from frames.core.errors import ConvergenceError, NoSolutionError
from frames.helmert.pairing import Pairs
from frames.helmert.propagation import parameter_coefficients, point_jacobian
from frames.helmert.start import advanced, centroid, starting_state
from frames.helmert.state import State
from frames.leastsquares.gauss_helmert import Design, Step, solve_step

_ROUNDS = 100
# The iteration ends with a step of less than this many sigmas of the parameters.
_SETTLED = 1e-6


@dataclass(frozen=True)
class Solution:
    """The estimate, about a well conditioned pivot and still without its covariance.

    ``jacobian`` is B, the derivative of a point's conditions by its source values.
    """

    state: State
    step: Step
    jacobian: Floats
    rival: State | None
    # The size of the rounding in the coordinates, in metres.
    rounding: float

    @property
    def dof(self) -> int:
        return self.step.conditions - len(self.state.names)


def estimate(draft: State, pairs: Pairs, *, central: bool) -> Solution:
    """Fit the parameters that ``draft`` names. With ``central``, the pivot is the centroid."""
    if central and len(pairs):
        draft = replace(draft, pivot=centroid(pairs.positions()[0]))
    state, rival = starting_state(draft, pairs)
    source, target = _reduced(state, pairs)
    rounding = 8 * float(np.spacing(max(np.abs(source).max(), np.abs(target).max())))
    reach = np.abs(source[:, : pairs.dimension]).max()
    lever = np.array([1.0 if "t" in name else reach for name in state.names])
    features = _features(source, pairs.dimension)
    for round_ in range(_ROUNDS):
        jacobian, misclosure, covariance = _conditions(state, pairs, source, target)
        design = Design(features, parameter_coefficients(state, None, pairs.rates))
        step = solve_step(design, misclosure, covariance, pairs.active)
        solution = Solution(advanced(state, step.update), step, jacobian, rival, rounding)
        state = solution.state
        size = step.update @ step.normal @ step.update
        settled = size <= _SETTLED**2 * step.vtpv / max(solution.dof, 1)
        # With an uncertain source, the first round is not yet at the adjusted observations.
        if (round_ or pairs.source.covariance is None) and (
            settled or np.abs(step.update * lever).max() <= rounding
        ):
            return _checked(solution)
        if pairs.source.covariance is not None:
            features = _features(source + source_residuals(solution, pairs), pairs.dimension)
    raise ConvergenceError(
        "the fit does not settle: the two sets are far from similar figures; "
        "check that equal names are the same points, and the axes"
    )


def source_residuals(solution: Solution, pairs: Pairs) -> Floats:
    """Adjusted minus observed source values."""
    return _times(pairs.source.covariance, solution.step.correlates @ -solution.jacobian)


def target_residuals(solution: Solution, pairs: Pairs) -> Floats:
    """Adjusted minus observed target values."""
    return _times(_target_covariance(pairs), solution.step.correlates)


def prediction(solution: Solution, pairs: Pairs) -> tuple[Floats, Floats]:
    """For any pairs: transformed source minus target, and the ``(n, k, k)`` cofactors that this
    would have if they had taken no part in the fit."""
    state = solution.state
    source, target = _reduced(state, pairs)
    _, misfit, covariance = _conditions(state, pairs, source, target)
    design = Design(_features(source, pairs.dimension), solution.step.design.coefficients)
    shared = design.times(solution.step.cofactor) @ np.swapaxes(design.rows(), 1, 2)
    return np.where(np.isnan(pairs.target.values), np.nan, misfit), covariance.blocks() + shared


def _checked(solution: Solution) -> Solution:
    if solution.step.contradicts:
        raise NoSolutionError(
            "coordinates that are errorless on both sides do not fit the transformation; "
            "give them sigmas, or estimate the parameters that a free network leaves open"
        )
    if not solution.state.values[-1] > -1:
        raise NoSolutionError("the best scale is not positive; check the axes and the pairing")
    return solution


def _reduced(state: State, pairs: Pairs) -> tuple[Floats, Floats]:
    origin = np.append(state.pivot, np.zeros(pairs.dimension * pairs.rates))
    target = pairs.target.values - origin
    return pairs.source.values - origin, target if pairs.active is None else np.nan_to_num(target)


def _features(source: Floats, dimension: int) -> Floats:
    return np.insert(source, dimension, 1.0, axis=1)


def _conditions(
    state: State, pairs: Pairs, source: Floats, target: Floats
) -> tuple[Floats, Floats, Covariance]:
    """B, the misclosures at the observed values, and their covariance M."""
    size, width = pairs.dimension, source.shape[1]
    jacobian = point_jacobian(
        state.matrix(None), state.matrix_rate(None), size, width, slice(None, size)
    )
    misclosure = source @ jacobian.T
    misclosure -= target
    misclosure += np.append(state.values[:size], state.rates[:size])[:width]
    if pairs.active is not None:
        misclosure *= pairs.active
    ours, theirs = pairs.source.covariance, _target_covariance(pairs)
    parts = [part for part in (ours and ours.mapped(jacobian), theirs) if part is not None]
    return jacobian, misclosure, sum(parts[1:], start=parts[0])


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
