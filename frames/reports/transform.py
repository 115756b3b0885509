"""The report of a transformation of points: each step, and what the uncertainty leaves out."""

from __future__ import annotations

from typing import Any

from frames.conversion.plan import Plan, Side
from frames.conversion.timing import has_segments
from frames.conversion.transform import Transformed
from frames.core.points import Points, evolve, origin_of
from frames.geodesy.coordinate_systems import Geocentric
from frames.geodesy.crs import crs_name
from frames.helmert.transformation import Helmert
from frames.reports import common
from frames.reports.catalog_route import source_text, step_facts, step_json
from frames.reports.document import Document, Facts, Table, Text
from frames.reports.helmert import convention_text, parameter_table, proj_text, transformation_json
from frames.support.errors import counted

# A step's title, its facts, and its JSON.
_Entry = tuple[str, list[tuple[str, str]], dict[str, Any]]


def describe(result: Transformed) -> Document:
    """The steps in order, the parameters, and the points."""
    plan, points = result.plan, result.points
    sections: list[Facts | Table | Text] = [_ends(result)]
    for number, (title, items, _) in enumerate(_entries(result), 1):
        sections.append(Facts(f"Step {number}: {title}", items))
    if plan.helmert is not None and plan.helmert.parameters:
        note = convention_text(plan.helmert)
        note += f"; reference epoch {plan.helmert.epoch}" * plan.helmert.time_dependent
        sections.append(parameter_table(plan.helmert, "Parameters applied", note=f"{note}."))
        if pipeline := proj_text(plan.helmert):
            sections.append(Text("PROJ string of these parameters", pipeline, verbatim=True))
    sections.append(Text("Uncertainty", _uncertainty(result)))
    title = "Points" if result.count is None else f"The first {counted(len(points), 'point')}"
    sections.append(common.points_table(points, title))
    figures = []
    if len(points):
        motion: dict[str, Any] = {
            "vectors": points.velocities,
            "vector_label": "velocity, in one year",
        }
        figures.append(common.points_figure(points, "Transformed points", **motion))
    return Document("Transformation", _verdict(result), None, sections, figures)


def as_json(result: Transformed) -> dict[str, Any]:
    """The points, the steps and the whole transformation. A job in parts gives only its count."""
    points, helmert = result.points, result.plan.helmert
    rows = {"points": common.point_rows(points)} if result.count is None else {}
    return {
        **rows,
        "count": _count(result),
        "frame": points.frame,
        "crs": points.crs,
        "steps": [content for _, _, content in _entries(result)],
        "transformation": None if helmert is None else transformation_json(helmert),
        "uncertainty": _uncertainty(result),
        "uncertainty_not_included": list(result.plan.omitted),
    }


def _count(result: Transformed) -> int:
    return len(result.points) if result.count is None else result.count


def _verdict(result: Transformed) -> str:
    steps = result.plan.steps
    text = f"{counted(_count(result), 'point')} transformed"
    if steps:
        text += f" from {steps[0].source} to {steps[-1].target}"
    elif result.points.frame is not None:
        text += f" within {result.points.frame}"
    epoch = common.epoch_text(result.points) if result.count is None else ""
    return f"{text}, at epoch {epoch}." if epoch else f"{text}."


def _ends(result: Transformed) -> Facts:
    plan, given = result.plan, result.given
    frame = plan.steps[0].source if plan.steps else plan.source.frame
    items = [
        ("From", _described(given, frame, plan.source.crs if plan.before is None else None)),
        ("To", _described(result.points, result.points.frame, result.points.crs)),
    ]
    if (origin := origin_of(given)) is not None:
        items.insert(0, ("File", origin.path))
    return Facts("Coordinates", items)


def _described(points: Points, frame: str | None, crs: str | None) -> str:
    form = "geocentric " * points.geocentric + ", ".join(points.coordinate_names)
    return f"{form} in {frame or 'an unnamed frame'}" + (f" ({crs_name(crs)})" if crs else "")


def _uncertainty(result: Transformed) -> str:
    omitted = "; ".join(result.plan.omitted)
    if result.points.covariance is None:
        return (
            f"None is given, which does not mean that it is zero. It is not included for {omitted}."
        )
    if not omitted:
        return "The sigmas include that of the points and of every step."
    return f"In the sigmas, the uncertainty is not included for {omitted}."


def _entries(result: Transformed) -> list[_Entry]:
    plan = result.plan
    links: list[_Entry] = [
        (f"frame, {step}", list(step_facts(step, "").items), step_json(step)) for step in plan.steps
    ]
    if not plan.steps and plan.helmert is not None:
        links.append(_given(result, plan.helmert))
    start, stop = plan.before is not None, len(links) - (plan.after is not None)
    return [
        *links[:start],
        *_conversion(plan.source, result.given.dimension, inward=True),
        *_motion(result),
        *links[start:stop],
        *_conversion(plan.target, result.points.dimension, inward=False),
        *links[stop:],
    ]


def _given(result: Transformed, helmert: Helmert) -> _Entry:
    columns = ", ".join(result.given.coordinate_names)
    standing = result.plan.source.chart is None
    known = helmert.covariance is not None
    items = [
        ("Acts on", f"{columns}, as they stand" if standing else "geocentric x, y, z"),
        ("Uncertainty", "included" if known else "it has no sigmas, so this is not included"),
    ]
    return "the given transformation", items, {"kind": "helmert", "uncertainty": items[1][1]}


def _conversion(side: Side, dimension: int, *, inward: bool) -> list[_Entry]:
    if side.chart is None or isinstance(side.chart, Geocentric):
        return []
    source, target = (side.chart.kind, "geocentric")[:: 1 if inward else -1]
    shape = side.chart.ellipsoid
    flattening = f"1/{1 / shape.flattening:.12g}" if shape.flattening else "0"
    items = [("CRS", crs_name(side.crs))] if side.crs else []
    items.append(("Ellipsoid", f"a = {shape.semi_major:.12g} m, f = {flattening}"))
    if dimension == 2 and inward:
        items.append(("Heights", "none are given, so the points are taken on the ellipsoid"))
    content = {"kind": "conversion", "source": source, "target": target, "crs": side.crs}
    return [(f"conversion, {source} to {target}", items, content)]


def _motion(result: Transformed) -> list[_Entry]:
    plan = result.plan
    if plan.to_epoch is None and plan.plate is None:
        return []
    items = _motion_facts(plan, result.given)
    if plan.to_epoch is None:
        return [("velocities", items, {"kind": "velocities", "motion": items[0][1]})]
    given = result.given
    start = common.epoch_text(given if plan.epoch is None else evolve(given, epochs=plan.epoch))
    end = common.epoch_text(result.points)
    content = {"kind": "epoch", "source": start, "target": end, "motion": items[0][1]}
    return [(f"epoch, from {start} to {end}", items, content)]


def _motion_facts(plan: Plan, given: Points) -> list[tuple[str, str]]:
    if plan.plate is not None:
        items = [("Motion", str(plan.plate)), ("Source", plan.plate.model.citation)]
        items += [("Velocities", f"{step} ({source_text(step.link)})") for step in plan.plate.steps]
    elif given.velocities is None:
        items = [("Motion", "none: the points are at that epoch already")]
    else:
        items = [("Motion", "the points' own velocities")]
    if has_segments(given) and plan.to_epoch is not None:
        model = ", with the post-seismic model" * ("post_seismic" in given._metadata)
        items.append(("Stations", f"each from the solution valid at that epoch{model}"))
    return items
