"""What travels with points beside their numbers, and the rules by which it does.

A reader or a verb attaches a typed value, such as a post-seismic model or a solution's constraints.
Its class says what becomes of it when the points change, so no verb prunes by a rule of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from frames.support.arrays import Indices


class Attachment:
    """Something known of a set of points. Each rule gives what still holds, or None."""

    # Points carry one attachment under each key.
    key: ClassVar[str]

    def selected(self, rows: Indices) -> Self | None:
        """After these rows were chosen."""
        return self

    def moved(self) -> Self | None:
        """After a change of epoch."""
        return self

    def transformed(self) -> Self | None:
        """After a change of frame, datum or CRS."""
        return self

    def estimated(self) -> Self | None:
        """After the points were estimated anew, from observations or other solutions."""
        return None

    def loss(self) -> str | None:
        """What to tell a user who writes a file that cannot keep this; None if it is harmless."""
        return None


@dataclass(frozen=True)
class KnownGeocentric(Attachment):
    """The source says that x, y, z are geocentric, which near the equator the numbers cannot."""

    key = "geocentric"

    def estimated(self) -> Self:
        return self


@dataclass(frozen=True)
class Stated(Attachment):
    """What the source of the points settled itself, so that a CRS raises no doubt about it."""

    key = "stated"

    # Whether it named the unit of the coordinates, and the directions of x and y.
    units: bool = False
    axes: bool = False
    # A title such as "Elevation", which often, but not always, means a height above sea level.
    doubtful_height: str | None = None
    # Metres in the foot that the horizontal position was read in, and whether the source left open
    # which it is.
    foot: float | None = None
    assumed_foot: bool = False

    def transformed(self) -> Self:
        return replace(self, foot=None, assumed_foot=False)

    def estimated(self) -> Self:
        return self.transformed()
