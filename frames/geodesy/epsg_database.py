"""Queries of the EPSG dataset that PROJ carries, for what pyproj does not tell."""

from __future__ import annotations

import atexit
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frames.support.errors import InputError
from frames.support.threads import process_lock

if TYPE_CHECKING:
    import sqlite3

_LOCK = process_lock()
_BY_ALIAS = """
    SELECT DISTINCT code FROM alias_name
    WHERE auth_name = 'EPSG' AND table_name LIKE '%_crs' AND alt_name = ? COLLATE NOCASE"""
DATUMS = """
    SELECT datum.code, datum.name, crs.name, crs.code FROM geodetic_crs AS crs
    JOIN geodetic_datum AS datum ON datum.auth_name = 'EPSG' AND datum.code = crs.datum_code
    WHERE crs.auth_name = 'EPSG'
    ORDER BY crs.deprecated DESC, length(crs.name) DESC, crs.type = 'geographic 2D', crs.code DESC
"""
_NULL = """
    SELECT 1 FROM helmert_transformation_table WHERE auth_name = 'EPSG' AND code = ? AND NOT (
        tx OR ty OR tz OR ifnull(rx OR ry OR rz OR scale_difference, 0) OR ifnull(
            rate_tx OR rate_ty OR rate_tz OR rate_rx OR rate_ry OR rate_rz OR rate_scale_difference,
            0
        ))"""


@dataclass(frozen=True)
class ListedDatum:
    """A geodetic datum, with the name and the code of its plainest CRS."""

    code: int
    title: str
    name: str
    crs: int


@cache
def epsg_datums() -> Mapping[str | int, ListedDatum]:
    """The geodetic datums by their code, and by their names and those of their CRSs.

    Names keep their punctuation, which alone tells CH1903+ from CH1903.
    """
    rows = epsg_rows(DATUMS)
    # The last row of a datum is the best.
    best = {row[0]: ListedDatum(int(row[0]), row[1], row[2], int(row[3])) for row in rows}
    index: dict[str | int, ListedDatum] = {datum.code: datum for datum in best.values()}
    for code, title, name, _ in rows:
        index[title] = index[name] = best[code]
    return index


@cache
def is_null_operation(code: int) -> bool:
    """Whether an operation is a Helmert transformation whose parameters are all zero."""
    return bool(epsg_rows(_NULL, code))


def crs_formerly_named(name: str) -> str | None:
    """The one CRS that has this alias. EPSG renamed OSGB 1936 to OSGB36, and exports keep it."""
    codes = epsg_rows(_BY_ALIAS, name)
    return f"EPSG:{codes[0][0]}" if len(codes) == 1 else None


def epsg_rows(query: str, *values: object) -> list[tuple[Any, ...]]:
    """The rows that an SQL query gives."""
    with _LOCK:
        return _connection(os.getpid()).execute(query, values).fetchall()


@cache
def _connection(process: int) -> sqlite3.Connection:
    """One for each process, as opening it takes longer than most queries."""
    import sqlite3

    from pyproj.datadir import get_data_dir

    # A program that has added a folder of grids to pyproj's makes this a list.
    folders = get_data_dir()
    candidates = (Path(folder, "proj.db") for folder in folders.split(os.pathsep))
    database = next((path for path in candidates if path.is_file()), None)
    if database is None:
        raise InputError(f"PROJ's database, proj.db, is not in {folders}; reinstall pyproj")
    address = f"{database.resolve().as_uri()}?mode=ro"
    connection = sqlite3.connect(address, uri=True, check_same_thread=False)
    atexit.register(connection.close)
    return connection
