"""The setups of a total station, and the pointings made at each."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from frames.formats.gsi.rounds import Pointing, Setup
from frames.formats.gsi.words import CODE, EAST, NAME, NORTH, STATION_COORDINATES, Block
from frames.support.errors import counted, listing, warn

DIRECTION, ZENITH, SLOPE, HORIZONTAL, RISE = 21, 22, 31, 32, 33
TARGET_HEIGHT, INSTRUMENT_HEIGHT = 87, 88
MEASURED = (DIRECTION, ZENITH, SLOPE, HORIZONTAL)
# The code blocks that open a setup, and the one that changes the target's height.
_SETUP_CODES, _TARGET_CODE = ("2", "21"), "3"
# Metres: a station that seems to move by more than this is another station.
_MOVED = 0.25


def read_setups(blocks: list[Block]) -> list[Setup]:
    """Every setup that has a pointing."""
    measuring = [block for block in blocks if block.has(*MEASURED)]
    if not measuring:
        return []
    # Some recording masks put the station's coordinates on every line, beside the target's name.
    on_every_line = all(block.has(*STATION_COORDINATES) for block in measuring)
    opening = [block for block in blocks if _is_station(block, on_every_line)]
    reader = _SetupReader(coded=not opening, on_every_line=on_every_line)
    for block in blocks:
        reader.read(block)
    reader.warn(blocks[0].path)
    return [setup for setup in reader.setups if setup.pointings]


def _is_station(block: Block, on_every_line: bool) -> bool:
    if block.has(*MEASURED):
        return block.has(*STATION_COORDINATES) and not on_every_line
    return block.has(*STATION_COORDINATES, INSTRUMENT_HEIGHT) and block.has(NAME)


def _station_place(block: Block) -> complex | None:
    """North + i east of the instrument, as recorded or as the target's coordinates imply."""
    east, north = (block.length(index) for index in STATION_COORDINATES[:2])
    if east is not None and north is not None:
        return complex(north, east)
    east, north, slope = block.length(EAST), block.length(NORTH), block.length(SLOPE)
    direction, zenith = block.angle(DIRECTION), block.angle(ZENITH)
    if east is None or north is None or not slope or direction is None or zenith is None:
        return None
    return complex(north, east) - cmath.rect(slope * math.sin(zenith), direction)


@dataclass
class _SetupReader:
    # Whether code blocks open the setups. Beside station records they are the user's own codes.
    coded: bool
    on_every_line: bool
    setups: list[Setup] = field(default_factory=list)
    # The heights in force, which hold until a block gives others.
    instrument: float | None = None
    target: float | None = None
    # Where the instrument took itself to be at the latest pointing that tells.
    place: complex | None = None
    # What the user is told of.
    unnamed: list[Setup] = field(default_factory=list)
    other_codes: Counter[str] = field(default_factory=Counter)
    without_instrument: list[int] = field(default_factory=list)
    without_target: list[int] = field(default_factory=list)
    unused_rises: list[int] = field(default_factory=list)
    lifted: bool = False

    def read(self, block: Block) -> None:
        if block.has(CODE):
            self._code(block)
        elif _is_station(block, self.on_every_line):
            self._open(block.text(NAME), block)
            self._note_heights(block)
        elif block.has(*MEASURED):
            self._pointing(block)
        else:
            self._note_heights(block)

    def _open(self, station: str, block: Block) -> None:
        self.setups.append(Setup(station, block.path, block.line))
        self.instrument = self.target = self.place = None

    def _note_heights(self, block: Block) -> None:
        if (height := block.length(INSTRUMENT_HEIGHT)) is not None:
            self.instrument = height
        if (height := block.length(TARGET_HEIGHT)) is not None:
            self.target = height

    def _code(self, block: Block) -> None:
        code = block.text(CODE)
        if self.coded and code in _SETUP_CODES and block.has(42):
            self._open(block.text(42), block)
            self.instrument, self.target = block.typed_length(43), block.typed_length(44)
        elif self.coded and code == _TARGET_CODE and block.has(42):
            self.target = block.typed_length(42)
        elif not code.startswith("?"):
            self.other_codes[code] += 1

    def _pointing(self, block: Block) -> None:
        named = bool(self.setups) and self.setups[-1] not in self.unnamed[-1:]
        place = _station_place(block) if self.on_every_line or not named else None
        moved = place is not None and self.place is not None and abs(place - self.place) > _MOVED
        if moved or not self.setups:
            self._open(f"{Path(block.path).stem}@{block.line}", block)
            self.unnamed.append(self.setups[-1])
        self.place = self.place if place is None else place
        self._note_heights(block)
        setup, target = self.setups[-1], block.text(NAME)
        if target == setup.station:
            raise block.error(f"the target {target} is the station itself; correct a name")
        # A distance of zero was not measured. The horizontal one is derived from the slope.
        slope, zenith = block.length(SLOPE) or None, block.angle(ZENITH)
        horizontal = None if slope else block.length(HORIZONTAL) or None
        if zenith is None and block.length(RISE):
            self.unused_rises.append(block.line)
        if slope or zenith is not None:
            self.lifted |= bool(self.instrument or self.target)
            if self.instrument is None:
                self.without_instrument.append(setup.line)
            if self.target is None:
                self.without_target.append(block.line)
        pointing = Pointing(
            target=target,
            line=block.line,
            direction=block.angle(DIRECTION),
            zenith=zenith,
            slope=slope,
            horizontal=horizontal,
            instrument_height=self.instrument or 0.0,
            target_height=self.target or 0.0,
        )
        setup.pointings.append(pointing)

    def warn(self, path: str) -> None:
        if self.unnamed:
            warn(
                f"{path}, line {self.unnamed[0].line}: no record names the station of these "
                f"pointings, so it is called {listing(setup.station for setup in self.unnamed)}"
            )
        if self.other_codes and self.coded:
            warn(
                f"{path}: {counted(self.other_codes.total(), 'code block')} not used (code "
                f"{listing(self.other_codes)}); only the codes 2 and 21 open a setup"
            )
        lacking = {"instrument": self.without_instrument, "target": self.without_target}
        for what, lines in lacking.items():
            # A file without any heights is a survey from centre to centre.
            if lines and self.lifted:
                warn(
                    f"{path}, line {listing(dict.fromkeys(lines), 5)}: no {what} height is "
                    "recorded, so zero is used"
                )
        if self.unused_rises:
            warn(
                f"{path}, line {listing(self.unused_rises, 5)}: the height difference (word 33) "
                "is not used; record the zenith angle (word 22)"
            )
