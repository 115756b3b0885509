"""One physical situation in any representation, written and read with pyproj alone."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pyproj

import frames

DIRECTIONS = {"e": (1, 0), "w": (-1, 0), "n": (0, 1), "s": (0, -1)}
LONGITUDE, LATITUDE = -1.2, 52.3
KINDS = ("geocentric", "geographic", "geographic by frame", "grid", "feet", "ne", "sw", "local")
FORMATS = (".csv", ".xlsx", ".nc", ".zarr", ".snx", ".geojson", ".gpkg", "dataframe", "dataset")


@dataclass(frozen=True)
class GeodeticDatum:
    frame: str
    shape: str
    geographic: str
    grid: str

    @property
    def cart(self):
        return pipeline(f"+proj=cart +ellps={self.shape}")


DATUMS = (
    GeodeticDatum("ETRF2000", "GRS80", "EPSG:7931", "EPSG:25830"),
    GeodeticDatum("OSGB36", "airy", "EPSG:4277", "EPSG:27700"),
)


@cache
def pipeline(text):
    return pyproj.Transformer.from_pipeline(text)


@cache
def projection(crs):
    return pyproj.Proj(pyproj.CRS(crs), preserve_units=False)


def through(transformer, values, direction="FORWARD"):
    return np.column_stack(transformer.transform(*values.T, direction=direction))


def site(datum, generator, count=8):
    """Geocentric points within 3 km."""
    places = generator.uniform(-1, 1, (count, 3)) * (0.02, 0.012, 150) + (LONGITUDE, LATITUDE, 250)
    return through(datum.cart, places)


def labels_of(kind, datum):
    feet = (
        f"+proj=tmerc +lat_0=52 +lon_0=-2 +k=0.9999 +x_0=150000 +ellps={datum.shape} +units=us-ft"
    )
    local = f"+proj=topocentric +lat_0={LATITUDE} +lon_0={LONGITUDE} +h_0=100 +ellps={datum.shape}"
    return {
        "geocentric": {"frame": datum.frame},
        "geographic": {"form": "geographic", "crs": datum.geographic},
        "geographic by frame": {"form": "geographic", "frame": datum.frame},
        "grid": {"form": "grid", "crs": datum.grid, "frame": datum.frame},
        "feet": {"form": "grid", "crs": feet, "frame": datum.frame},
        "ne": {"axes": "ne", "crs": datum.grid, "frame": datum.frame},
        "sw": {"axes": "sw", "crs": datum.grid, "frame": datum.frame},
        "local": {"form": "grid", "crs": local, "frame": datum.frame},
    }[kind]


def written(xyz, datum, form="cartesian", crs=None, axes=None, **_):
    """The coordinates of geocentric points under these labels."""
    places = through(datum.cart, xyz, "INVERSE")
    if form == "geographic":
        return places
    if crs is not None and "topocentric" in crs:
        return through(pipeline(crs), xyz)
    if crs is None or not pyproj.CRS(crs).is_projected:
        return xyz
    plan = np.column_stack(projection(crs)(*places[:, :2].T))
    return np.column_stack(
        [plan @ np.transpose([DIRECTIONS[each] for each in axes or "en"]), places[:, 2]]
    )


def jacobians(xyz, datum, labels):
    """From geocentric metres to the representation's, by central differences."""
    steps = [
        written(xyz + 5 * axis, datum, **labels) - written(xyz - 5 * axis, datum, **labels)
        for axis in np.eye(3)
    ]
    matrices = np.stack(steps, axis=2) / 10
    if labels.get("form") == "geographic":  # Its sigmas are metres east, north and up.
        matrices /= np.linalg.norm(matrices, axis=2, keepdims=True)
    return matrices


def expressed(xyz, blocks, datum, kind):
    labels = labels_of(kind, datum)
    turn = jacobians(xyz, datum, labels)
    covariance = None if blocks is None else turn @ blocks @ turn.transpose(0, 2, 1)
    names = [f"P{row}" for row in range(len(xyz))]
    coordinates = written(xyz, datum, **labels)
    return frames.Points(names, coordinates, covariance=covariance, epochs=2020.0, **labels)


def passed_through(points, extension, path, feet):
    """What a verb is given after the points went through a format."""
    if extension == "dataframe":
        return points.to_dataframe()
    if extension == "dataset":
        return frames.to_dataset(points)
    path = path.with_suffix(extension)
    frames.write(points, path, native=feet and extension in (".csv", ".xlsx"))
    return path


def physical(points, near, datum):
    """Geocentric coordinates and covariance blocks of a result's points, which lie ``near``."""
    points = points.select([f"P{row}" for row in range(len(near))])
    labels = {"form": points.form, "crs": points.crs, "axes": points.axes}
    xyz = near.copy()
    for _ in range(4):
        here = written(xyz, datum, **labels)
        slopes = np.stack(
            [written(xyz + axis, datum, **labels) - here for axis in np.eye(3)], axis=2
        )
        xyz += np.linalg.solve(slopes, (points.coordinates - here)[..., None])[..., 0]
    back = np.linalg.inv(jacobians(xyz, datum, labels))
    return xyz, back @ points.position_covariance.blocks() @ back.transpose(0, 2, 1)
