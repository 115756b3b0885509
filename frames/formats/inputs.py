"""Reading whatever has labels as `Points`. `core.points.points_from` calls this."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from frames.core.containers import PointsLike, is_dataframe, is_dataset, is_series
from frames.core.points import Points, evolve, given_names, points_from
from frames.formats.dispatch import ReadOptions, read_shared
from frames.support.errors import InputError, listing, warn


def read_points(value: Any, **options: Unpack[ReadOptions]) -> Points:
    """The points of a path, an open file, a (Geo)DataFrame, a Series or a Dataset."""
    if is_dataset(value):
        from frames.formats.datasets.dataset import from_dataset

        return from_dataset(value)
    if is_series(value):
        from frames.formats.tables.dataframes import table_of_series

        value = table_of_series(value)
    points = read_shared(value, **options)
    if not isinstance(points, Points):
        raise InputError(f"{value} describes how stations move, and holds no positions")
    return points


def read_numbers(value: Any, *, whole: bool) -> Points | None:
    """The points of a DataFrame or a Series that a caller may have meant as an array.

    With ``whole``, every column is a coordinate. None stands for a Series of plain numbers.
    """
    from frames.formats.tables import dataframes

    if is_series(value) and not dataframes.is_one_point(value):
        return None
    table = dataframes.table_of_series(value) if is_series(value) else value
    points = read_points(dataframes.titled_by_position(table, whole=whole))
    given = table.to_numpy(float, na_value=np.nan)
    if points.coordinates.shape == given.shape and not np.array_equal(points, given, True):
        warn(
            f"the titles {listing(table.columns)} are read as {listing(points.coordinate_names)}, "
            "in that order and in metres or degrees; an array of the result has that order too"
        )
    return points


def paired_points_from(first: PointsLike, second: PointsLike) -> tuple[Points, Points]:
    """Two sets that will be matched by name.

    A DataFrame whose index only counts its rows has no names, and its points are numbered from 1.
    Beside a sorted or filtered copy, which is named by what is left of such an index, it is named
    by its own index too.
    """
    given: list[Any] = [first, second]
    both = [points_from(value) for value in given]
    if all(is_dataframe(value) for value in given):
        labels = [tuple(str(label) for label in frame.index) for frame in given]
        for side, other in ((0, 1), (1, 0)):
            by_index = given[other].index.name is None and given_names(both[other]) == labels[other]
            if by_index and given_names(both[side]) is None:
                both[side] = evolve(both[side], names=labels[side])
    return both[0], both[1]
