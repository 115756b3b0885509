"""The weights of conditions that come in equal groups, from any storage of their covariance.

These are ``W = M⁻¹`` of the mixed adjustment in `frames.leastsquares.gauss_helmert`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from frames.core.covariance import (
    BlockCovariance,
    Covariance,
    DenseCovariance,
    LowRankCovariance,
    terms,
)
from frames.leastsquares.factors import PROPAGATED_TOLERANCE, inverse_factor
from frames.support.arrays import Floats, Mask, map_chunks

#: Up to this many groups, the overhead of a call outweighs its arithmetic, and plain forms win.
FEW_GROUPS = 100
# Up to this many conditions, the dense matrix is as quick as any structure.
_SMALL = 300


@dataclass(frozen=True)
class ConditionWeights:
    """A symmetric matrix W, zero in the rows of inactive conditions.

    If ``augmented``, W inverts ``M + A U A'`` rather than M (Rao's unified theory), which gives
    the same estimate and exists when M is singular. Should even that be singular, the columns of
    ``errorless`` are conditions, in units of their sigmas, that must hold by themselves.
    ``share`` is the diagonal of the projector on the range of W, and ``rank`` is its sum.
    """

    covariance: Covariance
    matrix: Covariance
    share: Floats
    rank: int
    augmented: bool = False
    errorless: Floats | None = None

    def times(self, values: Floats) -> Floats:
        """``W @ values`` for values that are ``(n, k)`` or ``(n, k, columns)``."""
        matrix = self.matrix
        if matrix.independent and matrix.count <= FEW_GROUPS:
            columns = values.reshape(matrix.count, matrix.width, -1)
            return (matrix.blocks() @ columns).reshape(values.shape)
        return (matrix @ values.reshape(matrix.count * matrix.width, -1)).reshape(values.shape)


def compact(covariance: Covariance) -> Covariance:
    """The same covariance in a storage that is cheap to use again and again."""
    if covariance.independent or _structured(covariance):
        return covariance
    return DenseCovariance(covariance.dense(), covariance.width)


def condition_weights(
    covariance: Covariance, active: Mask | None, design: Callable[[], Floats]
) -> ConditionWeights:
    """Invert ``covariance`` over the ``active`` conditions. ``design`` gives A if it is needed."""
    share = np.ones((1, 1)) if active is None else active.astype(float)
    rank = covariance.count * covariance.width if active is None else int(active.sum())
    if covariance.independent or _structured(covariance):
        own = [part for part in terms(covariance) if part.independent]
        shared = [part for part in terms(covariance) if isinstance(part, LowRankCovariance)]
        inverse = _invert_blocks(sum(own[1:], start=own[0]).blocks(), active)
        if inverse is not None:
            matrix = _woodbury(BlockCovariance(inverse), shared)
            return ConditionWeights(covariance, matrix, share, rank)
    every = np.ones(rank, dtype=bool) if active is None else active.ravel()
    return _dense_weights(covariance, every, design())


def _structured(covariance: Covariance) -> bool:
    """Whether a covariance is large, and blocks plus low-rank terms."""
    parts = terms(covariance)
    return (
        covariance.count * covariance.width > _SMALL
        and any(part.independent for part in parts)
        and all(part.independent or isinstance(part, LowRankCovariance) for part in parts)
    )


def _invert_blocks(blocks: Floats, active: Mask | None) -> Floats | None:
    """Every block's inverse, by Gauss-Jordan on many at once; None if one is singular."""
    count, width, _ = blocks.shape
    if count <= FEW_GROUPS and active is None:
        return _invert_few(blocks)
    inverse = np.empty((count, width, width))

    def invert(part: slice) -> bool:
        work = blocks[part].transpose(1, 2, 0).copy()
        if active is not None:
            both = active[part].T[:, None] & active[part].T
            work = np.where(both, work, np.eye(width)[:, :, None])
        floors = PROPAGATED_TOLERANCE * np.einsum("iin->in", work)
        for step in range(width):
            if not (work[step, step] > floors[step]).all():
                return False
            reciprocal = 1 / work[step, step]
            work[step, step] = 1.0
            work[step] *= reciprocal
            for other in (*range(step), *range(step + 1, width)):
                change = work[other, step] * work[step]
                work[other, step] = 0.0
                work[other] -= change
        inverse[part] = (work if active is None else work * both).transpose(2, 0, 1)
        return True

    return inverse if all(map_chunks(invert, count)) else None


def _invert_few(blocks: Floats) -> Floats | None:
    """By LAPACK, under the same rule: no variance may be all but explained by the others."""
    try:
        inverse = np.asarray(np.linalg.inv(blocks), dtype=float)
    except np.linalg.LinAlgError:
        return None
    inflation = inverse.diagonal(0, 1, 2) * blocks.diagonal(0, 1, 2)
    return inverse if inflation.min() > 0 and inflation.max() < 1 / PROPAGATED_TOLERANCE else None


def _woodbury(weights: Covariance, shared: list[LowRankCovariance]) -> Covariance:
    """From the inverse of the blocks to the inverse of the blocks plus low-rank terms."""
    for term in shared:
        basis = term.basis.reshape(-1, term.rank)
        weighted = weights @ basis
        gram = basis.T @ weighted
        scale = np.sqrt(np.diagonal(gram))
        scale[scale == 0] = 1.0
        core = term.core * scale * scale[:, None]
        inner = np.eye(term.rank) + core @ (gram / scale / scale[:, None])
        core = np.asarray(np.linalg.solve(inner, core), dtype=float)
        correction = (weighted / scale).reshape(term.basis.shape)
        weights = weights + LowRankCovariance(correction, -(core + core.T) / 2)
    return weights


def _dense_weights(covariance: Covariance, active: Mask, design: Floats) -> ConditionWeights:
    matrix = covariance.dense()[np.ix_(active, active)]
    variances = np.diagonal(matrix)
    stated = variances > 1e-16 * variances.max()
    typical = np.median(variances[stated]) if stated.any() else 1.0
    scale = 1 / np.sqrt(np.where(stated, variances, typical))
    span = np.linalg.qr(design.reshape(len(active), -1)[active] * scale[:, None])[0]
    matrix = matrix * scale * scale[:, None] + span @ span.T

    factor, null = inverse_factor(matrix, PROPAGATED_TOLERANCE * float(np.linalg.norm(matrix, 1)))
    share, errorless = active.astype(float), None
    if null.size:
        share[active] -= (null**2).sum(axis=1)
        errorless = np.zeros((len(active), null.shape[1]))
        errorless[active] = null * scale[:, None]
    factor = factor * scale[:, None]
    full = np.zeros((len(active), len(active)))
    full[np.ix_(active, active)] = factor @ factor.T
    weights, share = DenseCovariance(full, covariance.width), share.reshape(-1, covariance.width)
    return ConditionWeights(covariance, weights, share, factor.shape[1], True, errorless)
