"""The generalised inverse of a large sparse normal matrix, with a few unknowns held at zero."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from frames.leastsquares.factors import project_off
from frames.leastsquares.normal import (
    RANK_TOLERANCE,
    ROUNDING_LIMIT,
    NormalInverse,
    Sparse,
    indefinite_error,
    magnitudes,
    rows_of,
    scaled_null_basis,
    unit_diagonal_scale,
)
from frames.leastsquares.sparse import parallel
from frames.leastsquares.sparse.analysis import Analysis
from frames.leastsquares.sparse.multifrontal import HOLD, factorise, selected_inverse, substitute
from frames.support.arrays import Floats, Indices, chunks, map_chunks
from frames.support.limits import require_matrix

#: The most elements in one batch of right-hand sides.
_BATCH = 1 << 24

#: Up to this many right-hand sides, a compiled loop is quicker than BLAS.
_FEW = 12


class SparseInverse(NormalInverse):
    """The inverse of N without the rows and columns `held`, which are zero in it.

    One unknown is held for each dimension of the null space: first those that best fix the part
    given beforehand, then one for each further defect.
    """

    method = "sparse"

    def __init__(
        self, normal: Sparse, known: Floats, groups: Indices | None, like: Analysis | None
    ) -> None:
        self.size = normal.shape[0]
        self._known = known
        self._analysis = Analysis.of(normal, groups, like)
        scale, unobserved = unit_diagonal_scale(normal, groups)
        scaled, norm = _scaled(normal, scale, unobserved)
        self.held = _best_held(scaled_null_basis(scaled, known, scale, norm))
        self._factorise(scaled, RANK_TOLERANCE * norm)
        self.defect = len(self.held)
        further = self.held[known.shape[1] :]
        self._check_null(scaled, further, ROUNDING_LIMIT * norm)
        self._further_rows = normal[further]
        self._scale = scale
        self._scale[self.held] = 0.0

    @property
    def analysis(self) -> Analysis:
        """The work on the pattern, without the factor."""
        return self._analysis

    @cached_property
    def null_space(self) -> Floats:
        """A basis of the null space as columns: those given beforehand, then those found."""
        further = self.held[self._known.shape[1] :]
        remedy = "leave out the points that the observations do not determine"
        require_matrix(self.size, self.defect, "The null space", remedy, copies=6)
        found = -self.solve(self._further_rows.T.toarray())
        found[further, np.arange(len(further))] = 1.0
        return np.hstack([self._known, found / np.linalg.norm(found, axis=0)])

    def solve(self, right: ArrayLike) -> Floats:
        """Return ``Q @ right`` for a vector or a matrix."""
        values = np.asarray(right, dtype=np.float64)
        if values.ndim not in (1, 2) or len(values) != self.size:
            raise ValueError(f"expected {self.size} rows, received shape {values.shape}")
        scale = self._scale[:, None]
        solution = self._solve_scaled(scale * (values if values.ndim == 2 else values[:, None]))
        solution *= scale
        return solution.reshape(values.shape)

    def entries(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        """Return ``Q[rows, columns]`` element by element; the index arrays broadcast.

        Elements on the pattern of N or within a group come from one selected inversion. Others may
        cost a solve for each column.
        """
        pairs = np.broadcast_arrays(np.asarray(rows, np.intp), np.asarray(columns, np.intp))
        first, second = pairs[0].ravel(), pairs[1].ravel()
        values = np.empty(len(first))
        outside = np.empty(len(first), dtype=bool)
        structure = self._analysis.structure
        for part in chunks(len(first)):
            if structure.compiled:
                places = parallel.in_elements(structure, first[part], second[part])
            else:
                places = structure.in_elements(first[part], second[part])
            scale = self._scale[first[part]] * self._scale[second[part]]
            values[part] = self._selected[places] * scale
            outside[part] = places < 0
        if outside.any():
            values[outside] = self._entries_by_solving(first[outside], second[outside])
        return values.reshape(pairs[0].shape)

    def propagated_variances(self, design: Sparse) -> Floats | None:
        """Return ``diag(A Q A')`` from the compiled loop, if A stays on the pattern of N."""
        structure = self._analysis.structure
        if not structure.compiled:
            return None
        variances = parallel.propagated_variances(structure, self._selected, self._scale, design)
        return None if np.isnan(variances).any() else variances

    @cached_property
    def _selected(self) -> Floats:
        structure = self._analysis.structure
        invert = parallel.selected_inverse if structure.compiled else selected_inverse
        return invert(structure, self._factor)

    def _entries_by_solving(self, rows: Indices, columns: Indices) -> Floats:
        """Solve for one column of each pair: the one that serves more pairs."""
        rows, columns = rows % self.size, columns % self.size
        uses = np.bincount(np.concatenate([rows, columns]))
        swap = uses[rows] > uses[columns]
        rows, columns = np.where(swap, columns, rows), np.where(swap, rows, columns)
        wanted, numbers = np.unique(columns, return_inverse=True)
        values = np.empty(len(rows))
        step = max(1, _BATCH // self.size)
        for start in range(0, len(wanted), step):
            batch = wanted[start : start + step]
            units = np.zeros((self.size, len(batch)))
            units[batch, np.arange(len(batch))] = 1.0
            served = (numbers >= start) & (numbers < start + step)
            values[served] = self.solve(units)[rows[served], numbers[served] - start]
        return values

    def _solve_scaled(self, right: Floats) -> Floats:
        structure = self._analysis.structure
        if structure.compiled and 0 < right.shape[1] <= _FEW:
            solution = parallel.solve(structure, self._factor, right)
        else:
            work = np.ascontiguousarray(right[structure.order])
            if work.size:
                substitute(structure, self._factor, work)
            solution = work[structure.position]
        solution[self.held] = 0.0
        return solution

    def _factorise(self, scaled: Sparse, tolerance: float) -> None:
        """Factorise, holding more unknowns until what is left is positive definite."""
        probes = 3
        while True:
            self._factorise_once(scaled, tolerance)
            missed = self._probe(scaled, tolerance, probes)
            if len(missed) == 0:
                return
            self.held = np.concatenate([self.held, missed])
            probes = max(3, min(4 * probes, _BATCH // self.size))

    def _factorise_once(self, scaled: Sparse, tolerance: float) -> None:
        """Only the plain form holds further unknowns, so it takes over where a pivot fails."""
        structure = self._analysis.structure
        if structure.compiled:
            self._factor = self._analysis.storage()
            if parallel.factorise(structure, scaled, self.held, self._factor, tolerance):
                return
        self._factor = self._analysis.scatter(scaled.data)
        self._factor[structure.in_factor(self.held, self.held)] = HOLD
        dropped = structure.order[factorise(structure, self._factor, tolerance)]
        self.held = np.concatenate([self.held, dropped])

    def _probe(self, scaled: Sparse, tolerance: float, count: int) -> Indices:
        """Return unknowns to hold for null vectors that the pivots did not show.

        The pivot of a large loose part is rounding noise that can exceed a true pivot of a long
        traverse. One step of inverse iteration tells them apart, by the eigenvalue itself.
        """
        free = np.ones(self.size, dtype=bool)
        free[self.held] = False
        count = min(count, int(free.sum()))
        if count == 0:
            return np.empty(0, dtype=np.intp)
        vectors = self._solve_scaled(np.random.default_rng(0).standard_normal((self.size, count)))
        vectors[free] = linalg.qr(vectors[free], mode="economic", check_finite=False)[0]
        values, rotation = np.linalg.eigh(vectors.T @ (scaled @ vectors))
        return _best_held(vectors @ rotation[:, values < tolerance])

    def _check_null(self, scaled: Sparse, further: Indices, limit: float) -> None:
        """Refuse the matrix if a pivot was dropped for being negative, not for being zero."""
        if len(further) == 0:
            return
        vector = np.zeros((self.size, 1))
        vector[further, 0] = np.random.default_rng(0).uniform(1.0, 2.0, len(further))
        vector -= self._solve_scaled(scaled @ vector)
        if abs(np.vdot(vector, scaled @ vector)) > limit * np.vdot(vector, vector):
            raise indefinite_error()


def _scaled(normal: Sparse, scale: Floats, unobserved: Indices) -> tuple[Sparse, float]:
    """Return ``diag(scale) N diag(scale)`` on the same pattern, and its norm.

    The rows of the unobserved unknowns are empty.
    """
    scale, ones = scale.copy(), np.ones(len(scale))
    scale[unobserved] = 0.0
    values = np.empty(len(normal.data))
    scaled = type(normal)((values, normal.indices, normal.indptr), shape=normal.shape)

    def fill(part: slice) -> float:
        given, rows = rows_of(normal, part), rows_of(scaled, part)
        products = scale[part].repeat(np.diff(given.indptr)) * given.data
        np.multiply(products, scale[given.indices], out=rows.data)
        return float((magnitudes(rows) @ ones).max(initial=1.0))

    return scaled, max(map_chunks(fill, len(scale)))


def _best_held(basis: Floats) -> Indices:
    """Return the unknowns that fix an orthonormal null space most firmly: far apart, well tied."""
    # The pivots of a QR factorisation of the transpose, without the factors.
    lengths, taken = np.einsum("nk,nk->n", basis, basis), np.empty((basis.shape[1], 0))
    held = np.empty(basis.shape[1], dtype=np.intp)
    for number in range(len(held)):
        held[number] = lengths.argmax()
        direction = project_off(basis[held[number]], taken)
        taken = np.column_stack([taken, direction / np.linalg.norm(direction)])
        lengths -= (basis @ taken[:, -1]) ** 2
    return held
