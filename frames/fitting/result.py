"""The result of a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frames.core.covariance import sandwich
from frames.core.points import Points, evolve
from frames.core.result import Displayable, Statistics
from frames.fitting.estimation import Estimate, prediction, source_residuals, target_residuals
from frames.fitting.pairing import Pairing
from frames.fitting.screening import Screening
from frames.fitting.start import centroid
from frames.geodesy.ellipsoid import horizon_at
from frames.helmert.propagation import Correlation, transform_points
from frames.helmert.state import State
from frames.helmert.transformation import Helmert
from frames.leastsquares.statistics import detectable_errors, p_value
from frames.support.arrays import Floats, Indices, Mask, read_only


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayable):
    """A fitted transformation, the points that it transforms, and the evidence for both.

    The arrays have one row for each point in `common`, rejected ones included, and one column
    a coordinate, followed with rates by one a velocity. Where axes were declared, the columns
    are east, north and up. A coordinate that is not known is NaN. All is in metres and years.
    """

    transformation: Helmert
    statistics: Statistics
    warnings: tuple[str, ...]

    _pairing: Pairing
    _screening: Screening
    _used: Indices
    _solution: Estimate
    # The estimate with its covariance, about the pivot of the solution.
    _central: State
    # The target as it was given, whose form the transformed points take.
    _given_target: Points
    _model: str
    _screened_by: str | None
    _report = "fit"

    def __repr__(self) -> str:
        return f"<Fit of {len(self._used)} points: {self.transformation!r}>"

    @cached_property
    def points(self) -> Points:
        """Every source point transformed, with or without a partner, with its full covariance.

        That covariance includes each point's correlation with the parameters, which
        ``transformation.apply`` cannot know.
        """
        pairing, factor = self._pairing, self._screening.factor(self._solution)
        source, target = pairing.source, pairing.target
        correlation = self._correlation(source, factor)
        if source.covariance is not None:
            source = evolve(source, covariance=source.covariance.scaled(factor))
        state = replace(self._central, source_axes=None)
        points = transform_points(state, source, correlation=correlation)
        if pairing.epoch is not None:
            points = evolve(points, epochs=np.broadcast_to(pairing.epoch, len(points)))
        points = evolve(points, frame=target.frame, crs=target.crs)
        if self._given_target.crs != target.crs or self._given_target.form == "geographic":
            from frames.core.coordinates import to_crs

            return to_crs(points, self._given_target.crs)
        same_kind = (target.form == "height") == (points.form == "height")
        return evolve(points, form=target.form) if same_kind and points.axes is None else points

    @property
    def common(self) -> tuple[str, ...]:
        """The names of the points that both sets have."""
        return self._pairing.names

    @property
    def source_only(self) -> tuple[str, ...]:
        """The source points that had no partner."""
        return self._pairing.match.only_first

    @property
    def target_only(self) -> tuple[str, ...]:
        """The target points that had no partner."""
        return self._pairing.match.only_second

    @property
    def rejected(self) -> tuple[str, ...]:
        """The common points that were left out of the fit."""
        return self._named(self._is_rejected)

    @property
    def outliers(self) -> tuple[str, ...]:
        """The points that were used although they fail their test."""
        return self._named(self._is_outlier)

    @cached_property
    def centroid(self) -> Floats:
        """The mean source position of the points used: the pivot of Molodensky-Badekas."""
        return read_only(centroid(self._screening.pairs.positions()[0][self._used]))

    @cached_property
    def residuals(self) -> Floats:
        """Transformed source minus target. With an errorless source it is `target_residuals`."""
        residuals = self._spread(self._solution.step.misfit)
        if self._is_rejected.any():
            left_out = self._screening.pairs.take(np.flatnonzero(self._is_rejected))
            residuals[self._is_rejected] = prediction(self._solution, left_out)[0]
        return read_only(self._where_known(residuals))

    @cached_property
    def local_residuals(self) -> Floats | None:
        """`residuals` as east, north and up, if the target is geocentric."""
        return self._in_horizon(self.residuals, self._horizon("target"))

    @cached_property
    def source_residuals(self) -> Floats:
        """Adjusted minus observed source values; NaN for a rejected point."""
        pairs = self._screening.pairs.take(self._used)
        return read_only(self._spread(source_residuals(self._solution, pairs)))

    @cached_property
    def target_residuals(self) -> Floats:
        """Adjusted minus observed target values; NaN for a rejected point."""
        pairs = self._screening.pairs.take(self._used)
        return read_only(self._where_known(self._spread(target_residuals(self._solution, pairs))))

    @cached_property
    def redundancy(self) -> Floats:
        """Redundancy numbers, which sum to the degrees of freedom; 0 for what took no part."""
        return read_only(np.nan_to_num(self._spread(self._solution.step.redundancy())))

    @property
    def test_values(self) -> Floats:
        """Each point's outlier statistic: tau, or with a priori sigmas the root of a chi-square."""
        return self._tests[0]

    @property
    def critical_values(self) -> Floats:
        """The limits of `test_values`; NaN where the redundancy allows no test."""
        return self._tests[1]

    @cached_property
    def detectable_errors(self) -> Floats:
        """The least error along each axis that a point's test finds four times out of five."""
        return read_only(self._detectable(None))

    @property
    def p_values(self) -> dict[str, float]:
        """For each parameter, the chance of so large a value if it were really zero."""
        dof = self._screening.estimated_dof(self._solution)
        sigmas = self.transformation.sigmas or {}
        return {
            name: float(p_value((value / sigmas[name]) ** 2, 1, dof)) if sigmas[name] else np.nan
            for name, value in self.transformation.parameters.items()
        }

    @cached_property
    def _tests(self) -> tuple[Floats, Floats]:
        values, limits = self._screening.tests(self._solution)
        return read_only(self._spread(values)), read_only(self._spread(limits))

    @cached_property
    def _is_rejected(self) -> Mask:
        rejected = np.ones(len(self._screening.pairs), dtype=bool)
        rejected[self._used] = False
        return rejected

    @property
    def _is_outlier(self) -> Mask:
        return self.test_values > self.critical_values

    def _named(self, mask: Mask) -> tuple[str, ...]:
        return tuple(self.common[row] for row in np.flatnonzero(mask).tolist())

    def _spread(self, values: Floats) -> Floats:
        """Rows of the points used, among NaN rows for the rejected."""
        result = np.full((len(self._screening.pairs), *values.shape[1:]), np.nan)
        result[self._used] = values
        return result

    def _where_known(self, values: Floats) -> Floats:
        active = self._screening.pairs.active
        return values if active is None else np.where(active, values, np.nan)

    def _horizon(self, side: str) -> Floats | None:
        """Rotations of a side's values to east, north and up, if it is geocentric."""
        if not getattr(self._pairing, side).geocentric:
            return None
        positions = self._screening.pairs.positions()[side == "target"]
        turns = horizon_at(positions)
        return np.kron(np.eye(2), turns).astype(float) if self._pairing.rates else turns

    @staticmethod
    def _in_horizon(values: Floats, turns: Floats | None) -> Floats | None:
        return None if turns is None else read_only(np.einsum("nij,nj->ni", turns, values))

    def _detectable(self, turns: Floats | None) -> Floats:
        tests = self._solution.step.tests
        cofactors = (
            tests.cofactors if turns is None else sandwich(turns[self._used], tests.cofactors)
        )
        weights = np.diagonal(cofactors, axis1=1, axis2=2)
        errors = np.full(weights.shape, np.inf)
        for rank in np.unique(tests.ranks[tests.ranks > 0]).tolist():
            rows = tests.ranks == rank
            errors[rows] = detectable_errors(weights[rows], self._screening.alpha, rank=rank)
        finite = np.isfinite(errors)
        errors[finite] *= np.sqrt(self._screening.factor(self._solution))
        return self._where_known(self._spread(errors))

    def _correlation(self, source: Points, factor: float) -> Correlation | None:
        """The covariance between every source point and the parameters: ``-Q B' W A N^-1``."""
        covariance, step = source.covariance, self._solution.step
        if covariance is None:
            return None
        width, size = covariance.width, len(step.update)
        back = -factor * (self._solution.jacobian @ self._pairing.reader(source)[:, :width]).T
        rows = self._pairing.match.first[self._used]
        if not (covariance.independent and step.weights.matrix.independent):
            spread = np.zeros((len(source), width, size))
            spread[rows] = back @ step.gain()
            whole = (covariance @ spread.reshape(-1, size)).reshape(spread.shape)
            return lambda part, jacobian: (jacobian @ whole[part]).transpose(1, 2, 0)

        places = np.full(len(source), -1)
        places[rows] = np.arange(len(rows))
        own, weights, features = (
            covariance.blocks(),
            step.weights.matrix.blocks(),
            step.design.features,
        )
        coefficients = (step.design.coefficients @ step.inverse).transpose(1, 2, 0)

        def correlation(part: slice, jacobian: Floats) -> Floats:
            chosen, turn = places[part], np.kron(jacobian, back.T)
            left = (turn @ own[part].reshape(len(chosen), -1).T).reshape(width, -1, len(chosen))
            middle = weights.take(chosen, axis=0).transpose(1, 2, 0).copy()
            right = coefficients @ (features.take(chosen, axis=0).T * (chosen >= 0))
            return np.einsum("ijn,jpn->ipn", np.einsum("ijn,jkn->ikn", left, middle), right)

        return correlation
