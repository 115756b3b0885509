"""Routes through the frames and EPSG operations that the user names."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import filterfalse

from frames.catalog import epsg, epsg_tables
from frames.catalog.catalog import not_a_frame, proper_name
from frames.catalog.entries import Operations
from frames.catalog.epsg_tables import HeightSystem, ListedOperation
from frames.catalog.routing.candidates import Candidate, datums_of, equivalents, leaving, reach
from frames.catalog.routing.graph import Graph
from frames.catalog.routing.search import Gap, Search
from frames.geodesy.datums import epsg_code
from frames.geodesy.epsg_database import ListedDatum
from frames.support.errors import InputError


def names_in(via: object) -> tuple[str, ...]:
    """The names and codes in the option ``via``."""
    if via is None:
        return ()
    entries = via if isinstance(via, Iterable) and not isinstance(via, str) else [via]
    words = (word for entry in entries for word in str(getattr(entry, "name", entry)).split(","))
    return tuple(word.strip() for word in words if word.strip())


def height_operation(name: str) -> int | None:
    """The code in a name, if it is that of an operation on heights."""
    record = _listed(epsg_code(name), HeightSystem)
    return None if record is None else record.code


def through(search: Search, source: str, target: str) -> Operations:
    """The operations from ``source`` by way of each step that was named, to ``target``."""
    operations: Operations = ()
    here = source
    for name in search.via:
        meant = _meaning(search, name, here, target)
        if isinstance(meant, str):
            operations += search.close(Gap(here, meant, beside_a_step=True))
            here = meant
            continue
        records = _records(meant)
        while records:
            step = _next_step(search, records, here, target)
            records.remove(step.record)
            search.country = search.country or step.country(search)
            operations += search.close(Gap(here, step.near, beside_a_step=True))
            operations += step.operations(search)
            here = step.far
    return operations + search.close(Gap(here, target, beside_a_step=True))


def _meaning(graph: Graph, name: str, here: str, target: str) -> str | int:
    """The proper name of a frame, or the code of an operation."""
    code = epsg_code(name)
    try:
        frame = graph.registry.resolve(name)[0]
    except InputError:
        if code is None:
            raise
        return code
    # EPSG numbers datums and operations apart, so a code may be both.
    if code is not None and frame is not None and frame.epsg_datum == code:
        record = _listed(code, ListedDatum)
        ends = {*equivalents(graph, here), *equivalents(graph, target)}
        if record is not None and ends.intersection(datums_of(graph, record)):
            return code
    if frame is None or frame.ensemble or frame.by_shift:
        raise not_a_frame(graph.catalog, frame, name)
    return proper_name(graph.catalog, frame)


def _listed(code: int | None, leading_to: type) -> ListedOperation | None:
    record = None if code is None else epsg_tables.record(code)
    return record if record is not None and isinstance(record.target, leading_to) else None


def _records(code: int) -> list[ListedOperation]:
    """An operation, or the steps of a concatenated one. Routes find meridians by themselves."""
    records = []
    for step in filterfalse(epsg_tables.changes_meridian, epsg_tables.steps_of(code) or [code]):
        if (record := _listed(step, ListedDatum)) is None:
            link = epsg.link(step)
            raise InputError(f"EPSG:{step} joins {link.source} and {link.target}, not two datums")
        records.append(record)
    return records


def _next_step(graph: Graph, records: list[ListedOperation], here: str, target: str) -> Candidate:
    """The first or the last operation, in the direction that leads from here to the target."""
    options = []
    for record in (records[0], records[-1]):
        first, second = datums_of(graph, record)
        options += [Candidate(record, first, second), Candidate(record, second, first)]

    def closeness(step: Candidate) -> list[int]:
        start, end = _closeness(graph, here, step.near), _closeness(graph, target, step.far)
        if len(records) > 1:
            return [*start, *end]
        return [first + second for first, second in zip(start, end, strict=True)]

    return max(options, key=closeness)


def _closeness(graph: Graph, first: str, second: str) -> tuple[bool, ...]:
    """In which ways two datums are close, the strongest first."""
    return (
        first == second,
        first in equivalents(graph, second) or second in equivalents(graph, first),
        graph.in_network(first) and graph.in_network(second),
        bool(reach(graph, first) & reach(graph, second)),
        any(each.far == second for each in leaving(graph, [first])),
    )
