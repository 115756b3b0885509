"""Factors and generalised inverses of small dense symmetric matrices, under one rank rule.

The matrix is scaled to a unit diagonal, so that units do not matter. An eigenvalue below a
tolerance times the norm is then zero. The tolerance says where the matrix came from:

======================== ======== ==============================================================
``RANK_TOLERANCE``       3.6e-15  A normal matrix, formed here from its design matrix
``FILE_TOLERANCE``       1e-13    A matrix that was written to a file with 15 digits
``PROPAGATED_TOLERANCE`` 1e-10    A covariance from an inversion, whose zeros carry its condition
======================== ======== ==============================================================

`frames.leastsquares.inverse` applies the first to an adjustment's large or sparse normal matrix.
"""

from __future__ import annotations

import numpy as np

from frames.core.covariance import Covariance
from frames.support.arrays import Floats

FILE_TOLERANCE = 1e-13
PROPAGATED_TOLERANCE = 1e-10

# With a unit diagonal, an eigenvalue below minus this cannot be rounding.
_INDEFINITE = 1e-6


class IndefiniteError(ArithmeticError):
    """A matrix that should be positive semi-definite is not. Callers name the file."""


def inverse_factor(
    matrix: Floats, noise: float | None = None, *, tolerance: float = FILE_TOLERANCE
) -> tuple[Floats, Floats]:
    """``F`` with ``F F'`` a generalised inverse of ``matrix``, and columns for its null space.

    For a matrix that the caller has scaled, ``noise`` is the size of an eigenvalue that means zero.
    ``F F'`` is then the Moore-Penrose inverse, and the null space is orthonormal.
    """
    scale = np.ones(len(matrix))
    if noise is None:
        diagonal = np.abs(np.diagonal(matrix))
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        matrix = matrix * scale * scale[:, None]
        noise = tolerance * float(np.abs(matrix).sum(axis=0).max(initial=1.0))
    factor = _regular_inverse_factor(matrix, noise)
    if factor is not None:
        return factor * scale[:, None], np.zeros((len(matrix), 0))
    if not np.isfinite(matrix).all():
        raise IndefiniteError
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -max(_INDEFINITE, noise):
        raise IndefiniteError
    # An eigenvalue below zero shows how much noise there really is.
    kept = values > max(noise, -10 * values[0])
    vectors *= scale[:, None]
    return vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept]


def square_root(covariance: Floats) -> Floats:
    """``L`` with ``L L'`` the covariance, which may be singular."""
    try:
        return np.asarray(np.linalg.cholesky(covariance), dtype=float)
    except np.linalg.LinAlgError:
        sigmas = np.sqrt(np.maximum(np.diagonal(covariance), 0.0))
        scale = np.where(sigmas > 0, sigmas, 1.0)
        values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
        return sigmas[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))


def span(columns: Floats) -> Floats:
    """Orthonormal columns that span the same space."""
    import scipy.linalg

    norms = np.linalg.norm(columns, axis=0)
    used = norms > 1e-12 * norms.max(initial=0.0)
    if not used.any():
        return np.zeros((len(columns), 0))
    return np.asarray(scipy.linalg.orth(columns[:, used] / norms[used], rcond=1e-7))


def shape_weights(covariance: Covariance, motions: Floats) -> tuple[Floats, int, int]:
    """The weight matrix that is left when the columns of ``motions`` are free parameters.

    The covariance may be singular along those motions, or as loose as it likes. Also returned are
    the matrix's rank, and the number of other directions that have no variance and get no weight.
    """
    free, size = span(motions), len(motions)
    if free.shape[1] == size:
        return np.zeros((size, size)), 0, 0
    projected = project_off_symmetric(covariance.dense(), free)
    typical = float(np.median(np.diagonal(projected)))
    projected += (typical if typical > 0 else 1.0) * free @ free.T
    factor, exact = inverse_factor(projected)
    factor = project_off(factor, free)
    return factor @ factor.T, factor.shape[1] - free.shape[1], exact.shape[1]


def _regular_inverse_factor(matrix: Floats, noise: float) -> Floats | None:
    """By Cholesky, which is ten times quicker, if no eigenvalue comes near the noise."""
    if not len(matrix):
        return matrix
    import scipy.linalg  # Here, since a transformation needs none of SciPy.

    upper, failed = scipy.linalg.lapack.dpotrf(matrix, lower=False, clean=True)
    if failed:
        return None
    inverse = scipy.linalg.lapack.dtrtri(upper, overwrite_c=True)[0]
    # The trace of the inverse is at least one over the least eigenvalue.
    return inverse if np.einsum("ij,ij->", inverse, inverse) * noise < 1 else None


def project_off(columns: Floats, basis: Floats) -> Floats:
    """``(I - BB') x`` for a vector or for columns x, and an orthonormal ``basis`` B.

    This is the S-transformation to the minimum norm. `frames.datum.s_transformation` has others.
    """
    return columns - basis @ (basis.T @ columns)


def project_off_symmetric(matrix: Floats, basis: Floats) -> Floats:
    """``(I - BB') M (I - BB')`` for a symmetric ``matrix`` M and an orthonormal ``basis`` B."""
    if basis.shape[1]:
        matrix = project_off(matrix, basis)
        matrix -= (matrix @ basis) @ basis.T
    return (matrix + matrix.T) / 2
