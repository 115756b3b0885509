"""The transformation between two named frames, with the steps that it is made of."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import Any

from frames.catalog.catalog import as_catalog
from frames.catalog.entries import Frame, Leg, Legs
from frames.catalog.routing import find_steps
from frames.core.result import Displayable
from frames.helmert.state import State
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError


class Route(Helmert, Displayable):
    """A `Helmert` from one named frame to another, as `transformation` gives it.

    ``steps`` holds the links in order, each with its ``source``, ``target`` and ``helmert``, and
    its ``link`` as published. The covariance is that of the steps that have one;
    ``without_sigmas`` names the others.
    """

    _report = "catalog_route"

    def __init__(self, source: str, target: str, steps: Legs) -> None:
        self._source, self._target, self._steps = source, target, steps
        self._state = composed(steps)._state

    @classmethod
    def _of(cls, state: State) -> Helmert:
        return Helmert._of(state)

    @property
    def source(self) -> str:
        """The name of the first frame."""
        return self._source

    @property
    def target(self) -> str:
        """The name of the last frame."""
        return self._target

    @property
    def steps(self) -> tuple[Leg, ...]:
        """The links, in the order in which they are applied."""
        return self._steps

    @property
    def without_sigmas(self) -> tuple[str, ...]:
        """The steps whose uncertainty is not published, and so not included."""
        return without_sigmas(self.steps)

    def inverse(self) -> Route:
        """The same links, from the target back to the source."""
        steps = tuple(Leg(step.link, not step.inverted) for step in reversed(self.steps))
        return Route(self.target, self.source, steps)

    def __repr__(self) -> str:
        return f"<Route: {' to '.join([self.source, *(step.target for step in self.steps)])}>"


def transformation(source: Any, target: Any, *, via: Any = None, catalog: Any = None) -> Route:
    """The transformation from one named frame to another, and the steps that it takes.

    It acts on geocentric coordinates; `transform` also takes the other forms, and checks the area
    of use. An agency's direct parameters come before any chain.

    Parameters
    ----------
    source, target
        Names or EPSG codes, in any letter case.
    via
        Frames, or codes of EPSG operations, that the route must pass through, in order.
    catalog
        A `Catalog`, or the path of a catalog file of your own, or several.

    Examples
    --------
    >>> transformation("IGS20", "ETRF2000")
    <Route: IGS20 to ITRF2020 to ETRF2000>
    """
    known = as_catalog(catalog)
    ends = []
    for name in (source, target):
        found = known._resolve(name)[0]
        if found is None:
            raise known._not_a_frame(found, name)
        ends.append(found)
    steps = find_steps(known, ends[0], ends[1], via)
    if not steps and not isinstance(ends[0], Frame):
        raise known._not_a_frame(ends[0])
    if len(steps) > 1 and any(step.link.crs for step in steps):
        raise InputError(
            f"{ends[0].name} to {ends[1].name} passes over a map grid, so it is no single Helmert "
            "transformation; frames transform follows it"
        )
    return Route(ends[0].name, ends[1].name, steps)


def composed(steps: Iterable[Leg]) -> Helmert:
    """The steps as one transformation."""
    return _product(tuple(step.helmert for step in steps))


@lru_cache(maxsize=64)
def _product(factors: tuple[Helmert, ...]) -> Helmert:
    return reduce(Helmert.then, factors) if factors else Helmert()


def without_sigmas(steps: Iterable[Leg]) -> tuple[str, ...]:
    """The steps that have no covariance."""
    return tuple(str(step) for step in steps if step.link.helmert.covariance is None)
