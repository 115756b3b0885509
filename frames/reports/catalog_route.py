"""The report of a route between two frames, and a route's part in other reports."""

from __future__ import annotations

from typing import Any

from frames.catalog.entries import Link, Operation, source_text
from frames.catalog.grids import published
from frames.catalog.methods import HeightOffset, VelocityGrid, file_of, has_sigmas, kind_of
from frames.catalog.route import Route
from frames.catalog.routing.find import ConcatenatedOperation
from frames.helmert.transformation import Helmert
from frames.reports.document import Document, Facts, Table, Text
from frames.reports.helmert import convention_text, parameter_table, proj_text, transformation_json
from frames.support.errors import counted

NOT_INCLUDED = "not included: the catalog has no published sigmas for this step"


def describe(route: Route | ConcatenatedOperation) -> Document:
    """Each step as published, then all of them together if they are one transformation."""
    sections: list[Facts | Table | Text] = []
    operations = route.steps if isinstance(route, Route) else route.operations
    for number, operation in enumerate(operations, 1):
        sections.append(step_facts(operation, f"Step {number}: {operation}"))
        if isinstance(operation.method, Helmert):
            title = f"Published parameters, {operation.link.source} to {operation.link.target}"
            sections.append(parameter_table(operation.method, title))
    if isinstance(route, Route):
        sections += _whole(route)
    elif route.notes:
        sections.insert(0, Text("The choice of route", " ".join(route.notes)))
    stops = [each.target for each in operations] if isinstance(route, Route) else _ends(route)[1:]
    path = " to ".join([_ends(route)[0], *stops])
    return Document("Route", f"{path}: {counted(len(operations), 'step')}.", None, sections)


def as_json(route: Route | ConcatenatedOperation) -> dict[str, Any]:
    """The steps, and their product if they have one."""
    source, target = _ends(route)
    content: dict[str, Any] = {"source": source, "target": target}
    if isinstance(route, ConcatenatedOperation):
        return content | {"steps": [*map(step_json, route.operations)], "notes": list(route.notes)}
    return content | {
        "steps": [step_json(step) for step in route.steps],
        "transformation": transformation_json(route),
        "uncertainty_not_included": list(route.without_sigmas),
    }


def _ends(route: Route | ConcatenatedOperation) -> tuple[str, str]:
    if isinstance(route, Route):
        return route.source, route.target
    return route.source.name, route.target.name


def _whole(route: Route) -> list[Table | Text]:
    sections: list[Table | Text] = []
    if len(route.steps) > 1 or any(step.inverted for step in route.steps):
        note = convention_text(route)
        if route.time_dependent:
            note += f"; at epoch {route.epoch}"
        if route.covariance is not None and route.without_sigmas:
            note += f". Not included in the sigmas: {', '.join(route.without_sigmas)}"
        title = f"The whole route, {route.source} to {route.target}"
        sections.append(parameter_table(route, title, note=f"{note}."))
    if pipeline := proj_text(route):
        inputs = "x, y, z and the epoch" if route.time_dependent else "x, y, z"
        sections.append(Text(f"PROJ pipeline, for geocentric {inputs}", pipeline, verbatim=True))
    return sections


def step_facts(step: Operation, title: str) -> Facts:
    """The source, conventions or file, area and uncertainty of a step."""
    link = step.link
    items = [("Source", source_text(link))]
    if step.inverted:
        items.append(("Direction", f"the true inverse of {link.source} to {link.target}"))
    items += _operation_facts(link)
    if link.holds_at is not None:
        items.append(("Holds at", f"epoch {link.holds_at} only"))
    if link.crs is not None:
        items.append(("Grid", link.crs))
    items.append(("Area of use", "not stated" if link.area is None else str(link.area)))
    items.append(("Uncertainty", uncertainty_text(link)))
    return Facts(title, items)


def _operation_facts(link: Link) -> list[tuple[str, str]]:
    method = link.operation
    if isinstance(method, Helmert):
        epoch = [("Reference epoch", f"{method.epoch}")] if method.time_dependent else []
        return [("Rotations", convention_text(method)), *epoch]
    if isinstance(method, HeightOffset):
        return [("Offset", f"{method.metres:g} m")]
    if (file := file_of(method)) is None:
        return []
    where = str(published().get(file.name, file.name)) if file.found is None else file.found.name
    items = [(kind_of(method).capitalize(), where)]
    if isinstance(method, VelocityGrid) and method.end is not None:
        start = "each point's epoch" if method.start is None else method.start
        items.append(("Motion", f"from {start} to {method.end}"))
    return items


def uncertainty_text(link: Link) -> str:
    """Whether a link's uncertainty is carried."""
    if link.by_definition:
        return "none: it holds by definition"
    method, text = link.operation, NOT_INCLUDED
    if file_of(method) is not None:
        text = "included only if the file has accuracy bands"
    elif has_sigmas(method):
        text = "included, from its sigmas"
    if link.accuracy is None:
        return text
    whose = "EPSG's" if "EPSG" in source_text(link) else "stated"
    return f"{text} ({whose} accuracy: {link.accuracy:g} m)"


def step_json(step: Operation) -> dict[str, Any]:
    """One step, with its parameters as published, or its file."""
    link, area, method = step.link, step.link.area, step.link.operation
    content = {
        "kind": kind_of(method),
        "source": step.source,
        "target": step.target,
        "inverted": step.inverted,
        "citation": source_text(link),
        "epsg": link.epsg,
        "area": None if area is None else [area.west, area.south, area.east, area.north],
        "accuracy": link.accuracy,
        "holds_at": link.holds_at,
        "uncertainty": uncertainty_text(link),
    }
    if isinstance(method, Helmert):
        return content | {"published": transformation_json(method)}
    if isinstance(method, HeightOffset):
        return content | {"offset": method.metres}
    if (file := file_of(method)) is None:
        return content
    return content | {"file": file.name if file.found is None else file.found.name}
