"""Positions as observations: control points, a GNSS solution, and holds along local axes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from frames.core.points import Points, locate
from frames.observations.kinds import FIRST_LOCAL, Kind
from frames.observations.table import Observations, split_covariance
from frames.support.arrays import Indices, Mask
from frames.support.errors import InputError, listing

# Metres: the sigma that holds a geocentric point along its east, north or up alone.
HOLDING_SIGMA = 1e-6


def hold_locally(held: Mask, observations: Observations) -> tuple[Mask, Observations]:
    """For geocentric points: whole holds stay, and those along east, north or up alone become
    observations that the point does not move that way."""
    whole = np.all(held, axis=1)
    points, axes = np.nonzero(held & ~whole[:, None])
    holds = Observations.create(
        len(points),
        kinds=Kind.COORDINATE,
        stations=points,
        targets=points,
        components=FIRST_LOCAL + axes,
        values=0.0,
        sigmas=HOLDING_SIGMA,
    )
    return held & whole[:, None], observations.joined(holds) if len(points) else observations


def observed_positions(
    points: Points,
    chosen: Mask,
    remedy: str,
    *,
    numbers: Indices | None = None,
    path: str | None = None,
    frame: str | None = None,
    epochs: ArrayLike = np.nan,
    geocentric: bool = False,
) -> Observations:
    """The ``chosen`` coordinates of ``points`` as observations, with their own covariance.

    ``numbers`` are the points' positions in the network, if that has other points.
    """
    covariance = points.position_covariance
    variances = np.zeros(chosen.shape) if covariance is None else covariance.variances()
    if (lacking := (chosen & ~(points.known & (variances > 0))).any(axis=1)).any():
        names = [points.names[row] for row in np.flatnonzero(lacking)]
        raise InputError(
            f"{locate(points, int(lacking.argmax()))}control point {listing(names)} needs "
            f"coordinates and sigmas above zero; {remedy}",
            points=names,
        )
    assert covariance is not None
    rows = np.flatnonzero(chosen.any(axis=1))
    stack = covariance.blocks()[rows] if covariance.independent else covariance.dense(rows)[None]
    sigmas, correlations = split_covariance(stack)
    ends = np.repeat(rows if numbers is None else numbers[rows], points.dimension)
    every = Observations.create(
        sigmas.size,
        kinds=Kind.COORDINATE,
        stations=ends,
        targets=ends,
        components=np.tile(np.arange(points.dimension), len(rows)),
        values=points.coordinates[rows].ravel(),
        sigmas=sigmas.ravel(),
        correlations=[(np.arange(sigmas.size).reshape(sigmas.shape), correlations)],
        geocentric=geocentric,
        frames=-1 if frame is None else 0,
        frame_names=() if frame is None else (frame,),
        epochs=np.repeat(np.broadcast_to(epochs, len(points))[rows], points.dimension),
        path=path,
    )
    return every.select(chosen[rows].ravel())
