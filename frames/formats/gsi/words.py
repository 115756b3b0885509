"""The words of a GSI file, and their units.

A line is a block of words. A word has an index, four characters of information whose last is the
unit, a sign, and 8 characters of data; or 16, if the line starts with ``*``. The units are those of
the Leica TPS1100 user manual (version 2.2.1, "Data format").
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from frames.formats.tables.cells.unit_names import length_size
from frames.geodesy.units import ARCSEC, DEGREE, GON, MM
from frames.observations.equations import FULL_CIRCLE
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.options import option
from frames.support.text import read_text

NAME, CODE = 11, 41
EAST, NORTH, HEIGHT = 81, 82, 83
STATION_COORDINATES = (84, 85, 86)

_HEAD = r"\d\d[\d.]{4}[+-]"
_BETWEEN_WORDS = re.compile(rf"[ \t]+(?={_HEAD})", re.ASCII)
_WORD = re.compile(rf"{_HEAD}.+", re.ASCII)
_IN_FEET = re.compile(r" (?:3[123]|8[1-8])[\d.]{3}[17][+-]", re.ASCII)
_TYPED_NUMBER = re.compile(r"\d*\.\d+|\d+\.", re.ASCII)
# By the unit's digit: what the last digit of the data is worth, in metres, feet and radians.
_METRES = {"0": 1e-3, "6": 1e-4, "8": 1e-5}
_FEET = {"1": 1e-3, "7": 1e-4}
_RADIANS = {"2": 1e-5 * GON, "3": 1e-5 * DEGREE, "5": 1e-4 * FULL_CIRCLE / 6400}
_GON, _SEXAGESIMAL = "2", "4"


@dataclass(frozen=True)
class Record:
    """One line: its words by their index, each as it is written."""

    path: str
    line: int
    words: dict[int, str]
    # 8 or 16: the characters of data in a word.
    width: int
    # Metres in the file's foot, if the user has said which it is.
    foot: float | None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def has(self, *indices: int) -> bool:
        """Whether any of these words is there."""
        return any(index in self.words for index in indices)

    def text(self, index: int) -> str:
        """A name or a code, without the zeros that pad it."""
        if index not in self.words:
            raise self.error(f"word {index}, which names the point, is missing")
        return self.words[index][7:].lstrip("0").strip() or "0"

    def length(self, index: int) -> float | None:
        """Metres, or None if the word is absent or holds dashes."""
        count = self._integer(index)
        return None if count is None else count * self.resolution(index)

    def resolution(self, index: int) -> float:
        """Metres in the last digit of a length."""
        unit = self.words[index][5]
        if unit in _METRES:
            return _METRES[unit]
        if unit not in _FEET:
            raise self.error(f"word {index} is a length, and its unit digit is {unit!r}")
        if self.foot is None:
            raise self.error(
                f"word {index} is in feet, and GSI does not say which; give "
                f"{option('length_unit', 'ft')} or {option('length_unit', 'us-ft')}"
            )
        return _FEET[unit] * self.foot

    def typed_length(self, index: int) -> float | None:
        """A height in a code block, which has no unit: metres with a point, else millimetres."""
        word = self.words.get(index)
        if word is None or word[5] != ".":
            return self.length(index)
        if self.foot is not None:
            raise self.error(f"word {index} has no unit, and the file is in feet; use word 88")
        if _TYPED_NUMBER.fullmatch(word[7:]):
            return float(word[6:])
        count = self._integer(index)
        return None if count is None else count * MM

    def angle(self, index: int) -> float | None:
        """Radians, or None if the word is absent or holds dashes."""
        if (count := self._integer(index)) is None:
            return None
        unit = self.words[index][5]
        if unit in _RADIANS:
            angle = abs(count) * _RADIANS[unit]
        elif unit == _SEXAGESIMAL:
            degrees, rest = divmod(abs(count), 100_000)
            minutes, tenths = divmod(rest, 1000)
            if minutes >= 60 or tenths > 600:
                raise self.error(f"word {index} has minutes or seconds of 60 or more")
            angle = (degrees * 3600 + minutes * 60 + tenths / 10) * ARCSEC
        else:
            raise self.error(f"word {index} is an angle, and its unit digit is {unit!r}")
        if angle > FULL_CIRCLE * (1 + 1e-12):
            raise self.error(f"word {index} is more than a full circle")
        return -angle if count < 0 else angle

    def in_gon(self, index: int) -> bool:
        return index in self.words and self.words[index][5] == _GON

    def _integer(self, index: int) -> int | None:
        word = self.words.get(index)
        if word is None or word.endswith("--"):
            return None
        digits = word[7:]
        if len(digits) != self.width or not (digits.isascii() and digits.isdigit()):
            raise self.error(f"word {index} needs {self.width} digits; got {digits[:40]!r}")
        return int(word[6:])


def has_feet(content: str) -> bool:
    """Whether a file has a distance, a staff reading, a coordinate or a height in feet."""
    return _IN_FEET.search(content) is not None


def read_records(path: PathLike, encoding: str | None, length_unit: str | None) -> list[Record]:
    """The records of a file, without empty lines and those that ``!`` marks as comments."""
    content, foot, records = read_text(path, encoding=encoding), None, []
    if length_unit in ("ft", "ift", "us-ft") and has_feet(content):
        foot = length_size(length_unit)
    for number, line in enumerate(content.split("\n"), 1):
        text = line.strip(" \t\x00\x03\x1a")
        if not text or text.startswith("!"):
            continue
        record = Record(str(path), number, {}, 16 if text.startswith("*") else 8, foot)
        for word in _BETWEEN_WORDS.split(text.removeprefix("*")):
            # A longer word has swallowed one whose start is damaged.
            if not _WORD.fullmatch(word) or len(word) > 7 + record.width:
                example = "21.322+" + "12345670".zfill(record.width)
                raise record.error(f"expected a GSI word such as {example}; got {word[:50]!r}")
            if (index := _index(word)) in record.words:
                raise record.error(f"word {index} stands twice; two lines may have been joined")
            record.words[index] = word
        records.append(record)
    return records


def _index(word: str) -> int:
    """Two digits, or a level's three. In the first word of a record, its number follows."""
    if int(word[:2]) in (NAME, CODE) or word[2] == ".":
        return int(word[:2])
    return int(word[:3])
