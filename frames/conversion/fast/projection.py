"""A map projection by PROJ: in parts, on every core, and with as few runs as will do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.conversion.fast.covariance import carried
from frames.conversion.steps.forms import Conversion
from frames.conversion.steps.step import Run
from frames.core.points import Points, evolve
from frames.geodesy.coordinate_systems import Geographic, OnEllipsoid, Projected
from frames.support.arrays import Floats, map_chunks

# Degrees; about a metre. A difference over it is the derivative to a part in a million.
_STEP = 1e-5
# Nearer to a pole than this latitude, or at a larger scale, as across a cut in the map, it is not.
_POLAR, _LARGEST_SCALE = 80.0, 100.0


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
    return (
        jacobian if np.abs(jacobian).max() < _LARGEST_SCALE else system.horizontal_jacobian(places)
    )


def _inverted(jacobian: Floats) -> Floats:
    """The inverses of matrices that mix only the first two components."""
    (a, b), (c, d) = jacobian[:, :2, :2].transpose(1, 2, 0)
    inverse = np.array(jacobian)
    inverse[:, :2, :2] = (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
    return inverse
