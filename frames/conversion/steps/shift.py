"""Grids of shifts: of latitude and longitude, or of geocentric x, y, z."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from frames.catalog.operations import ShiftGrid, TranslationGrid
from frames.conversion.grids.pipeline import Pipeline, ellipsoid_text
from frames.conversion.steps.grid import GeocentricGridStep, GridStep
from frames.conversion.steps.step import Run
from frames.core.points import Points


@dataclass(frozen=True)
class ShiftStep(GridStep):
    """NTv2 and NADCON5. Some of the latter shift ellipsoidal heights too."""

    @property
    def operation(self) -> ShiftGrid:
        assert isinstance(self.leg.link.operation, ShiftGrid)
        return self.leg.link.operation

    @property
    def spatial(self) -> bool:
        return self.operation.heights

    @cached_property
    def pipeline(self) -> Pipeline:
        method = self.operation.method
        plan_alone = " +no_z_transform" if method == "gridshift" and not self.spatial else ""
        return Pipeline(f"+proj={method}{plan_alone} +grids", self.path)


@dataclass(frozen=True)
class TranslationStep(GeocentricGridStep):
    """A geocentric translation that varies from place to place."""

    changes: ClassVar[tuple[int, ...]] = ()

    @cached_property
    def pipeline(self) -> Pipeline:
        operation, (source, target) = self.leg.link.operation, self.leg.link.ellipsoids
        assert isinstance(operation, TranslationGrid)
        side, shape = ("input", source) if operation.indexed_by == "source" else ("output", target)
        text = f"+proj=xyzgridshift +grid_ref={side}_crs {ellipsoid_text(shape)} +grids"
        return Pipeline(text, self.path, angular=False)

    def apply(self, points: Points, run: Run) -> Points:
        moved = self.pipeline.run(points.coordinates, inverse=self.leg.inverted)
        result = self.arrived(points, moved)
        if not self.adds_error:
            return result
        return self.with_own_error(result, self.leg.ellipsoids[1].geographic(moved), run)
