"""Paths along a catalog's own links, the same ones on every run.

Nodes are proper names. A *listed* node is one of the catalog's frames or systems; any other is a
datum of EPSG's that a link names, such as OSGB36.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise

from frames.catalog import epsg_tables
from frames.catalog.areas import Places
from frames.catalog.catalog import Catalog, Pair, name_of_datum, registry_of
from frames.catalog.entries import Link, Operation, Operations, backwards
from frames.catalog.epsg_tables import ListedOperation
from frames.catalog.grids import Grids
from frames.catalog.link_tables import Chain, LinkEntry, between_frames, entry_of
from frames.catalog.methods import VelocityGrid, file_of
from frames.geodesy.crs import coordinate_system
from frames.geodesy.datums import GeodeticDatum
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.epsg_database import ListedDatum, epsg_datums
from frames.helmert.transformation import Helmert


class Graph:
    """The links that a job may take. ``served`` holds the frames and systems that it is for."""

    def __init__(
        self, catalog: Catalog, places: Places, grids: Grids, served: Collection[str] = ()
    ) -> None:
        self.catalog, self.places, self.grids = catalog, places, grids
        self.registry, self.served = registry_of(catalog), set(served)
        # Whether a choice has depended on which files are at hand.
        self.consulted_grids = False
        self._rank = {name: rank for rank, name in enumerate(self.registry.listed)}
        self._links = dict(catalog._links)
        regional = catalog._regional_links
        self._use({ends: each for ends, each in regional.items() if {*each.serves} & self.served})
        self._neighbours: dict[str, list[str]] = defaultdict(list)
        for first, second in self._links:
            self._neighbours[first].append(second)
            self._neighbours[second].append(first)

    def entry(self, name: str) -> GeodeticDatum | None:
        """The frame or system of a node, if it is listed."""
        return self.registry.listed.get(name)

    def frame(self, name: str) -> GeodeticDatum | None:
        """The frame of a node, if it is a listed frame."""
        entry = self.entry(name)
        return None if entry is None or entry.ensemble else entry

    def is_ensemble(self, name: str) -> bool:
        return self.entry(name) is not None and self.frame(name) is None

    def is_national(self, name: str) -> bool:
        frame = self.frame(name)
        return frame is not None and frame.country is not None

    def is_hub(self, name: str) -> bool:
        frame = self.frame(name)
        return frame is not None and frame.hub

    def datum(self, name: str) -> ListedDatum | None:
        """EPSG's datum of a node."""
        entry = self.entry(name)
        return epsg_datums().get(name if entry is None else entry.epsg_datum or 0)

    def records(self, name: str) -> tuple[ListedOperation, ...]:
        """EPSG's operations from or to a node."""
        datum = self.datum(name)
        return () if datum is None else epsg_tables.records_of(datum.code)

    def ellipsoid(self, name: str) -> Ellipsoid:
        if (entry := self.entry(name)) is not None:
            return entry.ellipsoid or GRS80
        datum = self.datum(name)
        return GRS80 if datum is None else coordinate_system(f"EPSG:{datum.crs}").ellipsoid

    def placed(self, link: Link, source: str, target: str) -> Link:
        """A link with the proper names and the ellipsoids of its ends."""
        ellipsoids = self.ellipsoid(source), self.ellipsoid(target)
        return replace(link, source=source, target=target, ellipsoids=ellipsoids)

    def neighbours(self, name: str) -> list[str]:
        """The nodes that a link of the catalog joins to this one."""
        return self._neighbours.get(name, [])

    def link_between(self, first: str, second: str) -> LinkEntry | None:
        return self._links.get(frozenset([first, second]))

    def in_greenwich(self, name: str) -> str:
        """The same datum with longitudes from Greenwich: NTF for NTF (Paris)."""
        datum = None if self.entry(name) else self.datum(name)
        record = None if datum is None else epsg_tables.greenwich_twin(datum.code)
        if record is None or not isinstance(record.target, ListedDatum):
            return name
        twin = name_of_datum(self.catalog, record.target)
        if twin not in self._neighbours[name]:
            about = "a change of prime meridian"
            link = Link(name, twin, Helmert(), about, epsg=record.code, by_definition=True)
            self._links[frozenset([name, twin])] = entry_of(link)
            self._neighbours[name].append(twin)
            self._neighbours[twin].append(name)
        return twin

    def cluster(self, name: str) -> list[str]:
        """The nodes that links for the points' area join to an old or local datum.

        The search stops at, and includes, each node that is part of the main network.
        """
        found = [name]
        for node in found:
            if not self.in_network(node):
                self.in_greenwich(node)
                near = (other for other in self.neighbours(node) if self._holds(node, other))
                found.extend(other for other in near if other not in found)
        return found

    def in_network(self, name: str) -> bool:
        """Whether a node is a system, or a frame that is linked to another listed frame."""
        if self.frame(name) is None:
            return self.entry(name) is not None
        return any(self.frame(other) for other in self.neighbours(name))

    def shortest(self, source: str, target: str, joins: Mapping[Pair, Link]) -> Operations | None:
        """The path with the fewest stops that are not hubs, then the fewest, then the first listed.

        A direct link has no stops, so it always wins. The order does not depend on the direction.
        ``joins`` are further links, between ensembles and their members.
        """
        local = {*self.cluster(source), *self.cluster(target)}
        queue: list[tuple[int, int, list[int], list[str]]] = [(0, 0, [], [source])]
        reached = set()
        while queue:
            detours, length, ranks, path = heapq.heappop(queue)
            here = path[-1]
            if here == target:
                return tuple(
                    operation for pair in pairwise(path) for operation in self._hop(*pair, joins)
                )
            if here in reached:
                continue
            reached.add(here)
            fresh = (other for other in self.neighbours(here) if other not in reached)
            near = [other for other in fresh if self._open(here, other, local)]
            near += [other for ends in joins if here in ends for other in ends - {here}]
            for name in near:
                rank = self._rank.get(name, len(self._rank))
                stop = 0 if self.is_hub(name) else 1
                cost = (detours + stop, length + 1, sorted([*ranks, rank]))
                heapq.heappush(queue, (*cost, [*path, name]))
        return None

    def operations(self, entry: LinkEntry, start: str, chain: Chain | None = None) -> Operations:
        """A link of the catalog, away from ``start``: its given variant, or else the best."""
        chain = chain or self.variant(entry)
        first = between_frames(self.placed(chain[0], entry.source, entry.target), self.registry)
        operations = [Operation(first)]
        if isinstance(motion := chain[-1].operation, VelocityGrid) and len(chain) > 1:
            between = f"{entry.target} at {motion.start}"
            second = replace(self.placed(chain[1], entry.target, entry.target), source=between)
            operations = [Operation(replace(first, target=between)), Operation(second)]
        return tuple(operations) if entry.source == start else backwards(tuple(operations))

    def variant(self, entry: LinkEntry) -> Chain:
        """The first variant for the points' area whose files are at hand, or else the first."""
        variants = entry.variants()
        if len(variants) == 1:
            return variants[0]
        fitting = self.places.best(chain[0] for chain in variants)
        chains = [chain for chain in variants if chain[0] in fitting] or list(variants)
        chosen = next((chain for chain in chains if all(map(self.has, chain))), chains[0])
        return tuple(map(self.in_place_of, chains[0], chosen)) if fitting else chosen

    def has(self, link: Link) -> bool:
        """Whether any file that a link needs is there."""
        if (file := file_of(link.operation)) is None:
            return True
        self.consulted_grids = True
        return self.grids.find(file) is not None

    def in_place_of(self, best: Link, taken: Link) -> Link:
        """The link that is taken, with a warning if its file is not the one that should be."""
        wanted, used = file_of(best.operation), file_of(taken.operation)
        if wanted is None or used is None or wanted == used:
            return taken
        return replace(taken, warnings=(self.grids.substitute(wanted, used),))

    def _use(self, regional: Mapping[Pair, LinkEntry]) -> None:
        """Make regional links the only way from newer hubs to their target and those after it."""
        for entry in regional.values():
            divide = self._rank.get(entry.target, len(self._rank))
            for ends, other in list(self._links.items()):
                older = [name for name in ends if self._rank.get(name, 0) >= divide]
                if len(older) == 1 and not other.own and all(map(self.is_hub, ends)):
                    del self._links[ends]
        for ends, entry in regional.items():
            if entry.own or ends not in self._links:
                self._links[ends] = entry

    def _holds(self, first: str, second: str) -> bool:
        variants = self._links[frozenset([first, second])].variants()
        return any(self.places.share(chain[0].area) for chain in variants)

    def _open(self, here: str, other: str, local: Collection[str]) -> bool:
        if self.entry(here) and self.entry(other):
            return True
        return here in local and other in local and self._holds(here, other)

    def _hop(self, source: str, target: str, joins: Mapping[Pair, Link]) -> Operations:
        ends = frozenset([source, target])
        return self.operations(self._links.get(ends) or entry_of(joins[ends]), source)
