"""Where a link or a projection may be used."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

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

    def box(self, margin: float = 0.0) -> tuple[float, ...]:
        """The box, wider by ``margin`` degrees on each side, as `inside` takes it."""
        return self.west - margin, self.width + 2 * margin, self.south - margin, self.north + margin

    def holds(self, places: Floats, margin: float = 0.0) -> Mask:
        """Which of ``(n, 2)`` longitudes and latitudes lie inside, or within ``margin`` degrees."""
        return inside(places, *self.box(margin))

    def excludes(self, geocentric: Floats, margin: float = 0.0) -> Mask:
        """Which of ``(n, 3)`` geocentric points lie outside."""
        x, y, z = geocentric.T
        return np.asarray(beyond(x, y, z, self.limits(margin)))


def inside(places: Floats, *box: Any) -> Mask:
    """Whether ``(..., 2)`` longitudes and latitudes lie in an `Area.box`, or in arrays of them."""
    (west, width, south, north), longitude, latitude = box, places[..., 0], places[..., 1]
    return np.asarray(
        ((longitude - west) % 360 <= width) & (latitude >= south) & (latitude <= north)
    )


def beyond(x: Any, y: Any, z: Any, limits: Any) -> Any:
    """Whether x, y, z lie outside `Area.limits`: on signed squares, so without roots or angles."""
    across, along = x * x + y * y, z * abs(z)
    towards = x * limits[4] + y * limits[5]
    south = along * limits[0] < across * limits[1]
    north = along * limits[2] > across * limits[3]
    return south | north | (towards * abs(towards) < across * limits[6])


class _HasArea(Protocol):
    @property
    def area(self) -> Area | None: ...


Item = TypeVar("Item", bound=_HasArea)


class Places:
    """Longitudes and latitudes, worked out when first needed. Without any, every area holds."""

    def __init__(self, given: Callable[[], Floats] | None) -> None:
        self._given = given
        # Degrees by which areas are widened.
        self.margin = 0.0
        # Each area that has been asked about, with its margin, and the answer. Any places that give
        # the same answers get the same route.
        self.shares: dict[tuple[Area, float], float] = {}

    @cached_property
    def _sample(self) -> Floats:
        return np.empty((0, 2)) if self._given is None else self._given()

    @property
    def known(self) -> bool:
        """Whether a choice has been made by where some points are."""
        return bool(self.shares) and len(self._sample) > 0

    def share(self, area: Area | None) -> float:
        """The fraction of the points that an area holds."""
        if area is None or area.worldwide:
            return 1.0
        share = float(area.holds(self._sample, self.margin).mean()) if len(self._sample) else 1.0
        return self.shares.setdefault((area, self.margin), share)

    def touching(self, items: Iterable[Item]) -> list[Item]:
        """Those whose area holds any of the points."""
        return [item for item in items if self.share(item.area) > 0]

    def best(self, items: Iterable[Item]) -> list[Item]:
        """Those whose area holds the most points, if that is any."""
        shares = [(self.share(item.area), item) for item in items]
        most = max((share for share, _ in shares), default=0.0)
        return [item for share, item in shares if share == most > 0]
