"""Grids of velocities: as a link between two frames, and as the motion of points within one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from frames.catalog.methods import VelocityGrid
from frames.conversion.grids.proj_pipeline import ProjPipeline, ellipsoid_text
from frames.conversion.steps.errors import covers_velocities
from frames.conversion.steps.grid import GeocentricGridStep
from frames.conversion.steps.step import Description, Run
from frames.core.points import Points, evolve
from frames.geodesy.ellipsoid import horizon
from frames.support.arrays import Floats

# PROJ gives only a displacement. That of so many years shows the velocity to the last digit.
_YEARS = 1000


@dataclass(frozen=True)
class _Velocities(GeocentricGridStep):
    changes: ClassVar[tuple[int, ...]] = (0, 1, 2)

    @cached_property
    def pipeline(self) -> ProjPipeline:
        shape = ellipsoid_text(self.operation.ellipsoids[0])
        return ProjPipeline(
            f"+proj=deformation +dt={_YEARS} {shape} +grids", self.path, angular=False
        )

    def velocities(self, points: Points) -> Floats:
        """``(n, 3)`` geocentric velocities in m/yr."""
        moved = self.pipeline.run(points.coordinates, np.zeros(len(points)))
        self.require_inside(points, moved)
        return (moved - points.coordinates) / _YEARS

    def with_velocity_error(self, points: Points, run: Run, *factors: Floats | float) -> Points:
        """Add the grid's error: times one factor to positions, and any second to velocities."""
        if not self.adds_error:
            return points
        places = self.operation.ellipsoids[0].geographic(points.coordinates)
        to_geocentric = np.swapaxes(horizon(places[:, 0], places[:, 1]), 1, 2)
        loadings = to_geocentric * self.sigmas(points, places, run)[:, None, :]
        rows = [np.reshape(factor, (-1, 1, 1)) * loadings for factor in factors]
        return self.with_loadings(points, places, np.concatenate(rows, axis=1))


@dataclass(frozen=True)
class VelocityLink(_Velocities):
    """``X + v (end - start)``. If it starts at the points' own epoch, v leaves their velocities."""

    def apply(self, points: Points, run: Run) -> Points:
        method = self.operation.method
        assert isinstance(method, VelocityGrid) and method.end is not None
        start = points.epochs if method.start is None else method.start
        years = self.sign * (method.end - np.reshape(np.asarray(start, dtype=float), (-1, 1)))
        rate = -self.sign if method.start is None else 0.0
        velocities = self.velocities(points)
        moved = evolve(points, coordinates=points.coordinates + years * velocities)
        if points.velocities is not None:
            moved = evolve(moved, velocities=points.velocities + rate * velocities)
        if covers_velocities(points):
            return self.with_velocity_error(moved, run, years, rate)
        return self.with_velocity_error(moved, run, years)


@dataclass(frozen=True)
class GridVelocities(_Velocities):
    """Gives points the velocities of their frame's grid, for a change of epoch to use."""

    needs_epoch = False  # The change of epoch says so itself.

    def __str__(self) -> str:
        return f"the velocities of {self.path.name}"

    def apply(self, points: Points, run: Run) -> Points:
        moving = evolve(points, velocities=self.velocities(points))
        return self.with_velocity_error(moving, run, 0.0, 1.0)

    def describe(self, given: Points, result: Points) -> Description:
        title = f"velocities, from the grid of {self.operation.source}"
        return replace(super().describe(given, result), title=title)
