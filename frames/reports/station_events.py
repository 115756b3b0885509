"""The report of a list of discontinuities or of a post-seismic model."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.geodesy.units import MM
from frames.reports.document import Column, Document, Table
from frames.reports.render.rows import Rows
from frames.stations.discontinuities import Discontinuities
from frames.stations.identity import bound_text
from frames.stations.postseismic import COMPONENTS, PostSeismic
from frames.support.errors import counted
from frames.support.options import option


def describe(events: Discontinuities | PostSeismic) -> Document:
    """One row an interval, or one a term."""
    if isinstance(events, Discontinuities):
        title, flag, count = "Discontinuities", option("discontinuities"), len(events.intervals)
        columns = [Column(key, values) for key, values in _intervals(events).items()]
    else:
        title, flag, count = "Post-seismic model", option("post_seismic"), len(events.models)
        terms = _terms(events)
        amplitudes, times = (np.array(terms.pop(key)) for key in ("amplitude", "relaxation"))
        columns = [Column(key, values) for key, values in terms.items()]
        columns += [Column("amplitude", amplitudes / MM, 2, "mm"), Column("time", times, 4, "yr")]
    verdict = f"{title} of {counted(count, 'station')}, from {events.path}. Use it with {flag}."
    return Document(title, verdict, None, [Table(title, columns)])


def as_json(events: Discontinuities | PostSeismic) -> dict[str, Any]:
    """The same rows, in metres and years."""
    if isinstance(events, Discontinuities):
        return {"discontinuities": Rows(_intervals(events))}
    return {"post_seismic": Rows(_terms(events))}


def _intervals(events: Discontinuities) -> dict[str, list[Any]]:
    rows = [
        (*station, each.kind, each.solution, *map(bound_text, (each.start, each.end)), each.reason)
        for station, intervals in events.intervals.items()
        for each in intervals
    ]
    return _columns("name point_code kind solution valid_from valid_to reason", rows)


def _terms(events: PostSeismic) -> dict[str, list[Any]]:
    rows = [
        (code, domes, bound_text(earthquake), COMPONENTS[axis], "log" if log else "exp", *numbers)
        for (code, _, domes), model in events.models.items()
        for earthquake, axis, log, *numbers in model.terms
    ]
    return _columns("name domes earthquake component form amplitude relaxation", rows)


def _columns(keys: str, rows: list[tuple[Any, ...]]) -> dict[str, list[Any]]:
    return {key: [row[index] for row in rows] for index, key in enumerate(keys.split())}
