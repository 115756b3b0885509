"""The result of an adjustment."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from frames.core.coordinates import coordinate_system_of
from frames.core.covariance import sandwich
from frames.core.ellipses import error_ellipses, error_ellipsoids
from frames.core.points import Points
from frames.core.result import Result
from frames.datum.constraints import resolve
from frames.datum.definition import Datum, as_datum
from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import horizon_at
from frames.geodesy.units import MM
from frames.leastsquares import statistics
from frames.network.adjustment import quality, summary
from frames.network.adjustment.defect import distinct_lines
from frames.network.adjustment.estimates import ParameterEstimate
from frames.network.adjustment.job import AdjustmentOutcome
from frames.network.adjustment.matrices import Matrices
from frames.network.adjustment.model import is_geocentric
from frames.network.adjustment.record import AdjustmentRecord
from frames.network.adjustment.reframing import frame_of
from frames.network.adjustment.summary import AdjustmentStatistics
from frames.observations.parameters import SetupHeights
from frames.support.arrays import Floats, Indices, Mask, chunks, read_only
from frames.support.errors import InputError, collected_warnings, listing, warn
from frames.support.options import option

if TYPE_CHECKING:
    from frames.fitting.result import Fit
    from frames.helmert.transformation import Helmert
    from frames.network.telescopes.result import TelescopeGeometry


@dataclass(frozen=True, eq=False, repr=False)
class Adjustment(Result[AdjustmentRecord]):
    """Adjusted points in a datum, with the evidence for them.

    Arrays with one value an observation follow the order of the input, with each component of a
    vector or a position counted; weighted control comes last. They are in metres and radians,
    and NaN for an observation that was left out.
    """

    datum: Datum
    statistics: AdjustmentStatistics = field()
    warnings: tuple[str, ...] = field()

    _record: AdjustmentRecord = field()
    _report = "adjust"

    def __repr__(self) -> str:
        sigma0 = self.statistics.sigma0
        fit = "no redundancy" if sigma0 is None else f"sigma0 {sigma0:.3g}"
        return f"<Adjustment of {len(self._record.rows)} points: {self.statistics.dof} dof, {fit}>"

    @property
    def points(self) -> Points:
        """The adjusted points with their full covariance, which is singular in a free network."""
        return self._record.points

    @cached_property
    def apriori(self) -> Points:
        """X0: the given coordinates of the same points, completed with derived ones."""
        return self._record.shown(self._record.outcome.apriori)

    @cached_property
    def left_out(self) -> tuple[str, ...]:
        """The points that are not in `points`, being unobserved or undetermined."""
        absent = np.setdiff1d(np.arange(len(self._record.working)), self._record.rows)
        return tuple(self._record.working.names[row] for row in absent)

    @cached_property
    def residuals(self) -> Floats:
        """Adjusted minus observed; for a rejected observation, how far the result misses it."""
        return read_only(summary.all_residuals(self._record.outcome))

    @cached_property
    def redundancy(self) -> Floats:
        """Redundancy numbers, which sum to the degrees of freedom; 0 for what took no part."""
        return self._record.spread(self._record.outcome.solution.reliability.redundancy, 0.0)

    @cached_property
    def w(self) -> Floats:
        """Baarda's test values, under the stated sigmas; NaN where nothing checks one."""
        return self._record.spread(self._record.tests.w)

    @cached_property
    def tau(self) -> Floats:
        """Pope's test values: `w` over ``sigma0``."""
        return self._record.spread(self._record.tests.tau)

    @cached_property
    def outliers(self) -> Mask:
        """Which observations were used although they fail their test."""
        return read_only(self._record.spread(self._record.tests.flagged, 0.0) > 0)

    @property
    def rejected(self) -> Mask:
        """Which observations data snooping took out."""
        return read_only(self._record.outcome.rejected)

    @cached_property
    def detectable_errors(self) -> Floats:
        """The least error that the w test finds four times out of five; infinite if unchecked."""
        variances = self._record.outcome.solution.reliability.weighted_variances
        return self._record.spread(
            statistics.detectable_errors(variances, self._record.outcome.problem.options.alpha)
        )

    @cached_property
    def external_reliability(self) -> Floats:
        """The most that such an error moves any function of the unknowns, in its own sigmas."""
        solution = self._record.outcome.solution
        absorbed = solution.weights.diagonal - solution.reliability.weighted_variances
        with np.errstate(invalid="ignore"):
            return read_only(
                self.detectable_errors * self._record.spread(np.sqrt(np.maximum(absorbed, 0)))
            )

    @property
    def unchecked(self) -> Mask:
        """Which observations have a redundancy number under 0.01, so that an error would pass."""
        return read_only(self._record.unchecked)

    @cached_property
    def setups(self) -> Mapping[str, ParameterEstimate]:
        """By label, what was added to the recorded heights of each setup."""
        found = [each for each in self._record.blocks if isinstance(each.block, SetupHeights)]
        return found[0].estimates if found else {}

    @cached_property
    def estimates(self) -> Mapping[str, ParameterEstimate]:
        """What was asked for: ``zero_point``, ``scale``, ``refraction``, ``xi``, ``eta``."""
        return {
            label or each.block.name.replace(" ", "_"): estimate
            for each in self._record.blocks
            if not isinstance(each.block, SetupHeights)
            for label, estimate in each.estimates.items()
        }

    @property
    def telescopes(self) -> tuple[TelescopeGeometry, ...]:
        """The axis offset, tilt and non-orthogonality of each telescope."""
        tie = self._record.tie
        return () if tie is None else tuple(each.geometry for each in tie.telescopes)

    @property
    def tie(self) -> Points:
        """The points of the local tie with their joint covariance, for SINEX and `combine`."""
        if (tie := self._record.tie) is None:
            raise InputError(f"a local tie needs {option('telescopes')} or {option('sites')}")
        from frames.network.telescopes.tie import tie_points

        return tie_points(self.points, tie.members)

    def error_effects(self, observations: Sequence[int] | None = None) -> Floats:
        """How far each point moves for the detectable error of each observation.

        Parameters
        ----------
        observations : sequence of int, optional
            The positions of ``k`` observations; by default all.

        Returns
        -------
        ndarray
            ``(k, n, d)`` shifts in metres along the axes of the covariance, in this datum. They
            are NaN where no error can be detected.

        Raises
        ------
        InputError
            If a position is out of range, or the array would not fit in memory.
        """
        return summary.error_effects(
            self._record.outcome, self._record.projection, self.detectable_errors, observations
        )[:, self._record.rows]

    @cached_property
    def transformation(self) -> Helmert | None:
        """The free parameters from the a priori frame to this one; None if nothing is free."""
        if not self._record.freedom.defect:
            return None
        from frames.network.adjustment.realised import as_helmert, realised_parameters

        apriori, pivot = self._record.outcome.apriori, self.datum.pivot
        coordinates, freedom = self._record.working.coordinates, self._record.freedom
        values = realised_parameters(apriori, coordinates, freedom, self._record.constraints, pivot)
        held = self._record.outcome.solution.model.held
        centre = pivot
        if pivot is None and held.any():
            centre = np.nan_to_num(apriori.coordinates[held.sum(axis=1).argmax()])
        return as_helmert(values, freedom, apriori, pivot, centre)

    @cached_property
    def geocentric_fit(self) -> Fit | None:
        """For a free network on the Earth: the seven parameters from `apriori` to `points`."""
        space = self._record.outcome.problem.space
        if not self._record.freedom.defect or space.system is None:
            return None
        from frames.network.adjustment.realised import geocentric_fit

        return geocentric_fit(space.given.select(self._record.rows), self.points)

    @cached_property
    def matrices(self) -> Matrices:
        """A, P, N, E, K and N+."""
        outcome = self._record.outcome
        return Matrices(outcome.solution, outcome.apriori, self.datum, self._record.constraints)

    def with_datum(self, datum: Datum | str | Iterable[str] | None) -> Adjustment:
        """This result under other minimum constraints, without adjusting again.

        Parameters
        ----------
        datum : Datum, str, list of str or None
            As for `frames.adjust`. None is the minimum norm over all points.

        Returns
        -------
        Adjustment
            With S-transformed points and covariance, and the same residuals and statistics.

        Raises
        ------
        InputError
            If nothing is free, or either datum has more constraints than the defect.
        UndeterminedError
            If the datum leaves a motion free.

        Examples
        --------
        >>> import frames
        >>> marks = frames.Points(["A", "B"], [100.0, 101.0])
        >>> line = frames.Network(marks).observe("dh", "A", "B", 1.004, "1mm")
        >>> frames.adjust(line).with_datum("A").points.coordinates.ravel().round(4)
        array([100.   , 101.004])
        """
        stated, outcome = as_datum(datum), self._record.outcome
        if not self._record.freedom.defect:
            raise InputError(
                "this result has no free datum to change; adjust it again without its fixed points"
            )
        outcome.problem.space.check(stated)
        constraints = resolve(stated, outcome.apriori, self._record.freedom)
        if outcome.solution.surplus or len(constraints) > self._record.freedom.defect:
            raise InputError(
                "more constraints than the defect change the network's shape, which a change of "
                "datum cannot do or undo; adjust it again"
            )
        with collected_warnings() as new:
            summary.warn_of_datum(outcome, stated, constraints)
            frame = frame_of(outcome.problem, stated, None)
        record = replace(self._record, constraints=constraints, frame=frame)
        assert record.working is not None  # A datum that cannot be reached is refused here.
        warnings = tuple(dict.fromkeys([*self.warnings, *new]))
        return replace(self, datum=stated, warnings=warnings, _record=record)

    def ellipses(self, confidence: float | None = None) -> Floats:
        """The points' horizontal error ellipses.

        Parameters
        ----------
        confidence : float, optional
            The probability that an ellipse holds. A standard ellipse, the default, holds 39.3 %.

        Returns
        -------
        ndarray
            ``(n, 3)``: the semi-axes in metres, and the bearing in radians clockwise from north.

        Raises
        ------
        InputError
            If the points are heights alone.
        """
        return error_ellipses(
            self._local_blocks(None, 2), self._record.confidence_scale(confidence, 2)
        )

    def ellipsoids(self, confidence: float | None = None) -> tuple[Floats, Floats]:
        """``(n, 3)`` semi-axes, longest first, and their directions as rows of east, north, up."""
        return error_ellipsoids(
            self._local_blocks(None, 3), self._record.confidence_scale(confidence, 3)
        )

    @cached_property
    def lines(self) -> Indices:
        """``(k, 2)``: the positions in `points` of each pair that an observation joins."""
        model = self._record.outcome.solution.model
        pairs = distinct_lines(model.observations, len(model.points))
        return read_only(np.searchsorted(self._record.rows, pairs))

    def relative_ellipses(
        self, pairs: ArrayLike | None = None, confidence: float | None = None
    ) -> Floats:
        """`ellipses` of the differences between pairs of points.

        Parameters
        ----------
        pairs : array_like, optional
            ``(k, 2)`` names or positions; by default `lines`.
        confidence : float, optional
            As for `ellipses`.

        Returns
        -------
        ndarray
            ``(k, 3)``, as `ellipses` gives.

        Raises
        ------
        InputError
            If a point is not in the result, or the points are heights alone.
        """
        blocks = self._local_blocks(self._pairs(pairs), 2)
        return error_ellipses(blocks, self._record.confidence_scale(confidence, 2))

    def relative_ellipsoids(
        self, pairs: ArrayLike | None = None, confidence: float | None = None
    ) -> tuple[Floats, Floats]:
        """`ellipsoids` of the differences between pairs of points."""
        blocks = self._local_blocks(self._pairs(pairs), 3)
        return error_ellipsoids(blocks, self._record.confidence_scale(confidence, 3))

    def _pairs(self, pairs: ArrayLike | None) -> Indices:
        if pairs is None:
            return self.lines
        ends = np.asarray(pairs)
        if ends.ndim not in (1, 2) or ends.shape[-1] != 2:
            raise InputError(
                f"expected pairs of points, such as [('A', 'B')]; got shape {ends.shape}"
            )
        return self._positions(ends.ravel()).reshape(-1, 2)

    def _positions(self, ends: np.ndarray) -> Indices:
        if ends.dtype.kind not in "iu":
            return self.points.index(ends.tolist())
        if (np.abs(ends + 0.5) > len(self.points)).any():
            raise InputError(
                f"give points by name, or by position from 0 to {len(self.points) - 1}"
            )
        return np.asarray(ends % len(self.points), dtype=np.intp)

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
            return sandwich(horizon_at(places, coordinate_system_of(points).ellipsoid), blocks)
        return sandwich(axes_matrix(points.axes, points.dimension), blocks)


def conclude(outcome: AdjustmentOutcome, datum: Datum) -> Adjustment:
    """The result of an outcome, in the datum that it was solved in, without its warnings."""
    problem, solution = outcome.problem, outcome.solution
    constraints = resolve(datum, outcome.apriori, solution.freedom, selection=problem.selection)
    tests = quality.outlier_tests(solution, problem.options)
    released, distortion = quality.release(solution, problem.options)
    figures = summary.figures(outcome, tests, distortion)
    frame = frame_of(problem, datum, problem.options.new_frame)
    record = AdjustmentRecord(outcome, tests, constraints, released, frame)
    summary.warn_of_findings(outcome, figures)
    summary.warn_of_datum(outcome, datum, constraints)
    summary.warn_of_weak_points(outcome, record.working)
    if names := [outcome.apriori.names[row] for row in np.flatnonzero(record.rough_heights)]:
        warn(
            f"no observation bears on the height of {listing(names)}, so x, y, z have a rough one, "
            "whose error is not in their sigmas"
        )
    if problem.space.converted:
        assert record.points is not None  # The way back may have a warning of its own.
    if (effects := record.deflection_effects) is not None and effects.max() > MM:
        finding = summary.describe_deflection_effects(effects, record.points.names)
        warn(f"{finding}; give {option('geoid')}")
    return Adjustment(datum=datum, statistics=figures, warnings=(), _record=record)
