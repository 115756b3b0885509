"""The nodes of a grid file, for the two things that PROJ does not tell: accuracy, and gaps."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.support.arrays import Floats, Indices, Mask

_EDGE = 1e-6  # Of a cell: how far rounding may put a place beyond the last node.
# Along one axis: each place's cell, and how far through it the place lies.
_Along = tuple[Indices, Floats]


class UnreadableError(Exception):
    """The file is laid out in a way that is not read here. PROJ may still run it."""


class DamagedError(UnreadableError):
    """The file is cut short, or its content contradicts itself."""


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
    for number, inside, (column, east), (row, north) in _cells(layers, places):
        total = np.zeros(len(row))
        for up, share in ((0, 1 - north), (1, north)):
            for right, weight in ((0, share * (1 - east)), (1, share * east)):
                node = values[number][row + up, column + right]
                total += np.where(weight > _EDGE, weight * node, 0.0)
        result[inside] = total
    return result


def in_cells(layers: Sequence[Layer], marked: Sequence[Mask], places: Floats) -> Mask:
    """Which places lie in a marked cell of the finest layer that holds them."""
    result = np.zeros(len(places), dtype=bool)
    for number, inside, (column, _), (row, _) in _cells(layers, places):
        result[inside] = marked[number][row, column]
    return result


def _cells(layers: Sequence[Layer], places: Floats) -> Iterator[tuple[int, Mask, _Along, _Along]]:
    """From the coarsest layer on: its number, the places inside it, and their cells."""
    for number in np.argsort([-layer.spacing[0] * layer.spacing[1] for layer in layers]):
        layer = layers[number]
        (west, south), (across, up), (columns, rows) = layer.south_west, layer.spacing, layer.nodes
        degrees = places[:, 0] - west
        x = (degrees - 360 * np.floor((degrees + _EDGE * across) / 360)) / across
        y = (places[:, 1] - south) / up
        inside = (x <= columns - 1 + _EDGE) & (y >= -_EDGE) & (y <= rows - 1 + _EDGE)
        yield int(number), inside, _along(x[inside], columns), _along(y[inside], rows)


def _along(positions: Floats, nodes: int) -> _Along:
    cells = np.minimum(positions.astype(np.intp), nodes - 2)
    return cells, positions - cells
