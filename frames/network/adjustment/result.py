"""The result of an adjustment."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from frames.core.covariance import Covariance, OperatorCovariance, sandwich
from frames.core.ellipses import error_ellipses, error_ellipsoids
from frames.core.points import Points, evolve
from frames.core.result import Displayable, Statistics
from frames.datum.constraints import Constraints, resolve
from frames.datum.definition import Datum, as_datum
from frames.datum.freedom import Freedom
from frames.datum.s_transformation import STransformation, change_datum
from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import horizon_at
from frames.leastsquares import statistics
from frames.network.adjustment import quality, summary
from frames.network.adjustment.defect import distinct_lines
from frames.network.adjustment.job import Outcome
from frames.network.adjustment.matrices import Matrices
from frames.network.adjustment.model import is_geocentric
from frames.network.adjustment.space import on_earth
from frames.observations.network import Network
from frames.support.arrays import Floats, Indices, Mask, chunks, read_only
from frames.support.errors import InputError, warn

if TYPE_CHECKING:
    from frames.fitting.result import Fit
    from frames.helmert.transformation import Helmert

# What of the a priori points' metadata still holds for the adjusted ones.
_LASTING = ("sinex", "geocentric")


@dataclass(frozen=True, eq=False, repr=False)
class Adjustment(Displayable):
    """Adjusted points in a datum, with the evidence for them.

    Arrays with one value an observation follow the order of the input, with each component of a
    vector or a position counted; weighted control comes last. They are in metres and radians,
    and NaN for an observation that was left out.
    """

    datum: Datum
    statistics: Statistics
    warnings: tuple[str, ...]

    _outcome: Outcome
    _tests: quality.OutlierTests
    _constraints: Constraints
    # Every point of the network in working coordinates, those that took no part included.
    _working: Points
    _report = "adjust"

    def __repr__(self) -> str:
        sigma0 = self.statistics.sigma0
        fit = "no redundancy" if sigma0 is None else f"sigma0 {sigma0:.3g}"
        return f"<Adjustment of {len(self._rows)} points: {self.statistics.dof} dof, {fit}>"

    @cached_property
    def points(self) -> Points:
        """The adjusted points with their full covariance, which is singular in a free network."""
        points = self._shown(self._working)
        details = {"dof": self.statistics.dof, "variance_factor": self._variance_factor}
        if not self._outcome.problem.space.converted:
            freedom = self._freedom
            active = None if freedom.active is None else freedom.active[self._rows]
            details |= {"freedom": replace(freedom, active=active), "apriori": self.apriori}
        return evolve(points, _metadata={**points._metadata, "adjustment": details})

    @cached_property
    def apriori(self) -> Points:
        """X0: the given coordinates of the same points, completed with derived ones."""
        return self._shown(self._outcome.apriori)

    @cached_property
    def left_out(self) -> tuple[str, ...]:
        """The points that are not in `points`, being unobserved or undetermined."""
        absent = np.setdiff1d(np.arange(len(self._working)), self._rows)
        return tuple(self._working.names[row] for row in absent)

    @cached_property
    def residuals(self) -> Floats:
        """Adjusted minus observed; for a rejected observation, how far the result misses it."""
        return read_only(summary.all_residuals(self._outcome))

    @cached_property
    def redundancy(self) -> Floats:
        """Redundancy numbers, which sum to the degrees of freedom; 0 for what took no part."""
        return self._spread(self._outcome.solution.reliability.redundancy, 0.0)

    @cached_property
    def w(self) -> Floats:
        """Baarda's test values, under the stated sigmas; NaN where nothing checks one."""
        return self._spread(self._tests.w)

    @cached_property
    def tau(self) -> Floats:
        """Pope's test values: `w` over ``sigma0``."""
        return self._spread(self._tests.tau)

    @cached_property
    def outliers(self) -> Mask:
        """Which observations were used although they fail their test."""
        return read_only(self._spread(self._tests.flagged, 0.0) > 0)

    @property
    def rejected(self) -> Mask:
        """Which observations data snooping took out."""
        return read_only(self._outcome.rejected)

    @cached_property
    def detectable_errors(self) -> Floats:
        """The least error that the w test finds four times out of five; infinite if unchecked."""
        variances = self._outcome.solution.reliability.weighted_variances
        return self._spread(
            statistics.detectable_errors(variances, self._outcome.problem.options.alpha)
        )

    @cached_property
    def external_reliability(self) -> Floats:
        """The most that such an error moves any function of the unknowns, in its own sigmas."""
        solution = self._outcome.solution
        absorbed = solution.weights.diagonal - solution.reliability.weighted_variances
        with np.errstate(invalid="ignore"):
            return read_only(
                self.detectable_errors * self._spread(np.sqrt(np.maximum(absorbed, 0)))
            )

    def error_effects(self, observations: Sequence[int] | None = None) -> Floats:
        """``(k, n, d)``: how far each point moves for the detectable error of each observation.

        Observations are chosen by position; by default all. Shifts are in metres along the axes
        of the covariance, in this datum, and NaN where no error can be detected.
        """
        return summary.error_effects(
            self._outcome, self._projection, self.detectable_errors, observations
        )[:, self._rows]

    @cached_property
    def transformation(self) -> Helmert | None:
        """The free parameters from the a priori frame to this one; None if nothing is free."""
        if not self._freedom.defect:
            return None
        from frames.network.adjustment.realised import as_helmert, realised_parameters

        apriori, pivot = self._outcome.apriori, self.datum.pivot
        coordinates, freedom = self._working.coordinates, self._freedom
        values = realised_parameters(apriori, coordinates, freedom, self._constraints, pivot)
        held = self._outcome.solution.model.held
        centre = pivot
        if pivot is None and held.any():
            centre = np.nan_to_num(apriori.coordinates[held.sum(axis=1).argmax()])
        return as_helmert(values, freedom, apriori, pivot, centre)

    @cached_property
    def geocentric_fit(self) -> Fit | None:
        """For a free network on the Earth: the seven parameters from `apriori` to `points`."""
        given = self._outcome.problem.space.given
        if not (self._freedom.defect and on_earth(given)):
            return None
        from frames.network.adjustment.realised import geocentric_fit

        return geocentric_fit(given.select(self._rows), self.points)

    @cached_property
    def matrices(self) -> Matrices:
        """A, P, N, E, K and N+."""
        outcome = self._outcome
        return Matrices(outcome.solution, outcome.apriori, self.datum, self._constraints)

    def with_datum(self, datum: Datum | str | Iterable[str] | None) -> Adjustment:
        """This result under other minimum constraints, without adjusting again."""
        stated, outcome = as_datum(datum), self._outcome
        if not self._freedom.defect:
            raise InputError(
                "this result has no free datum to change; adjust it again without its fixed points"
            )
        outcome.problem.space.check(stated)
        constraints = resolve(stated, outcome.apriori, self._freedom)
        if outcome.solution.surplus or len(constraints) > self._freedom.defect:
            raise InputError(
                "more constraints than the defect change the network's shape, which a change of "
                "datum cannot do or undo; adjust it again"
            )
        working = _in_datum(outcome, constraints)
        new = tuple(map(warn, summary.datum_warnings(outcome, stated, constraints)))
        warnings = tuple(dict.fromkeys(self.warnings + new))
        return replace(
            self, datum=stated, warnings=warnings, _constraints=constraints, _working=working
        )

    def ellipses(self, confidence: float | None = None) -> Floats:
        """``(n, 3)`` horizontal semi-axes in metres and bearing in radians, clockwise from north.

        Without a ``confidence`` these are standard ellipses, which hold 39.3 %.
        """
        return error_ellipses(self._local_blocks(None, 2), self._scale(confidence, 2))

    def ellipsoids(self, confidence: float | None = None) -> tuple[Floats, Floats]:
        """``(n, 3)`` semi-axes, longest first, and their directions as rows of east, north, up."""
        return error_ellipsoids(self._local_blocks(None, 3), self._scale(confidence, 3))

    @cached_property
    def lines(self) -> Indices:
        """``(k, 2)``: the positions in `points` of each pair that an observation joins."""
        model = self._outcome.solution.model
        pairs = distinct_lines(model.observations, len(model.points))
        return read_only(np.searchsorted(self._rows, pairs))

    def relative_ellipses(self, pairs: Any = None, confidence: float | None = None) -> Floats:
        """`ellipses` of the differences between pairs of names or positions; by default `lines`."""
        blocks = self._local_blocks(self._pairs(pairs), 2)
        return error_ellipses(blocks, self._scale(confidence, 2))

    def relative_ellipsoids(
        self, pairs: Any = None, confidence: float | None = None
    ) -> tuple[Floats, Floats]:
        """`ellipsoids` of the differences between pairs of points."""
        blocks = self._local_blocks(self._pairs(pairs), 3)
        return error_ellipsoids(blocks, self._scale(confidence, 3))

    @property
    def _network(self) -> Network:
        return self._outcome.problem.network

    @property
    def _freedom(self) -> Freedom:
        return self._outcome.solution.freedom

    @property
    def _variance_factor(self) -> float:
        return self._outcome.variance_factor

    @cached_property
    def _rows(self) -> Indices:
        """The network's points that the result has."""
        return summary.kept_points(self._outcome)

    @cached_property
    def _projection(self) -> STransformation:
        basis = self._freedom.basis(self._working.coordinates)
        return STransformation(basis, self._constraints.split(basis)[0])

    def _shown(self, points: Points) -> Points:
        kept = points if len(self._rows) == len(points) else points.select(self._rows)
        return self._outcome.problem.space.back(kept)

    def _spread(self, values: Any, absent: float = np.nan) -> Floats:
        spread = np.full(len(self._outcome.used), absent)
        spread[self._outcome.used] = values
        return read_only(spread)

    def _scale(self, confidence: float | None, rank: int) -> float:
        estimated = self._outcome.problem.options.sigma == "aposteriori"
        return statistics.confidence_scale(confidence, rank, self.statistics.dof * estimated)

    def _pairs(self, pairs: Any) -> Indices:
        if pairs is None:
            return self.lines
        ends = np.asarray(pairs)
        if ends.ndim not in (1, 2) or ends.shape[-1] != 2:
            raise InputError(
                f"expected pairs of points, such as [('A', 'B')]; got shape {ends.shape}"
            )
        return self.points._rows(ends.ravel()).reshape(-1, 2)

    def _local_blocks(self, pairs: Indices | None, least: int) -> Floats:
        """The covariance of each point, or of each pair's difference, in east, north and up."""
        points = self.points
        if points.dimension < least:
            shape = "ellipses" if least == 2 else "ellipsoids"
            raise InputError(f"error {shape} need {least} coordinates; use points.sigmas")
        assert points.covariance is not None
        blocks, places = points.covariance.blocks(), points.coordinates
        if pairs is not None:
            own, blocks = blocks, np.empty((len(pairs), *blocks.shape[1:]))
            for part in chunks(len(pairs), 2**16):
                first, second = pairs[part].T
                cross = points.covariance.cross(first, second)
                blocks[part] = own[first] + own[second] - cross - np.swapaxes(cross, 1, 2)
            places = places[pairs[:, 0]]
        if is_geocentric(points):
            return sandwich(horizon_at(places), blocks)
        return sandwich(axes_matrix(points.axes, points.dimension), blocks)


def _in_datum(outcome: Outcome, constraints: Constraints) -> Points:
    """The solution's points and their covariance under ``constraints``."""
    solution, apriori = outcome.solution, outcome.apriori
    model, freedom = solution.model, solution.freedom
    covariance = OperatorCovariance(solution.inverse, model.unknowns).scaled(
        outcome.variance_factor
    )
    points = evolve(
        apriori, coordinates=solution.coordinates, covariance=covariance, velocities=None
    )
    if freedom.defect:
        minimum = constraints.split(freedom.basis(solution.coordinates))[0]
        points = change_datum(points, apriori, freedom, minimum)
    # A coordinate that no observation bears on keeps its given value and sigma.
    if apriori.sigmas is not None and (passed := apriori.sigmas * ~model.active).any():
        assert points.covariance is not None
        points = evolve(points, covariance=points.covariance + Covariance.from_sigmas(passed))
    return evolve(
        points, _metadata={key: value for key, value in points._metadata.items() if key in _LASTING}
    )


def conclude(outcome: Outcome, datum: Datum) -> Adjustment:
    """The result of an outcome, in the datum that it was solved in."""
    problem, solution = outcome.problem, outcome.solution
    constraints = resolve(datum, outcome.apriori, solution.freedom, selection=problem.selection)
    tests = quality.outlier_tests(solution, problem.options)
    figures = summary.figures(outcome, tests)
    messages = summary.warnings(outcome, figures) + summary.datum_warnings(
        outcome, datum, constraints
    )
    working = _in_datum(outcome, constraints)
    messages += summary.weak_points(outcome, working)
    return Adjustment(
        datum=datum,
        statistics=figures,
        warnings=(*problem.network._warnings, *outcome.warnings, *map(warn, messages)),
        _outcome=outcome,
        _tests=tests,
        _constraints=constraints,
        _working=working,
    )
