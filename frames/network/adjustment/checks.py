"""Refusing observations that cannot be adjusted, by their line."""

from __future__ import annotations

import numpy as np

from frames.core.points import Points, locate, rows_by_name
from frames.observations.equations import FULL_CIRCLE
from frames.observations.kinds import (
    ANGULAR,
    LENGTHS,
    OF_ONE_POINT,
    PLANAR,
    UPRIGHT,
    Kind,
    kinds_that,
)
from frames.observations.table import Observations
from frames.support.arrays import Mask
from frames.support.errors import InputError
from frames.support.options import option, verb

# No length near the Earth reaches this many metres, and its square is far from overflow.
LARGEST = 1e10
_SMALLEST_SIGMA = 1e-12


def refuse(faulty: Mask, observations: Observations, points: Points, cause: str) -> None:
    """Raise for the first of the ``faulty`` observations; ``cause`` follows its name."""
    if not faulty.any():
        return
    row, more = int(faulty.argmax()), int(faulty.sum()) - 1
    ends = dict.fromkeys([observations.stations[row], observations.targets[row]])
    raise InputError(
        f"{observations.where(row)}the {observations.label(row, points.names)} {cause}"
        + (f" ({more:,} more like it)" if more else ""),
        points=[points.names[end] for end in ends],
    )


def check_structure(points: Points, observations: Observations) -> None:
    """Raise unless each observation joins different points that have the coordinates it needs."""
    if len(observations) == 0:
        raise InputError(f"{observations.where()}the network has no observations")
    rows_by_name(points)  # refuses names that repeat
    stations, targets, backs = observations.stations, observations.targets, observations.backs
    angles = observations.of(Kind.ANGLE)
    unnamed = (stations < 0) | (targets < 0) | (angles & (backs < 0))
    if unnamed.any():
        raise InputError(f"{observations.where(int(unnamed.argmax()))}a point's name is missing")
    looped = (stations == targets) & ~observations.of(*OF_ONE_POINT)
    looped |= angles & ((backs == stations) | (backs == targets))
    refuse(looped, observations, points, "names one point twice; correct a name")
    if points.dimension == 1:
        planar = observations.of(*PLANAR, Kind.SLOPE, Kind.ZENITH)
        refuse(planar, observations, points, "needs plane coordinates, and the points have heights")
    if points.dimension == 2:
        spatial = observations.of(Kind.SLOPE, Kind.ZENITH, *UPRIGHT) | (observations.components > 1)
        cause = "needs heights; add a column of heights to the points, or a slope's zenith angle"
        refuse(spatial, observations, points, cause)
    if (huge := (np.abs(points.coordinates) > LARGEST).any(axis=1)).any():
        row = int(huge.argmax())
        raise InputError(f"{locate(points, row)}a coordinate of {points.names[row]} is too large")


def check_place(
    points: Points, observations: Observations, *, on_earth: bool, in_plane: bool
) -> None:
    """Raise for a kind that needs points on the Earth, or in a plane, if they are not."""
    if not on_earth:
        cause = f"needs points on the Earth; name their grid with {option('crs')}"
        refuse(observations.of(*kinds_that(lambda m: m.earth_only)), observations, points, cause)
    if not in_plane:
        cause = f"needs the grid that it refers to; give the points on it, or {option('crs')}"
        refuse(observations.of(*kinds_that(lambda m: m.plane_only)), observations, points, cause)


def check_measured(points: Points, observations: Observations) -> None:
    """Raise unless each observation has a value and a sigma that can be right."""
    values, sigmas, zeniths = observations.values, observations.sigmas, observations.zeniths
    proportional = observations.proportional
    angular, lengths = observations.of(*ANGULAR), observations.of(*LENGTHS)
    heights = np.abs(observations.from_heights) + np.abs(observations.to_heights)
    scales = ~angular & ~observations.of(*OF_ONE_POINT)
    centring = np.nan_to_num([observations.from_centring, observations.to_centring])
    faults = {
        f"has no value; to study a plan, use {verb('design')}": np.isnan(values),
        f"has no sigma; give one, or one for its kind with {option('instrument')}": np.isnan(
            sigmas
        ),
        "has a value or a height that is too large": ~(np.abs(values) + heights < LARGEST),
        "needs a sigma above zero": (
            (sigmas < 0) | (proportional < 0) | ~(sigmas + proportional * scales > _SMALLEST_SIGMA)
        ),
        "has a sigma that is too large": ~(sigmas + proportional < LARGEST),
        "has a sigma of centring that is below zero or too large": (
            (centring < 0) | (centring > 100)
        ).any(axis=0),
        "must be longer than zero": lengths & (values <= 0),
        "is more than two full circles; check the unit of the angles": (
            angular & (np.abs(values) > 2 * FULL_CIRCLE)
        ),
        "has a zenith angle outside the circle; give the angle down from the vertical": (
            (observations.of(Kind.ZENITH) & ((values < 0) | (values > FULL_CIRCLE)))
            | (observations.of(Kind.SLOPE) & ((zeniths <= 0) | (zeniths >= FULL_CIRCLE)))
        ),
    }
    for cause, faulty in faults.items():
        refuse(faulty, observations, points, cause)
