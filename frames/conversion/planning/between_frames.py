"""The pipeline from one frame or CRS to another, along the route that the catalog gives."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from frames.catalog.areas import Places
from frames.catalog.catalog import as_catalog, not_a_frame
from frames.catalog.entries import Operation, Operations
from frames.catalog.grids import Grids
from frames.catalog.plates import plate_motion
from frames.catalog.route import composed
from frames.catalog.routing.find import ConcatenatedOperation, find_route, frame_motion, with_files
from frames.conversion import timing
from frames.conversion.domain import AreaOfUse, Place
from frames.conversion.pipeline import Pipeline
from frames.conversion.planning import bound, references, result_form
from frames.conversion.planning.chain import Chain
from frames.conversion.planning.references import is_open
from frames.conversion.planning.result_form import result_reference
from frames.conversion.request import Request
from frames.conversion.steps.forms import OntoEllipsoid, WithoutHeights
from frames.conversion.steps.helmert import HelmertLink
from frames.conversion.steps.motion import EpochAtRest, EpochChange, PlateVelocities
from frames.conversion.steps.places import PlaceCheck, bounds_of
from frames.conversion.steps.step import Step
from frames.core.points import evolve
from frames.core.settling import require_ellipsoidal, warn_of_assumed_ellipsoid
from frames.geodesy.coordinate_systems import Geocentric
from frames.geodesy.crs import alike, crs_name, lookup, with_vertical
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.reference import Height, Reference
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, collected_warnings, warn
from frames.support.options import option


class _Motion(NamedTuple):
    """The steps of any change of epoch, and how many of the route's operations come before them."""

    steps: list[Step]
    after: int = 0


def between_frames(
    source: Reference, target: Reference, place: Place, request: Request
) -> Pipeline:
    """The route, with any change of epoch on the way, and the conversions that its steps need."""
    source = _on_known_ellipsoid(source, target, place)
    given = references.given_height(_placed(source), place.where)
    if given.system is not None and _has_no_such_grid(source, target):
        target = replace(target, form="geographic")
    wanted = references.wanted_height(source, target, place, new_frame=request.target is not None)
    places = Places(partial(place.on_earth, _placed(source).system))
    route, source, target = _route(source, target, (given, wanted), places, place, request)
    route = route and _with_files(route, source, (given, wanted), Grids.of(request.grids))
    operations = () if route is None else route.operations
    grid = operations[0].link.written_on if operations and not operations[0].inverted else None
    if grid is not None and is_open(target):  # Then as the tie's control points were.
        target = replace(target, crs=result_form.crs_in_frame(grid, target))
    planar = any(_is_helmert(each) and each.link.helmert.dimension < 3 for each in operations)
    if planar and not (source.is_local and target.is_local):
        raise InputError(
            "a tie in the plane needs the site as its source and a grid as its crs, such as "
            'crs = "EPSG:25830"; correct the catalog'
        )
    may_be_local = (source.is_local or (not operations and is_open(target))) and not request.plate
    if source.horizontal_crs or not may_be_local or (source.dimension == 1 and not is_open(target)):
        source = source.placed(place.where)
    helmert = composed(operations) if operations and all(map(_is_helmert, operations)) else None
    end = result_reference(source, target, operations, helmert)
    motion = _motion(source, target, route, place, request)
    strict = (
        isinstance(source.system, Geocentric) and str(request.source_crs).lower() != "geocentric"
    )
    asked = target if target.horizontal_crs else end
    check = PlaceCheck(Geocentric(), bounds_of(operations, source, asked), strict)
    chain = _chain(source, end, operations, motion, check)
    if source.dimension != 2 and source.system is not None:
        _check_heights(source, target, end, given == wanted, operations, chain.passed, place)
    # An ellipsoidal height that has passed a link unchanged is not the target's.
    height = Height() if chain.passed and not wanted.gravity_related else wanted
    checks = () if route is None else timing.epoch_checks(source.registry, route, motion.after)
    return Pipeline(
        source,
        end.with_height(height),
        tuple(chain.steps),
        operations,
        helmert,
        areas=AreaOfUse.of(place, _placed(source).system, places),
        epoch_checks=tuple(checks),
        notes=() if route is None else route.notes,
    )


def operations_between(
    source: Reference, target: Reference, place: Place, request: Request
) -> Operations:
    """A first look at the route: without heights, unless only they lead to one. None is refused."""
    for heights in ((Height(), Height()), (source.height, target.height)):
        with suppress(InputError), collected_warnings(hold=True):
            places = Places(partial(place.on_earth, source.system))
            route = _route(source, target, heights, places, place, request)[0]
            return () if route is None else route.operations
    return ()


def _placed(source: Reference) -> Reference:
    """The source as places on the Earth, if it can be that and need not be a site's own."""
    is_spatial = source.form == "cartesian" and source.dimension == 3
    is_site = source.is_local and source.horizontal_crs is None
    return source.placed("") if is_spatial and not is_site else source


def _on_known_ellipsoid(source: Reference, target: Reference, place: Place) -> Reference:
    """The source. Where neither end names a datum, both must at least be on one ellipsoid."""
    if any(end.datum is not None or bound.shift_of(end.horizontal_crs) for end in (source, target)):
        return source
    crs, ellipsoid = target.horizontal_crs, target.ellipsoid or GRS80
    if crs is None or alike(source.ellipsoid or GRS80, ellipsoid):
        if source.assumes_ellipsoid and not is_open(target):
            warn_of_assumed_ellipsoid(place.given)
        return source
    if source.assumes_ellipsoid:
        taken = f"the ellipsoid of the target's CRS ({lookup(crs).ellipsoid.name})"
        warn_of_assumed_ellipsoid(place.given, taken)
        latitudes = result_form.geographic_crs(None, ellipsoid, 3)
        return replace(source, crs=with_vertical(latitudes, source.vertical_crs))
    if isinstance(source.system, Geocentric | None):
        return source
    raise InputError(
        f"{place.where}the points and {crs_name(crs)} are on different ellipsoids, and so in "
        "different datums, which neither names; give CRSs that do, or the shift between them with "
        f"{option('using')}"
    )


def _has_no_such_grid(source: Reference, target: Reference) -> bool:
    """Whether the target is only a frame, and one in which a national grid has no place."""
    frame = target.named_datum
    if not is_open(target) or frame is None or frame.ensemble or frame.own:
        return False
    is_worldwide = frame.is_global and frame != source.datum
    return is_worldwide or not alike(source.ellipsoid or GRS80, target.ellipsoid or GRS80)


def _route(
    source: Reference,
    target: Reference,
    heights: tuple[Height, Height],
    places: Places,
    place: Place,
    request: Request,
) -> tuple[ConcatenatedOperation | None, Reference, Reference]:
    """The catalog's route between any shifts of the CRSs' own, and the ends in its frames.

    There is no route if neither end names a frame.
    """
    catalog, grids = as_catalog(request.catalog), Grids.of(request.grids)
    head, first, last, tail = bound.shifts(source, target, grids)
    given, wanted = (each.system for each in heights)
    up: Operations = ()
    down: Operations = ()
    if heights[0] != heights[1]:  # A geoid that a CRS names itself leads to or from the ellipsoid.
        up = bound.geoid_operations(given, source, grids, inverted=True)
        down = bound.geoid_operations(wanted, target, grids, inverted=False)
    if first is None:
        if last is not None or request.plate or request.via or given != wanted:
            raise InputError(
                f"{place.where}the frame of the points is not known; give {option('source')}"
            )
        return None, source, target
    if last is None:
        references.require_agreement(target.in_datum(first))
    start, end = (
        Reference("", crs=with_vertical(crs, height), names=source.names).in_datum(datum)
        for datum, crs, height in (
            (first, None if head else source.horizontal_crs, None if up else given),
            (last or first, None if tail else target.horizontal_crs, None if down else wanted),
        )
    )
    route = find_route(catalog, start, end, request.via, places, grids)
    for message in route.warnings:
        warn(message)
    route = replace(route, operations=(*up, *head, *route.operations, *tail, *down))
    nothing_asked = is_open(target) and target.epochs is None and not place.before
    if route.source.ensemble and not route.operations and (nothing_asked or request.plate):
        raise not_a_frame(catalog, route.source)
    source = source if head else source.in_datum(route.source)
    return route, source, target if tail else target.in_datum(route.target)


def _with_files(
    route: ConcatenatedOperation, source: Reference, heights: tuple[Height, Height], grids: Grids
) -> ConcatenatedOperation:
    ends = (route.source, route.target)
    names = [
        f"{end.name} + {lookup(height.system).name}" if height.system else end.name
        for end, height in zip(ends, heights, strict=True)
    ]
    hint = "".join(
        f"If a later realisation than {end.name} is meant, name that frame, and the CRS with "
        f"{option('source_crs')} or {option('target_crs')}. "
        for end in ends
        if (system := source.registry.by_key(end.system)) and system.namesake == end.name
    )
    needed_by = f"the route from {names[0]} to {names[1]}"
    return replace(route, operations=with_files(route.operations, grids, needed_by, hint))


def _motion(
    source: Reference,
    target: Reference,
    route: ConcatenatedOperation | None,
    place: Place,
    request: Request,
) -> _Motion:
    """By the plate that is named, or else the points' velocities, or else a model or a grid."""
    moves, has_velocities = target.epochs is not None, place.given.velocities is not None
    catalog, grids = as_catalog(request.catalog), Grids.of(request.grids)
    needs_grid = source.system is not None and place.moves and not has_velocities
    field: Step | None = None
    after = 0
    if route is not None:
        if moves and (modelled := timing.at_rest(route.operations)) is not None:
            if request.plate is None and not has_velocities:
                return _Motion([EpochAtRest(modelled[1])], modelled[0])
            _warn_of_model_replaced(modelled[1], request)
        after = timing.operations_before_motion(source.registry, route.operations) if moves else 0
        if request.plate is not None:
            name = route.operations[after - 1].target if after else None
            frame = route.source if name is None else source.registry.named(name)
            model, bias = request.plate_model, request.origin_rate_bias
            plate = plate_motion(catalog, request.plate, model, bias, frame, grids)
            if has_velocities:
                warn(f"the points' own velocities are replaced by those of {plate}")
            field = PlateVelocities(plate, moves)
        elif needs_grid and (found := frame_motion(catalog, route, grids)) is not None:
            from frames.conversion.steps.velocity_grid import GridVelocities

            after, field = found[0], GridVelocities(found[1])
    change = EpochChange(field, source.system is not None) if moves else None
    return _Motion([step for step in (field, change) if step is not None], after)


def _warn_of_model_replaced(model: Operation, request: Request) -> None:
    plate = request.plate is not None
    warn(
        f"{model} has its own model of how the ground moves, but between the two epochs "
        f"{'a rigid plate takes' if plate else 'the velocities of the points take'} its place, "
        "which can miss decimetres of uplift or earthquakes; for the official result, leave out "
        f"{option('plate' if plate else 'to_epoch')}"
    )


def _chain(
    source: Reference, end: Reference, operations: Operations, motion: _Motion, check: PlaceCheck
) -> Chain:
    start = source.system
    above_geoid = start is not None and start.has_horizontal and source.height.gravity_related
    chain = Chain(start, source.horizontal_crs, check, above_geoid=above_geoid)
    flat = source.dimension == 2 and start is not None
    if flat:
        chain.add(OntoEllipsoid(tuple(filter(None, [start, end.system]))))
    if start is None:  # A site's own coordinates, up to the first link that needs places.
        count = len(list(takewhile(_is_helmert, operations)))
        chain.add(*motion.steps, *(HelmertLink(x, geocentric=False) for x in operations[:count]))
        chain.follow(operations[count:])
    else:
        if all(map(_is_helmert, operations)) and not (above_geoid and operations):
            chain.convert(Geocentric())
        before, after = operations[: motion.after], operations[motion.after :]
        chain.follow(before, then=next(iter(after), None))
        chain.add(*motion.steps)
        chain.follow(after)
    if end.system is not None or start is not None:
        chain.convert(end.system or Geocentric(), end.crs)
    if flat:
        chain.add(WithoutHeights())
    return chain


def _check_heights(
    source: Reference,
    target: Reference,
    end: Reference,
    keeps_heights: bool,
    operations: Operations,
    passed: list[Operation],
    place: Place,
) -> None:
    """Refuse or warn of heights that the steps cannot change, or that may not be ellipsoidal."""
    assert source.system is not None
    in_space = end.system is not None and not end.system.has_horizontal
    if passed:
        is_classical = not alike(passed[-1].ellipsoids[1], GRS80)
        if in_space and is_classical and not references.is_enu(target):
            raise InputError(
                f"{passed[-1]} is a horizontal shift, so it gives no heights above the ellipsoid, "
                "and no x, y, z; ask for a frame that has them, or name a Helmert transformation "
                f"with {option('via')}"
            )
        warn(
            f"{passed[0]} is a horizontal shift, so the heights pass through it unchanged: they "
            "are not converted from one ellipsoid to the other. For official heights, name a "
            "compound CRS, as EPSG:27700+5701"
        )
    if source.system.has_horizontal and source.height.gravity_related:
        changes_frame = not all(each.of_heights or each.link.by_definition for each in operations)
        if keeps_heights and changes_frame and target.vertical_crs is None:
            warn(
                f"the {source.height.description} pass unchanged; they are not ellipsoidal heights"
            )
    elif source.system.has_horizontal and (in_space or operations) and not place.before:
        require_ellipsoidal(evolve(place.given, crs=None), "this transformation")


def _is_helmert(operation: Operation) -> bool:
    return isinstance(operation.method, Helmert)
