"""Numbers as people save them: either decimal mark, with or without thousands separators."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from frames.formats.tables.cells.cells import Exact
from frames.support.errors import InputError
from frames.support.options import option

_LONGEST = 400
_SAME_SIGNS = str.maketrans(
    dict(zip("０１２３４５６７８９．，＋", "0123456789.,+", strict=True))
    | dict.fromkeys("−–‐‑－", "-")
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
)
_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ .,'’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_WITH_UNIT = re.compile(r"([-+]?[\d.,](?:[\d.,]|[ '’]\d{3})*(?:[eEdD][-+]?\d+)?) ?(.*)", re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumberStyle:
    """What decides ``1,234`` and ``1.234`` in a column; None where nothing does."""

    decimal: str | None = "."
    thousands: str | None = None


def parse_number(text: str, style: NumberStyle) -> float:
    """The value of a finite number."""
    if isinstance(text, Exact):
        return float(text)
    body = text.translate(_SAME_SIGNS) if len(text) < _LONGEST else ""
    if (either := _EITHER.fullmatch(body)) and either[1] != style.decimal:
        whole = body.replace(either[1], "")
        if either[1] != style.thousands:
            raise InputError(
                f"{text!r} could be {body.replace(',', '.')} or {whole}; "
                f"give the decimal mark with {option('decimal', 'point')} or "
                f"{option('decimal', 'comma')}"
            )
        body = whole
    elif not _PLAIN.fullmatch(body):
        if (grouped := _GROUPED.fullmatch(body)) is None:
            raise _not_a_number(text)
        body = body.replace(grouped[1], "")
    value = float(body.replace(",", ".").lower().replace("d", "e"))
    if not math.isfinite(value):
        raise _not_a_number(text)
    return value


def is_number(text: str) -> bool:
    """Whether ``text`` is a number in any style."""
    body = text.translate(_SAME_SIGNS) if len(text) < _LONGEST else ""
    return bool(_PLAIN.fullmatch(body) or _GROUPED.fullmatch(body))


def split_unit(text: str) -> tuple[str, str]:
    """``7,5 cc`` as its number and the rest."""
    if isinstance(text, Exact) or len(text) >= _LONGEST:
        return text, ""
    match = _WITH_UNIT.fullmatch(text.translate(_SAME_SIGNS))
    return (match[1], match[2]) if match else (text, "")


def number_styles(
    samples: Mapping[str, Sequence[str]], delimiter: str, declared: str | None
) -> tuple[dict[str, NumberStyle], str | None]:
    """Each column's style, from the cells that can be read in one way only.

    The second value is a cell whose mark was taken for a decimal mark without any such proof,
    where the user should hear of it.
    """
    if declared is not None:
        return dict.fromkeys(samples, NumberStyle(declared, _OTHER_MARK[declared])), None
    evidence = {key: _Evidence(cells) for key, cells in samples.items()}
    decimals = set().union(*(column.decimals for column in evidence.values()))
    thousands = set().union(*(column.thousands for column in evidence.values()))
    grouping = next(iter(thousands)) if len(thousands) == 1 else None
    if not decimals:
        mark, doubtful = _unproven(list(evidence.values()), delimiter)
        return dict.fromkeys(samples, NumberStyle(mark)), doubtful
    styles = {}
    for key, column in evidence.items():
        marks = column.decimals or decimals
        if delimiter == ";" and not column.decimals and "," in column.either and not thousands:
            marks = {","}
        mark = next(iter(marks)) if len(marks) == 1 else None
        styles[key] = NumberStyle(mark, grouping if len(decimals) == 1 else None)
    return styles, None


class _Evidence:
    """What one column's cells show of their marks."""

    def __init__(self, cells: Iterable[str]) -> None:
        self.decimals: set[str] = set()
        self.thousands: set[str] = set()
        # An example of each mark that could be either, and whether bare small integers occur.
        self.either: dict[str, str] = {}
        self.integers = False
        for cell in cells:
            if not isinstance(cell, Exact):
                self._see(split_unit(cell)[0])

    def _see(self, number: str) -> None:
        if len(number) >= _LONGEST:
            return
        if either := _EITHER.fullmatch(number):
            self.either.setdefault(either[1], number)
        elif _PLAIN.fullmatch(number):
            self.decimals.update(mark for mark in ".," if mark in number)
            self.integers |= number.lstrip("+-").isdigit() and len(number.lstrip("+-")) < 4
        elif grouped := _GROUPED.fullmatch(number):
            if grouped[1] in _OTHER_MARK:
                self.thousands.add(grouped[1])
                self.decimals.add(_OTHER_MARK[grouped[1]])
            elif grouped[2]:
                self.decimals.add(grouped[2])


def _unproven(columns: list[_Evidence], delimiter: str) -> tuple[str | None, str | None]:
    """The decimal mark where every marked number has one to three digits, a mark and three more."""
    examples = {mark: cell for column in columns for mark, cell in column.either.items()}
    usual = "," if delimiter == ";" else "."
    if set(examples) <= {usual}:
        return usual, None
    if len(examples) > 1 or delimiter == "," or any(c.either and c.integers for c in columns):
        return None, None
    return next(iter(examples.items()))


def _not_a_number(text: str) -> InputError:
    remedy = "correct it, or leave the cell empty if the value is not known"
    if text.startswith("="):
        remedy = "if it is a formula, let the spreadsheet calculate it and save again"
    elif re.fullmatch(r"\([\d., ]+\)|[\d., ]+-", text):
        remedy = "write a negative number with a minus sign before it"
    return InputError(f"{text[:40]!r} is not a number; {remedy}")
