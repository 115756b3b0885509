"""Steps that write the same place in another way, or that leave its height as it is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from frames.conversion.steps.errors import with_error
from frames.conversion.steps.step import Description, LinkStep, Run, Step, parts_of, through
from frames.core.coordinates import converted, require_horizontal, with_heights, without_heights
from frames.core.points import Points, evolve
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic
from frames.geodesy.crs import crs_name
from frames.support.arrays import Floats


@dataclass(frozen=True)
class _Between(Step):
    source: CoordinateSystem
    target: CoordinateSystem

    @property
    def takes(self) -> CoordinateSystem:
        return self.source

    @property
    def gives(self) -> CoordinateSystem:
        return self.target


@dataclass(frozen=True)
class Conversion(_Between):
    """Between geocentric, geographic, grid and local coordinates. ``crs`` is for the report."""

    crs: str | None = None

    def apply(self, points: Points, run: Run) -> Points:
        return converted(points, self.source, self.target)

    def describe(self, given: Points, result: Points) -> Description | None:
        same = self.source == self.target and isinstance(self.source, Geographic)
        inward = isinstance(self.target, Geocentric)
        if same or (inward and isinstance(self.source, Geocentric)):
            return None
        source, target = self.source.kind, self.target.kind
        shape = (self.source if inward else self.target).ellipsoid
        flattening = f"1/{1 / shape.flattening:.12g}" if shape.flattening else "0"
        facts = [("CRS", crs_name(self.crs))] if self.crs else []
        facts.append(("Ellipsoid", f"a = {shape.semi_major:.12g} m, f = {flattening}"))
        if given.dimension == 2 and inward:
            facts.append(("Heights", "none are given, so the points are taken on the ellipsoid"))
        content = {"kind": "conversion", "source": source, "target": target, "crs": self.crs}
        return Description(f"conversion, {source} to {target}", facts, content)


@dataclass(frozen=True)
class OntoEllipsoid(Step):
    """Gives points without heights the height 0. All of ``systems`` must do without heights."""

    systems: tuple[CoordinateSystem, ...] = ()

    def apply(self, points: Points, run: Run) -> Points:
        require_horizontal(points, *self.systems)
        return with_heights(points)


@dataclass(frozen=True)
class WithoutHeights(Step):
    """Takes the heights away again."""

    def apply(self, points: Points, run: Run) -> Points:
        return without_heights(points)


@dataclass(frozen=True)
class Horizontally(_Between):
    """``steps`` run from one geographic system to another, and need an ellipsoidal height.

    A kilometre of height moves the horizontal position by 16 mm for each 100 m of datum shift. So
    the height comes from ``geoid`` (a step from h to H) if the route has one; otherwise H itself
    stands in for it. That holds on one side, the end if ``at_end``, so that the inverse returns to
    the start exactly.
    """

    steps: tuple[Step, ...]
    geoid: LinkStep | None = None
    at_end: bool = False

    def apply(self, points: Points, run: Run) -> Points:
        bare = evolve(points, covariance=None)
        moved = through(self.steps, _with_third(bare, self._ellipsoidal(bare)), run)
        result = _with_third(moved, points.coordinates[:, 2])
        if moved.velocities is not None and points.velocities is not None:
            velocities = np.column_stack([moved.velocities[:, :2], points.velocities[:, 2]])
            result = evolve(result, velocities=velocities)
        # Between two datums, east, north and up turn too little to change the points' own errors.
        result, error = evolve(result, covariance=points.covariance), moved.covariance
        if error is None:
            return result
        return with_error(result, error.mapped(np.diag(np.resize([1.0, 1.0, 0.0], error.width))))

    def _ellipsoidal(self, points: Points) -> Floats:
        """The ellipsoidal heights at the start."""
        trial = evolve(points, velocities=None)
        geoid = [] if self.geoid is None else [self.geoid.exact()]
        if not self.at_end:
            return through([step.inverse() for step in geoid], trial, Run()).coordinates[:, 2]
        # With H for h, the height at the end is off by what the datum and the geoid add.
        heights, exact = points.coordinates[:, 2], [step.exact() for step in self.steps]
        added = through([*exact, *geoid], trial, Run()).coordinates[:, 2] - heights
        return heights - added

    def exact(self) -> Step:
        return self.with_parts(lambda step: step.exact())

    def parts(self) -> Iterator[Step]:
        return iter(parts_of(self.steps))

    def with_parts(self, change: Callable[[Step], Step]) -> Step:
        return replace(self, steps=tuple(step.with_parts(change) for step in self.steps))


def _with_third(points: Points, heights: Floats) -> Points:
    return evolve(points, coordinates=np.column_stack([points.coordinates[:, :2], heights]))
