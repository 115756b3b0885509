"""The operations that change heights, each put into a route where the points are in its frame.

Two height systems are joined by the catalog's links, or else by EPSG's direct operation, or else
through the ellipsoid. Of several links the first is taken that is: named by the user, for most of
the points, the user's own, the catalog's, for a frame on the route, the route's country's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from frames.catalog import epsg, epsg_tables
from frames.catalog.areas import Area
from frames.catalog.catalog import country_of_region, name_of_datum
from frames.catalog.entries import Country, Link, Operation, Operations, backwards
from frames.catalog.epsg_tables import HeightSystem, ListedOperation, height_system
from frames.catalog.methods import Geoid, HeightTriangulation, file_of
from frames.catalog.routing import candidates
from frames.catalog.routing.refusals import NoRouteError
from frames.catalog.routing.search import Gap, Search
from frames.geodesy.crs import crs_text
from frames.geodesy.datums import WORLD
from frames.geodesy.epsg_database import ListedDatum
from frames.support.errors import InputError
from frames.support.options import option

# Metres. A frame that EPSG equates with WGS 84 this well can take its geoids, which are no better.
_AS_GOOD_AS_A_GLOBAL_GEOID = 1.0


def with_heights(search: Search, horizontal: Operations, start: str) -> Operations:
    """A route from ``start``, with the changes of height that its two ends call for."""
    frames = [start, *(each.target for each in horizontal)]
    operations: Operations = ()
    here, ahead = start, horizontal
    for change in _HeightSearch(search, frames[::-1]).between(*search.heights):
        there, ahead = _to_frame(search, here, ahead, change)
        ellipsoids = (search.ellipsoid(here := change.frame),) * 2
        operations += (*there, change.operation.with_link(ellipsoids=ellipsoids))
    return operations + ahead


def _to_frame(
    search: Search, here: str, ahead: Operations, change: HeightChange
) -> tuple[Operations, Operations]:
    """The operations to the frame of a change of height, and those that are then left.

    If the route does not pass that frame, the points go there and back from one of its ends.
    """
    frames = [here, *(each.target for each in ahead)]
    if change.frame in frames:
        count = frames.index(change.frame)
        return ahead[:count], ahead[count:]
    ways, failures = {}, []
    for count in dict.fromkeys((len(ahead), 0)):
        try:
            ways[count] = search.close(Gap(frames[count], change.frame, country=change.country))
        except InputError as error:
            failures.append(error)
    if not ways:
        raise failures[0]
    count = min(
        ways, key=lambda at: (sum(bool(file_of(x.method)) for x in ways[at]), len(ways[at]))
    )
    way = ways[count]
    return _shortened(ahead[:count] + way), _shortened(backwards(way) + ahead[count:])


def _shortened(operations: Operations) -> Operations:
    """Without the operations that are at once undone."""
    kept: list[Operation] = []
    for each in operations:
        if kept and kept[-1].link == each.link and kept[-1].inverted != each.inverted:
            kept.pop()
        else:
            kept.append(each)
    return tuple(kept)


@dataclass(frozen=True)
class HeightLink:
    """A link to a height system: from a frame's proper name, or from another height system."""

    link: Link
    source: str | HeightSystem
    target: HeightSystem
    # None for a link of the catalog's, which comes before EPSG's.
    record: ListedOperation | None = None
    own: bool = False

    @property
    def area(self) -> Area | None:
        return self.link.area


@dataclass(frozen=True)
class HeightChange:
    """An operation on heights, and the frame in which it acts."""

    operation: Operation
    frame: str
    country: Country | None = None

    def backwards(self) -> HeightChange:
        return replace(self, operation=backwards((self.operation,))[0])


class _HeightSearch:
    """``frames`` are those of the horizontal route, the last first."""

    def __init__(self, search: Search, frames: Sequence[str]) -> None:
        self.search, self.frames, self.forced = search, frames, search.via_heights

    def between(
        self, source: HeightSystem | None, target: HeightSystem | None
    ) -> list[HeightChange]:
        """The changes of height, in order. None stands for ellipsoidal heights."""
        if source is not None and target is not None:
            if not self.forced and (chain := self._chain(source, target, {source.key})):
                return chain
            offsets = [tie for tie in self._links(target) if not isinstance(tie.source, str)]
            direct = [tie for tie in offsets if self._other(tie, target).key == source.key]
            if direct and (not self.forced or self._forced(direct)):
                return [self._step(self._choose(direct, target), target)]
        steps = [] if source is None else [each.backwards() for each in self._down(source)[::-1]]
        return steps + ([] if target is None else self._down(target))

    def _chain(
        self, source: HeightSystem, target: HeightSystem, seen: set[str]
    ) -> list[HeightChange]:
        """From one height system to another by the catalog's links alone, if they lead there."""
        onward: dict[str, list[HeightLink]] = {}
        for tie in self._links(source):
            if tie.record is None and not isinstance(tie.source, str):
                onward.setdefault(self._other(tie, source).key, []).append(tie)
        for key in sorted(onward.keys() - seen, key=lambda key: (key != target.key, key)):
            system = self._other(onward[key][0], source)
            rest = [] if key == target.key else self._chain(system, target, seen | set(onward))
            if rest or key == target.key:
                return [self._step(self._choose(onward[key], system), system), *rest]
        return []

    def _down(self, target: HeightSystem) -> list[HeightChange]:
        """From the ellipsoid: by a geoid, or else by the geoid of a system that is tied to it."""
        links = self._links(target)
        geoids = [tie for tie in links if isinstance(tie.source, str)]
        offsets = [tie for tie in links if tie not in geoids]
        # A way by the user's links alone comes before any other.
        onward = [
            tie
            for tie in offsets
            if tie.own and any(each.own for each in self._geoids(self._other(tie, target)))
        ]
        if geoids and (not onward or any(tie.own for tie in geoids)):
            return [self._step(self._choose(geoids, target), target)]
        onward = onward or [tie for tie in offsets if self._geoids(self._other(tie, target))]
        if not onward:
            raise NoRouteError(
                f"no geoid is known for {target.name} where the points are; link a grid of your "
                f"own to it in a file for {option('catalog')}"
            )
        last = self._choose(onward, target)
        steps = self._down(self._other(last, target))
        return [*steps, self._step(last, target, steps[-1].frame)]

    def _geoids(self, system: HeightSystem) -> list[HeightLink]:
        return [tie for tie in self._links(system) if isinstance(tie.source, str)]

    @staticmethod
    def _other(tie: HeightLink, system: HeightSystem) -> HeightSystem:
        assert isinstance(tie.source, HeightSystem)
        return tie.source if tie.target.key == system.key else tie.target

    def _forced(self, links: Sequence[HeightLink]) -> list[HeightLink]:
        return [tie for tie in links if tie.link.epsg in self.forced]

    def _links(self, system: HeightSystem) -> list[HeightLink]:
        """Every link of a height system for the points' area: the user's, the catalog's, EPSG's."""
        links = []
        entries = self.search.catalog._height_links
        for entry in reversed(entries):
            ends = [height_system(crs_text(entry.target))]
            if entry.source.startswith("EPSG:") or (
                entry.own and not isinstance(entry.load().operation, Geoid)
            ):
                ends.append(height_system(crs_text(entry.source)))
            if any(end.key == system.key for end in ends):
                source = ends[1] if len(ends) > 1 else entry.source
                links += [
                    HeightLink(x[0], source, ends[0], own=entry.own) for x in entry.variants()
                ]
        links += map(self._listed, candidates.by_accuracy(epsg_tables.records_of(system.key)))
        for record in filter(None, map(epsg_tables.record, self.forced)):
            ends_of_record = (record.source, record.target)
            if any(getattr(end, "key", None) == system.key for end in ends_of_record):
                links.append(self._listed(record))
        return self._forced(links) or self.search.places.touching(links)

    def _listed(self, record: ListedOperation) -> HeightLink:
        assert isinstance(record.target, HeightSystem)
        source: str | ListedDatum | HeightSystem = record.source
        if isinstance(source, ListedDatum):
            source = name_of_datum(self.search.catalog, source)
        return HeightLink(epsg.link_of(record), source, record.target, record)

    def _choose(self, links: Sequence[HeightLink], target: HeightSystem) -> HeightLink:
        """The best link, or if its file is not at hand, another that acts in the same frame."""
        if forced := self._forced(links):
            return forced[0]
        ranked = self.search.places.best(links)
        ranked = [tie for tie in ranked if tie.own] or ranked
        ranked = [tie for tie in ranked if tie.record is None] or self._likely(ranked, target)
        ranked = [tie for tie in ranked if tie.source == ranked[0].source]
        chosen = next((tie for tie in ranked if self.search.has(tie.link)), ranked[0])
        return replace(chosen, link=self.search.in_place_of(ranked[0].link, chosen.link))

    def _likely(self, links: Sequence[HeightLink], target: HeightSystem) -> list[HeightLink]:
        """Of EPSG's links, those for the route's own frames and country, if there are any."""
        near = [tie for tie in links if isinstance(tie.source, str) and self._on_route(tie.source)]
        # Where a route passes an old datum too, its ellipsoidal heights there are not reliable.
        modern = [tie for tie in near if self.search.entry(str(tie.source))]
        links = modern or near or links
        records = {tie: tie.record for tie in links if tie.record is not None}
        if (country := self.search.country) is not None:
            links = [tie for tie in links if records[tie].region in country.regions] or links
        countries = {country_of_region(self.search.catalog, records[tie].region) for tie in links}
        if len(countries - {None}) > 1:
            listed = [records[each] for each in links]
            raise InputError(
                f"more than one country has a link to {target.name} near the points; choose one "
                f"with {option('via')}: {candidates.offer(self.search, listed)}"
            )
        return list(links)

    def _on_route(self, name: str) -> str | None:
        """The frame on the route in which a geoid for the frame or ensemble ``name`` may act."""
        if name in self.frames:
            return name
        own = self.search.frame(name) if self.search.is_national(name) else None
        official = self.search.national_frame(name, self.search.country)
        for other in self.frames:
            frame = self.search.frame(other)
            if frame is None:
                if own is not None and own.system == other:
                    return other
            elif frame.system == name and (frame.country is not None or official in (None, other)):
                return other
        return next(filter(self._near_world, self.frames), None) if name == WORLD else None

    def _near_world(self, name: str) -> bool:
        frame = self.search.frame(name)
        if frame is not None and frame.system == "ITRS":
            return True
        for node in candidates.equivalents(self.search, name):
            for record in self.search.records(node):
                good = (record.accuracy or 0) <= _AS_GOOD_AS_A_GLOBAL_GEOID
                if record.null and good and record.target.name == WORLD:
                    return True
        return False

    def _step(
        self, tie: HeightLink, target: HeightSystem, beside: str | None = None
    ) -> HeightChange:
        region = "" if tie.record is None else tie.record.region
        country = country_of_region(self.search.catalog, region)
        if isinstance(tie.source, str):
            national = self.search.national_frame(tie.source, self.search.country or country)
            frame = self._on_route(tie.source) or national or tie.source
            link = replace(tie.link, source=frame, target=target.name)
            return HeightChange(Operation(link), frame, country)
        inverted = tie.target.key != target.key
        link = replace(tie.link, source=tie.source.name, target=tie.target.name)
        return HeightChange(Operation(link, inverted), self._indexed_in(tie, beside))

    def _indexed_in(self, tie: HeightLink, beside: str | None) -> str:
        """Where a link between height systems acts: the same frame in both directions.

        That is the one whose coordinates index its grid, if the route passes it.
        """
        method, name = tie.link.operation, None
        if isinstance(method, HeightTriangulation):
            name = getattr(self.search.registry.of_crs(method.crs), "name", None)
        elif tie.record is not None and isinstance(tie.record.indexed_in, ListedDatum):
            name = name_of_datum(self.search.catalog, tie.record.indexed_in)
        if name is not None and name in self.frames:
            return name
        return beside or min(self.frames[0], self.frames[-1])
