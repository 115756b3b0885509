"""The report of an alignment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from frames.geodesy.units import MM
from frames.realisation.alignment.align import Alignment
from frames.reports import common
from frames.reports.document import Column, Document, Facts, Map, Table
from frames.reports.helmert import convention_text, parameter_table, transformation_json
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats, Mask
from frames.support.errors import counted, listing

# Residuals are held as east, north, up, and shown as the field lists them.
_NORTH_FIRST = [1, 0, 2]
COMPONENTS = ("de", "dn", "du", "dve", "dvn", "dvu")
_ASPECTS = {"translation": {"tx", "ty", "tz"}, "rotation": {"rx", "ry", "rz"}, "scale": {"s"}}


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


def as_json(result: Alignment) -> dict[str, Any]:
    """Everything in metres, radians and years."""
    residuals = {
        "name": result.common,
        **dict(zip(COMPONENTS, result.residuals.T, strict=False)),
        "datum": _among(result, result.stations),
        "test": result._tests[:, 0],
        "critical": result._tests[:, 1],
        "outlier": _among(result, result.outliers),
        "rejected": _among(result, result.rejected),
    }
    keys = ("conditions", "rate_conditions", "constraints_removed")
    return {
        "points": common.point_rows(result.points),
        "frame": result.points.frame,
        "statistics": {**result.statistics, "outliers": result.outliers},
        "transformation": transformation_json(result.transformation),
        "residuals": Rows(residuals),
        "stations": result.stations,
        "rejected": result.rejected,
        **{key: result._facts[key] for key in keys},
        "eliminated": result._solution._metadata.get("eliminated", {}),
    }


def conditions_text(parameters: Sequence[str]) -> str:
    """``no net translation, rz``: whole kinds by name, and single parameters as they are."""
    left = list(parameters)
    words: list[str] = []
    for word, members in _ASPECTS.items():
        if members <= set(left):
            left, words = [name for name in left if name not in members], [*words, word]
    return f"no net {', '.join(words + left)}" if parameters else "none"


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
    removed = "removed" if result._facts["constraints_removed"] else "none removed"
    if defect := result._facts["defect"]:
        removed += f"; that leaves a defect of {defect}, along which the parameters are arbitrary"
    items = [
        ("Solution", common.points_summary(result._solution)),
        ("A priori constraints", removed),
        ("Reference", common.points_summary(result._reference)),
    ]
    if eliminated := result._solution._metadata.get("eliminated"):
        items.insert(1, ("Eliminated", eliminated_text(eliminated)))
    if result._reference.velocities is not None:
        model = result._reference._metadata.get("post_seismic")
        more = "no post-seismic model" if model is None else f"the model {model.path}"
        items.append(("Reference moved", f"to the solution's epoch by its velocities and {more}"))
    return Facts("Inputs", items)


def _datum(result: Alignment) -> Facts:
    facts = result._facts
    offsets = [f"{name}={value:.6g}" for name, value in facts["offset"].items()]
    items = [
        ("Frame", result.points.frame or "that of the reference"),
        ("Epoch", common.epoch_text(result.points) or "not stated"),
        ("Stations", f"{listing(result.stations)} (of {len(result.common)} in common)"),
        ("Conditions", conditions_text(facts["conditions"])),
        ("Weights", weights_text(facts["datum"].weights)),
        ("Reference noise", "added" if facts["reference_noise"] else "not included in the sigmas"),
    ]
    if result.points.velocities is not None:
        items.insert(4, ("On velocities", conditions_text(facts["rate_conditions"])))
    if offsets:
        items.append(("Offset PT*", f"{', '.join(offsets)} (m, rad, a year)"))
    return Facts("Datum", items)


def _residual_table(result: Alignment, flagged: Mask) -> Table:
    residuals = result.residuals
    columns = [Column("name", result.common), *residual_columns(residuals)]
    roles = dict.fromkeys(result.stations, "datum") | dict.fromkeys(result.outliers, "outlier")
    roles |= dict.fromkeys(result.rejected, "rejected")
    columns += [
        Column("test", result._tests[:, 0], 2),
        Column("limit", result._tests[:, 1], 2),
        Column("role", [roles.get(name, "check") for name in result.common]),
    ]
    size = np.linalg.norm(residuals[:, :3], axis=1)
    return Table("Residuals", columns, flagged, size, "Aligned minus reference.")


def _figure(result: Alignment, used: Mask, flagged: Mask) -> Any:
    count = len(result.points)
    vectors, marks = np.full((count, 3), np.nan), np.zeros((2, count), dtype=bool)
    vectors[result._rows], marks[:, result._rows] = result.residuals[:, :3], (used, flagged)
    figure = common.points_figure(
        result.points, "Residuals", scale=None, marked=marks[0], flagged=marks[1]
    )
    assert isinstance(figure, Map)
    return replace(figure, vectors=vectors, marked_label="datum station")
