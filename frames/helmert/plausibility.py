"""Warnings about parameters that are valid numbers, but most likely in another unit."""

from __future__ import annotations

import math

import numpy as np

from frames.helmert.state import State
from frames.support.errors import warn

# Neither a datum nor a map grid changes the scale by this much.
IMPLAUSIBLE_SCALE = 0.015
# Radians. Here the small-angle matrix departs from a rotation by 1.5 ppm, or 10 m on the Earth.
_SMALL_ANGLE = math.radians(0.1)
# Metres a year: several times the speed of the fastest plate.
_FASTEST = 1.0


def plausible(state: State) -> State:
    """The state that a user gave, after any warning that it deserves."""
    scale = float(state.values[-1])
    if abs(scale - 1) < IMPLAUSIBLE_SCALE:
        warn(
            f"s is {scale:.10g}, which doubles every length; s is the scale factor minus 1, so "
            f"for a factor of {scale:.10g} give s={scale - 1:.4g}"
        )
    elif 0 < abs(scale * 1e6 - 1) < 1e-4 and abs(scale * 1e6 - 1) > 1e-12:
        factor = scale * 1e6
        warn(
            f"the scale is {factor:.12g} ppm, which looks like a scale factor; that factor is "
            f"{(factor - 1) * 1e6:.6g} ppm"
        )
    elif abs(scale) > IMPLAUSIBLE_SCALE:
        warn(
            f"the scale changes lengths by {100 * scale:.3g} %; unless that is meant, check its "
            "unit: a bare s is the scale factor minus 1, not ppm"
        )
    warn_of_large_angles(state)
    speed = float(np.abs(state.rates[: state.model.dimension]).max())
    if speed >= _FASTEST:
        warn(f"a translation changes by {speed:.3g} m a year; if that is in mm, say so: 1.2mm/yr")
    return state


def warn_of_large_angles(state: State) -> None:
    """Warn if a small-angle matrix holds angles that are not small."""
    if state.model.exact:
        return
    angle = float(np.linalg.norm(state.values[state.model.angles]))
    if angle > _SMALL_ANGLE:
        stretch = math.hypot(1, angle) - 1
        warn(
            f"the small-angle matrix holds a rotation of {math.degrees(angle):.3g} degrees, which "
            f"is not small: it stretches lengths by up to {stretch * 1e6:,.0f} ppm, or "
            f"{stretch * 6.4e6:,.0f} m on the Earth; check the unit of the angles, and whether "
            "they are meant for the exact matrix"
        )
