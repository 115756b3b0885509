"""The ``fit`` verb."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from frames.core.covariance import Covariance
from frames.core.points import as_points
from frames.core.result import Statistics
from frames.datum.similarity import PARAMETERS, choose_parameters
from frames.fitting.advice import advice, small_area
from frames.fitting.estimation import Estimate
from frames.fitting.estimation import estimate as estimate_from
from frames.fitting.pairing import Observed, Pairing, Pairs, pair
from frames.fitting.result import Fit
from frames.fitting.screening import Screening
from frames.geodesy.epochs import Epoch, decimal_year
from frames.helmert import algebra
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.state import State, build
from frames.helmert.transformation import from_state
from frames.leastsquares import statistics
from frames.support.arrays import read_only
from frames.support.errors import InputError, UndeterminedError, choose, counted, listing, warn

MODELS = ("bursa-wolf", "molodensky-badekas")


def fit(
    source: Any,
    target: Any,
    *,
    model: str = "bursa-wolf",
    convention: str = POSITION_VECTOR,
    estimate: str | Iterable[str] | None = None,
    rates: bool = False,
    epoch: Epoch | None = None,
    source_sigma: Any = None,
    target_sigma: Any = None,
    sigma: str = "aposteriori",
    axes: str | tuple[str | None, str | None] | None = None,
    dimension: int | None = None,
    exact: bool = True,
    reject: bool = False,
    robust: bool = False,
    alpha: float = statistics.OUTLIER_ALPHA,
    confidence: float = statistics.CONFIDENCE,
) -> Fit:
    """Estimate the Helmert transformation from ``source`` to ``target``, both being observations.

    Parameters
    ----------
    source, target
        Points or results, matched by name, or ``(n, d)`` arrays, matched by row. A side without
        sigmas is errorless; with none on either side the target has unit weights.
    model
        ``bursa-wolf`` turns about the origin, ``molodensky-badekas`` about the centroid.
    convention
        That of the reported rotations: ``position-vector`` or ``coordinate-frame``.
    estimate
        Letters from ``TRS``, or single parameters (``"tx,ty,tz,rz"``). The rest are zero. The
        default is all, and for heights the offset alone.
    rates
        Also estimate the rates of those parameters, from the velocities of both sides.
    epoch
        The epoch of the fit, to which both sides are moved with their velocities.
    source_sigma, target_sigma
        A sigma in metres or with a unit (``"5mm"``), or one an axis, in place of that side's own.
    sigma
        ``aposteriori`` scales covariances by ``sigma0`` squared; ``apriori`` does not.
    axes
        Where local x and y point: ``"ne"`` for both sides, or ``"en,ne"`` for each in turn.
    dimension
        2 or 1 to fit only the plan or the heights of points in three dimensions.
    exact
        False to estimate the small-angle matrix, as ``+towgs84`` and EPSG's methods use it.
    reject
        Leave out the point that fails its test worst, and repeat until none fails.
    robust
        Start from the half of the points that agree best, so that outliers cannot hide each other.
    alpha, confidence
        The false-alarm rate of each point's test, and the level of the global test.

    Examples
    --------
    >>> result = fit([[0, 0], [10, 0], [0, 10]], [[5, 5], [15, 5], [5, 15]], estimate="T")
    >>> result.transformation.apply([[1, 1]]).round(9)
    array([[6., 6.]])
    """
    model = choose(model, MODELS, "model")
    sigma = choose(sigma, ("aposteriori", "apriori"), "sigma")
    statistics.check_probability(alpha, "alpha")
    target = as_points(target)
    pairing = pair(
        as_points(source),
        target,
        dimension=dimension,
        rates=rates,
        epoch=None if epoch is None else decimal_year(epoch),
        axes=axes,
        sigmas=(source_sigma, target_sigma),
    )
    _require_partners(pairing)
    draft = _draft(pairing, estimate, convention, exact)
    # With every translation free, the pivot is only a matter of form, and the centroid is best.
    translating = set(draft.model.names[: pairing.dimension]) <= set(draft.names)
    solve = partial(estimate_from, draft, central=translating or model == MODELS[1])
    pairs, notices = _weighted_velocities(pairing, solve, sigma)

    screening = Screening(pairs, solve, sigma, alpha)
    if robust:
        used, solution = screening.robust()
    else:
        used, solution = np.arange(len(pairs)), solve(pairs)
        if reject:
            used, solution = screening.reject(used, solution)

    central = _with_covariance(solution, screening.factor(solution), pairing)
    reported, kept = central, pairs.take(used)
    notices += advice(pairing, kept, used, solution)
    if model == MODELS[0] and translating:
        reported = algebra.restate(central, central.model, np.zeros(pairing.dimension))
        reported = replace(reported, steps=())
        notices += small_area(central, reported, kept)
    notices += _reservations(pairing, solution, sigma)
    return Fit(
        from_state(reported),
        _statistics(solution, pairing, confidence),
        (*pairing.warnings, *map(warn, notices)),
        pairing,
        screening,
        used,
        solution,
        central,
        target,
        model,
        "robust fit" if robust else "iterative rejection" if reject else None,
    )


def _require_partners(pairing: Pairing) -> None:
    if not len(pairing.match):
        ours, theirs = (
            listing(side.names, 3) or "none" for side in (pairing.source, pairing.target)
        )
        raise UndeterminedError(
            f"too few common points: no name is in both sets (the source has {ours}; the target "
            f"has {theirs}); names must match exactly"
        )


def _draft(pairing: Pairing, estimate: Any, convention: str, exact: bool) -> State:
    size = pairing.dimension
    names = PARAMETERS[size] if size > 1 else ("tz",)
    if estimate is not None:
        names = choose_parameters(estimate, size)
    if not names:
        raise InputError(f"nothing to estimate; choose from {', '.join(PARAMETERS[size])}")
    names += tuple(f"d{name}" for name in names if pairing.rates)
    return build(
        dict.fromkeys(names, 0.0),
        dimension=size,
        convention=convention,
        exact=exact,
        epoch=pairing.epoch,
    )


def _weighted_velocities(pairing: Pairing, solve: Any, sigma: str) -> tuple[Pairs, list[str]]:
    """The pairs; velocities that have no sigmas at all get one from their own residuals.

    Unit weights would set a metre equal to a metre a year, and spoil the sigmas of the rates.
    """
    pairs, size = pairing.pairs(), pairing.dimension
    sides = (pairing.source, pairing.target)
    if not pairing.rates or any(side.velocity_sigmas is not None for side in sides):
        return pairs, []

    def weighted(velocity_sigma: float) -> Pairs:
        sigmas = np.repeat([0.0 if pairing.weighted else 1.0, velocity_sigma], size)
        added = Covariance.from_sigmas(np.broadcast_to(sigmas, pairs.target.values.shape))
        own = pairs.target.covariance
        return replace(
            pairs, target=Observed(pairs.target.values, added if own is None else own + added)
        )

    trial = solve(weighted(1.0))
    misfit, share = trial.step.misfit[:, size:], trial.step.redundancy()[:, size:].sum()
    squares = float(np.vdot(misfit, misfit))
    scatter = max(math.sqrt(squares / share) if share > 0.5 else 1.0, 1e-9)
    factor = statistics.variance_factor(trial.step.vtpv - squares, round(trial.dof - share), sigma)
    notice = (
        f"the velocities have no sigmas, so they were weighted by their own scatter, "
        f"{scatter * 1000:.3g} mm/yr; give columns svx, svy, svz to state their precision"
    )
    return weighted(scatter / max(math.sqrt(factor), 1e-9)), [notice]


def _with_covariance(solution: Estimate, factor: float, pairing: Pairing) -> State:
    state = solution.state
    covariance = np.zeros((len(state.vector),) * 2)
    covariance[np.ix_(state.slots, state.slots)] = factor * solution.step.cofactor
    return replace(
        state,
        vector=read_only(state.vector),
        pivot=read_only(state.pivot),
        covariance=read_only(covariance),
        source_axes=pairing.source_axes,
        target_axes=pairing.target_axes,
    )


def _reservations(pairing: Pairing, solution: Estimate, sigma: str) -> Iterator[str]:
    if not pairing.weighted and (sigma == "apriori" or solution.dof == 0):
        yield (
            "no sigmas were stated and none is estimated, so every sigma shown is for target "
            "coordinates good to 1 m; give --target-sigma"
        )
    if solution.state.about_axes:
        yield (
            "ry is 90 degrees, where rx and rz turn about one axis; the transformation is right, "
            "and the sigmas of the rotations are those of small turns about the target's axes"
        )
    if lonely := pairing.match.only_second:
        yield (
            f"{counted(len(lonely), 'target point')} with no partner in the source: "
            f"{listing(lonely)}"
        )


def _statistics(solution: Estimate, pairing: Pairing, confidence: float) -> Statistics:
    summary = statistics.summarise(
        observations=solution.step.conditions,
        unknowns=len(solution.state.names),
        defect=0,
        vtpv=solution.step.vtpv,
        confidence=confidence,
    )
    # Unit weights state no precision, so there is nothing for the global test to test.
    return summary if pairing.weighted else Statistics(**{**summary, "global_test": None})
