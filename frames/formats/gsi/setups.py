"""The setups of a total station, and the pointings made at each."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from frames.formats.gsi.rounds import Pointing, Setup
from frames.formats.gsi.words import CODE, EAST, NAME, NORTH, STATION_COORDINATES, Record
from frames.support.errors import counted, listing, warn

DIRECTION, ZENITH, SLOPE, HORIZONTAL, RISE = 21, 22, 31, 32, 33
TARGET_HEIGHT, INSTRUMENT_HEIGHT = 87, 88
MEASURED = (DIRECTION, ZENITH, SLOPE, HORIZONTAL)
# The code blocks that open a setup, and the one that changes the target's height.
_SETUP_CODES, _TARGET_CODE = ("2", "21"), "3"
# Metres: a station that seems to move by more than this is another station.
_MOVED = 0.25


def read_setups(records: list[Record]) -> list[Setup]:
    """Every setup that has a pointing."""
    measuring = [record for record in records if record.has(*MEASURED)]
    if not measuring:
        return []
    # Some recording masks put the station's coordinates on every line, beside the target's name.
    on_every_line = all(record.has(*STATION_COORDINATES) for record in measuring)
    opening = [record for record in records if _is_station(record, on_every_line)]
    reader = _SetupReader(coded=not opening, on_every_line=on_every_line)
    for record in records:
        reader.read(record)
    reader.warn(records[0].path)
    return [setup for setup in reader.setups if setup.pointings]


def _is_station(record: Record, on_every_line: bool) -> bool:
    if record.has(*MEASURED):
        return record.has(*STATION_COORDINATES) and not on_every_line
    return record.has(*STATION_COORDINATES, INSTRUMENT_HEIGHT) and record.has(NAME)


def _station_place(record: Record) -> complex | None:
    """North + i east of the instrument, as recorded or as the target's coordinates imply."""
    east, north = (record.length(index) for index in STATION_COORDINATES[:2])
    if east is not None and north is not None:
        return complex(north, east)
    east, north, slope = record.length(EAST), record.length(NORTH), record.length(SLOPE)
    direction, zenith = record.angle(DIRECTION), record.angle(ZENITH)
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

    def read(self, record: Record) -> None:
        if record.has(CODE):
            self._code(record)
        elif _is_station(record, self.on_every_line):
            self._open(record.text(NAME), record)
            self._note_heights(record)
        elif record.has(*MEASURED):
            self._pointing(record)
        else:
            self._note_heights(record)

    def _open(self, station: str, record: Record) -> None:
        self.setups.append(Setup(station, record.path, record.line))
        self.instrument = self.target = self.place = None

    def _note_heights(self, record: Record) -> None:
        if (height := record.length(INSTRUMENT_HEIGHT)) is not None:
            self.instrument = height
        if (height := record.length(TARGET_HEIGHT)) is not None:
            self.target = height

    def _code(self, record: Record) -> None:
        code = record.text(CODE)
        if self.coded and code in _SETUP_CODES and record.has(42):
            self._open(record.text(42), record)
            self.instrument, self.target = record.typed_length(43), record.typed_length(44)
        elif self.coded and code == _TARGET_CODE and record.has(42):
            self.target = record.typed_length(42)
        elif not code.startswith("?"):
            self.other_codes[code] += 1

    def _pointing(self, record: Record) -> None:
        named = bool(self.setups) and self.setups[-1] not in self.unnamed[-1:]
        place = _station_place(record) if self.on_every_line or not named else None
        moved = place is not None and self.place is not None and abs(place - self.place) > _MOVED
        if moved or not self.setups:
            self._open(f"{Path(record.path).stem}@{record.line}", record)
            self.unnamed.append(self.setups[-1])
        self.place = self.place if place is None else place
        self._note_heights(record)
        setup, target = self.setups[-1], record.text(NAME)
        if target == setup.station:
            raise record.error(f"the target {target} is the station itself; correct a name")
        # A distance of zero was not measured. The horizontal one is derived from the slope.
        slope, zenith = record.length(SLOPE) or None, record.angle(ZENITH)
        horizontal = None if slope else record.length(HORIZONTAL) or None
        if zenith is None and record.length(RISE):
            self.unused_rises.append(record.line)
        if slope or zenith is not None:
            self.lifted |= bool(self.instrument or self.target)
            if self.instrument is None:
                self.without_instrument.append(setup.line)
            if self.target is None:
                self.without_target.append(record.line)
        pointing = Pointing(
            target=target,
            line=record.line,
            direction=record.angle(DIRECTION),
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
