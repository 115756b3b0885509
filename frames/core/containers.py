"""Telling what a caller has put their points in. Asking loads neither pandas nor xarray."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import IO, TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import ArrayLike

from frames.support.errors import InputError, listing, warn
from frames.support.files import PathLike
from frames.support.threads import if_loaded

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

    from frames.core.points import Points


class HasPoints(Protocol):
    """A result, a network, or `Points` themselves."""

    @property
    def points(self) -> Points: ...


Readable: TypeAlias = "PathLike | IO[bytes] | IO[str] | DataFrame"
PointsLike: TypeAlias = "HasPoints | Readable | Dataset | ArrayLike"


def is_dataframe(value: object) -> bool:
    return isinstance(value, if_loaded("pandas", "DataFrame"))


def is_series(value: object) -> bool:
    return isinstance(value, if_loaded("pandas", "Series"))


def is_dataset(value: object) -> bool:
    return isinstance(value, if_loaded("xarray", "Dataset"))


def is_readable(value: object) -> bool:
    """Whether `frames.read` takes this: a path, an open file or a DataFrame."""
    if isinstance(value, str | os.PathLike) or is_dataframe(value):
        return True
    return not is_dataset(value) and callable(getattr(value, "read", None))


def has_labels(value: object) -> bool:
    """Whether this can say what its numbers mean. Only an array cannot."""
    return hasattr(value, "points") or is_series(value) or is_dataset(value) or is_readable(value)


def is_table_of_numbers(value: Any) -> bool:
    """Whether this is a DataFrame that could stand for an array of coordinates."""
    if not is_dataframe(value) or not 1 <= value.shape[1] <= 3:
        return False
    return all(getattr(kind, "kind", "O") in "fiu" for kind in value.dtypes)


def in_order_of(names: Sequence[str] | None, values: Any, what: str, index: Any = None) -> Any:
    """A pandas object in the order of some points; anything else as it is.

    It is matched by their ``names``, or else by the ``index`` of the DataFrame that they came in.
    """
    if not (is_series(values) or is_dataframe(values)):
        return values
    numbered = values.index.dtype.kind in "iu"
    if names is not None:
        texts = [str(label) for label in values.index]
        if texts == list(names):
            return values
        rows = {text: row for row, text in enumerate(texts)}
        # pandas's own row numbers are no names, even where the points are numbered too.
        if len(rows) == len(texts) and all(name in rows for name in names):
            if not (numbered and texts[0] == "0"):
                return values.iloc[[rows[name] for name in names]]
        elif not numbered and any(name in rows for name in names):
            lacking = [name for name in names if name not in rows]
            cause = f"have no row {listing(lacking)}" if lacking else "name a point twice"
            raise InputError(f"the {what} are labelled by name, but {cause}", points=lacking)
    if index is None or values.index.equals(index):
        return values
    if not (values.index.is_unique and index.isin(values.index).all()):
        return values
    if numbered and len(values) == len(index):
        warn(
            f"the {what} are in another order than the DataFrame's rows, and are matched to them "
            "by the index, as pandas does; to take them in their own order, give .to_numpy()"
        )
    return values.loc[index]
