"""Finding the legs from one frame to another: by the catalog's links, or else by EPSG's."""

from __future__ import annotations

from frames.catalog import candidates
from frames.catalog.catalog import Ends, ensemble_refusal, members_of
from frames.catalog.countries import country_of_region, national_frames
from frames.catalog.crossings import (
    NETWORK,
    WORLD,
    Crossing,
    crossings_from,
    equivalents,
    first_crossings,
    reach,
)
from frames.catalog.entries import Country, Legs, Link, System, backwards
from frames.catalog.graph import Graph
from frames.catalog.operations import file_of
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, listing
from frames.support.options import option


class NoRouteError(InputError):
    """Nothing leads there. If ``nothing_nearby``, an operation for a wider area might."""

    nothing_nearby = False


class Router:
    """The search for one job. ``country`` is the one that its ends belong to, if any."""

    def __init__(self, graph: Graph, country: Country | None = None) -> None:
        self.graph, self.catalog, self.country = graph, graph.catalog, country
        self.notes: list[str] = []

    def connect(
        self, source: str, target: str, *, forced: bool = False, country: Country | None = None
    ) -> Legs:
        """The legs between two nodes.

        ``forced`` is set beside a step that is already chosen: a member then enters its ensemble
        as it is, not by way of the national frame.
        """
        if source == target:
            return ()
        country = self.country or country
        legs = self.graph.path(source, target, self._joins(source, target, forced, country))
        if legs is not None and not self._has_shortcut(legs, source, target):
            return self._equated(legs, source, target) or legs
        # Search from the end that has fewer operations.
        if self._breadth(source) > self._breadth(target):
            return backwards(self._by_epsg(target, source, country, (source, target)))
        return self._by_epsg(source, target, country, (source, target))

    def national_frame(self, system: str, country: Country | None) -> str | None:
        """The frame by which a country realises a system."""
        frame = None if country is None else self.graph.frame(country.frame or "")
        return frame.name if frame is not None and frame.system == system else None

    def is_system(self, name: str) -> bool:
        return isinstance(self.graph.entry(name), System)

    def join(self, frame: str, system: str) -> Link:
        """The link that takes a frame's coordinates as those of its ensemble."""
        about = f"{frame} is a realisation of {system}"
        link = Link(frame, system, Helmert(), about, by_definition=self.graph.is_national(frame))
        return self.graph.placed(link, frame, system)

    def refusal(self, system: str, other: str, country: Country | None = None) -> InputError:
        """Why an ensemble cannot be joined, with the frames and operations that would do."""
        members = members_of(self.catalog, System(name=system))
        message = ensemble_refusal(system, [frame.name for frame in members])
        country = self.country or country
        if country is not None and country.frame is None and country.remark:
            message += f"{_remark(country)}, with {option('via')}"
        elif nearby := national_frames(self.catalog, system, self.graph.places):
            frames = listing((f"{each.frame} ({each.name})" for each in nearby), 8)
            which = "whose area holds the points" if self.graph.places.known else "include"
            message += f". The national frames {which}: {frames}"
        return InputError(message + self._rough_offer(system, other))

    def _joins(
        self, source: str, target: str, forced: bool, country: Country | None
    ) -> dict[Ends, Link]:
        """For each ensemble near the two ends, the member by which a path may enter it."""
        joins = {}
        near = (*self.graph.cluster(source), *self.graph.cluster(target))
        for system in filter(self.is_system, dict.fromkeys(near)):
            members = [frame.name for frame in members_of(self.catalog, System(name=system))]
            national = [name for name in near if name in members and self.graph.is_national(name)]
            given = [name for name in (source, target) if name in members]
            official = [name for name in members if name == self.national_frame(system, country)]
            newest = members if forced and system == WORLD else []
            order = (*given, *official, *newest) if forced else (*official, *given)
            if chosen := next(iter((*national, *order)), None):
                joins[frozenset([chosen, system])] = self.join(chosen, system)
        return joins

    def _has_shortcut(self, legs: Legs, source: str, target: str) -> bool:
        """Whether a path goes round by the ITRF, though EPSG ties an unlisted datum directly."""
        graph = self.graph
        if graph.entry(source) and graph.entry(target):
            return False
        if not any(graph.is_hub(leg.target) for leg in legs[:-1]):
            return False
        entries = [graph.link_between(leg.source, leg.target) for leg in legs]
        if not all(entry is not None and not entry.own for entry in entries):
            return False
        near, far = (target, source) if graph.entry(source) else (source, target)
        crossings = crossings_from(graph, [near])
        return any(each.far == far and each.record.published for each in crossings)

    def _equated(self, legs: Legs, source: str, target: str) -> Legs:
        """EPSG's null link of two unlisted datums, if the grids between them are not at hand."""
        graph = self.graph
        if graph.entry(source) or graph.entry(target):
            return ()
        absent = [file_of(leg.link.operation) for leg in legs if not graph.at_hand(leg.link)]
        for each in crossings_from(graph, [source] if absent else []):
            if each.far == target and each.record.null:
                names = [file.name for file in filter(None, absent)]
                graph.warnings.append(
                    f"{source} is taken as equal to {target} (EPSG:{each.record.code}, "
                    f"{candidates.accuracy_text(each.record)}), as the grids between them are not "
                    f"at hand; fetch them with: {graph.grids.fetch_command(names)}"
                )
                return each.legs(graph)
        return ()

    def _breadth(self, name: str) -> tuple[bool, ...]:
        """What orders nodes by how many operations they are likely to have."""
        graph = self.graph
        listed = graph.entry(name) is not None
        return name == WORLD, graph.in_network(name), listed, NETWORK in reach(graph, name)

    def _by_epsg(
        self, start: str, goal: str, country: Country | None, asked: tuple[str, str]
    ) -> Legs:
        """The legs by the first of EPSG's operations on the way, and then by whatever is best."""
        crossings = first_crossings(self.graph, start, goal) if self._may_cross(start, goal) else []
        if not crossings:
            raise self._no_route(start, goal, country, asked)
        if country is not None:
            # The box of another country's operation may happen to reach here.
            crossings = [
                x for x in crossings if self._country_of(x) in (None, country)
            ] or crossings
        by_record = {each.record: each for each in crossings}
        record = candidates.choose(self.graph, list(by_record), *asked)
        crossing = by_record[record]
        self.notes.append(
            f"The catalog has no link from {crossing.near} to {crossing.far}. EPSG:{record.code} "
            f"({candidates.accuracy_text(record)}; {record.extent}) is taken in its place."
        )
        country = country or self._country_of(crossing)
        approach = self.connect(start, crossing.near, forced=True, country=country)
        onward = self.connect(crossing.far, goal, forced=True, country=country)
        return approach + crossing.legs(self.graph) + onward

    def _may_cross(self, start: str, goal: str) -> bool:
        """Of the main network, only a national frame is left for `WORLD` without being asked."""
        if not self.graph.in_network(start):
            return True
        national = self.graph.is_national(start) or self.national_frame(start, self.country)
        return bool(national) and WORLD in equivalents(self.graph, goal)

    def _country_of(self, crossing: Crossing) -> Country | None:
        return country_of_region(self.catalog, crossing.record.region)

    def _no_route(
        self, start: str, goal: str, country: Country | None, asked: tuple[str, str]
    ) -> InputError:
        clusters = [self.graph.cluster(start), self.graph.cluster(goal)]
        if all(any(map(self.graph.in_network, cluster)) for cluster in clusters):
            for cluster, other in zip(clusters, (goal, start), strict=True):
                for system in filter(self.is_system, cluster):
                    if system not in self.graph.served:
                        return self._refusal_to_pass(system, country)
                    return self.refusal(system, other, country)
        where = " where the points are" if self.graph.places.known else ""
        message = (
            f"no route between {asked[0]} and {asked[1]}{where}; give the transformation with "
            f"{option('using')}, or link the two in a file for {option('catalog')}"
        )
        if country is not None and country.remark:
            message += _remark(country)
        offer = self._rough_offer(start, goal)
        error = NoRouteError(message + offer)
        error.nothing_nearby = not offer
        return error

    def _refusal_to_pass(self, system: str, country: Country | None) -> InputError:
        """Why a datum that is tied to an ensemble cannot be reached from a frame outside it."""
        members = [frame.name for frame in members_of(self.catalog, System(name=system))]
        message = (
            f"the route passes {system}, an ensemble of frames, and here it matters which; name "
            f"the realisation to pass through with {option('via')}, as one of {listing(members, 4)}"
        )
        country = self.country or country
        if country is not None and country.remark:
            message += _remark(country)
        return InputError(message)

    def _rough_offer(self, first: str, second: str) -> str:
        """EPSG's operations to `WORLD` from either end, which the user may choose to accept."""
        ends = [name for name in (first, second) if name != WORLD]
        if len(ends) == 2:
            ends = [name for name in ends if not self.graph.in_network(name)]
        for name in ends:
            crossings = crossings_from(self.graph, equivalents(self.graph, name))
            if found := [each.record for each in crossings if each.far == WORLD]:
                return (
                    f". EPSG ties {name} to the ensemble {WORLD}, itself good to 2 m; if that will "
                    f"do, name the operation with {option('via')}: "
                    f"{candidates.offer(self.graph, found)}"
                )
        return ""


def _remark(country: Country) -> str:
    return f". On {country.name}: {country.remark.removesuffix('.')}"
