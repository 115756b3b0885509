"""A plan of observations: its instrument, its weight problem and the precision that it promises."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from frames.core.covariance import Covariance, DenseCovariance
from frames.core.points import evolve
from frames.datum.constraints import Constraints
from frames.datum.definition import split_names
from frames.datum.s_transformation import STransformation
from frames.geodesy.units import distance_sigma, quantity
from frames.network.adjustment.adjust import adjust
from frames.network.adjustment.model import Model, planned
from frames.network.adjustment.result import Adjustment
from frames.network.design.weights import WeightProblem
from frames.observations.network import Network
from frames.observations.table import ANGULAR, KIND_NAMES, Kind
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, UndeterminedError, choose

# An angle and a length of these sigmas weigh about alike. They only serve to find the datum.
_NOMINAL_ANGLE = 1e-5


def with_instrument(network: Network, instrument: str | Mapping[str, Any] | None) -> Network:
    """The network with the sigmas of ``"distance=2mm+2ppm,direction=10cc"`` for those kinds."""
    if instrument is None:
        return network
    if isinstance(instrument, str):
        entries = split_names(instrument)
        if not all("=" in entry for entry in entries):
            raise InputError(
                "give the instrument by kind, as in distance=2mm+2ppm,direction=10cc; "
                f"got {instrument!r}"
            )
        instrument = dict(entry.split("=", 1) for entry in entries)
    observations = network._observations
    sigmas, proportional = observations.sigmas.copy(), observations.proportional.copy()
    used = False
    for name, value in instrument.items():
        kind = Kind(KIND_NAMES.index(choose(name, KIND_NAMES, "an instrument's kind")))
        what, rows = f"the instrument's {name}", observations.of(kind)
        angular = kind in ANGULAR
        parts = (quantity(value, "angle", what), 0.0) if angular else distance_sigma(value, what)
        if min(parts) < 0 or max(parts) == 0:
            raise InputError(f"{what} needs a sigma above zero; got {value!r}")
        sigmas[rows], proportional[rows] = parts
        used |= bool(rows.any())
    if not used:
        kinds = ", ".join(instrument)
        raise InputError(f"the instrument has {kinds}; the plan has no observation of that kind")
    changed = observations.changed(sigmas=sigmas, proportional=proportional)
    return network._evolve(_observations=changed)


@dataclass(frozen=True)
class Plan:
    """A network that is yet to be measured, with the ``datum`` and ``fix`` of its adjustment."""

    network: Network
    datum: Any
    fix: Any

    @cached_property
    def model(self) -> Model:
        return planned(self.network, self.fix)[0]

    @property
    def coordinates(self) -> Floats:
        return self.network.points.coordinates

    @cached_property
    def sigmas(self) -> Floats:
        """The instrument's sigma for one measurement of each observation, or NaN."""
        return self.model.sigmas(self.coordinates)

    @cached_property
    def lengths(self) -> Floats:
        return self.model.lengths(self.coordinates)

    @property
    def typical_length(self) -> float:
        """The median length of the planned lines, in metres."""
        lengths = self.lengths[self.lengths > 0]
        return float(np.median(lengths)) if len(lengths) else 1.0

    def with_weights(self, weights: Floats) -> Network:
        """The network with the sigmas of these weights, less the observations that have none."""
        kept = self.network._observations.select(weights > 0)
        sigmas = weights[weights > 0] ** -0.5
        changed = kept.changed(sigmas=sigmas, proportional=np.zeros(len(sigmas)))
        return self.network._evolve(_observations=changed)

    def predict(self, network: Network) -> Adjustment:
        """The adjustment of errorless observations in this plan's network, or in part of it."""
        values = planned(network, self.fix)[0].computed(self.coordinates)
        # The values are computed on the plane of the coordinates, so nothing is to be reduced.
        zeniths = np.full(len(values), np.nan)
        points = network.points
        errorless = network._evolve(
            points=points if points.geocentric else evolve(points, crs=None),
            _observations=network._observations.changed(values=values, zeniths=zeniths),
        )
        try:
            return adjust(errorless, datum=self.datum, fix=self.fix, sigma="apriori", reduced=True)
        except UndeterminedError as error:
            # A plan has no --drop-undetermined.
            message = str(error).partition(", or leave")[0]
            raise UndeterminedError(message, points=error.points) from None

    def predict_nominal(self) -> Adjustment:
        """With any reasonable sigmas: it finds the datum, and refuses an undetermined plan."""
        sigmas = _NOMINAL_ANGLE * np.where(self.model.angular, 1, self.typical_length)
        return self.predict(self.with_weights(sigmas**-2.0))

    def problem(self, motions: Floats) -> WeightProblem:
        """The weight problem; ``motions`` are those of `Space`."""
        model, count = self.model, len(self.sigmas)
        groups = self._measured_together()
        stated = np.bincount(groups, ~(self.sigmas > 0))[groups] == 0
        relative = np.where(stated, self.sigmas, 1.0) ** -2.0
        relative /= np.bincount(groups, relative)[groups]
        shares = sparse.csc_array((relative, (np.arange(count), groups)))
        design = model.design(self.coordinates)[:, : model.coordinate_count]
        # Eliminating a set's orientation takes the weighted mean from each of its rows.
        directions = sparse.diags_array(model.observations.of(Kind.DIRECTION).astype(float))
        members = (shares != 0).astype(float)
        reduced = sparse.csr_array(design - directions @ members @ (shares.T @ design))
        useful = _sizes(reduced, groups) > 1e-9 * _sizes(design, groups)
        if not useful.any():
            raise InputError("no planned observation bears on a coordinate that is to be found")
        return WeightProblem(reduced, sparse.csr_array(shares[:, useful]), motions)

    def _measured_together(self) -> Indices:
        """A number that the directions of a set share, and so do the components of a vector."""
        observations = self.model.observations
        continues: Mask = observations.of(Kind.VECTOR, Kind.COORDINATE)
        continues &= np.diff(observations.components, prepend=127) > 0
        for column in (observations.kinds, observations.stations, observations.targets):
            continues &= column == np.roll(column, 1)
        labels = np.cumsum(~continues)
        labels[self.model.directions] = -1 - self.model.sets
        return np.unique(labels, return_inverse=True)[1]


def _sizes(design: Any, groups: Indices) -> Floats:
    return np.bincount(groups, abs(design).sum(axis=1)).astype(float)


class Space:
    """Matrices over a plan's estimated coordinates, and the datum of its ``adjustment``."""

    def __init__(self, plan: Plan, adjustment: Adjustment) -> None:
        self._estimated, self._rows = plan.model.estimated, adjustment._rows
        basis = adjustment._freedom.basis(plan.coordinates)
        self._datum = STransformation(basis, adjustment._constraints)
        # The free motions, as orthonormal columns.
        self.motions = np.linalg.qr(basis[self._estimated])[0]

    def in_inner_datum(self, matrix: Floats) -> Floats:
        """``S Q S'`` for the minimum-norm datum."""
        basis = self.motions[:, None, :]
        inner = Constraints(np.moveaxis(basis, 2, 0), np.zeros(basis.shape[2]))
        return STransformation(basis, inner).covariance(DenseCovariance(matrix, 1)).dense()

    def embedded(self, matrix: Floats, *, in_datum: bool) -> Covariance:
        """As the covariance of the points, as it is or moved into the adjustment's datum."""
        keep = self._estimated.ravel()
        full = np.zeros((len(keep), len(keep)))
        full[np.ix_(keep, keep)] = matrix
        covariance = DenseCovariance(full, self._estimated.shape[1])
        return (self._datum.covariance(covariance) if in_datum else covariance).take(self._rows)
