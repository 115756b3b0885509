"""What the reduction of an instrument's file found, for the report of the adjustment."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class SetupSummary:
    """One setup of a total station, in metres and radians; None where its pointings do not tell."""

    file: str
    line: int
    station: str
    targets: int
    pointings: int
    # Half of face one minus face two, of the directions and of the zenith angles.
    collimation: float | None
    index_error: float | None
    # The standard deviation of one pointing about its mean.
    direction_scatter: float | None
    zenith_scatter: float | None
    slope_scatter: float | None


@dataclass(frozen=True)
class BadPointing:
    """A reading that lies far from the others to its target."""

    file: str
    line: int
    station: str
    target: str
    kind: str
    # From the median of the readings, in metres or radians.
    deviation: float
    used: bool


@dataclass(frozen=True)
class LevelledSection:
    """The setups of a level from one mark to the next, in metres."""

    file: str
    line: int
    start: str
    end: str
    setups: int
    length: float | None
    # The height difference from the staff readings, and from the level's own running heights.
    dh: float
    dh_instrument: float | None


@dataclass(frozen=True)
class FieldBook:
    """The findings of all the instrument files of a network."""

    setups: tuple[SetupSummary, ...] = ()
    bad_pointings: tuple[BadPointing, ...] = ()
    sections: tuple[LevelledSection, ...] = ()

    def joined(self, more: FieldBook) -> FieldBook:
        return FieldBook(
            self.setups + more.setups,
            self.bad_pointings + more.bad_pointings,
            self.sections + more.sections,
        )
