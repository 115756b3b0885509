"""One search for a route: its two ends, their countries, and the rules that close each gap."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from frames.catalog.areas import Places
from frames.catalog.catalog import Catalog, Pair, country_of_crs
from frames.catalog.entries import Country, Link, Operations
from frames.catalog.epsg_tables import height_system
from frames.catalog.grids import Grids
from frames.catalog.routing.graph import Graph
from frames.geodesy.datums import WORLD
from frames.geodesy.reference import Reference
from frames.helmert.transformation import Helmert


@dataclass(frozen=True)
class Gap:
    """Two datums that a route has still to join, by their proper names."""

    source: str
    target: str
    # Whether they are the ends of the whole route, and whether its heights have still to change.
    whole: bool = False
    with_heights: bool = False
    # Beside a step that is already chosen, a frame enters its ensemble as it is, and not by way of
    # the national frame.
    beside_a_step: bool = False
    # The country of that step.
    country: Country | None = None


Rule = Callable[["Search", Gap], Operations | None]


class Search(Graph):
    """The graph of one job, with what the rules need to know of its two ends."""

    def __init__(
        self,
        rules: Sequence[Rule],
        catalog: Catalog,
        ends: tuple[Reference, Reference],
        places: Places,
        grids: Grids,
        served: Collection[str],
    ) -> None:
        super().__init__(catalog, places, grids, served)
        self.rules, self.ends = rules, ends
        self.heights = [
            height_system(end.vertical_crs) if end.vertical_crs else None for end in ends
        ]
        self.changes_heights = len({each and each.key for each in self.heights}) > 1
        self.countries = [self._country(end) for end in ends]
        # Whose frames and grids the route prefers.
        self.country = self.countries[1] or self.countries[0]
        # The frames and operations that the user names, and apart from them those on heights.
        self.via: Sequence[str] = ()
        self.via_heights: Collection[int] = ()
        self._paths: dict[Gap, Operations | None] = {}

    def close(self, gap: Gap) -> Operations:
        """The operations of the first rule that applies. The last rule always does, or refuses."""
        return next(found for rule in self.rules if (found := rule(self, gap)) is not None)

    def path(self, gap: Gap) -> Operations | None:
        """The way across by the catalog's links alone, if there is one."""
        if gap not in self._paths:
            self._paths[gap] = self.shortest(gap.source, gap.target, self._realisations(gap))
        return self._paths[gap]

    def national_frame(self, system: str, country: Country | None) -> str | None:
        """The frame by which a country realises a system."""
        frame = None if country is None else self.frame(country.frame or "")
        return frame.name if frame is not None and frame.system == system else None

    def only_projects(self, gap: Gap) -> bool:
        """Whether the target is a CRS on the ensemble that the source belongs to."""
        frame = self.frame(gap.source)
        return bool(
            frame and frame.realises(self.entry(gap.target)) and self.ends[1].horizontal_crs
        )

    def realisation(self, frame: str, system: str) -> Link:
        """The link that takes a frame's coordinates as those of its ensemble."""
        about = f"{frame} is a realisation of {system}"
        link = Link(frame, system, Helmert(), about, by_definition=self.is_national(frame))
        return self.placed(link, frame, system)

    def _realisations(self, gap: Gap) -> dict[Pair, Link]:
        """For each ensemble near the two ends, the one member by which a path may enter it."""
        links = {}
        near = (*self.cluster(gap.source), *self.cluster(gap.target))
        for system in filter(self.is_ensemble, dict.fromkeys(near)):
            members = [frame.name for frame in self.registry.members(system)]
            national = [name for name in near if name in members and self.is_national(name)]
            given = [name for name in (gap.source, gap.target) if name in members]
            official = self.national_frame(system, self.country or gap.country)
            order = [official, *given]
            if gap.beside_a_step:
                order = [*given, official, *(members if system == WORLD else ())]
            if chosen := next(filter(None, (*national, *order)), None):
                links[frozenset([chosen, system])] = self.realisation(chosen, system)
        return links

    def _country(self, end: Reference) -> Country | None:
        """The country of an end: that of its frame, its CRS or its heights."""
        frame = self.frame(end.name or "")
        found = None if frame is None else self.catalog._countries.get(frame.country or "")
        if found is None and (frame is None or frame.country is not None):
            found = country_of_crs(self.catalog, end.horizontal_crs)
        return found or country_of_crs(self.catalog, end.vertical_crs)
