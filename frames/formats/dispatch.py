"""Reading and writing points in any format."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Any

from frames.core.files import PathLike
from frames.core.points import Points, as_points
from frames.core.text import read_bytes
from frames.formats.point_table import read_point_table, write_point_table

_WRITERS = {
    ".nc": ("netcdf", "write_netcdf"),
    ".snx": ("sinex_writer", "write_sinex"),
    ".geojson": ("geojson", "write_geojson"),
}


def read(path: PathLike, **options: Any) -> Points:
    """The points of a file."""
    head = read_bytes(path)[:8192]
    if head.startswith((b"\x89HDF", b"CDF")):
        return importlib.import_module("frames.formats.netcdf").read_netcdf(path)
    if Path(__file__).with_name("stations.py").exists():
        stations = importlib.import_module("frames.formats.stations")
        if stations.recognise(head.decode("latin-1")):
            return stations.read_stations(path, **options)
    return read_point_table(path, **options)


def write(points: Any, path: PathLike) -> None:
    """Write points, or a result's points, in the format of the file's extension."""
    if entry := _WRITERS.get(Path(path).suffix.lower()):
        module = importlib.import_module(f"frames.formats.{entry[0]}")
        getattr(module, entry[1])(as_points(points), path)
    else:
        write_point_table(as_points(points), path)
