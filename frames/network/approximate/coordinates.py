"""Starting coordinates for points that have none, derived from the observations."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np

from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import horizon_at
from frames.network.adjustment.defect import links, loose_points
from frames.network.adjustment.model import Model
from frames.network.approximate.plane import NORTH, Sightings, place_points
from frames.observations.table import FIRST_LOCAL, Kind
from frames.support.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Start:
    """Coordinates for every observed point, and what had to be assumed to get them."""

    coordinates: Floats
    assumptions: tuple[str, ...] = ()


def starting_coordinates(model: Model, height: float | None = None) -> Start:
    """The given coordinates, completed. A network without any heights starts from ``height``."""
    coordinates = np.array(model.points.coordinates)
    if not np.isnan(coordinates[model.active]).any():
        return Start(coordinates)
    _take_observed(model, coordinates)
    assumptions = _assume_origin(model, coordinates, height)
    _follow_differences(model, coordinates)
    ambiguous: list[int] = []
    if np.isnan(coordinates[model.active]).any():
        search = _Search(model, coordinates)
        coordinates, ambiguous = search.run(), search.ambiguous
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
    levelled = observations.of(Kind.DH) & (not model.geocentric)
    axes = np.where(levelled, model.dimension - 1, observations.components)
    lifts = (observations.from_heights - observations.to_heights) * (not model.geocentric)
    for axis in range(model.dimension):
        rows = (levelled | observations.of(Kind.VECTOR)) & (axes == axis)
        upright = axis == model.dimension - 1 and model.dimension != 2
        steps = observations.values[rows] + lifts[rows] * upright
        _spread(
            coordinates[:, axis], observations.stations[rows], observations.targets[rows], steps
        )


def _spread(values: Floats, stations: Indices, targets: Indices, steps: Floats) -> None:
    """Fill NaN in ``values`` outwards from the known ones; a step is target minus station."""
    useful = ~np.isnan(steps) & (np.isnan(values[stations]) | np.isnan(values[targets]))
    onward = defaultdict(list)
    for station, target, step in _rows(useful, stations, targets, steps):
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


def _rows(mask: Mask, *columns: np.ndarray) -> Iterator[tuple[Any, ...]]:
    return zip(*(column[mask].tolist() for column in columns), strict=True)


class _Search:
    """Plane positions and heights in turn, in east, north and up, until neither gains a point."""

    def __init__(self, model: Model, coordinates: Floats) -> None:
        self.model, self.observations = model, model.observations
        self.assumptions: list[str] = []
        self.ambiguous: list[int] = []
        self.given, self.origin = coordinates, np.zeros(3)
        self.local = np.full((len(coordinates), 3), np.nan)
        if model.geocentric:
            self.origin = np.nanmean(coordinates, axis=0)
            self.turn = horizon_at(self.origin[None])[0]
            self.local[:] = (coordinates - self.origin) @ self.turn.T
        elif model.dimension > 1:
            self.turn = axes_matrix(model.points.axes, 3)
            self.local[:, :2] = coordinates[:, :2] @ self.turn[:2, :2].T
            self.local[:, 2] = coordinates[:, 2] if model.dimension == 3 else np.nan
        self.lifts = self.observations.to_heights - self.observations.from_heights
        self.vectors = self._vectors()

    def run(self) -> Floats:
        """The coordinates in the points' own axes, with NaN where none were found."""
        model, local = self.model, self.local
        if model.dimension == 1:
            return self.given
        before = -1
        while (count := int(np.count_nonzero(~np.isnan(local)))) > before:
            before = count
            self._plane()
            if model.dimension == 3:
                self._heights()
                self._by_slopes()
        if model.geocentric:
            found = local @ self.turn + self.origin
        else:
            found = np.column_stack([local[:, :2] @ self.turn[:2, :2], local[:, 2]])
        return np.where(np.isnan(self.given), found[:, : model.dimension], self.given)

    def _vectors(self) -> dict[tuple[int, int], Floats]:
        """Each vector in east, north and up, by its two ends."""
        observations = self.observations
        vectors: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(3))
        columns = observations.stations, observations.targets, observations.components
        for station, target, axis, value in _rows(
            observations.of(Kind.VECTOR), *columns, observations.values
        ):
            vectors[station, target][axis] = value
        return {ends: self.turn @ vector for ends, vector in vectors.items()}

    def _plane(self) -> None:
        local, model = self.local, self.model
        placed = ~np.isnan(local[:, :2]).any(axis=1)
        wanted = model.active[:, 0] & ~placed
        if not wanted.any():
            return
        rows = np.flatnonzero(placed & model.active[:, 0])
        known = dict(
            zip(rows.tolist(), (local[rows, 1] + 1j * local[rows, 0]).tolist(), strict=True)
        )
        near = self._near(wanted)
        sightings = Sightings(self._distances(near), self._rounds(near))
        frame = place_points(sightings, known, set(np.flatnonzero(wanted).tolist()))
        places = np.array(list(frame.places.values()), dtype=complex)
        local[list(frame.places), :2] = np.column_stack([places.imag, places.real])
        self.ambiguous = list(frame.ambiguous)
        if len(known) < 2 <= len(places):
            self._note_local(len(known), bool(sightings.seeing[NORTH]))
        if frame.arbitrary_image:
            self.assumptions.append(
                "distances alone cannot tell the network from its mirror image; "
                "give three points rough coordinates to settle which it is"
            )

    def _note_local(self, known: int, oriented: bool) -> None:
        scaled = bool(self.vectors) or bool(self.observations.of(Kind.DISTANCE, Kind.SLOPE).any())
        lacking = (
            ["origin"] * (not known) + ["orientation"] * (not oriented) + ["scale"] * (not scaled)
        )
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
        for station, target, angle in _rows(
            observations.of(Kind.ZENITH), *ends, observations.values
        ):
            angles[station, target] = angle
            angles.setdefault((target, station), math.pi - angle)
        zeniths = np.full(len(observations), np.nan)
        slopes = observations.of(Kind.SLOPE)
        zeniths[slopes] = [angles.get(pair, math.nan) for pair in _rows(slopes, *ends)]
        return zeniths

    def _distances(self, near: Mask) -> Iterator[tuple[int, int, float]]:
        observations = self.observations
        stations, targets, values = observations.stations, observations.targets, observations.values
        rises = self.local[targets, 2] - self.local[stations, 2] + self.lifts
        zeniths = self._zeniths()
        level = np.sqrt(np.maximum(values**2 - rises**2, 0.0))
        level = np.where(np.isnan(zeniths), level, values * np.abs(np.sin(zeniths)))
        yield from _rows(
            near & observations.of(Kind.SLOPE) & ~np.isnan(level), stations, targets, level
        )
        yield from _rows(near & observations.of(Kind.DISTANCE), stations, targets, values)
        for (station, target), vector in self.vectors.items():
            yield station, target, math.hypot(*vector[:2])

    def _rounds(self, near: Mask) -> Iterator[tuple[int, dict[int, float]]]:
        observations, model = self.observations, self.model
        stations, targets = observations.stations, observations.targets
        values = observations.values * (1.0 if model.clockwise else -1.0)
        sets: dict[int, dict[int, float]] = defaultdict(dict)
        rows = model.directions
        for number, target, value in _rows(near[rows], model.sets, targets[rows], values[rows]):
            sets[number].setdefault(target, value)
        yield from ((int(model.set_stations[number]), one) for number, one in sets.items())
        backs = np.where(observations.of(Kind.AZIMUTH), NORTH, observations.backs)
        pairs = near & observations.of(Kind.ANGLE, Kind.AZIMUTH)
        for station, back, target, value in _rows(pairs, stations, backs, targets, values):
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
        ends = np.array(list(self.vectors), dtype=np.intp).reshape(-1, 2)
        _spread(
            local[:, 2],
            np.concatenate([stations, ends[:, 0]]),
            np.concatenate([targets, ends[:, 1]]),
            np.concatenate([steps - self.lifts, [vector[2] for vector in self.vectors.values()]]),
        )

    def _by_slopes(self) -> None:
        """Points that only slope distances place: the spheres' common point, if there is one."""
        observations, local = self.observations, self.local
        lacking = np.isnan(local).any(axis=1)
        stations, targets = observations.stations, observations.targets
        spheres = defaultdict(list)
        useful = observations.of(Kind.SLOPE) & (lacking[stations] != lacking[targets])
        for station, target, length, lift in _rows(
            useful, stations, targets, observations.values, self.lifts
        ):
            point, other, lift = (
                (station, target, lift) if lacking[station] else (target, station, -lift)
            )
            spheres[point].append([*(local[other] + [0.0, 0.0, lift]), length])
        for point, found in spheres.items():
            place = _on_spheres(np.array(found), local[point])
            if place is not None:
                local[point] = np.where(np.isnan(local[point]), place, local[point])


def _on_spheres(spheres: Floats, partial: Floats) -> Floats | None:
    """The one place on spheres (rows of centre and radius); ``partial`` is what is known of it."""
    centres, radii = spheres[:, :3], spheres[:, 3]
    if np.isnan(partial[:2]).any():
        trios = islice(combinations(range(len(spheres)), 3), 20)
        pairs = [_three_spheres(centres[list(trio)], radii[list(trio)]) for trio in trios]
    else:
        level = np.linalg.norm(centres[:, :2] - partial[:2], axis=1)
        rises = np.sqrt(np.maximum(radii**2 - level**2, 0.0))
        pairs = [
            np.array([[*partial[:2], height + rise], [*partial[:2], height - rise]])
            for height, rise in zip(centres[:, 2], rises, strict=True)
        ]
    scored = []
    for pair in (pair for pair in pairs if pair is not None):
        misses = np.abs(np.linalg.norm(pair[:, None] - centres, axis=2) - radii).sum(axis=1)
        if misses.max() > 3 * misses.min() + 1e-3 * np.linalg.norm(pair[0] - pair[1]):
            scored.append((misses.min(), pair[misses.argmin()]))
    return min(scored, key=lambda entry: entry[0])[1] if scored else None


def _three_spheres(centres: Floats, radii: Floats) -> Floats | None:
    """The two places where three spheres meet, or None if their centres are in line."""
    spans = centres[1:] - centres[0]
    normal = np.cross(*spans)
    if np.linalg.norm(normal) <= 1e-3 * np.prod(np.linalg.norm(spans, axis=1)):
        return None
    right = (radii[0] ** 2 - radii[1:] ** 2 + (spans**2).sum(axis=1)) / 2
    foot = np.linalg.lstsq(spans, right)[0]
    rise = math.sqrt(max(radii[0] ** 2 - foot @ foot, 0.0)) * normal / np.linalg.norm(normal)
    return centres[0] + foot + np.array([rise, -rise])
