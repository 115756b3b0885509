"""What DynAdjust's station and measurement files share: the header, comments and numbers."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from contextlib import contextmanager

from frames.core.epochs import decimal_year
from frames.core.errors import InputError
from frames.core.files import PathLike
from frames.core.text import read_text

HEADER = re.compile(r"!#=DNA\s+(?P<version>\S+)\s+(?P<role>STN|MSR)", re.IGNORECASE)
VERSIONS = ("1.00", "3.00", "3.01")
_LARGEST = 1e12


class Lines:
    """The records of a file, one line at a time, without comments and blank lines."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        self.path, self.line = str(path), 0
        texts = read_text(path, encoding=encoding).split("\n")
        self._records = (
            (number, text)
            for number, text in enumerate(texts, 1)
            if text and not text.isspace() and text[0] not in "*\x1a"
        )
        with self.located():
            self._read_header(next(self, "").strip())

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        self.line, text = next(self._records)
        return text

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
