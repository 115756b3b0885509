"""What DynAdjust's station and measurement files share: the header, comments and numbers."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from frames.geodesy.epochs import decimal_year
from frames.support.arrays import Floats
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.text import read_text

HEADER = re.compile(r"!#=DNA\s+(?P<version>\S+)\s+(?P<role>STN|MSR)", re.IGNORECASE)
VERSIONS = ("1.00", "3.00", "3.01")
_LARGEST = 1e12


class Lines:
    """The records of a file, one line at a time, without comments and blank lines."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        self.path, self.line = str(path), 0
        texts = read_text(path, encoding=encoding).split("\n")
        self._numbers = [
            number
            for number, text in enumerate(texts, 1)
            if text and not text.isspace() and text[0] not in "*\x1a"
        ]
        self._texts = [texts[number - 1] for number in self._numbers]
        self._read = 0
        with self.located():
            self._read_header(next(self, "").strip())

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        if self._read == len(self._texts):
            raise StopIteration
        self.skip(1)
        return self._texts[self._read - 1]

    def skip(self, count: int) -> None:
        """Move on by ``count`` lines."""
        self._read += count
        self.line = self._numbers[self._read - 1]

    def run(self, prefix: str, length: int) -> tuple[list[int], list[str]]:
        """The numbers and texts of the whole records from the current line on, without moving.

        Each has ``length`` lines and starts with ``prefix``.
        """
        start = stop = self._read - 1
        while stop + length <= len(self._texts) and self._texts[stop].startswith(prefix):
            stop += length
        return self._numbers[start:stop], self._texts[start:stop]

    @staticmethod
    def numbers(texts: list[str], field: slice) -> Floats:
        """One field of many lines. Raises ValueError wherever `number` would refuse."""
        fields = [text[field] for text in texts]
        values = np.fromiter(map(float, fields), np.float64, len(fields))
        if "_" in "".join(fields) or not (np.abs(values) < _LARGEST).all():
            raise ValueError("not plain numbers")
        return values

    @contextmanager
    def located(self) -> Iterator[None]:
        """Put the file and the current line before the message of any `InputError`."""
        try:
            yield
        except InputError as error:
            message = f"{self.path}, line {max(self.line, 1)}: {error}"
            raise InputError(message, points=error.points) from None

    @staticmethod
    def number(field: str, default: float | None = None) -> float:
        """The number in a field; ``default`` serves for a blank one."""
        try:
            value = float(field)
            if abs(value) < _LARGEST and "_" not in field:
                return value
        except ValueError:
            if default is not None and not field.strip():
                return default
        raise InputError(f"expected a number in fixed columns; got {field.strip()!r}")

    def _read_header(self, text: str) -> None:
        found = HEADER.match(text)
        if found is None or found["version"] not in VERSIONS:
            raise InputError(
                "expected a header such as '!#=DNA 3.01 STN', which sets the columns; "
                f"versions {', '.join(VERSIONS)} are read"
            )
        self.version = found["version"]
        self.frame = text[29:43].strip()
        self.epoch = None
        if date := text[43:57].strip():
            try:
                self.epoch = decimal_year(datetime.datetime.strptime(date, "%d.%m.%Y"))
            except ValueError:
                raise InputError(f"the header's epoch {date!r} is not dd.mm.yyyy") from None
