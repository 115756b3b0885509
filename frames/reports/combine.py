"""The report of a combination."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from frames.datum.similarity import kind_of
from frames.geodesy.units import MAS, MM, PPB
from frames.realisation.combination.result import Combination, Part, Residual
from frames.reports import common
from frames.reports.align import (
    COMPONENTS,
    conditions_text,
    eliminated_text,
    residual_columns,
    scatter_text,
    weights_text,
)
from frames.reports.document import Column, Document, Facts, Table
from frames.reports.helmert import transformation_json
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats
from frames.support.errors import counted, listing

_UNITS = {"length": ("mm", MM, 1), "angle": ("mas", MAS, 2), "scale": ("ppb", PPB, 2)}
_SCATTER = ("rms_e", "rms_n", "rms_u")


def describe(result: Combination) -> Document:
    """The verdict, the datum, each solution, the residuals and the points."""
    sentence, passed = _verdict(result)
    points, datum = result.points, set(result.stations)
    sections: list[Table | Facts] = [
        _inputs(result),
        _datum(result),
        common.statistics_facts(result.statistics, title="Statistics, under the stated sigmas"),
        _solution_table(result),
        _parameter_table(result),
    ]
    if result.ties:
        sections.append(_residual_table("Ties", result._tie_residuals, "Combined minus surveyed."))
    if result.outliers:
        sections.append(_residual_table("Outliers", result.outliers, "Combined minus solution."))
    if result._against_reference is not None:
        names, values = result._against_reference
        roles = Column("role", ["datum" if name in datum else "check" for name in names])
        columns = [Column("name", names), *residual_columns(values), roles]
        size = np.linalg.norm(values[:, :3], axis=1)
        sections.append(
            Table("Against the reference", columns, None, size, "Combined minus reference.")
        )
    if len(result.solutions) > 1:
        sections.append(_repeatability(result))
    figure = common.points_figure(
        points,
        "Combined stations",
        vectors=points.velocities,
        vector_label="velocity, in one year",
        marked=np.array([name in datum for name in points.names]),
        marked_label="datum station",
    )
    ties = f" and {counted(len(result.ties), 'tie')}" if result.ties else ""
    title = f"Combination of {counted(len(result.solutions), 'solution')}{ties}"
    sections.append(common.points_table(points, "Combined points"))
    return Document(title, sentence, passed, sections, [figure])


def as_json(result: Combination) -> dict[str, Any]:
    """Everything in metres, radians and years."""
    scatter = dict(zip(_SCATTER, result.residuals.T, strict=True))
    names, values = result._against_reference or ((), np.zeros((0, 3)))
    return {
        "points": common.point_rows(result.points),
        "frame": result.points.frame,
        "statistics": result.statistics,
        "solutions": [_part_json(part) for part in result.solutions],
        "ties": [_part_json(part) for part in result.ties],
        "residuals": Rows(
            {"name": result.points.names, "solutions": result._counts.astype(int), **scatter}
        ),
        "tie_residuals": [_residual_json(residual) for residual in result._tie_residuals],
        "outliers": [_residual_json(residual) for residual in result.outliers],
        "reference_residuals": Rows(
            {"name": names, **dict(zip(COMPONENTS, values.T, strict=False))}
        ),
        "stations": result.stations,
        "conditions": result._facts["conditions"],
        "eliminated": result._facts["eliminated"],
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


def _verdict(result: Combination) -> tuple[str, bool | None]:
    flagged = result.statistics["flagged"]
    sentence, passed = common.verdict(result.statistics, flagged, "station position")
    repeated = result._counts > 1
    if repeated.any():
        sentence = f"The solutions agree to {scatter_text(result.residuals[repeated])}. {sentence}"
    if result._facts["factors_estimated"]:
        sentence += " The sigmas of the result follow each solution's own variance factor."
    return sentence, passed


def _inputs(result: Combination) -> Facts:
    facts, points = result._facts, result.points
    ends = " to ".join(dict.fromkeys(f"{end:.4f}" for end in facts["span"] or ()))
    stations = len(set(zip(points.columns["site_code"], points.columns["domes"], strict=True)))
    items = [
        ("Solutions", f"{len(result.solutions):,}" + (f", of {ends}" if ends else "")),
        ("Stations", f"{stations:,}, in {counted(len(points), 'segment')}"),
        ("Motion", "none" if points.velocities is None else "linear"),
    ]
    if facts["post_seismic"] is not None:
        left = "" if points.velocities is None else "; the positions given are without it"
        items.append(("Post-seismic model", facts["post_seismic"].path + left))
    if facts["eliminated"]:
        items.append(("Eliminated", eliminated_text(facts["eliminated"])))
    return Facts("Inputs", items)


def _datum(result: Combination) -> Facts:
    facts = result._facts
    reference = "none: the mean of the solutions' frames"
    if facts["reference"] is not None:
        reference = f"{common.points_summary(facts['reference'])}; taken as errorless"
    rates = "" if result.points.velocities is None else ", and none in their rates"
    items = [
        ("Reference", reference),
        ("Epoch", common.epoch_text(result.points) or "not stated"),
        ("Stations", listing(result.stations)),
        ("Conditions", conditions_text(facts["conditions"]) + rates),
        ("Weights", weights_text(facts["datum"].weights)),
    ]
    if offsets := [f"{name}={value:.6g}" for name, value in facts["datum"].offset.items()]:
        items.append(("Offset PT*", f"{', '.join(offsets)} (m, rad)"))
    return Facts("Datum", items)


def _short(names: Sequence[str]) -> list[str]:
    """File names without their folders, unless that makes two alike."""
    short = [PurePath(name).name for name in names]
    return short if len(set(short)) == len(set(names)) else list(names)


def _scatter_columns(scatter: Floats) -> list[Column]:
    return common.millimetre_columns(["rms n", "rms e", "rms u"], scatter[:, [1, 0, 2]])


def _solution_table(result: Combination) -> Table:
    parts = result.solutions
    factors = np.array([part.factor for part in parts])
    columns = [
        Column("solution", _short([part.name for part in parts])),
        Column("stations", [part.stations for part in parts], 0),
        Column("redundancy", [part.redundancy for part in parts], 1),
        Column("variance factor", factors, 3),
        *_scatter_columns(np.array([part.scatter for part in parts])),
    ]
    if result._facts["span"] is not None:
        columns.insert(1, Column("epoch", [part.transformation.epoch for part in parts], 4))
    kept = "" if result._facts["factors_estimated"] else "The stated sigmas were kept."
    return Table("Solutions", columns, None, factors, kept)


def _parameter_table(result: Combination) -> Table:
    parameters = [part.transformation.parameters for part in result.solutions]
    columns = [Column("solution", _short([part.name for part in result.solutions]))]
    for name in result._facts["conditions"]:
        unit, size, digits = _UNITS[kind_of(name)]
        columns.append(
            Column(name, np.array([each[name] for each in parameters]) / size, digits, unit)
        )
    factors = np.array([part.factor for part in result.solutions])
    note = "From each solution to the combination, position-vector, about the geocentre."
    return Table("Parameters", columns, None, factors, note)


def _residual_table(title: str, residuals: Sequence[Residual], note: str) -> Table:
    tests, limits = np.array([(each.test, each.critical) for each in residuals]).T
    columns = [
        Column("name", [each.name for each in residuals]),
        Column("in", _short([each.source for each in residuals])),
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
        Column("solutions", result._counts, 0),
        *_scatter_columns(result.residuals),
    ]
    return Table("Repeatability", columns, None, np.nan_to_num(result.residuals).sum(axis=1))
