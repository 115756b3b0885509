"""When stations jumped or changed their velocity."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from frames.core.points import Points, evolve
from frames.core.result import Displayable
from frames.stations.identity import bound_text, identities, text_column
from frames.support.errors import InputError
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

    def bound(self, points: Points) -> Points:
        """The points, with each numbered solution valid in its interval of this list."""
        starts, ends = text_column(points, "valid_from"), text_column(points, "valid_to")
        solutions = text_column(points, "solution")
        for row, (code, point, _) in enumerate(identities(points)):
            for interval in self.of(code, point):
                if interval.kind == "P" and interval.solution == (solutions[row] or "1"):
                    starts[row], ends[row] = bound_text(interval.start), bound_text(interval.end)
        bounds = {"valid_from": tuple(starts), "valid_to": tuple(ends)}
        return evolve(points, columns={**points.columns, **bounds})
