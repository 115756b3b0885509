"""Faces and rounds of a total station, reduced to one mean for each target.

A mean is that of the two faces' own means, so collimation and index error cancel however often each
face was read. A target read in one face is corrected by what the other targets show of them.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, median

from frames.geodesy.units import ARCSEC, MM, PPM
from frames.observations.equations import FULL_CIRCLE
from frames.observations.field_book import BadPointing, FieldBook, SetupSummary
from frames.observations.kinds import Kind
from frames.support.errors import counted, listing, warn

# Directions that all change by more than this were read on another setting of the circle.
_TURNED = 300 * ARCSEC
# How many pointings are searched for one that confirms a new setting.
_AHEAD = 200
# No instrument in use has a collimation or an index error beyond this.
_LARGEST_FACE_ERROR = 120 * ARCSEC
# How many targets must be read in both faces to show those errors.
_LEAST_PAIRS = 3
# A reading is bad beyond this many standard deviations, as the whole file shows them; but never
# within the first of these limits, and always beyond the second.
_BAD = 6.0
_ANGLE_LIMITS, _LENGTH_LIMITS = (10 * ARCSEC, 120 * ARCSEC), (2 * MM, 20 * MM)
# What pointing at a near target, and measuring a long line, add to that.
_POINTING, _PROPORTIONAL = 0.5 * MM, 2 * PPM
# A bad reading is only reported up to this many times the limit, and left out beyond it.
_GROSS = 3.0
# The standard deviation of a normal distribution over the median of its absolute values.
_MEDIAN_TO_SIGMA = 1.4826
_ANGLES = (Kind.DIRECTION, Kind.ZENITH)


@dataclass(frozen=True)
class Pointing:
    """What was read at one pointing, in metres and radians. None was not measured."""

    target: str
    line: int
    direction: float | None
    zenith: float | None
    slope: float | None
    horizontal: float | None
    instrument_height: float
    target_height: float


@dataclass(eq=False)
class Setup:
    """The pointings from one station, in their order."""

    station: str
    path: str
    line: int
    pointings: list[Pointing] = field(default_factory=list)


@dataclass(frozen=True)
class Mean:
    """One observation. ``setup`` numbers the setups, whose directions share an orientation."""

    kind: Kind
    setup: int
    station: str
    target: str
    value: float
    instrument_height: float
    target_height: float
    line: int


@dataclass(frozen=True)
class _Reading:
    """A value as face one would show it. ``face`` is 1 for that face, and -1 for the other."""

    value: float
    face: int
    pointing: Pointing


@dataclass(eq=False)
class _Series:
    """The readings of one kind from one setup to one target, at the same heights."""

    kind: Kind
    setup: int
    readings: list[_Reading]
    # Half of face one minus face two, as the setup or the file shows it.
    face_error: float = 0.0

    def corrected(self) -> list[float]:
        return [reading.value - reading.face * self.face_error for reading in self.readings]

    def faces(self) -> list[list[float]]:
        """The corrected values of each face that was read, face one first."""
        pairs = list(zip(self.corrected(), self.readings, strict=True))
        faces = [[value for value, one in pairs if one.face == face] for face in (1, -1)]
        return [values for values in faces if values]

    def mean(self) -> float:
        return fmean(map(fmean, self.faces()))

    def deviations(self) -> list[float]:
        values = self.corrected()
        middle = median(values)
        return [value - middle for value in values]


def reduce_rounds(setups: Sequence[Setup]) -> tuple[list[Mean], FieldBook]:
    """The means in the order of the file, and the scatter and the bad pointings behind them."""
    setups = [part for setup in setups for part in _on_one_circle(setup)]
    series = [one for number, setup in enumerate(setups) for one in _series(setup, number)]
    face_errors: dict[tuple[Kind, int], float] = {}
    bad: list[BadPointing] = []
    for kind in dict.fromkeys(one.kind for one in series):
        of_kind = [one for one in series if one.kind == kind]
        if kind in _ANGLES:
            face_errors |= _find_face_errors(of_kind)
        limit = _limit(of_kind)
        bad += [found for one in of_kind for found in _screen(one, setups[one.setup], limit)]
    bad.sort(key=lambda pointing: pointing.line)
    _warn_of(bad)
    series = [one for one in series if one.readings]
    by_setup = defaultdict(list)
    for one in series:
        by_setup[one.setup].append(one)
    summaries = [
        _summary(setup, number, by_setup[number], face_errors)
        for number, setup in enumerate(setups)
    ]
    means = [_mean(one, setups[one.setup]) for one in series]
    return means, FieldBook(setups=tuple(summaries), bad_pointings=tuple(bad))


def _short(angle: float) -> float:
    return math.remainder(angle, FULL_CIRCLE)


def _faces(setup: Setup) -> list[int]:
    """By the zenith angle; without one, by the first direction to the same target."""
    faces = []
    first: dict[str, float] = {}
    for pointing in setup.pointings:
        face = -1 if (pointing.zenith or 0.0) > math.pi else 1
        if pointing.direction is not None:
            earlier = first.setdefault(pointing.target, _in_face_one(pointing.direction, face))
            opposite = abs(_short(pointing.direction - earlier - math.pi)) < _TURNED
            if pointing.zenith is None and opposite:
                face = -1
        faces.append(face)
    return faces


def _in_face_one(direction: float, face: int) -> float:
    return direction if face > 0 else direction - math.pi


def _on_one_circle(setup: Setup) -> Iterator[Setup]:
    """The setup with the directions of every round brought to the first setting of the circle.

    A new setting shows at two targets in turn. Where only one can show it, and new targets follow,
    the rest becomes a setup of its own.
    """
    pointings = list(setup.pointings)
    readings = {
        row: _Reading(_in_face_one(pointing.direction, face), face, pointing)
        for row, (pointing, face) in enumerate(zip(pointings, _faces(setup), strict=True))
        if pointing.direction is not None
    }
    # By target and face: its first direction, on the first setting.
    first: dict[str, dict[int, float]] = defaultdict(dict)

    def change(reading: _Reading) -> float:
        faces = first[reading.pointing.target]
        return reading.value - faces.get(reading.face, next(iter(faces.values())))

    turn = 0.0
    for row, reading in readings.items():
        target = reading.pointing.target
        if target in first and abs(_short(change(reading) - turn)) > _TURNED:
            later = [readings[at] for at in range(row, row + _AHEAD) if at in readings]
            known = [one for one in later if one.pointing.target in first]
            rests = [_short(change(one) - change(reading)) for one in known]
            others = [
                rest
                for one, rest in zip(known, rests, strict=True)
                if one.pointing.target != target
            ]
            if others and abs(others[0]) < _TURNED:
                turn = change(reading) + median(rest for rest in rests if abs(rest) < _TURNED)
            elif not others and len(known) < len(later) and abs(rests[-1]) < _TURNED:
                line = reading.pointing.line
                warn(
                    f"{setup.path}, line {line}: the direction to {target} has changed, so the "
                    "pointings from here on get an orientation of their own"
                )
                yield replace(setup, pointings=pointings[:row])
                yield from _on_one_circle(replace(setup, line=line, pointings=pointings[row:]))
                return
        first[target].setdefault(reading.face, reading.value - turn)
        direction = (reading.pointing.direction or 0.0) - turn
        pointings[row] = replace(reading.pointing, direction=direction)
    yield replace(setup, pointings=pointings)


def _series(setup: Setup, number: int) -> list[_Series]:
    readings: dict[tuple[object, ...], list[_Reading]] = defaultdict(list)
    for pointing, face in zip(setup.pointings, _faces(setup), strict=True):
        level = (pointing.target,)
        lifted = (pointing.target, pointing.instrument_height, pointing.target_height)
        if pointing.direction is not None:
            direction = _in_face_one(pointing.direction, face)
            readings[Kind.DIRECTION, *level].append(_Reading(direction, face, pointing))
        if pointing.zenith is not None:
            zenith = pointing.zenith if face > 0 else FULL_CIRCLE - pointing.zenith
            readings[Kind.ZENITH, *lifted].append(_Reading(zenith, face, pointing))
        if pointing.slope is not None:
            readings[Kind.SLOPE, *lifted].append(_Reading(pointing.slope, face, pointing))
        if pointing.horizontal is not None:
            readings[Kind.DISTANCE, *level].append(_Reading(pointing.horizontal, face, pointing))
    series = []
    for (kind, *_), some in readings.items():
        assert isinstance(kind, Kind)
        series.append(_Series(kind, number, _unwrapped(some) if kind == Kind.DIRECTION else some))
    return series


def _unwrapped(directions: list[_Reading]) -> list[_Reading]:
    """Directions on one side of the circle's zero, so that their mean can cross it."""
    centre = math.atan2(
        sum(math.sin(one.value) for one in directions),
        sum(math.cos(one.value) for one in directions),
    )
    return [replace(one, value=centre + _short(one.value - centre)) for one in directions]


def _find_face_errors(series: list[_Series]) -> dict[tuple[Kind, int], float]:
    """Give each series its face error. Returns those that setups show by themselves."""
    halves = defaultdict(list)
    for one in series:
        if len(faces := one.faces()) == 2:
            half = (median(faces[0]) - median(faces[1])) / 2
            if abs(half) < _LARGEST_FACE_ERROR:
                halves[one.setup].append(half)
    own = {setup: median(some) for setup, some in halves.items()}
    pooled = [half for some in halves.values() for half in some]
    common = median(pooled) if len(pooled) >= _LEAST_PAIRS else 0.0
    for one in series:
        one.face_error = own[one.setup] if len(halves[one.setup]) >= _LEAST_PAIRS else common
    return {(series[0].kind, setup): error for setup, error in own.items()}


def _limit(series: list[_Series]) -> float:
    """How far from its median a reading of this kind may lie."""
    least, most = _ANGLE_LIMITS if series[0].kind in _ANGLES else _LENGTH_LIMITS
    sizes = [
        abs(deviation) * math.sqrt(count / (count - 1))
        for one in series
        if (count := len(one.readings)) > 1
        for deviation in one.deviations()
    ]
    sigma = _MEDIAN_TO_SIGMA * median(sizes) if sizes else 0.0
    return min(max(_BAD * sigma, least), most)


def _screen(series: _Series, setup: Setup, limit: float) -> list[BadPointing]:
    """Find the bad readings, and take out of the series those that cannot be used."""
    length = median(one.pointing.slope or one.pointing.horizontal or 0.0 for one in series.readings)
    if series.kind not in _ANGLES:
        limit += _PROPORTIONAL * length
    elif length > 0:
        limit = max(limit, _POINTING / length)
    pairs = list(zip(series.readings, series.deviations(), strict=True))
    bad = [(reading, deviation) for reading, deviation in pairs if abs(deviation) > limit]
    kept = [reading for reading, deviation in pairs if abs(deviation) <= _GROSS * limit]
    if 2 * len(kept) <= len(pairs):
        # No majority tells which readings are right.
        bad, kept = pairs, []
    series.readings = kept
    return [
        BadPointing(
            file=setup.path,
            line=reading.pointing.line,
            station=setup.station,
            target=reading.pointing.target,
            kind=series.kind.name.lower(),
            deviation=deviation,
            used=reading in kept,
        )
        for reading, deviation in bad
    ]


def _warn_of(bad: list[BadPointing]) -> None:
    for used, fate in ((False, "left out"), (True, "kept")):
        some = [pointing for pointing in bad if pointing.used == used]
        if some:
            warn(
                f"{some[0].file}: {counted(len(some), 'reading')} far from the others to the same "
                f"target, {fate}: {listing(map(_described, some), 4)}"
            )


def _described(bad: BadPointing) -> str:
    angular = bad.kind in ("direction", "zenith")
    size = f"{bad.deviation / ARCSEC:+.1f} arcsec" if angular else f"{bad.deviation / MM:+.1f} mm"
    return f"line {bad.line} ({bad.kind} {bad.station} to {bad.target}, {size})"


def _mean(series: _Series, setup: Setup) -> Mean:
    first, value = series.readings[0].pointing, series.mean()
    lifted = series.kind in (Kind.SLOPE, Kind.ZENITH)
    return Mean(
        kind=series.kind,
        setup=series.setup,
        station=setup.station,
        target=first.target,
        value=value % FULL_CIRCLE if series.kind == Kind.DIRECTION else value,
        instrument_height=first.instrument_height if lifted else 0.0,
        target_height=first.target_height if lifted else 0.0,
        line=first.line,
    )


def _summary(
    setup: Setup, number: int, series: list[_Series], face_errors: dict[tuple[Kind, int], float]
) -> SetupSummary:
    def scatter(kind: Kind) -> float | None:
        squares, degrees_of_freedom = 0.0, 0
        for one in series:
            if one.kind == kind:
                mean = one.mean()
                squares += sum((value - mean) ** 2 for value in one.corrected())
                degrees_of_freedom += len(one.readings) - 1
        return math.sqrt(squares / degrees_of_freedom) if degrees_of_freedom else None

    return SetupSummary(
        file=setup.path,
        line=setup.line,
        station=setup.station,
        targets=len({pointing.target for pointing in setup.pointings}),
        pointings=len(setup.pointings),
        collimation=face_errors.get((Kind.DIRECTION, number)),
        index_error=face_errors.get((Kind.ZENITH, number)),
        direction_scatter=scatter(Kind.DIRECTION),
        zenith_scatter=scatter(Kind.ZENITH),
        slope_scatter=scatter(Kind.SLOPE),
    )
