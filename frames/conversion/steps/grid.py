"""What the steps share that PROJ runs on a file.

They leave a point's own covariance and velocity as they are, along east, north and up: a grid
changes lengths and directions by a few parts in 10,000 at most, far less than a sigma is known to.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from frames.catalog.methods import file_of
from frames.conversion.grids.accuracy import GridContents, contents_of
from frames.conversion.grids.proj_pipeline import ProjPipeline
from frames.conversion.grids.shared_error import GridError
from frames.conversion.steps.errors import with_error
from frames.conversion.steps.step import Description, LinkStep, Omission, Run
from frames.core.points import Points, evolve, given_names, locate
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic
from frames.support.arrays import Floats
from frames.support.errors import InputError, counted, listing

_AXES = ("east", "north", "up")


@dataclass(frozen=True)
class GridStep(LinkStep):
    """By default it takes longitude, latitude and height, and gives what the pipeline gives."""

    # The components that it changes, of those that a grid may have sigmas for.
    changes: ClassVar[tuple[int, ...]] = (0, 1)

    @property
    @abstractmethod
    def pipeline(self) -> ProjPipeline:
        """The published direction."""

    @property
    def spatial(self) -> bool:
        return False

    @property
    def takes(self) -> CoordinateSystem:
        return Geographic(self.operation.ellipsoids[0])

    @property
    def gives(self) -> CoordinateSystem:
        return Geographic(self.operation.ellipsoids[1])

    @property
    def path(self) -> Path:
        file = file_of(self.operation.method)
        assert file is not None
        return file.path

    @property
    def contents(self) -> GridContents:
        return contents_of(self.path, self.pipeline.written)

    def apply(self, points: Points, run: Run) -> Points:
        moved = self.pipeline.run(points.coordinates, inverse=self.operation.inverted)
        result = self.arrived(points, moved)
        return self.with_own_error(
            result, moved if self.operation.inverted else points.coordinates, run
        )

    def arrived(self, points: Points, coordinates: Floats) -> Points:
        """The points at new coordinates, unless PROJ has found some outside the file's data."""
        self.require_inside(points, coordinates)
        return evolve(points, coordinates=coordinates)

    def require_inside(self, points: Points, results: Floats, beyond: str = "") -> None:
        """Refuse by name the points whose results are not finite."""
        if np.isfinite(results).all():
            return
        rows = np.flatnonzero(~np.isfinite(results).all(axis=1))
        given = given_names(points)
        names = [str(row + 1) if given is None else given[row] for row in rows]
        raise InputError(
            f"{locate(points, rows[0])}{counted(len(names), 'point')} ({listing(names)}) outside "
            f"{self.path.name}{beyond}, which {self} needs; check the CRS, the units and the order "
            "of the columns, or leave such points out",
            points=names,
        )

    def sigmas(self, points: Points, places: Floats, run: Run) -> Floats:
        """``(n, 3)`` from the bands of accuracy; 0, with a warning, where they say nothing."""
        sigmas = self.contents.sigmas(places[:, :2])
        unknown = np.isnan(sigmas)
        doubt = f"where {self.path.name} states no accuracy: the sigmas leave that grid's error out"
        run.findings.note(doubt, points, np.asarray(unknown.any(axis=1)))
        sigmas[unknown] = 0.0
        return sigmas

    def with_own_error(self, points: Points, places: Floats, run: Run) -> Points:
        """The points with the error of the grid at ``places``, if it states one."""
        if not self.adds_error:
            return points
        loadings = self.sign * self.sigmas(points, places, run)[:, None, :] * np.eye(3)
        return self.with_loadings(points, places, loadings)

    def with_loadings(self, points: Points, places: Floats, loadings: Floats) -> Points:
        """``loadings`` is ``(n, width, 3)``: what one sigma of each band does to each point."""
        loadings = loadings[..., list(self.contents.axes)]
        return with_error(points, GridError.at(str(self.path), places[:, :2], loadings))

    @property
    def lack(self) -> str | None:
        return self.contents.lack

    def omits(self, given: Points) -> tuple[Omission, ...]:
        if self.lack is not None:
            return super().omits(given)
        missing = " and ".join(_AXES[at] for at in self.changes if at not in self.contents.axes)
        omission = Omission(f"{self}, {missing}", "the grid has no band of accuracy for it")
        return (omission,) if missing else ()

    def describe(self, given: Points, result: Points) -> Description:
        if self.lack is None:
            error = "included, from the grid's bands of accuracy; neighbouring points share it"
        else:
            error = f"not included: {self.lack}"
        if self.operation.link.accuracy:
            error += f" (published accuracy: {self.operation.link.accuracy:g} m)"
        facts, content = [("Uncertainty", error)], {"uncertainty": error}
        return replace(super().describe(given, result), facts=facts, json=content)


@dataclass(frozen=True)
class GeocentricGridStep(GridStep):
    """One that takes and gives x, y, z."""

    spatial = True
    takes = gives = Geocentric()
