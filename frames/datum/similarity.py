"""The parameters of a similarity transformation, and how small ones move points."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np

from frames.geodesy.units import Kind, quantity
from frames.support.arrays import Floats
from frames.support.errors import InputError

PARAMETERS = {
    1: ("tz", "s"),
    2: ("tx", "ty", "r", "s"),
    3: ("tx", "ty", "tz", "rx", "ry", "rz", "s"),
}
_KINDS: dict[str, Kind] = {"t": "length", "r": "angle", "s": "scale"}

# Derivatives of a counter-clockwise (position-vector) rotation at zero.
GENERATORS: dict[str, Floats] = {
    "r": np.array([[0.0, -1.0], [1.0, 0.0]]),
    "rx": np.array([[0.0, 0.0, 0.0], [0.0, 0.0, -1.0], [0.0, 1.0, 0.0]]),
    "ry": np.array([[0.0, 0.0, 1.0], [0.0, 0.0, 0.0], [-1.0, 0.0, 0.0]]),
    "rz": np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 0.0]]),
}


def kind_of(name: str) -> Kind:
    """Whether a parameter, or its rate (``dtx``), is a length, an angle or a scale."""
    return _KINDS[name.removeprefix("d")[0]]


def parameter_value(name: str, value: float | str) -> float:
    """A parameter or rate in metres, radians and years, from a number or a text with a unit."""
    return quantity(value, kind_of(name), name, rate=name.startswith("d"))


def choose_parameters(choice: str | Iterable[str], dimension: int) -> tuple[str, ...]:
    """The parameters named by letters (``TRS``) or one by one (``tx,ty,rz``), in standard order."""
    available = PARAMETERS[dimension]
    words = re.split(r"[,\s]+", choice.strip()) if isinstance(choice, str) else list(choice)
    chosen: set[str] = set()
    for word in (str(word).lower() for word in words if word):
        if word in available:
            chosen.add(word)
        elif set(word) <= set(_KINDS):
            chosen.update(name for name in available if name[0] in word)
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
