"""The two small tables of a local tie: the telescopes' targets, and the sites' codes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from frames.core.containers import Readable
from frames.formats.sources import as_path
from frames.formats.tables.cells.cells import place
from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.vocabulary import Vocabulary
from frames.formats.tables.options import TableOptions
from frames.formats.tables.table import read_tables
from frames.support.errors import InputError

AXES = ("primary", "secondary")
_TARGET_COLUMNS = ("point", "telescope", "axis", "arc", "position", "target")
_SITE_COLUMNS = ("point", "site_code", "domes", "description")
_SYNONYMS = {"name": "point", "antenna": "telescope", "code": "site_code", "domesnumber": "domes"}


@dataclass(frozen=True)
class TargetRow:
    """A point of the survey: where one target stood at one position of an arc."""

    point: str
    telescope: str
    axis: str
    arc: str
    position: str
    target: str
    # ``file, line 7: `` to start a message with.
    where: str


@dataclass(frozen=True)
class SiteRow:
    """What SINEX calls a point. The DOMES number and the description may be empty."""

    point: str
    site_code: str
    domes: str
    description: str
    where: str


def read_targets(source: Readable) -> list[TargetRow]:
    """The rows of ``point,telescope,axis,arc,position,target``, from a file or a DataFrame."""
    rows = []
    for where, cells in _rows(source, "telescope targets", _TARGET_COLUMNS, _TARGET_COLUMNS):
        cells["axis"] = cells["axis"].lower()
        if cells["axis"] not in AXES:
            raise InputError(
                f"{where}the axis must be primary (the one fixed to the ground, such as azimuth) "
                f"or secondary; got {cells['axis'][:40]!r}"
            )
        rows.append(TargetRow(**cells, where=where))
    return rows


def read_sites(source: Readable) -> list[SiteRow]:
    """The rows of ``point,site_code[,domes][,description]``, from a file or a DataFrame."""
    rows = _rows(source, "sites", _SITE_COLUMNS, _SITE_COLUMNS[:2])
    return [SiteRow(**cells, where=where) for where, cells in rows]


def _rows(
    source: Readable, noun: str, keys: tuple[str, ...], needed: tuple[str, ...]
) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row's place and texts. No needed cell is empty, and no point stands twice."""
    words = {fold(key): key for key in keys}
    words |= {word: key for word, key in _SYNONYMS.items() if key in keys}
    vocabulary = Vocabulary(
        noun=noun,
        words=words,
        complete=lambda found: set(needed) <= set(found),
        needs=",".join(needed),
        texts=frozenset(keys),
        essential=frozenset(needed),
    )
    path = as_path(source)
    (table,) = read_tables(path, vocabulary, TableOptions())
    columns = {key: column.cells.texts() for key, column in table.columns.items()}
    places = [f"{place(table.path, line)}: " for line in table.lines.tolist()]
    seen = set()
    for row, where in enumerate(places):
        cells = {key: str(columns[key][row]) if key in columns else "" for key in keys}
        if empty := [key for key in needed if not cells[key]]:
            raise InputError(f"{where}the {empty[0]} is empty")
        if cells["point"] in seen:
            raise InputError(f"{where}point {cells['point']} stands twice", points=[cells["point"]])
        seen.add(cells["point"])
        yield where, cells
