"""Two epochs as Cartesian coordinates whose shapes agree, whatever their datums."""

from __future__ import annotations

import numpy as np

from frames.core.coordinates import converted, coordinate_system_of, to_crs, to_geocentric
from frames.core.points import Points, evolve, reference_of
from frames.datum.similarity import HORIZONTAL_SCALE
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, OnEllipsoid
from frames.geodesy.crs import coordinate_system, with_vertical
from frames.geodesy.reference import Reference, Relation, relate
from frames.support.arrays import Floats, Indices, Mask

#: The columns of an ``(n, 2)`` mask of what was observed.
HORIZONTAL, HEIGHT = 0, 1

# Metres: points without a CRS that lie this near those on a grid are taken to be on that grid.
_SAME_GRID = 10_000.0


def by_coordinate(observed: Mask, dimension: int) -> Mask:
    """``(n, d)`` from the ``(n, 2)`` mask of horizontal position and height."""
    columns = {1: [HEIGHT], 2: [HORIZONTAL] * 2, 3: [HORIZONTAL, HORIZONTAL, HEIGHT]}
    return observed[:, columns[dimension]]


def in_metres(
    first: Points,
    second: Points,
    rows: tuple[Indices, Indices],
    observed: Mask,
    parameters: tuple[str, ...],
) -> tuple[Points, Points]:
    """The epochs along east and north, or geocentric.

    Local coordinates and a common grid stay as they are. Other points on the Earth become
    geocentric, unless their horizontal position and heights must be kept apart. Then they go on a
    conformal plane.
    """
    first, second = (
        each if each.axes is None else each.with_axes(None) for each in (first, second)
    )
    if not len(observed) or _flat(first, second, rows):
        return first, second
    on_geoid = any(reference_of(each).height.gravity_related for each in (first, second))
    if observed.all() and not on_geoid and HORIZONTAL_SCALE not in parameters:
        return _geocentric(first), _geocentric(second)
    return _on_plane(first, second, rows)


def _system(points: Points) -> CoordinateSystem | None:
    return reference_of(points).system


def _flat(first: Points, second: Points, rows: tuple[Indices, Indices]) -> bool:
    """Whether both epochs are local, or on one grid."""
    systems = [system for each in (first, second) if (system := _system(each)) is not None]
    if any(system.form != "grid" for system in systems):
        return False
    if len(systems) == 2:
        return systems[0] == systems[1]
    if not systems or first.dimension == 2:
        return True
    # A local survey in space has the ground's scale, which is not the grid's.
    apart = first.coordinates[rows[0], :2] - second.coordinates[rows[1], :2]
    return "grid" == first.form == second.form or not (np.abs(apart) > _SAME_GRID).any()


def _geocentric(points: Points) -> Points:
    system = _system(points)
    return points if system is None or isinstance(system, Geocentric) else to_geocentric(points)


def _on_plane(
    first: Points, second: Points, rows: tuple[Indices, Indices]
) -> tuple[Points, Points]:
    """On an epoch's grid if both are in its datum, and else on a plane that touches the site."""
    references = reference_of(first), reference_of(second)
    placed = all(each.system is not None for each in references)
    grids = [
        each.horizontal_crs
        for each in references
        if each.system is not None and each.system.form == "grid"
    ]
    if placed and grids and relate(*references, horizontal=True) is not Relation.TRANSFORMATION:
        return _projected(first, grids[0]), _projected(second, grids[0])

    side = 0 if references[0].system is not None else 1
    longitude, latitude, height = _centre((first, second)[side].select(rows[side]))
    plane = f"+proj=stere +lon_0={longitude:.6f} +lat_0={latitude:.6f}"
    projected = []
    for points, reference in zip((first, second), references, strict=True):
        if reference.system is not None:
            shape = reference.system.ellipsoid
            crs = f"{plane} +a={shape.semi_major!r} +f={shape.flattening!r}"
            if not placed:  # Beside a local survey, the plane lies at the site's height.
                crs += f" +k_0={1 + height / shape.semi_major!r}"
            points = _projected(_with_frame_named(points), crs)
        projected.append(points)
    return projected[0], projected[1]


def _with_frame_named(points: Points) -> Points:
    """The points with their CRS's datum as their frame, since the plane's CRS names none."""
    datum = reference_of(points).datum
    if points.frame is not None or datum is None or Reference(frame=datum.name).ellipsoid is None:
        return points
    return evolve(points, frame=datum.name)


def _centre(points: Points) -> tuple[float, float, float]:
    """The mean longitude, latitude and height."""
    places = np.zeros((len(points), 3))
    places[:, : points.dimension] = filled(points.coordinates)
    system = coordinate_system_of(points)
    if isinstance(system, OnEllipsoid):
        places = system.geographic(places)
    else:
        places = system.ellipsoid.geographic(places)
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(places[:, 0])).sum()))
    return float(longitude), float(places[:, 1].mean()), float(places[:, 2].mean())


def filled(coordinates: Floats) -> Floats:
    """With the median of its column in place of each coordinate that is not known."""
    if not np.isnan(coordinates).any():
        return coordinates
    masked = np.ma.masked_invalid(coordinates)
    return np.where(masked.mask, np.ma.median(masked, axis=0).filled(0.0), coordinates)


def _projected(points: Points, crs: str | None) -> Points:
    """The points on a grid. Their heights keep their kind, and what is not known stays so."""
    assert crs is not None
    reference, known = reference_of(points), points.known
    complete = evolve(points, coordinates=filled(points.coordinates))
    if reference.horizontal_crs is None:
        result = to_crs(complete, crs)
    else:
        result = converted(complete, coordinate_system_of(complete), coordinate_system(crs))
        result = evolve(result, crs=with_vertical(crs, reference.height.system))
    unknown = ~known
    unknown[:, :2] = unknown[:, :2].any(axis=1, keepdims=True)
    if reference.geocentric:
        unknown[:] = unknown.any(axis=1, keepdims=True)
    return evolve(result, coordinates=np.where(unknown, np.nan, result.coordinates))
