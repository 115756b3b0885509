"""The rows of a solution file, whose fields are parted by spaces or commas."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from frames.core.attachments import Stated
from frames.core.points import Origin, Points, attach, evolve
from frames.formats.tables.cells.angles import parse_dms
from frames.geodesy.epochs import decimal_year
from frames.support.arrays import Floats
from frames.support.errors import InputError, counted

# Printing a covariance to four decimals can leave it indefinite: by this share, or this variance.
_ROUNDED_SHARE, _ROUNDED_VARIANCE = 0.01, 0.0005**2


def fields_of(line: str) -> list[str]:
    """A line's fields. Commas part them only in a line that has decimal points."""
    if "," in line and "." not in line and re.search(r"[\s;]\d+,\d", line):
        line = line.replace(",", ".")
    return line.replace(",", " ").replace(";", " ").replace('""', '"').split()


@dataclass(frozen=True)
class SolutionRows:
    """Rows under their titles, read with errors that name the line."""

    path: str
    titles: Sequence[str]
    lines: Sequence[int]
    rows: Sequence[Sequence[str]]

    def __post_init__(self) -> None:
        if not self.rows:
            raise InputError(f"{self.path} has a header but no positions")
        for row, fields in enumerate(self.rows):
            if len(fields) != len(self.titles):
                raise self.fault(
                    row,
                    f"{counted(len(fields), 'field')} where the header has {len(self.titles)}; "
                    "complete or remove the line",
                )

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def texts(self, title: str) -> tuple[str, ...]:
        if title not in self.titles:
            raise InputError(f"{self.path}: the header has no column {title}")
        place = self.titles.index(title)
        return tuple(fields[place] for fields in self.rows)

    def parsed(self, parse: Callable[..., float], *titles: str) -> Floats:
        """For each row, the result of ``parse`` on its fields under these titles."""
        values = np.empty(len(self.rows))
        for row, fields in enumerate(zip(*map(self.texts, titles), strict=True)):
            try:
                values[row] = value = parse(*fields)
                if not (math.isfinite(value) and abs(value) < 1e12):
                    raise ValueError
            except InputError as error:
                raise self.fault(row, str(error)) from None
            except (ValueError, OverflowError):
                raise self.fault(row, f"{' '.join(fields)[:40]!r} is no {titles[0]}") from None
        return values

    def numbers(self, *titles: str) -> Floats:
        """``(n, len(titles))`` values."""
        return np.column_stack([self.parsed(float, title) for title in titles])

    def sigmas(self, *titles: str) -> Floats:
        values = self.numbers(*titles)
        if (negative := (values < 0).any(axis=1)).any():
            raise self.fault(int(negative.argmax()), "a sigma cannot be negative")
        return values

    def degrees(self, limit: float, *titles: str) -> Floats:
        """An angle in one field, or in three."""
        sexagesimal = len(titles) == 3
        values = self.parsed(_sexagesimal if sexagesimal else float, *titles)
        if (beyond := np.abs(values) > limit).any():
            raise self.fault(int(beyond.argmax()), f"{titles[0]} is beyond {limit:.0f} degrees")
        return values

    def epochs(self, date: str, time: str) -> Floats:
        """Decimal years, from a date such as ``2020/12/24`` and a time of day."""
        return self.parsed(
            lambda day, clock: decimal_year(f"{day.replace('/', '-')}T{clock}"), date, time
        )

    def definite(self, blocks: Floats) -> Floats:
        """Covariances without the small negative eigenvalues that printing them has left."""
        values, vectors = np.linalg.eigh(blocks)
        wrong = values[:, 0] < -np.maximum(_ROUNDED_SHARE * values[:, -1], _ROUNDED_VARIANCE)
        if wrong.any():
            raise self.fault(int(wrong.argmax()), "the covariances contradict the sigmas")
        mended = np.einsum("nik,nk,njk->nij", vectors, np.maximum(values, 0), vectors)
        return np.where(values[:, :1, None] < 0, mended, blocks)

    def finished(self, points: Points, used: Sequence[str]) -> Points:
        """The points with their origin, and with the columns that were not ``used``."""
        others = {title: self.texts(title) for title in self.titles if title not in used}
        origin = Origin(self.path, np.array(self.lines))
        return attach(evolve(points, columns=others, origin=origin), Stated(units=True, axes=True))


def _sexagesimal(*parts: str) -> float:
    return parse_dms(" ".join(parts), hemispheres="")
