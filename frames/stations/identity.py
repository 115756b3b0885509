"""What the columns of a station file say: which rows are one station, and when each is valid.

The columns are text, so that they survive any table format unchanged.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from frames.core.coordinates import to_geocentric
from frames.core.points import Points, locate, reference_of, require_known
from frames.core.settling import settled, warn_of_assumed_ellipsoid
from frames.geodesy.epochs import as_datetime, decimal_year
from frames.support.arrays import Mask
from frames.support.errors import InputError, warn
from frames.support.options import verb

DOMES = re.compile(r"\d{5}[MS]\d{3}", re.ASCII)
# A velocity that nothing determines is zero, with this sigma in m/yr: about the fastest plate's.
UNKNOWN_VELOCITY = 0.1
OVERLAPPING = "a list of discontinuities can tell which holds"
# The column that marks, with "yes", the rows that a solution lists without having estimated them.
A_PRIORI = "a_priori"
# Bounds are whole seconds, and decimal years round at a thousandth of this.
_INSTANT = 1e-9


@dataclass(frozen=True)
class Segment:
    """One row of a station, valid from ``start`` until just before ``end``, in decimal years."""

    row: int
    start: float
    end: float

    def holds(self, epoch: float) -> bool:
        return self.start <= epoch + _INSTANT < self.end


@dataclass(frozen=True)
class Station:
    """A site code, a point code and a DOMES number (the last two may be empty), with its rows."""

    code: str
    point: str
    domes: str
    segments: tuple[Segment, ...]

    @property
    def label(self) -> str:
        return " ".join(part for part in (self.code, self.domes or self.point) if part)

    def rows_at(self, epoch: float) -> list[int]:
        """The rows that are valid at ``epoch``: one, unless the file has a gap or an overlap."""
        return [segment.row for segment in self.segments if segment.holds(epoch)]


def has_stations(points: Points) -> bool:
    """Whether the points carry site codes or DOMES numbers."""
    return "site_code" in points.columns or "domes" in points.columns


def has_velocity(points: Points) -> Mask:
    """Which points have a velocity that is known well enough to move them."""
    if points.velocity_sigmas is None:
        return np.full(len(points), points.velocities is not None)
    return np.asarray(points.velocity_sigmas.max(axis=1) < UNKNOWN_VELOCITY / 2)


def lacks_velocity(points: Points) -> Mask:
    """Which points carry `UNKNOWN_VELOCITY` in place of one. A poorly known one still counts."""
    if points.velocities is None or points.velocity_sigmas is None:
        return np.full(len(points), points.velocities is None)
    marked = np.isclose(points.velocity_sigmas, UNKNOWN_VELOCITY, rtol=0.05).all(axis=1)
    return np.asarray(marked | (~has_velocity(points) & ~points.velocities.any(axis=1)))


def is_a_priori(points: Points) -> Mask:
    """Which rows are starting values, as those without a flag in a Bernese solution."""
    if A_PRIORI not in points.columns:
        return np.zeros(len(points), dtype=bool)
    return np.array([text == "yes" for text in text_column(points, A_PRIORI)], dtype=bool)


def geocentric_points(points: Points, purpose: str) -> Points:
    """Points as geocentric x, y, z, which they must be already unless they have a CRS."""
    require_known(points, purpose)
    points = settled(points)
    if not points.geocentric and reference_of(points).system is not None:
        warn_of_assumed_ellipsoid(points)
        points = to_geocentric(points)
    if not points.geocentric:
        raise InputError(
            f"{locate(points)}{purpose} needs geocentric x, y, z on the Earth, or points with a "
            f"CRS; tie local coordinates to a frame with {verb('fit')} first"
        )
    return points


def text_column(points: Points, key: str) -> list[str]:
    """A column as trimmed texts, empty where it or a value is missing."""
    values = points.columns.get(key)
    if values is None:
        return [""] * len(points)
    return ["" if value is None or value != value else str(value).strip() for value in values]


def identities(points: Points) -> list[tuple[str, str, str]]:
    """Each row's site code, point code and DOMES number. A plain point's code is its name."""
    codes, marks, numbers = (
        text_column(points, key) for key in ("site_code", "point_code", "domes")
    )
    return [
        (
            code if code and name.startswith(f"{code}_") else name,  # It may have been renamed.
            mark,
            number.upper() if DOMES.fullmatch(number.upper()) else "",
        )
        for name, code, mark, number in zip(points.names, codes, marks, numbers, strict=True)
    ]


def stations_of(points: Points) -> list[Station]:
    """The stations of a set of points, in the order of their first rows."""
    starts, ends = bounds(points, "valid_from", -math.inf), bounds(points, "valid_to", math.inf)
    groups: dict[tuple[str, str, str], list[Segment]] = {}
    for row, identity in enumerate(identities(points)):
        groups.setdefault(identity, []).append(Segment(row, starts[row], ends[row]))
    return [Station(*identity, tuple(segments)) for identity, segments in groups.items()]


def valid_row(points: Points, station: Station, epoch: float | None) -> int | None:
    """The row of ``station`` that is valid at ``epoch``. None unless there is just one."""
    if epoch is None and len(station.segments) > 1:
        rows = [segment.row for segment in station.segments]
        raise InputError(
            f"{locate(points, rows[1])}station {station.label} has {len(rows)} solutions "
            "and no epoch chooses one; give an epoch",
            points=[points.names[row] for row in rows],
        )
    rows = [station.segments[0].row] if epoch is None else station.rows_at(epoch)
    if len(rows) > 1:
        warn(
            f"{locate(points, rows[1])}left out station {station.label}, which has {len(rows)} "
            f"solutions valid at that epoch; {OVERLAPPING}"
        )
    return rows[0] if len(rows) == 1 else None


def bounds(points: Points, key: str, missing: float) -> list[float]:
    """A column of dates as decimal years, with ``missing`` for an open start or end."""
    try:
        return [_year(text) if text else missing for text in text_column(points, key)]
    except InputError as error:
        raise InputError(f"{locate(points)}column {key}: {error}") from None


@lru_cache(maxsize=8192)
def bound_text(year: float) -> str:
    """A start or an end as an ISO date and time, or nothing if it is open."""
    return as_datetime(year).isoformat() if math.isfinite(year) else ""


def station_names(
    identities: Sequence[tuple[str, str, str]], solutions: Sequence[str]
) -> list[str]:
    """Plain site codes where they are unique, else ``CODE_B`` by point, ``CODE_2`` by solution."""
    rows = Counter(identities)
    codes = Counter(code for code, _, _ in rows)
    marks = Counter((code, point) for code, point, _ in rows)
    names = []
    for (code, point, domes), solution in zip(identities, solutions, strict=True):
        parts = [code]
        if codes[code] > 1:
            parts.append(point if point and marks[code, point] == 1 else domes)
        if rows[code, point, domes] > 1:
            parts.append(solution)
        names.append("_".join(part for part in parts if part))
    return names


@lru_cache(maxsize=8192)
def _year(text: str) -> float:
    return decimal_year(text)
