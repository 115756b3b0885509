"""Observations as columns of arrays, with one row for each measured number."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frames.observations.kinds import BY_COMPONENT, KIND_NAMES, OF_ONE_POINT, PLANAR, UPRIGHT, Kind
from frames.support.arrays import Floats, Indices, Mask, read_only

if TYPE_CHECKING:
    from frames.leastsquares.normal import Sparse

# Up to this many observations that are correlated among themselves are stored as a full block.
_LARGEST_BLOCK = 64

# Each column's type, and what a row holds where the column does not apply.
_COLUMNS: dict[str, tuple[Any, float]] = {
    "kinds": (np.int8, 0),
    "stations": (np.intp, -1),
    "targets": (np.intp, -1),
    "backs": (np.intp, -1),
    "components": (np.int8, 0),
    "values": (np.float64, np.nan),
    "sigmas": (np.float64, np.nan),
    "proportional": (np.float64, 0.0),
    "sets": (np.intp, -1),
    "zeniths": (np.float64, np.nan),
    "from_heights": (np.float64, 0.0),
    "to_heights": (np.float64, 0.0),
    "from_setups": (np.int32, -1),
    "to_setups": (np.int32, -1),
    "from_centring": (np.float64, np.nan),
    "to_centring": (np.float64, np.nan),
    "lengths": (np.float64, np.nan),
    "geocentric": (np.bool_, False),
    "orthometric": (np.bool_, False),
    "local_sigmas": (np.bool_, False),
    "frames": (np.int16, -1),
    "epochs": (np.float64, np.nan),
    "groups": (np.intp, -1),
    "files": (np.int16, -1),
    "lines": (np.intp, 0),
}

# The columns that hold positions in a list of names, and that list.
_NAMED = {
    "group_names": ("groups",),
    "setup_names": ("from_setups", "to_setups"),
    "frame_names": ("frames",),
}

Correlations = tuple[Indices, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Observations in the order of their input, in metres and radians. Build with `create`."""

    kinds: NDArray[np.int8]
    # Positions in the network's points. An observed coordinate has its point in the first two.
    stations: Indices
    targets: Indices
    backs: Indices
    # Which of the points' coordinates a row of a vector or of an observed position is.
    components: NDArray[np.int8]
    # NaN in a plan.
    values: Floats
    # The standard deviation is `sigmas` plus `proportional` times the length of the line.
    sigmas: Floats
    proportional: Floats
    # Directions from one station that have the same number here share an orientation.
    sets: Indices
    # The zenith angle that reduces a slope distance to the horizon, or NaN.
    zeniths: Floats
    from_heights: Floats
    to_heights: Floats
    # Positions in `setup_names`, or -1. A setup's unknown height is added to the recorded one.
    from_setups: NDArray[np.int32]
    to_setups: NDArray[np.int32]
    # The sigma, along any level line, of the instrument and the target over their marks, or NaN.
    from_centring: Floats
    to_centring: Floats
    # The metres that were levelled, or NaN.
    lengths: Floats
    # Of a vector or a position: whether it is geocentric, whatever the form of the points; whether
    # it was computed with an orthometric height for the ellipsoidal one; and whether its sigmas
    # and correlations are east, north and up.
    geocentric: Mask
    orthometric: Mask
    local_sigmas: Mask
    # Its position in `frame_names`, or -1, and its decimal year, or NaN.
    frames: NDArray[np.int16]
    epochs: Floats
    # Positions in `group_names`; -1 groups an observation with the others of its kind.
    groups: Indices
    # Positions in `paths`, and lines of those files; -1 and 0 if there is none.
    files: NDArray[np.int16]
    lines: Indices
    # Pairs of rows (m, k) and their matrices of correlation coefficients (m, k, k).
    correlations: tuple[Correlations, ...] = ()
    # The same for long chains: rows (k,) and a sparse matrix (k, k).
    bands: tuple[tuple[Indices, Sparse], ...] = ()
    group_names: tuple[str, ...] = ()
    setup_names: tuple[str, ...] = ()
    frame_names: tuple[str, ...] = ()
    paths: tuple[str, ...] = ()

    @classmethod
    def create(
        cls,
        count: int,
        *,
        correlations: Iterable[tuple[ArrayLike, ArrayLike]] = (),
        group_names: Iterable[str] = (),
        setup_names: Iterable[str] = (),
        frame_names: Iterable[str] = (),
        path: str | None = None,
        **columns: ArrayLike,
    ) -> Observations:
        """``count`` rows from any of the columns, each an array or one value for all."""
        if unknown := set(columns) - set(_COLUMNS):
            raise TypeError(f"observations have no column {unknown.pop()!r}")
        paths = () if path is None else (path,)
        columns["files"] = len(paths) - 1
        arrays: dict[str, Any] = {
            name: np.broadcast_to(np.array(columns.get(name, absent), dtype=dtype), count)
            for name, (dtype, absent) in _COLUMNS.items()
        }
        pairs, bands = [], []
        for rows, matrices in correlations:
            if np.ndim(rows) == 1:
                bands.append((np.asarray(rows, dtype=np.intp), matrices))
            elif np.size(rows):
                pairs.append((np.asarray(rows, np.intp), np.asarray(matrices, np.float64)))
        return cls(
            **arrays,
            correlations=tuple(pairs),
            bands=tuple(bands),
            group_names=tuple(group_names),
            setup_names=tuple(setup_names),
            frame_names=tuple(frame_names),
            paths=paths,
        )

    def __len__(self) -> int:
        return len(self.kinds)

    def __repr__(self) -> str:
        counts = [f"{len(rows)} {KIND_NAMES[kind]}" for kind, rows in self.by_kind.items()]
        return f"<Observations: {', '.join(counts) or 'none'}>"

    @property
    def path(self) -> str | None:
        """The file or files that the rows came from, for a message."""
        return " and ".join(self.paths) or None

    @cached_property
    def by_kind(self) -> dict[Kind, Indices]:
        """The rows of each kind that occurs."""
        present = np.flatnonzero(np.bincount(self.kinds, minlength=len(Kind)))
        return {Kind(code): np.flatnonzero(self.kinds == code) for code in present.tolist()}

    def of(self, *kinds: Kind) -> Mask:
        """Which rows are of any of these kinds."""
        table = np.zeros(len(Kind), dtype=bool)
        table[list(kinds)] = True
        return table[self.kinds]

    def needs(self) -> tuple[Mask, Mask]:
        """Which rows depend on plane coordinates, and which on heights, of points in space."""
        by_component = self.of(*BY_COMPONENT)
        upright = self.of(*UPRIGHT) | (by_component & (self.components == 2))
        return ~upright, ~(self.of(*PLANAR) | (by_component & ~upright))

    def touching(self, in_plane: Mask, in_height: Mask) -> Mask:
        """Which rows depend on the plane position, or on the height, of the marked points."""
        touched = np.zeros(len(self), dtype=bool)
        for marked, needed in zip((in_plane, in_height), self.needs(), strict=True):
            at_back = marked[self.backs] & self.of(Kind.ANGLE)
            touched |= needed & (marked[self.stations] | marked[self.targets] | at_back)
        return touched

    def where(self, row: int | None = None) -> str:
        """``file, line 7: `` to start a message with, as far as the origin is known."""
        if row is not None and self.files[row] >= 0 and self.lines[row]:
            path = self.paths[self.files[row]]
            # A DataFrame stands in for a path, and has rows instead of lines.
            return f"{path}, {getattr(path, 'row_word', 'line')} {self.lines[row]}: "
        if row is not None and self.files[row] >= 0:
            return f"{self.paths[self.files[row]]}: "
        if row is not None:
            return f"observation {row + 1}: "
        return "" if self.path is None else f"{self.path}: "

    def label(self, row: int, names: Sequence[str]) -> str:
        """``distance A to B``: one observation in a message."""
        kind, station, target = Kind(self.kinds[row]), self.stations[row], self.targets[row]
        if kind in OF_ONE_POINT:
            return f"{KIND_NAMES[kind]} of {names[target]}"
        if kind == Kind.ANGLE:
            return f"angle at {names[station]} from {names[self.backs[row]]} to {names[target]}"
        return f"{KIND_NAMES[kind]} {names[station]} to {names[target]}"

    def changed(self, **columns: Any) -> Observations:
        """A copy with some columns replaced."""
        frozen: dict[str, Any] = {
            name: read_only(value) if isinstance(value, np.ndarray) else value
            for name, value in columns.items()
        }
        return replace(self, **frozen)

    def scaled(self, factors: Floats) -> Observations:
        """A copy with every part of each row's sigma multiplied by its factor."""
        parts = ("sigmas", "proportional", "from_centring", "to_centring")
        return self.changed(**{name: getattr(self, name) * factors for name in parts})

    def wholes(self) -> Indices:
        """A number for each row, which the components of one vector or position share."""
        columns = self.kinds, self.stations, self.targets
        same = np.logical_and.reduce([column[1:] == column[:-1] for column in columns])
        same &= self.components[1:] > self.components[:-1]
        return np.concatenate([[0], np.cumsum(~same)])

    def triples(self, chosen: Mask) -> Indices:
        """``(m, 3)``: the ``chosen`` rows that are x, y and z of one vector or position."""
        rows = np.flatnonzero((chosen & (self.components == 0))[:-2])[:, None] + np.arange(3)
        wholes = self.wholes()[rows]
        return rows[(wholes[:, 0] == wholes[:, 2]) & (self.components[rows[:, 2]] == 2)]

    def select(self, keep: Mask) -> Observations:
        """The rows that ``keep`` marks, with the correlations among them."""
        if keep.all():
            return self
        numbers = np.cumsum(keep) - 1
        pairs = []
        for rows, matrices in self.correlations:
            marks = keep[rows]
            whole = marks.all(axis=1)
            if whole.any():
                pairs.append((numbers[rows[whole]], matrices[whole]))
            for index in np.flatnonzero((marks.sum(axis=1) > 1) & ~whole):
                mark = marks[index]
                pairs.append(
                    (numbers[rows[index, mark]][None], matrices[index][mark][None, :, mark])
                )
        bands = tuple(
            (numbers[rows[keep[rows]]], matrix[keep[rows]][:, keep[rows]])
            for rows, matrix in self.bands
            if keep[rows].any()
        )
        count = int(keep.sum())
        columns = {name: _taken(getattr(self, name), keep, count) for name in _COLUMNS}
        return self.changed(**columns, correlations=tuple(pairs), bands=bands)

    def joined(self, more: Observations) -> Observations:
        """These rows, then those of ``more``, whose direction sets stay apart from these."""
        if len(self) == 0:
            return more
        lists: dict[str, tuple[str, ...]] = {}
        for key, columns in _NAMED.items():
            lists[key] = names = tuple(dict.fromkeys(getattr(self, key) + getattr(more, key)))
            if getattr(more, key):
                numbers = np.array([*map(names.index, getattr(more, key)), -1])
                numbers = numbers.astype(_COLUMNS[columns[0]][0])
                more = more.changed(**{name: numbers[getattr(more, name)] for name in columns})
        more = more.changed(
            sets=more.sets + (self.sets.max() + 2),
            files=np.where(more.files < 0, more.files, more.files + len(self.paths)),
        )
        arrays = {name: _chained(getattr(self, name), getattr(more, name)) for name in _COLUMNS}
        shifted = tuple((rows + len(self), matrices) for rows, matrices in more.correlations)
        return self.changed(
            **arrays,
            **lists,
            correlations=self.correlations + shifted,
            bands=self.bands + tuple((rows + len(self), band) for rows, band in more.bands),
            paths=self.paths + more.paths,
        )


def _constant(column: NDArray[Any]) -> bool:
    """Whether a column stores one value for all its rows, as those that do not apply do."""
    return len(column) > 0 and column.strides == (0,)


def _taken(column: NDArray[Any], keep: Mask, count: int) -> NDArray[Any]:
    return np.broadcast_to(column[0], count) if _constant(column) else column[keep]


def _chained(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    if _constant(first) and _constant(second) and first[:1].tobytes() == second[:1].tobytes():
        return np.broadcast_to(first[0], len(first) + len(second))
    return np.concatenate([first, second])


def sparse_covariance(
    rows: Indices, covariance: Sparse
) -> tuple[Floats, list[tuple[Indices, Floats | Sparse]]]:
    """The sigmas of ``rows``, and ``correlations`` for `Observations.create`, kept sparse.

    The symmetric matrix falls into the sets of rows that are correlated among themselves.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    sigmas = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    scale = sparse.diags_array(1 / np.where(sigmas > 0, sigmas, 1.0))
    matrix = sparse.csr_array(scale @ covariance @ scale)
    matrix.eliminate_zeros()
    labels = connected_components(matrix, directed=False)[1]
    sizes = np.bincount(labels)[labels]
    order = np.argsort(labels, kind="stable")
    found: list[tuple[Indices, Floats | Sparse]] = []
    for size in np.unique(sizes[sizes > 1]).tolist():
        sets = order[sizes[order] == size].reshape(-1, size)
        if size <= _LARGEST_BLOCK:
            first, second = np.broadcast_arrays(sets[:, :, None], sets[:, None, :])
            found.append((rows[sets], matrix[first.ravel(), second.ravel()].reshape(first.shape)))
            continue
        for members in sets:
            part = matrix[members][:, members]
            if part.nnz > size * size / 4:
                found.append((rows[members][None], part.toarray()[None]))
            else:
                found.append((rows[members], part))
    return sigmas, found


def split_covariance(covariance: Floats) -> tuple[Floats, Floats]:
    """Sigmas ``(m, k)`` and correlations ``(m, k, k)`` of a stack of covariance matrices.

    A variance that is not positive gives a sigma of zero, which an adjustment refuses by line.
    """
    sigmas = np.sqrt(np.maximum(np.einsum("bii->bi", covariance), 0.0))
    divisors = np.where(sigmas > 0, sigmas, 1.0)
    with np.errstate(all="ignore"):
        return sigmas, covariance / divisors[:, :, None] / divisors[:, None, :]
