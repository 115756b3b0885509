"""The observations of an adjustment and its field book, as tables for people and for programs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from frames.core.result import record_of
from frames.geodesy.units import ARCSEC, CC, MM, PPM, unit_size
from frames.network.adjustment.estimates import ParameterEstimate
from frames.network.adjustment.result import Adjustment
from frames.observations.field_book import BadPointing, FieldBook, LevelledSection, SetupSummary
from frames.observations.kinds import ANGULAR, BY_COMPONENT, FIRST_LOCAL, KIND_NAMES, Kind
from frames.observations.parameters import SetupHeights
from frames.reports.document import Column, Table
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import counted

# Up to this many observations times unknowns, each error's largest shift of a point is computed.
_MOST_EFFECTS = 2_000_000
_STATES = np.array(["used", "flagged", "rejected", "left out"], dtype=object)
_NOTE = (
    "v is adjusted minus observed, r the redundancy number, MDE the minimal detectable error, and "
    "effect the most that such an error moves {}."
)
_UNITS = {"length": ("mm", MM), "angle": ("arcsec", ARCSEC), "scale": ("ppm", PPM), None: ("", 1.0)}
_TEST = "The test value is the estimate, less what was given, over its sigma."


def rows(result: Adjustment) -> Rows:
    """The JSON's ``residuals``: one row an observation, in the input's order."""
    outcome = record_of(result).outcome
    observations, reduced = outcome.problem.observations, outcome.reduced_values
    everything = np.arange(len(observations))
    labels = observation_labels(result, everything)
    columns = {
        **{key: np.where(values == "", None, values) for key, values in labels.items()},  # type: ignore[call-overload]
        "line": observations.lines,
        "observed": observations.values,
        **({} if reduced is observations.values else {"reduced": reduced}),
        "adjusted": reduced + result.residuals,
        "residual": result.residuals,
        "sigma": _sigmas(result),
        "redundancy": result.redundancy,
        "w": result.w,
        "tau": result.tau,
        "detectable_error": result.detectable_errors,
        "external_reliability": result.external_reliability,
        "status": _STATES[_states(result)],
    }
    if (shifts := _largest_shifts(result)) is not None:
        columns["largest_shift"] = shifts
    return Rows(columns)


def tables(result: Adjustment) -> list[Table]:
    """One table of the angles and one of the lengths, each in the field's units."""
    observations = record_of(result).outcome.problem.observations
    angular, shifts = observations.of(*ANGULAR), _largest_shifts(result)
    unit = record_of(result).outcome.problem.contents.defaults.angles
    small = ("cc", CC) if unit == "gon" else ("arcsec", ARCSEC)
    parts = [
        ("Angular observations", angular, (unit, unit_size(unit, "angle"), 5), small),
        ("Linear observations", ~angular, ("m", 1.0, 4), ("mm", MM)),
    ]
    return [_table(result, shifts, *part) for part in parts if part[1].any()]


def unchecked_text(result: Adjustment) -> str:
    """For the verdict: the observations that nothing checks, and what an error in one could do."""
    outcome = record_of(result).outcome
    observations, names = outcome.problem.observations, outcome.apriori.names
    rows, shifts = np.flatnonzero(result.unchecked), _largest_shifts(result)
    if shifts is not None:
        rows = rows[np.argsort(-np.nan_to_num(shifts[rows], nan=np.inf), kind="stable")]
    labels = list(dict.fromkeys(observations.label(row, names) for row in rows[:100].tolist()))
    examples = ", ".join(labels[:3]) + (" and others" if len(labels) > 3 else "")
    text = f"Next to nothing checks {counted(len(rows), 'observation')} ({examples})"
    if shifts is None or np.isnan(shifts[rows[0]]):
        return f"{text}: an error there would pass, and move the points."
    return f"{text}: an error that passes could move a point by {shifts[rows[0]] / MM:,.0f} mm."


def _table(
    result: Adjustment,
    shifts: Floats | None,
    title: str,
    chosen: Mask,
    large: tuple[str, float, int],
    small: tuple[str, float],
) -> Table:
    outcome, test = record_of(result).outcome, result.statistics.outlier_test.name
    rows = np.flatnonzero(chosen)
    observed, reduced = outcome.problem.observations.values[rows], outcome.reduced_values[rows]
    columns = [
        Column(heading, texts) for heading, texts in observation_labels(result, rows).items()
    ]
    columns.append(Column("observed", observed / large[1], large[2], large[0]))
    if not np.array_equal(observed, reduced):
        columns.append(Column("reduced", reduced / large[1], large[2], large[0]))
    values, states = getattr(result, test)[rows], _states(result)[rows]
    sigmas = _sigmas(result)[rows] / small[1]
    digits = 2 if np.nanmin(sigmas, initial=np.inf) < 1 else 1
    columns += [
        Column("sigma", sigmas, digits, small[0]),
        Column("v", result.residuals[rows] / small[1], digits, small[0]),
        Column("r", result.redundancy[rows], 2),
        Column(test, values, 2),
        Column("MDE", _finite(result.detectable_errors[rows]) / small[1], digits, small[0]),
    ]
    if shifts is None:
        columns.append(Column("effect", _finite(result.external_reliability[rows]), 1, "sigmas"))
    else:
        columns.append(Column("effect", shifts[rows] / MM, 1, "mm"))
    if (states > 1).any():
        columns.append(Column("status", np.where(states > 1, _STATES[states], "")))
    note = _NOTE.format("a coordinate, in its own sigmas" if shifts is None else "a point")
    return Table(title, columns, states > 0, np.abs(np.nan_to_num(values)), note)


def observation_labels(result: Adjustment, rows: Indices) -> dict[str, Any]:
    """The columns that say which observation a row is, as far as any row needs them."""
    outcome = record_of(result).outcome
    observations, points = outcome.problem.observations, outcome.apriori
    names = np.array([*points.names, ""], dtype=object)
    kinds = observations.kinds[rows]
    labels = {"kind": np.array(KIND_NAMES, dtype=object)[kinds]}
    labels["from"] = names[observations.stations[rows]]
    if (kinds == Kind.ANGLE).any():
        labels["back"] = names[np.where(kinds == Kind.ANGLE, observations.backs[rows], -1)]
    labels["to"] = names[observations.targets[rows]]
    by_component = observations.of(*BY_COMPONENT)[rows]
    if by_component.any():
        own = (
            ["z"]
            if record_of(result).outcome.problem.contents.defaults.heights_as_z
            and points.dimension == 1
            else []
        )
        axes = [*(own or points.coordinate_names), "", ""][:3]
        words = np.array([*axes, "east", "north", "up", "x", "y", "z", ""], dtype=object)
        places = observations.components[rows] + 2 * FIRST_LOCAL * observations.geocentric[
            rows
        ].astype(int)
        labels["component"] = words[np.where(by_component, places, -1)]
    return labels


def _sigmas(result: Adjustment) -> Floats:
    """The sigmas that the observations were weighted with."""
    outcome = record_of(result).outcome
    return record_of(result).spread(np.sqrt(outcome.solution.weights.variances))


def _states(result: Adjustment) -> Indices:
    """Each observation's position in `_STATES`."""
    return np.select(
        [result.rejected, ~record_of(result).outcome.used, result.outliers], [2, 3, 1], 0
    )


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _largest_shifts(result: Adjustment) -> Floats | None:
    """The longest shift of a point for each detectable error, if the network is small."""
    if len(result.residuals) * record_of(result).outcome.solution.model.active.size > _MOST_EFFECTS:
        return None
    return np.asarray(np.linalg.norm(result.error_effects(), axis=2).max(axis=1))


def unknowns_tables(result: Adjustment) -> list[Table]:
    """A table of the setups, and one of the other unknowns."""
    found = []
    if setups := result.setups:
        values, sigmas, tests = _figures(setups)
        columns = [
            Column("setup", list(setups)),
            Column("height", values, 5, "m"),
            Column("sigma", sigmas / MM, 2, "mm"),
            Column("test", tests, 1),
            Column("", [_status(each, "held") for each in setups.values()]),
        ]
        note = f"Each is added to the recorded heights of its setup. {_TEST}"
        priority = np.abs(np.nan_to_num(tests))
        found.append(Table("Setup heights", columns, priority=priority, note=note))
    others = [each for each in record_of(result).blocks if not isinstance(each.block, SetupHeights)]
    if others:
        names = [one.block.describe(place) for one in others for place in range(len(one.estimates))]
        units = [_UNITS[one.unit] for one in others for _ in one.estimates]
        sizes = np.array([size for _, size in units])
        values, sigmas, tests = _figures(result.estimates)
        columns = [
            Column("unknown", names),
            Column("value", values / sizes, 3),
            Column("sigma", sigmas / sizes, 3),
            Column("unit", [name for name, _ in units]),
            Column("test", tests, 1),
            Column("", [_status(each, "") for each in result.estimates.values()]),
        ]
        note = (
            "The zero point and the scale are to be added to the measured distances, and a "
            f"deflection to that of any geoid. {_TEST}"
        )
        found.append(Table("Further unknowns", columns, note=note))
    return found


def unknowns_json(result: Adjustment) -> dict[str, Any]:
    """``setups`` and ``estimates``, as far as there are any."""
    parts = {"setups": result.setups, "estimates": result.estimates}
    return {
        key: [{"name": name, **estimate} for name, estimate in estimates.items()]
        for key, estimates in parts.items()
        if estimates
    }


def _figures(estimates: Mapping[str, ParameterEstimate]) -> Floats:
    return np.array([[each.value, each.sigma, each.test] for each in estimates.values()], float).T


def _status(estimate: ParameterEstimate, without_sigma: str) -> str:
    if estimate.sigma is None:
        return without_sigma
    return "significant" if estimate.significant else ""


def field_sections(book: FieldBook) -> list[Table]:
    """The scatter at each setup, the bad pointings, and the levelled sections."""
    tables = []
    if book.setups:
        tables.append(_setups(book.setups))
    if book.bad_pointings:
        tables.append(_bad_pointings(book.bad_pointings))
    if book.sections:
        tables.append(_sections(book.sections))
    return tables


def _numbers(rows: Sequence[object], name: str, unit: float = 1.0) -> Floats:
    return np.array([getattr(row, name) for row in rows], dtype=float) / unit


def _setups(setups: Sequence[SetupSummary]) -> Table:
    found = [
        Column("collimation", _numbers(setups, "collimation", ARCSEC), 1, "arcsec"),
        Column("index", _numbers(setups, "index_error", ARCSEC), 1, "arcsec"),
        Column("direction", _numbers(setups, "direction_scatter", ARCSEC), 1, "arcsec"),
        Column("zenith", _numbers(setups, "zenith_scatter", ARCSEC), 1, "arcsec"),
        Column("slope", _numbers(setups, "slope_scatter", MM), 2, "mm"),
    ]
    columns = [
        Column("station", [setup.station for setup in setups]),
        *(Column(name, _numbers(setups, name), 0) for name in ("line", "targets", "pointings")),
        *(column for column in found if not np.isnan(column.values).all()),
    ]
    note = "Direction, zenith and slope are the scatter of one pointing about its mean."
    scatter = found[2].values
    return Table("Setups", columns, priority=scatter, note="" if np.isnan(scatter).all() else note)


def _bad_pointings(bad: Sequence[BadPointing]) -> Table:
    angular = np.array([pointing.kind in ("direction", "zenith") for pointing in bad])
    columns = [
        Column("line", _numbers(bad, "line"), 0),
        Column("kind", [pointing.kind for pointing in bad]),
        Column("from", [pointing.station for pointing in bad]),
        Column("to", [pointing.target for pointing in bad]),
        Column("deviation", _numbers(bad, "deviation") / np.where(angular, ARCSEC, MM), 1),
        Column("unit", np.where(angular, "arcsec", "mm")),
        Column("in the mean", ["yes" if pointing.used else "no" for pointing in bad]),
    ]
    return Table("Bad pointings", columns)


def _sections(sections: Sequence[LevelledSection]) -> Table:
    excess = _numbers(sections, "dh_instrument", MM) - _numbers(sections, "dh", MM)
    columns = [
        Column("line", _numbers(sections, "line"), 0),
        Column("from", [section.start for section in sections]),
        Column("to", [section.end for section in sections]),
        Column("setups", _numbers(sections, "setups"), 0),
        Column("length", _numbers(sections, "length"), 1, "m"),
        Column("dh", _numbers(sections, "dh"), 5, "m"),
        Column("running height", excess, 2, "mm"),
    ]
    note = "dh is from the staff readings; the level's running heights give this much more."
    return Table("Levelled sections", columns, priority=np.abs(excess), note=note)
