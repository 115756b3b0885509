"""Options that none of a command's point tables has a use for."""

from __future__ import annotations

from collections.abc import Sequence

from frames.formats.tables.options import TableOptions
from frames.formats.tables.table import is_workbook, read_tables
from frames.formats.tables.vocabulary import POINTS
from frames.support.errors import InputError, collected_warnings, warn
from frames.support.files import PathLike
from frames.support.options import option

# Bytes of text that show a table's columns.
_START = 2**16


def refuse_unused_table_options(paths: Sequence[PathLike], options: TableOptions) -> None:
    """Raise for ``sheet`` or ``angles``, and warn of ``axes``, if no table here can use it."""
    if options.sheet is not None and not any(map(is_workbook, paths)):
        raise InputError(
            f"{paths[0]} is no workbook, and has no sheets; leave out {option('sheet')}"
        )
    if options.angles not in (None, "deg", "packed"):
        raise InputError(
            f"{option('angles', options.angles)} is for observations; leave it out, and give "
            f"latitudes and longitudes their unit in both titles, as in 'lat ({options.angles})'"
        )
    if options.axes is not None and not any(_has_axes(path, options) for path in paths):
        warn(
            f"{paths[0]} has no x and y, and its titles say where its coordinates point, so "
            f"{option('axes')} has no effect"
        )


def _has_axes(path: PathLike, options: TableOptions) -> bool:
    with collected_warnings(hold=True):
        columns = next(read_tables(path, POINTS, options, size=_START)).columns
    return any(key in columns for key in ("x", "sx", "vx"))
