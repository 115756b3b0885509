"""Tables whose columns are already apart: a DataFrame, or the attributes of a GIS layer."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frames.formats.tables.cells import Cells, Exact
from frames.support.arrays import Floats, Indices


class TableInMemory(str):
    """Titles with their cells. As a text it is the name that messages use, as a path would be."""

    titles: list[str]
    cells: list[Cells]
    # What messages call a row, and each row's number.
    row_word: str
    rows: Indices

    def __new__(
        cls, name: str, columns: Iterable[tuple[str, Any]], row_word: str = "row", rows: Any = None
    ) -> Self:
        table = super().__new__(cls, name)
        pairs = list(columns)
        table.titles = [title for title, _ in pairs]
        table.cells = [
            values if isinstance(values, Cells) else ValueCells(values) for _, values in pairs
        ]
        table.row_word = row_word
        table.rows = (
            np.arange(len(table.cells[0]) if pairs else 0) if rows is None else np.asarray(rows)
        )
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        columns = list(zip(self.titles, self.cells, strict=True))
        return TableInMemory, (str(self), columns, self.row_word, self.rows)


class ValueCells(Cells):
    """Cells that are Python's or NumPy's own values. None, NaN and NaT are blank."""

    def __init__(self, values: NDArray[Any] | Sequence[Any]) -> None:
        if not isinstance(values, np.ndarray):
            values = np.fromiter(values, dtype=object, count=len(values))
        self._values = values.astype("datetime64[us]") if values.dtype.kind == "M" else values
        self.dtype = values.dtype

    def __len__(self) -> int:
        return len(self._values)

    def take(self, rows: Indices) -> Cells:
        return ValueCells(self._values[rows])

    def raw(self) -> Sequence[str]:
        return [value if type(value) is str else _text(value) for value in self._values.tolist()]

    def values(self) -> tuple[Any, ...]:
        return tuple(self._values.tolist())

    def plain_numbers(self, mark: str) -> Floats | None:
        if self._values.dtype.kind not in "fiu":
            return super().plain_numbers(mark)
        return None if np.isinf(self._values).any() else self._values.astype(np.float64)


def _text(value: object) -> str:
    if value is None or (isinstance(value, Real) and value != value):
        return ""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, Integral):
        return Exact(int(value))
    if isinstance(value, Real) and np.isfinite(float(value)):
        return Exact(repr(float(value)).removesuffix(".0"))
    if isinstance(value, dt.date):
        return value.isoformat()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def series_values(series: Any) -> NDArray[Any]:
    """A pandas Series or Index as an array, in which what is missing is NaN, NaT or None."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return np.asarray(series)
    if getattr(series.dtype, "numpy_dtype", None) == np.float32:
        return np.asarray(series.to_numpy(dtype=np.float32, na_value=np.nan))
    return np.asarray(series.to_numpy(dtype=object, na_value=None))


def place(path: str, line: int) -> str:
    """``points.csv, line 7``, or ``the DataFrame, row 5``."""
    return f"{path}, {path.row_word if isinstance(path, TableInMemory) else 'line'} {line}"
