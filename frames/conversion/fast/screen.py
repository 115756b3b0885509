"""A quick proof that points lie inside some areas, which spares testing them one by one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from frames.catalog.areas import Area
from frames.geodesy.ellipsoid import GRS80
from frames.support.arrays import Floats


class Screen:
    """Meridians are planes. Parallels are cones, which a shell of known radii turns into planes."""

    def __init__(self, areas: Sequence[tuple[Area, float]]) -> None:
        south = max((area.south - margin for area, margin in areas), default=-90.0)
        north = min((area.north + margin for area, margin in areas), default=90.0)
        self._south, self._north = _geocentric_sine(south), _geocentric_sine(north)
        planes = [[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]]
        for area, margin in areas:
            if area.width + 2 * margin < 360:
                # Of an area wider than a hemisphere, this admits only the middle.
                west, east = math.radians(area.west - margin), math.radians(area.east + margin)
                planes.append([-math.sin(west), math.cos(west), 0.0])
                planes.append([math.sin(east), -math.cos(east), 0.0])
        self._planes = np.array(planes)

    def holds(self, places: Floats, nearest: float, farthest: float) -> bool:
        """True only if all ``(3, n)`` places, at those distances from the centre, are inside."""
        lowest, minus_highest, *sides = np.minimum.reduce(self._planes @ places, axis=1).tolist()
        return (
            lowest > max(self._south * nearest, self._south * farthest)
            and -minus_highest < min(self._north * nearest, self._north * farthest)
            and min(sides, default=1.0) > 0
        )


def _geocentric_sine(latitude: float) -> float:
    """The sine of the geocentric latitude of a parallel; beyond ±1 if it is past a pole."""
    if abs(latitude) >= 90:
        return math.copysign(2.0, latitude)
    return math.sin(math.atan((1 - GRS80.eccentricity_squared) * math.tan(math.radians(latitude))))
