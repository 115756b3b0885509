"""Finding a table's header among title rows and comments, or its first row if it has none."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter

from frames.formats.tables.cells.cells import tidy
from frames.formats.tables.cells.numbers import is_number
from frames.formats.tables.cells.separators import MOST_COLUMNS, is_value, likely_splits
from frames.formats.tables.cells.splitting import COMMENT, DELIMITERS, is_blank, split_wide
from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.angle_parts import part_of
from frames.formats.tables.headers.declared_columns import (
    DeclaredColumns,
    beside_comment,
    declared_columns,
    overrules,
    says_more,
    under,
)
from frames.formats.tables.headers.titles import Title, annotated, is_unit, parse_title
from frames.formats.tables.headers.vocabulary import KINDS, OBSERVATIONS, POINTS, Vocabulary
from frames.formats.tables.options import TableOptions
from frames.support.errors import InputError, listing, warn
from frames.support.options import option

# The header must be among this many lines.
HEAD_LINES = 500
_USUAL_HEAD = 12
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"[^"]*$')
_NO_UNIT = re.compile(r"|units?|unidad(es)?|einheit(en)?|unites?|text|none|na|1|yr|years?|a")


@dataclass(frozen=True)
class Reading:
    """One way to split a line near the top of a file. ``start`` and ``end`` count from 0."""

    start: int
    end: int
    delimiter: str
    cells: Sequence[str]
    commented: bool = False
    text: str = ""


@dataclass(frozen=True)
class TableLayout:
    """A table's columns, and where its rows start."""

    titles: list[Title]
    delimiter: str
    # The number of lines before the first row.
    start: int
    header: Reading | None
    # The text above the header.
    preamble: str = ""
    # A row of units below the header.
    units: str = ""


def text_readings(lines: Sequence[str], vocabulary: Vocabulary) -> Iterator[Reading]:
    """Every likely way to split each of the first lines of a text."""
    for start, line in enumerate(lines):
        if is_blank(line):
            continue
        if len(line) > 100 * MOST_COLUMNS:
            yield Reading(start, start + 1, ",", [""] * (MOST_COLUMNS + 1), commented=True)
            continue
        comment, end = COMMENT.match(line), start + 1
        if comment:
            line = " " * comment.end() + line[comment.end() :]
        # A spreadsheet keeps the line break of a wrapped title.
        while _OPEN_QUOTE.search(line) and end < min(len(lines), start + 20):
            line, end = f"{line} {lines[end]}", end + 1
        for delimiter, cells in likely_splits(line, lines[end : end + _USUAL_HEAD], vocabulary):
            yield Reading(start, end, delimiter, [*map(tidy, cells)], bool(comment), line)


def head_readings(text: str, vocabulary: Vocabulary) -> list[Reading]:
    """The readings of as many of a text's first lines as it takes to find its header."""
    lines = text[: 2**20].split("\n", HEAD_LINES)[:HEAD_LINES]
    readings = list(text_readings(lines[:_USUAL_HEAD], vocabulary))
    found = find_header(readings, vocabulary, DeclaredColumns())
    if found and len(_keys(found[1])) > 1 and any(_follows(item, found[0]) for item in readings):
        return readings
    return list(text_readings(lines, vocabulary))


def find_layout(
    path: str, readings: Sequence[Reading], vocabulary: Vocabulary, options: TableOptions
) -> TableLayout:
    """The layout that the header, or else ``columns``, gives."""
    declared = declared_columns(options.columns, vocabulary)
    found = find_header(readings, vocabulary, declared)
    if declared.titles and (found is None or _gives_way(*found, declared, readings)):
        if found is None or not found[0].commented:
            return _headerless(path, readings, declared.titles, vocabulary)
        comment, own = found
        line = comment.start + 1
        listed = beside_comment(path, line, comment.cells, own, declared.titles, vocabulary)
        return _headerless(path, readings, listed, vocabulary, comment=comment.start)
    if found is None:
        raise _no_header(path, readings, vocabulary, declared)
    header, titles = found
    adds = says_more(declared.titles, titles) and not declared.for_another_file
    if adds or (declared.titles and _keys(declared.titles) != _keys(titles)):
        warn(
            f"{path} has its own header, which is used instead of {option('columns')}; "
            f"to rename a column, give {option('columns', 'TITLE=NAME')}"
        )
    elif declared.titles and not declared.for_another_file:
        # The list says what "W LON=lon" would: that a minus sign holds.
        titles = [replace(each, alias=each.key or "") if each.towards else each for each in titles]
    above = [reading for reading in readings if reading.end <= header.start]
    for reading in above:
        if reading.delimiter == header.delimiter and _is_full_row(reading, titles, vocabulary):
            raise InputError(
                f"{path}, line {reading.start + 1}: a row of numbers stands above the header in "
                f"line {header.start + 1}; move it below, or start it with #"
            )
    titles, start = _with_units_row(_without_blank_end(titles), header, readings)
    preamble = "\n".join({item.start: item.text or " ".join(item.cells) for item in above}.values())
    # As in "lon lat h name (heights in feet)". A remark on a number's title is read or refused.
    remarks = [title.text for title in titles if title.key == "name" and "(" in title.text]
    units = next((item.text for item in readings if header.end < item.end == start), "")
    preamble = "\n".join([preamble, *remarks])
    return TableLayout(titles, header.delimiter, start, header, preamble, units)


def _gives_way(
    header: Reading, titles: list[Title], declared: DeclaredColumns, readings: Sequence[Reading]
) -> bool:
    """Whether ``columns`` overrules a header: one that is ambiguous, or only a comment.

    A comment that fits the rows stays, unless the list is meant for this file and contradicts it.
    """
    if _repeats(titles) or not header.commented:
        return _repeats(titles)
    fits = any(_follows(reading, header) for reading in readings)
    contradicts = len(declared.titles) == len(titles) and (
        any(map(overrules, declared.titles, titles)) or says_more(declared.titles, titles)
    )
    return not fits or (contradicts and not declared.for_another_file)


def _without_blank_end(titles: list[Title]) -> list[Title]:
    """The titles up to the last, and as many blank ones after a last angle as the first has."""
    while not titles[-1].text:
        titles = titles[:-1]
    angles = [place for place, title in enumerate(titles) if title.key in ("lat", "lon")]
    if len(angles) == 2 and angles[1] == len(titles) - 1:
        between = titles[angles[0] + 1 : angles[1]]
        if not any(title.text for title in between):
            return titles + between
    return titles


def warn_of_second_header(
    path: str, comments: Sequence[tuple[int, str]], layout: TableLayout, vocabulary: Vocabulary
) -> None:
    """Where tables were joined, a later header that is a comment may have other columns."""
    meaning = attrgetter("key", "units", "height", "height_system", "towards", "multiple")
    own = [*map(meaning, layout.titles)]
    for line, text in comments[:HEAD_LINES]:
        found = find_header([*text_readings([text], vocabulary)], vocabulary, DeclaredColumns())
        later = [*map(meaning, found[1])] if found else []
        if len(later) == len(own) > 1 and later != own:
            warn(
                f"{path}, line {line}: this comment names other columns than the table "
                "has, and is not used; if another table starts here, split the file"
            )


def given_layout(
    path: str, texts: Sequence[str], vocabulary: Vocabulary, options: TableOptions
) -> TableLayout:
    """The layout of a table whose titles are known to be these."""
    declared = declared_columns(options.columns, vocabulary)
    header = Reading(0, 1, "\t", [tidy(text) for text in texts])
    titles = _titles(header, vocabulary, declared)
    if vocabulary.complete(_keys(titles)):
        return TableLayout(titles, "\t", 1, header)
    if len(declared.titles) == len(texts) > 0:
        listed = under(declared.titles, header.cells) if vocabulary is POINTS else declared.titles
        return TableLayout(listed, "\t", 1, None)
    raise InputError(
        f"{path}: the columns {listing(text[:30] for text in texts) or '(none)'} do not include "
        f"{vocabulary.needs}; rename them, or give {option('columns')}"
    )


def find_header(
    readings: Sequence[Reading], vocabulary: Vocabulary, declared: DeclaredColumns
) -> tuple[Reading, list[Title]] | None:
    """The likeliest header above the first row of data, with its titles."""
    found: tuple[Reading, list[Title]] | None = None
    best: tuple[int, ...] = (0,)
    for reading in readings:
        titles = _titles(reading, vocabulary, declared) if _is_wordy(reading) else []
        score = _score(reading, titles, vocabulary)
        if score is None and found and best[0] and _follows(reading, found[0]):
            break
        if score is not None and score > best:
            found, best = (reading, titles), score
    return found


def _is_wordy(reading: Reading) -> bool:
    """Whether a line is mostly words, and not split at blanks despite separators (``x, y, z``)."""
    cells = reading.cells
    ends = [cell.endswith((",", ";")) for cell in cells]
    if any(ends) and (reading.delimiter == " " or all(ends[:-1])):
        return False
    return len(cells) <= MOST_COLUMNS and 2 * sum(map(is_number, cells)) <= len(cells)


def _score(reading: Reading, titles: list[Title], vocabulary: Vocabulary) -> tuple[int, ...] | None:
    """How good a header a line makes, or None. The first entry says whether it is convincing."""
    keys = _keys(titles)
    if not vocabulary.complete(keys):
        return None
    unknown = sum(bool(title.text) and not title.key for title in titles)
    separated = reading.delimiter != " "
    apart = separated or split_wide(reading.text) == [*filter(None, reading.cells)]
    firm = len(keys) >= unknown or (apart and len(keys) > 1)
    # In a sentence, or beside a number, a word such as "height" is not a title.
    if len(keys) < 3 and (not firm or any(map(is_number, reading.cells))):
        return None
    convincing = firm and len(keys) > 1
    return convincing, not reading.commented, len(set(keys)), -unknown, reading.start, separated


def _follows(reading: Reading, header: Reading) -> bool:
    """Whether a line can be a row under this header."""
    alike = reading.delimiter == header.delimiter and len(reading.cells) == len(header.cells)
    return alike and reading.start >= header.end and not reading.commented


def _titles(reading: Reading, vocabulary: Vocabulary, declared: DeclaredColumns) -> list[Title]:
    titles = [declared.renamed(cell) or parse_title(cell, vocabulary) for cell in reading.cells]
    words = [title.word or fold(title.text) for title in titles]
    if vocabulary is POINTS and "north" not in _keys(titles) and {"r", "h"} <= set(words):
        # German R and H are Rechtswert and Hochwert.
        for word, name in (("r", "east"), ("h", "north")):
            place = words.index(word)
            titles[place] = replace(titles[place], key=name, height=None)
    if vocabulary is POINTS and {"lat", "lon"} & {*_keys(titles)} == {"lon"} and "slat" in words:
        # Without another latitude, S LAT is no sigma.
        place = words.index("slat")
        titles[place] = replace(titles[place], key="lat", towards="S")
    return titles


def _keys(titles: Sequence[Title]) -> list[str]:
    return [title.key for title in titles if title.key]


def _repeats(titles: Sequence[Title]) -> bool:
    keys = [key for key in _keys(titles) if key != "name"]
    return len(set(keys)) < len(keys)


def _numbers_in(reading: Reading, titles: Sequence[Title], vocabulary: Vocabulary) -> list[bool]:
    """For each column of numbers, whether the line has one there, or an angle."""
    return [
        place < len(reading.cells) and is_value(reading.cells[place])
        for place, title in enumerate(titles)
        if title.key and title.key not in vocabulary.texts
    ]


def _is_full_row(reading: Reading, titles: Sequence[Title], vocabulary: Vocabulary) -> bool:
    numbers = _numbers_in(reading, titles, vocabulary)
    return len(numbers) > 1 and all(numbers) and not reading.commented


def _with_units_row(
    titles: list[Title], header: Reading, readings: Sequence[Reading]
) -> tuple[list[Title], int]:
    """The titles with the units of a row below them, and the number of lines above the rows."""
    below = [item for item in readings if item.start >= header.end]
    below = [item for item in below if item.start == below[0].start]
    for reading in below:
        if reading.delimiter == header.delimiter != " " and _is_row_of_parts(reading.cells):
            cells = [*reading.cells, *[""] * len(titles)]
            return [*map(_with_lower_title, titles, cells)], reading.end
        if reading.delimiter != header.delimiter or not _is_units_row(reading.cells):
            continue
        cells = list(reading.cells)
        if header.delimiter == " " and len(cells) == len(titles) - 1 and titles[0].key == "name":
            cells = ["", *cells]
        if header.delimiter == " " and len(cells) != len(titles):
            continue
        cells += [""] * len(titles)
        notes = ["" if _NO_UNIT.fullmatch(fold(c)) and not is_unit(c) else c for c in cells]
        return [*map(annotated, titles, notes)], reading.end
    return titles, header.end


def _is_row_of_parts(cells: Sequence[str]) -> bool:
    """Whether a row holds degrees, minutes and so on, under titles that span several columns."""
    parts = [part_of(cell) for cell in cells]
    return not any(map(is_number, cells)) and ((None, "degrees"), (None, "minutes")) in pairwise(
        parts
    )


def _with_lower_title(title: Title, cell: str) -> Title:
    if not title.text:
        return Title(cell)
    return annotated(title, cell) if is_unit(cell) and title.key not in ("lat", "lon") else title


def _is_units_row(cells: Sequence[str]) -> bool:
    """Whether a row has no number, and holds mostly units, or only dashes and the like."""
    if any(is_number(cell) and cell != "1" for cell in cells):
        return False
    units = sum(map(is_unit, cells))
    others = sum(not is_unit(cell) and not _NO_UNIT.fullmatch(fold(cell)) for cell in cells)
    return others < units or (others == 0 and "-" in cells and "1" not in cells)


def _headerless(
    path: str,
    readings: Sequence[Reading],
    titles: list[Title],
    vocabulary: Vocabulary,
    comment: int | None = None,
) -> TableLayout:
    """The delimiter under which most lines fit the declared columns, and the first such line."""
    fits: dict[str, dict[int, int]] = {}
    for reading in readings:
        numbers = sum(_numbers_in(reading, titles, vocabulary))
        if vocabulary is OBSERVATIONS and _kind_in(reading, titles):
            numbers += 1
        if numbers and not reading.commented:
            by_line = fits.setdefault(reading.delimiter, {})
            by_line[reading.start] = max(numbers, by_line.get(reading.start, 0))
    if not fits:
        raise InputError(
            f"{path}: no line fits {option('columns', ','.join(t.text for t in titles))}"
        )
    delimiter = max(fits, key=lambda key: (sum(fits[key].values()), -DELIMITERS.index(key)))
    most = max(fits[delimiter].values())
    # A title may hold a number by chance, but not in half of the columns.
    start = min(line for line, numbers in fits[delimiter].items() if 2 * numbers >= most)
    skipped = sorted(
        {item.start + 1 for item in readings if item.start < start and not item.commented}
    )
    if skipped:
        warn(
            f"{path}: line {listing(skipped)} does not fit {option('columns')}, and is taken for a "
            "title"
        )
    for item in readings:
        alike = item.delimiter == delimiter and len(item.cells) == len(titles) > 1
        if alike and item.end <= start and vocabulary is POINTS and item.start != comment:
            titles = under(titles, item.cells)
    preamble = "\n".join({item.start: item.text for item in readings if item.end <= start}.values())
    return TableLayout(titles, delimiter, start, None, preamble)


def _kind_in(reading: Reading, titles: Sequence[Title]) -> bool:
    pairs = zip(titles, reading.cells, strict=False)
    return any(title.key == "kind" and fold(cell) in KINDS for title, cell in pairs)


def _no_header(
    path: str, readings: Sequence[Reading], vocabulary: Vocabulary, declared: DeclaredColumns
) -> InputError:
    if not readings:
        return InputError(f"{path} is empty; expected a table of {vocabulary.noun}")
    if max(len(reading.cells) for reading in readings) > MOST_COLUMNS:
        return InputError(
            f"{path} has over {MOST_COLUMNS:,} columns, which is the limit; remove some"
        )
    other = OBSERVATIONS if vocabulary is POINTS else POINTS
    if find_header(readings, other, DeclaredColumns()):
        return InputError(f"{path} is a table of {other.noun}; expected one of {vocabulary.noun}")
    plain = [item for item in readings[:100] if _is_wordy(item) and not item.commented]
    plain = [item for item in plain if len(item.cells) > 1 and not any(map(is_number, item.cells))]
    known = [len(_keys(_titles(item, vocabulary, declared))) for item in plain]
    if max(known, default=0) > 0:
        near = plain[known.index(max(known))]
        return InputError(
            f"{path}, line {near.start + 1}: the columns {listing(c[:30] for c in near.cells)} "
            f"do not include {vocabulary.needs}; rename them, or give {option('columns')}"
        )
    example = "name,x,y,z or PNEZD" if vocabulary is POINTS else vocabulary.needs
    searched = readings[-1].end >= HEAD_LINES - 1
    limit = f" within the limit of its first {HEAD_LINES} lines" if searched else ""
    return InputError(
        f"{path} has no header that names its columns ({vocabulary.needs}){limit}; "
        f"add one, or give them in order with {option('columns')}, such as {example}"
    )
