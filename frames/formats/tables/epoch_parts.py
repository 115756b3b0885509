"""Columns that may hold the rest of an epoch: a month, a day of the year, a time of day.

They are not joined to it, for beside a reference epoch they may as well date the observation.
"""

from __future__ import annotations

import re

import numpy as np

from frames.formats.tables.meanings import first_cells
from frames.formats.tables.numbers import is_number
from frames.formats.tables.table import InputTable
from frames.formats.tables.unit_names import fold
from frames.support.arrays import Floats
from frames.support.errors import listing

_OF_THE_EPOCH = "(?:epoch|epoca|epoche|epoque|obs|gps|utc)?"
_YEAR = re.compile(_OF_THE_EPOCH + "(year|yr|yyyy|ano|anio|jahr|an|annee)")
_PART_OF_A_YEAR = re.compile(
    _OF_THE_EPOCH + r"(months?|mon|mo|mm|mes|monat|mois|days?|dd|ddd|dia|tag|jour|doy|yday|jday"
    r"|dayofyear|julianday|diadelano|diadoano|diajuliano|tagdesjahres|jourdelannee|week|column\d+)"
)
_PART_OF_A_DAY = re.compile(_OF_THE_EPOCH + "(time|hour|hh|hora|zeit|uhrzeit|stunde|heure|sod)")
_CLOCK = re.compile(r"\d\d?:\d\d")


def warn_of_epoch_parts(table: InputTable, years: Floats) -> None:
    """Warn if the epochs are whole years or days, beside columns that may hold the rest."""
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
