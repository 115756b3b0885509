"""Criterion matrices: the covariance that a planned network should have."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from frames.core.covariance import Covariance
from frames.core.definiteness import check_matrix
from frames.core.points import Points, locate
from frames.support.arrays import Floats, Mask, as_floats
from frames.support.errors import InputError, counted

NAMED_CRITERIA = ("identity", "taylor-karman")


def taylor_karman(coordinates: Floats, length: float) -> Floats:
    """The ``(n d, n d)`` correlation matrix of a homogeneous and isotropic field of errors.

    Points ``q`` correlation lengths apart have the correlation ``q K1(q)`` across their line and
    ``q K1(q) - q² K0(q)`` along it. This is the gradient of a Matérn field of smoothness 2, so
    it is positive semi-definite in any dimension.
    """
    count, dimension = coordinates.shape
    differences = (coordinates[:, None] - coordinates) / length
    apart = np.maximum(np.linalg.norm(differences, axis=2), 1e-12)
    matrix = np.einsum("ab,abi,abj->aibj", -special.k0(apart), differences, differences)
    across = apart * special.k1(apart)
    for axis in range(dimension):
        matrix[:, axis, :, axis] += across
    return matrix.reshape(count * dimension, count * dimension)


def own_criterion(criterion: Any, points: Points, estimated: Mask) -> Floats:
    """A user's criterion, checked, over the ``estimated`` coordinates of ``points``.

    A matrix covers every coordinate or just those. Points and results are matched by name.
    """
    if isinstance(getattr(criterion, "points", None), Points):
        criterion = _by_name(criterion.points, points, estimated)
    if isinstance(criterion, Covariance):
        criterion = criterion.dense()
    matrix = as_floats(criterion, "the criterion")
    sizes = dict.fromkeys([estimated.size, int(estimated.sum())])
    if matrix.ndim != 2 or matrix.shape not in [(size, size) for size in sizes]:
        raise InputError(
            f"the criterion must be {' or '.join(f'{size} x {size}' for size in sizes)}, with "
            f"{', '.join(points.coordinate_names)} for each of {counted(len(points), 'point')} "
            f"in their order; got {' x '.join(map(str, matrix.shape)) or 'one number'}"
        )
    try:
        check_matrix(matrix, 1, None)
    except InputError:
        raise InputError(
            f"the criterion {_fault(matrix)}, so no network can have it as its covariance; "
            "check its signs, and that it was saved whole and with enough digits"
        ) from None
    if len(matrix) == estimated.size:
        matrix = matrix[np.ix_(estimated.ravel(), estimated.ravel())]
    return (matrix + matrix.T) / 2


def _fault(matrix: Floats) -> str:
    if not np.isfinite(matrix).all():
        return "holds NaN or an infinite value"
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        return "is not symmetric"
    least = np.linalg.eigvalsh(matrix)[0]
    return f"is not positive semi-definite (its least eigenvalue is {least:.3g} m²)"


def _by_name(wanted: Points, points: Points, estimated: Mask) -> Floats:
    if wanted.covariance is None or wanted.dimension != points.dimension:
        raise InputError(
            f"{locate(wanted)}as a criterion, points need sigmas of "
            f"{', '.join(points.coordinate_names)}"
        )
    rows = np.flatnonzero(estimated.any(axis=1))
    chosen = wanted.select([points.names[row] for row in rows]).with_axes(points.axes)
    assert chosen.position_covariance is not None
    keep = estimated[rows].ravel()
    return chosen.position_covariance.dense()[np.ix_(keep, keep)]
