"""The steps that follow a link by a grid, a triangulation, a deformation model or an offset."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from frames.catalog.methods import (
    Geoid,
    HeightOffset,
    HeightTriangulation,
    ShiftGrid,
    TranslationGrid,
    Triangulation,
)
from frames.conversion.grids.proj_pipeline import ProjPipeline, ellipsoid_text, vertical_pipeline
from frames.conversion.steps.grid import GeocentricGridStep, GridStep
from frames.conversion.steps.step import LinkStep, Run
from frames.core.points import Points, evolve
from frames.geodesy.coordinate_systems import Geographic, OnEllipsoid
from frames.geodesy.crs import coordinate_system
from frames.geodesy.ellipsoid import horizon
from frames.support.arrays import Floats

_DAY = 1 / 365  # Years over which the model's rate is taken.


@dataclass(frozen=True)
class ShiftStep(GridStep):
    """NTv2 and NADCON5. Some of the latter shift ellipsoidal heights too."""

    @property
    def spatial(self) -> bool:
        return isinstance(self.operation.method, ShiftGrid) and self.operation.method.heights

    @cached_property
    def pipeline(self) -> ProjPipeline:
        assert isinstance(self.operation.method, ShiftGrid)
        method = self.operation.method.method
        no_heights = " +no_z_transform" if method == "gridshift" and not self.spatial else ""
        return ProjPipeline(f"+proj={method}{no_heights} +grids", self.path)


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


@dataclass(frozen=True)
class HeightGridStep(GridStep):
    """``H = h - N`` for a geoid, and ``H2 = H1 + offset`` between two height systems."""

    changes: ClassVar[tuple[int, ...]] = (2,)

    @cached_property
    def pipeline(self) -> ProjPipeline:
        multiplier = -1 if isinstance(self.operation.method, Geoid) else 1
        return vertical_pipeline(self.path, multiplier)

    def apply(self, points: Points, run: Run) -> Points:
        places = points.coordinates
        moved = self.pipeline.run(places, inverse=self.operation.inverted)
        moved[:, :2] = places[:, :2]
        result = self.arrived(points, moved)
        run.findings.note(
            f"at the edge of the data in {self.path.name}, in a cell with an empty corner: the "
            "height is taken from the other corners, and may be centimetres off",
            points,
            self.contents.beside_gaps(places[:, :2]),
        )
        return self.with_own_error(result, places, run)


@dataclass(frozen=True)
class HeightOffsetStep(LinkStep):
    """``H2 = H1 + offset``, the same everywhere."""

    spatial = False

    def apply(self, points: Points, run: Run) -> Points:
        method = self.operation.method
        assert isinstance(method, HeightOffset)
        offset = np.array([0.0, 0.0, self.sign * method.metres])
        return evolve(points, coordinates=points.coordinates + offset)


@dataclass(frozen=True)
class TriangulationStep(GridStep):
    """It takes latitude and longitude, and projects them itself where the mesh is on a map grid."""

    lack = "a triangulation has no bands of accuracy"

    @cached_property
    def pipeline(self) -> ProjPipeline:
        return ProjPipeline("+proj=tinshift +file", self.path, angular=False)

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


@dataclass(frozen=True)
class DeformationStep(GridStep):
    """From the frame's coordinates to where the point is at its epoch."""

    spatial = True

    @cached_property
    def pipeline(self) -> ProjPipeline:
        return ProjPipeline("+proj=defmodel +model", self.path)

    @cached_property
    def lack(self) -> str:
        """One figure for each part of a model is, like one for a whole grid, only nominal."""
        try:
            model = json.loads(self.path.read_text(encoding="utf-8"))
            limit = max(float(part["horizontal_uncertainty"]) for part in model["components"])
            kind = model["horizontal_uncertainty_type"]
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return "a deformation model's uncertainties are not carried"
        return f"the model's own figure is a {kind} of up to {limit:g} m for each of its parts"

    def apply(self, points: Points, run: Run) -> Points:
        moved = self.pipeline.run(
            points.coordinates, points.epochs, inverse=self.operation.inverted
        )
        self.require_inside(points, moved, " or its span of time")
        result = evolve(points, coordinates=moved)
        if points.velocities is None or points.epochs is None:
            return result
        rates = self._rates(moved if self.operation.inverted else points.coordinates, points.epochs)
        return evolve(result, velocities=points.velocities + self.sign * rates)

    def _rates(self, places: Floats, epochs: Floats) -> Floats:
        """East, north and up in m/yr: of the day before or after, whichever has no earthquake."""
        ellipsoid = self.operation.link.ellipsoids[1]
        with np.errstate(invalid="ignore"):
            before, now, after = (
                ellipsoid.geocentric(self.pipeline.run(places, epochs + days * _DAY))
                for days in (-1, 0, 1)
            )
            behind, ahead = now - before, after - now
            lengths = [np.linalg.norm(each, axis=1, keepdims=True) for each in (behind, ahead)]
            smaller = np.where((lengths[0] < lengths[1]) | np.isnan(lengths[1]), behind, ahead)
        return np.einsum("nij,nj->ni", horizon(places[:, 0], places[:, 1]), smaller / _DAY)
