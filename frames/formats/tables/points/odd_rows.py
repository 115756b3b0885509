"""Rows of a point table that do not look like the others, and epochs that lack their day."""

from __future__ import annotations

import re

import numpy as np

from frames.formats.tables.cells.cells import place
from frames.formats.tables.cells.numbers import is_number
from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.meanings import first_cells
from frames.formats.tables.table import InputTable
from frames.support.arrays import Floats
from frames.support.errors import InputError, counted, listing, warn

_DECIMAL = re.compile(r"[-+]?\d+[.,]\d+(?!\S)")
_INTEGER = re.compile(r"[-+]?\d+")
# How many times further from the others than they are from each other.
_FAR = 100.0
_OF_THE_EPOCH = "(?:epoch|epoca|epoche|epoque|obs|gps|utc)?"
_YEAR = re.compile(_OF_THE_EPOCH + "(year|yr|yyyy|ano|anio|jahr|an|annee)")
_PART_OF_A_YEAR = re.compile(
    _OF_THE_EPOCH + r"(months?|mon|mo|mm|mes|monat|mois|days?|dd|ddd|dia|tag|jour|doy|yday|jday"
    r"|dayofyear|julianday|diadelano|diadoano|diajuliano|tagdesjahres|jourdelannee|week|column\d+)"
)
_PART_OF_A_DAY = re.compile(_OF_THE_EPOCH + "(time|hour|hh|hora|zeit|uhrzeit|stunde|heure|sod)")
_CLOCK = re.compile(r"\d\d?:\d\d")


def refuse_shifted_rows(table: InputTable, keys: list[str], coordinates: Floats) -> None:
    """Raise for a row that an extra cell has pushed along, as the name ``BM 12`` does.

    Its first coordinate is then a whole number, and its last stands in the next column.
    """
    order = [key for key in table.columns if key in keys]
    remarks = table.others.get(table.after.get(order[-1], ""))
    if remarks is None or "name" not in table.columns or len(keys) < 2:
        return
    first = coordinates[:, keys.index(order[0])]
    sample = first_cells(remarks)
    if table.delimited and 2 * sum(bool(_DECIMAL.match(text)) for text in sample) > min(
        len(table), 400
    ):
        return
    unit = 1.0 if order[0] in ("lat", "lon") else table.length_size(table.columns[order[0]])
    rows = np.flatnonzero(np.abs(first / unit - np.round(first / unit)) < 1e-7)
    cells = [table.columns[key].cells.take(rows).texts() for key in order[:2]]
    for row, whole, second, remark in zip(rows, *cells, remarks.take(rows).texts(), strict=True):
        if _INTEGER.fullmatch(whole) and _DECIMAL.match(second) and _DECIMAL.match(remark):
            raise InputError(
                f"{place(table.path, table.lines[row])}: the row seems to be shifted, for {whole} "
                f"would be its {order[0]} and {remark.split()[0]} a remark. If {whole} belongs to "
                f"the name, put the whole name in quotes; if it is the {order[0]}, write {whole}.0"
            )


def warn_of_odd_rows(table: InputTable, names: tuple[str, ...] | None, coordinates: Floats) -> None:
    """Warn of a row that lacks its name, or has its first two coordinates the other way round."""
    if len(table) < 4 or coordinates.shape[1] < 2:
        return
    sample = coordinates[:: len(table) // 1000 + 1, :2]
    sample = sample[~np.isnan(sample).any(axis=1)]
    if len(sample) < 4:
        return
    centre = np.median(sample, axis=0)
    spread = np.quantile(np.abs(sample - centre).max(axis=1), 0.6)
    if spread == 0:
        return
    far = np.flatnonzero(np.abs(coordinates[:, 0] - centre[0]) > _FAR * spread)
    swapped = far[np.abs(coordinates[far, 1::-1] - centre).max(axis=1) < _FAR / 10 * spread]
    _warn_of_rows(
        table,
        swapped.tolist(),
        "would lie among the others if its first two coordinates were swapped",
    )
    if names is not None and not _DECIMAL.match(names[len(names) // 2]):
        nameless = [row for row in far[:1000].tolist() if _is_near(names[row], centre, spread)]
        _warn_of_rows(
            table, nameless, "lies far from the others, and its name looks like their coordinates"
        )


def _is_near(name: str, centre: Floats, spread: float) -> bool:
    if not _DECIMAL.fullmatch(name):
        return False
    return bool(np.abs(float(name.replace(",", ".")) - centre).min() < _FAR / 10 * spread)


def _warn_of_rows(table: InputTable, rows: list[int], cause: str) -> None:
    if rows:
        more = f" (so do {counted(len(rows) - 1, 'more row')})" if len(rows) > 1 else ""
        warn(f"{place(table.path, table.lines[rows[0]])}: the point {cause}{more}; check the row")


def warn_of_epoch_parts(table: InputTable, years: Floats) -> None:
    """Warn if the epochs are whole years or days, beside columns that may hold the rest.

    Those are not joined to it, for beside a reference epoch they may as well date the observation.
    """
    texts = first_cells(table.columns["epoch"].cells)
    parts = _titled(table, _PART_OF_A_YEAR)
    if parts and (np.nan_to_num(years) % 1 == 0).all() and all(map(is_number, texts)):
        table.warn(
            f"the epochs are whole years, and {listing(parts)} only passes through; if it "
            "belongs to them, give each epoch as one date or decimal year"
        )
    elif not any(is_number(text) or ":" in text for text in texts):
        clocks = [
            title
            for title, cells in table.others.items()
            if any(map(_CLOCK.match, first_cells(cells, 1)))
        ]
        if parts := list(dict.fromkeys([*clocks, *_titled(table, _PART_OF_A_DAY)])):
            table.warn(
                f"the epochs are dates at 00:00, and {listing(parts)} only passes through; if it "
                "belongs to them, give each in one cell, as 2020-07-01 13:30"
            )


def warn_of_unused_date(table: InputTable) -> None:
    """Warn if a table without epochs has a date in several columns."""
    years, parts = _titled(table, _YEAR), _titled(table, _PART_OF_A_YEAR)
    if years and parts:
        table.warn(
            f"{listing(years + parts)} only pass through, so the points have no epochs; to use "
            "them, give each date in one column titled epoch, as 2020-07-01"
        )


def _titled(table: InputTable, pattern: re.Pattern[str]) -> list[str]:
    return [title for title in table.others if pattern.fullmatch(fold(title))]
