"""What the heights are measured from, before and after a transformation."""

from __future__ import annotations

from frames.conversion.planning.ends import End
from frames.core.points import Points, evolve, locate
from frames.core.settling import require_ellipsoidal
from frames.geodesy.coordinate_systems import CoordinateSystem
from frames.geodesy.crs import lookup
from frames.geodesy.heights import Height, HeightKind
from frames.support.errors import InputError, warn
from frames.support.options import option

ELLIPSOIDAL = Height(HeightKind.ELLIPSOIDAL)


def given_height(points: Points, source: End, reading: CoordinateSystem | None) -> Height:
    """That of the points, with any height system that was stated for them."""
    if points.dimension == 2:
        return Height()
    if reading is not None and not reading.has_plan:
        if source.vertical is not None:
            raise InputError(
                f"{locate(points)}{reading.kind} coordinates hold no "
                f"{lookup(source.vertical).name}; name the horizontal CRS alone"
            )
        return Height()
    if source.vertical is not None:
        return Height(HeightKind.NAMED, source.vertical)
    return Height() if points.height_kind is None else Height(HeightKind(points.height_kind))


def wanted_height(points: Points, given: Height, target: End, *, new_frame: bool) -> Height:
    """That of the result. Heights stay what they are unless the target says otherwise."""
    if points.dimension == 2:
        if target.vertical is not None:
            warn(
                f"{locate(points)}the points have no heights, so the result has no "
                f"{lookup(target.vertical).name}"
            )
        return given
    declared = target.declared()
    spatial = target.keyword == "enu" or (declared is not None and not declared.has_plan)
    if target.vertical is not None:
        wanted = Height(HeightKind.NAMED, target.vertical)
        if spatial:
            raise InputError(f"{target.keyword} coordinates hold no {wanted.description}")
        if given.kind is HeightKind.GRAVITY_RELATED:
            raise InputError(
                f"{locate(points)}the heights are gravity-related, in a system that is not named, "
                f"so they cannot be taken to {wanted.description}; name it in a compound CRS for "
                f"{option('source')}, as EPSG:4258+5701, or give ellipsoidal heights"
            )
        return wanted
    if given.system is None:
        if spatial and given.gravity_related:
            require_ellipsoidal(evolve(points, crs=None), "a conversion to coordinates in space")
        return given
    three_axes = target.crs is not None and len(lookup(target.crs).axis_info) == 3
    if spatial or three_axes or (new_frame and target.keyword == "geographic"):
        return ELLIPSOIDAL
    return given


def kind_label(height: Height) -> str | None:
    """The ``height_kind`` of points with such heights. A named system goes in their CRS."""
    stated = height.kind in (HeightKind.ELLIPSOIDAL, HeightKind.GRAVITY_RELATED)
    return height.kind.value if stated else None
