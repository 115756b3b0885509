"""Points on their way into and out of a transformation that knows its two ends."""

from __future__ import annotations

import numpy as np

from frames.core.attachments import KnownGeocentric, Stated
from frames.core.coordinates import converted, with_heights, without_heights
from frames.core.points import (
    Points,
    attach,
    attached,
    detach,
    evolve,
    locate,
    reference_of,
)
from frames.core.settling import require_ellipsoidal, warn_of_assumed_ellipsoid
from frames.datum.new_frame import DefinedFrame
from frames.geodesy.coordinate_systems import Geocentric
from frames.geodesy.crs import coordinate_system, crs_name, geodetic_crs, with_vertical
from frames.geodesy.reference import Height, HeightKind, Reference, Relation, relate
from frames.helmert.ends import Endpoint, Ends, Heights, at_result_epoch, relation_in
from frames.support.errors import InputError, warn
from frames.support.options import option, verb

# Cartesian coordinates at least this far from their origin can be geocentric.
_BELOW_GROUND = 6.3e6


def without_blank_heights(points: Points) -> Points:
    """The points as plane points, if their column of heights, or z, is empty."""
    blank = points.dimension == 3 and len(points) and np.isnan(points.coordinates[:, 2]).all()
    return without_heights(points) if blank else points


def checked(points: Points, ends: Ends, dimension: int) -> Points:
    """The points as a transformation's source: with its CRS if they name none, or refused."""
    own, wanted = reference_of(points), ends.source.reference
    matters = dimension if ends.heights == "transformed" else 2
    backwards = relation_in(own, ends.target.reference, matters) <= Relation.CONVERSION
    inverse = f"use its inverse (add or leave out {option('inverse', True)})"
    relation = relation_in(own, wanted, matters)
    is_stated = own.height.gravity_related if dimension == 1 else own.system and own.datum
    levels = ends.target.reference.height.gravity_related and not wanted.height.gravity_related
    if (backwards or (dimension == 1 and levels)) and is_stated and relation is Relation.UNKNOWN:
        have = f"have {own.height.description}" if dimension == 1 else f"are in {own.description}"
        warn(
            f"{locate(points)}the points {have} already, where the transformation ends; to go "
            f"back, {inverse}"
        )
    if relation is Relation.TRANSFORMATION:
        remedy = inverse if backwards else _way_to(wanted, own.height)
        if dimension > 1 and relate(own, wanted, horizontal=True) is Relation.TRANSFORMATION:
            ours, theirs = f"are in {own.description}", wanted.description
        else:
            ours, theirs = f"have {own.height.description}", wanted.height.description
        raise InputError(
            f"{locate(points)}the points {ours}, but the transformation starts from {theirs}; "
            f"{remedy}"
        )
    _warn_of_assumptions(points, wanted, matters)
    if dimension == 1 or (ends.source.bare and ends.target.bare):
        return points
    if (
        own.form == "geographic"
        and not (own.horizontal_crs or own.ellipsoid)
        and wanted.horizontal_crs
    ):
        # They take the source's ellipsoid, and with it its prime meridian.
        latitudes = geodetic_crs(wanted.horizontal_crs)
        if coordinate_system(latitudes).form == "geographic":
            return evolve(points, crs=with_vertical(latitudes, own.height.system))
    if own.system is not None:
        if ends.source.system is None and own.system.form != "grid":
            raise InputError(
                f"{locate(points)}the transformation acts on {ends.source.description} as they "
                f"are written, and these points are {own.system.kind}"
            )
        return points
    if wanted.system is not None and wanted.system.form == "grid":
        return evolve(points, crs=with_vertical(wanted.horizontal_crs, own.height.system))
    if ends.source.system is not None:
        far = np.linalg.norm(points.coordinates, axis=1).min(initial=np.inf) > _BELOW_GROUND
        if not (points.form == "cartesian" and points.dimension == 3 and far):
            raise InputError(
                f"{locate(points)}the transformation starts from {ends.source.description}, and "
                f"these {', '.join(points.coordinate_names)} are not on the Earth; "
                f"name the CRS of their grid ({option('source_crs')})"
            )
    return points


def _warn_of_assumptions(points: Points, wanted: Reference, matters: int) -> None:
    """Say what the points' frame and heights are taken for, where that is not what they state."""
    own = reference_of(points)
    if (new := attached(points, DefinedFrame)) and wanted.name and not own.datum:
        warn(f"the points' own frame ({new.definition}) is taken for {wanted.name}")
    if matters != 2 and own.dimension != 2 and own.system and own.height.system is None:
        if wanted.height.gravity_related and wanted.height != own.height:
            warn(
                f"{locate(points)}the {own.height.description} are taken as "
                f"{wanted.height.description}; ellipsoidal heights differ from those by up to 100 m"
            )
        elif (
            not own.height.gravity_related
            and relate(own, wanted, horizontal=True) is Relation.TRANSFORMATION
        ):
            warn(
                f"{locate(points)}the points are in {own.description}, but the transformation is "
                f"for ellipsoidal heights in {wanted.description}"
            )


def _way_to(end: Reference, given: Height) -> str:
    """Advice for points that are not at this end. A grid would keep their kind of height."""
    down = given.gravity_related and not end.height.gravity_related
    crs = "geographic" if down else end.crs and crs_name(end.crs)
    named = (("target", end.name if down else end.frame), ("target_crs", crs))
    there = "".join(f", {option(key, value)}" for key, value in named if value)
    first = "name their height system in a compound CRS, and " if down and not given.system else ""
    return f"{first}take them there with {verb('transform')} first{there}"


def entered(
    points: Points, end: Endpoint, dimension: int, heights: Heights = "transformed"
) -> Points:
    """Points of an end's datum in the coordinates that the parameters act on.

    Those are east and north, except that a transformation of heights leaves the horizontal position
    as it is.
    """
    system, own = end.system, reference_of(points)
    if dimension == 1:
        return points
    if system is None:
        return points.with_axes(None) if points.axes else points
    if end.reference.ellipsoid is None:
        warn_of_assumed_ellipsoid(points)
    written = own.system_on(system.ellipsoid) or Geocentric(system.ellipsoid)
    if heights != "transformed":
        points = with_heights(points) if points.dimension == 2 else points
    elif points.dimension < dimension:
        raise InputError(f"{locate(points)}this transformation needs heights; add a column h")
    elif written.has_horizontal and not system.has_horizontal:
        require_ellipsoidal(points, "this transformation")
    if written == system or (end.geocentric and isinstance(written, Geocentric)):
        return points.with_axes(None) if points.axes else points
    result = evolve(converted(points, written, system), crs=None)
    return attach(evolve(result, height_kind=None), KnownGeocentric()) if end.geocentric else result


def arrived(result: Points, given: Points, ends: Ends, dimension: int, *, written: bool) -> Points:
    """The transformed points under the target's labels; if ``written``, in its form too.

    ``given`` are the points as they came, whose heights or horizontal positions may pass through.
    """
    own, end, result = reference_of(given), ends.target, at_result_epoch(result, ends)
    target = end.reference
    mixes = dimension == 2 or (dimension == 1 and not target.height.gravity_related)
    placed = own.system and target.system and own.dimension == 3 and not own.height.gravity_related
    if mixes and placed and relate(own, target, horizontal=True) is Relation.TRANSFORMATION:
        warn(
            f"{locate(given)}a {dimension}D transformation leaves the result's heights and "
            f"horizontal positions in two datums, {own.description} and {target.description}"
        )
    if dimension == 1:
        warn_of_lost_kind(own, target.height)
        crs = with_vertical(own.horizontal_crs, target.height.system)
        frame = target.frame if given.dimension == 1 else given.frame
        return evolve(result, frame=frame, crs=crs, height_kind=target.height_kind)
    result = attach(detach(result, KnownGeocentric), Stated(units=True, axes=True))
    if end.converts and not written and ends.heights == "transformed":
        crs = None if target.horizontal_crs is None else geodetic_crs(target.horizontal_crs)
        return attach(evolve(result, frame=target.frame, crs=crs), KnownGeocentric())
    if end.converts:
        assert end.system is not None and target.system is not None
        result = converted(result, end.system, target.system)
    if target.geocentric:
        result = attach(result, KnownGeocentric())
    form = result.form if end.bare and not written else target.form
    result = evolve(result, frame=target.frame, form=form)
    if dimension == 3 and ends.heights == "transformed":
        return evolve(result, crs=target.crs, height_kind=target.height_kind)
    if dimension == 3:
        result = _with_given_heights(result, given, ends.heights)
    if result.dimension == 2:
        return evolve(result, crs=target.horizontal_crs, height_kind=None)
    crs = with_vertical(target.horizontal_crs, own.height.system)
    kind = given.height_kind
    of_gnss = ends.source.converts or (own.system is not None and own.system.form != "grid")
    if dimension == 2 and of_gnss and not own.height.gravity_related:
        kind = HeightKind.ELLIPSOIDAL.value  # Lest a GNSS height pass for the site's.
    elif (
        dimension == 2
        and own.height == Height()
        and target.system
        and target.height.gravity_related
    ):
        warn(
            "a tie in the plane takes the points' heights as ellipsoidal; if they are "
            f"{target.height.description}, give them that crs or height_kind"
        )
    return evolve(result, crs=crs, height_kind=kind)


def warn_of_lost_kind(given: Reference, result: Height) -> None:
    """After a transformation of heights."""
    if result == Height() and (
        given.height.gravity_related or (given.system and given.height_kind)
    ):
        warn(
            "the transformation does not say what its heights are, so they will be taken as "
            "ellipsoidal; if they are levelled, give the result, or the fit's target, that label"
        )


def _with_given_heights(result: Points, given: Points, heights: Heights) -> Points:
    """After a horizontal shift. An ellipsoidal height would belong to the other datum."""
    own = reference_of(given)
    if given.dimension == 2:
        return without_heights(result)
    has_heights = own.system is not None and own.system.has_horizontal
    if not has_heights or (heights == "unknown" and not own.height.gravity_related):
        warn(
            f"{locate(given)}the shift is horizontal, so ellipsoidal heights in the "
            "target's datum are not known, and the result has none"
        )
        return without_heights(result)
    coordinates = np.column_stack([result.coordinates[:, :2], given.coordinates[:, 2]])
    return evolve(result, coordinates=coordinates)
