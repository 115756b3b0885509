"""Linear motion of Cartesian points from one epoch to another."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.core.points import Points, evolve, locate
from frames.support.arrays import Floats
from frames.support.errors import InputError


def motion_jacobian(years: Floats, dimension: int) -> Floats:
    """The derivative of position and velocity, ``years`` later, by position and velocity."""
    years = years[0] if len(years) and np.ptp(years) == 0 else years[:, None, None]
    return np.eye(2 * dimension) + years * np.eye(2 * dimension, k=dimension)


def moved(points: Points, epochs: Any) -> Points:
    """The points at other decimal years, by their velocities, with the covariance carried."""
    if points.epochs is None or points.velocities is None or points.form == "geographic":
        raise InputError(
            f"{locate(points)}a change of epoch needs Cartesian points with epochs and velocities"
        )
    years = epochs - points.epochs
    covariance = points.covariance
    if covariance is not None and covariance.width > points.dimension:
        covariance = covariance.mapped(motion_jacobian(years, points.dimension))
    return evolve(
        points,
        coordinates=points.coordinates + years[:, None] * points.velocities,
        covariance=covariance,
        epochs=np.broadcast_to(np.asarray(epochs, dtype=float), len(points)),
    )
