"""Block-diagonal weight matrices, from the covariance of the observations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from frames.leastsquares.normal import Sparse
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError

#: A block whose correlation matrix has a Cholesky pivot below this has no usable inverse.
_SMALLEST_PIVOT = 1e-13


class SingularCovarianceError(InputError):
    """A covariance block is not positive definite. `rows` holds its observations."""

    rows: Indices


@dataclass(frozen=True)
class Blocks:
    """m blocks of k observations: their `rows` (m, k), `covariance` and `weights` (m, k, k)."""

    rows: Indices
    covariance: Floats
    weights: Floats


class Weights:
    """The weight matrix P of observations that are correlated within blocks only.

    Parameters
    ----------
    blocks
        Pairs of observation numbers and their covariance, in any order. A pair is either
        ``(m,)`` rows with ``(m,)`` variances, or ``(m, k)`` rows with ``(m, k, k)`` matrices.
        Together they must name each observation once.
    """

    def __init__(self, blocks: Iterable[tuple[ArrayLike, ArrayLike]]) -> None:
        by_size: dict[int, list[tuple[Indices, Floats]]] = {}
        for numbers, values in blocks:
            rows = np.asarray(numbers, dtype=np.intp)
            if rows.size:
                width = 1 if rows.ndim == 1 else rows.shape[1]
                covariance = np.asarray(values, dtype=np.float64).reshape(len(rows), width, width)
                by_size.setdefault(width, []).append((rows.reshape(-1, width), covariance))
        self.blocks = tuple(_joined(parts) for parts in by_size.values())
        self.count = sum(block.rows.size for block in self.blocks)
        self.variances = np.full(self.count, np.nan)
        self.diagonal = np.full(self.count, np.nan)
        for block in self.blocks:
            self.variances[block.rows] = np.einsum("bii->bi", block.covariance)
            self.diagonal[block.rows] = np.einsum("bii->bi", block.weights)
        if np.isnan(self.variances).any():
            raise ValueError("the blocks must name each observation exactly once")

    @cached_property
    def matrix(self) -> Sparse:
        """P as a sparse matrix, in which each block is stored whole."""
        if all(block.rows.shape[1] == 1 for block in self.blocks):
            starts = np.arange(self.count + 1, dtype=sparse.get_index_dtype(maxval=self.count))
            return sparse.csr_array((self.diagonal, starts[:-1], starts), shape=(self.count,) * 2)
        lengths = np.zeros(self.count, dtype=np.intp)
        for block in self.blocks:
            lengths[block.rows] = block.rows.shape[1]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        index_type = sparse.get_index_dtype(maxval=starts[-1])
        values, columns = np.empty(starts[-1]), np.empty(starts[-1], dtype=index_type)
        for block in self.blocks:
            places = starts[block.rows][:, :, None] + np.arange(block.rows.shape[1])
            values[places] = block.weights
            columns[places] = block.rows[:, None, :]
        shape = (self.count, self.count)
        return sparse.csr_array((values, columns, starts.astype(index_type)), shape=shape)

    @property
    def uncorrelated(self) -> bool:
        """Whether P is diagonal."""
        return bool(self.matrix.nnz == self.count)

    def times_design(self, design: Sparse) -> Sparse:
        """Return ``P @ A`` for a CSR matrix A."""
        if not self.uncorrelated:
            return self.matrix @ design
        values = self.diagonal.repeat(np.diff(design.indptr))
        values *= design.data
        return sparse.csr_array((values, design.indices, design.indptr), shape=design.shape)

    def apply(self, values: Floats) -> Floats:
        """Return ``P @ values``."""
        return np.asarray(self.matrix @ values)

    def square_sum(self, residuals: Floats) -> float:
        """Return ``v'Pv``."""
        return float(residuals @ self.apply(residuals))


def _joined(parts: list[tuple[Indices, Floats]]) -> Blocks:
    rows = np.concatenate([part[0] for part in parts])
    covariance = np.concatenate([part[1] for part in parts])
    if not _definite(covariance):
        culprit = rows[_first_indefinite(covariance)]
        error = SingularCovarianceError(
            f"The covariance of observation {culprit[0] + 1} is not positive definite. "
            "Give sigmas above zero, and check its correlations."
        )
        error.rows = culprit
        raise error
    if rows.shape[1] == 1:
        return Blocks(rows, covariance, 1.0 / covariance)
    products = _sigma_products(covariance)
    weights = np.linalg.inv(covariance / products) / products
    return Blocks(rows, covariance, (weights + weights.transpose(0, 2, 1)) / 2)


def _sigma_products(covariance: Floats) -> Floats:
    sigmas = np.sqrt(np.einsum("bii->bi", covariance))
    return np.asarray(sigmas[:, :, None] * sigmas[:, None, :])


def _definite(covariance: Floats) -> bool:
    """Tell whether all the matrices of a stack are positive definite."""
    if not np.isfinite(covariance).all() or (np.einsum("bii->bi", covariance) <= 0).any():
        return False
    if covariance.shape[1] == 1:
        return True
    try:
        factors = np.linalg.cholesky(covariance / _sigma_products(covariance))
    except np.linalg.LinAlgError:
        return False
    return bool((np.einsum("bii->bi", factors) ** 2 > _SMALLEST_PIVOT).all())


def _first_indefinite(covariance: Floats) -> int:
    low, high = 0, len(covariance)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _definite(covariance[low:middle]) else (low, middle)
    return low
