"""One variance factor for two epochs."""

from __future__ import annotations

from dataclasses import dataclass

from frames.core.points import Points, attached
from frames.datum.adjusted import Adjusted
from frames.leastsquares.statistics import p_value
from frames.support.errors import InputError, warn

# A smaller variance factor is the rounding of computed observations, and estimates nothing.
_ERRORLESS = 1e-6
# Two factors whose ratio has a smaller chance than this are not of one population.
_UNLIKELY = 0.001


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
