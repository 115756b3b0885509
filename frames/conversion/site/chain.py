"""The steps of a site calibration in order: projection, geoid, similarity and height plane."""

from __future__ import annotations

from dataclasses import dataclass

from frames.conversion.site.geoid import SiteGeoid
from frames.core.points import Points
from frames.core.settling import require_ellipsoidal
from frames.datum.similarity import PARAMETERS
from frames.helmert import propagation
from frames.helmert.ends import Endpoint, Ends, arrived, entered
from frames.helmert.state import State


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

    @property
    def sets_in_datum(self) -> tuple[str, ...]:
        """The similarity parameters that a network loses to this calibration."""
        return PARAMETERS[self.state.model.dimension]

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
        result = propagation.with_freed_datum(result, self.sets_in_datum)
        if self.geoid and not self.to_site:
            result = self.geoid.added(result, 1)
        result = arrived(result, points, self.ends, state.model.dimension, written=True)
        return propagation.in_target_axes(state, result)
