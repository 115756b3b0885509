"""Angles as people type them. Every function here returns degrees."""

from __future__ import annotations

import re
from decimal import Decimal

from frames.support.errors import InputError

_LONGEST = 64
_SAME_SIGNS = str.maketrans(
    {",": ".", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("′’‘´`", "'")
    | dict.fromkeys("″”“", '"')
)
_NUMBER = r"(\d+(?:\.\d*)?)"
_SEXAGESIMAL = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"""{_NUMBER} *°(?: *{_NUMBER} *(?:'(?: *{_NUMBER} *"?)?)?)?""",
        rf"""{_NUMBER} *° *{_NUMBER} +{_NUMBER} *"?""",
        rf"""{_NUMBER} *[dD] *{_NUMBER} *[m'](?: *{_NUMBER} *[s"]?)?""",
        rf"{_NUMBER}-{_NUMBER}-{_NUMBER}",
        rf"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?",
        rf"{_NUMBER} +{_NUMBER}(?: +{_NUMBER})?",
    )
]
# In 40°23'19".5 the mark stands over the decimal point.
_MARK_BEFORE_FRACTION = re.compile(r"""(["'°])(\.\d+)$""")
_PACKED = re.compile(r"(\d*)(?:\.(\d*))?", re.ASCII)
_SMALL_PACKED = re.compile(r"\d(\.\d+)?[eE]-\d\d?", re.ASCII)
_BRACKETED = re.compile(r"[(\[]([NSEWLOnsewlo])[)\]]")
_HEMISPHERES = {"N": 1, "S": -1, "E": 1, "W": -1, "L": 1}


def parse_dms(text: str, *, hemispheres: str = "NSEW") -> float:
    """An angle such as ``57-32-28.428``, ``-0 44 34.8``, ``40°23'19,5"N`` or ``3.5 W``.

    ``hemispheres`` holds the letters that may stand before or after it.
    """
    sign, body = _signed(text, hemispheres)
    parts = _parts(body) or ([body] if re.fullmatch(_NUMBER, body, re.ASCII) else None)
    if parts is None:
        raise InputError(f"{text[:_LONGEST]!r} is not an angle such as 40°23'19.5\" or 40-23-19.5")
    if any("." in part for part in parts[:-1]):
        raise InputError(f"{text!r}: only the last part of an angle may have decimals")
    return sign * _degrees(text, *map(float, parts))


def parse_packed(text: str, *, hemispheres: str = "NSEW") -> float:
    """An angle packed as ``DDD.MMSSsss``: ``-0.44348`` is -0°44'34.8"."""
    sign, body = _signed(text, hemispheres)
    if _SMALL_PACKED.fullmatch(body):
        body = format(Decimal(body), "f")
    match = _PACKED.fullmatch(body)
    if match is None or not body.strip("."):
        raise InputError(f"{text[:_LONGEST]!r} is not an angle packed as DDD.MMSS")
    digits = (match[2] or "").ljust(4, "0")
    minutes, seconds = float(digits[:2]), float(f"{digits[2:4]}.{digits[4:]}")
    return sign * _degrees(text, float(match[1] or 0), minutes, seconds)


def without_brackets(text: str) -> str:
    """``29.6(W)`` as ``29.6W``."""
    return _BRACKETED.sub(r"\1", text)


def _tidy(text: str) -> str:
    if len(text) > _LONGEST:
        return ""
    return without_brackets(text.translate(_SAME_SIGNS).replace("''", '"').strip())


def _parts(body: str) -> list[str] | None:
    body = _MARK_BEFORE_FRACTION.sub(r"\2\1", body)
    for pattern in _SEXAGESIMAL:
        if match := pattern.fullmatch(body):
            return [part for part in match.groups() if part is not None]
    return None


def _signed(text: str, hemispheres: str) -> tuple[int, str]:
    """The sign, kept apart so that it survives zero degrees, and the rest of the text."""
    body, letter = _tidy(text), ""
    letters = (*_HEMISPHERES, "O")
    if body[:1].upper() in letters:
        letter, body = body[0].upper(), body[1:].strip()
    elif body[-1:].upper() in letters and not re.search(r"\d *m *[\d.]+ *s$", body):
        letter, body = body[-1].upper(), body[:-1].strip()
    sign = -1 if body.startswith("-") else 1
    if body.startswith(("+", "-")):
        body = body[1:].strip()
    if not letter or not body[:1].isdigit():
        return sign, body
    if letter == "O" and "E" in hemispheres:
        raise InputError(f"{text!r}: O is east in German and west in Spanish; write E or W")
    if letter.replace("L", "E") not in hemispheres:
        expected = f"expected {' or '.join(hemispheres) or 'an angle of the full circle'}"
        raise InputError(f"{text!r}: the letter {letter} does not belong here; {expected}")
    if sign < 0:
        raise InputError(f"{text!r} has both a minus sign and a hemisphere; keep the right one")
    return _HEMISPHERES[letter], body


def _degrees(text: str, degrees: float, minutes: float = 0.0, seconds: float = 0.0) -> float:
    # Exactly 60 seconds is what careless rounding prints, and its meaning is plain.
    if minutes >= 60 or seconds > 60:
        raise InputError(f"{text!r} has minutes or seconds of 60 or more")
    return (degrees * 3600 + minutes * 60 + seconds) / 3600
