"""Options that none of a command's point tables has a use for."""

from __future__ import annotations

from collections.abc import Sequence

from frames.formats.tables.headers.vocabulary import POINTS
from frames.formats.tables.options import TableOptions
from frames.formats.tables.table import is_workbook, read_tables
from frames.support.errors import collected_warnings
from frames.support.files import PathLike
from frames.support.options import warn_of_no_effect

# Bytes of text that show a table's columns.
_START = 2**16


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
