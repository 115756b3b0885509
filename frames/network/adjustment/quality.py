"""Tests of a solution: outliers, variance components, and whether the control distorts it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from frames.core.result import Statistics
from frames.datum.freedom import Freedom
from frames.leastsquares import statistics
from frames.leastsquares.variance_components import VarianceComponents, variance_components
from frames.network.adjustment.defect import find_defect, links, null_space
from frames.network.adjustment.iteration import Solution
from frames.network.adjustment.options import AdjustmentOptions
from frames.network.adjustment.weighting import factor_normals, leading
from frames.observations.kinds import FIRST_LOCAL, KIND_NAMES, OF_ONE_POINT
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices, Mask

# Above this many observations, outliers that lie far apart are rejected in one round.
_LARGE = 5000
# Residuals this far below their sigmas are the rounding of errorless data, not evidence.
_ERRORLESS = 1e-4
# An observation with less redundancy than this is as good as unchecked.
_UNCHECKED = 0.01


class DistortionTest(Statistics):
    """Whether the surplus ``constraints`` raise ``vtpv`` by more than chance would."""

    passed: bool
    confidence: float
    constraints: int
    statistic: float
    critical: float
    p_value: float
    free_vtpv: float
    free_dof: int


@dataclass(frozen=True)
class OutlierTests:
    """Baarda's w and Pope's tau of each observation; NaN where nothing checks it."""

    w: Floats
    tau: Floats
    # Which of the two decides, and its limit.
    name: str
    critical: float

    @property
    def sizes(self) -> Floats:
        return np.abs(np.nan_to_num(self.w if self.name == "w" else self.tau))

    @property
    def flagged(self) -> Mask:
        return self.sizes > self.critical


def outlier_tests(solution: Solution, options: AdjustmentOptions) -> OutlierTests:
    """The test of each observation: w under a priori sigmas, tau under estimated ones."""
    variances, dof = solution.reliability.weighted_variances, solution.dof
    roots = np.sqrt(np.where(variances > 0, variances, np.nan))
    w = solution.weights.apply(solution.residuals) / roots
    sigma0 = math.sqrt(statistics.variance_factor(solution.vtpv, dof))
    tau = w / max(sigma0, _ERRORLESS)
    if options.sigma == "apriori" or dof < 2:
        return OutlierTests(w, tau, "w", statistics.w_critical(options.alpha))
    return OutlierTests(w, tau, "tau", float(statistics.tau_critical(dof, options.alpha)))


def next_rejections(solution: Solution, tests: OutlierTests) -> Mask:
    """The worst flagged observation, with the other components of its vector or position.

    In a large network, also those that are the worst within three lines of themselves.
    """
    observations, sizes = solution.model.observations, tests.sizes
    chosen = np.zeros(len(sizes), dtype=bool)
    chosen[sizes.argmax()] = True
    if len(sizes) > _LARGE:
        ranks = np.argsort(np.argsort(sizes, kind="stable"))
        first, second, rows = links(observations)
        worst = np.zeros(len(solution.model.points), dtype=np.intp)
        nearby = ranks[rows]
        for _ in range(4):
            np.maximum.at(worst, first, nearby)
            np.maximum.at(worst, second, nearby)
            nearby = np.maximum(worst[first], worst[second])
        chosen |= (ranks == nearby[: len(ranks)]) & (sizes > sizes.max() / 2)
    wholes = observations.wholes()
    return np.isin(wholes, wholes[chosen & tests.flagged & ~_holds(observations)])


def _holds(observations: Observations) -> Mask:
    return observations.components >= FIRST_LOCAL


def unchecked(solution: Solution) -> Mask:
    """The observations in which even a gross error would leave no mark."""
    redundancy = solution.reliability.weighted_variances / solution.weights.diagonal
    return (redundancy < _UNCHECKED) & ~_holds(solution.model.observations)


def group_numbers(observations: Observations) -> tuple[Indices, tuple[str, ...]]:
    """Each observation's variance group, and the groups' names. Without one it is its kind."""
    named = len(observations.group_names)
    by_kind = named + observations.kinds.astype(np.intp)
    numbers = np.where(observations.groups < 0, by_kind, observations.groups)
    return numbers, (*observations.group_names, *KIND_NAMES)


def components(solution: Solution, numbers: Indices) -> VarianceComponents:
    """One step of the estimate of each group's variance factor."""
    redundancy = solution.reliability.redundancy
    return variance_components(solution.residuals, solution.weights, redundancy, numbers)


def release(
    solution: Solution, options: AdjustmentOptions
) -> tuple[Freedom | None, DistortionTest | None]:
    """What the measured observations alone leave free, and whether the constraints strain them.

    The network is released from its fixed points, observed coordinates and surplus rows of K,
    and the fall of ``vtpv`` is tested against what is left. If nothing is left, as in a single
    traverse, control and observations cannot be told apart, and there is no test. Nor is there
    one without constraints beyond the defect.
    """
    model, coordinates, parameters = solution.model, solution.coordinates, solution.parameters
    measured = ~model.observations.of(*OF_ONE_POINT)
    anchors = int(model.held.sum()) + int((~measured).sum()) + solution.surplus
    if not anchors or not measured.any():
        return None if anchors else solution.freedom, None
    free = model.of(model.observations.select(measured))
    exact = free.linearised(coordinates, parameters)[1]
    _, freedom, derivatives = find_defect(free, coordinates, parameters, exact)
    if anchors <= freedom.defect - solution.freedom.defect:
        return freedom, None
    expansion = free.unknowns.expansion(coordinates, parameters) if free.mechanisms else None
    design, weights = free.of_unknowns(derivatives, expansion), free.weights(coordinates)
    misclosures = -solution.residuals[measured]
    known = null_space(free, design, freedom.basis(coordinates), expansion)
    normals = factor_normals(design, weights, "auto", known, free.unknowns.groups)
    inverse = leading(normals.inverse, free.size)
    dof = len(misclosures) - free.size + inverse.defect
    if solution.dof <= dof or dof == 0:
        return freedom, None
    step = inverse.solve(design.T @ weights.apply(misclosures))
    vtpv = min(weights.square_sum(misclosures - design @ step), solution.vtpv)
    return freedom, _distortion_test(solution, vtpv, dof, options)


def _distortion_test(
    solution: Solution, vtpv: float, dof: int, options: AdjustmentOptions
) -> DistortionTest:
    """The test of a solution against the ``vtpv`` and ``dof`` of its released network."""
    rank = solution.dof - dof
    # Observations that merely repeat each other give no estimate of the variance.
    estimated = dof if options.sigma == "aposteriori" and vtpv > dof * _ERRORLESS**2 else 0
    square = (solution.vtpv - vtpv) / statistics.variance_factor(vtpv, estimated)
    chance = float(statistics.p_value(square, rank, estimated))
    return DistortionTest(
        passed=bool(chance >= 1 - options.confidence),
        confidence=options.confidence,
        constraints=rank,
        statistic=square / rank,
        critical=float(statistics.critical_square(rank, 1 - options.confidence, estimated)) / rank,
        p_value=chance,
        free_vtpv=vtpv,
        free_dof=dof,
    )
