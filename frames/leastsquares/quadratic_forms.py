"""The test value ``v' C+ v`` of many small groups at once, where C may be singular."""

from __future__ import annotations

import numpy as np

from frames.support.arrays import Floats, Indices

# A direction with less than this share of its reference variance is checked by nothing.
_UNCHECKED = 1e-8
# Without a reference, only the rounding of a block's own largest eigenvalue counts as zero.
_ROUNDING = 1e-13


def quadratic_forms(
    vectors: Floats, blocks: Floats, reference: Floats | None = None
) -> tuple[Floats, Indices]:
    """``v' C+ v`` and the rank of C, for ``(n, k)`` vectors and their ``(n, k, k)`` blocks.

    The covariance of residuals is a difference, and may be nothing but rounding. Give the blocks
    that it was subtracted from as ``reference``, and zeros are judged against those.
    """
    if reference is None:
        values, directions = np.linalg.eigh(blocks)
        counted = values > _ROUNDING * np.maximum(values[:, -1:], 0.0)
    else:
        diagonal = np.diagonal(reference, axis1=1, axis2=2)
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        values, directions = np.linalg.eigh(blocks * scale[:, :, None] * scale[:, None, :])
        vectors = vectors * scale
        counted = values > _UNCHECKED
    along = np.einsum("nij,ni->nj", directions, vectors)
    return (along**2 / np.where(counted, values, np.inf)).sum(axis=1), counted.sum(axis=1)
