"""The weight matrices of solutions: one block a station, or one dense matrix a solution.

A weight matrix P is regular, and knows nothing of the unknowns. So it is made once, when its file
is read, and serves whatever jumps, outliers and variance factors are found later.
"""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np
from scipy import sparse

from frames.core.covariance import Covariance, DenseCovariance
from frames.leastsquares.factors import (
    FILE_TOLERANCE,
    inverse_factor,
    project_off,
    project_off_symmetric,
    span,
)
from frames.support.arrays import Floats, Indices, place_in_group
from frames.support.errors import InputError
from frames.support.limits import memory_limit

# Bytes of dense weight matrices that stay in memory, if that is under a quarter of what there is.
MEMORY_BUDGET = 2**30


@dataclass(frozen=True)
class DatumTerms:
    """What a dense weight matrix P leaves out of its solution's covariance.

    That is ``inv(P) + basis excess basis'``. The second term moves only the solution's own datum,
    so it bears on nothing but the sigmas of its parameters. ``unweighted`` has the directions
    beyond those parameters that get no weight; ``errorless`` of them for having no variance.
    """

    basis: Floats
    excess: Floats
    unweighted: Floats
    errorless: int


def block_weights(covariance: Covariance) -> Floats | None:
    """``(n, w, w)`` weights, or None unless the stations are independent and none is errorless."""
    if not covariance.independent:
        return None
    blocks = covariance.blocks()
    variances = np.linalg.eigvalsh(blocks)
    if not variances.min() > FILE_TOLERANCE * np.median(variances):
        return None
    return np.asarray(np.linalg.inv(blocks), dtype=float)


def dense_weights(
    covariance: Covariance, root: Floats | None, motions: Floats, null: Floats
) -> tuple[Floats, DatumTerms]:
    """A regular weight matrix for a covariance C that is singular or loose along ``motions``.

    With orthonormal B for the free directions, W the weights of the shape and the gain
    ``H = B' (I - C W)``, it is ``P = W + H' H / t`` for a typical variance t. Eliminating B from P
    gives W and H again. ``root`` is a factor of C, if there is one, and ``null`` has the directions
    that the solution's data do not determine.
    """
    free = span(np.hstack([motions, null]))
    if root is None:
        matrix = covariance.dense()
        shape = project_off_symmetric(matrix, free)
    else:
        # A loose datum's variances would swamp the rest in the matrix, but not in its factor.
        projected = project_off(root, free)
        shape = projected @ projected.T
    if free.shape[1] < len(free):
        typical = float(np.median(np.diagonal(shape)))
        typical = typical if typical > 0 else 1.0
        shape += (typical * free) @ free.T
        factor, errorless = inverse_factor(shape)
    else:
        typical = float(covariance.variances().mean())
        factor = errorless = np.zeros((len(free), 0))
    basis = span(np.hstack([free, span(errorless)])) if errorless.size else free
    factor = project_off(factor, basis)

    cross = basis.T @ matrix if root is None else (basis.T @ root) @ root.T
    whitened = cross @ factor
    gain = basis.T - whitened @ factor.T
    excess = cross @ basis - whitened @ whitened.T - typical * np.eye(len(gain))
    factor = np.hstack([factor, gain.T / np.sqrt(typical)])

    own = span(motions)
    beyond = np.linalg.svd(own.T @ basis)[2][own.shape[1] :] if own.size else np.eye(len(gain))
    return factor @ factor.T, DatumTerms(basis, excess, basis @ beyond.T, errorless.shape[1])


class MatrixStore:
    """Keeps square matrices: in memory up to a budget, and the rest in a temporary file.

    The file has no name, so nothing is left behind however the process ends.
    """

    def __init__(self) -> None:
        self._room = min(MEMORY_BUDGET, memory_limit() // 4)
        # A matrix, or its offset in the file and its size.
        self._entries: list[Floats | tuple[int, int]] = []
        self._file: IO[bytes] | None = None
        self._end = 0

    def add(self, matrix: Floats) -> int:
        """Keep a matrix, and return its key."""
        if matrix.nbytes <= self._room:
            self._room -= matrix.nbytes
            self._entries.append(matrix)
        else:
            self._entries.append((self._end, len(matrix)))
            self._write(matrix)
        return len(self._entries) - 1

    def __getitem__(self, key: int) -> Floats:
        entry = self._entries[key]
        if not isinstance(entry, tuple):
            return entry
        assert self._file is not None
        offset, size = entry
        self._file.seek(offset)
        return np.fromfile(self._file, count=size * size).reshape(size, size)

    def close(self) -> None:
        self._entries.clear()
        if self._file is not None:
            self._file.close()

    def _write(self, matrix: Floats) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._file.seek(self._end)
            matrix.tofile(self._file)
        except OSError as error:
            raise InputError(
                f"cannot keep the solutions' weight matrices in {tempfile.gettempdir()} after "
                f"{self._end / 2**30:.1f} GiB ({error.strerror or error}); set TMPDIR to a folder "
                "with more room"
            ) from None
        self._end += matrix.nbytes


@dataclass(frozen=True)
class TermDesign:
    """The design matrix A of ``m`` solutions, each padded to ``n`` stations of ``w`` values.

    A station's rows are ``coefficients[h, k]`` times the unit matrix at the unknowns
    ``3 terms[k]`` and the two after it. Here h counts position and velocity.
    """

    matrix: sparse.csr_array
    terms: Indices
    coefficients: Floats

    def station_covariances(self, covariance: Floats) -> Floats:
        """``(m n, w, w)``: the diagonal blocks of ``A Q A'``."""
        count, halves, terms = self.coefficients.shape
        # A station's terms are the same in most solutions, so Q is gathered for each only once.
        _, first, which = np.unique(self.terms[:, 0], return_index=True, return_inverse=True)
        unknowns = self.terms[first]
        by_term = covariance.reshape(len(covariance) // 3, 3, -1, 3)
        gathered = by_term[unknowns[:, :, None], :, unknowns[:, None, :], :].reshape(-1, 9)
        products = np.einsum("nha,ngb->nhgab", self.coefficients, self.coefficients)
        columns = np.repeat(which, halves**2)[:, None] * terms**2 + np.arange(terms**2)
        starts = np.arange(0, columns.size + 1, terms**2)
        mixing = sparse.csr_array(
            (products.ravel(), columns.ravel(), starts), shape=(len(columns), len(gathered))
        )
        blocks = (mixing @ gathered).reshape(count, halves, halves, 3, 3)
        return np.asarray(blocks.swapaxes(2, 3).reshape(count, 3 * halves, 3 * halves))


class BlockWeights:
    """P of solutions whose stations are independent: ``(m, n, w, w)``. It is never made dense."""

    def __init__(self, blocks: Floats) -> None:
        self.blocks = blocks

    def times(self, columns: Floats) -> Floats:
        """``P x`` for ``(m, n w, k)``."""
        by_station = columns.reshape(*self.blocks.shape[:3], columns.shape[2])
        return (self.blocks @ by_station).reshape(columns.shape)

    def add_normal(self, normal: Floats, design: TermDesign, scales: Floats) -> None:
        """Add ``A' P A``, with each solution's weights times its scale."""
        width = self.blocks.shape[2]
        scaled = (self.blocks * scales[:, None, None, None]).reshape(-1, width, width)
        places = np.arange(len(scaled) + 1)
        weights = sparse.bsr_array((scaled, places[:-1], places)).tocsr()
        own = (design.matrix.T @ (weights @ design.matrix)).tocoo()
        normal[own.row, own.col] += own.data

    def leverage(
        self, design: TermDesign, covariance: Floats, *, by_station: bool
    ) -> tuple[Floats, Floats | None]:
        """For ``M = A Q A'``: each solution's ``tr(P M)``, and the blocks of ``P M P``."""
        adjusted = design.station_covariances(covariance).reshape(self.blocks.shape)
        traces = np.einsum("mnij,mnij->m", self.blocks, adjusted)
        return traces, self.blocks @ adjusted @ self.blocks if by_station else None


class DenseWeights:
    """P of solutions with a full covariance, padded with zeros to ``count`` stations."""

    def __init__(self, matrices: Sequence[Floats], count: int, width: int) -> None:
        self._matrices, self._size, self._width = matrices, count * width, width
        self.blocks = np.zeros((len(matrices), count, width, width))
        for blocks, matrix in zip(self.blocks, matrices, strict=True):
            blocks[: len(matrix) // width] = DenseCovariance(matrix, width).blocks()

    def times(self, columns: Floats) -> Floats:
        """``P x`` for ``(m, n w, k)``."""
        product = np.zeros(columns.shape)
        for index, matrix in enumerate(self._matrices):
            product[index, : len(matrix)] = matrix @ columns[index, : len(matrix)]
        return product

    def add_normal(self, normal: Floats, design: TermDesign, scales: Floats) -> None:
        """Add ``A' P A``, with each solution's weights times its scale."""
        # The solutions are brought into one order of stations, and summed for each pair of terms.
        # Only those sums are spread over the unknowns.
        count, terms = len(self._matrices), design.terms.shape[1]
        segments = design.terms[:, 0]
        repeats = place_in_group(
            np.repeat(np.arange(count), len(segments) // count) * len(normal) + segments
        )
        _, first, places = np.unique(
            repeats * len(normal) + segments, return_index=True, return_inverse=True
        )
        size = len(first) * self._width
        places = (places[:, None] * self._width + np.arange(self._width)).reshape(count, -1)
        coefficients = np.repeat(design.coefficients, 3, axis=1).reshape(count, -1, terms)
        sums = np.zeros((terms, size, terms, size))
        for matrix, own, factors, scale in zip(
            self._matrices, places, coefficients, scales, strict=True
        ):
            order = np.zeros(size, dtype=np.intp)
            order[own[: len(matrix)]] = np.arange(len(matrix))
            # A station that this solution lacks takes any row, times zero.
            ordered = np.zeros((terms, size))
            ordered[:, own[: len(matrix)]] = factors[: len(matrix)].T
            weights = matrix.take(order, axis=0).take(order, axis=1)
            for one in range(terms):
                left = weights * (scale * ordered[one][:, None])
                sums[one, :, one] += left * (ordered[one] / 2)
                for other in range(one + 1, terms):
                    sums[one, :, other] += left * ordered[other]
        columns = (3 * design.terms[first].T[:, :, None] + np.arange(self._width) % 3).ravel()
        spread = sparse.csr_array(
            (np.ones(len(columns)), (columns, np.arange(len(columns)))), (len(normal), len(columns))
        )
        half = spread @ (spread @ sums.reshape(len(columns), -1)).T
        normal += half
        normal += half.T

    def leverage(
        self, design: TermDesign, covariance: Floats, *, by_station: bool
    ) -> tuple[Floats, Floats | None]:
        """For ``M = A Q A'``: each solution's ``tr(P M)``, and the blocks of ``P M P``."""
        traces, blocks = np.zeros(len(self._matrices)), np.zeros(self.blocks.shape)
        for index, matrix in enumerate(self._matrices):
            rows = design.matrix[index * self._size : index * self._size + len(matrix)]
            adjusted = rows @ (rows @ covariance).T
            traces[index] = np.vdot(matrix, adjusted)
            if by_station:
                shape = (-1, self._width, len(matrix))
                left, right = (matrix @ adjusted).reshape(shape), matrix.reshape(shape)
                blocks[index, : len(left)] = left @ right.swapaxes(1, 2)
        return traces, blocks if by_station else None
