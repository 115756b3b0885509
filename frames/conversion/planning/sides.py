"""How the points are written as they come in, and how they are to be written as they go out."""

from __future__ import annotations

from dataclasses import replace

from frames.catalog.catalog import Catalog, datum_of
from frames.conversion.plan import Side
from frames.conversion.planning import bound, ends
from frames.conversion.planning.ends import End
from frames.conversion.planning.heights import kind_label
from frames.conversion.steps.helmert import stays_on_earth
from frames.core.coordinates import coordinate_system_of
from frames.core.points import Points, evolve, locate
from frames.core.settling import settled
from frames.geodesy.coordinate_systems import (
    CoordinateSystem,
    Geocentric,
    Geographic,
    Projected,
    Topocentric,
)
from frames.geodesy.crs import (
    alike,
    coordinate_system,
    crs_name,
    geodetic_crs,
    lookup,
    with_vertical,
)
from frames.geodesy.datums import epsg_code
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.heights import Height
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, warn
from frames.support.options import option

_SAMPLE = 1000


def reading(points: Points, source: End, *, may_be_local: bool) -> CoordinateSystem | None:
    """The points' coordinate system; None if they may be a site's own, and are."""
    declared = source.declared()
    if source.keyword is not None and declared is not None and declared.form != points.form:
        raise InputError(
            f"{locate(points)}the columns {', '.join(points.coordinate_names)} are not "
            f"{source.keyword}; rename them with {option('columns')}, or leave out "
            f"{option('source_crs')}"
        )
    if may_be_local and declared is None and points.form != "geographic" and not points.geocentric:
        return None
    if source.crs is None and points.form == "cartesian" and points.dimension == 3:
        return Geocentric(source.ellipsoid)
    crs = with_vertical(source.crs, source.vertical)
    # The labels alone decide, except that a few rows show whether x, y, z are geocentric.
    sample = points.coordinates[:: 1 + len(points) // _SAMPLE]
    labelled = evolve(points, coordinates=sample, frame=None, crs=crs, velocities=None)
    # A CRS's feet, grads or X to the north are warned of here.
    return coordinate_system_of(settled(labelled), source.ellipsoid)


def writing(
    catalog: Catalog,
    dimension: int,
    source: End,
    system: CoordinateSystem | None,
    target: End,
    *,
    moved: bool,
    tie: Helmert | None,
) -> Side:
    """The target's side: as asked, or else in the form that the points came in, ``system``.

    ``moved`` says whether the frame changes, and ``tie`` is the route if it is one Helmert.
    """
    name, reference = target.name, target.reference
    if target.crs is not None:
        crs = target.crs
        if bound.shift_of(crs) is None:
            crs = ends.crs_in_frame(catalog, crs, reference)
        return Side(name, crs, coordinate_system(crs), target.crs)
    ellipsoid = source.ellipsoid if reference is None else target.ellipsoid
    shifted = bound.shift_of(source.crs) is not None
    if target.keyword is not None:
        geographic = target.keyword == "geographic"
    elif system is None:
        return Side(name, None, Geocentric(ellipsoid) if moved and not target.local else None)
    elif target.local and tie is not None and not stays_on_earth(tie):
        return Side(name, None, None)
    elif isinstance(system, Topocentric) or (not moved and (shifted or system.form != "grid")):
        return Side(name, source.crs, system)
    elif source.crs is not None and isinstance(system, Projected):
        unbound = lookup(source.crs).to_wkt() if shifted else source.crs
        crs = ends.crs_in_frame(catalog, unbound, reference)
        if not alike(system.ellipsoid, ellipsoid) and epsg_code(crs) is None:
            warn(
                f"the result keeps the projection of {crs_name(source.crs)}, but in {name}, which "
                f"is no grid in use; name a CRS with {option('target_crs')}, or geographic"
            )
        return Side(name, crs, coordinate_system(crs))
    else:
        geographic = isinstance(system, Geographic)
    # Where no frame names the datum, the CRS must go on doing so.
    unnamed = reference is None and not alike(ellipsoid, GRS80)
    own = geodetic_crs(source.crs) if source.crs and not moved and (shifted or unnamed) else None
    if not geographic:
        return Side(name, own, Geocentric(ellipsoid))
    if source.crs and source.vertical and not moved and datum_of(catalog, source.crs) == reference:
        own = geodetic_crs(source.crs)  # By its code, so that the compound CRS is two codes.
    if (
        own is not None
        and (shifted or source.vertical)
        and isinstance(coordinate_system(own), Geographic)
    ):
        return Side(name, own, coordinate_system(own))
    return Side(name, ends.geographic_crs(reference, ellipsoid, dimension), Geographic(ellipsoid))


def with_height(side: Side, height: Height) -> Side:
    """The side, labelled for such heights if it has any."""
    if side.system is not None and not side.system.has_plan:
        return side
    return replace(side, crs=with_vertical(side.crs, height.system), height_kind=kind_label(height))
