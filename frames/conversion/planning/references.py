"""The references at the two ends of a transformation, from its options and the points' own labels.

An option may leave the form open, or give one of three keywords in place of a CRS. ``"enu"`` is
held as a grid that has no CRS yet.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frames.catalog.catalog import as_catalog, registry_of
from frames.conversion.domain import Place, sample_of
from frames.conversion.grids.proj_pipeline import ellipsoid_text
from frames.conversion.request import Request
from frames.core.points import Points, evolve, locate, reference_of
from frames.core.settling import require_ellipsoidal, settled
from frames.geodesy.axes import DIRECTIONS
from frames.geodesy.coordinate_systems import Geographic, Projected
from frames.geodesy.crs import coordinate_system, crs_name, crs_text, lookup, with_vertical
from frames.geodesy.crs_axes import own_axes
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.reference import Height, HeightKind, Reference
from frames.geodesy.registry import Registry
from frames.geodesy.units import quantity
from frames.support.errors import InputError, warn
from frames.support.options import key_values, option

ORIGIN = "lat=40.4,lon=-3.7,h=650"
_KEYWORDS: dict[str, dict[str, Any]] = {
    "geocentric": {"form": "cartesian", "geocentric": True},
    "geographic": {"form": "geographic"},
    "enu": {"form": "grid"},
}


def is_open(end: Reference) -> bool:
    """Whether an option leaves open how the points are written."""
    return not end.form and end.horizontal_crs is None


def is_enu(end: Reference) -> bool:
    return end.form == "grid" and end.horizontal_crs is None


def stated_references(request: Request) -> tuple[Reference, Reference]:
    """What the options say of the source and of the target."""
    names = registry_of(as_catalog(request.catalog))
    source = stated_reference(names, request.source, request.source_crs, "source")
    return source, stated_reference(names, request.target, request.target_crs, "target")


def stated_reference(names: Registry, name: object, crs: object = None, key: str = "") -> Reference:
    """What the option ``key``, which is source or target, and its CRS say together."""
    datum, own = (None, None) if name is None else names.resolve(name)
    named = Reference("", crs=own and crs_text(own), names=names)
    named = named if datum is None or datum.by_shift else named.in_datum(datum)
    if crs is None:
        return named
    text = crs_text(crs)
    if keyword := _KEYWORDS.get(text.lower()):
        given = replace(named, crs=None, **keyword)
    else:
        coordinate_system(text)  # Refuses a height system alone.
        given = replace(named, crs=text)
    gridded = named.system is not None and named.system.form == "grid"
    two_heights = given.vertical_crs and named.vertical_crs
    if (gridded and named.system != given.system) or (
        two_heights and not named.height.same_system(given.height)
    ):
        raise InputError(
            f"{option(key, name)} and {option(f'{key}_crs', crs_name(text))} differ; give one CRS"
        )
    if named.vertical_crs and not given.vertical_crs:
        given = replace(given, crs=with_vertical(given.horizontal_crs, named.vertical_crs))
    require_agreement(given)
    return given


def require_agreement(end: Reference) -> None:
    """Refuse a frame and a CRS, both from options, that do not go together."""
    if cause := end.contradiction():
        raise InputError(
            f"{cause}; give a CRS of that frame, or only the projection, as "
            '"+proj=utm +zone=30 +ellps=GRS80"'
        )


def source_reference(points: Points, stated: Reference, request: Request) -> Reference:
    """The points' own labels, with what the options add to them."""
    sample = evolve(sample_of(points), velocities=None)
    own = reference_of(sample, stated.names)
    if is_enu(stated):
        if request.origin is None or request.origin_is_a_point:
            raise InputError(
                f"{option('source_crs', 'enu')} needs its origin, as {option('origin', ORIGIN)}"
            )
        local = local_crs(request.origin, stated.ellipsoid or own.ellipsoid or GRS80)
        stated = replace(stated, form="", crs=with_vertical(local, stated.vertical_crs))
    crs, frame = stated.crs, stated.name
    if own.horizontal_crs is not None:
        # Only a grid says more than its datum, and nothing of latitudes and longitudes.
        gridded = stated.system is not None and stated.system.form == "grid"
        crs = crs if gridded and own.form != "geographic" else stated.vertical_crs
    elif stated.form not in ("", own.form):
        raise InputError(
            f"{locate(points)}the columns {', '.join(points.coordinate_names)} are not "
            f"{request.source_crs}; rename them with {option('columns')}, or leave out "
            f"{option('source_crs')}"
        )
    if own.frame and not own.is_local and request.source is None and crs == stated.crs:
        frame = None  # It is for `settled` to say whether the CRS goes with their frame.
    source = reference_of(settled(sample, crs=crs, frame=frame, names=stated.names), stated.names)
    if stated.geocentric and own.horizontal_crs is None:
        source = replace(source, geocentric=True)
    known = stated.datum if source.name == stated.name else source.datum
    return source.in_datum(known if source.name else None)


def given_height(source: Reference, where: str) -> Height:
    """What the heights are measured from, where the points have a height of their own."""
    if source.dimension != 2 and source.system is not None and not source.system.has_horizontal:
        if source.vertical_crs is not None:
            raise InputError(
                f"{where}{source.system.kind} coordinates hold no "
                f"{lookup(source.vertical_crs).name}; name the horizontal CRS alone"
            )
        return Height()
    return source.height


def wanted_height(source: Reference, target: Reference, place: Place, *, new_frame: bool) -> Height:
    """That of the result. Heights stay what they are unless the target says otherwise."""
    given = given_height(source, place.where)
    if source.dimension == 2:
        if target.vertical_crs is not None:
            lost = lookup(target.vertical_crs).name
            warn(f"{place.where}the points have no heights, so the result has no {lost}")
        return given
    spatial = is_enu(target) or (target.system is not None and not target.system.has_horizontal)
    if target.vertical_crs is not None:
        if spatial:
            kind = "enu" if target.system is None else target.system.kind
            raise InputError(f"{kind} coordinates hold no {target.height.description}")
        if given.kind is HeightKind.GRAVITY_RELATED:
            raise InputError(
                f"{place.where}the heights are gravity-related, in a system that is not named, so "
                f"they cannot be taken to {target.height.description}; name it in a compound CRS "
                f"for {option('source')}, as EPSG:4258+5701, or give ellipsoidal heights"
            )
        return target.height
    three_axes = target.crs is not None and len(lookup(target.crs).axis_info) == 3
    if given.system is None:
        if spatial and given.gravity_related:
            levelled = evolve(place.given, crs=None, height_kind=source.height_kind)
            require_ellipsoidal(levelled, "a conversion to coordinates in space")
        if three_axes and given.gravity_related:
            warn(
                f"{place.where}{crs_name(target.crs or '')} has ellipsoidal heights, but those of "
                "the points are gravity-related, in a system that is not named, and stay so; name "
                f"it in a compound CRS for {option('source')}, as EPSG:4258+5701"
            )
        return given
    if spatial or three_axes or (new_frame and target.form == "geographic"):
        return Height(HeightKind.ELLIPSOIDAL)
    return given


def local_crs(origin: str | ArrayLike, ellipsoid: Ellipsoid) -> str:
    """The CRS of east, north and up about geocentric x, y, z, or a text that names coordinates."""
    forms = f"{ORIGIN} or x=...,y=...,z=..."
    given: dict[str, str | float]
    if isinstance(origin, str):
        given = key_values(origin.lower(), "the origin", forms)
    else:
        given = dict(zip("xyz", np.ravel(origin), strict=False)) if np.size(origin) == 3 else {}
    if set(given) not in ({"lat", "lon", "h"}, {"x", "y", "z"}):
        raise InputError(f"the origin must be a point's name, {forms}; got {origin!r}")
    values = {key: quantity(value, "length", f"the origin's {key}") for key, value in given.items()}
    if abs(values.get("lat", 0)) > 90 or abs(values.get("lon", 0)) > 360:
        raise InputError(f"the origin's lat and lon must be in degrees; got {origin!r}")
    if "x" in values and not Points(None, [[values[key] for key in "xyz"]]).geocentric:
        raise InputError(f"the origin is not geocentric x, y, z; give it as {forms}")
    place = [f"+{key.upper() if key in 'xyz' else key}_0={values[key]!r}" for key in sorted(values)]
    return " ".join(["+proj=topocentric", *place, ellipsoid_text(ellipsoid)])


def warn_of_own_axes(end: Reference, subject: str, remedy: str) -> None:
    """Say so if the numbers at one end are not those that its CRS would give."""
    if end.crs is None or not isinstance(end.system, Projected | Geographic):
        return
    own, name = own_axes(end.crs), crs_name(end.crs)
    turned = own.order not in ("en", "ne")
    if isinstance(end.system, Geographic) and own.angle.size != 1:
        warn(f"{name} counts in {own.angle.name}, but {subject} degrees; {remedy}")
    elif isinstance(end.system, Projected) and (turned or own.length.size != 1):
        axes = " and ".join(DIRECTIONS[letter] for letter in own.order)
        warn(
            f"{name} counts {axes} in {own.length.name}, but {subject} east and north in metres; "
            f"{remedy}"
        )
    elif own.height.size != 1:
        warn(f"{name} counts heights in {own.height.name}, but {subject} metres; {remedy}")
