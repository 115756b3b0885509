"""Gauss-Newton iteration of a network's equations under a datum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from frames.datum.constraints import Constraints
from frames.datum.freedom import Freedom
from frames.datum.s_transformation import STransformation, settle
from frames.leastsquares.gauss_markov import Reliability
from frames.leastsquares.normal import NormalInverse, Sparse
from frames.leastsquares.weights import Weights
from frames.network.adjustment.checks import LARGEST
from frames.network.adjustment.defect import (
    find_defect,
    free_motions,
    null_space,
    refuse_loose,
    refuse_parameters,
)
from frames.network.adjustment.model import Model
from frames.network.adjustment.weighting import (
    Normals,
    factor_normals,
    leading,
    padded,
    reliability_of,
)
from frames.support.arrays import Floats
from frames.support.errors import ConvergenceError, InputError, listing
from frames.support.progress import progress

MOST_ITERATIONS = 40
# Metres. The iteration stops when a step, or the next one as far as it can be foreseen, is less.
_SETTLED = 1e-7
# Metres, and sigmas squared: a step within both that no longer shrinks is rounding.
_ROUNDING = 1e-5, 1e-6
# A step under this share of the shortest line leaves the design matrix as good as unchanged.
_LINEAR = 1e-5
_HALVINGS = 6

# The datum's equations for a freedom.
Constrain = Callable[[Freedom], Constraints]


@dataclass(frozen=True)
class Solution:
    """The least-squares solution of a model, with the equations of its last iteration."""

    model: Model
    coordinates: Floats
    orientations: Floats
    # The values of the blocks and the mechanisms, as `Unknowns` orders them.
    parameters: Floats
    residuals: Floats
    weights: Weights
    design: Sparse
    inverse: NormalInverse
    freedom: Freedom
    # The free motions over all the unknowns, and `Unknowns.expansion` if there are mechanisms.
    null_space: Floats
    expansion: Sparse | None
    # The coordinates at which `design` was taken.
    linearised_at: Floats
    # How many constraints there are beyond the defect.
    surplus: int
    iterations: int

    @cached_property
    def vtpv(self) -> float:
        return self.weights.square_sum(self.residuals)

    @property
    def dof(self) -> int:
        return len(self.residuals) - self.model.size + self.freedom.defect + self.surplus

    @cached_property
    def reliability(self) -> Reliability:
        return reliability_of(self.design, self.weights, self.inverse)

    def shifts(self, changes: Floats) -> Floats:
        """``(n, d, ...)``: how ``(size, ...)`` changes of the unknowns move the points."""
        return _shifts(self.model, self.expansion, changes)

    def by_unknowns(self, rows: Floats) -> Floats:
        """``(k, n, d)`` linear functions of the coordinates, as ``(k, size)`` of the unknowns."""
        return _by_unknowns(self.model, self.expansion, rows)


def _shifts(model: Model, expansion: Sparse | None, changes: Floats) -> Floats:
    shape = (*model.active.shape, *changes.shape[1:])
    if expansion is not None:
        return np.asarray(expansion[: model.active.size] @ changes).reshape(shape)
    shifts = np.zeros(shape)
    shifts[model.estimated] = changes[: model.coordinate_count]
    return shifts


def _by_unknowns(model: Model, expansion: Sparse | None, rows: Floats) -> Floats:
    if expansion is not None:
        return np.asarray(
            rows.reshape(len(rows), model.active.size) @ expansion[: model.active.size]
        )
    return np.pad(rows[:, model.estimated], ((0, 0), (0, model.size - model.coordinate_count)))


class ConstrainedInverse(NormalInverse):
    """The cofactors after constraints ``C x = w`` that bear on the network's shape alone."""

    def __init__(self, free: NormalInverse, rows: Floats) -> None:
        self.method, self.size, self.defect = free.method, free.size, free.defect
        self.free, self.rows = free, rows
        self._spread = free.solve(rows.T)
        inner = rows @ self._spread
        values = np.linalg.eigvalsh(inner)
        if (np.linalg.norm(rows, axis=1) < 1e-9).any() or values[0] <= 1e-12 * values[-1]:
            raise InputError(
                "some rows of K repeat others, or touch only held coordinates; leave those out"
            )
        self.gain = scipy.linalg.solve(inner, self._spread.T, assume_a="sym").T

    @property
    def null_space(self) -> Floats:
        return self.free.null_space

    def solve(self, right: ArrayLike) -> Floats:
        return self.free.solve(right) - self.gain @ (self._spread.T @ np.asarray(right))

    def entries(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        left, right = self.gain[np.asarray(rows)], self._spread[np.asarray(columns)]
        return self.free.entries(rows, columns) - np.einsum("...k,...k->...", left, right)


class _Iteration:
    """The state of one run: the current unknowns and the equations taken there."""

    def __init__(
        self,
        model: Model,
        start: Floats,
        parameters: Floats | None,
        apriori: Floats,
        constrain: Constrain,
    ) -> None:
        self.model, self.apriori, self.constrain = model, apriori, constrain
        self.coordinates, self.parameters = model.unknowns.started(start, parameters)
        self.weights = model.weights(self.coordinates)
        computed, exact = model.linearised(self.coordinates, self.parameters)
        self.simplification, self.freedom, self.derivatives = find_defect(
            model, self.coordinates, self.parameters, exact
        )
        self.constraints = constrain(self.freedom)
        misclosure = self.constraints.misclosure(self.coordinates - apriori)
        shifted = np.abs(misclosure).max(initial=0.0) > _SETTLED
        if shifted and len(self.constraints) == self.freedom.defect:
            moved = settle(self.coordinates, apriori, self.freedom, self.constraints)[0]
            self.coordinates, self.parameters = model.unknowns.started(moved, self.parameters)
            computed, self.derivatives = model.linearised(
                self.coordinates, self.parameters, self.simplification
            )
            self.refresh_freedom()
        self.orientations = model.orientations(computed)
        self.misclosures = model.misclosures(computed, self.orientations)
        self.normals: Normals | None = None
        # The inverse of the normal matrix under any surplus constraints.
        self.bound: NormalInverse | None = None
        self.expansion: Sparse | None = None

    def refresh_freedom(self) -> None:
        """In space, or with points held in part, the free motions depend on the coordinates."""
        model = self.model
        partly_held = (model.held.any(axis=1) & model.estimated.any(axis=1)).any()
        if self.freedom.defect and (model.dimension == 3 or partly_held):
            self.freedom = free_motions(model, self.coordinates, self.derivatives)
            self.constraints = self.constrain(self.freedom)

    def factor(self, method: str) -> None:
        """Form and invert the normal equations at the current unknowns."""
        model, first = self.model, self.normals is None
        like = None if self.normals is None else self.normals.inverse.analysis
        # The old factor goes first: two side by side would set the peak of memory.
        self.normals = self.bound = None
        self.linearised_at = self.coordinates
        if model.mechanisms:
            self.expansion = model.unknowns.expansion(self.coordinates, self.parameters)
        self.design = model.of_unknowns(self.derivatives, self.expansion)
        self.basis = self.freedom.basis(self.coordinates)
        self.null_space = null_space(model, self.design, self.basis, self.expansion)
        self.normals = factor_normals(
            self.design, self.weights, method, self.null_space, model.unknowns.groups, like
        )
        refuse_loose(model, self.coordinates, self.freedom, self.normals, self.null_space)
        if first and model.blocks:
            self._refuse_weak_parameters(self.normals.inverse)
        self.minimum, self.surplus = self.constraints.split(self.basis)

    def _refuse_weak_parameters(self, inverse: NormalInverse) -> None:
        """Curvature and the like can make an unknown regular that nothing really determines."""
        unknowns = self.model.unknowns
        free = np.zeros(unknowns.size, dtype=bool)
        for block, part in zip(unknowns.blocks, unknowns.block_parts, strict=True):
            positions = unknowns.positions(part)
            positions = positions[positions >= 0]
            free[positions] = ~(inverse.entries(positions, positions) < block.largest_sigma**2)
        refuse_parameters(self.model, free[unknowns.parameters])

    def step(self) -> tuple[Floats, float]:
        """The change of the unknowns that the factored equations ask for, and its square in N."""
        assert self.normals is not None
        model, corrections = self.model, self.coordinates - self.apriori
        gradient = self.derivatives.T @ self.weights.apply(self.misclosures)
        if self.expansion is None:
            right = gradient[model.unknowns.columns]
        else:
            right = self.expansion.T @ gradient
        whole = self.normals.inverse
        step = whole.solve(padded(right, whole.size))
        if len(self.surplus):
            rows = _by_unknowns(model, self.expansion, self.surplus.matrix)
            self.bound = bound = ConstrainedInverse(whole, padded(rows.T, whole.size).T)
            step += bound.gain @ (self.surplus.misclosure(corrections) - bound.rows @ step)
        square = float(step @ (self.normals.matrix @ step))
        step = step[: model.size]
        if self.freedom.defect:
            transformation = STransformation(self.basis, self.minimum)
            step += self.null_space @ transformation.parameters(corrections + self.shifts(step))
        return step, square

    def shifts(self, step: Floats) -> Floats:
        """The ``(n, d)`` part of a step that moves the points."""
        return _shifts(self.model, self.expansion, step)

    def largest_lift(self, step: Floats) -> float:
        """The most that a step changes an unknown on which the equations depend as on a point."""
        unknowns, largest = self.model.unknowns, 0.0
        for block, part in zip(unknowns.blocks, unknowns.block_parts, strict=True):
            if not block.linear:
                positions = unknowns.positions(part)
                largest = np.abs(step[positions[positions >= 0]]).max(initial=largest)
        return float(largest)

    def advance(self, step: Floats, *, cautious: bool) -> None:
        """Take the step; if ``cautious``, only as much of it as does not make the fit worse."""
        model, unknowns = self.model, self.model.unknowns
        before = self.weights.square_sum(self.misclosures) if cautious else np.inf
        for halving in range(_HALVINGS + 1):
            part = step / 2**halving
            orientations = self.orientations + part[unknowns.orientations]
            parameters = self.parameters.copy()
            parameters[unknowns.estimated_parameters] += part[unknowns.parameters]
            coordinates = unknowns.placed(self.coordinates + self.shifts(part), parameters)
            computed, derivatives = model.linearised(coordinates, parameters, self.simplification)
            misclosures = model.misclosures(computed, orientations)
            if not cautious or self.weights.square_sum(misclosures) <= 2 * before + len(computed):
                break
        self.coordinates, self.orientations, self.parameters = coordinates, orientations, parameters
        self.derivatives, self.misclosures = derivatives, misclosures

    def solution(self, iterations: int) -> Solution:
        assert self.normals is not None
        return Solution(
            model=self.model,
            coordinates=self.coordinates,
            orientations=self.orientations,
            parameters=self.parameters,
            residuals=0.0 - self.misclosures,
            weights=self.weights,
            design=self.design,
            inverse=leading(self.bound or self.normals.inverse, self.model.size),
            freedom=self.freedom,
            null_space=self.null_space,
            expansion=self.expansion,
            linearised_at=self.linearised_at,
            surplus=len(self.surplus),
            iterations=iterations,
        )


def solve(
    model: Model,
    start: Floats,
    apriori: Floats,
    constrain: Constrain,
    method: str,
    parameters: Floats | None = None,
) -> Solution:
    """Iterate from ``start``, and any earlier ``parameters``, until the coordinates settle.

    The datum's constraints hold on the total corrections to ``apriori``, not on each step.
    """
    state = _Iteration(model, start, parameters, apriori, constrain)
    linear = np.inf
    if not model.linear:
        lengths = model.lengths(start)
        linear = _LINEAR * lengths[lengths > 0].min(initial=np.inf)
    size = previous = np.inf
    drift = 0.0
    with progress("adjusting") as show:
        for iteration in range(1, MOST_ITERATIONS + 1):
            show(f"iteration {iteration}")
            if iteration == 1 or drift > linear:
                if iteration > 1:
                    state.refresh_freedom()
                state.factor(method)
                drift = 0.0
            step, square = state.step()
            shifts = np.abs(state.shifts(step))
            previous, size = size, float(shifts.max(initial=state.largest_lift(step)))
            if not size < LARGEST:
                break
            state.advance(step, cautious=size > 1e3 * linear and not len(state.surplus))
            drift += size
            if drift <= max(linear, _SETTLED) and _settled(size, previous, square):
                return state.solution(iteration)
    raise _unsettled(state, shifts, iteration)


def _settled(size: float, previous: float, square: float) -> bool:
    if size < _SETTLED or (np.isfinite(previous) and size * size < _SETTLED * previous):
        return True
    return size < _ROUNDING[0] and square < _ROUNDING[1] and size > previous / 2


def _unsettled(state: _Iteration, shifts: Floats, iterations: int) -> ConvergenceError:
    observations, names = state.model.observations, state.model.points.names
    moves = np.nan_to_num(shifts.max(axis=1), nan=np.inf)
    order = np.argsort(-moves, kind="stable")
    moving = [names[row] for row in order[moves[order] >= moves.max() / 3]]
    worst = int(np.argmax(np.abs(state.misclosures) / np.sqrt(state.weights.variances)))
    return ConvergenceError(
        f"the adjustment does not converge: after {iterations} iterations {listing(moving, 5)} "
        f"still {'moves' if len(moving) == 1 else 'move'} by up to {moves.max():.3g} m\n"
        f"{observations.where(worst)}the {observations.label(worst, names)} fits worst; check it, "
        "the unit of the angles and the starting coordinates",
        points=moving,
    )
