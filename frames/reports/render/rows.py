"""Strict JSON from what reports hold: NumPy values, statistics, and long tables kept as columns."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from json.encoder import encode_basestring_ascii
from typing import Any

import numpy as np

from frames.support.arrays import chunks
from frames.support.threads import map_threads

# Above this many cells, importing Arrow takes less time than it saves.
_LONG = 300_000


@dataclass(frozen=True)
class Rows:
    """A JSON list of rows, held as columns of equal length so that long ones are written fast."""

    columns: Mapping[str, Any]

    def __post_init__(self) -> None:
        if len({len(values) for values in self.columns.values()}) > 1:
            raise ValueError(f"columns of unequal length: {', '.join(self.columns)}")

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))


def plain(value: Any) -> Any:
    """``value`` in the types that JSON has. NaN and infinity become None."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.ndarray):
        return _plain_array(value)
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, Rows):
        columns = map(plain, value.columns.values())
        return [dict(zip(value.columns, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return str(value)


def _plain_array(array: np.ndarray[Any, Any]) -> Any:
    if array.dtype.kind == "f":
        finite = np.isfinite(array)
        if finite.all():
            return array.tolist()
        objects = array.astype(object)
        objects[~finite] = None
        return objects.tolist()
    return array.tolist() if array.dtype.kind in "biuU" else plain(array.tolist())


def encode(content: Mapping[str, Any]) -> list[str]:
    """One JSON object in ASCII, with each key and each row of a table on its own line.

    It comes in pieces, because joining those of a large result takes longer than writing them.
    """
    tables = [value for value in content.values() if isinstance(value, Rows)]
    long = sum(len(rows) * len(rows.columns) for rows in tables) > _LONG
    pieces = ["{"]
    for place, (key, value) in enumerate(content.items()):
        separator = "," if place else ""
        pieces.append(f"{separator}\n{json.dumps(key)}: ")
        if isinstance(value, Rows) and len(value):
            lines = _long_lines(value) if long else _lines(value)
            pieces += ["[\n", *lines[:-1], lines[-1].removesuffix(",\n"), "\n]"]
        else:
            pieces.append(_dump(value))
    return [*pieces, "\n}\n"]


def _dump(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False, check_circular=False)


def _lines(rows: Rows) -> list[str]:
    keys = (json.dumps(str(key)).replace("%", "%%") for key in rows.columns)
    template = "  {" + ", ".join(f"{key}: %s" for key in keys) + "},\n"
    cells = [_encode_cells(values) for values in rows.columns.values()]
    return ["".join([template % row for row in zip(*cells, strict=True)])]


def _long_lines(rows: Rows) -> list[str]:
    from frames.reports.render.long_rows import lines

    labels = [f", {json.dumps(str(key))}: " for key in rows.columns]
    labels[0] = "  {" + labels[0].removeprefix(", ")

    def encoded(part: slice) -> str:
        columns = [values[part] for values in rows.columns.values()]
        cells = [values if _are_floats(values) else _encode_cells(values) for values in columns]
        return lines(labels, cells, "},\n")

    return map_threads(encoded, list(chunks(len(rows))), 2, blas=False)


def _are_floats(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind == "f"


def _encode_cells(values: Any) -> list[str]:
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fbiu":
        return _dump(values)[1:-1].split(", ")
    if isinstance(values, np.ndarray) and values.dtype.kind in "UO":
        values = values.tolist()
    try:
        return list(map(encode_basestring_ascii, values))
    except TypeError:  # Not every cell is a text.
        return list(map(_encode_cell, values))


def _encode_cell(cell: Any) -> str:
    if type(cell) is str:
        return encode_basestring_ascii(cell)
    return "null" if cell is None else _dump(cell)
