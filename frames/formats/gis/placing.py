"""Where points lie on a map: on their own datum, in their CRS's own axes, or on WGS 84."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.core.coordinates import as_ellipsoidal, converted, coordinate_system_of, without_heights
from frames.core.points import Points, attached, evolve, locate, reference_of
from frames.datum.new_frame import DefinedFrame
from frames.geodesy.axes import axes_matrix
from frames.geodesy.coordinate_systems import Geographic
from frames.geodesy.crs import alike, bound_crs, crs_name, lookup
from frames.geodesy.crs_axes import own_axes
from frames.geodesy.datums import epsg_code, name_key
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.reference import Reference
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, warn
from frames.support.options import option, verb

# Metres: modern datums agree with WGS 84 this well, and are taken for it without a remark.
CLOSE = 3.0


def placed_rows(points: Points) -> Mask:
    """Which points have a horizontal position."""
    system = reference_of(points).system
    return np.asarray(
        points.known[:, : 2 if system is None or system.has_horizontal else 3].all(axis=1)
    )


def as_geographic(points: Points) -> Points:
    """Placed points as longitudes from their datum's meridian and latitudes, with their covariance.

    They keep their heights only where those are all known.
    """
    source = coordinate_system_of(points)
    points = evolve(as_ellipsoidal(points), velocities=None, covariance=points.position_covariance)
    if points.dimension == 3 and not points.known.all():
        points = without_heights(points)
    return converted(points, source, Geographic(source.ellipsoid, getattr(source, "meridian", 0.0)))


def geographic_on_own_datum(points: Points) -> Floats:
    """``(n, 3)`` longitudes, latitudes and heights in `geographic_crs`, NaN where not known."""
    placed = placed_rows(points)
    bare = evolve(points, covariance=None, velocities=None, columns={})
    found = as_geographic(bare if placed.all() else bare.select(placed)).coordinates
    places = np.full((len(points), 3), np.nan)
    places[placed, : found.shape[1]] = found
    return places


def geographic_crs(reference: Reference) -> Any:
    """The pyproj CRS of degrees on the points' datum, with any ``+towgs84``; None if not known."""
    import pyproj
    from pyproj.enums import PJType

    horizontal = reference.horizontal_crs
    named = None if reference.frame is None else _frame_crs(reference)
    # A frame says more than the CRS of its ensemble does.
    base = (
        named
        if horizontal is None or (named and not bound_crs(horizontal))
        else lookup(horizontal).geodetic_crs
    )
    if base is None:
        return None
    if not base.is_geographic or base.axis_info[0].unit_name != "degree" or len(base.axis_info) > 2:
        plain = pyproj.crs.GeographicCRS(base.name, datum=base.datum)
        found = (
            pyproj.database.query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS)
            if base.to_epsg(100)
            else ()
        )
        twins = [pyproj.CRS(f"EPSG:{each.code}") for each in found if each.name == base.name]
        base = next((twin for twin in twins if twin.axis_info[0].unit_name == "degree"), plain)
    if horizontal is not None and (bound := bound_crs(horizontal)) is not None:
        return pyproj.crs.BoundCRS(base, bound.target_crs, bound.coordinate_operation)
    return base


def on_wgs84(points: Points, what: str) -> Floats:
    """``(n, 3)`` positions for GeoJSON or KML. Heights are NaN unless ellipsoidal there."""
    reference = reference_of(points)
    if (new := attached(points, DefinedFrame)) and new.near and not reference.geocentric:
        reference = new.near  # No shift is known from the new frame, but it is near the old one.
    if reference.system is None:
        raise InputError(
            f"{locate(points)}{what} needs longitude and latitude, and points with "
            f"{', '.join(points.coordinate_names)} and no CRS have none; name their CRS, as "
            f"{option('crs', 'EPSG:25830')} does, or tie local coordinates to a frame with "
            f"{verb('fit')}"
        )
    places = geographic_on_own_datum(points)
    if reference.height.gravity_related:
        places[:, 2] = np.nan
    placed = ~np.isnan(places[:, 0])
    shifted = _shifted(places[placed, :2], reference, what) if placed.any() else None
    places[:, 0] = (places[:, 0] + getattr(reference.system, "meridian", 0.0) + 180) % 360 - 180
    if shifted is not None and (shift := distances(shifted, places[placed]).max()) >= CLOSE:
        warn(
            f"{what} is on WGS 84, so the geometry is shifted {shift:.0f} m from "
            f"{reference.description} by PROJ's transformation, which may be metres off; "
            "the attributes keep the exact coordinates"
        )
        places[placed, :2], places[:, 2] = shifted, np.nan
    return places


def distances(first: Floats, second: Floats) -> Floats:
    """Metres between longitudes and latitudes that lie near each other."""
    ends = [GRS80.geocentric(np.pad(places[:, :2], ((0, 0), (0, 1)))) for places in (first, second)]
    return np.linalg.norm(ends[0] - ends[1], axis=1)


def to_gis_axes(crs: str) -> Floats:
    """The matrix from our coordinates to those that a GIS has in this CRS.

    A GIS keeps a CRS's units and directions, but puts a longitude or an easting first.
    """
    own = own_axes(crs)
    turn = axes_matrix("en" if own.order == "ne" else own.order, 3).T
    horizontal = own.angle.size if lookup(crs).is_geographic else own.length.size
    return turn / np.array(
        [[horizontal], [horizontal], [-own.height.size if own.depth else own.height.size]]
    )


def short_text(crs: Any) -> str:
    """A pyproj CRS as its EPSG code, or those of its parts, or else as WKT."""
    parts = crs.sub_crs_list if crs.is_compound else [crs]
    codes = [None if part.is_bound else part.to_epsg(min_confidence=90) for part in parts]
    return "EPSG:" + "+".join(map(str, codes)) if all(codes) else str(crs.to_wkt())


def _frame_crs(reference: Reference) -> Any:
    """A CRS that EPSG has under the name or the code of the points' frame, if it has one."""
    assert reference.datum is not None and reference.frame is not None
    for name in (reference.datum.name, reference.frame):
        try:
            found = lookup(name).geodetic_crs
        except InputError:
            continue
        # PROJ takes any name that is somewhat alike.
        if found is not None and (epsg_code(name) or name_key(found.name) == name_key(name)):
            return found
    return None


def _shifted(places: Floats, reference: Reference, what: str) -> Floats | None:
    """The places on WGS 84, or None if they must be taken to be there already."""
    import pyproj

    source = geographic_crs(reference)
    modern = reference.ellipsoid is not None and alike(reference.ellipsoid, GRS80)
    if source is None and reference.ellipsoid is None:
        named = (
            "no CRS or frame" if reference.frame is None else f"the unknown frame {reference.frame}"
        )
        warn(f"the points name {named}; their {what} is right if they are on WGS 84")
        return None
    try:
        if source is not None:
            transformer = pyproj.Transformer.from_crs(
                source, "OGC:CRS84", always_xy=True, allow_ballpark=False
            )
            longitudes, latitudes = places.T.tolist()
            return np.column_stack(transformer.transform(longitudes, latitudes, errcheck=True))
    except pyproj.exceptions.ProjError:
        pass
    if not modern:
        raise InputError(
            f"{what} is on WGS 84, and PROJ knows no way there from {reference.description}; "
            "name the CRS by its EPSG code, or write a table"
        )
    if reference.frame is None:
        warn(
            f"PROJ cannot relate {crs_name(reference.crs or '')} to WGS 84; the {what} takes them "
            "as equal"
        )
    return None
