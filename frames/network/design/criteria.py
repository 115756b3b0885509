"""Criterion matrices: the covariance that a planned network should have."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from frames.core.containers import PointsLike, is_dataframe, is_dataset, is_readable
from frames.core.coordinates import as_ellipsoidal, expressed_as
from frames.core.covariance import Covariance
from frames.core.definiteness import check_matrix
from frames.core.points import Points, evolve, locate, points_from, reference_of
from frames.support.arrays import Floats, Mask, as_floats
from frames.support.errors import InputError, counted

NAMED_CRITERIA = ("identity", "taylor-karman")

#: A name of `NAMED_CRITERIA`, a matrix, or whatever holds points with a covariance.
Criterion: TypeAlias = "str | ArrayLike | Covariance | PointsLike"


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


def own_criterion(criterion: Criterion, points: Points, estimated: Mask) -> Floats:
    """A user's criterion, checked, over the ``estimated`` coordinates of ``points``.

    A matrix covers every coordinate or just those. Points and results are matched by name.
    """
    if isinstance(criterion, Covariance):
        criterion = criterion.dense()
    elif _holds_points(criterion):
        criterion = _by_name(points_from(criterion), points, estimated)  # type: ignore[arg-type]
    matrix = as_floats(criterion, "the criterion")  # type: ignore[arg-type]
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


def _holds_points(criterion: object) -> bool:
    if is_dataframe(criterion):  # It is a matrix if it is square, and has nothing but numbers.
        values = np.asarray(criterion)
        return values.shape[0] != values.shape[1] or values.dtype.kind not in "fi"
    return is_readable(criterion) or is_dataset(criterion) or hasattr(criterion, "points")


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
    chosen = _along_axes_of(wanted.select([points.names[row] for row in rows]), points)
    assert chosen.position_covariance is not None
    keep = estimated[rows].ravel()
    return chosen.position_covariance.dense()[np.ix_(keep, keep)]


def _along_axes_of(wanted: Points, points: Points) -> Points:
    """The wanted points, with their covariance along the axes of the plan's."""
    ours, theirs = reference_of(points), reference_of(wanted)
    if ours.system is not None and theirs.system is not None:
        return expressed_as(as_ellipsoidal(wanted), points)
    if ours.geocentric != theirs.geocentric:
        kinds = ["geocentric" if each.geocentric else "local" for each in (theirs, ours)]
        raise InputError(
            f"{locate(wanted)}the criterion's covariance is along {kinds[0]} axes, and the plan's "
            f"points are {kinds[1]}; give both a CRS, or the same axes"
        )
    # The covariance of latitudes and longitudes is along east and north already.
    plane = evolve(wanted, form="grid") if wanted.form == "geographic" else wanted
    return plane.with_axes(points.axes)
