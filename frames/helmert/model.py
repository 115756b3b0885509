"""From the values of the parameters to the matrix ``(1 + s) R``, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from frames.datum.similarity import GENERATORS, PARAMETERS
from frames.support.arrays import Floats

POSITION_VECTOR = "position-vector"
COORDINATE_FRAME = "coordinate-frame"
CONVENTIONS = (POSITION_VECTOR, COORDINATE_FRAME)

# Where cos(ry) is under this, rx and rz turn about one axis and cannot describe an error.
_LOCKED = 2e-4


@dataclass(frozen=True)
class Parametrisation:
    """How a vector of all the parameters, in the order of ``names``, is to be read.

    Methods that take ``values`` accept leading dimensions, such as one row an epoch.
    """

    dimension: int
    convention: str | None
    exact: bool

    @property
    def names(self) -> tuple[str, ...]:
        return PARAMETERS[self.dimension]

    @property
    def angles(self) -> slice:
        """Where the rotations are among the values."""
        return slice(self.dimension, -1)

    @property
    def generators(self) -> Floats:
        """The derivatives of R by each angle at zero."""
        stack = np.array([GENERATORS[name] for name in self.names[self.angles]])
        return stack.reshape(-1, self.dimension, self.dimension)

    def linear(self, values: Floats) -> Floats:
        """``(1 + s) R``."""
        return (1 + values[..., -1, None, None]) * self._rotation(values)

    def derivatives(self, values: Floats, *, about_axes: bool = False) -> Floats:
        """``(..., parameters, d, d + 1)``: the derivatives of ``[(1 + s) R | t]``.

        With ``about_axes`` the angles stand for small further turns about the target's axes.
        """
        size = self.dimension
        result = np.zeros((*values.shape, size, size + 1))
        result[..., range(size), range(size), size] = 1.0
        rotation = result[..., -1, :, :size] = self._rotation(values)
        scale = 1 + values[..., -1, None, None]
        for axis, generator in enumerate(self.generators):
            if about_axes:
                derivative = self._oriented(generator) @ rotation
            elif self.exact:
                turns = self._turns(values)
                turns[axis] = generator @ turns[axis]
                derivative = self._oriented(reduce(np.matmul, turns))
            else:
                derivative = self._oriented(generator)
            result[..., size + axis, :, :size] = scale * derivative
        return result

    def locked(self, values: Floats) -> bool:
        """Whether ry is so near 90 degrees that errors must be taken ``about_axes``."""
        return self.exact and self.dimension == 3 and abs(math.cos(values[4])) < _LOCKED

    def values(self, linear: Floats, translation: Floats) -> Floats:
        """The parameters that come nearest to a matrix and a translation."""
        linear = self._oriented(linear)
        if not self.exact or self.dimension == 1:
            scale = np.trace(linear) / self.dimension
            angles = np.tensordot(self.generators, linear, 2) / (2 * scale)
        else:
            left, singular, right = np.linalg.svd(linear)
            scale = singular.mean()
            rigid = np.ptp(singular) < 4e-15 * scale
            angles = self._euler_angles(linear / scale if rigid else left @ right)
        return np.concatenate([translation, angles, [scale - 1]]) + 0.0

    def _oriented(self, matrix: Floats) -> Floats:
        return np.swapaxes(matrix, -1, -2) if self.convention == COORDINATE_FRAME else matrix

    def _turns(self, values: Floats) -> list[Floats]:
        """The position-vector turn about each axis, whose product in order is R."""
        angles = np.moveaxis(values[..., self.angles], -1, 0)[..., None, None]
        return [
            np.eye(self.dimension) + np.sin(angle) * axis + 2 * np.sin(angle / 2) ** 2 * axis @ axis
            for angle, axis in zip(angles, self.generators, strict=True)
        ]

    def _rotation(self, values: Floats) -> Floats:
        if self.exact and self.dimension > 1:
            return self._oriented(reduce(np.matmul, self._turns(values)))
        skew = np.tensordot(values[..., self.angles], self.generators, 1)
        return self._oriented(np.eye(self.dimension) + skew)

    def _euler_angles(self, rotation: Floats) -> Floats:
        if self.dimension == 2:
            return np.array([math.atan2(rotation[1, 0], rotation[0, 0])])
        rx = math.atan2(-rotation[1, 2], rotation[2, 2])
        ry = math.atan2(rotation[0, 2], math.hypot(rotation[1, 2], rotation[2, 2]))
        # Taking rz from what rx leaves keeps R exact even where rx itself is arbitrary.
        row = math.cos(rx) * rotation[1] + math.sin(rx) * rotation[2]
        return np.array([rx, ry, math.atan2(row[0], row[1])])
