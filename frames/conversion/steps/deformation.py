"""A deformation model: steady motion and earthquakes, evaluated at each point's epoch."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.conversion.grids.proj_pipeline import ProjPipeline
from frames.conversion.steps.grid import GridStep
from frames.conversion.steps.step import Run
from frames.core.points import Points, evolve
from frames.geodesy.ellipsoid import horizon
from frames.support.arrays import Floats

_DAY = 1 / 365  # Years over which the model's rate is taken.


@dataclass(frozen=True)
class DeformationStep(GridStep):
    """From the frame's coordinates to where the point is at its epoch."""

    @property
    def spatial(self) -> bool:
        return True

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
