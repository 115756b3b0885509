"""Steps that change only the height: a geoid, or an offset between two height systems."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from frames.catalog.methods import Geoid, HeightOffset
from frames.conversion.grids.proj_pipeline import ProjPipeline, vertical_pipeline
from frames.conversion.steps.grid import GridStep
from frames.conversion.steps.link import LinkStep
from frames.conversion.steps.step import Run
from frames.core.points import Points, evolve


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

    @property
    def spatial(self) -> bool:
        return False

    def apply(self, points: Points, run: Run) -> Points:
        method = self.operation.method
        assert isinstance(method, HeightOffset)
        offset = np.array([0.0, 0.0, self.sign * method.metres])
        return evolve(points, coordinates=points.coordinates + offset)
