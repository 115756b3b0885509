"""The report and the JSON of a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.points import Points, attach
from frames.core.result import record_of
from frames.datum.similarity import is_translation
from frames.fitting.result import Fit, FitRecord, SiteFit
from frames.helmert.propagation import apply_to_array
from frames.helmert.storage import end_to_dict
from frames.helmert.transformation import from_state
from frames.leastsquares.statistics import POWER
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

if TYPE_CHECKING:
    from frames.conversion.site.calibration import SiteCalibration

_MODELS = {
    "bursa-wolf": "Bursa-Wolf",
    "molodensky-badekas": "Molodensky-Badekas",
    "site": "plane similarity and height plane",
}


def describe(result: Fit) -> Document:
    """The verdict, inputs, conventions, parameters, residuals and transformed points."""
    record, transformation = record_of(result), result.transformation
    verdict, passed = common.verdict(result.statistics, len(result.outliers), "point")
    if result.rejected:
        verdict += f" Rejected: {listing(result.rejected)}."
    title = f"Parameters ({_MODELS[record.model]})"
    alpha = 1 - record.confidence
    sections: list[Table | Facts | Text] = [
        _inputs(result),
        Facts("Conventions", [*_model(result), *_sigmas(record)]),
        common.statistics_facts(result.statistics),
        parameter_table(transformation, title, p_values=result.p_values, alpha=alpha),
        *_other_translations(result),
        _residual_table(result),
        *_shares(result),
        common.points_table(result.points, "Transformed points"),
        *_left_out(result),
    ]
    if text := proj_text(transformation):
        ends = record.problem.space.ends
        geocentric = (ends.source.converts or ends.target.converts) and not ends.as_written
        heading = "PROJ, on geocentric coordinates" if geocentric else "PROJ"
        sections.append(Text(heading, text, verbatim=True))
    kind = "Site calibration" if isinstance(result, SiteFit) else "Helmert fit"
    return Document(
        f"{kind}: {counted(len(transformation.parameters), 'parameter')} from "
        f"{counted(len(record.used), 'point')}",
        verdict,
        passed,
        sections,
        [_residual_figure(result), *correlation_figure(transformation)],
        result.warnings,
    )


def unread(result: Fit) -> list[tuple[str, tuple[str, ...]]]:
    """The inputs' columns that took no part."""
    given = record_of(result).problem.given
    return common.unread(source=given.source, target=given.target)


def as_json(result: Fit) -> dict[str, Any]:
    """Everything in metres, radians and years."""
    record = record_of(result)
    columns: dict[str, Any] = {"name": result.common}
    sets = [
        ("", result.residuals, "target"),
        ("source_", result.source_residuals, "source"),
        ("target_", result.target_residuals, "target"),
    ]
    for prefix, values, side in sets:
        columns |= _named(f"{prefix}d", _components(record, side), values)
        if (local := record.in_horizon(values, side)) is not None:
            columns |= _named(f"{prefix}d", _components(record, side, local=True), local)
    components = _components(record, "target")
    columns |= _named("redundancy_", components, result.redundancy)
    columns |= _named("detectable_", components, result.detectable_errors)
    if _grid_went_geocentric(record):
        turns = record.horizon("target")
        assert turns is not None
        local_components = _components(record, "target", local=True)
        columns |= _named("redundancy_", local_components, record.local_redundancy(turns))
        columns |= _named("detectable_", local_components, record.detectable(turns))
    columns |= {
        "test": result.test_values,
        "critical": result.critical_values,
        "outlier": record.is_outlier,
        "rejected": record.is_rejected,
    }
    if isinstance(result, SiteFit):
        transformation = site_json(result.transformation)
    else:
        transformation = transformation_json(result.transformation)
    return {
        "points": common.point_rows(result.points),
        "statistics": {
            **result.statistics,
            "alpha": record.screening.alpha,
            "outliers": result.outliers,
        },
        "transformation": {"model": record.model, **transformation, "p_values": result.p_values},
        "residuals": Rows(columns),
        "rejected": result.rejected,
        "source_only": result.source_only,
        "target_only": result.target_only,
    }


def _grid_went_geocentric(record: FitRecord) -> bool:
    """Whether the target is a grid, whose users look for its figures along east, north and up."""
    problem = record.problem
    end = problem.space.ends.target
    return end.converts and end.reference.form != "geographic" and problem.pairs.local is None


def _named(prefix: str, components: list[str], values: Floats) -> dict[str, Floats]:
    return {prefix + name: column for name, column in zip(components, values.T, strict=True)}


def _components(record: FitRecord, side: str, *, local: bool = False) -> list[str]:
    """What the columns of a side's residuals are along."""
    problem, size = record.problem, record.problem.space.dimension
    given: Points = getattr(problem.given, side)
    if getattr(problem.space.ends, side).geocentric:
        plain = side == "source" or problem.pairs.local is None
    else:
        projected = side == "source" and problem.site is not None
        plain = given.form == "cartesian" and not projected and (size == 1 or not given.axes)
    letters = "xyz" if plain and not local else "enu"
    names = [letters[-1]] if size == 1 else list(letters[:size])
    return [*names, *(f"v{name}" for name in names)] if problem.pairs.rates else names


def _in_millimetres(
    record: FitRecord, prefix: str, components: list[str], values: Floats
) -> list[Column]:
    size, headings = record.problem.space.dimension, [prefix + name for name in components]
    columns = common.millimetre_columns(headings[:size], values[:, :size])
    return columns + common.millimetre_columns(headings[size:], values[:, size:], "mm/yr")


def _inputs(result: Fit) -> Facts:
    record = record_of(result)
    problem, items = record.problem, []
    for side, points in (("source", problem.given.source), ("target", problem.given.target)):
        if points.covariance is None:
            precision = "errorless" if problem.weighted or side == "source" else "unit weights"
        else:
            precision = "own sigmas" if points.covariance.independent else "full covariance"
        declared = f"; axes {points.axes}" if points.axes else ""
        items.append((side.title(), f"{common.points_summary(points)}; {precision}{declared}"))
    used = f"{len(result.common)}, of which {len(record.used)} used"
    if record.method:
        used += f" after {record.method}"
    items.append(("Common points", used))
    items += [("Epoch", note) for note in problem.given.notes]
    return Facts("Inputs", items)


def _model(result: Fit) -> list[tuple[str, str]]:
    if isinstance(result, SiteFit):
        return site_facts(result.transformation)
    record, helmert = record_of(result), result.transformation
    space = record.problem.space
    pivot = ", ".join(f"{value:.4f}" for value in helmert.pivot)
    items = [("Model", "X = pivot + t + (1 + s) R (x - pivot)")]
    sides = {"source": space.ends.source, "target": space.ends.target}
    if converted := [side for side, end in sides.items() if end.converts]:
        items.append(("Acts on", f"geocentric coordinates of the {' and the '.join(converted)}"))
    if space.horizontal_only:
        held = f"; held at zero: {' and '.join(record.held)}" if record.held else ""
        items.append(("Heights", f"none: only horizontal positions are fitted{held}"))
    elif space.dimension < record.problem.given.source.dimension:
        rest = "heights pass" if space.dimension == 2 else "horizontal positions pass"
        items.append(("Not fitted", f"the {rest} through as in the source"))
    items += [
        ("Pivot", f"the centroid, {pivot} m" if helmert.pivot.any() else "the origin"),
        ("Rotations", convention_text(helmert)),
    ]
    if helmert.source_axes or helmert.target_axes:
        items.append(("Axes", "local parameters, pivot and residuals are east, north and up"))
    if helmert.epoch is not None:
        items.append(("Epoch", f"{helmert.epoch:.4f}"))
    return items


def _sigmas(record: FitRecord) -> list[tuple[str, str]]:
    """What sigma0 has scaled."""
    if record.screening.estimated_dof(record.solution) is None:
        return [("Sigmas", "a priori: as stated")]
    if record.factors.source == record.screening.factor(record.solution):
        return [("Sigmas", "a posteriori: scaled by sigma0")]
    points = "as stated, which the residuals do not contradict"
    if record.factors.parameters > 1:
        points = "the source's as stated; the parameters' share is scaled by sigma0"
    return [("Sigmas", "of the parameters, scaled by sigma0"), ("Points' sigmas", points)]


def _other_translations(result: Fit) -> list[Table]:
    """The translations in the form that was not asked for."""
    record = record_of(result)
    if isinstance(result, SiteFit) or all(map(is_translation, result.transformation.parameters)):
        return []
    central = record.model == "bursa-wolf"
    other = from_state(record.central).with_pivot(result.centroid if central else None)
    names = [name for name in other.parameters if is_translation(name)]
    if not central:
        return [parameter_table(other, "Translations at the origin (Bursa-Wolf)", names=names)]
    note = f"The pivot is {', '.join(f'{value:.4f}' for value in other.pivot)} m."
    title = "Translations at the centroid (Molodensky-Badekas)"
    return [parameter_table(other, title, names=names, note=note)]


def _residual_table(result: Fit) -> Table:
    record = record_of(result)
    pairs = record.problem.pairs
    turns, residuals = None, result.residuals
    if pairs.active is None and (local := record.in_horizon(residuals, "target")) is not None:
        turns, residuals = record.horizon("target"), local
    components = _components(record, "target", local=turns is not None)
    detectable = record.detectable(turns)[:, : pairs.dimension]
    conditions = result.redundancy.shape[1] if pairs.active is None else pairs.active.sum(axis=1)
    rejected, outlier = record.is_rejected, record.is_outlier
    columns = [
        Column("name", result.common),
        *_in_millimetres(record, "d", components, residuals),
        Column("redundancy", result.redundancy.sum(axis=1) / np.maximum(conditions, 1), 2),
        Column("test", result.test_values, 2),
        Column("limit", result.critical_values, 2),
        *common.millimetre_columns(["detectable"], np.fmax.reduce(detectable, axis=1)[:, None]),
    ]
    if (rejected | outlier).any():
        columns.append(Column("", np.where(rejected, "rejected", np.where(outlier, "outlier", ""))))
    note = (
        f"Transformed source minus target. Tests are at alpha {record.screening.alpha:g}; "
        f"an error as large as the detectable one is found with {common.percent(POWER)} power."
    )
    priority = np.nan_to_num(result.test_values / result.critical_values)
    return Table("Residuals", columns, rejected | outlier, priority, note)


def _shares(result: Fit) -> list[Table]:
    """How the residuals divide between the sets, where the source takes any."""
    record = record_of(result)
    if record.problem.given.source.covariance is None:
        return []
    columns = [Column("name", result.common)]
    for side, values in (("source", result.source_residuals), ("target", result.target_residuals)):
        local = record.in_horizon(values, side)
        components = _components(record, side, local=local is not None)
        columns += _in_millimetres(
            record, f"{side} d", components, values if local is None else local
        )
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
    record = record_of(result)
    pairs, state = record.problem.pairs, replace(record.solution.state, ends=None)
    places = Points(result.common, apply_to_array(state, pairs.positions()[0], state.epoch))
    vectors = np.nan_to_num(result.residuals[:, : pairs.dimension])
    if pairs.local is not None:
        vectors = np.einsum("nij,nj->ni", np.linalg.inv(pairs.local.turns[:, :3, :3]), vectors)
    if record.problem.space.ends.target.geocentric:
        places = attach(places, KnownGeocentric())
    return common.points_figure(
        places,
        "Residuals",
        vectors=vectors,
        scale=None,
        flagged=record.is_rejected | record.is_outlier,
        flagged_label="rejected or outlier",
    )


def site_facts(calibration: SiteCalibration) -> list[tuple[str, str]]:
    """The steps, in order."""
    items = [("Projection", calibration.projection or "none: the source is taken as a grid")]
    if calibration.epoch is not None:
        items.append(("Epoch", f"{calibration.epoch:.4f}"))
    if calibration.geoid is not None:
        geoid = f"H = h - N from {calibration.geoid.name}, whose own errors are not in the sigmas"
        items.append(("Geoid", geoid))
    items.append(("Horizontal", "X = pivot + t + (1 + s) R(r) (x - pivot)"))
    heights = "pass through as in the source"
    if calibration.dimension == 3:
        heights = f"{'h' if calibration.geoid is None else 'H'} + tz"
        if "slope_east" in calibration.parameters:
            heights += " + slope (x - pivot)"
    pivot = ", ".join(f"{value:.4f}" for value in calibration.pivot[:2])
    return [
        *items,
        ("Heights", heights),
        ("Pivot", f"the centroid, {pivot} m"),
        ("Rotation", convention_text(calibration.plane)),
    ]


def site_json(calibration: SiteCalibration) -> dict[str, Any]:
    """The JSON's ``transformation``."""
    from frames.conversion.site.calibration import chain_of

    chain = chain_of(calibration)
    return {
        "convention": calibration.convention,
        "exact": True,
        "pivot": calibration.pivot,
        "epoch": calibration.epoch,
        "source_axes": chain.state.source_axes,
        "target_axes": chain.state.target_axes,
        "parameters": calibration.parameters,
        "sigmas": calibration.sigmas,
        "covariance": calibration.covariance,
        "correlations": calibration.correlations,
        "proj": proj_text(calibration),
        "source_reference": end_to_dict(chain.ends.source),
        "target_reference": end_to_dict(chain.ends.target),
        "projection": calibration.projection,
        "geoid": None if calibration.geoid is None else str(calibration.geoid),
        "wkt": None if calibration.projection is None else calibration.as_wkt(),
    }
