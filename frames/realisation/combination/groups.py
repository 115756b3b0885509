"""Counting within groups of rows."""

from __future__ import annotations

import numpy as np

from frames.support.arrays import Indices


def place_in_group(groups: Indices) -> Indices:
    """How many rows of its group come before each row."""
    order = np.argsort(groups, kind="stable")
    places = np.empty(len(groups), dtype=np.intp)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places
