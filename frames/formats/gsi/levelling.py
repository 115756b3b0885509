"""The lines of a digital level, summed to one height difference from each mark to the next.

The staff readings are the observations. The level's running heights only check them, as they keep
a setup that was deleted and measured again.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from statistics import fmean

from frames.formats.gsi.words import CODE, HEIGHT, NAME, Record
from frames.geodesy.units import MM
from frames.observations.field_book import LevelledSection
from frames.support.errors import counted, listing, warn

_BACK, _FORE = (331, 335), (332, 336)
_INTERMEDIATE, _SET_OUT, _SINGLE = 333, 334, 330
_DISTANCE = 32
STAFF_READINGS = (*_BACK, *_FORE, _INTERMEDIATE, _SET_OUT, _SINGLE)
# Names that levels count up by themselves, and use again in the next line.
_TURNING_POINT = re.compile(r"\d+|[TW]P\d*", re.ASCII | re.IGNORECASE)
# By how many of the last digit rounding can part a running height from its readings.
_ROUNDING = 3.0


@dataclass(frozen=True)
class _Sight:
    name: str
    reading: float
    distance: float | None
    record: Record


@dataclass
class _Setup:
    """One position of the level: its sights by word index, and the running height at each end."""

    line: int
    sights: dict[int, _Sight] = field(default_factory=dict)
    intermediates: list[_Sight] = field(default_factory=list)
    height_before: float | None = None
    height_after: float | None = None
    resolution: float = 0.0

    def side(self, indices: tuple[int, ...]) -> _Sight | None:
        """The mean of the backsights or of the foresights."""
        sights = [self.sights[index] for index in indices if index in self.sights]
        if not sights:
            return None
        first, last = sights[0], sights[-1]
        if first.name != last.name:
            raise last.record.error(
                f"the second reading is to {last.name}, and the first was to {first.name}"
            )
        distances = [sight.distance for sight in sights if sight.distance]
        reading = fmean(sight.reading for sight in sights)
        return _Sight(first.name, reading, fmean(distances) if distances else None, first.record)

    @property
    def complete(self) -> bool:
        return self.side(_BACK) is not None and self.side(_FORE) is not None


@dataclass(frozen=True)
class _Step:
    """From a backsight to a foresight or an intermediate sight."""

    line: int
    start: str
    end: str
    length: float | None
    dh: float
    dh_instrument: float | None


def read_sections(records: list[Record], listed: Collection[str]) -> list[LevelledSection]:
    """The sections of every line. ``listed`` names the points that the user gave."""
    path = records[0].path
    lines = _lines(records)
    _check_running_heights([setup for line in lines for setup in line], path)
    sections, passed = [], set()
    for setups in lines:
        for steps in _runs(setups):
            sections.append(_section(steps, path))
            passed |= {step.end for step in steps[:-1]}
    marks = {name for section in sections for name in (section.start, section.end)}
    if doubtful := sorted(name for name in passed if name in marks or name in listed):
        warn(
            f"{path}: within a line, {listing(doubtful)} is taken for a turning point, and not "
            "joined to the mark of that name; if it is the mark, give its name a letter"
        )
    return sections


def _lines(records: list[Record]) -> list[list[_Setup]]:
    """The setups of each line. A code block opens one; without any, a break in the chain."""
    lines: list[list[_Setup]] = [[]]
    # The point of the latest running height, and that height.
    running: tuple[str, float] | None = None
    unused, coded = [], False
    for record in records:
        setups = lines[-1]
        if record.has(CODE) and record.text(CODE).startswith("?"):
            lines.append([])
            running, coded = None, True
        elif record.has(*_BACK, *_FORE):
            unused += _add_sight(setups, record, running)
        elif record.has(_INTERMEDIATE, _SET_OUT) and setups:
            index = _INTERMEDIATE if record.has(_INTERMEDIATE) else _SET_OUT
            setups[-1].intermediates.append(_sight(record, index))
            continue
        elif record.has(*STAFF_READINGS):
            unused.append(record.line)
            continue
        if record.has(NAME) and (height := record.length(HEIGHT)) is not None:
            running = _note_height(setups, record, height) or running
    for setup in (setup for setups in lines for setup in setups if not setup.complete):
        if setup.side(_BACK) is None or not setup.intermediates:
            unused.append(setup.line)
    if unused:
        warn(
            f"{records[0].path}, line {listing(sorted(unused), 5)}: "
            f"{counted(len(unused), 'staff reading')} left out, as read again or without a partner"
        )
    lines = [[setup for setup in setups if setup.side(_BACK)] for setups in lines]
    return lines if coded else list(_unbroken(lines[0]))


def _sight(record: Record, index: int) -> _Sight:
    reading = record.length(index)
    if reading is None:
        raise record.error(f"word {index} holds no staff reading")
    return _Sight(record.text(NAME), reading, record.length(_DISTANCE), record)


def _add_sight(
    setups: list[_Setup], record: Record, running: tuple[str, float] | None
) -> list[int]:
    """Add a backsight or a foresight to its setup. Returns the lines of what it replaces."""
    replaced = []
    for index in (index for index in (*_BACK, *_FORE) if record.has(index)):
        sight = _sight(record, index)
        earlier = setups[-1].sights.get(index) if setups else None
        if not setups or (earlier and (setups[-1].complete or setups[-1].intermediates)):
            setups.append(_Setup(record.line))
        elif earlier:
            replaced.append(earlier.record.line)
        setup = setups[-1]
        setup.sights[index] = sight
        setup.resolution = max(setup.resolution, record.resolution(index))
        if index == _BACK[0] and running is not None and running[0] == sight.name:
            setup.height_before = running[1]
    return replaced


def _note_height(setups: list[_Setup], record: Record, height: float) -> tuple[str, float] | None:
    """A running height ends the latest setup, or starts a line. A side shot's does neither."""
    name = record.text(NAME)
    if setups:
        setup, fore = setups[-1], setups[-1].side(_FORE)
        if any(sight.name == name for sight in setup.intermediates):
            return None
        if fore is not None and fore.name == name and setup.height_after is None:
            setup.height_after = height
            setup.resolution = max(setup.resolution, record.resolution(HEIGHT))
    return name, height


def _unbroken(setups: list[_Setup]) -> Iterator[list[_Setup]]:
    """Runs of setups, each of which starts where the one before it ended."""
    run: list[_Setup] = []
    for setup in setups:
        back, fore = setup.side(_BACK), run[-1].side(_FORE) if run else None
        if run and (fore is None or back is None or fore.name != back.name):
            yield run
            run = []
        run.append(setup)
    if run:
        yield run


def _step(setup: _Setup, start: str, sight: _Sight, end: str, *, checked: bool = False) -> _Step:
    back = setup.side(_BACK)
    assert back is not None
    length = back.distance + sight.distance if back.distance and sight.distance else None
    running = None
    if checked and setup.height_before is not None and setup.height_after is not None:
        running = setup.height_after - setup.height_before
    line = setup.line if checked else sight.record.line
    return _Step(line, start, end, length, back.reading - sight.reading, running)


def _check_running_heights(setups: list[_Setup], path: str) -> None:
    findings = []
    for setup in setups:
        back, fore = setup.side(_BACK), setup.side(_FORE)
        if back is None or fore is None:
            continue
        step = _step(setup, back.name, fore, fore.name, checked=True)
        if step.dh_instrument is not None:
            excess = step.dh_instrument - step.dh
            if abs(excess) > _ROUNDING * setup.resolution:
                findings.append(
                    f"line {setup.line} ({back.name} to {fore.name}, {excess / MM:+.2f} mm)"
                )
    if findings:
        warn(
            f"{path}: the level's running height disagrees with its staff readings at "
            f"{listing(findings, 5)}; the readings are used, so check for a deleted setup"
        )


def _runs(setups: list[_Setup]) -> Iterator[list[_Step]]:
    """The steps of one line, from each mark to the next.

    A turning point that a side shot or a break makes an end gets a name of its own, with the line
    of the file that reached it: ``12@340``.
    """
    chains = list(_unbroken(setups))
    if len(chains) > 1:
        first = chains[1][0]
        path = next(iter(first.sights.values())).record.path
        warn(f"{path}, line {first.line}: this backsight is not to the foresight before it")
    own_names: dict[str, str] = {}
    for chain in chains:
        steps: list[_Step] = []
        for setup, following in zip(chain, [*chain[1:], None], strict=True):
            back, fore = setup.side(_BACK), setup.side(_FORE)
            assert back is not None
            if setup is setups[0]:
                own_names[back.name] = back.name
            start = own_names.setdefault(back.name, _own_name(back))
            for sight in setup.intermediates:
                yield [_step(setup, start, sight, sight.name)]
            if fore is None:
                continue
            own_names[fore.name] = fore.name if setup is setups[-1] else _own_name(fore)
            goes_on = following is not None and following.complete and not following.intermediates
            ends = not (goes_on and _TURNING_POINT.fullmatch(fore.name))
            end = own_names[fore.name] if ends else fore.name
            steps.append(_step(setup, start, fore, end, checked=True))
            if ends:
                yield steps
                steps = []


def _own_name(sight: _Sight) -> str:
    turning = _TURNING_POINT.fullmatch(sight.name)
    return f"{sight.name}@{sight.record.line}" if turning else sight.name


def _section(steps: list[_Step], path: str) -> LevelledSection:
    def total(values: list[float | None]) -> float | None:
        return None if None in values else sum(value or 0.0 for value in values)

    return LevelledSection(
        file=path,
        line=steps[0].line,
        start=steps[0].start,
        end=steps[-1].end,
        setups=len(steps),
        length=total([step.length for step in steps]),
        dh=sum(step.dh for step in steps),
        dh_instrument=total([step.dh_instrument for step in steps]),
    )
