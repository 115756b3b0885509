"""One column of a table, read as texts, lengths or angles, with errors that name the line."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frames.formats.tables.cells.angles import parse_dms, parse_packed, without_brackets
from frames.formats.tables.cells.cells import Cells, Exact, place
from frames.formats.tables.cells.numbers import NumberStyle, is_number, parse_number, split_unit
from frames.formats.tables.cells.unit_names import length_size, unit_name
from frames.formats.tables.headers.titles import Title
from frames.geodesy.units import DEGREE, UNITS
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError
from frames.support.options import option


@dataclass(frozen=True, eq=False)
class InputColumn:
    """Cells with their title and their place in a file. A blank cell gives NaN."""

    path: str
    title: Title
    cells: Cells
    lines: Indices
    style: NumberStyle

    def take(self, rows: Indices) -> InputColumn:
        """The given rows, in rising order."""
        if len(rows) == len(self.lines):
            return self
        return replace(self, cells=self.cells.take(rows), lines=self.lines[rows])

    def fault(self, row: int | None, cause: str) -> InputError:
        """An error at a row, or in the column as a whole."""
        where = self.path if row is None else place(self.path, self.lines[row])
        return InputError(f"{where}, column {self.title.text}: {cause}")

    def refuse(self, faulty: Mask, cause: str) -> None:
        """Raise at the first of the marked rows, if any is marked."""
        if faulty.any():
            raise self.fault(int(faulty.argmax()), cause)

    def parsed(self, parse: Callable[[str], float]) -> Floats:
        """The result of ``parse`` for each cell, called once for each distinct text."""
        texts, codes = self.cells.categories()
        values = np.full(len(texts), np.nan)
        for position, text in enumerate(texts):
            try:
                if text:
                    values[position] = parse(text)
            except InputError as error:
                raise self.fault(int((codes == position).argmax()), str(error)) from None
        return values[codes]

    @cached_property
    def _plain(self) -> Floats | None:
        return self.cells.plain_numbers(self.style.decimal) if self.style.decimal else None

    def plain(self) -> Floats | None:
        """The values, if all are bare numbers in the column's own style."""
        return None if self._plain is None else self._plain.copy()

    @cached_property
    def length_units(self) -> list[str | None]:
        """The units after its lengths, that of the first cell first. None is a bare number."""
        if self._plain is not None:
            return [None]
        texts = [*self.first_texts(1), *self.cells.categories()[0]]
        rests = dict.fromkeys(split_unit(text)[1] for text in texts if text)
        found = map(unit_name, rests)
        return [unit[1] if unit and unit[0] == "length" else None for unit in found]

    def numbers(self) -> Floats:
        """Numbers without a unit."""
        values = self.plain()
        if values is None:
            return self.parsed(lambda text: parse_number(text, self.style))
        return values

    def lengths(self, unit: str, *, foot: str = "ft") -> Floats:
        """Metres, from numbers in ``unit`` or with their own. ``foot`` says which ``ft`` is."""
        values = self.plain()
        if values is None:
            values = self.parsed(lambda text: parse_length(text, self.style, unit, foot))
        elif unit != "m":
            values = values * length_size(unit)
        self.refuse(np.abs(values) > 1e15, "the value is too large to be a length on Earth")
        return values

    def degrees(self, unit: str | None, *, hemispheres: str = "") -> Floats:
        """Degrees, from angles that show their unit, or bare numbers in ``unit``."""
        if unit is not None and unit in UNITS["angle"] and (values := self.plain()) is not None:
            return values * (UNITS["angle"][unit] / DEGREE)
        return self.parsed(lambda text: parse_angle(text, self.style, unit, hemispheres))

    def first_texts(self, count: int) -> Sequence[str]:
        """The first few cells, tidy."""
        return self.cells.take(np.arange(min(count, len(self.lines)))).texts()


def parse_length(text: str, style: NumberStyle, unit: str, foot: str) -> float:
    """A cell in metres."""
    number, rest = split_unit(text)
    found = unit_name(rest) if rest else None
    if found is None or found[0] != "length":
        return parse_number(text, style) * length_size(unit)
    return parse_number(number, style) * length_size(foot if found[1] == "ft" else found[1])


def parse_angle(text: str, style: NumberStyle, unit: str | None, hemispheres: str = "") -> float:
    """A cell in degrees. ``unit`` is that of a bare number."""
    if not isinstance(text, Exact):
        text = without_brackets(text)
    number, rest = split_unit(text)
    found = ("angle", "gon") if rest == "g" else unit_name(rest) if rest else None
    if found is not None and found[0] == "angle" and is_number(number):
        text, unit = number, found[1]
    if unit == "grad":
        raise InputError("grad is a gon in English and a degree in German; write gon or deg")
    bare = text if isinstance(text, Exact) else text.strip("NSEWLnsewl ")
    if is_number(bare) and " " not in bare:
        if unit in (None, "dms"):
            raise InputError(
                f"the angle {text} has no unit; give {option('angles', 'gon')}, deg or packed "
                "(DDD.MMSS)"
            )
        if unit == "packed":
            return parse_packed(text, hemispheres=hemispheres)
        sign = 1.0 if bare == text else math.copysign(1, parse_dms(text, hemispheres=hemispheres))
        return sign * parse_number(bare, style) * (UNITS["angle"][str(unit)] / DEGREE)
    return parse_dms(text, hemispheres=hemispheres)
