"""The fast reader of a SINEX matrix's regular lines, eight characters to a machine word.

It gives the same numbers as ``float`` does, which a test checks. Nothing else needs to know how.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.support.arrays import Floats, Indices, Mask

# A line is two indices of 6 columns, then up to three numbers of 22.
_INDICES, _FIELD = 12, 22
_EACH_BYTE = 0x0101010101010101
_ZEROS = ord("0") * _EACH_BYTE
# 10 ** k for k from -_REACH on, as a factor over a divisor, so that small powers are exact.
_REACH = 120
_POWERS = np.array([float(f"1e{power}") for power in range(_REACH + 1)])
_DIVISORS = np.concatenate([_POWERS[:0:-1], np.ones(_REACH + 1)])
_FACTORS = _DIVISORS[::-1].copy()


def regular_lines(data: bytes, starts: Indices, ends: Indices) -> tuple[tuple[Any, ...], Mask]:
    """The elements of the lines that keep to the format's columns, and which lines those are."""
    # The word that starts at every byte. The block's closing line keeps all reads inside.
    words = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    counts, excess = np.divmod(ends - starts - _INDICES, _FIELD)
    regular = (excess == 0) & (counts >= 1) & (counts <= 3)
    rows, sound_rows = _indices(words[starts])
    columns, sound_columns = _indices(words[starts + 6])
    regular &= sound_rows & sound_columns
    counts = np.where(regular, counts, 0)
    lines = np.repeat(np.arange(len(starts)), counts)
    steps = np.arange(len(lines)) - (np.cumsum(counts) - counts).take(lines)
    values, sound = _numbers(data, (starts + _INDICES).take(lines) + _FIELD * steps)
    if not sound.all():
        regular[lines[~sound]] = False
        keep = regular[lines]
        lines, steps, values = lines[keep], steps[keep], values[keep]
    return (lines, (rows - 1).take(lines), (columns - 1).take(lines) + steps, values), regular


def _digits(word: Any) -> tuple[Any, Mask]:
    """The integers that words of eight characters spell, and whether they are all digits."""
    word = word ^ _ZEROS
    sound = (word | (word + 0x76 * _EACH_BYTE)) & (0x80 * _EACH_BYTE) == 0
    # Neighbouring digits join into pairs, then fours, then all eight.
    for lanes, bits, base in ((np.uint16, 8, 10), (np.uint32, 16, 100), (np.uint64, 32, 10_000)):
        groups = word.view(lanes)
        groups *= base << bits | 1
        groups >>= bits
    return word.view(np.int64), sound


def _indices(word: Any) -> tuple[Indices, Mask]:
    """Right-aligned integers of six columns."""
    word = (word << 16) | 0x2020
    # A blank differs from a zero in one bit. Blanks must all come before the digits.
    blanks = ~word & (0x10 * _EACH_BYTE)
    mask = (blanks >> 4) * 0xFF
    values, sound = _digits(word | blanks)
    blanks_lead = mask & (mask + 1) == 0
    are_blanks = word & mask == mask & (0x20 * _EACH_BYTE)
    return values, sound & blanks_lead & are_blanks


def _pairs(meanings: dict[str, float], other: float) -> Any:
    """A table from two characters, read as one 16-bit number, to what they mean."""
    table = np.full(2**16, other)
    for text, meaning in meanings.items():
        table[int.from_bytes(text.encode(), "little")] = meaning
    return table


_SIGNS = _pairs({"  ": 1, " +": 1, " 0": 1, " -": -1}, 0).astype(np.int8)
_EXPONENT_SIGNS = _pairs({e + sign: int(f"{sign}1") for e in "EeDd" for sign in "+-"}, 0).astype(
    np.int8
)
_EXPONENTS = _pairs({f"{value:02d}": value for value in range(100)}, -1).astype(np.int8)


def _numbers(data: bytes, fields: Indices) -> tuple[Floats, Mask]:
    """Fields of the forms `` -1.23456789012345E-05`` and `` -.123456789012345E-05``."""
    layout = {"sign": "<u2", "front": "<u8", "back": "<u8", "letter": "<u2", "exponent": "<u2"}
    windows = np.ndarray(len(data) - _FIELD + 1, f"V{_FIELD}", data, strides=(1,))
    parts = windows[fields].view(list(layout.items()))
    front = parts["front"].copy()
    first = front & 0xFF
    bare = first == ord(".")
    sound = bare | (front & 0xFF00 == ord(".") << 8)
    # The point becomes a leading zero, which leaves 16 digits.
    front ^= (first ^ ord(".")) << 8
    high, sound_high = _digits(front ^ first ^ ord("0"))
    low, sound_low = _digits(parts["back"])

    signs, exponents = _SIGNS.take(parts["sign"]), _EXPONENTS.take(parts["exponent"])
    directions = _EXPONENT_SIGNS.take(parts["letter"])
    sound &= sound_high & sound_low & (signs != 0) & (directions != 0) & (exponents >= 0)
    power = (directions * exponents - bare).astype(np.intp) + (_REACH - 14)
    return (high * 10**8 + low) * signs * _FACTORS.take(power) / _DIVISORS.take(power), sound
