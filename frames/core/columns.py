"""The names of a point table's columns, and the values of `Points` under those names.

Tables, JSON rows and xarray variables all take their names from here.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from frames.geodesy.reference import FORMS
from frames.support.arrays import Floats

if TYPE_CHECKING:
    from pandas import DataFrame

    from frames.core.points import Points

_LETTERS = {"cartesian": "xyz", "grid": "enu", "geographic": "enu", "height": "u"}


@dataclass(frozen=True)
class ColumnNames:
    """Column names for one form and dimension, each tuple in the order of the arrays."""

    coordinates: tuple[str, ...]
    sigmas: tuple[str, ...]
    velocities: tuple[str, ...]
    velocity_sigmas: tuple[str, ...]
    # Each correlation's row and column in a point's block, where velocities follow positions.
    correlations: dict[str, tuple[int, int]]


def column_names(form: str, dimension: int) -> ColumnNames:
    """The names of the columns that points of this form and dimension can have."""
    letters = tuple(_LETTERS[form][:dimension])
    velocities = tuple(f"v{letter}" for letter in letters)
    components = letters + velocities
    return ColumnNames(
        coordinates=FORMS[form][:dimension],
        sigmas=tuple(f"s{letter}" for letter in letters),
        velocities=velocities,
        velocity_sigmas=tuple(f"s{name}" for name in velocities),
        correlations={
            f"corr_{components[row]}{components[column]}": (row, column)
            for row, column in combinations(range(len(components)), 2)
        },
    )


def numeric_columns(points: Points, *, every_correlation: bool = False) -> dict[str, Floats]:
    """Coordinates, sigmas, correlations, velocities and epochs, one array a column.

    Units are metres, degrees and years; a coordinate that is not known is NaN. Correlations that
    involve a velocity are left out where they are zero for all points, unless
    ``every_correlation`` is true.
    """
    dimension = points.dimension
    names = column_names(points.form, dimension)
    columns = dict(zip(names.coordinates, points.coordinates.T, strict=True))
    if points.form == "geographic":
        columns = {"lat": columns["lat"]} | columns
    of_velocities = {}
    if points.covariance is not None:
        sigmas, correlations = _sigmas_and_correlations(points.covariance.blocks(), names)
        columns.update(zip(names.sigmas, sigmas.T, strict=False))
        of_velocities = dict(zip(names.velocity_sigmas, sigmas.T[dimension:], strict=False))
        for name, values in correlations.items():
            if names.correlations[name][1] < dimension:
                columns[name] = values
            elif every_correlation or values.any():
                of_velocities[name] = values
    if points.velocities is not None:
        columns.update(zip(names.velocities, points.velocities.T, strict=True))
    columns.update(of_velocities)
    if points.epochs is not None:
        columns["epoch"] = points.epochs
    return columns


def point_columns(points: Points, *, every_correlation: bool = False) -> dict[str, Any]:
    """``name``, then `numeric_columns`, then the columns that pass through."""
    numbers = numeric_columns(points, every_correlation=every_correlation)
    columns: dict[str, Any] = {"name": points.names, **numbers}
    for key, values in points.columns.items():
        # A column such as an old "x" never takes the place of the points' own values.
        while key in columns:
            key = f"{key}_original"
        columns[key] = values
    return columns


def dataframe_of(points: Points) -> DataFrame:
    """`point_columns` and the points' labels as a DataFrame, indexed by name."""
    import pandas as pd

    columns = point_columns(points)
    for key in ("frame", "crs", "axes", "height_kind"):
        if (label := getattr(points, key)) is not None:
            columns[key] = [label] * len(points)
    return pd.DataFrame(columns).set_index("name")


def column_unit(name: str) -> str:
    """The unit of one of the `numeric_columns`, as UDUNITS spells it."""
    if name.startswith("corr_"):
        return "1"
    if name.startswith(("v", "sv")):
        return "m/year"
    return {"lat": "degrees_north", "lon": "degrees_east", "epoch": "year"}.get(name, "m")


def covariance_blocks(sigmas: Floats, correlations: dict[tuple[int, int], Floats]) -> Floats:
    """``(n, width, width)`` blocks from ``(n, width)`` sigmas, and correlations by position."""
    count, width = sigmas.shape
    blocks = np.zeros((count, width, width))
    blocks.reshape(count, width * width)[:, :: width + 1] = sigmas**2
    for (row, column), values in correlations.items():
        blocks[:, row, column] = values * sigmas[:, row] * sigmas[:, column]
        blocks[:, column, row] = blocks[:, row, column]
    return blocks


def _sigmas_and_correlations(
    blocks: Floats, names: ColumnNames
) -> tuple[Floats, dict[str, Floats]]:
    sigmas = np.sqrt(np.maximum(np.diagonal(blocks, axis1=1, axis2=2), 0.0))
    # A component that a datum holds has a variance of rounding noise, and no correlation.
    dimension = len(names.sigmas)
    usable = sigmas > 0
    for start in range(0, sigmas.shape[1], dimension):
        part = sigmas[:, start : start + dimension]
        usable[:, start : start + dimension] &= part > 1e-7 * part.max(axis=1, keepdims=True)
    scales = np.divide(1.0, sigmas, out=np.zeros(sigmas.shape), where=usable)
    correlations = {}
    for name, (row, column) in names.correlations.items():
        if column < blocks.shape[1]:
            values = blocks[:, row, column] * scales[:, row] * scales[:, column]
            correlations[name] = np.clip(values, -1.0, 1.0) + 0.0
    return sigmas, correlations
