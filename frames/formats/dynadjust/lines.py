"""The lines of a DNA file, whose header gives the version and so the columns."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import compress, count

from frames.geodesy.epochs import decimal_year
from frames.support.errors import InputError, warn
from frames.support.files import PathLike
from frames.support.text import read_text

LARGEST = 1e12
HEADER = re.compile(r"!#=DNA\s+(?P<version>\S+)(?:\s+(?P<role>STN|MSR))?", re.IGNORECASE)
VERSIONS = ("1.00", "3.00", "3.01")
# A station or a measurement in the columns of any version.
_RECORD = re.compile(r"(.{10}|.{20})[CF]{3} [A-Z]{3}|[A-Z][ *]\S", re.IGNORECASE)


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


class Lines:
    """The records of a file, one line at a time, without comments and blank lines."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        self.path, self.line = str(path), 0
        self.version, self.frame, self.epoch = "1.00", "", math.nan
        texts = read_text(path, encoding=encoding).split("\n")
        kept = [text[:1] not in "*\x1a" and not text.isspace() for text in texts]
        self._numbers, self._texts = list(compress(count(1), kept)), list(compress(texts, kept))
        self._read = 0
        # The last line, if it has no line end. That alone is no fault, as editors leave it so.
        self.unended = texts[-1] if kept[-1] else ""
        first = self._texts[0] if self._texts else ""
        self.headed = first.lstrip().startswith("!#")
        if self.headed:
            with self.located():
                self._read_header(next(self).strip())
        elif self._numbers[:1] == [1] and not _RECORD.match(first):
            warn(f"{self.path}, line 1: taken for a title, as it is no record of DNA 1.00")
            self.skip(1)

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        if self._read == len(self._texts):
            raise StopIteration
        self.skip(1)
        return self._texts[self._read - 1]

    def skip(self, lines: int) -> None:
        """Move on by so many lines."""
        self._read += lines
        self.line = self._numbers[self._read - 1]

    def remaining(self) -> tuple[list[int], list[str]]:
        """The numbers and texts of the lines that are still to be read, without moving."""
        return self._numbers[self._read :], self._texts[self._read :]

    def run(self, prefix: str, length: int) -> tuple[list[int], list[str]]:
        """The numbers and texts of the whole records from the current line on, without moving.

        Each has ``length`` lines and starts with ``prefix``.
        """
        start = stop = self._read - 1
        while stop + length <= len(self._texts) and self._texts[stop].startswith(prefix):
            stop += length
        return self._numbers[start:stop], self._texts[start:stop]

    def warn_if_cut(self, last_column: int) -> None:
        """Warn if the file stops in its last record, whose numbers reach to this column."""
        if 0 < len(self.unended) < last_column:
            warn_of_cut(self.path, self._numbers[-1])

    @contextmanager
    def located(self) -> Iterator[None]:
        """Put the file and the current line before the message of any `InputError`."""
        try:
            yield
        except InputError as error:
            message = f"{self.path}, line {max(self.line, 1)}: {error}"
            if not self.headed:
                message += (
                    "\nwithout a header such as '!#=DNA 3.01 STN' the columns are those of 1.00"
                )
            raise InputError(message, points=error.points) from None

    def _read_header(self, text: str) -> None:
        found = HEADER.match(text)
        if found is None or found["version"] not in VERSIONS:
            raise InputError(
                "expected a header such as '!#=DNA 3.01 STN', which sets the columns; "
                f"versions {', '.join(VERSIONS)} are read"
            )
        self.version = found["version"]
        self.frame, self.epoch = text[29:43].strip(), file_epoch(text[43:57])
