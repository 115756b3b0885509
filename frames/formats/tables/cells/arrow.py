"""Large tables through Arrow, which splits, parses and prints several times faster than Python.

Arrays cross by their buffers, because Arrow's own conversions import pandas.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from frames.formats.tables.cells.cells import Cells
from frames.support.arrays import Floats, Indices


class ArrowCells(Cells):
    """Cells in an Arrow array of texts, where a blank one is null."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    def take(self, rows: Indices) -> Cells:
        return ArrowCells(self._array.take(_from_numpy(rows.astype(np.int64), pa.int64())))

    def raw(self) -> Sequence[str]:
        return _texts(self._array)

    def categories(self) -> tuple[Sequence[str], Indices]:
        encoded = self._array.dictionary_encode(null_encoding="encode")
        codes = _to_numpy(encoded.indices, np.int32).astype(np.intp)
        return Cells(_texts(encoded.dictionary)).texts(), codes

    def plain_numbers(self, mark: str) -> Floats | None:
        # A cast that fails is slow, so the first cells are tried alone.
        if Cells(_texts(self._array[:64])).plain_numbers(mark) is None:
            return None
        array = self._array
        if mark == ",":
            if pc.any(pc.match_substring(array, ".")).as_py():
                return None
            array = pc.replace_substring(array, ",", ".")
        try:
            numbers = array.cast(pa.float64())
        except pa.ArrowInvalid:
            try:
                numbers = pc.ascii_trim_whitespace(array).cast(pa.float64())
            except pa.ArrowInvalid:
                return None
        values = _to_numpy(numbers, np.float64).copy()
        blank = _to_numpy(array.is_null().cast(pa.int8()), np.int8) > 0
        if not (np.isfinite(values) | blank).all():
            return None
        values[blank] = np.nan
        return values


def split_columns(text: str, delimiter: str, width: int) -> list[Cells] | None:
    """The columns of rows that all have ``width`` cells, or None."""
    last_line = text[text.rfind("\n", 0, -1) + 1 :]
    if '"' in text and (' "' in text or last_line.count('"') % 2):
        return None
    # A separator at the end of every row makes one more column, which must be empty.
    spare = '"' not in last_line and last_line.count(delimiter) == width
    names = [str(place) for place in range(width + spare)]
    try:
        table = csv.read_csv(
            pa.py_buffer(text.encode()),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in text),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if spare and table.column(width).null_count < len(table):
        return None
    if delimiter == " " and any(column.null_count for column in table.columns[:width]):
        return None
    return [ArrowCells(column.combine_chunks()) for column in table.columns[:width]]


def joined_rows(columns: Sequence[Floats | Sequence[str]], delimiter: str) -> bytes:
    """Lines of UTF-8 from columns of finished texts and of numbers, where NaN is blank."""
    arrays = [
        _printed(column) if isinstance(column, np.ndarray) else _from_texts(column)
        for column in columns
    ]
    separator, line_end, nothing = _from_texts([delimiter, "\n", ""])
    rows = pc.binary_join_element_wise(*arrays, separator, null_handling="replace")
    lines = pc.binary_join_element_wise(rows, nothing, line_end)
    _, offsets, data = lines.buffers()
    return data[: int(np.frombuffer(offsets, np.int64)[len(lines)])].to_pybytes()


def _printed(values: Floats) -> Any:
    """The shortest texts that read back as these numbers."""
    known = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little"))
    return _from_numpy(values, pa.float64(), known).cast(pa.large_string())


def _from_numpy(values: Any, kind: Any, known: Any = None) -> Any:
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(kind, len(values), [known, data])


def _to_numpy(array: Any, dtype: Any) -> Any:
    if len(array) == 0:
        return np.zeros(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def _from_texts(texts: Sequence[str]) -> Any:
    joined = "".join(texts)
    data = joined.encode("utf-8", "replace")
    pieces = texts if joined.isascii() else [text.encode("utf-8", "replace") for text in texts]
    offsets = np.zeros(len(texts) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, pieces), np.int64, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def _texts(array: Any) -> list[str]:
    texts = array.to_pylist()
    return [text or "" for text in texts] if array.null_count else texts
