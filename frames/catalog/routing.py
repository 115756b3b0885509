"""Finding the links from one frame to another, the same ones on every run."""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

from frames.catalog import epsg
from frames.catalog.catalog import Catalog
from frames.catalog.entries import CatalogEntry, Frame, Leg, Legs, System
from frames.support.errors import InputError, listing

Steps = Legs


def find_steps(
    catalog: Catalog, source: CatalogEntry, target: CatalogEntry, via: Any = None
) -> Legs:
    """The route, through the frames and EPSG operations in ``via`` if there are any."""
    stops = _stops(via)
    key = (source, target, stops)
    if key not in catalog._found:
        steps: list[Leg] = []
        here = source
        for stop in stops:
            more, here = _to_stop(catalog, here, stop, target)
            steps += more
        catalog._found[key] = (*steps, *_leg(catalog, here, target))
    return tuple(catalog._found[key])


def direct_steps(catalog: Catalog, frame: Frame) -> Legs:
    """Every link of a frame, as a step away from it."""
    return tuple(_step(catalog, frame.name, other) for other in _neighbours(catalog, frame.name))


def _stops(via: Any) -> tuple[str, ...]:
    if via is None:
        return ()
    entries = via if isinstance(via, Iterable) and not isinstance(via, str) else [via]
    words = (word for entry in entries for word in str(getattr(entry, "name", entry)).split(","))
    return tuple(word.strip() for word in words if word.strip())


def _to_stop(
    catalog: Catalog, here: CatalogEntry, stop: str, target: CatalogEntry
) -> tuple[Legs, CatalogEntry]:
    try:
        frame = catalog._resolve(stop)[0]
    except InputError:
        if (code := epsg.code_of(stop)) is None:
            raise
        return _through_operation(catalog, here, code, target)
    if not isinstance(frame, Frame):
        raise catalog._not_a_frame(frame, stop)
    return _leg(catalog, here, frame), frame


def _through_operation(
    catalog: Catalog, here: CatalogEntry, code: int, target: CatalogEntry
) -> tuple[Legs, CatalogEntry]:
    link = epsg.link(code)
    entry = catalog._links.get(frozenset([link.source, link.target]))
    if entry is not None and entry.load().epsg == code:
        link = entry.load()
    first, second = (_named(catalog, name, here, target) for name in (link.source, link.target))
    inverted = here == second or (here != first and target == first)
    start, end = (second, first) if inverted else (first, second)
    link = replace(link, source=first.name, target=second.name)
    return (*_leg(catalog, here, start), Leg(link, inverted)), end


def _named(catalog: Catalog, name: str, *likely: CatalogEntry) -> CatalogEntry:
    for reference in likely:
        if reference.name == name:
            return reference
    return catalog._resolve(name)[0] or Frame(name=name)


def _leg(catalog: Catalog, source: CatalogEntry, target: CatalogEntry) -> Legs:
    if source == target:
        return ()
    known = set(catalog._references())
    if source not in known:
        step, end = _way_in(catalog, source, target)
        return (step, *_leg(catalog, end, target))
    if target not in known:
        step, start = _way_in(catalog, target, source)
        return (*_leg(catalog, source, start), Leg(step.link, not step.inverted))
    for end in (source, target):
        if isinstance(end, System):
            raise catalog._not_a_frame(end)
    names = _path(catalog, source.name, target.name)
    if names is None:
        raise _no_route(source, target)
    return tuple(_step(catalog, *pair) for pair in pairwise(names))


def _way_in(
    catalog: Catalog, outsider: CatalogEntry, other: CatalogEntry
) -> tuple[Leg, CatalogEntry]:
    """The one EPSG operation from a datum that no catalog lists to ``other``, or to any frame."""
    operations = epsg.operations_of(outsider.name)
    frames = {frame.name: frame for frame in catalog.frames}
    found = [(code, end) for code, end in operations if end == other.name]
    found = found or [(code, end) for code, end in operations if end in frames]
    if not found:
        raise _no_route(outsider, other)
    if len(found) > 1 or (isinstance(other, System) and found[0][1] == other.name):
        codes = listing((f"EPSG:{code}" for code, _ in found), 6)
        raise InputError(
            f"no route between {outsider.name} and {other.name} is the obvious one; choose an "
            f"operation for your area and accuracy with --via: {codes}"
        )
    code, end = found[0]
    link = epsg.link(code)
    return Leg(link, link.source != outsider.name), frames.get(end, other)


def _no_route(source: CatalogEntry, target: CatalogEntry) -> InputError:
    return InputError(
        f"no route between {source.name} and {target.name}; give the transformation with --using, "
        "or link the two in a file for --catalog"
    )


def _neighbours(catalog: Catalog, name: str) -> list[str]:
    return [other for ends in catalog._links if name in ends for other in ends - {name}]


def _path(catalog: Catalog, source: str, target: str) -> list[str] | None:
    """The path with the fewest stops that are not hubs, then the fewest, then the first listed.

    A direct link has no stops, so it always wins. The order does not depend on the direction.
    """
    frames = {frame.name: (rank, frame._hub) for rank, frame in enumerate(catalog.frames)}
    queue: list[tuple[int, int, list[int], list[str]]] = [(0, 0, [], [source])]
    reached = set()
    while queue:
        detours, length, ranks, path = heapq.heappop(queue)
        if path[-1] == target:
            return path
        if path[-1] in reached:
            continue
        reached.add(path[-1])
        for name in _neighbours(catalog, path[-1]):
            rank, hub = frames[name]
            cost = (detours + (not hub), length + 1, sorted([*ranks, rank]))
            heapq.heappush(queue, (*cost, [*path, name]))
    return None


def _step(catalog: Catalog, source: str, target: str) -> Leg:
    entry = catalog._links[frozenset([source, target])]
    link = replace(entry.load(), source=entry.source, target=entry.target)
    return Leg(link, inverted=entry.source != source)
