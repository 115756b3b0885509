"""A report as plain text. Warnings are left out: they have gone to standard error already."""

from __future__ import annotations

import textwrap
import unicodedata

import numpy as np

from frames.reports.document import Document, Facts, Table, Text
from frames.reports.render.cells import cell_texts, chosen_rows, cut_notice, row_count
from frames.reports.render.escape import printable
from frames.support.options import option

_WIDTH = 100
_INDENT = "  "
# A table of more than _WHOLE rows is cut to _CUT.
_WHOLE, _CUT = 50, 15


def render(document: Document, *, full: bool = False) -> str:
    """The title, the verdict and the sections. Long tables are cut unless ``full`` is true."""
    title = printable(document.title)
    blocks = [[title, "=" * min(_width(title), _WIDTH), *_wrapped(document.verdict, "")]]
    for section in document.sections:
        if isinstance(section, Table):
            lines = _table(section, full)
        else:
            lines = _facts(section) if isinstance(section, Facts) else _text(section)
        if lines:
            blocks.append([printable(section.title), *lines] if section.title else lines)
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)


def _wrapped(text: str, indent: str, later: str | None = None) -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent if later is None else later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _text(section: Text) -> list[str]:
    lines = section.text.split("\n") if section.text else []
    if section.verbatim:
        return [_INDENT + printable(line) for line in lines]
    return [part for line in lines for part in _wrapped(line, _INDENT)]


def _facts(section: Facts) -> list[str]:
    labels = [printable(label) for label, _ in section.items]
    width = max(map(_width, labels), default=0)
    lines = []
    for label, (_, statement) in zip(labels, section.items, strict=True):
        start = f"{_INDENT}{_padded(label, width, right=False)}  "
        lines += _wrapped(str(statement), start, " " * _width(start)) or [start]
    return lines


def _table(table: Table, full: bool) -> list[str]:
    count = row_count(table)
    if not count:
        return []
    rows = chosen_rows(table, None if full or count <= _WHOLE else _CUT)
    with_units = any(column.unit for column in table.columns)
    columns = []
    for column in table.columns:
        head = [column.heading, column.unit] if with_units else [column.heading]
        cells = [*map(printable, head), *cell_texts(column, rows)]
        width = max(map(_width, cells))
        columns.append([_padded(cell, width, right=column.digits is not None) for cell in cells])
    flags = np.zeros(count, bool) if table.flagged is None else np.asarray(table.flagged)
    marks = [_INDENT] * (1 + with_units) + ["* " if flag else _INDENT for flag in flags[rows]]
    lines = [mark + "  ".join(cells) for mark, *cells in zip(marks, *columns, strict=True)]
    notice = cut_notice(table, rows)
    if len(rows) < count:
        notice += f" {option('full', True)} prints them all."
    return [*lines, *_wrapped(notice, _INDENT), *_wrapped(table.note, _INDENT)]


def _width(text: str) -> int:
    """The terminal cells that ``text`` takes: two for a wide character, none for an accent."""
    if text.isascii():
        return len(text)
    visible = (char for char in text if not unicodedata.combining(char))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in visible)


def _padded(text: str, width: int, *, right: bool) -> str:
    padding = " " * (width - _width(text))
    return padding + text if right else text + padding
