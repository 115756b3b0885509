"""Adding up the solutions' normal equations, solving them, and finding the variance factors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from frames.leastsquares.factors import FILE_TOLERANCE, IndefiniteError, inverse_factor
from frames.leastsquares.variance_components import SMALLEST_FACTOR, common_factor, next_factors
from frames.realisation.combination.datum import CombinedDatum, DatumChoice, combined_datum
from frames.realisation.combination.equations import StackEquations, StackResiduals
from frames.realisation.combination.identification import StationHistory
from frames.realisation.combination.inventory import Inventory
from frames.realisation.combination.screening import SeriesScreening
from frames.realisation.combination.solutions import warn_once_each
from frames.realisation.combination.unknowns import StackUnknowns, arrange
from frames.realisation.combination.weights import MatrixStore
from frames.realisation.time_series.trajectory import SEASONAL_POSITIONS, SEASONAL_SPAN
from frames.stations.postseismic import PostSeismic
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, UndeterminedError, collected_warnings, listing, warn
from frames.support.limits import require_matrix
from frames.support.options import option

# Below this redundancy of all solutions together, their stated sigmas are kept.
_LEAST_REDUNDANCY = 10
# Each factor is drawn to the solutions' common one, as if by this many more degrees of freedom.
# That keeps a small solution from taking all the weight by chance.
_COMMON_DOF = 2.0
_SETTLED, _ROUNDS = 0.01, 60
# A series is long if it has so many unknowns, and observes them so many times over.
_MANY_UNKNOWNS, _MANY_TIMES_OVER = 300, 20

Show = Callable[[str], None]


@dataclass(frozen=True)
class StackProblem:
    """What is to be estimated, apart from the jumps and outliers that may yet be found."""

    inventory: Inventory
    store: MatrixStore
    stations: Sequence[StationHistory]
    choice: DatumChoice
    post_seismic: PostSeismic | None
    moving: bool
    seasonal: bool
    # That of the result, or NaN if there is none.
    epoch: float


@dataclass(frozen=True)
class StackModel:
    """The equations and the datum for one set of jumps and outliers, and its warnings."""

    equations: StackEquations
    datum: CombinedDatum
    warnings: Sequence[str]


@dataclass(frozen=True)
class StackEstimate:
    """The unknowns, and the variance factors that they were found with.

    ``noise`` is a root of the part of the covariance that the reference's own errors cause.
    """

    values: Floats
    covariance: Floats
    noise: Floats
    factors: Floats
    # For each solution and tie: its values that take part, and how many bear on the unknowns.
    observations: Indices
    ranks: Indices

    @property
    def share_left(self) -> float:
        """The share of the noise's variance that the solutions' own parameters do not take up."""
        return float(max(self.ranks.sum(), 1) / self.observations.sum())


@dataclass(frozen=True)
class Stack:
    """The finished combination. ``vtpv`` is under the stated sigmas."""

    model: StackModel
    estimate: StackEstimate
    fit: StackResiduals
    vtpv: float
    factors_estimated: bool


def stack(problem: StackProblem, screening: SeriesScreening, weigh: bool, show: Show) -> Stack:
    """Solve until the variance factors settle, if ``weigh``, and the screening finds no more."""
    weighting = _Weighting(problem.inventory, weigh)
    model = _model(problem, screening.jump_epochs, screening.kept, None, show)
    # In a long series, one position hardly bears on the estimate. Until the end is in sight, its
    # part in the redundancy and the tests is only approximated.
    exact, vtpv = not _is_long(model), None
    for number in range(1, _ROUNDS + 1):
        tell = _prefixed(show, f"round {number}, ")
        estimate = _solved(model, weighting.factors, tell)
        judge = partial(_judged, model, estimate, weighting, screening, tell, number < _ROUNDS)
        verdict = judge(exact=exact, tested=exact and not weighting.active)
        if verdict.settled and not exact:
            exact, verdict = True, judge(exact=True, tested=True)
        if number == 1:
            vtpv = _square_sum(model, estimate, verdict.fit)
        if verdict.settled:
            break
        if number == _ROUNDS:
            _warn_unsettled(verdict.change)
        elif verdict.revised:
            positions = model.equations.positions
            model = _model(problem, screening.jump_epochs, screening.kept, positions, tell)
            vtpv = None
    tell = _prefixed(show, "residuals, ")
    fit = verdict.fit if verdict.is_whole else _fit(model, estimate, tell, tested=True, exact=True)
    if vtpv is None:
        vtpv = _stated_square_sum(model, estimate, fit, weighting.stated, tell)
    for message in model.warnings:
        warn(message)
    solutions = problem.inventory.solutions
    idle = np.flatnonzero(estimate.ranks == 0)
    warn_once_each(f"{solutions[index].label}: too few stations to add anything" for index in idle)
    return Stack(model, estimate, fit, vtpv, weighting.active)


class _Verdict(NamedTuple):
    fit: StackResiduals
    is_whole: bool  # The fit is exact, and has its tests.
    change: float  # The largest, of a variance factor.
    revised: bool  # The jumps or outliers have changed.
    settled: bool


def _judged(
    model: StackModel,
    estimate: StackEstimate,
    weighting: _Weighting,
    screening: SeriesScreening,
    show: Show,
    may_revise: bool,
    *,
    exact: bool,
    tested: bool,
) -> _Verdict:
    """Take new variance factors, jumps and outliers from an estimate's residuals."""
    tested = tested or screening.needs_tests
    fit = _fit(model, estimate, show, tested=tested, exact=exact)
    change = weighting.update(fit, estimate.factors)
    steady = change < _SETTLED
    revised = may_revise and screening.revise(model.equations.unknowns, fit, steady, show)
    settled = steady and screening.finished and not revised
    return _Verdict(fit, tested and exact, change, revised, settled)


class _Weighting:
    """The variance factors, from round to round. Those of ties and of scaled inputs are held."""

    def __init__(self, inventory: Inventory, weigh: bool) -> None:
        solutions = inventory.solutions
        self.stated = np.array([(each.scale or 1.0) ** 2 for each in solutions])
        self.factors = self.stated
        self._estimated = np.array([not each.tie and each.scale is None for each in solutions])
        self.active = weigh and bool(self._estimated.any())
        self._common: float | None = None

    def update(self, fit: StackResiduals, before: Floats) -> float:
        """Take the next factors from a fit with those ``before``; return the largest change."""
        squares, redundancy = fit.square_sums[self._estimated], fit.redundancy[self._estimated]
        first = self._common is None
        if self.active and first:
            self.active = _can_weigh(float(squares.sum()), float(redundancy.sum()))
        if not self.active:
            return 0.0
        self.factors = self.stated.copy()
        self.factors[self._estimated] = next_factors(
            squares, redundancy, common=self._common or 1.0, common_dof=_COMMON_DOF
        )
        self._common = common_factor(squares, redundancy)
        return np.inf if first else float(np.abs(np.log(self.factors / before)).max())


def _can_weigh(square_sum: float, redundancy: float) -> bool:
    if redundancy < _LEAST_REDUNDANCY:
        return False
    if square_sum > SMALLEST_FACTOR * redundancy:
        return True
    warn("the solutions agree exactly, as copies would, so their sigmas are kept")
    return False


def _is_long(model: StackModel) -> bool:
    size = model.equations.unknowns.size
    return size >= _MANY_UNKNOWNS and 3 * len(model.equations.kept) >= _MANY_TIMES_OVER * size


def _warn_unsettled(change: float) -> None:
    if change < _SETTLED:
        warn(f"outliers are still being found after {_ROUNDS} rounds; the rest are only listed")
    else:
        warn(f"the variance factors still change by {change:.0%} a round")


def _prefixed(show: Show, prefix: str) -> Show:
    return lambda state: show(prefix + state)


def _model(
    problem: StackProblem,
    jumps: Mapping[int, Sequence[float]],
    kept: Mask,
    positions: Floats | None,
    show: Show,
) -> StackModel:
    """Its warnings are held, as only the last model's matter."""
    inventory = problem.inventory
    with collected_warnings(hold=True) as found:
        unknowns = arrange(
            inventory,
            problem.stations,
            jumps,
            kept,
            moving=problem.moving,
            seasonal=problem.seasonal,
        )
        size = unknowns.size
        require_matrix(size, size, "the normal matrix", "combine fewer stations", copies=6)
        if unknowns.seasonal and unknowns.weak_seasons.all():
            raise InputError(
                f"seasonal terms need {SEASONAL_SPAN:g} years of data, in {SEASONAL_POSITIONS} or "
                "more solutions from all times of the year, and no station has that; leave out "
                f"{option('seasonal', True)}"
            )
        if positions is None:
            positions = _linear_positions(inventory, unknowns, problem.post_seismic)
        equations = StackEquations(inventory, problem.store, unknowns, positions, kept.copy(), [])
        datum = combined_datum(equations, problem.choice, problem.epoch, _prefixed(show, "datum, "))
    return StackModel(equations, datum, found)


def _linear_positions(
    inventory: Inventory, unknowns: StackUnknowns, model: PostSeismic | None
) -> Floats:
    """The positions less their post-seismic motion. A solution with velocities is without it."""
    if model is None:
        return inventory.coordinates
    draft = unknowns.draft
    last = np.full(len(draft), inventory.epochs.max())
    shaken = np.abs(model.displacements(draft, last)[0]).max(axis=1) > 0
    rows = np.flatnonzero(shaken[unknowns.segment] & ~inventory.long_term)
    positions = inventory.coordinates.copy()
    if len(rows):
        shifts = model.displacements(draft.select(unknowns.segment[rows]), inventory.epochs[rows])
        positions[rows] -= shifts[0]
    return positions


def _solved(model: StackModel, factors: Floats, show: Show) -> StackEstimate:
    """The least-squares solution that meets the datum's equations exactly.

    Ties and the priors of weak terms say a little about the datum too, so its equations may exceed
    the defect. They are therefore imposed as constraints, and not by an S-transformation.
    """
    unknowns, datum = model.equations.unknowns, model.datum
    normal, right = np.diag(unknowns.prior_weights), np.zeros(unknowns.size)
    observations, ranks = np.zeros((2, len(factors)), dtype=np.intp)
    for batch in model.equations.batches(_prefixed(show, "normal equations, ")):
        batch.add_normal_equations(normal, right, factors[batch.solutions])
        observations[batch.solutions], ranks[batch.solutions] = batch.observations, batch.ranks
    show(f"solving for {unknowns.size:,} unknowns")
    weight = float(np.median(np.diagonal(normal))) or 1.0
    normal += (weight * datum.matrix.T) @ datum.matrix
    try:
        factor, null = inverse_factor(normal)
    except IndefiniteError:
        raise UndeterminedError("the solutions' sigmas differ too widely to be combined") from None
    del normal
    if null.size:
        raise _undetermined(model, null)
    # With Q = inv(N + K' K) so far, K x = k adds G (k - K x) and takes G K Q from Q.
    covariance = _times_transpose(factor)
    free = covariance @ (right + weight * datum.matrix.T @ datum.values)
    held = datum.matrix @ covariance
    gain = np.linalg.solve(held @ datum.matrix.T, held).T
    values = free + gain @ (datum.values - datum.matrix @ free)
    noise = gain @ datum.noise
    variances = np.diagonal(covariance).copy()
    covariance -= np.hstack([gain, -noise]) @ np.vstack([held, noise.T])
    # What the datum holds outright keeps only rounding, which may be negative.
    fixed = np.diagonal(covariance) < FILE_TOLERANCE * variances
    covariance[fixed] = covariance[:, fixed] = 0.0
    return StackEstimate(values, covariance, noise, factors, observations, ranks)


def _undetermined(model: StackModel, null: Floats) -> UndeterminedError:
    inventory, unknowns = model.equations.inventory, model.equations.unknowns
    names = unknowns.names_along(null)
    observed = {unknowns.draft.names[row] for row in np.unique(unknowns.segment[~inventory.tie])}
    remedy = (
        "each solution needs three stations in common with the rest; a local survey needs only one "
        f"if it is given with {option('ties')}"
    )
    if observed.isdisjoint(names):
        remedy = (
            "a tie needs a station in common with a solution, and a variance in every direction; "
            "of a telescope's survey, give the sites without the targets"
        )
    return UndeterminedError(
        f"the combination leaves {listing(names)} undetermined (a defect of {null.shape[1]}); "
        f"{remedy}",
        points=names,
    )


def _times_transpose(factor: Floats) -> Floats:
    """``F F'``, in a third of the time and in place if F is an upper triangle."""
    if factor[-1, :-1].any():
        return factor @ factor.T
    upper = scipy.linalg.lapack.dlauum(factor, overwrite_c=True)[0]
    whole = upper + upper.T
    np.fill_diagonal(whole, np.diagonal(upper))
    return np.ascontiguousarray(whole.T)


def _fit(
    model: StackModel, estimate: StackEstimate, show: Show, *, tested: bool, exact: bool
) -> StackResiduals:
    tell = _prefixed(show, "tests, " if tested else "variance factors, ")
    values, covariance, factors = estimate.values, estimate.covariance, estimate.factors
    fit = model.equations.fit(values, covariance, factors, tell, tested=tested, exact=exact)
    if not exact:
        # What the unknowns take of the degrees of freedom is known in all.
        taken = estimate.ranks - fit.redundancy
        determined = len(values) - model.datum.defect
        fit.redundancy = np.maximum(estimate.ranks - taken * determined / taken.sum(), 0.0)
    return fit


def _square_sum(model: StackModel, estimate: StackEstimate, fit: StackResiduals) -> float:
    priors = model.equations.unknowns.prior_weights @ estimate.values**2
    return float((fit.square_sums / estimate.factors).sum() + priors)


def _stated_square_sum(
    model: StackModel, estimate: StackEstimate, fit: StackResiduals, stated: Floats, show: Show
) -> float:
    if not np.array_equal(estimate.factors, stated):
        estimate = _solved(model, stated, show)
        fit = _fit(model, estimate, show, tested=False, exact=False)
    return _square_sum(model, estimate, fit)
