"""Error ellipses and ellipsoids of covariance blocks."""

from __future__ import annotations

import numpy as np

from frames.support.arrays import Floats


def error_ellipses(blocks: Floats, scale: float = 1.0) -> Floats:
    """``(n, 3)``: semi-major axis, semi-minor axis, and bearing of the major axis.

    The first two components of ``blocks`` are east and north. The bearing is in radians,
    clockwise from north, from 0 to pi. ``scale`` 1 gives the standard ellipse.
    """
    east, north, mixed = blocks[:, 0, 0], blocks[:, 1, 1], blocks[:, 0, 1]
    mean, spread = (east + north) / 2, np.hypot((north - east) / 2, mixed)
    axes = np.sqrt(np.maximum([mean + spread, mean - spread], 0.0))
    bearing = np.arctan2(2 * mixed, north - east) / 2 % np.pi
    return np.column_stack([*(scale * axes), bearing])


def error_ellipsoids(blocks: Floats, scale: float = 1.0) -> tuple[Floats, Floats]:
    """Semi-axes ``(n, d)``, longest first, and their unit directions ``(n, d, d)`` as rows."""
    values, vectors = np.linalg.eigh(blocks)
    return scale * np.sqrt(np.maximum(values[:, ::-1], 0.0)), np.swapaxes(vectors, 1, 2)[:, ::-1]
