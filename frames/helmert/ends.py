"""The references that a fitted transformation runs between.

Parameters mean nothing without the coordinates that they act on. A tie between two map grids may
act on their east, north and height as written, or on the geocentric coordinates behind them, and
the two sets of parameters differ by hundreds of metres.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from frames.core.points import (
    Points,
    evolve,
    reference_of,
    span_of,
)
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric
from frames.geodesy.crs import coordinate_system
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.reference import HeightKind, Reference, Relation, relate, relate_heights
from frames.stations.motion import TOLERABLE_GAP
from frames.support.arrays import Floats
from frames.support.errors import InputError, warn

# What a transformation through geocentric coordinates does to heights. It may have been fitted
# without them ("unknown"), or be defined to leave them alone ("kept").
Heights = Literal["transformed", "kept", "unknown"]

GEOCENTRIC = "geocentric"


@dataclass(frozen=True)
class Endpoint:
    """One side of a transformation: how its points are written, and what the parameters act on.

    ``acts_on`` is None for the coordinates as written, `GEOCENTRIC`, or the CRS of a projection.
    """

    reference: Reference
    acts_on: str | None = None

    @staticmethod
    def of(points: Points, acts_on: str | None = None) -> Endpoint:
        """The end that these points stand for, whatever their axes."""
        reference = reference_of(points)
        if reference.epochs is not None:
            reference = replace(reference, epochs=None)
        if reference.dimension == 2:
            reference = replace(reference, dimension=3, crs=reference.horizontal_crs)
        if isinstance(reference.system, Geocentric):
            reference, acts_on = replace(reference, geocentric=True), acts_on or GEOCENTRIC
        return Endpoint(replace(reference, axes=None) if points.axes else reference, acts_on)

    @property
    def geocentric(self) -> bool:
        """Whether the parameters act on geocentric coordinates."""
        return self.acts_on == GEOCENTRIC

    @property
    def system(self) -> CoordinateSystem | None:
        """The coordinates that the parameters act on; None if they are local."""
        if self.acts_on is None:
            return self.reference.system
        if self.geocentric:
            return Geocentric(self.reference.ellipsoid or GRS80)
        return coordinate_system(self.acts_on)

    @property
    def converts(self) -> bool:
        """Whether points as they are written must be converted for the parameters."""
        return self.acts_on is not None and not (self.geocentric and self.reference.geocentric)

    @property
    def bare(self) -> bool:
        """Whether these are x, y, z of which nothing is said."""
        labels = (self.reference.frame, self.reference.crs, self.reference.height_kind)
        return self.reference.form in ("cartesian", "height") and labels == (None, None, None)

    @property
    def description(self) -> str:
        """For a message or a report: ``grid coordinates in EPSG:25830``."""
        reference = self.reference
        forms = {"cartesian": "local", "height": "vertical"}
        form = GEOCENTRIC if reference.geocentric else forms.get(reference.form, reference.form)
        if reference.frame is None and reference.crs is None:
            return f"{form} coordinates"
        return f"{form} coordinates in {reference.description}"


@dataclass(frozen=True)
class Ends:
    """Both sides of a transformation.

    With ``as_written``, plain arrays and the PROJ string are in the coordinates that each side is
    written in. Otherwise they are in those that the parameters act on.
    """

    source: Endpoint
    target: Endpoint
    as_written: bool = False
    heights: Heights = "transformed"

    @property
    def has_epochs(self) -> bool:
        return bool(self.source.reference.epochs or self.target.reference.epochs)

    def reversed(self) -> Ends:
        """Those of the inverse."""
        return replace(self, source=self.target, target=self.source)

    def between(self, source: Floats | None, target: Floats | None) -> Ends:
        """The same, holding at the epochs of the points that were paired on each side."""
        first, second = (
            replace(end, reference=replace(end.reference, epochs=span_of(epochs)))
            for end, epochs in ((self.source, source), (self.target, target))
        )
        return replace(self, source=first, target=second)

    @property
    def result_epoch(self) -> float | None:
        """The epoch of the target, where results hold at that and not at the points' own.

        So they do if the two sides were at different epochs, as the parameters then hold the motion
        between them. So they do too where a site, which stands still, is tied to a global frame.
        """
        source, target = self.source.reference, self.target.reference
        if target.epochs is None:
            return None
        (first, last), epoch = target.epochs, sum(target.epochs) / 2
        if source.epochs is not None:
            gap = max(source.epochs[0] - last, first - source.epochs[1])
            is_one = last - first <= 2 * TOLERABLE_GAP
            gap = years_outside(source.epochs, np.array(epoch)) if is_one else gap
            return epoch if gap > TOLERABLE_GAP else None
        if last - first > 2 * TOLERABLE_GAP:
            return None
        moves = [end.datum is not None and end.datum.is_global for end in (source, target)]
        return epoch if moves == [False, True] and (source.datum or not source.system) else None


def years_outside(span: tuple[float, float], epochs: Floats) -> float:
    """How far the furthest of some epochs lies before or after a span."""
    return float(max(span[0] - epochs.min(initial=span[0]), epochs.max(initial=span[1]) - span[1]))


def at_result_epoch(points: Points, ends: Ends) -> Points:
    """Transformed points, at the epoch that they now hold at."""
    epoch = ends.result_epoch
    return points if epoch is None else evolve(points, epochs=np.broadcast_to(epoch, len(points)))


def joined(first: Ends | None, second: Ends | None, dimension: int) -> Ends | None:
    """The ends of one transformation followed by another, which must start where it ends."""
    known = first or second
    if known is None:
        return None
    if first is None or second is None:
        # The other continues on the coordinates that these parameters act on.
        inner = known.source if first is None else known.target
        if inner.converts and known.as_written:
            raise InputError(
                f"one transformation acts on {inner.description} by way of geocentric ones, and "
                "the other does not say what it acts on; apply them one after the other"
            )
        own = inner.reference
        kept = Reference(geocentric=inner.geocentric, epochs=own.epochs)
        if dimension == 3 and inner.acts_on is None and own.height.gravity_related:
            kept = replace(kept, form=own.form, height_kind=HeightKind.GRAVITY_RELATED.value)
        unnamed = Endpoint(kept, inner.acts_on)
        return replace(known, source=unnamed) if first is None else replace(known, target=unnamed)
    ours, theirs = first.target, second.source
    placed = ours.system is not None and theirs.system is not None
    both_geocentric = ours.geocentric and theirs.geocentric
    if (
        relation_in(ours.reference, theirs.reference, dimension) is Relation.TRANSFORMATION
        or ours.geocentric != theirs.geocentric
        or (dimension > 1 and placed and not both_geocentric and ours.system != theirs.system)
        or first.heights != second.heights
    ):
        raise InputError(
            f"the first transformation ends in {ours.description}, and the second starts from "
            f"{theirs.description}; their parameters cannot be joined"
        )
    span, reached = theirs.reference.epochs, ours.reference.epochs
    if span and reached and years_outside(span, np.array(reached)) > TOLERABLE_GAP:
        warn(
            f"the first transformation ends at epoch {reached[0]:.2f}, and the second starts at "
            f"{span[0]:.2f}; the motion between the two is missing from their product"
        )
    as_written = first.as_written and second.as_written
    target = second.target
    if target.reference.epochs is None and first.result_epoch is not None:
        target = replace(target, reference=replace(target.reference, epochs=reached))
    return Ends(first.source, target, as_written, first.heights)


def relation_in(first: Reference, second: Reference, dimension: int) -> Relation:
    """How references relate in the coordinates that a transformation of this dimension changes."""
    if dimension == 1:
        return relate_heights(first.height, second.height)
    return relate(first, second, horizontal=dimension == 2)
