"""The cells of a report's tables: the rows that are shown, their text, and a DataFrame of them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from frames.reports.document import Column, Document, Table
from frames.reports.render.escape import printable
from frames.support.arrays import Indices
from frames.support.errors import counted

if TYPE_CHECKING:
    import pandas as pd


def row_count(table: Table) -> int:
    """The number of rows before any cut."""
    return len(table.columns[0].values) if table.columns else 0


def chosen_rows(table: Table, most: int | None) -> Indices:
    """At most ``most`` rows in the table's own order: flagged ones, then by priority."""
    count = row_count(table)
    if most is None or count <= most:
        return np.arange(count)
    if table.flagged is None and table.priority is None:
        return np.arange(most)
    priority = np.zeros(count) if table.priority is None else np.asarray(table.priority, float)
    priority = np.where(np.isnan(priority), -np.inf, priority)
    flagged = np.zeros(count, bool) if table.flagged is None else np.asarray(table.flagged, bool)
    first = _highest(np.flatnonzero(flagged), priority[flagged], most)
    rest = _highest(np.flatnonzero(~flagged), priority[~flagged], most - len(first))
    return np.sort(np.concatenate([first, rest]))


def _highest(rows: Indices, priority: Any, most: int) -> Indices:
    return rows[np.argsort(-priority, kind="stable")[:most]] if most else rows[:0]


def cut_notice(table: Table, rows: Indices) -> str:
    """What was left out and how many rows are flagged, or nothing if there is nothing to say."""
    count = row_count(table)
    flagged = 0 if table.flagged is None else int(np.count_nonzero(table.flagged))
    if len(rows) == count:
        return f"{flagged:,} of {counted(count, 'row')} flagged (*)." if flagged else ""
    which = "the first" if table.priority is None and not flagged else "the most notable"
    notice = f"Showing {which} {len(rows):,} of {count:,} rows"
    if table.flagged is None:
        return f"{notice}."
    if not flagged:
        return f"{notice}; none is flagged."
    shown = int(np.count_nonzero(np.asarray(table.flagged)[rows]))
    hidden = "all shown" if shown == flagged else f"{flagged - shown:,} of them not shown"
    return f"{notice}; {flagged:,} flagged (*), {hidden}."


def cell_texts(column: Column, rows: Indices) -> list[str]:
    """The column's cells in the given rows, free of control characters."""
    if column.digits is None:
        cells = (column.values[row] for row in rows.tolist())
        return ["" if cell is None else printable(str(cell)) for cell in cells]
    if isinstance(column.values, np.ndarray):
        numbers = column.values[rows].astype(float)
    else:
        numbers = np.array([column.values[row] for row in rows.tolist()], dtype=float)
    return [number_text(number, column.digits) for number in numbers.tolist()]


def number_text(number: float, digits: int) -> str:
    """A number to fixed decimals, never ``-0.0``; NaN is empty."""
    if math.isnan(number):
        return ""
    return f"{number:z.{digits}f}" if abs(number) < 1e12 else f"{number:.3g}"


def dataframes(document: Document) -> dict[str, pd.DataFrame]:
    """Every table, whole and not rounded, under its title."""
    found: dict[str, pd.DataFrame] = {}
    for section in document.sections:
        if isinstance(section, Table) and row_count(section):
            found[_unused(section.title, found)] = _dataframe(section)
    return found


def _dataframe(table: Table) -> pd.DataFrame:
    import pandas as pd

    columns: dict[str, object] = {}
    for column in table.columns:
        title = f"{column.heading} [{column.unit}]" if column.unit else column.heading
        columns[_unused(title, columns)] = _values(column)
    if table.flagged is not None:
        columns[_unused("flagged", columns)] = np.asarray(table.flagged, dtype=bool)
    frame = pd.DataFrame(columns)
    first = table.columns[0]
    labels = first.digits is None and first.heading in ("name", "parameter", "station", "point")
    return frame.set_index(first.heading) if labels else frame


def _values(column: Column) -> object:
    if column.numbers is not None:
        return np.asarray(column.numbers, dtype=float)
    if column.digits is not None:
        return np.asarray(column.values, dtype=float)
    return [column.values[row] for row in range(len(column.values))]


def _unused(title: str, taken: dict[str, object] | dict[str, pd.DataFrame]) -> str:
    candidates = (title if number == 1 else f"{title} {number}" for number in range(1, 10**6))
    return next(each for each in candidates if each not in taken)
