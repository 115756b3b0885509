"""Which points of two sets are the same."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from frames.core.points import Points, given_names, locate, rows_by_name
from frames.geodesy.epochs import Epoch, decimal_year
from frames.stations.identity import Station, has_stations, is_a_priori, stations_of, valid_row
from frames.support.arrays import Indices, Mask
from frames.support.errors import InputError, counted, listing, warn

_Pair = tuple[Station, Station]
# Metres between two positions of one code beyond which no datum or earthquake explains them.
ELSEWHERE = 1000.0


@dataclass(frozen=True)
class Match:
    """Paired rows of two sets, in the order of the first, and the names of the other rows."""

    first: Indices
    second: Indices
    only_first: tuple[str, ...]
    only_second: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.first)


def match(first: Points, second: Points, *, epoch: Epoch | None = None) -> Match:
    """Pair points by name, or stations by DOMES number where both have one, else by code.

    Of a station's solution segments, the one valid at ``epoch`` is taken. Without an epoch, that
    of the side with no velocities decides, or else the earlier of the two sides' epochs.
    A row that holds only a priori coordinates has no partner. A repeated name and
    an ambiguous match are errors.
    """
    if has_stations(first) or has_stations(second):
        rows = _by_station(first, second, None if epoch is None else decimal_year(epoch))
    else:
        rows = _by_name(first, second)
    return Match(*rows, _others(first, rows[0]), _others(second, rows[1]))


def namesakes(first: Points, second: Points, rows: Indices, partners: Indices) -> Mask:
    """The few geocentric pairs that no datum can bring together, with a warning of them."""
    nobody = np.zeros(len(rows), dtype=bool)
    if len(rows) < 4:
        return nobody
    ours, theirs = first.coordinates[rows], second.coordinates[partners]
    others = np.unique(np.linspace(0, len(rows) - 1, 15).astype(int))
    one, other = (np.linalg.norm(each[:, None] - each[others], axis=2) for each in (ours, theirs))
    apart: Mask = np.median(np.abs(one - other), axis=1) > ELSEWHERE
    if 2 * apart.sum() >= len(rows):
        return nobody
    if apart.any():
        warn(
            f"{locate(second)}{listing(first.names[row] for row in rows[apart])} lie kilometres "
            "from the stations of those names in the other set, and are taken to be other stations"
        )
    return apart


def pair_stations(first: Sequence[Station], second: Sequence[Station], where: str) -> list[_Pair]:
    """The stations that two lists share. ``where`` starts the message of an error."""
    pairs = []
    for ours, theirs in _groups(first, second, lambda station: station.domes):
        # Several receivers on one marker share its number, and are told apart by their codes.
        same = [pair for group in _groups(ours, theirs, _code) for pair in _sole(*group, where)]
        pairs += same or _sole(ours, theirs, where)
    taken = {id(station) for pair in pairs for station in pair}
    rest = ([station for station in side if id(station) not in taken] for side in (first, second))
    for ours, theirs in _groups(next(rest), next(rest), _code):
        if all(station.domes for station in ours):
            theirs = [station for station in theirs if not station.domes]
        if all(station.domes for station in theirs):
            ours = [station for station in ours if not station.domes]
        pairs += _sole(ours, theirs, where)
    return pairs


def _code(station: Station) -> str:
    return station.code.upper()


def _groups(
    first: Sequence[Station], second: Sequence[Station], key: Callable[[Station], str]
) -> Iterator[tuple[list[Station], list[Station]]]:
    """The stations of each side for every key, other than the empty one, that both have."""
    groups: dict[str, tuple[list[Station], list[Station]]] = defaultdict(lambda: ([], []))
    for side, stations in enumerate((first, second)):
        for station in stations:
            groups[key(station)][side].append(station)
    return (group for name, group in groups.items() if name and all(group))


def _sole(ours: list[Station], theirs: list[Station], where: str) -> list[_Pair]:
    """The one pair among candidates, or the pairs whose site and point codes agree."""
    if not ours or not theirs:
        return []
    if len(ours) == len(theirs) == 1:
        return [(ours[0], theirs[0])]
    groups = list(_groups(ours, theirs, lambda station: f"{station.code} {station.point}"))
    pairs = [(one[0], other[0]) for one, other in groups if len(one) == len(other) == 1]
    clash = any(one.domes and other.domes and one.domes != other.domes for one, other in pairs)
    if not pairs or len(pairs) < len(groups) or clash:
        raise InputError(
            f"{where}the match of {listing(station.label for station in ours)} with "
            f"{listing(station.label for station in theirs)} is ambiguous; "
            "give each its DOMES number and the same code on both sides, or leave them out",
            points=[station.code for station in (*ours, *theirs)],
        )
    return pairs


def _by_station(first: Points, second: Points, epoch: float | None) -> tuple[Indices, Indices]:
    rows = _named_segments(first, second)
    rows += [(ours, theirs) for theirs, ours in _named_segments(second, first)]
    ours, theirs = (
        _without(stations_of(points), {pair[side] for pair in rows})
        for side, points in enumerate((first, second))
    )
    for one, other in pair_stations(ours, theirs, locate(first) or locate(second)):
        moment = _moment(first, one, second, other) if epoch is None else epoch
        row, partner = valid_row(first, one, moment), valid_row(second, other, moment)
        if row is not None and partner is not None:
            rows.append((row, partner))
    table = np.array(sorted(rows), dtype=np.intp).reshape(-1, 2)
    for side, points in enumerate((first, second)):
        if (guessed := is_a_priori(points)[table[:, side]]).any():
            names = [points.names[row] for row in table[guessed, side]]
            warn(
                f"{locate(points)}{counted(len(names), 'common station')} with a priori "
                f"coordinates only (no flag) will not be used as common: {listing(names)}"
            )
            table = table[~guessed]
    return table[:, 0], table[:, 1]


def _named_segments(plain: Points, stations: Points) -> list[tuple[int, int]]:
    """Plain points that bear the full name of one row, such as ``GRAS_2``."""
    if has_stations(plain):
        return []
    positions, names = rows_by_name(plain), stations.names
    return [
        (positions[names[part.row]], part.row)
        for station in stations_of(stations)
        for part in station.segments
        if names[part.row] != station.code and names[part.row] in positions
    ]


def _without(stations: list[Station], rows: set[int]) -> list[Station]:
    return [each for each in stations if not any(part.row in rows for part in each.segments)]


def _moment(first: Points, one: Station, second: Points, other: Station) -> float | None:
    """When two stations are compared: a position without a velocity holds only at its epoch."""
    dated = [
        (points.velocities is not None, len(station.segments) > 1, float(points.epochs[row]))
        for points, station in ((first, one), (second, other))
        for row in [station.segments[-1].row]
        if points.epochs is not None
    ]
    if len(dated) == 1 and dated[0][0]:
        return None  # A catalog's reference epoch says nothing of when the other was measured.
    observed = [entry[1:] for entry in dated if not entry[0]]
    return min(observed)[1] if observed else min((entry[2] for entry in dated), default=None)


def _by_name(first: Points, second: Points) -> tuple[Indices, Indices]:
    if given_names(first) is None and given_names(second) is None:
        rows = np.arange(min(len(first), len(second)))
        return rows, rows
    if first.names == second.names:
        if not np.diff(np.sort(_hashes(first))).all():
            rows_by_name(first)  # raises if a name, and not just its hash, repeats
        return np.arange(len(first)), np.arange(len(first))
    partners = _partners_by_hash(first, second)
    if partners is None:
        positions = rows_by_name(second)
        partners = np.array(
            [positions.get(name, -1) for name in rows_by_name(first)], dtype=np.intp
        )
    rows = np.flatnonzero(partners >= 0)
    return rows, partners[rows]


def _hashes(points: Points) -> Indices:
    return np.fromiter(map(hash, points.names), np.intp, len(points))


def _partners_by_hash(first: Points, second: Points) -> Indices | None:
    """Each first row's partner or -1, by sorting, which beats a dictionary. None on a collision."""
    ours, theirs = _hashes(first), _hashes(second)
    our_order, their_order = np.argsort(ours), np.argsort(theirs)
    ours, theirs = ours[our_order], theirs[their_order]
    if not (len(theirs) and np.diff(ours).all() and np.diff(theirs).all()):
        return None
    places = np.minimum(np.searchsorted(theirs, ours), len(theirs) - 1)
    partners = np.empty(len(first), dtype=np.intp)
    partners[our_order] = np.where(theirs[places] == ours, their_order[places], -1)
    paired = partners >= 0
    our_names, their_names = (
        np.fromiter(side.names, object, len(side)) for side in (first, second)
    )
    return partners if (our_names[paired] == their_names[partners[paired]]).all() else None


def _others(points: Points, rows: Indices) -> tuple[str, ...]:
    if len(rows) == len(points):
        return ()
    unpaired = np.ones(len(points), dtype=bool)
    unpaired[rows] = False
    names = points.names
    return tuple(names[row] for row in np.flatnonzero(unpaired).tolist())
