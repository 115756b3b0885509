"""Finding the common points that do not fit: tests, iterative rejection and a robust start."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from frames.fitting.estimation import Estimate, prediction
from frames.fitting.pairs import Pairs
from frames.fitting.start import ClosedForm, sample
from frames.leastsquares.gauss_helmert import quadratic_forms
from frames.leastsquares.statistics import critical_square, tau_critical, variance_factor
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import UndeterminedError

# Above this many points, one outlier hardly hides another, and several go in a round.
_MANY = 200
_TRIALS = 300
_SCORED = 500


@dataclass(frozen=True)
class Screening:
    """``solve`` fits any pairs; ``sigma`` says which variance factor the tests use."""

    pairs: Pairs
    solve: Callable[[Pairs], Estimate]
    sigma: str
    alpha: float

    def factor(self, solution: Estimate) -> float:
        return variance_factor(solution.step.vtpv, solution.dof, self.sigma)

    def estimated_dof(self, solution: Estimate) -> int | None:
        """The redundancy behind the variance factor, or None if it is taken as known."""
        return solution.dof if self.sigma == "aposteriori" and solution.dof > 0 else None

    def tests(self, solution: Estimate) -> tuple[Floats, Floats]:
        """Each used point's test value and its limit, NaN where nothing can be tested."""
        tests, dof = solution.step.tests, self.estimated_dof(solution)
        ranks = np.arange(1, tests.cofactors.shape[1] + 1)
        if dof is None:
            limits = np.sqrt(critical_square(ranks, self.alpha))
        else:
            limits = tau_critical(dof, self.alpha, ranks)
        limits = np.append(np.nan, np.where(np.isfinite(limits), limits, np.nan))[tests.ranks]
        values = np.sqrt(tests.squares / max(self.factor(solution), 1e-300))
        # In an exact fit the residuals are rounding, which sigma0 would blow up to any size.
        values[_within_rounding(solution, solution.step.misfit, self.pairs)] = 0.0
        return np.where(tests.ranks > 0, values, np.nan), limits

    def reject(self, used: Indices, solution: Estimate) -> tuple[Indices, Estimate]:
        """Leave out the worst point and fit again, until every point passes."""
        while True:
            values, limits = self.tests(solution)
            excess = np.nan_to_num(values / limits)
            worst = int(excess.argmax())
            if excess[worst] <= 1 or solution.dof <= solution.step.tests.ranks[worst]:
                return used, solution
            leaving = excess > max(1.0, excess[worst] / 2) if len(used) > _MANY else worst
            kept = np.delete(used, leaving)
            try:
                used, solution = kept, self.solve(self.pairs.take(kept))
            except UndeterminedError:
                return used, solution

    def robust(self) -> tuple[Indices, Estimate]:
        """Fit the half of the points that agree best, then admit all that agree with that fit."""
        order = self._by_agreement()
        count = min(len(order), (len(order) + self.pairs.dimension + 2) // 2)
        while True:
            used = np.sort(order[:count])
            try:
                solution = self.solve(self.pairs.take(used))
                if solution.dof > 0 or count == len(order):
                    break
            except UndeterminedError:
                if count == len(order):
                    raise
            count = min(len(order), count + 1 + count // 10)
        while len(admitted := self._admitted(solution, np.setdiff1d(order, used))):
            used = np.union1d(used, admitted)
            solution = self.solve(self.pairs.take(used))
        return self.reject(used, solution)

    def _admitted(self, solution: Estimate, waiting: Indices) -> Indices:
        if not len(waiting):
            return waiting
        misfit, cofactors = prediction(solution, self.pairs.take(waiting))
        known = ~np.isnan(misfit)
        cofactors = cofactors * known[:, :, None] * known[:, None, :]
        squares, ranks = quadratic_forms(np.nan_to_num(misfit), cofactors, cofactors)
        limits = critical_square(np.maximum(ranks, 1), self.alpha, self.estimated_dof(solution))
        exact = _within_rounding(solution, np.nan_to_num(misfit), self.pairs)
        return waiting[(squares <= limits * self.factor(solution)) | exact]

    def _by_agreement(self) -> Indices:
        """The points in the order of their misfit to the least-median-of-squares similarity."""
        source, target = self.pairs.positions()
        complete = np.flatnonzero(~np.isnan(target).any(axis=1))
        scored = complete[sample(len(complete), _SCORED)]
        size = max(self.pairs.dimension, 2)
        if len(scored) <= size:
            return np.argsort(np.isnan(target).any(axis=1), kind="stable")
        variances = np.ones(len(source))
        covariances = [side.covariance for side in (self.pairs.source, self.pairs.target)]
        if stated := [covariance.variances() for covariance in covariances if covariance]:
            variances = np.sum(stated, axis=0)[:, : self.pairs.dimension].mean(axis=1) + 1e-24

        def squares(closed: ClosedForm, rows: Indices | slice) -> Floats:
            return (
                np.nanmean(closed.misfit(source[rows], target[rows]) ** 2, axis=1) / variances[rows]
            )

        middle = min((len(scored) + size) // 2, len(scored) - 1)
        trials = (ClosedForm.of(source[rows], target[rows]) for rows in _subsets(scored, size))
        best = min(trials, key=lambda closed: np.partition(squares(closed, scored), middle)[middle])
        return np.argsort(squares(best, slice(None)), kind="stable")


def _subsets(rows: Indices, size: int) -> list[Indices]:
    if math.comb(len(rows), size) <= _TRIALS:
        return [np.array(subset) for subset in itertools.combinations(rows, size)]
    generator = np.random.default_rng(0)
    return [generator.choice(rows, size, replace=False) for _ in range(_TRIALS)]


def _within_rounding(solution: Estimate, misfit: Floats, pairs: Pairs) -> Mask:
    magnitude = np.abs(pairs.source.values[0]).max()
    rounding = solution.rounding + 8 * np.spacing(magnitude)
    return np.asarray((np.abs(misfit) <= rounding).all(axis=1))
