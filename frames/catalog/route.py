"""The transformation between two named frames, with the steps that it is made of."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache, reduce

from frames.catalog.catalog import Catalog, as_catalog, datum_given, not_a_frame
from frames.catalog.entries import Frame, Operation, Operations, backwards
from frames.catalog.methods import kind_of
from frames.catalog.routing.find import find_operations
from frames.core.points import Points, evolve, locate, reference_of
from frames.core.result import Displayable
from frames.geodesy.reference import Reference
from frames.helmert.propagation import GivenEpochs
from frames.helmert.transformation import Helmert, helmert_state, initialise
from frames.support.errors import InputError, warn
from frames.support.files import PathLike
from frames.support.options import verb


class Route(Helmert, Displayable):
    """A `Helmert` from one named frame to another, as `transformation` gives it.

    ``steps`` holds the links in order, each with its ``source``, ``target`` and ``helmert``, and
    its ``link`` as published. The covariance is that of the steps that have one;
    ``without_sigmas`` names the others.
    """

    _report = "catalog_route"

    def __init__(self, source: str, target: str, steps: Operations) -> None:
        self._source, self._target, self._steps = source, target, steps
        initialise(self, helmert_state(composed(steps)))

    @property
    def source(self) -> str:
        """The name of the first frame."""
        return self._source

    @property
    def target(self) -> str:
        """The name of the last frame."""
        return self._target

    @property
    def steps(self) -> tuple[Operation, ...]:
        """The links, in the order in which they are applied."""
        return self._steps

    @property
    def without_sigmas(self) -> tuple[str, ...]:
        """The steps whose uncertainty is not published, and so not included."""
        return without_sigmas(self.steps)

    def inverse(self) -> Route:
        """The same links, from the target back to the source."""
        return Route(self.target, self.source, backwards(self.steps))

    def _references(self) -> tuple[Reference, Reference]:
        return Reference(frame=self.source), Reference(frame=self.target)

    def _apply(self, points: Points, epoch: GivenEpochs) -> Points:
        own, result = reference_of(points), super()._apply(points, epoch)
        if own.datum is None or own.may_be_in(self.source):
            return evolve(result, frame=self.target) if own.geocentric else result
        warn(f"{locate(points)}the points are in {own.name}, but the route is from {self.source}")
        return result

    def __repr__(self) -> str:
        return f"<Route: {' to '.join([self.source, *(step.target for step in self.steps)])}>"


def transformation(
    source: str | int | Frame,
    target: str | int | Frame,
    *,
    via: str | int | Frame | Iterable[str | int | Frame] | None = None,
    catalog: Catalog | PathLike | Iterable[PathLike] | None = None,
) -> Route:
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

    Returns
    -------
    Route
        A `Helmert` that also has ``steps``.

    Raises
    ------
    InputError
        If a name is not known or is that of an ensemble, if nothing joins the two, or if the way
        leads through a grid, which only `transform` can follow.

    Examples
    --------
    >>> transformation("IGS20", "ETRF2000")
    <Route: IGS20 to ITRF2020 to ETRF2000>
    """
    known = as_catalog(catalog)
    first, last = datum_given(known, source), datum_given(known, target)
    steps = find_operations(known, first, last, via)
    if not steps and first.ensemble:
        raise not_a_frame(known, first)
    for step in steps:
        for message in step.link.warnings:
            warn(message)
    if obstacle := not_one_helmert(steps):
        raise InputError(
            f"{first.name} to {last.name} passes over a {obstacle}, so it is no single "
            f"Helmert transformation; {verb('transform')} follows it"
        )
    return Route(first.name, last.name, steps)


def not_one_helmert(steps: Operations) -> str | None:
    """What keeps the steps from being one Helmert transformation, if anything does."""
    for step in steps:
        if not isinstance(step.link.operation, Helmert):
            return kind_of(step.link.operation)
    return "map grid" if len(steps) > 1 and any(step.link.crs for step in steps) else None


def composed(steps: Iterable[Operation]) -> Helmert:
    """The steps as one transformation."""
    return _product(tuple(step.helmert for step in steps))


@lru_cache(maxsize=64)
def _product(factors: tuple[Helmert, ...]) -> Helmert:
    return reduce(Helmert.then, factors) if factors else Helmert()


def without_sigmas(steps: Iterable[Operation]) -> tuple[str, ...]:
    """The Helmert steps that have an error, but no covariance."""
    return tuple(
        str(step)
        for step in steps
        if isinstance(step.link.operation, Helmert)
        and step.link.operation.covariance is None
        and not step.link.by_definition
    )
