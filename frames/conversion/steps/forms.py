"""Steps that write the same place in another way."""

from __future__ import annotations

from dataclasses import dataclass

from frames.conversion.steps.step import Description, Run, Step
from frames.core.coordinates import converted, require_horizontal, with_heights, without_heights
from frames.core.points import Points
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic
from frames.geodesy.crs import crs_name


@dataclass(frozen=True)
class Conversion(Step):
    """Between geocentric, geographic, grid and local coordinates. ``crs`` is for the report."""

    source: CoordinateSystem
    target: CoordinateSystem
    crs: str | None = None

    @property
    def takes(self) -> CoordinateSystem:
        return self.source

    @property
    def gives(self) -> CoordinateSystem:
        return self.target

    def apply(self, points: Points, run: Run) -> Points:
        return converted(points, self.source, self.target)

    def inverse(self) -> Conversion:
        return Conversion(self.target, self.source, self.crs)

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

    def inverse(self) -> Step:
        return WithoutHeights()


@dataclass(frozen=True)
class WithoutHeights(Step):
    """Takes the heights away again."""

    def apply(self, points: Points, run: Run) -> Points:
        return without_heights(points)

    def inverse(self) -> Step:
        return OntoEllipsoid()
