"""Checks that numbers from outside can be a covariance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from frames.support.arrays import Floats, Mask, chunks
from frames.support.errors import InputError, listing

# Room for rounding in a singular matrix, as an eigenvalue of the matrix of correlations.
TOLERANCE = 1e-6
# Variances this far below the largest are zeros with rounding noise.
_NEGLIGIBLE = 1e-9
_NOT_DEFINITE = "is not positive semi-definite; check its signs, units and correlations"


def check_sigmas(sigmas: Floats, names: Sequence[str] | None) -> None:
    """Raise unless ``sigmas`` is an ``(n, width)`` array of finite numbers, none negative."""
    if sigmas.ndim != 2:
        raise InputError(f"expected sigmas of shape (points, components); got {sigmas.shape}")
    usable = (sigmas >= 0) & (sigmas < 1e100)
    if not usable.all():
        _refuse(~usable.all(axis=1), names, "has a sigma that is negative, NaN or infinite")


def check_blocks(blocks: Floats, names: Sequence[str] | None) -> None:
    """Raise unless every block is finite, symmetric and positive semi-definite."""
    if blocks.ndim != 3 or blocks.shape[1] != blocks.shape[2]:
        raise InputError(f"expected covariance blocks of shape (n, k, k); got {blocks.shape}")
    if not np.isfinite(blocks).all():
        _refuse(~np.isfinite(blocks).all(axis=(1, 2)), names, "holds NaN or an infinite value")
    lopsided, indefinite = np.zeros((2, len(blocks)), dtype=bool)
    for part in chunks(len(blocks)):
        lopsided[part], indefinite[part] = _block_faults(blocks[part])
    _refuse(lopsided, names, "is not symmetric")
    _refuse(indefinite, names, _NOT_DEFINITE)


def check_matrix(matrix: Floats, width: int, names: Sequence[str] | None) -> None:
    """Raise unless a full matrix is finite, symmetric and positive semi-definite."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) % width:
        raise InputError(
            f"expected a square covariance with {width} rows a point; got shape {matrix.shape}"
        )
    if matrix.size == 0:
        return
    finite = np.isfinite(matrix).all(axis=1).reshape(-1, width).all(axis=1)
    _refuse(~finite, names, "holds NaN or an infinite value")
    scale = _scales(np.diagonal(matrix))
    correlations = matrix * scale[:, None] * scale
    lopsided = np.abs(correlations - correlations.T).max(axis=1) > TOLERANCE
    _refuse(lopsided.reshape(-1, width).any(axis=1), names, "is not symmetric")
    correlations[np.diag_indices(len(matrix))] += TOLERANCE
    try:
        np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        worst = np.abs(np.linalg.eigh(correlations)[1][:, 0]).reshape(-1, width).max(axis=1)
        _refuse(worst >= worst.max() / 2, names, _NOT_DEFINITE)


def _scales(variances: Floats) -> Floats:
    """Reciprocal sigmas along the first axis, kept finite where a variance is zero."""
    floor = _NEGLIGIBLE * np.abs(variances).max(axis=0) + 1e-24
    return 1 / np.sqrt(np.maximum(variances, floor))


def _block_faults(blocks: Floats) -> tuple[Mask, Mask]:
    """Which blocks are not symmetric, and which are indefinite, by one elimination of them all."""
    work = np.moveaxis(blocks, 0, 2).copy()
    scale = _scales(np.einsum("iin->in", work))
    work *= scale[:, None] * scale
    lopsided = np.abs(work - work.swapaxes(0, 1)).max(axis=(0, 1)) > TOLERANCE
    indefinite = np.zeros(len(blocks), dtype=bool)
    for step in range(len(work)):
        pivot = work[step, step] + TOLERANCE
        indefinite |= pivot <= 0
        row = work[step, step + 1 :]
        work[step + 1 :, step + 1 :] -= row[:, None] * (row / np.where(indefinite, np.inf, pivot))
    return lopsided, indefinite


def _refuse(faulty: Mask | np.bool_, names: Sequence[str] | None, cause: str) -> None:
    if faulty.any():
        rows = np.flatnonzero(faulty).tolist()
        labels = [str(row + 1) if names is None else names[row] for row in rows]
        noun = "point" if len(labels) == 1 else "points"
        raise InputError(f"the covariance of {noun} {listing(labels)} {cause}", points=labels)
