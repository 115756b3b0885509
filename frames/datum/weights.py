"""The selection S and the weights P0 of a datum, applied to E without forming either.

J. L. Vacaflor, *Weights and transformation parameters in the datum definition of a geodetic
network*, equations 7 and 9 to 11. There P0 is the inverse of the a priori coordinates' covariance,
so ``S P0 S`` is a block of that inverse. It differs from the inverse of the selected block when
selected and unselected points are correlated, and both are offered.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import scipy.linalg

from frames.core.covariance import Covariance
from frames.core.points import Points, locate
from frames.datum.definition import DatumWeights
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, listing


def weigh(basis: Floats, selection: Mask, weights: DatumWeights, apriori: Points) -> Floats:
    """``K' = S P0 S E'``, the transpose of equation 11, in the shape of ``basis`` (E').

    ``basis`` and ``selection`` may cover velocities as well as positions.
    """
    diagonal = selection[:, :, None]  # of S
    selected = diagonal * basis  # S E'
    if weights is None:
        return selected
    if isinstance(weights, str):
        weighted = _by_covariance(selected, selection, weights, apriori)
    elif isinstance(weights, Mapping):
        weighted = _by_array(selected, _named_weights(weights, selection, apriori))
    else:
        weighted = _by_array(selected, weights)
    return diagonal * weighted


def _named_weights(weights: Mapping[str, Floats], selection: Mask, apriori: Points) -> Floats:
    array = np.full(selection.shape, np.nan)
    for row, (name, value) in zip(apriori.index(weights), weights.items(), strict=True):
        if np.shape(value) not in ((), selection.shape[1:]):
            raise InputError(f"the weight of {name} must be 1 or {selection.shape[1]} numbers")
        array[row] = value
    _refuse(np.isnan(array) & selection, apriori, "no weight")
    return np.nan_to_num(array)


def _by_array(selected: Floats, weights: Floats) -> Floats:
    """``P0 S E'`` for a P0 that is given whole, or by its diagonal."""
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
    """``P0 S E'`` for a P0 from the a priori covariance, solved as a matrix of correlations."""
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
