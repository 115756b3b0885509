"""Vectors and positions in a table of observations, which become one row a component."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.core.points import Points
from frames.formats.tables.cells.cells import place
from frames.formats.tables.points.precision import read_correlation
from frames.formats.tables.table import InputTable
from frames.observations.kinds import BY_COMPONENT, Kind
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError

# The columns that can hold each component's value and sigma.
_VALUES = (("dx", "x", "east"), ("dy", "y", "north"), ("dz", "z", "h"))
_SIGMAS = (("sx", "se"), ("sy", "sn"), ("sz", "su"))
_CORRELATIONS = {
    (0, 1): ("corr_xy", "corr_en"),
    (0, 2): ("corr_xz", "corr_eu"),
    (1, 2): ("corr_yz", "corr_nu"),
}
_LOCAL_SIGMAS = ("se", "sn", "corr_en", "corr_eu", "corr_nu")
_OWN_SIGMAS = ("sx", "sy", "corr_xy", "corr_xz", "corr_yz")
COMPONENT_LENGTHS = tuple(key for keys in (*_VALUES, *_SIGMAS) for key in keys)


def refuse_rows(table: InputTable, faulty: Mask, cause: str) -> None:
    """Raise at the first of the marked rows, if any is marked."""
    if faulty.any():
        raise InputError(f"{place(table.path, table.lines[faulty.argmax()])}: {cause}")


def _merged(table: InputTable, keys: tuple[str, ...]) -> Floats:
    """For each row, the length in whichever of these columns has one."""
    values = np.full(len(table), np.nan)
    for key in keys:
        if key in table.columns:
            more = table.lengths(table.columns[key])
            clash = ~np.isnan(values) & ~np.isnan(more)
            table.columns[key].refuse(clash, f"only one of {', '.join(keys)} may be filled")
            values = np.where(np.isnan(more), values, more)
    return values


def with_components(table: InputTable, columns: dict[str, Any], points: Points) -> dict[str, Any]:
    """The columns with a row for each component of each vector and observed position."""
    rows = np.flatnonzero(np.isin(columns["kinds"], BY_COMPONENT))
    if len(rows) == 0:
        return columns
    part = table.take(rows)
    values, sigmas = _components(part, {key: old[rows] for key, old in columns.items()}, points)
    given = ~np.isnan(values)
    # In a plan nothing is measured yet, and every component that has a sigma, or all, will be.
    planned = ~given.any(axis=1)
    given[planned] = ~np.isnan(sigmas[planned])
    given[~given.any(axis=1)] = True
    local = _local_sigmas(part, given, points)
    common = np.isnan(sigmas)
    sigmas = np.where(common, columns["sigmas"][rows, None], sigmas)
    proportional = np.where(common, columns["proportional"][rows, None], 0.0)

    counts = np.ones(len(table), dtype=np.intp)
    counts[rows] = given.sum(axis=1)
    places = (np.cumsum(counts) - counts)[rows, None] + np.cumsum(given, axis=1) - 1
    spread = {key: np.repeat(old, counts) for key, old in columns.items()}
    spread["components"] = np.zeros(counts.sum(), dtype=np.int8)
    spread["components"][places[given]] = np.nonzero(given)[1]
    for key, new in (("values", values), ("sigmas", sigmas), ("proportional", proportional)):
        spread[key][places[given]] = new[given]
    if local.any():
        spread["local_sigmas"] = np.isin(np.arange(counts.sum()), places[local])
    return {**spread, "correlations": _correlations(part, given, places, local)}


def _filled(table: InputTable, keys: tuple[str, ...]) -> Mask:
    """The rows that have a cell in any of these columns."""
    filled = np.zeros(len(table), dtype=bool)
    for key in set(keys) & set(table.columns):
        filled |= table.columns[key].parsed(lambda text: 1.0) > 0
    return filled


def _turned(points: Points) -> bool:
    """Whether the points' axes are not east and north."""
    return points.geocentric or points.form == "geographic" or points.axes not in (None, "en")


def _local_sigmas(table: InputTable, given: Mask, points: Points) -> Mask:
    """The vectors and positions whose sigmas are east, north and up, and may have to be turned."""
    local = _filled(table, _LOCAL_SIGMAS)
    if points.dimension == 1 or not local.any():
        return np.zeros(len(table), dtype=bool)
    refuse_rows(
        table, local & _filled(table, _OWN_SIGMAS), "give sx, sy, sz or se, sn, su, not both"
    )
    whole = np.all(given, axis=1)
    if _turned(points):
        refuse_rows(
            table, local & ~whole, "the points' axes are not east and north; give sx, sy, sz"
        )
    return local & whole


def _components(
    table: InputTable, columns: dict[str, Any], points: Points
) -> tuple[Floats, Floats]:
    """``(n, d)`` values and sigmas of rows that are all vectors or positions, NaN where blank."""
    for key in ("east", "north"):
        if _turned(points) and _filled(table, (key,)).any():
            raise table.columns[key].fault(
                None, "the points' axes are not east and north; give x, y, z"
            )
    for keys in (*zip(*_VALUES, strict=True), *zip(*_SIGMAS, strict=True)):
        table.require_length_titles(keys)
    values = np.column_stack([_merged(table, keys) for keys in _VALUES])
    sigmas = np.column_stack([_merged(table, keys) for keys in _SIGMAS])
    refuse_rows(table, np.any(sigmas < 0, axis=1), "a sigma cannot be negative")
    vectors, alone = columns["kinds"] == Kind.VECTOR, ~np.isnan(columns["values"])
    bare = np.isnan(values).all(axis=1)
    refuse_rows(
        table, vectors & alone & bare, "a vector has its values in dx, dy, dz, not in value"
    )
    refuse_rows(table, ~vectors & alone & ~bare, "give value (a height) or x, y, z, not both")
    values[alone & bare, 2] = columns["values"][alone & bare]
    axes = [2] if points.dimension == 1 else list(range(points.dimension))
    beyond = ~np.all(np.isnan(np.delete(values, axes, axis=1)), axis=1)
    names = ", ".join(points.coordinate_names)
    refuse_rows(
        table, beyond, f"it has a component that the points ({names}) lack; add that column"
    )
    blank = np.isnan(values[:, axes])
    partial = vectors & blank.any(axis=1) & ~blank.all(axis=1)
    refuse_rows(table, partial, f"a vector needs a component along each of {names}")
    return values[:, axes], sigmas[:, axes]


def _correlations(
    table: InputTable, given: Mask, places: Indices, local: Mask
) -> list[tuple[Indices, Floats]]:
    """Rows and correlation matrices, for each pattern of given components.

    Sigmas that are ``local`` get one in any case, as they are correlated once they are turned.
    """
    width = given.shape[1]
    matrices = np.tile(np.eye(width), (len(table), 1, 1))
    for (row, column), keys in _CORRELATIONS.items():
        for key in keys:
            if key in table.columns and column < width:
                matrices[:, row, column] += read_correlation(table, key)
                matrices[:, column, row] = matrices[:, row, column]
    correlated = ((matrices != np.eye(width)).any(axis=(1, 2)) | local) & (given.sum(axis=1) > 1)
    patterns = given @ 2 ** np.arange(width)
    pairs = []
    for pattern in np.unique(patterns[correlated]):
        rows = np.flatnonzero(correlated & (patterns == pattern))
        mask = given[rows[0]]
        pairs.append((places[rows][:, mask], matrices[rows][:, mask][:, :, mask]))
    return pairs
