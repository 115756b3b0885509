"""From a stated datum to its equations ``K xi = x0``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from frames.core.covariance import Covariance
from frames.core.points import Points, locate
from frames.datum.definition import Datum, select_coordinates
from frames.datum.freedom import Freedom, null_combinations
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, UndeterminedError, listing

# A motion that the constraints resist less than this, relative to the best, is left free.
_ADMISSIBLE = 1e-9


@dataclass(frozen=True)
class Constraints:
    """``K xi = values``, with ``matrix`` (K) of shape ``(constraints, n, width)``."""

    matrix: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.values)

    @property
    def selection(self) -> Mask:
        """``(n, width)``: the coordinates that take part."""
        return np.asarray((self.matrix != 0).any(axis=0))

    def misclosure(self, corrections: Floats) -> Floats:
        """``values - K xi``. A coordinate that is NaN takes no part."""
        return self.values - np.tensordot(self.matrix, np.nan_to_num(corrections), 2)

    def split(self, basis: Floats) -> tuple[Constraints, Constraints]:
        """An equivalent pair: minimum constraints, and the rest, which bear on the shape alone."""
        defect = basis.shape[2]
        mixture = np.linalg.svd(np.tensordot(self.matrix, basis, 2))[0].T
        matrix, values = np.tensordot(mixture, self.matrix, 1), mixture @ self.values
        return (
            Constraints(matrix[:defect], values[:defect]),
            Constraints(matrix[defect:], values[defect:]),
        )


def resolve(
    datum: Datum, apriori: Points, freedom: Freedom, *, selection: Mask | None = None
) -> Constraints:
    """The equations of ``datum``, with E taken at the a priori coordinates.

    ``selection`` is used if the datum names no points. Constraints that leave a motion free are
    refused. Only a user's own K can have more rows than the defect.
    """
    coordinates = apriori.coordinates
    if datum.pivot is not None and datum.pivot.shape != (apriori.dimension,):
        raise InputError(f"the datum's pivot needs {apriori.dimension} coordinates")
    basis = freedom.basis(coordinates)
    if datum.matrix is not None:
        matrix, norms = _own_matrix(datum.matrix, coordinates.shape)
        refuse_inadmissible(np.tensordot(matrix, basis / np.sqrt(len(basis)), 2), freedom, "K")
        if datum.values is not None:
            if datum.values.size != len(matrix):
                raise InputError(f"x0 needs {len(matrix)} values; got {datum.values.size}")
            return Constraints(matrix, datum.values.ravel() / norms)
    else:
        if selection is None or datum.points is not None:
            selection = select_coordinates(datum.points, apriori)
        if freedom.active is not None:
            selection = selection & freedom.active
        weighted = weigh(basis, selection, datum.weights, apriori)
        refuse_inadmissible(basis[(weighted != 0).any(axis=2)], freedom, f"the datum ({datum})")
        matrix = _orthonormal_rows(weighted)
    shift = freedom.offset(coordinates, datum.offset, datum.pivot)
    return Constraints(matrix, np.tensordot(matrix, shift, 2))


def refuse_inadmissible(resistance: Floats, freedom: Freedom, what: str) -> None:
    """Raise, naming what stays free, unless the columns of ``resistance`` are independent."""
    left = null_combinations(resistance, _ADMISSIBLE)
    if left.size:
        raise UndeterminedError(
            f"{what} is not admissible: {freedom.restricted(left).describe()}; "
            "constrain more coordinates, of points that are well spread"
        )


def weigh(basis: Floats, selection: Mask, weights: Any, apriori: Points) -> Floats:
    """``S P0 S E'``, for any ``weights`` that `Datum` holds.

    ``basis`` and ``selection`` may cover velocities as well as positions.
    """
    selected = basis * selection[:, :, None]
    if weights is None:
        return selected
    if isinstance(weights, str):
        weighted = _by_covariance(selected, selection, weights, apriori)
    elif isinstance(weights, Mapping):
        weighted = _by_array(selected, _named_weights(weights, selection, apriori))
    else:
        weighted = _by_array(selected, weights)
    return weighted * selection[:, :, None]


def _orthonormal_rows(weighted: Floats) -> Floats:
    """Rows that say the same as ``E S P0 S`` and are well conditioned; zeros stay exact."""
    used = (weighted != 0).any(axis=2)
    matrix = np.zeros((weighted.shape[2], *used.shape))
    if matrix.size:
        matrix[:, used] = np.linalg.qr(weighted[used])[0].T
    return matrix


def _own_matrix(matrix: Floats, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    rows = np.atleast_2d(matrix)
    if rows.shape[1:] not in (shape, (shape[0] * shape[1],)):
        raise InputError(
            f"K needs {shape[0] * shape[1]} columns, {shape[1]} for each of {shape[0]} points; "
            f"got shape {matrix.shape}"
        )
    norms = np.linalg.norm(rows.reshape(len(rows), -1), axis=1)
    norms[norms == 0] = 1.0
    return rows.reshape(-1, *shape) / norms[:, None, None], norms


def _named_weights(weights: Mapping[str, Any], selection: Mask, apriori: Points) -> Floats:
    array = np.full(selection.shape, np.nan)
    for row, (name, value) in zip(apriori.index(weights), weights.items(), strict=True):
        if np.shape(value) not in ((), selection.shape[1:]):
            raise InputError(f"the weight of {name} must be 1 or {selection.shape[1]} numbers")
        array[row] = value
    _refuse(np.isnan(array) & selection, apriori, "no weight")
    return np.nan_to_num(array)


def _by_array(selected: Floats, weights: Floats) -> Floats:
    count, width, defect = selected.shape
    size = count * width
    if weights.shape in ((count,), (count, width), (size,)):
        if (weights < 0).any():
            raise InputError("datum weights cannot be negative")
        return selected * weights.reshape(count, -1, 1)
    if weights.shape != (size, size):
        raise InputError(
            f"expected datum weights of shape ({count}, {width}) or ({size}, {size}); "
            f"got {weights.shape}"
        )
    try:
        matrix = Covariance.from_dense(weights, width)
    except InputError:
        raise InputError("the weight matrix P0 is not symmetric positive semi-definite") from None
    return (matrix @ selected.reshape(size, defect)).reshape(selected.shape)


def _by_covariance(selected: Floats, selection: Mask, method: str, apriori: Points) -> Floats:
    count, width, _ = selected.shape
    covariance = apriori.position_covariance if width == apriori.dimension else apriori.covariance
    if covariance is None or covariance.width != width:
        raise InputError(f"{locate(apriori)}datum weights need sigmas of the a priori points")
    variances = covariance.variances()
    _refuse(selection & (variances <= 0), apriori, "no sigma above zero")
    inverted = variances > 0 if method == "block-of-inverse" else selection
    scale = np.where(inverted, 1 / np.sqrt(np.where(inverted, variances, 1.0)), 0.0)
    right = selected * scale[:, :, None]
    try:
        if method == "diagonal":
            solved = right
        elif covariance.independent:
            blocks = covariance.blocks() * scale[:, :, None] * scale[:, None, :]
            solved = _solve_definite(blocks + np.eye(width) * ~inverted[:, :, None], right)
        else:
            rows = np.flatnonzero(inverted.any(axis=1))
            keep, factors = inverted[rows].ravel(), scale[inverted]
            matrix = covariance.dense(rows)[np.ix_(keep, keep)] * factors * factors[:, None]
            solved = np.zeros((count, *right.shape[1:]))
            solved[inverted] = _solve_definite(matrix, right[inverted])
    except np.linalg.LinAlgError:
        raise InputError(
            f"{locate(apriori)}the a priori covariance is singular, so it gives no datum "
            "weights; use the diagonal weights"
        ) from None
    return solved * scale[:, :, None]


def _solve_definite(correlations: Floats, right: Floats) -> Floats:
    factor = np.linalg.cholesky(correlations)
    if np.diagonal(factor, axis1=-2, axis2=-1).min(initial=1.0) < 1e-6:
        raise np.linalg.LinAlgError
    if factor.ndim == 2:
        return scipy.linalg.cho_solve((factor, True), right)
    return np.linalg.solve(correlations, right).astype(float, copy=False)


def _refuse(faulty: Mask, apriori: Points, lack: str) -> None:
    if faulty.any():
        rows = np.flatnonzero(faulty.any(axis=1))
        names = [apriori.names[row] for row in rows]
        raise InputError(
            f"{locate(apriori, rows[0])}datum point {listing(names)} has {lack}; "
            "give one, or leave the point out of the datum",
            points=names,
        )
