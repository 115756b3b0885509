"""Two epochs brought into the datum of some of their common points."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from frames.core.covariance import Covariance
from frames.core.points import Points, evolve, rows_by_name
from frames.datum.constraints import Constraints, refuse_inadmissible
from frames.datum.definition import split_names
from frames.datum.freedom import Freedom
from frames.datum.s_transformation import STransformation
from frames.deformation.epochs import Epochs
from frames.fitting import estimation
from frames.fitting.pairing import Pairs, Side
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.state import build
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, listing

_ROUNDS = 5
# A stable point with more than this many times the median variance counts for less in the datum.
_NOISY = 10.0


@dataclass(frozen=True)
class EpochPair:
    """The epochs with the ``parameters`` by which their datums may differ."""

    epochs: Epochs
    parameters: tuple[str, ...]
    _fits: dict[bytes, Helmert] = field(default_factory=dict)

    @cached_property
    def common(self) -> Points:
        """The common points of the first epoch."""
        return self.epochs.first.select(self.epochs.rows[0])

    @cached_property
    def freedom(self) -> Freedom:
        return Freedom.of(self.parameters, self.common.coordinates)

    @cached_property
    def basis(self) -> Floats:
        return self.freedom.basis(self.common.coordinates)

    @property
    def later(self) -> Floats:
        """The common points' coordinates in the second epoch, as it came."""
        return self.epochs.second.coordinates[self.epochs.rows[1]]

    def candidates(self, names: str | Iterable[str] | None) -> Mask:
        """The named common points, which must be able to fix the datum."""
        mask = np.full(len(self.common), names is None)
        if names is not None:
            wanted = split_names(names)
            if absent := [name for name in wanted if name not in rows_by_name(self.common)]:
                message = f"candidate {listing(absent)} is not a point of both epochs"
                raise InputError(message, points=absent)
            mask[self.common.index(wanted)] = True
            require_points(int(mask.sum()), "candidate", self.epochs, self.parameters)
        rows = self.basis[mask].reshape(self.later[mask].size, -1)
        refuse_inadmissible(rows, self.freedom, "a datum on the common points")
        return mask

    def fitted(self, weights: Floats) -> Helmert:
        """The second epoch onto the first, by least squares with one weight a point."""
        if (key := weights.tobytes()) not in self._fits:
            self._fits[key] = self._fit(weights)
        return self._fits[key]

    def _fit(self, weights: Floats) -> Helmert:
        dimension, used = self.common.dimension, weights > 0
        draft = build(
            dict.fromkeys(self.parameters, 0.0), dimension=dimension, convention=POSITION_VECTOR
        )
        if not self.parameters:
            return Helmert._of(draft)
        sigmas = Covariance.from_sigmas(np.outer(weights[used] ** -0.5, np.ones(dimension)))
        sides = Side(self.later[used], None), Side(self.common.coordinates[used], sigmas)
        return Helmert._of(estimation.estimate(draft, Pairs(*sides, dimension), central=True).state)

    def differences(self, first: Points, second: Points) -> tuple[Floats, Covariance]:
        """Second minus first at the common points, and the covariance of that."""
        ours, theirs = self.epochs.rows
        assert first.covariance is not None and second.covariance is not None
        covariance = first.covariance.take(ours) + second.covariance.take(theirs)
        return second.coordinates[theirs] - first.coordinates[ours], covariance

    def aligned_on(self, members: Mask) -> tuple[Floats, Covariance]:
        """The `differences` once the second epoch is fitted to the first on these points."""
        second = transformed(self.epochs.second, self.fitted(members.astype(float)))
        return self.differences(self.epochs.first, second)

    def datum_weights(self, members: Mask) -> Floats:
        """1 for each member, but less for any whose noise would shake the whole datum."""
        weights, covariance = members.astype(float), self.aligned_on(members)[1]
        for _ in range(_ROUNDS):
            datum = self._datum(self.basis, np.arange(len(members)), weights)
            variances = datum.covariance(covariance).variances().sum(axis=1)
            limit = max(_NOISY * np.median(variances[members]), 1e-6 * variances[members].max())
            if variances[members].max() <= limit:
                break
            weights = members * limit / np.maximum(variances, limit)
        return weights

    def in_datum(self, points: Points, side: int, weights: Floats) -> Points:
        """An epoch that is already in place, with its covariance in the weighted datum."""
        datum = self._datum(self.freedom.basis(points.coordinates), self.epochs.rows[side], weights)
        assert points.covariance is not None
        metadata = {key: value for key, value in points._metadata.items() if key != "adjustment"}
        return evolve(points, covariance=datum.covariance(points.covariance), _metadata=metadata)

    def _datum(self, basis: Floats, rows: Any, weights: Floats) -> STransformation:
        matrix = np.zeros(basis.shape)
        matrix[rows] = self.basis * weights[:, None, None]
        constraints = Constraints(np.moveaxis(matrix, 2, 0), np.zeros(len(self.parameters)))
        return STransformation(basis, constraints)


def require_points(count: int, kind: str, epochs: Epochs, parameters: tuple[str, ...]) -> None:
    """Enough to fix the datum, and to tell which point has moved if one has."""
    dimension = epochs.first.dimension
    turning = any(name[0] in "rs" for name in parameters)
    needed = max(len(parameters) // dimension + 1, 3 if turning else 1)
    if count < needed:
        raise InputError(
            f"too few {kind} points: the epochs have {count}, and a comparison that allows for "
            f"{', '.join(parameters) or 'no change of datum'} needs {needed}; "
            "names must match exactly"
        )


def transformed(points: Points, transformation: Helmert) -> Points:
    if not transformation.parameters:
        return points
    linear, shift = transformation.affine()
    # A coordinate that is missing spoils only those that it takes part in.
    terms = np.where(linear == 0, 0.0, linear * points.coordinates[:, None, :])
    assert points.covariance is not None
    covariance = points.covariance.mapped(linear)
    return evolve(points, coordinates=terms.sum(axis=2) + shift, covariance=covariance)
