"""Finding the legs from ellipsoidal heights to a height system, and between two such systems."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from frames.catalog import candidates, epsg, epsg_tables
from frames.catalog.areas import Area
from frames.catalog.catalog import name_of_datum
from frames.catalog.countries import country_of_region
from frames.catalog.crossings import WORLD, equivalents
from frames.catalog.entries import Country, Leg, Legs, Link, backwards
from frames.catalog.epsg_tables import HeightSystem, ListedDatum, ListedOperation, height_key
from frames.catalog.operations import Geoid, HeightTriangulation
from frames.catalog.routing import NoRouteError, Router
from frames.geodesy.crs import crs_text, lookup
from frames.geodesy.datums import datum_of_crs
from frames.support.errors import InputError
from frames.support.options import option

# Metres. A frame that EPSG equates with WGS 84 this well can take its geoids, which are no better.
_AS_GOOD_AS_A_GLOBAL_GEOID = 1.0


@lru_cache(maxsize=256)
def height_system(crs: str) -> HeightSystem:
    """The identity and the name of a vertical CRS."""
    system = lookup(crs)
    content = system.to_json_dict()
    datum = content.get("datum") or content.get("datum_ensemble") or content
    return HeightSystem(height_key(datum["name"]), system.name)


@dataclass(frozen=True)
class Tie:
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
class HeightLegs:
    """Legs that change heights, and the frame in which they act."""

    legs: Legs
    frame: str
    country: Country | None = None

    def backwards(self) -> HeightLegs:
        return replace(self, legs=backwards(self.legs))


class HeightRouter:
    """The search for one job. ``frames`` are those of its route in plan, the last first."""

    def __init__(self, router: Router, frames: Sequence[str], forced: Collection[int]) -> None:
        self.router, self.graph, self.frames = router, router.graph, frames
        self.forced = set(forced)

    def between(self, source: HeightSystem | None, target: HeightSystem | None) -> list[HeightLegs]:
        """The changes of height, in order. None stands for ellipsoidal heights."""
        if source is not None and target is not None:
            if not self.forced and (chain := self._chain(source, target, {source.key})):
                return chain
            direct = [tie for tie in self._ties(target) if self._joins(tie, source)]
            if direct and (not self.forced or self._forced(direct)):
                return [self._step(self._choose(direct, target), target)]
        steps = [] if source is None else [each.backwards() for each in self._down(source)[::-1]]
        return steps + ([] if target is None else self._down(target))

    def _chain(
        self, source: HeightSystem, target: HeightSystem, seen: set[str]
    ) -> list[HeightLegs]:
        """From one height system to another by the catalog's links alone, if they lead there."""
        onward: dict[str, list[Tie]] = {}
        for tie in self._ties(source):
            if tie.record is None and not isinstance(tie.source, str):
                onward.setdefault(self._other(tie, source).key, []).append(tie)
        for key in sorted(onward.keys() - seen, key=lambda key: (key != target.key, key)):
            system = self._other(onward[key][0], source)
            rest = [] if key == target.key else self._chain(system, target, seen | set(onward))
            if rest or key == target.key:
                return [self._step(self._choose(onward[key], system), system), *rest]
        return []

    def _down(self, target: HeightSystem) -> list[HeightLegs]:
        """From the ellipsoid: by a geoid, or else by the geoid of a system that is tied to it."""
        ties = self._ties(target)
        geoids = [tie for tie in ties if isinstance(tie.source, str)]
        offsets = [tie for tie in ties if tie not in geoids]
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
            error = NoRouteError(
                f"no geoid is known for {target.name} where the points are; link a grid of your "
                f"own to it in a file for {option('catalog')}"
            )
            error.nothing_nearby = True
            raise error
        last = self._choose(onward, target)
        steps = self._down(self._other(last, target))
        return [*steps, self._step(last, target, steps[-1].frame)]

    def _geoids(self, system: HeightSystem) -> list[Tie]:
        return [tie for tie in self._ties(system) if isinstance(tie.source, str)]

    @staticmethod
    def _other(tie: Tie, system: HeightSystem) -> HeightSystem:
        assert isinstance(tie.source, HeightSystem)
        return tie.source if tie.target.key == system.key else tie.target

    @staticmethod
    def _joins(tie: Tie, system: HeightSystem) -> bool:
        return not isinstance(tie.source, str) and system.key in (tie.source.key, tie.target.key)

    def _forced(self, ties: Sequence[Tie]) -> list[Tie]:
        return [tie for tie in ties if tie.link.epsg in self.forced]

    def _ties(self, system: HeightSystem) -> list[Tie]:
        """Every link of a height system for the points' area: the user's, the catalog's, EPSG's."""
        ties = []
        entries = self.graph.catalog._height_links
        for entry in reversed(entries):
            ends = [height_system(crs_text(entry.target))]
            if entry.source.startswith("EPSG:") or (entry.own and not _is_geoid(entry.load())):
                ends.append(height_system(crs_text(entry.source)))
            if any(end.key == system.key for end in ends):
                source = ends[1] if len(ends) > 1 else entry.source
                links = (chain[0] for chain in entry.variants())
                ties += [Tie(link, source, ends[0], own=entry.own) for link in links]
        for record in candidates.by_accuracy(epsg_tables.records_of(system.key)):
            ties.append(self._listed(record))
        for record in filter(None, map(epsg_tables.record, self.forced)):
            ends_of_record = (record.source, record.target)
            if any(getattr(end, "key", None) == system.key for end in ends_of_record):
                ties.append(self._listed(record))
        return self._forced(ties) or self.graph.places.touching(ties)

    def _listed(self, record: ListedOperation) -> Tie:
        assert isinstance(record.target, HeightSystem)
        source = record.source
        start = (
            name_of_datum(self.graph.catalog, source) if isinstance(source, ListedDatum) else source
        )
        return Tie(epsg.link_of(record), start, record.target, record)

    def _choose(self, ties: Sequence[Tie], target: HeightSystem) -> Tie:
        """The best link, or if its file is not at hand, another that acts in the same frame."""
        if forced := self._forced(ties):
            return forced[0]
        ranked = self.graph.places.best(ties)
        ranked = [tie for tie in ranked if tie.own] or ranked
        ranked = [tie for tie in ranked if tie.record is None] or self._likely(ranked, target)
        ranked = [tie for tie in ranked if tie.source == ranked[0].source]
        chosen = next((tie for tie in ranked if self.graph.at_hand(tie.link)), ranked[0])
        self.graph.note_substitute(ranked[0].link, chosen.link)
        return chosen

    def _likely(self, ties: Sequence[Tie], target: HeightSystem) -> list[Tie]:
        """Of EPSG's links, those for the route's own frames and country, if there are any."""
        near = [tie for tie in ties if isinstance(tie.source, str) and self._on_route(tie.source)]
        # Where a route passes an old datum too, its ellipsoidal heights there are not reliable.
        modern = [tie for tie in near if self.graph.entry(str(tie.source))]
        ties = modern or near or ties
        records = {tie: tie.record for tie in ties if tie.record is not None}
        if (country := self.router.country) is not None:
            ties = [tie for tie in ties if records[tie].region in country.regions] or ties
        countries = {country_of_region(self.graph.catalog, records[tie].region) for tie in ties}
        if len(countries - {None}) > 1:
            raise InputError(
                f"more than one country has a link to {target.name} near the points; choose one "
                f"with {option('via')}: {candidates.offer(self.graph, [records[t] for t in ties])}"
            )
        return list(ties)

    def _on_route(self, name: str) -> str | None:
        """The frame on the route in which a geoid for the frame or ensemble ``name`` may act."""
        if name in self.frames:
            return name
        own = self.graph.frame(name) if self.graph.is_national(name) else None
        official = self.router.national_frame(name, self.router.country)
        for other in self.frames:
            frame = self.graph.frame(other)
            if frame is None:
                if own is not None and own.system == other:
                    return other
            elif frame.system == name and (frame._country is not None or official in (None, other)):
                return other
        return next(filter(self._near_world, self.frames), None) if name == WORLD else None

    def _near_world(self, name: str) -> bool:
        frame = self.graph.frame(name)
        if frame is not None and frame.system == "ITRS":
            return True
        for node in equivalents(self.graph, name):
            datum = self.graph.datum(node)
            for record in () if datum is None else epsg_tables.records_of(datum.code):
                good = (record.accuracy or 0) <= _AS_GOOD_AS_A_GLOBAL_GEOID
                if record.null and good and record.target.name == WORLD:
                    return True
        return False

    def _step(self, tie: Tie, target: HeightSystem, beside: str | None = None) -> HeightLegs:
        region = "" if tie.record is None else tie.record.region
        country = country_of_region(self.graph.catalog, region)
        if isinstance(tie.source, str):
            national = self.router.national_frame(tie.source, self.router.country or country)
            frame = self._on_route(tie.source) or national or tie.source
            link = replace(tie.link, source=frame, target=target.name)
            return HeightLegs((Leg(link),), frame, country)
        inverted = tie.target.key != target.key
        link = replace(tie.link, source=tie.source.name, target=tie.target.name)
        return HeightLegs((Leg(link, inverted),), self._indexed_in(tie, beside))

    def _indexed_in(self, tie: Tie, beside: str | None) -> str:
        """Where a link between height systems acts: the same frame in both directions.

        That is the one whose coordinates index its grid, if the route passes it.
        """
        operation, name = tie.link.operation, None
        if isinstance(operation, HeightTriangulation):
            name = getattr(datum_of_crs(operation.crs), "name", None)
        elif tie.record is not None and isinstance(tie.record.indexed_in, ListedDatum):
            name = name_of_datum(self.graph.catalog, tie.record.indexed_in)
        if name is not None and name in self.frames:
            return name
        return beside or min(self.frames[0], self.frames[-1])


def _is_geoid(link: Link) -> bool:
    return isinstance(link.operation, Geoid)
