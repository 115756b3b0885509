"""A transformation settled to the last step, which any number of points can then go through."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from frames.catalog.entries import Operations
from frames.conversion.domain import AreaOfUse
from frames.conversion.fast.fusion import fused
from frames.conversion.fast.steps import Fused
from frames.conversion.grids.shared_error import compacted
from frames.conversion.steps.helmert import GivenHelmert
from frames.conversion.steps.motion import EpochChange
from frames.conversion.steps.step import Omission, Run, Step, parts_of, through
from frames.conversion.timing import EpochCheck, must_move
from frames.core.attachments import KnownGeocentric, Stated
from frames.core.findings import Findings
from frames.core.points import Points, after, attach, attached, evolve, locate, require_known
from frames.core.result import Displayable
from frames.core.settling import note_speeds
from frames.geodesy.coordinate_systems import Geocentric
from frames.geodesy.reference import Reference
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats
from frames.support.errors import InputError, collected_warnings, warn
from frames.support.options import option


@dataclass(frozen=True)
class Pipeline:
    """The steps between two references, where and when they hold, and what is said of each job."""

    source: Reference
    target: Reference
    steps: tuple[Step, ...]
    # The operations that the steps follow, and their product if all are Helmert transformations.
    operations: Operations = ()
    helmert: Helmert | None = None
    # Other points would get another route outside ``areas``, or unless they too change their epoch
    # as ``moves`` says. Points at other epochs than those of ``epoch_checks`` are warned of.
    areas: tuple[AreaOfUse, ...] = ()
    moves: bool = False
    epoch_checks: tuple[EpochCheck, ...] = ()
    # What is left out of the result's uncertainty; other warnings; and why this route was taken.
    omitted: tuple[Omission, ...] = ()
    notices: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def holds(self, points: Points, to_epoch: Floats | None = None) -> bool:
        """Whether points with the labels of the source would get this pipeline too."""
        same_motion = points.velocities is not None or must_move(points, to_epoch) == self.moves
        return same_motion and all(area.holds(points) for area in self.areas)

    def then(self, other: Pipeline) -> Pipeline:
        """This pipeline, and one that starts where it ends."""
        joined = ("steps", "operations", "areas", "epoch_checks", "notes")
        fields = {key: getattr(self, key) + getattr(other, key) for key in joined}
        return Pipeline(self.source, other.target, helmert=self.helmert or other.helmert, **fields)

    @cached_property
    def bare(self) -> Pipeline:
        """The same without the steps' own uncertainty, for coordinates alone."""
        return replace(self, steps=tuple(step.exact() for step in self.steps), omitted=())

    @cached_property
    def tuned(self) -> tuple[Step, ...]:
        """The steps that are really run."""
        return fused(self.steps)

    @cached_property
    def timed(self) -> Step | None:
        """The first step that needs the points' own epochs, if one does."""
        step = next((each for each in parts_of(self.steps) if each.needs_epoch or each.dates), None)
        return step if step is not None and step.needs_epoch else None

    @property
    def dates(self) -> bool:
        """Whether a tie gives the result its epoch, whichever one the points had or asked for."""
        timing = [x for x in parts_of(self.steps) if x.dates or isinstance(x, EpochChange)]
        return bool(timing) and timing[-1].dates

    def run(self, points: Points, to_epoch: Floats | None = None) -> tuple[Points, Findings]:
        """The points transformed, and what was doubtful about them."""
        if points.epochs is None and self.timed is not None:
            raise InputError(
                f"{locate(points)}{self.timed} changes with time, so it needs the epoch of the "
                f"coordinates; give {option('epoch')}, or an epoch column"
            )
        # These two check for themselves.
        if not self.tuned or not isinstance(self.tuned[0], Fused | GivenHelmert):
            require_known(points, "a transformation")
        run = Run(to_epoch)
        note_speeds(points, run.findings)
        with collected_warnings(hold=True) as said:
            result = through(self.tuned, points, run)
        run.findings.messages.update(dict.fromkeys(said))
        for check in self.epoch_checks:
            check.note(points, result, run.findings)
        return self._labelled(result), run.findings

    def announce(self, result: Points, findings: Findings) -> tuple[str, ...]:
        """Issue the warnings of a whole job, of which ``result`` is all or a part."""
        notices = list(self.notices)
        if result.covariance is not None and self.omitted:
            omitted = "; ".join(map(str, self.omitted))
            notices.append(f"the sigmas do not include the uncertainty of {omitted}")
        return (*map(warn, notices), *findings.warn(locate(result)))

    def transformed(self, points: Points, to_epoch: Floats | None = None) -> Transformed:
        """A whole job, with its warnings issued."""
        result, findings = self.run(points, to_epoch)
        return Transformed(result, points, self, to_epoch, self.announce(result, findings))

    def _labelled(self, points: Points) -> Points:
        target, covariance = self.target, points.covariance
        points = evolve(
            after(points, "transformed"),
            frame=target.frame,
            crs=target.crs,
            height_kind=target.height_kind,
            covariance=None if covariance is None else compacted(covariance),
        )
        if target.system is None:
            return evolve(points, form="cartesian") if points.geocentric else points
        if isinstance(target.system, Geocentric):
            return attach(evolve(points, form="cartesian"), KnownGeocentric(), Stated(True, True))
        # The numbers are metres east and north, whatever the CRS counts in.
        return attach(points, replace(attached(points, Stated) or Stated(), units=True, axes=True))


@dataclass(frozen=True)
class Transformed(Displayable):
    """Points with the pipeline that made them. Of a job in parts, ``count`` is that of all."""

    _report = "transform"

    points: Points
    given: Points
    pipeline: Pipeline
    to_epoch: Floats | None = None
    warnings: tuple[str, ...] = ()
    count: int | None = None
