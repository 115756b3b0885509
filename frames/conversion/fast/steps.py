"""The tuned stand-ins for plain steps. At any fault they hand over to those, which name it."""

from __future__ import annotations

from dataclasses import dataclass

from frames.conversion.fast import dispatch
from frames.conversion.fast.covariance import carried
from frames.conversion.fast.program import MIDDLE, Job, Program
from frames.conversion.steps.places import PlaceCheck
from frames.conversion.steps.step import Run, Step, through
from frames.core.points import Points, after, attached, evolve, require_known
from frames.geodesy.coordinate_systems import CoordinateSystem
from frames.stations.motion import has_segments, one_or_each
from frames.stations.postseismic import PostSeismic
from frames.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Fused(Step):
    """Neighbouring ``steps`` as one pass: in, a check, a change of epoch, a Helmert, and out."""

    steps: tuple[Step, ...]
    program: Program
    source: CoordinateSystem
    target: CoordinateSystem
    check: PlaceCheck | None
    moves: bool
    # Whether the Helmert transformation changes with time, and whether heights stay as they are.
    timed: bool
    keeps_heights: bool

    def apply(self, points: Points, run: Run) -> Points:
        if not len(points) or (self.moves and not _moves_linearly(points)):
            return self._plainly(points, run)
        points = points if points.axes is None else points.with_axes(None)
        epochs, years = points.epochs, None
        if self.moves and run.to_epoch is not None and points.epochs is not None:
            epochs = one_or_each(run.to_epoch, len(points), "to_epoch")
            years = epochs - points.epochs
        job = Job(
            points.coordinates,
            _one_or_many(epochs) if self.timed else MIDDLE,
            points.velocities,
            years,
            points.covariance is not None,
        )
        coordinates, (faults, *counts), velocities, jacobian = dispatch.run(self.program, job)
        if faults:
            return self._plainly(points, run)
        if self.check is not None and any(counts):
            self.check.record(points, self.source, counts, run)
        if self.keeps_heights:
            coordinates[:, 2] = points.coordinates[:, 2]
        covariance = points.covariance
        if covariance is not None and jacobian is not None:
            covariance = carried(covariance, jacobian, years)
        result = evolve(
            points,
            coordinates=coordinates,
            velocities=velocities,
            covariance=covariance,
            epochs=epochs,
            form=self.target.form,
        )
        return after(result, "moved") if self.moves else result

    def _plainly(self, points: Points, run: Run) -> Points:
        require_known(points, "a transformation")
        return through(self.steps, points, run)


def _moves_linearly(points: Points) -> bool:
    if points.velocities is None or points.epochs is None:
        return False
    return not has_segments(points) and attached(points, PostSeismic) is None


def _one_or_many(epochs: Floats | None) -> Floats | float:
    assert epochs is not None
    return float(epochs[0]) if epochs.strides == (0,) or len(epochs) == 1 else epochs
