"""The ``fit`` verb."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, overload

import numpy as np

from frames.core.containers import PointsLike
from frames.core.covariance import Covariance
from frames.core.points import Points
from frames.core.settling import Sigmas, settled, with_sigma
from frames.fitting import advice
from frames.fitting.estimation import FitSolution
from frames.fitting.estimator import summarise
from frames.fitting.pairing import Axes, pair, with_axes
from frames.fitting.pairs import Observed
from frames.fitting.partial import determinable
from frames.fitting.problem import Problem, helmert_problem
from frames.fitting.result import Fit, FitRecord, SiteFit
from frames.fitting.screening import Screening
from frames.formats.inputs import paired_points_from
from frames.geodesy.epochs import Epoch, decimal_year
from frames.helmert.algebra import about_pivot, restate
from frames.helmert.model import CONVENTIONS, POSITION_VECTOR
from frames.helmert.passage import without_blank_heights
from frames.helmert.state import State
from frames.helmert.transformation import from_state
from frames.leastsquares import statistics
from frames.leastsquares.variance_components import next_factors
from frames.support.arrays import Indices, read_only
from frames.support.errors import InputError, choose, collected_warnings, warn
from frames.support.files import PathLike
from frames.support.options import option, variance_factor, warn_of_no_effect

if TYPE_CHECKING:
    from frames.catalog.grids import Folders

BURSA_WOLF, MOLODENSKY_BADEKAS, SITE = MODELS = ("bursa-wolf", "molodensky-badekas", "site")


class _Options(TypedDict, total=False):
    """The keywords of `fit` other than ``model``, for its overloads."""

    convention: str
    estimate: str | Iterable[str] | None
    rates: bool
    epoch: Epoch | None
    source_sigma: Sigmas | None
    target_sigma: Sigmas | None
    sigma: str
    axes: Axes | None
    dimension: int | None
    exact: bool
    reject: bool
    robust: bool
    alpha: float
    confidence: float
    source_crs: object
    target_crs: object
    geoid: PathLike | None
    grids: Folders


@overload
def fit(  # type: ignore[overload-overlap]
    source: PointsLike, target: PointsLike, *, model: Literal["site"], **options: Unpack[_Options]
) -> SiteFit: ...
@overload
def fit(
    source: PointsLike, target: PointsLike, *, model: str = ..., **options: Unpack[_Options]
) -> Fit: ...
def fit(  # type: ignore[misc]  # The overloads give these keywords as one typed dictionary.
    source: PointsLike,
    target: PointsLike,
    *,
    model: str = "bursa-wolf",
    convention: str = POSITION_VECTOR,
    estimate: str | Iterable[str] | None = None,
    rates: bool = False,
    epoch: Epoch | None = None,
    source_sigma: Sigmas | None = None,
    target_sigma: Sigmas | None = None,
    sigma: str = "aposteriori",
    axes: Axes | None = None,
    dimension: int | None = None,
    exact: bool = True,
    reject: bool = False,
    robust: bool = False,
    alpha: float = statistics.OUTLIER_ALPHA,
    confidence: float = statistics.CONFIDENCE,
    source_crs: object = None,
    target_crs: object = None,
    geoid: PathLike | None = None,
    grids: Folders = None,
) -> Fit:
    """Estimate the transformation from ``source`` to ``target``, both being observations.

    Parameters
    ----------
    source, target
        Points, results, files, DataFrames or Datasets, matched by name; or ``(n, d)`` arrays,
        matched by row. A side without sigmas is errorless; with none on either side the target has
        unit weights. The target may be known in part.
    model
        ``bursa-wolf`` turns about the origin, and ``molodensky-badekas`` about the centroid.
        ``site`` ties GNSS positions to a site grid with levelled heights.
    convention
        That of the reported rotations: ``position-vector`` or ``coordinate-frame``.
    estimate
        Letters from ``TRS``, or single parameters (``"tx,ty,tz,rz"``). The rest are zero. The
        default is all, and for heights the offset alone. For a site, ``slope`` is one more.
    rates
        Also estimate the rates of those parameters, from the velocities of both sides.
    epoch
        The epoch of the fit, to which both sides are moved with their velocities.
    source_sigma, target_sigma
        A sigma in metres or with a unit (``"5mm"``), or one an axis, in place of that side's own.
        For latitude and longitude the axes are east, north and up.
    sigma
        ``aposteriori`` scales the parameters' covariance by ``sigma0`` squared, and ``apriori``
        does not. Neither rescales a network's own precision in the transformed points.
    axes
        Where local x and y point: ``"ne"`` for both sides, or ``"en,ne"`` for each in turn.
    dimension
        2 or 1 to fit only the horizontal position or the heights of points in three dimensions.
    exact
        False to estimate the small-angle matrix, as ``+towgs84`` and EPSG's methods use it.
    reject
        Leave out the point that fails its test worst, and repeat until none fails.
    robust
        Start from the majority that agree best, so that outliers cannot hide each other.
    alpha, confidence
        The false-alarm rate of each point's test, and the level of the global test.
    source_crs, target_crs
        The CRS of a side that names none. With those, grids are fitted in 3D through geocentric
        coordinates.
    geoid, grids
        For a site: a geoid's grid file, and the folders to look for it in.

    Returns
    -------
    Fit
        Its ``transformation`` is a `Helmert`, or for a site a `SiteCalibration`. Its ``points`` are
        all the source's, transformed.

    Raises
    ------
    InputError
        If the sets or the options do not go together.
    UndeterminedError
        If the common points are too few, or so placed that a parameter is free.
    ConvergenceError
        If the two sets are far from similar figures.

    References
    ----------
    B. Córdoba Hita and J. López Ramasco, *Desarrollo matemático para la realización de la
    transformación Helmert 3D*, Informe técnico IT-CDT 2017-5.

    Examples
    --------
    >>> result = fit([[0, 0], [10, 0], [0, 10]], [[5, 5], [15, 5], [5, 15]], estimate="T")
    >>> result.transformation.apply([[1, 1]]).round(9)
    array([[6., 6.]])
    """
    model, sigma = choose(model, MODELS, "model"), variance_factor(sigma)
    convention = choose(convention, CONVENTIONS, "convention")
    statistics.check_probability(alpha, "alpha")
    with collected_warnings() as warnings:
        _check_options(model, exact=exact, geoid=geoid, grids=grids)
        ours, theirs = with_axes(*paired_points_from(source, target), axes)
        ours = with_sigma(_settled(ours, crs=source_crs), source_sigma, "source", dimension)
        theirs = (_settled if ours.dimension == 2 else settled)(theirs, crs=target_crs)
        theirs = with_sigma(theirs, target_sigma, "target", dimension)
        given = pair(
            ours, theirs, rates=rates, epoch=None if epoch is None else decimal_year(epoch)
        )
        if model == SITE:
            from frames.fitting.site import site_problem

            pose = partial(site_problem, geoid=geoid, grids=grids)
        else:
            pose = partial(helmert_problem, exact=exact, about_centroid=model == MOLODENSKY_BADEKAS)
        problem = pose(given, estimate=estimate, dimension=dimension, convention=convention)
        problem = _with_epochs(problem)
        method = "robust fit" if robust else "iterative rejection" if reject else None
        problem = _with_weighted_velocities(problem, sigma)
        record = _solved(problem, model, method, sigma, alpha, confidence)
        summary = summarise(record.solution, weighted=problem.weighted, confidence=confidence)
        reported = _reported(record)
        if problem.space.horizontal_only or problem.space.dimension == 1:
            _ = record.points  # Now, so that the loss of any heights is among the warnings.
    if problem.site is None:
        return Fit(from_state(reported), summary, tuple(warnings), record)
    from frames.conversion.site.calibration import from_chain

    calibration = from_chain(replace(problem.site, state=reported))
    return SiteFit(calibration, summary, tuple(warnings), record)


def _check_options(model: str, *, exact: bool, geoid: PathLike | None, grids: Folders) -> None:
    if model == SITE and not exact:
        warn("a site calibration has an exact rotation, so the small-angle form has no effect")
    if model != SITE and geoid is not None:
        raise InputError(f"{option('geoid')} is for {option('model', SITE)}")
    if grids is not None and geoid is None:
        warn_of_no_effect("grids", f"no {option('geoid')} is given")


def _settled(points: Points, *, crs: object) -> Points:
    points = settled(points, crs=crs)
    return without_blank_heights(points) if np.isnan(points.coordinates).any() else points


def _with_epochs(problem: Problem) -> Problem:
    """Without rates, each end holds only at the epochs of its common points."""
    given, space = problem.given, problem.space
    sides = ((given.source, given.match.first), (given.target, given.match.second))
    epochs = [None if side.epochs is None else side.epochs[rows] for side, rows in sides]
    if given.rates or all(each is None for each in epochs):
        return problem
    return replace(problem, space=replace(space, ends=space.ends.between(*epochs), recorded=True))


def _solved(
    problem: Problem, model: str, method: str | None, sigma: str, alpha: float, confidence: float
) -> FitRecord:
    """Estimate, and leave out bad points by the given ``method``."""
    estimator, pairs = problem.estimator, problem.pairs
    held: tuple[str, ...] = ()
    if problem.space.horizontal_only:
        estimator, held = determinable(problem.estimator, pairs, sigma)
    screening = Screening(pairs, estimator, sigma, alpha)
    used, solution = _screened(screening, estimator.unknowns, method)
    if held and len(used) < len(pairs):
        # Bad points made the horizontal position seem to determine less than it does.
        estimator, held = determinable(problem.estimator, pairs.take(used), sigma)
        screening = Screening(pairs, estimator, sigma, alpha)
        used, solution = _screened(screening, estimator.unknowns, method)

    given, space = problem.given, problem.space
    state = solution.state
    central = replace(
        state,
        vector=read_only(state.vector),
        pivot=read_only(state.pivot),
        covariance=state.spread(screening.factor(solution) * solution.cofactor),
        source_axes=given.source.axes if space.dimension > 1 else None,
        target_axes=given.target.axes if space.dimension > 1 else None,
        ends=space.ends if space.recorded else None,
    )
    return FitRecord(problem, model, method, screening, used, solution, central, confidence, held)


def _screened(
    screening: Screening, unknowns: int, method: str | None
) -> tuple[Indices, FitSolution]:
    if method == "robust fit":
        from frames.fitting.robust import robust_fit

        return robust_fit(screening, unknowns)
    used, solution = np.arange(len(screening.pairs)), screening.solve(screening.pairs)
    return (used, solution) if method is None else screening.reject(used, solution)


def _reported(record: FitRecord) -> State:
    """The estimate about the pivot of the chosen model, after any warnings that it deserves."""
    problem, state, kept = record.problem, record.central, record.kept
    advice.advise(problem, kept, record.used, record.solution)
    if record.model == SITE:
        from frames.fitting.site import warn_of_slope

        warn_of_slope(state)
    elif record.model == BURSA_WOLF and state.translates:
        origin = np.zeros(len(state.pivot))
        if state.time_dependent:
            state = replace(restate(state, state.model, origin), steps=())
        else:
            state = about_pivot(state, origin)
        advice.small_area(record.central, state, kept)
    advice.reservations(problem, record.solution, record.screening.sigma)
    return state


def _with_weighted_velocities(problem: Problem, sigma: str) -> Problem:
    """Velocities that have no sigmas at all get one from their own residuals.

    Unit weights would set a metre equal to a metre a year, and spoil the sigmas of the rates.
    """
    pairs, size = problem.pairs, problem.space.dimension
    sides = (problem.given.source, problem.given.target)
    if not pairs.rates or any(side.velocity_sigmas is not None for side in sides):
        return problem

    def weighted(velocity_sigma: float) -> Problem:
        sigmas = np.repeat([0.0 if pairs.weighted else 1.0, velocity_sigma], size)
        added = Covariance.from_sigmas(np.broadcast_to(sigmas, pairs.target.values.shape))
        own = pairs.target.covariance
        target = Observed(pairs.target.values, added if own is None else own + added)
        return replace(problem, pairs=replace(pairs, target=target))

    trial = problem.estimator(weighted(1.0).pairs)
    misfit, share = trial.step.misfit[:, size:], trial.step.redundancy()[:, size:].sum()
    squares = float(np.vdot(misfit, misfit))
    scatter = math.sqrt(next_factors(squares, share, smallest=1e-18))
    factor = statistics.variance_factor(trial.step.vtpv - squares, round(trial.dof - share), sigma)
    warn(
        f"the velocities have no sigmas, so they were weighted by their own scatter, "
        f"{scatter * 1000:.3g} mm/yr; give columns svx, svy, svz to state their precision"
    )
    return weighted(scatter / max(math.sqrt(factor), 1e-9))
