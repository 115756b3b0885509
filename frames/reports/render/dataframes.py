"""A report's tables as pandas DataFrames."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from frames.reports.document import Column, Document, Table
from frames.reports.render.cells import row_count

if TYPE_CHECKING:
    import pandas as pd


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
