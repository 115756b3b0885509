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
from frames.leastsquares.gauss_markov import Reliability, normal_equations, reliability
from frames.leastsquares.inverse import invert
from frames.leastsquares.normal import NormalInverse, Sparse
from frames.leastsquares.weights import Weights
from frames.network.adjustment.checks import LARGEST
from frames.network.adjustment.defect import free_motions, null_space, refuse_loose
from frames.network.adjustment.model import Model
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
    residuals: Floats
    weights: Weights
    design: Sparse
    inverse: NormalInverse
    freedom: Freedom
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
        return reliability(self.design, self.weights, self.inverse)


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
    """The state of one run: the current coordinates and the equations taken there."""

    def __init__(self, model: Model, start: Floats, apriori: Floats, constrain: Constrain) -> None:
        self.model, self.apriori, self.constrain = model, apriori, constrain
        self.coordinates, self.at_marks = start, False
        self.weights = model.weights(start)
        computed, self.derivatives = model.linearised(start)
        self._choose_derivatives()
        self.constraints = constrain(self.freedom)
        shifted = np.abs(self.constraints.misclosure(start - apriori)).max(initial=0.0) > _SETTLED
        if shifted and len(self.constraints) == self.freedom.defect:
            self.coordinates = settle(start, apriori, self.freedom, self.constraints)[0]
            computed, self.derivatives = self._linearised(self.coordinates)
            self.refresh_freedom()
        self.orientations = model.orientations(computed)
        self.misclosures = model.misclosures(computed, self.orientations)
        self.normal: Sparse = None
        # The inverse of the normal matrix, and the same under any surplus constraints.
        self.free: NormalInverse | None = None
        self.bound: NormalInverse | None = None

    def _choose_derivatives(self) -> None:
        """Find the freedom. Instrument heights must not pass for knowledge of tilt or scale."""
        model, observations = self.model, self.model.observations
        self.freedom = free_motions(model, self.coordinates, self.derivatives, model.held)
        if model.dimension == 3 and (observations.from_heights != observations.to_heights).any():
            try:
                derivatives = model.linearised(self.coordinates, at_marks=True)[1]
            except InputError:
                return  # Two marks coincide, so only the instruments' own positions serve.
            freedom = free_motions(model, self.coordinates, derivatives, model.held)
            if freedom.defect > self.freedom.defect:
                self.freedom, self.derivatives, self.at_marks = freedom, derivatives, True

    def _linearised(self, coordinates: Floats) -> tuple[Floats, Sparse]:
        computed, derivatives = self.model.linearised(coordinates)
        if self.at_marks:
            derivatives = self.model.linearised(coordinates, at_marks=True)[1]
        return computed, derivatives

    def refresh_freedom(self) -> None:
        """In space, or with points held in part, the free motions depend on the coordinates."""
        model = self.model
        partly_held = (model.held.any(axis=1) & model.estimated.any(axis=1)).any()
        if model.dimension == 3 or partly_held:
            self.freedom = free_motions(model, self.coordinates, self.derivatives, model.held)
            self.constraints = self.constrain(self.freedom)

    def factor(self, method: str) -> None:
        """Form and invert the normal equations at the current coordinates."""
        model = self.model
        like = None if self.free is None else self.free.analysis
        # The old factor goes first: two side by side would set the peak of memory.
        self.free = self.bound = self.normal = None
        self.linearised_at = self.coordinates
        self.design = model.of_unknowns(self.derivatives)
        self.basis = self.freedom.basis(self.coordinates)
        self.null_space = null_space(model, self.design, self.basis)
        self.normal, _ = normal_equations(self.design, self.weights, self.misclosures)
        self.free = invert(
            self.normal, method, null_space=self.null_space, groups=model.groups, like=like
        )
        refuse_loose(model, self.coordinates, self.freedom, self.normal, self.free)
        self.minimum, self.surplus = self.constraints.split(self.basis)

    def step(self) -> tuple[Floats, float]:
        """The change of the unknowns that the factored equations ask for, and its square in N."""
        assert self.free is not None
        model, corrections = self.model, self.coordinates - self.apriori
        gradient = self.derivatives.T @ self.weights.apply(self.misclosures)
        right = gradient[model.columns]
        step = self.free.solve(right)
        if len(self.surplus):
            rows = np.zeros((len(self.surplus), model.size))
            rows[:, : model.coordinate_count] = self.surplus.matrix[:, model.estimated]
            self.bound = bound = ConstrainedInverse(self.free, rows)
            step += bound.gain @ (self.surplus.misclosure(corrections) - rows @ step)
        square = float(step @ (self.normal @ step))
        if self.freedom.defect:
            transformation = STransformation(self.basis, self.minimum)
            step += self.null_space @ transformation.amounts(corrections + self.shifts(step))
        return step, square

    def shifts(self, step: Floats) -> Floats:
        """The ``(n, d)`` part of a step that moves the points."""
        shifts = np.zeros(self.coordinates.shape)
        shifts[self.model.estimated] = step[: self.model.coordinate_count]
        return shifts

    def advance(self, step: Floats, *, cautious: bool) -> None:
        """Take the step; if ``cautious``, only as much of it as does not make the fit worse."""
        model = self.model
        before = self.weights.square_sum(self.misclosures) if cautious else np.inf
        for halving in range(_HALVINGS + 1):
            part = step / 2**halving
            coordinates = self.coordinates + self.shifts(part)
            orientations = self.orientations + part[model.coordinate_count :]
            computed, derivatives = self._linearised(coordinates)
            misclosures = model.misclosures(computed, orientations)
            if not cautious or self.weights.square_sum(misclosures) <= 2 * before + len(computed):
                break
        self.coordinates, self.orientations = coordinates, orientations
        self.derivatives, self.misclosures = derivatives, misclosures

    def solution(self, iterations: int) -> Solution:
        assert self.free is not None
        return Solution(
            model=self.model,
            coordinates=self.coordinates,
            orientations=self.orientations,
            residuals=0.0 - self.misclosures,
            weights=self.weights,
            design=self.design,
            inverse=self.bound or self.free,
            freedom=self.freedom,
            linearised_at=self.linearised_at,
            surplus=len(self.surplus),
            iterations=iterations,
        )


def solve(
    model: Model, start: Floats, apriori: Floats, constrain: Constrain, method: str
) -> Solution:
    """Iterate from ``start`` until the coordinates settle.

    The datum's constraints hold on the total corrections to ``apriori``, not on each step.
    """
    state = _Iteration(model, start, apriori, constrain)
    lengths = model.lengths(start)
    linear = np.inf if model.linear else _LINEAR * lengths[lengths > 0].min(initial=np.inf)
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
            previous, size = size, float(shifts.max(initial=0.0))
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
        f"still move{'s' * (len(moving) == 1)} by up to {moves.max():.3g} m\n"
        f"{observations.where(worst)}the {observations.label(worst, names)} fits worst; check it, "
        "the unit of the angles and the starting coordinates",
        points=moving,
    )
