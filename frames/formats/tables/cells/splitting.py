"""Splitting one line of text into cells, and telling the lines that hold none."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence

import numpy as np

# The last stands for any run of spaces.
DELIMITERS = ("\t", ";", ",", "|", " ")
# A spreadsheet's errors, such as #N/A and #REF!, are not comments.
COMMENT = re.compile(r"[ \t]*(?:#+(?!N/A|[A-Z/0]+[!?])|//+|%+ )")
# A ruled line under a header, or the fence around text that was copied from a page.
_DECORATION = re.compile(r"[-=_|:+*~ \t]{3,}|```\w*")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_THREE_PARTS = r"""[-+−]?\d{1,3}[°º]? \d\d?['′]? \d\d?(?:[.,]\d*)?["″]?"""
_SPACED_ANGLE = re.compile(rf"(?:[NSEW] ?{_THREE_PARTS}|{_THREE_PARTS}(?: ?\(?[NSEW]\)?)?)(?!\S)")
_LONGEST_ALIGNED = 1000


def is_blank(line: str) -> bool:
    """Whether a line is empty, bare separators, or decoration."""
    return not line.strip(' \t,;"\0\u00a0') or bool(_DECORATION.fullmatch(line))


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    if delimiter == " ":
        if '"' not in line:
            return [word for word in line.replace("\t", " ").split(" ") if word]
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def split_wide(line: str) -> list[str]:
    """The cells of a line in which one space is part of a cell, and two part the cells."""
    return _WIDE_GAP.split(line.strip())


def join_angles(words: Sequence[str], angles: Sequence[bool]) -> list[str]:
    """Words as cells, where a marked column may hold an angle such as ``-0 44 34.8``."""
    cells, position = [], 0
    for angle in angles:
        match = _SPACED_ANGLE.match(" ".join(words[position : position + 4])) if angle else None
        count = match[0].count(" ") + 1 if match else 1
        if position < len(words):
            cells.append(" ".join(words[position : position + count]))
        position += count
    return [*cells, *words[position:]]


def split_aligned(
    header: str, titles: Sequence[str], lines: Sequence[str]
) -> list[list[str]] | None:
    """Cells by their position under the titles, or None if they do not stand in columns."""
    lines = [line.expandtabs().rstrip() for line in lines]
    header = header.expandtabs()
    width = max(len(header), *map(len, lines))
    if width > _LONGEST_ALIGNED:
        return None
    inked = np.zeros(width + 2, dtype=bool)
    for start in range(0, len(lines), 4096):
        letters = np.array(lines[start : start + 4096], dtype=f"U{width}").view(np.uint32)
        inked[1:-1] |= (letters.reshape(-1, width) > ord(" ")).any(axis=0)
    starts, position = [], 0
    for title in titles:
        position = header.find(title, position)
        if position < 0:
            return None
        starts.append(position)
        position += len(title)
        inked[starts[-1] + 1 : position + 1] = True
    cuts = _cuts(np.flatnonzero(np.diff(inked)).reshape(-1, 2).tolist(), starts)
    if cuts is None:
        return None
    spans = list(zip(cuts, [*cuts[1:], width], strict=True))
    rows = [[line[start:end].strip() for start, end in spans] for line in lines]
    # But for a last remark or an angle's parts, what a wide gap divides is not one cell.
    wide = (" ".join(cell.split()) for row in rows for cell in row[:-1] if "  " in cell)
    return rows if all(map(_SPACED_ANGLE.fullmatch, wide)) else None


def _cuts(runs: list[list[int]], titles: list[int]) -> list[int] | None:
    """Where each column starts, given the runs of positions that any line or title fills."""
    cuts: list[int] = []
    previous_end, leading = -2, None
    for start, end in runs:
        count, adjoins = sum(start <= title < end for title in titles), start == previous_end + 1
        if count > 1 or (leading is not None and not adjoins):
            return None
        # A run without a title holds more words of the cells that are one space away.
        if count:
            cuts.append(start if leading is None else leading)
            leading = None
        elif not adjoins:
            leading = start
        previous_end = end
    return cuts if leading is None else None
