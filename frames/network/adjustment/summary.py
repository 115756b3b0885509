"""What an adjustment's outcome amounts to: its statistics, its warnings, and effects of errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from frames.core.points import Points, locate
from frames.core.result import Statistics
from frames.datum.constraints import Constraints
from frames.datum.definition import Datum
from frames.datum.s_transformation import STransformation
from frames.leastsquares import statistics
from frames.network.adjustment import quality
from frames.network.adjustment.defect import explain
from frames.network.adjustment.job import Outcome
from frames.network.adjustment.model import Model
from frames.observations.equations import wrapped
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, listing
from frames.support.limits import require_matrix

# A sigma0 above this comes from a blunder or a false minimum, not from optimistic sigmas.
_ABSURD = 100.0
# A point is weak if its sigma is this many times an observation's, and this many metres.
_WEAK = 1000.0
_WEAK_SIGMA = 0.1


def kept_points(outcome: Outcome) -> Indices:
    """The points of the result: those that are observed, and those that are held."""
    held = outcome.problem.held & outcome.apriori.known
    planar = held[:, : 2 if held.shape[1] > 1 else 1].all(axis=1)
    whole = held.all(axis=1) if outcome.problem.space.converted else planar | held[:, -1]
    return np.flatnonzero(outcome.solution.model.active.any(axis=1) | whole)


def figures(outcome: Outcome, tests: quality.OutlierTests) -> Statistics:
    """The statistics of a result."""
    solution, options = outcome.solution, outcome.problem.options
    return statistics.summarise(
        observations=len(solution.residuals),
        # Like a fixed coordinate, each constraint beyond the defect takes one unknown away.
        unknowns=solution.model.size - solution.surplus,
        defect=solution.freedom.defect,
        vtpv=solution.vtpv,
        confidence=options.confidence,
        sigma=options.sigma if solution.dof else "apriori",
        free_parameters=solution.freedom.parameters,
        freedom=explain(solution.freedom, solution.model),
        distortion_test=quality.distortion_test(solution, options),
        outlier_test=Statistics(
            name=tests.name,
            alpha=options.alpha,
            critical=tests.critical,
            flagged=int(tests.flagged.sum()),
            rejected=int(outcome.rejected.sum()),
        ),
        variance_components=_variance_components(outcome),
        method=solution.inverse.method,
        iterations=solution.iterations,
    )


def _variance_components(outcome: Outcome) -> dict[str, Statistics]:
    """By group: ``factor`` is what its stated variances should be multiplied by."""
    numbers, names = quality.group_numbers(outcome.problem.observations)
    estimate = quality.components(outcome.solution, numbers[outcome.used])
    groups: dict[str, Statistics] = {}
    for place, number in enumerate(estimate.groups.tolist()):
        factor = float(estimate.factors[place] * outcome.group_factors[number])
        name = names[number] if names[number] not in groups else f"other {names[number]}"
        groups[name] = Statistics(
            observations=int(estimate.counts[place]),
            redundancy=float(estimate.redundancy[place]),
            vtpv=float(estimate.square_sums[place]),
            factor=None if np.isnan(factor) else factor,
        )
    return groups


def warnings(outcome: Outcome, figures: Statistics) -> list[str]:
    """Points that took no part, a gross misfit, and control that strains the network."""
    problem, model = outcome.problem, outcome.solution.model
    observations, names = problem.observations, model.points.names
    named = np.zeros(len(names) + 1, dtype=bool)
    for ends in (observations.stations, observations.targets, observations.backs):
        named[ends] = True
    kept = np.zeros(len(names), dtype=bool)
    kept[kept_points(outcome)] = True
    messages = []
    if unused := [names[row] for row in np.flatnonzero(~named[:-1] & ~kept)]:
        messages.append(
            f"{locate(model.points)}left out, as no observation names it: {listing(unused)}"
        )
    idle = [names[row] for row in np.flatnonzero(~named[:-1] & kept)]
    if idle and outcome.solution.freedom.defect:
        messages.append(f"fixed point {listing(idle)} is not observed, so it holds nothing")
    if (figures.sigma0 or 0.0) > _ABSURD:
        messages.append(
            f"the residuals are {figures.sigma0:,.0f} times their sigmas, so the result cannot "
            "be trusted; check the units, the axes, the names and the starting coordinates"
        )
    test = figures.distortion_test
    if test is not None and not test.passed:
        messages.append(
            f"the constraints distort the network: vtpv is {figures.vtpv:.4g} with them and "
            f"{test.free_vtpv:.4g} without; check the control, for instance with --free"
        )
    return messages


def weak_points(outcome: Outcome, points: Points) -> list[str]:
    """Points that are determined in theory only, as by an intersection of nearly parallel lines."""
    assert points.sigmas is not None
    model, weights = outcome.solution.model, outcome.solution.weights
    sigmas = (points.sigmas * model.estimated).max(axis=1)
    # What each observation is worth in metres across or along its line.
    reaches = np.where(model.angular, model.lengths(points.coordinates), 1.0)
    typical = float(np.median(np.sqrt(weights.variances * outcome.variance_factor) * reaches))
    weak = np.flatnonzero(sigmas > max(_WEAK * typical, _WEAK_SIGMA))
    if not len(weak):
        return []
    names = listing(points.names[row] for row in weak[np.argsort(-sigmas[weak])])
    return [
        f"the geometry determines {names} only weakly, with sigmas of up to {sigmas.max():.3g} m; "
        "add observations from another side, or spread the datum more widely"
    ]


def datum_warnings(outcome: Outcome, datum: Datum, constraints: Constraints) -> list[str]:
    """A stated datum that does nothing, or that rests on coordinates which nobody gave."""
    solution, working = outcome.solution, outcome.problem.space.working
    if datum.points is None and datum.weights is None:
        return []
    if not solution.freedom.defect:
        return [
            "the datum has no effect, as fixed points or observed coordinates leave nothing free; "
            "give --free to release those of the file"
        ]
    derived = (constraints.selection & ~working.known).any(axis=1)
    if datum.points is not None and derived.any():
        names = listing(working.names[row] for row in np.flatnonzero(derived))
        return [f"datum point {names} has no given coordinates, so derived ones define the datum"]
    return []


def all_residuals(outcome: Outcome) -> Floats:
    """Residuals of the used observations, and misclosures of the rejected ones."""
    solution, used = outcome.solution, outcome.used
    residuals = np.full(len(used), np.nan)
    residuals[used] = solution.residuals
    if not outcome.rejected.any():
        return residuals
    both = used | outcome.rejected
    model = Model(
        solution.model.points, outcome.reduced.select(both), clockwise=solution.model.clockwise
    )
    computed = model.computed(solution.coordinates)
    adjusted = model.observations.values + residuals[both]
    known = used[both][model.directions]
    orientations = np.full(len(model.set_stations), np.nan)
    orientations[model.sets[known]] = (computed - adjusted)[model.directions[known]]
    residuals[outcome.rejected] = -model.misclosures(computed, orientations)[outcome.rejected[both]]
    return residuals


def orientations(outcome: Outcome, coordinates: Floats) -> Floats:
    """For each set of directions, the bearing of its zero at ``coordinates``, in radians."""
    solution, model = outcome.solution, outcome.solution.model
    adjusted = model.observations.values + solution.residuals
    turns = np.empty(len(model.set_stations))
    turns[model.sets] = (model.computed(coordinates) - adjusted)[model.directions]
    return wrapped(turns - np.pi) + np.pi


def error_effects(
    outcome: Outcome, projection: STransformation, errors: Floats, chosen: Sequence[int] | None
) -> Floats:
    """``(k, n, d)`` shifts of the points for the given error in each chosen observation."""
    solution, model = outcome.solution, outcome.solution.model
    try:
        rows = np.atleast_1d(np.arange(len(errors))[slice(None) if chosen is None else chosen])
    except IndexError:
        raise InputError(
            f"observations are chosen by position, from 0 to {len(errors) - 1}"
        ) from None
    what = f"the effects of {len(rows):,} observations"
    require_matrix(len(rows), model.size, what, "choose fewer observations", copies=6)
    places = np.maximum(np.cumsum(outcome.used)[rows] - 1, 0)
    right = (solution.weights.matrix[places] @ solution.design).toarray().T
    shifts = np.zeros((*model.active.shape, len(rows)))
    shifts[model.estimated] = solution.inverse.solve(right)[: model.coordinate_count]
    sizes = np.where(np.isfinite(errors[rows]), errors[rows], np.nan)
    return np.moveaxis(projection.project(shifts) * sizes, 2, 0)
