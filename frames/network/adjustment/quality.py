"""Tests of a solution: outliers, variance components, and whether the control distorts it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from frames.core.result import Statistics
from frames.leastsquares import statistics
from frames.leastsquares.gauss_markov import (
    VarianceComponents,
    normal_equations,
    variance_components,
)
from frames.leastsquares.inverse import invert
from frames.network.adjustment.defect import free_motions, links, null_space
from frames.network.adjustment.iteration import Solution
from frames.network.adjustment.model import Model
from frames.network.adjustment.options import Options
from frames.observations.table import FIRST_LOCAL, KIND_NAMES, Kind, Observations
from frames.support.arrays import Floats, Indices, Mask

# Above this many observations, outliers that lie far apart are rejected in one round.
_LARGE = 5000
# Residuals this far below their sigmas are the rounding of errorless data, not evidence.
_ERRORLESS = 1e-4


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


def outlier_tests(solution: Solution, options: Options) -> OutlierTests:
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
    wholes = _wholes(observations)
    return np.isin(wholes, wholes[chosen & tests.flagged & ~_holds(observations)])


def _holds(observations: Observations) -> Mask:
    return observations.components >= FIRST_LOCAL


def _wholes(observations: Observations) -> Indices:
    """A number for each row, which the components of one vector or position share."""
    columns = observations.kinds, observations.stations, observations.targets
    same = np.logical_and.reduce([column[1:] == column[:-1] for column in columns])
    same &= observations.components[1:] > observations.components[:-1]
    return np.concatenate([[0], np.cumsum(~same)])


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


def distortion_test(solution: Solution, options: Options) -> Statistics | None:
    """Whether constraints beyond the defect strain the network; None if there are none.

    The network is released from its fixed points, observed coordinates and surplus rows of K,
    and the fall of ``vtpv`` is tested against what is left. If nothing is left, as in a single
    traverse, control and observations cannot be told apart, and there is no test either.
    """
    model, coordinates = solution.model, solution.coordinates
    measured = ~model.observations.of(Kind.COORDINATE)
    anchors = int(model.held.sum()) + int((~measured).sum()) + solution.surplus
    if not anchors or not measured.any():
        return None
    free = Model(model.points, model.observations.select(measured), clockwise=model.clockwise)
    derivatives = free.linearised(coordinates)[1]
    freedom = free_motions(free, coordinates, derivatives, free.held)
    if anchors <= freedom.defect - solution.freedom.defect:
        return None
    design, weights = free.of_unknowns(derivatives), solution.weights.subset(measured)
    misclosures = -solution.residuals[measured]
    known = null_space(free, design, freedom.basis(coordinates))
    normal, right = normal_equations(design, weights, misclosures)
    inverse = invert(normal, null_space=known, groups=free.groups)
    dof = len(misclosures) - free.size + inverse.defect
    rank = solution.dof - dof
    if rank <= 0 or dof == 0:
        return None
    vtpv = min(weights.square_sum(misclosures - design @ inverse.solve(right)), solution.vtpv)
    # Observations that merely repeat each other give no estimate of the variance.
    estimated = dof if options.sigma == "aposteriori" and vtpv > dof * _ERRORLESS**2 else 0
    square = (solution.vtpv - vtpv) / statistics.variance_factor(vtpv, estimated)
    chance = float(statistics.p_value(square, rank, estimated))
    return Statistics(
        passed=bool(chance >= 1 - options.confidence),
        confidence=options.confidence,
        constraints=rank,
        statistic=square / rank,
        critical=float(statistics.critical_square(rank, 1 - options.confidence, estimated)) / rank,
        p_value=chance,
        free_vtpv=vtpv,
        free_dof=dof,
    )
