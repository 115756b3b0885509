"""A step that moves nothing: it checks that the points are where the route may be used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from frames.catalog import epsg
from frames.catalog.areas import DEEPEST, Area
from frames.catalog.entries import Operations
from frames.conversion.steps.step import Run, Step
from frames.core.points import Points, locate
from frames.geodesy.coordinate_systems import CoordinateSystem, Projected
from frames.geodesy.reference import Reference
from frames.support.arrays import Floats, Mask, map_chunks
from frames.support.errors import InputError
from frames.support.options import option

# Degrees. Countries stretch one zone over their whole width, so a grid's area is held loosely.
_GRID_MARGIN = 6.0
_DEEP = "deep inside the Earth: check that the coordinates are what the CRS says, and in metres"


@dataclass(frozen=True)
class Bounds:
    """An area, how many degrees beyond it are still allowed, and what is said of the rest."""

    area: Area
    margin: float
    doubt: str


def bounds_of(operations: Operations, *ends: Reference) -> tuple[Bounds, ...]:
    """The areas of use of these operations, and of the map grids of these ends, each once."""
    found: dict[tuple[Area, float], str] = {}
    for operation in operations:
        area = operation.link.area
        if area is not None and not area.worldwide:
            found.setdefault((area, 0.0), f"outside the area of use of {operation} ({area})")
    for grid in (end.system.system for end in ends if isinstance(end.system, Projected)):
        if area := epsg.area_of(grid):
            doubt = f"far outside the area of use of {grid.name} ({area})"
            found.setdefault((area, _GRID_MARGIN), f"{doubt}: check the zone, units and axes")
    return tuple(Bounds(area, margin, doubt) for (area, margin), doubt in found.items())


@dataclass(frozen=True)
class PlaceCheck(Step):
    """Counts the points that lie deep inside the Earth, and those outside each of ``bounds``."""

    system: CoordinateSystem
    bounds: tuple[Bounds, ...] = ()
    # Whether x, y, z are refused if none is near the surface: as they were given, or as they came
    # out of a tie from a site.
    strict: bool = False
    after_tie: bool = False

    @property
    def takes(self) -> CoordinateSystem:
        return self.system

    def apply(self, points: Points, run: Run) -> Points:
        if points.dimension < 3:
            raise self._not_on_earth(points)

        def count(part: slice) -> list[int]:
            geocentric = self.system.geocentric(points.coordinates[part])
            return [int(_doubtful(geocentric, test).sum()) for test in self._tests]

        if len(points):
            self.record(points, self.system, np.sum(map_chunks(count, len(points)), axis=0), run)
        return points

    def record(
        self, points: Points, system: CoordinateSystem, counts: Sequence[int], run: Run
    ) -> None:
        """Note known counts of the deep points and those outside, as written in ``system``."""
        if (self.strict or self.after_tie) and counts[0] == len(points) > 0:
            raise self._not_on_earth(points)

        def test(bounds: Bounds | None, part: slice) -> Mask:
            return _doubtful(system.geocentric(points.coordinates[part]), bounds)

        for bounds, count in zip(self._tests, counts, strict=True):
            doubt = _DEEP if bounds is None else bounds.doubt
            run.findings.count(doubt, int(count), points, partial(test, bounds))

    @property
    def _tests(self) -> tuple[Bounds | None, ...]:
        """None stands for the test of depth."""
        return (None, *self.bounds)

    def _not_on_earth(self, points: Points) -> InputError:
        if self.after_tie:
            return InputError(
                f"{locate(points)}the points do not come out geocentric; if they are on a grid, "
                f"name it with {option('source_crs')}, or as the crs of their link in the catalog"
            )
        return InputError(
            f"{locate(points)}x, y, z are not geocentric metres; say what they are with "
            f"{option('source_crs')}: geographic for (lon, lat, h), or a grid such as EPSG:25830"
        )


def _doubtful(geocentric: Floats, bounds: Bounds | None) -> Mask:
    if bounds is None:
        return np.asarray(np.einsum("ni,ni->n", geocentric, geocentric) < DEEPEST**2)
    return bounds.area.excludes(geocentric, bounds.margin)
