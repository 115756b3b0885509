"""Placing one point in space from slope distances alone."""

from __future__ import annotations

import math
from itertools import combinations, islice

import numpy as np

from frames.support.arrays import Floats


def on_spheres(spheres: Floats, partial: Floats) -> Floats | None:
    """The one place on spheres (rows of centre and radius); ``partial`` is what is known of it."""
    centres, radii = spheres[:, :3], spheres[:, 3]
    if np.isnan(partial[:2]).any():
        trios = islice(combinations(range(len(spheres)), 3), 20)
        pairs = [_three_spheres(centres[list(trio)], radii[list(trio)]) for trio in trios]
    else:
        level = np.linalg.norm(centres[:, :2] - partial[:2], axis=1)
        rises = np.sqrt(np.maximum(radii**2 - level**2, 0.0))
        pairs = [
            np.array([[*partial[:2], height + rise], [*partial[:2], height - rise]])
            for height, rise in zip(centres[:, 2], rises, strict=True)
        ]
    scored = []
    for pair in (pair for pair in pairs if pair is not None):
        misses = np.abs(np.linalg.norm(pair[:, None] - centres, axis=2) - radii).sum(axis=1)
        if misses.max() > 3 * misses.min() + 1e-3 * np.linalg.norm(pair[0] - pair[1]):
            scored.append((misses.min(), pair[misses.argmin()]))
    return min(scored, key=lambda entry: entry[0])[1] if scored else None


def _three_spheres(centres: Floats, radii: Floats) -> Floats | None:
    """The two places where three spheres meet, or None if their centres are in line."""
    spans = centres[1:] - centres[0]
    normal = np.cross(*spans)
    if np.linalg.norm(normal) <= 1e-3 * np.prod(np.linalg.norm(spans, axis=1)):
        return None
    right = (radii[0] ** 2 - radii[1:] ** 2 + (spans**2).sum(axis=1)) / 2
    foot = np.linalg.lstsq(spans, right)[0]
    rise = math.sqrt(max(radii[0] ** 2 - foot @ foot, 0.0)) * normal / np.linalg.norm(normal)
    return centres[0] + foot + np.array([rise, -rise])
