"""When stations jumped or changed their velocity."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from frames.core.points import Points, evolve
from frames.core.result import Displayable
from frames.stations.identity import bound_text, bounds, stations_of, text_column
from frames.stations.segments import ALWAYS, Span
from frames.support.errors import InputError, counted, listing, warn
from frames.support.options import option


class Interval(NamedTuple):
    """A numbered span of one position (``P``) or one velocity (``V``), in decimal years."""

    kind: str
    solution: str
    start: float
    end: float
    reason: str = ""


@dataclass(frozen=True)
class Discontinuities(Displayable):
    """The intervals of each site code and point code."""

    path: str
    intervals: Mapping[tuple[str, str], tuple[Interval, ...]]

    _report = "station_events"

    @property
    def points(self) -> NoReturn:
        raise InputError(
            f"{self.path} is a list of discontinuities and holds no coordinates; "
            f"give it with {option('discontinuities')}"
        )

    def of(self, code: str, point: str) -> tuple[Interval, ...]:
        """A station's intervals. A missing point code stands for the usual one, A."""
        for mark in (point, "" if point else "A"):
            if found := self.intervals.get((code.upper(), mark)):
                return found
        return ()

    def breaks(self, code: str, point: str, kinds: str) -> list[float]:
        """The epochs at which a station's intervals of the given kinds start or end."""
        chosen = [interval for interval in self.of(code, point) if interval.kind in kinds]
        edges = {edge for interval in chosen for edge in (interval.start, interval.end)}
        return sorted(filter(math.isfinite, edges))

    def bound(self, points: Points, *, own: bool = False) -> Points:
        """The points, with each numbered solution valid in its interval of this list.

        Producers number a station's solutions differently. Where the intervals do not fit the
        solutions' own data, the station keeps its validity, unless the list is the file's ``own``.
        """
        starts, ends = text_column(points, "valid_from"), text_column(points, "valid_to")
        solutions, data, misfits = text_column(points, "solution"), _data_spans(points), []
        for station in stations_of(points):
            listed = {
                each.solution: each
                for each in self.of(station.code, station.point)
                if each.kind == "P"
            }
            rows = [segment.row for segment in station.segments]
            intervals = {
                row: listed[key] for row in rows if (key := solutions[row] or "1") in listed
            }
            if not own and not _fits(intervals, {row: data[row] for row in rows}):
                misfits.append(station.code)
                continue
            for row, interval in intervals.items():
                starts[row], ends[row] = bound_text(interval.start), bound_text(interval.end)
        if misfits:
            warn(
                f"{self.path} numbers the solutions of {counted(len(misfits), 'station')} "
                f"otherwise than their own spans of data allow, so those spans are used: "
                f"{listing(misfits)}"
            )
        valid = {"valid_from": tuple(starts), "valid_to": tuple(ends)}
        return evolve(points, columns={**points.columns, **valid})


def _data_spans(points: Points) -> list[Span]:
    keys = (
        ("data_start", "data_end") if "data_start" in points.columns else ("valid_from", "valid_to")
    )
    return list(
        zip(bounds(points, keys[0], -math.inf), bounds(points, keys[1], math.inf), strict=True)
    )


def _fits(intervals: dict[int, Interval], data: dict[int, Span]) -> bool:
    """Whether each interval meets its own solution's data, and holds no other's whole."""
    for row, interval in intervals.items():
        for other, (start, end) in data.items():
            if other == row and (end < interval.start or start >= interval.end):
                return False
            if (
                other != row
                and data[other] != ALWAYS
                and interval.start <= start < end <= interval.end
            ):
                return False
    return True
