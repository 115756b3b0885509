"""Deciding what a combination estimates: its stations, their segments, and whether they move."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from frames.core.points import Points, as_points, evolve
from frames.geodesy.epochs import Epoch, decimal_year
from frames.realisation.combination.identification import find_breaks, roster
from frames.realisation.combination.inventory import Census, Survey, survey
from frames.realisation.combination.solutions import Member, Series, members, warn_once_each
from frames.realisation.combination.unknowns import VELOCITY_SPAN, Unknowns, arrange
from frames.realisation.reference import loaded
from frames.stations.discontinuities import Discontinuities
from frames.stations.identity import geocentric_points
from frames.stations.postseismic import PostSeismic
from frames.support.errors import InputError, choose, warn

MOTIONS = ("auto", "linear", "none")
# Years of data beyond which the motion that is ignored without velocities deserves a warning.
_STILL = 0.05
# Stands in for the epoch where no solution has one.
_ANY_EPOCH = 2000.0


@dataclass(frozen=True)
class Inputs:
    """Everything but the solutions."""

    ties: list[Member]
    reference: Points | None
    discontinuities: Discontinuities | None
    post_seismic: PostSeismic | None
    epoch: float | None
    motion: str


def checked_inputs(
    ties: Any,
    reference: Any,
    discontinuities: Any,
    post_seismic: Any,
    epoch: Epoch | None,
    motion: str,
) -> Inputs:
    """The arguments of `combine`, with paths read. A reference may bring its own model."""
    model = _companion(post_seismic, PostSeismic, "a post-seismic model")
    if reference is not None:
        reference = geocentric_points(as_points(loaded(reference)), "the reference")
        model = model or reference._metadata.get("post_seismic")
    return Inputs(
        members([] if ties is None else ties, "tie", keep_constraints=True),
        reference,
        _companion(discontinuities, Discontinuities, "a list of discontinuities"),
        model,
        None if epoch is None else decimal_year(epoch),
        choose(motion, MOTIONS, "motion"),
    )


def plan(series: Series, inputs: Inputs, notices: list[str]) -> tuple[Census, Unknowns, float]:
    """The census, the unknowns, and the epoch of the result, which is NaN if there is none."""
    ties = [survey(member) for member in inputs.ties]
    census = _counted(Census(undated=inputs.epoch or np.nan), series, ties)
    notices += warn_once_each(census.notices)
    dated = census.epochs.count > 0
    if census.without_epoch and dated and inputs.epoch is None:
        raise InputError(f"{census.without_epoch} has no epoch, but others do; give it one")
    entries = roster(census)
    notices += find_breaks(entries, inputs.discontinuities, inputs.reference)
    breaks = {key: entry.breaks for entry in entries for key in entry.tallies if entry.breaks}
    undated = inputs.epoch or (census.epochs.mean if dated else _ANY_EPOCH)
    if breaks or not all(tally.epochs.count for tally in census.tallies.values()):
        census = _counted(Census(breaks, undated), series, ties)
    census.undated = undated
    moving = _is_moving(census, inputs, notices)
    unknowns = arrange(entries, census, ties, moving, notices)
    return (
        census,
        unknowns,
        (inputs.epoch if moving else None) or (unknowns.epoch if dated else np.nan),
    )


def datum_reference(inputs: Inputs, moving: bool) -> Points | None:
    """A combination with velocities is linear, like its reference; one without holds it all."""
    reference, model = inputs.reference, inputs.post_seismic
    if reference is None or model is None or reference.velocities is None:
        return reference
    own: PostSeismic | None = reference._metadata.get("post_seismic")
    if not moving:
        return reference if own is not None else model.attached(reference)
    if own is not None and own.included:
        raise InputError(
            "the reference already holds its post-seismic motion; read it without epoch"
        )
    return evolve(reference, _metadata={**reference._metadata, "post_seismic": None})


def _companion(source: Any, kind: type, what: str) -> Any:
    value = loaded(source)
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{source} is not {what}")
    return value


def _counted(census: Census, series: Series, ties: list[Survey]) -> Census:
    for found in series.each("reading", survey, None):
        census.add(found)
    for tie in ties:
        census.add(tie, tie=True)
    return census


def _is_moving(census: Census, inputs: Inputs, notices: list[str]) -> bool:
    epochs, given = census.epochs, any(tally.moving for tally in census.tallies.values())
    if inputs.motion == "linear" or (
        inputs.motion == "auto" and (given or epochs.length >= VELOCITY_SPAN)
    ):
        return True
    if (
        inputs.epoch is not None
        and not epochs.first - _STILL <= inputs.epoch <= epochs.last + _STILL
    ):
        raise InputError(
            f"without velocities the combination holds at {epochs.mean:.4f}; leave out --epoch, "
            "and move the result with frames transform --to-epoch"
        )
    if epochs.length > _STILL:
        notices.append(warn(f"the stations' motion over {epochs.length:.2f} years is ignored"))
    return False
