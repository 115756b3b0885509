"""The GNSS records of DynAdjust's measurement files (``.msr``): G, X and Y."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from frames.core.points import Points, origin_of, rows_by_name
from frames.formats.dynadjust.lines import Lines
from frames.formats.tables.angles import parse_packed
from frames.geodesy.ellipsoid import GRS80, horizon_at
from frames.observations.table import Kind, Observations, split_covariance
from frames.support.arrays import Floats
from frames.support.errors import InputError, counted, listing
from frames.support.limits import require_matrix

_OTHER_TYPES = {
    "A": "horizontal angle",
    "B": "geodetic azimuth",
    "C": "chord distance",
    "D": "direction set",
    "E": "ellipsoid arc",
    "H": "orthometric height",
    "I": "astronomic latitude",
    "J": "astronomic longitude",
    "K": "astronomic azimuth",
    "L": "levelled height difference",
    "M": "mean sea level arc",
    "P": "geodetic latitude",
    "Q": "geodetic longitude",
    "R": "ellipsoidal height",
    "S": "slope distance",
    "V": "zenith distance",
    "Z": "vertical angle",
}


def _fields(*edges: int) -> tuple[slice, ...]:
    return tuple(map(slice, edges, edges[1:]))


@dataclass(frozen=True)
class _Layout:
    """The columns of one version."""

    # Two stations and a cluster's size.
    names: tuple[slice, ...]
    # Four scale factors, the frame and the epoch.
    details: tuple[slice, ...]
    # A value and three elements of the covariance.
    numbers: tuple[slice, ...]


_LAYOUTS = {
    "1.00": _Layout(
        _fields(2, 12, 22, 32), _fields(32, 46, 57, 68, 79, 89, 99), _fields(32, 46, 57, 68, 79)
    ),
    "3.00": _Layout(
        _fields(2, 22, 42, 62), _fields(62, 69, 76, 83, 90, 104, 118), _fields(62, 76, 90, 104, 118)
    ),
    "3.01": _Layout(
        _fields(2, 22, 42, 62),
        _fields(62, 72, 82, 92, 102, 122, 142),
        _fields(62, 82, 102, 122, 142),
    ),
}


def read_measurements(lines: Lines, points: Points) -> tuple[Observations, list[str]]:
    """The observations of a file between ``points``, and what the user should be warned of."""
    reader = _Reader(lines, points)
    with lines.located():
        for text in lines:
            reader.record(text)
    if reader.refused:
        types = [f"{letter} ({_OTHER_TYPES[letter]})" for letter in reader.refused]
        raise InputError(
            f"{lines.path}, line {min(reader.refused.values())}: only GNSS records (G, X, Y) are "
            f"read, not {listing(types, 17)}; mark those as ignored with * in column 2"
        )
    return reader.observations(), reader.warnings()


class _Reader:
    def __init__(self, lines: Lines, points: Points) -> None:
        self.lines, self.points, self.layout = lines, points, _LAYOUTS[lines.version]
        self.positions = rows_by_name(points)
        # For each baseline or position: its kind, its two ends and its line; and its values.
        self.members: list[tuple[int, int, int, int]] = []
        self.values: list[float] = []
        # By a cluster's size: its first member, and the elements of its covariance.
        self.clusters: dict[int, list[tuple[int, Floats | list[float]]]] = defaultdict(list)
        self.frames: Counter[str] = Counter()
        self.refused: dict[str, int] = {}
        self.ignored: list[int] = []
        self.orthometric: list[int] = []
        # The last line of a run of baselines that has to be read one record at a time.
        self.irregular_until = 0

    def record(self, text: str) -> None:
        """Read the record that starts with this line."""
        letter, ignored = text[0].upper(), text[1:2] == "*"
        if ignored:
            self.ignored.append(self.lines.line)
        if letter in _OTHER_TYPES:
            if not ignored:
                self.refused.setdefault(letter, self.lines.line)
            for _ in range(self._size(text) if letter == "D" else 0):
                self._next()
        elif letter not in "GXY":
            raise InputError(f"expected the letter of a measurement in column 1; got {text[0]!r}")
        elif ignored:
            size = 1 if letter == "G" else self._size(text)
            for _ in range(4 * size + 3 * size * (size - 1) // 2 - 1):
                self._next()
        elif not self._baselines():
            self._cluster(letter, text)

    def _baselines(self) -> bool:
        """Read a run of plain baselines by columns, or leave it to `_cluster` and return False."""
        if self.lines.line <= self.irregular_until:
            return False
        numbers, texts = self.lines.run("G ", 4)
        if not texts:
            return False
        heads, first = texts[::4], len(self.members)
        try:
            ends = [
                [self.positions[head[field].strip()] for head in heads]
                for field in self.layout.names[:2]
            ]
            values, elements = self._baseline_numbers(texts)
        except (KeyError, ValueError, InputError):
            self.irregular_until = numbers[-1]
            return False
        self.members += zip(repeat(int(Kind.VECTOR)), ends[0], ends[1], numbers[::4])
        self.values += values.ravel().tolist()
        self.clusters[1] += enumerate(elements.tolist(), first)
        frame = self.layout.details[4]
        self.frames.update(head[frame].strip() or self.lines.frame for head in heads)
        self.lines.skip(len(texts) - 1)
        return True

    def _baseline_numbers(self, texts: list[str]) -> tuple[Floats, Floats]:
        """``(n, 3)`` values and ``(n, 9)`` covariance. Raises ValueError on anything irregular."""
        heads, rows = texts[::4], [texts[axis::4] for axis in (1, 2, 3)]
        value, *columns = self.layout.numbers
        if "".join([text[2 : value.start] for row in rows for text in row]).strip():
            raise ValueError("a measurement is cut short")
        overall, *local = self.layout.details[:4]
        for head in {head[overall.stop : local[-1].stop]: head for head in heads}.values():
            if any(self.lines.number(head[field], 1.0) not in (0, 1) for field in local):
                raise ValueError("scaled north, east or up")
        fields = [head[overall] for head in heads]
        factors = {field: self.lines.number(field, 1.0) or 1.0 for field in set(fields)}
        if min(factors.values()) < 0:
            raise ValueError("a negative scale factor")
        xx, xy, yy, xz, yz, zz = (
            self.lines.numbers(row, column)
            for axis, row in enumerate(rows)
            for column in columns[: axis + 1]
        )
        elements = np.column_stack([xx, xy, xz, xy, yy, yz, xz, yz, zz])
        elements *= np.array([factors[field] for field in fields])[:, None]
        return np.column_stack([self.lines.numbers(row, value) for row in rows]), elements

    def _next(self) -> str:
        text = next(self.lines, None)
        if text is None:
            raise InputError("the file ends in the middle of a measurement")
        return text

    def _size(self, text: str) -> int:
        size = self.lines.number(text[self.layout.names[2]])
        if size < 1 or not size.is_integer():
            raise InputError(f"a cluster needs a whole number of members; got {size:g}")
        return int(size)

    def _cluster(self, letter: str, text: str) -> None:
        details = [text[field] for field in self.layout.details]
        # A factor that is blank or zero stands for 1.
        scale, *local_scales = (self.lines.number(field, 1.0) or 1.0 for field in details[:4])
        if min(scale, *local_scales) < 0:
            raise InputError("a scale factor cannot be negative")
        form = text[self.layout.names[1]].strip() if letter == "Y" else "XYZ"
        if form.upper() not in ("XYZ", "LLH"):
            raise InputError(f"positions of type {form!r} are not read; use XYZ, LLH or LLh")
        size, first = 1 if letter == "G" else self._size(text), len(self.members)
        geographic = form.upper() == "LLH"
        self.frames[details[4].strip() or self.lines.frame] += size
        self.orthometric += [self.lines.line] * (form == "LLH")
        if size == 1:
            elements: Floats | list[float] = [
                scale * e for e in self._member(letter, text, geographic)
            ]
        else:
            elements = scale * self._members(letter, text, size, geographic)
        if geographic or local_scales != [1.0] * 3:
            matrix = np.reshape(elements, (3 * size, 3 * size))
            elements = self._turned(matrix, first, local_scales, geographic)
        self.clusters[size].append((first, elements))

    def _member(self, letter: str, text: str, geographic: bool) -> list[float]:
        """Read one baseline or position, and return the nine elements of its covariance."""
        if text[0].upper() != letter:
            raise InputError(f"expected the next member of a cluster of type {letter}")
        station = self._position(text[self.layout.names[0]])
        target = station if letter == "Y" else self._position(text[self.layout.names[1]])
        kind = Kind.COORDINATE if letter == "Y" else Kind.VECTOR
        self.members.append((kind, station, target, self.lines.line))
        value, *columns = self.layout.numbers
        number, triangle, values = self.lines.number, [], []
        for axis in range(3):
            row = self._continuation()
            values.append(
                parse_packed(row[value]) if geographic and axis < 2 else number(row[value])
            )
            triangle += [number(row[column]) for column in columns[: axis + 1]]
        if geographic:
            values = GRS80.geocentric(np.array([[values[1], values[0], values[2]]]))[0].tolist()
        self.values += values
        xx, xy, yy, xz, yz, zz = triangle
        return [xx, xy, xz, xy, yy, yz, xz, yz, zz]

    def _continuation(self) -> str:
        text = self._next()
        if text[2 : self.layout.numbers[0].start].strip():
            raise InputError("expected a line of numbers; the measurement above is cut short")
        return text

    def _members(self, letter: str, text: str, size: int, geographic: bool) -> Floats:
        """Read a cluster: each member is followed by its covariance with all the later ones."""
        require_matrix(3 * size, 3 * size, "this cluster's covariance", "split it", copies=8)
        columns, number = self.layout.numbers[1:], self.lines.number
        strips = []
        for member in range(size):
            own = self._member(letter, self._next() if member else text, geographic)
            rows = (self._continuation() for _ in range(3 * (size - member - 1)))
            later = [number(row[column]) for row in rows for column in columns]
            strips.append(np.hstack(list(np.reshape(own + later, (-1, 3, 3)))))
        upper = np.triu(
            np.vstack([np.pad(one, ((0, 0), (3 * n, 0))) for n, one in enumerate(strips)])
        )
        return np.ravel(upper + np.triu(upper, 1).T)

    def _position(self, field: str) -> int:
        name = field.strip()
        if name not in self.positions:
            origin = origin_of(self.points)
            assert origin is not None
            raise InputError(f"station {name!r} is not in {origin.path}", points=[name])
        return self.positions[name]

    def _turned(self, matrix: Floats, first: int, scales: list[float], geographic: bool) -> Floats:
        """A geocentric covariance, with the variances north, east and up times ``scales``.

        That of ``geographic`` positions comes in radians of latitude and longitude, and metres.
        """
        places = self.points.coordinates[[member[1] for member in self.members[first:]]]
        axes = horizon_at(places)[:, [1, 0, 2]]
        maps = np.swapaxes(axes, 1, 2) * np.sqrt(scales)
        if geographic:
            _, latitudes, heights = GRS80.geographic(places).T
            meridian, prime_vertical = GRS80.radii(latitudes)
            maps[:, :, 0] *= (meridian + heights)[:, None]
            maps[:, :, 1] *= ((prime_vertical + heights) * np.cos(np.radians(latitudes)))[:, None]
        else:
            maps = maps @ axes
        blocks = matrix.reshape(len(places), 3, len(places), 3)
        return np.einsum("aij,ajbk,blk->aibl", maps, blocks, maps).ravel()

    def observations(self) -> Observations:
        count = len(self.values)
        sigmas, correlations = np.empty(count), []
        for size, clusters in self.clusters.items():
            rows = 3 * np.array([first for first, _ in clusters])[:, None] + np.arange(3 * size)
            flat = np.array([elements for _, elements in clusters])
            sigmas[rows], matrices = split_covariance(flat.reshape(-1, 3 * size, 3 * size))
            correlations.append((rows, matrices))
        members = np.array(self.members, dtype=np.intp).reshape(-1, 4)
        kinds, stations, targets, lines = np.repeat(members, 3, axis=0).T
        return Observations.create(
            count,
            kinds=kinds,
            stations=stations,
            targets=targets,
            components=np.arange(count) % 3,
            values=self.values,
            sigmas=sigmas,
            lines=lines,
            correlations=correlations,
            path=self.lines.path,
        )

    def warnings(self) -> list[str]:
        path, messages = self.lines.path, []
        frames = {frame.upper() for frame in [*self.frames, self.points.frame] if frame}
        if len(frames) > 1:
            named = [f"{frame} ({count})" for frame, count in self.frames.most_common() if frame]
            stations = f" and the stations in {self.points.frame}" * bool(self.points.frame)
            messages.append(
                f"{path}: mixed reference frames: the measurements are in {listing(named)}"
                f"{stations}; they are used as written, untransformed"
            )
        if self.ignored:
            messages.append(
                f"{path}: {counted(len(self.ignored), 'measurement')} marked as ignored left out "
                f"(line {listing(self.ignored, 5)})"
            )
        if self.orthometric:
            messages.append(
                f"{path}, line {self.orthometric[0]}: orthometric heights (LLH) are used as "
                "heights above the ellipsoid; give the positions as LLh or XYZ"
            )
        return messages
