"""What a sparse factorisation can take over from an earlier one of the same pattern."""

from __future__ import annotations

import numpy as np

from frames.leastsquares.normal import Sparse
from frames.leastsquares.sparse.structure import Structure
from frames.support.arrays import Floats, Indices, chunks


class Analysis:
    """A structure, and the place in its storage of each element of one sparse pattern."""

    def __init__(self, normal: Sparse, structure: Structure) -> None:
        self.structure = structure
        self._starts, self._columns = normal.indptr.copy(), normal.indices.copy()
        rows = np.repeat(
            np.arange(structure.size, dtype=self._columns.dtype), np.diff(self._starts)
        )
        self._lower = rows >= self._columns
        rows, columns = rows[self._lower], self._columns[self._lower]
        self._places = np.empty(len(rows), dtype=np.intp)
        for part in chunks(len(rows)):
            self._places[part] = structure.in_factor(rows[part], columns[part])

    @classmethod
    def of(cls, normal: Sparse, groups: Indices | None, like: Analysis | None) -> Analysis:
        """Return the analysis of `normal`, taking over from `like` as much as fits."""
        if like is not None and like._has_unknowns(normal.shape[0], groups):
            if like._has_pattern(normal):
                return like
            analysis = cls(normal, like.structure)
            if (analysis._places >= 0).all():
                return analysis
        return cls(normal, Structure(normal, groups))

    def _has_unknowns(self, size: int, groups: Indices | None) -> bool:
        structure = self.structure
        return size == structure.size and (
            groups is None or np.array_equal(groups, structure.groups)
        )

    def _has_pattern(self, normal: Sparse) -> bool:
        same_lengths = np.array_equal(normal.indptr, self._starts)
        return same_lengths and np.array_equal(normal.indices, self._columns)

    def scatter(self, values: Floats) -> Floats:
        """Return a new storage that holds one triangle of the matrix with these stored values."""
        storage = np.zeros(self.structure.stored)
        np.add.at(storage, self._places, values[self._lower])
        return storage
