"""The part of a combination's report that concerns time: velocities, jumps, seasons, rejections."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from frames.core.covariance import sandwich
from frames.core.result import record_of
from frames.datum.similarity import PARAMETERS, kind_of
from frames.geodesy.ellipsoid import east_north_up, horizon_at
from frames.geodesy.epochs import as_datetime
from frames.geodesy.units import MAS, MM, PPB
from frames.realisation.combination.result import Combination
from frames.realisation.time_series.noise import LEAST_EPOCHS
from frames.realisation.time_series.trajectory import SEASONAL_TERMS
from frames.reports.align import residual_columns
from frames.reports.document import Column, Figure, Table, TimeSeries
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats

# The unit of each kind of parameter: its name, its size and its decimals.
PARAMETER_UNITS = {"length": ("mm", MM, 1), "angle": ("mas", MAS, 2), "scale": ("ppb", PPB, 2)}
_NORTH_FIRST = [1, 0, 2]
_PLOTTED_STATIONS = 4
# Fewer epochs than this make no series to look at.
_PLOTTED_EPOCHS = 5


def tables(result: Combination) -> list[Table]:
    """Those of the jumps, velocities, seasons and rejections that there are."""
    found = []
    if result.jumps:
        found.append(_jump_table(result))
    if result.points.velocities is not None:
        found.append(_velocity_table(result))
    if result.seasonal_terms is not None:
        found.append(_seasonal_table(result, result.seasonal_terms))
    if result.rejected:
        found.append(_rejected_table(result))
    return found


def as_json(result: Combination) -> dict[str, Any]:
    """The keys ``jumps``, ``rejected``, ``velocities`` and ``seasonal``."""
    record, names = record_of(result), result.points.names
    jumps = [
        {
            "name": jump.name,
            "epoch": jump.epoch,
            "date": as_datetime(jump.epoch).isoformat(),
            **_by_axis("d", jump.size),
            **_by_axis("s", jump.sigmas),
        }
        for jump in result.jumps
    ]
    rejected = [
        {"source": each.source, "name": each.name, "epoch": each.epoch}
        | {**_by_axis("d", each.values), "test": each.test}
        for each in result.rejected
    ]
    content: dict[str, Any] = {
        "jumps": jumps,
        "rejected": rejected,
        "velocities": [],
        "seasonal": [],
    }
    if record.noise is not None:
        velocities, sigmas = _local_velocities(result)
        columns = {"name": names, **_by_axis("v", velocities), **_by_axis("sv", sigmas)}
        columns |= _by_axis("realistic_sv", record.noise.sigmas)
        columns |= _by_axis("white_", record.noise.white) | _by_axis(
            "flicker_", record.noise.flicker
        )
        content["velocities"] = Rows(columns)
    if result.seasonal_terms is not None and record.seasonal_sigmas is not None:
        columns = {"name": names}
        for index, term in enumerate(SEASONAL_TERMS):
            columns |= _by_axis(f"{term}_", result.seasonal_terms[:, index])
            columns |= _by_axis(f"sigma_{term}_", record.seasonal_sigmas[:, index])
        content["seasonal"] = Rows(columns)
    return content


def figures(result: Combination) -> list[Figure]:
    """The residuals of the stations most worth a look, and the solutions' parameters."""
    series = record_of(result).series
    if len(np.unique(series.epochs[np.isfinite(series.epochs)])) < _PLOTTED_EPOCHS:
        return []
    count = len(series.station_names)
    positions = np.bincount(series.station, minlength=count)
    squares = np.bincount(series.station, (series.residuals**2).sum(axis=1), count)
    jumped = dict.fromkeys(series.station_names, 0.0)
    for jump in result.jumps:
        jumped[jump.name] += float(np.linalg.norm(jump.size))
    order = np.lexsort((-squares / np.maximum(positions, 1), -np.array(list(jumped.values()))))
    chosen = order[positions[order] >= _PLOTTED_EPOCHS][:_PLOTTED_STATIONS]
    return [*(_station_figure(result, station) for station in chosen), *_parameter_figure(result)]


def short_names(names: Sequence[str]) -> list[str]:
    """File names without their folders, unless that makes two alike."""
    short = {name: PurePath(name).name for name in set(names)}
    return (
        [short[name] for name in names] if len(set(short.values())) == len(short) else list(names)
    )


def date_column(epochs: Sequence[float]) -> Column:
    """The days of decimal years."""
    return Column(
        "date", [f"{as_datetime(e):%Y-%m-%d}" if math.isfinite(e) else "" for e in epochs]
    )


def _by_axis(prefix: str, values: Floats) -> dict[str, Any]:
    return {prefix + axis: own for axis, own in zip("enu", values.T, strict=True)}


def _columns(prefix: str, values: Floats, unit: str = "mm", digits: int = 1) -> list[Column]:
    ordered = values[:, _NORTH_FIRST].T / MM
    return [
        Column(prefix + axis, own, digits, unit) for axis, own in zip("neu", ordered, strict=True)
    ]


def _local_velocities(result: Combination) -> tuple[Floats, Floats]:
    points = result.points
    assert points.velocities is not None and points.covariance is not None
    blocks = sandwich(horizon_at(points.coordinates), points.covariance.blocks()[:, 3:, 3:])
    sigmas = np.sqrt(np.maximum(np.diagonal(blocks, axis1=1, axis2=2), 0.0))
    return east_north_up(points.coordinates, points.velocities), sigmas


def _velocity_table(result: Combination) -> Table:
    velocities, sigmas = _local_velocities(result)
    realistic = result.realistic_velocity_sigmas
    assert realistic is not None
    columns = [*_columns("v", velocities, "mm/yr", 2), *_columns("s", sigmas, "mm/yr", 2)]
    note = "The sigmas s are for white noise, which for GNSS makes them far too small."
    if np.isfinite(realistic).any():
        columns += _columns("real s", realistic, "mm/yr", 2)
        note += " The realistic ones are under white plus flicker noise, from the residuals."
    else:
        note += f" Realistic ones need a station at {LEAST_EPOCHS} epochs."
    rows = _distinct(result, velocities)
    shown = [Column(each.heading, each.values[rows], each.digits, each.unit) for each in columns]
    names = _name_column(result, rows)
    return Table("Velocities", [names, *shown], note=note)


def _distinct(result: Combination, values: Floats) -> list[int]:
    """The segments that do not repeat the values of their station's last."""
    stations = record_of(result).series.segment_stations
    repeats = [
        row > 0
        and stations[row] == stations[row - 1]
        and np.allclose(values[row], values[row - 1], 0, 1e-8)
        for row in range(len(values))
    ]
    return [row for row, repeat in enumerate(repeats) if not repeat]


def _name_column(result: Combination, rows: list[int]) -> Column:
    """A station's name where one row speaks for all its segments, and else the segment's."""
    series = record_of(result).series
    stations = series.segment_stations[rows].tolist()
    sole = np.bincount(stations) == 1
    names = [
        series.station_names[station] if sole[station] else result.points.names[row]
        for row, station in zip(rows, stations, strict=True)
    ]
    return Column("name", names)


def _jump_table(result: Combination) -> Table:
    jumps = result.jumps
    sizes = np.array([jump.size for jump in jumps])
    columns = [
        Column("name", [jump.name for jump in jumps]),
        date_column([jump.epoch for jump in jumps]),
        *residual_columns(sizes),
        *_columns("s", np.array([jump.sigmas for jump in jumps])),
    ]
    note = "After minus before, estimated with its sigmas under white plus flicker noise."
    return Table("Jumps found", columns, None, np.linalg.norm(sizes, axis=1), note)


def _seasonal_table(result: Combination, terms: Floats) -> Table:
    rows = _distinct(result, terms)
    annual, semiannual = (np.hypot(terms[rows, k], terms[rows, k + 1]) for k in (0, 2))
    peak = np.mod(np.arctan2(terms[rows, 1, 2], terms[rows, 0, 2]) / (2 * np.pi), 1) * 365.25
    columns = [
        _name_column(result, rows),
        *_columns("annual ", annual),
        Column("highest on day", np.floor(peak) + 1, 0),
        *_columns("semi ", semiannual),
    ]
    return Table("Seasonal amplitudes", columns, None, np.linalg.norm(annual, axis=1))


def _rejected_table(result: Combination) -> Table:
    rejected = result.rejected
    tests = np.array([each.test for each in rejected])
    columns = [
        Column("name", [each.name for each in rejected]),
        Column("in", short_names([each.source for each in rejected])),
        date_column([each.epoch for each in rejected]),
        *residual_columns(np.array([each.values for each in rejected])),
        Column("test", tests, 2),
    ]
    return Table("Rejected", columns, None, tests, "Combined minus solution.")


def _station_figure(result: Combination, station: int) -> TimeSeries:
    series = record_of(result).series
    rows, name = np.flatnonzero(series.station == station), series.station_names[station]
    found = [jump.epoch for jump in result.jumps if jump.name == name]
    epochs = series.epochs[rows]
    listed = [
        e for e in series.breaks[station] if e not in found and epochs.min() < e <= epochs.max()
    ]
    values = series.residuals[rows].T / MM
    return TimeSeries(
        f"Residuals of {name}: combined minus solution",
        epochs,
        [("north (mm)", values[1]), ("east (mm)", values[0]), ("up (mm)", values[2])],
        flagged=series.rejected[rows],
        lines=[("jump found", found), ("jump known", listed)],
    )


def _parameter_figure(result: Combination) -> list[TimeSeries]:
    parameters = [part.transformation.parameters for part in result.solutions]
    panels = []
    for name in PARAMETERS[3]:
        values = np.array([each.get(name, np.nan) for each in parameters])
        unit, size, _ = PARAMETER_UNITS[kind_of(name)]
        if np.isfinite(values).sum() >= _PLOTTED_EPOCHS:
            panels.append((f"{name} ({unit})", values / size))
    epochs = record_of(result).series.solution_epochs
    return (
        [TimeSeries("Parameters: each solution to the combination", epochs, panels)]
        if panels
        else []
    )
