"""Affine maps on a mesh of triangles, for the plan or for heights."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from frames.catalog.methods import HeightTriangulation, Triangulation
from frames.conversion.grids.proj_pipeline import ProjPipeline
from frames.conversion.steps.grid import GridStep
from frames.conversion.steps.step import Run
from frames.core.points import Points
from frames.geodesy.coordinate_systems import Geographic, OnEllipsoid
from frames.geodesy.crs import coordinate_system


@dataclass(frozen=True)
class TriangulationStep(GridStep):
    """It takes latitude and longitude, and projects them itself where the mesh is on a map grid."""

    @cached_property
    def pipeline(self) -> ProjPipeline:
        return ProjPipeline("+proj=tinshift +file", self.path, angular=False)

    @property
    def lack(self) -> str:
        return "a triangulation has no bands of accuracy"

    def apply(self, points: Points, run: Run) -> Points:
        method = self.operation.method
        assert isinstance(method, Triangulation | HeightTriangulation)
        if isinstance(method, Triangulation):
            sides, changed = [method.source_crs, method.target_crs], slice(0, 2)
        else:
            sides, changed = [method.crs, method.crs], slice(2, 3)
        source, target = map(_mesh_system, sides[::-1] if self.operation.inverted else sides)
        on_mesh = source.from_geographic(points.coordinates)
        on_mesh = self.pipeline.run(on_mesh, inverse=self.operation.inverted)
        self.require_inside(points, on_mesh)
        moved = points.coordinates.copy()
        moved[:, changed] = target.geographic(on_mesh)[:, changed]
        return self.arrived(points, moved)


def _mesh_system(crs: str | None) -> OnEllipsoid:
    system = Geographic() if crs is None else coordinate_system(crs)
    assert isinstance(system, OnEllipsoid)
    return system
