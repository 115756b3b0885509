"""Where a link or a projection may be used."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from frames.geodesy.ellipsoid import GRS80
from frames.support.arrays import Floats, Mask

# Metres from the geocentre. Nothing that is surveyed lies deeper.
DEEPEST = 6.3e6


@dataclass(frozen=True)
class Area:
    """A box in degrees. It crosses the antimeridian if ``east`` is less than ``west``."""

    west: float
    south: float
    east: float
    north: float

    def __str__(self) -> str:
        if self.worldwide:
            return "the world"
        return (
            f"latitude {self.south:g} to {self.north:g}, longitude {self.west:g} to {self.east:g}"
        )

    @property
    def width(self) -> float:
        return self.east - self.west + (360 if self.east < self.west else 0)

    @property
    def worldwide(self) -> bool:
        return self.width >= 360 and self.north - self.south >= 180

    def limits(self, margin: float = 0.0) -> Floats:
        """The box, wider by ``margin`` degrees on each side, as `beyond` takes it."""
        limits = []
        for latitude in (max(self.south - margin, -90), min(self.north + margin, 90)):
            sine = math.sin(math.radians(latitude))
            limits += [1 - sine**2, sine * abs(sine) * (1 - GRS80.eccentricity_squared) ** 2]
        middle, half = math.radians(self.west + self.width / 2), self.width / 2 + margin
        cosine = math.cos(math.radians(half)) if half < 180 else -2.0
        return np.array([*limits, math.cos(middle), math.sin(middle), cosine * abs(cosine)])

    def holds(self, places: Floats, margin: float = 0.0) -> Mask:
        """Which of ``(n, 2)`` longitudes and latitudes lie inside, or within ``margin`` degrees."""
        longitude, latitude = places[:, 0], places[:, 1]
        along = (longitude - self.west + margin) % 360 <= self.width + 2 * margin
        return along & (latitude >= self.south - margin) & (latitude <= self.north + margin)

    def excludes(self, geocentric: Floats, margin: float = 0.0) -> Mask:
        """Which of ``(n, 3)`` geocentric points lie outside."""
        x, y, z = geocentric.T
        return np.asarray(beyond(x, y, z, self.limits(margin)))


def beyond(x: Any, y: Any, z: Any, limits: Any) -> Any:
    """Whether x, y, z lie outside `Area.limits`: on signed squares, so without roots or angles."""
    across, along = x * x + y * y, z * abs(z)
    towards = x * limits[4] + y * limits[5]
    south = along * limits[0] < across * limits[1]
    north = along * limits[2] > across * limits[3]
    return south | north | (towards * abs(towards) < across * limits[6])
