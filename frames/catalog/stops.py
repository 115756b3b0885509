"""Routes through the frames and EPSG operations that the user names."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import filterfalse

from frames.catalog import epsg, epsg_tables
from frames.catalog.catalog import not_a_frame, proper_name, resolve
from frames.catalog.countries import country_of_region
from frames.catalog.crossings import Crossing, crossings_from, ends_of, equivalents, reach
from frames.catalog.entries import Frame, Legs
from frames.catalog.epsg_tables import HeightSystem, ListedDatum, ListedOperation
from frames.catalog.graph import Graph
from frames.catalog.routing import Router
from frames.geodesy.datums import epsg_code
from frames.support.errors import InputError


def stops_of(via: object) -> tuple[str, ...]:
    """The names and codes in the option ``via``."""
    if via is None:
        return ()
    entries = via if isinstance(via, Iterable) and not isinstance(via, str) else [via]
    words = (word for entry in entries for word in str(getattr(entry, "name", entry)).split(","))
    return tuple(word.strip() for word in words if word.strip())


def height_operation(stop: str) -> int | None:
    """The code in a stop, if it is that of an operation on heights."""
    code = epsg_code(stop)
    record = None if code is None else epsg_tables.record(code)
    return code if record is not None and isinstance(record.target, HeightSystem) else None


def through(router: Router, source: str, stops: Iterable[str], target: str) -> Legs:
    """The legs from ``source`` by way of each stop to ``target``."""
    legs: Legs = ()
    here = source
    for stop in stops:
        meant = _meaning(router.graph, stop, here, target)
        if isinstance(meant, str):
            legs += router.connect(here, meant, forced=True)
            here = meant
            continue
        records = _records(meant)
        while records:
            crossing = _next_crossing(router.graph, records, here, target)
            records.remove(crossing.record)
            region = crossing.record.region
            router.country = router.country or country_of_region(router.graph.catalog, region)
            legs += router.connect(here, crossing.near, forced=True) + crossing.legs(router.graph)
            here = crossing.far
    return legs + router.connect(here, target, forced=True)


def _meaning(graph: Graph, stop: str, here: str, target: str) -> str | int:
    """The proper name of a frame, or the code of an operation."""
    code = epsg_code(stop)
    try:
        frame = resolve(graph.catalog, stop)[0]
    except InputError:
        if code is None:
            raise
        return code
    # EPSG numbers datums and operations apart, so a code may be both.
    if code is not None and frame is not None and frame.epsg_datum == code:
        record = _between_datums(code)
        ends = {*equivalents(graph, here), *equivalents(graph, target)}
        if record is not None and ends.intersection(ends_of(graph, record)):
            return code
    if not isinstance(frame, Frame):
        raise not_a_frame(graph.catalog, frame, stop)
    return proper_name(graph.catalog, frame)


def _between_datums(code: int) -> ListedOperation | None:
    record = epsg_tables.record(code)
    return record if record is not None and isinstance(record.target, ListedDatum) else None


def _records(code: int) -> list[ListedOperation]:
    """An operation, or the steps of a concatenated one. Routes find meridians by themselves."""
    records = []
    for step in filterfalse(epsg_tables.changes_meridian, epsg_tables.steps_of(code) or [code]):
        if (record := _between_datums(step)) is None:
            link = epsg.link(step)
            raise InputError(f"EPSG:{step} joins {link.source} and {link.target}, not two datums")
        records.append(record)
    return records


def _next_crossing(
    graph: Graph, records: list[ListedOperation], here: str, target: str
) -> Crossing:
    """The first or the last operation, in the direction that leads from here to the target."""
    options = []
    for record in (records[0], records[-1]):
        first, second = ends_of(graph, record)
        options += [Crossing(record, first, second), Crossing(record, second, first)]

    def closeness(crossing: Crossing) -> list[int]:
        start, end = _ties(graph, here, crossing.near), _ties(graph, target, crossing.far)
        if len(records) > 1:
            return [*start, *end]
        return [first + second for first, second in zip(start, end, strict=True)]

    return max(options, key=closeness)


def _ties(graph: Graph, first: str, second: str) -> tuple[bool, ...]:
    """In which ways two nodes are close, the strongest first."""
    return (
        first == second,
        first in equivalents(graph, second) or second in equivalents(graph, first),
        graph.in_network(first) and graph.in_network(second),
        bool(reach(graph, first) & reach(graph, second)),
        any(each.far == second for each in crossings_from(graph, [first])),
    )
