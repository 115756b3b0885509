"""One adjustment from start to finish: what takes part, reduced and weighted how."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.core.points import Points, evolve, locate
from frames.datum.constraints import Constraints, resolve
from frames.datum.definition import Datum
from frames.datum.freedom import Freedom
from frames.leastsquares.statistics import variance_factor
from frames.network.adjustment import quality
from frames.network.adjustment.defect import LoosePointsError, refuse_disconnected, touching
from frames.network.adjustment.iteration import Solution, solve
from frames.network.adjustment.model import Model
from frames.network.adjustment.options import Options
from frames.network.adjustment.reductions import reduce, to_horizon
from frames.network.adjustment.space import Space
from frames.network.approximate.coordinates import starting_coordinates
from frames.observations.network import Network
from frames.observations.table import Observations
from frames.support.arrays import Floats, Mask
from frames.support.errors import (
    InputError,
    UndeterminedError,
    counted,
    listing,
    warn,
)

# Metres: if a point moves further than this, the reductions are computed again.
_STALE = 0.05
_REDUCTION_ROUNDS = 3
_VARIANCE_ROUNDS = 50
_VARIANCE_TOLERANCE = 1e-3
# A group with less redundancy than this keeps its sigmas, and none shrinks by more than this.
_LEAST_REDUNDANCY = 0.5
_LEAST_FACTOR = 1e-6


@dataclass(frozen=True)
class Problem:
    """A network made ready: its points in working coordinates, and all that is to be adjusted."""

    network: Network
    space: Space
    # The network's own observations, then those that control and partial holds add.
    observations: Observations
    held: Mask
    # The coordinates that the file names as the datum, if it does.
    selection: Mask | None
    options: Options


@dataclass(frozen=True)
class Outcome:
    """A solution, and how it relates to the observations of its problem."""

    problem: Problem
    solution: Solution
    # X0: the given working coordinates, completed.
    apriori: Points
    # Every observation as the equations took it; the solution has those that are `used`.
    reduced: Observations
    used: Mask
    rejected: Mask
    # What the variances of each group were multiplied by.
    group_factors: Floats
    reductions: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def variance_factor(self) -> float:
        """What the covariance is scaled by."""
        return variance_factor(self.solution.vtpv, self.solution.dof, self.problem.options.sigma)


class Job:
    """Runs a problem, leaving out, rejecting and reweighting as its options say."""

    def __init__(self, problem: Problem, datum: Datum) -> None:
        self.problem, self.datum, self.options = problem, datum, problem.options
        self.points = self.apriori = problem.space.working
        self.level = self.reduced = to_horizon(problem.observations)
        self.used = np.ones(len(self.level), dtype=bool)
        self.rejected = ~self.used
        self.groups, names = quality.group_numbers(problem.observations)
        self.factors = np.ones(len(names))
        self.steps: tuple[str, ...] = ()
        self.warnings: list[str] = []
        # What holds only for the points and observations that take part in the end.
        self.notes: list[str] = []
        self.placed_by_given = False

    def run(self) -> Outcome:
        solution = self._determined_solution()
        if self.options.reject:
            solution = self._snooped(solution)
        if self.options.variance_components:
            solution = self._reweighted(solution)
        if self.placed_by_given:
            # Derived points join the datum from where they ended, not from their rough start.
            completed = np.where(self.points.known, self.points.coordinates, solution.coordinates)
            self.apriori = evolve(self.points, coordinates=completed)
        return Outcome(
            problem=self.problem,
            solution=solution,
            apriori=self.apriori,
            reduced=self.reduced,
            used=self.used,
            rejected=self.rejected,
            group_factors=self.factors,
            reductions=self.steps,
            warnings=tuple(map(warn, dict.fromkeys(self.warnings + self.notes))),
        )

    def _model(self, observations: Observations) -> Model:
        if (self.factors != 1).any():
            roots = np.sqrt(self.factors[self.groups])
            observations = observations.changed(
                sigmas=observations.sigmas * roots, proportional=observations.proportional * roots
            )
        chosen, problem = observations.select(self.used), self.problem
        return Model(self.points, chosen, held=problem.held, clockwise=problem.network._clockwise)

    def _determined_solution(self) -> Solution:
        while True:
            model = self._model(self.level)
            try:
                return self._first_solution(model)
            except LoosePointsError as error:
                dropped = np.flatnonzero(self.used)[touching(model, error.loose)]
                if not self.options.drop_undetermined or len(dropped) in (0, self.used.sum()):
                    raise UndeterminedError(str(error), points=error.points) from None
                self.used[dropped] = False
                left_out = counted(len(dropped), "observation")
                self.warnings.append(f"{error.finding}: left out, with {left_out}")

    def _first_solution(self, model: Model) -> Solution:
        self._refuse_unplaced_holds(model)
        refuse_disconnected(model)
        start = starting_coordinates(model, self.options.height)
        coordinates = start.coordinates
        self.apriori = evolve(self.points, coordinates=coordinates)
        self.notes = [*start.assumptions, *self._gross_misclosures(model, coordinates)]
        reduction = reduce(model, coordinates, self.options)
        self.notes += reduction.warnings
        if reduction.observations is model.observations:
            self.reduced = self.level
            return self._solve(model, coordinates)
        for _ in range(_REDUCTION_ROUNDS):
            self._take_reduced(reduction.observations)
            self.steps = reduction.steps
            solution = self._solve(self._model(self.reduced), coordinates)
            if np.nanmax(np.abs(solution.coordinates - coordinates)) < _STALE:
                break
            coordinates = solution.coordinates
            reduction = reduce(model, coordinates, self.options)
        return solution

    def _take_reduced(self, reduced: Observations) -> None:
        values, sigmas = self.level.values.copy(), self.level.sigmas.copy()
        values[self.used], sigmas[self.used] = reduced.values, reduced.sigmas
        self.reduced = self.level.changed(values=values, sigmas=sigmas)

    def _solve(self, model: Model, start: Floats) -> Solution:
        return solve(model, start, self.apriori.coordinates, self._constrain, self.options.method)

    def _constrain(self, freedom: Freedom) -> Constraints:
        """The datum's equations. Unless the user chose, given points place the network."""
        datum, selection, known = self.datum, self.problem.selection, self.points.known
        plain = datum.points is datum.weights is datum.matrix is None and not datum.offset
        self.placed_by_given = False
        if plain and freedom.active is not None and (freedom.active & ~known).any():
            try:
                given = known if selection is None else known & selection
                constraints = resolve(datum, self.apriori, freedom, selection=given)
            except UndeterminedError:
                pass  # Too few are given, so the derived ones must help.
            else:
                self.placed_by_given = True
                return constraints
        return resolve(datum, self.apriori, freedom, selection=selection)

    def _refuse_unplaced_holds(self, model: Model) -> None:
        unplaced = (model.held & ~self.points.known).any(axis=1)
        if unplaced.any():
            names = [self.points.names[row] for row in np.flatnonzero(unplaced)]
            raise InputError(
                f"{locate(self.points, int(unplaced.argmax()))}fixed point {listing(names)} lacks "
                "a coordinate; give it, or do not fix it",
                points=names,
            )

    def _gross_misclosures(self, model: Model, coordinates: Floats) -> list[str]:
        """A warning for what misses the starting coordinates by more than the file allows."""
        tolerance, observations = self.problem.network._defaults.tolerance, model.observations
        if tolerance is None:
            return []
        computed = model.computed(coordinates)
        misses = np.abs(model.misclosures(computed, model.orientations(computed)))
        misses *= np.where(model.angular, model.lengths(coordinates), 1.0)
        if not (misses > tolerance).any():
            return []
        worst = int(misses.argmax())
        return [
            f"{counted(int((misses > tolerance).sum()), 'observation')} with a first misclosure "
            f"over tol-abs ({tolerance:g} m) kept; the largest is {misses[worst]:.3f} m: "
            f"{observations.where(worst)}{observations.label(worst, self.points.names)}"
        ]

    def _snooped(self, solution: Solution) -> Solution:
        """Reject the worst observation and adjust again, until none is flagged."""
        while True:
            worst = quality.next_rejections(solution, quality.outlier_tests(solution, self.options))
            if not worst.any():
                break
            rows = np.flatnonzero(self.used)[worst]
            self.used[rows], self.rejected[rows] = False, True
            try:
                solution = self._solve(self._model(self.reduced), solution.coordinates)
            except UndeterminedError:
                self.used[rows], self.rejected[rows] = True, False
                self.warnings.append("a flagged observation is kept: a point depends on it")
                break
        if self.rejected.any():
            observations = self.problem.observations
            rejected = np.flatnonzero(self.rejected).tolist()
            labels = dict.fromkeys(observations.label(row, self.points.names) for row in rejected)
            self.warnings.append(
                f"{counted(len(rejected), 'observation')} rejected: {listing(labels, 4)}"
            )
        return solution

    def _reweighted(self, solution: Solution) -> Solution:
        """Scale each group's variances by its factor and adjust again, until the factors are 1."""
        for _ in range(_VARIANCE_ROUNDS):
            estimate = quality.components(solution, self.groups[self.used])
            old = self.factors[estimate.groups]
            usable = estimate.redundancy >= _LEAST_REDUNDANCY
            new = np.maximum(old * np.where(usable, estimate.factors, 1.0), _LEAST_FACTOR)
            if np.abs(new / old - 1).max() < _VARIANCE_TOLERANCE:
                break
            self.factors[estimate.groups] = new
            solution = self._solve(self._model(self.reduced), solution.coordinates)
        else:
            self.warnings.append("the variance components have not settled; merge small groups")
        names = quality.group_numbers(self.problem.observations)[1]
        if weak := [names[group] for group in estimate.groups[~usable | (new <= _LEAST_FACTOR)]]:
            self.warnings.append(
                f"too little redundancy to estimate the variance of {listing(weak)}; "
                "merge small groups"
            )
        return solution
