"""The two ends of a transformation: which frame the points are in, and how they are written."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from frames.catalog.catalog import Catalog
from frames.catalog.entries import CatalogEntry, Frame, System
from frames.catalog.route import composed
from frames.catalog.routing import find_steps
from frames.core.points import Points, locate
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic, Projected
from frames.geodesy.crs import alike, coordinate_system, crs_name, crs_text, lookup
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.units import quantity
from frames.support.errors import InputError, warn

# What may stand for a CRS, to ask for a form on the frame's own ellipsoid.
KEYWORDS = ("geocentric", "geographic", "enu")
_ORIGIN_FORMS = "lat=40.4,lon=-3.7,h=650 or x=...,y=...,z=..."


@dataclass(frozen=True)
class End:
    """A frame or a system, and a CRS or one of the `KEYWORDS`. Either may be unknown."""

    reference: CatalogEntry | None = None
    crs: str | None = None
    keyword: str | None = None

    @property
    def name(self) -> str | None:
        return None if self.reference is None else self.reference.name

    @property
    def ellipsoid(self) -> Ellipsoid:
        if self.crs is not None:
            return coordinate_system(self.crs).ellipsoid
        return GRS80 if self.reference is None else self.reference._ellipsoid

    @property
    def local(self) -> bool:
        """Whether x, y, z may be a site's own rather than geocentric."""
        return isinstance(self.reference, Frame) and self.reference._own

    def declared(self) -> CoordinateSystem | None:
        """The chart that was asked for, if one was and it needs no origin."""
        if self.crs is not None:
            return coordinate_system(self.crs)
        kinds = {"geocentric": Geocentric, "geographic": Geographic}
        return kinds[self.keyword](self.ellipsoid) if self.keyword in kinds else None


def stated_end(catalog: Catalog, name: Any, crs: Any, flag: str) -> End:
    """The end that ``--from`` or ``--to`` and its ``-crs`` describe together."""
    reference, named_crs = (None, None) if name is None else catalog._resolve(name)
    if crs is None:
        return End(reference, named_crs)
    text = crs_text(crs)
    if (
        named_crs is not None
        and coordinate_system(named_crs).form == "grid"
        and not _same(named_crs, text)
    ):
        raise InputError(f"{flag} {name} and {flag}-crs {crs_name(text)} differ; give one CRS")
    if text.lower() in KEYWORDS:
        return End(reference, keyword=text.lower())
    return End(with_crs(catalog, reference, text), text)


def source_end(catalog: Catalog, points: Points, stated: End) -> End:
    """What was stated, together with what the points say of themselves."""
    reference = _with_own_frame(catalog, points, stated.reference)
    if points.crs is None:
        return End(reference, stated.crs, stated.keyword)
    reference = with_crs(catalog, reference, points.crs, locate(points))
    gridded = stated.crs is not None and coordinate_system(stated.crs).form == "grid"
    if gridded and points.form != "geographic" and not _same(stated.crs or "", points.crs):
        raise InputError(
            f"{locate(points)}the points are in {crs_name(points.crs)}, not "
            f"{crs_name(stated.crs or '')}; leave out the CRS"
        )
    return End(reference, points.crs)


def realises(frame: CatalogEntry | None, system: CatalogEntry | None) -> bool:
    """Whether ``frame`` is a realisation of ``system``."""
    return isinstance(frame, Frame) and isinstance(system, System) and frame.system == system.name


def _same(first: str, second: str) -> bool:
    return second.lower() not in KEYWORDS and coordinate_system(first) == coordinate_system(second)


def with_crs(
    catalog: Catalog, reference: CatalogEntry | None, crs: str, where: str = ""
) -> CatalogEntry | None:
    """The frame, given also a CRS. An ensemble's CRS, such as a UTM zone, lends only its form."""
    datum = catalog._datum_of(crs)
    if reference is None or realises(datum, reference):
        return datum
    own = isinstance(reference, Frame) and reference._own
    lends = datum is None or (isinstance(datum, System) and isinstance(reference, Frame)) or own
    if datum != reference and not (
        lends and alike(coordinate_system(crs).ellipsoid, reference._ellipsoid)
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
        own = catalog._resolve(points.frame)[0]
    except InputError:
        if stated is None:
            return Frame(name=points.frame, _own=True)
        warn(f"{where}the points name {points.frame!r}, an unknown frame; taken as {stated.name}")
        return stated
    if stated is None or own is None or own == stated or realises(stated, own):
        return stated or own
    if realises(own, stated):
        return own
    if not _coincide(catalog, own, stated):
        raise InputError(
            f"{where}the points are in {own.name}, not {stated.name}; leave out --from, or "
            "correct the frame that they name"
        )
    warn(f"{where}the points are in {own.name}; taken as {stated.name}, which is aligned with it")
    return stated


def _coincide(catalog: Catalog, first: CatalogEntry, second: CatalogEntry) -> bool:
    try:
        steps = find_steps(catalog, first, second)
        return not any(step.link.holds_at for step in steps) and not any(
            composed(steps).parameters.values()
        )
    except InputError:
        return False


def local_crs(origin: Any, ellipsoid: Ellipsoid) -> str | None:
    """The CRS of east, north and up about geocentric x, y, z, or about a text that names its
    coordinates. None if ``origin`` is some other text, such as a point's name."""
    if isinstance(origin, str):
        if "=" not in origin:
            return None
        pairs = [
            re.split(r"\s*=\s*", part.strip().lower(), maxsplit=1) for part in origin.split(",")
        ]
        given = {pair[0]: pair[-1] for pair in pairs}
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
    return " ".join(["+proj=topocentric", *place, _shape(ellipsoid)])


def crs_in_frame(catalog: Catalog, crs: str, reference: CatalogEntry | None) -> str:
    """A CRS of the same form as ``crs`` that does not name a datum other than ``reference``."""
    if reference is None:
        return crs
    datum, written = catalog._datum_of(crs), coordinate_system(crs)
    if datum == reference or realises(reference, datum):
        return crs
    if datum is None and alike(written.ellipsoid, reference._ellipsoid):
        return crs
    if isinstance(written, Projected):
        base = geographic_crs(reference, reference._ellipsoid, 2)
        own, asked = reference._ellipsoid, written.ellipsoid
        if own != asked and alike(own, asked):
            base = geographic_crs(None, asked, 2)
        return _rebased(crs, base, reference.name)
    if isinstance(written, Geographic):
        return geographic_crs(reference, reference._ellipsoid, 3)
    if isinstance(written, Geocentric):
        return f"+proj=geocent {_shape(reference._ellipsoid)}"
    return crs


def geographic_crs(reference: CatalogEntry | None, ellipsoid: Ellipsoid, dimension: int) -> str:
    """A frame's geographic CRS: EPSG's, or else one that names only the ellipsoid."""
    if reference is not None and len(reference.epsg) == 3:
        return f"EPSG:{reference.epsg[4 - dimension]}"
    return f"+proj=longlat {_shape(ellipsoid)}"


def _shape(ellipsoid: Ellipsoid) -> str:
    if ellipsoid == GRS80:
        return "+ellps=GRS80"
    return f"+a={ellipsoid.semi_major!r} +f={ellipsoid.flattening!r}"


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
    with warnings.catch_warnings(action="ignore"):  # Of losing the datum, which is the aim.
        text = rebased.to_proj4()
    return rebased.to_wkt() if text is None else text.replace(" +no_defs +type=crs", "")
