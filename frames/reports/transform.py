"""The report of a transformation of points: each step, and what the uncertainty leaves out."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.conversion.budget import Budget, error_budget
from frames.conversion.pipeline import Transformed
from frames.conversion.steps.step import Description, parts_of
from frames.core.points import Points, epoch_text, evolve, origin_of, reference_of
from frames.geodesy.crs import crs_name
from frames.helmert.transformation import Helmert
from frames.reports import common
from frames.reports.catalog_route import step_facts, step_json
from frames.reports.document import Column, Document, Facts, Table, Text
from frames.reports.helmert import convention_text, parameter_table, proj_text, transformation_json
from frames.support.errors import counted


def describe(result: Transformed) -> Document:
    """The steps in order, the parameters, the points, and the error budget."""
    pipeline, points = result.pipeline, result.points
    sections: list[Facts | Table | Text] = [_ends(result)]
    for number, step in enumerate(_descriptions(result), 1):
        sections.append(Facts(f"Step {number}: {step.title}", _facts(step)))
    if pipeline.helmert is not None and pipeline.helmert.parameters:
        sections += _parameters(pipeline.helmert)
    title = "Points" if result.count is None else f"The first {counted(len(points), 'point')}"
    sections.append(common.points_table(points, title))
    sections.append(
        Text("Uncertainty", _uncertainty(result, [each.what for each in pipeline.omitted]))
    )
    sections.append(_budget_table(result))
    figures = []
    if len(points):
        motion: Any = {"vectors": points.velocities, "vector_label": "velocity, in one year"}
        figures.append(common.points_figure(points, "Transformed points", **motion))
    return Document("Transformation", _verdict(result), None, sections, figures)


def unread(result: Transformed) -> list[tuple[str, tuple[str, ...]]]:
    """The inputs' columns that took no part."""
    return common.unread(points=result.given)


def as_json(result: Transformed) -> dict[str, Any]:
    """The points, the steps and the whole transformation. A job in parts gives only its count."""
    points, helmert = result.points, result.pipeline.helmert
    omitted = [str(each) for each in result.pipeline.omitted]
    steps = _descriptions(result)
    rows = {"points": common.point_rows(points)} if result.count is None else {}
    return {
        **rows,
        "count": _count(result),
        "frame": points.frame,
        "crs": points.crs,
        "heights": None if points.dimension == 2 else reference_of(points).height.description,
        "route": list(result.pipeline.notes),
        "steps": [(step_json(x.operation) if x.operation else {}) | x.json for x in steps],
        "transformation": None if helmert is None else transformation_json(helmert),
        "uncertainty": _uncertainty(result, omitted),
        "uncertainty_not_included": omitted,
        "error_budget": _budget_json(error_budget(result)),
    }


def _count(result: Transformed) -> int:
    return len(result.points) if result.count is None else result.count


def _verdict(result: Transformed) -> str:
    first, last = result.pipeline.source.frame, result.points.frame
    operations = [operation for operation in result.pipeline.operations if not operation.of_heights]
    text = f"{counted(_count(result), 'point')} transformed"
    if operations and operations[0].source != operations[-1].target:
        text += f" from {operations[0].source} to {operations[-1].target}"
    elif last is not None:
        text += f" within {last}" if first in (None, last) else f" from {first} to {last}"
    height = reference_of(result.points).height
    if height.system is not None:
        text += f", with {height.description}"
    epoch = epoch_text(result.points) if result.count is None else ""
    return f"{text}, at epoch {epoch}." if epoch else f"{text}."


def _ends(result: Transformed) -> Facts:
    pipeline, source = result.pipeline, result.pipeline.source
    first = next((each.source for each in pipeline.operations), None)
    given = evolve(result.given, frame=source.name or first, crs=source.crs)
    items = [("From", _described(given)), ("To", _described(result.points))]
    if (origin := origin_of(given)) is not None:
        items.insert(0, ("File", origin.path))
    return Facts("Coordinates", [*items, *(("Route", note) for note in pipeline.notes)])


def _described(points: Points) -> str:
    text = f"{', '.join(points.coordinate_names)} in {points.frame or 'an unnamed frame'}"
    if points.geocentric:
        text = f"geocentric {text}"
    if points.crs:
        text += f" ({crs_name(points.crs)})"
    height = reference_of(points).height
    return f"{text}, with {height.description}" if height.gravity_related else text


def _uncertainty(result: Transformed, omissions: list[str]) -> str:
    omitted = "; ".join(omissions)
    if result.points.covariance is None:
        return (
            f"None is given, which does not mean that it is zero. It is not included for {omitted}."
        )
    if not omitted:
        return "The sigmas include that of the points and of every step."
    return f"In the sigmas, the uncertainty is not included for {omitted}."


def _descriptions(result: Transformed) -> list[Description]:
    found = (step.describe(result.given, result.points) for step in parts_of(result.pipeline.steps))
    return [each for each in found if each is not None]


def _facts(step: Description) -> list[tuple[str, str]]:
    """What the catalog says of a link, except where the step knows better."""
    own = dict(step.facts)
    of_link = [] if step.operation is None else step_facts(step.operation, "").items
    return [*(fact for fact in of_link if fact[0] not in own), *step.facts]


def _parameters(helmert: Helmert) -> list[Table | Text]:
    note = convention_text(helmert)
    if helmert.time_dependent:
        note += f"; reference epoch {helmert.epoch}"
    sections: list[Table | Text] = [parameter_table(helmert, "Parameters applied", note=f"{note}.")]
    if pipeline := proj_text(helmert):
        sections.append(Text("PROJ string of these parameters", pipeline, verbatim=True))
    return sections


def _budget_table(result: Transformed) -> Table:
    budget = error_budget(result)
    rows = [(name, sigmas, "") for name, sigmas in budget.shares]
    if budget.total is not None:
        rows.append(("together", budget.total, ""))
    blank = np.full(len(budget.axes), np.nan)
    for omission in result.pipeline.omitted:
        rows.append((omission.what, blank, f"not included: {omission.why}"))
    columns = [Column("source", [row[0] for row in rows])]
    note = ""
    if budget.total is not None:
        columns += common.millimetre_columns(budget.axes, np.array([row[1] for row in rows]))
        note = f"Sigmas, as root mean squares over {counted(budget.count, 'point')}."
    if result.pipeline.omitted:
        columns.append(Column("remark", [row[2] for row in rows]))
    return Table("Error budget", columns, note=note)


def _budget_json(budget: Budget) -> list[dict[str, Any]]:
    rows = [*budget.shares, *([] if budget.total is None else [("together", budget.total)])]
    return [
        {"source": name, **dict(zip(budget.axes, sigmas.tolist(), strict=True))}
        for name, sigmas in rows
    ]
