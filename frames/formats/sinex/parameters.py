"""The blocks of a SINEX file that list one parameter a line."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from frames.formats.sinex.blocks import (
    MOST_PARAMETERS,
    Block,
    SinexFile,
    code_field,
    number,
    parse_epoch,
)
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, counted, listing, warn
from frames.support.options import option

POSITION, VELOCITY = ("STAX", "STAY", "STAZ"), ("VELX", "VELY", "VELZ")
_UNITS = dict.fromkeys(POSITION, ("m",)) | dict.fromkeys(VELOCITY, ("m/y", "m/yr", "m/a"))
# No station coordinate or velocity, nor its sigma, comes near this.
_LARGEST = 1e12

_COMMENTS = re.compile(r"(?:\*.*\n)*")
_REGULAR_LINE = re.compile(
    r"^ ( *\d+)(?<=^.{6}) ([A-Z][A-Z_\d ]{5}) ([!-~][ -~]{3} [ -~]{2} [ -~]{4}) "
    r"([\d:]{12}) ([ -~]{4}) (\d) +([-+.\dEe]{1,30}) +([+.\d][-+.\dEe]{0,30}) *\r?$",
    re.ASCII | re.MULTILINE,
)
# Some versions of Ginan print an address in place of the a priori block's point code.
_LONG_POINT_CODE = re.compile(r" -?\d{3,20}(?= [ \d-]{4} \d\d:)", re.ASCII)
_NO_POINT_CODE = "??"

# A site code, a point code and a solution number.
Key = tuple[str, str, str]
# For each solution that cannot be used: a line, and why.
_Faults = dict[Key, tuple[int, str]]


class Parameter(NamedTuple):
    """One line. ``epoch`` is NaN if it is open."""

    line: int
    # As the file numbers it, which is how its matrices refer to it.
    number: int
    kind: str
    key: Key
    epoch: float
    constraint: str
    value: float
    sigma: float

    @property
    def label(self) -> str:
        return f"{self.kind} of {self.key[0]}"


@dataclass(frozen=True)
class StationRows:
    """The station solutions among the parameters.

    ``rows`` is ``(n, 3)`` or ``(n, 6)``: each component's parameter, or -1 for a missing velocity.
    """

    keys: list[Key]
    rows: Indices


def read_parameters(block: Block, labels: Sequence[Parameter] = ()) -> list[Parameter]:
    """The parameters in the order of their indices.

    Calc/Solve's normal vector gives only indices and values; ``labels`` then say what they are.
    """
    numbers = 1 if "NORMAL" in block.title[0] else 2
    if numbers == 2 and (regular := _regular_parameters(block)) is not None:
        return regular
    labelled = {parameter.number: parameter for parameter in labels}
    found: dict[int, Parameter] = {}
    for line, text in block.lines():
        try:
            index = _index(text)
            if numbers == 1 and len(words := text.split()) == 2 and index in labelled:
                parameter = labelled[index]._replace(line=line, value=number(words[1]), sigma=0.0)
            else:
                parameter = _parameter(line, index, text, numbers)
        except InputError as error:
            raise block.error(f"{error}; correct this line of {block.title[0]}", line) from None
        if found.setdefault(index, parameter) is not parameter:
            raise block.error(f"index {index} is also on line {found[index].line}; mend one", line)
    return [found[index] for index in sorted(found)]


def _regular_parameters(block: Block) -> list[Parameter] | None:
    """A whole block at once, which is three times as fast; None if any line needs a closer look."""
    text = block.data[block.start : block.end].decode("latin-1")
    heading = _COMMENTS.match(text)
    assert heading is not None
    rows = _REGULAR_LINE.findall(text, heading.end())
    if not rows or len(rows) != text.count("\n", heading.end()):
        return None
    indices, kinds, keys, epochs, units, constraints, values, sigmas = zip(*rows, strict=True)
    try:
        numbers = np.array([list(map(float, values)), list(map(float, sigmas))])
        dates = list(map(parse_epoch, epochs))
    except ValueError:
        return None
    names = {kind: kind.strip() for kind in set(kinds)}
    in_units = all(
        unit.strip() in _UNITS.get(names[kind], (unit.strip(),))
        for kind, unit in set(zip(kinds, units, strict=True))
    )
    in_order = list(map(int, indices)) == list(range(1, len(rows) + 1))
    if not (in_units and in_order and np.abs(numbers).max() < _LARGEST):
        return None
    first = block.line + 1 + heading[0].count("\n")
    places = range(first, first + len(rows)), range(1, len(rows) + 1)
    labels = map(names.get, kinds), map(_key, keys), dates, constraints
    return list(map(Parameter, *places, *labels, *numbers.tolist()))


@lru_cache(maxsize=16_384)
def _key(text: str) -> Key:
    return text[:4].strip(), code_field(text[5:7]), code_field(text[8:12])


def require_all(file: SinexFile, block: Block, parameters: list[Parameter]) -> None:
    """Refuse a gap in the indices, unless the header counts just these: Ginan leaves gaps."""
    if file.trimmed or file.declared()[0] == len(parameters):
        return
    for expected, parameter in enumerate(parameters, 1):
        if parameter.number != expected:
            raise block.error(
                f"parameter {expected} is missing before index {parameter.number}; get a whole "
                f"copy, or if rows were taken out on purpose, give {option('trimmed', True)}",
                parameter.line,
            )


def values_of(parameters: list[Parameter]) -> Floats:
    return np.array([parameter.value for parameter in parameters])


def sigmas_of(parameters: list[Parameter]) -> Floats:
    return np.array([parameter.sigma for parameter in parameters])


def station_layout(block: Block, parameters: list[Parameter]) -> StationRows:
    """Where each station's position and velocity stand among the parameters.

    A solution whose parameters are incomplete or contradict each other is left out, with a warning.
    """
    faults: _Faults = {}
    positions, velocities = (_triples(parameters, kinds, faults) for kinds in (POSITION, VELOCITY))
    for key, rows in positions.items():
        first, *others = (parameters[row] for row in rows)
        if any(other.epoch != first.epoch for other in others):
            faults.setdefault(key, (first.line, f"{key[0]} needs one epoch for X, Y and Z"))
    shared = _shared_velocities(parameters, positions, velocities, faults)
    sound = {key: rows for key, rows in positions.items() if key not in faults}
    if not sound:
        lacking = (None, f"{block.title[0]} holds no station position (STAX, STAY, STAZ)")
        line, cause = next(iter(faults.values()), lacking)
        raise block.error(cause, line)
    if faults:
        causes = listing(f"line {line}: {cause}" for line, cause in faults.values())
        warn(f"{block.path}: left out {counted(len(faults), 'faulty station')}; {causes}")
    if velocities:
        for key, rows in sound.items():
            rows += velocities.get(key) or shared.get(key[:2], [-1, -1, -1])
    return StationRows(list(sound), np.array(list(sound.values()), dtype=np.intp))


def corresponding(parameters: list[Parameter], others: list[Parameter]) -> Indices:
    """Where each of ``others`` stands among ``parameters``, or -1. Blocks may number them apart."""
    marked = not any(each.key[1] == _NO_POINT_CODE for each in (*parameters, *others))
    places: dict[tuple[object, ...], list[int]] = {}
    for row, parameter in reversed(list(enumerate(parameters))):
        places.setdefault(_identity(parameter, marked), []).append(row)
    waiting = (places.get(_identity(other, marked)) for other in others)
    return np.array([rows.pop() if rows else -1 for rows in waiting], dtype=np.intp)


def _identity(parameter: Parameter, marked: bool) -> tuple[object, ...]:
    dated = parameter.kind not in _UNITS and not math.isnan(parameter.epoch)
    key = parameter.key if marked else parameter.key[::2]
    return parameter.kind, key, parameter.epoch if dated else None


def _index(text: str) -> int:
    word = text.split(None, 1)[0][:20]
    if not (word.isascii() and word.isdigit()) or not 1 <= int(word) <= MOST_PARAMETERS:
        raise InputError(f"{word!r} is not an index from 1 to {MOST_PARAMETERS:,}")
    return int(word)


def _parameter(line: int, index: int, text: str, numbers: int) -> Parameter:
    if text[21:22].isdigit() and (overflow := _LONG_POINT_CODE.match(text, 18)):
        text = f"{text[:19]}{_NO_POINT_CODE}{text[overflow.end() :]}"
    kind, fields = text[7:13].strip().upper(), text[46:].split()
    if len(fields) < numbers or text[6] + text[13] + text[26] + text[39] + text[44] != "     ":
        raise InputError("the line is cut short, or its fields are not in their columns")
    value, sigma = number(fields[0]), number(fields[1]) if numbers == 2 else 0.0
    key = _key(text[14:26])
    if kind in _UNITS and numbers == 2:
        if text[40:44].strip().lower() not in _UNITS[kind]:
            raise InputError(f"{kind} must be in {_UNITS[kind][0]}, not {text[40:44].strip()!r}")
        if not key[0] or max(abs(value), sigma) > _LARGEST:
            raise InputError(f"{kind} has no site code, or a value that no station has")
    if sigma < 0:
        raise InputError("the standard deviation is negative")
    return Parameter(line, index, kind, key, parse_epoch(text[27:39]), text[45], value, sigma)


def _triples(
    parameters: list[Parameter], kinds: tuple[str, ...], faults: _Faults
) -> dict[Key, list[int]]:
    triples: dict[Key, list[int]] = {}
    for row, parameter in enumerate(parameters):
        if parameter.kind in kinds:
            rows, axis = triples.setdefault(parameter.key, [-1] * 3), kinds.index(parameter.kind)
            if rows[axis] >= 0:
                faults[parameter.key] = (parameter.line, f"{parameter.label} is given twice")
            rows[axis] = row
    for key, rows in triples.items():
        if -1 in rows:
            cause = f"{key[0]} has no {kinds[rows.index(-1)]}"
            faults.setdefault(key, (parameters[max(rows)].line, cause))
    return {key: rows for key, rows in triples.items() if key not in faults}


def _shared_velocities(
    parameters: list[Parameter],
    positions: dict[Key, list[int]],
    velocities: dict[Key, list[int]],
    faults: _Faults,
) -> dict[tuple[str, str], list[int]]:
    """The velocity of each station that has just one, which then serves all its solutions."""
    stations = {key[:2] for key in positions}
    listed: dict[tuple[str, str], list[list[int]]] = {}
    for key, rows in velocities.items():
        if key[:2] not in stations:
            faults[key] = (parameters[rows[0]].line, f"{key[0]} has a velocity but no position")
        listed.setdefault(key[:2], []).append(rows)
    return {station: rows[0] for station, rows in listed.items() if len(rows) == 1}
