"""The report of a comparison of two epochs."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.core.ellipses import error_ellipses
from frames.core.points import Points
from frames.core.result import record_of
from frames.deformation.result import MOVED, Comparison
from frames.geodesy.units import MM
from frames.leastsquares.statistics import confidence_scale
from frames.reports import common
from frames.reports.document import Bars, Column, Document, Facts, Figure, Table, Text
from frames.reports.helmert import convention_text, parameter_table, transformation_json
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats
from frames.support.errors import counted, listing


def describe(result: Comparison) -> Document:
    """The verdict, the tests, the displacements and their map."""
    sections: list[Table | Facts | Text] = [_inputs(result), _datum(result), _tests(result)]
    sections.append(_displacements(result))
    if result.transformation.parameters:
        pivot = ", ".join(f"{value:.3f}" for value in result.transformation.pivot)
        note = f"About ({pivot}) m; {convention_text(result.transformation)}."
        title = "From the second epoch's datum to the first's"
        sections.append(parameter_table(result.transformation, title, note=note))
    sections.append(common.points_table(result.points, "Second epoch, in the common datum"))
    return Document("Comparison of two epochs", *_verdict(result), sections, [_map(result)])


def unread(result: Comparison) -> list[tuple[str, tuple[str, ...]]]:
    """The inputs' columns that took no part."""
    first, second = record_of(result).inputs
    return common.unread(first=first, second=second)


def as_json(result: Comparison) -> dict[str, Any]:
    """``points`` is the second epoch and ``residuals`` the displacements."""
    points, blocks = record_of(result).common, result.covariance.blocks()
    columns = _components(common.component_names(points), result.displacements, blocks)
    local = common.local_vectors(points, result.displacements), common.local_blocks(points, blocks)
    if points.geocentric:
        columns |= _components(("e", "n", "u"), *local)
    if points.dimension > 1:
        columns |= dict(zip(("a", "b", "bearing"), _regions(result).T, strict=True))
    if points.dimension != 2:
        columns["height_limit"] = _height_limits(result)
    moved = np.array(result.verdicts) == MOVED
    judgement = {"ratio": result.ratios, "verdict": result.verdicts, "moved": moved}
    return {
        "points": common.point_rows(result.points),
        "first": common.point_rows(result.first),
        "statistics": result.statistics,
        "transformation": transformation_json(result.transformation),
        "residuals": Rows({"name": result.names, **columns, **judgement}),
        "free_parameters": record_of(result).free.parameters,
        "stable": result.stable,
        "moved": result.moved,
        "unmatched": result.unmatched,
    }


def _components(letters: tuple[str, ...], vectors: Floats, blocks: Floats) -> dict[str, Floats]:
    sigmas = np.sqrt(np.maximum(np.einsum("nii->ni", blocks), 0.0))
    sigmas[np.isnan(vectors)] = np.nan
    names = [f"{prefix}{letter}" for prefix in "ds" for letter in letters]
    return dict(zip(names, np.hstack([vectors, sigmas]).T, strict=True))


def _scales(result: Comparison) -> Floats:
    """From each point's standard region to that of its test, which has its tested coordinates."""
    statistics = result.statistics
    confidence, dof = statistics.global_test.confidence, statistics.variance_dof
    by_rank = np.array([confidence_scale(confidence, rank, dof) for rank in (1, 2, 3)])
    return by_rank[record_of(result).tested.sum(axis=1) - 1]


def _local_blocks(result: Comparison) -> Floats:
    return common.local_blocks(record_of(result).common, result.covariance.blocks())


def _regions(result: Comparison) -> Floats:
    """The horizontal confidence regions, as `error_ellipses` gives them; NaN where not tested."""
    regions = error_ellipses(_local_blocks(result) * _scales(result)[:, None, None] ** 2, 1.0)
    return np.where(record_of(result).tested[:, :1], regions, np.nan)


def _height_limits(result: Comparison) -> Floats:
    limits = _scales(result) * np.sqrt(np.maximum(_local_blocks(result)[:, -1, -1], 0.0))
    return np.where(record_of(result).tested[:, -1], limits, np.nan)


def _lengths(result: Comparison) -> Floats:
    return np.linalg.norm(np.nan_to_num(result.displacements), axis=1)


def _parts(result: Comparison) -> tuple[bool, bool]:
    """Whether any horizontal position was tested, and whether any height."""
    tested, dimension = record_of(result).tested, result.points.dimension
    return bool(dimension > 1 and tested[:, 0].any()), bool(dimension != 2 and tested[:, -1].any())


def _verdict(result: Comparison) -> tuple[str, bool]:
    test, count = result.statistics.global_test, len(result.names)
    level = f"at {common.percent(test.confidence)} confidence"
    change = "changed shape" if record_of(result).free.parameters else "moved"
    if not result.stable:
        return f"The network has {change} {level}, and no stable group was found.", False
    if result.moved:
        lengths = _lengths(result)[np.array(result.verdicts) == MOVED]
        size = f"{'by up to' if len(lengths) > 1 else 'by'} {lengths.max() / MM:,.1f} mm"
        moved = f"{len(result.moved):,} of {counted(count, 'point')} moved {level}, {size}"
        return f"{moved}: {listing(result.moved)}. Stable: {len(result.stable):,}.", False
    if test.passed:
        return f"No movement is found among the {counted(count, 'common point')}, {level}.", True
    return f"The network has {change} {level}, but no single movement is significant.", False


def _inputs(result: Comparison) -> Facts:
    items = [
        (f"{ordinal} epoch", f"{common.points_summary(points)}; {_uncertainty(points)}")
        for ordinal, points in zip(("First", "Second"), record_of(result).inputs, strict=True)
    ]
    items.append(("Common points", f"{len(result.names):,}"))
    if result.unmatched:
        items.append(("Not compared", listing(result.unmatched, 20)))
    return Facts("Inputs", items)


def _uncertainty(points: Points) -> str:
    if points.covariance is None:
        return "no sigmas of its own"
    return "points taken as uncorrelated" if points.covariance.independent else "full covariance"


def _datum(result: Comparison) -> Facts:
    record, names = record_of(result), np.array(result.names, dtype=object)
    free = ", ".join(record.free.parameters) or "nothing"
    if record.local_axes:
        free += " along east, north and up"
    items = [
        ("Displacements", "second minus first, in the first epoch's frame"),
        ("Axes", common.axes_text(result.first)),
        ("Datums may differ by", f"{free} ({record.free.grounds})"),
    ]
    if record.free.parameters:
        items.append(("Datum points", listing(names[record.in_datum], 20)))
        if (lighter := record.in_datum & (record.weights < 1)).any():
            items.append(("Weighted down", f"{listing(names[lighter])}, for their large sigmas"))
    return Facts("Conventions and datum", [*items, ("Variance factor", record.variance_factor)])


def _tests(result: Comparison) -> Table:
    named = {"all common": result.statistics.global_test, "stable": result.statistics.stable_test}
    tests = {name: test for name, test in named.items() if test is not None}
    figures = [("points", 0), ("rank", 0), ("square", 2), ("limit", 2), ("p_value", 4)]
    headings = {"square": "d' C+ d", "p_value": "p"}
    columns = [
        Column(headings.get(key, key), [test[key] for test in tests.values()], digits)
        for key, digits in figures
    ]
    outcomes = ["congruent" if test.passed else "not congruent" for test in tests.values()]
    columns = [Column("group", list(tests)), *columns, Column("outcome", outcomes)]
    return Table("Congruence tests", columns)


def _displacements(result: Comparison) -> Table:
    vectors = common.local_vectors(record_of(result).common, result.displacements)
    in_horizontal, in_height = _parts(result)
    shown = {"east": vectors[:, 0], "north": vectors[:, 1]} if in_horizontal else {}
    if in_height:
        shown["up"] = vectors[:, -1]
    columns = [Column("name", result.names)]
    columns += common.millimetre_columns(shown, np.column_stack(list(shown.values())))
    reach = []
    if in_horizontal:
        columns += common.millimetre_columns(["length"], _lengths(result)[:, None])
        columns += common.ellipse_columns(_regions(result))
        reach.append("horizontal semi-axes a and b")
    if in_height:
        columns += common.millimetre_columns(["± up"], _height_limits(result)[:, None])
        reach.append("± up in height")
    columns += [Column("ratio", result.ratios, 2), Column("verdict", result.verdicts)]
    level = common.percent(result.statistics.global_test.confidence)
    note = (
        f"The {level} confidence region: {', and '.join(reach)}. A displacement with a "
        "ratio above 1 lies outside it, as a few stable ones do by chance."
    )
    return Table("Displacements", columns, np.array(result.verdicts) == MOVED, result.ratios, note)


def _map(result: Comparison) -> Figure:
    level = common.percent(result.statistics.global_test.confidence)
    title, moved = f"Displacements and their {level} regions", np.array(result.verdicts) == MOVED
    if not _parts(result)[0]:
        heights, limits = result.displacements[:, -1], _height_limits(result)
        return Bars(title, result.names, heights / MM, "mm", limits / MM, moved)
    return common.points_figure(
        record_of(result).common,
        title,
        vectors=np.nan_to_num(result.displacements),
        ellipses=[(f"{level} region", _regions(result))],
        vector_label="displacement",
        ellipses_at_tips=True,
        marked=record_of(result).in_datum,
        marked_label="stable point" if result.stable else "datum point",
        flagged=moved,
        flagged_label="moved",
    )
