"""The nodes of a grid file, for the two things that PROJ does not tell: accuracy, and gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.support.arrays import Floats

_EDGE = 1e-6  # Of a cell: how far rounding may put a place beyond the last node.


class UnreadableError(Exception):
    """The file is laid out in a way that is not read here. PROJ may still run it."""


@dataclass(frozen=True)
class Band:
    """One value a node. ``read`` gives them with rows from south to north, and NaN in a gap."""

    name: str
    unit: str
    read: Callable[[], Floats]

    @cached_property
    def values(self) -> Floats:
        return self.read()


@dataclass(frozen=True)
class Layer:
    """A grid or one of its subgrids. Each pair is of longitude and latitude, in degrees."""

    south_west: tuple[float, float]
    spacing: tuple[float, float]
    nodes: tuple[int, int]
    bands: Sequence[Band]
    # Whether some nodes may have no value.
    may_have_gaps: bool = False


def interpolated(layers: Sequence[Layer], values: Sequence[Floats], places: Floats) -> Floats:
    """Bilinear values at ``(n, 2)`` places, from the finest layer that holds each.

    The result is NaN outside, and where a node that has any weight is NaN.
    """
    result = np.full(len(places), np.nan)
    for number in np.argsort([-layer.spacing[0] * layer.spacing[1] for layer in layers]):
        layer = layers[number]
        offsets = places - layer.south_west
        offsets[:, 0] = (offsets[:, 0] + 1e-9) % 360 - 1e-9
        cells, last = offsets / layer.spacing, np.array(layer.nodes) - 1
        inside = ((cells >= -_EDGE) & (cells <= last + _EDGE)).all(axis=1)
        cells = cells[inside]
        corner = np.clip(cells.astype(np.intp), 0, last - 1)
        (column, row), (east, north) = corner.T, (cells - corner).T
        total = np.zeros(len(cells))
        for up, share in ((0, 1 - north), (1, north)):
            for right, weight in ((0, share * (1 - east)), (1, share * east)):
                node = values[number][row + up, column + right]
                total += np.where(weight > _EDGE, weight * node, 0.0)
        result[inside] = total
    return result
