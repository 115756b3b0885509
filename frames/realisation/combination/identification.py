"""Which stations of many solutions are the same, and when each of them jumped."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import pairwise

from frames.core.points import Points
from frames.realisation.combination.inventory import Census, Identity, Span, Tally
from frames.stations.discontinuities import Discontinuities
from frames.stations.identity import Station, stations_of
from frames.stations.matching import pair_stations
from frames.support.errors import counted, listing, warn


@dataclass
class Entry:
    """One station of the combination, under the identity that says most of it."""

    identity: Identity
    tallies: dict[Identity, Tally] = field(default_factory=dict)
    breaks: list[float] = field(default_factory=list)
    velocity_breaks: list[float] = field(default_factory=list)

    @property
    def station(self) -> Station:
        return Station(*self.identity, ())

    @property
    def first(self) -> Tally:
        return self.tallies[self.identity]


def roster(census: Census) -> list[Entry]:
    """The stations: by DOMES number, then code. Those that one solution keeps apart stay apart."""
    entries: dict[tuple[str, ...], Entry] = {}
    by_code: dict[str, list[Entry]] = {}
    tallies = {identity: tally for (identity, _), tally in census.tallies.items()}
    for identity in sorted(tallies, key=lambda key: (not key[2], tallies[key].tie_only, key)):
        code, _, domes = identity
        namesakes = by_code.setdefault(code.upper(), [])
        entry = None if domes else _by_code(identity, namesakes, census, tallies[identity].label)
        entry = entry or entries.setdefault(_key(identity, census), Entry(identity))
        entry.tallies[identity] = tallies[identity]
        if not any(entry is other for other in namesakes):
            namesakes.append(entry)
        entry.first.require_near(tallies[identity].sample, tallies[identity].label)
    _refuse_ambiguous_ties(list(entries.values()))
    return sorted(entries.values(), key=lambda entry: entry.identity)


def find_breaks(
    entries: list[Entry], listed: Discontinuities | None, reference: Points | None
) -> list[str]:
    """Give each station its breaks: a list's, else its solutions' own, else the reference's."""
    known = {} if reference is None else _reference_breaks(entries, reference)
    renumbered = []
    for entry in entries:
        tallies = entry.tallies.values()
        own = {edge for tally in tallies for edge in tally.breaks}
        found = [key[:2] for key in entry.tallies if listed is not None and listed.of(*key[:2])]
        if listed is not None and found:
            entry.breaks = sorted(own.union(listed.breaks(*found[0], "PV")))
            entry.velocity_breaks = listed.breaks(*found[0], "V")
        elif own:
            entry.breaks = sorted(own)
        elif numbered := _numbering_breaks(entry):
            entry.breaks = numbered
            renumbered.append(entry.identity[0])
        else:
            entry.breaks = known.get(entry.identity, [])
        if any(tally.moving for tally in tallies):
            entry.velocity_breaks = sorted(own.union(entry.velocity_breaks))
    if not renumbered:
        return []
    jumped = f"{counted(len(renumbered), 'station')} ({listing(renumbered)})"
    return [warn(f"a change of solution number is taken as a jump of {jumped}")]


def _key(identity: Identity, census: Census) -> tuple[str, ...]:
    code, point, domes = identity
    if domes and domes not in census.shared:
        return (domes,)
    return domes, code.upper(), (point or "A") if code.upper() in census.shared else ""


def _by_code(
    identity: Identity, namesakes: list[Entry], census: Census, label: str
) -> Entry | None:
    code, point, _ = identity
    if code.upper() in census.shared and point:
        namesakes = [entry for entry in namesakes if entry.identity[1] in (point, "")]
    stations = [Station(code, *entry.identity[1:], ()) for entry in namesakes]
    pairs = pair_stations([Station(*identity, ())], stations, f"{label}: ")
    return namesakes[stations.index(pairs[0][1])] if pairs else None


def _refuse_ambiguous_ties(entries: list[Entry]) -> None:
    """A tie's marker that carries several receivers, none with its code, could be any of them."""
    observed = [entry.station for entry in entries if not entry.first.tie_only]
    for entry in entries:
        if entry.first.tie_only and entry.identity[2]:
            sharing = [station for station in observed if station.domes == entry.identity[2]]
            pair_stations([entry.station], sharing, f"{entry.first.label}: ")


def _numbering_breaks(entry: Entry) -> list[float]:
    """Breaks between solution numbers that follow each other in time.

    Numbers that overlap or fall come from agencies that count differently, and mean nothing.
    """
    spans: dict[int, Span] = {}
    for tally in entry.tallies.values():
        for number, span in tally.numbers.items():
            if number.isascii() and number.isdigit() and len(number) < 10 and span.count:
                spans.setdefault(int(number), Span()).merge(span)
    steps = list(pairwise(spans[number] for number in sorted(spans)))
    if any(before.last >= after.first for before, after in steps):
        return []
    return [(before.last + after.first) / 2 for before, after in steps]


def _reference_breaks(entries: list[Entry], reference: Points) -> dict[Identity, list[float]]:
    jumping = [station for station in stations_of(reference) if len(station.segments) > 1]
    breaks = {}
    for entry in entries:
        code, _, domes = entry.identity
        near = [
            station
            for station in jumping
            if (station.domes == domes if domes and station.domes else station.code == code)
        ]
        # Receivers that share a marker have histories of their own.
        near = [station for station in near if station.code == code] or near
        if len(near) == 1:
            starts = (segment.start for segment in near[0].segments)
            breaks[entry.identity] = sorted(set(filter(math.isfinite, starts)))
    return breaks
