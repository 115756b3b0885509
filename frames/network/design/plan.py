"""A plan of observations: its weight problem, and the precision that it promises."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from frames.core.covariance import Covariance, DenseCovariance
from frames.core.result import record_of
from frames.datum.definition import Datum
from frames.datum.s_transformation import STransformation
from frames.leastsquares.factors import project_off_symmetric
from frames.leastsquares.normal import Sparse
from frames.network.adjustment.adjust import predicted
from frames.network.adjustment.model import Model, planned
from frames.network.adjustment.result import Adjustment
from frames.network.design.weights import WeightProblem
from frames.observations.kinds import BY_COMPONENT, Kind
from frames.observations.network import Network, contents_of, revised
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError

# An angle and a length of these sigmas weigh about alike. They only serve to find the datum.
_NOMINAL_ANGLE = 1e-5


@dataclass(frozen=True)
class PlannedNetwork:
    """A network that is yet to be measured, with the ``datum`` and ``fix`` of its adjustment."""

    network: Network
    datum: Datum
    fix: tuple[str, ...] | None

    @property
    def observations(self) -> Observations:
        return contents_of(self.network).observations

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
        kept = self.observations.select(weights > 0)
        absent = np.full(len(kept), np.nan)
        changed = kept.changed(
            sigmas=weights[weights > 0] ** -0.5,
            proportional=np.zeros(len(kept)),
            from_centring=absent,
            to_centring=absent,
        )
        return revised(self.network, observations=changed)

    def predict(self, network: Network) -> Adjustment:
        """The adjustment of errorless observations in this plan's network, or in part of it."""
        return predicted(network, self.datum, self.fix)

    def predict_nominal(self) -> Adjustment:
        """With any reasonable sigmas: it finds the datum, and refuses an undetermined plan."""
        sigmas = _NOMINAL_ANGLE * np.where(self.model.angular, 1, self.typical_length)
        return self.predict(self.with_weights(sigmas**-2.0))

    def problem(self, motions: Floats) -> WeightProblem:
        """The weight problem; ``motions`` are those of `DesignDatum`."""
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
        continues: Mask = observations.of(*BY_COMPONENT)
        continues &= np.diff(observations.components, prepend=127) > 0
        for column in (observations.kinds, observations.stations, observations.targets):
            continues &= column == np.roll(column, 1)
        labels = np.cumsum(~continues)
        labels[self.model.directions] = -1 - self.model.sets
        return np.unique(labels, return_inverse=True)[1]


def _sizes(design: Sparse, groups: Indices) -> Floats:
    return np.bincount(groups, abs(design).sum(axis=1)).astype(float)


class DesignDatum:
    """Matrices over a plan's estimated coordinates, and the datum of its ``adjustment``."""

    def __init__(self, plan: PlannedNetwork, adjustment: Adjustment) -> None:
        record = record_of(adjustment)
        self._estimated, self._rows = plan.model.estimated, record.rows
        basis = record.freedom.basis(plan.coordinates)
        self._datum = STransformation(basis, record.constraints)
        # The free motions, as orthonormal columns.
        self.motions = np.linalg.qr(basis[self._estimated])[0]

    def in_inner_datum(self, matrix: Floats) -> Floats:
        """``S Q S'`` for the minimum-norm datum."""
        return project_off_symmetric(matrix, self.motions)

    def embedded(self, matrix: Floats, *, in_datum: bool) -> Covariance:
        """As the covariance of the points, as it is or moved into the adjustment's datum."""
        keep = self._estimated.ravel()
        full = np.zeros((len(keep), len(keep)))
        full[np.ix_(keep, keep)] = matrix
        covariance = DenseCovariance(full, self._estimated.shape[1])
        return (self._datum.covariance(covariance) if in_datum else covariance).take(self._rows)
