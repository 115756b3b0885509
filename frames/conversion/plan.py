"""A transformation settled to the last step, which any number of points can then go through."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frames.catalog.entries import Legs
from frames.conversion.fast.fusion import fused
from frames.conversion.fast.steps import Fused
from frames.conversion.findings import Findings
from frames.conversion.grids.shared_error import compacted
from frames.conversion.steps.helmert import GivenHelmert
from frames.conversion.steps.step import Omission, Run, Step, parts_of, through
from frames.conversion.timing import EpochCheck, dated
from frames.core.attachments import KnownGeocentric, Stated
from frames.core.points import Points, after, attach, attached, evolve, locate, require_known
from frames.core.settling import IMPLAUSIBLE_SPEED
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Projected
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats
from frames.support.errors import InputError, collected_warnings, warn
from frames.support.options import option

_TOO_FAST = (
    f"with velocities above {IMPLAUSIBLE_SPEED} m/yr, though no plate is faster than 0.25: if they "
    "are in mm/yr, say so in their titles, as in 'vx (mm/yr)', or divide them by 1000"
)


@dataclass(frozen=True)
class Side:
    """The labels of the points at one end, and how they are written.

    ``system`` is None for coordinates that are taken as they stand.
    """

    frame: str | None
    crs: str | None
    system: CoordinateSystem | None
    # The CRS that was asked for, where ``crs`` is its projection without its datum.
    asked: str | None = None
    height_kind: str | None = None

    @property
    def grid(self) -> str | None:
        """The CRS of the map grid, as it was named, if the points are on one."""
        return (self.asked or self.crs) if isinstance(self.system, Projected) else None


@dataclass(frozen=True)
class Plan:
    """The steps between two sides, and what is to be said of every job that takes them."""

    source: Side
    target: Side
    steps: tuple[Step, ...]
    # The links that the steps follow, and their product if all are Helmert transformations.
    legs: Legs = ()
    helmert: Helmert | None = None
    epoch: Floats | None = None
    to_epoch: Floats | None = None
    epoch_checks: tuple[EpochCheck, ...] = ()
    # What is left out of the result's uncertainty; other warnings; and why this route was taken.
    omitted: tuple[Omission, ...] = ()
    notices: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # Whether it serves only points that are at their new epoch already, as the first ones were.
    provisional: bool = False

    @cached_property
    def bare(self) -> Plan:
        """The same without the steps' own uncertainty, for coordinates alone."""
        return replace(self, steps=tuple(step.exact() for step in self.steps))

    @cached_property
    def tuned(self) -> tuple[Step, ...]:
        """The steps that are really run."""
        return fused(self.steps)

    @cached_property
    def timed(self) -> Step | None:
        """The first step that changes with time, if one does."""
        return next((step for step in parts_of(self.steps) if step.needs_epoch), None)

    def run(self, points: Points, *, to_epoch: Floats | None = None) -> tuple[Points, Findings]:
        """The points transformed, and what was doubtful about them.

        ``to_epoch`` takes the place of the plan's, for a part of a job that has its own.
        """
        points = dated(points, self.epoch)
        if points.epochs is None and self.timed is not None:
            raise InputError(
                f"{locate(points)}{self.timed} changes with time, so it needs the epoch of the "
                f"coordinates; give {option('epoch')}, or an epoch column"
            )
        # These two check for themselves.
        if not self.tuned or not isinstance(self.tuned[0], Fused | GivenHelmert):
            require_known(points, "a transformation")
        run = Run(self.to_epoch if to_epoch is None else to_epoch)
        _note_speeds(points, run.findings)
        with collected_warnings():  # A grid that is read several times is warned of once.
            result = through(self.tuned, points, run)
        for check in self.epoch_checks:
            check.note(points, result, run.findings)
        return self.labelled(result), run.findings

    def announce(self, result: Points, findings: Findings) -> tuple[str, ...]:
        """Issue the warnings of a whole job, of which ``result`` is all or a part."""
        notices = list(self.notices)
        if result.covariance is not None and self.omitted:
            omitted = "; ".join(map(str, self.omitted))
            notices.append(f"the sigmas do not include the uncertainty of {omitted}")
        return (*map(warn, notices), *findings.warn(locate(result)))

    def labelled(self, points: Points) -> Points:
        """Points that have been through the steps, under the target's labels."""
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


def _note_speeds(points: Points, findings: Findings) -> None:
    velocities = points.velocities
    limit: Floats | float = IMPLAUSIBLE_SPEED
    if velocities is None or max(velocities.max(initial=0), -velocities.min(initial=0)) < limit:
        return
    if points.velocity_sigmas is not None:  # A short series gives any velocity, and says so.
        limit = np.maximum(limit, 3 * points.velocity_sigmas)
    findings.note(_TOO_FAST, points, np.asarray((np.abs(velocities) >= limit).any(axis=1)))
