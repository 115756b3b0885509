"""Two epochs brought into the datum of some of their common points."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from frames.core.coordinates import coordinate_system_of
from frames.core.covariance import Covariance
from frames.core.points import Points, evolve, rows_by_name
from frames.datum.constraints import Constraints, refuse_inadmissible
from frames.datum.definition import split_names
from frames.datum.freedom import Freedom
from frames.datum.s_transformation import STransformation, settle
from frames.datum.similarity import (
    HORIZONTAL_SCALE,
    choose_parameters,
    is_rotation,
    is_scale,
    is_translation,
)
from frames.deformation.congruence import Congruence
from frames.deformation.coordinates import filled
from frames.deformation.epochs import Epochs
from frames.fitting.estimator import helmert_between
from frames.geodesy.ellipsoid import horizon_at
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, listing

_ROUNDS = 5
_ROUNDING = 1e-12
# A stable point with more than this many times the median variance counts for less in the datum.
_NOISY = 10.0
# Metres: a geocentric network of a larger radius has no one vertical to turn about.
_LOCAL = 300_000.0


@dataclass(frozen=True)
class Affine:
    """The motion ``linear @ (x - centre) + image`` of the second epoch."""

    linear: Floats
    centre: Floats
    image: Floats

    def __call__(self, coordinates: Floats) -> Floats:
        # A coordinate that is missing spoils only those that it takes part in.
        reduced = coordinates - self.centre
        spoiled = np.isnan(reduced) @ (np.abs(self.linear.T) > _ROUNDING)
        return np.where(spoiled, np.nan, np.nan_to_num(reduced) @ self.linear.T + self.image)

    def apply(self, points: Points) -> Points:
        assert points.covariance is not None
        covariance = points.covariance.mapped(self.linear)
        return evolve(points, coordinates=self(points.coordinates), covariance=covariance)


@dataclass(frozen=True)
class EpochPair:
    """The epochs with the ``parameters`` by which their datums may differ.

    Where it matters which axis a parameter belongs to, those of a local network are east, north
    and up, though its coordinates be geocentric.
    """

    epochs: Epochs
    parameters: tuple[str, ...]
    _motions: dict[bytes, Affine] = field(default_factory=dict)

    @cached_property
    def common(self) -> Points:
        """The common points of the first epoch."""
        return self.epochs.first.select(self.epochs.rows[0])

    @cached_property
    def earlier(self) -> Floats:
        """The common points' coordinates in the first epoch, with a stand-in for any not known."""
        return filled(self.common.coordinates)

    @cached_property
    def later(self) -> Floats:
        """The same in the second epoch, as it came."""
        return filled(self.epochs.second.coordinates[self.epochs.rows[1]])

    @cached_property
    def horizons(self) -> tuple[Floats, Floats] | None:
        """For each epoch, the rotation from its axes to the parameters'; None if they are alike."""
        epochs = self.epochs.first, self.epochs.second
        if self._isotropic or not any(each.geocentric for each in epochs):
            return None
        if self.earlier.std(axis=0).max() > _LOCAL:
            return None
        first, second = map(_horizon, epochs, (self.earlier, self.later))
        # Unless the datums may lie apart, there is one vertical.
        return (first, second) if self._count(is_translation) == 3 else (first, first)

    @cached_property
    def freedom(self) -> Freedom:
        freedom = Freedom.named(self.parameters, self.earlier)
        return freedom if self.horizons is None else freedom.turned(self.horizons[0])

    @cached_property
    def basis(self) -> Floats:
        """E transposed at the common points, zero where a coordinate is not tested."""
        return self.freedom.basis(self.earlier) * self.epochs.tested[:, :, None]

    def candidates(self, names: str | Iterable[str] | None) -> Mask:
        """The named common points, which must be able to fix the datum."""
        mask = np.full(len(self.common), names is None)
        if names is not None:
            wanted = split_names(names)
            if absent := [name for name in wanted if name not in rows_by_name(self.common)]:
                message = f"candidate {listing(absent)} is not a point of both epochs"
                raise InputError(message, points=absent)
            mask[self.common.index(wanted)] = True
            require_points(int(mask.sum()), "candidate", self.epochs)
        rows = self.basis[mask].reshape(self.later[mask].size, -1)
        refuse_inadmissible(rows, self.freedom, "a datum on the common points")
        return mask

    def fitted(self, weights: Floats) -> Affine:
        """The second epoch onto the first, by least squares with one weight a point."""
        if (key := weights.tobytes()) not in self._motions:
            if self._plain:
                self._motions[key] = self._by_helmert(weights)
            else:
                self._motions[key] = self._settled(self._start(weights), weights)
        return self._motions[key]

    def transformation(self, weights: Floats) -> Helmert:
        """`fitted` as a Helmert transformation, in the epochs' own coordinates."""
        if self._plain:
            return self._helmert(self.earlier, weights)
        motion = self.fitted(weights)
        moved = motion(self.later)
        if HORIZONTAL_SCALE in self.parameters:  # The nearest similarity has the horizontal scale.
            excess = np.linalg.norm(motion.linear[:, 0]) / np.linalg.norm(motion.linear[:, 2]) - 1
            moved[:, 2] += excess * (moved[:, 2] - moved[:, 2].mean())
        return self._helmert(moved, np.ones(len(moved)))

    def differences(self, first: Points, second: Points) -> tuple[Floats, Covariance]:
        """Second minus first at the common points, and its covariance; zero where not tested."""
        (ours, theirs), tested = self.epochs.rows, self.epochs.tested
        assert first.covariance is not None and second.covariance is not None
        covariance = first.covariance.take(ours) + second.covariance.take(theirs)
        if not tested.all():
            covariance = covariance.mapped(tested[:, :, None] * np.eye(first.dimension))
        differences = second.coordinates[theirs] - first.coordinates[ours]
        return np.where(tested, differences, 0.0), covariance

    def aligned_on(self, members: Mask) -> tuple[Floats, Covariance]:
        """The `differences` once the second epoch is fitted to the first on these points."""
        second = self.fitted(members.astype(float)).apply(self.epochs.second)
        return self.differences(self.epochs.first, second)

    def congruence(self, members: Mask) -> Congruence:
        """The differences, aligned on these points, ready to be tested."""
        return Congruence.of(*self.aligned_on(members), self.basis, self.epochs.tested)

    def datum_weights(self, members: Mask) -> Floats:
        """1 for each member, but less for any whose noise would shake the whole datum."""
        weights, covariance = members.astype(float), self.aligned_on(members)[1]
        for _ in range(_ROUNDS):
            datum = self._datum(self.basis, np.arange(len(members)), weights)
            variances = datum.covariance(covariance).variances().sum(axis=1)
            variances /= self.epochs.tested.sum(axis=1)
            limit = max(_NOISY * np.median(variances[members]), 1e-6 * variances[members].max())
            if variances[members].max() <= limit:
                break
            weights = members * limit / np.maximum(variances, limit)
        return weights

    def in_datum(self, points: Points, side: int, weights: Floats) -> Points:
        """An epoch that is already in place, with its covariance in the weighted datum."""
        datum = self._datum(self.freedom.basis(points.coordinates), self.epochs.rows[side], weights)
        assert points.covariance is not None
        return evolve(points, covariance=datum.covariance(points.covariance))

    def _count(self, of_kind: Callable[[str], bool]) -> int:
        return sum(map(of_kind, self.parameters))

    @property
    def _isotropic(self) -> bool:
        """Whether the parameters allow the same motions whichever way the axes point."""
        counts = {self._count(is_translation), self._count(is_rotation)}
        return self.common.dimension < 3 or counts <= {0, 3}

    @property
    def _plain(self) -> bool:
        """Whether the motion is a Helmert fit of all coordinates, along their own axes."""
        whole = self.epochs.tested.all() and HORIZONTAL_SCALE not in self.parameters
        return not self.parameters or (bool(whole) and self.horizons is None)

    def _helmert(self, target: Floats, weights: Floats) -> Helmert:
        names = ["s" if name == HORIZONTAL_SCALE else name for name in self.parameters]
        if self.horizons is not None:  # A motion along one local axis is one along all three.
            names = ["TR", *filter(is_scale, names)]
        parameters = choose_parameters(names, self.common.dimension)
        return helmert_between(self.later, target, parameters, weights, about_centroid=True)

    def _by_helmert(self, weights: Floats) -> Affine:
        helmert, centre = self._helmert(self.earlier, weights), self.later.mean(axis=0)
        linear, image = helmert.affine()[0], helmert.apply(centre[None])[0]
        if self._count(is_translation) == self.common.dimension:
            # The centroids meet. Far from the origin, that is more exact than the translations.
            images = self.earlier - (self.later - centre) @ linear.T
            image = np.average(images, axis=0, weights=weights)
        return Affine(linear, centre, image)

    def _start(self, weights: Floats) -> Affine:
        """The large part of the motion: from one horizon to the other, and about the vertical."""
        ours, theirs = self.horizons or (np.eye(3), np.eye(3))
        tested, turn = self.epochs.tested, np.eye(3)
        in_space, in_horizontal = weights * tested.all(axis=1), weights * tested[:, 0]
        if self._count(is_rotation) == 3 and np.count_nonzero(in_space) >= 3:
            rigid = choose_parameters("TR", 3)
            turn = helmert_between(
                self.later @ theirs.T, self.earlier @ ours.T, rigid, in_space
            ).affine()[0]
        elif "rz" in self.parameters and np.count_nonzero(in_horizontal) >= 2:
            horizontals = self.later @ theirs[:2].T, self.earlier @ ours[:2].T
            turn[:2, :2] = helmert_between(*horizontals, ("tx", "ty", "r"), in_horizontal).affine()[
                0
            ]
        linear = ours.T @ turn @ theirs
        # The centroids are made to meet along each axis whose translation is free.
        centre = self.later.mean(axis=0)
        sliding = ours[[name in self.parameters for name in ("tx", "ty", "tz")]]
        slide = sliding.T @ sliding @ (self.earlier.mean(axis=0) - centre)
        return Affine(linear, centre, centre + slide)

    def _settled(self, start: Affine, weights: Floats) -> Affine:
        """From ``start`` to the motion that meets the minimum constraints ``E W xi = 0``."""
        constraints = self._datum(self.basis, np.arange(len(weights)), weights).constraints
        moved, turn = settle(start(self.later), self.earlier, self.freedom, constraints)
        return Affine(turn @ start.linear, self.later.mean(axis=0), moved.mean(axis=0))

    def _datum(self, basis: Floats, rows: Indices, weights: Floats) -> STransformation:
        """To the datum ``K = E W`` on the common points, which are ``rows`` of ``basis``."""
        matrix = np.zeros(basis.shape)
        matrix[rows] = self.basis * weights[:, None, None]
        constraints = Constraints(np.moveaxis(matrix, 2, 0), np.zeros(len(self.parameters)))
        return STransformation(basis, constraints)


def require_points(count: int, kind: str, epochs: Epochs) -> None:
    """Enough to fix the datum, and to tell which point has moved if one has."""
    parameters = epochs.free.parameters
    dimension = int(epochs.tested.sum(axis=1).max(initial=0)) or epochs.first.dimension
    needed = len(parameters) // dimension + 1
    if not all(map(is_translation, parameters)):
        needed = max(needed, 3)
    if count < needed:
        raise InputError(
            f"too few {kind} points: the epochs have {count}, and a comparison that allows for "
            f"{', '.join(parameters) or 'no change of datum'} needs {needed}; "
            "names must match exactly"
        )


def _horizon(points: Points, coordinates: Floats) -> Floats:
    if not points.geocentric:
        return np.eye(3)
    centre = coordinates.mean(axis=0, keepdims=True)
    return horizon_at(centre, coordinate_system_of(points).ellipsoid)[0]
