"""What every inverse of a normal matrix offers, and the rank rule that all methods share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError

if TYPE_CHECKING:
    from frames.leastsquares.sparse.analysis import Analysis

#: A scipy.sparse matrix or array. SciPy ships no annotations for them.
Sparse: TypeAlias = Any

#: With the matrix scaled to a unit diagonal, an eigenvalue below this fraction of its norm is zero.
#: Just above it, variances still have about two good digits.
RANK_TOLERANCE = 16 * float(np.finfo(np.float64).eps)

#: An eigenvalue beyond this fraction of the norm cannot be blamed on rounding in the input.
ROUNDING_LIMIT = 1e-8

#: A diagonal element this far below the largest of its group is a rounded zero.
_EMPTY_DIAGONAL = 1e-24


class NormalInverse(ABC):
    """A symmetric reflexive generalised inverse Q of a normal matrix N.

    Instances can be pickled and used from several threads.

    Attributes
    ----------
    method
        The route that was taken; never ``"auto"``.
    size
        The number of unknowns.
    defect
        The dimension of the whole null space of N.
    """

    method: str
    size: int
    defect: int

    @property
    @abstractmethod
    def null_space(self) -> Floats:
        """A basis of the null space as columns: those given beforehand, then those found."""

    @property
    def analysis(self) -> Analysis | None:
        """What `invert` can reuse, to pass as its `like` without keeping this inverse in memory."""
        return None

    @abstractmethod
    def solve(self, right: ArrayLike) -> Floats:
        """Return ``Q @ right`` for a vector or a matrix."""

    @abstractmethod
    def entries(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        """Return ``Q[rows, columns]`` element by element; the index arrays broadcast."""

    def propagated_variances(self, design: Sparse) -> Floats | None:
        """Return ``diag(A Q A')`` for a CSR matrix A, or None if `entries` is as quick a way."""
        return None


def unit_diagonal_scale(normal: Floats | Sparse, groups: Indices | None) -> tuple[Floats, Indices]:
    """Return the factors that scale `normal` to a unit diagonal, and the unobserved unknowns.

    Rank decisions on the scaled matrix do not depend on the units of the unknowns.
    """
    diagonal = normal.diagonal()
    floor: Floats | float = 0.0
    if groups is not None:
        largest = np.zeros(groups.max(initial=0) + 1)
        np.maximum.at(largest, groups, diagonal)
        floor = _EMPTY_DIAGONAL * largest[groups]
    observed = diagonal > floor
    typical = np.median(diagonal[observed]) if observed.any() else 1.0
    scale = 1.0 / np.sqrt(np.where(observed, diagonal, typical))
    unobserved = np.flatnonzero(~observed)
    # In a semi-definite matrix, an empty diagonal element means an empty row.
    if (scale[unobserved] * (abs(normal[unobserved]) @ scale) > ROUNDING_LIMIT**0.5).any():
        raise indefinite_error()
    return scale, unobserved


def magnitudes(matrix: Sparse) -> Sparse:
    """Return ``abs(matrix)`` for CSR storage. SciPy's own sorts the indices, and in place."""
    return type(matrix)((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)


def rows_of(matrix: Sparse, part: slice) -> Sparse:
    """Return consecutive rows of a CSR matrix. Unlike SciPy's slice, they share its arrays."""
    starts = matrix.indptr[part.start : part.stop + 1]
    rows = type(matrix)((len(starts) - 1, matrix.shape[1]), dtype=matrix.dtype)
    stored = slice(starts[0], starts[-1])
    rows.data, rows.indices = matrix.data[stored], matrix.indices[stored]
    rows.indptr = starts - starts[0]
    return rows


def orthonormal(columns: Floats) -> Floats:
    """Return an orthonormal basis of independent columns, whose lengths may differ widely."""
    if columns.shape[1] == 0:
        return columns
    # Unlike reflections, column operations keep the relative precision of small rows.
    for _ in range(2):
        triangle = np.linalg.qr(columns, mode="r")
        columns = columns @ np.linalg.inv(triangle)
    return columns


def scaled_null_basis(matrix: Floats | Sparse, known: Floats, scale: Floats, norm: float) -> Floats:
    """Return the null space given beforehand as an orthonormal basis for the scaled `matrix`."""
    if known.shape[1] == 0:
        return known
    scaled = known / scale[:, None]
    lengths = np.linalg.norm(scaled, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(scaled / lengths, tol=1e-13) < len(lengths):
        raise ValueError("the columns of null_space must be independent")
    basis = orthonormal(scaled)
    if np.abs(basis.T @ (matrix @ basis)).max() > ROUNDING_LIMIT * norm:
        raise ValueError("null_space has a column that the normal matrix does not annul")
    return basis


def indefinite_error() -> InputError:
    """Return the error for a normal matrix with a negative eigenvalue."""
    return InputError(
        "The normal matrix is not positive semi-definite. "
        "Check the weights, and any constraints that were taken out of it."
    )
