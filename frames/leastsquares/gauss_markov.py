"""One linear Gauss-Markov step, ``l + v = A x`` with weights P, and its exact reliability."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from frames.leastsquares.normal import RANK_TOLERANCE, NormalInverse, Sparse, magnitudes, rows_of
from frames.leastsquares.weights import Weights
from frames.support.arrays import Floats, Indices, map_chunks
from frames.support.threads import map_threads

#: The most elements of Qxx that are gathered at once, unless a single block needs more.
_CHUNK = 1 << 18

#: The normal matrix is formed in strips of at least this many rows, which threads can share.
_ROWS = 4096

#: Below this redundancy, rounding decides the value: nothing checks the observation.
_UNCHECKED = 1e-9


@dataclass(frozen=True)
class Reliability:
    """For each observation, under the stated variances; all zero where nothing checks it.

    Attributes
    ----------
    residual_variances
        ``diag(Qvv)``, in the square of the observation's unit.
    redundancy
        ``diag(Qvv P)``. These sum to the degrees of freedom. With correlated observations a single
        one may lie outside 0 to 1.
    weighted_variances
        ``diag(P Qvv P)``, the variances of ``P v``. A w test is ``P v`` over their root, and a
        minimal detectable error is the non-centrality over their root.
    """

    residual_variances: Floats
    redundancy: Floats
    weighted_variances: Floats


def normal_equations(design: Sparse, weights: Weights, observed: Floats) -> tuple[Sparse, Floats]:
    """Return ``N = A'PA`` and ``A'Pl``, where l is observed minus computed.

    N stores every element that the pattern of A can reach, even one that happens to be zero, so its
    pattern is the same in every iteration and holds all that `reliability` asks of the inverse.
    """
    design = sparse.csr_array(design)
    reach = _pattern(design)
    if not weights.uncorrelated:
        reach = _pattern(weights.matrix) @ reach
    transposed, weighted = map_threads(
        lambda make: make(),
        [design.T.tocsr, lambda: weights.times_design(design)],
        design.nnz // _CHUNK,
        blas=False,
    )

    def rows_of_normal(part: slice) -> Sparse:
        left = rows_of(transposed, part)
        product, pattern = left @ weighted, _pattern(left) @ reach
        if pattern.nnz == product.nnz:
            return product
        padded = product + 1j * pattern  # SciPy drops zeros; an imaginary part keeps them in.
        return sparse.csr_array(
            (padded.data.real.copy(), padded.indices, padded.indptr), shape=product.shape
        )

    if not design.shape[1]:
        return sparse.csr_array((0, 0)), np.zeros(0)
    parts = map_chunks(rows_of_normal, design.shape[1], max(_ROWS, design.shape[1] // 32))
    normal = parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")
    right = transposed @ weights.apply(observed) if observed.any() else np.zeros(design.shape[1])
    return normal, right


def reliability(design: Sparse, weights: Weights, inverse: NormalInverse) -> Reliability:
    """Return the diagonals that follow from ``Qvv = P^-1 - A Qxx A'``, exactly.

    They are the same for every generalised inverse of ``A'PA``, and so in every datum.
    """
    design = sparse.csr_array(design)
    adjusted = inverse.propagated_variances(design) if weights.uncorrelated else None
    if adjusted is None:
        variances, redundancy, weighted = _by_blocks(design, weights, inverse)
    else:
        variances = weights.variances - adjusted
        redundancy = variances * weights.diagonal
        weighted = redundancy * weights.diagonal
    noise = np.maximum(_rounding(design, inverse) * weights.diagonal, _UNCHECKED)
    unchecked = weighted < noise * weights.diagonal
    weighted[unchecked] = redundancy[unchecked] = 0.0
    variances[variances < noise / weights.diagonal] = 0.0
    return Reliability(variances, redundancy, weighted)


def _by_blocks(design: Sparse, weights: Weights, inverse: NormalInverse) -> list[Floats]:
    """Return the diagonals of Qvv, ``Qvv P`` and ``P Qvv P``."""
    variances, redundancy, weighted = np.empty((3, weights.count))
    for block in weights.blocks:
        for chosen, adjusted in _adjusted_covariances(design, block.rows, inverse):
            rows, weight = block.rows[chosen], block.weights[chosen]
            residual = block.covariance[chosen] - adjusted
            product = residual * weight if rows.shape[1] == 1 else residual @ weight
            variances[rows] = np.einsum("bii->bi", residual)
            redundancy[rows] = np.einsum("bii->bi", product)
            weighted[rows] = np.einsum("bij,bji->bi", weight, product)
    return [variances, redundancy, weighted]


def _rounding(design: Sparse, inverse: NormalInverse) -> Floats:
    """Return the rounding error of ``diag(A Qxx A')``, whose terms can be far larger than it."""
    unknowns = np.arange(inverse.size)
    sigmas = np.sqrt(np.abs(inverse.entries(unknowns, unknowns)))
    terms = map_chunks(
        lambda part: magnitudes(rows_of(design, part)) @ sigmas, design.shape[0], _CHUNK // 8
    )
    return RANK_TOLERANCE * np.concatenate([np.zeros(0), *terms]) ** 2


def _pattern(matrix: Sparse) -> Sparse:
    marks = np.ones(len(matrix.indices), dtype=bool)
    return sparse.csr_array((marks, matrix.indices, matrix.indptr), shape=matrix.shape)


def _adjusted_covariances(
    design: Sparse, rows: Indices, inverse: NormalInverse
) -> Iterator[tuple[Indices, Floats]]:
    """Yield numbers of blocks with their ``A Qxx A'``, a bounded batch at a time."""
    if rows.shape[1] == 1 and (variances := inverse.propagated_variances(design)) is not None:
        yield np.arange(len(rows)), variances[rows][:, :, None]
        return
    step = max(1, _CHUNK // (4 * rows.shape[1]))
    for start in range(0, len(rows), step):
        for chosen, unknowns, local in _local_designs(design, rows[start : start + step]):
            cofactors = _symmetric_entries(inverse, unknowns)
            yield start + chosen, local @ cofactors @ local.transpose(0, 2, 1)


def _local_designs(design: Sparse, rows: Indices) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Yield blocks that touch equally many unknowns: numbers, unknowns and dense design rows."""
    count, height = rows.shape
    size = design.shape[1]
    part = design[rows.ravel()]
    row_of = np.repeat(np.arange(rows.size), np.diff(part.indptr))
    block_of = row_of // height
    touched, place = np.unique(block_of * size + part.indices, return_inverse=True)
    widths = np.bincount(touched // size, minlength=count)
    firsts = np.cumsum(widths) - widths
    # One column of `height` coefficients for each unknown that a block touches.
    places = place * height + row_of % height
    coefficients = np.bincount(places, part.data, len(touched) * height).astype(np.float64)
    columns = coefficients.reshape(-1, height)
    for width in np.unique(widths):
        alike = np.flatnonzero(widths == width)
        step = max(1, _CHUNK // max(1, width**2))
        for start in range(0, len(alike), step):
            chosen = alike[start : start + step]
            span = firsts[chosen, None] + np.arange(width)
            yield chosen, touched[span] % size, columns[span].transpose(0, 2, 1)


def _symmetric_entries(inverse: NormalInverse, unknowns: Indices) -> Floats:
    """Return the block of the inverse for each row of `unknowns`."""
    count, width = unknowns.shape
    first, second = np.triu_indices(width)
    values = inverse.entries(unknowns[:, first], unknowns[:, second])
    blocks = np.empty((count, width, width))
    blocks[:, first, second] = values
    blocks[:, second, first] = values
    return blocks
