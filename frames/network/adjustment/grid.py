"""What a map projection does to the lines of a network."""

from __future__ import annotations

import numpy as np

from frames.core.points import evolve, reference_of
from frames.geodesy.coordinate_systems import Projected
from frames.geodesy.crs import coordinate_system, crs_name, lookup
from frames.network.adjustment.model import Model
from frames.observations.equations import wrapped
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, listing, warn

# Metres: the steps along the grid's axes that show its scale and its convergence at a point.
_PROBE = 10.0
# A grid whose scale depends on the direction by more than this is not conformal.
_CONFORMAL = 2e-5
# Degrees: grids are often used somewhat beyond the area that they were made for.
_MARGIN = 3.0


class Grid:
    """A projection at a network's points, measured with geodesics so that any grid will do."""

    def __init__(self, model: Model, coordinates: Floats) -> None:
        points = evolve(model.points, coordinates=coordinates, covariance=None, velocities=None)
        assert points.crs is not None
        self._names, self._crs = points.names, reference_of(points).horizontal_crs or points.crs
        self._geodesics = lookup(self._crs).get_geod()
        placed = model.active[:, 0]
        self._plane = points.with_axes(None).coordinates[:, :2].copy()
        self._plane[~placed] = self._plane[placed.argmax()]
        self._places = self._geographic(self._plane)
        self._radii = coordinate_system(self._crs).ellipsoid.radii(self._places[:, 1])
        north, east = (
            self._geodesics.inv(*self._places.T, *self._geographic(self._plane + step).T)
            for step in ([0.0, _PROBE], [_PROBE, 0.0])
        )
        # The azimuth of grid north at each point, in radians.
        self.convergence = np.radians(north[0])
        skew = wrapped(np.radians(east[0] - north[0]) - np.pi / 2)
        if not np.maximum(np.abs(skew), np.abs(east[2] / north[2] - 1)).max() < _CONFORMAL:
            raise InputError(
                f"{crs_name(self._crs)} is not conformal here, so it does not keep angles; "
                "adjust on a grid such as UTM, and transform the result"
            )
        self._warn_of_area()

    def lines(self, stations: Indices, targets: Indices) -> tuple[Floats, Floats]:
        """Grid length over geodesic length, and the arc-to-chord correction in radians."""
        ends = *self._places[stations].T, *self._places[targets].T
        azimuths, _, lengths = self._geodesics.inv(*ends)
        east, north = (self._plane[targets] - self._plane[stations]).T
        turns = wrapped(np.arctan2(east, north) - np.radians(azimuths) + self.convergence[stations])
        # On a very short line both are lost in rounding, and neither matters.
        measurable = lengths > 1e-2
        scales = np.hypot(east, north) / np.where(measurable, lengths, 1.0)
        return np.where(measurable, scales, 1.0), turns * measurable

    def mean_radii(self, stations: Indices, targets: Indices) -> Floats:
        """The Gaussian radius of the ellipsoid for each line, in metres."""
        radii = np.sqrt(self._radii[0] * self._radii[1])
        return (radii[stations] + radii[targets]) / 2

    def radii_along(self, stations: Indices, targets: Indices) -> Floats:
        """The radius of the ellipsoid in the azimuth of each line, by Euler's formula."""
        east, north = (self._plane[targets] - self._plane[stations]).T
        azimuths = np.arctan2(east, north) + self.convergence[stations]
        meridian, prime_vertical = (radii[stations] for radii in self._radii)
        return np.asarray(
            1 / (np.cos(azimuths) ** 2 / meridian + np.sin(azimuths) ** 2 / prime_vertical)
        )

    def _geographic(self, plane: Floats) -> Floats:
        system = coordinate_system(self._crs)
        assert isinstance(system, Projected)
        places = system.unproject(plane)
        if (lost := ~np.isfinite(places).all(axis=1)).any():
            names = [self._names[row] for row in np.flatnonzero(lost)]
            raise InputError(
                f"point {listing(names)} is beyond the reach of {crs_name(self._crs)}; check the "
                "CRS, the units and the order of the columns",
                points=names,
            )
        return places

    def _warn_of_area(self) -> None:
        area = lookup(self._crs).area_of_use
        if area is None:
            return
        longitude, latitude = self._places[0]
        width = (area.east - area.west) % 360 or 360
        inside = (longitude - area.west + _MARGIN) % 360 <= width + 2 * _MARGIN
        if inside and area.south - _MARGIN <= latitude <= area.north + _MARGIN:
            return
        warn(
            f"in {crs_name(self._crs)} the network lies at latitude {latitude:.1f}, longitude "
            f"{longitude:.1f}, outside that grid's area; check the CRS and the order of the axes"
        )
