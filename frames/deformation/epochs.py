"""Two epochs made comparable: paired points, one kind of coordinates, one variance factor."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from frames.core.covariance import Covariance
from frames.core.points import Points, attach, attached, evolve, locate
from frames.datum.adjusted import Adjusted
from frames.deformation.coordinates import HEIGHT, PLAN, by_coordinate, in_metres
from frames.deformation.parameters import FreeParameters, free_parameters
from frames.deformation.variance import Pooling, pooled_variance
from frames.geodesy.units import quantity
from frames.stations.matching import Match, match
from frames.support.arrays import Indices, Mask
from frames.support.errors import InputError, counted, listing, warn
from frames.support.options import option

#: One sigma, or one an axis: in metres, or as a text with units.
Sigma: TypeAlias = float | str | Sequence[float | str]

_ORDINALS = ("first", "second")
# A smaller variance, in m², is the rounding of zero.
_NO_VARIANCE = 1e-24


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
    sigmas: tuple[Sigma | None, Sigma | None],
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
    if {"rx", "ry"} & set(free.parameters):  # A tilt mixes plan and height, so it needs both.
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
    first: Points, second: Points, sigmas: tuple[Sigma | None, Sigma | None]
) -> list[Points]:
    """The positions alone, each epoch with a covariance."""
    stated = [_with_sigma(*each) for each in zip((first, second), sigmas, _ORDINALS, strict=True)]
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


def _with_sigma(points: Points, sigma: Sigma | None, ordinal: str) -> Points:
    if sigma is None:
        return points
    parts = sigma.split(",") if isinstance(sigma, str) else np.ravel(np.array(sigma, object))
    values = [quantity(part, "length", f"the {ordinal} sigma") for part in parts]
    return without_variance_factor(points.replace(sigmas=values))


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
    """``(n, 2)``: whether each point's plan position, and its height, is known from observation."""
    known, observed = points.known, np.zeros((len(points), 2), dtype=bool)
    if points.geocentric:
        known = known & known.all(axis=1, keepdims=True)
    if points.dimension > 1:
        observed[:, PLAN] = known[:, :2].all(axis=1)
    if points.dimension != 2:
        observed[:, HEIGHT] = known[:, -1]
    record = attached(points, Adjusted)
    recorded = None if record is None else record.observed
    if recorded is not None and recorded.shape == observed.shape and points.dimension == 3:
        observed &= recorded
    return observed


def _with_variance(points: Points, rows: Indices) -> Mask:
    """Whether the plan, and the heights, have any variance.

    In a table from an adjustment, sigmas of zero throughout are all that shows what it passed
    through unobserved. Geocentric points cannot show it.
    """
    assert points.covariance is not None
    varies = np.asarray((points.covariance.variances()[rows] > _NO_VARIANCE).any(axis=0))
    if points.geocentric:
        return np.full(2, varies.any())
    return np.array([varies[:2].any(), varies[2]])


def _warn_of_untested(names: np.ndarray, observed: Mask) -> None:
    for part, words in ((PLAN, "plan position"), (HEIGHT, "height")):
        untested = ~observed[:, part]
        if untested.any():
            which = "any point" if untested.all() else listing(names[untested])
            warn(f"the {words} is not tested at {which}, as the epochs did not both observe it")


def _scaled(points: Points, factor: float) -> Points:
    assert points.covariance is not None
    return without_variance_factor(evolve(points, covariance=points.covariance.scaled(factor)))
