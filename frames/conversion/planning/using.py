"""The plan for a transformation that the user gives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from frames.catalog.catalog import Catalog
from frames.catalog.entries import Legs
from frames.catalog.route import Route
from frames.conversion.plan import Plan, Side
from frames.conversion.planning import ends, heights, sides
from frames.conversion.planning.between_frames import between_frames
from frames.conversion.planning.chain import Chain
from frames.conversion.planning.ends import End
from frames.conversion.request import Request
from frames.conversion.site.loading import Transformation, ends_of, load_transformation
from frames.conversion.steps.fitted import Fitted
from frames.conversion.steps.forms import OntoEllipsoid, PlanAlone
from frames.conversion.steps.helmert import FreedDatum, GivenHelmert, HelmertLink
from frames.conversion.steps.motion import EpochChange
from frames.conversion.steps.places import PlaceCheck, bounds_of
from frames.conversion.steps.step import Step
from frames.core.points import Points, evolve, locate, reference_of
from frames.core.settling import require_ellipsoidal
from frames.geodesy.coordinate_systems import Geocentric, Geographic
from frames.geodesy.crs import with_vertical
from frames.geodesy.epochs import EARLIEST
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, warn
from frames.support.options import option

_SAMPLE = 100


def with_given(
    catalog: Catalog, points: Points, request: Request, source: End, target: End
) -> Plan:
    """Between its own references, if it knows them.

    Otherwise it acts on the coordinates as they stand, or on the geocentric ones between two CRSs.
    """
    helmert = load_transformation(request.using, request.grids)
    helmert = helmert.inverse() if request.inverse else helmert
    if not isinstance(helmert, Helmert) or (ends_of(helmert) and not isinstance(helmert, Route)):
        return _between_its_ends(catalog, points, request, source, target, helmert)
    if isinstance(helmert, Route) and source.name not in (None, helmert.source):
        raise InputError(f"the points are in {source.name}, but the route is from {helmert.source}")
    placed = points.form == "geographic" or request.source_crs is not None
    if not placed and request.target_crs is None:
        return _as_they_stand(points, request, source, helmert)
    return _between_crss(points, request, source, target, helmert)


def _between_its_ends(
    catalog: Catalog,
    points: Points,
    request: Request,
    source: End,
    target: End,
    transformation: Transformation,
) -> Plan:
    """The source's CRS only declares the points, and the target's is a conversion afterwards."""
    reading = sides.reading(points, source, may_be_local=True) if source.declared() else None
    crs = with_vertical(source.crs, source.vertical)
    fitted = Fitted(transformation, points.frame, crs)
    steps: list[Step] = [fitted]
    if request.to_epoch is not None:
        steps.insert(0, EpochChange(geocentric=False))
    # The first points show the labels of all. Which epoch they are at makes no difference to that.
    sample = evolve(points.select(slice(_SAMPLE)), covariance=None)
    if sample.epochs is None and fitted.needs_epoch:
        sample = evolve(sample, epochs=np.full(len(sample), EARLIEST))
    result = fitted.first(sample)
    outward = Side(result.frame, result.crs, reference_of(result).system, None, result.height_kind)
    helmert = transformation if isinstance(transformation, Helmert) else None
    plan = Plan(Side(source.name, crs, reading), outward, tuple(steps), helmert=helmert)
    if request.target_crs is None:
        return plan
    reached = ends.source_end(catalog, result, End())
    if reached.reference is None and reached.crs is None:  # So the target's CRS names the datum.
        geocentric = ends.geographic_crs(None, target.ellipsoid, 3) if result.geocentric else None
        reached = End(target.reference, geocentric)
    rest = between_frames(catalog, result, Request(grids=request.grids), reached, target)
    steps += rest.steps
    return replace(rest, source=plan.source, steps=tuple(steps), helmert=helmert)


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
        chain.add(*steps)
    chain.convert(writing, target.crs)
    if not isinstance(helmert, Route):
        chain.add(FreedDatum(tuple(helmert.parameters)))
    if flat:
        chain.add(PlanAlone())
    outward = sides.with_height(outward, given)
    return Plan(sides.with_height(inward, given), outward, tuple(chain.steps), legs, helmert)
