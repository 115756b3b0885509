"""GeoPackage, Shapefile and KML, through pyogrio and its GDAL."""

from __future__ import annotations

import io
import math
import os
import re
import struct
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.core.settling import settled
from frames.formats.gis.layer import MARK, WGS84, PointLayer, layer_points, points_layer
from frames.formats.gis.placing import on_wgs84, short_text
from frames.formats.safe_xml import decoded_xml
from frames.formats.tables.written_columns import warn_of_table_losses
from frames.geodesy.crs import lookup
from frames.support.errors import FramesError, InputError, counted, listing, warn
from frames.support.files import PathLike, whole_file
from frames.support.options import option
from frames.support.text import is_plain_file, read_bytes, read_start

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
_LONGEST_TEXT = 254
# What GDAL reports for every placemark, whether or not the file has it.
_KML_FIELDS = ("id", "tessellate", "extrude", "visibility", "drawOrder", "altitudeMode", "icon")
_POINT, _MULTIPOINT = 1, 4


def read_geopackage(path: PathLike, **options: Any) -> Points:
    """The points of the one layer that has any, or of the one that ``sheet`` names."""
    return layer_points(_layers(path, _source(path, ".gpkg"), "a GeoPackage", options)[0], options)


def read_shapefile(path: PathLike, **options: Any) -> Points:
    """The points of a ``.shp`` file with its companions, or of a zip archive of them."""
    return layer_points(_layers(path, _source(path, ".shp"), "a Shapefile", options)[0], options)


def read_kml(path: PathLike, **options: Any) -> Points:
    """The placemarks of all folders, or of the one that ``sheet`` names."""
    packed = read_start(path).startswith(b"PK")
    content = (
        read_bytes(path) if packed else decoded_xml(path, options.pop("encoding", None)).encode()
    )
    layers = _layers(path, content, "KML", options)
    positions = np.vstack([layer.positions for layer in layers])
    modes = [
        mode
        for layer in layers
        for mode in dict(layer.attributes).get("altitudeMode", [None] * len(layer.positions))
    ]
    # In the other modes an altitude is above the ground, or is to be ignored.
    grounded = np.array([mode != "absolute" for mode in modes])
    ours = any(MARK in dict(layer.attributes) for layer in layers)
    if not ours and np.nan_to_num(positions[grounded, 2]).any():
        warn(
            f"{path}: altitudes above the ground, or clamped to it, are no heights, and are left "
            "out; if they are above sea level, set their altitudeMode to absolute"
        )
    positions[grounded, 2] = np.nan
    fields = []
    for title in dict.fromkeys(title for layer in layers for title, _ in layer.attributes):
        parts = [
            dict(layer.attributes).get(title, [None] * len(layer.positions)) for layer in layers
        ]
        values = [value for part in parts for value in np.asarray(part).tolist()]
        if title not in _KML_FIELDS and any(value not in (None, "") for value in values):
            fields.append((title, values))
    # KML's altitudes are above sea level.
    whole = PointLayer(
        str(path), positions, fields, WGS84, "placemark", np.arange(len(positions)) + 1, "h_msl"
    )
    return layer_points(whole, options)


def write_geopackage(points: Points, path: PathLike) -> None:
    """Write one layer, in the points' CRS."""
    points, content = settled(points), io.BytesIO()
    _write(points_layer(points, "points"), content, "GPKG", path)
    with whole_file(path) as scratch:
        scratch.write_bytes(content.getbuffer())
    warn_of_table_losses(points, path)


def write_kml(points: Points, path: PathLike) -> None:
    """Write placemarks on the ground, on WGS 84."""
    points, content = settled(points), io.BytesIO()
    places = on_wgs84(points, "KML")
    places[:, 2] = np.nan
    layer = points_layer(points, "points")
    # As texts, numbers keep all their digits.
    texts = [(title, [_text(value) for value in values]) for title, values in layer.attributes]
    _write(replace(layer, positions=places, crs=WGS84, attributes=texts), content, "LIBKML", path)
    with whole_file(path) as scratch:
        scratch.write_bytes(content.getbuffer())
    warn_of_table_losses(points, path)


def write_shapefile(points: Points, path: PathLike) -> None:
    """Write the ``.shp`` file and its companions, all or none."""
    points = settled(points)
    layer = points_layer(points, "points")
    if len(points.crs or "") > _LONGEST_TEXT:
        layer = replace(layer, attributes=[pair for pair in layer.attributes if pair[0] != "crs"])
    with ExitStack() as stack:
        # The first is replaced last, and turns any error of the system into ours.
        main = stack.enter_context(whole_file(path))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".", dir=main.parent)))
        _write(layer, str(folder / "points.shp"), "ESRI Shapefile", path)
        _check_whole(folder, layer, path)
        for part in folder.iterdir():
            companion = Path(path).with_suffix(part.suffix)
            scratch = main if part.suffix == ".shp" else stack.enter_context(whole_file(companion))
            scratch.write_bytes(part.read_bytes())
        stale = {*_SHAPEFILE_PARTS} - {part.suffix for part in folder.iterdir()}
    for suffix in stale:
        Path(path).with_suffix(suffix).unlink(missing_ok=True)
    warn_of_table_losses(points, path)


def _source(path: PathLike, extension: str) -> str | bytes:
    """The path, if GDAL will not be misled by its extension; or else the content."""
    by_name = os.fspath(path).lower().endswith(extension) and is_plain_file(path)
    return os.path.abspath(path) if by_name else read_bytes(path)


def _pyogrio(what: str) -> ModuleType:
    try:
        import pyogrio.raw
    except ImportError:
        raise InputError(
            f"{what} needs pyogrio; install it with: pip install 'frames[gis]'"
        ) from None
    return pyogrio


@contextmanager
def _gdal(failure: str) -> Iterator[list[warnings.WarningMessage]]:
    """Gather GDAL's warnings, and turn its errors into our own."""
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            yield remarks
    except (FramesError, MemoryError):
        raise
    except Exception as error:  # GDAL and pyogrio raise nearly every kind.
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        cause = re.sub(r"/vsimem/\w+|; It might help.*", "", cause)[:160]
        raise InputError(f"{failure}: {cause}") from None


def _layers(
    path: PathLike, source: str | bytes, what: str, options: dict[str, Any]
) -> list[PointLayer]:
    """The one layer that has points, or all such folders of a KML file."""
    pyogrio, sheet = _pyogrio(f"{path} is {what}, which"), options.get("sheet")
    more = {"encoding": options["encoding"]} if options.get("encoding") else {}
    layers, others = [], 0
    with _gdal(f"{path} cannot be read as {what}"):
        # By number, for a layer without a name takes that of GDAL's passing copy of the file.
        listed = enumerate(pyogrio.list_layers(source))
        names = {number: name for number, (name, shape) in listed if shape is not None}
        if sheet is not None and sheet not in names.values():
            raise InputError(f"{path} has no layer {sheet!r}; it has {listing(names.values())}")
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
                layers.append((name, PointLayer(str(path), positions, fields, crs, rows=rows + 1)))
    if not layers:
        raise InputError(f"{path} is {what} that has no points")
    if len(layers) > 1 and what != "KML":
        filled = listing(name for name, _ in layers)
        raise InputError(
            f"{path} has points in the layers {filled}; choose one with {option('sheet')}"
        )
    if others:
        warn(f"{path}: {counted(others, 'feature')} with other shapes than points left out")
    return [layer for _, layer in layers]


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


def _write(layer: PointLayer, target: str | io.BytesIO, driver: str, path: PathLike) -> None:
    pyogrio = _pyogrio(f"writing {path}")
    placed = ~np.isnan(layer.positions[:, 0] + layer.positions[:, 1])
    size = 2 if np.isnan(layer.positions[placed, 2]).any() or not placed.any() else 3
    code = _POINT | (1 << 31 if size == 3 else 0)
    shapes = np.array([None] * len(placed), dtype=object)
    shapes[placed] = [
        struct.pack(f"<BI{size}d", 1, code, *row) for row in layer.positions[placed, :size]
    ]
    if not placed.all():
        warn(f"{counted(int((~placed).sum()), 'point')} with no position will have no geometry")
    with _gdal(f"cannot write {path}") as remarks:
        pyogrio.raw.write(
            target,
            shapes,
            [_field(values) for _, values in layer.attributes],
            [title for title, _ in layer.attributes],
            layer=layer.name,
            driver=driver,
            geometry_type="Point Z" if size == 3 else "Point",
            crs=layer.crs
            and (layer.crs if layer.crs.startswith("EPSG:") else lookup(layer.crs).to_wkt()),
        )
    for remark in remarks:
        if any(
            word in str(remark.message) for word in ("truncated", "laundered", "not successfully")
        ):
            warn(f"{Path(path).name}: {remark.message}")


def _check_whole(folder: Path, layer: PointLayer, path: PathLike) -> None:
    """GDAL does not notice every write that fails, so read the end of what it wrote."""
    failure = f"cannot write {path}, perhaps for lack of space"
    with _gdal(failure):
        read = _pyogrio(failure).raw.read
        about, _, shapes, columns = read(folder / "points.shp", columns=[MARK])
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
    return np.array([_text(value) for value in values], dtype=object)


def _text(value: Any) -> str:
    return "" if value is None or value != value else str(value)
