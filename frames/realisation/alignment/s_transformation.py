"""The S-transformation of a free solution, positions and velocities, onto reference stations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from frames.core.covariance import Covariance, DenseCovariance, LowRankCovariance
from frames.core.points import Points, evolve, locate
from frames.datum.freedom import Freedom
from frames.datum.s_transformation import STransformation, settle
from frames.datum.similarity import PARAMETERS, rate_of
from frames.fitting.estimator import helmert_between
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.motions import Motions, parameter_jacobian
from frames.helmert.transformation import Helmert
from frames.leastsquares.factors import span, square_root
from frames.realisation.alignment.agreement import Agreement, ShapeTest
from frames.realisation.minimum_constraints import Conditions, joined, stacked
from frames.realisation.reference import CommonStations
from frames.stations.constraints import FreeSolution, state_of
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, UndeterminedError
from frames.support.options import option

# The part of an undetermined direction that may lie outside the conditions' motions as rounding.
_COVERED = 1e-3


@dataclass(frozen=True)
class _Move:
    """A solution in its new place, with its errors turned along but not yet projected."""

    solution: FreeSolution
    projection: STransformation
    # From the parameters of the projection's motions to geocentric Helmert parameters.
    conversion: Floats
    rates: Floats


@dataclass(frozen=True)
class Aligner:
    """A free solution, its reference stations, and the conditions between the two."""

    free: FreeSolution
    common: CommonStations
    on_positions: Conditions
    on_rates: Conditions

    def agreement(self, test: ShapeTest) -> Agreement:
        """Test the chosen stations. Aligning first takes out a loose datum's huge variances."""
        chosen = self.common.chosen
        points = _projected(self._move(chosen))
        rows = self.common.rows[chosen]
        return test.run(points.select(rows), self.common.reference.select(chosen))

    def realise(self, used: Mask, reference_noise: bool) -> tuple[Points, Helmert]:
        """The aligned points, and the transformation to them, with these common stations."""
        move, rows = self._move(used), self.common.rows[used]
        points, gain = _projected(move), move.projection.gain
        own = _through(gain, move.solution.points.covariance)
        theirs = _through(gain[:, rows], self.common.reference.select(used).covariance)
        if reference_noise:
            if theirs is None:
                raise InputError(
                    f"{locate(self.common.reference)}the reference has no sigmas, so there is no "
                    f"noise to add; leave out {option('reference_noise', True)}"
                )
            noise: Covariance = LowRankCovariance(move.projection.basis, theirs)
            if points.covariance is not None:
                noise = _widened(points.covariance, noise.width) + noise
            points = evolve(points, covariance=noise)
            own = theirs if own is None else own + theirs
        return points, self._transformation(move, used, own)

    def _move(self, used: Mask) -> _Move:
        points, rows = self.free.points, self.common.rows[used]
        reference = self.common.reference.select(used)
        target = np.full((len(points), 6), np.nan)
        target[rows, : state_of(reference).shape[1]] = state_of(reference)
        freedom, constraints = self.on_positions.resolve(reference, rows, len(points))
        coordinates, linear = settle(points.coordinates, target[:, :3], freedom, constraints)
        basis, rates = freedom.basis(coordinates), np.zeros(0)
        conversion = _to_parameters(freedom)
        velocities = None
        if points.velocities is not None:
            drift, on_drift = self.on_rates.resolve(reference, rows, len(points))
            shifts, velocities = drift.basis(coordinates), points.velocities @ linear.T
            rates = STransformation(shifts, on_drift).parameters(velocities - target[:, 3:])
            velocities = velocities + shifts @ rates
            basis, constraints = stacked(basis, shifts), joined(constraints, on_drift)
            conversion = scipy.linalg.block_diag(conversion, _to_parameters(drift))
            linear = scipy.linalg.block_diag(linear, linear)
        covariance = points.covariance
        if covariance is not None:
            covariance = _widened(covariance, len(linear)).mapped(linear)
        turned = evolve(
            points, coordinates=coordinates, velocities=velocities, covariance=covariance
        )
        solution = self.free.mapped(turned, linear)
        _require_covered(solution, basis)
        return _Move(solution, STransformation(basis, constraints), conversion, rates)

    def _transformation(self, move: _Move, used: Mask, covariance: Floats | None) -> Helmert:
        rows, points = self.common.rows[used], move.solution.points
        names, count = self.on_positions.parameters, len(self.on_positions.parameters)
        between = helmert_between(
            self.free.points.coordinates[rows], points.coordinates[rows], names
        )
        geocentric = between.with_pivot(None).parameters
        values = {name: geocentric[name] for name in names}
        rates = move.conversion[count:, count:] @ move.rates
        values.update(zip(map(rate_of, self.on_rates.parameters), rates, strict=True))
        if covariance is not None:
            root = move.conversion @ square_root(covariance)  # Aligned twice, it is all rounding.
            # Where the data leave the datum open, the parameters have no meaningful sigmas.
            covariance = None if self.free.null.size else root @ root.T
        epoch = None if points.epochs is None else float(np.median(points.epochs[rows]))
        return Helmert(
            dimension=3,
            convention=POSITION_VECTOR,
            epoch=epoch,
            covariance=covariance,
            **values,  # type: ignore[arg-type]
        )


def _to_parameters(freedom: Freedom) -> Floats:
    return parameter_jacobian(Motions(freedom, np.zeros(freedom.defect)), np.zeros(3))[1]


def _widened(covariance: Covariance, width: int) -> Covariance:
    """The covariance with errorless velocities added, or with the velocities left out."""
    if covariance.width == width:
        return covariance
    return covariance.mapped(np.eye(width, covariance.width))


def _through(gain: Floats, covariance: Covariance | None) -> Floats | None:
    """The covariance of the amounts of motion that a gain takes from some points."""
    if covariance is None:
        return None
    flat = gain.reshape(len(gain), -1)
    return flat @ (_widened(covariance, gain.shape[2]) @ flat.T)


def _projected(move: _Move) -> Points:
    points, factor = move.solution.points, move.solution.factor
    if points.covariance is None:
        return points
    if factor is None:
        return evolve(points, covariance=move.projection.covariance(points.covariance))
    # A loose datum's variances would swamp the rest in the matrix, but not in its factor.
    width = points.covariance.width
    factor = move.projection.project(factor.reshape(len(points), width, -1)).reshape(factor.shape)
    return evolve(points, covariance=DenseCovariance(factor @ factor.T, width))


def _require_covered(solution: FreeSolution, basis: Floats) -> None:
    """Raise if the data leave anything free that the conditions do not settle."""
    null, points = span(solution.null), solution.points
    if not null.size or _lies_in(null, basis):
        return
    similar = Freedom.of(PARAMETERS[3], points.coordinates).basis(points.coordinates)
    if _lies_in(null, stacked(similar, similar) if basis.shape[1] > 3 else similar):
        raise UndeterminedError(
            f"{locate(points)}without its constraints the solution has a datum defect of "
            f"{null.shape[1]} that the conditions do not cover; add to them, as in "
            f"{option('conditions', 'TRS')}"
        )
    raise UndeterminedError(
        f"{locate(points)}without its constraints the solution leaves more than its datum "
        f"undetermined (a defect of {null.shape[1]}); use {option('keep_constraints', True)}"
    )


def _lies_in(null: Floats, basis: Floats) -> bool:
    motions = span(basis.reshape(len(null), -1))
    return bool(np.linalg.norm(null - motions @ (motions.T @ null), axis=0).max() < _COVERED)
