"""The planner: two references and a place in; steps, with where and when they hold, out."""

from __future__ import annotations

from dataclasses import replace

from frames.catalog.catalog import as_catalog
from frames.catalog.entries import Operation
from frames.catalog.methods import SiteTie
from frames.conversion.domain import Place
from frames.conversion.pipeline import Pipeline
from frames.conversion.planning import references
from frames.conversion.planning.between_frames import between_frames, operations_between
from frames.conversion.request import Request
from frames.conversion.steps.forms import Conversion, OntoEllipsoid
from frames.conversion.steps.step import Omission, parts_of
from frames.conversion.timing import must_move
from frames.core.points import Points, span_of
from frames.geodesy.coordinate_systems import Geocentric, Projected
from frames.geodesy.crs import coordinate_system
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.reference import Reference
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats
from frames.support.errors import InputError, collected_warnings, warn
from frames.support.options import option, warn_of_no_effect


def pipeline_for(
    points: Points, request: Request, to_epoch: Floats | None, *, native: bool = False
) -> Pipeline:
    """The pipeline of a checked request, for points that have been given their epochs.

    What is warned of on the way becomes its ``notices``, to be issued for each job. ``native`` says
    that the result will be written in its CRS's own unit and axes.
    """
    request = replace(request, catalog=as_catalog(request.catalog))
    place = Place(points, must_move(points, to_epoch))
    with collected_warnings(hold=True) as notices:
        stated, target = references.stated_references(request)
        _warn_of_idle_options(request, any(map(references.is_enu, (stated, target))))
        source = references.source_reference(points, stated, request)
        pipeline = pipeline_between(
            source, replace(target, epochs=span_of(to_epoch)), place, request
        )
        if references.is_enu(target):
            pipeline = _about_origin(pipeline, points, request, to_epoch)
        if not native:
            remedy = f"a file written with {option('native', True)} has the CRS's own"
            references.warn_of_own_axes(pipeline.target, "the result has", remedy)
        _warn_of_doubts(pipeline, points)
        if to_epoch is not None and pipeline.dates:
            warn(
                f"{option('to_epoch')} moves the points before the tie, which then takes them to "
                "the epoch of its control; for a result at another epoch, move it in a second run"
            )
    omitted = [each for step in parts_of(pipeline.steps) for each in step.omits(points)]
    if points.covariance is None:
        omitted.append(Omission("the points themselves", "they have no sigmas"))
    omissions = tuple(dict.fromkeys(omitted))
    return replace(pipeline, moves=place.moves, omitted=omissions, notices=tuple(notices))


def pipeline_between(
    source: Reference, target: Reference, place: Place, request: Request
) -> Pipeline:
    """The pipeline from one reference to another. ``request`` gives the choice of route and motion.

    A tie, which is a transformation that knows its two ends, cuts it in three: the way to the tie's
    source, the tie, and the way on from its target.
    """
    count, link = _first_tie(source, target, place, request)
    if link is None and request.using is None:
        return between_frames(source, target, place, request)
    from frames.conversion.planning import ties

    if link is None:
        first = ties.with_given(source, target, place, request)
        if request.target_crs is None or not any(isinstance(x, ties.Fitted) for x in first.steps):
            return first
        request, has_moved = Request(catalog=request.catalog, grids=request.grids), True
    else:
        assert link.ends is not None
        first, start = Pipeline(source, source, ()), link.ends.source.reference
        # A change of epoch is made on the Earth: before the tie if the points are there already.
        on_earth = start.system is not None and (link.inverted or source.system is not None)
        if has_moved := count > 0 or on_earth:
            in_plane = isinstance(link.method, Helmert) and link.method.dimension == 2
            crs = start.horizontal_crs if in_plane else start.crs  # Heights pass through that.
            onto = Reference("", frame=start.frame, crs=crs, names=start.names)
            leading = request if count else replace(request, via=None)
            first = between_frames(source, replace(onto, epochs=target.epochs), place, leading)
            request = replace(request, via=None if count else request.via, plate=None)
        first = ties.with_link(first, link, target, place, request)
    onward = Place(place.given, place.moves and not has_moved, (*place.before, *first.steps))
    target = replace(target, epochs=None) if has_moved else target
    return first.then(pipeline_between(ties.reached(first.target, target), target, onward, request))


def _first_tie(
    source: Reference, target: Reference, place: Place, request: Request
) -> tuple[int, Operation | None]:
    """The first link on the route that ends on a grid, and the number of operations before it."""
    if request.using is None and request.catalog is not as_catalog(None):
        for count, each in enumerate(operations_between(source, target, place, request)):
            if each.link.crs is not None or isinstance(each.method, SiteTie):
                return count, each
    return 0, None


def _warn_of_idle_options(request: Request, has_enu: bool) -> None:
    if request.origin is not None and not has_enu:
        enu = f"{option('source_crs', 'enu')} nor {option('target_crs', 'enu')}"
        warn_of_no_effect("origin", f"neither {enu} is given")
    for key in ("plate_model", "origin_rate_bias"):
        if request.plate is None and getattr(request, key):
            warn_of_no_effect(key, f"no {option('plate')} is given")


def _about_origin(
    pipeline: Pipeline, points: Points, request: Request, to_epoch: Floats | None
) -> Pipeline:
    """A pipeline that ends geocentric, made to end in east, north and up."""
    if request.origin is None:
        raise InputError(
            f"{option('target_crs', 'enu')} needs {option('origin')}: a point's name, or "
            f"{references.ORIGIN}"
        )
    origin = request.origin
    if request.origin_is_a_point:
        moved = pipeline.bare.run(points, to_epoch)[0]
        origin = moved.coordinates[moved.index(str(origin))[0]]
    crs = references.local_crs(origin, pipeline.target.ellipsoid or GRS80)
    steps = (*pipeline.steps, Conversion(Geocentric(), coordinate_system(crs), crs))
    target = replace(pipeline.target, form="grid", crs=crs, geocentric=False, height_kind=None)
    return replace(pipeline, target=target, steps=steps)


def _warn_of_doubts(pipeline: Pipeline, points: Points) -> None:
    kappa = [title for title in points.columns if str(title).lower().startswith(("kappa", "κ"))]
    start, end = pipeline.source.system, pipeline.target.system
    on_grid = isinstance(start, Projected) or isinstance(end, Projected)
    if kappa and (start is None or (on_grid and start != end)):
        warn(
            f"the column {kappa[0]!r} passes through unchanged: a camera's angles are not turned "
            "by the change of grid north"
        )
    for each in pipeline.operations if points.epochs is None else ():
        if each.link.holds_at is not None:
            warn(f"{each} holds only at {each.link.holds_at:.10g}; the points are taken as then")
    helmert = pipeline.helmert
    if helmert is not None and any(isinstance(step, OntoEllipsoid) for step in pipeline.steps):
        shift = abs(helmert.affine(helmert.epoch)[1]).max()
        if shift > 10:
            warn(
                "the points have no heights and are taken on the ellipsoid, which can move them "
                f"by {shift / 6.4:.0f} mm for each km of height; add a column h"
            )
