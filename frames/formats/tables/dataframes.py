"""A pandas DataFrame as a table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from frames.core.containers import is_table_of_numbers
from frames.core.points import Origin, Points, evolve
from frames.formats.tables.cells.cells import TableInMemory, series_values
from frames.formats.tables.headers.titles import parse_title
from frames.formats.tables.headers.vocabulary import OBSERVATIONS, POINTS
from frames.formats.tables.points.reader import read_point_table
from frames.support.errors import listing, warn

NAME = "the DataFrame"


def read_dataframe(frame: Any, options: Mapping[str, Any]) -> Points:
    """The points of a DataFrame by its titles."""
    untitled = is_table_of_numbers(frame) and not any(_keys(frame.columns))
    if untitled and options.get("columns") is None:
        frame = titled_by_position(frame, whole=True)
    points = read_point_table(dataframe_table(frame), **options)
    return evolve(
        points, origin=Origin(NAME, index=frame.index if len(frame) == len(points) else None)
    )


def titled_by_position(frame: Any, *, whole: bool) -> Any:
    """One to three columns of numbers, with x, y and z for titles that name no coordinate.

    The third keeps its title beside two known ones, unless the ``whole`` table is coordinates.
    """
    keys, titles = _keys(frame.columns), list(frame.columns)
    has_horizontal = POINTS.complete(set(keys) - {"h", "z"})
    if len(keys) == 1:
        titles = titles if POINTS.complete(keys) else ["h"]
    elif not has_horizontal and not {"epoch", "name"} & set(keys):
        if {"lat", "north", "y"} & set(keys[:1]) or {"lon", "east", "x"} & set(keys[1:]):
            return frame
        titles[:2] = "xy"
    if keys[2:] == [""] and (whole or not has_horizontal) and titles[0] != "name":
        titles[2] = "z" if "x" in _keys(titles) else "h"
    changed = [old for old, new in zip(frame.columns, titles, strict=True) if old != new]
    if any(isinstance(label, str) for label in changed):
        warn(
            f"the titles {listing(changed)} of the DataFrame are not known, so its columns are "
            f"taken in their order as {listing(titles)}"
        )
    return frame.set_axis(titles, axis="columns")


def is_one_point(series: Any) -> bool:
    """Whether a Series is a row of a table of points: whether its labels title coordinates."""
    return len(series) < 100 and POINTS.complete(set(_keys(series.index)) - {"h", "z"})


def table_of_series(series: Any) -> Any:
    """A Series as a DataFrame: one point, or else the heights of many."""
    if is_one_point(series):
        return series.to_frame().T.infer_objects()
    return series.to_frame(series.name if POINTS.complete(_keys([series.name])) else "h")


def _keys(labels: Iterable[object]) -> list[str]:
    return [parse_title(_title(label), POINTS).key or "" for label in labels]


def dataframe_table(frame: Any) -> TableInMemory:
    """The table of a DataFrame. Messages count its rows from 0, as ``iloc`` does."""
    return TableInMemory(NAME, dataframe_columns(frame))


def dataframe_columns(frame: Any) -> list[tuple[str, Any]]:
    """Each title with its values: those of a labelled index, the columns, then the ``attrs``."""
    columns = [(_title(label), series_values(series)) for label, series in frame.items()]
    present = {parse_title(title, POINTS).key for title, _ in columns}
    columns = [*_index_columns(frame.index, columns, named="name" in present), *columns]
    for key in ("frame", "crs", "axes", "height_kind", "epoch"):
        if key not in present and frame.attrs.get(key) is not None:
            columns.append((key, np.full(len(frame), str(frame.attrs[key]), dtype=object)))
    return columns


def _title(label: object) -> str:
    """A label as a title. The lower levels of a header, such as units, go in brackets."""
    if not isinstance(label, tuple):
        return str(label)
    first, *rest = map(str, label)
    notes = [note for note in rest if note and not note.startswith("Unnamed:")]
    return " ".join([first, *(f"({note.strip('()[]')})" for note in notes)])


def _index_columns(
    index: Any, columns: list[tuple[str, Any]], *, named: bool
) -> list[tuple[str, Any]]:
    """The levels of an index as columns. The first that has no other meaning gives the names."""
    titles = [title for title, _ in columns]
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    labels = [str(level.name) for level in levels if level.name is not None]
    observed = OBSERVATIONS.complete(
        [parse_title(t, OBSERVATIONS).key or "" for t in titles + labels]
    )
    named = named or observed or any(parse_title(label, POINTS).key == "name" for label in labels)
    found = []
    for level in levels:
        values, title = series_values(level), None if level.name is None else str(level.name)
        counts_rows = values.dtype.kind in "iu" and np.array_equal(values, np.arange(len(values)))
        if title in titles or (title is None and (counts_rows or named)):
            continue
        is_time = level.dtype.kind == "M"
        if not (named or is_time) and (title is None or parse_title(title, POINTS).key is None):
            title, named = "name", True
        found.append((title or "time", values))
    return found
