"""What a third coordinate is measured from."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from frames.geodesy.crs import lookup


class HeightKind(Enum):
    """The values are those of ``Points.height_kind``, where they can be given."""

    ELLIPSOIDAL = "ellipsoidal"
    # Orthometric, normal or above sea level, in a system that is not named.
    GRAVITY_RELATED = "gravity-related"
    # In the height system of a compound or vertical CRS.
    NAMED = "named"
    NOT_STATED = "not stated"


@dataclass(frozen=True)
class Height:
    """A kind of height. ``system`` is the vertical CRS of a named one."""

    kind: HeightKind = HeightKind.NOT_STATED
    system: str | None = None

    @property
    def gravity_related(self) -> bool:
        """Whether it is known not to be ellipsoidal."""
        return self.kind in (HeightKind.GRAVITY_RELATED, HeightKind.NAMED)

    @property
    def name(self) -> str:
        """That of the height system, such as ``ODN``, or else of the kind."""
        if self.system is None:
            return self.kind.value
        return str(lookup(self.system).name).replace(" height", "")

    @property
    def description(self) -> str:
        """For a message: ``ellipsoidal heights``, ``heights in ODN``."""
        if self.system is not None:
            return f"heights in {self.name}"
        if self.kind is HeightKind.NOT_STATED:
            return "heights of no stated kind"
        return f"{self.kind.value} heights"

    def same_system(self, other: Height) -> bool:
        """Whether both are named, and have one vertical datum, whatever their units."""
        if self.system is None or other.system is None:
            return False
        return (
            self.system == other.system or lookup(self.system).datum == lookup(other.system).datum
        )
