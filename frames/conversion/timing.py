"""The epoch that points are at, and the epochs at which a route holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from frames.catalog.catalog import Catalog
from frames.catalog.entries import Leg, Legs
from frames.catalog.itinerary import Itinerary
from frames.catalog.operations import DeformationModel, VelocityGrid, needs_epoch
from frames.conversion.findings import Findings
from frames.conversion.request import Request
from frames.core.points import Points, evolve, locate
from frames.stations.motion import NEGLIGIBLE_GAP, SAME_EPOCH, one_or_each
from frames.support.arrays import Floats
from frames.support.errors import InputError
from frames.support.options import option

# The systems whose frames hold at every epoch. Other frames may be fixed at one.
GLOBAL_SYSTEMS = ("ITRS", "WGS 84")


def dated(points: Points, epochs: Floats | None) -> Points:
    """The points at the epochs that were stated, which must agree with any of their own."""
    if epochs is None:
        return points
    years = one_or_each(epochs, len(points), "epoch")
    if points.epochs is None:
        return evolve(points, epochs=years)
    differing = np.flatnonzero(np.abs(points.epochs - years) > SAME_EPOCH)
    if len(differing):
        row = differing[0]
        raise InputError(
            f"{locate(points, row)}{points.names[row]} is at epoch {points.epochs[row]:.10g}, not "
            f"{years[row]:.10g}; leave out {option('epoch')}, or move the points there with "
            f"{option('to_epoch')}"
        )
    return points


def must_move(points: Points, request: Request) -> bool:
    """Whether another epoch is asked for than the points' own, or the one stated for them."""
    stated, there = request.years("epoch"), request.years("to_epoch")
    now = points.epochs if stated is None else stated
    if there is None or now is None:
        return there is not None
    gaps = one_or_each(there, len(points), "to_epoch") - one_or_each(now, len(points), "epoch")
    return bool(np.abs(gaps).max(initial=0.0) > SAME_EPOCH)


@dataclass(frozen=True)
class EpochCheck:
    """An epoch at which points should be: as they were given, or ``after_motion``."""

    epoch: float
    doubt: str
    after_motion: bool = True

    def passes(self, epochs: Floats | float) -> bool:
        if isinstance(epochs, np.ndarray):
            return bool(np.abs(epochs - self.epoch).max() <= NEGLIGIBLE_GAP)
        return abs(epochs - self.epoch) <= NEGLIGIBLE_GAP

    def note(self, given: Points, result: Points, findings: Findings) -> None:
        """Record the points that are at another epoch."""
        points = result if self.after_motion else given
        if points.epochs is not None:
            findings.note(self.doubt, points, np.abs(points.epochs - self.epoch) > NEGLIGIBLE_GAP)


def legs_before_motion(catalog: Catalog, legs: Legs) -> int:
    """How many legs come before a change of epoch: those out of a frame fixed at one epoch."""
    leaving = [number for number, leg in enumerate(legs, 1) if _leaves_fixed_frame(catalog, leg)]
    return leaving[0] if leaving else 0


def at_rest(legs: Legs) -> tuple[int, Leg] | None:
    """A leg with its own model of the ground's motion, and the number of legs before the side of
    it where, by that model, points do not move."""
    for count, leg in enumerate(legs):
        operation = leg.link.operation
        if isinstance(operation, VelocityGrid) and needs_epoch(operation):
            return count + (0 if leg.inverted else 1), leg
        if isinstance(operation, DeformationModel):
            return count + (1 if leg.inverted else 0), leg
    return None


def _leaves_fixed_frame(catalog: Catalog, leg: Leg) -> bool:
    if leg.link.holds_at is None:
        return False
    return any(
        frame.name == leg.target and frame.system in GLOBAL_SYSTEMS for frame in catalog.frames
    )


def epoch_checks(catalog: Catalog, itinerary: Itinerary, before: int) -> Iterator[EpochCheck]:
    """One for each link that holds at one epoch, and for the target's official epoch.

    ``before`` is the number of legs that come before any change of epoch. One run passes at most
    two epochs, so advice is given only for the link nearest to each end.
    """
    leaving = legs_before_motion(catalog, itinerary.legs)
    fixed = [
        (number, leg, leg.link.holds_at)
        for number, leg in enumerate(itinerary.legs, 1)
        if leg.link.holds_at is not None
    ]
    official = itinerary.official_epoch
    for number, leg, epoch in fixed:
        doubt = (
            f"not at {epoch:.10g}, the one epoch at which {leg} holds: the motion since then is "
            "not allowed for"
        )
        if number <= leaving:
            if epoch == fixed[0][2]:
                doubt += (
                    f"; coordinates in {leg.source} refer to that epoch, so give "
                    f"{option('epoch', epoch)}, and any other with {option('to_epoch')}"
                )
        elif epoch == (fixed[-1][2] if official is None else official):
            doubt += f"; pass through it with {option('to_epoch', epoch)}"
        yield EpochCheck(epoch, doubt, after_motion=number > before)
    if official is not None and not any(at == official and n > before for n, _, at in fixed):
        yield EpochCheck(
            official,
            f"not at {official:.10g}, the official epoch of {itinerary.target.name}: the result "
            "differs from published coordinates by the motion since then; take it there with "
            f"{option('to_epoch', official)}",
        )
