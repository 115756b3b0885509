"""Starting coordinates in the plane.

Points are placed one by one from those already placed. Where that stops, as along a traverse with
no backsight, a part is sketched in axes of its own and then fitted to the rest.
Places are complex numbers, as in `frames.network.approximate.loci`.
"""

from __future__ import annotations

import cmath
import copy
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import numpy as np

from frames.network.approximate.loci import Loci, Placing

# The target that an azimuth's zero points at.
NORTH = -1
# How many two-way choices are followed up before the search gives up.
_TRIALS = 30
# An angle whose sine is less than this cannot tell left from right.
_TELLING = 0.01


class Sightings:
    """Horizontal observations by point: distances, and directions merged into bundles."""

    def __init__(
        self,
        distances: Iterable[tuple[int, int, float]],
        rounds: Iterable[tuple[int, dict[int, float]]],
    ) -> None:
        """``rounds`` pairs a station with clockwise directions by target, from any zero."""
        self.distances: dict[int, dict[int, float]] = defaultdict(dict)
        for first, second, length in distances:
            self.distances[first][second] = self.distances[second][first] = length
        by_station: dict[int, list[dict[int, float]]] = defaultdict(list)
        for station, directions in rounds:
            by_station[station] = _merged(by_station[station], directions)
        self.bundles = [
            (at, one) for at, some in by_station.items() for one in some if len(one) > 1
        ]
        # The bundles at each station, and for each target the bundle of each station that sees it.
        self.at: dict[int, list[int]] = defaultdict(list)
        self.seeing: dict[int, dict[int, int]] = defaultdict(dict)
        for number, (station, directions) in enumerate(self.bundles):
            self.at[station].append(number)
            for target in directions:
                self.seeing[target][station] = number

    def neighbours(self, point: int) -> Iterator[int]:
        yield from self.distances[point]
        yield from self.seeing[point]
        for number in self.at[point]:
            yield from (target for target in self.bundles[number][1] if target != NORTH)

    def seeds(self) -> Iterator[tuple[int, int]]:
        """Pairs that a sketch can start from, the most promising first."""
        sighted = [(at, to) for at, one in self.bundles for to in one if to != NORTH]
        yield from (pair for pair in sighted if pair[1] in self.distances[pair[0]])
        yield from [(at, to) for at, lengths in self.distances.items() for to in lengths]
        yield from sighted


def _merged(bundles: list[dict[int, float]], new: dict[int, float]) -> list[dict[int, float]]:
    """The bundles of one station with another added; those that share a target become one."""
    apart = []
    for old in bundles:
        shared = next((target for target in new if target in old), None)
        if shared is None:
            apart.append(old)
        else:
            turn = old[shared] - new[shared]
            new = {target: direction + turn for target, direction in new.items()} | old
    return [*apart, new]


class Sketch:
    """Places and bundle orientations that agree with one another."""

    def __init__(self, sightings: Sightings, *, scaled: bool, oriented: bool) -> None:
        self.sightings, self.scaled, self.oriented = sightings, scaled, oriented
        self.places: dict[int, complex] = {}
        self.orientations: dict[int, float] = {}
        self.ambiguous: dict[int, Placing] = {}
        self.misfit = 0.0
        # Whether the mirror image of this sketch fits the observations as well.
        self.mirrorable = False
        # Whether this sketch was founded on one of two such images.
        self.arbitrary_image = False
        self._waiting: dict[int, None] = {}
        self._queue: deque[int] = deque()

    def copy(self) -> Sketch:
        twin = copy.copy(self)
        for name in ("places", "orientations", "ambiguous", "_waiting", "_queue"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def add(self, places: dict[int, complex]) -> None:
        """Take in placed points, orient what they orient, and queue their neighbours."""
        sightings = self.sightings
        self.places.update(places)
        fresh = []
        for point in places:
            self.ambiguous.pop(point, None)
            for number in (*sightings.at[point], *sightings.seeing[point].values()):
                if number not in self.orientations and self._orient_by_places(number):
                    fresh.append(number)
            self._enqueue(sightings.neighbours(point))
        self._pass_on(fresh)

    def use_azimuths(self) -> None:
        """Orient the bundles that hold an azimuth; this sketch must face north."""
        fresh = [n for n in self.sightings.seeing[NORTH].values() if n not in self.orientations]
        self.orientations.update({n: -self.sightings.bundles[n][1][NORTH] for n in fresh})
        self._pass_on(fresh)

    def grow(self) -> None:
        """Place every point that can be placed beyond doubt, firm ones first."""
        weak: dict[int, None] = {}
        while self._queue or weak:
            if last_resort := not self._queue:
                point = weak.popitem()[0]
            else:
                point = self._queue.popleft()
                del self._waiting[point]
            placing = None if point in self.places else self._loci(point).place()
            if placing is None:
                continue
            if placing.rival is not None:
                self.ambiguous[point] = placing
            elif placing.weak and not last_resort:
                weak[point] = None
            else:
                self.misfit += placing.misfit
                self.add({point: placing.place})

    def resolve_one(self) -> bool:
        """Settle one two-way choice by growing both ways. False if none can be told apart."""
        for point, placing in list(islice(self.ambiguous.items(), _TRIALS)):
            assert placing.rival is not None
            trials = [self.copy(), self.copy()]
            for trial, place in zip(trials, (placing.place, placing.rival), strict=True):
                trial.add({point: place})
                trial.grow()
            better, worse = sorted(trials, key=self._added_misfit)
            margin = 1e-3 * abs(placing.place - placing.rival)
            if self._added_misfit(worse) > 3 * self._added_misfit(better) + margin:
                vars(self).update(vars(better))
                return True
        return False

    def _added_misfit(self, trial: Sketch) -> float:
        """The misfit of a trial's new points, and of those that it can still place two ways."""
        pending = sum(placing.misfit for placing in trial.ambiguous.values())
        return trial.misfit - self.misfit + pending

    def _enqueue(self, points: Iterable[int]) -> None:
        for point in points:
            if point != NORTH and point not in self.places and point not in self._waiting:
                self._waiting[point] = None
                self._queue.append(point)

    def _orient_by_places(self, number: int) -> bool:
        station, directions = self.sightings.bundles[number]
        if station not in self.places:
            return False
        # Long sights count for more.
        total = sum(
            (self.places[target] - self.places[station]) * cmath.rect(1.0, -direction)
            for target, direction in directions.items()
            if target in self.places
        )
        if total:
            self.orientations[number] = cmath.phase(total)
        return bool(total)

    def _pass_on(self, numbers: list[int]) -> None:
        """Carry orientations along lines sighted both ways, which needs no coordinates."""
        bundles, seeing = self.sightings.bundles, self.sightings.seeing
        pending = deque(numbers)
        while pending:
            station, directions = bundles[pending.popleft()]
            if station in self.places:
                self._enqueue(directions)
            elif any(target in self.places for target in directions):
                self._enqueue([station])
            for target in directions:
                back = seeing[station].get(target)
                if back is not None and back not in self.orientations:
                    self.orientations[back] = self._reciprocal_orientation(back)
                    pending.append(back)

    def _reciprocal_orientation(self, number: int) -> float:
        """The most central of the orientations that the bundles sighting back give."""
        bundles = self.sightings.bundles
        station, directions = bundles[number]
        turns = [
            -cmath.rect(1.0, self.orientations[other] + bundles[other][1][station] - direction)
            for target, direction in directions.items()
            if (other := self.sightings.seeing[station].get(target, -1)) in self.orientations
        ]
        return cmath.phase(min(turns, key=lambda turn: sum(abs(turn - rest) for rest in turns)))

    def _loci(self, point: int) -> Loci:
        sightings, places, loci = self.sightings, self.places, Loci()
        if self.scaled:
            lengths = sightings.distances[point].items()
            loci.circles = [(places[other], length) for other, length in lengths if other in places]
        if self.mirrorable:
            return loci  # Angles have a sense, which such a sketch does not know yet.
        for station, number in sightings.seeing[point].items():
            if station in places and number in self.orientations:
                bearing = self.orientations[number] + sightings.bundles[number][1][point]
                loci.rays.append((places[station], cmath.rect(1.0, bearing)))
        for number in sightings.at[point]:
            directions = sightings.bundles[number][1].items()
            seen = [(places[target], angle) for target, angle in directions if target in places]
            if number in self.orientations:
                turn = self.orientations[number]
                loci.rays += [(place, -cmath.rect(1.0, turn + angle)) for place, angle in seen]
            else:
                pairs = pairwise(seen)
                loci.arcs += [(a[0], b[0], b[1] - a[1]) for a, b in pairs if a[0] != b[0]]
        return loci


def _local_sketch(sightings: Sightings, first: int, second: int) -> Sketch:
    """Everything that can be built on one line, scaled and turned to north where possible."""
    length = sightings.distances[first].get(second)
    sketch = Sketch(sightings, scaled=length is not None, oriented=False)
    sketch.add({first: 0j, second: complex(length or 1000.0)})
    while True:
        sketch.grow()
        if (factor := _missing_factor(sketch)) is not None:
            sketch = _transformed(sketch, *factor)
        elif sketch.mirrorable and (handed := _handed(sketch)) is not None:
            sketch = handed
        elif sketch.resolve_one():
            continue
        elif len(sketch.places) == 2 and sketch.ambiguous and not sketch.oriented:
            # With distances alone, either side of the first line will do.
            point, placing = max(sketch.ambiguous.items(), key=lambda item: not item[1].weak)
            sketch.mirrorable = True
            sketch.add({point: placing.place})
        else:
            return sketch


def _handed(sketch: Sketch) -> Sketch | None:
    """The sketch or its mirror image, whichever an angle among its points agrees with."""
    places = sketch.places
    for station in places:
        for number in sketch.sightings.at[station]:
            directions = sketch.sightings.bundles[number][1].items()
            seen = [
                (places[to] - places[station], angle) for to, angle in directions if to in places
            ]
            for (first, back), (second, fore) in pairwise(seen):
                if abs(sine := math.sin(fore - back)) > _TELLING:
                    same = sine * (second * first.conjugate()).imag > 0
                    handed = Sketch(sketch.sightings, scaled=True, oriented=False)
                    handed.add({at: z if same else z.conjugate() for at, z in places.items()})
                    return handed
    return None


def _missing_factor(sketch: Sketch) -> tuple[complex, bool, bool] | None:
    """A scale or a turn that the sketch has come to know, and what it then has of the two."""
    sightings, places = sketch.sightings, sketch.places
    for point in () if sketch.scaled else places:
        for other, length in sightings.distances[point].items():
            if other in places and places[other] != places[point]:
                return length / abs(places[other] - places[point]), True, sketch.oriented
    for number in () if sketch.oriented or sketch.mirrorable else sightings.seeing[NORTH].values():
        if number in sketch.orientations:
            north = sketch.orientations[number] + sightings.bundles[number][1][NORTH]
            return cmath.rect(1.0, -north), sketch.scaled, True
    return None


def _transformed(sketch: Sketch, factor: complex, scaled: bool, oriented: bool) -> Sketch:
    moved = Sketch(sketch.sightings, scaled=scaled, oriented=oriented)
    moved.mirrorable = sketch.mirrorable
    if oriented:
        moved.use_azimuths()
    moved.add({point: place * factor for point, place in sketch.places.items()})
    return moved


def _fitted(local: Sketch, known: dict[int, complex]) -> dict[int, complex]:
    """The new points of ``local`` among the ``known`` ones; nothing if that is not settled.

    With fewer than two known points, the network takes what it lacks of a frame from ``local``.
    """
    common = [point for point in local.places if point in known]
    new = [point for point in local.places if point not in known]
    if len(known) == len(common) < 2:
        shift = known[common[0]] - local.places[common[0]] if common else 0j
        return {point: local.places[point] + shift for point in new}
    if not common or not new:
        return {}
    source = np.array([local.places[point] for point in common + new])
    target = np.array([known[point] for point in common])
    source -= source[: len(common)].mean()
    if len(common) == 1 or not np.abs(source[: len(common)]).any():
        fits = [source + target.mean()] if local.scaled and local.oriented else []
    else:
        images = [source, source.conjugate()] if local.mirrorable else [source]
        fits = [_similar(image, target) for image in images]
    misses = [float(np.abs(fit[: len(common)] - target).sum()) for fit in fits]
    if not fits or (len(fits) == 2 and max(misses) < 3 * min(misses) + 1e-3 * abs(source).max()):
        return {}
    return dict(zip(new, fits[int(np.argmin(misses))][len(common) :].tolist(), strict=True))


def _similar(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """``source``, centred on its first points, turned and scaled so that those meet ``target``."""
    shared = source[: len(target)]
    factor = np.vdot(shared, target - target.mean()) / np.vdot(shared, shared)
    return np.asarray(source * factor + target.mean())


def place_points(sightings: Sightings, known: dict[int, complex], wanted: set[int]) -> Sketch:
    """A sketch with the ``known`` points and as many of the ``wanted`` ones as can be placed."""
    sketch = Sketch(sightings, scaled=True, oriented=True)
    sketch.use_azimuths()
    sketch.add(known)
    while True:
        sketch.grow()
        if wanted <= sketch.places.keys():
            return sketch
        if not (sketch.resolve_one() or _attach_part(sketch)):
            return sketch


def _attach_part(sketch: Sketch) -> bool:
    """Sketch parts in axes of their own until one fits onto ``sketch``."""
    tried: dict[int, set[int]] = defaultdict(set)
    best: tuple[Sketch, dict[int, complex]] | None = None
    for number, (first, second) in enumerate(sketch.sightings.seeds()):
        if (first in sketch.places and second in sketch.places) or tried[first] & tried[second]:
            continue
        local = _local_sketch(sketch.sightings, first, second)
        places = _fitted(local, sketch.places)
        if places and (best is None or len(places) > len(best[1])):
            best = local, places
        # A free network is founded on its largest part; otherwise any part that fits will do.
        if places and len(sketch.places) >= 2:
            break
        for point in local.places:
            tried[point].add(number)
    if best is not None:
        sketch.arbitrary_image |= best[0].mirrorable and len(sketch.places) < 2
        sketch.add(best[1])
    return best is not None
