"""Writing points as a table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.formats.tables.cells import guarded
from frames.formats.tables.written_columns import Columns, table_columns, warn_of_table_losses
from frames.support.arrays import chunks
from frames.support.errors import InputError
from frames.support.files import PathLike, whole_file

# Above this many cells Arrow is worth its import.
LARGE = 300_000
_BATCH = 2**15
_NEEDS_QUOTES = re.compile(r'[,;\t"\n\r]|^(#|//|% )')
_NEEDS_CARE = re.compile(r"[,;\t\"\r]|\n[-=+@\s'#/%＝＋－＠]")


def write_table(points: Points, path: PathLike, *, native: bool = False) -> None:
    """Write a workbook or a text table, as the extension says."""
    if Path(path).suffix.lower() == ".xlsx":
        write_workbook(points, path, native=native)
    else:
        write_csv([points], path, native=native)


def write_csv(parts: Iterable[Points], path: PathLike, *, native: bool = False) -> int:
    """Write the parts as one table of UTF-8 text, and return the number of points."""
    name = Path(path).name.lower()
    delimiter = "\t" if name.removesuffix(".gz").endswith((".tsv", ".tab")) else ","
    count, titles = 0, None
    with whole_file(path) as scratch, ExitStack() as stack:
        file: Any = stack.enter_context(open(scratch, "wb"))
        if name.endswith(".gz"):
            import gzip

            file = stack.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0))
        for points, one_of_many in _marked(parts):
            columns = table_columns(points, every_correlation=one_of_many, native=native)
            if titles is None:
                titles = list(columns)
                file.write((delimiter.join(_finished(titles)) + "\n").encode("utf-8", "replace"))
                warn_of_table_losses(points, path)
            elif list(columns) != titles:
                raise InputError(f"cannot write {path}: its parts have different columns")
            for lines in _lines(columns, len(points), delimiter):
                file.write(lines)
            count += len(points)
    return count


def write_workbook(points: Points, path: PathLike, *, native: bool) -> None:
    """Write an .xlsx workbook with one sheet."""
    from frames.formats.tables.xlsx import MOST_ROWS, write_xlsx

    if len(points) >= MOST_ROWS:
        raise InputError(f"cannot write {path}: a sheet holds {MOST_ROWS:,} rows; write .csv")
    with whole_file(path) as scratch:
        write_xlsx(table_columns(points, native=native), scratch)
    warn_of_table_losses(points, path)


def _marked(parts: Iterable[Points]) -> Iterator[tuple[Points, bool]]:
    """Each part, and whether there are several."""
    stream = iter(parts)
    waiting = [points for points in (next(stream, None), next(stream, None)) if points is not None]
    several = len(waiting) > 1
    while waiting:
        yield waiting.pop(0), several
    for points in stream:
        yield points, True


def _finished(texts: Sequence[str]) -> Sequence[str]:
    """Cells guarded against formulas, and quoted where they need it."""
    joined = "\n" + "\n".join(texts)
    if joined.count("\n") == len(texts) and not _NEEDS_CARE.search(joined.replace("\n\n", "\n")):
        return texts
    finished = {text: _quoted(guarded(text)) for text in set(texts)}
    return [finished[text] for text in texts]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _lines(columns: Columns, count: int, delimiter: str) -> Iterator[bytes]:
    def batch(part: slice) -> list[Any]:
        pieces = [column[part] for column in columns.values()]
        return [cells if isinstance(cells, np.ndarray) else _finished(cells) for cells in pieces]

    if count * len(columns) <= LARGE:
        yield _joined_rows(batch(slice(None)), delimiter)
        return
    from concurrent.futures import ThreadPoolExecutor

    from frames.formats.tables.arrow import joined_rows

    parts = list(chunks(count, _BATCH))
    with ThreadPoolExecutor(4) as pool:
        # A few batches at a time, so that the text never has to be held whole.
        for group in chunks(len(parts), 8):
            yield from pool.map(lambda part: joined_rows(batch(part), delimiter), parts[group])


def _joined_rows(columns: Sequence[Any], delimiter: str) -> bytes:
    texts = [
        ["" if value != value else repr(value) for value in column.tolist()]
        if isinstance(column, np.ndarray)
        else column
        for column in columns
    ]
    lines = [delimiter.join(row) + "\n" for row in zip(*texts, strict=True)]
    return "".join(lines).encode("utf-8", "replace")
