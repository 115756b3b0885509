"""The ways of writing a place in one datum: geocentric, geographic, local, or on a map grid.

Each converts its coordinates to geocentric ones and back. Lengths are always metres and angles
degrees, in the order east, north, up, whatever the CRS's own units and axes.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import GRS80, Ellipsoid, horizon
from frames.support.arrays import Floats
from frames.support.errors import InputError

_PROBE = 10.0  # Metres; the step of a projection's central differences.
_FAR_NORTH = 1.5e7  # Metres.
_POLAR = 89.0  # Degrees; beyond, a step of ten metres along a parallel is no longer straight.


@dataclass(frozen=True)
class CoordinateSystem(ABC):
    """Coordinates on or about an ellipsoid."""

    ellipsoid: Ellipsoid = GRS80
    # The form of `Points` that are written this way, and its name in a report.
    form: ClassVar[str]
    kind: ClassVar[str]
    # Whether the first two coordinates place a point without the third.
    has_horizontal: ClassVar[bool] = False

    @abstractmethod
    def geocentric(self, coordinates: Floats) -> Floats:
        """``(n, 3)`` x, y, z of these coordinates."""

    @abstractmethod
    def coordinates(self, geocentric: Floats) -> Floats:
        """``(n, 3)`` coordinates of x, y, z."""

    @abstractmethod
    def jacobian(self, geocentric: Floats) -> Floats:
        """From small geocentric vectors to this chart's, in metres: one matrix, or one a point."""

    def inverse_jacobian(self, geocentric: Floats) -> Floats:
        """The inverse of `jacobian`."""
        return np.swapaxes(self.jacobian(geocentric), -1, -2)

    def _horizon(self, geocentric: Floats) -> Floats:
        longitude, latitude, _ = self.ellipsoid.geographic(geocentric).T
        return horizon(longitude, latitude)


@dataclass(frozen=True)
class Geocentric(CoordinateSystem):
    """x, y, z from the centre of the Earth."""

    form = "cartesian"
    kind = "geocentric"

    def geocentric(self, coordinates: Floats) -> Floats:
        return coordinates

    def coordinates(self, geocentric: Floats) -> Floats:
        return geocentric

    def jacobian(self, geocentric: Floats) -> Floats:
        return np.eye(3)


@dataclass(frozen=True)
class OnEllipsoid(CoordinateSystem):
    """Two coordinates that place a point on the ellipsoid, and its height above that place.

    ``meridian`` is the prime meridian's longitude from Greenwich, in degrees.
    """

    meridian: float = 0.0
    has_horizontal = True

    @abstractmethod
    def geographic(self, coordinates: Floats) -> Floats:
        """``(n, 3)`` longitude from Greenwich, latitude and height."""

    @abstractmethod
    def from_geographic(self, geographic: Floats) -> Floats:
        """The inverse of `geographic`."""

    @abstractmethod
    def horizontal_jacobian(self, geographic: Floats) -> Floats:
        """From metres east, north and up to this system's: one matrix, or one a point."""

    def geocentric(self, coordinates: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.ellipsoid.geocentric(self.geographic(coordinates))

    def coordinates(self, geocentric: Floats) -> Floats:
        return self.from_geographic(self.ellipsoid.geographic(geocentric))


@dataclass(frozen=True)
class Geographic(OnEllipsoid):
    """Longitude from a prime meridian, latitude, and ellipsoidal height."""

    form = "geographic"
    kind = "geographic"

    def geographic(self, coordinates: Floats) -> Floats:
        return coordinates + np.array([self.meridian, 0.0, 0.0])

    def from_geographic(self, geographic: Floats) -> Floats:
        longitudes = geographic[:, 0]
        if not self.meridian and not (np.abs(longitudes) > 180).any():
            return geographic
        return np.column_stack([(longitudes - self.meridian + 180) % 360 - 180, geographic[:, 1:]])

    def horizontal_jacobian(self, geographic: Floats) -> Floats:
        return np.eye(3)

    def jacobian(self, geocentric: Floats) -> Floats:
        return self._horizon(geocentric)


@dataclass(frozen=True)
class Topocentric(CoordinateSystem):
    """Cartesian east, north and up about a geocentric origin."""

    origin: tuple[float, ...] = (GRS80.semi_major, 0.0, 0.0)
    form = "grid"
    kind = "local east, north, up"

    def geocentric(self, coordinates: Floats) -> Floats:
        return coordinates @ self.jacobian(coordinates) + np.array(self.origin)

    def coordinates(self, geocentric: Floats) -> Floats:
        return (geocentric - np.array(self.origin)) @ self.jacobian(geocentric).T

    def jacobian(self, geocentric: Floats) -> Floats:
        return self._horizon(np.array([self.origin]))[0]


@dataclass(frozen=True)
class Projected(OnEllipsoid):
    """Grid east and north of a pyproj CRS, and ellipsoidal height.

    Vectors are along the grid's axes and in its scale. A place off the grid is not finite.
    """

    system: Any = None
    form = "grid"
    kind = "grid"

    def geographic(self, coordinates: Floats) -> Floats:
        places = self.unproject(coordinates[:, :2])
        return self._base.geographic(np.column_stack([places, coordinates[:, 2]]))

    def from_geographic(self, geographic: Floats) -> Floats:
        horizontal = self.project(self._base.from_geographic(geographic))
        return np.column_stack([horizontal, geographic[:, 2]])

    def horizontal_jacobian(self, geographic: Floats) -> Floats:
        centre = self.from_geographic(geographic)[:, :2]
        local = np.zeros((len(geographic), 3, 3))
        local[:, 2, 2] = 1.0
        for axis in (0, 1):
            ahead = self.from_geographic(self._stepped(geographic, axis, _PROBE))[:, :2] - centre
            behind = centre - self.from_geographic(self._stepped(geographic, axis, -_PROBE))[:, :2]
            # Beside a cut in the map, only the side that does not cross it counts.
            lengths = np.hypot(*ahead.T)[:, None], np.hypot(*behind.T)[:, None]
            ahead = np.where(lengths[0] > 2 * lengths[1], behind, ahead)
            behind = np.where(lengths[1] > 2 * lengths[0], ahead, behind)
            local[:, :2, axis] = (ahead + behind) / (2 * _PROBE)
        return local

    def jacobian(self, geocentric: Floats) -> Floats:
        geographic = self.ellipsoid.geographic(geocentric)
        return self.horizontal_jacobian(geographic) @ horizon(geographic[:, 0], geographic[:, 1])

    def inverse_jacobian(self, geocentric: Floats) -> Floats:
        return np.asarray(np.linalg.inv(self.jacobian(geocentric)), dtype=float)

    def project(self, places: Floats) -> Floats:
        """``(n, 2)`` east and north of longitudes, from the CRS's own meridian, and latitudes."""
        transformer, degrees, axes = self._projection
        with np.errstate(invalid="ignore"):
            return _through(transformer, places[:, :2] / degrees, "FORWARD") @ axes.T

    def unproject(self, horizontal: Floats) -> Floats:
        """The inverse of `project`."""
        with np.errstate(invalid="ignore"):
            places = self._unproject(horizontal)
            if self.system.coordinate_operation.method_name != "Transverse Mercator":
                # Some of PROJ's inverse series stop at a millimetre; one correction mends that.
                places = self._unproject(2 * horizontal - self.project(places))
            # A transverse Mercator's northings repeat every 40,000 km, and PROJ goes on round.
            if len(far := np.flatnonzero(np.abs(horizontal[:, 1]) > _FAR_NORTH)):
                misses = np.abs(self.project(places[far])[:, 1] - horizontal[far, 1])
                places[far[misses > 1e3]] = np.nan
        return places

    def _stepped(self, geographic: Floats, axis: int, metres: float) -> Floats:
        """The places so many metres to the east (axis 0) or north (axis 1)."""
        longitude, latitude, height = geographic.T
        if np.abs(latitude).max(initial=0.0) > _POLAR:
            step = metres * horizon(longitude, latitude)[:, axis]
            return self.ellipsoid.geographic(self.ellipsoid.geocentric(geographic) + step)
        meridian, prime_vertical = self.ellipsoid.radii(latitude)
        parallel = (prime_vertical + height) * np.cos(np.radians(latitude))
        stepped = geographic.copy()
        stepped[:, axis] += np.degrees(metres / (meridian + height if axis else parallel))
        return stepped

    @cached_property
    def _base(self) -> Geographic:
        return Geographic(self.ellipsoid, self.meridian)

    @cached_property
    def _projection(self) -> tuple[Any, float, Floats]:
        """The transformer, degrees in its unit of angle, and its axes as metres east and north."""
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        base = self.system.geodetic_crs
        try:
            transformer = Transformer.from_crs(base, self.system, always_xy=True)
        except ProjError:
            method = self.system.coordinate_operation.method_name
            raise InputError(
                f"PROJ cannot run the projection of {self.system.name} ({method})"
            ) from None
        axes = (transformer.target_crs or self.system).axis_info[:2]
        letters = "".join(axis.direction[0] for axis in axes)
        # Both axes of a polar grid point north, or both south.
        turn = np.eye(2) if letters[0] == letters[1] else axes_matrix(letters, 2)
        degrees = round(math.degrees(base.axis_info[0].unit_conversion_factor), 12)
        return transformer, degrees, turn * axes[0].unit_conversion_factor

    def _unproject(self, horizontal: Floats) -> Floats:
        transformer, degrees, axes = self._projection
        return _through(transformer, horizontal @ np.linalg.inv(axes).T, "INVERSE") * degrees


def _through(transformer: Any, pairs: Floats, direction: str) -> Floats:
    # pyproj takes an array of one element for a number, with a warning.
    columns = pairs[0].tolist() if len(pairs) == 1 else pairs.T
    return np.column_stack(transformer.transform(*columns, direction=direction))
