"""Two epochs made comparable: paired points, one kind of coordinates, one variance factor."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from frames.core.covariance import Covariance
from frames.core.points import Points, attach, attached, evolve, locate
from frames.core.settling import Sigmas, with_sigma
from frames.datum.adjusted import Adjusted
from frames.deformation.coordinates import HEIGHT, HORIZONTAL, by_coordinate, in_metres
from frames.deformation.parameters import FreeParameters, free_parameters
from frames.leastsquares.statistics import p_value
from frames.stations.matching import Match, match
from frames.support.arrays import Indices, Mask
from frames.support.errors import InputError, counted, listing, warn
from frames.support.options import option

_ORDINALS = ("first", "second")
# A smaller variance, in m², is the rounding of zero.
_NO_VARIANCE = 1e-24
# A smaller variance factor is the rounding of computed observations, and estimates nothing.
_ERRORLESS = 1e-6
# Two factors whose ratio has a smaller chance than this are not of one population.
_UNLIKELY = 0.001


@dataclass(frozen=True)
class Epochs:
    """Both epochs in metres along east and north (or geocentric), and their common ``rows``.

    ``tested`` is ``(common, d)``: the coordinates that both epochs have observed.
    """

    first: Points
    second: Points
    rows: tuple[Indices, Indices]
    tested: Mask
    unmatched: tuple[str, ...]
    free: FreeParameters
    pooling: Pooling


def prepare(
    first: Points,
    second: Points,
    sigmas: tuple[Sigmas | None, Sigmas | None],
    estimate: str | Iterable[str] | None,
    dof: int | None,
) -> Epochs:
    """``sigmas`` replace each epoch's own where they are not None."""
    if first.dimension != second.dimension:
        raise InputError(
            f"{locate(second)}the first epoch has {', '.join(first.coordinate_names)} and the "
            f"second {', '.join(second.coordinate_names)}; give both the same coordinates"
        )
    first, second = _with_sigmas(first, second, sigmas)
    found = match(first, second)
    observed = _observed(first)[found.first] & _observed(second)[found.second]
    if first.dimension == 3:
        varies = _with_variance(first, found.first) | _with_variance(second, found.second)
        if varies.any():
            observed &= varies
    free = free_parameters(first, second, observed, estimate)
    compared = np.asarray(observed.any(axis=1))
    if {"rx", "ry"} & set(
        free.parameters
    ):  # A tilt mixes horizontal position and height, so it needs both.
        compared &= first.known[found.first].all(axis=1) & second.known[found.second].all(axis=1)
    unmatched = _left_out(first, found, observed, compared)
    rows, observed = (found.first[compared], found.second[compared]), observed[compared]
    pooling = pooled_variance(first, second, dof)
    first, second = in_metres(first, second, rows, observed, free.parameters)
    return Epochs(
        _scaled(first, pooling.factors[0]),
        _scaled(second, pooling.factors[1]),
        rows,
        by_coordinate(observed, first.dimension),
        unmatched,
        free,
        pooling,
    )


def _with_sigmas(
    first: Points, second: Points, sigmas: tuple[Sigmas | None, Sigmas | None]
) -> list[Points]:
    """The positions alone, each epoch with a covariance."""
    stated = [
        points if sigma is None else without_variance_factor(with_sigma(points, sigma, ordinal))
        for points, sigma, ordinal in zip((first, second), sigmas, _ORDINALS, strict=True)
    ]
    if all(points.covariance is None for points in stated):
        raise InputError(
            "neither epoch has sigmas, so no movement can be tested; add sigma columns, "
            f"or give {option('first_sigma')} and {option('second_sigma')}"
        )
    complete = []
    for ordinal, points in zip(_ORDINALS, stated, strict=True):
        covariance = points.position_covariance
        if covariance is None:
            warn(
                f"the {ordinal} epoch has no sigmas and is taken as errorless; "
                f"give {option(f'{ordinal}_sigma')} if it is not"
            )
            covariance = Covariance.from_sigmas(np.zeros(points.coordinates.shape))
        complete.append(evolve(points, velocities=None, covariance=covariance))
    return complete


def without_variance_factor(points: Points) -> Points:
    """The points, once their covariance no longer holds their own adjustment's variance factor."""
    record = attached(points, Adjusted)
    return points if record is None else attach(points, replace(record, dof=0, variance_factor=1.0))


def _left_out(first: Points, found: Match, observed: Mask, compared: Mask) -> tuple[str, ...]:
    """Warn of the points and coordinates that are not compared, and return those points."""
    names = np.array(first.names, dtype=object)[found.first]
    left_out = {
        "only in the first epoch": found.only_first,
        "only in the second epoch": found.only_second,
        "with a coordinate missing": names[~compared],
    }
    for reason, absent in left_out.items():
        if len(absent):
            warn(f"{counted(len(absent), 'point')} {reason}, not compared: {listing(absent)}")
    if first.dimension == 3:
        _warn_of_untested(names[compared], observed[compared])
    return tuple(name for absent in left_out.values() for name in absent)


def _observed(points: Points) -> Mask:
    """``(n, 2)``: whether each point's horizontal position, and its height, is observed."""
    known, observed = points.known, np.zeros((len(points), 2), dtype=bool)
    if points.geocentric:
        known = known & known.all(axis=1, keepdims=True)
    if points.dimension > 1:
        observed[:, HORIZONTAL] = known[:, :2].all(axis=1)
    if points.dimension != 2:
        observed[:, HEIGHT] = known[:, -1]
    record = attached(points, Adjusted)
    recorded = None if record is None else record.observed
    if recorded is not None and recorded.shape == observed.shape and points.dimension == 3:
        observed &= recorded
    return observed


def _with_variance(points: Points, rows: Indices) -> Mask:
    """Whether the horizontal position, and the heights, have any variance.

    In a table from an adjustment, sigmas of zero throughout are all that shows what it passed
    through unobserved. Geocentric points cannot show it.
    """
    assert points.covariance is not None
    varies = np.asarray((points.covariance.variances()[rows] > _NO_VARIANCE).any(axis=0))
    if points.geocentric:
        return np.full(2, varies.any())
    return np.array([varies[:2].any(), varies[2]])


def _warn_of_untested(names: np.ndarray, observed: Mask) -> None:
    for part, words in ((HORIZONTAL, "horizontal position"), (HEIGHT, "height")):
        untested = ~observed[:, part]
        if untested.any():
            which = "any point" if untested.all() else listing(names[untested])
            warn(f"the {words} is not tested at {which}, as the epochs did not both observe it")


def _scaled(points: Points, factor: float) -> Points:
    assert points.covariance is not None
    return without_variance_factor(evolve(points, covariance=points.covariance.scaled(factor)))


@dataclass(frozen=True)
class Pooling:
    """What to scale each epoch's covariance by, and that in words.

    ``dof`` is the redundancy behind the variance factor, or None if that is taken as known.
    """

    factors: tuple[float, float]
    dof: int | None
    description: str


def pooled_variance(first: Points, second: Points, dof: int | None) -> Pooling:
    """Pool the factors of two adjustments. A ``dof`` that is given says that this has been done."""
    unchanged = (1.0, 1.0)
    if dof is not None:
        if not dof >= 1:
            raise InputError(f"dof must be 1 or more; got {dof}")
        words = f"as given, estimated with {dof:,} degrees of freedom (F tests)"
        return Pooling(unchanged, dof, words)
    estimates = [record for points in (first, second) if (record := _estimated(points))]
    if not estimates:
        return Pooling(unchanged, None, "as given, and taken as known (chi-square tests)")
    dof = sum(record.dof for record in estimates)
    if len(estimates) == 1:
        return Pooling(unchanged, dof, f"one epoch's is estimated, with {dof:,} degrees of freedom")

    ours, theirs = (record.variance_factor for record in estimates)
    our_dof, their_dof = (record.dof for record in estimates)
    pooled = (ours * our_dof + theirs * their_dof) / dof
    if pooled < _ERRORLESS:
        words = "the stated sigmas, since the observations fit without error (chi-square tests)"
        return Pooling((1 / ours, 1 / theirs), None, words)
    chance = float(p_value(our_dof * ours / theirs, our_dof, their_dof))
    if min(chance, 1 - chance) < _UNLIKELY:
        warn(
            f"sigma0 is {ours**0.5:.3g} in the first epoch and {theirs**0.5:.3g} in the second, "
            "yet they are pooled; check the sigmas, and for outliers"
        )
    words = (
        f"pooled from both epochs: sigma0 {pooled**0.5:.3g}, {dof:,} degrees of freedom (F tests)"
    )
    return Pooling((pooled / ours, pooled / theirs), dof, words)


def _estimated(points: Points) -> Adjusted | None:
    """The record of an adjustment that scaled these points by an estimated variance factor."""
    record = attached(points, Adjusted)
    if record is None or record.dof <= 0 or record.variance_factor in (0.0, 1.0):
        return None
    return record
