"""Invert a normal matrix that may be singular, by the route that suits its size."""

from __future__ import annotations

from contextlib import nullcontext

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from frames.leastsquares.normal import NormalInverse, Sparse
from frames.leastsquares.pseudoinverse import Pseudoinverse
from frames.leastsquares.sparse.analysis import Analysis
from frames.leastsquares.sparse.inverse import SparseInverse
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, choose
from frames.support.limits import require_matrix
from frames.support.threads import single_blas_thread

__all__ = ["METHODS", "NormalInverse", "invert"]

METHODS = ("auto", "constraints", "lu", "cholesky", "svd", "sparse")

#: How many full matrices a dense route holds at once, at most.
_DENSE_COPIES = 10

#: Up to this many unknowns, or above this share of elements filled, a dense route is the faster.
_SMALL = 400
_FULL = 0.25

#: From this many unknowns, a dense route gains from several threads.
_THREADED = 2000


def invert(
    normal: Floats | Sparse,
    method: str = "auto",
    *,
    null_space: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    like: NormalInverse | Analysis | None = None,
) -> NormalInverse:
    """Return a generalised inverse of a symmetric positive semi-definite matrix.

    Parameters
    ----------
    normal
        The matrix N, dense or sparse, with both triangles. Stored zeros count as pattern.
    method
        ``constraints``, ``lu``, ``cholesky`` and ``svd`` give the Moore-Penrose pseudoinverse.
        ``sparse`` gives the inverse with one unknown held for each dimension of the null space.
        ``auto`` takes ``sparse`` unless the matrix is small or mostly full.
    null_space
        Independent columns that N is known to annul. Any further defect is found.
    groups
        A label for each unknown. Those of one group are ordered and eliminated together.
    like
        An earlier inverse or its `analysis`, whose ordering is reused if this matrix fits it.
    """
    method = choose(method, METHODS, "method")
    normal = _checked(normal)
    size = normal.shape[0]
    known = _known_null_space(null_space, size)
    labels = _labels(groups, size)
    if method == "auto":
        method = _automatic(normal)
    if size == 0:
        return Pseudoinverse(np.empty((0, 0)), method, known, labels)
    if method == "sparse":
        analysis = like.analysis if isinstance(like, NormalInverse) else like
        with single_blas_thread():
            return SparseInverse(sparse.csr_array(normal), known, labels, analysis)
    what = f"The inverse by {method}"
    require_matrix(size, size, what, "use the method 'sparse'", copies=_DENSE_COPIES)
    full = normal if isinstance(normal, np.ndarray) else normal.toarray()
    with single_blas_thread() if size < _THREADED else nullcontext():
        return Pseudoinverse(full, method, known, labels)


def _automatic(normal: Floats | Sparse) -> str:
    size = normal.shape[0]
    filled = np.count_nonzero(normal) if isinstance(normal, np.ndarray) else normal.nnz
    return "constraints" if size <= _SMALL or filled > _FULL * size**2 else "sparse"


def _checked(normal: Floats | Sparse) -> Floats | Sparse:
    if sparse.issparse(normal):
        matrix = sparse.csr_array(normal, dtype=np.float64)
        values = matrix.data
    else:
        matrix = values = np.asarray(normal, dtype=np.float64)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"expected a square normal matrix, received shape {matrix.shape}")
    if not np.isfinite(values).all():
        raise InputError(
            "The normal matrix holds values that are not finite. "
            "Check for a sigma of zero, or points that coincide."
        )
    return matrix


def _known_null_space(null_space: ArrayLike | None, size: int) -> Floats:
    if null_space is None:
        return np.empty((size, 0))
    known = np.array(null_space, dtype=np.float64)
    if known.ndim != 2 or len(known) != size:
        raise ValueError(f"expected null_space with {size} rows, received shape {known.shape}")
    return known


def _labels(groups: ArrayLike | None, size: int) -> Indices | None:
    """Return the groups numbered from zero without gaps."""
    if groups is None:
        return None
    if np.shape(groups) != (size,):
        raise ValueError(f"expected {size} group labels, received shape {np.shape(groups)}")
    labels = np.asarray(groups)
    if size and labels.dtype.kind in "iu" and labels.min() >= 0 and labels.max() < 4 * size:
        return np.asarray(np.cumsum(np.bincount(labels) > 0)[labels] - 1)  # Spares a sort.
    return np.unique(labels, return_inverse=True)[1]
