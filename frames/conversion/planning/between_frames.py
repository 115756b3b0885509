"""The plan from one named frame, or CRS, to another."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from frames.catalog.catalog import Catalog
from frames.catalog.entries import Leg, Legs
from frames.catalog.grids import Grids
from frames.catalog.itinerary import Itinerary, frame_motion
from frames.catalog.plates import plate_motion
from frames.catalog.route import composed
from frames.conversion import timing
from frames.conversion.plan import Plan, Side
from frames.conversion.planning import ends, sides
from frames.conversion.planning.chain import Chain, is_of_heights
from frames.conversion.planning.ends import End
from frames.conversion.planning.route import Choice, choose_route
from frames.conversion.request import Request
from frames.conversion.steps.forms import OntoEllipsoid, PlanAlone
from frames.conversion.steps.helmert import HelmertLink
from frames.conversion.steps.motion import EpochAtRest, EpochChange, PlateVelocities
from frames.conversion.steps.places import PlaceCheck, bounds_of
from frames.conversion.steps.step import Step
from frames.core.points import Points, evolve
from frames.core.settling import require_ellipsoidal
from frames.geodesy.coordinate_systems import Geocentric
from frames.geodesy.crs import alike
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.heights import Height
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, warn
from frames.support.options import option


class _Parts(NamedTuple):
    """A route cut at its ties to a site: one in, the legs on the Earth, and one out.

    ``source`` and ``target`` are the ends of those in the middle.
    """

    before: Legs
    middle: Legs
    after: Legs
    source: End
    target: End


class _Motion(NamedTuple):
    """The steps of any change of epoch, and how many of the route's legs come before them."""

    steps: list[Step]
    after_legs: int


def between_frames(
    catalog: Catalog, points: Points, request: Request, source: End, target: End
) -> Plan:
    """The route that the catalog gives, and any change of epoch on the way."""
    choice = choose_route(catalog, points, request, source, target)
    itinerary = choice.itinerary
    legs = () if itinerary is None else itinerary.legs
    parts = _cut_at_ties(catalog, legs, choice)
    if parts.before:
        points = evolve(points, form="grid", crs=None)
    tie = composed(parts.middle) if parts.middle and all(map(_is_helmert, parts.middle)) else None
    inward, outward = _sides(catalog, points, request, parts, tie)
    motion = _motion(catalog, points, request, itinerary, parts, inward)
    chain = _chain(points, choice, parts, motion, inward, outward)
    _warn_of_heights(points, choice, chain, parts.middle, inward, outward)
    if parts.after:
        outward = Side(parts.after[0].target, None, None)
    # An ellipsoidal height that has passed a link unchanged is not the target's.
    height = Height() if chain.passed and not choice.wanted.gravity_related else choice.wanted
    plan = Plan(
        sides.with_height(inward, choice.given),
        sides.with_height(outward, height),
        (*_as_they_stand(parts.before), *chain.steps, *_as_they_stand(parts.after)),
        legs,
        tie,
        provisional=points.velocities is None and any(map(_lacks_field, motion.steps)),
    )
    if itinerary is None:
        return plan
    checks = tuple(timing.epoch_checks(catalog, itinerary, motion.after_legs))
    return replace(plan, epoch_checks=checks, notes=itinerary.notes)


def _cut_at_ties(catalog: Catalog, legs: Legs, choice: Choice) -> _Parts:
    source, target = choice.source, choice.target
    before: Legs = ()
    after: Legs = ()
    if legs and not legs[0].inverted:
        link = legs[0].link
        if link.crs:
            before, legs, source = legs[:1], legs[1:], End(catalog.frame(link.target), link.crs)
        elif link.written_on and target.says_no_form:  # Then as the tie's control points were.
            grid = ends.crs_in_frame(catalog, link.written_on, target.reference)
            target = replace(target, crs=grid)
    if legs and legs[-1].inverted and (link := legs[-1].link).crs:
        if not target.says_no_form:
            raise InputError(
                f"{target.name} has coordinates of its own; leave out {option('target_crs')}"
            )
        legs, after, target = legs[:-1], legs[-1:], End(catalog.frame(link.target), link.crs)
    between_sites = source.local and target.local
    if any(leg.link.crs for leg in legs) or (_is_planar(legs) and not between_sites):
        raise InputError(
            "a tie in the plane or on a grid can only start or end a route, with the site as its "
            'source and the grid as its crs, such as crs = "EPSG:25830"; correct the catalog'
        )
    return _Parts(before, legs, after, source, target)


def _sides(
    catalog: Catalog, points: Points, request: Request, parts: _Parts, tie: Helmert | None
) -> tuple[Side, Side]:
    source, target, system = parts.source, parts.target, None
    if not _is_planar(parts.middle):
        needs_no_places = not (parts.before or parts.middle) and target.says_no_form
        may_be_local = (source.local or needs_no_places) and request.plate is None
        system = sides.reading(points, source, may_be_local=may_be_local)
    moved = not all(map(is_of_heights, parts.middle))
    outward = sides.writing(catalog, points.dimension, source, system, target, moved=moved, tie=tie)
    return Side(source.name, source.crs, system), outward


def _motion(
    catalog: Catalog,
    points: Points,
    request: Request,
    itinerary: Itinerary | None,
    parts: _Parts,
    inward: Side,
) -> _Motion:
    """By the plate that is named, or else the points' velocities, or else a model or a grid."""
    moves, placed, grids = request.to_epoch is not None, inward.system is not None, request.grids
    after_legs = len(parts.before)
    field: Step | None = None
    if itinerary is not None:
        if moves and (modelled := timing.at_rest(itinerary.legs)) is not None:
            if request.plate is None and points.velocities is None:
                return _Motion([EpochAtRest(modelled[1])], modelled[0])
            _warn_of_model_replaced(modelled[1], request)
        frame = itinerary.source
        if moves and (leaving := timing.legs_before_motion(catalog, itinerary.legs)) > after_legs:
            after_legs, frame = leaving, catalog.frame(itinerary.legs[leaving - 1].target)
        if request.plate is not None:
            model, bias = request.plate_model, request.origin_rate_bias
            plate = plate_motion(catalog, request.plate, model, bias, frame, Grids.of(grids))
            if points.velocities is not None:
                warn(f"the points' own velocities are replaced by those of {plate}")
            field = PlateVelocities(plate, moves)
        elif placed and points.velocities is None and timing.must_move(points, request):
            found = frame_motion(catalog, itinerary, Grids.of(grids))
            if found is not None:
                from frames.conversion.steps.velocity_grid import GridVelocities

                after_legs, field = found[0], GridVelocities(found[1])
    steps = [] if field is None else [field]
    return _Motion([*steps, EpochChange(field, placed)] if moves else steps, after_legs)


def _warn_of_model_replaced(model: Leg, request: Request) -> None:
    plate = request.plate is not None
    warn(
        f"{model} has its own model of how the ground moves, but between the two epochs "
        f"{'a rigid plate takes' if plate else 'the velocities of the points take'} its place, "
        "which can miss decimetres of uplift or earthquakes; for the official result, leave out "
        f"{option('plate' if plate else 'to_epoch')}"
    )


def _chain(
    points: Points, choice: Choice, parts: _Parts, motion: _Motion, inward: Side, outward: Side
) -> Chain:
    legs, place = parts.middle, motion.after_legs - len(parts.before)
    strict = isinstance(inward.system, Geocentric) and parts.source.keyword != "geocentric"
    check = PlaceCheck(Geocentric(), bounds_of(legs, (inward.grid, outward.grid)), strict)
    above_geoid = choice.given.gravity_related and inward.system is not None
    chain = Chain(inward.system, inward.crs, check, above_geoid=above_geoid)
    flat = points.dimension == 2 and inward.system is not None
    if flat:
        chain.add(OntoEllipsoid(tuple(filter(None, [inward.system, outward.system]))))
    if inward.system is None:  # A site's own coordinates, up to the first link that needs places.
        count = next((at for at, leg in enumerate(legs) if not _is_helmert(leg)), len(legs))
        chain.add(*motion.steps, *_as_they_stand(legs[:count]))
        chain.follow(legs[count:])
    else:
        if all(map(_is_helmert, legs)) and not (above_geoid and legs):
            chain.convert(Geocentric())
        chain.follow(legs[:place], then=next(iter(legs[place:]), None))
        chain.add(*motion.steps)
        chain.follow(legs[place:])
    if outward.system is not None or inward.system is not None:
        chain.convert(outward.system or Geocentric(), outward.crs)
    if flat:
        chain.add(PlanAlone())
    return chain


def _warn_of_heights(
    points: Points, choice: Choice, chain: Chain, legs: Legs, inward: Side, outward: Side
) -> None:
    if points.dimension == 2 or inward.system is None:
        return
    in_space = outward.system is not None and not outward.system.has_plan
    if chain.passed:
        older = not alike(chain.passed[-1].ellipsoids[1], GRS80)
        if older and in_space and choice.target.keyword != "enu":
            raise InputError(
                f"{chain.passed[-1]} acts on the plan alone, so it gives no heights above the "
                "ellipsoid, and no x, y, z; ask for a frame that has them, or name a Helmert "
                f"transformation with {option('via')}"
            )
        warn(
            f"{chain.passed[0]} acts on the plan alone, so the heights pass through it unchanged: "
            "they are not converted from one ellipsoid to the other. For official heights, name a "
            "compound CRS, as EPSG:27700+5701"
        )
    given = choice.given
    if given.gravity_related:
        changes_frame = not all(is_of_heights(leg) or leg.link.by_definition for leg in legs)
        if given == choice.wanted and changes_frame and choice.target.vertical is None:
            warn(f"the {given.description} pass unchanged; they are not ellipsoidal heights")
    elif inward.system.has_plan and (in_space or legs):
        require_ellipsoidal(evolve(points, crs=None), "this transformation")  # Of a doubtful title.


def _as_they_stand(legs: Legs) -> list[Step]:
    return [HelmertLink(leg, geocentric=False) for leg in legs]


def _lacks_field(step: Step) -> bool:
    return isinstance(step, EpochChange) and step.field is None


def _is_helmert(leg: Leg) -> bool:
    return isinstance(leg.link.operation, Helmert)


def _is_planar(legs: Legs) -> bool:
    return any(_is_helmert(leg) and leg.link.helmert.dimension < 3 for leg in legs)
