"""The numbers that drive one pass of the tuned path: in, through a Helmert, and out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from frames.catalog.areas import Area
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.epochs import EARLIEST, LATEST
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats, Indices

# The epoch from which a shift's polynomial counts its years.
MIDDLE = (EARLIEST + LATEST) / 2
# Places whose distance from the central meridian has a larger tangent are left to PROJ.
WIDEST = math.tan(math.radians(40))
_REACH = 1e7  # Metres from the origin at which the polynomial is judged.
_FAITHFUL = 1e-7  # Metres.


class Mercator(NamedTuple):
    """A transverse Mercator projection by Krüger's series.

    With ``z = north + i east`` on the sphere, the grid is ``origin + radius z + sin 2z series(cos
    2z)``, and its derivative by z is ``slope(cos 2z)``. Both are polynomials, highest power first.
    """

    meridian: tuple[float, float]  # The sine and the cosine of its longitude.
    radius: float
    origin: complex
    series: tuple[float, ...]
    slope: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Program:
    """Each side is the semi-major axis and the flattening, or zeros if it is geocentric.

    ``terms`` is from `shift_polynomial`. Each area has a margin in degrees.
    """

    source: tuple[float, float]
    target: tuple[float, float]
    terms: Floats
    areas: tuple[tuple[Area, float], ...] = ()
    mercator: Mercator | None = None

    @cached_property
    def limits(self) -> Floats:
        """One row of `Area.limits` an area."""
        return np.array([area.limits(margin) for area, margin in self.areas]).reshape(-1, 7)

    @cached_property
    def matrix(self) -> Floats:
        """``(3, 12)``: the whole map, which acts on ``[x, y, z, 1]`` times 1, t and t squared."""
        return np.hstack(list(self.terms)) + np.eye(3, 12)

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.areas)


class Job(NamedTuple):
    """``(n, 3)`` coordinates and what goes with them. Epochs and years are one, or one a point."""

    coordinates: Floats
    # The epochs at which the Helmert transformation is taken.
    epochs: Floats | float
    velocities: Floats | None = None
    # By how many years the velocities move the points first.
    years: Floats | None = None
    with_jacobian: bool = False


class Outcome(NamedTuple):
    """``tallies`` counts the faulty points, the deep ones, and those outside each area."""

    coordinates: Floats
    tallies: Indices | list[int]
    velocities: Floats | None = None
    jacobian: Floats | None = None


@lru_cache(maxsize=64)
def shift_polynomial(helmert: Helmert) -> Floats | None:
    """The shift's ``(3, 4)`` matrix as a quadratic in time, or None if that is not faithful.

    Products and inverses of links are not linear in time, but for real frames this is exact to
    rounding at every epoch that is allowed.
    """
    span = LATEST - MIDDLE
    years = span * np.linspace(-1, 1, 5)
    matrix, offset = helmert.affine(MIDDLE + years)
    shifts = np.empty((len(years), 3, 4))
    shifts[..., :3], shifts[..., 3] = matrix - np.eye(3), offset
    before, now, after = shifts[::2]
    terms = np.array(
        [now, (after - before) / (2 * span), (after + before - 2 * now) / (2 * span**2)]
    )
    misfit = np.tensordot(np.vander(years, 3, increasing=True), terms, 1) - shifts
    error = np.abs(misfit[..., :3]).max() * _REACH + np.abs(misfit[..., 3]).max()
    return terms if error < _FAITHFUL else None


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
