"""Files, pipes and DataFrames as the paths that every reader takes."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from frames.core.containers import is_dataframe, is_readable
from frames.support.errors import InputError
from frames.support.files import PathLike


def as_path(source: Any) -> PathLike:
    """A path, an open file, a pipe or a DataFrame, as something that every reader takes for a path.

    What can be read only once is held, so call this once for an input and pass the result on.
    """
    from frames.support.streams import hold_file, hold_pipe, is_pipe

    if isinstance(source, str | os.PathLike):
        return hold_pipe(source) if is_pipe(source) else source
    if is_dataframe(source):
        from frames.formats.tables.dataframes import dataframe_table

        return dataframe_table(source)
    if is_readable(source):
        return hold_file(source)
    raise InputError(
        f"expected the path of a file, an open file or a DataFrame; got {str(source)[:60]!r}"
    )


def refuse_repeats(paths: Iterable[PathLike]) -> None:
    """Raise if one file is named twice, under any spelling, as by ``a.csv *.csv``."""
    seen: set[str] = set()
    for path in [os.fspath(each) for each in paths]:
        if type(path) is str and "\0" not in path:  # Open files may share a name.
            if (place := os.path.normcase(os.path.realpath(path))) in seen:
                raise InputError(f"{path} is given twice, and would count twice; drop one")
            seen.add(place)
