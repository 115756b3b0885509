"""A first look through the solutions: which stations they hold, and when."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from frames.core.points import Points
from frames.realisation.combination.solutions import Member
from frames.stations.identity import bounds, has_velocity, identities, text_column
from frames.support.arrays import Floats
from frames.support.errors import InputError

Identity = tuple[str, str, str]
# Metres between two sightings of one code beyond which no datum or earthquake explains them.
_ELSEWHERE = 1000.0


class Sighting(NamedTuple):
    """One row of one solution. Epochs are NaN if it has none."""

    identity: Identity
    number: str
    epoch: float
    # When the station was where the row says: the epoch, except for one of several segments.
    moment: float
    valid_from: float
    data: tuple[float, float]
    moving: bool
    position: list[float]
    technique: str
    description: str


@dataclass(frozen=True)
class Survey:
    """What one solution holds."""

    label: str
    sightings: list[Sighting]
    frame: str | None
    metadata: Mapping[str, Any]
    notices: list[str]


@dataclass
class Span:
    """The least, greatest and mean of the values seen so far."""

    first: float = math.inf
    last: float = -math.inf
    total: float = 0.0
    count: int = 0

    def add(self, value: float) -> None:
        if math.isfinite(value):
            self.merge(Span(value, value, value, 1))

    def merge(self, other: Span) -> None:
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.total, self.count = self.total + other.total, self.count + other.count

    @property
    def length(self) -> float:
        return max(self.last - self.first, 0.0)

    @property
    def mean(self) -> float:
        return min(max(self.total / self.count, self.first), self.last) if self.count else math.nan


@dataclass
class Tally:
    """The sightings of one identity between two of its breaks, in a size that does not grow."""

    sample: Sighting
    label: str
    epochs: Span = field(default_factory=Span)
    data: Span = field(default_factory=Span)
    numbers: dict[str, Span] = field(default_factory=dict)
    breaks: set[float] = field(default_factory=set)
    moving: bool = False
    tie_only: bool = True

    def require_near(self, sighting: Sighting, label: str) -> None:
        """Raise if the station turns up far from where it was first seen."""
        distance, code = math.dist(self.sample.position, sighting.position), sighting.identity[0]
        if distance > _ELSEWHERE:
            raise InputError(
                f"{label}: {code} lies {distance / 1000:,.1f} km from where {self.label} has it; "
                "if these are two stations, give them different codes or DOMES numbers",
                points=[code],
            )


@dataclass
class Census:
    """The tallies of all solutions and ties. ``undated`` is the epoch of rows that have none."""

    breaks: Mapping[Identity, Sequence[float]] = field(default_factory=dict)
    undated: float = math.nan
    tallies: dict[tuple[Identity, int], Tally] = field(default_factory=dict)
    # The codes and DOMES numbers that one solution uses for more than one station.
    shared: set[str] = field(default_factory=set)
    epochs: Span = field(default_factory=Span)
    without_epoch: str = ""
    frames: set[str | None] = field(default_factory=set)
    eliminated: Counter[str] = field(default_factory=Counter)
    records: Any = None
    notices: list[str] = field(default_factory=list)

    def add(self, survey: Survey, *, tie: bool = False) -> None:
        stations = {sighting.identity for sighting in survey.sightings}
        uses = Counter(key for code, _, domes in stations for key in (code.upper(), domes) if key)
        self.shared.update(key for key, count in uses.items() if count > 1)
        self.notices += survey.notices
        self.eliminated.update(survey.metadata.get("eliminated", {}))
        if (records := survey.metadata.get("sinex")) is not None:
            self.records = records.after(self.records)
        for sighting in survey.sightings:
            self._count(dated(sighting, self.undated), survey.label, tie)
        if not tie:
            self.frames.add(survey.frame)
            epoch = float(np.median([sighting.epoch for sighting in survey.sightings]))
            self.epochs.add(self.undated if math.isnan(epoch) else epoch)
            self.without_epoch = self.without_epoch or (survey.label if math.isnan(epoch) else "")

    def _count(self, sighting: Sighting, label: str, tie: bool) -> None:
        key = sighting.identity, interval(self.breaks.get(sighting.identity, ()), sighting.moment)
        tally = self.tallies.get(key) or self.tallies.setdefault(key, Tally(sighting, label))
        tally.require_near(sighting, label)
        if tie and not tally.tie_only:
            return
        tally.epochs.add(sighting.epoch)
        for edge in sighting.data:
            tally.data.add(edge)
        if not tie:
            tally.tie_only, tally.moving = False, tally.moving or sighting.moving
            tally.breaks.update(filter(math.isfinite, [sighting.valid_from]))
            tally.numbers.setdefault(sighting.number, Span()).add(sighting.moment)


def interval(breaks: Sequence[float], moment: float) -> int:
    """Which of the intervals between sorted breaks holds a moment. A break starts its interval."""
    return bisect_right(breaks, moment + 1e-9)


def dated(sighting: Sighting, epoch: float) -> Sighting:
    return sighting._replace(epoch=epoch, moment=epoch) if math.isnan(sighting.epoch) else sighting


def survey(member: Member, _: None = None) -> Survey:
    points, notices = member.read()
    metadata = {
        key: points._metadata[key] for key in ("sinex", "eliminated") if key in points._metadata
    }
    return Survey(member.label, list(sightings(points)), points.frame, metadata, notices)


def sightings(points: Points) -> Iterator[Sighting]:
    epochs = np.full(len(points), np.nan) if points.epochs is None else points.epochs
    starts, ends, first, last = (
        np.array(bounds(points, key, sign * math.inf))
        for key, sign in (("valid_from", -1), ("valid_to", 1), ("data_start", -1), ("data_end", 1))
    )
    data = zip(
        np.where(np.isfinite(first), first, epochs).tolist(),
        np.where(np.isfinite(last), last, epochs).tolist(),
        strict=True,
    )
    columns = (
        identities(points),
        text_column(points, "solution"),
        epochs.tolist(),
        _moments(epochs, starts, ends).tolist(),
        starts.tolist(),
        data,
        has_velocity(points).tolist(),
        points.coordinates.tolist(),
        text_column(points, "technique"),
        text_column(points, "description"),
    )
    return (Sighting(*row) for row in zip(*columns, strict=True))


def _moments(epochs: Floats, starts: Floats, ends: Floats) -> Floats:
    """The epochs, brought inside their rows' validity."""
    margin = np.minimum(np.abs(ends - starts) / 2, 1e-4)
    return np.minimum(np.maximum(epochs, starts + margin), ends - margin)
