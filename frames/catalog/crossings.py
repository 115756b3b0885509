"""EPSG's operations as ways out of the catalog's own links, for the points' area."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from frames.catalog import epsg, epsg_tables
from frames.catalog.catalog import name_of_datum
from frames.catalog.entries import Leg, Legs
from frames.catalog.epsg_tables import ListedDatum, ListedOperation
from frames.catalog.graph import Graph
from frames.geodesy.ellipsoid import GRS80

# EPSG ties nearly every datum to this ensemble, to a metre or so. Routes avoid it unless asked.
WORLD = "WGS 84"
# Stands for all the listed frames and systems that links join, except `WORLD`.
NETWORK = "the main network"
_MOST_OPERATIONS = 3
# Metres. The axes of WGS 72 and PZ-90 are within this of GRS80's, and no older ellipsoid's is.
_MODERN = 3.0


@dataclass(frozen=True)
class Crossing:
    """One of EPSG's operations, from the node ``near`` to the node ``far``."""

    record: ListedOperation
    near: str
    far: str

    def legs(self, graph: Graph) -> Legs:
        """With whatever the catalog adds to the operation, such as sigmas or an epoch."""
        if (entry := graph.link_between(self.near, self.far)) is not None:
            for chain in entry.variants():
                if chain[0].epsg == self.record.code:
                    return graph.legs(entry, self.near, chain)
        source, target = ends_of(graph, self.record)
        link = graph.placed(epsg.link_of(self.record), source, target)
        return (Leg(link, inverted=source != self.near),)


def ends_of(graph: Graph, record: ListedOperation) -> tuple[str, str]:
    """The nodes that an operation between two geodetic datums joins."""
    assert isinstance(record.source, ListedDatum)
    assert isinstance(record.target, ListedDatum)
    return name_of_datum(graph.catalog, record.source), name_of_datum(graph.catalog, record.target)


def crossings_from(graph: Graph, nodes: Iterable[str]) -> list[Crossing]:
    """The operations from these nodes whose area holds any of the points."""
    found = []
    for near in nodes:
        datum = graph.datum(near)
        records = () if datum is None else epsg_tables.records_of(datum.code)
        for record in graph.places.touching(records):
            if isinstance(record.target, ListedDatum):
                source, target = ends_of(graph, record)
                found.append(Crossing(record, near, target if source == near else source))
    return found


def equivalents(graph: Graph, name: str) -> list[str]:
    """A node, then any that stands for it: its ensemble, or its twin on the Greenwich meridian."""
    frame = graph.frame(name)
    system = None if frame is None else graph.entry(frame.system or "")
    if system is not None and system.epsg:
        return [name, system.name]
    return list(dict.fromkeys([name, graph.in_greenwich(name)]))


def reach(graph: Graph, name: str) -> set[str]:
    """The nodes that the catalog's links lead to, with `NETWORK` in place of all its own."""
    nodes = graph.cluster(name)
    return {NETWORK if graph.in_network(node) and node != WORLD else node for node in nodes}


def first_crossings(graph: Graph, start: str, goal: str) -> list[Crossing]:
    """The operations away from ``start`` that begin the shortest ways to ``goal``.

    Of those, only the ones that leave nearest to the start and land nearest to the goal are given.
    """
    own, wanted = equivalents(graph, start), equivalents(graph, goal)
    linked = (name for name in graph.cluster(start) if not graph.in_network(name))
    near = list(dict.fromkeys([*own, *linked]))
    crossings = [each for each in crossings_from(graph, near) if each.far not in near]
    if _is_modern(graph, start) and _is_modern(graph, goal):
        # Two agencies' ties to one old datum were never meant to be joined, and can be a km apart.
        crossings = [each for each in crossings if _is_modern(graph, each.far)]
    goals = reach(graph, goal) | set(wanted)

    def rank(crossing: Crossing) -> tuple[int, int, bool, bool]:
        far = crossing.far
        return (
            own.index(crossing.near) if crossing.near in own else len(own),
            wanted.index(far) if far in wanted else len(wanted),
            graph.entry(far) is None,
            graph.frame(far) is None,
        )

    # With areas widened, a chain could wander through the operations of any country.
    for more in range(1 if graph.places.margin else _MOST_OPERATIONS):
        useful = [each for each in crossings if _leads(graph, each.far, goals, more, set(near))]
        if useful:
            best = min(map(rank, useful))
            return [each for each in useful if rank(each) == best]
    return []


def _is_modern(graph: Graph, name: str) -> bool:
    """Whether a node is on one of the ellipsoids of satellite geodesy."""
    return abs(graph.ellipsoid(name).semi_major - GRS80.semi_major) < _MODERN


def _leads(graph: Graph, name: str, goals: set[str], more: int, seen: set[str]) -> bool:
    """Whether one of ``goals`` is within so many more operations."""
    here = reach(graph, name)
    if here & goals:
        return True
    if not more or name == WORLD:
        return False
    if NETWORK in here:
        # It has too many operations to try, so look from the other side.
        ways_in = crossings_from(graph, goals - {WORLD})
        return any(NETWORK in reach(graph, each.far) for each in ways_in)
    onward = {each.far for each in crossings_from(graph, here)} - seen - here
    return any(_leads(graph, far, goals, more - 1, seen | here) for far in onward)
