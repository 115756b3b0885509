"""How well a solution's shape agrees with its reference stations, and which of them disagree."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from frames.core.covariance import Covariance
from frames.core.points import Points
from frames.core.result import Statistics
from frames.fitting.estimation import estimate
from frames.fitting.pairing import Pairs, Side
from frames.fitting.screening import Screening
from frames.helmert.transformation import Helmert
from frames.leastsquares.condition_weights import compact
from frames.leastsquares.statistics import summarise
from frames.stations.constraints import state_of
from frames.support.arrays import Floats, Mask
from frames.support.errors import NoSolutionError, UndeterminedError

CONVENTION = "position-vector"


@dataclass(frozen=True)
class Agreement:
    """The tests of a weighted Helmert fit, which no choice of datum changes. One row a station."""

    used: Mask
    statistics: Statistics
    redundancy: Floats
    tests: Floats
    limits: Floats


@dataclass(frozen=True)
class Comparer:
    """Fits the ``conditions`` between the same stations in a solution and in the reference."""

    conditions: tuple[str, ...]
    rates: bool
    reject: bool
    alpha: float
    confidence: float

    def compare(self, solution: Points, reference: Points) -> Agreement:
        pairs = Pairs(self._side(solution), self._side(reference), 3)
        try:
            return self._screen(pairs)
        except UndeterminedError:
            raise
        except NoSolutionError:
            # Coordinates that are errorless on both sides cannot be weighted, but can be aligned.
            bare = (Side(side.values, None) for side in (pairs.source, pairs.target))
            return self._screen(Pairs(next(bare), next(bare), 3))

    def _side(self, points: Points) -> Side:
        covariance: Covariance | None = points.position_covariance
        if self.rates:
            covariance = points.covariance if points.velocity_sigmas is not None else None
        if covariance is not None and not covariance.variances().any():
            covariance = None
        values = state_of(points) if self.rates else points.coordinates
        return Side(values, None if covariance is None else compact(covariance))

    def _screen(self, pairs: Pairs) -> Agreement:
        solve = _solver(self.conditions, self.rates)
        weighted = pairs.source.covariance is not None or pairs.target.covariance is not None
        rows, solution = np.arange(len(pairs)), solve(pairs)
        # Stated sigmas are mostly optimistic, but a station that keeps within them agrees.
        lenient = weighted and solution.step.vtpv <= solution.dof
        screening = Screening(pairs, solve, "apriori" if lenient else "aposteriori", self.alpha)
        if self.reject:
            rows, solution = screening.reject(rows, solution)
        summary = summarise(
            observations=solution.step.conditions,
            unknowns=len(solution.state.names),
            defect=0,
            vtpv=solution.step.vtpv,
            confidence=self.confidence,
        )
        used, redundancy = np.zeros(len(pairs), dtype=bool), np.zeros(pairs.source.values.shape)
        used[rows], redundancy[rows] = True, solution.step.redundancy()
        tests, limits = np.full((2, len(pairs)), np.nan)
        tests[rows], limits[rows] = screening.tests(solution)
        summary = summary if weighted else Statistics(**{**summary, "global_test": None})
        return Agreement(used, summary, redundancy, tests, limits)


def parameters_between(before: Floats, after: Floats, names: tuple[str, ...]) -> dict[str, float]:
    """The geocentric parameters that take coordinates to a similar figure."""
    solution = _solver(names, False)(Pairs(Side(before, None), Side(after, None), 3))
    values = Helmert._of(solution.state).with_pivot(None).parameters
    return {name: values[name] for name in names}


def _solver(conditions: tuple[str, ...], rates: bool) -> partial:
    names = conditions + tuple(f"d{name}" for name in conditions if rates)
    # Both sides are at one epoch, so which it is does not matter.
    draft = Helmert(dimension=3, convention=CONVENTION, epoch=2000, **dict.fromkeys(names, 0.0))  # type: ignore[arg-type]
    return partial(estimate, draft._state, central={"tx", "ty", "tz"} <= set(conditions))
