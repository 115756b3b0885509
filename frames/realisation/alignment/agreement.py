"""How well a solution's shape agrees with its reference stations, and which of them disagree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.core.covariance import Covariance
from frames.core.points import Points
from frames.fitting.estimator import Estimator, summarise
from frames.fitting.pairs import Observed, Pairs
from frames.fitting.screening import Screening
from frames.leastsquares.condition_weights import compact
from frames.leastsquares.statistics import Summary
from frames.stations.constraints import state_of
from frames.support.arrays import Floats, Mask
from frames.support.errors import NoSolutionError, UndeterminedError


@dataclass(frozen=True)
class Agreement:
    """The tests of a weighted Helmert fit, which no choice of datum changes. One row a station."""

    used: Mask
    statistics: Summary
    redundancy: Floats
    tests: Floats
    limits: Floats


@dataclass(frozen=True)
class ShapeTest:
    """Fits the ``conditions`` between the same stations in a solution and in the reference."""

    conditions: tuple[str, ...]
    rates: bool
    reject: bool
    alpha: float
    confidence: float

    def run(self, solution: Points, reference: Points) -> Agreement:
        pairs = Pairs(self._observed(solution), self._observed(reference), 3)
        try:
            return self._screen(pairs)
        except UndeterminedError:
            raise
        except NoSolutionError:
            # Coordinates that are errorless on both sides cannot be weighted, but can be aligned.
            source, target = (Observed(side.values, None) for side in (pairs.source, pairs.target))
            return self._screen(Pairs(source, target, 3))

    def _observed(self, points: Points) -> Observed:
        covariance: Covariance | None = points.position_covariance
        if self.rates:
            covariance = points.covariance if points.velocity_sigmas is not None else None
        if covariance is not None and not covariance.variances().any():
            covariance = None
        values = state_of(points) if self.rates else points.coordinates
        return Observed(values, None if covariance is None else compact(covariance))

    def _screen(self, pairs: Pairs) -> Agreement:
        solve = Estimator.of(self.conditions, 3, rates=self.rates)
        weighted = pairs.source.covariance is not None or pairs.target.covariance is not None
        rows, solution = np.arange(len(pairs)), solve(pairs)
        # Stated sigmas are mostly optimistic, but a station that keeps within them agrees.
        lenient = weighted and solution.step.vtpv <= solution.dof
        screening = Screening(pairs, solve, "apriori" if lenient else "aposteriori", self.alpha)
        if self.reject:
            rows, solution = screening.reject(rows, solution)
        summary = summarise(solution, weighted=weighted, confidence=self.confidence)
        used, redundancy = np.zeros(len(pairs), dtype=bool), np.zeros(pairs.source.values.shape)
        used[rows], redundancy[rows] = True, solution.step.redundancy()
        tests, limits = np.full((2, len(pairs)), np.nan)
        tests[rows], limits[rows] = screening.tests(solution)
        return Agreement(used, summary, redundancy, tests, limits)
