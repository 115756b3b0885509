"""The frame of a SINEX file: its header, its blocks, and the fields that they share."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from frames.geodesy.epochs import as_datetime, decimal_year
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.options import option
from frames.support.text import read_bytes, read_text

# A parameter's index has five columns.
MOST_PARAMETERS = 99_999
OPEN_EPOCH = "00:000:00000"
# What two-digit years can say.
_YEARS = range(1951, 2051)
_HEADER = re.compile(r"%=SNX.*:\d{5} +\S? +(\d+)(?: +([012]))?", re.ASCII)
_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[Ee][-+]?\d+|([Dd][-+]?\d+|[-+]\d{3}))?", re.ASCII
)
_EPOCH = re.compile(r"[ \d]\d:[ \d]{2}\d:[ \d]{4}\d", re.ASCII)
_LARGEST = 1e100
_COMMENT_END = re.compile(rb"\n *-FILE/COMMENT")
# Titles as VieVS and Calc/Solve write them.
_SPELLINGS = {
    "SOLUTION/ESTIMATES": "SOLUTION/ESTIMATE",
    "SOLUTION/DECOMPOSED_NORMAL_MATRIX": "SOLUTION/NORMAL_EQUATION_MATRIX",
    "SOLUTION/DECOMPOSED_NORMAL_VECTOR": "SOLUTION/NORMAL_EQUATION_VECTOR",
}


@dataclass(frozen=True)
class Block:
    """The bytes from ``start`` to ``end`` of a file, between a ``+TITLE`` line and its close."""

    path: str
    data: bytes = field(repr=False)
    title: tuple[str, ...]
    start: int
    end: int

    @cached_property
    def line(self) -> int:
        """The number of the title's line."""
        return self.data.count(b"\n", 0, self.start - 1) + 1

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line}: "

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {cause}")

    def lines(self) -> Iterator[tuple[int, str]]:
        """The data lines with their numbers."""
        content = self.data[self.start : self.end]
        rows = (
            content.decode().split("\n")
            if content.isascii()
            else map(_decode, content.split(b"\n"))
        )
        for number, row in enumerate(rows, self.line + 1):
            if row[:1] == "+" and self.title[0] != "FILE/COMMENT":
                raise self.error(f"a block opens inside {self.title[0]}; close that first", number)
            if row[:1] != "*" and (text := row.rstrip()):
                yield number, text


class SinexFile:
    """A file cut into blocks. One that is cut short, or whose blocks do not close, is refused.

    ``trimmed`` says that its owner took whole blocks or rows out, perhaps with the last line.
    """

    def __init__(self, path: PathLike, encoding: str | None = None, trimmed: bool = False) -> None:
        self.trimmed = trimmed
        self.path = str(path)
        self.data = _content(path, encoding)
        self.header = ""
        self.header_line = 1
        self.blocks: dict[str, Block] = {}
        self._split()

    def line_at(self, offset: int) -> int:
        return self.data.count(b"\n", 0, offset) + 1

    def lines(self, name: str) -> Iterator[tuple[int, str]]:
        """The numbered data lines of a block, which need not be there."""
        return self.blocks[name].lines() if name in self.blocks else iter(())

    def error(self, cause: str, line: int) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def declared(self) -> tuple[int | None, str]:
        """The header's number of parameters and its constraint code, as far as it has them."""
        found = _HEADER.match(self.header[:200])
        if found is None:
            return None, ""
        if int(found[1]) > MOST_PARAMETERS:
            raise self.error(
                f"the header claims {int(found[1]):,} parameters, and SINEX holds at most "
                f"{MOST_PARAMETERS:,}; correct the header",
                self.header_line,
            )
        return int(found[1]), found[2] or ""

    def _split(self) -> None:
        offset, ended = 0, False
        while offset < len(self.data):
            line, after = self._line(offset)
            if line.startswith(b"*") or not line.strip():
                pass
            elif ended:
                raise self._fault("text follows %ENDSNX; keep one solution a file", offset)
            elif line.startswith(b"+"):
                after = self._add_block(line, after)
            elif line.startswith(b"%=SNX") and not self.header and not self.blocks:
                self.header, self.header_line = _decode(line), self.line_at(offset)
            elif line.startswith(b"%ENDSNX"):
                ended = True
            else:
                raise self._fault("this line is outside any block; restore its +TITLE", offset)
            offset = after
        if not ended and self.header and not self.trimmed:
            raise self._fault(
                "the file ends before %ENDSNX, though its blocks are whole; get a whole copy, or "
                f"if it was trimmed on purpose, read what is left with {option('trimmed', True)}",
                len(self.data) - 1,
            )

    def _add_block(self, opening: bytes, start: int) -> int:
        """Record the block that starts here, and return where the text after it starts."""
        title = _title(opening)
        end = 0
        # A comment may hold any line, and a long mark is found much faster in a large matrix.
        if title[0] == "FILE/COMMENT":
            found = _COMMENT_END.search(self.data, start - 1)
            end = found.start() + 1 if found else 0
        elif "MATRIX" in title[0]:
            end = self.data.find(b"\n-" + opening[1:].split()[0], start - 1) + 1
        end = end or self.data.find(b"\n-", start - 1) + 1
        if end == 0:
            raise self._cut_short(f"the end of {title[0]}")
        closing, after = self._line(end)
        if _title(closing.lstrip())[0] != title[0]:
            raise self._fault(f"expected -{title[0]}, to close that block, or a data line", end)
        if title[0] in self.blocks and title[0].startswith(("SOLUTION/", "SITE/ID")):
            raise self._fault(f"a second {title[0]} block; keep one", start - 1)
        self.blocks.setdefault(title[0], Block(self.path, self.data, title, start, end))
        return after

    def _line(self, offset: int) -> tuple[bytes, int]:
        end = self.data.find(b"\n", offset) + 1 or len(self.data)
        return self.data[offset:end], end

    def _fault(self, cause: str, offset: int) -> InputError:
        return self.error(cause, self.line_at(offset))

    def _cut_short(self, missing: str) -> InputError:
        cause = f"the file ends before {missing}; it is cut short, so get a whole copy"
        return self._fault(cause, len(self.data) - 1)


def number(text: str) -> float:
    """A Fortran real, such as ``-.142E-09`` or ``1.5D+03``."""
    if len(text) < 64 and not text.strip("0123456789+-.Ee"):
        try:  # Of these characters, Python reads a subset of what Fortran does, and much faster.
            if abs(value := float(text)) < _LARGEST:
                return value
        except ValueError:
            pass
    found = _NUMBER.fullmatch(text) if len(text) < 64 else None
    if found is None:
        raise InputError(f"{text[:30]!r} is not a number")
    value = float(text if found[2] is None else f"{found[1]}e{found[2].lstrip('Dd')}")
    if not abs(value) < _LARGEST:
        raise InputError(f"{text} is too large to be meant")
    return value


@lru_cache(maxsize=4096)
def parse_epoch(text: str, open_value: float = math.nan) -> float:
    """``YY:DDD:SSSSS`` as a decimal year, or ``open_value`` for zeros."""
    if not _EPOCH.fullmatch(text):
        raise InputError(f"{text!r} is not an epoch (YY:DDD:SSSSS) in its columns")
    text = text.replace(" ", "0")
    return open_value if text == OPEN_EPOCH else decimal_year(text)


def epoch_field(year: float) -> str:
    """A decimal year as ``YY:DDD:SSSSS``; zeros if it is not finite."""
    if not math.isfinite(year):
        return OPEN_EPOCH
    moment = as_datetime(year)
    if moment.year not in _YEARS:
        raise InputError(f"SINEX holds epochs from {_YEARS[0]} to {_YEARS[-1]}, not {year:.3f}")
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return f"{moment:%y:%j}:{seconds:05d}"


@lru_cache(maxsize=4096)
def code_field(text: str) -> str:
    """A point code or a solution number without padding; dashes mean none."""
    code = text.strip().strip("-")
    return code.lstrip("0") or "0" if code.isascii() and code.isdigit() else code


def _title(line: bytes) -> tuple[str, ...]:
    words = _decode(line[1:81]).upper().replace("ACKNOWLEDGM", "ACKNOWLEDGEM").split()
    return (_SPELLINGS.get(words[0], words[0]), *words[1:]) if words else ("",)


def _decode(raw: bytes) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _content(path: PathLike, encoding: str | None) -> bytes:
    """The file's bytes. A large matrix is read fastest undecoded, so only odd files are decoded."""
    if encoding is None:
        data = read_bytes(path)
        head = data[:512]
        plain = head.startswith(b"%=SNX") and b"\n" in head and not data.endswith(b"\x1a")
        if plain:
            return data
    return read_text(path, encoding=encoding).encode("utf-8", "replace")
