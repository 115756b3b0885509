"""Ellipsoidal geometry: geographic and geocentric coordinates, and the local horizon."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.support.arrays import Floats


@dataclass(frozen=True)
class Ellipsoid:
    """An ellipsoid of revolution, by its semi-major axis in metres and its flattening."""

    semi_major: float
    flattening: float

    @property
    def eccentricity_squared(self) -> float:
        return self.flattening * (2 - self.flattening)

    def radii(self, latitude: Floats) -> tuple[Floats, Floats]:
        """Radii of curvature in the meridian and the prime vertical, at latitudes in degrees."""
        squared = 1 - self.eccentricity_squared * np.sin(np.radians(latitude)) ** 2
        prime_vertical = self.semi_major / np.sqrt(squared)
        return prime_vertical * (1 - self.eccentricity_squared) / squared, prime_vertical

    def geocentric(self, geographic: Floats) -> Floats:
        """``(n, 3)`` x, y, z from longitude and latitude in degrees and height in metres."""
        longitude, latitude = np.radians(geographic[:, :2]).T
        height = geographic[:, 2]
        radius = self.radii(geographic[:, 1])[1]
        across = (radius + height) * np.cos(latitude)
        along = (radius * (1 - self.eccentricity_squared) + height) * np.sin(latitude)
        return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), along])

    def geographic(self, geocentric: Floats) -> Floats:
        """``(n, 3)`` longitude, latitude and height, by two rounds of Bowring's formula."""
        x, y, z = geocentric.T
        major, ratio, squared = self.semi_major, 1 - self.flattening, self.eccentricity_squared
        across = np.hypot(x, y)
        reduced = np.arctan2(z, ratio * across)
        for _ in range(2):
            latitude = np.arctan2(
                z + squared * major / ratio * np.sin(reduced) ** 3,
                across - squared * major * np.cos(reduced) ** 3,
            )
            sine, cosine = np.sin(latitude), np.cos(latitude)
            reduced = np.arctan2(ratio * sine, cosine)
        height = across * cosine + z * sine - major * np.sqrt(1 - squared * sine**2)
        return np.column_stack([np.degrees(np.arctan2(y, x)), np.degrees(latitude), height])


# EPSG ellipsoid 7019.
GRS80 = Ellipsoid(6378137.0, 1 / 298.257222101)
# EPSG ellipsoid 7030.
WGS84 = Ellipsoid(6378137.0, 1 / 298.257223563)


def horizon(longitude: Floats, latitude: Floats) -> Floats:
    """``(n, 3, 3)`` rotations from geocentric axes to east, north and up; angles in degrees."""
    sin_lon, cos_lon = np.sin(np.radians(longitude)), np.cos(np.radians(longitude))
    sin_lat, cos_lat = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    rows = [
        [-sin_lon, cos_lon, np.zeros_like(sin_lon)],
        [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
    ]
    return np.ascontiguousarray(np.moveaxis(np.array(rows), 2, 0))


def horizon_at(geocentric: Floats, ellipsoid: Ellipsoid = GRS80) -> Floats:
    """The rotations of `horizon` at geocentric positions.

    The normals of two Earth ellipsoids differ by a few arcseconds. That is nothing to a sigma, a
    velocity or a residual, so GRS80 serves for those; a sighting needs the points' own ellipsoid.
    """
    longitude, latitude, _ = ellipsoid.geographic(geocentric).T
    return horizon(longitude, latitude)


def east_north_up(geocentric: Floats, vectors: Floats, ellipsoid: Ellipsoid = GRS80) -> Floats:
    """Geocentric vectors in the horizon of the given positions."""
    return np.einsum("nij,nj->ni", horizon_at(geocentric, ellipsoid), vectors)
