"""Geoid heights and deflections of the vertical: for a site, point by point, or from a grid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from frames.geodesy.ellipsoid import Ellipsoid, horizon
from frames.geodesy.units import ARCSEC
from frames.support.arrays import Floats
from frames.support.errors import InputError

# Metres, each way: the step over which a grid's slope is taken.
_SLOPE_STEP = 250.0


class GeoidModel(ABC):
    """N in metres, and xi and eta in radians, as `frames.observations.geometry` defines them."""

    # Where the values come from, for a report.
    source: str
    # Whether a point that it has no value for is an error, rather than one for a neighbour's.
    strict = False

    @abstractmethod
    def at(self, names: Sequence[str], places: Floats, ellipsoid: Ellipsoid) -> Floats:
        """``(n, 3)`` N, xi and eta at longitudes, latitudes and heights; NaN where not known."""


class PlaneGeoid(GeoidModel):
    """One deflection, and the plane ``N = N0 - xi dn - eta de`` through the point ``origin``."""

    def __init__(self, height: float | None, xi: float, eta: float, origin: str | None) -> None:
        self.height, self.xi, self.eta, self.origin = height, xi, eta, origin
        self.source = f"xi {xi / ARCSEC:g} and eta {eta / ARCSEC:g} arcsec for the whole site"
        if height is not None:
            self.source += f", N {height:g} m" + ("" if origin is None else f" at {origin}")

    def at(self, names: Sequence[str], places: Floats, ellipsoid: Ellipsoid) -> Floats:
        heights = np.full(len(places), np.nan if self.height is None else self.height)
        if self.height is not None and self.origin is not None:
            origin = places[[names.index(self.origin)]]
            if np.isnan(origin).any():
                raise InputError(f"the geoid is given at {self.origin}, which has no place")
            spans = ellipsoid.geocentric(places) - ellipsoid.geocentric(origin)
            east, north, _ = horizon(*origin[:, :2].T)[0] @ spans.T
            heights -= self.xi * north + self.eta * east
        return np.column_stack([heights, np.tile([self.xi, self.eta], (len(places), 1))])


class PointGeoid(GeoidModel):
    """Values for named points. NaN is a value that is not known."""

    def __init__(
        self, names: Sequence[str], heights: ArrayLike, xi: ArrayLike, eta: ArrayLike, source: str
    ) -> None:
        self._rows = {name: row for row, name in enumerate(names)}
        self._values = np.vstack([np.column_stack([heights, xi, eta]), np.full(3, np.nan)])
        self.source = str(source)

    def at(self, names: Sequence[str], places: Floats, ellipsoid: Ellipsoid) -> Floats:
        return self._values[[self._rows.get(name, -1) for name in names]]


class GridGeoid(GeoidModel):
    """``interpolate`` takes longitudes and latitudes in degrees, and is NaN outside its grid.

    It gives N, xi and eta; or N alone, whose slope then gives the deflections.
    """

    strict = True

    def __init__(
        self, source: str, interpolate: Callable[[Floats, Floats], Sequence[Floats]]
    ) -> None:
        self.source, self._interpolate = str(source), interpolate

    def at(self, names: Sequence[str], places: Floats, ellipsoid: Ellipsoid) -> Floats:
        values = np.full((len(places), 3), np.nan)
        placed = ~np.isnan(places[:, :2]).any(axis=1)
        longitudes, latitudes = places[placed, :2].T
        found = list(self._interpolate(longitudes, latitudes))
        if len(found) == 1:
            meridian, prime_vertical = ellipsoid.radii(latitudes)
            north = np.degrees(_SLOPE_STEP / meridian)
            east = np.degrees(_SLOPE_STEP / (prime_vertical * np.cos(np.radians(latitudes))))
            found += [
                -self._slopes(longitudes, latitudes, found[0], step)
                for step in ((0 * north, north), (east, 0 * east))
            ]
        values[placed] = np.column_stack(found)
        return values

    def _slopes(
        self, longitudes: Floats, latitudes: Floats, heights: Floats, step: tuple[Floats, Floats]
    ) -> Floats:
        """Central differences; at the edge of the grid, those to the side that is inside."""
        ahead = self._interpolate(longitudes + step[0], latitudes + step[1])[0] - heights
        behind = heights - self._interpolate(longitudes - step[0], latitudes - step[1])[0]
        ahead = np.where(np.isnan(ahead), behind, ahead)
        behind = np.where(np.isnan(behind), ahead, behind)
        return np.asarray((ahead + behind) / (2 * _SLOPE_STEP))
