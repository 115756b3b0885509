"""Preparing two sets of points for a fit: axes, sigmas, epochs and partners."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from frames.core.points import Points, evolve, given_names, locate, require_known
from frames.fitting.pairs import Observed, Pairs, is_every_row
from frames.geodesy.axes import parse_axes
from frames.geodesy.units import quantity
from frames.leastsquares.condition_weights import compact
from frames.stations.matching import Match, match
from frames.stations.motion import moved
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, warn

_SAME_EPOCH = 1e-6  # Years.


Side = Observed


@dataclass(frozen=True)
class Pairing:
    """Both whole sets as the fit uses them, in east-north axes and at the fit's epoch."""

    source: Points
    target: Points
    match: Match
    dimension: int
    rates: bool
    epoch: float | None
    source_axes: str | None
    target_axes: str | None
    # Statements for the report, and warnings that were issued.
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def weighted(self) -> bool:
        """Whether either side states its precision."""
        return self.source.covariance is not None or self.target.covariance is not None

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The common points, by their names in the source."""
        names = self.source.names
        if is_every_row(self.match.first, len(names)):
            return names
        return tuple(names[row] for row in self.match.first.tolist())

    def reader(self, points: Points) -> Floats:
        """The matrix that picks the fit's values out of a point's position and velocity."""
        axes = np.eye(points.dimension)
        axes = axes[-1:] if self.dimension == 1 else axes[: self.dimension]
        return np.kron(np.eye(1 + self.rates, 2), axes).astype(float)

    def pairs(self) -> Pairs:
        sides = (
            self._side(self.source, self.match.first),
            self._side(self.target, self.match.second),
        )
        return Pairs(*sides, self.dimension)

    def _side(self, points: Points, rows: Indices) -> Observed:
        values, reader = points.coordinates, self.reader(points)
        if self.rates and points.velocities is not None:
            values = np.hstack([values, points.velocities])
        if values.shape[1] > len(reader):
            values = values[:, reader.argmax(axis=1)]
        side = Observed(values, points.covariance).take(rows)
        covariance = side.covariance
        if covariance is None:
            return side
        if not len(reader) == covariance.width == points.dimension * (1 + self.rates):
            covariance = covariance.mapped(reader[:, : covariance.width])
        return Observed(side.values, compact(covariance))


def pair(
    source: Points,
    target: Points,
    *,
    dimension: int | None,
    rates: bool,
    epoch: float | None,
    axes: str | tuple[str | None, str | None] | None,
    sigmas: tuple[Any, Any],
) -> Pairing:
    """Check two sets against each other, and bring them to common axes and a common epoch."""
    if given_names(source) is None and given_names(target) is None and len(source) != len(target):
        raise InputError(
            f"points without names are paired by row, but there are {len(source)} and {len(target)}"
        )
    source, target = _cartesian(*_with_axes(source, target, axes))
    declared = source.axes, target.axes
    source, target = (
        _with_sigma(points, sigma).with_axes(None)
        for points, sigma in zip((source, target), sigmas, strict=True)
    )
    require_known(source, "the source of a fit (only the target may be partly known)")
    size = _dimension(source, target, dimension)
    found = _without_blanks(match(source, target, epoch=epoch), source, target)
    pairing = Pairing(
        source, target, found, size, rates, epoch, *(declared if size > 1 else (None, None)), (), ()
    )
    return _at_common_epoch(pairing)


def _with_axes(source: Points, target: Points, axes: Any) -> tuple[Points, Points]:
    if axes is None:
        return source, target
    entries = axes.split(",") if isinstance(axes, str) else list(axes)
    if len(entries) == 1:
        # One declaration is for every side that has an x and a y of its own choosing.
        free = [side.form == "cartesian" and not side.geocentric for side in (source, target)]
        if not any(free):
            raise InputError("--axes is for local x and y, and neither set of points has them")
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
    if points.form != "cartesian" and axes == "en":
        return points
    if points.form != "cartesian" or points.axes not in (None, axes):
        own = points.axes or ", ".join(points.coordinate_names)
        raise InputError(f"{locate(points)}these points are in axes {own}, not {axes}")
    return evolve(points, axes=axes)


def _cartesian(source: Points, target: Points) -> tuple[Points, Points]:
    """Geographic points become geocentric, and so does a known grid that is fitted to such."""
    on_earth = any(side.form == "geographic" or side.geocentric for side in (source, target))

    def converted(points: Points) -> Points:
        gridded = points.crs is not None and points.dimension == 3 and not points.geocentric
        if points.form != "geographic" and not (on_earth and gridded):
            return points
        from frames.core.coordinates import to_geocentric

        return to_geocentric(points)

    return converted(source), converted(target)


def _with_sigma(points: Points, sigma: Any) -> Points:
    if sigma is None:
        return points
    if isinstance(sigma, str):
        sigma = [quantity(part, "length", "a sigma") for part in sigma.split(",")]
    return points.replace(sigmas=sigma)


def _dimension(source: Points, target: Points, wanted: int | None) -> int:
    if wanted is None:
        if source.dimension != target.dimension:
            raise InputError(
                f"the source has {source.dimension} coordinates and the target {target.dimension};"
                f" to fit only those that they share, give --dimension "
                f"{min(source.dimension, target.dimension)}"
            )
        return source.dimension
    for points in (source, target):
        if wanted != points.dimension and (
            wanted not in (1, 2) or points.dimension != 3 or points.geocentric
        ):
            kind = "geocentric x, y, z" if points.geocentric else ", ".join(points.coordinate_names)
            raise InputError(f"{locate(points)}a {wanted}D fit cannot use points with {kind}")
    return wanted


def _without_blanks(found: Match, source: Points, target: Points) -> Match:
    """A target row with no coordinate at all is no partner."""
    if not np.isnan(target.coordinates).any():
        return found
    usable = target.known[found.second].any(axis=1)
    lost = tuple(source.names[row] for row in found.first[~usable])
    return Match(
        found.first[usable], found.second[usable], found.only_first + lost, found.only_second
    )


def one_epoch(points: Points) -> float | None:
    """The epoch that all the points share, if there is one."""
    if points.epochs is None or not len(points) or np.ptp(points.epochs) > _SAME_EPOCH:
        return None
    return float(points.epochs[0])


def _at_common_epoch(pairing: Pairing) -> Pairing:
    source, target, epoch = pairing.source, pairing.target, pairing.epoch
    for points in (source, target):
        if not getattr(points._metadata.get("post_seismic"), "included", True):
            raise _post_seismic_error(points)
    if pairing.rates:
        for label, points in (("source", source), ("target", target)):
            if points.velocities is None:
                raise InputError(f"{locate(points)}rates need velocities, and the {label} has none")
        epoch = epoch or one_epoch(source) or one_epoch(target)
        if epoch is None:
            raise InputError(
                "rates need a reference epoch, and the points share none; give --epoch"
            )
        if pairing.epoch is None and (source.epochs is None or target.epochs is None):
            raise InputError(
                f"only one set has an epoch; if both are at {epoch}, give --epoch {epoch}"
            )
    if epoch is not None:
        return _moving(_moving(replace(pairing, epoch=epoch), "source", epoch), "target", epoch)
    if source.epochs is None or target.epochs is None or not len(pairing.match):
        return replace(pairing, epoch=one_epoch(target) or one_epoch(source))
    ours, theirs = source.epochs[pairing.match.first], target.epochs[pairing.match.second]
    gap = float(np.abs(ours - theirs).max())
    if gap <= _SAME_EPOCH:
        return replace(pairing, epoch=one_epoch(source))
    if target.velocities is not None:
        return _to_partner(pairing, "target", source, pairing.match.second, ours)
    if source.velocities is not None:
        return _to_partner(pairing, "source", target, pairing.match.first, theirs)
    message = (
        f"the two sets are up to {gap:.3g} years apart and have no velocities, so the parameters "
        "include the points' motion in that time"
    )
    return replace(pairing, epoch=one_epoch(target), warnings=(warn(message),))


def _to_partner(
    pairing: Pairing, side: str, other: Points, rows: Indices, theirs: Floats
) -> Pairing:
    epoch = one_epoch(other)
    epochs = np.array(getattr(pairing, side).epochs)
    epochs[rows] = theirs
    return _moving(replace(pairing, epoch=epoch), side, epoch or epochs)


def _moving(pairing: Pairing, side: str, epochs: Any) -> Pairing:
    """One side at the given epochs. Points that have none are declared to be there."""
    points: Points = getattr(pairing, side)
    notes = pairing.notes
    if points.epochs is None:
        points = evolve(points, epochs=np.broadcast_to(epochs, len(points)))
    elif np.abs(points.epochs - epochs).max(initial=0.0) > _SAME_EPOCH:
        if points.velocities is None:
            raise InputError(
                f"{locate(points)}the {side} is not at epoch {epochs} and has no velocities to "
                "move it with; leave out --epoch, or give velocities"
            )
        if "post_seismic" in points._metadata:
            raise _post_seismic_error(points)
        points = moved(points, epochs)
        when = "its partners' epochs" if np.ndim(epochs) else f"{epochs:.4f}"
        notes += (f"The {side} was moved to {when} with its velocities.",)
    changes: dict[str, Any] = {side: points}
    return replace(pairing, notes=notes, **changes)


def _post_seismic_error(points: Points) -> InputError:
    return InputError(
        f"{locate(points)}a fit moves points by their velocities alone; to apply the "
        "post-seismic model, read this catalog at the epoch of the fit (epoch=, --epoch)"
    )
