"""The cells of one column, and keeping users' text as text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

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
