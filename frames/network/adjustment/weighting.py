"""The weights of a network's observations, from their sigmas and correlations.

The inverse of a banded covariance C is full. But ``C = G G' + D``, with G banded and D diagonal, so
the errors are ``G z + e``. With z as further unknowns, each observed to be zero with unit weight,
the equations are sparse, and the other unknowns get the same estimates and cofactors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy import sparse

from frames.leastsquares.gauss_markov import Reliability, normal_equations, reliability
from frames.leastsquares.inverse import invert
from frames.leastsquares.normal import NormalInverse, Sparse
from frames.leastsquares.sparse.analysis import Analysis
from frames.leastsquares.weights import SingularCovarianceError, Weights
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError
from frames.support.limits import require_matrix

# The shares of each variance that are tried as D. One must be under the least eigenvalue of C.
_SHARES = 4.0 ** -np.arange(1, 20)


class BandedWeights(Weights):
    """P for ``blocks``, as `Weights` takes them, and ``bands`` of rows with a sparse covariance."""

    def __init__(
        self,
        blocks: Sequence[tuple[ArrayLike, ArrayLike]],
        bands: Sequence[tuple[Indices, Sparse]],
    ) -> None:
        self._rows = rows = np.concatenate([rows for rows, _ in bands])
        covariance = sparse.csr_array(sparse.block_diag([matrix for _, matrix in bands]))
        super().__init__([*blocks, (rows, covariance.diagonal())])
        self._unchained = Weights([*blocks, (rows, covariance.diagonal())])
        splits = [_split(*band) for band in bands]
        root = sparse.coo_array(sparse.block_diag([root for root, _ in splits]))
        shape = (self.count, len(rows))
        # G, and the weights of e and z.
        self.root = sparse.csr_array((root.data, (rows[root.row], root.col)), shape=shape)
        own = np.concatenate([variances for _, variances in splits])
        unit = self.count + np.arange(len(rows)), np.ones(len(rows))
        self.extended = Weights([*blocks, (rows, own), unit])
        self._inverse = invert(covariance, "sparse")
        self.diagonal[rows] = self._inverse.entries(np.arange(len(rows)), np.arange(len(rows)))

    def apply(self, values: Floats) -> Floats:
        weighted = self._unchained.apply(values)
        weighted[self._rows] = self._inverse.solve(values[self._rows])
        return weighted

    @cached_property
    def matrix(self) -> Sparse:
        what = "the weight matrix of a banded covariance"
        require_matrix(self.count, self.count, what, "use the covariance itself", copies=4)
        return sparse.csr_array(self.apply(np.eye(self.count)))

    def extend(self, design: Sparse) -> Sparse:
        """The design matrix with the columns and the rows of z."""
        unit = sparse.eye_array(self.root.shape[1])
        return sparse.csr_array(sparse.block_array([[design, self.root], [None, unit]]))


def _split(rows: Indices, covariance: Sparse) -> tuple[Sparse, Floats]:
    """G and the diagonal of D."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    covariance = sparse.csr_array(covariance)
    order = reverse_cuthill_mckee(covariance, symmetric_mode=True)
    lower = sparse.coo_array(sparse.tril(covariance[order][:, order]))
    width = int((lower.row - lower.col).max()) + 1
    require_matrix(width, len(rows), "a covariance this far from banded", "split it", copies=8)
    band = np.zeros((width, len(rows)))
    band[lower.row - lower.col, lower.col] = lower.data
    for share in _SHARES if np.isfinite(band).all() else ():
        try:
            factor = scipy.linalg.cholesky_banded(
                np.vstack([band[0] * (1 - share), band[1:]]), lower=True
            )
        except np.linalg.LinAlgError:
            continue
        root = sparse.csr_array(sparse.dia_array((factor, -np.arange(width)), shape=lower.shape))
        return root[np.argsort(order)], share * covariance.diagonal()
    error = SingularCovarianceError("a banded covariance is not positive definite")
    error.rows = rows
    raise error


class LeadingInverse(NormalInverse):
    """The part of an inverse that belongs to its first ``size`` unknowns."""

    def __init__(self, whole: NormalInverse, size: int) -> None:
        self.whole, self.method, self.size, self.defect = whole, whole.method, size, whole.defect

    @property
    def null_space(self) -> Floats:
        return self.whole.null_space[: self.size]

    def solve(self, right: ArrayLike) -> Floats:
        return self.whole.solve(padded(np.asarray(right), self.whole.size))[: self.size]

    def entries(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        return self.whole.entries(rows, columns)


def padded(values: Floats, size: int) -> Floats:
    """``values`` with zero rows added, up to ``size``."""
    return np.pad(values, [(0, size - len(values)), (0, 0)][: values.ndim])


def leading(whole: NormalInverse, size: int) -> NormalInverse:
    """An inverse without the unknowns z, if it has any."""
    return whole if whole.size == size else LeadingInverse(whole, size)


@dataclass(frozen=True)
class Normals:
    """The normal matrix, with z after the model's unknowns, its groups and its inverse."""

    matrix: Sparse
    groups: Indices
    inverse: NormalInverse


def factor_normals(
    design: Sparse,
    weights: Weights,
    method: str,
    null_space: Floats,
    groups: Indices,
    like: Analysis | None = None,
) -> Normals:
    """Form ``A'PA``, and invert it."""
    if isinstance(weights, BandedWeights):
        design, weights = weights.extend(design), weights.extended
        further = groups.max(initial=0) + 1 + np.arange(design.shape[1] - len(groups))
        null_space, groups = padded(null_space, design.shape[1]), np.concatenate([groups, further])
    matrix = normal_equations(design, weights, np.zeros(weights.count))[0]
    inverse = invert(matrix, method, null_space=null_space, groups=groups, like=like)
    return Normals(matrix, groups, inverse)


def reliability_of(design: Sparse, weights: Weights, inverse: NormalInverse) -> Reliability:
    """`reliability`, for weights that may be banded."""
    if not (isinstance(weights, BandedWeights) and isinstance(inverse, LeadingInverse)):
        return reliability(design, weights, inverse)
    count, extended = weights.count, weights.extend(design)
    # Pv is the same in both forms. The adjusted observations are not, as one form has G z in them.
    found = reliability(extended, weights.extended, inverse.whole)
    rows = np.flatnonzero(np.diff(weights.root.indptr))
    variances, redundancy = found.residual_variances[:count], found.redundancy[:count]
    own = design[rows]
    variances[rows] = weights.variances[rows] - _diagonal(own, inverse.whole, own)
    absorbed = _diagonal(own, inverse.whole, extended[rows]) * weights.extended.diagonal[rows]
    redundancy[rows] = np.where(found.weighted_variances[rows] > 0, 1 - absorbed, 0.0)
    return Reliability(variances, redundancy, found.weighted_variances[:count])


def _diagonal(left: Sparse, inverse: NormalInverse, right: Sparse) -> Floats:
    """The diagonal of ``left Q right'``."""
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    pairs = sparse.coo_array(right[rows])
    cofactors = inverse.entries(left.indices[pairs.row], pairs.col)
    products = left.data[pairs.row] * cofactors * pairs.data
    return np.bincount(rows[pairs.row], products, left.shape[0]).astype(float)


def observation_weights(
    observations: Observations,
    sigmas: Floats,
    horizons: Callable[[Indices], Floats],
    names: Sequence[str],
) -> Weights:
    """P. ``horizons`` gives, for rows, the rotations from their axes to east, north and up."""
    alone = np.ones(len(sigmas), dtype=bool)
    blocks, bands = [], []
    for rows, correlations in observations.correlations:
        alone[rows] = False
        covariance = correlations * sigmas[rows][:, :, None] * sigmas[rows][:, None]
        if (local := observations.local_sigmas[rows[:, 0]]).any():
            turn = horizons(rows[local, 0])
            covariance[local] = np.swapaxes(turn, 1, 2) @ covariance[local] @ turn
        blocks.append((rows, covariance))
    for rows, correlations in observations.bands:
        alone[rows] = False
        scale = sparse.diags_array(sigmas[rows])
        bands.append((rows, scale @ correlations @ scale))
    blocks.insert(0, (np.flatnonzero(alone), sigmas[alone] ** 2))
    try:
        return BandedWeights(blocks, bands) if bands else Weights(blocks)
    except SingularCovarianceError as error:
        row = int(error.rows[0])
        raise InputError(
            f"{observations.where(row)}the covariance that starts with the "
            f"{observations.label(row, names)} is not positive definite; "
            "check its variances and correlations"
        ) from None
