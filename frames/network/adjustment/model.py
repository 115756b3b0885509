"""The observation equations of a network: computed values, the design matrix and the weights."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from frames.core.points import Points, locate, require_known
from frames.datum.definition import select_coordinates, split_names
from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import GRS80, horizon_at
from frames.leastsquares.normal import Sparse
from frames.leastsquares.weights import SingularCovarianceError, Weights
from frames.network.adjustment.checks import check_structure
from frames.observations import equations
from frames.observations.kinds import ANGULAR, FIRST_LOCAL, PLANAR, Kind
from frames.observations.network import Network
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError


def is_geocentric(points: Points) -> bool:
    """Whether each point has a horizon of its own, instead of z being up everywhere."""
    return points.geocentric and points.axes is None


@dataclass(frozen=True)
class _Slots:
    """Where the coefficients of one kind go: ``(m, w)`` places in the design matrix's data."""

    rows: Indices
    places: Indices


class Model:
    """The equations of ``observations`` between ``points``, in the points' own axes.

    The unknowns are the coordinates that are observed and not ``held``, point by point, then one
    orientation for each set of directions.
    """

    def __init__(
        self,
        points: Points,
        observations: Observations,
        *,
        held: Mask | None = None,
        clockwise: bool = True,
    ) -> None:
        self.points, self.observations, self.clockwise = points, observations, clockwise
        self.geocentric = is_geocentric(points)
        count, self.dimension = points.coordinates.shape
        self.directions = observations.by_kind.get(Kind.DIRECTION, np.zeros(0, dtype=np.intp))
        self.set_stations, self.sets = _direction_sets(observations, self.directions)
        self._slots, self._indices, self._starts = self._pattern()

        touched = np.zeros(count * self.dimension + len(self.set_stations), dtype=bool)
        touched[self._indices] = True
        self.active = touched[: count * self.dimension].reshape(count, self.dimension)
        self.held = np.zeros_like(self.active) if held is None else held & self.active
        self.estimated = self.active & ~self.held
        self.coordinate_count = int(self.estimated.sum())
        self.size = self.coordinate_count + len(self.set_stations)
        self.unknowns = np.full(self.active.shape, -1, dtype=np.intp)
        self.unknowns[self.estimated] = np.arange(self.coordinate_count)
        self.groups = np.concatenate([np.nonzero(self.estimated)[0], self.set_stations])
        # Each unknown's column in the matrix of `linearised`.
        orientations = self.active.size + np.arange(len(self.set_stations))
        self.columns = np.concatenate([np.flatnonzero(self.estimated), orientations])

    @property
    def linear(self) -> bool:
        """Whether the design matrix is the same at any coordinates."""
        linear = {Kind.VECTOR, Kind.COORDINATE} | (set() if self.geocentric else {Kind.DH})
        return set(self.observations.by_kind) <= linear

    def computed(self, coordinates: Floats) -> Floats:
        """What would be observed at ``coordinates``, with every set oriented to north."""
        return self.linearised(coordinates)[0]

    def design(self, coordinates: Floats) -> Sparse:
        """A: the derivatives of the observations by the unknowns."""
        return self.of_unknowns(self.linearised(coordinates)[1])

    def linearised(self, coordinates: Floats, *, at_marks: bool = False) -> tuple[Floats, Sparse]:
        """The computed values, and their derivatives by every coordinate and orientation.

        With ``at_marks``, the heights of instruments and targets are taken as zero.
        """
        computed, data = np.empty(len(self.observations)), np.empty(len(self._indices))
        horizons = self._horizons(coordinates)
        with np.errstate(all="ignore"):
            for kind, slots in self._slots.items():
                values, coefficients = self._equations(kind, coordinates, horizons, at_marks)
                if not np.isfinite(coefficients).all():
                    self._refuse_coincident(slots.rows[~np.isfinite(coefficients).all(axis=1)][0])
                computed[slots.rows], data[slots.places] = values, coefficients
        shape = (len(computed), self.active.size + len(self.set_stations))
        return computed, sparse.csr_array((data, self._indices, self._starts), shape=shape)

    def of_unknowns(self, derivatives: Sparse) -> Sparse:
        """The columns of the unknowns, out of the matrix of `linearised`."""
        return derivatives if self.estimated.all() else derivatives[:, self.columns]

    def orientations(self, computed: Floats) -> Floats:
        """Each set's mean difference between computed and observed directions, in radians."""
        turns = (computed - self.observations.values)[self.directions]
        sines, cosines = (np.bincount(self.sets, part(turns)) for part in (np.sin, np.cos))
        return np.arctan2(sines, cosines, dtype=np.float64)

    def misclosures(self, computed: Floats, orientations: Floats) -> Floats:
        """Observed minus computed, with angles taken the short way round."""
        differences = self.observations.values - computed
        differences[self.directions] += orientations[self.sets]
        differences[self.angular] = equations.wrapped(differences[self.angular])
        return differences

    @cached_property
    def angular(self) -> Mask:
        """Which observations are angles."""
        return self.observations.of(*ANGULAR)

    def lengths(self, coordinates: Floats) -> Floats:
        """The length in metres of each observation's line, from station to target."""
        observations = self.observations
        known = np.nan_to_num(coordinates) * self.active
        if self.dimension == 3 and not self.geocentric:
            spatial = ~observations.of(*PLANAR)
            squares = (known[observations.targets] - known[observations.stations]) ** 2
            return np.sqrt(squares[:, 0] + squares[:, 1] + squares[:, 2] * spatial)
        return np.asarray(
            np.linalg.norm(known[observations.targets] - known[observations.stations], axis=1)
        )

    def sigmas(self, coordinates: Floats) -> Floats:
        """Standard deviations with their part in ppm; NaN where none is stated."""
        observations = self.observations
        if not observations.proportional.any():
            return observations.sigmas
        measured = observations.of(Kind.DISTANCE, Kind.SLOPE) & ~np.isnan(observations.values)
        lengths = np.where(measured, observations.values, self.lengths(coordinates))
        return observations.sigmas + observations.proportional * lengths

    def weights(self, coordinates: Floats) -> Weights:
        """P, from the sigmas and the correlations."""
        sigmas = self.sigmas(coordinates)
        alone = np.ones(len(sigmas), dtype=bool)
        blocks = []
        for rows, correlations in self.observations.correlations:
            alone[rows] = False
            blocks.append((rows, correlations * sigmas[rows][:, :, None] * sigmas[rows][:, None]))
        try:
            return Weights([(np.flatnonzero(alone), sigmas[alone] ** 2), *blocks])
        except SingularCovarianceError as error:
            row = int(error.rows[0])
            raise InputError(
                f"{self.observations.where(row)}the covariance that starts with the "
                f"{self.observations.label(row, self.points.names)} is not positive definite; "
                "check its variances and correlations"
            ) from None

    def _axes(self, kind: Kind, rows: Indices) -> Indices:
        """``(1 or m, a)``: the coordinates of each end that a kind depends on."""
        components = self.observations.components[rows].astype(np.intp)
        if kind in (Kind.VECTOR, Kind.COORDINATE) and components.max() < FIRST_LOCAL:
            return components[:, None]
        if self.geocentric or kind in (Kind.SLOPE, Kind.ZENITH, Kind.COORDINATE):
            return np.arange(3)[None]
        return np.array([[self.dimension - 1] if kind == Kind.DH else [0, 1]])

    def _ends(self, kind: Kind, rows: Indices) -> list[Indices]:
        observations = self.observations
        if kind == Kind.COORDINATE:
            return [observations.targets[rows]]
        ends = [observations.stations[rows], observations.targets[rows]]
        return [*ends, observations.backs[rows]] if kind == Kind.ANGLE else ends

    def _pattern(self) -> tuple[dict[Kind, _Slots], Indices, Indices]:
        """The design matrix's layout in compressed rows, which no iteration changes."""
        by_kind = self.observations.by_kind
        widths = np.zeros(len(self.observations), dtype=np.intp)
        columns = {}
        for kind, rows in by_kind.items():
            axes = self._axes(kind, rows)
            parts = [end[:, None] * self.dimension + axes for end in self._ends(kind, rows)]
            if kind == Kind.DIRECTION:
                parts.append(self.points.coordinates.size + self.sets[:, None])
            columns[kind] = np.hstack(parts)
            widths[rows] = columns[kind].shape[1]
        starts = np.concatenate([[0], np.cumsum(widths)])
        index_type = sparse.get_index_dtype(
            maxval=max(starts[-1], 4 * self.points.coordinates.size)
        )
        flat, slots = np.empty(starts[-1], dtype=index_type), {}
        for kind, rows in by_kind.items():
            # In ascending order of columns, so that nothing downstream needs to sort in place.
            ranks = np.argsort(np.argsort(columns[kind], axis=1), axis=1)
            slots[kind] = _Slots(rows, (starts[rows, None] + ranks).astype(index_type))
            flat[slots[kind].places] = columns[kind]
        return slots, flat, starts.astype(index_type)

    def _horizons(self, coordinates: Floats) -> Floats:
        """The rotation from the points' axes to east, north and up: one, or one a point."""
        if self.geocentric:
            with np.errstate(invalid="ignore"):
                return horizon_at(coordinates)
        return axes_matrix(self.points.axes, self.dimension)

    def _equations(
        self, kind: Kind, coordinates: Floats, horizons: Floats, at_marks: bool
    ) -> tuple[Floats, Floats]:
        """The values of one kind, and their coefficients in the order of `_pattern`."""
        rows = self._slots[kind].rows
        if kind == Kind.COORDINATE:
            return self._positions(rows, coordinates)
        if kind in (Kind.VECTOR, Kind.DH):
            return self._differences(kind, rows, coordinates, horizons)
        stations, *targets = self._ends(kind, rows)
        sighted = [
            self._sighting(kind, rows, stations, target, coordinates, horizons, at_marks)
            for target in targets
        ]
        values, gradients = sighted[0]
        if kind == Kind.ANGLE:
            back_values, back_gradients = sighted[1]
            coefficients = [back_gradients - gradients, gradients, -back_gradients]
            return (values - back_values) % equations.FULL_CIRCLE, np.hstack(coefficients)
        coefficients = [-gradients, gradients]
        if kind == Kind.DIRECTION:
            coefficients.append(np.full((len(rows), 1), -1.0))
        return values, np.hstack(coefficients)

    def _sighting(
        self,
        kind: Kind,
        rows: Indices,
        stations: Indices,
        targets: Indices,
        coordinates: Floats,
        horizons: Floats,
        at_marks: bool,
    ) -> tuple[Floats, Floats]:
        """What the instrument reads towards ``targets``, with the gradient by their coordinates."""
        width = 2 if kind in PLANAR and not self.geocentric else 3
        spans = coordinates[targets, :width] - coordinates[stations, :width]
        if width == 3 and not at_marks:
            spans += self._lifts(rows, stations, targets, horizons)
        if self.geocentric:
            turn = horizons[stations]
            values, gradients = self._read(kind, rows, np.einsum("mij,mj->mi", turn, spans))
            return values, np.einsum("mi,mij->mj", gradients, turn)
        if self.points.axes in (None, "en"):
            return self._read(kind, rows, spans)
        values, gradients = self._read(kind, rows, spans @ horizons[:width, :width].T)
        return values, gradients @ horizons[:width, :width]

    def _read(self, kind: Kind, rows: Indices, sights: Floats) -> tuple[Floats, Floats]:
        if kind == Kind.DISTANCE:
            return equations.distance(sights)
        if kind == Kind.SLOPE:
            return equations.slope(sights)
        if kind == Kind.ZENITH:
            values, gradients = equations.zenith(sights)
            # In the second face of the telescope the circle reads the other way.
            signs = np.where(self.observations.values[rows] > np.pi, -1.0, 1.0)
            return signs * values % equations.FULL_CIRCLE, signs[:, None] * gradients
        values, gradients = equations.bearing(sights)
        if not self.clockwise:
            values, gradients = -values, -gradients
        return np.where(values < 0, values + equations.FULL_CIRCLE, values), gradients

    def _lifts(
        self, rows: Indices, stations: Indices, targets: Indices, horizons: Floats
    ) -> Floats:
        """What the heights of instrument and target add to the vector between two marks."""
        up = horizons[..., -1, :]
        at_station, at_target = (up[stations], up[targets]) if self.geocentric else (up, up)
        observations = self.observations
        return np.asarray(
            observations.to_heights[rows, None] * at_target
            - observations.from_heights[rows, None] * at_station
        )

    def _differences(
        self, kind: Kind, rows: Indices, coordinates: Floats, horizons: Floats
    ) -> tuple[Floats, Floats]:
        stations, targets = self._ends(kind, rows)
        observations = self.observations
        if kind == Kind.DH and self.geocentric:
            heights = GRS80.geographic(np.nan_to_num(coordinates))[:, 2]
            lifts = observations.to_heights[rows] - observations.from_heights[rows]
            coefficients = np.hstack([-horizons[stations, 2], horizons[targets, 2]])
            return heights[targets] - heights[stations] + lifts, coefficients
        axes = self._axes(kind, rows)[:, 0]
        values = coordinates[targets, axes] - coordinates[stations, axes]
        lifted = observations.from_heights[rows].any() or observations.to_heights[rows].any()
        if lifted and self.dimension != 2:
            values += self._lifts(rows, stations, targets, horizons)[np.arange(len(rows)), axes]
        return values, np.broadcast_to([-1.0, 1.0], (len(rows), 2))

    def _positions(self, rows: Indices, coordinates: Floats) -> tuple[Floats, Floats]:
        targets = self.observations.targets[rows]
        components = self.observations.components[rows]
        if components.max() < FIRST_LOCAL:
            return coordinates[targets, components], np.ones((len(rows), 1))
        given = self.points.coordinates[targets]
        local = components >= FIRST_LOCAL
        along = np.eye(3)[components % FIRST_LOCAL]
        along[local] = np.einsum("mi,mij->mj", along[local], horizon_at(given[local]))
        spans = coordinates[targets] - np.where(local[:, None], given, 0.0)
        return np.einsum("mi,mi->m", along, spans), along

    def _refuse_coincident(self, row: int) -> None:
        observations, names = self.observations, self.points.names
        raise InputError(
            f"{observations.where(row)}the {observations.label(row, names)} joins points whose "
            "coordinates coincide or lie on one vertical; correct them, or leave one set empty",
            points=[names[observations.stations[row]], names[observations.targets[row]]],
        )


def _direction_sets(observations: Observations, rows: Indices) -> tuple[Indices, Indices]:
    """The station of each set, and the set of each direction."""
    labels = observations.sets[rows] - observations.sets.min(initial=0)
    span = labels.max(initial=0) + 1
    keys, sets = np.unique(observations.stations[rows] * span + labels, return_inverse=True)
    return keys // span, sets


def held_coordinates(network: Network, fix: str | Iterable[str] | None) -> Mask:
    """The ``(n, d)`` mask of what the network's file holds, and of what ``fix`` names."""
    held = select_coordinates(() if fix is None else split_names(fix), network.points)
    return held if network._fixed is None else held | network._fixed


def planned(network: Network, fix: str | Iterable[str] | None = None) -> tuple[Model, Floats]:
    """The model of a network that need not have values or sigmas, and its coordinates."""
    points, observations = network.points, network._observations
    if points.form == "geographic":
        raise InputError(f"{locate(points)}a plan needs coordinates in metres; convert to a grid")
    check_structure(points, observations)
    held = held_coordinates(network, fix)
    model = Model(points, observations, held=held, clockwise=network._clockwise)
    missing = (model.active & ~points.known).any(axis=1)
    if missing.any():
        require_known(points.select(missing), "a plan")
    return model, points.coordinates
