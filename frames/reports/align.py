"""The report of an alignment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from frames.core.points import attached, epoch_text
from frames.core.result import record_of
from frames.datum.similarity import PARAMETERS, motion_of, rate_of
from frames.geodesy.crs import crs_name
from frames.geodesy.units import MM
from frames.realisation.alignment.result import Alignment
from frames.realisation.minimum_constraints import Conditions
from frames.reports import common
from frames.reports.document import Column, Document, Facts, Map, Table
from frames.reports.helmert import convention_text, parameter_table, transformation_json
from frames.reports.render.rows import Rows
from frames.stations.constraints import Eliminated
from frames.stations.postseismic import PostSeismic
from frames.support.arrays import Floats, Mask
from frames.support.errors import counted, listing

# Residuals are held as east, north, up, and shown as the field lists them.
_NORTH_FIRST = [1, 0, 2]
COMPONENTS = ("de", "dn", "du", "dve", "dvn", "dvu")


def describe(result: Alignment) -> Document:
    """The verdict, the datum, the parameters, the residuals and the points."""
    used = _among(result, result.stations)
    flagged = _among(result, result.rejected + result.outliers)
    sentence, passed = common.verdict(result.statistics, len(result.outliers), "station")
    if result.rejected:
        sentence += f" Rejected: {listing(result.rejected)}."
    scatter = f"The stations of the datum agree to {scatter_text(result.residuals[used])}."
    note = f"From the solution to the result: {convention_text(result.transformation)}."
    return Document(
        title=f"Alignment on {counted(len(result.stations), 'station')}",
        verdict=f"{scatter} {sentence}",
        passed=passed,
        sections=[
            _inputs(result),
            _datum(result),
            parameter_table(result.transformation, note=note),
            common.statistics_facts(result.statistics, title="Test of the shape"),
            _residual_table(result, flagged),
            common.points_table(result.points, "Aligned points"),
        ],
        figures=[_figure(result, used, flagged)],
    )


def unread(result: Alignment) -> list[tuple[str, tuple[str, ...]]]:
    """The inputs' columns that took no part."""
    record = record_of(result)
    return common.unread(solution=record.solution, reference=record.reference)


def as_json(result: Alignment) -> dict[str, Any]:
    """Everything in metres, radians and years."""
    record = record_of(result)
    residuals = {
        "name": result.common,
        **dict(zip(COMPONENTS, result.residuals.T, strict=False)),
        "datum": _among(result, result.stations),
        "test": record.tests,
        "critical": record.limits,
        "outlier": _among(result, result.outliers),
        "rejected": _among(result, result.rejected),
    }
    return {
        "points": common.point_rows(result.points),
        "frame": result.points.frame,
        "statistics": {**result.statistics, "outliers": result.outliers},
        "transformation": transformation_json(result.transformation),
        "residuals": Rows(residuals),
        "stations": result.stations,
        "rejected": result.rejected,
        "conditions": record.on_positions.parameters,
        "rate_conditions": record.on_rates.parameters,
        "constraints_removed": record.constraints_removed,
        "eliminated": dict(attached(record.solution, Eliminated) or {}),
    }


def conditions_text(parameters: Sequence[str]) -> str:
    """``no net translation, rz``: whole kinds by name, and single parameters as they are."""
    partial = {motion_of(name) for name in PARAMETERS[3] if name not in parameters}
    whole = dict.fromkeys(motion_of(name) for name in parameters if motion_of(name) not in partial)
    single = [name for name in parameters if motion_of(name) in partial]
    return f"no net {', '.join([*whole, *single])}" if parameters else "none"


def offset_facts(on_positions: Conditions, on_rates: Conditions) -> list[tuple[str, str]]:
    """The statement of PT*, if there is any."""
    rates = {rate_of(name): value for name, value in on_rates.datum.offset.items()}
    values = [
        f"{name}={value:.6g}" for name, value in {**on_positions.datum.offset, **rates}.items()
    ]
    return [("Offset PT*", f"{', '.join(values)} (m, rad, a year)")] if values else []


def scatter_text(residuals: Floats) -> str:
    """The root mean square of east, north and up residuals."""
    north, east, up = np.sqrt(np.mean(residuals[:, _NORTH_FIRST] ** 2, axis=0)) / MM
    return f"{north:.1f} mm north, {east:.1f} mm east and {up:.1f} mm up (RMS)"


def eliminated_text(eliminated: Mapping[str, int]) -> str:
    """``7 XPO, 7 YPO``."""
    return listing(f"{count} {kind}" for kind, count in eliminated.items())


def weights_text(weights: object) -> str:
    """The weights of a datum, in a word or two."""
    return weights if isinstance(weights, str) else "equal" if weights is None else "as given"


def residual_columns(residuals: Floats) -> list[Column]:
    """North, east and up, then the same for velocities if there are six columns."""
    columns = common.millimetre_columns(["dn", "de", "du"], residuals[:, _NORTH_FIRST])
    if residuals.shape[1] > 3:
        rates = residuals[:, 3:][:, _NORTH_FIRST]
        columns += common.millimetre_columns(["dvn", "dve", "dvu"], rates, "mm/yr")
    return columns


def _among(result: Alignment, names: Sequence[str]) -> Mask:
    chosen = set(names)
    return np.array([name in chosen for name in result.common])


def _inputs(result: Alignment) -> Facts:
    record = record_of(result)
    removed = "removed" if record.constraints_removed else "none removed"
    if defect := record.defect:
        removed += f"; that leaves a defect of {defect}, along which the parameters are arbitrary"
    items = [
        ("Solution", common.points_summary(record.solution)),
        ("A priori constraints", removed),
        ("Reference", common.points_summary(record.reference)),
    ]
    if eliminated := attached(record.solution, Eliminated):
        items.insert(1, ("Eliminated", eliminated_text(eliminated)))
    if record.reference.velocities is not None:
        model = attached(record.reference, PostSeismic)
        more = "no post-seismic model" if model is None else f"the model {model.path}"
        items.append(("Reference moved", f"to the solution's epoch by its velocities and {more}"))
    return Facts("Inputs", items)


def _datum(result: Alignment) -> Facts:
    record = record_of(result)
    items = [
        ("Frame", result.points.frame or crs_name(result.points.crs or "") or "not named"),
        ("Epoch", epoch_text(result.points) or "not stated"),
        ("Stations", f"{listing(result.stations)} (of {len(result.common)} in common)"),
        ("Conditions", conditions_text(record.on_positions.parameters)),
        ("Weights", weights_text(record.on_positions.datum.weights)),
        ("Reference noise", "added" if record.reference_noise else "not included in the sigmas"),
    ]
    if result.points.velocities is not None:
        items.insert(4, ("On velocities", conditions_text(record.on_rates.parameters)))
    return Facts("Datum", items + offset_facts(record.on_positions, record.on_rates))


def _residual_table(result: Alignment, flagged: Mask) -> Table:
    residuals, record = result.residuals, record_of(result)
    columns = [Column("name", result.common), *residual_columns(residuals)]
    roles = dict.fromkeys(result.stations, "datum") | dict.fromkeys(result.outliers, "outlier")
    roles |= dict.fromkeys(result.rejected, "rejected")
    columns += [
        Column("test", record.tests, 2),
        Column("limit", record.limits, 2),
        Column("role", [roles.get(name, "check") for name in result.common]),
    ]
    size = np.linalg.norm(residuals[:, :3], axis=1)
    return Table("Residuals", columns, flagged, size, "Aligned minus reference.")


def _figure(result: Alignment, used: Mask, flagged: Mask) -> Map:
    count, rows = len(result.points), record_of(result).rows
    vectors, marks = np.full((count, 3), np.nan), np.zeros((2, count), dtype=bool)
    vectors[rows], marks[:, rows] = result.residuals[:, :3], (used, flagged)
    figure = common.points_figure(
        result.points, "Residuals", scale=None, marked=marks[0], flagged=marks[1]
    )
    assert isinstance(figure, Map)
    return replace(figure, vectors=vectors, marked_label="datum station")
