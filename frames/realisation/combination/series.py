"""A combination's residuals and parameters over time, and their Dataset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from frames.datum.similarity import PARAMETERS, kind_of
from frames.geodesy.epochs import as_datetime
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats, Indices, Mask, place_in_group
from frames.support.limits import require_matrix

if TYPE_CHECKING:
    from xarray import Dataset

FORMAT, VERSION = "frames-series", 1
_UNITS = {"length": "m", "angle": "rad", "scale": "1"}


@dataclass(frozen=True)
class ResidualSeries:
    """The solutions' positions, one row each. Epochs are NaN if the solutions have none."""

    station_names: Sequence[str]
    segment_stations: Indices
    # Each station's known breaks and the found ones.
    breaks: Sequence[Sequence[float]]
    labels: Sequence[str]
    factors: Floats
    solution_epochs: Floats
    is_series: Mask

    solution: Indices
    station: Indices
    segment: Indices
    epochs: Floats
    # East, north and up: combined minus transformed solution, and the combined position less the
    # first segment's at the result's epoch.
    residuals: Floats
    motion: Floats
    tests: Floats
    rejected: Mask


def series_dataset(
    series: ResidualSeries, transformations: Sequence[Helmert], frame: str | None
) -> Dataset:
    """One ``time`` for each solution, and one for each epoch that any position series has."""
    import xarray

    time, source, epochs = _times(series)
    shape = (len(source), len(series.station_names))
    require_matrix(shape[0], 10 * shape[1], "the table of residuals", "combine fewer stations")

    def by_station(values: Any, missing: Any, meaning: str, units: str | None = None) -> Any:
        table = np.full(shape + values.shape[1:], missing, dtype=values.dtype)
        table[time, series.station] = values
        described = {"long_name": meaning} | ({} if units is None else {"units": units})
        return ("time", "station", "component")[: table.ndim], table, described

    def by_time(values: Sequence[float] | Floats, meaning: str, units: str) -> Any:
        own = np.where(source >= 0, np.asarray(values)[source], np.nan)
        return "time", own, {"long_name": meaning, "units": units}

    variables = {
        "residual": by_station(series.residuals, np.nan, "combined minus solution", "m"),
        "motion": by_station(series.motion, np.nan, "combined minus the station's position", "m"),
        "test": by_station(series.tests, np.nan, "outlier statistic", "1"),
        "rejected": by_station(series.rejected, False, "left out of the combination"),
        "segment": by_station(series.segment, -1, "row of the combined points, or -1"),
        "variance_factor": by_time(series.factors, "variance factor", "1"),
    }
    values = [each.parameters for each in transformations]
    sigmas = [each.sigmas or {} for each in transformations]
    for name in PARAMETERS[3]:
        if any(name in each for each in values):
            units, meaning = _UNITS[kind_of(name)], "to the combination, position-vector"
            variables[name] = by_time([each.get(name, np.nan) for each in values], meaning, units)
            own = [each.get(name, np.nan) for each in sigmas]
            variables[f"sigma_{name}"] = by_time(own, f"sigma of {name}", units)
    moments = [as_datetime(year) if np.isfinite(year) else None for year in epochs.tolist()]
    coordinates = {
        "time": np.array(moments, dtype="datetime64[s]").astype("datetime64[ns]"),
        "epoch": ("time", epochs, {"long_name": "decimal year"}),
        "solution": ("time", [series.labels[each] if each >= 0 else "" for each in source]),
        "station": list(series.station_names),
        "component": ["east", "north", "up"],
    }
    attributes = {"format": FORMAT, "version": VERSION} | ({"frame": frame} if frame else {})
    return xarray.Dataset(variables, coordinates, attributes)


def _times(series: ResidualSeries) -> tuple[Indices, Indices, Floats]:
    """Each row's time; and each time's solution (-1 for position series) and its epoch."""
    pooled = series.is_series[series.solution]
    epochs = np.where(pooled, series.epochs, series.solution_epochs[series.solution])
    days, day = np.unique(epochs, return_inverse=True)
    sources = len(series.labels) + 1
    slot = day * sources + np.where(pooled, 0, series.solution + 1)
    # A station that comes twice in one slot, as with two segments, takes the next.
    repeat = place_in_group(slot * len(series.station_names) + series.station)
    repeats = int(repeat.max()) + 1
    keys, time = np.unique(slot * repeats + repeat, return_inverse=True)
    slots = keys // repeats
    return time, slots % sources - 1, days[slots // sources]
