"""Strict JSON from what reports hold: NumPy values, statistics, and long tables kept as columns."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from json.encoder import encode_basestring_ascii
from typing import Any

import numpy as np

from frames.core.arrays import chunks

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


def encode(content: Mapping[str, Any]) -> str:
    """One JSON object in ASCII, with each key and each row of a table on its own line."""
    members = [
        f"{json.dumps(key)}: {_encode_rows(value) if isinstance(value, Rows) else _dump(value)}"
        for key, value in content.items()
    ]
    return "{\n" + ",\n".join(members) + "\n}"


def _dump(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False, check_circular=False)


def _encode_rows(rows: Rows) -> str:
    if not len(rows):
        return "[]"
    if len(rows) * len(rows.columns) > _LONG:
        return _encode_long_rows(rows)
    keys = (json.dumps(str(key)).replace("%", "%%") for key in rows.columns)
    template = "  {" + ", ".join(f"{key}: %s" for key in keys) + "}"
    parts = []
    for part in chunks(len(rows)):
        cells = [_encode_cells(values[part]) for values in rows.columns.values()]
        parts.append(",\n".join([template % row for row in zip(*cells, strict=True)]))
    return "[\n" + ",\n".join(parts) + "\n]"


def _encode_long_rows(rows: Rows) -> str:
    from frames.reports.long_rows import lines

    labels = [f", {json.dumps(str(key))}: " for key in rows.columns]
    labels[0] = "  {" + labels[0].removeprefix(", ")
    parts = ["[\n"]
    for part in chunks(len(rows)):
        columns = [values[part] for values in rows.columns.values()]
        cells = [values if _are_floats(values) else _encode_cells(values) for values in columns]
        parts.append(lines(labels, cells, "},\n"))
    parts[-1] = parts[-1].removesuffix(",\n") + "\n]"
    return "".join(parts)


def _are_floats(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind == "f"


def _encode_cells(values: Any) -> list[str]:
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fbiu":
        return _dump(values)[1:-1].split(", ")
    if isinstance(values, np.ndarray) and values.dtype.kind == "U":
        values = values.tolist()
    return [encode_basestring_ascii(cell) if type(cell) is str else _dump(cell) for cell in values]
