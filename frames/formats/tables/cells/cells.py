"""The cells of a column: texts from a file, or the values of a DataFrame or a GIS layer."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frames.support.arrays import Floats, Indices

# A spreadsheet runs a cell that starts with one of these; an apostrophe before it prevents that.
_FORMULA = re.compile(r"'*[-=+@\s＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_PADDING = " \t\n\r\0\u00a0\u200b\u202f\u3000"


class Exact(str):
    """The text of a cell that a workbook stores as a number, so its decimal mark is certain."""


def guarded(text: str) -> str:
    """``text`` in a form that no spreadsheet takes for a formula. `tidy` undoes it."""
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        return "'" + text
    return text


def tidy(text: str) -> str:
    """A cell without its padding and its guard, and with accents in their composed form."""
    if isinstance(text, Exact):
        return text
    text = text.strip(_PADDING)
    if text.startswith("'") and _FORMULA.match(text, 1):
        text = text[1:]
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\u00a0", " ")


class Cells:
    """One column's cells as they stand in the file."""

    # How their numbers were stored, if not as text.
    dtype: object = None

    def __init__(self, cells: Sequence[str]) -> None:
        self._cells = cells

    def __len__(self) -> int:
        return len(self._cells)

    def take(self, rows: Indices) -> Cells:
        """The cells at these positions."""
        return Cells([self._cells[row] for row in rows.tolist()])

    def raw(self) -> Sequence[str]:
        """The cells, untouched."""
        return self._cells

    def texts(self) -> Sequence[str]:
        """The cells, each made `tidy`."""
        cells = self.raw()
        joined = "".join(cells)
        if joined.isascii() and not any(sign in joined for sign in "'\t\n\r\0"):
            return (
                [cell.strip(" ") if " " in cell else cell for cell in cells]
                if " " in joined
                else cells
            )
        return [tidy(cell) for cell in cells]

    def values(self) -> tuple[object, ...]:
        """The cells as they pass through: plain texts, where a workbook's numbers are `Exact`."""
        texts = self.texts()
        return tuple(texts if set(map(type, texts)) == {str} else map(str, texts))

    def categories(self) -> tuple[Sequence[str], Indices]:
        """Tidy texts in order of first appearance, and each cell's position among them."""
        cells = self.raw()
        positions = {cell: position for position, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(positions.__getitem__, cells), np.intp, len(cells))
        return Cells(list(positions)).texts(), codes

    def plain_numbers(self, mark: str) -> Floats | None:
        """The values, NaN where blank, if every cell is a bare finite number with this mark."""
        cells = self.raw()
        joined = "\n".join(cells)
        if re.search(rf"[^\d\n eE+{mark}-]", joined, re.ASCII):
            return None
        if mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.array([float(cell or "nan") for cell in cells], dtype=np.float64)
        except ValueError:
            return None
        return None if np.isinf(values).any() else values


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
