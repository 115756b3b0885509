"""The observation equations of a network: computed values, the design matrix and the weights."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from frames.core.points import Points, locate, reference_of, require_known
from frames.datum.definition import select_coordinates, split_names
from frames.geodesy.coordinate_systems import Geocentric
from frames.leastsquares.normal import Sparse
from frames.leastsquares.weights import Weights
from frames.network.adjustment.checks import check_place, check_structure
from frames.network.adjustment.evaluation import Evaluation, KindRows, Simplification
from frames.network.adjustment.linkage import Linkage
from frames.network.adjustment.placement import Placement
from frames.network.adjustment.unknowns import Unknowns
from frames.network.adjustment.weighting import observation_weights
from frames.observations.equations import wrapped
from frames.observations.kinds import (
    ANGULAR,
    FIRST_LOCAL,
    LENGTHS,
    MODELS,
    PLANAR,
    SIGHTED,
    Equations,
    Kind,
    ObservationBatch,
)
from frames.observations.network import Network, contents_of
from frames.observations.parameters import Mechanism, ParameterBlock, SetupHeights
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices, Mask, chunks
from frames.support.errors import InputError
from frames.support.threads import map_threads

# So many rows of one kind are evaluated at a time.
_STRIP = 32768


def is_geocentric(points: Points) -> bool:
    """Whether each point has a horizon of its own, instead of z being up everywhere."""
    return points.geocentric and points.axes is None


class Model:
    """The equations of ``observations`` between ``points``, in the points' own axes.

    Without a ``placement`` the Earth is flat, unless the points are geocentric. `unknowns` numbers
    the coordinates that are observed and not ``held``, an orientation for each set of directions,
    and the parameters of the ``blocks`` and ``mechanisms``.
    """

    def __init__(
        self,
        points: Points,
        observations: Observations,
        *,
        held: Mask | None = None,
        clockwise: bool = True,
        placement: Placement | None = None,
        blocks: Sequence[ParameterBlock] = (),
        mechanisms: Sequence[Mechanism] = (),
    ) -> None:
        self.points, self.observations, self.clockwise = points, observations, clockwise
        self.geocentric = is_geocentric(points) if placement is None else not placement.on_grid
        if placement is None and self.geocentric:
            placement = Placement(reference_of(points).system or Geocentric())
        self.placement, self.blocks, self.mechanisms = placement, blocks, mechanisms
        self.dimension = points.dimension
        self.directions = observations.by_kind.get(Kind.DIRECTION, np.zeros(0, dtype=np.intp))
        self.set_stations, self.sets = _direction_sets(observations, self.directions)
        self._parts = [part for kind in observations.by_kind for part in self._split(kind)]
        self._places, self._indices, self._starts = self._pattern()

        touched = np.zeros(points.coordinates.size + len(self.set_stations), dtype=bool)
        touched[self._indices] = True
        observed = touched[: points.coordinates.size].reshape(points.coordinates.shape)
        linkages = [
            Linkage(
                one,
                int(points.index(one.name)[0]),
                points.index(one.targets),
                placement,
                points.axes,
            )
            for one in mechanisms
        ]
        self.unknowns = unknowns = Unknowns(
            observed, held, self.set_stations, blocks, self._observed_parameters(), linkages
        )
        self.active, self.held, self.estimated = unknowns.active, unknowns.held, unknowns.estimated
        self.size, self.coordinate_count = unknowns.size, unknowns.coordinate_count

    def of(self, observations: Observations, held: Mask | None = None) -> Model:
        """The same Earth and sorts of unknown, for other observations between the same points."""
        return Model(
            self.points,
            observations,
            held=held,
            clockwise=self.clockwise,
            placement=self.placement,
            blocks=self.blocks,
            mechanisms=self.mechanisms,
        )

    @property
    def linear(self) -> bool:
        """Whether the design matrix is the same at any coordinates."""
        linear = {Kind.VECTOR, Kind.COORDINATE}
        if self.placement is None:
            linear |= {Kind.DH, Kind.ORTHOMETRIC_HEIGHT, Kind.ELLIPSOIDAL_HEIGHT}
        on_grid = self.placement is not None and self.placement.on_grid
        return set(self.observations.by_kind) <= linear and not (on_grid or self.mechanisms)

    def computed(self, coordinates: Floats, parameters: Floats | None = None) -> Floats:
        """What would be observed at ``coordinates``, with every set oriented to north."""
        return self.linearised(coordinates, parameters)[0]

    def design(self, coordinates: Floats) -> Sparse:
        """A: the derivatives of the observations by the unknowns."""
        return self.of_unknowns(self.linearised(coordinates)[1])

    def linearised(
        self,
        coordinates: Floats,
        parameters: Floats | None = None,
        simplification: Simplification = Simplification.NONE,
    ) -> tuple[Floats, Sparse]:
        """The computed values, and their derivatives by the full list of `Unknowns`."""
        if parameters is None:
            parameters = np.zeros(len(self.unknowns.estimated_parameters))
        computed, data = np.empty(len(self.observations)), np.empty(len(self._indices))
        state = self._at(coordinates)

        def evaluate(number: int) -> Equations | None:
            part, batch = self._parts[number], self._batch(self._parts[number], parameters)
            with np.errstate(all="ignore"):
                found = MODELS[part.kind].equations(batch, state.geometry(part))
                coefficients = state.coefficients(part, batch, found, simplification)
            if not np.isfinite(coefficients).all():
                self._refuse_coincident(part.rows[~np.isfinite(coefficients).all(axis=1)][0])
            computed[part.rows], data[self._places[number]] = found.values, coefficients
            return found if self.blocks else None

        numbers = range(len(self._parts))
        equations = map_threads(evaluate, numbers, len(computed) // (4 * _STRIP), blas=False)
        by_parameters = []
        with np.errstate(all="ignore"):
            for part, found in zip(self._parts, equations, strict=True):
                for block, span in zip(self.blocks, self.unknowns.block_parts, strict=True):
                    assert found is not None
                    if (matrix := self._by_block(block, part, found)) is not None:
                        by_parameters.append((span.start, matrix))
                        if block.linear:
                            computed += matrix @ parameters[span]
        shape = (len(computed), self.unknowns.full_size)
        derivatives = sparse.csr_array((data, self._indices, self._starts), shape=shape)
        return computed, _with_columns(derivatives, shape[1] - len(parameters), by_parameters)

    def of_unknowns(self, derivatives: Sparse, expansion: Sparse | None = None) -> Sparse:
        """A, out of the matrix of `linearised`. Mechanisms need `Unknowns.expansion`."""
        if self.mechanisms:
            return sparse.csr_array(derivatives @ expansion)
        whole = self.size == self.unknowns.full_size
        return derivatives if whole else derivatives[:, self.unknowns.columns]

    def by_block(self, block: ParameterBlock, coordinates: Floats) -> Sparse:
        """The derivatives by the unknowns of a block, which need not be one of this model's."""
        state = self._at(coordinates)
        total = sparse.csr_array((len(self.observations), len(block.labels)))
        for part in self._parts:
            found = MODELS[part.kind].equations(self._batch(part), state.geometry(part))
            if (matrix := self._by_block(block, part, found)) is not None:
                total = total + matrix
        return total

    def orientations(self, computed: Floats) -> Floats:
        """Each set's mean difference between computed and observed directions, in radians."""
        turns = (computed - self.observations.values)[self.directions]
        sines, cosines = (np.bincount(self.sets, part(turns)) for part in (np.sin, np.cos))
        return np.arctan2(sines, cosines, dtype=np.float64)

    def misclosures(self, computed: Floats, orientations: Floats) -> Floats:
        """Observed minus computed, with angles taken the short way round."""
        differences = self.observations.values - computed
        differences[self.directions] += orientations[self.sets]
        differences[self.angular] = wrapped(differences[self.angular])
        return differences

    @cached_property
    def angular(self) -> Mask:
        """Which observations are angles."""
        return self.observations.of(*ANGULAR)

    def lengths(self, coordinates: Floats) -> Floats:
        """The length in metres of each observation's line, from station to target."""
        observations = self.observations
        known = np.nan_to_num(coordinates) * self.active
        spans = known[observations.targets] - known[observations.stations]
        if self.dimension == 3 and not self.geocentric:
            spans[observations.of(*PLANAR), 2] = 0.0
            in_horizontal = self.active[:, 0]
            spans[
                ~(in_horizontal[observations.stations] & in_horizontal[observations.targets]), :2
            ] = 0.0
        return np.asarray(np.sqrt(np.einsum("mi,mi->m", spans, spans)))

    def sigmas(self, coordinates: Floats) -> Floats:
        """Standard deviations with their parts in ppm and from centring; NaN if none is stated."""
        observations = self.observations
        sigmas = observations.sigmas
        if observations.proportional.any():
            measured = observations.of(*LENGTHS) & ~np.isnan(observations.values)
            lengths = np.where(measured, observations.values, self.lengths(coordinates))
            sigmas = sigmas + observations.proportional * lengths
        if (observations.from_centring > 0).any() or (observations.to_centring > 0).any():
            sigmas = np.sqrt(sigmas**2 + self._centring_variances(coordinates))
        return sigmas

    def weights(self, coordinates: Floats) -> Weights:
        """P, from the sigmas and the correlations."""
        state = self._at(coordinates)

        def horizons(rows: Indices) -> Floats:
            """The rotations from the axes of these rows' values to east, north and up."""
            stations, each = self.observations.stations[rows], np.eye(self.dimension)
            along_own = state.plane.to_horizon(stations, each).T
            if self.placement is None or self.dimension < 3:
                return np.broadcast_to(along_own, (len(rows), *each.shape))
            geocentric = self.geocentric | self.observations.geocentric[rows, None, None]
            return np.where(geocentric, state.earth.normal_horizons[stations], along_own)

        sigmas = self.sigmas(coordinates)
        return observation_weights(self.observations, sigmas, horizons, self.points.names)

    def _at(self, coordinates: Floats) -> Evaluation:
        return Evaluation(
            self.observations, coordinates, self.points.axes, self.clockwise, self.placement
        )

    def _centring_variances(self, coordinates: Floats) -> Floats:
        """What the centring of instrument and targets over their marks adds to each variance."""
        observations, state = self.observations, self._at(coordinates)
        variances = np.zeros(len(observations))
        for part in (part for part in self._parts if part.kind in SIGHTED):
            model, batch, geometry = MODELS[part.kind], self._batch(part), state.geometry(part)
            with np.errstate(all="ignore"):
                gradients = model.equations(batch, geometry).gradients
            centring = [
                observations.from_centring,
                observations.to_centring,
                observations.to_centring,
            ]
            for end, gradient, sigmas in zip(model.ends(batch), gradients, centring, strict=False):
                level = geometry.to_horizon(end, gradient)[:, :2]
                variances[part.rows] += np.nan_to_num(sigmas[part.rows]) ** 2 * (level**2).sum(
                    axis=1
                )
        return variances

    def _split(self, kind: Kind) -> list[KindRows]:
        model, rows = MODELS[kind], self.observations.by_kind[kind]
        space, placement = np.arange(3)[None], self.placement
        if not model.by_component:
            if self.geocentric:
                return [KindRows(kind, rows, True, space)]
            axes = [0, 1] if model.in_horizontal else []
            axes += [self.dimension - 1] if model.in_height else []
            on_earth = placement is not None and not model.plane_only
            if placement is not None and placement.reduced:
                on_earth = model.earth_only
            # Strips stay in the cache, and threads share them. A block needs its kinds whole.
            strips = chunks(len(rows), len(rows) if self.blocks else _STRIP)
            return [KindRows(kind, rows[strip], on_earth, np.array([axes])) for strip in strips]
        # A component depends on one coordinate, unless its axes are not those of the points.
        components = self.observations.components[rows].astype(np.intp)
        turned = components >= FIRST_LOCAL
        if not self.geocentric:
            turned = self.observations.geocentric[rows] & (placement is not None)
        own = KindRows(
            kind, rows[~turned], self.geocentric, components[~turned, None] % FIRST_LOCAL
        )
        return [part for part in (own, KindRows(kind, rows[turned], True, space)) if len(part.rows)]

    def _batch(self, part: KindRows, parameters: Floats | None = None) -> ObservationBatch:
        observations = self.observations
        rows = slice(None) if len(part.rows) == len(observations) else part.rows
        from_heights, to_heights = observations.from_heights[rows], observations.to_heights[rows]
        spans = () if parameters is None else self.unknowns.block_parts
        for block, span in zip(self.blocks, spans, strict=False):
            if isinstance(block, SetupHeights) and parameters is not None:
                heights = np.append(parameters[span], 0.0)
                from_heights = from_heights + heights[observations.from_setups[rows]]
                to_heights = to_heights + heights[observations.to_setups[rows]]
        return ObservationBatch(
            stations=observations.stations[rows],
            targets=observations.targets[rows],
            backs=observations.backs[rows],
            components=observations.components[rows],
            observed=observations.values[rows],
            zeniths=observations.zeniths[rows],
            orthometric=observations.orthometric[rows],
            from_heights=from_heights,
            to_heights=to_heights,
            apriori=self.points.coordinates,
        )

    def _by_block(self, block: ParameterBlock, part: KindRows, found: Equations) -> Sparse | None:
        derivatives = block.derivatives(MODELS[part.kind], found, self.observations, part.rows)
        if derivatives is None:
            return None
        columns, values = derivatives
        rows, named = np.broadcast_to(part.rows[:, None], columns.shape), columns >= 0
        shape = (len(self.observations), len(block.labels))
        return sparse.coo_array((values[named], (rows[named], columns[named])), shape=shape)

    def _observed_parameters(self) -> Mask:
        masks = [block.observed(self.observations) for block in self.blocks]
        return np.concatenate([np.zeros(0, dtype=bool), *masks])

    def _pattern(self) -> tuple[list[Indices], Indices, Indices]:
        """The design matrix's layout in compressed rows, which no iteration changes.

        First comes, for each part, where its ``(m, w)`` coefficients go in the matrix's data.
        """
        widths = np.zeros(len(self.observations), dtype=np.intp)
        for part in self._parts:
            oriented = int(part.kind == Kind.DIRECTION)
            widths[part.rows] = MODELS[part.kind].end_count * part.axes.shape[1] + oriented
        starts = np.concatenate([[0], np.cumsum(widths)])
        index_type = sparse.get_index_dtype(
            maxval=max(starts[-1], 4 * self.points.coordinates.size)
        )
        starts, flat = starts.astype(index_type), np.empty(starts[-1], dtype=index_type)

        def lay_out(part: KindRows) -> Indices:
            ends = MODELS[part.kind].ends(self._batch(part))
            pieces = [end[:, None] * self.dimension + part.axes for end in ends]
            if part.kind == Kind.DIRECTION:
                first = np.searchsorted(self.directions, part.rows[0])
                sets = self.sets[first : first + len(part.rows), None]
                pieces.append(self.points.coordinates.size + sets)
            columns = np.hstack(pieces).T.astype(index_type, order="C")
            # In ascending order of columns, so that nothing downstream needs to sort in place.
            places = np.tile(starts[part.rows], (len(columns), 1))
            for column in columns:
                places += column < columns
            flat[places] = columns
            return np.ascontiguousarray(places.T)

        threads = len(widths) // (4 * _STRIP)
        return map_threads(lay_out, self._parts, threads, blas=False), flat, starts

    def _refuse_coincident(self, row: int) -> None:
        observations, names = self.observations, self.points.names
        raise InputError(
            f"{observations.where(row)}the {observations.label(row, names)} joins points whose "
            "coordinates coincide or lie on one vertical; correct them, or leave one set empty",
            points=[names[observations.stations[row]], names[observations.targets[row]]],
        )


def _with_columns(matrix: Sparse, first: int, pieces: Sequence[tuple[int, Sparse]]) -> Sparse:
    """The matrix, with each piece from its own start on among the columns from ``first``."""
    if not pieces:
        return matrix
    own = matrix.tocoo()
    values = np.concatenate([own.data, *(piece.data for _, piece in pieces)])
    rows = np.concatenate([own.row, *(piece.row for _, piece in pieces)])
    columns = np.concatenate([own.col, *(piece.col + first + start for start, piece in pieces)])
    return sparse.csr_array((values, (rows, columns)), shape=matrix.shape)


def _direction_sets(observations: Observations, rows: Indices) -> tuple[Indices, Indices]:
    """The station of each set, and the set of each direction."""
    labels = observations.sets[rows] - observations.sets.min(initial=0)
    span = labels.max(initial=0) + 1
    keys, sets = np.unique(observations.stations[rows] * span + labels, return_inverse=True)
    return keys // span, sets


def held_coordinates(network: Network, fix: str | Iterable[str] | None) -> Mask:
    """The ``(n, d)`` mask of what the network's file holds, and of what ``fix`` names."""
    held = select_coordinates(() if fix is None else split_names(fix), network.points)
    fixed = contents_of(network).fixed
    return held if fixed is None else held | fixed


def planned(network: Network, fix: str | Iterable[str] | None = None) -> tuple[Model, Floats]:
    """The model of a network that need not have values or sigmas, and its coordinates."""
    points, contents = network.points, contents_of(network)
    if points.form == "geographic":
        raise InputError(f"{locate(points)}a plan needs coordinates in metres; convert to a grid")
    check_structure(points, contents.observations)
    check_place(
        points,
        contents.observations,
        on_earth=is_geocentric(points),
        in_plane=not is_geocentric(points),
    )
    held = held_coordinates(network, fix)
    model = Model(points, contents.observations, held=held, clockwise=contents.clockwise)
    missing = (model.active & ~points.known).any(axis=1)
    if missing.any():
        require_known(points.select(missing), "a plan")
    return model, points.coordinates
