"""The report of a comparison of two epochs."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.core.ellipses import error_ellipses
from frames.core.points import Points, evolve
from frames.deformation.result import MOVED, Comparison
from frames.leastsquares.statistics import confidence_scale
from frames.reports import common
from frames.reports.document import Column, Document, Facts, Figure, Table, Text
from frames.reports.helmert import convention_text, parameter_table, transformation_json
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats
from frames.support.errors import counted, listing


def describe(result: Comparison) -> Document:
    """The verdict, the tests, the displacements and their plan."""
    sections: list[Table | Facts | Text] = [_inputs(result), _datum(result), _tests(result)]
    sections.append(_displacements(result))
    if result.transformation.parameters:
        pivot = ", ".join(f"{value:.3f}" for value in result.transformation.pivot)
        note = f"About ({pivot}) m; {convention_text(result.transformation)}."
        title = "From the second epoch's datum to the first's"
        sections.append(parameter_table(result.transformation, title, note=note))
    sections.append(common.points_table(result.points, "Second epoch, in the common datum"))
    return Document("Comparison of two epochs", *_verdict(result), sections, [_plan(result)])


def as_json(result: Comparison) -> dict[str, Any]:
    """``points`` is the second epoch and ``residuals`` the displacements."""
    points, blocks = result._common, result.covariance.blocks()
    columns = _components(common.component_names(points), result.displacements, blocks)
    local = common.local_vectors(points, result.displacements), common.local_blocks(points, blocks)
    if points.geocentric:
        columns |= _components(("e", "n", "u"), *local)
    if points.dimension > 1:
        regions = error_ellipses(local[1], _scale(result))
        columns |= dict(zip(("a", "b", "bearing"), regions.T, strict=True))
    if points.dimension != 2:
        columns["height_limit"] = _height_limits(result, local[1])
    moved = np.array(result.verdicts) == MOVED
    judgement = {"ratio": result.ratios, "verdict": result.verdicts, "moved": moved}
    return {
        "points": common.point_rows(result.points),
        "first": common.point_rows(result.first),
        "statistics": result.statistics,
        "transformation": transformation_json(result.transformation),
        "residuals": Rows({"name": result.names, **columns, **judgement}),
        "stable": result.stable,
        "moved": result.moved,
        "unmatched": result.unmatched,
    }


def _components(letters: tuple[str, ...], vectors: Floats, blocks: Floats) -> dict[str, Floats]:
    sigmas = np.sqrt(np.maximum(np.einsum("nii->ni", blocks), 0.0))
    names = [f"{prefix}{letter}" for prefix in "ds" for letter in letters]
    return dict(zip(names, np.hstack([vectors, sigmas]).T, strict=True))


def _scale(result: Comparison) -> float:
    """From the standard region to that of the tests, in as many dimensions as the points have."""
    statistics = result.statistics
    confidence = statistics.global_test.confidence
    return confidence_scale(confidence, result.points.dimension, statistics.variance_dof)


def _height_limits(result: Comparison, local_blocks: Floats) -> Floats:
    return _scale(result) * np.sqrt(np.maximum(local_blocks[:, -1, -1], 0.0))


def _verdict(result: Comparison) -> tuple[str, bool]:
    test, count = result.statistics.global_test, len(result.names)
    level = f"at {common.percent(test.confidence)} confidence"
    if not result.stable:
        return f"The network has changed shape {level}, and no stable group was found.", False
    if result.moved:
        longest = np.linalg.norm(result.displacements, axis=1)[np.array(result.verdicts) == MOVED]
        size = f"by {'up to ' * (len(longest) > 1)}{longest.max() * 1000:,.1f} mm"
        moved = f"{len(result.moved):,} of {counted(count, 'point')} moved {level}, {size}"
        return f"{moved}: {listing(result.moved)}. Stable: {len(result.stable):,}.", False
    if test.passed:
        return f"No movement is found among the {counted(count, 'common point')}, {level}.", True
    return f"The network has changed shape {level}, but no single movement is significant.", False


def _inputs(result: Comparison) -> Facts:
    items = [
        (f"{ordinal} epoch", f"{common.points_summary(points)}; {_uncertainty(points)}")
        for ordinal, points in zip(("First", "Second"), result._inputs, strict=True)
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
    names = np.array(result.names, dtype=object)
    parameters = ", ".join(result.transformation.parameters)
    items = [
        ("Displacements", "second minus first, in the first epoch's frame"),
        ("Axes", common.axes_text(result.first)),
        ("Datums may differ by", parameters or "nothing"),
    ]
    if parameters:
        items.append(("Datum points", listing(names[result._datum], 20)))
        if (lighter := result._datum & (result._weights < 1)).any():
            items.append(("Weighted down", f"{listing(names[lighter])}, for their large sigmas"))
    return Facts("Conventions and datum", [*items, ("Variance factor", result._variance_note)])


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
    points = result._common
    vectors = common.local_vectors(points, result.displacements)
    blocks = common.local_blocks(points, result.covariance.blocks())
    headings = ["up"] if points.dimension == 1 else ["east", "north", "up"][: points.dimension]
    columns = [Column("name", result.names), *common.millimetre_columns(headings, vectors)]
    reach = []
    if points.dimension > 1:
        columns += common.millimetre_columns(["length"], np.linalg.norm(vectors, axis=1)[:, None])
        columns += common.ellipse_columns(error_ellipses(blocks, _scale(result)))
        reach.append("semi-axes a and b in plan")
    if points.dimension != 2:
        columns += common.millimetre_columns(["± up"], _height_limits(result, blocks)[:, None])
        reach.append("± up in height")
    columns += [Column("ratio", result.ratios, 2), Column("verdict", result.verdicts)]
    level = common.percent(result.statistics.global_test.confidence)
    note = (
        f"The {level} confidence region: {', and '.join(reach)}. A displacement with a "
        "ratio above 1 lies outside it, as a few stable ones do by chance."
    )
    return Table("Displacements", columns, np.array(result.verdicts) == MOVED, result.ratios, note)


def _plan(result: Comparison) -> Figure:
    level = common.percent(result.statistics.global_test.confidence)
    return common.points_figure(
        evolve(result._common, covariance=result.covariance),
        f"Displacements and their {level} regions",
        vectors=result.displacements,
        scale=_scale(result),
        ellipse_label=f"{level} region",
        vector_label="displacement",
        ellipses_at_tips=True,
        marked=result._datum,
        marked_label="stable point" if result.stable else "datum point",
        flagged=np.array(result.verdicts) == MOVED,
        flagged_label="moved",
    )
