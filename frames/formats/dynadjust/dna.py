"""DNA, DynAdjust's format of fixed columns: station files and measurement files."""

from __future__ import annotations

import re
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from frames.formats.dynadjust.lines import LARGEST, Lines, epoch, number
from frames.formats.dynadjust.measurements import (
    DIRECTION_SET,
    GNSS_TYPES,
    LIFTED_TYPES,
    SINGLE_TYPES,
    ClusterHeader,
    Measurements,
    Member,
    SetDirection,
    cluster_covariance,
    cluster_size,
    form_of,
)
from frames.formats.dynadjust.stations import CONSTRAINTS, StationFile, StationRecord, parse_station
from frames.formats.tables.cells.angles import parse_dms, parse_packed
from frames.support.arrays import Floats
from frames.support.errors import InputError

# By version: the width of a station's name, and of a coordinate.
_STATION_WIDTHS = {"1.00": (10, 14), "3.00": (20, 14), "3.01": (20, 20)}
_CARTESIAN = re.compile("[CF]{3} XYZ")
# Leaves how a number is written, without its signs and digits.
_SHAPE = str.maketrans("123456789+-E", "000000000  e")


def _fields(*edges: int) -> tuple[slice, ...]:
    return tuple(map(slice, edges, edges[1:]))


@dataclass(frozen=True)
class _Columns:
    """Where one version has the fields of a measurement."""

    # Three stations. A cluster or a set has its size in place of the third.
    names: tuple[slice, ...]
    # A length, the degrees, minutes and seconds of an angle, a sigma, and two heights.
    single: tuple[slice, ...]
    # Of GNSS: four scale factors, the frame and the epoch.
    details: tuple[slice, ...]
    # Of GNSS: a value and three elements of the covariance.
    numbers: tuple[slice, ...]


_COLUMNS = {
    "1.00": _Columns(
        names=_fields(2, 12, 22, 32),
        single=_fields(32, 46, 50, 54, 60, 69, 76, 83),
        details=_fields(32, 46, 57, 68, 79, 89, 99),
        numbers=_fields(32, 46, 57, 68, 79),
    ),
    "3.00": _Columns(
        names=_fields(2, 22, 42, 62),
        single=_fields(62, 76, 80, 82, 90, 99, 106, 113),
        details=_fields(62, 69, 76, 83, 90, 104, 118),
        numbers=_fields(62, 76, 90, 104, 118),
    ),
    "3.01": _Columns(
        names=_fields(2, 22, 42, 62),
        single=_fields(62, 76, 80, 82, 90, 99, 106, 113),
        details=_fields(62, 72, 82, 92, 102, 122, 142),
        numbers=_fields(62, 82, 102, 122, 142),
    ),
}


def read_stations(lines: Lines) -> StationFile:
    try:
        stations = _cartesian_stations(lines)
    except ValueError:
        with lines.located():
            stations = [_station(text, lines) for text in lines]
    name_width, width = _STATION_WIDTHS[lines.version]
    zone = 3 if stations and stations[-1].form == "UTM" else 0
    lines.warn_if_cut(name_width + 7 + 3 * width + zone)
    return StationFile(lines.path, stations, lines.frame, lines.epoch)


def _cartesian_stations(lines: Lines) -> list[StationRecord]:
    """A file of plain XYZ stations, read by columns. Raises ValueError on any other."""
    name_width, width = _STATION_WIDTHS[lines.version]
    first = name_width + 7
    numbers, texts = lines.remaining()
    names = [text[:name_width].strip() for text in texts]
    kinds = list(map(itemgetter(slice(name_width, first)), texts))
    if not all(names) or not all(_CARTESIAN.fullmatch(kind) for kind in set(kinds)):
        raise ValueError("not all plain XYZ")
    held = {kind: [letter == "C" for letter in kind[:3]] for kind in set(kinds)}
    fields = _fields(*range(first, first + 4 * width, width))
    places = np.column_stack([_column(texts, field) for field in fields]).tolist()
    description = fields[-1].stop + 4
    return [
        StationRecord(name, line, "XYZ", place, held[kind], "", text[description:].strip())
        for name, line, place, kind, text in zip(names, numbers, places, kinds, texts, strict=True)
    ]


def _station(text: str, lines: Lines) -> StationRecord:
    name_width, width = _STATION_WIDTHS[lines.version]
    name, constraints = text[:name_width].strip(), text[name_width : name_width + 3].upper()
    if not name or not CONSTRAINTS.fullmatch(constraints):
        raise InputError(
            f"expected a name, then three of the letters C and F from column {name_width + 1}, "
            f"as in DNA {lines.version}"
        )
    first = name_width + 7
    fields = [text[first + axis * width : first + (axis + 1) * width] for axis in range(3)]
    form, rest = form_of(text[first - 3 : first]), text[first + 3 * width :]
    return parse_station(
        name, constraints, form, fields, zone=rest[:3], description=rest[4:], line=lines.line
    )


def read_measurements(lines: Lines, found: Measurements) -> None:
    reader, letter = _Reader(lines, found), ""
    with lines.located():
        for text in lines:
            reader.record(text)
            letter = text[0].upper()
        reader.check_end(letter)


class _Reader:
    def __init__(self, lines: Lines, found: Measurements) -> None:
        self.lines, self.found, self.columns = lines, found, _COLUMNS[lines.version]
        # The last line of a run of baselines that has to be read one record at a time.
        self.irregular_until = 0

    def record(self, text: str) -> None:
        """Read the record that starts with this line."""
        letter = text[0].upper()
        if letter not in (*SINGLE_TYPES, DIRECTION_SET, *GNSS_TYPES):
            raise InputError(f"expected the letter of a measurement in column 1; got {text[0]!r}")
        if _ignored(text):
            self.found.ignored.append(self.lines.line)
            for _ in range(self._further_lines(letter, text)):
                self._next()
        elif letter in SINGLE_TYPES:
            self._single(letter, text)
        elif letter == DIRECTION_SET:
            self._directions(text)
        elif not self._baselines():
            self._cluster(letter, text)

    def check_end(self, letter: str) -> None:
        """Notice a file that is cut inside its last record, which has this letter."""
        if letter not in GNSS_TYPES:
            self.lines.warn_if_cut(self.columns.single[6 if letter in LIFTED_TYPES else 4].stop)
            return
        before, last = (
            self.lines.unended[field].translate(_SHAPE) for field in self.columns.numbers[2:]
        )
        # The start of a number such as 7.96e-05, which would be read as 7.96 square metres.
        is_start = before.endswith("e 00") and last != before and before.startswith(last)
        if is_start and not self.lines.unended[self.columns.numbers[-1]].strip().startswith("0"):
            raise InputError("the file is cut short inside its last number; get a whole copy")
        self.lines.warn_if_cut(self.columns.numbers[-1].stop)

    def _next(self) -> str:
        text = next(self.lines, None)
        if text is None:
            raise InputError("the file ends in the middle of a measurement")
        return text

    def _size(self, letter: str, text: str) -> int:
        return 1 if letter == "G" else cluster_size(number(text[self.columns.names[2]]))

    def _further_lines(self, letter: str, text: str) -> int:
        if letter in SINGLE_TYPES:
            return 0
        size = self._size(letter, text)
        return size if letter == DIRECTION_SET else 4 * size + 3 * size * (size - 1) // 2 - 1

    def _single(self, letter: str, text: str) -> None:
        record = SINGLE_TYPES[letter]
        length, sigma = text[self.columns.single[0]], text[self.columns.single[4]]
        if record.angular and record.stations == 1 and length.strip():
            value = parse_packed(length)
        elif record.angular:
            value = self._angle(text)
        else:
            self._require_alone(text, self.columns.single[0])
            value = number(length)
        heights = self._heights(text) if letter in LIFTED_TYPES else []
        names = [text[field] for field in self.columns.names[: record.stations]]
        self.found.add_single(letter, names, value, number(sigma), heights, self.lines.line)

    def _heights(self, text: str) -> list[float]:
        """Of instrument and target. DynAdjust itself has written them a column to the right."""
        instrument, target = self.columns.single[5:]
        # Version 1.00 has the next field right behind them.
        stop = target.stop if self.lines.version == "1.00" else target.stop + 2
        words = text[instrument.start : stop].split()
        if len(words) != 2:
            words = [text[instrument], text[target.start : stop]]
        return [number(word, 0.0) for word in words]

    def _angle(self, text: str) -> float:
        """Degrees, from the three fields. The sign stands with the degrees, even if they are 0."""
        degrees, minutes, seconds = self.columns.single[1:4]
        self._require_alone(text, slice(degrees.start, seconds.stop))
        parts = [text[field].strip() for field in (degrees, minutes, seconds)]
        if not all(parts) or " " in "".join(parts):
            raise InputError(
                f"expected degrees, minutes and seconds in columns {degrees.start + 1} to "
                f"{seconds.stop}; got {text[degrees.start : seconds.stop]!r}"
            )
        return parse_dms(" ".join(parts), hemispheres="")

    def _require_alone(self, text: str, field: slice) -> None:
        """Refuse a value that runs out of its columns, which would be read without its end."""
        first, sigma = self.columns.single[0], self.columns.single[4]
        if (text[first.start : field.start] + text[field.stop : sigma.start]).strip():
            raise InputError(
                f"expected the value in columns {field.start + 1} to {field.stop}; "
                f"got {text[first.start : sigma.start].strip()!r}"
            )

    def _directions(self, text: str) -> None:
        """The first line has the first direction, and the number of those that follow."""
        station, first, later = self.columns.names
        directions = [self._direction(text, first)]
        for _ in range(self._size(DIRECTION_SET, text)):
            row = self._next()
            if row[0].upper() not in (DIRECTION_SET, " ") or row[first].strip():
                raise InputError("expected the next direction of the set above")
            if _ignored(row):
                self.found.ignored.append(self.lines.line)
            else:
                directions.append(self._direction(row, later))
        self.found.add_directions(text[station], directions)

    def _direction(self, text: str, target: slice) -> SetDirection:
        self.found.position(text[target])  # so that an unknown name is refused at its own line
        sigma = number(text[self.columns.single[4]])
        return SetDirection(text[target], self._angle(text), sigma, self.lines.line)

    def _frame_and_epoch(self, text: str) -> tuple[str, float]:
        frame, date = (text[field] for field in self.columns.details[4:])
        return frame.strip() or self.lines.frame, epoch(date, self.lines.epoch)

    def _cluster(self, letter: str, text: str) -> None:
        """Each member is followed by its covariance with all the later ones."""
        header = ClusterHeader(
            letter,
            form_of(text[self.columns.names[1]]) if letter == "Y" else "XYZ",
            [number(text[field], 1.0) for field in self.columns.details[:4]],
            *self._frame_and_epoch(text),
        )
        size, members, strips = self._size(letter, text), [], []
        for place in range(size):
            member, own = self._member(header, self._next() if place else text)
            rows = (self._continuation() for _ in range(3 * (size - place - 1)))
            later = [number(row[field]) for row in rows for field in self.columns.numbers[1:]]
            members.append(member)
            strips.append(own + later)
        self.found.add_cluster(header, members, cluster_covariance(strips))

    def _member(self, header: ClusterHeader, text: str) -> tuple[Member, list[float]]:
        """One baseline or position, and the nine elements of its own covariance."""
        if text[0].upper() != header.letter:
            raise InputError(f"expected the next member of a cluster of type {header.letter}")
        first, second, _ = self.columns.names
        station = self.found.position(text[first])
        target = station if header.letter == "Y" else self.found.position(text[second])
        line, values, triangle = self.lines.line, [], []
        value, *elements = self.columns.numbers
        for axis in range(3):
            row = self._continuation()
            packed = header.geographic and axis < 2
            values.append(parse_packed(row[value]) if packed else number(row[value]))
            triangle += [number(row[field]) for field in elements[: axis + 1]]
        xx, xy, yy, xz, yz, zz = triangle
        return Member(station, target, line, values), [xx, xy, xz, xy, yy, yz, xz, yz, zz]

    def _continuation(self) -> str:
        text = self._next()
        if text[2 : self.columns.numbers[0].start].strip():
            raise InputError("expected a line of numbers; the measurement above is cut short")
        return text

    def _baselines(self) -> bool:
        """Read a run of plain baselines by columns, or leave it to `_cluster` and return False."""
        if self.lines.line <= self.irregular_until:
            return False
        numbers, texts = self.lines.run("G ", 4)
        if not texts:
            return False
        heads, rows_by_name = texts[::4], self.found.rows_by_name
        try:
            ends = [
                [rows_by_name[name.strip()] for name in map(itemgetter(field), heads)]
                for field in self.columns.names[:2]
            ]
            values, covariances = self._baseline_numbers(texts)
        except (KeyError, ValueError):
            self.irregular_until = numbers[-1]
            return False
        stated = slice(self.columns.details[4].start, self.columns.details[5].stop)
        one_of_each = {head[stated]: head for head in heads}
        by_text = {
            text: self.found.source(*self._frame_and_epoch(head))
            for text, head in one_of_each.items()
        }
        sources = [by_text[head[stated]] for head in heads]
        self.found.add_baselines(ends, numbers[::4], sources, values, covariances)
        self.lines.skip(len(texts) - 1)
        return True

    def _baseline_numbers(self, texts: list[str]) -> tuple[Floats, Floats]:
        """``(n, 3)`` values and their covariances. Raises ValueError on anything irregular."""
        heads, rows = texts[::4], [texts[axis::4] for axis in (1, 2, 3)]
        value, *elements = self.columns.numbers
        margin = itemgetter(slice(2, value.start))
        if any("".join(map(margin, row)).strip() for row in rows):
            raise ValueError("a measurement is cut short")
        overall, *local = self.columns.details[:4]
        for head in {head[overall.stop : local[-1].stop]: head for head in heads}.values():
            if any(number(head[field], 1.0) not in (0, 1) for field in local):
                raise ValueError("scaled north, east or up")
        fields = [head[overall] for head in heads]
        factors = {field: number(field, 1.0) or 1.0 for field in set(fields)}
        if min(factors.values()) < 0:
            raise ValueError("a negative scale factor")
        xx, xy, yy, xz, yz, zz = (
            _column(row, field) for axis, row in enumerate(rows) for field in elements[: axis + 1]
        )
        covariances = np.column_stack([xx, xy, xz, xy, yy, yz, xz, yz, zz])
        covariances *= np.array([factors[field] for field in fields])[:, None]
        return np.column_stack([_column(row, value) for row in rows]), covariances.reshape(-1, 3, 3)


def _ignored(text: str) -> bool:
    return text[1:2] == "*"


def _column(texts: list[str], field: slice) -> Floats:
    """One field of many lines. Raises ValueError wherever `number` would refuse."""
    fields = list(map(itemgetter(field), texts))
    values = np.fromiter(map(float, fields), np.float64, len(fields))
    if "_" in "".join(fields) or not (np.abs(values) < LARGEST).all():
        raise ValueError("not plain numbers")
    return values
