"""A map projection by PROJ: in parts, on every core, and with as few runs as will do."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from frames.conversion.fast import arrays
from frames.conversion.fast.covariance import carried
from frames.conversion.fast.program import MIDDLE, Job, Mercator, Program
from frames.conversion.steps.forms import Conversion
from frames.conversion.steps.step import Run
from frames.core.points import Points, evolve
from frames.geodesy.coordinate_systems import Geographic, OnEllipsoid, Projected
from frames.support.arrays import Floats, map_chunks

# Krüger's coefficient of sin 2jz, for j from 1 to 6, as a polynomial in the third flattening n.
# Each row runs from n to n**6.
_KRUGER = np.array(
    [
        [1 / 2, -2 / 3, 5 / 16, 41 / 180, -127 / 288, 7891 / 37800],
        [0, 13 / 48, -3 / 5, 557 / 1440, 281 / 630, -1983433 / 1935360],
        [0, 0, 61 / 240, -103 / 140, 15061 / 26880, 167603 / 181440],
        [0, 0, 0, 49561 / 161280, -179 / 168, 6601661 / 7257600],
        [0, 0, 0, 0, 34729 / 80640, -3418889 / 1995840],
        [0, 0, 0, 0, 0, 212378941 / 319334400],
    ]
)
# EPSG's codes for the origin's latitude and longitude, its scale, and its easting and northing.
_PARAMETERS = ("8801", "8802", "8805", "8806", "8807")
# Degrees east of the central meridian, and latitudes, at which the series is held against PROJ.
_PROBES = np.array([[0.0, 0.0], [4.0, -60.0], [-9.0, 35.0], [30.0, 20.0]])
_AGREEMENT = 1e-7  # Metres.
# Degrees; about a metre. A difference over it is the derivative to a part in a million.
_STEP = 1e-5
# Nearer to a pole than this latitude, or at a larger scale, as across a cut in the map, it is not.
_POLAR, _LARGEST_SCALE = 80.0, 100.0


@lru_cache(maxsize=64)
def mercator_of(grid: Projected) -> Mercator | None:
    """The grid's series; None for another projection, or a variant that PROJ computes otherwise."""
    conversion = grid.system.coordinate_operation
    given = {item.code: item.value * item.unit_conversion_factor for item in conversion.params}
    if conversion.method_name != "Transverse Mercator" or set(given) != set(_PARAMETERS):
        return None
    latitude, longitude, scale, east, north = (given[code] for code in _PARAMETERS)
    longitude += math.radians(grid.meridian)
    about_equator = _series(grid, longitude, scale)
    places = np.array([[0.0, math.degrees(latitude)], *_PROBES])
    places = np.pad(places + np.array([math.degrees(longitude), 0.0]), ((0, 0), (0, 1)))
    geocentric = grid.ellipsoid.geocentric(places)
    shape = grid.ellipsoid.semi_major, grid.ellipsoid.flattening
    program = Program((0.0, 0.0), shape, np.zeros((3, 3, 4)), (), about_equator)
    horizontal = arrays.run(program, Job(geocentric, MIDDLE)).coordinates[:, :2]
    origin = np.array([east, north - horizontal[0, 1]])
    if not np.abs(horizontal + origin - grid.coordinates(geocentric)[:, :2]).max() < _AGREEMENT:
        return None
    return about_equator._replace(origin=complex(origin[1], origin[0]))


def _series(grid: Projected, longitude: float, scale: float) -> Mercator:
    from numpy.polynomial import chebyshev

    major, flattening = grid.ellipsoid.semi_major, grid.ellipsoid.flattening
    third = flattening / (2 - flattening)
    radius = scale * major / (1 + third) * (1 + third**2 / 4 + third**4 / 64 + third**6 / 256)
    orders = np.arange(1, 7)
    sizes = radius * _KRUGER @ third**orders
    # With T Chebyshev's polynomials, cos jx = T_j(cos x), and sin jx = sin x T_j'(cos x) / j.
    series = chebyshev.cheb2poly(chebyshev.chebder([0.0, *(sizes / orders)]))
    slope = chebyshev.cheb2poly([radius, *(2 * orders * sizes)])
    return Mercator(
        (math.sin(longitude), math.cos(longitude)),
        radius,
        0j,
        tuple(np.pad(series, (0, 6 - len(series)))[::-1].tolist()),
        tuple(np.pad(slope, (0, 7 - len(slope)))[::-1].tolist()),
    )


@dataclass(frozen=True)
class Projection(Conversion):
    """Between longitude and latitude from Greenwich and another system on the same ellipsoid."""

    def apply(self, points: Points, run: Run) -> Points:
        source, target = self.source, self.target
        assert isinstance(source, OnEllipsoid) and isinstance(target, OnEllipsoid)
        points = points if points.axes is None else points.with_axes(None)
        carries = points.covariance is not None or points.velocities is not None
        coordinates = np.empty((len(points), 3))
        jacobian = np.empty((len(points) if carries else 0, 3, 3))

        def fill(part: slice) -> bool:
            given = points.coordinates[part]
            with np.errstate(invalid="ignore"):
                places = source.geographic(given)
                coordinates[part] = target.from_geographic(places)
            if not np.isfinite(coordinates[part]).all():
                return False
            if carries and isinstance(target, Geographic):
                centre = source.from_geographic(places)
                jacobian[part] = _inverted(_jacobian(source, places, centre))
            elif carries:
                jacobian[part] = _jacobian(target, places, coordinates[part])
            return True

        if not all(map_chunks(fill, len(points))):
            return super().apply(points, run)
        velocities, covariance = points.velocities, points.covariance
        if velocities is not None:
            velocities = np.einsum("nij,nj->ni", jacobian, velocities)
        if covariance is not None:
            covariance = carried(covariance, jacobian)
        changes = {"velocities": velocities, "covariance": covariance, "form": target.form}
        return evolve(points, coordinates=coordinates, **changes)


def _jacobian(system: OnEllipsoid, places: Floats, centre: Floats) -> Floats:
    """As ``system.horizontal_jacobian``, from one step east and one north of ``places``."""
    if not isinstance(system, Projected) or np.abs(places[:, 1]).max() > _POLAR:
        return np.broadcast_to(system.horizontal_jacobian(places), (len(places), 3, 3))
    meridional, prime_vertical = system.ellipsoid.radii(places[:, 1])
    parallel = (prime_vertical + places[:, 2]) * np.cos(np.radians(places[:, 1]))
    jacobian = np.zeros((len(places), 3, 3))
    jacobian[:, 2, 2] = 1.0
    for axis, radius in enumerate((parallel, meridional + places[:, 2])):
        stepped = places.copy()
        stepped[:, axis] += _STEP
        change = system.from_geographic(stepped)[:, :2] - centre[:, :2]
        jacobian[:, :2, axis] = change / (np.radians(_STEP) * radius[:, None])
    is_smooth = np.abs(jacobian).max() < _LARGEST_SCALE
    return jacobian if is_smooth else system.horizontal_jacobian(places)


def _inverted(jacobian: Floats) -> Floats:
    """The inverses of matrices that mix only the first two components."""
    (a, b), (c, d) = jacobian[:, :2, :2].transpose(1, 2, 0)
    inverse = np.array(jacobian)
    inverse[:, :2, :2] = (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
    return inverse
