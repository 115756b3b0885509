"""Starting coordinates for points that have none: horizontal positions and heights in turn."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import GRS80, horizon_at
from frames.network.adjustment.defect import links, loose_points
from frames.network.adjustment.model import Model
from frames.network.approximate.loci import on_spheres
from frames.network.approximate.plane import NORTH, Sightings, place_points
from frames.observations.kinds import FIRST_LOCAL, Kind
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices, Mask

# Two lines of sight whose slopes differ by less than this give no length.
_LEAST_SLOPE = 0.01


@dataclass(frozen=True)
class Start:
    """Coordinates for every observed point, and what had to be assumed to get them."""

    coordinates: Floats
    assumptions: tuple[str, ...] = ()


def starting_coordinates(
    model: Model, height: float | None = None, unused: Observations | None = None
) -> Start:
    """The given coordinates, completed. A network without any heights starts from ``height``.

    ``unused`` observations, which the adjustment leaves out, serve where its own do not suffice.
    """
    coordinates = np.array(model.points.coordinates)
    if not np.isnan(coordinates[model.active]).any():
        return Start(coordinates)
    _take_observed(model, coordinates)
    assumptions = _assume_origin(model, coordinates, height)
    _follow_differences(model, coordinates)
    ambiguous: list[int] = []
    if np.isnan(coordinates[model.active]).any():
        search = Construction(model, model.observations, coordinates)
        found = search.run()
        if unused is not None and np.isnan(found[model.active]).any():
            search = Construction(model, model.observations.joined(unused), coordinates)
            found = search.run()
        coordinates, ambiguous = found, search.ambiguous
        assumptions += search.assumptions
    missing = model.active & np.isnan(coordinates)
    if missing.any():
        finding = "the observations give no starting coordinates for {}"
        if ambiguous:
            finding += f" (two places fit {model.points.names[ambiguous[0]]} equally well)"
        raise loose_points(model, missing, finding, "give rough coordinates, add observations")
    return Start(np.where(model.active, coordinates, model.points.coordinates), tuple(assumptions))


def _take_observed(model: Model, coordinates: Floats) -> None:
    observations = model.observations
    rows = observations.of(Kind.COORDINATE) & (observations.components < FIRST_LOCAL)
    at = observations.targets[rows], observations.components[rows]
    coordinates[at] = np.where(
        np.isnan(coordinates[at]), observations.values[rows], coordinates[at]
    )


def _assume_origin(model: Model, coordinates: Floats, height: float | None) -> list[str]:
    """Give one point a height if none has any. The plane gets its origin in the search."""
    observed = model.active[:, -1]
    if model.dimension == 2 or not observed.any() or not np.isnan(coordinates[observed, -1]).all():
        return []
    ties = np.bincount(np.concatenate(links(model.observations)[:2]), minlength=len(observed))
    first = int(np.argmax(ties * observed))
    coordinates[first, -1] = height or 0.0
    name = model.points.names[first]
    return [f"no point has a height, so heights are local, from {height or 0:g} m at {name}"]


def _follow_differences(model: Model, coordinates: Floats) -> None:
    """Carry each coordinate along vectors and levelling lines."""
    observations = model.observations
    levelled = observations.of() if model.geocentric else observations.of(Kind.DH)
    axes = np.where(levelled, model.dimension - 1, observations.components)
    for axis in range(model.dimension):
        rows = (levelled | observations.of(Kind.VECTOR)) & (axes == axis)
        steps = observations.values[rows]
        if axis == model.dimension - 1 and model.dimension != 2 and not model.geocentric:
            steps = steps + (observations.from_heights - observations.to_heights)[rows]
        carry(coordinates[:, axis], observations.stations[rows], observations.targets[rows], steps)


@dataclass(frozen=True)
class FlatMap:
    """Points that have a horizontal position and heights already; either may be absent."""

    # From the points' axes to east, north and up.
    turn: Floats
    dimension: int
    curvature = 0.0

    def local(self, coordinates: Floats) -> Floats:
        local = np.full((len(coordinates), 3), np.nan)
        if self.dimension > 1:
            local[:, :2] = coordinates[:, :2] @ self.turn[:2, :2].T
        if self.dimension != 2:
            local[:, 2] = coordinates[:, -1]
        return local

    def coordinates(self, local: Floats) -> Floats:
        found = np.column_stack([local[:, :2] @ self.turn[:2, :2], local[:, 2]])
        return found[:, 2:] if self.dimension == 1 else found[:, : self.dimension]


@dataclass(frozen=True)
class CurvedMap:
    """Geocentric points on a stereographic plane at ``origin``, with their ellipsoidal heights.

    The map keeps angles, and heights do not sink with the distance as on a tangent plane. Which
    ellipsoid it is made on does not matter to a starting value.
    """

    turn: Floats
    origin: Floats
    curvature = 1 / GRS80.semi_major

    def local(self, coordinates: Floats) -> Floats:
        local = np.full(coordinates.shape, np.nan)
        placed = ~np.any(np.isnan(coordinates), axis=1)
        places = GRS80.geographic(coordinates[placed])
        east, north, up = self.turn @ (GRS80.geocentric(places * [1, 1, 0]) - self.origin).T
        stretch = 1 / np.maximum(1 + self.curvature * up / 2, 1e-3)
        local[placed] = np.column_stack([east * stretch, north * stretch, places[:, 2]])
        return local

    def coordinates(self, local: Floats) -> Floats:
        found = np.full(local.shape, np.nan)
        placed = ~np.any(np.isnan(local), axis=1)
        east, north, heights = local[placed].T
        squares = east**2 + north**2
        shrink = 1 / (1 + self.curvature**2 * squares / 4)
        feet = np.column_stack([east, north, -self.curvature * squares / 2]) * shrink[:, None]
        places = GRS80.geographic(self.origin + feet @ self.turn)
        found[placed] = GRS80.geocentric(np.column_stack([places[:, :2], heights]))
        return found


def local_map(model: Model, coordinates: Floats) -> FlatMap | CurvedMap:
    """The map for a model's points. A curved one is centred where points are to be placed."""
    if not model.geocentric:
        return FlatMap(axes_matrix(model.points.axes, 3), model.dimension)
    placed = ~np.any(np.isnan(coordinates), axis=1)
    first, second, _ = links(model.observations)
    frontier = np.where(placed[first], first, second)[placed[first] != placed[second]]
    near = coordinates[frontier] if len(frontier) else coordinates[placed]
    origin = GRS80.geocentric(GRS80.geographic(near.mean(axis=0)[None]) * [1, 1, 0])
    return CurvedMap(horizon_at(origin)[0], origin[0])


class Construction:
    """Works in east, north and up. ``observations`` are the model's, and any that it leaves out."""

    def __init__(self, model: Model, observations: Observations, coordinates: Floats) -> None:
        self.model, self.observations, self.given = model, observations, coordinates
        self.assumptions: list[str] = []
        # The points that two places fit equally well.
        self.ambiguous: list[int] = []
        self.map = local_map(model, coordinates)
        self.local = self.map.local(coordinates)
        self.lifts = observations.to_heights - observations.from_heights
        self.vectors = self._vectors() if model.dimension > 1 else {}
        self.has_lengths = bool(self.vectors or observations.of(Kind.DISTANCE, Kind.SLOPE).any())

    def run(self) -> Floats:
        """The coordinates in the points' own axes, with NaN where none were found."""
        if self.model.dimension == 3 and not self.has_lengths:
            # Only heights can give the horizontal position its scale, so they come first.
            self._heights()
            if rough_lengths := list(self._lengths_from_zeniths()):
                self._plane(rough_lengths)
        before = -1
        while (count := self._known()) > before:
            before = count
            if self.model.dimension > 1:
                self._plane()
            if self.model.dimension != 2:
                self._heights()
            if self.model.dimension == 3:
                self._by_slopes()
            if self._known() == before and self.model.dimension == 3:
                # A last resort, as such lengths are rough.
                self._plane(self._lengths_from_zeniths())
        return np.where(np.isnan(self.given), self.map.coordinates(self.local), self.given)

    def _known(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.local)))

    def _vectors(self) -> dict[tuple[int, int], Floats]:
        """Each vector in east, north and up, by its two ends."""
        observations = self.observations
        vectors: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(3))
        columns = observations.stations, observations.targets, observations.components
        for station, target, axis, value in rows_of(
            observations.of(Kind.VECTOR), *columns, observations.values
        ):
            vectors[station, target][axis] = value
        return {ends: self.map.turn @ vector for ends, vector in vectors.items()}

    def _plane(self, rough_lengths: Iterable[tuple[int, int, float]] = ()) -> None:
        local, model = self.local, self.model
        placed = ~np.any(np.isnan(local[:, :2]), axis=1)
        wanted = model.active[:, 0] & ~placed
        if not wanted.any():
            return
        joined = np.zeros(len(placed), dtype=bool)
        joined[
            np.concatenate(links(self.observations.select(self.observations.needs()[0]))[:2])
        ] = True
        rows = np.flatnonzero(placed & joined)
        known = dict(
            zip(rows.tolist(), (local[rows, 1] + 1j * local[rows, 0]).tolist(), strict=True)
        )
        near = self._near(wanted)
        sightings = Sightings(chain(rough_lengths, self._distances(near)), self._rounds(near))
        sketch = place_points(sightings, known, set(np.flatnonzero(wanted).tolist()))
        places = np.array(list(sketch.places.values()), dtype=complex)
        local[list(sketch.places), :2] = np.column_stack([places.imag, places.real])
        self.ambiguous = list(sketch.ambiguous)
        if len(known) < 2 <= len(places):
            scaled = self.has_lengths or any(sightings.distances.values())
            self._note_local(len(known), bool(sightings.seeing[NORTH]), scaled)
        if sketch.arbitrary_image:
            self.assumptions.append(
                "distances alone cannot tell the network from its mirror image; "
                "give three points rough coordinates to settle which it is"
            )

    def _note_local(self, known: int, oriented: bool, scaled: bool) -> None:
        settled = {"origin": known > 0, "orientation": oriented, "scale": scaled}
        lacking = [aspect for aspect, is_settled in settled.items() if not is_settled]
        if lacking:
            self.assumptions.append(
                f"{'only one' if known else 'no'} point has plane coordinates, so the result's "
                f"{' and '.join(lacking)} {'is' if len(lacking) == 1 else 'are'} arbitrary"
            )

    def _near(self, wanted: Mask) -> Mask:
        """The observations at stations that are wanted, or that sight a point that is."""
        stations, targets, _ = links(self.observations)
        busy = wanted.copy()
        busy[stations[wanted[targets]]] = True
        return busy[self.observations.stations]

    def _zeniths(self) -> Floats:
        """For each observation, a zenith angle measured along its line either way, or NaN."""
        observations = self.observations
        ends = observations.stations, observations.targets
        angles: dict[tuple[int, int], float] = {}
        for station, target, angle in rows_of(
            observations.of(Kind.ZENITH), *ends, observations.values
        ):
            angles[station, target] = angle
            angles.setdefault((target, station), math.pi - angle)
        zeniths = np.full(len(observations), np.nan)
        slopes = observations.of(Kind.SLOPE)
        zeniths[slopes] = [angles.get(pair, math.nan) for pair in rows_of(slopes, *ends)]
        return zeniths

    def _distances(self, near: Mask) -> Iterator[tuple[int, int, float]]:
        observations = self.observations
        stations, targets, values = observations.stations, observations.targets, observations.values
        rises = self.local[targets, 2] - self.local[stations, 2] + self.lifts
        zeniths = self._zeniths()
        level = np.sqrt(np.maximum(values**2 - rises**2, 0.0))
        level = np.where(np.isnan(zeniths), level, values * np.abs(np.sin(zeniths)))
        yield from rows_of(
            near & observations.of(Kind.SLOPE) & ~np.isnan(level), stations, targets, level
        )
        yield from rows_of(near & observations.of(Kind.DISTANCE), stations, targets, values)
        for (station, target), vector in self.vectors.items():
            yield station, target, math.hypot(*vector[:2])

    def _lengths_from_zeniths(self) -> Iterator[tuple[int, int, float]]:
        """From zenith angles to two heights on a staff, or from one between known heights."""
        observations, heights = self.observations, self.local[:, 2]
        sights = defaultdict(list)
        columns = observations.stations, observations.targets, observations.values, self.lifts
        for station, target, zenith, lift in rows_of(observations.of(Kind.ZENITH), *columns):
            if abs(math.sin(zenith)) > _LEAST_SLOPE:
                sights[station, target].append((lift, math.cos(zenith) / abs(math.sin(zenith))))
        for (station, target), some in sights.items():
            (low, low_slope), (high, high_slope) = min(some), max(some)
            rise, slope = high - low, high_slope - low_slope
            if rise == 0:
                rise, slope = heights[target] - heights[station] + high, high_slope
            if abs(slope) > _LEAST_SLOPE and rise / slope > 0:
                yield station, target, rise / slope

    def _rounds(self, near: Mask) -> Iterator[tuple[int, dict[int, float]]]:
        observations = self.observations
        stations, targets = observations.stations, observations.targets
        values = observations.values * (1.0 if self.model.clockwise else -1.0)
        sets: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        directions = near & observations.of(Kind.DIRECTION)
        for station, number, target, value in rows_of(
            directions, stations, observations.sets, targets, values
        ):
            sets[station, number].setdefault(target, value)
        yield from ((station, one) for (station, _), one in sets.items())
        backs = np.where(observations.of(Kind.AZIMUTH), NORTH, observations.backs)
        pairs = near & observations.of(Kind.ANGLE, Kind.AZIMUTH)
        for station, back, target, value in rows_of(pairs, stations, backs, targets, values):
            yield station, {back: 0.0, target: value}
        for (station, target), vector in self.vectors.items():
            yield station, {NORTH: 0.0, target: math.atan2(vector[0], vector[1])}

    def _heights(self) -> None:
        """Levelling, vectors, and zenith angles with a distance."""
        observations, local = self.observations, self.local
        stations, targets, values = observations.stations, observations.targets, observations.values
        level = np.linalg.norm(local[targets, :2] - local[stations, :2], axis=1)
        steps = np.where(observations.of(Kind.DH), values, np.nan)
        sines = np.abs(np.sin(values))
        steep = observations.of(Kind.ZENITH) & (sines > 1e-3)
        steps[steep] = (level * np.cos(values))[steep] / sines[steep]
        slopes = observations.of(Kind.SLOPE) & np.isnan(level)
        steps[slopes] = (values * np.cos(self._zeniths()))[slopes]
        steps[steep] += self.map.curvature * level[steep] ** 2 / 2
        ends = np.array(list(self.vectors), dtype=np.intp).reshape(-1, 2)
        carry(
            local[:, 2],
            np.concatenate([stations, ends[:, 0]]),
            np.concatenate([targets, ends[:, 1]]),
            np.concatenate([steps - self.lifts, [vector[2] for vector in self.vectors.values()]]),
        )

    def _by_slopes(self) -> None:
        """Points that only slope distances place: the spheres' common point, if there is one."""
        observations, local = self.observations, self.local
        lacking = np.any(np.isnan(local), axis=1)
        stations, targets = observations.stations, observations.targets
        spheres = defaultdict(list)
        useful = observations.of(Kind.SLOPE) & (lacking[stations] != lacking[targets])
        for station, target, length, lift in rows_of(
            useful, stations, targets, observations.values, self.lifts
        ):
            point, other, lift = (
                (station, target, lift) if lacking[station] else (target, station, -lift)
            )
            spheres[point].append([*(local[other] + [0.0, 0.0, lift]), length])
        for point, found in spheres.items():
            place = on_spheres(np.array(found), local[point])
            if place is not None:
                local[point] = np.where(np.isnan(local[point]), place, local[point])


def carry(values: Floats, stations: Indices, targets: Indices, steps: Floats) -> None:
    """Fill NaN in ``values`` outwards from the known ones; a step is target minus station."""
    useful = ~np.isnan(steps) & (np.isnan(values[stations]) | np.isnan(values[targets]))
    onward = defaultdict(list)
    for station, target, step in rows_of(useful, stations, targets, steps):
        onward[station].append((target, step))
        onward[target].append((station, -step))
    known = {point: value for point in onward if not math.isnan(value := float(values[point]))}
    pending = deque(known)
    while pending:
        point = pending.popleft()
        for other, step in onward[point]:
            if other not in known:
                known[other] = known[point] + step
                pending.append(other)
    values[list(known)] = list(known.values())


def rows_of(mask: Mask, *columns: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """The marked rows of some columns, as Python's own values."""
    return zip(*(column[mask].tolist() for column in columns), strict=True)
