"""Choosing among EPSG's operations, where the catalog has no route."""

from __future__ import annotations

import math
from collections.abc import Sequence

from frames.catalog import epsg
from frames.catalog.epsg_tables import ListedOperation
from frames.catalog.graph import Graph
from frames.catalog.grids import published
from frames.support.errors import InputError, listing
from frames.support.options import option

# A grid is clearly the best if no operation without one is within this factor of its accuracy.
_CLEARLY = 2.0
# Metres. An operation that EPSG rates no better than this gets a warning.
_ROUGH = 0.5


def accuracy_text(record: ListedOperation) -> str:
    return "no stated accuracy" if record.accuracy is None else f"{record.accuracy:g} m"


def by_accuracy(records: Sequence[ListedOperation]) -> list[ListedOperation]:
    """The most accurate first; of equals, those that can be fetched, and then the newest."""
    return sorted(
        records, key=lambda each: (_accuracy(each), not each.published, -(each.code or 0))
    )


def offer(graph: Graph, records: Sequence[ListedOperation]) -> str:
    """The operations for a message, each with its accuracy, its area and any file it lacks."""
    texts = []
    for record in by_accuracy(records):
        facts = [accuracy_text(record), record.extent]
        if record.file is not None and not _usable(graph, record):
            facts.append(f"needs {record.file.name}")
        label = record.name if record.code is None else f"EPSG:{record.code}"
        texts.append(f"{label} ({'; '.join(filter(None, facts))})")
    return listing(texts, 8)


def choose(
    graph: Graph, records: Sequence[ListedOperation], source: str, target: str
) -> ListedOperation:
    """The sole operation that can be run, or a grid at hand that is clearly the most accurate."""
    ranked = by_accuracy(graph.places.best(records))
    usable = [record for record in ranked if _usable(graph, record)]
    if not usable:
        usable = ([record for record in ranked if record.published] or ranked)[:1]
        if len({record.region for record in ranked if record.published}) > 1:
            raise _undecided(graph, ranked, source, target)
        return usable[0]  # Its file is asked for together with any others of the route.
    best, others = usable[0], usable[1:]
    rivals = [
        other
        for other in others
        if best.file is None
        or (other.file is None and _accuracy(other) < _CLEARLY * _accuracy(best))
        or (other.file is not None and other.region != best.region)
    ]
    if rivals:
        raise _undecided(graph, ranked, source, target)
    _warn_of_absent(graph, best, [record for record in ranked if record not in usable])
    if _accuracy(best) >= _ROUGH:
        graph.warnings.append(
            f"{source} to {target} goes by EPSG:{best.code} ({best.name}), for which EPSG gives "
            + ("no accuracy" if best.accuracy is None else f"an accuracy of {best.accuracy:g} m")
        )
    return best


def _accuracy(record: ListedOperation) -> float:
    return math.inf if record.accuracy is None else record.accuracy


def _usable(graph: Graph, record: ListedOperation) -> bool:
    return record.file is None or graph.at_hand(epsg.link_of(record))


def _fetchable(graph: Graph, records: Sequence[ListedOperation]) -> list[str]:
    absent = (each.file for each in records if each.file and not _usable(graph, each))
    return list(dict.fromkeys(file.name for file in absent if file.name in published()))


def _undecided(
    graph: Graph, ranked: Sequence[ListedOperation], source: str, target: str
) -> InputError:
    message = (
        f"no route between {source} and {target} is the obvious one; choose an operation for "
        f"your area and accuracy with {option('via')}: {offer(graph, ranked)}"
    )
    if names := _fetchable(graph, ranked):
        first = published()[names[0]]
        message += f". Fetch {first} with: {graph.grids.fetch_command([first.name])}"
    return InputError(message)


def _warn_of_absent(
    graph: Graph, taken: ListedOperation, absent: Sequence[ListedOperation]
) -> None:
    """Name the grids that are more accurate, or that may be meant as they are another country's."""
    better = [
        record
        for record in absent
        if _accuracy(record) < _accuracy(taken) or (taken.file and record.region != taken.region)
    ]
    if names := _fetchable(graph, better):
        graph.warnings.append(
            f"EPSG:{taken.code} ({accuracy_text(taken)}; {taken.extent}) is used because other "
            f"grids for this area are not at hand: {offer(graph, better)}. Fetch the first with: "
            f"{graph.grids.fetch_command(names[:1])}"
        )
