"""Epochs as decimal years: the year plus the elapsed fraction of that calendar year."""

from __future__ import annotations

import calendar
import datetime as dt
import re
from typing import Any

import numpy as np

from frames.support.arrays import Floats
from frames.support.errors import InputError

Epoch = float | str | dt.date | np.datetime64

EARLIEST, LATEST = 1800.0, 2200.0
_FORMS = "a decimal year (2026.5), a date (2026-07-02) or a SINEX epoch (26:183:43200)"
_SINEX = re.compile(r"(\d{2}|\d{4}):(\d{3}):(\d{5})", re.ASCII)
_DECIMAL = re.compile(r"\d{1,4}(\.\d*)?", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)


def decimal_year(epoch: Epoch) -> float:
    """One epoch as a decimal year. A date without a time is 0 h UTC of that day."""
    if isinstance(epoch, str):
        year = _parse(epoch.strip())
    elif isinstance(epoch, dt.date):
        year = _from_date(epoch)
    elif isinstance(epoch, np.datetime64):
        year = float(_from_datetime64(np.asarray(epoch)))
    elif isinstance(epoch, int | float | np.integer | np.floating):
        year = float(epoch)
    else:
        raise InputError(f"{epoch!r} is not an epoch; give {_FORMS}")
    if not EARLIEST <= year <= LATEST:
        raise InputError(
            f"epoch {epoch} is not between {EARLIEST:.0f} and {LATEST:.0f}; give {_FORMS}"
        )
    return year


def decimal_years(epochs: Any) -> Floats:
    """Any array of epochs as decimal years, in the same shape."""
    values = np.asarray(epochs)
    if values.dtype.kind == "M":
        years = _from_datetime64(values)
    elif values.dtype.kind in "fiu":
        years = values.astype(np.float64, copy=False)
    else:
        items = values.ravel().tolist()
        parsed = {item: decimal_year(item) for item in set(items)}
        return np.array([parsed[item] for item in items]).reshape(values.shape)
    if years.size and not (years.min() >= EARLIEST and years.max() <= LATEST):
        inside = (years >= EARLIEST) & (years <= LATEST)
        decimal_year(float(years[~inside][0]))
    return years


def as_datetime(year: float) -> dt.datetime:
    """The UTC moment of a decimal year, to the nearest second."""
    whole = int(year)
    seconds = round((year - whole) * _seconds_in(whole))
    return dt.datetime(whole, 1, 1) + dt.timedelta(seconds=seconds)


def _seconds_in(year: int) -> int:
    return (365 + calendar.isleap(year)) * 86400


def _from_date(date: dt.date) -> float:
    moment = date if isinstance(date, dt.datetime) else dt.datetime.combine(date, dt.time())
    if moment.tzinfo is not None:
        moment = moment.astimezone(dt.UTC).replace(tzinfo=None)
    elapsed = moment - dt.datetime(moment.year, 1, 1)
    return moment.year + elapsed.total_seconds() / _seconds_in(moment.year)


def _from_datetime64(moments: Any) -> Floats:
    year = moments.astype("datetime64[Y]")
    start, end = year.astype("datetime64[ms]"), (year + 1).astype("datetime64[ms]")
    fraction = (moments.astype("datetime64[ms]") - start) / (end - start)
    return np.asarray(year.astype(np.int64) + 1970 + fraction)


def _parse(text: str) -> float:
    if _DECIMAL.fullmatch(text):
        return float(text)
    if match := _SINEX.fullmatch(text):
        return _from_sinex(text, *(int(part) for part in match.groups()))
    try:
        if _ISO_DATE.match(text):
            return _from_date(dt.datetime.fromisoformat(text))
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{text!r} is not an epoch; give {_FORMS}")


def _from_sinex(text: str, year: int, day: int, seconds: int) -> float:
    if year == day == seconds == 0:
        raise InputError(f"{text} is an open start or end, not an epoch; give {_FORMS}")
    if day > 366 or seconds > 86400 or year > LATEST:
        raise InputError(f"{text!r} is not a SINEX epoch (year:day of year:second of day)")
    if year < 100:
        year += 2000 if year <= 50 else 1900
    # Real files hold day 0, which is the last day of the year before.
    return _from_date(dt.datetime(year, 1, 1) + dt.timedelta(days=day - 1, seconds=seconds))
