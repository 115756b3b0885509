"""From what was asked, and the first points, to a plan."""

from __future__ import annotations

from dataclasses import replace

from frames.catalog.catalog import as_catalog
from frames.conversion.plan import Plan, Side
from frames.conversion.planning import ends
from frames.conversion.planning.between_frames import between_frames
from frames.conversion.planning.ends import End
from frames.conversion.request import Request
from frames.conversion.steps.forms import Conversion
from frames.conversion.steps.step import Omission, parts_of
from frames.core.points import Points
from frames.geodesy.coordinate_systems import Geocentric, Geographic, Projected
from frames.geodesy.crs import coordinate_system, crs_name
from frames.geodesy.crs_axes import own_axes
from frames.support.errors import InputError, collected_warnings, warn
from frames.support.options import option, warn_of_no_effect

_ORIGIN = "lat=40.4,lon=-3.7,h=650"
_DIRECTIONS = {"n": "north", "e": "east", "s": "south", "w": "west"}


def make_plan(points: Points, request: Request, *, native: bool = False) -> Plan:
    """The plan for these points, and for any more with the same columns.

    What is warned of on the way becomes the plan's ``notices``, to be issued for each job.
    ``native`` says that the result will be written in its CRS's own unit and axes.
    """
    with collected_warnings(hold=True) as notices:
        plan = _plan(points, request.checked())
        if not native:
            remedy = f"a file written with {option('native', True)} has the CRS's own"
            warn_of_own_axes(plan.target, "the result has", remedy)
        _warn_of_doubts(plan, points)
    omitted = [each for step in parts_of(plan.steps) for each in step.omits(points)]
    if points.covariance is None:
        omitted.append(Omission("the points themselves", "they have no sigmas"))
    return replace(plan, omitted=tuple(dict.fromkeys(omitted)), notices=tuple(notices))


def _plan(points: Points, request: Request) -> Plan:
    catalog = as_catalog(request.catalog)
    stated = ends.stated_end(catalog, request.source, request.source_crs, "source")
    target = ends.stated_end(catalog, request.target, request.target_crs, "target")
    if request.origin is not None and "enu" not in (stated.keyword, target.keyword):
        enu = f"{option('source_crs', 'enu')} nor {option('target_crs', 'enu')}"
        warn_of_no_effect("origin", f"neither {enu} is given")
    for key in ("plate_model", "origin_rate_bias"):
        if request.plate is None and getattr(request, key):
            warn_of_no_effect(key, f"no {option('plate')} is given")
    source = ends.source_end(catalog, points, _with_origin(stated, request))
    if request.using is None:
        plan = between_frames(catalog, points, request, source, target)
    else:
        from frames.conversion.planning.using import with_given

        plan = with_given(catalog, points, request, source, target)
    plan = replace(plan, epoch=request.years("epoch"), to_epoch=request.years("to_epoch"))
    return _about_origin(plan, points, request) if target.keyword == "enu" else plan


def _with_origin(end: End, request: Request) -> End:
    if end.keyword != "enu":
        return end
    crs = None if request.origin is None else ends.local_crs(request.origin, end.ellipsoid)
    if crs is None:
        raise InputError(
            f"{option('source_crs', 'enu')} needs its origin, as {option('origin', _ORIGIN)}"
        )
    return End(end.reference, crs, vertical=end.vertical)


def _about_origin(plan: Plan, points: Points, request: Request) -> Plan:
    """A plan that ends geocentric, made to end in east, north and up."""
    if request.origin is None:
        raise InputError(
            f"{option('target_crs', 'enu')} needs {option('origin')}: a point's name, or {_ORIGIN}"
        )
    ellipsoid = (plan.target.system or Geocentric()).ellipsoid
    crs = ends.local_crs(request.origin, ellipsoid)
    if crs is None:
        moved = plan.bare.run(points)[0]
        origin = moved.coordinates[moved.index(str(request.origin))[0]]
        crs = ends.local_crs(origin, ellipsoid) or ""
    local = coordinate_system(crs)
    steps = (*plan.steps, Conversion(Geocentric(), local, crs))
    return replace(plan, target=Side(plan.target.frame, crs, local), steps=steps)


def _warn_of_doubts(plan: Plan, points: Points) -> None:
    kappa = [title for title in points.columns if str(title).lower().startswith(("kappa", "κ"))]
    on_grid = plan.source.grid or plan.target.grid
    if kappa and (
        plan.source.system is None or (on_grid and plan.source.system != plan.target.system)
    ):
        warn(
            f"the column {kappa[0]!r} passes through unchanged: a camera's angles are not turned "
            "by the change of grid north"
        )
    if points.epochs is None and plan.epoch is None:
        for leg in plan.legs:
            if leg.link.holds_at is not None:
                warn(f"{leg} holds only at {leg.link.holds_at:.10g}; the points are taken as then")
    if points.dimension == 2 and plan.helmert is not None and plan.source.system is not None:
        shift = abs(plan.helmert.affine(plan.helmert.epoch)[1]).max()
        if shift > 10:
            warn(
                "the points have no heights and are taken on the ellipsoid, which can move them "
                f"by {shift / 6.4:.0f} mm for each km of height; add a column h"
            )


def warn_of_own_axes(side: Side, subject: str, remedy: str = "convert any others first") -> None:
    """Say so if a side's numbers are not those that its CRS would give."""
    if side.crs is None or not isinstance(side.system, Projected | Geographic):
        return
    own, name = own_axes(side.crs), crs_name(side.crs)
    turned = own.order not in ("en", "ne")
    if isinstance(side.system, Geographic) and own.angle.size != 1:
        warn(f"{name} counts in {own.angle.name}, but {subject} degrees; {remedy}")
    elif isinstance(side.system, Projected) and (turned or own.length.size != 1):
        axes = " and ".join(_DIRECTIONS[letter] for letter in own.order)
        warn(
            f"{name} counts {axes} in {own.length.name}, but {subject} east and north in metres; "
            f"{remedy}"
        )
    elif own.height.size != 1:
        warn(f"{name} counts heights in {own.height.name}, but {subject} metres; {remedy}")
