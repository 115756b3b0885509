"""Writing points as a table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from frames.core.attachments import Stated
from frames.core.columns import column_names, numeric_columns
from frames.core.points import Points, attached, locate, reference_of, warn_of_losses
from frames.formats.tables.cells.cells import guarded
from frames.formats.tables.cells.unit_names import fold, title_unit
from frames.formats.tables.headers.angle_parts import part_of
from frames.formats.tables.headers.meanings import PHI, has_attitude
from frames.formats.tables.headers.titles import DOUBTFUL, ELLIPSOIDAL, parse_title
from frames.formats.tables.headers.vocabulary import DATUM_TITLES, GRAVITY_TITLE, POINTS
from frames.geodesy.crs import crs_name
from frames.geodesy.crs_axes import OwnAxes, own_axes
from frames.support.arrays import Floats, chunks
from frames.support.errors import InputError, warn
from frames.support.files import PathLike, whole_file
from frames.support.options import option

# Above this many cells Arrow is worth its import.
LARGE = 300_000
_BATCH = 2**15
_NEEDS_QUOTES = re.compile(r'[,;\t"\n\r]|^(#|//|% )')
_NEEDS_CARE = re.compile(r"[,;\t\"\r]|\n[-=+@\s'#/%＝＋－＠]")
_DIRECTIONS = {"e": "east", "n": "north", "w": "westing", "s": "southing"}

Columns = dict[str, Floats | Sequence[str]]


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
    from frames.formats.tables.cells.xlsx import MOST_ROWS, write_xlsx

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

    from frames.formats.tables.cells.arrow import joined_rows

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


def table_columns(
    points: Points, *, every_correlation: bool = False, native: bool = False
) -> Columns:
    """The names, the numbers, the labels, and then the columns that pass through."""
    own = _own_axes(points, native=native)
    if native and points.form == "cartesian" and not points.geocentric and points.dimension > 1:
        points = points.with_axes(own.xy or own.order)
    numbers = numeric_columns(points, every_correlation=every_correlation)
    columns: Columns = {"name": points.names, **_titled(points, numbers, own, native=native)}
    for key, value in table_labels(points, own).items():
        columns[key] = [value] * len(points)
    attitude = has_attitude(map(str, points.columns))
    for key, values in points.columns.items():
        title, texts = str(key), _as_texts(values)
        if fold(title) in DATUM_TITLES and any(text[:1].isalpha() for text in texts):
            title += "_original"
        of_camera = attitude and parse_title(title, POINTS).word in PHI
        columns[title if of_camera else _passing_title(title, columns, points.form)] = texts
    return columns


def table_labels(points: Points, own: OwnAxes | None = None) -> dict[str, str]:
    """The columns that have one value for the whole table."""
    stated = attached(points, Stated) or Stated()
    axes = None if points.axes == "en" else points.axes
    if own and own.xy not in (None, "en") and points.form == "cartesian" and stated.axes:
        axes = points.axes or "en"
    kind = None
    if points.dimension != 2 and not points.geocentric and not has_gravity_heights(points):
        doubtful = None if stated.doubtful_height is None else DOUBTFUL
        kind = ELLIPSOIDAL if points.height_kind == ELLIPSOIDAL else doubtful
    labels = {"frame": points.frame, "crs": points.crs, "axes": axes, "height_kind": kind}
    return {key: value for key, value in labels.items() if value is not None}


def has_gravity_heights(points: Points) -> bool:
    """Whether the heights are known not to be ellipsoidal."""
    try:
        return reference_of(points).height.gravity_related
    except InputError:  # Whatever needs this CRS will say what is wrong with it.
        return points.height_kind not in (None, ELLIPSOIDAL)


def _passing_title(title: str, taken: Columns, form: str) -> str:
    """A title under which a column cannot be read as a coordinate, a sigma, a unit or a label."""

    def is_free(text: str) -> bool:
        if text in taken or parse_title(text, POINTS).key not in (None, "name"):
            return False
        return not (form == "geographic" and part_of(text))

    while not is_free(title):
        title += "_original"
    return title


def warn_of_table_losses(points: Points, path: PathLike) -> None:
    """Warn of what a file with one row a point cannot hold."""
    if points.covariance is not None and not points.covariance.independent and len(points) > 1:
        warn(f"{Path(path).name} holds no covariance between points; write .nc to keep it")
    warn_of_losses(points, Path(path).name)


def _own_axes(points: Points, *, native: bool) -> OwnAxes:
    if native and points.crs is None:
        raise InputError(
            f"{locate(points)}{option('native', True)} asks for the unit and axes of the points' "
            "CRS, and they have none; name it, or leave that out"
        )
    try:
        own = OwnAxes() if points.crs is None else own_axes(points.crs)
    except InputError:
        if native:
            raise
        return OwnAxes()
    if native and own.depth and points.dimension != 2:
        warn(f"{crs_name(points.crs or '')} has depths, which are written as heights, positive up")
    return own


def _titled(points: Points, numbers: dict[str, Floats], own: OwnAxes, *, native: bool) -> Columns:
    """The numbers under their titles, which name a unit wherever the CRS has another than ours."""
    names = column_names(points.form, points.dimension)
    titles = {key: key for key in numbers}
    if has_gravity_heights(points):
        titles[names.coordinates[-1]] = GRAVITY_TITLE
    if native and points.form == "grid":
        numbers = _along(own, numbers, titles)
    stated = attached(points, Stated)
    foreign = (own.length.size, own.height.size, own.angle.size) != (1, 1, 1)
    # Numbers whose unit was never settled must not gain one by being copied.
    if not native and not (foreign and (stated is None or stated.units)):
        return {titles[key]: values for key, values in numbers.items()}
    columns: Columns = {}
    for key, values in numbers.items():
        is_angle = key in ("lat", "lon")
        if key == "epoch" or key.startswith("corr_"):
            columns[key] = values
        elif not native:
            unit = "deg" if is_angle else "m"
            columns[f"{titles[key]} ({unit})" if key in names.coordinates else key] = values
        else:
            used = own.angle if is_angle else own.height if key[-1] in "huz" else own.length
            if is_angle and used.name not in ("deg", "gon"):
                used = OwnAxes().angle
            unit = used.name if is_angle else title_unit(used.name)
            rate = "/yr" if key.startswith(("v", "sv")) else ""
            columns[f"{titles[key]} ({unit}{rate})"] = values / used.size
    return columns


def _along(own: OwnAxes, numbers: dict[str, Floats], titles: dict[str, str]) -> dict[str, Floats]:
    """Grid coordinates in the order and the directions of the CRS's axes. Updates ``titles``."""
    horizontal = {}
    for letter in own.order:
        key = "east" if letter in "ew" else "north"
        horizontal[key] = -numbers[key] if letter in "ws" else numbers[key]
        titles[key] = _DIRECTIONS[letter]
        if own.xy not in (None, "en"):
            titles[key] = f"{'XY'[str(own.xy).index(letter)]} {titles[key]}"
    return horizontal | {key: values for key, values in numbers.items() if key not in horizontal}


def _as_texts(values: Sequence[Any]) -> Sequence[str]:
    if set(map(type, values)) <= {str}:
        return values
    return ["" if value is None or value != value else str(value) for value in values]
