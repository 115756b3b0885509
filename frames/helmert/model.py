"""From the values of the parameters to the matrix ``(1 + s) R``, and back.

In the position-vector convention ``R = Rx(rx) Ry(ry) Rz(rz)``. Its transpose, the coordinate-frame
matrix, is the ``r`` of Córdoba and López Ramasco (2017, section 2), whose angles θ1, θ2, θ3 are
rx, ry, rz, and whose S is ``1 + s``. Their printed derivatives have misprints, so these are derived
anew: a change of one angle turns the figure about that angle's axis, ``dR = [axis]x R``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from frames.datum.similarity import GENERATORS, PARAMETERS, is_rotation, rate_of
from frames.support.arrays import Floats

POSITION_VECTOR = "position-vector"
COORDINATE_FRAME = "coordinate-frame"
CONVENTIONS = (POSITION_VECTOR, COORDINATE_FRAME)
SPATIAL_ROTATIONS = frozenset({"rx", "ry", "rz"})

# Where cos(ry) is under this, rx and rz turn about one axis and cannot describe an error.
_LOCKED = 2e-4
# Steps in the angles below this part of cos(ry) are so nearly linear that they can be added.
_ADDITIVE = 1e-3

_WITH_RATES = {size: (*names, *map(rate_of, names)) for size, names in PARAMETERS.items()}
_IDENTITIES = {size: np.eye(size) for size in PARAMETERS}
_GENERATORS = {
    size: np.reshape([GENERATORS[name] for name in names if is_rotation(name)], (-1, size, size))
    for size, names in PARAMETERS.items()
}


@dataclass(frozen=True)
class Parametrisation:
    """How a vector of all the parameters, in the order of ``names``, is to be read.

    The translations come first and the scale last. Methods that take ``values`` accept leading
    dimensions, such as one row an epoch.
    """

    dimension: int
    convention: str | None
    exact: bool

    @property
    def names(self) -> tuple[str, ...]:
        return PARAMETERS[self.dimension]

    @property
    def names_with_rates(self) -> tuple[str, ...]:
        """Every parameter, then every rate."""
        return _WITH_RATES[self.dimension]

    @property
    def angles(self) -> slice:
        """Where the rotations are among the values."""
        return slice(self.dimension, -1)

    @property
    def generators(self) -> Floats:
        """The derivatives of R by each angle at zero."""
        return _GENERATORS[self.dimension]

    def linear(self, values: Floats) -> Floats:
        """``(1 + s) R``."""
        return (1 + values[..., -1, None, None]) * self._oriented(self._rotation(values))

    def derivatives(self, values: Floats, *, about_axes: bool = False) -> Floats:
        """``(..., parameters, d, d + 1)``: the derivatives of ``[(1 + s) R | t]``.

        With ``about_axes`` the angles stand for small further turns about the target's axes.
        """
        size, rotation = self.dimension, self._rotation(values)
        if about_axes:
            turning = self._oriented(self.generators) @ self._oriented(rotation)[..., None, :, :]
        elif self.exact:
            turning = self._oriented(self._spins(values, rotation) @ rotation[..., None, :, :])
        else:
            turning = self._oriented(self.generators)
        result = np.zeros((*values.shape, size, size + 1))
        result[..., :size, :, size] = _IDENTITIES[size]
        result[..., size:-1, :, :size] = (1 + values[..., -1, None, None, None]) * turning
        result[..., -1, :, :size] = self._oriented(rotation)
        return result

    def locked(self, values: Floats) -> bool:
        """Whether ry is so near 90 degrees that errors must be taken ``about_axes``."""
        return self.exact and self.dimension == 3 and abs(math.cos(values[4])) < _LOCKED

    def values(self, linear: Floats, translation: Floats) -> Floats:
        """The parameters that come nearest to a matrix and a translation."""
        if not self.exact or self.dimension == 1:
            scale = np.trace(linear) / self.dimension
            angles = np.tensordot(self.generators, self._oriented(linear), 2) / (2 * scale)
        else:
            left, singular, right = np.linalg.svd(linear)
            scale = singular.mean()
            rigid = np.ptp(singular) < 4e-15 * scale
            angles = self.angles_of(linear / scale if rigid else left @ right)
        return np.concatenate([translation, angles, [scale - 1]]) + 0.0

    def angles_of(self, rotation: Floats) -> Floats:
        """The angles of a true rotation matrix."""
        rows = self._oriented(rotation).tolist()
        if self.dimension == 2:
            return np.array([math.atan2(rows[1][0], rows[0][0])])
        rx = math.atan2(-rows[1][2], rows[2][2])
        ry = math.atan2(rows[0][2], math.hypot(rows[1][2], rows[2][2]))
        # Taking rz from what rx leaves keeps R exact even where rx itself is arbitrary.
        sine, cosine = (math.cos(rx) * rows[1][k] + math.sin(rx) * rows[2][k] for k in (0, 1))
        return np.array([rx, ry, math.atan2(sine, cosine)])

    def advanced(self, values: Floats, change: Floats, *, all_angles: bool) -> Floats:
        """The values after a step along `derivatives`, in which ``all_angles`` may be free."""
        result = values + change
        if not self.exact or self.dimension == 1:
            return result
        angles = result[self.angles]
        if all_angles and np.abs(change[3:6]).max() >= _ADDITIVE * (math.cos(values[4]) - _LOCKED):
            # Turn the matrix, not the Euler angles, which are singular where ry is 90 degrees.
            turning = self.derivatives(values, about_axes=self.locked(values))[3:6, :, :3]
            linear = self.linear(values) + np.tensordot(change[3:6], turning, 1)
            angles[:] = self.values(linear * np.sign(1 + values[-1]), result[:3])[3:6]
        else:
            angles -= math.tau * np.rint(angles / math.tau)
        return result

    def _oriented(self, matrix: Floats) -> Floats:
        return matrix.swapaxes(-1, -2) if self.convention == COORDINATE_FRAME else matrix

    def _rotation(self, values: Floats) -> Floats:
        """R in the position-vector convention."""
        angles = values[..., self.angles]
        if not self.exact or self.dimension == 1:
            return np.eye(self.dimension) + np.tensordot(angles, self.generators, 1)
        if self.dimension == 2:
            (cos,), (sin,) = np.cos(angles).T, np.sin(angles).T
            rows = [[cos, -sin], [sin, cos]]
        else:
            (cx, cy, cz), (sx, sy, sz) = np.cos(angles).T, np.sin(angles).T
            rows = [
                [cy * cz, -cy * sz, sy],
                [cx * sz + sx * sy * cz, cx * cz - sx * sy * sz, -sx * cy],
                [sx * sz - cx * sy * cz, sx * cz + cx * sy * sz, cx * cy],
            ]
        return np.array(rows).T.swapaxes(-1, -2)

    def _spins(self, values: Floats, rotation: Floats) -> Floats:
        """``[axis]x`` of each angle: x itself, y as rx has turned it, and z as R has."""
        if self.dimension < 3:
            return self.generators
        axes = np.zeros(rotation.shape)
        axes[..., 0, 0] = 1.0
        axes[..., 1, 1], axes[..., 1, 2] = np.cos(values[..., 3]), np.sin(values[..., 3])
        axes[..., 2, :] = rotation[..., 2]
        return (axes @ self.generators.reshape(3, 9)).reshape(*rotation.shape, 3)
