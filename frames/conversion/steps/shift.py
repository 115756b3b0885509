"""Grids of shifts: of latitude and longitude, or of geocentric x, y, z."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from frames.catalog.methods import ShiftGrid, TranslationGrid
from frames.conversion.grids.proj_pipeline import ProjPipeline, ellipsoid_text
from frames.conversion.steps.grid import GeocentricGridStep, GridStep
from frames.conversion.steps.step import Run
from frames.core.points import Points


@dataclass(frozen=True)
class ShiftStep(GridStep):
    """NTv2 and NADCON5. Some of the latter shift ellipsoidal heights too."""

    @property
    def method(self) -> ShiftGrid:
        assert isinstance(self.operation.method, ShiftGrid)
        return self.operation.method

    @property
    def spatial(self) -> bool:
        return self.method.heights

    @cached_property
    def pipeline(self) -> ProjPipeline:
        method = self.method.method
        plan_alone = " +no_z_transform" if method == "gridshift" and not self.spatial else ""
        return ProjPipeline(f"+proj={method}{plan_alone} +grids", self.path)


@dataclass(frozen=True)
class TranslationStep(GeocentricGridStep):
    """A geocentric translation that varies from place to place."""

    changes: ClassVar[tuple[int, ...]] = ()

    @cached_property
    def pipeline(self) -> ProjPipeline:
        method, (source, target) = self.operation.method, self.operation.link.ellipsoids
        assert isinstance(method, TranslationGrid)
        side, shape = ("input", source) if method.indexed_by == "source" else ("output", target)
        text = f"+proj=xyzgridshift +grid_ref={side}_crs {ellipsoid_text(shape)} +grids"
        return ProjPipeline(text, self.path, angular=False)

    def apply(self, points: Points, run: Run) -> Points:
        moved = self.pipeline.run(points.coordinates, inverse=self.operation.inverted)
        result = self.arrived(points, moved)
        if not self.adds_error:
            return result
        return self.with_own_error(result, self.operation.ellipsoids[1].geographic(moved), run)
