"""The report of a combination. What concerns time series is in `combine_series`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from frames.core.points import epoch_text
from frames.core.result import record_of
from frames.datum.similarity import PARAMETERS, kind_of
from frames.geodesy.crs import crs_name
from frames.realisation.combination.result import Combination, Part, Residual
from frames.reports import combine_series, common
from frames.reports.align import (
    COMPONENTS,
    conditions_text,
    eliminated_text,
    offset_facts,
    residual_columns,
    scatter_text,
    weights_text,
)
from frames.reports.combine_series import PARAMETER_UNITS, short_names
from frames.reports.document import Column, Document, Facts, Figure, Table
from frames.reports.helmert import transformation_json
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats
from frames.support.errors import counted, listing

_SCATTER = ("rms_e", "rms_n", "rms_u")


def describe(result: Combination) -> Document:
    """The verdict, the datum, each solution, the residuals and the points."""
    record, points, datum = record_of(result), result.points, set(result.stations)
    sentence, passed = _verdict(result)
    sections: list[Table | Facts] = [
        _inputs(result),
        _datum(result),
        common.statistics_facts(result.statistics, title="Statistics, under the stated sigmas"),
        _solution_table(result),
        *_parameter_table(result),
        *combine_series.tables(result),
    ]
    if result.ties:
        sections.append(_residual_table("Ties", record.tie_residuals, "Combined minus surveyed."))
    if result.outliers:
        epochs = record.outlier_epochs if record.series_inputs else None
        note = "Combined minus solution."
        sections.append(_residual_table("Outliers", result.outliers, note, epochs))
    if record.against_reference is not None:
        names, values = record.against_reference
        roles = Column("role", ["datum" if name in datum else "check" for name in names])
        columns = [Column("name", names), *residual_columns(values), roles]
        size = np.linalg.norm(values[:, :3], axis=1)
        note = "Combined minus reference."
        sections.append(Table("Against the reference", columns, None, size, note))
    if record.counts.max() > 1:
        sections.append(_repeatability(result))
    sections.append(common.points_table(points, "Combined points"))
    return Document(_title(result), sentence, passed, sections, _figures(result))


def as_json(result: Combination) -> dict[str, Any]:
    """Everything in metres, radians and years."""
    record = record_of(result)
    scatter = dict(zip(_SCATTER, result.residuals.T, strict=True))
    names, values = record.against_reference or ((), np.zeros((0, 3)))
    outliers = zip(result.outliers, record.outlier_epochs, strict=True)
    return {
        "points": common.point_rows(result.points),
        "frame": result.points.frame,
        "statistics": result.statistics,
        "solutions": [_part_json(part) for part in result.solutions],
        "ties": [_part_json(part) for part in result.ties],
        "residuals": Rows({"name": result.points.names, "solutions": record.counts, **scatter}),
        "tie_residuals": [_residual_json(residual) for residual in record.tie_residuals],
        "outliers": [{**_residual_json(each), "epoch": epoch} for each, epoch in outliers],
        "reference_residuals": Rows(
            {"name": names, **dict(zip(COMPONENTS, values.T, strict=False))}
        ),
        "stations": result.stations,
        "conditions": record.choice.on_positions.parameters,
        "eliminated": record.eliminated,
        **combine_series.as_json(result),
    }


def _part_json(part: Part) -> dict[str, Any]:
    return {
        "name": part.name,
        "stations": part.stations,
        "factor": part.factor,
        "redundancy": part.redundancy,
        **dict(zip(_SCATTER, part.scatter, strict=True)),
        "transformation": transformation_json(part.transformation),
    }


def _residual_json(residual: Residual) -> dict[str, Any]:
    values = dict(zip(COMPONENTS, residual.values, strict=False))
    tests = {"test": residual.test, "critical": residual.critical}
    return {"source": residual.source, "name": residual.name, **values, **tests}


def _title(result: Combination) -> str:
    series = len(record_of(result).series_inputs)
    solutions = len(result.solutions) - series
    parts = [counted(solutions, "solution")] if solutions else []
    if series:
        parts.append(f"{series:,} position series")
    if result.ties:
        parts.append(counted(len(result.ties), "tie"))
    return f"Combination of {' and '.join(parts)}"


def _verdict(result: Combination) -> tuple[str, bool | None]:
    record = record_of(result)
    sentence, passed = common.verdict(
        result.statistics, result.statistics.flagged, "station position"
    )
    sentences = [sentence]
    repeated = record.counts > 1
    if repeated.any():
        subject = "positions" if record.series_inputs else "solutions"
        squares = np.average(result.residuals[repeated] ** 2, 0, record.counts[repeated])
        sentences.insert(0, f"The {subject} agree to {scatter_text(np.sqrt(squares)[None])}.")
    if record.factors_estimated:
        sentences.append("The sigmas of the result follow each solution's own variance factor.")
    if record.jump_alpha is not None:
        sentences.append(f"The search found {counted(len(result.jumps), 'jump')}.")
    if record.rejecting:
        sentences.append(f"Rejected: {counted(len(result.rejected), 'position')}.")
    return " ".join(sentences), passed


def _inputs(result: Combination) -> Facts:
    record, points = record_of(result), result.points
    ends = " to ".join(dict.fromkeys(f"{end:.4f}" for end in record.span or ()))
    motion = "none" if points.velocities is None else "linear"
    if result.seasonal_terms is not None:
        motion += ", with annual and semi-annual terms; the positions given are without those"
    items = [
        ("Solutions", f"{len(result.solutions):,}" + (f", of {ends}" if ends else "")),
        ("Stations", f"{len(record.series.station_names):,}, in {counted(len(points), 'segment')}"),
        ("Motion", motion),
    ]
    if record.post_seismic is not None:
        model = f"{record.post_seismic.path}; the positions given are without it"
        items.append(("Post-seismic model", model))
    if record.jump_alpha is not None:
        rate = f"{common.percent(record.jump_alpha)} of the stations that have none"
        items.append(("Jumps", f"searched for, with false alarms at {rate}"))
    if record.unreported:
        items.append(("Unreported constraints", f"removed in {', '.join(record.unreported)}"))
    if record.eliminated:
        items.append(("Eliminated", eliminated_text(record.eliminated)))
    return Facts("Inputs", items)


def _datum(result: Combination) -> Facts:
    choice = record_of(result).choice
    positions, rates = choice.on_positions.parameters, choice.on_rates.parameters
    epoch = ("Epoch", epoch_text(result.points) or "not stated")
    if not positions and not rates:
        frame = result.points.frame or crs_name(result.points.crs or "") or "which is not named"
        items = [("Frame", f"that of the inputs without Helmert parameters, {frame}"), epoch]
        if choice.reference is not None:
            items.append(("Compared with", common.points_summary(choice.reference)))
        return Facts("Datum", items)
    reference = "none: the mean of the solutions' frames"
    if choice.reference is not None:
        noise = "its noise is added" if choice.reference_noise else "taken as errorless"
        reference = f"{common.points_summary(choice.reference)}; {noise}"
    items = [
        ("Reference", reference),
        epoch,
        ("Stations", listing(result.stations)),
        ("Conditions", conditions_text(positions)),
    ]
    if result.points.velocities is not None:
        items.append(("On velocities", conditions_text(rates)))
    if result.seasonal_terms is not None:
        items.append(("On seasonal terms", conditions_text(choice.on_seasons.parameters)))
    if given := [name for name in PARAMETERS[3] if name not in positions]:
        items.append(("From the solutions", ", ".join(given)))
    items.append(("Weights", weights_text(choice.on_positions.datum.weights)))
    return Facts("Datum", items + offset_facts(choice.on_positions, choice.on_rates))


def _figures(result: Combination) -> list[Figure]:
    points, datum = result.points, set(result.stations)
    over_time = combine_series.figures(result)
    if over_time and len(record_of(result).series.station_names) == 1:
        return over_time
    chart = common.points_figure(
        points,
        "Combined stations",
        vectors=points.velocities,
        vector_label="velocity, in one year",
        marked=np.array([name in datum for name in points.names]),
        marked_label="datum station",
    )
    return [chart, *over_time]


def _scatter_columns(scatter: Floats) -> list[Column]:
    return common.millimetre_columns(["rms n", "rms e", "rms u"], scatter[:, [1, 0, 2]])


def _solution_table(result: Combination) -> Table:
    record, parts = record_of(result), result.solutions
    factors = np.array([part.factor for part in parts])
    columns = [
        Column("solution", short_names([part.name for part in parts])),
        Column("stations", [part.stations for part in parts], 0),
        Column("redundancy", [part.redundancy for part in parts], 1),
        Column("variance factor", factors, 3),
        *_scatter_columns(np.array([part.scatter for part in parts])),
    ]
    if record.span is not None:
        columns.insert(1, Column("epoch", [part.transformation.epoch for part in parts], 4))
    notes = [] if record.factors_estimated else ["The stated sigmas were kept."]
    if record.scaled_inputs:
        inputs = (*parts, *result.ties)
        scaled = short_names([inputs[index].name for index in record.scaled_inputs])
        notes.append(f"The factors of {listing(scaled)} were given.")
    return Table("Solutions", columns, None, factors, " ".join(notes))


def _parameter_table(result: Combination) -> list[Table]:
    parameters = [part.transformation.parameters for part in result.solutions]
    columns = [Column("solution", short_names([part.name for part in result.solutions]))]
    for name in PARAMETERS[3]:
        values = np.array([each.get(name, np.nan) for each in parameters])
        unit, size, digits = PARAMETER_UNITS[kind_of(name)]
        if np.isfinite(values).any():
            columns.append(Column(name, values / size, digits, unit))
    factors = np.array([part.factor for part in result.solutions])
    note = "From each solution to the combination, position-vector, about the geocentre."
    return [Table("Parameters", columns, None, factors, note)] if len(columns) > 1 else []


def _residual_table(
    title: str, residuals: Sequence[Residual], note: str, epochs: Sequence[float] | None = None
) -> Table:
    tests, limits = np.array([(each.test, each.critical) for each in residuals]).T
    columns = [
        Column("name", [each.name for each in residuals]),
        Column("in", short_names([each.source for each in residuals])),
        *([] if epochs is None else [combine_series.date_column(epochs)]),
        *residual_columns(np.array([each.values for each in residuals])),
        Column("test", tests, 2),
        Column("limit", limits, 2),
    ]
    # Where all rows fail, marking them would only keep the table from being cut.
    flagged = None if (tests > limits).all() else tests > limits
    return Table(title, columns, flagged, np.nan_to_num(tests), note)


def _repeatability(result: Combination) -> Table:
    columns = [
        Column("name", result.points.names),
        Column("solutions", record_of(result).counts, 0),
        *_scatter_columns(result.residuals),
    ]
    return Table("Repeatability", columns, None, np.nan_to_num(result.residuals).sum(axis=1))
