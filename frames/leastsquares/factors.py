"""Factors of symmetric matrices that were read from a file, and so carry its rounding."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from frames.core.covariance import BlockCovariance, Covariance
from frames.support.arrays import Floats

# Eigenvalues of a matrix with a unit diagonal: below the first they are a file's rounding of zero,
# and below minus the second they cannot be.
_ROUNDING = 1e-13
_INDEFINITE = 1e-6


class IndefiniteError(ArithmeticError):
    """A matrix that should be positive semi-definite is not. Callers name the file."""


def inverse_factor(matrix: Floats, noise: float | None = None) -> tuple[Floats, Floats]:
    """``F`` with ``F F'`` a generalised inverse of ``matrix``, and columns for its null space.

    ``noise`` is the size of an eigenvalue that means zero. Without it the matrix is first scaled
    to a unit diagonal, and the noise is that of 15 digits.
    """
    scale = np.ones(len(matrix))
    if noise is None:
        diagonal = np.abs(np.diagonal(matrix))
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        matrix = matrix * scale * scale[:, None]
        noise = _ROUNDING * float(np.abs(matrix).sum(axis=0).max(initial=1.0))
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
    if covariance.independent and _regular_blocks(covariance.blocks()):
        weights = BlockCovariance(np.linalg.inv(covariance.blocks()).astype(float))
        spread = weights @ free
        reduced = weights.dense() - spread @ np.linalg.solve(free.T @ spread, spread.T)
        return reduced, size - free.shape[1], 0
    projected = covariance.dense()
    projected = projected - free @ (free.T @ projected)
    projected -= (projected @ free) @ free.T
    typical = float(np.median(np.diagonal(projected)))
    projected += (typical if typical > 0 else 1.0) * free @ free.T
    factor, exact = inverse_factor(projected)
    factor -= free @ (free.T @ factor)
    return factor @ factor.T, factor.shape[1] - free.shape[1], exact.shape[1]


def _regular_blocks(blocks: Floats) -> bool:
    values = np.linalg.eigvalsh(blocks)
    return bool(values.min() > _ROUNDING * np.median(values))


def _regular_inverse_factor(matrix: Floats, noise: float) -> Floats | None:
    """By Cholesky, which is ten times quicker, if no eigenvalue comes near the noise."""
    if not len(matrix):
        return matrix
    upper, failed = scipy.linalg.lapack.dpotrf(matrix, lower=False, clean=True)
    if failed:
        return None
    inverse = scipy.linalg.lapack.dtrtri(upper, overwrite_c=True)[0]
    # The trace of the inverse is at least one over the least eigenvalue.
    return inverse if np.einsum("ij,ij->", inverse, inverse) * noise < 1 else None
