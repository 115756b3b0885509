"""The arithmetic of the tuned path, written once for numbers, for arrays and for the compiler.

Nothing here branches or calls a function of NumPy's or of `math`: the caller supplies the sines,
arc tangents and logarithms. Tests hold it against the plain forms in `frames.geodesy`.
"""

from __future__ import annotations

from typing import Any, TypeAlias

# A float, or an array with one value a point.
Number: TypeAlias = Any
Vector: TypeAlias = tuple[Number, Number, Number]
# The sine and the cosine of the longitude, then those of the latitude.
Horizon: TypeAlias = tuple[Number, Number, Number, Number]

# Added to x, so that a point on the polar axis has longitude 0. It changes no other x.
_OFF_AXIS = 1e-100


def geocentric(horizon: Horizon, height: Number, major: float, flattening: float) -> Vector:
    """x, y, z of a height over a place on an ellipsoid."""
    sin_lon, cos_lon, sin_lat, cos_lat = horizon
    squared = flattening * (2 - flattening)
    radius = major / (1 - squared * sin_lat * sin_lat) ** 0.5
    across = (radius + height) * cos_lat
    return across * cos_lon, across * sin_lon, (radius * (1 - squared) + height) * sin_lat


def longitude_terms(x: Number, y: Number) -> tuple[Number, Number]:
    """The sine and the cosine of the longitude."""
    x = x + _OFF_AXIS
    scale = 1 / (x * x + y * y) ** 0.5
    return y * scale, x * scale


def latitude_terms(x: Number, y: Number, z: Number, major: float, flattening: float) -> Vector:
    """The latitude's sine and cosine, and the height, by two rounds of Bowring's formula."""
    ratio, squared = 1 - flattening, flattening * (2 - flattening)
    across = (x * x + y * y) ** 0.5
    sine, cosine = z, (ratio * ratio) * across
    reach, stretch = squared * major, 1 / ratio
    for _ in (1, 2):
        sine = ratio * sine
        length = sine * sine + cosine * cosine
        cube = reach / (length * length**0.5)
        sine = z + cube * stretch * (sine * sine * sine)
        cosine = across - cube * (cosine * cosine * cosine)
    scale = 1 / (sine * sine + cosine * cosine) ** 0.5
    sine, cosine = sine * scale, cosine * scale
    return sine, cosine, across * cosine + z * sine - major * (1 - squared * sine * sine) ** 0.5


def from_horizon(horizon: Horizon, east: Number, north: Number, up: Number) -> Vector:
    """A vector along east, north and up, along the geocentric axes."""
    sin_lon, cos_lon, sin_lat, cos_lat = horizon
    outward = cos_lat * up - sin_lat * north
    return (
        cos_lon * outward - sin_lon * east,
        sin_lon * outward + cos_lon * east,
        cos_lat * north + sin_lat * up,
    )


def to_horizon(horizon: Horizon, x: Number, y: Number, z: Number) -> Vector:
    """A geocentric vector along east, north and up."""
    sin_lon, cos_lon, sin_lat, cos_lat = horizon
    outward = cos_lon * x + sin_lon * y
    return (
        cos_lon * y - sin_lon * x,
        cos_lat * z - sin_lat * outward,
        cos_lat * outward + sin_lat * z,
    )


def on_sphere(horizon: Horizon, meridian: Any, flattening: float) -> tuple[Number, ...]:
    """A place on the conformal sphere, with longitudes from the central meridian.

    ``meridian`` is the sine and the cosine of that meridian's longitude. The result is a vector
    towards the place, as its parts to the pole, along the central meridian and across it; its
    length, and that without the last part; and the sine and cosine of the new longitude.
    """
    sin_lon, cos_lon, sin_lat, cos_lat = horizon
    sine = sin_lon * meridian[1] - cos_lon * meridian[0]
    cosine = cos_lon * meridian[1] + sin_lon * meridian[0]
    # u = e atanh(e sin(lat)) and its sinh and cosh, by series that reach the last bit.
    first = flattening * (2 - flattening) * sin_lat
    ratio = first * sin_lat
    tail = 1 / 7 + ratio * (1 / 9 + ratio * (1 / 11 + ratio * (1 / 13)))
    u = first * (1 + ratio * (1 / 3 + ratio * (1 / 5 + ratio * tail)))
    square = u * u
    sinh = u * (1 + square * (1 / 6 + square * (1 / 120)))
    cosh = 1 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720)))
    polar, along, across = sin_lat * cosh - sinh, cos_lat * cosine, cos_lat * sine
    in_plane = polar * polar + along * along
    return polar, along, across, (in_plane + across * across) ** 0.5, in_plane**0.5, sine, cosine


def double_angle(sphere: Any) -> tuple[Number, Number]:
    """The sine and the cosine of twice the sphere's transverse Mercator ``north + i east``."""
    polar, along, across, length, in_plane = sphere[:5]
    scale = 1 / (in_plane * in_plane)
    sine, cosine = 2 * scale * polar * along, scale * (along * along - polar * polar)
    sinh, cosh = 2 * scale * across * length, scale * (length * length + across * across)
    return sine * cosh + 1j * (cosine * sinh), cosine * cosh - 1j * (sine * sinh)


def polynomial(coefficients: Any, value: Number) -> Number:
    """By Horner's rule, with the highest power's coefficient first."""
    total = coefficients[0] * value + coefficients[1]
    for power in range(2, len(coefficients)):
        total = total * value + coefficients[power]
    return total


def on_grid(
    sphere: Any,
    slope: Number,
    sin_lat: Number,
    height: Number,
    major: float,
    flattening: float,
) -> tuple[Number, Number]:
    """What a metre east and a metre north become on the grid, each as ``north + i east``.

    ``slope`` is the derivative of the grid's coordinates by those of the sphere's projection.
    """
    polar, _, _, length, in_plane, sine, cosine = sphere
    squared = flattening * (2 - flattening)
    curvature = 1 - squared * sin_lat * sin_lat
    prime_vertical = major / curvature**0.5
    meridional = prime_vertical * (1 - squared) / curvature
    slope = slope * (cosine * length - 1j * (polar * sine)) * (1 / (in_plane * in_plane))
    return (
        slope * (1j / (prime_vertical + height)),
        slope * (meridional / ((meridional + height) * prime_vertical)),
    )
