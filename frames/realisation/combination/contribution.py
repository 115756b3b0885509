"""One solution's or tie's equations in a combination, with its own Helmert parameters taken out.

The model is ``values + residuals + motions parameters = design unknowns``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

from frames.core.covariance import Covariance, DenseCovariance
from frames.core.points import Points
from frames.geodesy.ellipsoid import east_north_up
from frames.geodesy.units import MM
from frames.helmert.transformation import Helmert
from frames.leastsquares.factors import IndefiniteError, shape_weights, span
from frames.leastsquares.gauss_helmert import quadratic_forms
from frames.realisation.alignment.agreement import CONVENTION
from frames.realisation.combination.inventory import sightings
from frames.realisation.combination.solutions import Member
from frames.realisation.combination.unknowns import Unknowns
from frames.realisation.minimum_constraints import in_parameters, stacked
from frames.realisation.reference import freedom_of
from frames.stations.constraints import FreeSolution, state_of
from frames.stations.postseismic import PostSeismic
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError

# A tie is a set of vectors: only its place is free.
TIE_PARAMETERS = ("tx", "ty", "tz")


@dataclass(frozen=True)
class Model:
    """What every solution is set against."""

    unknowns: Unknowns
    parameters: tuple[str, ...]
    post_seismic: PostSeismic | None


@dataclass(frozen=True)
class Details:
    """How one solution fits the finished combination. The arrays have one row a station."""

    segments: Indices
    # Combined minus transformed solution: east, north, up.
    residuals: Floats
    squares: Floats
    ranks: Indices
    transformation: Helmert
    # The size, in metres, of what the linear model leaves out.
    neglected: float


class Contribution:
    """The equations, over the unknowns in ``columns`` alone, with the stated weights."""

    def __init__(self, member: Member, model: Model, *, tie: bool = False) -> None:
        free, unknowns = member.free(), model.unknowns
        self.label, self.notices = member.label, [free.doubt] if free.doubt else []
        self._free = free = self._weighable(free, tie, unknowns.moving)
        points = free.points
        self.segments, self._epochs = unknowns.locate(sightings(points))
        state = state_of(points)
        self.width = state.shape[1]
        values = state - unknowns.approximate(self.segments, self.width)
        if model.post_seismic is not None and self.width == 3:
            values -= model.post_seismic.displacements(points, self._epochs)[0]
        self.values = values.ravel()
        design = unknowns.design(self.segments, self._epochs, self.width)
        self.columns: Indices = np.unique(design.indices).astype(np.intp)
        self.design: sparse.csr_array = design[:, self.columns]
        self._places = unknowns.draft.coordinates[self.segments]
        self._freedom = freedom_of(TIE_PARAMETERS if tie else model.parameters, self._places)
        self._motions = self._own_motions()
        self.weights, self.rank = self._shape_weights()

    @property
    def epoch(self) -> float:
        return float(np.median(self._epochs))

    def normal_equations(self) -> tuple[Floats, Floats]:
        weighted = self.design.T @ self.weights
        return self.design.T @ weighted.T, weighted @ self.values

    def misfit(self, estimate: Floats) -> Floats:
        """The residuals, still with the solution's own motion in them."""
        return self.design @ estimate[self.columns] - self.values

    def square_sum(self, estimate: Floats) -> float:
        misfit, free = self.misfit(estimate), span(self._motions)
        misfit -= free @ (free.T @ misfit)
        return max(float(misfit @ self.weights @ misfit), 0.0)

    def details(self, estimate: Floats, covariance: Floats, factor: float) -> Details:
        """Residuals, tests and parameters, given the unknowns and its own variance factor."""
        count, width, own = len(self.segments), self.width, self._covariance
        misfit, local = self.misfit(estimate), covariance[np.ix_(self.columns, self.columns)]
        pull = self.weights @ misfit
        residuals = (own @ pull).reshape(count, width)[:, :3]
        weighted = self.weights @ self.design / factor
        stated = DenseCovariance(self.weights, width).blocks() / factor
        rows = weighted.reshape(count, width, -1)
        taken = (weighted @ local).reshape(rows.shape) @ np.swapaxes(rows, 1, 2)
        squares, ranks = quadratic_forms(
            pull.reshape(count, width) / factor, stated - taken, stated
        )

        plain = np.linalg.pinv(self._motions, rcond=1e-9)
        gain = plain - (own @ plain.T).T @ self.weights
        reach = gain @ self.design
        spread = factor * gain @ (own @ gain.T) + reach @ local @ reach.T
        transformation = self._transformation(gain @ misfit, spread)
        angles = [value for name, value in transformation.parameters.items() if name[0] in "rs"]
        size = max(np.abs(self.values).max(), np.abs(misfit).max())
        neglected = float(np.linalg.norm(angles) * size)
        local_residuals = east_north_up(self._places, residuals)
        return Details(self.segments, local_residuals, squares, ranks, transformation, neglected)

    @property
    def _covariance(self) -> Covariance:
        assert self._free.points.covariance is not None
        return self._free.points.covariance

    def _weighable(self, free: FreeSolution, tie: bool, moving: bool) -> FreeSolution:
        """The solution with a sigma for everything that takes part."""
        points: Points = free.points
        if tie and points.velocities is not None:
            free = FreeSolution(
                points := points.replace(velocities=None), np.zeros((3 * len(points), 0))
            )
        if points.velocities is not None and not moving:
            raise InputError(f"{self.label} has velocities; leave out --motion none")
        unweighted = points.covariance is None or not points.covariance.variances().any()
        if (tie and unweighted) or (
            points.velocities is not None and points.velocity_sigmas is None
        ):
            lacking = "a tie" if tie else "a solution with velocities"
            raise InputError(f"{self.label}: {lacking} needs sigmas for all its values; give them")
        if not unweighted:
            return free
        self.notices.append("a solution without sigmas starts from 1 mm in every coordinate")
        return FreeSolution(points.replace(sigmas=MM), free.null)

    def _own_motions(self) -> Floats:
        basis = self._freedom.basis(self._places)
        if self.width == 6:
            drift = basis * (self._epochs - self.epoch)[:, None, None]
            basis = stacked(basis, basis)
            basis[:, :3, drift.shape[2] :] = drift
        return basis.reshape(len(self.values), -1)

    def _shape_weights(self) -> tuple[Floats, int]:
        motions, factor = np.hstack([self._motions, self._free.null]), self._free.factor
        covariance = self._covariance
        if factor is not None:
            # A loose datum's variances would swamp the rest in the matrix, but not in its factor.
            free = span(motions)
            factor = factor - free @ (free.T @ factor)
            covariance = DenseCovariance(factor @ factor.T, self.width)
        try:
            weights, rank, exact = shape_weights(covariance, motions)
        except IndefiniteError:
            raise InputError(
                f"{self.label}: the covariance is not positive semi-definite"
            ) from None
        if exact:
            self.notices.append(
                f"{self.label}: {exact} combinations of its coordinates have no variance, as under "
                "fixed points or a datum that its own parameters do not cover, and are left free"
            )
        if not rank:
            self.notices.append(f"{self.label}: too few stations to add anything")
        return weights, rank

    def _transformation(self, amounts: Floats, covariance: Floats) -> Helmert:
        conversion, names = in_parameters(self._freedom, self._places), self._freedom.parameters
        if self.width == 6:
            conversion = scipy.linalg.block_diag(conversion, conversion)
            names += tuple(f"d{name}" for name in names)
        values, vectors = np.linalg.eigh(covariance)
        root = conversion @ vectors * np.sqrt(np.maximum(values, 0.0))
        return Helmert(
            dimension=3,
            convention=CONVENTION,
            exact=False,
            epoch=self.epoch,
            covariance=None if self._free.null.size else root @ root.T,
            **dict(zip(names, conversion @ amounts, strict=True)),
        )
