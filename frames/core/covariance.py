"""The joint covariance of a set of points: one interface over several storages.

No operation here builds the full matrix, except `Covariance.dense`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from frames.core.definiteness import check_blocks, check_matrix, check_sigmas
from frames.support.arrays import (
    Floats,
    Indices,
    all_read_only,
    as_floats,
    chunks,
    map_chunks,
    read_only,
)
from frames.support.errors import InputError
from frames.support.limits import require_matrix


class Covariance(ABC):
    """The covariance of ``count`` points with ``width`` components each, in m² (and m/yr).

    Rows run point by point: ``x1 y1 z1 x2 y2 z2 ...``. Where velocities are included, each
    point's velocity follows its position. Build one with a ``from_*`` method. It is immutable.
    """

    count: int
    width: int

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(all_read_only(state))

    @staticmethod
    def from_sigmas(sigmas: ArrayLike, *, names: Sequence[str] | None = None) -> Covariance:
        """Uncorrelated components, from an ``(n, width)`` array of standard deviations.

        Here and in the other constructors, ``names`` only serves to name a point in an error.
        """
        values = as_floats(sigmas, "sigmas")
        check_sigmas(values, names)
        count, width = values.shape
        blocks = np.zeros((count, width, width))
        blocks.reshape(count, width * width)[:, :: width + 1] = values**2
        return BlockCovariance(blocks)

    @staticmethod
    def from_blocks(blocks: ArrayLike, *, names: Sequence[str] | None = None) -> Covariance:
        """Independent points, from an ``(n, width, width)`` array."""
        values = as_floats(blocks, "covariance", copy=True)
        check_blocks(values, names)
        return BlockCovariance(values)

    @staticmethod
    def from_dense(
        matrix: ArrayLike, width: int, *, names: Sequence[str] | None = None
    ) -> Covariance:
        """Correlated points, from the full matrix. It may be singular."""
        values = as_floats(matrix, "covariance")
        check_matrix(values, width, names)
        return DenseCovariance((values + values.T) / 2, width)

    @property
    def independent(self) -> bool:
        """Whether the storage rules out any correlation between points."""
        return False

    def blocks(self) -> Floats:
        """Each point's own covariance, ``(n, width, width)``."""
        everything = np.arange(self.count)
        return self._cross(everything, everything)

    def variances(self) -> Floats:
        """The diagonal, ``(n, width)``."""
        return np.diagonal(self.blocks(), axis1=1, axis2=2)

    def cross(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The covariance between pairs of points given by position, ``(pairs, width, width)``."""
        return self._cross(*np.broadcast_arrays(self._positions(first), self._positions(second)))

    def dense(self, points: ArrayLike | None = None) -> Floats:
        """The full matrix of the points at the given positions, or of all."""
        chosen = np.arange(self.count) if points is None else self._positions(points)
        size = len(chosen) * self.width
        what = f"the dense covariance of {len(chosen):,} points"
        require_matrix(size, size, what, "choose fewer points", copies=3)
        return self._dense(chosen)

    def __matmul__(self, matrix: ArrayLike) -> Floats:
        """The product with a vector or a matrix of ``count * width`` rows."""
        right = as_floats(matrix, "the right-hand factor")
        if right.ndim not in (1, 2) or len(right) != self.count * self.width:
            raise InputError(f"expected {self.count * self.width} rows; got shape {right.shape}")
        if right.size == 0:
            return np.zeros(right.shape)
        return self._product(right.reshape(self.count, self.width, -1)).reshape(right.shape)

    def take(self, points: ArrayLike) -> Covariance:
        """The covariance of the points at the given positions."""
        return self._take(self._positions(points))

    def mapped(self, jacobian: ArrayLike) -> Covariance:
        """The covariance after a linear map of each point.

        ``jacobian`` is ``(new width, width)``, or ``(n, new width, width)`` for one a point.
        """
        matrix = as_floats(jacobian, "jacobian")
        if matrix.shape[:-2] not in ((), (self.count,)) or matrix.shape[-1:] != (self.width,):
            raise InputError(f"expected a jacobian of {self.width} columns; got {matrix.shape}")
        return self._mapped(matrix)

    def scaled(self, factor: float) -> Covariance:
        """The covariance times a variance factor."""
        return self if factor == 1 else self._mapped(np.sqrt(factor) * np.eye(self.width))

    def __add__(self, other: Covariance) -> Covariance:
        """The covariance of the sum of two independent errors."""
        if (self.count, self.width) != (other.count, other.width):
            raise InputError(f"cannot add {self!r} and {other!r}")
        if self.independent and other.independent:
            return BlockCovariance(self.blocks() + other.blocks())
        return SumCovariance([*terms(self), *terms(other)])

    def __repr__(self) -> str:
        return f"<Covariance of {self.count} points, {self.width} components each>"

    def _positions(self, points: ArrayLike) -> Indices:
        chosen = np.atleast_1d(points)
        if chosen.dtype == bool and chosen.shape == (self.count,):
            return np.flatnonzero(chosen)
        if chosen.size == 0:
            return np.zeros(0, dtype=np.intp)
        if chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= self.count:
            raise InputError(f"points are chosen by position, from 0 to {self.count - 1}")
        return chosen.astype(np.intp, copy=False)

    @abstractmethod
    def _cross(self, first: Indices, second: Indices) -> Floats: ...

    @abstractmethod
    def _product(self, right: Floats) -> Floats:
        """The product with an ``(n, width, columns)`` array, in the same shape."""

    def _dense(self, points: Indices) -> Floats:
        size = len(points) * self.width
        matrix = np.empty((size, size))
        rows = (points[:, None] * self.width + np.arange(self.width)).ravel()
        total = self.count * self.width
        for part in chunks(size, max(1, 2**23 // max(total, 1))):
            units = np.zeros((total, part.stop - part.start))
            units[rows[part], np.arange(units.shape[1])] = 1.0
            matrix[:, part] = (self @ units)[rows]
        return (matrix + matrix.T) / 2

    def _take(self, points: Indices) -> Covariance:
        return _Selected(self, points)

    def _mapped(self, jacobian: Floats) -> Covariance:
        return _Mapped(self, jacobian)


def terms(covariance: Covariance) -> list[Covariance]:
    """The storages whose sum is ``covariance``."""
    return covariance.parts if isinstance(covariance, SumCovariance) else [covariance]


def sandwich(jacobian: Floats, blocks: Floats) -> Floats:
    """``J B J'`` for a stack of blocks, with one Jacobian or one a block."""
    if jacobian.ndim == 3 or len(blocks) <= 100:
        return jacobian @ blocks @ np.swapaxes(jacobian, -1, -2)
    rows, columns = jacobian.shape
    both, flat = np.kron(jacobian, jacobian).T.copy(), np.empty((len(blocks), rows * rows))

    def fill(part: slice) -> None:
        np.matmul(blocks[part].reshape(-1, columns * columns), both, out=flat[part])

    map_chunks(fill, len(blocks))
    return flat.reshape(len(blocks), rows, rows)


class BlockCovariance(Covariance):
    """Independent points: one block each."""

    def __init__(self, blocks: Floats) -> None:
        self._blocks = read_only(blocks)
        self.count, self.width = blocks.shape[:2]

    @property
    def independent(self) -> bool:
        return True

    def blocks(self) -> Floats:
        return self._blocks

    def _cross(self, first: Indices, second: Indices) -> Floats:
        return self._blocks[first] * (first == second)[:, None, None]

    def _product(self, right: Floats) -> Floats:
        if right.shape[2] != 1:
            return self._blocks @ right
        result = np.empty(right.shape)

        def fill(part: slice) -> None:  # Several times quicker than a stack of matrix products.
            np.einsum("nij,nj->ni", self._blocks[part], right[part, :, 0], out=result[part, :, 0])

        map_chunks(fill, self.count, 16384)
        return result

    def _dense(self, points: Indices) -> Floats:
        count = len(points)
        matrix = np.zeros((count, self.width, count, self.width))
        rows, columns = np.nonzero(points[:, None] == points)
        matrix[rows, :, columns, :] = self._blocks[points[rows]]
        return matrix.reshape(count * self.width, count * self.width)

    def _take(self, points: Indices) -> Covariance:
        if len(points) and np.bincount(points).max() > 1:
            return _Selected(self, points)  # Copies of one point are fully correlated.
        return BlockCovariance(self._blocks[points])

    def _mapped(self, jacobian: Floats) -> Covariance:
        if jacobian.ndim == 2:
            return _MappedBlocks(self._blocks, jacobian.copy())
        return BlockCovariance(sandwich(jacobian, self._blocks))


class _MappedBlocks(BlockCovariance):
    """Blocks after one linear map, which are made only when more than variances is asked for."""

    def __init__(self, base: Floats, jacobian: Floats) -> None:
        self._base, self._jacobian = base, jacobian
        self.count, self.width = len(base), len(jacobian)

    @cached_property
    def _blocks(self) -> Floats:  # type: ignore[override]
        return read_only(sandwich(self._jacobian, self._base))

    def variances(self) -> Floats:
        squares = np.einsum("ij,ik->jki", self._jacobian, self._jacobian).reshape(-1, self.width)
        return self._base.reshape(self.count, len(squares)) @ squares

    def _mapped(self, jacobian: Floats) -> Covariance:
        return BlockCovariance(self._base)._mapped(jacobian @ self._jacobian)


class DenseCovariance(Covariance):
    """The full matrix."""

    def __init__(self, matrix: Floats, width: int) -> None:
        self.count, self.width = len(matrix) // width, width
        self.matrix = read_only(np.ascontiguousarray(matrix))

    def _cross(self, first: Indices, second: Indices) -> Floats:
        by_point = self.matrix.reshape(self.count, self.width, self.count, self.width)
        return by_point[first, :, second, :]

    def _product(self, right: Floats) -> Floats:
        return (self.matrix @ right.reshape(len(self.matrix), -1)).reshape(right.shape)

    def _dense(self, points: Indices) -> Floats:
        rows = (points[:, None] * self.width + np.arange(self.width)).ravel()
        return self.matrix[np.ix_(rows, rows)]

    def _take(self, points: Indices) -> Covariance:
        return DenseCovariance(self._dense(points), self.width)


class LowRankCovariance(Covariance):
    """``U C U'``: what a few shared parameters add to every point.

    ``basis`` (U) is ``(n, width, rank)``. ``core`` (C) is symmetric. It may be indefinite when
    the term is part of a sum, which is how cross terms and changes of datum are stored.
    """

    def __init__(self, basis: Floats, core: Floats) -> None:
        self.basis, self.core = read_only(np.ascontiguousarray(basis)), read_only(core)
        self.count, self.width, self.rank = basis.shape

    def _times_core(self, basis: Floats) -> Floats:
        return (basis.reshape(len(basis) * self.width, self.rank) @ self.core).reshape(basis.shape)

    def variances(self) -> Floats:
        result = np.empty((self.count, self.width))
        for part in chunks(self.count):
            basis = self.basis[part]
            np.einsum("nir,nir->ni", self._times_core(basis), basis, out=result[part])
        return result

    def _cross(self, first: Indices, second: Indices) -> Floats:
        result = np.empty((len(first), self.width, self.width))
        for part in chunks(len(first)):
            left = self._times_core(self.basis[first[part]])
            result[part] = left @ np.swapaxes(self.basis[second[part]], 1, 2)
        return result

    def _product(self, right: Floats) -> Floats:
        flat = self.basis.reshape(self.count * self.width, self.rank)
        inner = self.core @ (flat.T @ right.reshape(len(flat), -1))
        return (flat @ inner).reshape(right.shape)

    def _dense(self, points: Indices) -> Floats:
        flat = self.basis[points].reshape(len(points) * self.width, self.rank)
        return flat @ self.core @ flat.T

    def _take(self, points: Indices) -> Covariance:
        return LowRankCovariance(self.basis[points], self.core)

    def _mapped(self, jacobian: Floats) -> Covariance:
        return LowRankCovariance(jacobian @ self.basis, self.core)

    def scaled(self, factor: float) -> Covariance:
        return LowRankCovariance(self.basis, factor * self.core)


class DeferredLowRank(LowRankCovariance):
    """A low-rank term whose basis is made only when more than the variances is asked for.

    ``make(rows)`` gives the basis of a slice of the points as ``(width, rank, points)``.
    """

    def __init__(self, make: Callable[[slice], Floats], count: int, width: int, core: Floats):
        self._make, self.core = make, read_only(core)
        self.count, self.width, self.rank = count, width, len(core)

    @cached_property
    def basis(self) -> Floats:  # type: ignore[override]
        basis = np.empty((self.count, self.width, self.rank))

        def fill(part: slice) -> None:
            basis[part] = self._make(part).transpose(2, 0, 1)

        map_chunks(fill, self.count)
        return read_only(basis)

    def variances(self) -> Floats:
        variances = np.empty((self.count, self.width))

        def fill(part: slice) -> None:
            basis = self._make(part)
            variances[part] = np.einsum("irn,irn->in", self.core @ basis, basis).T

        map_chunks(fill, self.count)
        return variances

    def __reduce__(self) -> tuple[Any, ...]:
        return LowRankCovariance, (self.basis, self.core)


class SumCovariance(Covariance):
    """A sum of storages, such as blocks plus a low-rank term."""

    def __init__(self, parts: list[Covariance]) -> None:
        self.parts = parts
        self.count, self.width = parts[0].count, parts[0].width

    def _total(self, method: str, *arguments: Any) -> Floats:
        results = (getattr(part, method)(*arguments) for part in self.parts)
        return sum(results, start=next(results))

    def blocks(self) -> Floats:
        return self._total("blocks")

    def variances(self) -> Floats:
        return self._total("variances")

    def _cross(self, first: Indices, second: Indices) -> Floats:
        return self._total("_cross", first, second)

    def _product(self, right: Floats) -> Floats:
        return self._total("_product", right)

    def _dense(self, points: Indices) -> Floats:
        return self._total("_dense", points)

    def _take(self, points: Indices) -> Covariance:
        return SumCovariance([part._take(points) for part in self.parts])

    def _mapped(self, jacobian: Floats) -> Covariance:
        return SumCovariance([part._mapped(jacobian) for part in self.parts])

    def scaled(self, factor: float) -> Covariance:
        return SumCovariance([part.scaled(factor) for part in self.parts])


class Inverse(Protocol):
    """A symmetric matrix known through a factor of its inverse."""

    @property
    def size(self) -> int: ...

    def solve(self, right: Any, /) -> Any: ...

    def entries(self, rows: Any, columns: Any, /) -> Any: ...


class OperatorCovariance(Covariance):
    """Part of the inverse of a factored normal matrix, which is what an adjustment leaves.

    ``unknowns`` is ``(n, width)``: each component's row in the matrix, or -1 if it is errorless.
    """

    def __init__(self, inverse: Inverse, unknowns: Indices) -> None:
        self._inverse, self._unknowns = inverse, unknowns
        self.count, self.width = unknowns.shape

    @cached_property
    def _blocks(self) -> Floats:
        return read_only(super().blocks())

    def blocks(self) -> Floats:
        return self._blocks

    def _cross(self, first: Indices, second: Indices) -> Floats:
        rows, columns = np.broadcast_arrays(
            self._unknowns[first][:, :, None], self._unknowns[second][:, None, :]
        )
        estimated = (rows >= 0) & (columns >= 0)
        result = np.zeros(rows.shape)
        if estimated.any():
            result[estimated] = self._inverse.entries(rows[estimated], columns[estimated])
        return result

    def _product(self, right: Floats) -> Floats:
        estimated = self._unknowns >= 0
        result = np.zeros(right.shape)
        if estimated.any():
            rows = self._unknowns[estimated]
            spread = np.zeros((self._inverse.size, right.shape[2]))
            np.add.at(spread, rows, right[estimated])
            result[estimated] = self._inverse.solve(spread)[rows]
        return result

    def _take(self, points: Indices) -> Covariance:
        return OperatorCovariance(self._inverse, self._unknowns[points])


class _Selected(Covariance):
    """Chosen points of another covariance."""

    def __init__(self, base: Covariance, points: Indices) -> None:
        self._base, self._points = base, points
        self.count, self.width = len(points), base.width

    def _cross(self, first: Indices, second: Indices) -> Floats:
        return self._base._cross(self._points[first], self._points[second])

    def _product(self, right: Floats) -> Floats:
        spread = np.zeros((self._base.count, *right.shape[1:]))
        np.add.at(spread, self._points, right)
        return self._base._product(spread)[self._points]

    def _dense(self, points: Indices) -> Floats:
        return self._base._dense(self._points[points])


class _Mapped(Covariance):
    """Another covariance after a linear map of each point."""

    def __init__(self, base: Covariance, jacobian: Floats) -> None:
        self._base, self._jacobian = base, jacobian
        self.count, self.width = base.count, jacobian.shape[-2]

    def _at(self, points: Indices) -> Floats:
        return self._jacobian if self._jacobian.ndim == 2 else self._jacobian[points]

    def blocks(self) -> Floats:
        return sandwich(self._jacobian, self._base.blocks())

    def _cross(self, first: Indices, second: Indices) -> Floats:
        inner = self._base._cross(first, second)
        return self._at(first) @ inner @ np.swapaxes(self._at(second), -1, -2)

    def _product(self, right: Floats) -> Floats:
        return self._jacobian @ self._base._product(np.swapaxes(self._jacobian, -1, -2) @ right)

    def _dense(self, points: Indices) -> Floats:
        count, inner, jacobian = len(points), self._base.width, self._at(points)
        size = count * self.width
        half = jacobian @ self._base._dense(points).reshape(count, inner, count * inner)
        turned = half.reshape(size, count * inner).T.reshape(count, inner, size)
        return (jacobian @ turned).reshape(size, size)

    def _take(self, points: Indices) -> Covariance:
        return _Mapped(self._base._take(points), self._at(points))

    def _mapped(self, jacobian: Floats) -> Covariance:
        return _Mapped(self._base, jacobian @ self._jacobian)
