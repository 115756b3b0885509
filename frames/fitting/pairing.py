"""Preparing two sets of points for a fit: axes, sigmas, partners and epochs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frames.core.points import Points, attached, evolve, given_names, locate
from frames.datum.new_frame import DefinedFrame
from frames.fitting.pairs import Observed, Pairs, is_every_row
from frames.geodesy.axes import parse_axes
from frames.leastsquares.condition_weights import compact
from frames.stations.identity import has_stations
from frames.stations.matching import Match, match, namesakes
from frames.stations.motion import SAME_EPOCH, common_epoch, moved
from frames.stations.postseismic import PostSeismic
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, UndeterminedError, listing, warn
from frames.support.options import option, warn_of_no_effect

Axes = str | tuple[str | None, str | None]


@dataclass(frozen=True)
class Pairing:
    """Both whole sets at the fit's epoch, and which of their points are the same."""

    source: Points
    target: Points
    match: Match
    rates: bool
    epoch: float | None
    # Statements for the report.
    notes: tuple[str, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The common points, by their names in the source."""
        names = self.source.names
        if is_every_row(self.match.first, len(names)):
            return names
        return tuple(names[row] for row in self.match.first.tolist())

    def pairs(self, dimension: int) -> Pairs:
        """The common points' values in a fit of so many coordinates."""
        source = observed(self.source, self.match.first, dimension, self.rates)
        return Pairs(
            source, observed(self.target, self.match.second, dimension, self.rates), dimension
        )


def selection(points: Points, dimension: int, rates: bool) -> Floats:
    """The matrix that picks a fit's values out of a point's position and velocity."""
    size = points.dimension
    rows = [size - 1] if dimension == 1 else list(range(dimension))
    if rates:
        rows += [size + row for row in rows]
    return np.eye(2 * size)[rows]


def observed(points: Points, rows: Indices, dimension: int, rates: bool) -> Observed:
    """The values of some points that a fit uses, with their covariance."""
    values, covariance = points.coordinates, points.covariance
    if rates and points.velocities is not None:
        values = np.hstack([values, points.velocities])
    if dimension < points.dimension:
        values = values[:, selection(points, dimension, rates).argmax(axis=1)]
    side = Observed(values, covariance).take(rows)
    if (covariance := side.covariance) is None:
        return side
    if dimension < points.dimension or covariance.width != values.shape[1]:
        covariance = covariance.mapped(selection(points, dimension, rates)[:, : covariance.width])
    return Observed(side.values, compact(covariance))


def with_axes(source: Points, target: Points, axes: Axes | None) -> tuple[Points, Points]:
    """Both sets with the axes that the user declared."""
    if axes is None:
        return source, target
    entries: list[str | None] = [*axes.split(",")] if isinstance(axes, str) else list(axes)
    if len(entries) == 1:
        # One declaration is for every side that has an x and a y of its own choosing.
        free = [side.form == "cartesian" and not side.geocentric for side in (source, target)]
        if not any(free):
            warn_of_no_effect("axes", "neither set of points has local x and y")
        entries = [entries[0] if flag else None for flag in free]
    if len(entries) != 2:
        raise InputError(
            f"axes are one declaration, or the source's and the target's; got {axes!r}"
        )
    return _declared(source, entries[0]), _declared(target, entries[1])


def _declared(points: Points, axes: str | None) -> Points:
    if not axes:
        return points
    axes = parse_axes(axes)
    if (points.form != "cartesian" or points.geocentric) and axes == "en":
        return points
    if points.geocentric and points.axes is None:
        warn_of_no_effect("axes", f"{locate(points)}the points are geocentric", axes)
        return points
    if points.form != "cartesian" or points.axes not in (None, axes):
        names = ", ".join(points.coordinate_names)
        raise InputError(
            f"{locate(points)}these points are in axes {points.axes or names}, not {axes}"
        )
    return evolve(points, axes=axes)


def pair(source: Points, target: Points, *, rates: bool, epoch: float | None) -> Pairing:
    """Match two sets, and bring them to a common epoch."""
    if given_names(source) is None and given_names(target) is None and len(source) != len(target):
        raise InputError(
            f"points without names are paired by row, but there are {len(source)} and {len(target)}"
        )
    if attached(source, DefinedFrame) and source.frame is None:
        warn(
            "the source's own frame has no name, so the transformation will take points of any "
            f"frame for it; name it with {option('new_frame')}"
        )
    found = _real_partners(match(source, target, epoch=epoch), source, target)
    if not len(found):
        ours, theirs = (listing(side.names, 3) or "none" for side in (source, target))
        raise UndeterminedError(
            f"too few common points: no name is in both sets (the source has {ours}; the target "
            f"has {theirs}); names must match exactly"
        )
    pairing = _at_common_epoch(Pairing(source, target, found, rates, epoch))
    for points in (pairing.source, pairing.target):
        if _awaits_deformation(points):
            raise InputError(
                f"{locate(points)}the post-seismic model needs the epoch of the fit; "
                f"give {option('epoch')}"
            )
    return pairing


def _real_partners(found: Match, source: Points, target: Points) -> Match:
    """A target row with no coordinate at all is no partner, nor a station's namesake elsewhere."""
    usable = np.ones(len(found), dtype=bool)
    if source.geocentric and target.geocentric and (has_stations(source) or has_stations(target)):
        usable &= ~namesakes(source, target, found.first, found.second)
    if np.isnan(target.coordinates).any():
        usable &= target.known[found.second].any(axis=1)
    if usable.all():
        return found
    lost = tuple(source.names[row] for row in found.first[~usable])
    return Match(
        found.first[usable], found.second[usable], found.only_first + lost, found.only_second
    )


def _awaits_deformation(points: Points) -> bool:
    model = attached(points, PostSeismic)
    return model is not None and not model.included


def _at_common_epoch(pairing: Pairing) -> Pairing:
    source, target, epoch = pairing.source, pairing.target, pairing.epoch
    if pairing.rates:
        epoch = _reference_epoch(pairing)
    if epoch is not None:
        return _moving(_moving(replace(pairing, epoch=epoch), "source", epoch), "target", epoch)
    if source.epochs is None and target.epochs is None:
        return pairing
    if source.epochs is None or target.epochs is None:
        return replace(pairing, epoch=common_epoch(target) or common_epoch(source))
    ours, theirs = source.epochs[pairing.match.first], target.epochs[pairing.match.second]
    gap = float(np.abs(ours - theirs).max())
    if gap <= SAME_EPOCH and not (_awaits_deformation(source) or _awaits_deformation(target)):
        return replace(pairing, epoch=common_epoch(source))
    if target.velocities is not None and not _awaits_deformation(source):
        return _to_partner(pairing, "target", source, pairing.match.second, ours)
    if source.velocities is not None:
        return _to_partner(pairing, "source", target, pairing.match.first, theirs)
    warn(
        f"the two sets are up to {gap:.3g} years apart and have no velocities, so the parameters "
        "include the points' motion in that time"
    )
    return replace(pairing, epoch=common_epoch(source))


def _reference_epoch(pairing: Pairing) -> float:
    """The epoch of a fit with rates."""
    source, target = pairing.source, pairing.target
    for side, points in (("source", source), ("target", target)):
        if points.velocities is None:
            raise InputError(f"{locate(points)}rates need velocities, and the {side} has none")
    epoch = pairing.epoch or common_epoch(source) or common_epoch(target)
    if epoch is None:
        raise InputError(
            f"rates need a reference epoch, and the points share none; give {option('epoch')}"
        )
    if pairing.epoch is None and (source.epochs is None or target.epochs is None):
        raise InputError(
            f"only one set has an epoch; if both are at {epoch}, give {option('epoch', epoch)}"
        )
    return epoch


def _to_partner(
    pairing: Pairing, side: str, other: Points, rows: Indices, theirs: Floats
) -> Pairing:
    epoch = common_epoch(other)
    epochs = np.array(getattr(pairing, side).epochs)
    epochs[rows] = theirs
    return _moving(replace(pairing, epoch=epoch), side, epoch or epochs)


def _moving(pairing: Pairing, side: str, epochs: float | Floats) -> Pairing:
    """One side at the given epochs. Points that have none are declared to be there."""
    points: Points = getattr(pairing, side)
    notes = pairing.notes
    if points.epochs is None:
        points = evolve(points, epochs=np.broadcast_to(epochs, len(points)))
    elif np.abs(points.epochs - epochs).max() > SAME_EPOCH or _awaits_deformation(points):
        when = "its partners' epochs" if np.ndim(epochs) else f"{epochs:.4f}"
        if points.velocities is None:
            raise InputError(
                f"{locate(points)}the {side} is not at {when} and has no velocities to move it "
                f"with; leave out {option('epoch')}, or give velocities"
            )
        model = "" if attached(points, PostSeismic) is None else " and its post-seismic model"
        points = moved(points, epochs)
        notes += (f"The {side} was moved to {when} with its velocities{model}.",)
    if side == "source":
        return replace(pairing, source=points, notes=notes)
    return replace(pairing, target=points, notes=notes)
