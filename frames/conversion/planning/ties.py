"""The pipeline of a transformation that the user gives, or that is a link of their catalog."""

from __future__ import annotations

from dataclasses import replace

from frames.catalog.entries import Operation, Operations
from frames.catalog.methods import SiteTie
from frames.catalog.route import Route
from frames.conversion.domain import Place
from frames.conversion.pipeline import Pipeline
from frames.conversion.planning import references, result_form
from frames.conversion.planning.chain import Chain, horizontally
from frames.conversion.request import Request
from frames.conversion.site import storage
from frames.conversion.site.calibration import (
    Transformation,
    ends_of,
    from_chain,
    load_transformation,
)
from frames.conversion.steps.fitted import Fitted
from frames.conversion.steps.forms import OntoEllipsoid, WithoutHeights
from frames.conversion.steps.helmert import FreedDatum, GivenHelmert, HelmertLink
from frames.conversion.steps.motion import EpochChange
from frames.conversion.steps.places import PlaceCheck, bounds_of
from frames.conversion.steps.step import Step
from frames.core.points import evolve, reference_of
from frames.core.settling import require_ellipsoidal
from frames.geodesy.coordinate_systems import Geocentric
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.reference import Height, Reference
from frames.helmert.ends import Endpoint
from frames.helmert.transformation import Helmert, from_state, helmert_state
from frames.support.errors import InputError, warn
from frames.support.options import option


def with_given(source: Reference, target: Reference, place: Place, request: Request) -> Pipeline:
    """Between the transformation's own references, if it knows them.

    Otherwise it acts on the coordinates as they stand, or on the geocentric ones between two CRSs.
    """
    given = load_transformation(request.using, request.grids)
    given = given.inverse() if request.inverse else given
    is_route = isinstance(given, Route)
    if not isinstance(given, Helmert) or (ends_of(given) and not is_route):
        motion = (EpochChange(geocentric=False),) if target.epochs else ()
        if source.horizontal_crs is not None:
            source = source.placed(place.where)
        tied = _tied(Pipeline(source, source, motion), Fitted(given, source), place)
        return replace(tied, helmert=given if isinstance(given, Helmert) else None)
    if isinstance(given, Route) and source.name not in (None, given.source):
        raise InputError(f"the points are in {source.name}, but the route is from {given.source}")
    if source.form == "geographic" or request.source_crs or request.target_crs:
        return _between_crss(source, target, place, request, given)
    return _as_they_stand(source, target, place, given)


def with_link(
    first: Pipeline, link: Operation, target: Reference, place: Place, request: Request
) -> Pipeline:
    """A pipeline to the start of a catalog's tie, and then the tie."""
    for message in link.link.warnings:
        warn(message)
    assert link.ends is not None
    end = link.ends.target.reference
    if end.system is None and end.datum == target.datum and not references.is_open(target):
        raise InputError(
            f"{target.name} has coordinates of its own; leave out {option('target_crs')}"
        )
    if isinstance(link.method, SiteTie):
        chain = storage.from_dict(link.method.content, request.grids, link.method.folder)
        chain = replace(chain, state=replace(chain.state, ends=link.link.ends))
        tie: Transformation = from_chain(chain).inverse() if link.inverted else from_chain(chain)
    else:
        ends = link.ends
        if end.height == Height():  # The tie does not say what they are, so they stay the points'.
            ends = replace(ends, target=Endpoint(end.with_height(first.target.height)))
        tie = from_state(replace(helmert_state(link.helmert), ends=ends))
    step = Fitted(tie, first.target, link)
    return _tied(replace(first, operations=(*first.operations, link)), step, place)


def _tied(first: Pipeline, step: Fitted, place: Place) -> Pipeline:
    """With one more step, whose result's labels a few points show."""
    steps = (*first.steps, step)
    result = replace(place, before=(*place.before, *steps)).sample
    return replace(first, steps=steps, target=reference_of(result, first.source.names))


def reached(end: Reference, target: Reference) -> Reference:
    """A tie's end as the start of what follows. If it names no datum, the target's CRS does."""
    if end.datum is not None or end.horizontal_crs is not None:
        return end
    if end.geocentric:
        end = replace(end, crs=result_form.geographic_crs(None, target.ellipsoid or GRS80, 3))
    return end.in_datum(target.named_datum)


def _steps(helmert: Helmert, *, geocentric: bool) -> tuple[list[Step], Operations, str | None]:
    """The steps, the links that they follow, and the frame that they lead to if that is known."""
    if not isinstance(helmert, Route):
        return [GivenHelmert(helmert, geocentric)], (), None
    links: list[Step] = [HelmertLink(each, geocentric=geocentric) for each in helmert.steps]
    return links, helmert.steps, helmert.target


def _as_they_stand(
    source: Reference, target: Reference, place: Place, helmert: Helmert
) -> Pipeline:
    columns = ", ".join(place.given.coordinate_names)
    if helmert.dimension > source.dimension:
        raise InputError(
            f"{place.where}the transformation is in {helmert.dimension}D, but the points have "
            f"only {columns}; add the rest, or give one in the plane (in PROJ, with +theta)"
        )
    gridded = source.system is not None and source.system.form == "grid"
    if helmert.dimension == 3 and (gridded or (helmert.time_dependent and not source.geocentric)):
        warn(
            f"the transformation is applied to {columns} as they stand; if it is one of geocentric "
            f"coordinates, give {option('source_crs')} and {option('target_crs')}"
        )
    steps, operations, frame = _steps(helmert, geocentric=False)
    if target.epochs is not None:
        steps.insert(0, EpochChange(geocentric=False))
    end = Reference(source.form, source.dimension, frame)
    if helmert.dimension == 2:  # What passes through stays what it is.
        end = end.with_height(references.given_height(source, place.where))
    elif helmert.dimension < source.dimension:
        end = replace(end, frame=source.frame, crs=source.horizontal_crs)
    return Pipeline(source, end, tuple(steps), operations, helmert)


def _between_crss(
    source: Reference, target: Reference, place: Place, request: Request, helmert: Helmert
) -> Pipeline:
    where, source_crs, target_crs = place.where, option("source_crs"), option("target_crs")
    if helmert.dimension < 3:
        raise InputError(
            f"{where}a {helmert.dimension}D transformation acts on grid or site coordinates as "
            f"they stand; give those, without {source_crs} or {target_crs}"
        )
    source = source.placed(where) if source.horizontal_crs else source
    if source.form == "geographic" and not (source.crs or source.frame or request.source_crs):
        raise InputError(
            f"{where}latitude and longitude need their ellipsoid on both sides; give {source_crs} "
            f"and {target_crs}, as EPSG codes, or as geographic for GRS80"
        )
    start = source.system
    if references.is_open(target) and not isinstance(start, Geocentric):
        raise InputError(
            f"{where}{option('using')} does not say which CRS the result is in; give {target_crs}, "
            "as an EPSG code, geocentric, or geographic for GRS80"
        )
    system, given = target.system or Geocentric(), references.given_height(source, where)
    if (wanted := references.wanted_height(source, target, place, new_frame=False)) != given:
        raise InputError(
            f"{where}{option('using')} has no geoid, so it cannot take {given.description} to "
            f"{wanted.description}; do that in a run of its own"
        )
    if start is not None and start.has_horizontal and not given.gravity_related:
        require_ellipsoidal(evolve(place.given, crs=None), "this transformation")
    steps, operations, frame = _steps(helmert, geocentric=start is not None)
    end = result_form.written_as(system, source, frame, target.horizontal_crs).with_height(given)
    chain = Chain(
        start, source.horizontal_crs, PlaceCheck(Geocentric(), bounds_of(operations, source, end))
    )
    flat = source.dimension == 2 and start is not None
    if flat and start is not None:
        chain.add(OntoEllipsoid((start, system)))
    if target.epochs is not None:
        chain.add(EpochChange(geocentric=start is not None))
    if given.gravity_related and start is not None:
        chain.add(horizontally(steps, (start.ellipsoid, system.ellipsoid), at_end=request.inverse))
    else:
        chain.add(*steps)
    chain.convert(system, target.horizontal_crs)
    if not isinstance(helmert, Route):
        chain.add(FreedDatum(tuple(helmert.parameters)))
    if flat:
        chain.add(WithoutHeights())
    return Pipeline(source, end, tuple(chain.steps), operations, helmert)
