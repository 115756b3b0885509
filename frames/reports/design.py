"""The report of a network's design."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.core.points import Points
from frames.core.result import record_of
from frames.geodesy.units import ARCSEC, CC, MM
from frames.network.design.result import Design
from frames.observations.kinds import KIND_NAMES
from frames.observations.network import contents_of
from frames.reports import common
from frames.reports.adjust_observations import observation_labels
from frames.reports.document import Bars, Column, Document, Facts, Figure, Table
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats, Mask
from frames.support.errors import counted, listing
from frames.support.options import option

# An observation with a smaller redundancy number is as good as unchecked.
_UNCHECKED = 0.01
# Ellipses within this factor of those wanted count as meeting them.
_MET = 1.005


def describe(result: Design) -> Document:
    """The verdict, the plan, what each observation needs, and the ellipses achieved and wanted."""
    angular = record_of(result).plan.model.angular
    small = ("cc", CC) if _angle_unit(result) == "gon" else ("arcsec", ARCSEC)
    sections: list[Table | Facts] = [
        _inputs(result),
        _statistics(result),
        *([_ranking(result)] if result.alternatives else []),
        _observations(result, "Angular observations", angular, *small),
        _observations(result, "Linear observations", ~angular, "mm", MM),
        _points(result),
    ]
    title = "Predicted precision of a plan" if result.method is None else "Network design"
    return Document(title, *_verdict(result), sections, _figures(result))


def as_json(result: Design) -> dict[str, Any]:
    """``residuals`` has a row for each planned observation."""
    labels = observation_labels(record_of(result).nominal, np.arange(len(result.weights)))
    observations = {
        **{key: [text or None for text in texts] for key, texts in labels.items()},
        "weight": result.weights,
        "sigma": result.sigmas,
        "instrument_sigma": record_of(result).plan.sigmas,
        "repetitions": result.repetitions,
        "dropped": result.dropped,
        "redundancy": result.redundancy,
        "detectable_error": result.detectable_errors,
    }
    extra: dict[str, Any] = {}
    for prefix, points in (("ellipse", result.points), ("wanted", result.wanted)):
        if (ellipses := _ellipses(points)) is not None:
            keys = (f"{prefix}_{key}" for key in ("a", "b", "bearing"))
            extra.update(zip(keys, ellipses.T, strict=True))
    content: dict[str, Any] = {
        "weights": result.weights,
        "variances": result.variances,
        "misfit": result.misfit,
        "method": result.method,
        "points": common.point_rows(result.points, **extra),
        "statistics": result.statistics,
        "residuals": Rows(observations),
    }
    if result.alternatives:
        content["ranking"] = [
            {"label": label, "misfit": each.misfit, "statistics": each.statistics}
            for label, each in result.ranking.items()
        ]
    return content


def _angle_unit(result: Design) -> str:
    return contents_of(record_of(result).plan.network).defaults.angles


def _ellipses(points: Points | None) -> Floats | None:
    return None if points is None else common.point_ellipses(points)


def _length(metres: float) -> str:
    return f"{metres:.2f} m" if metres >= 0.5 else f"{metres / MM:.1f} mm"


def _semi_axes(points: Points) -> Floats:
    """Each point's longest standard semi-axis, in as many dimensions as it has."""
    if points.covariance is None:
        return np.full(len(points), np.nan)
    return np.sqrt(np.maximum(np.linalg.eigvalsh(points.covariance.blocks())[:, -1], 0.0))


def _verdict(result: Design) -> tuple[str, bool | None]:
    if negative := int(np.count_nonzero(result.weights < 0)):
        return (
            f"This design cannot be measured: it has {counted(negative, 'negative weight')}.",
            False,
        )
    axes, excess = _semi_axes(result.points), result.statistics.excess
    weakest = result.points.names[int(axes.argmax())]
    sentences = [f"The weakest point, {weakest}, gets a sigma of {_length(axes.max())}."]
    if excess is not None and excess <= _MET:
        sentences.insert(0, "Every point is at least as precise as wanted.")
    elif excess is not None:
        remedy = f"{option('meet', True)} scales the plan"
        sentences.insert(0, f"Sigmas reach {excess:.2f} times those wanted; {remedy}.")
    if dropped := int(result.dropped.sum()):
        sentences.append(f"{counted(dropped, 'observation')} can be dropped.")
    if unchecked := int(np.count_nonzero(result.redundancy < _UNCHECKED)):
        sentences.append(f"Nothing would check {counted(unchecked, 'observation')}.")
    if unchecked:
        return " ".join(sentences), False
    return " ".join(sentences), None if excess is None else bool(excess <= _MET)


def _inputs(result: Design) -> Facts:
    plan, nominal = record_of(result).plan, record_of(result).nominal
    observations, names = plan.observations, plan.network.points.names
    kinds = [f"{len(rows):,} {KIND_NAMES[kind]}" for kind, rows in observations.by_kind.items()]
    held = [names[row] for row in np.flatnonzero(plan.model.held.any(axis=1))]
    in_datum = record_of(nominal).constraints.selection.any(axis=1)
    datum = listing(names[row] for row in np.flatnonzero(in_datum))
    source = f", from {', '.join(observations.paths)}" if observations.paths else ""
    items = [
        ("Points", common.points_summary(plan.network.points)),
        ("Observations", ", ".join(kinds) + source),
        ("Axes", common.axes_text(result.points)),
        ("Criterion", record_of(result).criterion),
        ("Method", result.method or ""),
        ("Defect", f"{nominal.statistics.defect}: {nominal.statistics.freedom}"),
        ("Fixed", listing(held)),
        ("Datum", "all points" if in_datum.all() else datum),
    ]
    return Facts("Plan and datum", [item for item in items if item[1]])


def _statistics(result: Design) -> Facts:
    figures = result.statistics
    items = [
        ("Observations used", f"{figures.observations:,} of {len(result.weights):,}"),
        ("Unknowns", f"{figures.unknowns:,}"),
        ("Degrees of freedom", f"{figures.dof:,}"),
        ("Trace", f"{figures.trace:.6g} m²"),
    ]
    if result.misfit is not None and result.wanted is not None:
        assert result.wanted.covariance is not None
        share = np.sqrt(result.misfit) / np.linalg.norm(result.wanted.covariance.dense())
        misfit = f"{result.misfit:.4f}" if result.misfit >= 1 else f"{result.misfit:.5g}"
        items.append(("Misfit d'd", f"{misfit} m⁴; |d| is {share:.0%} of the criterion's norm"))
    if result.method is not None and np.isfinite(total := result.repetitions.sum()):
        items.append(("Measurements", f"{total:,.0f} with this instrument"))
    return Facts("Statistics", items)


def _ranking(result: Design) -> Table:
    designs = result.ranking.values()
    columns = [
        Column("rank", np.arange(1, len(designs) + 1), 0),
        Column("design", list(result.ranking)),
        Column("observations", [each.statistics.observations for each in designs], 0),
        Column("largest sigma", [_semi_axes(each.points).max() / MM for each in designs], 1, "mm"),
    ]
    if result.method is None:
        means = np.sqrt([np.nanmean(each.variances) for each in designs])
        columns.append(Column("rms sigma", means / MM, 2, "mm"))
    else:
        misfits = np.array([each.misfit for each in designs], dtype=float)
        unit, size = ("m⁴", 1.0) if misfits.max() > 1e-4 else ("mm⁴", MM**4)
        columns.append(Column("misfit", misfits / size, 4, unit))
        if np.isfinite(totals := [each.repetitions.sum() for each in designs]).any():
            columns.append(Column("measurements", totals, 0))
    negative = np.array([each.prediction is None for each in designs])
    note = "Flagged designs have negative weights." if negative.any() else ""
    return Table("Ranking", columns, negative, note=note)


def _observations(result: Design, title: str, chosen: Mask, unit: str, size: float) -> Table:
    rows, plan = np.flatnonzero(chosen), record_of(result).plan
    weights, redundancy = result.weights[rows], result.redundancy[rows]
    labels = observation_labels(record_of(result).nominal, rows)
    columns = [Column(key, texts) for key, texts in labels.items()]
    columns.append(Column("length", plan.lengths[rows], 0, "m"))
    note = ""
    if result.method is not None:
        # Weights for a criterion of metres are shown as the literature prints them.
        large = unit == "mm" and np.abs(weights).max(initial=0.0) < 100
        per, factor = ("m", 1.0) if large else (unit, size**2)
        columns.append(Column("weight", weights * factor, 4, f"1/{per}²"))
    columns.append(Column("sigma", result.sigmas[rows] / size, 2, unit))
    if result.method is not None and np.isfinite(plan.sigmas[rows]).any():
        columns.append(Column("instrument", plan.sigmas[rows] / size, 2, unit))
        columns.append(Column("times", result.repetitions[rows], 0))
        note = "times is the number of independent measurements that give the sigma. "
    if result.prediction is not None:
        detectable = result.detectable_errors[rows]
        columns.append(Column("r", redundancy, 2))
        columns.append(
            Column("MDE", np.where(detectable < np.inf, detectable, np.nan) / size, 1, unit)
        )
        note += "r is the redundancy number, and MDE the minimal detectable error."
    faults = [weights < 0, redundancy < _UNCHECKED, weights == 0]
    remarks = np.select(faults, ["negative", "unchecked", "drop"], "")
    if (remarks != "").any():
        columns.append(Column("remark", remarks))
    priority = -redundancy if result.method is None else weights
    return Table(title, columns, faults[0] | faults[1], priority, note)


def _points(result: Design) -> Table:
    points, unit = result.points, _angle_unit(result)
    columns = [Column("name", points.names)]
    for prefix, each in (("", points), ("wanted ", result.wanted)):
        if each is None or each.covariance is None:
            continue
        if (ellipses := _ellipses(each)) is not None:
            columns += common.ellipse_columns(ellipses, unit, prefix)
        if points.dimension != 2:
            heights = common.local_blocks(each, each.covariance.blocks())[:, -1, -1:]
            columns += common.millimetre_columns([f"{prefix}su"], np.sqrt(np.maximum(heights, 0)))
    title = "Sigmas of the heights" if points.dimension == 1 else "Standard ellipses"
    return Table(title, columns, priority=_semi_axes(points))


def _figures(result: Design) -> list[Figure]:
    points, nominal = result.points, record_of(result).nominal
    shown = {"predicted": points} if result.wanted is None else {"achieved": points}
    shown |= {} if result.wanted is None else {"wanted": result.wanted}
    if points.dimension == 1:
        return [
            Bars(f"Sigmas {name}", points.names, each.sigmas[:, 0] / MM, "mm")
            for name, each in shown.items()
            if each.sigmas is not None
        ]
    anchors = record_of(result).plan.model.held | record_of(nominal).constraints.selection
    plan = common.points_figure(
        points,
        "Planned network and its standard ellipses",
        ellipses=[
            (name, ellipses)
            for name, each in shown.items()
            if (ellipses := _ellipses(each)) is not None
        ],
        lines=(nominal if result.prediction is None else result.prediction).lines,
        marked=anchors[record_of(nominal).rows].any(axis=1),
        marked_label="datum point" if nominal.statistics.defect else "fixed point",
    )
    return [plan]
