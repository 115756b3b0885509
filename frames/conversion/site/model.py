"""The linear part of a site calibration: a plane similarity, and an inclined plane of heights.

On the local projection, with the height H = h - N where there is a geoid:

    (east, north) = pivot + (tx, ty) + (1 + s) R(r) ((E, N) - pivot)
    height        = H + tz + slope_east (E - pivot_E) + slope_north (N - pivot_N)

Together they are one affine map of ``(E, N, H)``, whose inverse has the same form. So the
estimation and the propagation of a Helmert transformation serve it as they are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.helmert.model import Parametrisation
from frames.support.arrays import Floats

SLOPES = ("slope_east", "slope_north")
NAMES = ("tx", "ty", "tz", "r", *SLOPES, "s")
# Where the plane similarity's tx, ty, r and s are among them.
PLANE = [0, 1, 3, 6]
_SLOPES = slice(4, 6)
_WITH_RATES = (*NAMES, *(f"d{name}" for name in NAMES))


@dataclass(frozen=True)
class SiteParametrisation(Parametrisation):
    """How the values of `NAMES` are to be read."""

    @staticmethod
    def of(convention: str | None) -> SiteParametrisation:
        return SiteParametrisation(3, convention, True)

    @property
    def plane(self) -> Parametrisation:
        return Parametrisation(2, self.convention, True)

    @property
    def names(self) -> tuple[str, ...]:
        return NAMES

    @property
    def names_with_rates(self) -> tuple[str, ...]:
        return _WITH_RATES

    @property
    def angles(self) -> slice:
        return slice(3, 4)

    def linear(self, values: Floats) -> Floats:
        linear = np.eye(3)
        linear[:2, :2] = self.plane.linear(values[PLANE])
        linear[2, :2] = values[_SLOPES]
        return linear

    def derivatives(self, values: Floats, *, about_axes: bool = False) -> Floats:
        result = np.zeros((len(NAMES), 3, 4))
        result[:3, :, 3] = np.eye(3)
        result[PLANE, :2, :2] = self.plane.derivatives(values[PLANE])[:, :, :2]
        result[_SLOPES, 2, :2] = np.eye(2)
        return result

    def locked(self, values: Floats) -> bool:
        return False

    def values(self, linear: Floats, translation: Floats) -> Floats:
        values = np.zeros(len(NAMES))
        values[PLANE] = self.plane.values(linear[:2, :2], translation[:2])
        values[2], values[_SLOPES] = translation[2], linear[2, :2]
        return values
