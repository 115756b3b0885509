"""A CRS's own unit and axes, where they are not the library's metres, degrees, east and north."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

from frames.geodesy.axes import AXES
from frames.geodesy.crs import horizontal_crs, lookup, vertical_crs
from frames.geodesy.units import UNITS


@dataclass(frozen=True)
class Unit:
    """A unit by the library's name for it, or else EPSG's; and its size in metres or degrees."""

    name: str
    size: float


METRE = Unit("m", 1.0)
DEGREE = Unit("deg", 1.0)


@dataclass(frozen=True)
class OwnAxes:
    """How a CRS itself writes coordinates.

    ``order`` says where its first and second axes point, and ``xy`` where those that it calls X and
    Y do, if it has them: both as ``axes`` does. ``angle`` is the unit of its latitudes.
    """

    length: Unit = METRE
    height: Unit = METRE
    angle: Unit = DEGREE
    order: str = "en"
    xy: str | None = None
    depth: bool = False


@lru_cache(maxsize=256)
def own_axes(crs: str) -> OwnAxes:
    """The unit and axes of a CRS. Without a height system, heights take the horizontal unit."""
    horizontal, vertical = horizontal_crs(crs), vertical_crs(crs)
    length, angle, order, xy = METRE, DEGREE, "en", None
    if horizontal is not None:
        system = lookup(horizontal)
        axes = system.axis_info[:2]
        if system.is_geographic:
            angle = _angle(axes[0].unit_name, axes[0].unit_conversion_factor)
        else:
            length = _length(axes[0].unit_name, axes[0].unit_conversion_factor)
        letters = "".join(axis.direction[0] for axis in axes)
        if letters in AXES:  # Not so for geocentric axes, or a polar grid's.
            order = letters
            called = "".join(axis.abbrev.upper() for axis in axes)
            xy = {"XY": letters, "YX": letters[::-1]}.get(called)
    if vertical is None:
        return OwnAxes(length, length, angle, order, xy)
    axis = lookup(vertical).axis_info[0]
    height = _length(axis.unit_name, axis.unit_conversion_factor)
    return OwnAxes(length, height, angle, order, xy, depth=axis.direction == "down")


def _length(name: str, metres: float) -> Unit:
    for known, size in UNITS["length"].items():
        if math.isclose(size, metres, rel_tol=1e-12):
            return Unit(known, size)
    return Unit(name, metres)


def _angle(name: str, radians: float) -> Unit:
    degrees = round(math.degrees(radians), 12)
    return Unit({1.0: "deg", 0.9: "gon"}.get(degrees, name), degrees)
