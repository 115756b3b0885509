"""The report of several datums side by side."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from frames.core.result import record_of
from frames.datum.similarity import PARAMETERS, kind_of
from frames.geodesy.units import MM, unit_size
from frames.network.datum_study.study import DatumStudy, StudiedDatum
from frames.reports import common
from frames.reports.document import Column, Document, Facts, Figure, Table
from frames.reports.helmert import transformation_json
from frames.support.arrays import Floats
from frames.support.options import in_command, option

_UNITS = {"length": ("mm", 2), "angle": ("arcsec", 4), "scale": ("ppm", 3)}
# More sets of ellipses than this cannot be told apart on one map.
_MOST_DRAWN = 4


def describe(study: DatumStudy) -> Document:
    """The best datum, then all of them by precision, parameters and influence."""
    last = f"Points in datum {len(study.datums)}: {list(study.datums)[-1]}"
    sections: list[Table | Facts] = [
        _inputs(study),
        _precision(study),
        _parameters(study),
        _influence(study),
        common.points_table(study.points, last),
    ]
    return Document("Datum study", _verdict(study), None, sections, _figures(study))


def as_json(study: DatumStudy) -> dict[str, Any]:
    """``points`` are those of the last of ``datums``."""
    datums = [
        {
            "label": label,
            "trace": each.trace,
            "total_variance": each.total_variance,
            "largest_semi_axis": _semi_axes(each).max(),
            "transformation": transformation_json(each.transformation),
            "influence": {
                name: share
                for name, share in zip(study.points.names, each.influence, strict=True)
                if share
            },
        }
        for label, each in study.datums.items()
    ]
    return {
        "points": common.point_rows(study.points),
        "statistics": study.statistics,
        "datums": datums,
        "best": study.best,
    }


def _point_error(study: DatumStudy, variance: float) -> float:
    return math.sqrt(max(variance, 0.0) / len(study.points))


def _semi_axes(each: StudiedDatum) -> Floats:
    points = each.adjustment.points
    assert points.sigmas is not None
    ellipses = common.point_ellipses(points)
    return points.sigmas[:, 0] if ellipses is None else ellipses[:, 0]


def _noisy(study: DatumStudy) -> bool:
    return any(each.total_variance > each.trace for each in study.datums.values())


def _verdict(study: DatumStudy) -> str:
    errors = {
        label: _point_error(study, each.total_variance) / MM for label, each in study.datums.items()
    }
    if len(errors) == 1:
        others = f"{option('datum' if in_command() else 'datums')}, {option('best')}"
        return f"There is one datum only; add others with {others} or {option('optimal')}."
    number = list(errors).index(study.best) + 1
    counted = "the reference's noise included" if _noisy(study) else "with an errorless reference"
    return (
        f"Datum {number} ({study.best}) gives the least error: {errors[study.best]:.2f} mm "
        f"a point, {counted}. The worst gives {max(errors.values()):.2f} mm."
    )


def _inputs(study: DatumStudy) -> Facts:
    figures, adjustment = study.statistics, record_of(study)
    reference = "sigmas of the given points" if _noisy(study) else "none: the points have no sigmas"
    items = [
        ("Points", common.points_summary(record_of(adjustment).outcome.problem.network.points)),
        ("Axes", common.axes_text(study.points)),
        ("Defect", f"{figures.defect}: {figures.freedom}"),
        ("Adjustment", common.verdict(figures, figures.outlier_test.flagged)[0]),
        ("Sigmas", "scaled by sigma0" if figures.sigma == "aposteriori" else "as stated"),
        ("Reference noise", reference),
    ]
    return Facts("Inputs", items)


def _numbers(study: DatumStudy) -> Column:
    return Column("datum", np.arange(1, len(study.datums) + 1), 0)


def _precision(study: DatumStudy) -> Table:
    datums = study.datums.values()
    axes = np.array([_semi_axes(each) for each in datums])
    totals = [each.total_variance for each in datums]
    columns = [
        _numbers(study),
        Column("definition", list(study.datums)),
        Column("trace", [each.trace / MM**2 for each in datums], 2, "mm²"),
        Column("largest a", axes.max(axis=1) / MM, 2, "mm"),
        Column("at", [study.points.names[row] for row in axes.argmax(axis=1)]),
    ]
    note = "a is the major semi-axis of a standard ellipse."
    if study.points.dimension == 1:
        note = "a is the sigma of a height."
    if _noisy(study):
        columns.append(Column("total", np.array(totals) / MM**2, 2, "mm²"))
        note += " The total adds the reference's noise to the trace."
    errors = [_point_error(study, total) / MM for total in totals]
    columns.append(Column("rms point", errors, 2, "mm"))
    return Table("Precision", columns, note=note)


def _parameters(study: DatumStudy) -> Table:
    helmerts = [each.transformation for each in study.datums.values()]
    columns = [_numbers(study)]
    for name in PARAMETERS[helmerts[0].dimension]:
        if any(name in helmert.parameters for helmert in helmerts):
            unit, digits = _UNITS[kind_of(name)]
            values = np.array([helmert.parameters.get(name, 0.0) for helmert in helmerts])
            columns.append(Column(name, values / unit_size(unit, kind_of(name)), digits, unit))
    pivot = ", ".join(f"{value:.3f}" for value in helmerts[0].pivot)
    note = "Between any two datums, subtract their rows."
    if helmerts[0].dimension > 1:
        space = record_of(record_of(study)).outcome.problem.space
        axes = f" in the adjustment's {common.axes_text(space.working)}" if space.converted else ""
        note = f"Position-vector convention, about ({pivot}) m{axes}. {note}"
    return Table("Helmert parameters from datum 1", columns, note=note)


def _influence(study: DatumStudy) -> Table:
    shares = np.array([each.influence for each in study.datums.values()])
    used = shares.any(axis=0)
    columns = [Column("name", np.array(study.points.names, dtype=object)[used])]
    if _noisy(study) and (sigmas := record_of(study).apriori.sigmas) is not None:
        columns += common.millimetre_columns(["sigma"], sigmas[used].max(axis=1, keepdims=True))
    columns += [
        Column(f"datum {number}", np.where(row > 0, row, np.nan), 3)
        for number, row in enumerate(shares[:, used], 1)
    ]
    note = (
        "Millimetres by which the network's points move (root mean square) for 1 mm of error in a "
        "reference point, in the worst direction."
    )
    return Table("Influence of each reference point", columns, None, shares.max(axis=0)[used], note)


def _figures(study: DatumStudy) -> list[Figure]:
    last = record_of(study)
    marked = list(study.datums.values())[-1].influence > 0
    numbered = list(enumerate(study.datums.values(), 1))
    drawn = numbered[: _MOST_DRAWN - 1] + numbered[_MOST_DRAWN - 1 :][-1:]
    if study.points.dimension == 1:
        return [common.points_figure(each.adjustment.points, f"Datum {n}") for n, each in drawn]
    chart = common.points_figure(
        study.points,
        "Standard ellipses in each datum, without the reference's noise",
        ellipses=[(f"datum {number}", each.adjustment.ellipses()) for number, each in drawn],
        lines=last.lines,
        marked=marked,
        marked_label=f"point of datum {len(numbered)}",
    )
    return [chart]
