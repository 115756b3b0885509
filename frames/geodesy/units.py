"""Named units. Inside the library everything is in metres, radians, years and scale - 1."""

from __future__ import annotations

import math
import re
from typing import Literal

from frames.support.errors import InputError

Kind = Literal["length", "angle", "scale"]

MM = 1e-3
FOOT = 0.3048
US_FOOT = 1200 / 3937
DEGREE = math.pi / 180
ARCSEC = DEGREE / 3600
MAS = ARCSEC / 1000
GON = math.pi / 200
CC = GON / 10_000
PPM = 1e-6
PPB = 1e-9

UNITS: dict[Kind, dict[str, float]] = {
    "length": {"m": 1.0, "mm": MM, "cm": 1e-2, "km": 1e3, "ft": FOOT, "us-ft": US_FOOT},
    "angle": {
        "deg": DEGREE,
        "arcmin": 60 * ARCSEC,
        "arcsec": ARCSEC,
        "mas": MAS,
        "gon": GON,
        "mgon": GON / 1000,
        "cc": CC,
        "rad": 1.0,
        "mrad": 1e-3,
        "urad": 1e-6,
        "nrad": 1e-9,
    },
    "scale": {"ppm": PPM, "ppb": PPB},
}

_SPELLINGS = {
    "°": "deg",
    '"': "arcsec",
    "″": "arcsec",
    "sec": "arcsec",
    "grad": "gon",
    "μrad": "urad",
    "usft": "us-ft",
    "ftus": "us-ft",
    "ift": "ft",
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.ASCII)
_PER_YEAR = re.compile(r"\s*/\s*(?:yr|year|y|a)$", re.IGNORECASE)


def unit_size(unit: str, kind: Kind) -> float:
    """The size of a named unit in metres, radians or parts of one."""
    name = unit.strip().casefold()
    size = UNITS[kind].get(_SPELLINGS.get(name, name))
    if size is None:
        raise InputError(f"{unit!r} is not a unit of {kind}; use {', '.join(UNITS[kind])}")
    return size


def quantity(value: float | str, kind: Kind, what: str = "value", *, rate: bool = False) -> float:
    """A number in internal units, or a text that names its unit (``0.5arcsec``, ``2mm/yr``).

    In a text, a length without a unit is in metres; an angle or a scale must name its unit
    unless it is zero.
    """
    if isinstance(value, str):
        number = _parse(value, kind, what, rate)
    else:
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{what} must be a number; got {value!r}") from None
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite; got {value!r}")
    return number


def _parse(text: str, kind: Kind, what: str, rate: bool) -> float:
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise InputError(f"{what}: {text!r} is not a number with a unit")
    number, unit = float(match[1]), match[2]
    if rate:
        unit = _PER_YEAR.sub("", unit)
    if not unit:
        if kind == "length" or number == 0:
            return number
        raise InputError(f"{what}: {text!r} needs a unit, one of {', '.join(UNITS[kind])}")
    try:
        return number * unit_size(unit, kind)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def distance_sigma(value: float | str, what: str = "sigma") -> tuple[float, float]:
    """The constant (metres) and the proportional part of a sigma such as ``5mm+1ppm``."""
    if not isinstance(value, str):
        return quantity(value, "length", what), 0.0
    constant = proportional = 0.0
    for term in re.split(r"(?<=[^eE])\+", value.strip()):
        if term.strip().lower().endswith(tuple(UNITS["scale"])):
            proportional += quantity(term, "scale", what)
        else:
            constant += quantity(term, "length", what)
    return constant, proportional
