"""Finding the legs from one frame to another: by the catalog's links, or else by EPSG's."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from frames.catalog import candidates, epsg, epsg_tables
from frames.catalog.catalog import (
    Ends,
    ensemble_refusal,
    members_of,
    name_of_datum,
    not_a_frame,
    proper_name,
    resolve,
)
from frames.catalog.countries import country_of_region, national_frames
from frames.catalog.entries import Country, Frame, Leg, Legs, Link, System, backwards
from frames.catalog.epsg_tables import Datum, Record
from frames.catalog.graph import Graph
from frames.catalog.operations import file_of
from frames.geodesy.datums import epsg_code
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, listing
from frames.support.options import option

# EPSG ties nearly every datum to this ensemble, to a metre or so. Routes avoid it unless asked.
WORLD = "WGS 84"
_MOST_OPERATIONS = 3
# Stands for all the listed frames and systems that links join, except `WORLD`.
_NETWORK = ""


class NoRouteError(InputError):
    """Nothing leads there. If ``nothing_nearby``, an operation for a wider area might."""

    nothing_nearby = False


@dataclass(frozen=True)
class _Crossing:
    """One of EPSG's operations, from the node ``near`` to the node ``far``."""

    record: Record
    near: str
    far: str


class Router:
    """The search for one job. ``country`` is the one that its ends belong to, if any."""

    def __init__(self, graph: Graph, country: Country | None = None) -> None:
        self.graph, self.catalog, self.country = graph, graph.catalog, country
        self.notes: list[str] = []

    def through(self, source: str, stops: Iterable[str], target: str) -> Legs:
        """The route by way of frames and codes of EPSG operations."""
        legs: Legs = ()
        here, forced = source, False
        for stop in stops:
            more, here = self._to_stop(here, stop, target)
            legs, forced = legs + more, True
        return legs + self.connect(here, target, forced=forced)

    def connect(
        self, source: str, target: str, *, forced: bool = False, country: Country | None = None
    ) -> Legs:
        """The legs between two nodes. ``forced`` is set beside a step that the user chose."""
        if source == target:
            return ()
        country = self.country or country
        legs = self.graph.path(source, target, self._joins(source, target, forced, country))
        if legs is not None and not self._has_shortcut(legs, source, target):
            return self._equated(legs, source, target) or legs
        return self._by_epsg(source, target, country)

    def national_frame(self, system: str, country: Country | None) -> str | None:
        """The frame by which a country realises a system."""
        frame = None if country is None else self.graph.frame(country.frame or "")
        return frame.name if frame is not None and frame.system == system else None

    def is_system(self, name: str) -> bool:
        return isinstance(self.graph.entry(name), System)

    def join(self, frame: str, system: str) -> Link:
        """The link that takes a frame's coordinates as those of its ensemble."""
        member = self.graph.frame(frame)
        national = member is not None and member._country is not None
        about = f"{frame} is a realisation of {system}"
        return self.graph.placed(
            Link("", "", Helmert(), about, by_definition=national), frame, system
        )

    def refusal(self, system: str, other: str, country: Country | None = None) -> InputError:
        """Why an ensemble cannot be joined, with the frames and operations that would do."""
        entry = self.graph.entry(system)
        assert entry is not None
        message = ensemble_refusal(system, [each.name for each in members_of(self.catalog, entry)])
        country = self.country or country
        if country is not None and country.frame is None and country.remark:
            message += f"{_remark(country)}, as with {option('via', 'ETRF2000')}"
        elif nearby := national_frames(self.catalog, system, self.graph.places):
            frames = listing((f"{each.frame} ({each.name})" for each in nearby), 8)
            message += f". The national frames whose area holds the points: {frames}"
        return InputError(message + self._rough_offer(system, other))

    def _to_stop(self, here: str, stop: str, target: str) -> tuple[Legs, str]:
        code = epsg_code(stop)
        try:
            frame = resolve(self.catalog, stop)[0]
        except InputError:
            if code is None:
                raise
            return self._through_operations(here, code, target)
        # EPSG numbers datums and operations apart, so a code may be both.
        record = None if code is None or frame is None else _datum_record(code)
        if record is not None and frame is not None and frame.epsg_datum == code:
            ends = (*self._own(here), *self._own(target))
            if any(end in ends for end in self._ends(record)):
                return self._through_operations(here, record.code or 0, target)
        if not isinstance(frame, Frame):
            raise not_a_frame(self.catalog, frame, stop)
        name = proper_name(self.catalog, frame)
        return self.connect(here, name, forced=True), name

    def _through_operations(self, here: str, code: int, target: str) -> tuple[Legs, str]:
        """Through an operation, or through each step of a concatenated one."""
        codes = epsg_tables.steps_of(code) or (code,)
        records = []
        for each in itertools.filterfalse(epsg_tables.changes_meridian, codes):
            if (record := _datum_record(each)) is None:
                epsg.link(each)
                raise InputError(f"EPSG:{each} does not join two geodetic datums")
            records.append(record)
        legs: Legs = ()
        while records:
            record = min(
                (records[0], records[-1]),
                key=lambda each: min(self._distance(here, end) for end in self._ends(each)),
            )
            records.remove(record)
            first, second = self._ends(record)
            forwards = self._distance(here, first) + self._distance(target, second)
            reverse = self._distance(here, second) + self._distance(target, first)
            start, end = (second, first) if reverse < forwards else (first, second)
            self.country = self.country or country_of_region(self.catalog, record.region)
            legs += self.connect(here, start, forced=True)
            legs += self._cross(_Crossing(record, start, end))
            here = end
        return legs, here

    def _distance(self, node: str, end: str) -> int:
        """Roughly how far a node is from the end of an operation, to tell its direction."""
        if node == end:
            return -10
        if end in self._own(node) or node in self._own(end):
            return 1
        first, second = self._group(node), self._group(end)
        if first & second:
            return 2 if self.graph.in_network(node) == self.graph.in_network(end) else 3
        return 5 if self.graph.entry(node) and self.graph.entry(end) else 8

    def _ends(self, record: Record) -> tuple[str, str]:
        assert isinstance(record.source, Datum)
        assert isinstance(record.target, Datum)
        return name_of_datum(self.catalog, record.source), name_of_datum(
            self.catalog, record.target
        )

    def _cross(self, crossing: _Crossing) -> Legs:
        """The leg of an operation, with what the catalog adds to it, such as sigmas or an epoch."""
        entry = self.graph.link_between(crossing.near, crossing.far)
        for chain in () if entry is None else entry.variants():
            if entry is not None and chain[0].epsg == crossing.record.code:
                return self.graph.legs(entry, crossing.near, chain)
        source, target = self._ends(crossing.record)
        link = self.graph.placed(epsg.link_of(crossing.record), source, target)
        return (Leg(link, inverted=source != crossing.near),)

    def _joins(
        self, source: str, target: str, forced: bool, country: Country | None
    ) -> dict[Ends, Link]:
        """For each ensemble near the two ends, the member by which a path may enter it."""
        joins = {}
        near = (*self.graph.cluster(source), *self.graph.cluster(target))
        for system in filter(self.is_system, dict.fromkeys(near)):
            frames = filter(None, map(self.graph.frame, near))
            members = [frame for frame in frames if frame.system == system]
            national = [frame.name for frame in members if frame._country is not None]
            given = [frame.name for frame in members if frame.name in (source, target)]
            official = list(filter(None, [self.national_frame(system, country)]))
            chosen = (national or given or official) if forced else (national or official or given)
            if not chosen and forced and system == WORLD:
                chosen = [frame.name for frame in self.catalog.frames if frame.system == WORLD]
            for name in chosen[:1]:
                joins[frozenset([name, system])] = self.join(name, system)
        return joins

    def _has_shortcut(self, legs: Legs, source: str, target: str) -> bool:
        """Whether a path goes round by the ITRF, though EPSG ties an unlisted datum directly."""
        listed = self.graph.entry(source) and self.graph.entry(target)
        if listed or not any(self.graph.is_hub(leg.target) for leg in legs[:-1]):
            return False
        if any(self.graph.link_between(leg.source, leg.target) is None for leg in legs):
            return False
        near, far = (target, source) if self.graph.entry(source) else (source, target)
        return any(each.far == far and each.record.published for each in self._crossings([near]))

    def _equated(self, legs: Legs, source: str, target: str) -> Legs:
        """EPSG's null link of two unlisted datums, if the grids between them are not at hand."""
        if self.graph.entry(source) or self.graph.entry(target):
            return ()
        absent = [file_of(leg.link.operation) for leg in legs if not self.graph.at_hand(leg.link)]
        for each in self._crossings([source] if absent else []):
            if each.far == target and each.record.null:
                names = [file.name for file in filter(None, absent)]
                self.graph.warnings.append(
                    f"{source} is taken as equal to {target} (EPSG:{each.record.code}, "
                    f"{candidates.accuracy_text(each.record)}), as the grids between them are not "
                    f"at hand; fetch them with: {self.graph.grids.fetch_command(names)}"
                )
                return self._cross(each)
        return ()

    def _by_epsg(self, source: str, target: str, country: Country | None) -> Legs:
        # Search from the end that has fewer operations.
        if self._breadth(source) > self._breadth(target):
            return backwards(self._from(target, source, country, (source, target)))
        return self._from(source, target, country, (source, target))

    def _breadth(self, name: str) -> int:
        if name == WORLD:
            return 4
        if self.graph.entry(name):
            return 3 if self.graph.in_network(name) else 2
        return 1 if _NETWORK in self._group(name) else 0

    def _from(self, start: str, goal: str, country: Country | None, asked: tuple[str, str]) -> Legs:
        """The legs by the first of EPSG's operations on the way, and then by whatever is best."""
        crossings = self._first_crossings(start, goal)
        if not crossings:
            raise self._no_route(start, goal, country, asked)
        if country is not None:
            crossings = [each for each in crossings if self._suits(each, country)] or crossings
        by_record = {each.record: each for each in crossings}
        crossing = by_record[candidates.choose(self.graph, list(by_record), *asked)]
        record = crossing.record
        self.notes.append(
            f"The catalog has no link from {crossing.near} to {crossing.far}. EPSG:{record.code} "
            f"({candidates.accuracy_text(record)}; {record.extent}) is taken in its place."
        )
        country = country or country_of_region(self.catalog, record.region)
        approach = self.connect(start, crossing.near, forced=True, country=country)
        onward = self.connect(crossing.far, goal, forced=True, country=country)
        return approach + self._cross(crossing) + onward

    def _suits(self, crossing: _Crossing, country: Country) -> bool:
        """Whether an operation is not another country's, whose box only happens to reach here."""
        return country_of_region(self.catalog, crossing.record.region) in (None, country)

    def _first_crossings(self, start: str, goal: str) -> list[_Crossing]:
        """The operations away from ``start`` that begin the shortest ways to ``goal``."""
        own, wanted = self._own(start), self._own(goal)
        if self.graph.in_network(start) and not (WORLD in wanted and self._is_national(start)):
            return []
        inside = (name for name in self.graph.cluster(start) if not self.graph.in_network(name))
        near = list(dict.fromkeys([*own, *inside]))
        crossings = [each for each in self._crossings(near) if each.far not in near]
        group = self._group(goal) | set(wanted)
        for hops in range(_MOST_OPERATIONS):
            ranks = {
                each: (min(near.index(each.near), len(own)), self._nearness(each.far, wanted))
                for each in crossings
                if self._reaches(each.far, group, hops, {*near})
            }
            if ranks:
                return [each for each, rank in ranks.items() if rank == min(ranks.values())]
        return []

    def _is_national(self, name: str) -> bool:
        frame = self.graph.frame(name)
        if frame is None:
            return self.national_frame(name, self.country) is not None
        return frame._country is not None

    def _nearness(self, name: str, wanted: list[str]) -> int:
        if name in wanted:
            return wanted.index(name)
        if self.graph.entry(name) is None:
            return len(wanted) + 2
        return len(wanted) + (1 if self.is_system(name) else 0)

    def _reaches(self, name: str, goal: set[str], hops: int, seen: set[str]) -> bool:
        """Whether ``goal`` is within so many more operations, not counting the catalog's links."""
        group = self._group(name)
        if group & goal:
            return True
        if not hops or name == WORLD:
            return False
        if _NETWORK in group:
            # Leave the main network by an operation of the goal's own.
            outside = [each for each in goal if each != WORLD]
            return any(_NETWORK in self._group(each.far) for each in self._crossings(outside))
        onward = {each.far for each in self._crossings(group)} - seen - group
        return any(self._reaches(far, goal, hops - 1, seen | group) for far in onward)

    def _own(self, name: str) -> list[str]:
        """A node and those that stand for it: its Greenwich twin, or its ensemble."""
        frame = self.graph.frame(name)
        system = None if frame is None else self.graph.entry(frame.system or "")
        if system is not None and system.epsg:
            return [name, system.name]
        return list(dict.fromkeys([name, self.graph.in_greenwich(name)]))

    def _group(self, name: str) -> set[str]:
        """The nodes that can be reached without EPSG's operations. The main network is one."""
        nodes = self.graph.cluster(name)
        return {
            _NETWORK if self.graph.in_network(each) and each != WORLD else each for each in nodes
        }

    def _crossings(self, nodes: Iterable[str]) -> Iterator[_Crossing]:
        """EPSG's operations from these nodes, for the points' area."""
        for near in nodes:
            datum = self.graph.datum(near)
            records = () if datum is None else epsg_tables.records_of(datum.code)
            for record in self.graph.places.touching(records):
                if isinstance(record.target, Datum):
                    source, target = self._ends(record)
                    yield _Crossing(record, near, target if source == near else source)

    def _no_route(
        self, start: str, goal: str, country: Country | None, asked: tuple[str, str]
    ) -> InputError:
        clusters = [self.graph.cluster(start), self.graph.cluster(goal)]
        if all(any(map(self.graph.in_network, cluster)) for cluster in clusters):
            for cluster, other in zip(clusters, (goal, start), strict=True):
                for system in filter(self.is_system, cluster):
                    return self.refusal(system, other, country)
        message = (
            f"no route between {asked[0]} and {asked[1]}; give the transformation with "
            f"{option('using')}, or link the two in a file for {option('catalog')}"
        )
        if country is not None and country.remark:
            message += _remark(country)
        offer = self._rough_offer(start, goal)
        error = NoRouteError(message + offer)
        error.nothing_nearby = not offer
        return error

    def _rough_offer(self, first: str, second: str) -> str:
        """EPSG's operations to `WORLD` from either end, which the user may choose to accept."""
        ends = [name for name in (first, second) if name != WORLD]
        if len(ends) == 2:
            ends = [name for name in ends if not self.graph.in_network(name)]
        for name in ends:
            found = [each.record for each in self._crossings(self._own(name)) if each.far == WORLD]
            if found:
                return (
                    f". EPSG ties {name} to the ensemble {WORLD}, itself good to 2 m; if that will "
                    f"do, name the operation with {option('via')}: "
                    f"{candidates.offer(self.graph, found)}"
                )
        return ""


def _remark(country: Country) -> str:
    return f". On {country.name}: {country.remark.removesuffix('.')}"


def _datum_record(code: int) -> Record | None:
    record = epsg_tables.record(code)
    return record if record is not None and isinstance(record.target, Datum) else None


Steps = Legs


def find_steps(catalog, source, target, via=None):  # type: ignore[no-untyped-def]
    from frames.catalog.itinerary import find_legs

    return find_legs(catalog, source, target, via)
