"""The ``design`` verb: how well each observation of a planned network must be measured."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frames.core.covariance import Covariance
from frames.core.points import Points, evolve
from frames.core.result import Statistics
from frames.datum.definition import Datum
from frames.geodesy.units import quantity
from frames.network.adjustment.checks import refuse
from frames.network.adjustment.result import Adjustment
from frames.network.design import weights as design_weights
from frames.network.design.criteria import NAMED_CRITERIA, own_criterion, taylor_karman
from frames.network.design.plan import Plan, Space, with_instrument
from frames.network.design.result import Design
from frames.network.design.weights import WeightProblem
from frames.observations.network import Network
from frames.support.arrays import Floats, Mask, read_only
from frames.support.errors import InputError, UndeterminedError, choose, counted, listing, warn
from frames.support.limits import require_matrix
from frames.support.threads import single_blas_thread

_SOLVERS = {
    "nonnegative": design_weights.nonnegative_weights,
    "direct": design_weights.direct_weights,
    "matched": design_weights.matched_weights,
}


def design(
    network: Network,
    *,
    criterion: Any = None,
    point_sigma: float | str | None = None,
    correlation_length: float | str | None = None,
    method: str | None = None,
    meet: bool = False,
    instrument: str | Mapping[str, float | str] | None = None,
    datum: Datum | str | Iterable[str] | None = None,
    fix: str | Iterable[str] | None = None,
    alternatives: Mapping[str, Network] | None = None,
) -> Design:
    """Find the weights that give a planned network a wanted covariance, or predict its precision.

    Parameters
    ----------
    network
        The plan. Observed values are not needed. Its sigmas are those of one measurement.
    criterion
        ``"identity"``, ``"taylor-karman"``, a matrix in m² with the coordinates point by point,
        or points with a covariance. Without one, the plan's sigmas are taken as they are.
    point_sigma
        Each coordinate's sigma in a named criterion, in metres or with a unit. The default is 1 m.
    correlation_length
        Of ``"taylor-karman"``, in metres. The default is the median length of the planned lines.
    method
        ``"direct"`` solves ``(k ⊙ k) p = vec(Qx)`` with ``k = Qx A'``. ``"nonnegative"``, the
        default, first moves Qx into the network's datum and allows no negative weight.
        ``"matched"`` gives each observation the variance that Qx implies for it, and takes over
        from the default where that drops observations and so ruins the network.
    meet
        Scale all weights by the one factor that just fits every ellipse inside the one wanted.
    instrument
        Sigmas of one measurement by kind, as a mapping or as ``"distance=2mm+2ppm,angle=10cc"``.
    datum, fix
        As in `frames.adjust`.
    alternatives
        Other plans by label, to be designed alike and ranked.

    Examples
    --------
    >>> points = Points(["A", "B", "C"], [[0, 0], [300, 0], [0, 400]])
    >>> plan = Network(points).observe("distance", ["A", "A", "B"], ["B", "C", "C"])
    >>> design(plan, criterion="identity", point_sigma="2mm").sigmas.round(4)
    array([0.0029, 0.003 , 0.0032])
    """
    plan = _plan(network, instrument, datum, fix)
    aimed = meet or any(option is not None for option in (criterion, point_sigma, method))
    goal = None
    if aimed or correlation_length is not None or np.isnan(plan.sigmas).all():
        goal = _Goal.of(plan, criterion, point_sigma, correlation_length, method, meet)
    result = _predicted(plan) if goal is None else _designed(plan, goal)
    others = {}
    for label, other in (alternatives or {}).items():
        if label == "plan":
            raise InputError("'plan' is the label of the main plan; give the alternative another")
        plan = _plan(other, instrument, datum, fix)
        others[str(label)] = _predicted(plan) if goal is None else _designed(plan, goal)
    return replace(result, alternatives=others)


def _plan(network: Network, instrument: Any, datum: Any, fix: Any) -> Plan:
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, as from read_network; got {type(network).__name__}")
    return Plan(with_instrument(network, instrument), datum, fix)


@dataclass(frozen=True)
class _Goal:
    """A criterion and how to reach it, the same for every alternative."""

    criterion: Any
    sigma: float
    length: float
    method: str
    meet: bool
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, plan: Plan, criterion: Any, sigma: Any, length: Any, method: str | None, meet: bool
    ) -> _Goal:
        method = choose(method or "nonnegative", _SOLVERS, "method")
        warnings = []
        if criterion is None and sigma is None:
            message = "no criterion was given, so the identity is used, with sigmas of 1 m"
            warnings.append(warn(f"{message}; state what you need with --point-sigma"))
        if criterion is None or isinstance(criterion, str):
            criterion = choose(
                criterion or "identity", NAMED_CRITERIA, "a criterion without a file"
            )
        elif sigma is not None:
            raise InputError("--point-sigma scales a named criterion; your own is in m² already")
        if length is not None and not (isinstance(criterion, str) and criterion == "taylor-karman"):
            raise InputError("a correlation length belongs to --criterion taylor-karman")
        sigma = _length(1.0 if sigma is None else sigma, "the point sigma")
        length = _length(plan.typical_length if length is None else length, "correlation length")
        return cls(criterion, sigma, length, method, meet, tuple(warnings))

    def matrix(self, points: Points, estimated: Mask) -> tuple[Floats, str]:
        """Qx over the estimated coordinates, and its description."""
        if not isinstance(self.criterion, str):
            return own_criterion(self.criterion, points, estimated), "the given matrix"
        size = f"{self.sigma:g} m" if self.sigma >= 1 else f"{self.sigma * 1000:g} mm"
        if self.criterion == "identity":
            return self.sigma**2 * np.eye(estimated.sum()), f"identity, sigma {size}"
        if points.dimension == 1:
            raise InputError("taylor-karman needs the points' places, and these have heights only")
        keep = estimated.ravel()
        matrix = taylor_karman(np.nan_to_num(points.coordinates), self.length)[np.ix_(keep, keep)]
        words = f"Taylor-Karman, sigma {size}, correlation length {self.length:.4g} m"
        return self.sigma**2 * matrix, words


def _length(value: float | str, what: str) -> float:
    metres = quantity(value, "length", what)
    if not 1e-9 < metres < 1e9:
        raise InputError(f"{what} must be a length above zero; got {value!r}")
    return metres


def _predicted(plan: Plan) -> Design:
    cause = "has no sigma; give each one, or use --instrument or --criterion"
    refuse(np.isnan(plan.sigmas), plan.model.observations, plan.network.points, cause)
    prediction = plan.predict(plan.network)
    return _result(plan, plan.sigmas**-2.0, prediction, prediction, prediction.warnings)


def _designed(plan: Plan, goal: _Goal) -> Design:
    _refuse_unfit(plan)
    nominal = plan.predict_nominal()
    if nominal._outcome.problem.space.converted:
        raise InputError(
            "weights of angles and distances are designed on a grid; give the points so"
        )
    space = Space(plan, nominal)
    criterion, description = goal.matrix(plan.network.points, plan.model.estimated)
    problem = plan.problem(space.motions)
    # The weights depend on the shape alone, so they are found in the minimum-norm datum.
    target = criterion if goal.method == "direct" else space.in_inner_datum(criterion)
    _refuse_errorless(plan, problem, target, np.abs(criterion).max())
    warnings = [*goal.warnings, *nominal.warnings]
    with single_blas_thread():
        weights, cofactors, method = _weights(problem, target, goal.method, warnings)
    wanted = space.embedded(criterion, in_datum=method != "direct")
    achieved = space.embedded(cofactors, in_datum=True)
    negative = weights < 0
    excess = None if negative.any() else _excess(achieved, wanted)
    if goal.meet:
        if excess is None or not np.isfinite(excess):
            raise InputError(
                "no scaling meets this criterion: it needs weights that are not negative, "
                "and an ellipse at every point; use --method matched, or leave out --meet"
            )
        weights, achieved, excess = weights * excess**2, achieved.scaled(excess**-2), 1.0
    prediction = None
    if negative.any():
        warnings.append(warn(_negative_weights(plan, negative)))
    else:
        prediction = plan.predict(plan.with_weights(weights))
    result = _result(plan, weights, prediction, nominal, warnings)
    usable = prediction is not None or np.linalg.eigvalsh(cofactors)[0] > -1e-9 * cofactors.max()
    return replace(
        result,
        points=evolve(result.points, covariance=achieved if usable else None),
        variances=read_only(achieved.variances().ravel()),
        wanted=evolve(result.points, covariance=wanted),
        misfit=design_weights.misfit(wanted.dense(), achieved.dense()),
        statistics=Statistics(
            **{**result.statistics, "trace": float(achieved.variances().sum()), "excess": excess}
        ),
        method=method,
        _criterion=description + ("" if method == "direct" else ", moved into the datum"),
    )


def _refuse_unfit(plan: Plan) -> None:
    observations = plan.network._observations
    correlated = np.zeros(len(observations), dtype=bool)
    for rows, matrices in observations.correlations:
        correlated[rows] = np.count_nonzero(matrices, axis=2) > 1
    cause = "is correlated with others; weights are designed for uncorrelated observations"
    refuse(correlated, observations, plan.network.points, cause)
    size = max(len(observations), plan.coordinates.size)
    require_matrix(size, size, "the design", "design the plan in parts", copies=6)


def _refuse_errorless(plan: Plan, problem: WeightProblem, target: Floats, size: float) -> None:
    lengths = problem.shares.T @ problem.design.power(2).sum(axis=1)
    errorless = problem.traces(target) <= 1e-12 * size * lengths
    cause = "would have to be errorless, as the criterion allows it no variance; loosen that"
    refuse(problem.shares @ errorless > 0, plan.network._observations, plan.network.points, cause)


def _weights(
    problem: WeightProblem, target: Floats, method: str, warnings: list[str]
) -> tuple[Floats, Floats, str]:
    """The weights, the Qxc that they give, and the method that had the last word."""
    weights = _SOLVERS[method](problem, target)
    cofactors = problem.cofactors(weights)
    dropping = (weights[problem.shares.sum(axis=1) > 0] == 0).any()
    miss = np.inf if cofactors is None else np.linalg.norm(cofactors - target)
    if method == "nonnegative" and dropping and miss > np.linalg.norm(target):
        matched = _weights(problem, target, "matched", warnings)
        if np.linalg.norm(matched[1] - target) < miss:
            fault = "undetermined" if cofactors is None else "far from the criterion"
            message = f"the least-squares weights drop observations and leave the network {fault}"
            warnings.append(warn(f"{message}, so those of --method matched are given instead"))
            return matched
    if cofactors is None:
        raise UndeterminedError(
            f"the {method} weights leave the network undetermined; use "
            + ("a less singular criterion" if method == "matched" else "--method matched")
        )
    return weights, cofactors, method


def _negative_weights(plan: Plan, negative: Mask) -> str:
    observations, names = plan.network._observations, plan.network.points.names
    rows = np.flatnonzero(negative).tolist()
    labels = listing((observations.label(row, names) for row in rows), 4)
    return (
        f"{counted(int(negative.sum()), 'negative weight')} ({labels}), which no measurement can "
        "have; use --method nonnegative"
    )


def _excess(achieved: Covariance, wanted: Covariance) -> float:
    """The largest ratio of an achieved to a wanted sigma, over all points and directions."""
    floor = 1e-9 * achieved.variances().max()
    values, axes = np.linalg.eigh(wanted.blocks())
    whitening = axes / np.sqrt(np.maximum(values, floor))[:, None, :]
    largest = np.linalg.eigvalsh(whitening.mT @ achieved.blocks() @ whitening).max()
    return float(np.sqrt(largest))


def _result(
    plan: Plan,
    weights: Floats,
    prediction: Adjustment | None,
    nominal: Adjustment,
    warnings: Iterable[str],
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
        statistics=Statistics(
            **counts, vtpv=None, sigma0=None, trace=float(np.nansum(variances)), excess=None
        ),
        network=None if prediction is None else plan.with_weights(weights),
        prediction=prediction,
        redundancy=read_only(redundancy),
        detectable_errors=read_only(detectable),
        method=None,
        alternatives={},
        warnings=tuple(dict.fromkeys(warnings)),
        _plan=plan,
        _nominal=nominal,
        _criterion="",
    )
