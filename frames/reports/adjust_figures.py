"""The pictures of an adjustment: the network with its ellipses, and the corrections."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.core.points import evolve
from frames.core.result import record_of
from frames.geodesy.units import MM
from frames.network.adjustment.result import Adjustment
from frames.observations.kinds import BY_COMPONENT
from frames.reports import common
from frames.reports.document import Figure
from frames.support.arrays import Floats, Mask


def corrections_of(result: Adjustment) -> Floats:
    """Adjusted minus given coordinates in metres, along the axes of the sigmas; NaN if derived."""
    record = record_of(result)
    space, rows = record.outcome.problem.space, record.rows
    if space.given.form != "geographic":
        return np.asarray(result.points.coordinates - space.given.coordinates[rows])
    working = (record.working.coordinates - space.working.coordinates)[rows]
    return common.local_vectors(record.working.select(rows), working)


def figures_of(result: Adjustment) -> list[Figure]:
    """The main picture first."""
    record = record_of(result)
    outcome, rows = record.outcome, record.rows
    model, confidence = outcome.solution.model, outcome.problem.options.confidence
    observations = outcome.problem.observations
    ends = [observations.stations[result.outliers], observations.targets[result.outliers]]
    flagged = np.isin(rows, ends)
    if result.points.dimension == 1:
        return [common.points_figure(result.points, "Heights", flagged=flagged)]

    shown = _on_the_map(result)
    points = result.points if shown.all() else result.points.select(shown)
    lines = result.lines[shown[result.lines].all(axis=1)]
    marked = np.any(model.held | record.constraints.selection, axis=1)
    fields: dict[str, Any] = {
        "lines": (np.cumsum(shown) - 1)[lines],
        "marked": marked[rows][shown],
        "marked_label": "datum point" if result.statistics.defect else "fixed point",
    }
    ellipses = common.point_ellipses(points, record.confidence_scale(confidence, 2))
    assert ellipses is not None
    # A telescope's targets lie too close together for names and ellipses.
    if (targets := model.unknowns.dependent[rows, 0][shown]).any():
        ellipses = np.where(targets[:, None], np.nan, ellipses)
        points = evolve(points, names=tuple(np.where(targets, "", points.names).tolist()))
    network = common.points_figure(
        points,
        "Network",
        ellipses=[(f"{common.percent(confidence)} ellipse", ellipses)],
        flagged=flagged[shown],
        flagged_label="end of a flagged observation",
        **fields,
    )
    figures: list[Figure] = [network]
    if record.tie is not None:
        from frames.reports.telescope import tie_figures

        figures += tie_figures(record.tie)
    corrections = np.nan_to_num(corrections_of(result))[shown]
    if np.abs(corrections).max() > 0.01 * MM:
        title = "Corrections to the a priori coordinates"
        fields |= {"vectors": corrections, "scale": None, "vector_label": "correction"}
        figures.append(common.points_figure(points, title, **fields))
    return figures


def _on_the_map(result: Adjustment) -> Mask:
    """The points with a place. Around a survey, those with only a GNSS position are left off."""
    record = record_of(result)
    model = record.outcome.solution.model
    shown: Mask = np.all(result.points.known[:, :2], axis=1)
    if model.observations.of(*BY_COMPONENT).all():
        return shown
    joined = np.isin(np.arange(len(shown)), result.lines)
    positioned = np.isin(record.rows, model.observations.targets[model.observations.geocentric])
    return shown & (joined | ~positioned) if joined.any() else shown
