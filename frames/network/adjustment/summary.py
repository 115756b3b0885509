"""What an adjustment's outcome amounts to: its statistics, its warnings, and effects of errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from frames.core.points import Points, locate
from frames.core.result import Statistics
from frames.datum.constraints import Constraints
from frames.datum.definition import Datum
from frames.datum.s_transformation import STransformation
from frames.datum.similarity import is_rotation
from frames.geodesy.units import ARCSEC, MM
from frames.leastsquares import statistics
from frames.network.adjustment import quality
from frames.network.adjustment.applicability import on_plumb_lines
from frames.network.adjustment.defect import explain
from frames.network.adjustment.job import AdjustmentOutcome
from frames.network.adjustment.weighting import BandedWeights
from frames.observations.equations import wrapped
from frames.observations.kinds import Kind
from frames.observations.parameters import Deflection
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, listing, warn
from frames.support.limits import require_matrix
from frames.support.options import option

# A sigma0 above this comes from a blunder or a false minimum, not from optimistic sigmas.
_ABSURD = 100.0
# A point is weak if its sigma is this many times an observation's, and this many metres.
_WEAK = 1000.0
_WEAK_SIGMA = 0.1
# The deflection of the vertical whose effect is stated where none is given. Hills give this much.
TRIAL_DEFLECTION = 10 * ARCSEC


class OutlierSummary(Statistics):
    """Which test was made of each observation, and how many failed it."""

    name: str
    alpha: float
    critical: float
    flagged: int
    rejected: int


class GroupStatistics(Statistics):
    """A group of observations: ``factor`` is what its stated variances should be multiplied by."""

    observations: int
    redundancy: float
    vtpv: float
    factor: float | None


class AdjustmentStatistics(statistics.Summary):
    """The figures of an adjustment. ``sigma0`` and the global test are None without redundancy."""

    sigma: str
    free_parameters: tuple[str, ...]
    freedom: str
    distortion_test: quality.DistortionTest | None
    outlier_test: OutlierSummary
    # How many observations have a redundancy number under 0.01.
    unchecked: int
    variance_components: dict[str, GroupStatistics]
    method: str
    iterations: int


def kept_points(outcome: AdjustmentOutcome) -> Indices:
    """The points of the result: those that are observed, and those that are held."""
    held = outcome.problem.held & outcome.apriori.known
    planar = held[:, : 2 if held.shape[1] > 1 else 1].all(axis=1)
    whole = held.all(axis=1) if outcome.problem.space.converted else planar | held[:, -1]
    return np.flatnonzero(outcome.solution.model.active.any(axis=1) | whole)


def figures(
    outcome: AdjustmentOutcome,
    tests: quality.OutlierTests,
    distortion: quality.DistortionTest | None,
) -> AdjustmentStatistics:
    """The statistics of a result."""
    solution, options = outcome.solution, outcome.problem.options
    common = statistics.summarise(
        observations=len(solution.residuals),
        # Like a fixed coordinate, each constraint beyond the defect takes one unknown away.
        unknowns=solution.model.size - solution.surplus,
        defect=solution.freedom.defect,
        vtpv=solution.vtpv,
        confidence=options.confidence,
    )
    return AdjustmentStatistics(
        **common,
        sigma=options.sigma if solution.dof else "apriori",
        free_parameters=solution.freedom.parameters,
        freedom=explain(solution.freedom, solution.model),
        distortion_test=distortion,
        outlier_test=OutlierSummary(
            name=tests.name,
            alpha=options.alpha,
            critical=tests.critical,
            flagged=int(tests.flagged.sum()),
            rejected=int(outcome.rejected.sum()),
        ),
        unchecked=int(quality.unchecked(solution).sum()),
        variance_components=_variance_components(outcome),
        method=solution.inverse.method,
        iterations=solution.iterations,
    )


def _variance_components(outcome: AdjustmentOutcome) -> dict[str, GroupStatistics]:
    numbers, names = quality.group_numbers(outcome.problem.observations)
    estimate = quality.components(outcome.solution, numbers[outcome.used])
    groups: dict[str, GroupStatistics] = {}
    for place, number in enumerate(estimate.groups.tolist()):
        factor = float(estimate.factors[place] * outcome.group_factors[number])
        name = names[number] if names[number] not in groups else f"other {names[number]}"
        groups[name] = GroupStatistics(
            observations=int(estimate.counts[place]),
            redundancy=float(estimate.redundancy[place]),
            vtpv=float(estimate.square_sums[place]),
            factor=None if np.isnan(factor) else factor,
        )
    return groups


def warn_of_findings(outcome: AdjustmentOutcome, figures: AdjustmentStatistics) -> None:
    """Points that took no part, a gross misfit, and control that strains the network."""
    problem, model = outcome.problem, outcome.solution.model
    observations, names = problem.observations, model.points.names
    named = np.zeros(len(names) + 1, dtype=bool)
    for ends in (observations.stations, observations.targets, observations.backs):
        named[ends] = True
    named[[linkage.centre for linkage in model.unknowns.linkages]] = True
    kept = np.zeros(len(names), dtype=bool)
    kept[kept_points(outcome)] = True
    if unused := [names[row] for row in np.flatnonzero(~named[:-1] & ~kept)]:
        warn(f"{locate(model.points)}left out, as no observation names it: {listing(unused)}")
    idle = [names[row] for row in np.flatnonzero(~named[:-1] & kept)]
    if idle and outcome.solution.freedom.defect:
        warn(f"fixed point {listing(idle)} is not observed, so it holds nothing")
    if (figures.sigma0 or 0.0) > _ABSURD:
        warn(
            f"the residuals are {figures.sigma0:,.0f} times their sigmas, so the result cannot "
            "be trusted; check the units, the axes, the names and the starting coordinates"
        )
    tied = problem.options.mechanisms or problem.sites
    if tied and any(map(is_rotation, figures.free_parameters)):
        warn(
            "the tie's orientation comes from the a priori coordinates, and its sigmas do not "
            "include that; observe a second GNSS point, or an azimuth"
        )
    # Beside a gross misfit, the test of the constraints says nothing about them.
    test = (
        None
        if (figures.sigma0 or 0.0) > _ABSURD and _mostly_internal(figures)
        else figures.distortion_test
    )
    only_gnss = (
        observations.geocentric[observations.of(Kind.COORDINATE)].any() and not model.held.any()
    )
    if test is not None and not test.passed and only_gnss:
        warn(
            f"the observed positions distort the network: vtpv is {figures.vtpv:.4g} with them and "
            f"{test.free_vtpv:.4g} without; check their sigmas, the antenna heights and the geoid"
        )
    elif test is not None and not test.passed:
        warn(
            f"the constraints distort the network: vtpv is {figures.vtpv:.4g} with them and "
            f"{test.free_vtpv:.4g} without; check the control, "
            f"for instance with {option('free', True)}"
        )
    unknowns = model.unknowns
    for block, part in zip(unknowns.blocks, unknowns.block_parts, strict=True):
        if len(idle_labels := np.flatnonzero(~unknowns.estimated_parameters[part] & ~block.held)):
            named_ones = listing(block.describe(place) for place in idle_labels.tolist())
            warn(f"no observation that is used depends on the {named_ones}, which stays at zero")


def _mostly_internal(figures: AdjustmentStatistics) -> bool:
    test = figures.distortion_test
    return test is not None and test.free_vtpv > figures.vtpv / 2


def warn_of_weak_points(outcome: AdjustmentOutcome, points: Points) -> None:
    """Points that are determined in theory only, as by an intersection of nearly parallel lines."""
    assert points.sigmas is not None
    model, weights = outcome.solution.model, outcome.solution.weights
    sigmas = (points.sigmas * model.estimated).max(axis=1)
    if sigmas.max() <= _WEAK_SIGMA:
        return
    # What each observation is worth in metres across or along its line.
    reaches = np.where(model.angular, model.lengths(points.coordinates), 1.0)
    typical = float(np.median(np.sqrt(weights.variances * outcome.variance_factor) * reaches))
    weak = np.flatnonzero(sigmas > max(_WEAK * typical, _WEAK_SIGMA))
    if not len(weak):
        return
    names = listing(points.names[row] for row in weak[np.argsort(-sigmas[weak])])
    warn(
        f"the geometry determines {names} only weakly, with sigmas of up to {sigmas.max():.3g} m; "
        "add observations from another side, or spread the datum more widely"
    )


def warn_of_datum(outcome: AdjustmentOutcome, datum: Datum, constraints: Constraints) -> None:
    """A stated datum that does nothing, or that rests on coordinates which nobody gave."""
    solution, working = outcome.solution, outcome.problem.space.working
    if datum.points is None and datum.weights is None:
        return
    derived = (constraints.selection & ~working.known).any(axis=1)
    if not solution.freedom.defect:
        warn(
            "the datum has no effect, as fixed points or observed coordinates leave nothing free; "
            f"give {option('free', True)} to release those of the file"
        )
    elif datum.points is not None and derived.any():
        names = listing(working.names[row] for row in np.flatnonzero(derived))
        warn(f"datum point {names} has no given coordinates, so derived ones define the datum")


def deflection_effects(
    outcome: AdjustmentOutcome, projection: Callable[[], STransformation]
) -> Floats | None:
    """``(n,)``: the most that `TRIAL_DEFLECTION`, in any azimuth, would move each point.

    None unless plumb lines were taken as ellipsoid normals in a network that is tied to GNSS.
    """
    solution, options = outcome.solution, outcome.problem.options
    model = solution.model
    if options.geoid is not None or "deflection" in options.estimate or options.reduced:
        return None
    if not (model.observations.geocentric.any() and on_plumb_lines(model.observations)):
        return None
    errors = model.by_block(Deflection(), solution.coordinates).toarray() * TRIAL_DEFLECTION
    changes = solution.inverse.solve(solution.design.T @ solution.weights.apply(errors))
    shifts = projection().project(solution.shifts(changes))
    return np.asarray(np.linalg.norm(shifts, ord=2, axis=(1, 2)))


def describe_deflection_effects(effects: Floats, names: Sequence[str]) -> str:
    """What `deflection_effects` found, for a warning or a report."""
    worst = int(effects.argmax())
    return (
        f"no deflection of the vertical is given; one of {TRIAL_DEFLECTION / ARCSEC:g} arcsec "
        f"would move {names[worst]} by {effects[worst] / MM:.1f} mm, perhaps unseen by the tests"
    )


def all_residuals(outcome: AdjustmentOutcome) -> Floats:
    """Residuals of the used observations, and misclosures of the rejected ones."""
    solution, used = outcome.solution, outcome.used
    residuals = np.full(len(used), np.nan)
    residuals[used] = solution.residuals
    if not outcome.rejected.any():
        return residuals
    both = used | outcome.rejected
    model = solution.model.of(outcome.reduced.select(both))
    computed = model.computed(solution.coordinates, solution.parameters)
    adjusted = model.observations.values + residuals[both]
    known = used[both][model.directions]
    orientations = np.full(len(model.set_stations), np.nan)
    orientations[model.sets[known]] = (computed - adjusted)[model.directions[known]]
    residuals[outcome.rejected] = -model.misclosures(computed, orientations)[outcome.rejected[both]]
    return residuals


def orientations(outcome: AdjustmentOutcome, coordinates: Floats) -> Floats:
    """For each set of directions, the bearing of its zero at ``coordinates``, in radians."""
    solution, model = outcome.solution, outcome.solution.model
    adjusted = model.observations.values + solution.residuals
    turns = np.empty(len(model.set_stations))
    turns[model.sets] = (model.computed(coordinates, solution.parameters) - adjusted)[
        model.directions
    ]
    return wrapped(turns - np.pi) + np.pi


def error_effects(
    outcome: AdjustmentOutcome,
    projection: STransformation,
    errors: Floats,
    chosen: Sequence[int] | None,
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
    if isinstance(solution.weights, BandedWeights):
        require_matrix(len(errors), model.size, what, "read external_reliability", copies=3)
        right = solution.weights.apply(solution.design.toarray())[places].T
    else:
        right = (solution.weights.matrix[places] @ solution.design).toarray().T
    shifts = solution.shifts(solution.inverse.solve(right))
    sizes = np.where(np.isfinite(errors[rows]), errors[rows], np.nan)
    return np.moveaxis(projection.project(shifts) * sizes, 2, 0)
