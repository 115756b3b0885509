"""Rough heights and places for points that have none, as far as their reductions need them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from frames.geodesy.units import MM, PPM
from frames.leastsquares.inverse import invert
from frames.network.adjustment.defect import connected_parts, links
from frames.network.adjustment.model import Model
from frames.network.adjustment.options import AdjustmentOptions
from frames.observations.geometry import MEAN_RADIUS
from frames.observations.kinds import Kind, kinds_that
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, listing, warn
from frames.support.options import option

# Metres: the error in an assumed height whose cost is stated, if nothing suggests a larger one.
_TYPICAL_ERROR = 10.0
# A stated height serves for all points, unless that costs a distance this many of its sigmas.
_TOLERATED = 2.0
_HEIGHTS = kinds_that(lambda model: model.end_count == 1 and not model.in_horizontal)


@dataclass(frozen=True)
class Heights:
    """A height for each point, in the points' own system; all NaN if nothing says."""

    values: Floats
    # What takes them to the ellipsoid, if the network's mean height was stated.
    offset: float = 0.0
    # How they were found, for the report.
    notes: tuple[str, ...] = ()


def reduction_heights(model: Model, coordinates: Floats, options: AdjustmentOptions) -> Heights:
    """The points' own heights, then those that zenith angles give, then the mean."""
    observations, mean = model.observations, options.height
    used = np.any(model.active, axis=1)
    own = np.full(len(used), np.nan)
    if model.dimension == 3 and (mean is not None or _has_heights(model)):
        own = np.where(used, coordinates[:, 2], np.nan)
    known = ~np.isnan(own)
    if not known.any() and mean is None:
        return Heights(own)
    middle = float(own[known].mean()) if known.any() else mean or 0.0
    sloping = observations.of(Kind.DISTANCE) & ~np.isnan(observations.zeniths)
    sloping &= ~(known[observations.stations] & known[observations.targets])
    ends = observations.stations[sloping], observations.targets[sloping]
    rises = _rises(model, sloping, options.refraction)
    values, tied = _interpolated(own[:, None], *ends, rises[:, None], np.array([middle]))
    heights = values[:, 0]
    if sloping.any() and not known.any():
        changes = np.abs(heights[ends[1]] - middle) * observations.values[sloping] / MEAN_RADIUS
        sigmas = (observations.sigmas + observations.proportional * observations.values)[sloping]
        if (changes < _TOLERATED * sigmas).all():
            note = (
                f"every point at the stated height, {middle:g} m: their own heights, from the "
                f"zenith angles, would change a distance by up to {changes.max() / MM:.1f} mm"
            )
            return Heights(np.full(len(used), middle), notes=(note,))
    notes = ["missing heights from the zenith angles"] if sloping.any() else []
    by_zeniths = np.isin(np.arange(len(used)), ends)
    notes += _assumption(model, own, ~tied & (known.any() | ~by_zeniths), mean, middle)
    offset = 0.0 if mean is None else mean - float(heights[used].mean())
    return Heights(heights, offset, tuple(notes))


def _has_heights(model: Model) -> bool:
    observations = model.observations
    observed = observations.of(Kind.COORDINATE) & (observations.components == 2)
    return bool(model.points.known[:, 2].any() or (observed | observations.of(*_HEIGHTS)).any())


def _rises(model: Model, rows: Mask, refraction: float) -> Floats:
    """Trigonometric levelling, ``D cot z + (1 - k) D^2 / 2R``, from mark to mark."""
    observations = model.observations
    level, zeniths = observations.values[rows], observations.zeniths[rows]
    rises = level * np.cos(zeniths) / np.abs(np.sin(zeniths))
    rises += (1 - refraction) * level**2 / (2 * MEAN_RADIUS)
    return np.asarray(rises + observations.from_heights[rows] - observations.to_heights[rows])


def _assumption(
    model: Model, own: Floats, assumed: Mask, mean: float | None, middle: float
) -> list[str]:
    """What it may cost that some ends of distances are taken at the mean height."""
    observations = model.observations
    stations, targets = observations.stations, observations.targets
    rows = observations.of(Kind.DISTANCE) & (assumed[stations] | assumed[targets])
    if not rows.any():
        return []
    known = own[~np.isnan(own)]
    error = max(_TYPICAL_ERROR, float(np.abs(known - middle).max(initial=0.0)))
    costs = observations.values[rows] * error / MEAN_RADIUS
    cost = (
        f"an error of {error:.0f} m there changes a distance by {error / MEAN_RADIUS / PPM:.1f} "
        f"ppm, up to {costs.max() / MM:.1f} mm"
    )
    if not len(known):
        return [f"points are taken at the mean height, {middle:g} m: {cost}"]
    ends = np.unique([stations[rows], targets[rows]])
    names = listing(model.points.names[row] for row in ends[assumed[ends]])
    note = f"without a height, {names} is taken at the others' mean, {middle:.0f} m: {cost}"
    sigmas = (observations.sigmas + observations.proportional * observations.values)[rows]
    if mean is None and (costs > sigmas).any():
        warn(f"{note}; give rough heights, or the zenith angles")
    return [note]


def stand_ins(model: Model, coordinates: Floats, heights: Floats) -> Floats:
    """``(n, 3)``: the coordinates, completed. A levelled point lies between its neighbours."""
    used = np.any(model.active, axis=1)
    horizontal = coordinates[:, :2]
    if np.isnan(horizontal[used]).any():
        if np.isnan(horizontal).all():
            raise InputError(f"no point has a place; leave out {option('crs')}, or give one")
        first, second, _ = links(model.observations)
        steps = np.zeros((len(first), 2))
        middle = np.nanmean(horizontal, axis=0)
        horizontal = _interpolated(horizontal, first, second, steps, middle)[0]
    return np.where(used[:, None], np.column_stack([horizontal, heights]), np.nan)


def _interpolated(
    values: Floats, first: Indices, second: Indices, steps: Floats, mean: Floats
) -> tuple[Floats, Mask]:
    """``(n, k)`` values with their NaN filled, to suit ``values[second] - values[first] = steps``.

    A part that has no known value gets the ``mean``. The mask marks the other parts.
    """
    count, known = len(values), ~np.any(np.isnan(values), axis=1)
    filled = np.where(known[:, None], values - mean, 0.0)
    parts = connected_parts(first, second, count)
    tied = np.isin(parts, parts[known])
    if len(first) and not known.all():
        unit = sparse.eye_array(count, format="csr")
        design = unit[second] - unit[first]
        # One point of each loose part stays still, and the part is centred afterwards.
        wanted = ~known & (tied | (parts != np.arange(count)))
        of_wanted = design[:, wanted]
        right = of_wanted.T @ (steps - design @ filled)
        filled[wanted] = invert(of_wanted.T @ of_wanted).solve(right)
        for column in filled.T:
            sums, sizes = np.bincount(parts, column, count), np.bincount(parts, minlength=count)
            column[~tied] -= sums[parts[~tied]] / sizes[parts[~tied]]
    return filled + mean, tied
