"""Array types, and the conversion of a caller's data to them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frames.support.errors import InputError, warn
from frames.support.threads import map_threads

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_Result = TypeVar("_Result")
_Array = TypeVar("_Array", bound=NDArray[Any])


def as_floats(values: ArrayLike, what: str, *, copy: bool = False) -> Floats:
    """``values`` as an array of doubles; ``what`` names them in the error."""
    try:
        return np.array(values, dtype=np.float64, copy=copy or None)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a rectangular array of numbers ({error})") from None


def stored_type(values: object) -> object:
    """The type of an array's numbers, or of those in a list of arrays; None for any other."""
    first = values[0] if isinstance(values, list | tuple) and values else values
    return getattr(first, "dtype", None)


def warn_of_few_digits(stored: object, values: Floats, where: str = "", *, degrees: bool) -> None:
    """Warn if coordinates were ``stored`` in a type whose steps exceed a millimetre."""
    if not isinstance(stored, np.dtype) or stored.kind != "f" or stored.itemsize > 4:
        return
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    step = float(np.spacing(stored.type(largest))) * (111e3 if degrees else 1.0)
    if step > 1e-3:
        warn(
            f"{where}the coordinates are stored as {stored}, in steps of {step:.2g} m, so their "
            "last digits are lost; keep them as float64 from their source on"
        )


def read_only(array: _Array) -> _Array:
    """A view of ``array`` that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view


def all_read_only(state: dict[str, Any]) -> dict[str, Any]:
    """An unpickled object's attributes, whose arrays have come back writable, as they were."""
    return {
        key: read_only(value) if isinstance(value, np.ndarray) else value
        for key, value in state.items()
    }


def chunks(count: int, size: int = 8192) -> Iterator[slice]:
    """Slices that cover ``range(count)``, short enough for temporaries to stay in the cache."""
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def map_chunks(work: Callable[[slice], _Result], count: int, size: int = 8192) -> list[_Result]:
    """``work`` for each of the `chunks`, in order; on several threads if there are many."""
    parts = list(chunks(count, size))
    return map_threads(work, parts, len(parts) // 8)


def place_in_group(groups: Indices) -> Indices:
    """How many rows of its group come before each row."""
    order = np.argsort(groups, kind="stable")
    places = np.empty(len(groups), dtype=np.intp)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places
