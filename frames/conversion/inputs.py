"""Telling the inputs of `transform` that give `Points` from those that give an array."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frames.core.points import Points
from frames.formats.inputs import is_readable, points_from
from frames.formats.tables.in_memory import is_dataframe
from frames.support.errors import InputError


def points_or_array(value: Any) -> tuple[Points | ArrayLike, bool]:
    """Points or an array to transform, and whether the result is to be an array."""
    if is_dataframe(value) and _could_be_array(value):
        return _of_numbers(value)
    if is_readable(value) or isinstance(getattr(value, "points", None), Points):
        return points_from(value), False
    if _starts_with_north(value):
        raise InputError("an array runs (lon, lat, h) or (east, north, h); reorder the columns")
    return value, True


def _starts_with_north(table: object) -> bool:
    return str(next(iter(getattr(table, "columns", ())), "")).lower().startswith(("lat", "north"))


def _could_be_array(table: Any) -> bool:
    numeric = all(getattr(kind, "kind", "O") in "fiu" for kind in table.dtypes)
    return numeric and len(table.columns) <= 3 and not _starts_with_north(table)


def _of_numbers(table: Any) -> tuple[Points | ArrayLike, bool]:
    """A DataFrame of nothing but coordinates gives an array. Titles count where they are known."""
    try:
        points = points_from(table)
    except InputError:
        return np.asarray(table), True
    if points.dimension < len(table.columns):
        titled = points.epochs is not None or points.dimension > 1
        return (points, False) if titled else (np.asarray(table), True)
    if points.form == "cartesian" and points.crs is None and points.axes is None:
        return points.coordinates, True  # In an array, x and y may also be longitude and latitude.
    return points, True
