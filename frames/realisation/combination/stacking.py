"""Adding up the solutions' normal equations, solving them, and finding the variance factors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from frames.leastsquares.factors import IndefiniteError, inverse_factor
from frames.realisation.combination.contribution import Contribution, Details, Model
from frames.realisation.combination.datum import CombinedDatum
from frames.realisation.combination.solutions import Member, Series, warn_once_each
from frames.stations.identity import UNKNOWN_VELOCITY
from frames.support.arrays import Floats, Indices
from frames.support.errors import UndeterminedError, listing, warn
from frames.support.limits import require_matrix

# Below this redundancy of all solutions together, their stated sigmas are kept.
_LEAST_REDUNDANCY = 10
# Each factor is drawn to the solutions' common one, as if by this many more degrees of freedom.
# That keeps a small solution from taking all the weight by chance.
_COMMON_DOF = 2.0
_SMALLEST_FACTOR = 1e-6
_SETTLED, _ROUNDS = 0.01, 40


@dataclass(frozen=True)
class Joint:
    """The unknowns and their covariance, and the variance factors that they were found with."""

    values: Floats
    covariance: Floats
    factors: Floats


@dataclass(frozen=True)
class Fitness:
    """One solution against an estimate. ``square_sum`` is under its stated sigmas."""

    square_sum: float
    redundancy: float


@dataclass(frozen=True)
class _Round:
    model: Model
    datum: CombinedDatum
    estimate: Joint | None = None


@dataclass(frozen=True)
class _Share:
    """What one solution adds."""

    columns: Indices
    normal: Floats
    right: Floats
    observations: int
    rank: int
    internal: tuple[Floats, Floats]
    fitness: Fitness | None
    notices: list[str]


@dataclass
class _Sums:
    normal: Floats
    right: Floats
    internal: Floats
    internal_values: Floats
    observations: int = 0
    rank: int = 0
    fitness: list[Fitness] = field(default_factory=list)
    notices: dict[str, None] = field(default_factory=dict)

    def add(self, share: _Share, factor: float) -> None:
        self.normal[np.ix_(share.columns, share.columns)] += share.normal / factor
        self.right[share.columns] += share.right / factor
        self.observations, self.rank = (
            self.observations + share.observations,
            self.rank + share.rank,
        )
        self.fitness += [] if share.fitness is None else [share.fitness]
        self.notices.update(dict.fromkeys(share.notices))


@dataclass(frozen=True)
class Stack:
    """The finished estimate, with the counts and the square sum under the stated sigmas."""

    estimate: Joint
    fitness: list[Fitness]
    factors_estimated: bool
    observations: int
    unknowns: int
    vtpv: float
    notices: list[str]


def stack(
    series: Series, ties: list[Contribution], model: Model, datum: CombinedDatum, weigh: bool
) -> Stack:
    """Solve with the stated sigmas; then, if ``weigh``, until the variance factors settle."""
    size, count = model.unknowns.size, len(series.members)
    require_matrix(size, size, "the normal matrix", "combine fewer stations", copies=10)
    this = _Round(model, datum)
    sums, factors = _summed(series, ties, this, 1.0)
    notices = warn_once_each(sums.notices)
    estimate = _solved(sums, this, factors)
    sums, factors = _summed(series, ties, replace(this, estimate=estimate), 1.0)
    weak = estimate.values[_weak_columns(model)] / UNKNOWN_VELOCITY
    vtpv = sum(fitness.square_sum for fitness in sums.fitness) + float(weak @ weak)
    weigh = weigh and _can_weigh(sums.fitness[:count], notices)
    for round_ in range(_ROUNDS if weigh else 0):
        estimate, common = _solved(sums, this, factors), _common_factor(sums.fitness[:count])
        sums, factors = _summed(series, ties, replace(this, estimate=estimate), common)
        change = float(np.abs(np.log(factors / estimate.factors)).max())
        if change < _SETTLED:
            break
        if round_ == _ROUNDS - 1:
            notices.append(warn(f"the variance factors still change by {change:.0%} a round"))
    unknowns = size + sums.observations - sums.rank
    return Stack(
        estimate, sums.fitness, weigh, sums.observations + len(weak), unknowns, vtpv, notices
    )


def examine(series: Series, model: Model, estimate: Joint) -> Iterator[Details]:
    """Each solution's residuals, tests and parameters."""
    return series.each("residuals", _details, (model, estimate))


def _details(member: Member, shared: tuple[Model, Joint]) -> Details:
    model, estimate = shared
    factor = float(estimate.factors[member.index])
    return Contribution(member, model).details(estimate.values, estimate.covariance, factor)


def _solution_share(member: Member, this: _Round) -> _Share:
    factor = 1.0 if this.estimate is None else float(this.estimate.factors[member.index])
    return _share(Contribution(member, this.model), this, factor)


def _share(part: Contribution, this: _Round, factor: float) -> _Share:
    (normal, right), fitness = part.normal_equations(), None
    if (estimate := this.estimate) is not None:
        taken = float(np.vdot(estimate.covariance[np.ix_(part.columns, part.columns)], normal))
        fitness = Fitness(part.square_sum(estimate.values), max(part.rank - taken / factor, 0.0))
    internal = this.datum.internal_share(part)
    count = len(part.values)
    return _Share(part.columns, normal, right, count, part.rank, internal, fitness, part.notices)


def _summed(
    series: Series, ties: list[Contribution], this: _Round, common: float
) -> tuple[_Sums, Floats]:
    """One pass: each solution is judged by the last estimate, and added with its new factor."""
    size, inner = this.model.unknowns.size, this.datum.internal_count
    sums = _Sums(np.zeros((size, size)), np.zeros(size), np.zeros((inner, size)), np.zeros(inner))
    factors = np.ones(len(series.members))
    title = "combining" if this.estimate is None else "variance factors"
    for index, share in enumerate(series.each(title, _solution_share, this)):
        if (fitness := share.fitness) is not None:
            factor = (fitness.square_sum + _COMMON_DOF * common) / (
                fitness.redundancy + _COMMON_DOF
            )
            factors[index] = max(factor, _SMALLEST_FACTOR)
        sums.add(share, factors[index])
        sums.internal[:, share.columns] += share.internal[0]
        sums.internal_values += share.internal[1]
    for tie in ties:
        sums.add(_share(tie, this, 1.0), 1.0)
    weak = _weak_columns(this.model)
    sums.normal[weak, weak] += UNKNOWN_VELOCITY**-2
    return sums, factors


def _weak_columns(model: Model) -> Indices:
    unknowns = model.unknowns
    return 3 * len(unknowns.draft) + np.flatnonzero(np.repeat(unknowns.weak, 3))


def _common_factor(fitness: list[Fitness]) -> float:
    """The geometric mean by redundancy, which one bad solution hardly moves."""
    squares, shares = np.array([(each.square_sum, each.redundancy) for each in fitness]).T
    factors = np.maximum(squares / np.maximum(shares, 1e-9), _SMALLEST_FACTOR)
    return float(np.exp(np.average(np.log(factors), weights=shares + 1e-12)))


def _can_weigh(fitness: list[Fitness], notices: list[str]) -> bool:
    redundancy = sum(each.redundancy for each in fitness)
    if redundancy < _LEAST_REDUNDANCY:
        return False
    if sum(each.square_sum for each in fitness) > _SMALLEST_FACTOR * redundancy:
        return True
    notices.append(warn("the solutions agree exactly, as copies would, so their sigmas are kept"))
    return False


def _solved(sums: _Sums, this: _Round, factors: Floats) -> Joint:
    """The least-squares solution that meets the datum's equations exactly."""
    matrix, values = this.datum.equations(sums.internal, sums.internal_values)
    weight = float(np.median(np.diagonal(sums.normal))) or 1.0
    try:
        factor, null = inverse_factor(sums.normal + weight * matrix.T @ matrix)
    except IndefiniteError:
        raise UndeterminedError("the solutions' sigmas differ too widely to be combined") from None
    if null.size:
        names = this.model.unknowns.names_along(null)
        raise UndeterminedError(
            f"the combination leaves {listing(names)} undetermined (a defect of {null.shape[1]}); "
            "each solution needs three stations in common with the rest; a local survey needs "
            "only one if it is given with --ties",
            points=names,
        )
    whitened = factor.T @ (sums.right + weight * matrix.T @ values)
    held = matrix @ factor
    back = np.linalg.pinv(held)
    estimate = factor @ (whitened + back @ (values - held @ whitened))
    factor -= (factor @ back) @ held
    return Joint(estimate, factor @ factor.T, factors)
