"""What every step of a transformation offers, and what those share that follow a link."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from frames.catalog.entries import Operation
from frames.catalog.methods import kind_of, needs_epoch
from frames.core.findings import Findings
from frames.core.points import Points
from frames.geodesy.coordinate_systems import CoordinateSystem
from frames.support.arrays import Floats


@dataclass
class Run:
    """What belongs to one set of points, not to the pipeline: their new epoch, and doubts."""

    to_epoch: Floats | None = None
    findings: Findings = field(default_factory=Findings)


@dataclass(frozen=True)
class Description:
    """A step in a report, after whatever the catalog says of its ``operation``."""

    title: str
    facts: Sequence[tuple[str, str]] = ()
    json: dict[str, Any] = field(default_factory=dict)
    operation: Operation | None = None


class Omission(NamedTuple):
    """Something whose uncertainty a result leaves out, and the reason."""

    what: str
    why: str

    def __str__(self) -> str:
        return f"{self.what} ({self.why})"


class Step(ABC):
    """One operation on points, which carries their velocities and covariance with them.

    A step is immutable and pickles. It ignores the points' labels, which the pipeline sets at the
    end.
    """

    @property
    def takes(self) -> CoordinateSystem | None:
        """How the points must be written, or None if the step takes them as they stand."""
        return None

    @property
    def gives(self) -> CoordinateSystem | None:
        """How they are written afterwards, or None if that does not change."""
        return self.takes

    @abstractmethod
    def apply(self, points: Points, run: Run) -> Points:
        """The points after this step. One that it cannot take is refused by name."""

    def describe(self, given: Points, result: Points) -> Description | None:
        """What a report says of it, given the points at both ends of the whole pipeline."""
        return None

    def omits(self, given: Points) -> tuple[Omission, ...]:
        """Each uncertainty that the step leaves out."""
        return ()

    @property
    def needs_epoch(self) -> bool:
        """Whether it changes with time. If so, ``str`` of the step names it."""
        return False

    @property
    def dates(self) -> bool:
        """Whether it gives the points an epoch of its own."""
        return False

    @property
    def adds_error(self) -> bool:
        """Whether it has an uncertainty of its own to add. If so, ``str`` of the step names it."""
        return False

    def exact(self) -> Step:
        """The same step without that uncertainty."""
        return self

    def parts(self) -> Iterator[Step]:
        """The step, or those that it holds."""
        yield self

    def with_parts(self, change: Callable[[Step], Step]) -> Step:
        """The step with each of its `parts` changed."""
        return change(self)


def through(steps: Iterable[Step], points: Points, run: Run) -> Points:
    """The points after each step in turn."""
    for step in steps:
        points = step.apply(points, run)
    return points


def parts_of(steps: Iterable[Step]) -> list[Step]:
    """Every step, with those that hold others opened."""
    return [part for step in steps for part in step.parts()]


@dataclass(frozen=True)
class LinkStep(Step):
    """Runs one kind of operation, forwards or inverted as ``operation`` says."""

    operation: Operation
    # Whether the link's own uncertainty is left out, as it is for an array.
    errorless: bool = False

    def __str__(self) -> str:
        return str(self.operation)

    @property
    def spatial(self) -> bool:
        """Whether it reads or changes ellipsoidal heights, so that no other kind may enter it."""
        return True

    @property
    def sign(self) -> float:
        return -1.0 if self.operation.inverted else 1.0

    def inverse(self) -> Self:
        return replace(self, operation=Operation(self.operation.link, not self.operation.inverted))

    def exact(self) -> Self:
        return replace(self, errorless=True)

    @property
    def needs_epoch(self) -> bool:
        return needs_epoch(self.operation.method)

    @property
    def lack(self) -> str | None:
        """Why the link adds no uncertainty, or None if it adds some."""
        return "no published sigmas in the catalog"

    @property
    def adds_error(self) -> bool:
        return not self.errorless and self.lack is None

    def omits(self, given: Points) -> tuple[Omission, ...]:
        link = self.operation.link
        if link.by_definition or self.lack is None:
            return ()
        published = f"; its published accuracy is {link.accuracy:g} m" if link.accuracy else ""
        return (Omission(str(self), f"{self.lack}{published}"),)

    def describe(self, given: Points, result: Points) -> Description:
        return Description(f"{kind_of(self.operation.method)}, {self}", operation=self.operation)
