"""The compiled loop for many points: in, through the transformation, and out, in one pass.

Each stage is a loop without branches over a block that stays in the cache, so that it compiles to
vector instructions. Nothing is shared between calls, which may run on several threads.
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np

from frames.catalog import areas

_BLOCK = 512
_RADIANS = math.pi / 180
_DEGREES = 180 / math.pi
_DEEPEST = areas.DEEPEST**2
# Taylor coefficients, highest first, that reach the last bit within 45 degrees.
_SINE = tuple((-1) ** term / math.factorial(2 * term + 1) for term in range(8, -1, -1))
_COSINE = tuple((-1) ** term / math.factorial(2 * term) for term in range(8, -1, -1))
# Below this tangent, three terms of the arc tangent's series reach the last bit.
_SMALL = 2e-3


def _compiled(function: Any) -> Any:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is no folder that a cache can be written to.
        return numba.njit(**options)(function)


_inlined = numba.njit(inline="always")
_beyond = _inlined(areas.beyond)


@_inlined
def _sine_and_cosine(degrees: float) -> tuple[float, float]:
    quarters = np.floor(degrees / 90 + 0.5)
    angle = (degrees - 90 * quarters) * _RADIANS
    squared = angle * angle
    sine = cosine = 0.0
    for term in range(len(_SINE)):
        sine = sine * squared + _SINE[term]
        cosine = cosine * squared + _COSINE[term]
    sine *= angle
    quarter = quarters - 4 * np.floor(quarters / 4)
    swapped = (quarter == 1) | (quarter == 3)
    first, second = (cosine if swapped else sine), (sine if swapped else cosine)
    return (-first if quarter >= 2 else first), (-second if abs(quarter - 1.5) < 1 else second)


@_compiled
def _load(given: Any, places: Any) -> None:
    for row in range(len(given) // 3):
        places[0, row] = given[3 * row]
        places[1, row] = given[3 * row + 1]
        places[2, row] = given[3 * row + 2]


@_compiled
def _from_geographic(places: Any, angles: Any, count: int, major: float, flattening: float) -> int:
    """Make ``places`` geocentric, keep their angles, and count those that are not angles."""
    squared = flattening * (2 - flattening)
    faults = 0
    for row in range(count):
        longitude, latitude, height = places[0, row], places[1, row], places[2, row]
        faults += (abs(longitude) > 360) | (abs(latitude) > 90)
        angles[0, row], angles[3, row] = longitude, latitude
    for first in (0, 3):
        degrees, sines, cosines = angles[first], angles[first + 1], angles[first + 2]
        for row in range(count):
            sines[row], cosines[row] = _sine_and_cosine(degrees[row])
    for row in range(count):
        sine, height = angles[4, row], places[2, row]
        radius = major / math.sqrt(1 - squared * sine * sine)
        across = (radius + height) * angles[5, row]
        places[0, row], places[1, row] = across * angles[2, row], across * angles[1, row]
        places[2, row] = (radius * (1 - squared) + height) * sine
    return faults


@_compiled
def _survey(places: Any, count: int, limits: Any, tallies: Any) -> None:
    """Count the points that are not finite, too deep, and outside each area."""
    x, y, z = places[0], places[1], places[2]
    faults = deep = 0
    for row in range(count):
        squared = x[row] * x[row] + y[row] * y[row] + z[row] * z[row]
        faults += not squared < np.inf
        deep += squared < _DEEPEST
    tallies[0] += faults
    tallies[1] += deep
    for number in range(len(limits)):
        box = limits[number]
        bounds = (box[0], box[1], box[2], box[3], box[4], box[5], box[6])
        outside = 0
        for row in range(count):
            outside += _beyond(x[row], y[row], z[row], bounds)
        tallies[2 + number] += outside


@_inlined
def _affine(terms: Any, x: float, y: float, z: float) -> float:
    return terms[0] * x + terms[1] * y + terms[2] * z + terms[3]


@_inlined
def _four(terms: Any) -> tuple[float, float, float, float]:
    return terms[0], terms[1], terms[2], terms[3]


@_compiled
def _shift(places: Any, moved: Any, epochs: Any, middle: float, terms: Any) -> None:
    """Add the shift, whose matrix is a quadratic in the years since ``middle``."""
    x, y, z = places[0], places[1], places[2]
    for axis in range(3):
        constant, linear = _four(terms[0, axis]), _four(terms[1, axis])
        quadratic = _four(terms[2, axis])
        before, after = places[axis], moved[axis]
        for row in range(len(epochs)):
            years = epochs[row] - middle
            shift = _affine(quadratic, x[row], y[row], z[row]) * years
            shift = (shift + _affine(linear, x[row], y[row], z[row])) * years
            after[row] = before[row] + (shift + _affine(constant, x[row], y[row], z[row]))


@_compiled
def _normals(places: Any, normals: Any, count: int, major: float, flattening: float) -> None:
    """Put the height in place of z, and keep the latitude's sine and cosine (Bowring, twice)."""
    ratio, squared = 1 - flattening, flattening * (2 - flattening)
    for row in range(count):
        z = places[2, row]
        across = math.sqrt(places[0, row] ** 2 + places[1, row] ** 2)
        sine, cosine = z, ratio * ratio * across
        for _ in range(2):
            sine = ratio * sine
            cube = (sine * sine + cosine * cosine) ** -1
            cube *= math.sqrt(cube) * squared * major
            sine, cosine = z + cube / ratio * sine**3, across - cube * cosine**3
        scale = 1 / math.sqrt(sine * sine + cosine * cosine)
        sine, cosine = sine * scale, cosine * scale
        normals[0, row], normals[1, row] = sine, cosine
        places[2, row] = across * cosine + z * sine - major * math.sqrt(1 - squared * sine * sine)


@_compiled
def _angles(sines: Any, cosines: Any, old: Any, result: Any, count: int, nearby: bool) -> None:
    """Arc tangents in degrees: from the ``old`` angle, its sine and cosine, where that is near."""
    if nearby:
        for row in range(count):
            along = cosines[row] * old[2, row] + sines[row] * old[1, row]
            tangent = (sines[row] * old[2, row] - cosines[row] * old[1, row]) / along
            squared = tangent * tangent
            angle = old[0, row] + tangent * (1 - squared * (1 / 3 - squared / 5)) * _DEGREES
            angle -= 360.0 * (angle > 180) - 360.0 * (angle < -180)
            result[row] = angle if (along > 0) & (abs(tangent) < _SMALL) else np.nan
    for row in range(count):
        if not nearby or math.isnan(result[row]):
            result[row] = math.atan2(sines[row], cosines[row]) * _DEGREES


@_compiled
def _store(first: Any, second: Any, third: Any, result: Any) -> None:
    for row in range(len(result) // 3):
        result[3 * row] = first[row]
        result[3 * row + 1] = second[row]
        result[3 * row + 2] = third[row]


@_compiled
def transform_rows(
    given: Any, epochs: Any, middle: float, terms: Any, shapes: Any, limits: Any, result: Any
) -> Any:
    """Fill ``result`` from ``given``, both flat rows of three, and return the tallies.

    ``shapes`` holds the semi-major axis and the flattening of each side, or zeros where it is
    geocentric. The tallies are of faulty points, deep points, and those outside each area.
    """
    places, moved = np.empty((3, _BLOCK)), np.empty((3, _BLOCK))
    angles, normals = np.empty((6, _BLOCK)), np.empty((2, _BLOCK))
    tallies = np.zeros(2 + len(limits), dtype=np.int64)
    from_angles, to_angles = shapes[0, 0] > 0, shapes[1, 0] > 0
    for start in range(0, len(epochs), _BLOCK):
        stop = min(start + _BLOCK, len(epochs))
        count, rows = stop - start, result[3 * start : 3 * stop]
        _load(given[3 * start : 3 * stop], places)
        if from_angles:
            tallies[0] += _from_geographic(places, angles, count, shapes[0, 0], shapes[0, 1])
        _survey(places, count, limits, tallies)
        _shift(places, moved, epochs[start:stop], middle, terms)
        if to_angles:
            _normals(moved, normals, count, shapes[1, 0], shapes[1, 1])
            _angles(moved[1], moved[0], angles[:3], places[0], count, from_angles)
            _angles(normals[0], normals[1], angles[3:], places[1], count, from_angles)
            _store(places[0], places[1], moved[2], rows)
        else:
            _store(moved[0], moved[1], moved[2], rows)
    return tallies
