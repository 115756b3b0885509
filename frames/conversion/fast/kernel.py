"""The compiled loop for many points: in, through the transformation, and out, in one pass.

Each stage is a loop without branches over a block that stays in the cache, so that it compiles to
vector instructions. Nothing is shared between calls, which may run on several threads.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numba
import numpy as np

from frames.catalog import areas
from frames.conversion.fast import formulas
from frames.conversion.fast.program import MIDDLE, WIDEST
from frames.support.compiling import compiled

_BLOCK = 512
_RADIANS = math.pi / 180
_DEGREES = 180 / math.pi
_DEEPEST = areas.DEEPEST**2
# Taylor coefficients, highest first, that reach the last bit within 45 degrees.
_SINE = tuple((-1) ** term / math.factorial(2 * term + 1) for term in range(8, -1, -1))
_COSINE = tuple((-1) ** term / math.factorial(2 * term) for term in range(8, -1, -1))
# Below this tangent, three terms of the arc tangent's series reach the last bit.
_SMALL = 2e-3


_compiled = partial(compiled, fastmath={"contract"})
_inlined = numba.njit(inline="always")
_beyond = _inlined(areas.beyond)
_geocentric = _inlined(formulas.geocentric)
_longitude_terms = _inlined(formulas.longitude_terms)
_latitude_terms = _inlined(formulas.latitude_terms)
_from_horizon = _inlined(formulas.from_horizon)
_to_horizon = _inlined(formulas.to_horizon)
_on_sphere = _inlined(formulas.on_sphere)
_double_angle = _inlined(formulas.double_angle)
_polynomial = _inlined(formulas.polynomial)
_on_grid = _inlined(formulas.on_grid)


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


@_inlined
def _horizon(angles: Any, row: int) -> tuple[float, float, float, float]:
    """``angles`` holds the longitude, its sine and its cosine, then the same of the latitude."""
    return angles[1, row], angles[2, row], angles[4, row], angles[5, row]


@_compiled
def _from_geographic(places: Any, angles: Any, count: int, major: float, flattening: float) -> int:
    """Make ``places`` geocentric, keep their angles, and count those that are not angles."""
    faults = 0
    for row in range(count):
        longitude, latitude = places[0, row], places[1, row]
        faults += (abs(longitude) > 360) | (abs(latitude) > 90)
        angles[0, row], angles[3, row] = longitude, latitude
    for first in (0, 3):
        degrees, sines, cosines = angles[first], angles[first + 1], angles[first + 2]
        for row in range(count):
            sines[row], cosines[row] = _sine_and_cosine(degrees[row])
    for row in range(count):
        x, y, z = _geocentric(_horizon(angles, row), places[2, row], major, flattening)
        places[0, row], places[1, row], places[2, row] = x, y, z
    return faults


@_compiled
def _survey(places: Any, count: int, limits: Any, tallies: Any) -> None:
    """Count the points that are not finite or at the centre, too deep, and outside each area."""
    x, y, z = places[0], places[1], places[2]
    faults = deep = 0
    for row in range(count):
        squared = x[row] * x[row] + y[row] * y[row] + z[row] * z[row]
        faults += not ((squared < np.inf) & (squared > 0))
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
    return terms[0] * x + (terms[1] * y + (terms[2] * z + terms[3]))


@_inlined
def _four(terms: Any, weight: float) -> tuple[float, float, float, float]:
    return terms[0], terms[1], terms[2], terms[3] * weight


@_compiled
def _shift(given: Any, weight: float, base: Any, moved: Any, epochs: Any, terms: Any) -> None:
    """``moved = base + shift [given, weight]``, where the shift's matrix is a quadratic in time."""
    x, y, z = given[0], given[1], given[2]
    for axis in range(3):
        constant, linear = _four(terms[0, axis], weight), _four(terms[1, axis], weight)
        quadratic = _four(terms[2, axis], weight)
        before, after = base[axis], moved[axis]
        for row in range(len(epochs)):
            years = epochs[row] - MIDDLE
            shift = _affine(quadratic, x[row], y[row], z[row]) * years
            shift = (shift + _affine(linear, x[row], y[row], z[row])) * years
            after[row] = before[row] + (shift + _affine(constant, x[row], y[row], z[row]))


@_compiled
def _normals(places: Any, angles: Any, count: int, major: float, flattening: float) -> None:
    """Put the height in place of z, and keep the latitude's sine and cosine."""
    x, y, z, sines, cosines = places[0], places[1], places[2], angles[4], angles[5]
    for row in range(count):
        sines[row], cosines[row], z[row] = _latitude_terms(
            x[row], y[row], z[row], major, flattening
        )


@_compiled
def _meridians(places: Any, angles: Any, count: int) -> None:
    """Keep the longitude's sine and cosine."""
    x, y, sines, cosines = places[0], places[1], angles[1], angles[2]
    for row in range(count):
        sines[row], cosines[row] = _longitude_terms(x[row], y[row])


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
def _project(angles: Any, places: Any, count: int, mercator: Any, flattening: float) -> int:
    """Put east and north in ``places``, and count the points too far from the central meridian."""
    spherical, faults = np.empty((3, count)), 0
    for row in range(count):
        sphere = _on_sphere(_horizon(angles, row), mercator.meridian, flattening)
        polar, along, across, length, in_plane = sphere[:5]
        faults += not abs(across) < WIDEST * in_plane
        sine, cosine = _double_angle(sphere)
        horizontal = sine * _polynomial(mercator.series, cosine) + mercator.origin
        places[0, row], places[1, row] = horizontal.imag, horizontal.real
        spherical[0, row], spherical[1, row] = polar, along
        spherical[2, row] = (across + length) / in_plane
    for row in range(count):
        places[0, row] += mercator.radius * math.log(spherical[2, row])
        places[1, row] += mercator.radius * math.atan2(spherical[0, row], spherical[1, row])
    return faults


@_compiled
def _grid_axes(angles: Any, heights: Any, axes: Any, count: int, mercator: Any, shape: Any) -> None:
    """Put in ``axes`` the grid's east and north of a metre east, then of a metre north."""
    for row in range(count):
        sphere = _on_sphere(_horizon(angles, row), mercator.meridian, shape[1])
        slope = _polynomial(mercator.slope, _double_angle(sphere)[1])
        east, north = _on_grid(sphere, slope, angles[4, row], heights[row], shape[0], shape[1])
        axes[0, row], axes[1, row] = east.imag, east.real
        axes[2, row], axes[3, row] = north.imag, north.real


@_compiled
def _turn_to_geocentric(vectors: Any, angles: Any, count: int) -> None:
    first, second, third = vectors[0], vectors[1], vectors[2]
    for row in range(count):
        first[row], second[row], third[row] = _from_horizon(
            _horizon(angles, row), first[row], second[row], third[row]
        )


@_compiled
def _turn_to_target(vectors: Any, angles: Any, axes: Any, count: int, gridded: bool) -> None:
    first, second, third = vectors[0], vectors[1], vectors[2]
    for row in range(count):
        first[row], second[row], third[row] = _to_horizon(
            _horizon(angles, row), first[row], second[row], third[row]
        )
    if gridded:
        for row in range(count):
            east, north = first[row], second[row]
            first[row] = axes[0, row] * east + axes[2, row] * north
            second[row] = axes[1, row] * east + axes[3, row] * north


@_compiled
def _store(first: Any, second: Any, third: Any, result: Any) -> None:
    for row in range(len(result) // 3):
        result[3 * row] = first[row]
        result[3 * row + 1] = second[row]
        result[3 * row + 2] = third[row]


@_compiled
def transform_rows(
    program: Any,
    mercator: Any,
    given: Any,
    epochs: Any,
    result: Any,
    motion: Any,
    jacobian: Any,
) -> Any:
    """Fill ``result`` from ``given``, both flat rows of three, and return an `Outcome`'s tallies.

    ``program`` is a `Program`'s sides, terms and limits. ``motion`` is the velocities, the years
    by which they move the points, and where to put the new velocities. That, ``mercator`` and
    ``jacobian`` may each be None, and the compiler then leaves their stages out.
    """
    source, target, terms, limits = program
    places, moved = np.empty((3, _BLOCK)), np.empty((3, _BLOCK))
    before, after = np.empty((6, _BLOCK)), np.empty((6, _BLOCK))
    vectors, turned, axes = np.empty((3, _BLOCK)), np.empty((3, _BLOCK)), np.empty((4, _BLOCK))
    tallies = np.zeros(2 + len(limits), dtype=np.int64)
    from_angles, to_angles, gridded = source[0] > 0, target[0] > 0, mercator is not None
    carries = motion is not None or jacobian is not None
    for start in range(0, len(epochs), _BLOCK):
        stop = min(start + _BLOCK, len(epochs))
        count, rows, when = stop - start, result[3 * start : 3 * stop], epochs[start:stop]
        _load(given[3 * start : 3 * stop], places)
        if from_angles:
            tallies[0] += _from_geographic(places, before, count, source[0], source[1])
        _survey(places, count, limits, tallies)
        if motion is not None:
            _load(motion[0][3 * start : 3 * stop], vectors)
            if from_angles:
                _turn_to_geocentric(vectors, before, count)
            _advance(places, vectors, motion[1][start:stop])
        _shift(places, 1.0, places, moved, when, terms)
        if to_angles:
            _normals(moved, after, count, target[0], target[1])
            if carries or gridded:
                _meridians(moved, after, count)
        if mercator is not None:
            tallies[0] += _project(after, moved, count, mercator, target[1])
            if carries:
                _grid_axes(after, moved[2], axes, count, mercator, target)
        if to_angles and not gridded:
            _angles(moved[1], moved[0], before[:3], after[0], count, from_angles)
            _angles(after[4], after[5], before[3:], after[3], count, from_angles)
            _store(after[0], after[3], moved[2], rows)
        else:
            _store(moved[0], moved[1], moved[2], rows)
        if motion is not None:
            _shift(vectors, 0.0, vectors, turned, when, terms)
            _shift(places, 1.0, turned, vectors, when, _rates(terms))
            if to_angles:
                _turn_to_target(vectors, after, axes, count, gridded)
            _store(vectors[0], vectors[1], vectors[2], motion[2][3 * start : 3 * stop])
        if jacobian is not None:
            for axis in range(3):
                _unit(vectors, axis, count)
                if from_angles:
                    _turn_to_geocentric(vectors, before, count)
                _shift(vectors, 0.0, vectors, turned, when, terms)
                if to_angles:
                    _turn_to_target(turned, after, axes, count, gridded)
                _store_column(turned, jacobian[9 * start + axis : 9 * stop], count)
    return tallies


@_compiled
def _advance(places: Any, velocities: Any, years: Any) -> None:
    for axis in range(3):
        for row in range(len(years)):
            places[axis, row] += years[row] * velocities[axis, row]


@_compiled
def _rates(terms: Any) -> Any:
    """The derivative of the shift's polynomial by time."""
    rates = np.zeros((3, 3, 4))
    for axis in range(3):
        for column in range(4):
            rates[0, axis, column] = terms[1, axis, column]
            rates[1, axis, column] = 2 * terms[2, axis, column]
    return rates


@_compiled
def _unit(vectors: Any, axis: int, count: int) -> None:
    for each in range(3):
        for row in range(count):
            vectors[each, row] = 1.0 if each == axis else 0.0


@_compiled
def _store_column(column: Any, matrices: Any, count: int) -> None:
    for row in range(count):
        for axis in range(3):
            matrices[9 * row + 3 * axis] = column[axis, row]


@_inlined
def _row(matrix: Any, row: int) -> tuple[float, float, float]:
    return matrix[row, 0], matrix[row, 1], matrix[row, 2]


@_inlined
def _bilinear(left: Any, block: Any, top: int, start: int, right: Any) -> float:
    """``left' B right``, with the 3 x 3 part of a block that begins at ``top`` and ``start``."""
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += left[i] * block[top + i, start + j] * right[j]
    return total


@_compiled
def sandwich_rows(jacobian: Any, years: Any, blocks: Any, result: Any) -> None:
    """``J B J'`` of each point, where J is ``(3, 3)``.

    Blocks of six also cover the velocities, by which the points first move for ``years``.
    """
    for row in range(len(blocks)):
        block, elapsed = blocks[row], years[row]
        for i in range(3):
            for j in range(3):
                left, right = _row(jacobian[row], i), _row(jacobian[row], j)
                total = _bilinear(left, block, 0, 0, right)
                if len(block) == 6:
                    speeds = _bilinear(left, block, 3, 3, right)
                    mixed = _bilinear(left, block, 0, 3, right) + elapsed * speeds
                    total += elapsed * (mixed + _bilinear(left, block, 3, 0, right))
                    result[row, i, 3 + j] = result[row, 3 + j, i] = mixed
                    result[row, 3 + i, 3 + j] = speeds
                result[row, i, j] = total


@_compiled
def sandwich_diagonals(jacobian: Any, years: Any, blocks: Any, result: Any) -> None:
    """The diagonals of `sandwich_rows`."""
    for row in range(len(blocks)):
        block, elapsed = blocks[row], years[row]
        for i in range(3):
            axis = _row(jacobian[row], i)
            total = _bilinear(axis, block, 0, 0, axis)
            if len(block) == 6:
                speeds = _bilinear(axis, block, 3, 3, axis)
                total += elapsed * (2 * _bilinear(axis, block, 0, 3, axis) + elapsed * speeds)
                result[row, 3 + i] = speeds
            result[row, i] = total
