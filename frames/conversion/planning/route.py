"""Choosing the route: the heights at both ends, and the catalog's legs between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from frames.catalog.catalog import Catalog, not_a_frame
from frames.catalog.entries import Frame, Legs, System
from frames.catalog.grids import Grids
from frames.catalog.itinerary import Itinerary, Terminus, find_itinerary
from frames.conversion.planning import bound, ends, heights, sides
from frames.conversion.planning.ends import End
from frames.conversion.request import Request
from frames.conversion.timing import GLOBAL_SYSTEMS
from frames.core.points import Points, locate
from frames.core.settling import warn_of_assumed_ellipsoid
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric
from frames.geodesy.crs import alike, crs_name, lookup
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.heights import Height
from frames.support.arrays import Floats
from frames.support.errors import InputError, warn
from frames.support.options import option

# So many points, evenly chosen, show where a job lies.
_SAMPLE = 10_000


@dataclass(frozen=True)
class Choice:
    """Both ends as the route has them. There is no itinerary if neither names a frame."""

    source: End
    target: End
    given: Height
    wanted: Height
    itinerary: Itinerary | None = None


def choose_route(
    catalog: Catalog, points: Points, request: Request, source: End, target: End
) -> Choice:
    """The catalog's route, with a bound CRS's own shift at either end."""
    source = _on_known_ellipsoid(points, source, target)
    system = _placed(points, source)
    given = heights.given_height(points, source, system)
    if given.system is not None and _is_left_behind(source, target):
        target = replace(target, keyword="geographic")
    wanted = heights.wanted_height(points, given, target, new_frame=request.target is not None)
    grids = Grids.of(request.grids)
    head, first, last, tail = bound.shifts(catalog, source, target, grids)
    systems = [given.system, wanted.system]
    up: Legs = ()
    down: Legs = ()
    if given != wanted:  # A geoid that a CRS names itself leads to or from ellipsoidal heights.
        up = bound.geoid_legs(given.system, source, grids, inverted=True)
        down = bound.geoid_legs(wanted.system, target, grids, inverted=False)
        systems = [None if up else given.system, None if down else wanted.system]
    if first is None:
        if last is not None or request.plate or request.via or given.system != wanted.system:
            raise InputError(
                f"{locate(points)}the frame of the points is not known; give {option('source')}"
            )
        return Choice(source, target, given, wanted)
    if last is None and target.crs is not None:
        ends.with_crs(catalog, first, target.crs)
    found = find_itinerary(
        catalog,
        Terminus(first, None if head else source.crs, systems[0]),
        Terminus(last or first, None if tail else target.crs, systems[1]),
        via=request.via,
        places=partial(_places, points, system),
        grids=grids,
    )
    for message in found.warnings:
        warn(message)
    legs = (*up, *head, *found.legs, *tail, *down)
    nothing_asked = target.says_no_form and request.to_epoch is None
    if isinstance(found.source, System) and not legs and (nothing_asked or request.plate):
        raise not_a_frame(catalog, found.source)
    return Choice(
        source if head else replace(source, reference=found.source),
        target if tail else replace(target, reference=found.target),
        given,
        wanted,
        replace(found, legs=legs),
    )


def _is_left_behind(source: End, target: End) -> bool:
    """Whether the target is only a frame, and one in which a national grid has no place."""
    frame = target.reference
    if not target.says_no_form or not isinstance(frame, Frame) or target.local:
        return False
    worldwide = frame.system in GLOBAL_SYSTEMS and frame != source.reference
    return worldwide or not alike(source.ellipsoid, target.ellipsoid)


def _on_known_ellipsoid(points: Points, source: End, target: End) -> End:
    """The source. Where neither end names a datum, both must at least be on one ellipsoid."""
    if any(end.reference is not None or bound.shift_of(end.crs) for end in (source, target)):
        return source
    bare = source.says_no_form and points.form == "geographic"
    if target.crs is None or alike(source.ellipsoid, target.ellipsoid):
        if bare and not target.says_no_form:
            warn_of_assumed_ellipsoid(points)
        return source
    if bare:
        name = lookup(target.crs).ellipsoid.name
        warn_of_assumed_ellipsoid(points, f"the ellipsoid of the target's CRS ({name})")
        return End(crs=ends.geographic_crs(None, target.ellipsoid, 3))
    if isinstance(_placed(points, source), Geocentric | None):
        return source
    raise InputError(
        f"{locate(points)}the points and {crs_name(target.crs)} are on different ellipsoids, and "
        "so in different datums, which neither names; give CRSs that do, or the shift between "
        f"them with {option('using')}"
    )


def _placed(points: Points, source: End) -> CoordinateSystem | None:
    """How the points are written, if they are places on the Earth before any tie."""
    try:
        return sides.reading(points, source, may_be_local=source.local)
    except InputError:  # It is raised again if the route turns out to need places.
        return None


def _places(points: Points, system: CoordinateSystem | None) -> Floats | None:
    if system is None or not len(points):
        return None
    rows = (points.with_axes(None) if points.axes else points).coordinates
    rows = np.pad(rows[:: 1 + len(rows) // _SAMPLE], ((0, 0), (0, 3 - points.dimension)))
    with np.errstate(invalid="ignore"):
        places = GRS80.geographic(system.geocentric(rows))[:, :2]
    places = places[np.isfinite(places).all(axis=1)]
    return places if len(places) else None
