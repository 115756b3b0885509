"""Numbers and dates as DNA and DynaML write them."""

from __future__ import annotations

import datetime
import math
from functools import lru_cache

from frames.geodesy.epochs import decimal_year
from frames.support.errors import InputError, warn

LARGEST = 1e12


def number(field: str, default: float | None = None) -> float:
    """The number in a field; ``default`` serves for a blank one."""
    try:
        value = float(field)
        if abs(value) < LARGEST and "_" not in field:
            return value
    except ValueError:
        if default is not None and not field.strip():
            return default
    raise InputError(f"expected a number; got {field.strip()[:40]!r}")


def warn_of_cut(path: str, line: int) -> None:
    """Warn of a last line that has no line end, and whose last number looks too short."""
    warn(
        f"{path}, line {line}: the file stops without a line end, so its last number may be cut "
        "short; get a whole copy, or if the line is whole, end it"
    )


@lru_cache(maxsize=4096)
def epoch(field: str, default: float = math.nan) -> float:
    """The decimal year of ``dd.mm.yyyy``; ``default`` for a blank field, and NaN for any other."""
    if not field.strip():
        return default
    try:
        return decimal_year(datetime.datetime.strptime(field.strip(), "%d.%m.%Y"))
    except ValueError:
        return math.nan


def file_epoch(field: str) -> float:
    """The epoch that a whole file states, or NaN if it states none."""
    if field.strip() and math.isnan(epoch(field)):
        raise InputError(f"the header's epoch {field.strip()[:40]!r} is not dd.mm.yyyy")
    return epoch(field)
