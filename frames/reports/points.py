"""The report of plain points."""

from __future__ import annotations

from typing import Any

from frames.core.points import Points, attached, epoch_text, reference_of
from frames.geodesy.crs import crs_name
from frames.reports import common
from frames.reports.document import Column, Document, Facts
from frames.stations.constraints import Eliminated
from frames.support.errors import counted

# Passed-through columns beyond this number are left to the files.
_MOST_COLUMNS = 2


def describe(points: Points) -> Document:
    """What is known of the points, their table and their map."""
    extra = [Column(key, values) for key, values in points.columns.items()][:_MOST_COLUMNS]
    figure = common.points_figure(
        points,
        "Points",
        vectors=points.velocities,
        vector_label="velocity, in one year",
    )
    return Document(
        title="Points",
        verdict=f"{common.points_summary(points)}.",
        passed=None,
        sections=[_facts(points), common.points_table(points, "Coordinates", extra=extra)],
        figures=[figure] if len(points) else [],
    )


def as_json(points: Points) -> dict[str, Any]:
    """The rows, and what they refer to."""
    references = {"frame": points.frame, "crs": points.crs, "axes": points.axes}
    references["height_kind"] = points.height_kind
    content: dict[str, Any] = {"points": common.point_rows(points), **references}
    if eliminated := attached(points, Eliminated):
        content["eliminated"] = eliminated
    return content


def _facts(points: Points) -> Facts:
    if points.covariance is None:
        uncertainty = "none given"
    elif points.covariance.independent:
        uncertainty = "each point's own covariance"
    else:
        uncertainty = "full covariance, between points too"
    items = [
        ("Axes", common.axes_text(points)),
        ("Frame", points.frame or "not stated"),
        ("CRS", crs_name(points.crs or "") or "not stated"),
        ("Epoch", epoch_text(points) or "not stated"),
        ("Uncertainty", uncertainty),
    ]
    if points.dimension != 2 and not points.geocentric:
        items.insert(3, ("Heights", reference_of(points).height.name))
    if partial := int((~points.known).any(axis=1).sum()):
        items.append(("Partly known", counted(partial, "point")))
    if eliminated := attached(points, Eliminated):
        counts = ", ".join(f"{count:,} {kind}" for kind, count in eliminated.items())
        items.append(("Eliminated", f"parameters other than stations: {counts}"))
    if points.columns:
        items.append(("Other columns", ", ".join(points.columns)))
    return Facts("Conventions", items)
