"""A table of any kind, from text or a workbook, as columns under their standard names."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from frames.formats.tables.cells.cells import Cells, TableInMemory
from frames.formats.tables.cells.column import InputColumn
from frames.formats.tables.cells.numbers import NumberStyle, number_styles
from frames.formats.tables.cells.rows import Body, RowSplitter
from frames.formats.tables.cells.unit_names import is_foot, length_size, unit_name
from frames.formats.tables.headers.angle_parts import joined_columns, joined_titles, split_angles
from frames.formats.tables.headers.declared_columns import DeclaredColumns, declared_columns
from frames.formats.tables.headers.header import (
    Reading,
    TableLayout,
    find_header,
    find_layout,
    given_layout,
    head_readings,
    text_readings,
    warn_of_second_header,
)
from frames.formats.tables.headers.meanings import settled_titles
from frames.formats.tables.headers.titles import Title
from frames.formats.tables.headers.vocabulary import POINTS, VERSION_COLUMN, Vocabulary
from frames.formats.tables.options import TableOptions
from frames.geodesy.units import FOOT, US_FOOT
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, collected_warnings, warn
from frames.support.files import PathLike
from frames.support.options import option, warn_of_no_effect
from frames.support.text import Decoder, read_head, read_start
from frames.support.threads import if_loaded

VERSION = 1
# Reading takes about this many times the size of the text.
_MEMORY_FACTOR = 12
_SAMPLE_ROWS = 400
MENTIONED_UNIT = re.compile(r"(?<![\w/.:-])(feet|ft|usft|ftus|mm|cm)(?![\w/.:-]\w)(?!\w)", re.I)
_STATED_UNIT = re.compile(r"(?i)\b(?:(?:unit|unidad|einheit)\w*|in|en|em)\W+(?=([\w -]+))")
# Bytes of text that show a table's columns.
_START = 2**16


@dataclass(frozen=True, eq=False)
class InputTable:
    """Some or all of a table's rows."""

    path: str
    lines: Indices
    columns: dict[str, InputColumn]
    # The columns that the library does not know, by their titles.
    others: dict[str, Cells]
    options: TableOptions
    # Whether these are the first rows, so that a warning about the file is given once.
    first: bool = True
    # The text above the header, and whether there are both a header and separators.
    preamble: str = ""
    delimited: bool = True
    # For a known column, the title of an unknown one that comes next.
    after: dict[str, str] = field(default_factory=dict)
    # The CRS that another program's export names, and the foot of an option or the table's CRS.
    crs: str | None = None
    stated_foot: str | None = None
    # Whether the export names a height system, even one that PROJ does not know.
    names_height_system: bool = False
    # The comments among these rows, each with its line.
    comments: tuple[tuple[int, str], ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Indices) -> InputTable:
        """The given rows, in rising order."""
        return replace(
            self,
            lines=self.lines[rows],
            columns={key: column.take(rows) for key, column in self.columns.items()},
            others={key: cells.take(rows) for key, cells in self.others.items()},
        )

    def passing(self, key: str) -> InputTable:
        """The table with this column, if it has it, among those that only pass through."""
        if key not in self.columns:
            return self
        columns = dict(self.columns)
        column = columns.pop(key)
        return replace(
            self, columns=columns, others={**self.others, column.title.text: column.cells}
        )

    def warn(self, message: str) -> None:
        """Warn about the file as a whole."""
        if self.first:
            warn(f"{self.path}: {message}")

    @property
    def foot(self) -> str:
        """Which foot a plain ``ft`` is."""
        return self.stated_foot or "ft"

    def length_unit(self, column: InputColumn) -> str:
        """The unit of a column's bare lengths: its title's, then the option's, then metres."""
        unit = column.title.units.get("length", self.options.length_unit or "m")
        return self.foot if unit == "ft" else unit

    def length_size(self, column: InputColumn) -> float:
        """Metres in the unit of a column's bare lengths."""
        return length_size(self.length_unit(column))

    def lengths(self, column: InputColumn) -> Floats:
        """A column in metres, NaN where blank."""
        unit = self.length_unit(column)
        values = column.lengths(unit, foot=self.foot)
        if self.assumes_foot(column, values):
            self.warn(
                "feet are taken as international feet (0.3048 m), and US survey feet would "
                f"differ by 2 ppm; settle it with {option('length_unit', 'ft')} or "
                f"{option('length_unit', 'us-ft')}"
            )
        return values if column.title.multiple == 1 else values / column.title.multiple

    def assumes_foot(self, column: InputColumn, metres: Floats) -> bool:
        """Whether a column is in feet that nothing names, and US survey feet would show."""
        if self.stated_foot is not None or self.written_unit(column) != "ft":
            return False
        return bool(np.nanmax(np.abs(metres), initial=0) * (US_FOOT / FOOT - 1) > 5e-4)

    def written_unit(self, column: InputColumn) -> str:
        """The unit of a column's first length, unless a later one is in feet that need naming."""
        units = [unit or self.length_unit(column) for unit in column.length_units]
        return self.foot if "ft" in units else next(iter(units), self.length_unit(column))

    def remarks(self) -> Iterator[tuple[str, str]]:
        """Each text beside the cells, after the words for where it stands."""
        yield "the text above the header", self.preamble
        yield from ((f"the comment in line {line}", text) for line, text in self.comments)

    def warn_of_units_in_comments(self, *keys: str) -> None:
        """Warn if a comment states a unit of length that neither these nor any others have."""
        lengths = [self.columns[key] for key in keys if key in self.columns]
        if not lengths or self.options.length_unit is not None:
            return
        titled = [
            c for key, c in self.columns.items() if key != "name" and "length" in c.title.units
        ]
        for where, text in self.remarks():
            # Among the rows, "pole of 6 ft" is no statement about the table.
            words = text if text is self.preamble else re.sub(r"\d ?[a-z]+", "", text)
            names = [] if titled and text is self.preamble else MENTIONED_UNIT.findall(words)
            for phrase in map(str.split, _STATED_UNIT.findall(text)):
                names = [*(" ".join(phrase[:count]) for count in (3, 2, 1)), *names]
            for name in [*names, *(line.strip(" #/,;") for line in text.split("\n"))]:
                kind, unit = unit_name(name) or ("", "")
                used = (length_size(self.written_unit(column)) for column in lengths + titled)
                if kind == "length" and not np.isclose([*used], length_size(unit), 1e-4).any():
                    warn(
                        f"{self.path}: {where} mentions {name}, but the lengths are read in "
                        f"{self.length_unit(lengths[0])}; if that is wrong, name the unit in the "
                        f"titles, or give {option('length_unit')}"
                    )
                    return

    def require_length_titles(self, keys: Sequence[str]) -> None:
        """Raise unless the titles of these columns, which belong together, have clear units."""
        columns = [self.columns[key] for key in keys if key in self.columns]
        for column in columns:
            if "angle" in column.title.units:
                raise column.fault(None, "expected a length; for degrees, name it lat or lon")
        units = [column.title.units.get("length") for column in columns]
        if None in units and set(units) - {None, "m"} and self.options.length_unit is None:
            named = next(
                c for c, unit in zip(columns, units, strict=True) if unit not in (None, "m")
            )
            raise columns[units.index(None)].fault(
                None,
                f"it names no unit, but {named.title.text} is not in metres; "
                f"name the unit in its title, or give {option('length_unit')}",
            )


def release_memory() -> None:
    """Give back what Arrow keeps of a large table whose cells have been dropped."""
    if pool := if_loaded("pyarrow", "default_memory_pool"):
        pool().release_unused()


def is_workbook(path: PathLike) -> bool:
    """Whether a file is a zip archive, as .xlsx is."""
    return not isinstance(path, TableInMemory) and read_start(path).startswith(b"PK\x03\x04")


def has_header(path: PathLike, vocabulary: Vocabulary, options: TableOptions) -> bool:
    """Whether a file, a sheet of it, or a table in memory has the header of this kind of table."""
    if isinstance(path, TableInMemory):
        heads = [[Reading(0, 1, "\t", path.titles)]]
    elif is_workbook(path):
        from frames.formats.tables.cells.xlsx import read_sheets, sheet_readings

        heads = [*map(sheet_readings, read_sheets(os.fspath(path), options.sheet).values())]
    else:
        lines = read_head(path, encoding=options.encoding).split("\n")[:60]
        heads = [list(text_readings(lines, vocabulary))]
    renames = DeclaredColumns(renames=declared_columns(options.columns, vocabulary).renames)
    return any(find_header(readings, vocabulary, renames) for readings in heads)


def read_tables(
    path: PathLike, vocabulary: Vocabulary, options: TableOptions, *, size: int | None = None
) -> Iterator[InputTable]:
    """A file's rows: all at once, or a text file's in parts of about ``size`` bytes."""
    path = os.fspath(path)
    if isinstance(path, TableInMemory):
        layout = given_layout(path, path.titles, vocabulary, options)
        bodies = iter([Body(path.cells, path.rows)])
    elif is_workbook(path):
        from frames.formats.tables.cells.xlsx import read_sheet_table

        layout, body = read_sheet_table(path, vocabulary, options)
        bodies = iter([body])
    else:
        layout, bodies = _text_bodies(path, vocabulary, options, size)
    titles: list[Title] = []
    styles = None
    comments: tuple[tuple[int, str], ...] = ()
    for body in bodies:
        comments += body.comments
        if not len(body.lines):
            continue
        warn_of_second_header(path, comments, layout, vocabulary)
        if not titles:
            angles = split_angles(path, layout.titles, body.columns)
        body = Body(joined_columns(path, body.columns, body.lines, angles), body.lines)
        titles = titles or settled_titles(
            path, joined_titles(layout.titles, angles), body.columns, vocabulary
        )
        table = _table(path, layout, titles, body, options, styles)
        if styles is None:
            styles = _styles(table, layout, vocabulary)
            table = replace(_table(path, layout, titles, body, options, styles), first=True)
        _check_version(table)
        yield replace(table, comments=comments)
        comments = ()
    if styles is None:
        raise InputError(f"{path} has a header but no {vocabulary.noun}")


def _text_bodies(
    path: str, vocabulary: Vocabulary, options: TableOptions, size: int | None
) -> tuple[TableLayout, Iterator[Body]]:
    decoder = Decoder(path, options.encoding)
    blocks = decoder.blocks(size, copies=_MEMORY_FACTOR)
    text = next(blocks, "")
    if len(re.findall("[\0-\x08\x0e-\x1a\ufffd]", text[:4096])) > 8 + len(text[:4096]) // 5:
        raise InputError(f"{path} is not text, nor any format that frames reads")
    layout = find_layout(path, head_readings(text, vocabulary), vocabulary, options)
    start = 0
    for _ in range(layout.start):
        start = text.find("\n", start) + 1 or len(text)
    text = text[start:]

    def bodies(texts: Iterator[str]) -> Iterator[Body]:
        splitter, told = RowSplitter(path, layout, vocabulary), False
        for block in texts:
            if decoder.code_page and not told:
                told = _warn_of_code_page(path, decoder.code_page, block)
            yield replace(splitter.split(block), comments=splitter.comments())
        splitter.finish()

    return layout, bodies(chain([text], blocks))


def _warn_of_code_page(path: str, page: str, text: str) -> bool:
    """Warn if letters in the rows depend on a code page that had to be chosen."""
    letter = re.search(r"[^\W\x00-\x7fºª²³µ]|\ufffd", text)
    if letter:
        around = text[max(letter.start() - 20, 0) : letter.start() + 20]
        word = next(word for word in re.split(r'[\s,;|"]', around) if letter[0] in word)
        warn(
            f"{path} is not UTF-8 and was read as {page}, which gives {word!r}; "
            f"if that is misspelt, name the encoding with {option('encoding')}"
        )
    return bool(letter)


def _table(
    path: str,
    layout: TableLayout,
    titles: list[Title],
    body: Body,
    options: TableOptions,
    styles: dict[str, NumberStyle] | None,
) -> InputTable:
    columns, others, after = {}, {}, {}
    for place, (title, cells) in enumerate(zip(titles, body.columns, strict=True)):
        if title.key:
            style = (styles or {}).get(title.key, NumberStyle())
            columns[title.key] = InputColumn(path, title, cells, body.lines, style)
        elif not title.dropped and (title.text or any(cells.categories()[0])):
            label = title.text or f"column {place + 1}"
            label = f"{label} ({place + 1})" if label in others else label
            others[label] = cells
            if place and (before := titles[place - 1].key):
                after[before] = label
    delimited = layout.header is not None and layout.delimiter != " "
    table = InputTable(
        path, body.lines, columns, others, options, False, layout.preamble, delimited, after
    )
    return (
        replace(table, stated_foot=options.length_unit) if is_foot(options.length_unit) else table
    )


def _styles(
    table: InputTable, layout: TableLayout, vocabulary: Vocabulary
) -> dict[str, NumberStyle]:
    numeric = {key: item for key, item in table.columns.items() if key not in vocabulary.texts}
    for count in (_SAMPLE_ROWS, 100 * _SAMPLE_ROWS):
        samples = {key: set(column.first_texts(count)) for key, column in numeric.items()}
        ordered = {key: sorted(cells) for key, cells in samples.items()}
        styles, doubtful = number_styles(ordered, layout.delimiter, table.options.decimal)
        if len(table) <= count or (not doubtful and all(s.decimal for s in styles.values())):
            break
    if doubtful:
        warn(
            f"{table.path}: {doubtful!r} is read as {doubtful.replace(',', '.')}; if its mark "
            "separates thousands, give "
            f"{option('decimal', 'point' if ',' in doubtful else 'comma')}"
        )
    return styles


def _check_version(table: InputTable) -> None:
    if (column := table.columns.get(VERSION_COLUMN)) is not None:
        versions = column.numbers()
        column.refuse(
            versions > VERSION,
            f"the table is in a format newer than version {VERSION}; upgrade frames to read it",
        )
        column.refuse(versions < VERSION, "formats are numbered from 1")


def warn_if_unused(key: str, paths: Sequence[PathLike], options: TableOptions) -> None:
    """Warn if the option ``key`` changes nothing in any of these tables."""
    if key == "sheet" and not any(map(is_workbook, paths)):
        warn_of_no_effect(key, f"{paths[0]} is no workbook, and has no sheets")
    elif key == "axes" and not _have(paths, options, "x", "sx", "vx"):
        warn_of_no_effect(key, f"{paths[0]} has no x and y")
    elif key == "date_order" and not _have(paths, options, "epoch"):
        warn_of_no_effect(key, f"{paths[0]} has no epochs")
    elif key == "angles" and not _have(paths, options, "lat"):
        warn_of_no_effect(key, f"{paths[0]} has no latitudes and longitudes")
    elif key == "angles" and options.angles not in ("deg", "packed"):
        cause = (
            "it is for observations: latitudes and longitudes are read as degrees, unless both "
            f"titles give their unit, as in 'lat ({options.angles})'"
        )
        warn_of_no_effect(key, cause, options.angles)


def _have(paths: Sequence[PathLike], options: TableOptions, *keys: str) -> bool:
    with collected_warnings(hold=True):
        tables = (next(read_tables(path, POINTS, options, size=_START)) for path in paths)
        return any(key in table.columns for table in tables for key in keys)
