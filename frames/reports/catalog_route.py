"""The report of a route between two frames, and a route's part in other reports."""

from __future__ import annotations

from typing import Any

from frames.catalog.entries import Leg, Link
from frames.catalog.route import Route
from frames.reports.document import Document, Facts, Table, Text
from frames.reports.helmert import convention_text, parameter_table, proj_text, transformation_json
from frames.support.errors import counted

NOT_INCLUDED = "not included: the catalog has no published sigmas for this step"


def describe(route: Route) -> Document:
    """Each step as published, then all of them together."""
    sections: list[Facts | Table | Text] = []
    for number, step in enumerate(route.steps, 1):
        sections.append(step_facts(step, f"Step {number}: {step}"))
        title = f"Published parameters, {step.link.source} to {step.link.target}"
        sections.append(parameter_table(step.link.helmert, title))
    if len(route.steps) > 1 or any(step.inverted for step in route.steps):
        title = f"The whole route, {route.source} to {route.target}"
        note = "".join([convention_text(route), f"; at epoch {route.epoch}" * route.time_dependent])
        if route.covariance is not None and route.without_sigmas:
            note += f". Not included in the sigmas: {', '.join(route.without_sigmas)}"
        sections.append(parameter_table(route, title, note=f"{note}."))
    if pipeline := proj_text(route):
        title = "PROJ pipeline, for geocentric x, y, z" + " and the epoch" * route.time_dependent
        sections.append(Text(title, pipeline, verbatim=True))
    path = " to ".join([route.source, *(step.target for step in route.steps)])
    return Document("Route", f"{path}: {counted(len(route.steps), 'step')}.", None, sections)


def as_json(route: Route) -> dict[str, Any]:
    """The steps, and their product."""
    return {
        "source": route.source,
        "target": route.target,
        "steps": [step_json(step) for step in route.steps],
        "transformation": transformation_json(route),
        "uncertainty_not_included": list(route.without_sigmas),
    }


def source_text(link: Link) -> str:
    """Where a link's figures come from."""
    code = "" if link.epsg is None else f"EPSG:{link.epsg}"
    return "; ".join(filter(None, [link.citation, code])) or "not stated"


def step_facts(step: Leg, title: str) -> Facts:
    """The source, conventions, area and uncertainty of a step."""
    link = step.link
    items = [("Source", source_text(link))]
    if step.inverted:
        items.append(("Direction", f"the true inverse of {link.source} to {link.target}"))
    items.append(("Rotations", convention_text(link.helmert)))
    if link.helmert.time_dependent:
        items.append(("Reference epoch", f"{link.helmert.epoch}"))
    if link.holds_at is not None:
        items.append(("Holds at", f"epoch {link.holds_at} only"))
    if link.crs is not None:
        items.append(("Grid", link.crs))
    items.append(("Area of use", "not stated" if link.area is None else str(link.area)))
    items.append(("Uncertainty", uncertainty_text(link)))
    return Facts(title, items)


def uncertainty_text(link: Link) -> str:
    """Whether a link's uncertainty is carried."""
    text = NOT_INCLUDED if link.helmert.covariance is None else "included, from its sigmas"
    return text if link.accuracy is None else f"{text} (EPSG's accuracy: {link.accuracy:g} m)"


def step_json(step: Leg) -> dict[str, Any]:
    """One change of frame, with its parameters as published."""
    link, area = step.link, step.link.area
    return {
        "kind": "frame",
        "source": step.source,
        "target": step.target,
        "inverted": step.inverted,
        "citation": source_text(link),
        "epsg": link.epsg,
        "area": None if area is None else [area.west, area.south, area.east, area.north],
        "accuracy": link.accuracy,
        "holds_at": link.holds_at,
        "uncertainty": uncertainty_text(link),
        "published": transformation_json(link.helmert),
    }
