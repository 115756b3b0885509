"""Testing the common points, and leaving out those that do not fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from frames.fitting.estimation import FitSolution
from frames.fitting.pairs import Pairs
from frames.leastsquares.statistics import critical_square, tau_critical, variance_factor
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import UndeterminedError

# Above this many points, one outlier hardly hides another, and several go in a round.
_MANY = 200


@dataclass(frozen=True)
class Screening:
    """``solve`` fits any pairs; ``sigma`` says which variance factor the tests use."""

    pairs: Pairs
    solve: Callable[[Pairs], FitSolution]
    sigma: str
    alpha: float

    def factor(self, solution: FitSolution) -> float:
        return variance_factor(solution.step.vtpv, solution.dof, self.sigma)

    def estimated_dof(self, solution: FitSolution) -> int | None:
        """The redundancy behind the variance factor, or None if it is taken as known."""
        return solution.dof if self.sigma == "aposteriori" and solution.dof > 0 else None

    def tests(self, solution: FitSolution) -> tuple[Floats, Floats]:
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
        values[self.within_rounding(solution, solution.step.misfit)] = 0.0
        return np.where(tests.ranks > 0, values, np.nan), limits

    def within_rounding(self, solution: FitSolution, misfit: Floats) -> Mask:
        """The points whose misfit is no more than the rounding of their coordinates."""
        magnitude = np.abs(self.pairs.source.values[0]).max()
        rounding = solution.rounding + 8 * np.spacing(magnitude)
        return np.asarray((np.abs(misfit) <= rounding).all(axis=1))

    def reject(self, used: Indices, solution: FitSolution) -> tuple[Indices, FitSolution]:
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
