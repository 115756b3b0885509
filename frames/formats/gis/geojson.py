"""Points and their error ellipses as GeoJSON (RFC 7946), for a GIS.

Geometry is longitude and latitude on WGS 84, and serves to put the points on a map. Their exact
coordinates are among their properties, under the names of a table's columns.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from frames.core.columns import point_columns
from frames.core.coordinates import coordinate_system_of, to_crs
from frames.core.ellipses import error_ellipses
from frames.core.points import Points, evolve, locate
from frames.geodesy.crs import crs_name, lookup
from frames.geodesy.ellipsoid import GRS80
from frames.support.arrays import Floats, chunks
from frames.support.errors import InputError, counted, warn
from frames.support.files import PathLike, whole_file

_VERSION = 1
_VERTICES = 48
# Of a degree: a hundredth of a millimetre.
_DECIMALS = 10
# Metres: modern datums agree with WGS 84 this well, and no remark is needed.
_CLOSE = 3.0


def write_geojson(points: Points, path: PathLike) -> None:
    """One feature a point, then one for each standard ellipse, enlarged by a stated factor."""
    placed = points.known[:, : 3 if points.geocentric else 2].all(axis=1)
    geographic = _geographic(points if placed.all() else points.select(placed))
    positions = _on_wgs84(geographic, points)
    if not placed.all():
        warn(f"{counted(int((~placed).sum()), 'point')} with no position will have no geometry")
    about = {"version": _VERSION, "frame": points.frame, "crs": points.crs, "axes": points.axes}
    features = chain(_point_features(points, placed, positions), _ellipses(geographic, positions))
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{{"type": "FeatureCollection", "frames": {json.dumps(about)}, "features": [')
        for number, feature in enumerate(features):
            file.write(",\n" if number else "\n")
            file.write(json.dumps(feature, allow_nan=False, default=str))
        file.write("\n]}\n")


def _geographic(points: Points) -> Points:
    """Longitude from Greenwich and latitude in the points' own datum, with heights if sure."""
    if points.dimension == 1 or not (
        points.crs or points.geocentric or points.form == "geographic"
    ):
        raise InputError(
            f"{locate(points)}GeoJSON needs longitude and latitude, and points with "
            f"{', '.join(points.coordinate_names)} and no CRS have none; name their CRS "
            "(--crs EPSG:25830), or tie local coordinates to a frame with frames fit"
        )
    compound = points.crs is not None and lookup(points.crs).is_compound
    if compound:
        points = evolve(points, crs=lookup(points.crs).sub_crs_list[0].to_wkt())
    covariance = points.position_covariance
    points = evolve(points, velocities=None, covariance=covariance)
    if points.dimension == 3 and (compound or not points.known.all()):
        covariance = None if covariance is None else covariance.mapped(np.eye(2, 3))
        points = evolve(points, coordinates=points.coordinates[:, :2], covariance=covariance)
    shape = coordinate_system_of(points).ellipsoid
    longitudes = f"+proj=longlat +a={shape.semi_major!r} +f={shape.flattening!r}"
    return evolve(to_crs(points, longitudes), crs=points.crs)


def _on_wgs84(geographic: Points, points: Points) -> Floats:
    """The positions to write. Heights are left out if the datum has to be shifted."""
    positions = np.array(geographic.coordinates)
    positions[:, 0] = (positions[:, 0] + 180) % 360 - 180
    if geographic.crs is None:
        if points.frame is None:
            warn("the points name no CRS or frame; their GeoJSON is right if they are on WGS 84")
        return positions
    if not len(positions):
        return positions
    shifted = _shifted(positions[:, :2], geographic.crs)
    distance = np.linalg.norm((shifted - positions[:, :2]) * _metres_a_degree(positions), axis=1)
    if distance.max() < _CLOSE:
        return positions
    warn(
        f"GeoJSON is on WGS 84, so the geometry is shifted {distance.max():.0f} m from "
        f"{crs_name(geographic.crs)} by PROJ's transformation, which may be metres off; "
        "the properties keep the exact coordinates"
    )
    return shifted


def _shifted(positions: Floats, crs: str) -> Floats:
    import pyproj

    system = lookup(crs)
    prime = system.prime_meridian
    meridian = math.degrees(prime.longitude * prime.unit_conversion_factor)
    source = pyproj.crs.GeographicCRS(datum=system.geodetic_crs.datum)
    try:
        transformer = pyproj.Transformer.from_crs(source, "OGC:CRS84", allow_ballpark=False)
        shifted = transformer.transform(
            (positions[:, 0] - meridian).tolist(), positions[:, 1].tolist(), errcheck=True
        )
    except pyproj.exceptions.ProjError:
        if abs(system.ellipsoid.semi_major_metre - GRS80.semi_major) < 1e-3:
            warn(f"PROJ cannot relate {crs_name(crs)} to WGS 84; the GeoJSON takes them as equal")
            return positions
        raise InputError(
            f"GeoJSON is on WGS 84, and PROJ knows no way there from {crs_name(crs)}; "
            "name the CRS by its EPSG code, or write a table"
        ) from None
    return np.column_stack(shifted)


def _metres_a_degree(positions: Floats) -> Floats:
    meridian, prime_vertical = GRS80.radii(positions[:, 1])
    parallel = np.maximum(prime_vertical * np.cos(np.radians(positions[:, 1])), 1.0)
    return np.radians(np.column_stack([parallel, meridian]))


def _feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = None if coordinates is None else {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _point_features(points: Points, placed: Any, positions: Floats) -> Iterator[dict[str, Any]]:
    columns, places = point_columns(points), iter(positions.round(_DECIMALS))
    for row, *cells in zip(placed, *columns.values(), strict=True):
        properties = dict(zip(columns, map(_plain, cells), strict=True))
        yield _feature("Point", next(places).tolist() if row else None, properties)


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _ellipses(geographic: Points, positions: Floats) -> Iterator[dict[str, Any]]:
    if geographic.covariance is None or not len(geographic):
        return
    ellipses = error_ellipses(geographic.covariance.blocks())
    rows = np.flatnonzero(ellipses[:, 0] > 1e-7)
    enlargement = _enlargement(positions, ellipses[rows, 0])
    for part in chunks(len(rows)):
        centres = positions[rows[part], :2]
        offsets = enlargement * _outlines(ellipses[rows[part]]) / _metres_a_degree(centres)[:, None]
        for row, ring in zip(
            rows[part], (centres[:, None] + offsets).round(_DECIMALS), strict=True
        ):
            major, minor, bearing = ellipses[row].tolist()
            properties = {
                "name": geographic.names[row],
                "semi_major": major,
                "semi_minor": minor,
                "bearing_degrees": math.degrees(bearing),
                "enlargement": enlargement,
            }
            yield _feature("Polygon", [ring.tolist()], properties)


def _enlargement(positions: Floats, semi_axes: Floats) -> float:
    """The power of ten that makes the ellipses visible without covering each other."""
    centres = GRS80.geocentric(np.pad(positions[:, :2], ((0, 0), (0, 1))))
    extent = float(np.linalg.norm(np.ptp(centres, axis=0)))
    room = min(extent / math.sqrt(len(positions)) / 3, 100e3)
    return 10.0 ** math.floor(math.log10(max(room / semi_axes.max(initial=1e-7), 1.0)))


def _outlines(ellipses: Floats) -> Floats:
    """``(n, vertices + 1, 2)`` closed rings in east and north, counter-clockwise."""
    turns = np.arange(_VERTICES + 1) % _VERTICES * (2 * np.pi / _VERTICES)
    major, minor, bearing = ellipses.T[:, :, None]
    along, across = major * np.cos(turns), minor * np.sin(turns)
    sine, cosine = np.sin(bearing), np.cos(bearing)
    return np.stack([along * sine - across * cosine, along * cosine + across * sine], axis=2)
