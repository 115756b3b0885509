"""What the steps share that follow a link of the catalog."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

from frames.catalog.entries import Operation
from frames.catalog.methods import kind_of, needs_epoch
from frames.conversion.steps.step import Description, Omission, Step
from frames.core.points import Points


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
