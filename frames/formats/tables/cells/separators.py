"""Which separators a line near the top of a table may have."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial

from frames.formats.tables.cells.numbers import is_number
from frames.formats.tables.cells.splitting import (
    COMMENT,
    DELIMITERS,
    is_blank,
    split_aligned,
    split_line,
    split_wide,
)
from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.titles import is_unit, parse_title
from frames.formats.tables.headers.vocabulary import Vocabulary

MOST_COLUMNS = 1000
_TWO_NUMBERS = re.compile(r"\d[.,]\d+ [-+]?\d")


def likely_splits(
    line: str, below: Sequence[str], vocabulary: Vocabulary
) -> Iterator[tuple[str, list[str]]]:
    """Each separator that the line may have, with the cells that it gives.

    A header is not split at spaces where the rows show that a space lies within a title. Otherwise
    "Antenna height" would be two columns, and the second would give the points their heights.
    """
    signs = [
        sign
        for sign in DELIMITERS[:-1]
        if sign in line and not (sign == "\t" and _tabs_align(line, below))
    ]
    for sign in signs:
        yield sign, split_line(line, sign)
    wide, narrow = split_wide(line), _phrases(split_line(line, " "), vocabulary)
    is_header = vocabulary.complete([parse_title(cell, vocabulary).key or "" for cell in narrow])
    rows = [row for row in below if not (is_blank(row) or COMMENT.match(row))] if is_header else []
    stands = partial(_cells_stand, line, rows, vocabulary)
    if any(map(stands, signs)):
        return
    if rows and all(_has_index(line, wide, row) for row in rows):
        yield " ", ["", *wide]
        return
    yield " ", wide
    if not stands(" "):
        yield " ", _with_coordinates_parted(narrow, rows, vocabulary)


def _with_coordinates_parted(
    titles: list[str], rows: Sequence[str], vocabulary: Vocabulary
) -> list[str]:
    """``Height Sigma`` as two titles, if no other is the height and a row has a cell for each."""
    keys = [parse_title(title, vocabulary).key for title in titles]
    absent = vocabulary.essential - vocabulary.texts - set(keys)
    cells = [split_line(row, " ") for row in rows]
    parted: list[str] = []
    for title, key in zip(titles, keys, strict=True):
        words, place = title.split(" ", 1), len(parted)
        apart = (
            key not in vocabulary.essential
            and words[-1][:1].isalpha()
            and parse_title(words[0], vocabulary).key in absent
            and any(len(row) > place + 1 and is_value(row[place]) for row in cells)
        )
        parted += words if apart else [title]
    return parted


def _has_index(header: str, titles: list[str], row: str) -> bool:
    """Whether a row starts with a cell that has no title, as pandas and R print their tables."""
    words = list(re.finditer(r"\S+", row))
    ends = {header.index(title) + len(title) for title in titles}
    indent = len(header) - len(header.lstrip())
    apart = row[words[0].end() :].startswith("  ")
    return apart and words[0].end() < indent and ends <= {word.end() for word in words}


def _tabs_align(line: str, below: Sequence[str]) -> bool:
    """Whether runs of tabs only line the columns up, rather than stand for empty cells."""
    own = [bool(cell.strip()) for cell in line.split("\t")]
    rows = [[bool(cell.strip()) for cell in row.split("\t")] for row in below if "\t" in row]
    # As many cells as titles in every row, but not under them.
    shifted = all(sum(row) == sum(own) for row in rows) and any(row != own for row in rows)
    if not re.search(r"\S\t\t+\S", line):
        return shifted and all(own) and any(any(row[len(own) :]) for row in rows)
    return shifted or any(len(row) != len(own) for row in rows)


def _cells_stand(header: str, rows: Sequence[str], vocabulary: Vocabulary, sign: str) -> bool:
    """Whether rows have the cells that this sign gives a header. A space stands for a wide gap."""
    split = split_wide if sign == " " else partial(split_line, delimiter=sign)
    titles = split(header)
    # A row may leave out its last cells, but a decimal comma must not pass for a separator.
    least = len(titles) if sign in ", " else 2
    cells = [row for row in map(split, rows) if least <= len(row) and not any(row[len(titles) :])]
    if sign == " " and rows and not cells:  # Empty cells show only by their place.
        cells = split_aligned(header, titles, rows) or []
    if len(titles) < 2 or not cells:
        return False
    if sign == " " and any(map(_TWO_NUMBERS.search, rows)):
        return False  # One space parts some columns.
    parted = False
    for place, title in enumerate(titles):
        if len(words := _phrases(title.split(), vocabulary)) > 1:
            column = [row[place].split() for row in cells if place < len(row)]
            parted = any(_holds_columns(words, each, vocabulary, sign) for each in column)
            if not parted:
                return True
    return sign != " " and not parted


def _holds_columns(words: list[str], cells: list[str], vocabulary: Vocabulary, sign: str) -> bool:
    """Whether a title's words are columns of their own, as ``X Y`` is above ``1.5 2.5``."""
    keys = [parse_title(word, vocabulary).key for word in words]
    pairs = zip(keys, cells, strict=False)
    if len(cells) < len(words) or any(
        key and key not in vocabulary.texts and not is_value(cell) for key, cell in pairs
    ):
        return False
    # "h code" above "101.5 IP", but not "Height error" above "0.02 m".
    coded = keys[0] in vocabulary.essential - vocabulary.texts and not is_unit(cells[1])
    return sign == " " or all(keys) or coded or (any(keys) and all(map(is_value, cells)))


def is_value(cell: str) -> bool:
    """Whether a cell is one number, or an angle."""
    angle = re.fullmatch(r"""[NSEW]? ?[-+]?\d[\d.,]*[-°º:][-\d.,°º:'′"″ ]*\(?[NSEW]?\)?""", cell)
    return (is_number(cell) and " " not in cell) or bool(angle)


def _phrases(words: list[str], vocabulary: Vocabulary) -> list[str]:
    """Words with each unit in brackets, and each second word of a title, joined to the first."""
    phrases: list[str] = []
    for word in words[: MOST_COLUMNS + 1]:
        last = phrases[-1] if phrases else ""
        unclosed = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        known = word.isalpha() and last.isalpha() and fold(last + word) in vocabulary.words
        if last and (word.startswith(("(", "[")) or unclosed or (known and len(last) > 1)):
            phrases[-1] += f" {word}"
        else:
            phrases.append(word)
    return phrases
