"""From what was asked, and the first points, to a plan. Every refusal of a whole job is here."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frames.catalog import epsg
from frames.catalog.areas import Area
from frames.catalog.catalog import Catalog, as_catalog
from frames.catalog.entries import System
from frames.catalog.plates import PlateMotion, plate_motion
from frames.catalog.route import Route, composed, without_sigmas
from frames.catalog.routing import Steps, find_steps
from frames.conversion import ends
from frames.conversion.ends import End
from frames.conversion.plan import Bounds, Plan, Side
from frames.core.coordinates import coordinate_system_of
from frames.core.points import Points, evolve, locate
from frames.geodesy.coordinate_systems import (
    CoordinateSystem,
    Geocentric,
    Geographic,
    Projected,
    Topocentric,
)
from frames.geodesy.crs import coordinate_system, crs_name, lookup
from frames.geodesy.epochs import decimal_years
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats
from frames.support.errors import InputError

# Degrees. Countries stretch one zone over their whole width, so a grid's area is held loosely.
_GRID_MARGIN = 6.0


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `frames.transform`, which describes them."""

    source: Any = None
    target: Any = None
    epoch: Any = None
    to_epoch: Any = None
    plate: str | None = None
    plate_model: str | None = None
    origin_rate_bias: bool = False
    via: Any = None
    using: Any = None
    inverse: bool = False
    source_crs: Any = None
    target_crs: Any = None
    origin: Any = None
    catalog: Any = None

    def source_end(self, catalog: Catalog) -> End:
        """What is said of the points that go in."""
        name = self.target if self.inverse else self.source
        return ends.stated_end(catalog, name, self.source_crs, "--from")

    def target_end(self, catalog: Catalog) -> End:
        """What is asked of the points that come out."""
        name = self.source if self.inverse else self.target
        return ends.stated_end(catalog, name, self.target_crs, "--to")


def make_plan(points: Points, request: Request) -> Plan:
    """The plan for these points, and for any more with the same columns."""
    _check_options(request)
    catalog = as_catalog(request.catalog)
    stated, target = request.source_end(catalog), request.target_end(catalog)
    if request.origin is not None and "enu" not in (stated.keyword, target.keyword):
        raise InputError("--origin goes with --from-crs enu or --to-crs enu")
    source = ends.source_end(catalog, points, _with_origin(stated, request.origin))
    if request.using is None:
        plan = _between_frames(catalog, points, request, source, target)
    else:
        plan = _using(points, request, source, target)
    plan = replace(plan, epoch=_years(request.epoch), to_epoch=_years(request.to_epoch))
    if target.keyword == "enu":
        plan = _about_origin(plan, points, request.origin)
    return replace(
        plan,
        bounds=_bounds(plan),
        omitted=_omitted(plan, points),
        notices=(*plan.notices, *_notices(plan, points)),
    )


def _years(epochs: Any) -> Floats | None:
    return None if epochs is None else decimal_years(epochs)


def _check_options(request: Request) -> None:
    if request.using is not None:
        for flag, value in {
            "--from": request.source,
            "--to": request.target,
            "--via": request.via,
            "--plate": request.plate,
        }.items():
            if value is not None:
                raise InputError(f"--using gives the whole transformation; leave out {flag}")
    elif request.inverse and (request.source is None or request.target is None):
        raise InputError("--inverse needs --using, or both --from and --to")
    elif all(
        value is None
        for value in (request.target, request.target_crs, request.to_epoch, request.plate)
    ):
        raise InputError("say where the points go: --to FRAME, --to-crs, --to-epoch or --using")
    if request.plate is None and (request.plate_model is not None or request.origin_rate_bias):
        raise InputError("--plate-model and --origin-rate-bias need --plate")


def _between_frames(
    catalog: Catalog, points: Points, request: Request, source: End, target: End
) -> Plan:
    first, last = source.reference, target.reference
    if first is None and (last is not None or request.plate or request.via):
        raise InputError(f"{locate(points)}the frame of the points is not known; give --from")
    if last is None or (ends.realises(first, last) and target.crs is not None):
        last = first
    steps = () if first is None or last is None else find_steps(catalog, first, last, request.via)
    idle = target.declared() is None and target.keyword is None and request.to_epoch is None
    if isinstance(first, System) and not steps and (idle or request.plate):
        raise catalog._not_a_frame(first)
    if target.reference is None and target.crs is not None and first is not None:
        ends.with_crs(catalog, first, target.crs)
    target = replace(target, reference=last)
    plate = None
    if request.plate is not None and first is not None:
        model, bias = request.plate_model, request.origin_rate_bias
        plate = plate_motion(catalog, request.plate, model, bias, first)
    return _along(catalog, points, source, target, steps, plate)


def _along(
    catalog: Catalog,
    points: Points,
    source: End,
    target: End,
    steps: Steps,
    plate: PlateMotion | None,
) -> Plan:
    """The plan for a route, of which the first and the last step may be a tie to a grid."""
    middle, before, after = list(steps), None, None
    if middle and middle[0].link.crs and not middle[0].inverted:
        tie = middle.pop(0)
        before, source = tie.helmert, End(catalog.frame(tie.target), tie.link.crs)
        points = evolve(points, form="grid", crs=None)
    final = target
    if middle and middle[-1].link.crs and middle[-1].inverted:
        if target.crs or target.keyword:
            raise InputError(f"{target.name} has coordinates of its own; leave out --to-crs")
        tie = middle.pop()
        after, target = tie.helmert, End(catalog.frame(tie.source), tie.link.crs)
    helmert = composed(middle) if middle else None
    planar = helmert is not None and helmert.dimension < 3
    if any(step.link.crs for step in middle) or (planar and not (source.local and target.local)):
        raise InputError(
            "a tie in the plane or on a grid can only start or end a route, with the site as its "
            'source and the grid as its crs, such as crs = "EPSG:25830"; correct the catalog'
        )
    unplaced = source.local or (not steps and target.declared() is None and not target.keyword)
    reading = None if planar else _reading(points, source, unplaced and plate is None)
    outward = _writing(catalog, points, source, reading, target, helmert)
    if after is not None:
        outward = Side(final.name, None, outward.chart, outward.crs)
    return Plan(
        Side(source.name, source.crs, reading),
        outward,
        steps,
        helmert,
        before,
        after,
        plate=plate,
        strict=isinstance(reading, Geocentric) and source.keyword != "geocentric",
    )


def _reading(points: Points, source: End, unplaced: bool) -> CoordinateSystem | None:
    """The chart of the points; None if ``unplaced`` lets them be a site's own, and they are."""
    declared = source.declared()
    if source.keyword is not None and declared is not None and declared.form != points.form:
        raise InputError(
            f"{locate(points)}the columns {', '.join(points.coordinate_names)} are not "
            f"{source.keyword}; rename them with --columns, or leave out --from-crs"
        )
    if unplaced and declared is None and points.form != "geographic" and not points.geocentric:
        return None
    return coordinate_system_of(evolve(points, crs=source.crs), source.ellipsoid)


def _writing(
    catalog: Catalog,
    points: Points,
    source: End,
    reading: CoordinateSystem | None,
    target: End,
    helmert: Helmert | None,
) -> Side:
    """The target's side: as asked, or else in the form that the points came in."""
    name, reference = target.name, target.reference
    if target.crs is not None:
        crs = ends.crs_in_frame(catalog, target.crs, reference)
        return Side(name, crs, coordinate_system(crs), target.crs)
    ellipsoid = source.ellipsoid if reference is None else target.ellipsoid
    if target.keyword is not None:
        geographic = target.keyword == "geographic"
    elif reading is None:
        placed = helmert is not None and not target.local
        return Side(name, None, Geocentric(ellipsoid) if placed else None)
    elif target.local and helmert is not None and not _stays_on_earth(helmert):
        return Side(name, None, None)
    elif source.crs is not None and isinstance(reading, Topocentric):
        return Side(name, source.crs, reading)
    elif source.crs is not None and isinstance(reading, Projected):
        crs = ends.crs_in_frame(catalog, source.crs, reference)
        return Side(name, crs, coordinate_system(crs))
    elif helmert is None:
        return Side(name, source.crs, reading)
    else:
        geographic = isinstance(reading, Geographic)
    if not geographic:
        return Side(name, None, Geocentric(ellipsoid))
    crs = ends.geographic_crs(reference, ellipsoid, points.dimension)
    return Side(name, crs, Geographic(ellipsoid))


def _stays_on_earth(helmert: Helmert) -> bool:
    """Whether a transformation is one between two geocentric frames: whether it is small."""
    matrix, offset = helmert.affine(helmert.epoch)
    return bool(np.abs(matrix - np.eye(3)).max() < 1e-3 and np.abs(offset).max() < 1e4)


def _using(points: Points, request: Request, source: End, target: End) -> Plan:
    helmert = load_helmert(request.using)
    helmert = helmert.inverse() if request.inverse else helmert
    steps, named = (helmert.steps, helmert.target) if isinstance(helmert, Route) else ((), None)
    if isinstance(helmert, Route) and source.name not in (None, helmert.source):
        raise InputError(f"the points are in {source.name}, but the route is from {helmert.source}")
    placed = points.form == "geographic" or request.source_crs is not None
    if not placed and request.target_crs is None:
        sides = Side(source.name, source.crs, None), Side(named, None, None)
        return Plan(*sides, steps, helmert, notices=_standing(points, helmert))
    if helmert.dimension < 3:
        raise InputError(
            f"{locate(points)}a {helmert.dimension}D transformation acts on grid or site "
            "coordinates as they stand; give those, without --from-crs or --to-crs"
        )
    reading = _reading(points, source, unplaced=True)
    if isinstance(reading, Geographic) and source.declared() is None and source.reference is None:
        raise InputError(
            f"{locate(points)}latitude and longitude need their ellipsoid on both sides; give "
            "--from-crs and --to-crs, as EPSG codes, or as geographic for GRS80"
        )
    writing = Geocentric() if target.keyword == "enu" else target.declared()
    if writing is None and not isinstance(reading, Geocentric):
        raise InputError(
            f"{locate(points)}--using does not say which CRS the result is in; give --to-crs, "
            "as an EPSG code, geocentric, or geographic for GRS80"
        )
    outward = Side(named, target.crs, writing or Geocentric())
    return Plan(Side(source.name, source.crs, reading), outward, steps, helmert)


def _standing(points: Points, helmert: Helmert) -> tuple[str, ...]:
    """Any doubt about applying a transformation to the coordinates as they stand."""
    columns = ", ".join(points.coordinate_names)
    if helmert.dimension > points.dimension:
        raise InputError(
            f"{locate(points)}the transformation is in {helmert.dimension}D, but the points have "
            f"only {columns}; add the rest, or give one in the plane (in PROJ, with +theta)"
        )
    gridded = points.crs is not None and coordinate_system(points.crs).form == "grid"
    unlikely = gridded or (helmert.time_dependent and not points.geocentric)
    if helmert.dimension < 3 or not unlikely:
        return ()
    return (
        f"the transformation is applied to {columns} as they stand; if it is one of geocentric "
        "coordinates, give --from-crs and --to-crs",
    )


def load_helmert(using: Any) -> Helmert:
    """A transformation, that of a fit, one saved in a file, or a PROJ string."""
    using = getattr(using, "transformation", using)
    if isinstance(using, Helmert):
        return using
    if not isinstance(using, str | os.PathLike):
        raise InputError(f"using must be a Helmert, a file or a PROJ string; got {using!r:.60}")
    if isinstance(using, str) and "=" in using and not os.path.isfile(using):
        return Helmert.from_proj(using)
    return Helmert.load(using)


def _with_origin(end: End, origin: Any) -> End:
    if end.keyword != "enu":
        return end
    crs = None if origin is None else ends.local_crs(origin, end.ellipsoid)
    if crs is None:
        raise InputError("--from-crs enu needs its origin, as --origin lat=40.4,lon=-3.7,h=650")
    return End(end.reference, crs)


def _about_origin(plan: Plan, points: Points, origin: Any) -> Plan:
    """A plan that ends geocentric, made to end in east, north and up."""
    if origin is None:
        raise InputError("--to-crs enu needs --origin: a point's name, or lat=40.4,lon=-3.7,h=650")
    ellipsoid = (plan.target.chart or Geocentric()).ellipsoid
    crs = ends.local_crs(origin, ellipsoid)
    if crs is None:
        moved = plan.bare.run(points)[0]
        crs = ends.local_crs(moved.coordinates[moved.index(origin)[0]], ellipsoid) or ""
    return replace(plan, target=Side(plan.target.frame, crs, coordinate_system(crs)))


def _bounds(plan: Plan) -> tuple[Bounds, ...]:
    found: dict[tuple[Area, float], str] = {}
    for step in plan.steps:
        if step.link.area is not None and not step.link.area.worldwide:
            doubt = f"outside the area of use of {step} ({step.link.area})"
            found.setdefault((step.link.area, 0.0), doubt)
    for side in (plan.source, plan.target):
        grid = lookup(side.asked or side.crs) if isinstance(side.chart, Projected) else None
        if grid is not None and (area := epsg.area_of(grid)):
            doubt = f"far outside the area of use of {grid.name} ({area})"
            found.setdefault((area, _GRID_MARGIN), f"{doubt}: check the zone, units and axes")
    return tuple(Bounds(area, margin, doubt) for (area, margin), doubt in found.items())


def _omitted(plan: Plan, points: Points) -> tuple[str, ...]:
    """Each thing whose uncertainty the result leaves out, with the reason."""
    exact_velocities = points.covariance is None or points.covariance.width == points.dimension
    omitted = [
        f"{step} (no published sigmas in the catalog)" for step in without_sigmas(plan.steps)
    ]
    if not plan.steps and plan.helmert is not None and plan.helmert.covariance is None:
        omitted.append("the transformation (it has no sigmas)")
    if plan.to_epoch is not None and plan.plate is not None:
        omitted.append(f"the motion of plate {plan.plate.plate} (the catalog has no sigmas for it)")
    elif plan.to_epoch is not None and points.velocities is not None and exact_velocities:
        omitted.append("the velocities (they have no sigmas)")
    if points.covariance is None:
        omitted.append("the points themselves (they have no sigmas)")
    return tuple(omitted)


def _notices(plan: Plan, points: Points) -> list[str]:
    notices = []
    if plan.plate is not None and points.velocities is not None:
        notices.append(f"the points' own velocities are replaced by those of {plan.plate}")
    for crs in dict.fromkeys(side.crs for side in (plan.source, plan.target)):
        if crs is None or not isinstance(coordinate_system(crs), Projected):
            continue
        axes = lookup(crs).axis_info[:2]
        turned = {axis.direction for axis in axes} in ({"west", "south"}, {"west", "north"})
        if turned or axes[0].unit_conversion_factor != 1:
            notices.append(
                f"{crs_name(crs)} counts {axes[0].direction} and {axes[1].direction} in the "
                f"{axes[0].unit_name}, but frames reads and writes east and north in metres; "
                "declare other input with --length-unit and --axes"
            )
    for step in plan.steps:
        if step.link.holds_at is not None and points.epochs is None and plan.epoch is None:
            notices.append(
                f"{step} holds only at {step.link.holds_at:g}; the points are taken as then"
            )
    if points.dimension == 2 and plan.helmert is not None and plan.source.chart is not None:
        shift = np.abs(plan.helmert.affine(plan.helmert.epoch)[1]).max()
        if shift > 10:
            notices.append(
                "the points have no heights and are taken on the ellipsoid, which can move them "
                f"by {shift / 6.4:.0f} mm for each km of height; add a column h"
            )
    return notices
