"""The result of a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from frames.core.covariance import sandwich
from frames.core.points import Points, evolve
from frames.core.result import Result
from frames.datum.similarity import PARAMETERS
from frames.fitting import uncertainty
from frames.fitting.closed_form import centroid
from frames.fitting.estimation import FitSolution, prediction, source_residuals, target_residuals
from frames.fitting.pairing import selection
from frames.fitting.pairs import Pairs
from frames.fitting.problem import Problem
from frames.fitting.screening import Screening
from frames.geodesy.ellipsoid import horizon_at
from frames.helmert.passage import arrived
from frames.helmert.propagation import in_target_axes, transform_points, with_freed_datum
from frames.helmert.state import State
from frames.helmert.transformation import Helmert
from frames.leastsquares.statistics import Summary, detectable_errors, p_value
from frames.support.arrays import Floats, Indices, Mask, read_only

if TYPE_CHECKING:
    from frames.conversion.site.calibration import SiteCalibration


@dataclass(frozen=True, eq=False)
class FitRecord:
    """How a fit went. Its arrays have a row for each common point, rejected ones included."""

    problem: Problem
    model: str
    # How bad points were sought, if they were.
    method: str | None
    screening: Screening
    used: Indices
    solution: FitSolution
    # The estimate with its covariance, about the pivot of the solution.
    central: State
    confidence: float
    # What pairs without heights could not tell, and was held at zero.
    held: tuple[str, ...]

    @cached_property
    def kept(self) -> Pairs:
        """The pairs that were used."""
        pairs = self.problem.pairs
        return pairs if len(self.used) == len(pairs) else pairs.take(self.used)

    @cached_property
    def factors(self) -> uncertainty.VarianceFactors:
        """What scales each share of the transformed points' covariance."""
        return uncertainty.variance_factors(
            self.problem.pairing.source.covariance,
            self.solution,
            self.screening.factor(self.solution),
            self.confidence,
            separable=not self.problem.space.horizontal_only,
        )

    @cached_property
    def tests(self) -> tuple[Floats, Floats]:
        """Each point's test value and its limit."""
        values, limits = self.screening.tests(self.solution)
        return read_only(self.among_all(values)), read_only(self.among_all(limits))

    @cached_property
    def is_rejected(self) -> Mask:
        rejected = np.ones(len(self.problem.pairs), dtype=bool)
        rejected[self.used] = False
        return rejected

    @property
    def is_outlier(self) -> Mask:
        return self.tests[0] > self.tests[1]

    def among_all(self, values: Floats) -> Floats:
        """Rows of the points used, among NaN rows for the rejected."""
        result = np.full((len(self.problem.pairs), *values.shape[1:]), np.nan)
        result[self.used] = values
        return result

    def where_known(self, values: Floats) -> Floats:
        """The values, with NaN for a target coordinate that is not known."""
        active = self.problem.pairs.active
        return values if active is None else np.where(active, values, np.nan)

    def horizon(self, side: str) -> Floats | None:
        """Rotations of a side's residuals to east, north and up, if they are geocentric."""
        pairs, ends = self.problem.pairs, self.problem.space.ends
        end = ends.source if side == "source" else ends.target
        if not end.geocentric or (side == "target" and pairs.local is not None):
            return None
        source, target = pairs.positions()
        assert end.system is not None
        turns = horizon_at(source if side == "source" else target, end.system.ellipsoid)
        return np.kron(np.eye(2), turns).astype(float) if pairs.rates else turns

    def in_horizon(self, values: Floats, side: str) -> Floats | None:
        """A side's residuals as east, north and up, if they are geocentric."""
        turns = self.horizon(side)
        return None if turns is None else read_only(np.einsum("nij,nj->ni", turns, values))

    def detectable(self, turns: Floats | None) -> Floats:
        """The minimal detectable errors, along the axes that ``turns`` lead to."""
        tests = self.solution.step.tests
        cofactors = (
            tests.cofactors if turns is None else sandwich(turns[self.used], tests.cofactors)
        )
        weights = np.diagonal(cofactors, axis1=1, axis2=2)
        errors = np.full(weights.shape, np.inf)
        for rank in np.unique(tests.ranks[tests.ranks > 0]).tolist():
            rows = tests.ranks == rank
            errors[rows] = detectable_errors(weights[rows], self.screening.alpha, rank=rank)
        errors[np.isfinite(errors)] *= np.sqrt(self.screening.factor(self.solution))
        return self.where_known(self.among_all(errors))

    def local_redundancy(self, turns: Floats) -> Floats:
        """The redundancy numbers along the axes that ``turns`` lead to: ``diag(I - A G')``."""
        step, turns = self.solution.step, turns[self.used]
        taken = np.einsum("nkp,nkp->nk", turns @ step.design.rows(), turns @ step.gain())
        return np.nan_to_num(self.among_all(step.weights.share.mean(axis=1)[:, None] - taken))

    @cached_property
    def points(self) -> Points:
        """Every source point, written as the target is."""
        problem, factors = self.problem, self.factors
        source, space, correlation = problem.pairing.source, problem.space, None
        state = self.central
        if source.covariance is not None:
            picked = selection(source, space.dimension, problem.pairs.rates)
            picked = picked[:, : source.covariance.width]
            rows = problem.pairing.match.first[self.used]
            covariance = uncertainty.scaled(source.covariance, factors.source, picked)
            correlation = uncertainty.correlation(
                covariance, rows, picked, self.solution, self.kept
            )
            parameters = state.spread(factors.parameters * self.solution.cofactor)
            state = replace(state, covariance=parameters)
            source = source if factors.source == 1 else evolve(source, covariance=covariance)
        points = transform_points(state, source, correlation=correlation)
        freed = state.names if problem.site is None else PARAMETERS[state.model.dimension]
        points = with_freed_datum(points, freed)
        if problem.given.epoch is not None:
            points = evolve(points, epochs=np.broadcast_to(problem.given.epoch, len(points)))
        points = arrived(points, problem.given.source, space.ends, space.dimension, written=True)
        return in_target_axes(state, points)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result[FitRecord]):
    """A fitted transformation, the points that it transforms, and the evidence for both.

    The arrays have one row for each point in `common`, rejected ones included, and one column
    a coordinate, followed with rates by one a velocity. The columns are geocentric x, y, z in a
    geocentric fit, unless its target lacks heights or positions; where axes were declared, and for
    grids, they are east, north and up. A coordinate that is not known is NaN. All is in metres and
    years.
    """

    transformation: Helmert
    statistics: Summary
    warnings: tuple[str, ...]

    _record: FitRecord
    _report = "fit"

    def __repr__(self) -> str:
        return f"<Fit of {len(self._record.used)} points: {self.transformation!r}>"

    @property
    def points(self) -> Points:
        """Every source point transformed, with or without a partner, with its full covariance.

        That covariance includes each point's correlation with the parameters, which
        ``transformation.apply`` cannot know.
        """
        return self._record.points

    @property
    def common(self) -> tuple[str, ...]:
        """The names of the points that both sets have."""
        return self._record.problem.given.names

    @property
    def source_only(self) -> tuple[str, ...]:
        """The source points that had no partner."""
        return self._record.problem.given.match.only_first

    @property
    def target_only(self) -> tuple[str, ...]:
        """The target points that had no partner."""
        return self._record.problem.given.match.only_second

    @property
    def rejected(self) -> tuple[str, ...]:
        """The common points that were left out of the fit."""
        return self._named(self._record.is_rejected)

    @property
    def outliers(self) -> tuple[str, ...]:
        """The points that were used although they fail their test."""
        return self._named(self._record.is_outlier)

    @cached_property
    def centroid(self) -> Floats:
        """The mean source position of the points used: the pivot of Molodensky-Badekas."""
        return read_only(centroid(self._record.kept.positions()[0]))

    @cached_property
    def residuals(self) -> Floats:
        """Transformed source minus target. With an errorless source it is `target_residuals`."""
        record = self._record
        residuals = record.among_all(record.solution.step.misfit)
        if record.is_rejected.any():
            left_out = record.problem.pairs.take(np.flatnonzero(record.is_rejected))
            residuals[record.is_rejected] = prediction(record.solution, left_out)[0]
        return read_only(record.where_known(residuals))

    @cached_property
    def local_residuals(self) -> Floats | None:
        """`residuals` as east, north and up, if the fit is geocentric."""
        if self._record.problem.pairs.local is not None:
            return self.residuals
        return self._record.in_horizon(self.residuals, "target")

    @cached_property
    def source_residuals(self) -> Floats:
        """Adjusted minus observed source values; NaN for a rejected point."""
        record = self._record
        return read_only(record.among_all(source_residuals(record.solution, record.kept)))

    @cached_property
    def target_residuals(self) -> Floats:
        """Adjusted minus observed target values; NaN for a rejected point."""
        record = self._record
        residuals = record.among_all(target_residuals(record.solution, record.kept))
        return read_only(record.where_known(residuals))

    @cached_property
    def redundancy(self) -> Floats:
        """Redundancy numbers, which sum to the degrees of freedom; 0 for what took no part."""
        record = self._record
        return read_only(np.nan_to_num(record.among_all(record.solution.step.redundancy())))

    @property
    def test_values(self) -> Floats:
        """Each point's outlier statistic: tau, or with a priori sigmas the root of a chi-square."""
        return self._record.tests[0]

    @property
    def critical_values(self) -> Floats:
        """The limits of `test_values`; NaN where the redundancy allows no test."""
        return self._record.tests[1]

    @cached_property
    def detectable_errors(self) -> Floats:
        """The least error along each axis that a point's test finds four times out of five."""
        return read_only(self._record.detectable(None))

    @property
    def p_values(self) -> dict[str, float]:
        """For each parameter, the chance of so large a value if it were really zero."""
        dof = self._record.screening.estimated_dof(self._record.solution)
        sigmas = self.transformation.sigmas or {}
        return {
            name: float(p_value((value / sigmas[name]) ** 2, 1, dof)) if sigmas[name] else np.nan
            for name, value in self.transformation.parameters.items()
        }

    def _named(self, mask: Mask) -> tuple[str, ...]:
        return tuple(self.common[row] for row in np.flatnonzero(mask).tolist())


@dataclass(frozen=True, eq=False, repr=False)
class SiteFit(Fit):
    """A `Fit` whose transformation is a site calibration."""

    transformation: SiteCalibration  # type: ignore[assignment]
