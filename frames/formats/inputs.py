"""Whatever a user gives for points, as `Points`."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import IO, TYPE_CHECKING, Any, Protocol, TypeAlias, Unpack

from numpy.typing import ArrayLike

from frames.core.points import Points, as_points, evolve, given_names
from frames.formats.tables.in_memory import is_dataframe
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.threads import if_loaded

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

    from frames.formats.dispatch import ReadOptions


class HasPoints(Protocol):
    """A result, a network, or `Points` themselves."""

    @property
    def points(self) -> Points: ...


Readable: TypeAlias = "PathLike | IO[bytes] | IO[str] | DataFrame"
PointsLike: TypeAlias = "HasPoints | Readable | Dataset | ArrayLike"


def points_from(value: PointsLike, **options: Unpack[ReadOptions]) -> Points:
    """The points of a path, an open file, a (Geo)DataFrame, a Dataset, a result or an array.

    ``options`` are those of `frames.read`, and apply to files and DataFrames.
    """
    if is_readable(value):
        from frames.formats.dispatch import read_shared

        points = read_shared(value, **options)  # type: ignore[arg-type]
        if not isinstance(points, Points):
            raise InputError(f"{value} describes how stations move, and holds no positions")
        return points
    if is_dataset(value):
        from frames.formats.datasets.dataset import from_dataset

        return from_dataset(value)  # type: ignore[arg-type]
    return as_points(value)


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


def refuse_repeats(paths: Iterable[PathLike]) -> None:
    """Raise if one file is named twice, under any spelling, as by ``a.csv *.csv``."""
    seen: set[str] = set()
    for path in [os.fspath(each) for each in paths]:
        if type(path) is str and "\0" not in path:  # Open files may share a name.
            if (place := os.path.normcase(os.path.realpath(path))) in seen:
                raise InputError(f"{path} is given twice, and would count twice; drop one")
            seen.add(place)


def is_readable(value: object) -> bool:
    """Whether `frames.read` takes this: a path, an open file or a DataFrame."""
    if isinstance(value, str | os.PathLike) or is_dataframe(value):
        return True
    return not is_dataset(value) and callable(getattr(value, "read", None))


def is_dataset(value: object) -> bool:
    """Whether this is an xarray Dataset. Asking does not import xarray."""
    return isinstance(value, if_loaded("xarray", "Dataset"))


def as_path(source: Any) -> PathLike:
    """A path, an open file, a pipe or a DataFrame, as something that every reader takes for a path.

    What can be read only once is held, so call this once for an input and pass the result on.
    """
    from frames.support.streams import hold_file, hold_pipe, is_pipe

    if isinstance(source, str | os.PathLike):
        return hold_pipe(source) if is_pipe(source) else source
    if is_dataframe(source):
        from frames.formats.tables.dataframes import dataframe_table

        return dataframe_table(source)
    if is_readable(source):
        return hold_file(source)
    raise InputError(
        f"expected the path of a file, an open file or a DataFrame; got {str(source)[:60]!r}"
    )
