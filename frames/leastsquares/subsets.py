"""Small subsets of points, from which a robust search starts."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from frames.support.arrays import Indices


def sample_subsets(rows: Indices, size: int, most: int = 300) -> list[Indices]:
    """Every subset of ``size`` rows, or ``most`` of them that are the same on every run.

    With half of the rows bad, 300 subsets of three lack a clean one with a chance of 4e-18.
    """
    if math.comb(len(rows), size) <= most:
        return [np.array(subset) for subset in combinations(rows, size)]
    generator = np.random.default_rng(0)
    return [generator.choice(rows, size, replace=False) for _ in range(most)]
