"""Splitting the body of a text table into columns of cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from frames.formats.tables.cells.cells import Cells, tidy
from frames.formats.tables.cells.numbers import is_number
from frames.formats.tables.cells.splitting import (
    COMMENT,
    is_blank,
    join_angles,
    split_aligned,
    split_line,
    split_wide,
)
from frames.formats.tables.headers.header import TableLayout
from frames.formats.tables.headers.vocabulary import Vocabulary
from frames.support.arrays import Indices
from frames.support.errors import InputError, counted, listing, warn

# Text longer than this is worth the import of Arrow.
LARGE = 3 * 2**20
_TRAILING_COMMENT = re.compile(r"\s#(\s.*)?$")
_SUSPECT_LINE = re.compile(r'\n[\n \t#/%`=_|:+*~,;"\0\u00a0-]')


@dataclass(frozen=True)
class Body:
    """Rows as one `Cells` for each title, with the line of each row."""

    columns: list[Cells]
    lines: Indices
    # The comments among the rows, each with its line.
    comments: tuple[tuple[int, str], ...] = ()


class RowSplitter:
    """Splits a table's text, block after block."""

    def __init__(self, path: str, layout: TableLayout, vocabulary: Vocabulary) -> None:
        self._path, self._layout = path, layout
        self._width = len(layout.titles)
        keys = [title.key for title in layout.titles]
        needed = [place + 1 for place, key in enumerate(keys) if key in vocabulary.essential]
        self._least = max(needed, default=1)
        self._ends_in_number = keys[-1] is not None and keys[-1] not in vocabulary.texts
        self._starts_with_name = keys[0] in ("name", "from", "to")
        self._angles = [key in ("lat", "lon", "value", "zenith") for key in keys]
        self._ends_in_remark = keys[-1] is None
        # Joined tables repeat these.
        self._heads = {
            layout.header.text.strip() if layout.header else "",
            layout.units.strip(),
        } - {""}
        # The next block's first line, and the start of a quoted cell that the last one cut.
        self._line, self._open = layout.start + 1, ""
        self._comments: dict[str, int] = {}

    def split(self, text: str) -> Body:
        """The rows that end in this block."""
        text, first = self._open + text, self._line
        self._open = ""
        self._line += text.count("\n")
        if len(text) > LARGE and (body := self._split_fast(text, first)) is not None:
            return body
        lines = text.removesuffix("\n").split("\n")
        if self._layout.delimiter == " ":
            numbered = self._spaced(lines, first)
        else:
            numbered = self._delimited(lines, first)
        return self.body(numbered)

    def finish(self) -> None:
        """Raise if the file ended inside a quoted cell."""
        if self._open:
            raise self._unclosed(self._line)

    def body(self, numbered: Iterator[tuple[int, list[str]]]) -> Body:
        """Columns from rows with their line numbers."""
        lines: list[int] = []
        flat: list[str] = []
        for line, cells in numbered:
            lines.append(line)
            flat += cells if len(cells) == self._width else self._fitted(cells, line)
        columns = [Cells(flat[place :: self._width]) for place in range(self._width)]
        return Body(columns, np.array(lines, dtype=np.intp))

    def comments(self) -> tuple[tuple[int, str], ...]:
        """Those that were passed since the last call. A text that repeats is given once."""
        found, self._comments = self._comments, {}
        return tuple((line, text) for text, line in found.items())

    def _fitted(self, cells: list[str], line: int) -> list[str]:
        width, delimiter = self._width, self._layout.delimiter
        while len(cells) > width and not tidy(cells[-1]):
            cells.pop()
        if len(cells) > width and self._has_open_end(cells):
            return [*cells[: width - 1], delimiter.join(cells[width - 1 :])]
        if self._least <= len(cells) <= width:
            return cells + [""] * (width - len(cells))
        if len(cells) == 1:
            remedy = "start a remark with #, and keep the separators of empty cells"
        elif delimiter == " ":
            remedy = "align the columns, or separate them with commas"
        elif len(cells) < width:
            remedy = f"keep the {delimiter!r} of an empty cell"
        else:
            remedy = f"put quotes around a cell that holds {delimiter!r}, or name every column"
        raise InputError(
            f"{self._path}, line {line}: {counted(len(cells), 'cell')} for "
            f"{counted(width, 'column')}; {remedy}"
        )

    def _has_open_end(self, cells: list[str]) -> bool:
        """Whether the spare cells are a description that runs to the end of a headerless line."""
        rest = [tidy(cell) for cell in cells[self._width - 1 :]]
        # Numbers there are more likely the halves of numbers that a decimal comma has split.
        return self._ends_in_remark and self._layout.header is None and not is_number(rest[0])

    def _content(self, line: str, number: int, hidden: list[int]) -> str | None:
        """A line without its comment, or None if it holds no row."""
        if line[:1].isalnum() and "#" not in line:
            return None if line.strip() in self._heads else line
        if is_blank(line) or line.strip() in self._heads:
            return None
        if comment := COMMENT.match(line):
            cells = split_line(line[comment.end() :], self._layout.delimiter)
            if self._starts_with_name and self._is_row(cells):
                hidden.append(number)
            self._comments.setdefault(line, number)
            return None
        if (
            line.startswith('"#')
            and len(split_line(line.rstrip(",;\t"), self._layout.delimiter)) == 1
        ):
            self._comments.setdefault(split_line(line, self._layout.delimiter)[0], number)
            return None
        return _TRAILING_COMMENT.sub("", line) if self._ends_in_number and '"' not in line else line

    def _is_row(self, cells: list[str]) -> bool:
        return self._least <= len(cells) <= self._width and any(
            map(is_number, map(tidy, cells[1:]))
        )

    def _kept(self, lines: Sequence[str], first: int) -> tuple[list[str], list[int]]:
        kept, numbers = [], []
        hidden: list[int] = []
        for number, line in enumerate(lines, first):
            if (content := self._content(line, number, hidden)) is not None:
                kept.append(content)
                numbers.append(number)
        self._warn_of_hidden(hidden)
        return kept, numbers

    def _warn_of_hidden(self, hidden: list[int]) -> None:
        if hidden:
            warn(
                f"{self._path}: line {listing(hidden)} is left out as a comment; "
                "if a point's name starts with #, put it in quotes"
            )

    def _delimited(self, lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        delimiter, position = self._layout.delimiter, 0
        hidden: list[int] = []
        while position < len(lines):
            number, position = first + position, position + 1
            line = self._content(lines[position - 1], number, hidden)
            if line is None:
                continue
            if '"' not in line:
                yield number, line.split(delimiter)
                continue
            cells, used = self._quoted(lines, position - 1, number)
            if cells is None:
                self._open, self._line = "\n".join(lines[position - 1 :]) + "\n", number
                break
            position += used - 1
            yield number, cells
        self._warn_of_hidden(hidden)

    def _quoted(self, lines: list[str], start: int, number: int) -> tuple[list[str] | None, int]:
        """The cells of a row with quotes, and its count of lines; None if the block cuts it."""
        delimiter = self._layout.delimiter
        source = (
            f"{lines[at]}\n" if at < len(lines) else "" for at in range(start, len(lines) + 1)
        )
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            raise self._unclosed(number) from None
        if reader.line_num > 1:
            # A stray quote swallows the rows up to the next one.
            broken = [cell for cell in cells if "\n" in cell]
            if any(cell.count(delimiter) >= max(self._width - 1, 1) for cell in broken):
                raise self._unclosed(number)
        return (None if start + reader.line_num > len(lines) else cells), reader.line_num

    def _unclosed(self, line: int) -> InputError:
        return InputError(f"{self._path}, line {line}: a quote is not closed; close or remove it")

    def _spaced(self, lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        kept, numbers = self._kept(lines, first)
        rows = [split_line(line, " ") for line in kept]
        header = self._layout.header
        pairs = zip(kept, rows, strict=True)
        if header and any(self._is_irregular(line, cells) for line, cells in pairs):
            titles = header.cells[: self._width]
            if aligned := split_aligned(header.text, titles, kept):
                return zip(numbers, aligned, strict=True)
        return zip(numbers, map(self._spaced_row, kept, rows, numbers), strict=True)

    def _is_irregular(self, line: str, cells: list[str]) -> bool:
        """Whether a line may have an empty cell, or a space inside a cell."""
        if len(cells) != self._width:
            return True
        return "  " in line and '"' not in line and len(split_wide(line)) != self._width

    def _spaced_row(self, line: str, cells: list[str], number: int) -> list[str]:
        if len(cells) == self._width:
            return cells
        joined = join_angles(cells, self._angles)
        if len(joined) == self._width:
            return joined
        wide = split_wide(line)
        if len(wide) == self._width or (self._ends_in_remark and len(wide) == self._width - 1 > 1):
            return wide
        if len(cells) < self._width - self._ends_in_remark:
            raise InputError(
                f"{self._path}, line {number}: {counted(len(cells), 'cell')} for {self._width} "
                "columns, and spaces do not show which is empty; align them, or use commas"
            )
        return cells

    def _split_fast(self, text: str, first: int) -> Body | None:
        """The rows of a large block, if each is one line with a cell for every column."""
        from frames.formats.tables.cells.arrow import split_columns

        delimiter = self._layout.delimiter
        repeats_header = any(head in text for head in self._heads)
        if delimiter == " " and ('"' in text or "\t" in text or "  " in text):
            return None
        if (
            repeats_header
            or "#" in text
            or _SUSPECT_LINE.search(f"\n{text[:1]}")
            or _SUSPECT_LINE.search(text)
        ):
            if text.count('"') % 2:
                return None
            kept, numbers = self._kept(text.split("\n"), first)
            text, lines = "\n".join(kept), np.array(numbers, dtype=np.intp)
        else:
            lines = first + np.arange(self._line - first + (not text.endswith("\n")))
        columns = split_columns(text, delimiter, self._width)
        if columns is None or len(columns[0]) != len(lines):
            return None
        return Body(columns, lines)
