"""The datum defect: the motions of a whole network that its observations cannot see.

They are the rows of E, with ``A E' = 0``: equations 15 and 29 of Vacaflor (2008), whose symbols
`frames.datum.constraints` sets out. F. Cuadra Casas, *Compensación de una red geodésica libre*
(2013), section 2.6, lists E for seven cases in space, seven in the plane and one of heights.
`Freedom.of` builds any of them, and `find_freedom` finds the case from A itself.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy import sparse

from frames.datum.similarity import (
    HORIZONTAL_SCALE,
    PARAMETERS,
    choose_parameters,
    is_translation,
    motion_of,
    similarity_basis,
)
from frames.leastsquares.normal import Sparse, rows_of
from frames.support.arrays import Floats, Mask, chunks, map_chunks
from frames.support.errors import InputError
from frames.support.threads import map_threads

# The design matrix is examined so many rows at a time.
_STRIP = 32768
_ASPECTS = {"translation": "origin", "rotation": "orientation", "scale": "scale"}


@dataclass(frozen=True)
class Freedom:
    """Free motions, each named after the similarity parameter that it changes.

    ``generators`` is ``(defect, d, d + 1)``: a unit of a motion shifts the point ``x`` by
    ``G @ [x - centre, 1]``. ``radius`` is the size of the network. ``active`` marks the
    coordinates that exist, where not all do.
    """

    parameters: tuple[str, ...]
    generators: Floats
    centre: Floats
    radius: float
    active: Mask | None = None

    @staticmethod
    def of(
        parameters: str | Iterable[str],
        coordinates: Floats,
        *,
        about: Floats | None = None,
        active: Mask | None = None,
    ) -> Freedom:
        """The named parameters, with rotations and scale ``about`` a fixed point or the centroid.

        Give ``about`` whenever a translation is not among them: the motions must leave the fixed
        point where it is.
        """
        names = choose_parameters(parameters, coordinates.shape[1])
        freedom = Freedom.named(names, coordinates, active)
        return freedom if about is None else replace(freedom, centre=np.asarray(about, dtype=float))

    @staticmethod
    def named(names: tuple[str, ...], coordinates: Floats, active: Mask | None = None) -> Freedom:
        """Just these parameters, which may include `HORIZONTAL_SCALE`, about the centroid."""
        centre, radius = _extent(coordinates, active)
        return Freedom(names, _generators(names, len(centre)), centre, radius, active)

    def turned(self, rotation: Floats) -> Freedom:
        """The same parameters along other axes, which are the rows of ``rotation``."""
        generators = rotation.T @ self.generators
        generators[:, :, :-1] = generators[:, :, :-1] @ rotation
        return replace(self, generators=generators)

    @property
    def defect(self) -> int:
        return len(self.parameters)

    @property
    def units(self) -> Floats:
        """The value of each parameter that moves the points by about a metre."""
        translations = [is_translation(name) for name in self.parameters]
        return np.where(translations, 1.0, 1 / self.radius)

    def basis(self, coordinates: Floats) -> Floats:
        """``(n, d, defect)``: E transposed, centred and in `units`, so well conditioned."""
        return self._shifts(coordinates, self.generators * self.units[:, None, None])

    def textbook_basis(self, coordinates: Floats, pivot: Floats | None = None) -> Floats:
        """E transposed in metres and radians, turning about ``pivot`` or the origin.

        Along an axis whose translation is not free, rotation and scale keep their own centre.
        """
        dimension = len(self.centre)
        lever = self.centre - (0.0 if pivot is None else pivot)
        free = [name in self.parameters for name in PARAMETERS[dimension][:dimension]]
        generators = self.generators.copy()
        generators[:, :, -1] += generators[:, :, :-1] @ lever * free
        return self._shifts(coordinates, generators)

    def offset(
        self, coordinates: Floats, values: Mapping[str, float], pivot: Floats | None = None
    ) -> Floats:
        """``E' PT*``, equation 28: the ``(n, d)`` shifts for adopted values of the parameters."""
        if bound := [name for name in values if values[name] and name not in self.parameters]:
            raise InputError(
                f"the offset sets {', '.join(bound)}, which the datum cannot choose: "
                f"the free parameters are {', '.join(self.parameters) or 'none'}"
            )
        PT = np.array([values.get(name, 0.0) for name in self.parameters])
        return self.textbook_basis(coordinates, pivot) @ PT

    def move(self, coordinates: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """Coordinates after a finite motion by ``parameters`` in `units`, and its linear part.

        Unlike adding ``basis @ parameters``, this keeps the shape exactly.
        """
        dimension = len(self.centre)
        generator = np.zeros((dimension + 1, dimension + 1))
        generator[:-1] = np.tensordot(parameters * self.units, self.generators, 1)
        change = (scipy.linalg.expm(generator) - np.eye(dimension + 1))[:-1]
        moved = coordinates + self._shifts(coordinates, change[None])[:, :, 0]
        return moved, np.eye(dimension) + change[:, :-1]

    def describe(self) -> str:
        """What is free, in words: ``origin and orientation are free (tx, ty, r)``."""
        if not self.parameters:
            return "nothing is free"
        return f"{self.aspects()} ({', '.join(self.parameters)})"

    def aspects(self) -> str:
        """`describe` without the parameters: ``origin and orientation are free``."""
        if not self.parameters:
            return "nothing is free"
        *first, last = dict.fromkeys(_ASPECTS[motion_of(name)] for name in self.parameters)
        return f"{', '.join(first)} and {last} are free" if first else f"{last} is free"

    def restricted(self, combinations: Floats) -> Freedom:
        """The freedom that is left when only these combinations (columns) of `basis` are free."""
        rows, leading = _echelon(combinations.T)
        units = self.units
        mixture = rows * units / units[leading][:, None]
        names = tuple(self.parameters[column] for column in leading)
        generators = np.tensordot(mixture, self.generators, 1)
        return Freedom(names, generators, self.centre, self.radius, self.active)

    def _shifts(self, coordinates: Floats, generators: Floats) -> Floats:
        reduced = np.nan_to_num(coordinates - self.centre)
        shifts = np.tensordot(reduced, generators[:, :, :-1].T, 1) + generators[:, :, -1].T
        return shifts if self.active is None else shifts * self.active[:, :, None]


def find_freedom(
    coordinates: Floats,
    design: Sparse,
    *,
    nuisance: slice | None = None,
    held: Mask | None = None,
    active: Mask | None = None,
    tolerance: float = 1e-9,
) -> Freedom:
    """The similarity motions that change no observation and move no ``held`` coordinate.

    ``design`` has the sparse derivatives of the observations by every coordinate, held ones too,
    and then by any other unknowns. Its columns ``nuisance`` are unknowns that follow a motion and
    share no observation, such as the orientations of direction sets. The rest stay as they are.
    """
    count, dimension = coordinates.shape
    names = PARAMETERS[dimension] + ((HORIZONTAL_SCALE,) if dimension == 3 else ())
    every = Freedom.named(names, coordinates, active)
    flat = every.basis(coordinates).reshape(count * dimension, len(names))
    effective = _independent_columns(flat, tolerance)
    candidates = every.restricted(np.eye(len(names))[:, effective])
    flat = flat[:, effective]

    design = sparse.csr_array(design)
    motions = np.pad(flat, ((0, design.shape[1] - len(flat)), (0, 0)))
    is_coordinate = (np.arange(len(motions)) < len(flat)).astype(float)

    def moments(part: slice) -> Floats:
        """Some rows' share of ``A'A E'`` and of the diagonal of ``A'A``, for the nuisances."""
        rows = rows_of(design, part)
        products = (rows.T @ (rows @ motions))[nuisance]
        squares = np.bincount(rows.indices, rows.data**2, len(motions))[nuisance]
        return np.column_stack([products, squares])

    if nuisance is not None and len(motions[nuisance]):
        # Each follows a motion as best it can, by a least-squares fit of its own.
        halves = list(chunks(design.shape[0], max(_STRIP, design.shape[0] // 2 + 1)))
        sums = np.sum(map_threads(moments, halves, len(halves), blas=False), axis=0)
        motions[nuisance] = -sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1.0)

    def response(part: slice) -> Floats:
        """The triangular factor of some rows of ``A E'``, for rows of A of unit length."""
        rows = rows_of(design, part)
        changes = rows @ motions
        rows.data = rows.data**2
        norms = np.sqrt(rows @ is_coordinate)[:, None]
        return np.asarray(np.linalg.qr(changes / np.where(norms > 0, norms, 1.0), mode="r"))

    held_rows = flat[:0] if held is None else flat[held.ravel()]
    responses = np.vstack([*map_chunks(response, design.shape[0], _STRIP), held_rows])
    return candidates.restricted(null_combinations(responses, tolerance))


def null_combinations(matrix: Floats, tolerance: float) -> Floats:
    """Orthonormal columns ``c`` with ``|matrix @ c|`` under ``tolerance``."""
    if matrix.size == 0:
        return np.eye(matrix.shape[1])
    _, values, vectors = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return vectors[np.count_nonzero(values > tolerance) :].T


def _extent(coordinates: Floats, active: Mask | None) -> tuple[Floats, float]:
    present = ~np.isnan(coordinates) if active is None else active & ~np.isnan(coordinates)
    centre = np.where(present, coordinates, 0.0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    squares = np.where(present, coordinates - centre, 0.0) ** 2
    radius = float(np.sqrt(squares.sum() / max(len(coordinates), 1)))
    return centre, radius if radius > 1e-6 else 1.0


def _generators(names: tuple[str, ...], dimension: int) -> Floats:
    """Each motion as an affine map, read off from how it shifts the unit points and the origin."""
    corners = np.vstack([np.eye(dimension), np.zeros(dimension)])
    plain = ["s" if name == HORIZONTAL_SCALE else name for name in names]
    generators = similarity_basis(corners, plain).T.copy()
    generators[:, :, :-1] -= generators[:, :, -1:]
    if HORIZONTAL_SCALE in names:
        generators[names.index(HORIZONTAL_SCALE), 2] = 0.0
    return generators


def _independent_columns(matrix: Floats, tolerance: float) -> list[int]:
    """The first columns that span the rest. Two points, say, cannot turn about their own line."""
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    chosen: list[int] = []
    for column in range(matrix.shape[1]):
        if not null_combinations(triangle[:, [*chosen, column]], tolerance).size:
            chosen.append(column)
    return chosen


def _echelon(rows: Floats) -> tuple[Floats, list[int]]:
    """Reduced echelon form from the last column back, so that a motion is named after its scale
    or rotation before its translation. Returns the rows and their leading columns, ascending."""
    rows = rows.copy()
    leading: list[int] = []
    for done in range(len(rows)):
        sizes = np.linalg.norm(rows[done:], axis=0)
        column = int(np.flatnonzero(sizes > 1e-4 * sizes.max())[-1])
        best = done + int(np.abs(rows[done:, column]).argmax())
        rows[[done, best]] = rows[[best, done]]
        unit = rows[done] / rows[done, column]
        rows -= np.outer(rows[:, column], unit)
        rows[done] = unit
        leading.append(column)
    rows[np.abs(rows) < 1e-14] = 0.0
    return rows[np.argsort(leading)], sorted(leading)
