"""The two ends of a transformation: which frame the points are in, and how they are written."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from frames.catalog.catalog import Catalog, datum_of, geographic_code, lends_form, resolve
from frames.catalog.entries import CatalogEntry, Frame, System, ellipsoid_of, is_own, own_frame
from frames.catalog.itinerary import find_legs
from frames.catalog.route import composed
from frames.conversion.grids.pipeline import ellipsoid_text
from frames.core.points import Points, locate
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic, Projected
from frames.geodesy.crs import (
    alike,
    coordinate_system,
    crs_name,
    crs_text,
    datum_shift,
    horizontal_crs,
    lookup,
    vertical_crs,
)
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.heights import Height, HeightKind
from frames.geodesy.units import quantity
from frames.support.errors import InputError, library_warnings, warn
from frames.support.options import key_values, option

# What may stand for a CRS, to ask for a form on the frame's own ellipsoid.
KEYWORDS = ("geocentric", "geographic", "enu")
_ORIGIN_FORMS = "lat=40.4,lon=-3.7,h=650 or x=...,y=...,z=..."


@dataclass(frozen=True)
class End:
    """A frame or a system, a horizontal CRS or one of the `KEYWORDS`, and a vertical CRS.

    Each may be unknown.
    """

    reference: CatalogEntry | None = None
    crs: str | None = None
    keyword: str | None = None
    vertical: str | None = None

    @property
    def name(self) -> str | None:
        return None if self.reference is None else self.reference.name

    @property
    def ellipsoid(self) -> Ellipsoid:
        if self.crs is not None:
            return coordinate_system(self.crs).ellipsoid
        return GRS80 if self.reference is None else ellipsoid_of(self.reference)

    @property
    def local(self) -> bool:
        """Whether x, y, z may be a site's own rather than geocentric."""
        return is_own(self.reference)

    @property
    def says_no_form(self) -> bool:
        """Whether it leaves open how the points are written."""
        return self.crs is None and self.keyword is None

    def declared(self) -> CoordinateSystem | None:
        """The coordinate system that was asked for, if one was and it needs no origin."""
        if self.crs is not None:
            return coordinate_system(self.crs)
        kinds = {"geocentric": Geocentric, "geographic": Geographic}
        return kinds[self.keyword](self.ellipsoid) if self.keyword in kinds else None


def stated_end(catalog: Catalog, name: object, crs: object, keyword: str) -> End:
    """The end that the option ``keyword`` (source or target) and its CRS describe together."""
    named = End() if name is None else _named_end(catalog, name)
    if crs is None:
        return named
    text = crs_text(crs)
    keyed = text.lower() in KEYWORDS
    plan, vertical = (text, None) if keyed else _parts(text)
    gridded = named.crs is not None and coordinate_system(named.crs).form == "grid"
    if (gridded and not _same(named.crs or "", plan)) or _differ(named.vertical, vertical):
        raise InputError(
            f"{option(keyword, name)} and {option(f'{keyword}_crs', crs_name(text))} differ; "
            "give one CRS"
        )
    if keyed:
        return End(named.reference, keyword=text.lower(), vertical=named.vertical)
    return End(with_crs(catalog, named.reference, plan), plan, vertical=vertical or named.vertical)


def _named_end(catalog: Catalog, name: object) -> End:
    reference, crs = resolve(catalog, name)
    if crs is None or not lookup(crs).is_compound:
        return End(reference, crs)
    plan, vertical = _parts(crs_text(crs))
    return End(resolve(catalog, plan)[0], plan, vertical=vertical)


def _parts(crs: str) -> tuple[str, str | None]:
    """The horizontal CRS and any vertical one."""
    coordinate_system(crs)  # Refuses a height system alone.
    return horizontal_crs(crs) or crs, vertical_crs(crs)


def _differ(first: str | None, second: str | None) -> bool:
    """Whether two vertical CRSs are both given, and are not of one height system."""
    if first is None or second is None:
        return False
    return not Height(HeightKind.NAMED, first).same_system(Height(HeightKind.NAMED, second))


def source_end(catalog: Catalog, points: Points, stated: End) -> End:
    """What was stated, together with what the points say of themselves."""
    reference = _with_own_frame(catalog, points, stated.reference)
    if points.crs is None:
        return replace(stated, reference=reference)
    plan, vertical = horizontal_crs(points.crs), vertical_crs(points.crs)
    if _differ(vertical, stated.vertical):
        raise InputError(
            f"{locate(points)}the points have {lookup(vertical).name}, not "
            f"{lookup(stated.vertical).name}; leave out the CRS"
        )
    if plan is None:
        return replace(stated, reference=reference, vertical=vertical)
    reference = with_crs(catalog, reference, plan, locate(points))
    gridded = stated.crs is not None and coordinate_system(stated.crs).form == "grid"
    if gridded and points.form != "geographic" and not _same(stated.crs or "", plan):
        raise InputError(
            f"{locate(points)}the points are in {crs_name(points.crs)}, not "
            f"{crs_name(stated.crs or '')}; leave out the CRS"
        )
    return End(reference, plan, vertical=vertical or stated.vertical)


def realises(frame: CatalogEntry | None, system: CatalogEntry | None) -> bool:
    """Whether ``frame`` is a realisation of ``system``."""
    return isinstance(frame, Frame) and isinstance(system, System) and frame.system == system.name


def is_listed(catalog: Catalog, reference: CatalogEntry) -> bool:
    """Whether it is one of the catalog's geocentric frames or systems, and not a user's."""
    listed = reference in catalog.frames or reference in catalog.systems
    return listed and not is_own(reference) and alike(ellipsoid_of(reference), GRS80)


def _same(first: str, second: str) -> bool:
    return second.lower() not in KEYWORDS and coordinate_system(first) == coordinate_system(second)


def with_crs(
    catalog: Catalog, reference: CatalogEntry | None, crs: str, where: str = ""
) -> CatalogEntry | None:
    """The frame, given also a CRS. An ensemble's CRS, such as a UTM zone, lends only its form."""
    datum = datum_of(catalog, crs)
    if reference is None or realises(datum, reference):
        return datum
    if datum is None and (shift := datum_shift(crs)) and is_listed(catalog, reference):
        raise InputError(
            f"{where}{crs_name(crs)} is in a datum of its own, by its {shift}, and does not go "
            f"with {reference.name}; leave out the frame, or the shift"
        )
    lends = datum is None or is_own(reference) or lends_form(catalog, datum, reference)
    if datum != reference and not (
        lends and alike(coordinate_system(crs).ellipsoid, ellipsoid_of(reference))
    ):
        what = "on another ellipsoid" if datum is None else f"in {datum.name}"
        raise InputError(
            f"{where}{crs_name(crs)} is {what}, and does not go with {reference.name}; give a CRS "
            'of that frame, or only the projection, as "+proj=utm +zone=30 +ellps=GRS80"'
        )
    return reference


def _with_own_frame(
    catalog: Catalog, points: Points, stated: CatalogEntry | None
) -> CatalogEntry | None:
    if points.frame is None:
        return stated
    where = locate(points)
    try:
        own = resolve(catalog, points.frame)[0]
    except InputError:
        if stated is None:
            return own_frame(points.frame)
        warn(f"{where}the points name {points.frame!r}, an unknown frame; taken as {stated.name}")
        return stated
    if stated is None or own is None or own == stated or realises(stated, own):
        return stated or own
    if realises(own, stated):
        return own
    if not _coincide(catalog, own, stated):
        raise InputError(
            f"{where}the points are in {own.name}, not {stated.name}; leave out "
            f"{option('source')}, or correct the frame that they name"
        )
    warn(f"{where}the points are in {own.name}; taken as {stated.name}, which is aligned with it")
    return stated


def _coincide(catalog: Catalog, first: CatalogEntry, second: CatalogEntry) -> bool:
    try:
        steps = find_legs(catalog, first, second)
        return not any(step.link.holds_at for step in steps) and not any(
            composed(steps).parameters.values()
        )
    except InputError:
        return False


def local_crs(origin: str | ArrayLike, ellipsoid: Ellipsoid) -> str | None:
    """The CRS of east, north and up about geocentric x, y, z, or about a text that names its
    coordinates. None if ``origin`` is some other text, such as a point's name."""
    given: dict[str, str | float]
    if isinstance(origin, str):
        if "=" not in origin:
            return None
        given = key_values(origin.lower(), "the origin", _ORIGIN_FORMS)
    else:
        given = dict(zip("xyz", np.ravel(origin), strict=False)) if np.size(origin) == 3 else {}
    if set(given) not in ({"lat", "lon", "h"}, {"x", "y", "z"}):
        raise InputError(f"the origin must be a point's name, {_ORIGIN_FORMS}; got {origin!r}")
    values = {key: quantity(value, "length", f"the origin's {key}") for key, value in given.items()}
    if abs(values.get("lat", 0)) > 90 or abs(values.get("lon", 0)) > 360:
        raise InputError(f"the origin's lat and lon must be in degrees; got {origin!r}")
    if "x" in values and not Points(None, [[values[key] for key in "xyz"]]).geocentric:
        raise InputError(f"the origin is not geocentric x, y, z; give it as {_ORIGIN_FORMS}")
    place = [f"+{key.upper() if key in 'xyz' else key}_0={values[key]!r}" for key in sorted(values)]
    return " ".join(["+proj=topocentric", *place, ellipsoid_text(ellipsoid)])


def crs_in_frame(catalog: Catalog, crs: str, reference: CatalogEntry | None) -> str:
    """A CRS of the same form as ``crs`` that does not name a datum other than ``reference``."""
    if reference is None:
        return crs
    datum, written = datum_of(catalog, crs), coordinate_system(crs)
    if datum == reference or realises(reference, datum):
        return crs
    if datum is None and alike(written.ellipsoid, ellipsoid_of(reference)):
        return crs
    if isinstance(written, Projected):
        base = geographic_crs(reference, ellipsoid_of(reference), 2)
        own, asked = ellipsoid_of(reference), written.ellipsoid
        if own != asked and alike(own, asked):
            base = geographic_crs(None, asked, 2)
        return _rebased(crs, base, reference.name)
    if isinstance(written, Geographic):
        return geographic_crs(reference, ellipsoid_of(reference), 3)
    if isinstance(written, Geocentric):
        return f"+proj=geocent {ellipsoid_text(ellipsoid_of(reference))}"
    return crs


def geographic_crs(reference: CatalogEntry | None, ellipsoid: Ellipsoid, dimension: int) -> str:
    """A frame's geographic CRS: EPSG's, or else one that names only the ellipsoid."""
    if reference is not None and (code := geographic_code(reference, dimension)):
        return code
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
    if code is not None:
        return f"EPSG:{code}"
    with library_warnings():  # Of losing the datum, which is the aim.
        text = rebased.to_proj4()
    return rebased.to_wkt() if text is None else text.replace(" +no_defs +type=crs", "")
