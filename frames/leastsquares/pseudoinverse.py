"""The Moore-Penrose pseudoinverse of a dense normal matrix, by four routes.

The routes are those of Cuadra Casas, *Compensación de una red geodésica libre* (2013),
section 2.5. Each works on the matrix scaled to a unit diagonal, where the rank does not depend on
units, and returns that matrix's pseudoinverse and null space. Scaling back and projecting off the
null space gives the pseudoinverse of the original.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from frames.leastsquares.factors import project_off_symmetric
from frames.leastsquares.normal import (
    RANK_TOLERANCE,
    ROUNDING_LIMIT,
    NormalInverse,
    indefinite_error,
    orthonormal,
    scaled_null_basis,
    unit_diagonal_scale,
)
from frames.support.arrays import Floats, Indices


class Pseudoinverse(NormalInverse):
    """The pseudoinverse N+, held in full as `matrix`."""

    def __init__(self, normal: Floats, method: str, known: Floats, groups: Indices | None) -> None:
        scale, unobserved = unit_diagonal_scale(normal, groups)
        scaled = normal * scale * scale[:, None]
        scaled[unobserved] = 0.0
        scaled[:, unobserved] = 0.0
        norm = np.abs(scaled).sum(axis=0).max(initial=1.0)
        basis = scaled_null_basis(scaled, known, scale, norm)
        scaled = project_off_symmetric(scaled, basis)

        inverse, kernel = _route(method, scaled, RANK_TOLERANCE * norm)
        if np.abs(scaled @ kernel).max(initial=0.0) > ROUNDING_LIMIT * norm:
            raise indefinite_error()
        found = _beyond(kernel, basis) * scale[:, None]

        self.method = method
        self.size = len(normal)
        self._null_space = np.hstack([known, found / np.linalg.norm(found, axis=0)])
        self.defect = self._null_space.shape[1]
        self.matrix = project_off_symmetric(
            inverse * scale * scale[:, None], orthonormal(self._null_space)
        )

    @property
    def null_space(self) -> Floats:
        """A basis of the null space as columns: those given beforehand, then those found."""
        return self._null_space

    def solve(self, right: ArrayLike) -> Floats:
        """Return ``N+ @ right`` for a vector or a matrix."""
        return self.matrix @ np.asarray(right, dtype=np.float64)

    def entries(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        """Return ``N+[rows, columns]`` element by element; the index arrays broadcast."""
        return self.matrix[np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)]


def _route(method: str, matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return the pseudoinverse and an orthonormal basis of the null space."""
    if np.abs(matrix).max(initial=0.0) <= tolerance:
        return np.zeros_like(matrix), np.eye(len(matrix))
    return ROUTES[method](matrix, tolerance)


def _by_constraints(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Equation 2.25: ``N+ = (N + E'E)^-1 - E'E``, for orthonormal rows E with ``N E' = 0``."""
    _, kernel = _pivoted_cholesky(matrix, tolerance)
    projector = kernel @ kernel.T
    factor, failed = linalg.lapack.dpotrf(matrix + projector, lower=True)
    if failed:
        raise indefinite_error()
    lower, _ = linalg.lapack.dpotri(factor, lower=True)
    return lower + np.tril(lower, -1).T - projector, kernel


def _by_lu(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Equation 2.28: ``N+ = C'(CC')^-1 (B'B)^-1 B'``, where ``N = BC`` is LU without zero rows."""
    lower, upper, order = _pivoted_lu(matrix, tolerance)
    pivots = upper.diagonal()
    rank, kernel = _rank_and_kernel(upper / pivots[:, None], pivots, tolerance)
    restore = np.argsort(order)
    left, right = lower[restore, :rank], upper[:rank, restore]
    return _left_inverse(right.T).T @ _left_inverse(left), kernel[restore]


def _by_cholesky(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Equation 2.32: ``N+ = L (L'L)^-2 L'``, where ``N = LL'`` is Cholesky without zero columns."""
    lower, kernel = _pivoted_cholesky(matrix, tolerance)
    half = _left_inverse(lower)
    return half.T @ half, kernel


def _by_svd(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Equation 2.35: ``N+ = V S+ U'``, where ``N = U S V'``."""
    left, values, right = linalg.svd(matrix, check_finite=False)
    # A negative eigenvalue shows as singular vectors of opposite sign, so those count as null here
    # and the caller, finding that the matrix does not annul them, refuses it.
    kept = (values > tolerance) & (np.einsum("ij,ji->j", left, right) > 0.5)
    return (right[kept].T / values[kept]) @ left[:, kept].T, right[~kept].T


ROUTES: dict[str, Callable[[Floats, float], tuple[Floats, Floats]]] = {
    "constraints": _by_constraints,
    "lu": _by_lu,
    "cholesky": _by_cholesky,
    "svd": _by_svd,
}


def _pivoted_cholesky(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return L of full column rank with ``matrix = LL'``, and the null space."""
    factor, order, steps, _ = linalg.lapack.dpstrf(matrix, tol=tolerance, lower=True)
    lower = np.tril(factor[:, :steps])
    roots = lower.diagonal()
    rank, kernel = _rank_and_kernel((lower / roots).T, roots**2, tolerance)
    restore = np.argsort(order)
    return lower[restore, :rank], kernel[restore]


def _pivoted_lu(matrix: Floats, tolerance: float) -> tuple[Floats, Floats, Indices]:
    """Return L, U and the order of a Gaussian elimination that stops when no pivot is left.

    The largest element of a semi-definite matrix is on its diagonal, so this is complete pivoting.
    """
    size = len(matrix)
    lower, upper = np.zeros((size, size), order="F"), np.zeros((size, size))
    order = np.arange(size)
    remaining = matrix.diagonal().copy()
    for step in range(size):
        best = step + int(np.argmax(remaining[step:]))
        if remaining[best] <= tolerance:
            return lower[:, :step], upper[:step], order
        for permuted in (order, remaining, lower[:, :step], upper[:step].T):
            permuted[[step, best]] = permuted[[best, step]]
        row = matrix[order[step], order[step:]] - lower[step, :step] @ upper[:step, step:]
        row[0] = remaining[step]
        upper[step, step:] = row
        lower[step:, step] = row / row[0]  # By symmetry, the pivot's column equals its row.
        remaining[step:] -= row * lower[step:, step]
    return lower, upper, order


def _rank_and_kernel(upper: Floats, pivots: Floats, tolerance: float) -> tuple[int, Floats]:
    """Return the rank and an orthonormal null space, from a pivoted unit upper trapezoid.

    A pivot equals ``z'Nz`` for the vector z that back substitution gives, so its rounding error
    grows with ``z'z``. It counts as zero when ``z'Nz / z'z`` does.
    """
    rank, size = upper.shape
    doubtful = np.flatnonzero(pivots < ROUNDING_LIMIT)
    if len(doubtful):
        units = np.zeros((rank, len(doubtful)))
        units[doubtful, np.arange(len(doubtful))] = 1.0
        vectors = linalg.solve_triangular(upper[:, :rank], units, unit_diagonal=True)
        zero = pivots[doubtful] < tolerance * (vectors**2).sum(axis=0)
        rank = int(doubtful[zero].min(initial=rank))
    if rank == size:
        return rank, np.empty((size, 0))
    head = linalg.solve_triangular(upper[:rank, :rank], upper[:rank, rank:], unit_diagonal=True)
    return rank, orthonormal(np.vstack([-head, np.eye(size - rank)]))


def _left_inverse(tall: Floats) -> Floats:
    """Return ``(B'B)^-1 B'``, through QR so that the condition of B is not squared."""
    orthogonal, triangle = linalg.qr(tall, mode="economic", check_finite=False)
    return np.asarray(linalg.solve_triangular(triangle, orthogonal.T, check_finite=False))


def _beyond(kernel: Floats, known: Floats) -> Floats:
    """Return the part of an orthonormal `kernel` that is orthogonal to its subspace `known`."""
    if known.shape[1] == 0:
        return kernel
    rotation, _ = np.linalg.qr(kernel.T @ known, mode="complete")
    return kernel @ rotation[:, known.shape[1] :]
