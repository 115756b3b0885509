"""Reading points from any format, told by content, and writing them, told by extension."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from frames.core.containers import PointsLike, Readable, is_dataframe, is_dataset
from frames.core.points import Points, origin_of, points_from
from frames.formats.registry import FORMATS, TABLE, Format, extension_of, format_of, format_to_write
from frames.formats.sources import as_path
from frames.formats.tables.options import OPTION_NAMES, TableKeywords, checked_options
from frames.support.errors import InputError, suggestion
from frames.support.files import PathLike, refuse_overwrite
from frames.support.options import option, warn_of_no_effect

if TYPE_CHECKING:
    from frames.geodesy.epochs import Epoch
    from frames.stations.discontinuities import Discontinuities
    from frames.stations.postseismic import PostSeismic

# Bytes of text in one part of a streamed table.
CHUNK = 2**23


class ReadOptions(TableKeywords, total=False):
    """The keywords of `read`."""

    epoch: Epoch | None
    velocities: PathLike | None
    discontinuities: PathLike | Discontinuities | Points | None
    post_seismic: PathLike | PostSeismic | Points | None


def read(path: Readable, **options: Unpack[ReadOptions]) -> Points:
    """Read points from a table, a receiver's solution, a GIS file, netCDF, SINEX or a network.

    The content tells the format, and gzip and ``.Z`` are unpacked. No option is needed unless the
    file is ambiguous, and then the error names the one to give.

    Parameters
    ----------
    path : path, open file or DataFrame
        A file, a pipe or a Zarr store; a file that is open as text or bytes; or a DataFrame or
        GeoDataFrame, which is read by its titles as a table is.
    axes : str, optional
        Where x and y point: ``"ne"`` is x north, y east. The coordinates stay as in the file.
    columns : str, list or dict, optional
        The columns of a table without a header, as a list, ``"name,x,y,z"`` or ``"PNEZD"``; or
        new names for a header's columns, as ``{"Alt": "h"}``. ``"-"`` leaves a column out.
    angles : str, optional
        ``"packed"`` if latitudes and longitudes are ``DDD.MMSS``.
    length_unit : str, optional
        The unit of lengths that name none; ``"us-ft"`` also says which foot ``ft`` is.
    decimal : str, optional
        ``"point"`` or ``"comma"``.
    date_order : str, optional
        ``"dmy"`` or ``"mdy"``.
    encoding, sheet : str, optional
        The encoding of a text file, and the sheet of a workbook or the layer of a GIS file.
    epoch, velocities, discontinuities, post_seismic : optional
        For a station catalog: the epoch wanted, and the files that go with it.
    trimmed : bool, optional
        Accept a SINEX file whose owner removed whole blocks or rows.

    Returns
    -------
    Points
        In metres, degrees and decimal years. A list of discontinuities or a post-seismic model,
        read alone, gives a value for the option of that name instead.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous, or in a format that is not read.

    Examples
    --------
    >>> import io
    >>> read(io.StringIO("Point;Easting;Northing\\nA;500100,25;4400200,5")).coordinates.tolist()
    [[500100.25, 4400200.5]]
    """
    if is_dataset(path) and not any(options.values()):
        return points_from(path)
    source = path if is_dataframe(path) else as_path(path)
    points = read_shared(source, **options)
    if any(value is not None for value in options.values()):
        warn_of_unused_options([as_path(source)], options)
    return points


def read_shared(path: Readable, **options: Unpack[ReadOptions]) -> Points:
    """As `read`, for one of several inputs that are all given the same options."""
    if is_dataframe(path):
        taken = _taken(TABLE, "the DataFrame", options)
        if getattr(path, "_geometry_column_name", None) in list(getattr(path, "columns", ())):
            from frames.formats.gis.layer import read_geodataframe

            return read_geodataframe(path, taken)
        from frames.formats.tables.dataframes import read_dataframe

        return read_dataframe(path, taken)
    path = as_path(path)
    return _read(format_of(path, options.get("encoding")), path, options)


def read_chunks(path: Readable, **options: Unpack[ReadOptions]) -> Iterator[Points]:
    """As `read_shared`, but a large text table comes in parts, which all have the same columns."""
    path = as_path(path)
    found = format_of(path, options.get("encoding"))
    if found is not TABLE:
        yield _read(found, path, options)
        return
    from frames.formats.tables.points.reader import read_point_chunks

    yield from read_point_chunks(path, checked_options(_taken(found, path, options)), size=CHUNK)


def warn_of_unused_options(paths: Iterable[PathLike], options: Mapping[str, Any]) -> None:
    """Warn of each option for tables that none of a command's files takes."""
    given = {key: options[key] for key in OPTION_NAMES if options.get(key) not in (None, False)}
    found = [(path, format_of(path, given.get("encoding"))) for path in paths] if given else []
    for key in given:
        takers = [(path, each) for path, each in found if key in each.options]
        if found and not takers:
            warn_of_no_effect(key, f"{found[0][0]} is {found[0][1].name}")
        elif takers and all(each is TABLE for _, each in takers):
            from frames.formats.tables.table import warn_if_unused

            warn_if_unused(key, [path for path, _ in takers], checked_options(given))


def columns_among(paths: Iterable[PathLike], options: Mapping[str, Any]) -> object:
    """The option ``columns`` for all of a command's files. It is meant for any without a header."""
    from frames.formats.tables.headers.declared_columns import ForAnotherFile
    from frames.formats.tables.headers.vocabulary import OBSERVATIONS, POINTS
    from frames.formats.tables.table import has_header

    checked = checked_options({key: options.get(key) for key in OPTION_NAMES})
    for path in paths:
        is_table = format_of(path, checked.encoding) is TABLE
        if is_table and not any(has_header(path, kind, checked) for kind in (POINTS, OBSERVATIONS)):
            return ForAnotherFile(checked.columns)
    return checked.columns


def _read(found: Format, path: PathLike, options: Mapping[str, Any]) -> Points:
    taken = _taken(found, path, options)
    if found.read is not None:
        return found.read(path, **taken)
    if found.read_network is None:
        raise InputError(f"{path} is {found.name}, which holds no points")
    return found.read_network(path, **taken).points


def _taken(found: Format, path: PathLike, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that a format takes.

    A verb gives the options for tables to all its files, so other formats pass over those.
    """
    given = {key: value for key, value in options.items() if value is not None}
    checked_options({key: value for key, value in given.items() if key in OPTION_NAMES})
    for key in given.keys() - {*found.options, *OPTION_NAMES}:
        owners = [each.name for each in FORMATS if key in each.options]
        if not owners:
            near = suggestion(key, [*found.options, *OPTION_NAMES])
            raise InputError(f"{path} is {found.name}, which takes no option {key!r}{near}")
        raise InputError(
            f"{option(key)} is for reading a station catalog, and {path} is {found.name}"
        )
    return {key: value for key, value in given.items() if key in found.options}


def write(points: PointsLike, path: PathLike, *, native: bool = False) -> None:
    """Write points in the format of the file's extension.

    The file is written whole or not at all, and never over the one that the points were read from.
    Whatever the format cannot hold is named in a warning.

    Parameters
    ----------
    points : Points, result, DataFrame, Dataset or array
        What to write.
    path : path
        ``.csv``, ``.tsv``, ``.txt`` (each also with ``.gz``), ``.xlsx``, ``.geojson``, ``.kml``,
        and with the extra ``gis`` ``.gpkg`` and ``.shp``, keep each point's own covariance.
        ``.nc``, ``.zarr`` and ``.snx`` keep that between points too.
    native : bool, optional
        Write a table in the unit and along the axes of the points' CRS, such as US survey feet or
        X north, and not in metres and degrees, east and north.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If the format is unknown or cannot hold these points, or the file cannot be written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "points.csv")
    ...     write(Points(["A"], [[1.5, 2.0]]), path)
    ...     path.read_text().split()
    ['name,x,y', 'A,1.5,2.0']
    """
    write_chunks([points_from(points)], path, native=native)


def write_chunks(chunks: Iterable[Points], path: PathLike, *, native: bool = False) -> int:
    """Write parts as one file, and return the count of points. See `streams`."""
    found = format_to_write(path)
    if native and not found.native:
        warn_of_no_effect("native", f"{Path(path).name} has units and axes of its own", True)
        native = False
    parts = (_not_from(points, path) for points in chunks)
    if streams(path):
        from frames.formats.tables.points.writer import write_csv

        return write_csv(parts, path, native=native)
    points = next(parts)
    if next(parts, None) is not None:
        raise InputError(f"cannot write {path} in parts; write .csv")
    assert found.write is not None
    found.write(points, path, **({"native": True} if native else {}))
    return len(points)


def streams(path: PathLike) -> bool:
    """Whether a file of this name can be written in several parts, in bounded memory."""
    return extension_of(path) in TABLE.extensions and extension_of(path) != ".xlsx"


def _not_from(points: Points, path: PathLike) -> Points:
    if (origin := origin_of(points)) is not None:
        refuse_overwrite(path, [origin.path])
    return points
