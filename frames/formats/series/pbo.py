"""The ``.pos`` series of the Plate Boundary Observatory, and Ginan's version 2 of them."""

from __future__ import annotations

import datetime as dt
import re

from frames.core.points import Points
from frames.formats.series.rows import split_lines
from frames.geodesy.epochs import decimal_year
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.text import read_text

_FRAME = re.compile(r"Reference Frame[ \t]*:[ \t]*(\S+)", re.IGNORECASE)
_POSITION_FRAME = re.compile(r"^[ \t]*XYZ Reference position.*\((\w+)\)", re.MULTILINE)
_CODE = re.compile(r"^[ \t]*4-character ID[ \t]*:[ \t]*(\S+)", re.MULTILINE | re.IGNORECASE)
_TITLES = re.compile(r"^[ \t]*\*[ \t]*YYYY.*$", re.MULTILINE)
_GEOCENTRIC = ["x", "y", "z", "sx", "sy", "sz", "rxy", "rxz", "ryz"]


def read_pbo(path: PathLike, encoding: str | None = None) -> Points:
    """One geocentric point a line, from its x, y, z with their sigmas and correlations."""
    text = read_text(path, encoding=encoding)
    titles = _TITLES.search(text)
    head = text[: titles.end()] if titles else ""
    code = _CODE.search(head)
    if titles is None or code is None:
        raise InputError(
            f"{path}: a PBO series needs its '4-character ID' line and the line of titles that "
            "starts '*YYYY'; get a whole copy"
        )
    line, names = head.count("\n") + 1, titles[0].strip(" \t*").lower().split()
    start = names.index("x") if "x" in names else 0
    if names[start : start + len(_GEOCENTRIC)] != _GEOCENTRIC:
        raise InputError(f"{path}, line {line}: expected the titles X Y Z Sx Sy Sz Rxy Rxz Ryz")
    numbered = list(enumerate(text[titles.end() :].split("\n"), line))
    # Some writers leave out the last field, which is the kind of solution.
    lines = split_lines(path, numbered, (len(names), len(names) - 1), "a PBO series")
    if "-" in names[0]:
        epochs = lines.epochs(lambda fields: _iso_epoch(fields[0]), "2022-06-12T12:00:00")
    else:
        epochs = lines.epochs(_packed_epoch, "20220612 120000")
    values = lines.numbers(start, start + len(_GEOCENTRIC))
    blocks = lines.covariances(values[:, 3:6], values[:, 6:])
    return lines.points([code[1]] * len(epochs), epochs, values[:, :3], blocks, _frame(head))


def _packed_epoch(fields: list[str]) -> float:
    if (len(fields[0]), len(fields[1])) != (8, 6):
        raise InputError("not a date and a time")
    return _iso_epoch(f"{fields[0]}T{fields[1]}")


def _iso_epoch(text: str) -> float:
    return decimal_year(dt.datetime.fromisoformat(text))


def _frame(head: str) -> str | None:
    found = _FRAME.search(head) or _POSITION_FRAME.search(head)
    return None if found is None or found[1].lower() == "unknown" else found[1]
