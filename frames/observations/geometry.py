"""Where the points of a network are, and which way is up at each: on a plane, or on the Earth.

The deflection of the vertical is ``xi``, astronomic minus geodetic latitude, and ``eta``, the same
for longitude times the cosine of the latitude. Heights are related by ``h = H + N``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import GRS80, Ellipsoid, horizon
from frames.support.arrays import Floats, Indices

# Metres, for a network that is not placed on the Earth.
MEAN_RADIUS = GRS80.semi_major * (1 - GRS80.flattening / 3)


class Geometry(ABC):
    """Points at one set of Cartesian ``positions``, as instruments see them."""

    positions: Floats
    # Whether horizontal angles run clockwise, seen from above.
    clockwise: bool
    # The coefficient k that bends lines of sight.
    refraction: float = 0.0

    @abstractmethod
    def verticals(self, points: Indices) -> Floats:
        """``(m, d)`` or ``(d,)``: the unit vector up each point's plumb line."""

    @abstractmethod
    def to_horizon(self, stations: Indices, spans: Floats, *, plumb: bool = True) -> Floats:
        """Vectors as east, north and up at each station, about its plumb line or its normal."""

    @abstractmethod
    def from_horizon(self, stations: Indices, vectors: Floats, *, plumb: bool = True) -> Floats:
        """The inverse of `to_horizon`."""

    @abstractmethod
    def central_angles(self, stations: Indices, targets: Indices) -> Floats:
        """The angle between the normals at the two ends of each line, in radians."""


class Plane(Geometry):
    """A flat Earth: the last coordinate is up everywhere, and x and y point as ``axes`` says."""

    def __init__(self, coordinates: Floats, axes: str | None, *, clockwise: bool = True) -> None:
        self.positions, self.clockwise = coordinates, clockwise
        self._turned = axes not in (None, "en")
        self._horizon = axes_matrix(axes, coordinates.shape[1])

    def verticals(self, points: Indices) -> Floats:
        return np.asarray(self._horizon[-1])

    def to_horizon(self, stations: Indices, spans: Floats, *, plumb: bool = True) -> Floats:
        width = spans.shape[1]
        return spans @ self._horizon[:width, :width].T if self._turned else spans

    def from_horizon(self, stations: Indices, vectors: Floats, *, plumb: bool = True) -> Floats:
        width = vectors.shape[1]
        return vectors @ self._horizon[:width, :width] if self._turned else vectors

    def central_angles(self, stations: Indices, targets: Indices) -> Floats:
        spans = self.positions[targets, :2] - self.positions[stations, :2]
        return np.asarray(np.hypot(*spans.T) / MEAN_RADIUS)


class Earth(Geometry):
    """Geocentric positions, each with its own ellipsoid normal and its own plumb line.

    ``geoid`` is ``(n, 3)``: N, xi and eta. N may be NaN, where only deflections are known. With
    ``parallel_to``, every point takes the horizon of that position.
    """

    def __init__(
        self,
        positions: Floats,
        ellipsoid: Ellipsoid = GRS80,
        *,
        geoid: Floats | None = None,
        refraction: float = 0.0,
        clockwise: bool = True,
        parallel_to: Floats | None = None,
    ) -> None:
        self.positions, self.ellipsoid, self.clockwise = positions, ellipsoid, clockwise
        self.geoid = np.zeros((len(positions), 3)) if geoid is None else geoid
        self.refraction, self._parallel_to = refraction, parallel_to

    @cached_property
    def geographic(self) -> Floats:
        """``(n, 3)`` geodetic longitude and latitude in degrees, and ellipsoidal height."""
        with np.errstate(invalid="ignore"):
            return self.ellipsoid.geographic(self.positions)

    @cached_property
    def astronomic(self) -> Floats:
        """``(n, 2)`` astronomic longitude and latitude in degrees."""
        longitude, latitude = self.geographic[:, :2].T
        xi, eta = np.degrees(self.geoid[:, 1:]).T
        return np.column_stack([longitude + eta / np.cos(np.radians(latitude)), latitude + xi])

    @cached_property
    def normal_horizons(self) -> Floats:
        """``(n, 3, 3)``: rows east, north and up about each ellipsoid normal."""
        if self._parallel_to is None:
            return horizon(*self.geographic[:, :2].T)
        common = horizon(*self.ellipsoid.geographic(self._parallel_to[None])[:, :2].T)
        return np.broadcast_to(common, (len(self.positions), 3, 3))

    @cached_property
    def plumb_horizons(self) -> Floats:
        """``(n, 3, 3)``: the same about each plumb line."""
        if self._parallel_to is not None or not self.geoid[:, 1:].any():
            return self.normal_horizons
        return horizon(*self.astronomic.T)

    def verticals(self, points: Indices) -> Floats:
        return self.plumb_horizons[points, 2]

    def normals(self, points: Indices) -> Floats:
        """``(m, 3)``: the unit vector up each point's ellipsoid normal."""
        return self.normal_horizons[points, 2]

    def to_horizon(self, stations: Indices, spans: Floats, *, plumb: bool = True) -> Floats:
        horizons = self.plumb_horizons if plumb else self.normal_horizons
        return np.einsum("mij,mj->mi", horizons[stations], spans)

    def from_horizon(self, stations: Indices, vectors: Floats, *, plumb: bool = True) -> Floats:
        horizons = self.plumb_horizons if plumb else self.normal_horizons
        return np.einsum("mi,mij->mj", vectors, horizons[stations])

    def central_angles(self, stations: Indices, targets: Indices) -> Floats:
        chords = np.linalg.norm(self.normals(targets) - self.normals(stations), axis=1)
        return np.asarray(2 * np.arcsin(chords / 2))

    def geoid_rises(self, stations: Indices, targets: Indices) -> Floats:
        """N at each target minus N at its station.

        Where N is not known this is astronomical levelling: minus the length of the line times the
        mean, over its two ends, of the deflection along it.
        """
        rises = self.geoid[targets, 0] - self.geoid[stations, 0]
        if not np.isnan(rises).any():
            return np.asarray(rises)
        spans = self.positions[targets] - self.positions[stations]
        falls = np.zeros(len(spans))
        for end in (stations, targets):
            east, north, _ = self.to_horizon(end, spans, plumb=False).T
            falls += (self.geoid[end, 1] * north + self.geoid[end, 2] * east) / 2
        return np.where(np.isnan(rises), -falls, rises)
