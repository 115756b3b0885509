"""Choosing the coordinates in which two sets of points can be fitted.

A similarity transformation is one of Cartesian coordinates. East, north and height on a map grid
are not: the ground falls away from any plane by 8 cm in the first kilometre, and 8 m in ten.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from frames.core.points import Points, locate, reference_of
from frames.core.settling import require_ellipsoidal, warn_of_assumed_ellipsoid
from frames.geodesy.coordinate_systems import Geocentric, Projected
from frames.geodesy.crs import geodetic_crs
from frames.helmert.ends import GEOCENTRIC, Endpoint, Ends
from frames.support.errors import InputError, warn
from frames.support.options import option

# Plain x and y beyond this, with a z that can be a height, are taken for a map grid's.
_GRID_SIZED, _HIGHEST = 1e5, 9000.0


@dataclass(frozen=True)
class Space:
    """How many coordinates the parameters act on, and which.

    ``curved`` names a side that is fitted as flat although it seems to be a grid with heights.
    ``recorded`` says whether the ends tell anything that the transformation must keep.
    """

    dimension: int
    ends: Ends
    recorded: bool
    curved: str | None = None

    @property
    def horizontal_only(self) -> bool:
        """Whether this is a datum shift from pairs without heights."""
        return self.ends.heights != "transformed"


def choose_space(source: Points, target: Points, wanted: int | None, *, along_axes: bool) -> Space:
    """The space for a Helmert fit. ``along_axes`` says that single parameters were picked out."""
    if wanted not in (None, 1, 2, 3):
        raise InputError(f"{option('dimension')} is 1, 2 or 3; got {wanted!r}")
    systems = [reference_of(points).system for points in (source, target)]
    gridded = [system is not None and system.form == "grid" for system in systems]
    is_global = any(s is not None and not grid for s, grid in zip(systems, gridded, strict=True))
    if wanted != 1 and None not in systems:
        lacks_heights = not (has_heights(source) and has_heights(target))
        if (is_global and (wanted == 2 or lacks_heights)) or (wanted == 3 and lacks_heights):
            return _horizontal_shift(source, target, wanted)
    size = _dimension(source, target, wanted)
    if size == 3:
        return _spatial(source, target, is_global, along_axes)
    ends = Ends(Endpoint.of(source), Endpoint.of(target), as_written=True)
    labels = [(end.reference.frame, end.reference.crs) for end in (ends.source, ends.target)]
    return Space(size, ends, recorded=labels != [(None, None)] * 2)


def has_heights(points: Points) -> bool:
    """Whether any point has a third coordinate."""
    return points.dimension == 3 and not np.isnan(points.coordinates[:, 2]).all()


def is_curved(points: Points) -> bool:
    """Whether these seem to be a grid's east and north with heights, with or without its CRS."""
    system = reference_of(points).system
    if system is not None:
        return isinstance(system, Projected)
    if points.form == "grid" or points.height_kind is not None:
        return True
    east, north, up = np.fmax.reduce(np.abs(points.coordinates[:1000]), axis=0, initial=0.0)
    return bool(max(east, north) > _GRID_SIZED and up < _HIGHEST)


def _spatial(source: Points, target: Points, is_global: bool, along_axes: bool) -> Space:
    sides = {"source": source, "target": target}
    references = {side: reference_of(points) for side, points in sides.items()}
    placed = [side for side in sides if references[side].system is not None]
    curved = [side for side in sides if is_curved(sides[side])]
    if is_global:
        through_geocentre = True
    else:
        # Two grids curve alike, so one without a CRS is better met by the other as it is written.
        levelled = any(reference.height.gravity_related for reference in references.values())
        known = bool(curved) and set(curved) <= set(placed)
        through_geocentre = known and not levelled and not along_axes
    ends = []
    for side, points in sides.items():
        converts = through_geocentre and side in placed
        if converts and references[side].height.gravity_related:
            raise InputError(
                f"{locate(points)}the {side} has {references[side].height.description}, and a "
                "geocentric fit needs ellipsoidal ones, which differ by up to 100 m; give "
                f"{option('model', 'site')} to tie GNSS positions to levelled heights, or "
                f"{option('dimension', 2)} for a datum shift of the horizontal position"
            )
        if converts and not points.geocentric:
            require_ellipsoidal(points, "a geocentric fit")
            warn_of_assumed_ellipsoid(points)
        ends.append(Endpoint.of(points, GEOCENTRIC if converts else None))
    flat = [side for side in curved if not (through_geocentre and side in placed)]
    recorded = bool(curved) or not all(end.bare for end in ends)
    both = Ends(ends[0], ends[1], as_written=not is_global)
    return Space(3, both, recorded, flat[-1] if flat else None)


def _horizontal_shift(source: Points, target: Points, wanted: int | None) -> Space:
    system = reference_of(target).system
    if system is not None and not system.has_horizontal:
        raise InputError(
            f"{locate(target)}without heights a fit cannot give {system.kind} coordinates; give "
            "the target as latitude and longitude or on a grid, or fit the other way round"
        )
    if wanted is None and has_heights(target):
        warn("the source has no heights, so those of the target take no part in the fit")
    for points in (source, target):
        warn_of_assumed_ellipsoid(points)
    ours, theirs = (
        replace(horizontal_end(points), acts_on=GEOCENTRIC) for points in (source, target)
    )
    return Space(3, Ends(ours, theirs, as_written=True, heights="unknown"), recorded=True)


def horizontal_end(points: Points) -> Endpoint:
    """The end of places on the Earth without their heights: a grid, or latitude and longitude."""
    reference = Endpoint.of(points).reference
    crs = reference.horizontal_crs
    if reference.system is not None and not reference.system.has_horizontal:
        crs = None if crs is None else geodetic_crs(crs)
        reference = replace(reference, form="geographic", geocentric=False)
    return Endpoint(replace(reference, crs=crs, height_kind=None))


def _dimension(source: Points, target: Points, wanted: int | None) -> int:
    sides = (source, target)
    on_earth = [
        points
        for points in sides
        if points.form == "geographic" or isinstance(reference_of(points).system, Geocentric)
    ]
    smaller = min(source.dimension, target.dimension)
    if on_earth and (wanted or smaller) == 2:
        raise InputError(
            f"{locate(on_earth[0])}a plane fit cannot use points with {_columns(on_earth[0])}; "
            f"give {option('model', 'site')} to tie GNSS positions to a site grid, or the other "
            "set's CRS for a datum shift"
        )
    if wanted is None:
        if source.dimension != target.dimension:
            raise InputError(
                f"the source has {source.dimension} coordinates and the target {target.dimension};"
                f" to fit only those that they share, give {option('dimension', smaller)}"
            )
        return source.dimension
    for points in sides:
        if wanted != points.dimension and (
            wanted == 3 or points.dimension != 3 or points.geocentric
        ):
            raise InputError(
                f"{locate(points)}a {wanted}D fit cannot use points with {_columns(points)}"
            )
    return wanted


def _columns(points: Points) -> str:
    return "geocentric x, y, z" if points.geocentric else ", ".join(points.coordinate_names)
