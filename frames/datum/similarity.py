"""The parameters of a similarity transformation, and how small ones move points."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from frames.geodesy.units import Kind, quantity
from frames.support.arrays import Floats
from frames.support.errors import InputError

PARAMETERS = {
    1: ("tz", "s"),
    2: ("tx", "ty", "r", "s"),
    3: ("tx", "ty", "tz", "rx", "ry", "rz", "s"),
}
# With directions and levelling but no distance, the horizontal position can stretch while the
# heights cannot.
HORIZONTAL_SCALE = "sxy"

Motion = Literal["translation", "rotation", "scale"]


class ParameterKind(NamedTuple):
    """What a parameter's name stands for. ``base`` is the parameter whose rate it is, or itself."""

    motion: Motion
    base: str
    rate: bool


_MOTIONS: dict[Motion, tuple[str, ...]] = {
    "translation": ("tx", "ty", "tz"),
    "rotation": ("r", "rx", "ry", "rz"),
    "scale": ("s", HORIZONTAL_SCALE),
}
_KINDS: dict[Motion, Kind] = {"translation": "length", "rotation": "angle", "scale": "scale"}
_LETTERS: dict[str, Motion] = {"t": "translation", "r": "rotation", "s": "scale"}
_RATES = {name: f"d{name}" for names in _MOTIONS.values() for name in names}

#: Every parameter and every rate, by name.
PARAMETER_TABLE = {
    spelled: ParameterKind(motion, name, rate=spelled != name)
    for motion, names in _MOTIONS.items()
    for name in names
    for spelled in (name, _RATES[name])
}

# Derivatives of a counter-clockwise (position-vector) rotation at zero.
GENERATORS: dict[str, Floats] = {
    "r": np.array([[0.0, -1.0], [1.0, 0.0]]),
    "rx": np.array([[0.0, 0.0, 0.0], [0.0, 0.0, -1.0], [0.0, 1.0, 0.0]]),
    "ry": np.array([[0.0, 0.0, 1.0], [0.0, 0.0, 0.0], [-1.0, 0.0, 0.0]]),
    "rz": np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 0.0]]),
}


def motion_of(name: str) -> Motion:
    """Whether a parameter, or its rate (``dtx``), translates, rotates or scales."""
    return PARAMETER_TABLE[name].motion


def is_translation(name: str) -> bool:
    """Whether this is a translation, or the rate of one."""
    return motion_of(name) == "translation"


def is_rotation(name: str) -> bool:
    """Whether this is a rotation, or the rate of one."""
    return motion_of(name) == "rotation"


def is_scale(name: str) -> bool:
    """Whether this is a scale, or the rate of one."""
    return motion_of(name) == "scale"


def is_rate(name: str) -> bool:
    """Whether this is a parameter's change in a year."""
    return PARAMETER_TABLE[name].rate


def rate_of(name: str) -> str:
    """The name of a parameter's rate: ``dtx`` for ``tx``."""
    return _RATES[name]


def base_of(name: str) -> str:
    """The parameter that a name belongs to: ``tx`` for ``dtx`` and for ``tx``."""
    return PARAMETER_TABLE[name].base


def kind_of(name: str) -> Kind:
    """Whether a parameter, or its rate, is a length, an angle or a scale."""
    return _KINDS[motion_of(name)]


def parameter_value(name: str, value: float | str) -> float:
    """A parameter or rate in metres, radians and years, from a number or a text with a unit."""
    return quantity(value, kind_of(name), name, rate=is_rate(name))


def choose_parameters(choice: str | Iterable[str], dimension: int) -> tuple[str, ...]:
    """The parameters named by letters (``TRS``) or one by one (``tx,ty,rz``), in standard order."""
    available = PARAMETERS[dimension]
    words = re.split(r"[,\s]+", choice.strip()) if isinstance(choice, str) else list(choice)
    chosen: set[str] = set()
    for word in (str(word).lower() for word in words if word):
        if word in available:
            chosen.add(word)
        elif set(word) <= set(_LETTERS):
            motions = {_LETTERS[letter] for letter in word}
            chosen.update(name for name in available if motion_of(name) in motions)
        else:
            raise InputError(
                f"{word!r} is not a parameter in {dimension}D; use the letters T, R and S, "
                f"or a list of {', '.join(available)}"
            )
    return tuple(name for name in available if name in chosen)


def similarity_basis(
    coordinates: Floats, parameters: Sequence[str], pivot: Floats | None = None
) -> Floats:
    """``(n, d, k)``: each point's shift for a unit of each parameter, position-vector convention.

    Reshaped to ``(n d, k)`` this is the transpose of the datum matrix E. Rotations and scale are
    about ``pivot``, or the origin.
    """
    count, dimension = coordinates.shape
    reduced = coordinates if pivot is None else coordinates - pivot
    basis = np.zeros((count, dimension, len(parameters)))
    for column, name in enumerate(parameters):
        if name == "s":
            basis[:, :, column] = reduced
        elif name in GENERATORS:
            basis[:, :, column] = reduced @ GENERATORS[name].T
        else:
            basis[:, PARAMETERS[dimension].index(name), column] = 1.0
    return basis
