"""The ``design`` verb: how well each observation of a planned network must be measured."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from frames.core.covariance import Covariance
from frames.core.points import Points, evolve
from frames.core.result import record_of
from frames.core.settling import settled
from frames.datum.definition import Datum, as_datum, split_names
from frames.geodesy.units import MM, quantity
from frames.network.adjustment.adjust import NetworkLike, network_from
from frames.network.adjustment.checks import refuse
from frames.network.adjustment.result import Adjustment
from frames.network.design import weights as design_weights
from frames.network.design.criteria import (
    NAMED_CRITERIA,
    Criterion,
    own_criterion,
    taylor_karman,
)
from frames.network.design.plan import DesignDatum, PlannedNetwork
from frames.network.design.result import Design, DesignRecord, DesignStatistics
from frames.network.design.weights import WeightProblem
from frames.observations.network import contents_of, revised
from frames.observations.sigmas import with_instrument
from frames.support.arrays import Floats, Mask, read_only
from frames.support.errors import (
    InputError,
    UndeterminedError,
    choose,
    collected_warnings,
    counted,
    listing,
    warn,
)
from frames.support.limits import require_matrix
from frames.support.options import option, warn_of_no_effect
from frames.support.threads import single_blas_thread

_SOLVERS = {
    "nonnegative": design_weights.nonnegative_weights,
    "direct": design_weights.direct_weights,
    "matched": design_weights.matched_weights,
}


def design(
    network: NetworkLike,
    *,
    criterion: Criterion | None = None,
    point_sigma: float | str | None = None,
    correlation_length: float | str | None = None,
    method: str | None = None,
    meet: bool = False,
    instrument: str | Mapping[str, float | str] | None = None,
    datum: Datum | str | Iterable[str] | None = None,
    fix: str | Iterable[str] | None = None,
    alternatives: Mapping[str, NetworkLike] | None = None,
) -> Design:
    """Find the weights that give a planned network a wanted covariance, or predict its precision.

    Parameters
    ----------
    network : Network, path or sequence
        The plan, as `frames.adjust` takes a network. Observed values are not needed. Its sigmas are
        those of one measurement.
    criterion : str, array, Covariance or points, optional
        ``"identity"``, ``"taylor-karman"``, a matrix in m² with the coordinates point by point,
        or points with a covariance, also as a result or a file. Without one, the plan's sigmas are
        taken as they are.
    point_sigma : float or str, optional
        Each coordinate's sigma in a named criterion, in metres or with a unit. The default is 1 m.
    correlation_length : float or str, optional
        Of ``"taylor-karman"``, in metres. The default is the median length of the planned lines.
    method : str, optional
        ``"direct"`` solves ``(k ⊙ k) p = vec(Qx)`` with ``k = Qx A'``. ``"nonnegative"``, the
        default, first moves Qx into the network's datum and allows no negative weight.
        ``"matched"`` gives each observation the variance that Qx implies for it, and takes over
        from the default where that drops observations and so ruins the network.
    meet : bool
        Scale all weights by the one factor that just fits every ellipse inside the one wanted.
    instrument : str or mapping, optional
        Sigmas of one measurement by kind, as a mapping or as ``"distance=2mm+2ppm,angle=10cc"``.
    datum, fix : optional
        As in `frames.adjust`.
    alternatives : mapping, optional
        Other plans by label, to be designed alike and ranked.

    Returns
    -------
    Design
        The ``weights`` and ``sigmas`` by observation, and the ``points`` with the covariance that
        they give.

    Raises
    ------
    InputError
        If the criterion is no covariance of these points, or an option has no use with it.
    UndeterminedError
        If the plan, or what the weights keep of it, leaves a point free.

    References
    ----------
    J. L. Vacaflor, J. R. Golbach, S. M. Corral and N. G. López Ferneti, *Óptima red geodésica a
    partir de una solución al problema de segundo orden y una matriz de criterio dada*.

    Examples
    --------
    >>> from frames import Network, Points
    >>> points = Points(["A", "B", "C"], [[0, 0], [300, 0], [0, 400]])
    >>> plan = Network(points).observe("distance", ["A", "A", "B"], ["B", "C", "C"])
    >>> design(plan, criterion="identity", point_sigma="2mm").sigmas.round(4)
    array([0.0029, 0.003 , 0.0032])
    """
    stated, held = as_datum(datum), None if fix is None else split_names(fix)

    def planned(given: NetworkLike) -> PlannedNetwork:
        plan = network_from(given)
        observations = with_instrument(contents_of(plan).observations, instrument, replace=True)
        plan = revised(plan, points=settled(plan.points), observations=observations)
        return PlannedNetwork(plan, stated, held)

    def designed(plan: PlannedNetwork) -> Design:
        return _predicted(plan) if goal is None else _designed(plan, goal)

    with collected_warnings() as warnings:
        plan, goal = planned(network), None
        asked = (criterion, point_sigma, method)
        if meet or any(each is not None for each in asked) or np.isnan(plan.sigmas).all():
            goal = _Goal.of(plan, criterion, point_sigma, correlation_length, method, meet)
        correlated = goal and isinstance(goal.criterion, str) and goal.criterion == "taylor-karman"
        if correlation_length is not None and not correlated:
            cause = f"it belongs to {option('criterion', 'taylor-karman')}"
            warn_of_no_effect("correlation_length", cause)
        result = designed(plan)
    others = {}
    for label, other in (alternatives or {}).items():
        if label == "plan":
            raise InputError("'plan' is the label of the main plan; give the alternative another")
        with collected_warnings() as own:
            alternative = designed(planned(other))
        others[str(label)] = _with_warnings(alternative, own)
    return replace(_with_warnings(result, warnings), alternatives=others)


def _with_warnings(result: Design, warnings: list[str]) -> Design:
    """With those of the plan's reader first."""
    of_reader = contents_of(record_of(result).plan.network).warnings
    return replace(result, warnings=tuple(dict.fromkeys([*of_reader, *warnings])))


@dataclass(frozen=True)
class _Goal:
    """A criterion and how to reach it, the same for every alternative."""

    criterion: Criterion
    sigma: float
    length: float
    method: str
    meet: bool

    @classmethod
    def of(
        cls,
        plan: PlannedNetwork,
        criterion: Criterion | None,
        sigma: float | str | None,
        length: float | str | None,
        method: str | None,
        meet: bool,
    ) -> _Goal:
        method = choose(method or "nonnegative", _SOLVERS, "method")
        if criterion is None and sigma is None:
            warn(
                "no criterion was given, so the identity is used, with sigmas of 1 m; "
                f"state what you need with {option('point_sigma')}"
            )
        if criterion is None or _is_name(criterion):
            what = "a criterion without a file"
            criterion = choose(criterion or "identity", NAMED_CRITERIA, what)
        elif sigma is not None:
            raise InputError(
                f"{option('point_sigma')} scales a named criterion; your own is in m² already"
            )
        sigma = _length(1.0 if sigma is None else sigma, "the point sigma")
        length = _length(plan.typical_length if length is None else length, "correlation length")
        return cls(criterion, sigma, length, method, meet)

    def matrix(self, points: Points, estimated: Mask) -> tuple[Floats, str]:
        """Qx over the estimated coordinates, and its description."""
        if not _is_name(self.criterion):
            return own_criterion(self.criterion, points, estimated), "the given matrix"
        size = f"{self.sigma:g} m" if self.sigma >= 1 else f"{self.sigma / MM:g} mm"
        if self.criterion == "identity":
            return self.sigma**2 * np.eye(estimated.sum()), f"identity, sigma {size}"
        if points.dimension == 1:
            raise InputError("taylor-karman needs the points' places, and these have heights only")
        keep = estimated.ravel()
        matrix = taylor_karman(np.nan_to_num(points.coordinates), self.length)[np.ix_(keep, keep)]
        words = f"Taylor-Karman, sigma {size}, correlation length {self.length:.4g} m"
        return self.sigma**2 * matrix, words


def _is_name(criterion: object) -> bool:
    """Whether this is a word, rather than a path or a value."""
    return type(criterion) is str and not os.path.splitext(criterion)[1]


def _length(value: float | str, what: str) -> float:
    metres = quantity(value, "length", what)
    if not 1e-9 < metres < 1e9:
        raise InputError(f"{what} must be a length above zero; got {value!r}")
    return metres


def _predicted(plan: PlannedNetwork) -> Design:
    cause = f"has no sigma; give each one, or use {option('instrument')} or {option('criterion')}"
    refuse(np.isnan(plan.sigmas), plan.model.observations, plan.network.points, cause)
    prediction = plan.predict(plan.network)
    return _result(plan, plan.sigmas**-2.0, prediction, prediction)


def _designed(plan: PlannedNetwork, goal: _Goal) -> Design:
    _refuse_unfit(plan)
    nominal = plan.predict_nominal()
    if record_of(nominal).outcome.problem.space.converted:
        raise InputError(
            "weights of angles and distances are designed on a grid; give the points so"
        )
    datum = DesignDatum(plan, nominal)
    criterion, description = goal.matrix(plan.network.points, plan.model.estimated)
    problem = plan.problem(datum.motions)
    # The weights depend on the shape alone, so they are found in the minimum-norm datum.
    target = criterion if goal.method == "direct" else datum.in_inner_datum(criterion)
    _refuse_errorless(plan, problem, target, np.abs(criterion).max())
    with single_blas_thread():
        weights, cofactors, method = _weights(problem, target, goal.method)
    wanted = datum.embedded(criterion, in_datum=method != "direct")
    achieved = datum.embedded(cofactors, in_datum=True)
    negative = weights < 0
    excess = None if negative.any() else _excess(achieved, wanted)
    if goal.meet:
        if excess is None or not np.isfinite(excess):
            raise InputError(
                "no scaling meets this criterion: it needs weights that are not negative, "
                f"and an ellipse at every point; use {option('method', 'matched')}, "
                f"or leave out {option('meet', True)}"
            )
        weights, achieved, excess = weights * excess**2, achieved.scaled(excess**-2), 1.0
    prediction = None
    if negative.any():
        warn(_negative_weights(plan, negative))
    else:
        prediction = plan.predict(plan.with_weights(weights))
    result = _result(plan, weights, prediction, nominal)
    usable = prediction is not None or np.linalg.eigvalsh(cofactors)[0] > -1e-9 * cofactors.max()
    if method != "direct":
        description += ", moved into the datum"
    return replace(
        result,
        points=evolve(result.points, covariance=achieved if usable else None),
        variances=read_only(achieved.variances().ravel()),
        wanted=evolve(result.points, covariance=wanted),
        misfit=design_weights.misfit(wanted.dense(), achieved.dense()),
        statistics=DesignStatistics(
            **{**result.statistics, "trace": float(achieved.variances().sum()), "excess": excess}
        ),
        method=method,
        _record=DesignRecord(plan, nominal, description),
    )


def _refuse_unfit(plan: PlannedNetwork) -> None:
    observations = plan.observations
    correlated = np.zeros(len(observations), dtype=bool)
    for rows, matrices in observations.correlations:
        correlated[rows] = np.count_nonzero(matrices, axis=2) > 1
    for rows, _ in observations.bands:
        correlated[rows] = True
    # Sigmas along east, north and up correlate the geocentric components.
    correlated |= observations.local_sigmas & plan.model.geocentric
    cause = "is correlated with others; weights are designed for uncorrelated observations"
    refuse(correlated, observations, plan.network.points, cause)
    labelled = (observations.from_setups >= 0) | (observations.to_setups >= 0)
    cause = "has a setup of unknown height; weights are designed without such labels"
    refuse(labelled, observations, plan.network.points, cause)
    size = max(len(observations), plan.coordinates.size)
    require_matrix(size, size, "the design", "design the plan in parts", copies=6)


def _refuse_errorless(
    plan: PlannedNetwork, problem: WeightProblem, target: Floats, size: float
) -> None:
    lengths = problem.shares.T @ problem.design.power(2).sum(axis=1)
    errorless = problem.traces(target) <= 1e-12 * size * lengths
    cause = "would have to be errorless, as the criterion allows it no variance; loosen that"
    refuse(problem.shares @ errorless > 0, plan.observations, plan.network.points, cause)


def _weights(problem: WeightProblem, target: Floats, method: str) -> tuple[Floats, Floats, str]:
    """The weights, the Qxc that they give, and the method that had the last word."""
    weights = _SOLVERS[method](problem, target)
    cofactors = problem.cofactors(weights)
    dropping = (weights[problem.shares.sum(axis=1) > 0] == 0).any()
    miss = np.inf if cofactors is None else np.linalg.norm(cofactors - target)
    if method == "nonnegative" and dropping and miss > np.linalg.norm(target):
        matched = _weights(problem, target, "matched")
        if np.linalg.norm(matched[1] - target) < miss:
            fault = "undetermined" if cofactors is None else "far from the criterion"
            warn(
                f"the least-squares weights drop observations and leave the network {fault}, "
                f"so those of {option('method', 'matched')} are given instead"
            )
            return matched
    if cofactors is None:
        remedy = "a less singular criterion" if method == "matched" else option("method", "matched")
        raise UndeterminedError(
            f"the {method} weights leave the network undetermined; use {remedy}"
        )
    return weights, cofactors, method


def _negative_weights(plan: PlannedNetwork, negative: Mask) -> str:
    observations, names = plan.observations, plan.network.points.names
    rows = np.flatnonzero(negative).tolist()
    labels = listing((observations.label(row, names) for row in rows), 4)
    return (
        f"{counted(int(negative.sum()), 'negative weight')} ({labels}), which no measurement can "
        f"have; use {option('method', 'nonnegative')}"
    )


def _excess(achieved: Covariance, wanted: Covariance) -> float:
    """The largest ratio of an achieved to a wanted sigma, over all points and directions."""
    floor = 1e-9 * achieved.variances().max()
    values, axes = np.linalg.eigh(wanted.blocks())
    whitening = axes / np.sqrt(np.maximum(values, floor))[:, None, :]
    largest = np.linalg.eigvalsh(whitening.mT @ achieved.blocks() @ whitening).max()
    return float(np.sqrt(largest))


def _result(
    plan: PlannedNetwork,
    weights: Floats,
    prediction: Adjustment | None,
    nominal: Adjustment,
) -> Design:
    """The design without its criterion. ``nominal`` stands in where there is no prediction."""
    kept, adjustment = weights > 0, nominal if prediction is None else prediction
    redundancy, detectable = np.full((2, len(weights)), np.nan)
    if prediction is not None:
        redundancy[kept], detectable[kept] = prediction.redundancy, prediction.detectable_errors
    assert adjustment.points.covariance is not None
    variances = adjustment.points.covariance.variances().ravel()
    counts = {k: adjustment.statistics[k] for k in ("observations", "unknowns", "defect", "dof")}
    # A hair over a whole number is rounding, not one more measurement.
    repetitions = np.ceil(np.where(weights < 0, np.nan, weights) * plan.sigmas**2 * (1 - 1e-6))
    return Design(
        weights=read_only(weights),
        repetitions=read_only(np.where(weights == 0, 0.0, repetitions)),
        points=evolve(adjustment.points, crs=plan.network.points.crs),
        variances=read_only(variances),
        wanted=None,
        misfit=None,
        statistics=DesignStatistics(
            **counts, vtpv=None, sigma0=None, trace=float(np.nansum(variances)), excess=None
        ),
        network=None if prediction is None else plan.with_weights(weights),
        prediction=prediction,
        redundancy=read_only(redundancy),
        detectable_errors=read_only(detectable),
        method=None,
        alternatives={},
        warnings=(),
        _record=DesignRecord(plan, nominal),
    )
