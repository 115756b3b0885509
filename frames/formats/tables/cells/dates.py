"""Epochs in a table: decimal years with either mark, and dates as spreadsheets print them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from frames.formats.tables.cells.numbers import NumberStyle, is_number, parse_number
from frames.formats.tables.cells.unit_names import fold
from frames.geodesy.epochs import decimal_year
from frames.support.errors import InputError
from frames.support.options import option

_TIME = r"(?:[ T,]+(\d\d?)(:\d\d(?::\d\d(?:\.\d+)?)?) ?([AaPp][Mm])? ?(Z|UTC|[-+]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)" + _TIME)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})" + _TIME)
_DAY_MONTH = re.compile(r"(\d\d?)\.?[- /](?:de )?([^\W\d]+)\.?[- /](?:de )?(\d{4})" + _TIME)
_MONTH_DAY = re.compile(r"([^\W\d]+)\.? (\d\d?),? (\d{4})" + _TIME)
_MONTHS = (
    "jan ene",
    "feb fev",
    "mar mrz maer",
    "apr abr avr",
    "may mai",
    "jun juin",
    "jul juil",
    "aug ago aou",
    "sep set",
    "oct okt out",
    "nov",
    "dec dic dez",
)


def date_order(cells: Iterable[str]) -> str | None:
    """``dmy`` or ``mdy``, if the dates show it: by a day over 12, or by points in them."""
    orders = set()
    for cell in cells:
        if match := _YEAR_LAST.fullmatch(cell):
            if int(match[3]) > 12:
                orders.add("mdy")
            elif int(match[1]) > 12 or match[2] == ".":
                orders.add("dmy")
    return orders.pop() if len(orders) == 1 else None


def parse_epoch(text: str, style: NumberStyle, order: str | None) -> float:
    """A cell as a decimal year."""
    if is_number(text):
        return decimal_year(parse_number(text, style))
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, match.groups()[:3])
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        if order is None and day != month:
            raise InputError(
                f"the dates do not show whether the day or the month comes first in {text!r}; "
                f"give {option('date_order', 'dmy')} or mdy"
            )
        if order == "mdy":
            day, month = month, day
    elif match := _DAY_MONTH.fullmatch(text):
        day, month, year = int(match[1]), _month(match[2]), int(match[3])
    elif match := _MONTH_DAY.fullmatch(text):
        day, month, year = int(match[2]), _month(match[1]), int(match[3])
    else:
        return decimal_year(text[:60])
    try:
        return decimal_year(f"{year:04}-{month:02}-{day:02}{_time(*match.groups()[-4:])}")
    except InputError:
        raise InputError(f"{text!r} is not a date between 1800 and 2200") from None


def _month(word: str) -> int:
    """The number of a month, or 0."""
    for number, starts in enumerate(_MONTHS, 1):
        if fold(word).startswith(tuple(starts.split())):
            return number
    return 0


def _time(hour: str | None, rest: str, half: str | None, zone: str | None) -> str:
    if hour is None:
        return ""
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.lower() == "pm")
    return f"T{hours:02}{rest}{(zone or '').replace('UTC', 'Z')}"
