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

_PROBE = 10.0  # Metres; the step of a projection's central differences.


@dataclass(frozen=True)
class CoordinateSystem(ABC):
    """Coordinates on or about an ellipsoid."""

    ellipsoid: Ellipsoid = GRS80
    # The form of `Points` that are written this way, and its name in a report.
    form: ClassVar[str]
    kind: ClassVar[str]
    # Whether the first two coordinates place a point without the third.
    has_plan: ClassVar[bool] = False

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
class Geographic(CoordinateSystem):
    """Longitude from a prime meridian, latitude, and ellipsoidal height."""

    meridian: float = 0.0
    form = "geographic"
    kind = "geographic"
    has_plan = True

    def geocentric(self, coordinates: Floats) -> Floats:
        return self.ellipsoid.geocentric(coordinates + np.array([self.meridian, 0.0, 0.0]))

    def coordinates(self, geocentric: Floats) -> Floats:
        geographic = self.ellipsoid.geographic(geocentric)
        if self.meridian:
            geographic[:, 0] = (geographic[:, 0] - self.meridian + 180) % 360 - 180
        return geographic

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
class Projected(CoordinateSystem):
    """Grid east and north of a pyproj CRS, and ellipsoidal height.

    Vectors are along the grid's axes and in its scale. A place off the grid is not finite.
    """

    meridian: float = 0.0
    system: Any = None
    form = "grid"
    kind = "grid"
    has_plan = True

    def geocentric(self, coordinates: Floats) -> Floats:
        plan = coordinates[:, :2]
        with np.errstate(invalid="ignore"):
            places = self._unproject(plan)
            if self.system.coordinate_operation.method_name != "Transverse Mercator":
                # Some of PROJ's inverse series stop at a millimetre; one correction mends that.
                places = self._unproject(2 * plan - self._project(places))
            return self._base.geocentric(np.column_stack([places, coordinates[:, 2]]))

    def coordinates(self, geocentric: Floats) -> Floats:
        result = self._base.coordinates(geocentric)
        result[:, :2] = self._project(result)
        return result

    def jacobian(self, geocentric: Floats) -> Floats:
        turn = self._horizon(geocentric)
        centre = self.coordinates(geocentric)[:, :2]
        local = np.zeros(turn.shape)
        local[:, 2, 2] = 1.0
        for axis in (0, 1):
            ahead = self.coordinates(geocentric + _PROBE * turn[:, axis])[:, :2] - centre
            behind = centre - self.coordinates(geocentric - _PROBE * turn[:, axis])[:, :2]
            # Beside a cut in the map, only the side that does not cross it counts.
            lengths = np.hypot(*ahead.T)[:, None], np.hypot(*behind.T)[:, None]
            ahead = np.where(lengths[0] > 2 * lengths[1], behind, ahead)
            behind = np.where(lengths[1] > 2 * lengths[0], ahead, behind)
            local[:, :2, axis] = (ahead + behind) / (2 * _PROBE)
        return local @ turn

    def inverse_jacobian(self, geocentric: Floats) -> Floats:
        return np.asarray(np.linalg.inv(self.jacobian(geocentric)), dtype=float)

    @cached_property
    def _base(self) -> Geographic:
        return Geographic(self.ellipsoid, self.meridian)

    @cached_property
    def _projection(self) -> tuple[Any, float, Floats]:
        """The transformer, degrees in its unit of angle, and its axes as metres east and north."""
        from pyproj import Transformer

        base = self.system.geodetic_crs
        transformer = Transformer.from_crs(base, self.system, always_xy=True)
        axes = (transformer.target_crs or self.system).axis_info[:2]
        letters = "".join(axis.direction[0] for axis in axes)
        # Both axes of a polar grid point north, or both south.
        turn = np.eye(2) if letters[0] == letters[1] else axes_matrix(letters, 2)
        degrees = round(math.degrees(base.axis_info[0].unit_conversion_factor), 12)
        return transformer, degrees, turn * axes[0].unit_conversion_factor

    def _project(self, places: Floats) -> Floats:
        transformer, degrees, axes = self._projection
        with np.errstate(invalid="ignore"):
            return _through(transformer, places[:, :2] / degrees, "FORWARD") @ axes.T

    def _unproject(self, plan: Floats) -> Floats:
        transformer, degrees, axes = self._projection
        return _through(transformer, plan @ np.linalg.inv(axes).T, "INVERSE") * degrees


def _through(transformer: Any, pairs: Floats, direction: str) -> Floats:
    # pyproj takes an array of one element for a number, with a warning.
    columns = pairs[0].tolist() if len(pairs) == 1 else pairs.T
    return np.column_stack(transformer.transform(*columns, direction=direction))
