"""The report and the JSON of a fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.core.points import Points
from frames.fitting.result import Fit
from frames.helmert.transformation import from_state
from frames.leastsquares.statistics import CONFIDENCE, POWER
from frames.reports import common
from frames.reports.document import Column, Document, Facts, Figure, Table, Text
from frames.reports.helmert import (
    convention_text,
    correlation_figure,
    parameter_table,
    proj_text,
    transformation_json,
)
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats
from frames.support.errors import counted, listing

_MODELS = {"bursa-wolf": "Bursa-Wolf", "molodensky-badekas": "Molodensky-Badekas"}


def describe(result: Fit) -> Document:
    """The verdict, inputs, conventions, parameters, residuals and transformed points."""
    helmert, test = result.transformation, result.statistics.global_test
    alpha = 1 - (CONFIDENCE if test is None else test.confidence)
    verdict, passed = common.verdict(result.statistics, len(result.outliers), "point")
    if result.rejected:
        verdict += f" Rejected: {listing(result.rejected)}."
    title = f"Parameters ({_MODELS[result._model]})"
    sections: list[Table | Facts | Text] = [
        _inputs(result),
        _conventions(result),
        common.statistics_facts(result.statistics),
        parameter_table(helmert, title, p_values=result.p_values, alpha=alpha),
        *_other_translations(result),
        _residual_table(result),
        *_shares(result),
        common.points_table(result.points, "Transformed points"),
        *_left_out(result),
    ]
    if text := proj_text(helmert):
        sections.append(Text("PROJ", text, verbatim=True))
    return Document(
        f"Helmert fit: {counted(len(helmert.parameters), 'parameter')} from "
        f"{counted(len(result._used), 'point')}",
        verdict,
        passed,
        sections,
        [_residual_figure(result), *correlation_figure(helmert)],
        result.warnings,
    )


def as_json(result: Fit) -> dict[str, Any]:
    """Everything in metres, radians and years."""
    columns: dict[str, Any] = {"name": result.common}
    sets = [
        ("", result.residuals, "target"),
        ("source_", result.source_residuals, "source"),
        ("target_", result.target_residuals, "target"),
    ]
    for prefix, values, side in sets:
        columns |= _named(f"{prefix}d", _components(result, side), values)
        if (local := result._in_horizon(values, result._horizon(side))) is not None:
            columns |= _named(f"{prefix}d", _components(result, side, local=True), local)
    components = _components(result, "target")
    columns |= _named("redundancy_", components, result.redundancy)
    columns |= _named("detectable_", components, result.detectable_errors)
    columns |= {
        "test": result.test_values,
        "critical": result.critical_values,
        "outlier": result._is_outlier,
        "rejected": result._is_rejected,
    }
    return {
        "points": common.point_rows(result.points),
        "statistics": {
            **result.statistics,
            "alpha": result._screening.alpha,
            "outliers": result.outliers,
        },
        "transformation": {
            "model": result._model,
            **transformation_json(result.transformation),
            "p_values": result.p_values,
        },
        "residuals": Rows(columns),
        "rejected": result.rejected,
        "source_only": result.source_only,
        "target_only": result.target_only,
    }


def _named(prefix: str, components: list[str], values: Floats) -> dict[str, Floats]:
    return {prefix + name: column for name, column in zip(components, values.T, strict=True)}


def _components(result: Fit, side: str, *, local: bool = False) -> list[str]:
    """What the columns of a side's residuals are along."""
    pairing = result._pairing
    plain = getattr(pairing, side).form == "cartesian" and not getattr(pairing, f"{side}_axes")
    letters = "xyz" if plain and not local else "enu"
    names = [letters[-1]] if pairing.dimension == 1 else list(letters[: pairing.dimension])
    return names + [f"v{name}" for name in names if pairing.rates]


def _in_millimetres(prefix: str, components: list[str], values: Floats) -> list[Column]:
    rates = np.array([name[0] == "v" for name in components])
    headings = np.array([prefix + name for name in components])
    columns = common.millimetre_columns(headings[~rates].tolist(), values[:, ~rates])
    return columns + common.millimetre_columns(headings[rates].tolist(), values[:, rates], "mm/yr")


def _inputs(result: Fit) -> Facts:
    pairing = result._pairing
    items = []
    for side in ("source", "target"):
        points, axes = getattr(pairing, side), getattr(pairing, f"{side}_axes")
        if points.covariance is None:
            precision = "errorless" if pairing.weighted or side == "source" else "unit weights"
        else:
            precision = "own sigmas" if points.covariance.independent else "full covariance"
        declared = f"; axes {axes}" if axes else ""
        items.append((side.title(), f"{common.points_summary(points)}; {precision}{declared}"))
    used = f"{len(result.common)}, of which {len(result._used)} used"
    if result._screened_by:
        used += f" after {result._screened_by}"
    items.append(("Common points", used))
    items += [("Epoch", note) for note in pairing.notes]
    return Facts("Inputs", items)


def _conventions(result: Fit) -> Facts:
    helmert = result.transformation
    pivot = ", ".join(f"{value:.4f}" for value in helmert.pivot)
    estimated = result._screening.estimated_dof(result._solution) is not None
    items = [
        ("Model", "X = pivot + t + (1 + s) R (x - pivot)"),
        ("Pivot", f"the centroid, {pivot} m" if helmert.pivot.any() else "the origin"),
        ("Rotations", convention_text(helmert)),
        ("Sigmas", "a posteriori: scaled by sigma0" if estimated else "a priori: as stated"),
    ]
    if helmert.source_axes or helmert.target_axes:
        items.append(("Axes", "parameters, pivot and residuals are east, north and up"))
    if helmert.epoch is not None:
        items.append(("Epoch", f"{helmert.epoch:.4f}"))
    return Facts("Conventions", items)


def _other_translations(result: Fit) -> list[Table]:
    """The translations in the form that was not asked for."""
    if all(name.removeprefix("d")[0] == "t" for name in result.transformation.parameters):
        return []
    central = result._model == "bursa-wolf"
    other = from_state(result._central).with_pivot(result.centroid if central else None)
    names = [name for name in other.parameters if name.removeprefix("d")[0] == "t"]
    if not central:
        return [parameter_table(other, "Translations at the origin (Bursa-Wolf)", names=names)]
    note = f"The pivot is {', '.join(f'{value:.4f}' for value in other.pivot)} m."
    title = "Translations at the centroid (Molodensky-Badekas)"
    return [parameter_table(other, title, names=names, note=note)]


def _residual_table(result: Fit) -> Table:
    turns, size = result._horizon("target"), result._pairing.dimension
    local = result._in_horizon(result.residuals, turns)
    partly_known = result._screening.pairs.active is not None
    if local is None or partly_known:
        local, turns = result.residuals, None
    components = _components(result, "target", local=turns is not None)
    detectable = result._detectable(turns)[:, :size]
    rejected, outlier = result._is_rejected, result._is_outlier
    columns = [
        Column("name", result.common),
        *_in_millimetres("d", components, local),
        Column("redundancy", result.redundancy.mean(axis=1), 2),
        Column("test", result.test_values, 2),
        Column("limit", result.critical_values, 2),
        *common.millimetre_columns(["detectable"], np.fmax.reduce(detectable, axis=1)[:, None]),
    ]
    if (rejected | outlier).any():
        columns.append(Column("", np.where(rejected, "rejected", np.where(outlier, "outlier", ""))))
    note = (
        f"Transformed source minus target. Tests are at alpha {result._screening.alpha:g}; "
        f"an error as large as the detectable one is found with {common.percent(POWER)} power."
    )
    priority = np.nan_to_num(result.test_values / result.critical_values)
    return Table("Residuals", columns, rejected | outlier, priority, note)


def _shares(result: Fit) -> list[Table]:
    """How the residuals divide between the sets, where the source takes any."""
    if result._pairing.source.covariance is None:
        return []
    columns = [Column("name", result.common)]
    for side, values in (("source", result.source_residuals), ("target", result.target_residuals)):
        local = result._in_horizon(values, result._horizon(side))
        components = _components(result, side, local=local is not None)
        columns += _in_millimetres(f"{side} d", components, values if local is None else local)
    priority = np.nan_to_num(result.test_values)
    return [Table("Residuals of each set", columns, None, priority, "Adjusted minus observed.")]


def _left_out(result: Fit) -> list[Table]:
    reasons = {
        "rejected": result.rejected,
        "no partner in the target; transformed all the same": result.source_only,
        "no partner in the source": result.target_only,
    }
    names = [name for group in reasons.values() for name in group]
    why = [reason for reason, group in reasons.items() for _ in group]
    return [Table("Not used in the fit", [Column("name", names), Column("reason", why)])]


def _residual_figure(result: Fit) -> Figure:
    pairing = result._pairing
    positions = from_state(result._solution.state).apply(
        result._screening.pairs.positions()[0], pairing.epoch
    )
    return common.points_figure(
        Points(result.common, positions),
        "Residuals",
        vectors=np.nan_to_num(result.residuals[:, : pairing.dimension]),
        scale=None,
        flagged=result._is_rejected | result._is_outlier,
        flagged_label="rejected or outlier",
    )
