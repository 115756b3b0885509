"""Excel workbooks (.xlsx): the cells of a sheet as texts, and writing one."""

from __future__ import annotations

import datetime as dt
import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

from frames.formats.tables.cells.cells import Exact, tidy
from frames.formats.tables.cells.rows import Body, RowSplitter
from frames.formats.tables.headers.declared_columns import declared_columns
from frames.formats.tables.headers.header import (
    HEAD_LINES,
    MOST_COLUMNS,
    Reading,
    TableLayout,
    find_header,
    find_layout,
)
from frames.formats.tables.headers.vocabulary import Vocabulary
from frames.formats.tables.options import TableOptions
from frames.support.errors import FramesError, InputError, library_warnings, listing, suggestion
from frames.support.options import option
from frames.support.text import EXPANSION, expansion_limit, read_bytes

MOST_ROWS, MOST_CELLS, _LONGEST_TEXT = 1_048_576, 30_000_000, 32_767
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_CONTROL = re.compile(r"[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_")

# Rows that hold anything, each with its number.
Sheet = list[tuple[int, list[str]]]


def read_sheet_table(
    path: str, vocabulary: Vocabulary, options: TableOptions
) -> tuple[TableLayout, Body]:
    """The table on the named sheet, or on the only sheet that has one of this kind."""
    sheets = read_sheets(path, options.sheet)
    declared = declared_columns(options.columns, vocabulary)
    fitting = {
        name: rows
        for name, rows in sheets.items()
        if find_header(sheet_readings(rows), vocabulary, declared)
    }
    if len(fitting) > 1 or (not fitting and declared.titles):
        rows = only_sheet(path, fitting or sheets)
    else:
        rows = next(iter((fitting or sheets).values()), [])
    layout = find_layout(path, sheet_readings(rows), vocabulary, options)
    width = len(layout.titles)
    header = None if layout.header is None else layout.header.cells
    body = (
        (number, cells + [""] * (width - len(cells)))
        for number, cells in rows
        if number > layout.start and not _is_comment(cells) and cells != header
    )
    below = (row for row in rows if row[0] > layout.start)
    comments = tuple((number, cells[0]) for number, cells in below if _is_comment(cells))
    return layout, replace(RowSplitter(path, layout, vocabulary).body(body), comments=comments)


def only_sheet(path: str, sheets: Mapping[str, Sheet]) -> Sheet:
    """The one sheet among these."""
    if len(sheets) > 1:
        raise InputError(
            f"{path} has tables on sheets {listing(sheets)}; choose one with {option('sheet')}"
        )
    return next(iter(sheets.values()), [])


def sheet_readings(rows: Sheet) -> list[Reading]:
    """A sheet's first rows, among which to look for the header."""
    return [
        Reading(number - 1, number, "\t", [tidy(cell) for cell in cells], _is_comment(cells))
        for number, cells in rows[:HEAD_LINES]
    ]


def read_sheets(path: str, wanted: str | None) -> dict[str, Sheet]:
    """The wanted sheet, or all visible ones that are not empty."""
    import openpyxl

    data = read_bytes(path)
    with _reading(path):
        has_formulas = _inspect(path, data)
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        names = [sheet.title for sheet in values.worksheets]
        chosen = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        if wanted is not None:
            chosen = [name for name in names if name.casefold() == wanted.casefold()]
            if not chosen:
                near = suggestion(wanted, names) or f"; it has {listing(names)}"
                raise InputError(f"{path} has no sheet {wanted!r}{near}")
        formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
        )
        sheets = {
            name: _rows(path, values[name], None if formulas is None else formulas[name])
            for name in chosen
        }
    return {name: rows for name, rows in sheets.items() if rows}


def write_xlsx(columns: Mapping[str, Iterable[Any]], path: Path) -> None:
    """Write one sheet in which every text is stored as a text, never as a formula."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("points")
    sheet.freeze_panes = "A2"

    def stored(value: Any) -> Any:
        if isinstance(value, float):
            if math.isnan(value):
                return None
            # Left to itself, openpyxl would keep 16 digits where a double can need 17.
            text, kind = repr(float(value)), "n"
        else:
            text, kind = _CONTROL.sub(lambda match: f"_x{ord(match[0]):04X}_", value), "s"
            if len(text) > _LONGEST_TEXT:
                raise InputError(f"{text[:20]!r}... is too long for a workbook's cell; write .csv")
            # The reader takes one apostrophe off such a text, as it must for CSV.
            text = f"'{text}" if tidy(text) != text and text.startswith("'") else text
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = kind
        if kind == "s" and text.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True
        return cell if text else None

    content = io.BytesIO()
    try:
        sheet.append([stored(title) for title in columns])
        for row in zip(*columns.values(), strict=True):
            sheet.append([stored(value) for value in row])
        sheet.close()
        book.save(content)
    except BaseException:
        _abandon(sheet)
        raise
    path.write_bytes(content.getbuffer())


def _abandon(sheet: Any) -> None:
    """Close and remove openpyxl's temporary file, which it would fail on again when collected."""
    for step in ("_rows.close", "_writer.close", "_writer.cleanup"):
        with suppress(Exception):
            attrgetter(step)(sheet)()


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "//")) and len(cells) == 1


@contextmanager
def _reading(path: str) -> Iterator[None]:
    """Turn whatever a damaged archive makes zipfile or openpyxl raise into our own error."""
    try:
        with library_warnings():  # Of styles and extensions, which hold no values.
            yield
    except (FramesError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or not a workbook ({type(error).__name__}); save it again as .xlsx"
        ) from None


def _inspect(path: str, data: bytes) -> bool:
    """Refuse an archive that is no workbook, or a harmful one; say whether it has formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{path} is an archive but no .xlsx workbook; save it as .xlsx or CSV")
        if sum(part.file_size for part in archive.infolist()) > expansion_limit(len(data)):
            raise InputError(f"{path} unpacks to over {EXPANSION} times its size; save it as CSV")
        has_formulas = False
        for name in archive.namelist():
            if name.endswith((".xml", ".rels")):
                content = archive.read(name)
                if b"<!DOCTYPE" in content:
                    raise InputError(f"{path} declares XML entities, which no workbook needs")
                has_formulas |= bool(_FORMULA.search(content))
    return has_formulas


def _rows(path: str, values: Any, formulas: Any) -> Sheet:
    # The size that a sheet claims for itself is often wrong.
    values.reset_dimensions()
    sources: Iterator[Any] = iter(())
    if formulas is not None:
        formulas.reset_dimensions()
        sources = formulas.iter_rows()
    rows, total = [], 0
    for number, row in enumerate(values.iter_rows(), 1):
        total += len(row)
        if number > MOST_ROWS or total > MOST_CELLS:
            raise InputError(f"{path} has over {MOST_CELLS:,} cells or {MOST_ROWS:,} rows; use CSV")
        cells = [_text(cell) for cell in row]
        for place, source in enumerate(next(sources, ())):
            # A formula that was never calculated must not pass for an empty cell.
            if source.data_type == "f" and row[place].value is None and row[place].data_type == "n":
                cells[place] = f"={str(source.value).lstrip('=')}"
        while cells and not cells[-1].strip():
            cells.pop()
        if len(cells) > 20 * MOST_COLUMNS:
            raise InputError(f"{path}, row {number}: more columns than a workbook can have")
        if cells:
            rows.append((number, cells))
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, dt.timedelta | dt.time):
        return _sexagesimal(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), str(value))
    if not math.isfinite(value):
        return str(value)
    # A name such as 007 or 1.10 is kept as a number with a format that shows the zeros.
    if re.fullmatch(r"0+(\.0+)?", pattern := cell.number_format or ""):
        shown = f"{value:0{len(pattern)}.{len(pattern.partition('.')[2])}f}"
        if float(shown) == value:
            return Exact(shown)
    return Exact(repr(value).removesuffix(".0"))


def _sexagesimal(value: dt.timedelta | dt.time) -> str:
    """Excel takes an angle typed as 57:32:28.4 for a span of time."""
    if isinstance(value, dt.time):
        return value.isoformat()
    minutes, seconds = divmod(abs(value.total_seconds()), 60)
    sign = "-" if value.total_seconds() < 0 else ""
    return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
