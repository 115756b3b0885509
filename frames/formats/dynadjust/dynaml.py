"""DynaML, DynAdjust's XML format, as its schema 1.0.2 describes it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from frames.formats.dynadjust.lines import epoch, file_epoch, number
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
from frames.formats.safe_xml import parse_xml
from frames.formats.tables.cells.angles import parse_packed
from frames.support.errors import InputError, suggestion
from frames.support.files import PathLike

ROOT = "DnaXmlFormat"
_ENDS = ("First", "Second", "Third")
_SCALES = ("Vscale", "Pscale", "Lscale", "Hscale")
_OWN_BLOCK = tuple(
    f"Sigma{pair}" for pair in ("XX", "XY", "XZ", "XY", "YY", "YZ", "XZ", "YZ", "ZZ")
)
_LATER_BLOCK = tuple(f"m{row}{column}" for row in "123" for column in "123")
_MEMBER = {"X", "Y", "Z", "MeasurementID", *_OWN_BLOCK}
_CHILDREN = {
    "": {ROOT},
    ROOT: {"DnaStation", "DnaMeasurement"},
    "DnaStation": {"Name", "Constraints", "Type", "StationCoord", "Description"},
    "StationCoord": {"Name", "XAxis", "YAxis", "Height", "HemisphereZone"},
    "DnaMeasurement": {
        *("Type", "Ignore", "ReferenceFrame", "Epoch", "Source", "MeasurementID", "ClusterID"),
        *("Value", "StdDev", "InstHeight", "TargHeight", "Total", "Coords"),
        *("Directions", "GPSBaseline", "Clusterpoint", *_ENDS, *_SCALES),
    },
    "Directions": {"Ignore", "Target", "Value", "StdDev", "MeasurementID"},
    "GPSBaseline": {*_MEMBER, "GPSCovariance"},
    "Clusterpoint": {*_MEMBER, "PointCovariance"},
    "GPSCovariance": set(_LATER_BLOCK),
    "PointCovariance": set(_LATER_BLOCK),
}


@dataclass(slots=True)
class _Element:
    name: str
    line: int
    text: str = ""
    children: list[_Element] = field(default_factory=list)

    def all(self, name: str) -> list[_Element]:
        return [child for child in self.children if child.name == name]

    def one(self, name: str) -> _Element:
        found = self.all(name)
        if len(found) != 1:
            raise InputError(f"<{self.name}> needs one <{name}>; it has {len(found)}")
        return found[0]

    def value(self, name: str, default: str | None = None) -> str:
        """The text of a child; ``default`` serves if there is none."""
        if default is not None and not self.all(name):
            return default
        return self.one(name).text.strip()

    def number(self, name: str, default: float | None = None) -> float:
        text = self.value(name, None if default is None else "")
        try:
            return number(text, default)
        except InputError:
            raise InputError(f"<{name}> is not a number: {text[:40]!r}") from None

    @property
    def ignored(self) -> bool:
        mark = self.value("Ignore", "")
        if mark not in ("", "*"):
            raise InputError(f"<Ignore> holds * or nothing; got {mark[:40]!r}")
        return mark == "*"


class DynaML:
    """A file of stations, of measurements, or of both."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        self.path, self.frame, self.epoch = str(path), "", math.nan
        self._open = [_Element("", 0)]
        parse_xml(path, self._start, self._end, self._text, encoding=encoding)
        root = self._open[0].one(ROOT)
        self._stations, self._measurements = root.all("DnaStation"), root.all("DnaMeasurement")

    def _start(self, name: str, attributes: dict[str, str], line: int) -> None:
        parent = self._open[-1]
        if name not in (allowed := _CHILDREN.get(parent.name, ())):
            raise InputError(
                f"<{parent.name}> cannot hold <{name[:40]}>{suggestion(name, allowed)}"
            )
        if name == ROOT:
            self.frame = attributes.get("referenceframe", "").strip()
            self.epoch = file_epoch(attributes.get("epoch", ""))
        parent.children.append(_Element(name, line))
        self._open.append(parent.children[-1])

    def _text(self, text: str) -> None:
        element = self._open[-1]
        if element.name not in _CHILDREN:
            element.text += text
        elif not text.isspace():
            raise InputError(f"<{element.name}> cannot hold the text {text.strip()[:40]!r}")

    def _end(self, _: str) -> None:
        self._open.pop()

    @contextmanager
    def _located(self, element: _Element) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            message = f"{self.path}, line {element.line}: {error}"
            raise InputError(message, points=error.points) from None

    @property
    def has_stations(self) -> bool:
        return bool(self._stations)

    def stations(self) -> StationFile:
        stations = []
        for element in self._stations:
            with self._located(element):
                stations.append(_station(element))
        return StationFile(self.path, stations, self.frame, self.epoch)

    def read_measurements(self, found: Measurements) -> None:
        for element in self._measurements:
            with self._located(element):
                self._measurement(element, found)

    def _measurement(self, element: _Element, found: Measurements) -> None:
        letter = element.value("Type").upper()
        if element.ignored:
            found.ignored.append(element.line)
        elif letter in SINGLE_TYPES:
            _single(letter, element, found)
        elif letter == DIRECTION_SET:
            _directions(element, found)
        elif letter in GNSS_TYPES:
            header = ClusterHeader(
                letter,
                form_of(element.value("Coords")) if letter == "Y" else "XYZ",
                [element.number(name, 1.0) for name in _SCALES],
                element.value("ReferenceFrame", "") or self.frame,
                epoch(element.value("Epoch", ""), self.epoch),
            )
            _cluster(header, element, found)
        else:
            raise InputError(f"{letter[:20]!r} is not a type of measurement")


def _station(element: _Element) -> StationRecord:
    name, constraints = element.value("Name"), element.value("Constraints").upper()
    if not name or not CONSTRAINTS.fullmatch(constraints):
        raise InputError("a station needs a <Name>, and <Constraints> of three letters C and F")
    place = element.one("StationCoord")
    return parse_station(
        name,
        constraints,
        form_of(element.value("Type")),
        [place.value(axis) for axis in ("XAxis", "YAxis", "Height")],
        zone=place.value("HemisphereZone", ""),
        description=element.value("Description", ""),
        line=element.line,
    )


def _single(letter: str, element: _Element, found: Measurements) -> None:
    record = SINGLE_TYPES[letter]
    names = [element.value(end) for end in _ENDS[: record.stations]]
    value = parse_packed(element.value("Value")) if record.angular else element.number("Value")
    lifts = ("InstHeight", "TargHeight") if letter in LIFTED_TYPES else ()
    heights = [element.number(name, 0.0) for name in lifts]
    found.add_single(letter, names, value, element.number("StdDev"), heights, element.line)


def _directions(element: _Element, found: Measurements) -> None:
    def direction(source: _Element, target: str) -> SetDirection:
        value = parse_packed(source.value("Value"))
        return SetDirection(source.value(target), value, source.number("StdDev"), source.line)

    later = element.all("Directions")
    _require_total(element, len(later), "Directions")
    found.ignored += [one.line for one in later if one.ignored]
    directions = [direction(one, "Target") for one in later if not one.ignored]
    found.add_directions(element.value("First"), [direction(element, "Second"), *directions])


def _require_total(element: _Element, count: int, name: str) -> None:
    total = element.number("Total", count)
    if total != count or not count:
        raise InputError(f"<Total> is {total:g}, and the measurement has {count} <{name}>")


def _cluster(header: ClusterHeader, element: _Element, found: Measurements) -> None:
    """Each member follows the names of its stations, and holds its blocks with the later ones."""
    positions = header.letter == "Y"
    name, block = (
        ("Clusterpoint", "PointCovariance") if positions else ("GPSBaseline", "GPSCovariance")
    )
    parts, firsts = element.all(name), element.all("First")
    seconds = firsts if positions else element.all("Second")
    _require_total(element, len(parts), name)
    size = cluster_size(float(len(parts)))
    if not len(firsts) == len(seconds) == size:
        raise InputError(f"each <{name}> needs the names of its stations before it")
    members, strips = [], []
    for place, (part, first, second) in enumerate(zip(parts, firsts, seconds, strict=True)):
        horizontal = [
            parse_packed(part.value(a)) if header.geographic else part.number(a) for a in "XY"
        ]
        ends = found.position(first.text), found.position(second.text)
        members.append(Member(*ends, part.line, [*horizontal, part.number("Z")]))
        blocks = part.all(block)
        if len(blocks) != size - place - 1:
            raise InputError(
                f"member {place + 1} needs {size - place - 1} <{block}>, not {len(blocks)}"
            )
        later = [one.number(key) for one in blocks for key in _LATER_BLOCK]
        strips.append([*map(part.number, _OWN_BLOCK), *later])
    found.add_cluster(header, members, cluster_covariance(strips))
