"""EPSG's operations for the points' area: which lead towards a datum, and which is the best."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from frames.catalog import epsg
from frames.catalog.catalog import country_of_region, name_of_datum
from frames.catalog.entries import Country, Operation, Operations
from frames.catalog.epsg_tables import ListedOperation
from frames.catalog.grids import published
from frames.catalog.routing.graph import Graph
from frames.catalog.routing.search import Gap, Search
from frames.geodesy.datums import WORLD
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.epsg_database import ListedDatum
from frames.support.errors import InputError, listing
from frames.support.options import option

# Stands for all the listed frames and systems that links join, except `WORLD`.
NETWORK = "the main network"
_MOST_OPERATIONS = 3
# Metres. The axes of WGS 72 and PZ-90 are within this of GRS80's, and no older ellipsoid's is.
_MODERN = 3.0
# A grid is clearly the best if no operation without one is within this factor of its accuracy.
_CLEARLY = 2.0
# Metres. An operation that EPSG rates no better than this gets a warning.
_ROUGH = 0.5


@dataclass(frozen=True)
class Candidate:
    """One of EPSG's operations, from the datum ``near`` to the datum ``far``."""

    record: ListedOperation
    near: str
    far: str

    def operations(self, graph: Graph) -> Operations:
        """With whatever the catalog adds to the operation, such as sigmas or an epoch."""
        if (entry := graph.link_between(self.near, self.far)) is not None:
            for chain in entry.variants():
                if chain[0].epsg == self.record.code:
                    return graph.operations(entry, self.near, chain)
        source, target = datums_of(graph, self.record)
        link = graph.placed(epsg.link_of(self.record), source, target)
        return (Operation(link, inverted=source != self.near),)

    def country(self, graph: Graph) -> Country | None:
        return country_of_region(graph.catalog, self.record.region)


def datums_of(graph: Graph, record: ListedOperation) -> tuple[str, str]:
    """The proper names of the two geodetic datums that an operation joins."""
    assert isinstance(record.source, ListedDatum) and isinstance(record.target, ListedDatum)
    return name_of_datum(graph.catalog, record.source), name_of_datum(graph.catalog, record.target)


def leaving(graph: Graph, names: Iterable[str]) -> list[Candidate]:
    """The operations from these datums whose area holds any of the points."""
    found = []
    for near in names:
        for record in graph.places.touching(graph.records(near)):
            if isinstance(record.target, ListedDatum):
                source, target = datums_of(graph, record)
                found.append(Candidate(record, near, target if source == near else source))
    return found


def equivalents(graph: Graph, name: str) -> list[str]:
    """A datum, then any that stands for it: its ensemble, or its twin on the Greenwich meridian."""
    frame = graph.frame(name)
    system = None if frame is None else graph.entry(frame.system or "")
    if system is not None and system.epsg:
        return [name, system.name]
    return list(dict.fromkeys([name, graph.in_greenwich(name)]))


def reach(graph: Graph, name: str) -> set[str]:
    """The datums that the catalog's links lead to, with `NETWORK` in place of all its own."""
    names = graph.cluster(name)
    return {NETWORK if graph.in_network(each) and each != WORLD else each for each in names}


def breadth(graph: Graph, name: str) -> tuple[bool, ...]:
    """What orders datums by how many operations they are likely to have."""
    listed = graph.entry(name) is not None
    return name == WORLD, graph.in_network(name), listed, NETWORK in reach(graph, name)


def towards(search: Search, start: str, goal: str) -> list[Candidate]:
    """The operations away from ``start`` that begin the shortest ways to ``goal``.

    Of those, only the ones that leave nearest to the start and land nearest to the goal are given.
    """
    own, wanted = equivalents(search, start), equivalents(search, goal)
    # EPSG ties national frames to WGS 84 by null shifts. ITRF2020 to WGS 84 by those of a country
    # would pass for an exact route, so no other frame of the network takes EPSG's operations.
    is_national = search.is_national(start) or search.national_frame(start, search.country)
    if search.in_network(start) and not (is_national and WORLD in wanted):
        return []
    linked = (name for name in search.cluster(start) if not search.in_network(name))
    near = list(dict.fromkeys([*own, *linked]))
    found = [each for each in leaving(search, near) if each.far not in near]
    if _is_modern(search, start) and _is_modern(search, goal):
        # Serbia's and Kosovo's ties to MGI 1901 were never meant to be joined: they are 1.6 km
        # apart.
        found = [each for each in found if _is_modern(search, each.far)]
    goals = reach(search, goal) | set(wanted)

    def rank(each: Candidate) -> tuple[int, int, bool, bool]:
        return (
            own.index(each.near) if each.near in own else len(own),
            wanted.index(each.far) if each.far in wanted else len(wanted),
            search.entry(each.far) is None,
            search.frame(each.far) is None,
        )

    # With areas widened, a chain could wander through the operations of any country.
    for more in range(1 if search.places.margin else _MOST_OPERATIONS):
        if useful := [each for each in found if _leads(search, each.far, goals, more, set(near))]:
            first = min(map(rank, useful))
            return [each for each in useful if rank(each) == first]
    return []


def _is_modern(graph: Graph, name: str) -> bool:
    """Whether a datum is on one of the ellipsoids of satellite geodesy."""
    return abs(graph.ellipsoid(name).semi_major - GRS80.semi_major) < _MODERN


def _leads(graph: Graph, name: str, goals: set[str], more: int, seen: set[str]) -> bool:
    """Whether one of ``goals`` is within so many more operations."""
    here = reach(graph, name)
    if here & goals:
        return True
    if not more or name == WORLD:
        return False
    if NETWORK in here:  # It has too many operations to try, so look from the other side.
        return any(NETWORK in reach(graph, each.far) for each in leaving(graph, goals - {WORLD}))
    onward = {each.far for each in leaving(graph, here)} - seen - here
    return any(_leads(graph, far, goals, more - 1, seen | here) for far in onward)


def best(graph: Graph, found: Sequence[Candidate], gap: Gap) -> tuple[Candidate, list[str]]:
    """The sole one that can be run, or a grid that is clearly the most accurate; and warnings."""
    by_record = {each.record: each for each in found}
    ranked = by_accuracy(graph.places.best(by_record))
    usable = [record for record in ranked if _is_usable(graph, record)]
    if not usable:
        fetchable = [record for record in ranked if record.published]
        if len({record.region for record in fetchable}) > 1:
            raise _undecided(graph, ranked, gap)
        # Its file is asked for together with any others of the route.
        return by_record[(fetchable or ranked)[0]], []
    taken = usable[0]
    if not all(_is_clearly_better(taken, other) for other in usable[1:]):
        raise _undecided(graph, ranked, gap)
    better = [
        record
        for record in ranked
        if record not in usable
        and (_accuracy(record) < _accuracy(taken) or (taken.file and record.region != taken.region))
    ]
    warnings = []
    if name := _first_to_fetch(graph, better):
        warnings.append(
            f"EPSG:{taken.code} ({accuracy_text(taken)}; {taken.extent}) is used because other "
            f"grids for this area are not at hand: {offer(graph, better)}. Fetch the first with: "
            f"{graph.grids.fetch_command([name])}"
        )
    if _accuracy(taken) >= _ROUGH:
        stated = "no accuracy" if taken.accuracy is None else f"an accuracy of {taken.accuracy:g} m"
        warnings.append(
            f"{gap.source} to {gap.target} goes by EPSG:{taken.code} ({taken.name}), for which "
            f"EPSG gives {stated}"
        )
    return by_record[taken], warnings


def _is_clearly_better(record: ListedOperation, other: ListedOperation) -> bool:
    if record.file is None:
        return False
    if other.file is None:
        return _accuracy(other) >= _CLEARLY * _accuracy(record)
    return other.region == record.region


def accuracy_text(record: ListedOperation) -> str:
    return "no stated accuracy" if record.accuracy is None else f"{record.accuracy:g} m"


def by_accuracy(records: Iterable[ListedOperation]) -> list[ListedOperation]:
    """The most accurate first; of equals, those that can be fetched, and then the newest."""
    return sorted(
        records, key=lambda each: (_accuracy(each), not each.published, -(each.code or 0))
    )


def offer(graph: Graph, records: Sequence[ListedOperation]) -> str:
    """The operations for a message, each with its accuracy, its area and any file it lacks."""
    texts = []
    for record in by_accuracy(records):
        facts = [accuracy_text(record), record.extent]
        if record.file is not None and not _is_usable(graph, record):
            facts.append(f"needs {record.file.name}")
        label = record.name if record.code is None else f"EPSG:{record.code}"
        texts.append(f"{label} ({'; '.join(filter(None, facts))})")
    return listing(texts, 8)


def _accuracy(record: ListedOperation) -> float:
    return math.inf if record.accuracy is None else record.accuracy


def _is_usable(graph: Graph, record: ListedOperation) -> bool:
    return record.file is None or graph.has(epsg.link_of(record))


def _first_to_fetch(graph: Graph, records: Sequence[ListedOperation]) -> str | None:
    absent = (each.file.name for each in records if each.file and not _is_usable(graph, each))
    return next((name for name in absent if name in published()), None)


def _undecided(graph: Graph, ranked: Sequence[ListedOperation], gap: Gap) -> InputError:
    message = (
        f"no route between {gap.source} and {gap.target} is the obvious one; choose an operation "
        f"for your area and accuracy with {option('via')}: {offer(graph, ranked)}"
    )
    if name := _first_to_fetch(graph, ranked):
        message += f". Fetch {published()[name]} with: {graph.grids.fetch_command([name])}"
    return InputError(message)
