"""What each kind of sighting measures, and its gradient.

Every function takes ``(m, 3)`` lines of sight as east, north and up at the instrument (up may be
absent in the plane), and returns the ``(m,)`` values with their derivatives by those components.
"""

from __future__ import annotations

import numpy as np

from frames.support.arrays import Floats

FULL_CIRCLE = 2 * np.pi


def wrapped(angles: Floats) -> Floats:
    """Angles in radians, brought between -pi and pi."""
    return np.asarray(angles - FULL_CIRCLE * np.rint(angles / FULL_CIRCLE))


def distance(sights: Floats) -> tuple[Floats, Floats]:
    """The horizontal length."""
    lengths = np.hypot(sights[:, 0], sights[:, 1])
    gradients = sights / lengths[:, None]
    gradients[:, 2:] = 0.0
    return lengths, gradients


def slope(sights: Floats) -> tuple[Floats, Floats]:
    """The length in space."""
    lengths = np.sqrt(np.einsum("mi,mi->m", sights, sights))
    return lengths, sights / lengths[:, None]


def bearing(sights: Floats) -> tuple[Floats, Floats]:
    """The angle clockwise from north."""
    east, north = sights[:, 0], sights[:, 1]
    squares = east**2 + north**2
    gradients = np.zeros(sights.shape)
    gradients[:, 0], gradients[:, 1] = north / squares, -east / squares
    return np.arctan2(east, north), gradients


def zenith(sights: Floats) -> tuple[Floats, Floats]:
    """The angle down from the vertical."""
    across, up = np.hypot(sights[:, 0], sights[:, 1]), sights[:, 2]
    squares = across**2 + up**2
    gradients = sights * (up / (across * squares))[:, None]
    gradients[:, 2] = -across / squares
    return np.arctan2(across, up), gradients
