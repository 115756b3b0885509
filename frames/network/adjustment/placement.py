"""How a network's working coordinates lie on the Earth, for its rigorous equations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.geodesy.axes import axes_matrix
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric
from frames.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Placement:
    """Working coordinates are geocentric, or on a conformal grid in ``axes``.

    On a grid, horizontal position and height are separate unknowns, so a point may have just one of
    the two.
    """

    system: CoordinateSystem
    axes: str | None = None
    refraction: float = 0.0
    # Whether the terrestrial observations are on the grid already.
    reduced: bool = False
    # Whether the third coordinate is above the geoid, and what else takes it to the ellipsoid.
    orthometric: bool = False
    height_offset: float = 0.0
    # (n, 3): N, xi and eta of each point.
    geoid: Floats | None = None
    # (n, 3): rough values for the coordinates that points lack, such as the place of a bench mark.
    stand_ins: Floats | None = None

    @property
    def on_grid(self) -> bool:
        return not isinstance(self.system, Geocentric)

    @property
    def has_rough_values(self) -> bool:
        """Whether it holds anything that was computed at approximate coordinates."""
        return self.geoid is not None or self.stand_ins is not None or self.height_offset != 0

    def geocentric(self, coordinates: Floats) -> Floats:
        """``(n, 3)`` x, y, z of working coordinates; NaN for a point that has no place."""
        if not self.on_grid:
            return coordinates
        places = np.zeros((len(coordinates), 3))
        places[:, : coordinates.shape[1]] = coordinates
        if self.stand_ins is not None:
            lacking = np.isnan(places)
            lacking[:, coordinates.shape[1] :] = True
            places[lacking] = self.stand_ins[lacking]
        places[:, 2] += self._to_ellipsoid(slice(None))
        placed = ~np.isnan(places).any(axis=1)
        places[placed] = self.system.geocentric(places[placed] @ axes_matrix(self.axes, 3).T)
        places[~placed] = np.nan
        return places

    def coordinates(self, geocentric: Floats, points: Indices) -> Floats:
        """The inverse of `geocentric`, for some ``points``."""
        if not self.on_grid:
            return geocentric
        places = self.system.coordinates(geocentric) @ axes_matrix(self.axes, 3)
        places[:, 2] -= self._to_ellipsoid(points)
        return places

    def jacobians(self, geocentric: Floats) -> Floats:
        """``(n, 3, 3)``: the derivatives of x, y, z by the working coordinates."""
        placed = ~np.isnan(geocentric).any(axis=1)
        jacobians = np.full((len(geocentric), 3, 3), np.nan)
        jacobians[placed] = self.system.inverse_jacobian(geocentric[placed])
        return jacobians @ axes_matrix(self.axes, 3)

    def _to_ellipsoid(self, points: Indices | slice) -> Floats | float:
        if self.orthometric and self.geoid is not None:
            return np.nan_to_num(self.geoid[points, 0])
        return self.height_offset
