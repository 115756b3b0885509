"""A program run by NumPy: for more than one point, and too few to be worth a compiler."""

from __future__ import annotations

import math

import numpy as np

from frames.catalog.areas import DEEPEST, beyond
from frames.conversion.fast import formulas
from frames.conversion.fast.formulas import Horizon, Number, Vector
from frames.conversion.fast.program import MIDDLE, WIDEST, Job, Mercator, Outcome, Program
from frames.support.arrays import Floats

_CHUNK = 4096
_RADIANS = math.pi / 180
_DEGREES = 180 / math.pi
_FARTHEST = 1e50  # Metres. Beyond it, powers overflow.
# As an array's min and max, without the layer of Python that those go through.
_least, _most = np.minimum.reduce, np.maximum.reduce


def run(program: Program, job: Job) -> Outcome:
    """The job's outcome. If it counts a faulty point, nothing else in it can be used."""
    count = len(job.coordinates)
    outcome = Outcome(
        np.empty((count, 3)),
        [0] * (2 + len(program.limits)),
        None if job.velocities is None else np.empty((count, 3)),
        np.empty((count, 3, 3)) if job.with_jacobian else None,
    )
    for start in range(0, count, _CHUNK):
        _fill(program, job, outcome, slice(start, min(start + _CHUNK, count)))
    return outcome


def _fill(program: Program, job: Job, outcome: Outcome, part: slice) -> None:
    epochs = job.epochs[part] if isinstance(job.epochs, np.ndarray) else job.epochs
    elapsed: Number = epochs - MIDDLE
    # x, y, z and 1; then, if each point has its own epoch, the same times t and times t squared.
    features = np.empty((12 if isinstance(elapsed, np.ndarray) else 4, part.stop - part.start))
    places = features[:3]
    places[:], features[3] = job.coordinates[part].T, 1.0
    before = None
    if program.source[0]:
        longitude, latitude, height = np.abs(places).max(axis=1).tolist()
        if not (longitude <= 360 and latitude <= 90 and height < _FARTHEST):
            outcome.tallies[0] += 1
            return
        before = _to_geocentric(program, places)
    if not _tally(program, places, outcome):
        return
    speeds = None
    if job.velocities is not None:
        speeds = _geocentric_vectors(before, job.velocities[part].T)
        if job.years is not None:
            places += job.years[part] * speeds
    if len(features) == 4:
        matrix = np.dot((1.0, elapsed, elapsed * elapsed), program.matrix.reshape(3, 3, 4))
    else:
        np.multiply(features[:4], elapsed, features[4:8])
        np.multiply(features[4:8], elapsed, features[8:])
        matrix = program.matrix
    after = grid = None
    if program.target[0]:
        moved, carries = matrix @ features, speeds is not None or job.with_jacobian
        after, grid = _from_geocentric(program, moved, outcome, carries)
        outcome.coordinates[part].T[:] = moved
    else:
        np.dot(features.T, matrix.T, outcome.coordinates[part])
    if speeds is not None and outcome.velocities is not None:
        rates = np.array([program.terms[1], 2 * program.terms[2]])
        drift = _shift(program.terms, speeds, elapsed) + _shift(rates, features[:4], elapsed)
        outcome.velocities[part].T[:] = _target_vectors(after, grid, speeds + drift)
    if outcome.jacobian is not None:
        for axis, unit in enumerate(np.eye(3)):
            column = _geocentric_vectors(before, np.broadcast_to(unit[:, None], places.shape))
            column = column + _shift(program.terms, column, elapsed)
            outcome.jacobian[part, :, axis].T[:] = _target_vectors(after, grid, column)


def _to_geocentric(program: Program, places: Floats) -> Horizon:
    # The tangent of half an angle gives its sine and cosine in a fraction of their own time.
    tangents = np.tan(places[:2] * (_RADIANS / 2))
    twice = 2 / (1 + tangents * tangents)
    sines, cosines = tangents * twice, twice - 1
    horizon = sines[0], cosines[0], sines[1], cosines[1]
    places[0], places[1], places[2] = formulas.geocentric(horizon, places[2], *program.source)
    return horizon


def _tally(program: Program, places: Floats, outcome: Outcome) -> bool:
    """Count the doubtful points, and say whether all can be transformed."""
    squares = np.einsum("in,in->n", places, places)
    nearest, farthest = math.sqrt(_least(squares)), math.sqrt(_most(squares))
    if not (nearest > 0 and farthest < _FARTHEST):
        outcome.tallies[0] += 1
        return False
    if nearest < DEEPEST:
        outcome.tallies[1] += int(np.count_nonzero(squares < DEEPEST**2))
    if program.areas and not program.screen.holds(places, nearest, farthest):
        x, y, z = places
        for number, limits in enumerate(program.limits.tolist(), 2):
            outcome.tallies[number] += int(np.count_nonzero(beyond(x, y, z, limits)))
    return True


def _shift(terms: Floats, vectors: Floats, elapsed: Number) -> Floats:
    """The polynomial's matrix times vectors: ``[x, y, z, 1]`` for places, or only x, y, z."""
    terms = terms[:, :, : len(vectors)]
    if not isinstance(elapsed, np.ndarray):
        return formulas.polynomial(terms[::-1], elapsed) @ vectors
    products = terms.reshape(-1, len(vectors)) @ vectors
    return formulas.polynomial(products.reshape(len(terms), 3, -1)[::-1], elapsed)


def _from_geocentric(
    program: Program, places: Floats, outcome: Outcome, carries: bool
) -> tuple[Horizon | None, tuple[Number, Number] | None]:
    """Write the target's coordinates over ``places``, and return what vectors need to follow."""
    x, y, z = places
    sin_lat, cos_lat, height = formulas.latitude_terms(x, y, z, *program.target)
    places[2], horizon, grid = height, None, None
    if carries or program.mercator is not None:
        horizon = (*formulas.longitude_terms(x, y), sin_lat, cos_lat)
    if program.mercator is None or horizon is None:
        places[0] = np.arctan2(y, x)
        places[1] = np.arctan2(sin_lat, cos_lat)
        places[:2] *= _DEGREES
    else:
        grid = _project(program, program.mercator, horizon, places, outcome, carries)
    return horizon, grid


def _project(
    program: Program,
    mercator: Mercator,
    horizon: Horizon,
    places: Floats,
    outcome: Outcome,
    carries: bool,
) -> tuple[Number, Number] | None:
    sphere = formulas.on_sphere(horizon, mercator.meridian, program.target[1])
    polar, along, across, length, in_plane = sphere[:5]
    if not _least(WIDEST * in_plane - np.abs(across)) > 0:
        outcome.tallies[0] += 1
        return None
    sine, cosine = formulas.double_angle(sphere)
    horizontal = sine * formulas.polynomial(mercator.series, cosine) + mercator.origin
    places[0] = horizontal.imag + mercator.radius * np.log((across + length) / in_plane)
    places[1] = horizontal.real + mercator.radius * np.arctan2(polar, along)
    if not carries:
        return None
    slope = formulas.polynomial(mercator.slope, cosine)
    return formulas.on_grid(sphere, slope, horizon[2], places[2], *program.target)


def _geocentric_vectors(horizon: Horizon | None, vectors: Floats) -> Floats:
    return vectors if horizon is None else np.array(formulas.from_horizon(horizon, *vectors))


def _target_vectors(
    horizon: Horizon | None, grid: tuple[Number, Number] | None, vectors: Floats
) -> Floats | Vector:
    if horizon is None:
        return vectors
    east, north, up = formulas.to_horizon(horizon, *vectors)
    if grid is None:
        return east, north, up
    horizontal = grid[0] * east + grid[1] * north
    return horizontal.imag, horizontal.real, up
