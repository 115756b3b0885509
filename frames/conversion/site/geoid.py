"""The geoid of a site calibration."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from frames.conversion.grids.proj_pipeline import geoid_heights
from frames.core.points import Points, evolve, locate
from frames.geodesy.coordinate_systems import OnEllipsoid
from frames.helmert.ends import Endpoint
from frames.support.arrays import Floats
from frames.support.errors import InputError, listing


@dataclass(frozen=True)
class SiteGeoid:
    """A geoid grid, read at points on the projection of ``end``."""

    path: Path
    end: Endpoint

    def heights(self, projected: Floats) -> Floats:
        """N at ``(n, 3)`` coordinates on the projection; NaN outside the grid."""
        system = self.end.system
        assert isinstance(system, OnEllipsoid)
        return geoid_heights(self.path, system.geographic(projected))

    def added(self, points: Points, multiple: int) -> Points:
        """Projected points with a multiple of N added to their heights: -1 goes from h to H.

        A geoid's slope is some 1e-4 at most, so the covariance stays as it is.
        """
        heights = self.heights(points.coordinates)
        if np.isnan(heights).any():
            rows = np.flatnonzero(np.isnan(heights))
            names = [points.names[row] for row in rows]
            raise InputError(
                f"{locate(points, rows[0])}point {listing(names)} is outside the geoid "
                f"{self.path.name}",
                points=names,
            )
        coordinates = points.coordinates.copy()
        coordinates[:, 2] += multiple * heights
        return evolve(points, coordinates=coordinates)
