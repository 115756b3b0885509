"""A plain matrix of numbers: a criterion, a datum's K, or a full covariance."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from frames.formats.sources import as_path
from frames.formats.tables.cells.cells import Cells, tidy
from frames.formats.tables.cells.numbers import NumberStyle, is_number, number_styles, parse_number
from frames.formats.tables.cells.splitting import COMMENT, is_blank, split_line
from frames.formats.tables.options import checked_options
from frames.formats.tables.table import is_workbook
from frames.support.arrays import Floats
from frames.support.errors import InputError, counted
from frames.support.files import PathLike
from frames.support.limits import require_matrix
from frames.support.text import read_bytes, read_start, read_text

Rows = list[tuple[int, list[str]]]


def read_matrix(path: PathLike, **options: Any) -> Floats:
    """The matrix in a text file, a workbook or a NumPy ``.npy`` file.

    Lines of text above it, and a first column of labels, are skipped. Labels do not reorder it.
    """
    checked, path = checked_options(options), as_path(path)
    if read_start(path).startswith(b"\x93NUMPY"):
        return _read_npy(path)
    if is_workbook(path):
        from frames.formats.tables.cells.xlsx import only_sheet, read_sheets

        rows, delimiter = only_sheet(str(path), read_sheets(os.fspath(path), checked.sheet)), "\t"
    else:
        rows, delimiter = _text_rows(read_text(path, encoding=checked.encoding))
    rows = _without_labels(rows)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers; expected a matrix")
    sample = [tidy(cell) for _, cells in rows[:50] for cell in cells[:50]]
    styles, doubtful = number_styles({"": sample}, delimiter, checked.decimal)
    style = NumberStyle(None) if doubtful and "," in doubtful else styles[""]
    width = len(rows[0][1])
    require_matrix(len(rows), width, str(path), "use fewer points")
    matrix = np.empty((len(rows), width))
    for place, (line, cells) in enumerate(rows):
        try:
            matrix[place] = _values(cells, width, style)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return matrix


def _values(cells: Sequence[str], width: int, style: NumberStyle) -> Floats | list[float]:
    if len(cells) != width:
        raise InputError(f"{counted(len(cells), 'number')}, but the first row has {width}")
    values = Cells(cells).plain_numbers(style.decimal) if style.decimal else None
    if values is not None and not np.isnan(values).any():
        return values
    if not all(map(tidy, cells)):
        raise InputError("a cell of the matrix is empty; write 0 for a zero")
    return [parse_number(tidy(cell), style) for cell in cells]


def _text_rows(text: str) -> tuple[Rows, str]:
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if not is_blank(line) and not COMMENT.match(line)
    ]
    last = lines[-1][1].strip() if lines else ""
    delimiter = next((sign for sign in "\t;," if sign in last), " ")
    if delimiter == "," and re.search(r"\d +[-+\d]", last):
        delimiter = " "
    rows = [(number, split_line(line, delimiter)) for number, line in lines]
    for _, cells in rows:
        while cells and not cells[-1].strip():
            cells.pop()
    return [row for row in rows if row[1]], delimiter


def _without_labels(rows: Rows) -> Rows:
    def numeric(cells: Sequence[str]) -> bool:
        return any(is_number(tidy(cell)) for cell in cells)

    start = next((place for place, (_, cells) in enumerate(rows) if numeric(cells)), len(rows))
    # An empty corner marks labels along the top and down the side, even where they are numbers.
    cornered = any(not tidy(cells[0]) for _, cells in rows[max(start - 1, 0) : start + 1])
    if _has_corner(rows[start:]):
        start += 1
    rows = rows[start:]
    if cornered or not numeric([cells[0] for _, cells in rows]):
        return [(line, cells[1:]) for line, cells in rows]
    return rows


def _has_corner(rows: Rows) -> bool:
    firsts = [bool(tidy(cells[0])) for _, cells in rows]
    return firsts[:1] == [False] and all(firsts[1:])


def _read_npy(path: PathLike) -> Floats:
    try:
        matrix = np.load(io.BytesIO(read_bytes(path)), allow_pickle=False)
    except Exception:  # NumPy parses the header as Python, and passes on whatever that raises.
        raise InputError(f"{path} is a damaged .npy file, or holds no plain numbers") from None
    if matrix.ndim not in (1, 2) or matrix.dtype.kind not in "fiu" or not np.isfinite(matrix).all():
        raise InputError(f"{path}: expected a matrix of finite numbers; got shape {matrix.shape}")
    return np.atleast_2d(matrix).astype(np.float64)
