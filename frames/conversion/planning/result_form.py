"""How a result is written: as was asked, or else in the form that the points came in."""

from __future__ import annotations

from functools import lru_cache

from frames.catalog.entries import Operations
from frames.conversion.grids.proj_pipeline import ellipsoid_text
from frames.conversion.planning.bound import shift_of
from frames.conversion.steps.helmert import stays_on_earth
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
    projection_alone,
)
from frames.geodesy.datums import GeodeticDatum, epsg_code
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.reference import Reference
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, warn
from frames.support.options import option


def result_reference(
    source: Reference, target: Reference, operations: Operations, helmert: Helmert | None
) -> Reference:
    """Its labels, but for those of its heights. ``helmert`` is the route, if that is one."""
    stays = all(each.of_heights for each in operations)
    system, crs = _system_and_crs(source, target, stays, helmert)
    return written_as(system, source, None, crs).in_datum(target.named_datum)


def _system_and_crs(
    source: Reference, target: Reference, stays: bool, helmert: Helmert | None
) -> tuple[CoordinateSystem | None, str | None]:
    """``stays`` says that the datum does not change. A site's own coordinates have no system."""
    system, crs = source.system, source.horizontal_crs
    if (asked := target.horizontal_crs) is not None:
        asked = asked if shift_of(asked) else crs_in_frame(asked, target)
        return coordinate_system(asked), asked
    if target.form:
        return _without_grid(source, target, stays, geographic=target.form == "geographic")
    if system is None:
        return None if stays or target.is_local else Geocentric(), None
    if target.is_local and helmert is not None and not stays_on_earth(helmert):
        return None, None
    if isinstance(system, Topocentric) or (stays and (shift_of(crs) or system.form != "grid")):
        return system, crs
    if crs is None or not isinstance(system, Projected):
        return _without_grid(source, target, stays, geographic=isinstance(system, Geographic))
    grid = crs_in_frame(lookup(crs).to_wkt() if shift_of(crs) else crs, target)
    if not alike(system.ellipsoid, coordinate_system(grid).ellipsoid) and epsg_code(grid) is None:
        warn(
            f"the result keeps the projection of {crs_name(crs)}, but in {target.name}, which is "
            f"no grid in use; name a CRS with {option('target_crs')}, or geographic"
        )
    return coordinate_system(grid), grid


def _without_grid(
    source: Reference, target: Reference, stays: bool, *, geographic: bool
) -> tuple[CoordinateSystem, str | None]:
    """Geographic or geocentric coordinates, under a CRS that goes on saying what no frame says."""
    crs, frame = source.horizontal_crs if stays else None, target.named_datum
    ellipsoid = target.ellipsoid or source.ellipsoid or GRS80
    if not geographic:
        is_unnamed = frame is None and not alike(ellipsoid, GRS80)
        return Geocentric(), geodetic_crs(crs) if crs and (shift_of(crs) or is_unnamed) else None
    # The source's own geographic CRS keeps its shift, and makes a compound CRS of two codes.
    keeps_own = shift_of(crs) or (
        crs and source.vertical_crs and source.registry.of_crs(crs) == frame
    )
    if crs and keeps_own and isinstance(coordinate_system(geodetic_crs(crs)), Geographic):
        return Geographic(), geodetic_crs(crs)
    return Geographic(), geographic_crs(frame, ellipsoid, source.dimension)


def written_as(
    system: CoordinateSystem | None, like: Reference, frame: str | None, crs: str | None
) -> Reference:
    """The reference of a result with these labels. Without a ``system`` it is a site's own."""
    form = (like.form if like.system is None else "cartesian") if system is None else system.form
    geocentric = isinstance(system, Geocentric)
    return Reference(form, like.dimension, frame, crs, geocentric=geocentric, names=like.names)


def crs_in_frame(crs: str, end: Reference) -> str:
    """A CRS of the same form as ``crs`` that names no datum other than that of ``end``."""
    frame, of_crs, written = end.named_datum, end.registry.of_crs(crs), coordinate_system(crs)
    if frame is None or of_crs == frame or frame.realises(of_crs):
        return crs
    ellipsoid = frame.ellipsoid or written.ellipsoid
    if of_crs is None and alike(written.ellipsoid, ellipsoid):
        return crs
    if isinstance(written, Projected):
        nearly = ellipsoid != written.ellipsoid and alike(ellipsoid, written.ellipsoid)
        base = geographic_crs(
            None if nearly else frame, written.ellipsoid if nearly else ellipsoid, 2
        )
        return _rebased(crs, base, frame.name)
    if isinstance(written, Geographic):
        return geographic_crs(frame, ellipsoid, 3)
    return f"+proj=geocent {ellipsoid_text(ellipsoid)}" if isinstance(written, Geocentric) else crs


def geographic_crs(frame: GeodeticDatum | None, ellipsoid: Ellipsoid, dimension: int) -> str:
    """A frame's geographic CRS: EPSG's if pyproj has it, or else one that names the ellipsoid."""
    if frame is not None and len(frame.epsg) == 3:
        try:
            lookup(code := f"EPSG:{frame.epsg[2 if dimension == 2 else 1]}")
            return code
        except InputError:
            pass
    return f"+proj=longlat {ellipsoid_text(ellipsoid)}"


@lru_cache(maxsize=64)
def _rebased(crs: str, base: str, name: str) -> str:
    from pyproj.crs import ProjectedCRS

    system = lookup(crs)
    rebased = ProjectedCRS(
        system.coordinate_operation,
        name=f"{name} / {system.name.split(' / ')[-1]}",
        cartesian_cs=system.coordinate_system,
        geodetic_crs=lookup(base),
    )
    code = rebased.to_epsg(min_confidence=90)
    return projection_alone(rebased) if code is None else f"EPSG:{code}"
