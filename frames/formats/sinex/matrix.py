"""The matrix blocks of a SINEX file.

Lines in the format's own columns are read as arrays. Any other
line goes through `_parse_line`, which also words the errors.

It gives the same numbers as ``float`` does, which a test checks. Nothing else needs to know how.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from frames.formats.sinex.blocks import MOST_PARAMETERS, Block, number
from frames.support.arrays import Floats, Indices, Mask, chunks, map_chunks
from frames.support.errors import InputError
from frames.support.limits import require_matrix
from frames.support.threads import map_threads

KINDS = ("COVA", "CORR", "INFO")
_LINES_AT_ONCE, _PARTS_AT_ONCE, _ELEMENTS_AT_ONCE = 32_768, 6, 16_384
_LONGEST_PADDING = 80

# For each element: its line in the block, counted from 0, its row, its column and its value.
_Elements = tuple[Indices, Indices, Indices, Floats]
# A line is two indices of 6 columns, then up to three numbers of 22.
_INDICES, _FIELD = 12, 22
_EACH_BYTE = 0x0101010101010101
_ZEROS = ord("0") * _EACH_BYTE
# 10 ** k for k from -_REACH on, as a factor over a divisor, so that small powers are exact.
_REACH = 120
_POWERS = np.array([float(f"1e{power}") for power in range(_REACH + 1)])
_DIVISORS = np.concatenate([_POWERS[:0:-1], np.ones(_REACH + 1)])
_FACTORS = _DIVISORS[::-1].copy()


@dataclass(frozen=True)
class Triangle:
    """The elements that a block lists of a symmetric matrix. Those of CORR are covariances here."""

    block: Block
    size: int
    rows: Indices
    columns: Indices
    values: Floats
    # Whether it is a weight matrix, not a covariance.
    inverse: bool

    def diagonal(self) -> Floats:
        diagonal = np.zeros(self.size)
        on_it = np.flatnonzero(self.rows == self.columns)
        diagonal[self.rows[on_it]] = self.values[on_it]
        return diagonal

    def dense(self) -> Floats:
        what = f"{self.block.path}: {self.block.title[0]}"
        require_matrix(self.size, self.size, what, "use a solution of fewer stations", copies=6)
        matrix = np.zeros(self.size * self.size)
        for part in chunks(len(self.values), _ELEMENTS_AT_ONCE):
            rows, columns = self.rows[part].astype(np.intp), self.columns[part].astype(np.intp)
            matrix[rows * self.size + columns] = self.values[part]
            matrix[columns * self.size + rows] = self.values[part]
        return matrix.reshape(self.size, self.size)


def read_triangle(block: Block, size: int) -> Triangle:
    """The matrix of a block, for ``size`` parameters."""
    normal = "NORMAL" in block.title[0]
    # Calc/Solve and pytrf name no triangle.
    side = next((word for word in block.title[1:] if word in ("L", "U")), None)
    kind = next((word for word in block.title[1:] if word in KINDS), None)
    if not (normal or kind):
        raise block.error(f"{block.title[0]} must be followed by L or U, then {', '.join(KINDS)}")
    lines, rows, columns, values = _collected(block, size, side or _side_used(block))
    triangle = Triangle(block, size, rows, columns, values, normal or kind == "INFO")
    on_diagonal = rows == columns
    _refuse(block, lines, on_diagonal & (values < 0), "a diagonal element is negative")
    if kind == "CORR" and not normal:
        beyond = ~on_diagonal & (np.abs(values) > 1 + 1e-9)
        _refuse(block, lines, beyond, "a correlation lies outside -1 to 1")
        sigmas = triangle.diagonal()
        values *= np.where(on_diagonal, sigmas[rows], sigmas[rows] * sigmas[columns])
    return triangle


def read_listed(block: Block, numbers: Sequence[int], *, trimmed: bool = False) -> Triangle:
    """The matrix of the parameters with these rising indices, which may have gaps.

    Of a ``trimmed`` file's covariance, the part on other parameters is passed over. That of a
    weight matrix cannot be: leaving it out would hold those parameters fixed.
    """
    if not trimmed and (not numbers or numbers[-1] == len(numbers)):
        return read_triangle(block, len(numbers))
    whole = read_triangle(block, MOST_PARAMETERS if trimmed else numbers[-1])
    places = np.full(whole.size, -1)
    places[np.asarray(numbers, dtype=np.intp) - 1] = np.arange(len(numbers))
    rows, columns = places[whole.rows], places[whole.columns]
    listed = (rows >= 0) & (columns >= 0)
    if whole.values[~listed].any() and (whole.inverse or not trimmed):
        raise block.error(
            f"{block.title[0]} has elements of parameters that the file does not list, and cannot "
            "be used without them; get a whole copy"
        )
    values = whole.values[listed]
    return Triangle(block, len(numbers), rows[listed], columns[listed], values, whole.inverse)


def _side_used(block: Block) -> str:
    """The triangle of the first element off the diagonal that is not a filling zero."""
    for _, rows, columns, values in _elements(block, _line_edges(block)):
        for place in np.flatnonzero((rows != columns) & (values != 0))[:1]:
            return "L" if rows[place] > columns[place] else "U"
    return "L"


def _collected(block: Block, size: int, side: str) -> _Elements:
    """All elements, put straight into small arrays: fresh memory costs as much as parsing."""
    edges = _line_edges(block)
    room = min(3 * len(edges), (block.end - block.start) // 2)
    store: tuple[Any, ...] = (*np.empty((3, room), dtype=np.int32), np.empty(room))
    count, last, ordered = 0, -1, True
    for found in _elements(block, edges):
        part = _checked(block, found, size, side)
        for whole, piece in zip(store, part, strict=True):
            whole[count : count + len(piece)] = piece
        places = np.append(last, part[1] * size + part[2])
        ordered = ordered and bool((places[1:] > places[:-1]).all())
        count, last = count + len(places) - 1, places[-1]
    lines, rows, columns, values = (whole[:count] for whole in store)
    if not ordered:
        places = rows.astype(np.intp) * size + columns
        order = np.argsort(places, kind="stable")
        _refuse(block, lines[order[1:]], np.diff(places[order]) == 0, "an element is given twice")
    return lines, rows, columns, values


def _refuse(block: Block, lines: Indices, faulty: Mask, cause: str) -> None:
    if faulty.any():
        line = block.line + 1 + int(lines[faulty].min())
        raise block.error(f"{cause}; the matrix is damaged, so get a sound copy", line)


def _checked(block: Block, elements: _Elements, size: int, side: str) -> _Elements:
    """The elements inside the matrix and its triangle. Zeros that fill up a line are dropped."""
    lines, rows, columns, values = elements
    low, high = (columns, rows) if side == "L" else (rows, columns)
    across = low > high
    if not across.any() and low.min(initial=0) >= 0 and high.max(initial=-1) < size:
        return elements
    outside = (np.minimum(rows, columns) < 0) | (np.maximum(rows, columns) >= size)
    cause = f"an index lies outside the {size:,} parameters of the file"
    _refuse(block, lines, outside & ((values != 0) | (rows >= size) | (columns > size + 1)), cause)
    _refuse(block, lines, across & (values != 0), f"an element lies outside triangle {side}")
    keep = ~(outside | across)
    return lines[keep], rows[keep], columns[keep], values[keep]


def _line_edges(block: Block) -> Indices:
    """Where the line ends are, from that of the title on."""
    body = np.frombuffer(block.data, np.uint8)[block.start : block.end]

    def breaks(part: slice) -> Indices:
        return np.flatnonzero(body[part] == 10) + (block.start + part.start)

    return np.concatenate([[block.start - 1], *map_chunks(breaks, len(body), 2**20)])


def _elements(block: Block, edges: Indices) -> Iterator[_Elements]:
    text = np.frombuffer(block.data, np.uint8)

    def read(part: slice) -> tuple[_Elements, Indices]:
        starts, ends = edges[part] + 1, edges[part.start + 1 : part.stop + 1]
        (lines, *rest), regular = regular_lines(block.data, starts, _trimmed(text, starts, ends))
        found = lines + part.start, rest[0], rest[1], rest[2]
        return found, np.flatnonzero(~regular) + part.start

    parts = list(chunks(len(edges) - 1, _LINES_AT_ONCE))
    for batch in chunks(len(parts), _PARTS_AT_ONCE):
        for found, others in map_threads(read, parts[batch], len(parts[batch]) // 2):
            yield found
            yield _other_lines(block, edges, others)


def _other_lines(block: Block, edges: Indices, lines: Indices) -> _Elements:
    elements = [
        element
        for line in lines.tolist()
        for element in _parse_line(block, line, block.data[edges[line] + 1 : edges[line + 1]])
    ]
    table = np.reshape(elements, (-1, 4))
    places = table[:, :3].astype(np.intp)
    return places[:, 0], places[:, 1], places[:, 2], table[:, 3]


def _parse_line(block: Block, line: int, raw: bytes) -> list[tuple[int, int, int, float]]:
    fields = raw.decode("latin-1").split()
    if not fields or raw.startswith(b"*"):
        return []
    try:
        if not 3 <= len(fields) <= 5 or not all(field.isdecimal() for field in fields[:2]):
            raise InputError("expected a row, a column and one to three numbers")
        if max(len(fields[0]), len(fields[1])) > 9:
            raise InputError("an index lies far outside the parameters of the file")
        values = [number(field) for field in fields[2:]]
    except InputError as error:
        cause = f"{error} in {block.title[0]}; get a sound copy"
        raise block.error(cause, block.line + 1 + line) from None
    row, column = int(fields[0]) - 1, int(fields[1]) - 1
    return [(line, row, column + step, value) for step, value in enumerate(values)]


def _trimmed(text: Any, starts: Indices, ends: Indices) -> Indices:
    """The ends of lines without their trailing blanks."""
    ends = ends.copy()
    padded = np.arange(len(ends))
    for _ in range(_LONGEST_PADDING):
        last = text[ends[padded] - 1]
        padded = padded[((last == 32) | (last == 13)) & (ends[padded] > starts[padded])]
        if not len(padded):
            break
        ends[padded] -= 1
    return ends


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
