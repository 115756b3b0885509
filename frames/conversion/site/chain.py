"""The steps of a site calibration in order: projection, geoid, similarity and height plane."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from frames.conversion.grids.proj_pipeline import geoid_heights
from frames.core.points import Points, evolve, locate
from frames.core.settling import require_ellipsoidal
from frames.datum.similarity import PARAMETERS
from frames.geodesy.coordinate_systems import OnEllipsoid
from frames.helmert import propagation
from frames.helmert.ends import Endpoint, Ends
from frames.helmert.passage import arrived, entered
from frames.helmert.state import State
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


@dataclass(frozen=True)
class SiteChain:
    """``state`` is the linear part. Of its ends, the one on the Earth acts on the projection.

    Between two grids that have no CRS there is no such end, and neither projection nor geoid.
    """

    state: State
    geoid: SiteGeoid | None

    @property
    def ends(self) -> Ends:
        assert self.state.ends is not None
        return self.state.ends

    @property
    def to_site(self) -> bool:
        """Whether this runs from the GNSS positions to the site, and not back."""
        return self.ends.target.acts_on is None

    @property
    def earth(self) -> Endpoint:
        """The end of the GNSS positions."""
        return self.ends.source if self.to_site else self.ends.target

    @property
    def projection(self) -> str | None:
        return self.earth.acts_on

    def prepared(self, points: Points) -> Points:
        """Points of the source, as the linear part takes them."""
        size, from_earth = self.state.model.dimension, self.ends.source.converts
        if from_earth and size == 3 and not self.earth.reference.height.gravity_related:
            require_ellipsoidal(points, "this site calibration")
        inside = entered(points, self.ends.source, size)
        return self.geoid.added(inside, -1) if self.geoid and self.to_site else inside

    def apply(self, points: Points, epoch: propagation.GivenEpochs = None) -> Points:
        """The points through every step."""
        state = self.state
        points = propagation.acceptable(state, points, epoch)
        result = propagation.transform_points(state, self.prepared(points), epoch)
        result = propagation.with_freed_datum(result, PARAMETERS[state.model.dimension])
        if self.geoid and not self.to_site:
            result = self.geoid.added(result, 1)
        result = arrived(result, points, self.ends, state.model.dimension, written=True)
        return propagation.in_target_axes(state, result)
