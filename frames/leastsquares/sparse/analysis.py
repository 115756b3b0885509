"""What a sparse factorisation can take over from an earlier one of the same pattern."""

from __future__ import annotations

import weakref
from functools import cached_property

import numpy as np

from frames.leastsquares.normal import Sparse
from frames.leastsquares.sparse.structure import Structure
from frames.support.arrays import Floats, Indices, Mask, chunks


class Analysis:
    """A structure, and the place in its storage of each element of one sparse pattern."""

    def __init__(self, normal: Sparse, structure: Structure) -> None:
        self.structure = structure
        self._starts, self._columns = normal.indptr.copy(), normal.indices.copy()
        self._spare: list[Floats] = []

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_spare": []}

    @cached_property
    def _lower(self) -> tuple[Mask, Indices]:
        """Which stored elements lie in the lower triangle, and the place of each, or -1."""
        numbers = np.arange(self.structure.size, dtype=self._columns.dtype)
        rows = numbers.repeat(np.diff(self._starts))
        lower = rows >= self._columns
        rows, columns = rows[lower], self._columns[lower]
        places = np.empty(len(rows), dtype=np.intp)
        for part in chunks(len(rows)):
            places[part] = self.structure.in_factor(rows[part], columns[part])
        return lower, places

    @classmethod
    def of(cls, normal: Sparse, groups: Indices | None, like: Analysis | None) -> Analysis:
        """Return the analysis of `normal`, taking over from `like` as much as fits."""
        if like is not None and like._has_unknowns(normal.shape[0], groups):
            if like._has_pattern(normal):
                return like
            analysis = cls(normal, like.structure)
            if (analysis._lower[1] >= 0).all():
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

    def storage(self) -> Floats:
        """Return room for a factor, which serves the next one once this array is let go.

        Fresh pages of memory can cost as much time as the factorisation that fills them.
        """
        storage = self._spare.pop() if self._spare else np.empty(self.structure.stored)
        lent = storage.view()
        weakref.finalize(lent, _keep_one, weakref.ref(self), storage).atexit = False
        return lent

    def scatter(self, values: Floats) -> Floats:
        """Return a new storage that holds one triangle of the matrix with these stored values."""
        storage = np.zeros(self.structure.stored)
        lower, places = self._lower
        np.add.at(storage, places, values[lower])
        return storage


def _keep_one(owner: weakref.ref[Analysis], storage: Floats) -> None:
    if (analysis := owner()) is not None:
        analysis._spare = [storage]
