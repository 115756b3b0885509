"""A program run on Python's own numbers, which for one point is many times quicker than NumPy."""

from __future__ import annotations

import math
from collections.abc import Sequence

from frames.catalog.areas import DEEPEST, beyond
from frames.conversion.fast import formulas
from frames.conversion.fast.formulas import Vector
from frames.conversion.fast.program import MIDDLE, WIDEST, Program


class OnePoint:
    """Gives a point's new coordinates, or None if there is anything to be said of the point."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._limits = program.limits.tolist()
        # For each axis, the constant, linear and quadratic rows of the shift's matrix.
        self._rows = program.terms.transpose(1, 0, 2).tolist()

    def __call__(self, given: Sequence[float], epoch: float) -> Vector | None:
        source, target, _, _, mercator = self._program
        x, y, z = given
        if source[0]:
            if not (abs(x) <= 360 and abs(y) <= 90):
                return None
            lon, lat = math.radians(x), math.radians(y)
            horizon = math.sin(lon), math.cos(lon), math.sin(lat), math.cos(lat)
            x, y, z = formulas.geocentric(horizon, z, *source)
        if not DEEPEST**2 <= x * x + y * y + z * z < 1e100:
            return None
        for limits in self._limits:
            if beyond(x, y, z, limits):
                return None
        years, moved = epoch - MIDDLE, []
        for value, rows in zip((x, y, z), self._rows, strict=True):
            shift = 0.0
            for by_x, by_y, by_z, offset in reversed(rows):
                shift = shift * years + (by_x * x + by_y * y + by_z * z + offset)
            moved.append(value + shift)
        x, y, z = moved
        if not target[0]:
            return x, y, z
        sin_lat, cos_lat, height = formulas.latitude_terms(x, y, z, *target)
        if mercator is None:
            lon, lat = math.atan2(y, x), math.atan2(sin_lat, cos_lat)
            return math.degrees(lon), math.degrees(lat), height
        horizon = (*formulas.longitude_terms(x, y), sin_lat, cos_lat)
        sphere = formulas.on_sphere(horizon, mercator.meridian, target[1])
        polar, along, across, length, in_plane = sphere[:5]
        if not abs(across) < WIDEST * in_plane:
            return None
        sine, cosine = formulas.double_angle(sphere)
        plan = sine * formulas.polynomial(mercator.series, cosine) + mercator.origin
        east = plan.imag + mercator.radius * math.log((across + length) / in_plane)
        return east, plan.real + mercator.radius * math.atan2(polar, along), height
