"""Which way a table's x and y point: ``en`` is x east and y north, ``ne`` the reverse."""

from __future__ import annotations

import numpy as np

from frames.support.arrays import Floats
from frames.support.errors import InputError

DIRECTIONS = {"e": "east", "n": "north", "w": "west", "s": "south"}
_VECTORS = {"e": (1.0, 0.0), "w": (-1.0, 0.0), "n": (0.0, 1.0), "s": (0.0, -1.0)}
AXES = ("en", "nw", "ws", "se", "ne", "wn", "sw", "es")


def parse_axes(axes: str) -> str:
    """Two letters for the directions of x and y; a third, ``u`` for z up, is allowed."""
    letters = str(axes).strip().lower()
    if letters[:2] not in AXES or letters[2:] not in ("", "u"):
        raise InputError(
            f"axes must say where x and y point, as one of {', '.join(AXES)} "
            f"(ne is x north, y east); got {axes!r}"
        )
    return letters[:2]


def axes_matrix(axes: str | None, dimension: int) -> Floats:
    """The matrix that takes coordinates in ``axes`` to east, north (and up)."""
    matrix = np.eye(dimension)
    if axes is not None and dimension > 1:
        matrix[:2, :2] = np.transpose([_VECTORS[letter] for letter in axes])
    return matrix
