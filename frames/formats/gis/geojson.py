"""GeoJSON (RFC 7946): reading its points, and writing ours with their error ellipses.

Our geometry is longitude and latitude on WGS 84, and serves to put the points on a map. Their exact
coordinates are among their properties, under the names of a table's columns.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np

from frames.core.ellipses import error_ellipses
from frames.core.points import Points
from frames.core.settling import settled
from frames.formats.gis.layer import (
    MARK,
    VERSION,
    WGS84,
    PointLayer,
    label_fields,
    layer_points,
    own_fields,
    warn_of_other_shapes,
    warn_of_unplaced,
)
from frames.formats.gis.placing import as_geographic, on_wgs84, short_text
from frames.formats.tables.points.writer import table_labels, warn_of_table_losses
from frames.geodesy.crs import lookup
from frames.geodesy.ellipsoid import GRS80, horizon_at
from frames.support.arrays import Floats, Mask, chunks
from frames.support.errors import InputError, warn
from frames.support.files import PathLike, whole_file
from frames.support.text import read_text

# Of a degree: a hundredth of a millimetre.
_DECIMALS = 10
_LABELS = ("frame", "crs", "axes", "height_kind")
_VERTICES = 48


def read_geojson(path: PathLike, **options: Any) -> Points:
    """The points of a feature collection, a feature or a geometry. Other shapes are left out."""
    try:
        document = json.loads(read_text(path, encoding=options.get("encoding")))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is nested too deeply, or has too long a number") from None
    try:
        layer = _layer(str(path), document)
    except (AttributeError, KeyError, TypeError, OverflowError):
        raise InputError(f"{path} is not laid out as GeoJSON is (RFC 7946)") from None
    return layer_points(layer, options)


def _layer(path: str, document: dict[str, Any]) -> PointLayer:
    kind, ours = document["type"], document.get("frames")
    features = document["features"] if kind == "FeatureCollection" else [document]
    positions, records, rows, others = [], [], [], 0
    for number, feature in enumerate(features, 1):
        geometry = feature["geometry"] if feature["type"] == "Feature" else feature
        record = feature.get("properties") or {}
        if "id" in feature:
            record = {"id": feature["id"], **record}
        if geometry is not None and geometry["type"] not in ("Point", "MultiPoint"):
            others += not (ours and "enlargement" in record)
            continue
        found = [] if geometry is None else geometry["coordinates"]
        for position in found if geometry and geometry["type"] == "MultiPoint" else [found]:
            if len(position) == 1 or not all(type(value) in (int, float) for value in position):
                raise InputError(
                    f"{path}, feature {number}: a position must be two or three numbers"
                )
            positions.append([*map(float, position), math.nan, math.nan, math.nan][:3])
            records.append(record)
            rows.append(number)
    warn_of_other_shapes(path, others)
    titles = dict.fromkeys(key for record in records for key in record)
    fields = {title: [_flat(record.get(title)) for record in records] for title in titles}
    if ours is not None:
        fields |= label_fields({key: ours.get(key) for key in _LABELS}, len(records))
        fields[MARK] = [ours["version"]] * len(records)
    places = np.array(positions).reshape(-1, 3)
    return PointLayer(
        path, places, list(fields.items()), _crs(path, document, places), rows=np.array(rows)
    )


def _flat(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value


def _crs(path: str, document: dict[str, Any], places: Floats) -> str | None:
    """WGS 84, unless the file has the member ``crs`` of GeoJSON's first specification."""
    if (member := document.get("crs")) is None:
        if "crs" not in document and not (np.abs(places[:, :2]) > (360, 90)).any():
            return WGS84
        warn(
            f"{path} names no CRS, and is not in degrees on WGS 84; its positions are read as x, y"
        )
        return None
    known = member["properties"]
    name = str(known["name"] if "name" in known else known["code"])
    try:
        return WGS84 if name.upper().endswith(("CRS84", "CRS84H")) else short_text(lookup(name))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_geojson(points: Points, path: PathLike) -> None:
    """One feature a point, then one for each standard ellipse, enlarged by a stated factor."""
    points = settled(points)
    places = on_wgs84(points, "GeoJSON")
    placed = ~np.isnan(places[:, 0])
    warn_of_unplaced(places)
    about = {"version": VERSION, "frame": None, "crs": None, "axes": points.axes} | table_labels(
        points
    )
    features = chain(_point_features(points, places), _ellipses(points, places, placed))
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{{"type": "FeatureCollection", "frames": {json.dumps(about)}, "features": [')
        for number, feature in enumerate(features):
            file.write(",\n" if number else "\n")
            file.write(json.dumps(feature, allow_nan=False, default=str))
        file.write("\n]}\n")
    warn_of_table_losses(points, path)


def _feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates} if coordinates else None
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _point_features(points: Points, places: Floats) -> Iterator[dict[str, Any]]:
    fields = own_fields(points)
    for place, *cells in zip(places.round(_DECIMALS), *fields.values(), strict=True):
        properties = dict(zip(fields, map(_plain, cells), strict=True))
        yield _feature("Point", place[~np.isnan(place)].tolist(), properties)


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _ellipses(points: Points, places: Floats, placed: Mask) -> Iterator[dict[str, Any]]:
    if points.covariance is None or not placed.any():
        return
    geographic, places = (
        as_geographic(points if placed.all() else points.select(placed)),
        places[placed],
    )
    assert geographic.covariance is not None
    ellipses = error_ellipses(geographic.covariance.blocks())
    rows = np.flatnonzero(ellipses[:, 0] > 1e-7)
    factor = enlargement(places, ellipses[rows, 0])
    for part in chunks(len(rows)):
        outlines = rings(places[rows[part]], ellipses[rows[part]], factor)
        for row, ring in zip(rows[part], outlines, strict=True):
            major, minor, bearing = ellipses[row].tolist()
            properties = {
                "name": geographic.names[row],
                "semi_major": major,
                "semi_minor": minor,
                "bearing_degrees": math.degrees(bearing),
                "enlargement": factor,
            }
            polygons = [[piece.round(_DECIMALS).tolist()] for piece in pieces(ring)]
            if len(polygons) == 1:
                yield _feature("Polygon", polygons[0], properties)
            else:
                yield _feature("MultiPolygon", polygons, properties)


def enlargement(places: Floats, semi_axes: Floats) -> float:
    """The power of ten that makes the ellipses visible without covering each other."""
    extent = float(np.linalg.norm(np.ptp(_on_ellipsoid(places), axis=0)))
    room = min(extent / math.sqrt(len(places)) / 3, 100e3)
    return 10.0 ** math.floor(math.log10(max(room / semi_axes.max(initial=1e-7), 1.0)))


def rings(places: Floats, ellipses: Floats, factor: float) -> Floats:
    """``(n, vertices + 1, 2)`` closed rings, counter-clockwise, drawn in each place's horizon."""
    turns = np.arange(_VERTICES + 1) % _VERTICES * (2 * np.pi / _VERTICES)
    major, minor, bearing = ellipses.T[:, :, None]
    along, across = factor * major * np.cos(turns), factor * minor * np.sin(turns)
    sine, cosine = np.sin(bearing), np.cos(bearing)
    offsets = np.stack([along * sine - across * cosine, along * cosine + across * sine], axis=2)
    centres = _on_ellipsoid(places)
    vertices = centres[:, None] + offsets @ horizon_at(centres)[:, :2]
    return GRS80.geographic(vertices.reshape(-1, 3))[:, :2].reshape(len(places), -1, 2)


def pieces(ring: Floats) -> list[Floats]:
    """A ring as one or two that do not cross the antimeridian. One round a pole runs up to it."""
    if np.abs(np.diff(ring[:, 0])).max() < 180:
        return [ring]
    ring = np.column_stack([np.unwrap(ring[:, 0], period=360), ring[:, 1]])
    turn = ring[-1, 0] - ring[0, 0]
    if abs(turn) > 180:
        step, pole = np.array([math.copysign(360, turn), 0]), math.copysign(90, ring[0, 1])
        path = np.vstack([ring[:-1] - step, ring[:-1], ring + step])
        return [_within_map(np.vstack([path, [path[-1, 0], pole], [path[0, 0], pole], path[0]]))]
    other = ring - [math.copysign(360, ring[np.abs(ring[:, 0]).argmax(), 0]), 0]
    return [piece for piece in map(_within_map, (ring, other)) if len(piece) > 3]


def _on_ellipsoid(places: Floats) -> Floats:
    return GRS80.geocentric(np.pad(places[:, :2], ((0, 0), (0, 1))))


def _within_map(ring: Floats) -> Floats:
    """The part of a closed ring between the longitudes -180 and 180."""
    for edge in (-180.0, 180.0):
        kept = []
        for start, end in pairwise(ring):
            inside, next_inside = start[0] / edge <= 1, end[0] / edge <= 1
            if inside:
                kept.append(start)
            if inside != next_inside:
                share = (edge - start[0]) / (end[0] - start[0])
                kept.append([edge, start[1] + share * (end[1] - start[1])])
        ring = np.array([*kept, *kept[:1]]).reshape(-1, 2)
    return ring
