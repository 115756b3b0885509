"""The blocks of a SINEX file that list one parameter a line."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frames.formats.sinex.blocks import MOST_PARAMETERS, Block, code_field, number, parse_epoch
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError

POSITION, VELOCITY = ("STAX", "STAY", "STAZ"), ("VELX", "VELY", "VELZ")
_UNITS = dict.fromkeys(POSITION, ("m",)) | dict.fromkeys(VELOCITY, ("m/y", "m/yr", "m/a"))
# No station coordinate or velocity, nor its sigma, comes near this.
_LARGEST = 1e12

# A site code, a point code and a solution number.
Key = tuple[str, str, str]


class Parameter(NamedTuple):
    """One line. ``epoch`` is NaN if it is open."""

    line: int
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
class Layout:
    """The station solutions among the parameters.

    ``rows`` is ``(n, 3)`` or ``(n, 6)``: each component's parameter, or -1 for a missing velocity.
    """

    keys: list[Key]
    rows: Indices


def read_parameters(block: Block) -> list[Parameter]:
    """The parameters in the order of their indices, which must run from 1 without a gap."""
    numbers = 1 if "NORMAL" in block.title[0] else 2
    found: dict[int, Parameter] = {}
    for line, text in block.lines():
        try:
            index, parameter = _index(text), _parameter(line, text, numbers)
        except InputError as error:
            raise block.error(f"{error}; correct this line of {block.title[0]}", line) from None
        if found.setdefault(index, parameter) is not parameter:
            raise block.error(f"index {index} is also on line {found[index].line}; mend one", line)
    for expected, index in enumerate(sorted(found), 1):
        if index != expected:
            cause = f"parameter {expected} is missing before index {index}; get a whole copy"
            raise block.error(cause, found[index].line)
    return [found[index] for index in sorted(found)]


def values_of(parameters: list[Parameter]) -> Floats:
    return np.array([parameter.value for parameter in parameters])


def sigmas_of(parameters: list[Parameter]) -> Floats:
    return np.array([parameter.sigma for parameter in parameters])


def station_layout(block: Block, parameters: list[Parameter]) -> Layout:
    """Where each station's position and velocity stand among the parameters."""
    positions, velocities = (_triples(block, parameters, kinds) for kinds in (POSITION, VELOCITY))
    if not positions:
        raise block.error(f"{block.title[0]} holds no station position (STAX, STAY, STAZ)")
    for rows in positions.values():
        first, *others = (parameters[row] for row in rows)
        if any(other.epoch != first.epoch for other in others):
            raise block.error(f"{first.key[0]} needs one epoch for X, Y and Z", first.line)
    if velocities:
        shared = _shared_velocities(block, parameters, positions, velocities)
        for key, rows in positions.items():
            rows += velocities.get(key) or shared.get(key[:2], [-1, -1, -1])
    return Layout(list(positions), np.array(list(positions.values()), dtype=np.intp))


def corresponding(parameters: list[Parameter], others: list[Parameter]) -> Indices:
    """Where each of ``others`` stands among ``parameters``, or -1. Blocks may number them apart."""
    places: dict[tuple[object, ...], list[int]] = {}
    for row, parameter in reversed(list(enumerate(parameters))):
        places.setdefault(_identity(parameter), []).append(row)
    waiting = (places.get(_identity(other)) for other in others)
    return np.array([rows.pop() if rows else -1 for rows in waiting], dtype=np.intp)


def _identity(parameter: Parameter) -> tuple[object, ...]:
    dated = parameter.kind not in _UNITS and not math.isnan(parameter.epoch)
    return parameter.kind, parameter.key, parameter.epoch if dated else None


def _index(text: str) -> int:
    word = text.split(None, 1)[0][:20]
    if not (word.isascii() and word.isdigit()) or not 1 <= int(word) <= MOST_PARAMETERS:
        raise InputError(f"{word!r} is not an index from 1 to {MOST_PARAMETERS:,}")
    return int(word)


def _parameter(line: int, text: str, numbers: int) -> Parameter:
    kind, fields = text[7:13].strip().upper(), text[46:].split()
    if len(fields) < numbers or text[6] + text[13] + text[26] + text[39] + text[44] != "     ":
        raise InputError("the line is cut short, or its fields are not in their columns")
    value, sigma = number(fields[0]), number(fields[1]) if numbers == 2 else 0.0
    key = (text[14:18].strip(), code_field(text[19:21]), code_field(text[22:26]))
    if kind in _UNITS and numbers == 2:
        if text[40:44].strip().lower() not in _UNITS[kind]:
            raise InputError(f"{kind} must be in {_UNITS[kind][0]}, not {text[40:44].strip()!r}")
        if not key[0] or max(abs(value), sigma) > _LARGEST:
            raise InputError(f"{kind} has no site code, or a value that no station has")
    if sigma < 0:
        raise InputError("the standard deviation is negative")
    return Parameter(line, kind, key, parse_epoch(text[27:39]), text[45], value, sigma)


def _triples(
    block: Block, parameters: list[Parameter], kinds: tuple[str, ...]
) -> dict[Key, list[int]]:
    triples: dict[Key, list[int]] = {}
    for row, parameter in enumerate(parameters):
        if parameter.kind in kinds:
            rows, axis = triples.setdefault(parameter.key, [-1] * 3), kinds.index(parameter.kind)
            if rows[axis] >= 0:
                cause = f"{parameter.label} is given twice; give each its own solution number"
                raise block.error(cause, parameter.line)
            rows[axis] = row
    for key, rows in triples.items():
        if -1 in rows:
            cause = f"{key[0]} has no {kinds[rows.index(-1)]}; get a whole copy"
            raise block.error(cause, parameters[max(rows)].line)
    return triples


def _shared_velocities(
    block: Block,
    parameters: list[Parameter],
    positions: dict[Key, list[int]],
    velocities: dict[Key, list[int]],
) -> dict[tuple[str, str], list[int]]:
    """The velocity of each station that has just one, which then serves all its solutions."""
    stations = {key[:2] for key in positions}
    listed: dict[tuple[str, str], list[list[int]]] = {}
    for key, rows in velocities.items():
        if key[:2] not in stations:
            raise block.error(f"{key[0]} has a velocity but no position", parameters[rows[0]].line)
        listed.setdefault(key[:2], []).append(rows)
    return {station: rows[0] for station, rows in listed.items() if len(rows) == 1}
