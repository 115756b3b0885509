"""The epoch that points are at, and the epochs at which a route holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from frames.catalog.entries import Operation, Operations
from frames.catalog.methods import DeformationModel, VelocityGrid, needs_epoch
from frames.catalog.routing.find import ConcatenatedOperation
from frames.core.findings import Findings
from frames.core.points import Points, evolve, locate
from frames.geodesy.registry import Registry
from frames.stations.motion import NEGLIGIBLE_GAP, SAME_EPOCH, one_or_each
from frames.support.arrays import Floats
from frames.support.errors import InputError
from frames.support.options import option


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


def must_move(points: Points, to_epoch: Floats | None) -> bool:
    """Whether another epoch is asked for than the points' own."""
    if to_epoch is None or points.epochs is None:
        return to_epoch is not None
    gaps = one_or_each(to_epoch, len(points), "to_epoch") - points.epochs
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


def operations_before_motion(names: Registry, operations: Operations) -> int:
    """How many operations come before a change of epoch: those out of a frame fixed at one."""
    for number, each in enumerate(operations, 1):
        if each.link.holds_at is not None and names.named(each.target).is_global:
            return number
    return 0


def at_rest(operations: Operations) -> tuple[int, Operation] | None:
    """An operation with its own model of the ground's motion, if there is one.

    With it comes the number of operations before the side of it where points do not move.
    """
    for count, operation in enumerate(operations):
        method = operation.method
        if isinstance(method, VelocityGrid) and needs_epoch(method):
            return count + (0 if operation.inverted else 1), operation
        if isinstance(method, DeformationModel):
            return count + (1 if operation.inverted else 0), operation
    return None


def epoch_checks(
    names: Registry, route: ConcatenatedOperation, before: int
) -> Iterator[EpochCheck]:
    """One for each link that holds at one epoch, and for the target's official epoch.

    ``before`` is the number of operations that come before any change of epoch. One run passes at
    most two epochs, so advice is given only for the link nearest to each end.
    """
    leaving = operations_before_motion(names, route.operations)
    fixed = [
        (number, operation, operation.link.holds_at)
        for number, operation in enumerate(route.operations, 1)
        if operation.link.holds_at is not None
    ]
    official = route.target.epoch if route.target != route.source else None
    for number, operation, epoch in fixed:
        doubt = (
            f"not at {epoch:.10g}, the one epoch at which {operation} holds: the motion since "
            "then is not allowed for"
        )
        if number <= leaving:
            if epoch == fixed[0][2]:
                doubt += (
                    f"; coordinates in {operation.source} refer to that epoch, so give "
                    f"{option('epoch', epoch)}, and any other with {option('to_epoch')}"
                )
        elif epoch == (fixed[-1][2] if official is None else official):
            doubt += f"; pass through it with {option('to_epoch', epoch)}"
        yield EpochCheck(epoch, doubt, after_motion=number > before)
    if official is not None and not any(at == official and n > before for n, _, at in fixed):
        yield EpochCheck(
            official,
            f"not at {official:.10g}, the official epoch of {route.target.name}: the result "
            "differs from published coordinates by the motion since then; take it there with "
            f"{option('to_epoch', official)}",
        )
