"""Putting changes of height into a route, each where the points are in its frame.

A geoid belongs to one frame. If the route in plan does not pass it, the points go there and back.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from frames.catalog.entries import Country, Leg, Legs, backwards
from frames.catalog.epsg_tables import HeightSystem
from frames.catalog.heights import HeightRouter
from frames.catalog.operations import file_of
from frames.catalog.routing import Router
from frames.support.errors import InputError


@dataclass(frozen=True)
class _Trip:
    """A way to a frame that leaves the route after ``after`` legs, and what is to be said of it."""

    after: int
    legs: Legs
    notes: list[str]
    warnings: list[str]

    @property
    def cost(self) -> tuple[int, int]:
        return sum(file_of(leg.link.operation) is not None for leg in self.legs), len(self.legs)


def with_heights(
    router: Router,
    plan: Legs,
    start: str,
    heights: Sequence[HeightSystem | None],
    forced: Collection[int],
) -> Legs:
    """The legs in ``plan`` from ``start``, with those from the first of ``heights`` to the last."""
    frames = [start, *(leg.target for leg in plan)]
    legs: Legs = ()
    here, ahead = start, plan
    for step in HeightRouter(router, frames[::-1], forced).between(heights[0], heights[1]):
        there, ahead = _split(router, here, ahead, step.frame, step.country)
        legs, here = legs + there, step.frame
        ellipsoid = router.graph.ellipsoid(here)
        for leg in step.legs:
            legs += (Leg(replace(leg.link, ellipsoids=(ellipsoid, ellipsoid)), leg.inverted),)
    return legs + ahead


def _split(
    router: Router, here: str, ahead: Legs, frame: str, country: Country | None
) -> tuple[Legs, Legs]:
    """The legs from ``here`` to ``frame``, and those that are then left."""
    stands = [here, *(leg.target for leg in ahead)]
    if frame in stands:
        count = stands.index(frame)
        return ahead[:count], ahead[count:]
    trips, failures = [], []
    warnings = router.graph.warnings
    for after in dict.fromkeys((len(ahead), 0)):
        trial, before = Router(router.graph, router.country), len(warnings)
        try:
            legs = trial.connect(stands[after], frame, country=country)
            trips.append(_Trip(after, legs, trial.notes, warnings[before:]))
        except InputError as error:
            failures.append(error)
        del warnings[before:]
    if not trips:
        raise failures[0]
    trip = min(trips, key=lambda each: each.cost)
    router.notes += trip.notes
    warnings += trip.warnings
    there, back = ahead[: trip.after] + trip.legs, backwards(trip.legs) + ahead[trip.after :]
    return _shortened(there), _shortened(back)


def _shortened(legs: Legs) -> Legs:
    """Without the legs that are at once undone."""
    kept: list[Leg] = []
    for leg in legs:
        if kept and kept[-1].link == leg.link and kept[-1].inverted != leg.inverted:
            kept.pop()
        else:
            kept.append(leg)
    return tuple(kept)
