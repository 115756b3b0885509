"""A pandas DataFrame as a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.formats.tables.in_memory import TableInMemory, series_values
from frames.formats.tables.point_table import read_point_table
from frames.formats.tables.titles import parse_title
from frames.formats.tables.vocabulary import OBSERVATIONS, POINTS
from frames.support.errors import listing, warn

NAME = "the DataFrame"


def read_dataframe(frame: Any, options: Mapping[str, Any]) -> Points:
    """The points of a DataFrame by its titles, or of a GeoDataFrame by its geometry."""
    if getattr(frame, "_geometry_column_name", None) in list(frame.columns):
        from frames.formats.gis.geodataframes import read_geodataframe

        return read_geodataframe(frame, options)
    if _is_bare_array(frame) and options.get("columns") is None:
        letters = ["h"] if frame.shape[1] == 1 else list("xyz"[: frame.shape[1]])
        if any(isinstance(label, str) for label in frame.columns):
            warn(
                f"the titles {listing(frame.columns)} of the DataFrame are not known, so its "
                f"columns are taken in their order as {listing(letters)}"
            )
        frame = frame.set_axis(letters, axis="columns")
    return read_point_table(dataframe_table(frame), **options)


def _is_bare_array(frame: Any) -> bool:
    """Whether there are one to three columns of numbers, whose titles say nothing."""
    untitled = not any(parse_title(_title(label), POINTS).key for label in frame.columns)
    numeric = all(dtype.kind in "fiu" for dtype in frame.dtypes)
    return untitled and numeric and 1 <= frame.shape[1] <= 3


def dataframe_table(frame: Any) -> TableInMemory:
    """The table of a DataFrame. Messages count its rows from 0, as ``iloc`` does."""
    return TableInMemory(NAME, dataframe_columns(frame))


def dataframe_columns(frame: Any) -> list[tuple[str, Any]]:
    """Each title with its values: those of a labelled index, the columns, then the ``attrs``."""
    columns = [(_title(label), series_values(series)) for label, series in frame.items()]
    present = {parse_title(title, POINTS).key for title, _ in columns}
    columns = [*_index_columns(frame.index, columns, named="name" in present), *columns]
    for key in ("frame", "crs", "axes"):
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
