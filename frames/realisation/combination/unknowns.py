"""The unknowns of a combination: a position a segment, velocities, and seasonal terms."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from frames.core.attachments import KnownGeocentric
from frames.core.points import Points, attach
from frames.realisation.combination.identification import StationHistory
from frames.realisation.combination.inventory import Inventory
from frames.realisation.combination.weights import TermDesign
from frames.realisation.time_series.trajectory import (
    SEASONAL_TERMS,
    interval_of,
    seasonal_terms,
    shows_seasons,
)
from frames.stations.identity import UNKNOWN_VELOCITY, bound_text, station_names
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import listing, warn

# Years of data that a velocity needs. In less, no plate moves much over 2 cm.
VELOCITY_SPAN = 0.25
# A seasonal term that the data do not determine is zero, with this sigma in metres.
UNKNOWN_SEASONAL = 0.005


@dataclass(frozen=True)
class StackUnknowns:
    """Corrections to the positions of ``draft`` at ``epoch``, any velocities, any seasonal terms.

    They come in threes, along x, y and z, and each three is a *term*. ``velocity`` and ``season``
    give each segment's velocity and its set of seasonal terms, and are empty if there are none.
    The ``weak`` ones are not determined by the span of data, and are drawn to zero.
    """

    draft: Points
    epoch: float
    # Each segment's station, and the mean epoch of its positions.
    station: Indices
    mean_epochs: Floats
    velocity: Indices
    weak_velocities: Mask
    season: Indices
    weak_seasons: Mask
    # Each station's breaks, and the segment of each row of the inventory.
    breaks: Sequence[Sequence[float]]
    segment: Indices

    @property
    def moving(self) -> bool:
        return len(self.velocity) > 0

    @property
    def seasonal(self) -> bool:
        return len(self.season) > 0

    @property
    def size(self) -> int:
        return len(self.prior_weights)

    @property
    def weak_segments(self) -> Mask:
        """The segments whose velocity is weak."""
        if not self.moving:
            return np.zeros(len(self.draft), dtype=bool)
        return self.weak_velocities[self.velocity]

    @cached_property
    def terms(self) -> Indices:
        """``(segments, k)``: the terms of a segment's position, velocity and seasons."""
        count = len(self.draft)
        columns = [np.arange(count)]
        if self.moving:
            columns.append(count + self.velocity)
        if self.seasonal:
            first = count + len(self.weak_velocities) + len(SEASONAL_TERMS) * self.season
            columns += [first + index for index in range(len(SEASONAL_TERMS))]
        return np.column_stack(columns)

    @cached_property
    def prior_weights(self) -> Floats:
        """The weight with which each unknown is drawn to zero."""
        seasons = np.repeat(self.weak_seasons, len(SEASONAL_TERMS)) / UNKNOWN_SEASONAL**2
        velocities = self.weak_velocities / UNKNOWN_VELOCITY**2
        return np.repeat(np.concatenate([np.zeros(len(self.draft)), velocities, seasons]), 3)

    def coefficients(self, epochs: Floats, width: int, *, seasons: bool) -> Floats:
        """``(n, width / 3, k)``: what a position, then a velocity, takes of each term."""
        coefficients = np.zeros((len(epochs), width // 3, self.terms.shape[1]))
        coefficients[:, 0, 0] = 1.0
        if self.moving:
            coefficients[:, 0, 1] = epochs - self.epoch
            coefficients[:, 1:, 1] = 1.0
        if self.seasonal and seasons:
            coefficients[:, 0, -len(SEASONAL_TERMS) :] = seasonal_terms(epochs)
        return coefficients

    def linear_design(
        self, segments: Indices, epochs: Floats | float, width: int
    ) -> sparse.csr_array:
        """The derivatives of segments' positions at epochs, without seasons, and of velocities."""
        coefficients = self.coefficients(
            np.broadcast_to(epochs, len(segments)), width, seasons=False
        )
        return design_of(self.terms[segments], coefficients, self.size).matrix

    def names_along(self, directions: Floats) -> list[str]:
        """The segments that take a large part in some directions among the unknowns."""
        squares = np.linalg.qr(directions)[0] ** 2
        sizes = squares.reshape(self.size // 3, -1).sum(axis=1)[self.terms].sum(axis=1)
        return [self.draft.names[row] for row in np.flatnonzero(sizes > sizes.max() / 4)]


def design_of(terms: Indices, coefficients: Floats, size: int) -> TermDesign:
    """The design matrix of rows with these ``(n, k)`` terms and their coefficients."""
    count, halves, each = coefficients.shape
    shape = (count, halves, 3, each)
    columns = np.broadcast_to(3 * terms[:, None, None, :] + np.arange(3)[:, None], shape).ravel()
    values = np.broadcast_to(coefficients[:, :, None, :], shape).ravel()
    starts = np.arange(0, len(values) + 1, each)
    matrix = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, size))
    return TermDesign(matrix, terms, coefficients)


@dataclass(frozen=True)
class _Segment:
    station: int
    # Which of the intervals between the station's breaks it is, and that interval's ends.
    interval: int
    start: float
    end: float
    # Its rows in solutions; failing that, in ties.
    rows: Indices


def arrange(
    inventory: Inventory,
    stations: Sequence[StationHistory],
    found: Mapping[int, Sequence[float]],
    kept: Mask,
    *,
    moving: bool,
    seasonal: bool,
) -> StackUnknowns:
    """The unknowns for the ``kept`` rows, with the known breaks and the ``found`` ones."""
    breaks = [sorted({*each.breaks, *found.get(index, ())}) for index, each in enumerate(stations)]
    segments, segment_of = _segments(inventory, stations, breaks, kept)
    tied = [
        segment_of[inventory.starts[index] : inventory.starts[index + 1]]
        for index, solution in enumerate(inventory.solutions)
        if solution.tie
    ]
    velocity = season = np.zeros(0, dtype=np.intp)
    weak_velocities = weak_seasons = np.zeros(0, dtype=bool)
    if moving:
        stretches = [
            (each.station, int(interval_of(stations[each.station].velocity_breaks, each.start)))
            for each in segments
        ]
        velocity = _groups(stretches, tied)
        spanned = [_gives_velocity(inventory, each.rows) for each in segments]
        weak_velocities = np.bincount(velocity, spanned) == 0
    if seasonal:
        season = _groups([(each.station, 0) for each in segments], tied)
        usable = kept & ~inventory.tie & ~inventory.long_term
        shown = [shows_seasons(inventory.epochs[each.rows[usable[each.rows]]]) for each in stations]
        weak_seasons = np.bincount(season, [shown[each.station] for each in segments]) == 0
    return StackUnknowns(
        draft=_draft(inventory, stations, segments, moving),
        epoch=inventory.mean_epoch,
        station=np.array([each.station for each in segments]),
        mean_epochs=np.array([_mean(inventory.epochs[each.rows]) for each in segments]),
        velocity=velocity,
        weak_velocities=weak_velocities,
        season=season,
        weak_seasons=weak_seasons,
        breaks=breaks,
        segment=segment_of,
    )


def _segments(
    inventory: Inventory, stations: Sequence[StationHistory], breaks: list[list[float]], kept: Mask
) -> tuple[list[_Segment], Indices]:
    """The intervals that hold data, and each row's.

    A tie alone makes none for a station that solutions have: it goes with the nearest.
    """
    segments: list[_Segment] = []
    segment_of, stray = np.zeros(len(kept), dtype=np.intp), []
    for index, station in enumerate(stations):
        rows, edges = station.rows, [-math.inf, *breaks[index], math.inf]
        intervals = interval_of(breaks[index], inventory.moments[rows])
        from_tie = inventory.tie[rows]
        counted = kept[rows] & (from_tie if from_tie.all() else ~from_tie)
        held = np.unique(intervals[counted])
        nearest = np.abs(np.arange(len(edges) - 1)[:, None] - held).argmin(axis=1)
        segment_of[rows] = len(segments) + nearest[intervals]
        if (held[nearest[intervals]] != intervals)[from_tie].any():
            stray.append(station.identity[0])
        for interval in held.tolist():
            own = rows[counted & (intervals == interval)]
            segments.append(_Segment(index, interval, edges[interval], edges[interval + 1], own))
    if stray:
        names = listing(sorted(set(stray)))
        warn(f"a jump of {names} lies between a tie and all its solutions, and is ignored there")
    return segments, segment_of


def _groups(keys: list[tuple[int, int]], tied: list[Indices]) -> Indices:
    """One number for the segments that have the same key, and for all that ties join."""
    first: dict[tuple[int, int], int] = {}
    leader = np.array([first.setdefault(key, row) for row, key in enumerate(keys)])
    for segments in tied:
        leader[np.isin(leader, leader[segments])] = leader[segments].min()
    return np.unique(leader, return_inverse=True)[1].astype(np.intp)


def _gives_velocity(inventory: Inventory, rows: Indices) -> bool:
    if inventory.tie[rows[0]]:
        return False
    return bool(inventory.moving[rows].any() or np.ptp(inventory.epochs[rows]) >= VELOCITY_SPAN)


def _mean(epochs: Floats) -> float:
    """The mean, which for equal epochs is that epoch to the last bit."""
    return float(epochs[0] + np.mean(epochs - epochs[0]))


def _numbers(inventory: Inventory, segments: list[_Segment]) -> list[str]:
    """The inputs' solution numbers where they tell a station's segments apart; else new ones."""
    given = []
    for segment in segments:
        numbers = inventory.number[segment.rows]
        sole = not inventory.tie[segment.rows[0]] and (numbers == numbers[0]).all()
        given.append(inventory.numbers[numbers[0]] if sole else "")
    uses = Counter(zip((segment.station for segment in segments), given, strict=True))
    unclear = {station for (station, number), count in uses.items() if count > 1 or not number}
    return [
        str(segment.interval + 1) if segment.station in unclear else number
        for segment, number in zip(segments, given, strict=True)
    ]


def _draft(
    inventory: Inventory, stations: Sequence[StationHistory], segments: list[_Segment], moving: bool
) -> Points:
    """The segments with their station columns, each at its station's first known place."""
    sites = [stations[segment.station].site for segment in segments]
    identities, numbers = [site.identity for site in sites], _numbers(inventory, segments)
    spans = [inventory.data_spans[segment.rows].ravel() for segment in segments]
    columns = {
        "domes": [identity[2] for identity in identities],
        "solution": numbers,
        "site_code": [identity[0] for identity in identities],
        "point_code": [identity[1] for identity in identities],
        "valid_from": [bound_text(segment.start) for segment in segments],
        "valid_to": [bound_text(segment.end) for segment in segments],
        "data_start": [bound_text(float(np.fmin.reduce(span))) for span in spans],
        "data_end": [bound_text(float(np.fmax.reduce(span))) for span in spans],
        "technique": [site.technique for site in sites],
        "description": [site.description for site in sites],
    }
    draft = Points(
        station_names(identities, numbers),
        inventory.coordinates[[site.row for site in sites]],
        velocities=0.0 if moving else None,
        epochs=inventory.mean_epoch,
        columns=columns,
    )
    return attach(draft, KnownGeocentric())
