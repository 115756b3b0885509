"""The report of an adjustment."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from frames.core.points import evolve
from frames.core.result import record_of
from frames.datum.definition import Datum
from frames.datum.similarity import is_translation
from frames.geodesy.units import MM, PPM, unit_size
from frames.network.adjustment import summary
from frames.network.adjustment.result import Adjustment
from frames.observations.kinds import BY_COMPONENT, KIND_NAMES, Kind
from frames.reports import adjust_observations, common
from frames.reports.adjust_observations import field_sections
from frames.reports.document import Column, Document, Facts, Figure, Table, Text
from frames.reports.helmert import convention_text, parameter_table, transformation_json
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats, Mask
from frames.support.errors import counted, listing
from frames.support.options import option

Section = Table | Facts | Text

# Above this many lines, relative ellipses are left to `Adjustment.relative_ellipses`.
_MOST_LINES = 100_000
# Metres: a network narrower than this cannot tell geocentric translations from rotations.
_SMALL_AREA = 500e3


def describe(result: Adjustment) -> Document:
    """The verdict, inputs, datum, statistics, parameters, points and observations."""
    figures, book = result.statistics, record_of(result).outcome.problem.contents.field_book
    verdict, passed = common.verdict(figures, figures.outlier_test.flagged)
    if figures.distortion_test is not None and not figures.distortion_test.passed:
        verdict, passed = f"{verdict} The constraints distort the network.", False
    if figures.dof and figures.unchecked:
        verdict = f"{verdict} {adjust_observations.unchecked_text(result)}"
    sections = [
        _inputs(result),
        _datum(result),
        _statistics(result),
        *_variance_components(result),
        *_tie_sections(result),
        *adjust_observations.unknowns_tables(result),
        *_transformations(result),
        *_point_tables(result),
        *adjust_observations.tables(result),
        *([] if book is None else field_sections(book)),
    ]
    return Document(
        "Network adjustment", verdict, passed, sections, figures_of(result), result.warnings
    )


def unread(result: Adjustment) -> list[tuple[str, tuple[str, ...]]]:
    """The inputs' columns that took no part."""
    contents = record_of(result).outcome.problem.contents
    return [*common.unread(points=contents.points), *contents.unread]


def as_json(result: Adjustment) -> dict[str, Any]:
    """The object of ``--json``, in metres and radians."""
    points, helmert, fit = result.points, result.transformation, result.geocentric_fit
    extra: dict[str, Any] = {}
    if points.dimension == 1 and record_of(result).outcome.problem.contents.defaults.heights_as_z:
        assert points.sigmas is not None
        extra = {"z": points.coordinates[:, 0], "sz": points.sigmas[:, 0]}
    if points.dimension > 1:
        extra = dict(
            zip(("ellipse_a", "ellipse_b", "ellipse_bearing"), result.ellipses().T, strict=True)
        )
    content = {
        "points": common.point_rows(points, **extra),
        "statistics": result.statistics,
        "transformation": None if helmert is None else transformation_json(helmert),
        "residuals": adjust_observations.rows(result),
        "left_out": result.left_out,
        **adjust_observations.unknowns_json(result),
    }
    if (effects := record_of(result).deflection_effects) is not None:
        content["deflection_sensitivity"] = {
            "deflection": summary.TRIAL_DEFLECTION,
            "shifts": Rows({"name": np.array(points.names, dtype=object), "shift": effects}),
        }
    if (tie := record_of(result).tie) is not None:
        from frames.reports.telescope import tie_json

        content |= tie_json(tie, points)
    if (book := record_of(result).outcome.problem.contents.field_book) is not None:
        content |= {"field_book": {key: list(rows) for key, rows in asdict(book).items()}}
    if fit is not None:
        content["geocentric_transformation"] = {
            **transformation_json(fit.transformation),
            "p_values": fit.p_values,
        }
    stations, angles = _orientations(result)
    if len(angles):
        content["orientations"] = Rows({"station": stations, "orientation": angles})
    return content


def _tie_sections(result: Adjustment) -> list[Table]:
    if (tie := record_of(result).tie) is None:
        return []
    from frames.reports.telescope import tie_sections

    return tie_sections(tie, result.points)


def _inputs(result: Adjustment) -> Facts:
    outcome = record_of(result).outcome
    contents, observations = outcome.problem.contents, outcome.problem.observations
    kinds = [f"{len(rows):,} {KIND_NAMES[kind]}" for kind, rows in observations.by_kind.items()]
    counting = " (by component)" if set(BY_COMPONENT) & set(observations.by_kind) else ""
    source = f", from {observations.path}" if observations.path else ""
    items = [
        ("Description", contents.defaults.description[:300]),
        ("Points", common.points_summary(outcome.problem.space.given)),
        ("Observations", f"{', '.join(kinds)}{counting}{source}"),
        ("Left out", listing(result.left_out)),
        ("Axes", common.axes_text(result.points)),
    ]
    if outcome.solution.model.angular.any():
        items.append(("Angles", "clockwise" if contents.clockwise else "counter-clockwise"))
    steps = [*outcome.problem.steps, *_model_steps(result), *outcome.reductions]
    items += [("Reductions" if place == 0 else "", step) for place, step in enumerate(steps)]
    if (geoid := outcome.problem.options.geoid) is not None:
        items.append(("Geoid", geoid.source))
    if (effects := record_of(result).deflection_effects) is not None:
        items.append(("Geoid", summary.describe_deflection_effects(effects, result.points.names)))
    return Facts("Inputs", [item for item in items if item[1]])


def _model_steps(result: Adjustment) -> list[str]:
    """What the equations themselves took into account."""
    problem = record_of(result).outcome.problem
    observations, placement, steps = problem.observations, problem.space.placement, []
    levelled = (observations.of(Kind.SLOPE) & ~np.isnan(observations.zeniths)).any()
    if levelled:
        steps.append("slope distances to the horizon")
    if observations.of(*BY_COMPONENT).all():
        return steps
    if problem.options.reduced:
        steps.append("terrestrial observations are used as they are, in the plane of the points")
    elif placement is not None:
        about = "ellipsoid normal" if problem.options.geoid is None else "plumb line"
        steps.append(f"equations in space on the curved Earth, about each point's {about}")
        distances = observations.of(Kind.DISTANCE)
        if problem.space.in_space_on_own_grid and distances.any():
            ratios = (
                record_of(result).outcome.reduced_values[distances] / observations.values[distances]
            )
            least, most = (ratios.min() - 1) / PPM, (ratios.max() - 1) / PPM
            steps.append(f"on the grid the distances change by {least:+.1f} to {most:+.1f} ppm")
        if levelled or Kind.ZENITH in observations.by_kind:
            steps.append(f"zenith angles with refraction k = {problem.options.refraction:g}")
    return steps


def _datum(result: Adjustment) -> Facts:
    figures, model = result.statistics, record_of(result).outcome.solution.model
    names = model.points.names
    items = [("Defect", f"{figures.defect}: {figures.freedom}")]
    if model.held.any():
        items.append(
            ("Fixed", listing(names[row] for row in np.flatnonzero(model.held.any(axis=1))))
        )
    if figures.defect or result.datum.matrix is not None:
        datum, chosen = result.datum, record_of(result).constraints.selection.any(axis=1)
        own = datum.points is None and datum.matrix is None
        if own and (model.estimated.any(axis=1) & ~chosen).any():
            members = listing(names[row] for row in np.flatnonzero(chosen))
            datum = Datum([members], weights=datum.weights, offset=datum.offset, pivot=datum.pivot)
        stated = str(datum)
        kind = (
            "Constraints" if record_of(result).outcome.solution.surplus else "Minimum constraints"
        )
        items.append((kind, stated))
    return Facts("Datum", items)


def _statistics(result: Adjustment) -> Facts:
    figures = result.statistics
    test, strain = figures.outlier_test, figures.distortion_test
    scaled = (
        "scaled by sigma0" if figures.sigma == "aposteriori" else "as stated, not scaled by sigma0"
    )
    more = [("Sigmas", scaled)]
    if figures.dof:
        limit = f"|{test.name}| over {test.critical:.2f} (alpha {test.alpha:g})"
        rejected = f", {test.rejected:,} rejected" if test.rejected else ""
        more.append(("Outlier test", f"{limit}: {test.flagged:,} flagged{rejected}"))
    if strain is not None:
        more.append(
            (
                "Distortion test",
                f"{'passed' if strain.passed else 'failed'} for "
                f"{counted(strain.constraints, 'surplus constraint')}: {strain.statistic:.3g} "
                f"against a limit of {strain.critical:.3g}; vtpv is {strain.free_vtpv:.4g} without",
            )
        )
    more.append(
        ("Solution", f"method {figures.method}, {counted(figures.iterations, 'iteration')}")
    )
    return common.statistics_facts(figures, *more)


def _variance_components(result: Adjustment) -> list[Section]:
    groups = result.statistics.variance_components
    if len(groups) < 2 or not result.statistics.dof:
        return []
    values = {
        key: np.array([group[key] for group in groups.values()], dtype=float)
        for key in ("observations", "redundancy", "vtpv", "factor")
    }
    applied = record_of(result).outcome.problem.options.variance_components
    columns = [
        Column("group", list(groups)),
        Column("observations", values["observations"], 0),
        Column("redundancy", values["redundancy"], 2),
        Column("vtpv", values["vtpv"], 3),
        Column("sigma factor", np.sqrt(np.maximum(values["factor"], 0.0)), 3),
    ]
    note = (
        "The stated sigmas were multiplied by these factors."
        if applied
        else f"A first estimate; {option('variance_components', True)} iterates it and applies it."
    )
    return [Table("Variance components", columns, note=note)]


def _transformations(result: Adjustment) -> list[Section]:
    sections: list[Section] = []
    if (helmert := result.transformation) is not None:
        pivot = ", ".join(f"{value:.3f}" for value in helmert.pivot)
        where = f"about ({pivot})" if helmert.pivot.any() else "about the origin"
        note = "Set by the datum, so errorless."
        if not all(map(is_translation, helmert.parameters)):
            note += f" Rotations: {convention_text(helmert)}, {where}."
        if helmert.source_axes not in (None, "en"):
            note += " In these parameters x is east and y north."
        sections.append(parameter_table(helmert, "From the a priori frame", note=note))
    if (fit := result.geocentric_fit) is not None:
        alpha = 1 - record_of(result).outcome.problem.options.confidence
        title = "From the a priori frame, geocentric"
        note = f"{_significance(result, alpha)} Rotations: {convention_text(fit.transformation)}."
        table = parameter_table(
            fit.transformation, title, p_values=fit.p_values, alpha=alpha, note=note
        )
        sections.append(table)
    return sections


def _significance(result: Adjustment, alpha: float) -> str:
    fit = result.geocentric_fit
    assert fit is not None
    significant = [name for name, chance in fit.p_values.items() if chance < alpha]
    words = (
        f"Significant: {', '.join(significant)}." if significant else "These are not significant."
    )
    corners = fit.points.coordinates
    extent = float(np.linalg.norm(np.ptp(corners, axis=0)))
    if extent < _SMALL_AREA:
        words += (
            f" The network is {extent / 1000:.1f} km across and the pivot is the geocentre, so a "
            "translation cannot be told from a rotation or the scale."
        )
    return words


def _point_tables(result: Adjustment) -> list[Section]:
    points, confidence = result.points, record_of(result).outcome.problem.options.confidence
    unit = record_of(result).outcome.problem.contents.defaults.angles
    corrections = corrections_of(result)
    headings = [f"d{name}" for name in common.component_names(points)]
    assert points.sigmas is not None
    note = "d is adjusted minus a priori."
    record = record_of(result)
    passed = ~record.outcome.solution.model.active[record.rows] & points.known
    if passed.all(axis=0).any() and not points.geocentric:
        unseen = [points.coordinate_names[axis] for axis in np.flatnonzero(passed.all(axis=0))]
        note += f" No observation bears on {', '.join(unseen)}, which is as given."
    tables: list[Section] = [
        common.points_table(
            points,
            extra=common.millimetre_columns(headings, corrections),
            priority=points.sigmas.max(axis=1),
            note=note,
        )
    ]
    if points.dimension > 1 and record_of(result).outcome.solution.model.estimated[:, 0].any():
        tables += _ellipse_tables(result, confidence, unit)
    stations, angles = _orientations(result)
    columns = [
        Column("station", stations),
        Column("orientation", angles / unit_size(unit, "angle"), 5, unit),
    ]
    return [*tables, Table("Orientations of the direction sets", columns)]


def _ellipse_tables(result: Adjustment, confidence: float, unit: str) -> list[Section]:
    points, level = result.points, common.percent(confidence)
    ellipses, scale = result.ellipses(), record_of(result).confidence_scale(confidence, 2)
    shown = ellipses[:, 0] > 0
    names = np.array(points.names, dtype=object)
    columns = [
        Column("name", names[shown]),
        *common.ellipse_columns(ellipses[shown], unit),
        *common.millimetre_columns([f"a {level}", f"b {level}"], scale * ellipses[shown, :2]),
    ]
    if points.dimension == 3:
        axes = result.ellipsoids(confidence)[0][shown]
        columns += common.millimetre_columns([f"ellipsoid {level}"], axes[:, :1])
    note = (
        f"a and b are the standard ellipse, which holds 39.3 %; times {scale:.2f} it holds {level}."
    )
    if points.dimension == 3:
        note += " The ellipsoid is given by its longest semi-axis."
    tables: list[Section] = [
        Table("Error ellipses", columns, priority=ellipses[shown, 0], note=note)
    ]
    lines = result.lines
    if 0 < len(lines) <= _MOST_LINES:
        relative = result.relative_ellipses()
        ends = [Column("from", names[lines[:, 0]]), Column("to", names[lines[:, 1]])]
        columns = [*ends, *common.ellipse_columns(relative, unit)]
        tables.append(Table("Relative standard ellipses", columns, priority=relative[:, 0]))
    return tables


def _orientations(result: Adjustment) -> tuple[Any, Floats]:
    model = record_of(result).outcome.solution.model
    if not len(model.set_stations):
        return [], np.zeros(0)
    stations = np.array(model.points.names, dtype=object)[model.set_stations]
    return stations, summary.orientations(
        record_of(result).outcome, record_of(result).working.coordinates
    )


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
