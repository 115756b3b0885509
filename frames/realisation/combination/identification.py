"""Which stations of many solutions are the same, and when each is known to have jumped."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from frames.core.points import Points
from frames.realisation.combination.inventory import Inventory, ObservedSite
from frames.realisation.combination.solutions import Identity
from frames.stations.discontinuities import Discontinuities
from frames.stations.identity import Station, stations_of
from frames.stations.matching import ELSEWHERE, pair_stations
from frames.support.arrays import Indices
from frames.support.errors import InputError, counted, listing, warn


@dataclass
class StationHistory:
    """One station of the combination: its rows of the inventory, in time, and its known breaks."""

    # Of the identities that the solutions give it, the one that says most.
    site: ObservedSite
    aliases: list[Identity] = field(default_factory=list)
    rows: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    breaks: list[float] = field(default_factory=list)
    velocity_breaks: list[float] = field(default_factory=list)

    @property
    def identity(self) -> Identity:
        return self.site.identity


def identify(inventory: Inventory) -> list[StationHistory]:
    """The stations: by DOMES number, then code. Those that one solution keeps apart stay apart."""
    by_key: dict[tuple[str, ...], StationHistory] = {}
    by_code: dict[str, list[StationHistory]] = {}

    def most_telling(site: ObservedSite) -> tuple[bool, bool, Identity]:
        return not site.identity[2], bool(inventory.tie[site.row]), site.identity

    for site in sorted(inventory.sites, key=most_telling):
        code, _, domes = site.identity
        namesakes = by_code.setdefault(code.upper(), [])
        station = None if domes else _by_code(site, namesakes, inventory)
        if station is None:
            station = by_key.setdefault(_key(site.identity, inventory), StationHistory(site))
        station.aliases.append(site.identity)
        if not any(station is other for other in namesakes):
            namesakes.append(station)
    stations = sorted(by_key.values(), key=lambda station: station.identity)
    _assign_rows(stations, inventory)
    _refuse_ambiguous_ties(stations, inventory)
    return stations


def add_known_breaks(
    stations: list[StationHistory],
    inventory: Inventory,
    listed: Discontinuities | None,
    reference: Points | None,
) -> None:
    """Give each station its breaks: a list's, else its solutions' own, else the reference's."""
    jumping = [] if reference is None else stations_of(reference)
    jumping = [station for station in jumping if len(station.segments) > 1]
    renumbered, in_list = [], False
    for station in stations:
        rows = station.rows[~inventory.tie[station.rows]]
        own = set(filter(math.isfinite, np.unique(inventory.valid_from[rows]).tolist()))
        keys = [key[:2] for key in station.aliases if listed is not None and listed.of(*key[:2])]
        if listed is not None and keys:
            station.breaks = sorted(own.union(listed.breaks(*keys[0], "PV")))
            station.velocity_breaks, in_list = listed.breaks(*keys[0], "V"), True
        elif own:
            station.breaks = sorted(own)
        elif numbered := _numbering_breaks(inventory, rows):
            station.breaks = numbered
            renumbered.append(station.identity[0])
        else:
            station.breaks = _reference_breaks(station.identity, jumping)
        if inventory.moving[rows].any():
            station.velocity_breaks = sorted(own.union(station.velocity_breaks))
    if listed is not None and not in_list:
        warn(f"{listed.path} lists none of the solutions' stations, so it has no effect")
    if renumbered:
        jumped = f"{counted(len(renumbered), 'station')} ({listing(renumbered)})"
        warn(f"a change of solution number is taken as a jump of {jumped}")


def _key(identity: Identity, inventory: Inventory) -> tuple[str, ...]:
    code, point, domes = identity
    if domes and domes not in inventory.shared:
        return (domes,)
    return domes, code.upper(), (point or "A") if code.upper() in inventory.shared else ""


def _by_code(
    site: ObservedSite, namesakes: list[StationHistory], inventory: Inventory
) -> StationHistory | None:
    code, point, _ = site.identity
    if code.upper() in inventory.shared and point:
        namesakes = [each for each in namesakes if each.identity[1] in (point, "")]
    candidates = [Station(code, *each.identity[1:], ()) for each in namesakes]
    where = f"{inventory.label(site.row)}: "
    pairs = pair_stations([Station(*site.identity, ())], candidates, where)
    return namesakes[candidates.index(pairs[0][1])] if pairs else None


def _assign_rows(stations: list[StationHistory], inventory: Inventory) -> None:
    """Hand out the rows. Raise if a station turns up far from where it was first seen."""
    index_of = {alias: index for index, each in enumerate(stations) for alias in each.aliases}
    owner = np.array([index_of[site.identity] for site in inventory.sites])[inventory.site]
    first = np.array([station.site.row for station in stations])[owner]
    distances = np.linalg.norm(inventory.coordinates - inventory.coordinates[first], axis=1)
    for row in np.flatnonzero(distances > ELSEWHERE)[:1]:
        code = inventory.sites[inventory.site[row]].identity[0]
        raise InputError(
            f"{inventory.label(row)}: {code} lies {distances[row] / 1000:,.1f} km from where "
            f"{inventory.label(first[row])} has it; if these are two stations, give them different "
            "codes or DOMES numbers",
            points=[code],
        )
    order = np.lexsort((inventory.moments, owner))
    ends = np.cumsum(np.bincount(owner))
    for station, rows in zip(stations, np.split(order, ends[:-1]), strict=True):
        station.rows = rows


def _refuse_ambiguous_ties(stations: list[StationHistory], inventory: Inventory) -> None:
    """A tie's marker that carries several receivers, none with its code, could be any of them."""
    observed = [
        Station(*each.identity, ()) for each in stations if not inventory.tie[each.site.row]
    ]
    for station in stations:
        domes, row = station.identity[2], station.site.row
        if domes and inventory.tie[row]:
            sharing = [other for other in observed if other.domes == domes]
            pair_stations([Station(*station.identity, ())], sharing, f"{inventory.label(row)}: ")


def _numbering_breaks(inventory: Inventory, rows: Indices) -> list[float]:
    """Breaks between solution numbers that follow each other in time.

    Numbers that overlap or fall come from agencies that count differently, and mean nothing.
    """
    numbers, moments = inventory.number[rows], inventory.moments[rows]
    spans: dict[int, list[float]] = {}
    for number in np.unique(numbers):
        text = inventory.numbers[number]
        if text.isascii() and text.isdigit() and len(text) < 10:
            own = moments[numbers == number]
            spans.setdefault(int(text), []).extend([float(own.min()), float(own.max())])
    steps = [(max(spans[one]), min(spans[other])) for one, other in pairwise(sorted(spans))]
    if any(last >= first for last, first in steps):
        return []
    return [(last + first) / 2 for last, first in steps]


def _reference_breaks(identity: Identity, jumping: list[Station]) -> list[float]:
    code, _, domes = identity
    near = [
        station
        for station in jumping
        if (station.domes == domes if domes and station.domes else station.code == code)
    ]
    # Receivers that share a marker have histories of their own.
    near = [station for station in near if station.code == code] or near
    if len(near) != 1:
        return []
    return sorted(set(filter(math.isfinite, (segment.start for segment in near[0].segments))))
