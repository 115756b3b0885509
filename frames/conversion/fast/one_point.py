"""A program run on Python's own numbers, which for one point is many times quicker than NumPy."""

from __future__ import annotations

import math
from collections.abc import Sequence

from frames.catalog.areas import DEEPEST, beyond
from frames.conversion.fast import formulas
from frames.conversion.fast.formulas import Vector
from frames.conversion.fast.program import MIDDLE, WIDEST, Program

_RADIANS = math.pi / 180
_DEEPEST_SQUARED = DEEPEST**2


class OnePoint:
    """Gives a point's new coordinates, or None if there is anything to be said of the point."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._limits = program.limits.tolist()
        # The last epoch, and the rows of the map's matrix then.
        self._last: tuple[float, list[list[float]]] = (math.nan, [])
        self._terms = program.matrix.reshape(3, 3, 4).transpose(0, 2, 1).tolist()

    def __call__(self, given: Sequence[float], epoch: float) -> Vector | None:
        program = self._program
        source, target, mercator = program.source, program.target, program.mercator
        x, y, z = given
        if source[0]:
            if not (-360 <= x <= 360 and -90 <= y <= 90):
                return None
            lon, lat = x * _RADIANS, y * _RADIANS
            horizon = math.sin(lon), math.cos(lon), math.sin(lat), math.cos(lat)
            x, y, z = formulas.geocentric(horizon, z, source[0], source[1])
        if not _DEEPEST_SQUARED <= x * x + y * y + z * z < 1e100:
            return None
        for limits in self._limits:
            if beyond(x, y, z, limits):
                return None
        last, rows = self._last
        if epoch != last:
            t = epoch - MIDDLE
            rows = [[a + t * (b + t * c) for a, b, c in row] for row in self._terms]
            self._last = epoch, rows
        (xx, xy, xz, tx), (yx, yy, yz, ty), (zx, zy, zz, tz) = rows
        x, y, z = (
            xx * x + (xy * y + xz * z + tx),
            yy * y + (yx * x + yz * z + ty),
            zz * z + (zx * x + zy * y + tz),
        )
        if not target[0]:
            return x, y, z
        sin_lat, cos_lat, height = formulas.latitude_terms(x, y, z, target[0], target[1])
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
