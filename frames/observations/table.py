"""Observations as columns of arrays, with one row for each measured number."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frames.support.arrays import Floats, Indices, Mask, read_only


class Kind(IntEnum):
    """What was measured. A vector or an observed position has one row a component."""

    DISTANCE = 0
    SLOPE = 1
    DIRECTION = 2
    ANGLE = 3
    AZIMUTH = 4
    ZENITH = 5
    DH = 6
    VECTOR = 7
    COORDINATE = 8


KIND_NAMES = tuple(kind.name.lower() for kind in Kind)
ANGULAR = (Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH, Kind.ZENITH)
PLANAR = (Kind.DISTANCE, Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH)
# From this component on, an observed coordinate is the shift east, north or up of a geocentric
# point from its a priori position.
FIRST_LOCAL = 3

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
    "groups": (np.intp, -1),
    "files": (np.int16, -1),
    "lines": (np.intp, 0),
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
    # Positions in `group_names`; -1 groups an observation with the others of its kind.
    groups: Indices
    # Positions in `paths`, and lines of those files; -1 and 0 if there is none.
    files: NDArray[np.int16]
    lines: Indices
    # Pairs of rows (m, k) and their matrices of correlation coefficients (m, k, k).
    correlations: tuple[Correlations, ...] = ()
    group_names: tuple[str, ...] = ()
    paths: tuple[str, ...] = ()

    @classmethod
    def create(
        cls,
        count: int,
        *,
        correlations: Iterable[tuple[ArrayLike, ArrayLike]] = (),
        group_names: Iterable[str] = (),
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
        pairs = tuple(
            (np.asarray(rows, dtype=np.intp), np.asarray(matrices, dtype=np.float64))
            for rows, matrices in correlations
            if np.size(rows)
        )
        return cls(**arrays, correlations=pairs, group_names=tuple(group_names), paths=paths)

    def __len__(self) -> int:
        return len(self.kinds)

    def __repr__(self) -> str:
        counts = [f"{len(rows)} {kind.name.lower()}" for kind, rows in self.by_kind.items()]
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
        by_component = self.of(Kind.VECTOR, Kind.COORDINATE)
        upright = self.of(Kind.DH) | (by_component & (self.components == 2))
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
            return f"{self.paths[self.files[row]]}, line {self.lines[row]}: "
        if row is not None:
            return f"observation {row + 1}: "
        return "" if self.path is None else f"{self.path}: "

    def label(self, row: int, names: Sequence[str]) -> str:
        """``distance A to B``: one observation in a message."""
        kind, station, target = Kind(self.kinds[row]), self.stations[row], self.targets[row]
        if kind == Kind.COORDINATE:
            return f"coordinate of {names[target]}"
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
        columns = {name: getattr(self, name)[keep] for name in _COLUMNS}
        return self.changed(**columns, correlations=tuple(pairs))

    def joined(self, more: Observations) -> Observations:
        """These rows, then those of ``more``, whose direction sets stay apart from these."""
        if len(self) == 0:
            return more
        names = list(dict.fromkeys(self.group_names + more.group_names))
        renumbered = np.array([*map(names.index, more.group_names), -1], dtype=np.intp)
        more = more.changed(
            groups=renumbered[more.groups],
            sets=more.sets + (self.sets.max() + 2),
            files=np.where(more.files < 0, more.files, more.files + len(self.paths)),
        )
        columns = {
            name: np.concatenate([getattr(self, name), getattr(more, name)]) for name in _COLUMNS
        }
        shifted = tuple((rows + len(self), matrices) for rows, matrices in more.correlations)
        return self.changed(
            **columns,
            correlations=self.correlations + shifted,
            group_names=tuple(names),
            paths=self.paths + more.paths,
        )


def split_covariance(covariance: Floats) -> tuple[Floats, Floats]:
    """Sigmas ``(m, k)`` and correlations ``(m, k, k)`` of a stack of covariance matrices.

    A variance that is not positive gives a sigma of zero, which an adjustment refuses by line.
    """
    sigmas = np.sqrt(np.maximum(np.einsum("bii->bi", covariance), 0.0))
    divisors = np.where(sigmas > 0, sigmas, 1.0)
    with np.errstate(all="ignore"):
        return sigmas, covariance / divisors[:, :, None] / divisors[:, None, :]
