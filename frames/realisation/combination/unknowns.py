"""The unknowns of a combination: a position for each segment, and the velocities they share."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from frames.core.points import Points, evolve
from frames.realisation.combination.identification import Entry
from frames.realisation.combination.inventory import (
    Census,
    Identity,
    Sighting,
    Span,
    Survey,
    dated,
    interval,
)
from frames.stations.identity import bound_text, station_names
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import listing, warn

# Years of data that a velocity needs. In less, no plate moves much over 2 cm.
VELOCITY_SPAN = 0.25


@dataclass
class _Segment:
    station: int
    interval: int
    epochs: Span = field(default_factory=Span)
    data: Span = field(default_factory=Span)
    numbers: set[str] = field(default_factory=set)
    moving: bool = False
    tie_only: bool = True


@dataclass(frozen=True)
class Unknowns:
    """Corrections to the positions of ``draft`` at ``epoch``, then any velocities.

    ``velocity`` gives each segment's velocity, and is empty if none are estimated. ``weak`` marks
    the velocities that the span of data does not determine.
    """

    draft: Points
    epoch: float
    velocity: Indices
    weak: Mask
    mean_epochs: Floats
    # For each identity: its breaks, and the segment of each interval between them.
    places: Mapping[Identity, tuple[Sequence[float], Sequence[int]]]
    undated: float

    @property
    def moving(self) -> bool:
        return len(self.velocity) > 0

    @property
    def size(self) -> int:
        return 3 * (len(self.draft) + len(self.weak))

    @property
    def weak_segments(self) -> Mask:
        return self.weak[self.velocity] if self.moving else np.zeros(len(self.draft), dtype=bool)

    def locate(self, sightings: Iterable[Sighting]) -> tuple[Indices, Floats]:
        """The segment and the epoch of each row of a solution."""
        rows = [dated(sighting, self.undated) for sighting in sightings]
        segments = [_place(self.places, row) for row in rows]
        return np.array(segments, dtype=np.intp), np.array([row.epoch for row in rows])

    def design(self, segments: Indices, epochs: Floats | float, width: int) -> sparse.csr_array:
        """The derivatives of segments' positions at epochs, and for a ``width`` of 6 velocities."""
        first = (width * np.arange(len(segments))[:, None] + np.arange(3)).ravel()
        ones = np.ones(len(first))
        parts = [(ones, first, _columns(segments))]
        if self.moving:
            rates = _columns(len(self.draft) + self.velocity[segments])
            years = np.repeat(np.broadcast_to(epochs - self.epoch, len(segments)), 3)
            parts += [(years, first, rates), (ones, first + 3, rates)][: width // 3]
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(width * len(segments), self.size))

    def approximate(self, segments: Indices, width: int) -> Floats:
        """``(n, width)``: the values that the unknowns correct."""
        return np.pad(self.draft.coordinates[segments], ((0, 0), (0, width - 3)))

    def names_along(self, directions: Floats) -> list[str]:
        """The segments that take a large part in some directions among the unknowns."""
        sizes = (np.linalg.qr(directions)[0] ** 2).reshape(-1, 3 * directions.shape[1]).sum(axis=1)
        count = len(self.draft)
        sizes = sizes[:count] + (sizes[count + self.velocity] if self.moving else 0.0)
        return [self.draft.names[row] for row in np.flatnonzero(sizes > sizes.max() / 4)]


def arrange(
    entries: list[Entry], census: Census, ties: list[Survey], moving: bool, notices: list[str]
) -> Unknowns:
    """The unknowns, from a census that was taken with the stations' breaks."""
    segments = _segments(entries, census, notices)
    places = _places(entries, segments)
    velocity, weak = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool)
    if moving:
        tied = [
            [_place(places, dated(row, census.undated)) for row in tie.sightings] for tie in ties
        ]
        velocity = _velocities(entries, segments, tied)
        weak = np.ones(velocity.max() + 1, dtype=bool)
        for segment, group in zip(segments, velocity, strict=True):
            spanned = not segment.tie_only and segment.epochs.length >= VELOCITY_SPAN
            weak[group] &= not (segment.moving or spanned)
    epoch = census.epochs.mean
    means = np.array([segment.epochs.mean for segment in segments])
    draft = _draft(entries, segments, epoch, moving)
    return Unknowns(draft, epoch, velocity, weak, means, places, census.undated)


def _columns(triples: Indices) -> Indices:
    return (3 * triples[:, None] + np.arange(3)).ravel()


def _place(places: Mapping[Identity, tuple[Sequence[float], Sequence[int]]], row: Sighting) -> int:
    breaks, segments = places[row.identity]
    return segments[interval(breaks, row.moment)]


def _segments(entries: list[Entry], census: Census, notices: list[str]) -> list[_Segment]:
    """The intervals that hold data. A tie alone makes none for a station that solutions have."""
    owner = {key: station for station, entry in enumerate(entries) for key in entry.tallies}
    found: dict[tuple[int, int], _Segment] = {}
    for (identity, index), tally in census.tallies.items():
        segment = found.setdefault((owner[identity], index), _Segment(owner[identity], index))
        if segment.tie_only or not tally.tie_only:
            segment.epochs.merge(tally.epochs)
            segment.data.merge(tally.data)
        segment.numbers.update(tally.numbers)
        segment.moving |= tally.moving
        segment.tie_only &= tally.tie_only
    observed = {segment.station for segment in found.values() if not segment.tie_only}
    stray = {key for key, segment in found.items() if segment.tie_only and key[0] in observed}
    if stray:
        names = listing(sorted({entries[station].identity[0] for station, _ in stray}))
        message = (
            f"a jump of {names} lies between a tie and all its solutions, and is ignored there"
        )
        notices.append(warn(message))
    return [found[key] for key in sorted(found) if key not in stray]


def _places(
    entries: list[Entry], segments: list[_Segment]
) -> dict[Identity, tuple[Sequence[float], Sequence[int]]]:
    own: dict[int, dict[int, int]] = {}
    for row, segment in enumerate(segments):
        own.setdefault(segment.station, {})[segment.interval] = row
    places: dict[Identity, tuple[Sequence[float], Sequence[int]]] = {}
    for station, entry in enumerate(entries):
        held = np.array(list(own[station]))
        nearest = (held[np.abs(held - index).argmin()] for index in range(len(entry.breaks) + 1))
        rows = [own[station][index] for index in nearest]
        places.update(dict.fromkeys(entry.tallies, (entry.breaks, rows)))
    return places


def _velocities(entries: list[Entry], segments: list[_Segment], tied: list[list[int]]) -> Indices:
    """One velocity for a station between its changes of velocity, and for all that are tied."""
    leaders: dict[tuple[int, int], int] = {}
    links = [(rows[0], row) for rows in tied for row in rows]
    for row, segment in enumerate(segments):
        entry = entries[segment.station]
        start = _edges(entry, segment)[0]
        stretch = segment.station, interval(entry.velocity_breaks, start)
        links.append((leaders.setdefault(stretch, row), row))
    graph = sparse.coo_array((np.ones(len(links)), np.transpose(links)), shape=(len(segments),) * 2)
    return connected_components(graph, directed=False)[1].astype(np.intp)


def _edges(entry: Entry, segment: _Segment) -> tuple[float, float]:
    edges = [-math.inf, *entry.breaks, math.inf]
    return edges[segment.interval], edges[segment.interval + 1]


def _numbers(segments: list[_Segment]) -> list[str]:
    """The inputs' solution numbers where they tell a station's segments apart; else new ones."""
    given = [min(each.numbers) if len(each.numbers) == 1 else "" for each in segments]
    uses = Counter(zip((segment.station for segment in segments), given, strict=True))
    unclear = {station for (station, number), count in uses.items() if count > 1 or not number}
    return [
        str(segment.interval + 1) if segment.station in unclear else number
        for segment, number in zip(segments, given, strict=True)
    ]


def _draft(entries: list[Entry], segments: list[_Segment], epoch: float, moving: bool) -> Points:
    """The segments with their station columns, each at its station's first known place."""
    owners = [entries[segment.station] for segment in segments]
    samples = [entry.first.sample for entry in owners]
    edges = [_edges(entry, segment) for entry, segment in zip(owners, segments, strict=True)]
    stations, numbers = [entry.identity for entry in owners], _numbers(segments)
    columns = {
        "domes": [station[2] for station in stations],
        "solution": numbers,
        "site_code": [station[0] for station in stations],
        "point_code": [station[1] for station in stations],
        "valid_from": [bound_text(start) for start, _ in edges],
        "valid_to": [bound_text(end) for _, end in edges],
        "data_start": [bound_text(segment.data.first) for segment in segments],
        "data_end": [bound_text(segment.data.last) for segment in segments],
        "technique": [sample.technique for sample in samples],
        "description": [sample.description for sample in samples],
    }
    return evolve(
        Points(
            station_names(stations, numbers),
            [sample.position for sample in samples],
            velocities=0.0 if moving else None,
            epochs=epoch,
            columns=columns,
        ),
        _metadata={"geocentric": True},
    )
