"""One adjustment from start to finish: what takes part, reduced and weighted how."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.core.points import Points, evolve, locate
from frames.datum.constraints import Constraints, resolve
from frames.datum.definition import Datum
from frames.datum.freedom import Freedom
from frames.geodesy.coordinate_systems import Projected
from frames.leastsquares.statistics import variance_factor
from frames.leastsquares.variance_components import SMALLEST_FACTOR, estimable, next_factors
from frames.network.adjustment import quality
from frames.network.adjustment.defect import (
    LoosePointsError,
    loose_points,
    refuse_disconnected,
    touching,
)
from frames.network.adjustment.grid import Grid
from frames.network.adjustment.iteration import Solution, solve
from frames.network.adjustment.model import Model
from frames.network.adjustment.problem import AdjustmentProblem
from frames.network.adjustment.reductions import (
    completed_placement,
    reduce,
    seen_on_grid,
    to_horizon,
    warn_if_reduced,
)
from frames.network.adjustment.weighting import padded
from frames.network.approximate.search import starting_coordinates
from frames.observations.kinds import MODELS, SIGHTED, Kind
from frames.observations.table import Observations
from frames.support.arrays import Floats, Mask
from frames.support.errors import (
    FramesError,
    InputError,
    NoSolutionError,
    UndeterminedError,
    collected_warnings,
    counted,
    listing,
    warn,
)
from frames.support.options import option

# Metres: if a point moves further than this, the reductions and the geoid are computed again.
_STALE = 0.05
_REDUCTION_ROUNDS = 3
_VARIANCE_ROUNDS = 50
_VARIANCE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class AdjustmentOutcome:
    """A solution, and how it relates to the observations of its problem."""

    problem: AdjustmentProblem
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

    @property
    def variance_factor(self) -> float:
        """What the covariance is scaled by."""
        return variance_factor(self.solution.vtpv, self.solution.dof, self.problem.options.sigma)

    @cached_property
    def reduced_values(self) -> Floats:
        """Every observation in the plane of the user's grid, if there is one."""
        solution = self.solution
        if not (self.problem.space.in_space_on_own_grid and self.reduced.of(*SIGHTED).any()):
            return self.reduced.values
        values = self.reduced.values.copy()
        both = self.used | self.rejected
        model = solution.model.of(self.reduced.select(both))
        values[both] = seen_on_grid(model, solution.coordinates)
        return values


class AdjustmentJob:
    """Runs a problem, leaving out, rejecting and reweighting as its options say."""

    def __init__(self, problem: AdjustmentProblem, datum: Datum) -> None:
        self.problem, self.datum, self.options = problem, datum, problem.options
        self.points = self.apriori = problem.space.working
        self.placement = problem.space.placement
        self.level = self.reduced = to_horizon(problem.observations)
        self.used = np.ones(len(self.level), dtype=bool)
        self.rejected = ~self.used
        self.groups, self.group_names = quality.group_numbers(problem.observations)
        self.factors = np.ones(len(self.group_names))
        self.steps: tuple[str, ...] = ()
        self.placed_by_given = False

    def run(self) -> AdjustmentOutcome:
        solution = self._determined_solution()
        if self.options.reject:
            solution = self._snooped(solution)
        if self.options.variance_components:
            solution = self._reweighted(solution)
        if self.placed_by_given:
            # Derived points join the datum from where they ended, not from their rough start.
            completed = np.where(self.points.known, self.points.coordinates, solution.coordinates)
            self.apriori = evolve(self.points, coordinates=completed)
        return AdjustmentOutcome(
            problem=self.problem,
            solution=solution,
            apriori=self.apriori,
            reduced=self.reduced,
            used=self.used,
            rejected=self.rejected,
            group_factors=self.factors,
            reductions=self.steps,
        )

    def _model(self, observations: Observations) -> Model:
        if (self.factors != 1).any():
            observations = observations.scaled(np.sqrt(self.factors[self.groups]))
        return Model(
            self.points,
            observations.select(self.used),
            held=self.problem.held,
            clockwise=self.problem.contents.clockwise,
            placement=self.placement,
            blocks=self.problem.blocks,
            mechanisms=self.options.mechanisms,
        )

    def _determined_solution(self) -> Solution:
        """The first solution, after any points that nothing determines are left out."""
        while True:
            model = self._model(self.level)
            try:
                # Only what holds for the points that take part in the end is worth a warning.
                with collected_warnings(hold=True) as notes:
                    solution = self._first_solution(model)
            except LoosePointsError as error:
                self._drop(model, error)
            except FramesError:
                for note in notes:
                    warn(note)
                raise
            else:
                for note in notes:
                    warn(note)
                return solution

    def _drop(self, model: Model, error: LoosePointsError) -> None:
        dropped = np.flatnonzero(self.used)[touching(model, error.loose)]
        in_mechanism = (error.loose & model.unknowns.dependent).any()
        possible = 0 < len(dropped) < self.used.sum() and not in_mechanism
        if not (self.options.drop_undetermined and possible):
            message = str(error)
            if self.options.drop_undetermined is False and not in_mechanism:
                them = "them" if len(error.points) > 1 else "it"
                message += f", or leave {them} out with {option('drop_undetermined', True)}"
            raise UndeterminedError(message, points=error.points) from None
        self.used[dropped] = False
        warn(f"{error.finding}: left out, with {counted(len(dropped), 'observation')}")

    def _first_solution(self, model: Model) -> Solution:
        self._refuse_unplaced_holds(model)
        refuse_disconnected(model)
        coordinates = first_coordinates(model, self.options.height, self._spare())
        self.apriori = evolve(self.points, coordinates=coordinates)
        projected = self.placement is not None and isinstance(self.placement.system, Projected)
        if projected and model.observations.of(*SIGHTED).any() and not self.options.reduced:
            Grid(model, coordinates)  # refuses a grid that is not conformal
        parameters = None
        for turn in range(_REDUCTION_ROUNDS):
            with collected_warnings(hold=turn > 0):
                current, depends_on_coordinates = self._reduced_at(model, coordinates)
            if turn == 0:
                self._warn_of_misclosures(current if current.placement else model, coordinates)
                doubtful = current.observations.of(Kind.DISTANCE, Kind.AZIMUTH).any()
                if doubtful and self.problem.space.in_space_on_own_grid:
                    warn_if_reduced(current, coordinates, seen_on_grid(current, coordinates))
            start = coordinates
            if turn == 0 and current.mechanisms:
                start, parameters = self._with_free_targets(current, coordinates)
            solution = self._solve(current, start, parameters)
            moved = np.nanmax(np.abs(solution.coordinates - coordinates))
            if not depends_on_coordinates or moved < _STALE:
                break
            coordinates, parameters = solution.coordinates, solution.parameters
        return solution

    def _with_free_targets(self, model: Model, rough: Floats) -> tuple[Floats, Floats | None]:
        """A start for the mechanisms: the solution without them, if there is one."""
        free = Model(
            self.points,
            model.observations,
            held=model.held,
            clockwise=model.clockwise,
            placement=model.placement,
            blocks=model.blocks,
        )
        try:
            with collected_warnings(hold=True):
                solution = self._solve(free, rough, None)
        except NoSolutionError:
            return rough, None
        count = len(model.unknowns.estimated_parameters)
        return solution.coordinates, padded(solution.parameters, count)

    def _spare(self) -> Observations | None:
        """The observations that are left out, which may still give starting coordinates."""
        unused = self.problem.contents.unused
        if self.used.all():
            return unused
        dropped = self.level.select(~self.used)
        return dropped if unused is None else unused.joined(dropped)

    def _reduced_at(self, model: Model, coordinates: Floats) -> tuple[Model, bool]:
        """The model with its reductions or its geoid at these coordinates, and if there are any."""
        if self.placement is not None:
            if not self.placement.on_grid and self.options.geoid is None:
                return model, False
            self.placement, self.steps = completed_placement(model, coordinates, self.options)
            return self._model(self.level), self.placement.has_rough_values
        curved = self.problem.contents.from_instrument
        reduction = reduce(model, coordinates, self.options, curved=curved)
        if reduction.observations is model.observations:
            self.reduced = self.level
            return model, False
        values, sigmas = self.level.values.copy(), self.level.sigmas.copy()
        values[self.used] = reduction.observations.values
        sigmas[self.used] = reduction.observations.sigmas
        self.reduced, self.steps = self.level.changed(values=values, sigmas=sigmas), reduction.steps
        return self._model(self.reduced), True

    def _solve(self, model: Model, start: Floats, parameters: Floats | None) -> Solution:
        apriori, method = self.apriori.coordinates, self.options.method
        return solve(model, start, apriori, self._constrain, method, parameters)

    def _solve_again(self, last: Solution) -> Solution:
        return self._solve(self._model(self.reduced), last.coordinates, last.parameters)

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

    def _warn_of_misclosures(self, model: Model, coordinates: Floats) -> None:
        """Warn of what misses the starting coordinates by more than the file allows."""
        tolerance, observations = self.problem.contents.defaults.tolerance, model.observations
        if tolerance is None:
            return
        computed = model.computed(coordinates)
        misses = np.abs(model.misclosures(computed, model.orientations(computed)))
        misses *= np.where(model.angular, model.lengths(coordinates), 1.0)
        if (misses > tolerance).any():
            worst, count = int(misses.argmax()), int((misses > tolerance).sum())
            warn(
                f"{counted(count, 'observation')} with a first misclosure over tol-abs "
                f"({tolerance:g} m) kept; the largest is {misses[worst]:.3f} m: "
                f"{observations.where(worst)}{observations.label(worst, self.points.names)}"
            )

    def _snooped(self, solution: Solution) -> Solution:
        """Reject the worst observation and adjust again, until none is flagged."""
        while True:
            worst = quality.next_rejections(solution, quality.outlier_tests(solution, self.options))
            if not worst.any():
                break
            rows = np.flatnonzero(self.used)[worst]
            self.used[rows], self.rejected[rows] = False, True
            try:
                solution = self._solve_again(solution)
            except UndeterminedError:
                self.used[rows], self.rejected[rows] = True, False
                warn("a flagged observation is kept: a point depends on it")
                break
        if self.rejected.any():
            observations = self.problem.observations
            rejected = np.flatnonzero(self.rejected).tolist()
            labels = dict.fromkeys(observations.label(row, self.points.names) for row in rejected)
            warn(f"{counted(len(rejected), 'observation')} rejected: {listing(labels, 4)}")
        return solution

    def _reweighted(self, solution: Solution) -> Solution:
        """Scale each group's variances by its factor and adjust again, until the factors are 1."""
        for _ in range(_VARIANCE_ROUNDS):
            estimate = quality.components(solution, self.groups[self.used])
            old = self.factors[estimate.groups]
            new = next_factors(estimate.square_sums, estimate.redundancy, current=old)
            if np.abs(new / old - 1).max() < _VARIANCE_TOLERANCE:
                break
            self.factors[estimate.groups] = new
            solution = self._solve_again(solution)
        else:
            warn("the variance components have not settled; merge small groups")
        weak = estimate.groups[~estimable(estimate.redundancy) | (new <= SMALLEST_FACTOR)]
        if names := [self.group_names[group] for group in weak]:
            warn(
                f"too little redundancy to estimate the variance of {listing(names)}; "
                "merge small groups"
            )
        return solution


def first_coordinates(model: Model, height: float | None, spare: Observations | None) -> Floats:
    """The given coordinates, completed. ``spare`` observations help, but are not adjusted."""
    given = model.points.coordinates
    if not np.isnan(given[model.active]).any():
        return np.array(given)
    plain = Model(model.points, _plain(model, model.observations), clockwise=model.clockwise)
    if spare is None or not len(spare):
        start = starting_coordinates(plain, height)
    else:
        start = starting_coordinates(plain, height, _plain(model, spare))
    for assumption in start.assumptions:
        warn(assumption)
    coordinates = np.where(model.active, start.coordinates, given)
    for linkage in model.unknowns.linkages:
        if np.isnan(coordinates[linkage.centre]).any():
            coordinates[linkage.centre] = coordinates[linkage.targets].mean(axis=0)
    if (missing := model.active & np.isnan(coordinates)).any():
        finding = "the observations give no starting coordinates for {}"
        raise loose_points(model, missing, finding, "give rough coordinates, add observations")
    return coordinates


def _plain(model: Model, observations: Observations) -> Observations:
    """Only the kinds that a flat Earth has, with vectors and positions in the working axes."""
    kinds, components = observations.kinds.copy(), observations.components.copy()
    keep = np.ones(len(observations), dtype=bool)
    for kind, rows in observations.by_kind.items():
        each = MODELS[kind]
        if each.similar is not None:
            kinds[rows] = each.similar
        elif each.end_count == 1 and not each.by_component:
            keep[rows] = not (each.in_horizontal or model.geocentric)
            kinds[rows], components[rows] = Kind.COORDINATE, model.dimension - 1
    values, placement = observations.values.copy(), model.placement
    if placement is not None and placement.on_grid and observations.geocentric.any():
        keep &= ~observations.geocentric
        positions = observations.triples(observations.geocentric & (kinds == Kind.COORDINATE))
        vectors = observations.triples(observations.geocentric & (kinds == Kind.VECTOR))
        keep[positions], keep[vectors] = True, True
        places = [values[positions], placement.geocentric(_at_some_height(model))]
        middle = np.nanmedian(np.vstack(places), axis=0)
        if len(positions):
            points = observations.targets[positions[:, 0]]
            values[positions] = placement.coordinates(values[positions], points)
        values[vectors] = np.linalg.solve(placement.jacobians(middle[None])[0], values[vectors].T).T
    return observations.changed(kinds=kinds, components=components, values=values).select(keep)


def _at_some_height(model: Model) -> Floats:
    coordinates = np.array(model.points.coordinates)
    coordinates[:, 2] = np.nan_to_num(coordinates[:, 2])
    return coordinates
