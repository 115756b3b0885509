"""Queries of the EPSG dataset that PROJ carries, for what pyproj does not tell."""

from __future__ import annotations

import atexit
import os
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
