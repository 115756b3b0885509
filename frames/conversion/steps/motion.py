"""A change of epoch, and the velocities of a rigid plate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from frames.catalog.entries import Operation, source_text
from frames.catalog.plates import PlateMotion
from frames.conversion.steps.errors import ParameterError, with_error
from frames.conversion.steps.step import Description, Omission, Run, Step
from frames.core.points import Points, attached, epoch_text, evolve
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric
from frames.stations import motion
from frames.stations.postseismic import PostSeismic
from frames.support.arrays import Floats, Mask, map_chunks


@dataclass(frozen=True)
class PlateVelocities(Step):
    """Gives points the velocities of their plate, in place of any of their own."""

    plate: PlateMotion
    # Whether a change of epoch follows, which then describes the plate.
    moves: bool = False
    errorless: bool = False
    takes = Geocentric()

    def __str__(self) -> str:
        return f"the motion of plate {self.plate.plate}"

    def apply(self, points: Points, run: Run) -> Points:
        places, velocities = points.coordinates, np.empty(points.coordinates.shape)

        def fill(part: slice) -> list[tuple[str, slice, Mask]]:
            velocities[part] = self.plate.velocities(evolve(points, coordinates=places[part]))
            return [(doubt, part, rows) for doubt, rows in self.plate.doubts(places[part])]

        doubts: dict[str, Mask] = {}
        for found in map_chunks(fill, len(points)):
            for doubt, part, rows in found:
                doubts.setdefault(doubt, np.zeros(len(points), dtype=bool))[part] = rows
        for doubt, rows in doubts.items():
            run.findings.note(doubt, points, rows)
        moving = evolve(points, velocities=velocities, covariance=points.position_covariance)
        return with_error(moving, self._error(places))

    def _error(self, places: Floats) -> ParameterError | None:
        """``v = w x X``, so each rate of rotation turns the points about its own axis."""
        if self.errorless or self.plate.covariance is None:
            return None

        def basis(part: slice) -> Floats:
            x, y, z = places[part].T
            result = np.zeros((6, 3, len(x)))
            result[3, 1], result[3, 2] = z, -y
            result[4, 0], result[4, 2] = -z, x
            result[5, 0], result[5, 1] = y, -x
            return result

        return ParameterError(basis, len(places), 6, self.plate.covariance)

    @property
    def adds_error(self) -> bool:
        return not self.errorless and self.plate.covariance is not None

    def exact(self) -> Step:
        return replace(self, errorless=True)

    def omits(self, given: Points) -> tuple[Omission, ...]:
        if self.plate.covariance is None:
            return (Omission(str(self), "the catalog has no sigmas for it"),)
        return (Omission("the points' motion within their plate", "it is taken as rigid"),)

    def facts(self) -> list[tuple[str, str]]:
        """For a report: the plate, its model, and how its velocities reach the points' frame."""
        facts = [("Motion", str(self.plate)), ("Source", self.plate.model.citation)]
        for operation in self.plate.steps:
            facts.append(("Velocities", f"{operation} ({source_text(operation.link)})"))
        return [*facts, ("Limits", self.plate.caveat)]

    def describe(self, given: Points, result: Points) -> Description | None:
        if self.moves:
            return None
        content = {"kind": "velocities", "motion": str(self.plate)}
        return Description("velocities", self.facts(), content)


@dataclass(frozen=True)
class EpochChange(Step):
    """To the run's epoch, by the velocities that the points have or that ``field`` gave them."""

    field: Step | None = None
    # False for a site's own coordinates, which move as they stand.
    geocentric: bool = True

    @property
    def takes(self) -> CoordinateSystem | None:
        return Geocentric() if self.geocentric else None

    def apply(self, points: Points, run: Run) -> Points:
        assert run.to_epoch is not None
        return motion.to_epoch(points, run.to_epoch)

    def omits(self, given: Points) -> tuple[Omission, ...]:
        exact = given.covariance is None or given.covariance.width == given.dimension
        if self.field is None and given.velocities is not None and exact:
            return (Omission("the velocities", "they have no sigmas"),)
        return ()

    def describe(self, given: Points, result: Points) -> Description:
        if isinstance(self.field, PlateVelocities):
            facts = self.field.facts()
        elif self.field is not None:
            facts = [("Motion", str(self.field))]
        elif given.velocities is None:
            facts = [("Motion", "none: the points are at that epoch already")]
        else:
            facts = [("Motion", "the points' own velocities")]
        if motion.has_segments(given):
            text = "each from the solution valid at that epoch"
            if attached(given, PostSeismic) is not None:
                text += ", with the post-seismic model"
            facts.append(("Stations", text))
        return _epoch_description(given, result, facts)


@dataclass(frozen=True)
class EpochAtRest(Step):
    """To the run's epoch in a frame where points stand still, as ``model`` holds their motion."""

    model: Operation

    def apply(self, points: Points, run: Run) -> Points:
        assert run.to_epoch is not None
        return evolve(points, epochs=motion.one_or_each(run.to_epoch, len(points), "to_epoch"))

    def describe(self, given: Points, result: Points) -> Description:
        text = f"by the model in {self.model}, on one side of which points stand still"
        return _epoch_description(given, result, [("Motion", text)])


def _epoch_description(given: Points, result: Points, facts: list[tuple[str, str]]) -> Description:
    start, end = epoch_text(given), epoch_text(result)
    content = {"kind": "epoch", "source": start, "target": end, "motion": facts[0][1]}
    return Description(f"epoch, from {start} to {end}", facts, content)
