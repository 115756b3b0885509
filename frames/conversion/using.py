"""The plan for a transformation that the user gives."""

from __future__ import annotations

import os

from frames.catalog.catalog import Catalog
from frames.catalog.entries import Legs
from frames.catalog.route import Route
from frames.conversion import heights, sides
from frames.conversion.chain import Chain
from frames.conversion.ends import End
from frames.conversion.plan import Plan, Side
from frames.conversion.request import Request
from frames.conversion.steps.forms import OntoEllipsoid, PlanAlone
from frames.conversion.steps.helmert import GivenHelmert, HelmertLink
from frames.conversion.steps.motion import EpochChange
from frames.conversion.steps.places import PlaceCheck, bounds_of
from frames.conversion.steps.step import Step
from frames.core.points import Points, evolve, locate, reference_of
from frames.core.settling import require_ellipsoidal
from frames.geodesy.coordinate_systems import Geocentric, Geographic
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, warn
from frames.support.options import option


def load_helmert(using: object) -> Helmert:
    """A transformation, that of a fit, one saved in a file, or a PROJ string."""
    using = getattr(using, "transformation", using)
    if isinstance(using, Helmert):
        return using
    if not isinstance(using, str | os.PathLike):
        raise InputError(f"using must be a Helmert, a file or a PROJ string; got {using!r:.60}")
    if isinstance(using, str) and "=" in using and not os.path.isfile(using):
        return Helmert.from_proj(using)
    return Helmert.load(using)


def with_given(
    catalog: Catalog, points: Points, request: Request, source: End, target: End
) -> Plan:
    """On the coordinates as they stand, or on the geocentric ones between two CRSs."""
    helmert = load_helmert(request.using)
    helmert = helmert.inverse() if request.inverse else helmert
    if isinstance(helmert, Route) and source.name not in (None, helmert.source):
        raise InputError(f"the points are in {source.name}, but the route is from {helmert.source}")
    placed = points.form == "geographic" or request.source_crs is not None
    if not placed and request.target_crs is None:
        return _as_they_stand(points, request, source, helmert)
    return _between_crss(points, request, source, target, helmert)


def _steps(helmert: Helmert, *, geocentric: bool) -> tuple[list[Step], Legs, str | None]:
    """The steps, the links that they follow, and the frame that they lead to if that is known."""
    if not isinstance(helmert, Route):
        return [GivenHelmert(helmert, geocentric)], (), None
    links: list[Step] = [HelmertLink(leg, geocentric=geocentric) for leg in helmert.steps]
    return links, helmert.steps, helmert.target


def _as_they_stand(points: Points, request: Request, source: End, helmert: Helmert) -> Plan:
    columns = ", ".join(points.coordinate_names)
    if helmert.dimension > points.dimension:
        raise InputError(
            f"{locate(points)}the transformation is in {helmert.dimension}D, but the points have "
            f"only {columns}; add the rest, or give one in the plane (in PROJ, with +theta)"
        )
    system = reference_of(points).system
    gridded = system is not None and system.form == "grid"
    if helmert.dimension == 3 and (gridded or (helmert.time_dependent and not points.geocentric)):
        warn(
            f"the transformation is applied to {columns} as they stand; if it is one of geocentric "
            f"coordinates, give {option('source_crs')} and {option('target_crs')}"
        )
    steps, legs, frame = _steps(helmert, geocentric=False)
    if request.to_epoch is not None:
        steps.insert(0, EpochChange(geocentric=False))
    outward = Side(frame, None, None)
    if helmert.dimension == 2:  # The heights pass through, and stay what they are.
        outward = sides.with_height(outward, heights.given_height(points, source, None))
    return Plan(Side(source.name, points.crs, None), outward, tuple(steps), legs, helmert)


def _between_crss(
    points: Points, request: Request, source: End, target: End, helmert: Helmert
) -> Plan:
    where, source_crs, target_crs = locate(points), option("source_crs"), option("target_crs")
    if helmert.dimension < 3:
        raise InputError(
            f"{where}a {helmert.dimension}D transformation acts on grid or site coordinates as "
            f"they stand; give those, without {source_crs} or {target_crs}"
        )
    reading = sides.reading(points, source, may_be_local=True)
    if isinstance(reading, Geographic) and source.declared() is None and source.reference is None:
        raise InputError(
            f"{where}latitude and longitude need their ellipsoid on both sides; give {source_crs} "
            f"and {target_crs}, as EPSG codes, or as geographic for GRS80"
        )
    writing = Geocentric() if target.keyword == "enu" else target.declared()
    if writing is None and not isinstance(reading, Geocentric):
        raise InputError(
            f"{where}{option('using')} does not say which CRS the result is in; give {target_crs}, "
            "as an EPSG code, geocentric, or geographic for GRS80"
        )
    writing = writing or Geocentric()
    given = heights.given_height(points, source, reading)
    if (wanted := heights.wanted_height(points, given, target, new_frame=False)) != given:
        raise InputError(
            f"{where}{option('using')} has no geoid, so it cannot take {given.description} to "
            f"{wanted.description}; do that in a run of its own"
        )
    if reading is not None and reading.has_plan and not given.gravity_related:
        require_ellipsoidal(evolve(points, crs=None), "this transformation")
    steps, legs, frame = _steps(helmert, geocentric=reading is not None)
    inward, outward = Side(source.name, source.crs, reading), Side(frame, target.crs, writing)
    check = PlaceCheck(Geocentric(), bounds_of(legs, (inward.grid, outward.grid)))
    chain = Chain(reading, source.crs, check)
    flat = points.dimension == 2 and reading is not None
    if flat and reading is not None:
        chain.add(OntoEllipsoid((reading, writing)))
    if request.to_epoch is not None:
        chain.add(EpochChange(geocentric=reading is not None))
    if given.gravity_related and reading is not None:
        chain.hold(steps, (reading.ellipsoid, writing.ellipsoid), at_end=request.inverse)
    else:
        for step in steps:
            chain.add(step)
    chain.convert(writing, target.crs)
    if flat:
        chain.add(PlanAlone())
    outward = sides.with_height(outward, given)
    return Plan(sides.with_height(inward, given), outward, tuple(chain.steps), legs, helmert)
