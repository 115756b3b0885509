"""GeoPackage and Shapefile layers in and out of pyogrio and its GDAL."""

from __future__ import annotations

import io
import math
import os
import re
import shutil
import sqlite3
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.core.settling import settled
from frames.formats.gis import shapefile
from frames.formats.gis.layer import (
    MARK,
    PointLayer,
    cell_text,
    escaped,
    layer_points,
    points_layer,
    warn_of_other_shapes,
    warn_of_unplaced,
)
from frames.formats.gis.placing import short_text
from frames.formats.tables.points.writer import warn_of_table_losses
from frames.geodesy.crs import lookup
from frames.support.errors import FramesError, InputError, library_warnings, listing, warn
from frames.support.files import PathLike, final_path, whole_file
from frames.support.options import option
from frames.support.text import is_plain_file, read_bytes

_POINT, _MULTIPOINT = 1, 4
# GDAL ends a text at the first of these, and UTF-8 has no place for the others.
_NOT_IN_GDAL = re.compile("[\0\ud800-\udfff]")
# Our layer is "points", or has a number if another program's has that name.
_OUR_LAYER = re.compile(r"points(_\d+)?")


def read_geopackage(path: PathLike, **options: Any) -> Points:
    """The points of the layer that ``sheet`` names, or of the only one with any, or of ours."""
    source = os.path.abspath(path) if _opens_by_name(path, ".gpkg") else read_bytes(path)
    return layer_points(_layer(path, source, "a GeoPackage", options)[1], options)


def read_shapefile(path: PathLike, **options: Any) -> Points:
    """The points of a ``.shp`` file with its companions, or of a zip archive of them."""
    files, content = shapefile.files_of(path), io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    name, layer = _layer(path, content.getvalue(), "a Shapefile", options)
    return layer_points(shapefile.with_heights(layer, files.get(f"{name}.prj", b"")), options)


def write_geopackage(points: Points, path: PathLike) -> None:
    """Write one layer, in the points' CRS. A file that is there keeps its other layers."""
    points, destination, path = settled(points), path, final_path(path)
    layer = escaped(points_layer(points, "points"), _NOT_IN_GDAL, path)
    titles = {title.casefold() for title, _ in layer.attributes}
    own_columns = {"FID": _free("fid", titles), "GEOMETRY_NAME": _free("geom", titles)}
    with whole_file(destination) as scratch:
        tables = _tables(path)
        ours = next((name for name in tables if tables[name]), None)
        others = [name for name in tables if name != ours]
        if not others:
            _write(layer, content := io.BytesIO(), "GPKG", path, own_columns)
            scratch.write_bytes(content.getbuffer())
        else:
            layer = replace(layer, name=ours or _free("points", {*map(str.casefold, others)}))
            with _workplace(scratch) as folder:
                shutil.copyfile(path, copy := folder / "points.gpkg")
                _write(layer, str(copy), "GPKG", path, own_columns)
                _check_whole(copy, layer, path)
                # pyogrio starts afresh where GDAL cannot open the file.
                if lost := sorted({*others} - {*_tables(copy)}):
                    raise InputError(
                        f"cannot write {path} without losing {listing(lost)}; name another file"
                    )
                shutil.move(copy, scratch)
    if others:
        warn(f"{path} keeps its other layers ({listing(others)}); ours is {layer.name!r}")
    warn_of_table_losses(points, path)


def write_shapefile(points: Points, path: PathLike) -> None:
    """Write the ``.shp`` file and its companions, all or none."""
    points, destination, path = settled(points), path, final_path(path)
    layer = shapefile.fitted(escaped(points_layer(points, "points"), _NOT_IN_GDAL, path), path)
    with ExitStack() as stack:
        # The first is replaced last, and turns any error of the system into ours.
        main = stack.enter_context(whole_file(destination))
        folder = stack.enter_context(_workplace(main))
        _write(layer, str(folder / "points.shp"), "ESRI Shapefile", path, {})
        _check_whole(folder / "points.shp", layer, path)
        written = []
        for part in folder.iterdir():
            scratch = main
            if part.suffix != ".shp":
                written.append(Path(path).with_suffix(part.suffix))
                scratch = stack.enter_context(whole_file(written[-1]))
            scratch.write_bytes(part.read_bytes())
    for companion in shapefile.companions(path):
        # Where letter case does not count, a.prj and a.PRJ are listed, and are one file.
        if companion.exists() and not any(map(companion.samefile, written)):
            companion.unlink()
    warn_of_table_losses(points, path)


def _free(name: str, taken: set[str]) -> str:
    """The name, or the first of ``name_2``, ``name_3``... that is not taken."""
    numbered = (f"{name}_{number}" for number in count(2))
    return next(each for each in chain([name], numbered) if each not in taken)


def _tables(path: PathLike) -> dict[str, bool]:
    """Whether each layer, raster and table of a GeoPackage is ours. Any other file has none."""
    if not os.path.exists(path):
        return {}
    with open(path, "rb") as file:
        if file.read(15) != b"SQLite format 3":
            return {}
    try:
        with closing(sqlite3.connect(os.path.abspath(path))) as database:
            listed = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"
            marked = f"SELECT 1 FROM pragma_table_info(?) WHERE name = '{MARK}'"
            tables = {
                name: bool(
                    _OUR_LAYER.fullmatch(name) and database.execute(marked, [name]).fetchall()
                )
                for (name,) in database.execute(listed).fetchall()
                if not name.startswith(("gpkg_", "rtree_", "sqlite_"))
            }
    except sqlite3.Error as error:
        raise InputError(
            f"cannot write {path}: the layers that it has cannot be kept ({error}); remove it first"
        ) from None
    # SQLite would apply this log of changes to the new file. The last program to leave removes it.
    if os.path.exists(f"{os.path.realpath(path)}-wal"):
        raise InputError(f"cannot write {path}: another program has it open; close it there")
    return tables


def _opens_by_name(path: PathLike, extension: str) -> bool:
    """Whether GDAL gets this file by its name. pyogrio takes "!" for the end of an archive's."""
    name = os.path.abspath(path)
    return name.lower().endswith(extension) and "!" not in name and is_plain_file(path)


@contextmanager
def _workplace(scratch: Path) -> Iterator[Path]:
    """A passing folder for GDAL: beside the scratch file, unless pyogrio misreads that path."""
    beside = None if "!" in str(scratch) else scratch.parent
    with tempfile.TemporaryDirectory(prefix=".", dir=beside) as folder:
        yield Path(folder)


def _pyogrio(what: str) -> ModuleType:
    try:
        import pyogrio.raw
    except ImportError:
        raise InputError(
            f"{what} needs pyogrio; install it with: pip install 'frames[gis]'"
        ) from None
    return pyogrio


@contextmanager
def _gdal(failure: str) -> Iterator[None]:
    """Turn GDAL's errors into our own. Nothing may rest on its warnings: one thread gets them."""
    try:
        with library_warnings():
            yield
    except (FramesError, MemoryError):
        raise
    except Exception as error:  # GDAL and pyogrio raise nearly every kind.
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        cause = re.sub(r"/vsimem/\w+|; It might help.*", "", cause)[:160]
        raise InputError(f"{failure}: {cause}") from None


def _layer(
    path: PathLike, source: str | bytes, what: str, options: dict[str, Any]
) -> tuple[str, PointLayer]:
    """The layer to read, with its name in the file."""
    pyogrio, sheet = _pyogrio(f"{path} is {what}, which"), options.get("sheet")
    more = {"encoding": options["encoding"]} if options.get("encoding") else {}
    layers, others = {}, 0
    with _gdal(f"{path} cannot be read as {what}"):
        # By number, for a layer without a name takes that of GDAL's passing copy of the file.
        listed = enumerate(pyogrio.list_layers(source))
        names = {number: name for number, (name, shape) in listed if shape is not None}
        if sheet is not None and sheet not in names.values():
            raise InputError(f"{path} has no layer {sheet!r}; it has {listing(names.values())}")
        unread = []
        if sheet is None and len(names) > 1:
            ours = [
                name
                for name in filter(_OUR_LAYER.fullmatch, names.values())
                if MARK in pyogrio.read_info(source, layer=name)["fields"]
            ]
            if len(ours) == 1:
                sheet, unread = ours[0], [name for name in names.values() if name != ours[0]]
        for number, name in names.items():
            if sheet not in (None, name):
                continue
            about, _, shapes, columns = pyogrio.raw.read(
                source, layer=number, datetime_as_string=True, **more
            )
            found = [_position(shape) for shape in shapes]
            rows = np.array([row for row, position in enumerate(found) if position], dtype=np.intp)
            others += len(found) - len(rows)
            if len(rows):
                fields = [
                    (str(t), column[rows])
                    for t, column in zip(about["fields"], columns, strict=True)
                ]
                crs = None if about["crs"] is None else short_text(lookup(about["crs"]))
                crs = None if crs is None or lookup(crs).is_engineering else crs
                positions = np.array([found[row] for row in rows])
                layers[name] = PointLayer(str(path), positions, fields, crs, rows=rows + 1)
    if not layers:
        raise InputError(f"{path} is {what} that has no points")
    if len(layers) > 1:
        raise InputError(
            f"{path} has points in the layers {listing(layers)}; choose one with {option('sheet')}"
        )
    if unread:
        warn(
            f"{path}: the layer {sheet!r}, which frames wrote, is read, and not {listing(unread)}; "
            f"choose another with {option('sheet')}"
        )
    warn_of_other_shapes(path, others)
    return layers.popitem()


def _position(shape: bytes | None) -> tuple[float, ...] | None:
    """A point in well-known binary as x, y, z; NaN for no geometry, None for another shape."""
    if shape is None:
        return (math.nan,) * 3
    order = "<" if shape[0] else ">"
    (code,) = struct.unpack_from(f"{order}I", shape, 1)
    kind, has_z = (code & 0xFFFF) % 1000, bool(code >> 31) or (code & 0xFFFF) // 1000 in (1, 3)
    if kind == _MULTIPOINT and struct.unpack_from(f"{order}I", shape, 5) == (1,):
        return _position(shape[9:])
    if kind != _POINT:
        return None
    return (*struct.unpack_from(f"{order}{3 if has_z else 2}d", shape, 5), math.nan)[:3]


def _write(
    layer: PointLayer,
    target: str | io.BytesIO,
    driver: str,
    path: PathLike,
    options: dict[str, str],
) -> None:
    pyogrio = _pyogrio(f"writing {path}")
    placed = ~np.isnan(layer.positions[:, 0] + layer.positions[:, 1])
    size = 2 if np.isnan(layer.positions[placed, 2]).any() or not placed.any() else 3
    code = _POINT | (1 << 31 if size == 3 else 0)
    shapes = np.array([None] * len(placed), dtype=object)
    shapes[placed] = [
        struct.pack(f"<BI{size}d", 1, code, *row) for row in layer.positions[placed, :size]
    ]
    warn_of_unplaced(layer.positions)
    with _gdal(f"cannot write {path}"):
        pyogrio.raw.write(
            target,
            shapes,
            [_field(values) for _, values in layer.attributes],
            [title for title, _ in layer.attributes],
            layer=layer.name,
            driver=driver,
            layer_options=options,
            geometry_type="Point Z" if size == 3 else "Point",
            crs=layer.crs
            and (layer.crs if layer.crs.startswith("EPSG:") else lookup(layer.crs).to_wkt()),
        )


def _check_whole(file: Path, layer: PointLayer, path: PathLike) -> None:
    """GDAL does not notice every write that fails, so read the end of what it wrote."""
    failure = f"cannot write {path}, perhaps for lack of space"
    with _gdal(failure):
        read = _pyogrio(failure).raw.read
        about, _, shapes, columns = read(file, layer=layer.name, columns=[MARK])
    written = sum(shape is not None for shape in shapes)
    placed = int((~np.isnan(layer.positions[:, :2]).any(axis=1)).sum())
    marks = [mark for column in columns for mark in column if mark == mark and mark is not None]
    if (written, len(marks)) != (placed, len(layer.positions)) or (layer.crs and not about["crs"]):
        raise InputError(failure)


def _field(values: Any) -> Any:
    """Numbers as they are, and anything else as text."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return np.ascontiguousarray(values)
    if all(type(value) is int and abs(value) < 2**53 for value in values):
        return np.array(list(values), dtype=np.int64)
    if all(isinstance(value, float) for value in values):
        return np.array(values, dtype=np.float64)
    return np.array([cell_text(value) for value in values], dtype=object)
