"""DynAdjust's station files (``.stn``), and the network that they make with GNSS measurements."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from frames.core.coordinates import to_geocentric
from frames.core.points import Origin, Points, evolve
from frames.formats.dynadjust.lines import HEADER, Lines
from frames.formats.dynadjust.measurements import read_measurements
from frames.formats.tables.angles import parse_packed
from frames.geodesy.ellipsoid import GRS80
from frames.network.adjustment.space import hold_locally
from frames.observations.network import Network
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, listing, warn
from frames.support.files import PathLike

# By version: the width of a name, and of a coordinate.
_WIDTHS = {"1.00": (10, 14), "3.00": (20, 14), "3.01": (20, 20)}
_CONSTRAINTS = re.compile("[CF]{3}")
_ZONE = re.compile(r"([NS]?)\s*(\d\d?)")


@dataclass(frozen=True)
class _Station:
    name: str
    line: int
    form: str
    # XYZ; or longitude, latitude and height; or east, north and height: and which are held.
    values: list[float]
    held: list[bool]
    grid: str
    description: str


def recognise(path: PathLike, head: str) -> str | None:
    """``STN`` or ``MSR``, by the header or else the extension; None for any other file."""
    if found := HEADER.match(head.lstrip()):
        return found["role"].upper()
    suffix = Path(path).suffix.upper()[1:]
    return suffix if suffix in ("STN", "MSR") else None


def read_dynadjust(
    stations_path: PathLike, *measurement_paths: PathLike, encoding: str | None = None
) -> Network:
    """A network of geocentric points. Baselines are used as written, in whatever frame."""
    lines = Lines(stations_path, encoding)
    with lines.located():
        stations = [_station(text, lines) for text in lines]
    if not stations:
        raise InputError(f"{stations_path} holds no stations")
    points = _points(stations, lines)
    network = Network(points)
    observations, messages = network._observations, _height_warnings(stations, lines)
    for path in measurement_paths:
        more, notes = read_measurements(Lines(path, encoding), points)
        observations, messages = observations.joined(more), messages + notes
    held: Mask = np.array([station.held for station in stations])
    cartesian = np.array([station.form == "XYZ" for station in stations])[:, None]
    whole, observations = hold_locally(held & ~cartesian, observations)
    return network._evolve(
        _observations=observations,
        _fixed=whole | (held & cartesian),
        _warnings=tuple(map(warn, messages)),
    )


def _station(text: str, lines: Lines) -> _Station:
    name_width, width = _WIDTHS[lines.version]
    name, constraints = text[:name_width].strip(), text[name_width : name_width + 3].upper()
    form, first = text[name_width + 4 : name_width + 7], name_width + 7
    form = form if form == "LLh" else form.upper()
    if not name or not _CONSTRAINTS.fullmatch(constraints):
        raise InputError(
            f"expected a name, then three of the letters C and F from column {name_width + 1}, "
            f"as in DNA {lines.version}"
        )
    fields = [text[first + axis * width : first + (axis + 1) * width] for axis in range(3)]
    held, rest = [letter == "C" for letter in constraints], text[first + 3 * width :]
    grid = ""
    if form in ("LLH", "LLh"):
        latitude, longitude = (parse_packed(field) for field in fields[:2])
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise InputError(f"station {name} has no latitude and longitude, in that order")
        values = [longitude, latitude, lines.number(fields[2])]
        held[:2] = held[1], held[0]
    elif form in ("XYZ", "UTM"):
        values = [lines.number(field) for field in fields]
        grid = _grid(rest[:3]) if form == "UTM" else ""
    else:
        raise InputError(f"coordinates of type {form!r} are not read; use XYZ, LLH, LLh or UTM")
    return _Station(name, lines.line, form, values, held, grid, rest[4:].strip())


def _grid(text: str) -> str:
    """The CRS of a zone, which is south of the equator unless it says N."""
    found = _ZONE.fullmatch(text.strip().upper())
    if found is None or not 1 <= int(found[2]) <= 60:
        raise InputError(f"expected a UTM zone such as 55 or N30 after the height; got {text!r}")
    return f"+proj=utm +zone={int(found[2])}{'' if found[1] == 'N' else ' +south'} +ellps=GRS80"


def _points(stations: list[_Station], lines: Lines) -> Points:
    coordinates: Floats = np.array([station.values for station in stations])
    names = np.array([station.name for station in stations])
    geographic = np.array([station.form.startswith("LL") for station in stations])
    coordinates[geographic] = GRS80.geocentric(coordinates[geographic])
    grids = np.array([station.grid for station in stations])
    for grid in sorted(set(grids.tolist()) - {""}):
        rows = grids == grid
        on_grid = Points(names[rows], coordinates[rows], form="grid", crs=grid)
        coordinates[rows] = to_geocentric(evolve(on_grid, origin=Origin(lines.path))).coordinates
    descriptions = [station.description for station in stations]
    points = Points(
        names.tolist(),
        coordinates,
        frame=lines.frame or None,
        epochs=lines.epoch,
        columns={"description": descriptions} if any(descriptions) else None,
    )
    numbers = np.array([station.line for station in stations])
    return evolve(points, origin=Origin(lines.path, numbers), _metadata={"geocentric": True})


def _height_warnings(stations: list[_Station], lines: Lines) -> list[str]:
    names = [one.name for one in stations if one.held[2] and one.form in ("LLH", "UTM")]
    if not names:
        return []
    return [
        f"{lines.path}: the orthometric height of held station {listing(names)} is used as a "
        "height above the ellipsoid; give it as LLh or XYZ"
    ]
