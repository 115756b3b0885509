"""Reading points from any format, told by content, and writing them, told by extension."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from frames.core.points import Points, as_points, origin_of
from frames.formats.tables.options import OPTION_NAMES, checked_options
from frames.formats.tables.point_table import read_point_chunks
from frames.formats.tables.table import release_memory
from frames.support.errors import InputError
from frames.support.files import PathLike, refuse_overwrite
from frames.support.text import read_head, read_start

# Bytes of text in one part of a streamed table.
CHUNK = 2**23
_DELIMITERS = {".csv": ",", ".txt": ",", ".tsv": "\t", ".tab": "\t"}
_FORMATS = ".csv, .tsv, .txt (each also with .gz), .xlsx, .geojson, .nc, .zarr or .snx"


def read(path: PathLike, **options: Any) -> Points:
    """Read points from a table (text or .xlsx), SINEX, a station catalog, netCDF or a network.

    The content tells the format, and gzip and ``.Z`` are unpacked. No option is needed unless the
    file is ambiguous, and then the error names the one to give.

    Parameters
    ----------
    axes
        Where x and y point: ``"ne"`` is x north, y east. The coordinates stay as in the file.
    columns
        The columns of a table without a header, as a list, ``"name,x,y,z"`` or ``"PNEZD"``; or
        new names for a header's columns, as ``{"Alt": "h"}``. ``"-"`` leaves a column out.
    angles
        ``"packed"`` if latitudes and longitudes are ``DDD.MMSS``.
    length_unit
        The unit of lengths that name none; ``"us-ft"`` also says which foot ``ft`` is.
    decimal
        ``"point"`` or ``"comma"``.
    date_order
        ``"dmy"`` or ``"mdy"``.
    encoding, sheet
        The encoding of a text file, and the sheet of a workbook.
    epoch, velocities, discontinuities, post_seismic
        For a station catalog: the epoch wanted, and the files that go with it.
    """
    (points,) = _parts(path, options, None)
    release_memory()
    return points


def read_chunks(path: PathLike, **options: Any) -> Iterator[Points]:
    """As `read`, but a large text table comes in parts, which all have the same columns."""
    return _parts(path, options, CHUNK)


def write(points: Any, path: PathLike) -> None:
    """Write points, or a result's points, in the format of the file's extension.

    ``.csv``, ``.tsv``, ``.txt`` (each also with ``.gz``), ``.xlsx`` and ``.geojson`` keep each
    point's own covariance; ``.nc``, ``.zarr`` and ``.snx`` keep that between points too. The file
    is written whole or not at all, and never over the one that the points were read from.
    """
    write_chunks([as_points(points)], path)


def write_chunks(chunks: Iterable[Points], path: PathLike) -> int:
    """Write parts as one file, and return the count of points. See `streams`."""
    check_format(path)
    parts = (_not_from(points, path) for points in chunks)
    if streams(path):
        from frames.formats.tables.writer import write_csv

        compress = Path(path).suffix.lower() == ".gz"
        return write_csv(parts, path, delimiter=_DELIMITERS[_extension(path)], compress=compress)
    points = next(parts)
    if next(parts, None) is not None:
        raise InputError(f"cannot write {path} in parts; write .csv")
    _writer(path)(points, path)
    return len(points)


def streams(path: PathLike) -> bool:
    """Whether a file of this name can be written in several parts, in bounded memory."""
    return _extension(path) in _DELIMITERS


def check_format(path: PathLike) -> None:
    """Raise unless the extension names a format that can be written."""
    if not streams(path):
        _writer(path)


def _extension(path: PathLike) -> str:
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def _not_from(points: Points, path: PathLike) -> Points:
    if (origin := origin_of(points)) is not None:
        refuse_overwrite(path, [origin.path])
    return points


def _writer(path: PathLike) -> Callable[[Points, PathLike], None]:
    match Path(path).suffix.lower():
        case ".xlsx":
            from frames.formats.tables.writer import write_workbook

            return write_workbook
        case ".nc":
            from frames.formats.datasets.netcdf import write_netcdf

            return write_netcdf
        case ".zarr":
            from frames.formats.datasets.zarr_store import write_zarr

            return write_zarr
        case ".snx" | ".sinex":
            from frames.formats.sinex.writer import write_sinex

            return write_sinex
        case ".geojson":
            from frames.formats.gis.geojson import write_geojson

            return write_geojson
    raise InputError(f"cannot tell the format of {path} from its extension; use {_FORMATS}")


def _parts(path: PathLike, options: dict[str, Any], size: int | None) -> Iterator[Points]:
    from frames.formats.station_files.reader import read_stations, recognise

    # A verb gives its table options to all its files, so other formats pass over them.
    own = {key: value for key, value in options.items() if key not in OPTION_NAMES}
    encoding = options.get("encoding")
    if isinstance(path, str | os.PathLike) and os.path.isdir(path):
        from frames.formats.datasets.zarr_store import read_zarr

        checked_options(options)
        yield read_zarr(path)
        return
    if read_start(path).startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        from frames.formats.datasets.netcdf import read_netcdf

        checked_options(options)
        yield read_netcdf(path)
        return
    head = read_head(path, encoding=encoding)
    if recognise(head):
        yield read_stations(path, encoding=encoding, **own)
    elif head.lstrip().startswith(("<?xml", "<gama", "<!")):
        from frames.formats.gama.reader import read_gama

        yield read_gama(path, encoding=encoding).points
    elif head.lstrip().startswith("!#=DNA") or _extension(path) in (".stn", ".msr"):
        yield _dynadjust_stations(path, head, encoding)
    elif head.lstrip().startswith("{"):
        raise InputError(f"{path} is JSON, which is not read; give a table, .nc or SINEX")
    elif _extension(path) == ".toml":
        raise InputError(f"{path} holds no points; a saved transformation goes with --using")
    else:
        yield from read_point_chunks(path, checked_options(options), size=size)


def _dynadjust_stations(path: PathLike, head: str, encoding: str | None) -> Points:
    from frames.formats.dynadjust.stations import read_dynadjust, recognise

    if recognise(path, head) != "STN":
        raise InputError(f"{path} holds measurements, not points; give the station file")
    return read_dynadjust(path, encoding=encoding).points
