"""DynAdjust's stations as geocentric points, whether they come from DNA or from DynaML."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.coordinates import to_geocentric
from frames.core.points import Origin, Points, attach, evolve
from frames.formats.dynadjust.lines import number
from frames.formats.tables.cells.angles import parse_packed
from frames.geodesy.ellipsoid import GRS80
from frames.support.arrays import Floats
from frames.support.errors import InputError

CONSTRAINTS = re.compile("[CF]{3}")
_ZONE = re.compile(r"([NS]?)\s*(\d\d?)")


class StationRecord(NamedTuple):
    name: str
    line: int
    form: str
    # XYZ; or longitude, latitude and height; or east, north and height: and which are held.
    values: list[float]
    held: list[bool]
    grid: str
    description: str

    @property
    def orthometric(self) -> bool:
        return self.form in ("LLH", "UTM")


@dataclass(frozen=True)
class StationFile:
    """Stations, with the frame (or nothing) and the epoch (or NaN) that their file states."""

    path: str
    stations: list[StationRecord]
    frame: str
    epoch: float


def parse_station(
    name: str,
    constraints: str,
    form: str,
    fields: Sequence[str],
    *,
    zone: str,
    description: str,
    line: int,
) -> StationRecord:
    """A station from its texts. The letters of ``constraints`` follow the order of ``fields``."""
    held, grid = [letter == "C" for letter in constraints], ""
    if form in ("LLH", "LLh"):
        latitude, longitude = (parse_packed(field) for field in fields[:2])
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise InputError(f"station {name} has no latitude and longitude, in that order")
        values = [longitude, latitude, number(fields[2])]
        held[:2] = held[1], held[0]
    elif form in ("XYZ", "UTM"):
        values = list(map(number, fields))
        grid = _grid(zone) if form == "UTM" else ""
    else:
        raise InputError(
            f"coordinates of type {form[:20]!r} are not read; use XYZ, LLH, LLh or UTM"
        )
    return StationRecord(name, line, form, values, held, grid, description.strip())


def _grid(text: str) -> str:
    """The CRS of a zone, which is south of the equator unless it says N."""
    found = _ZONE.fullmatch(text.strip().upper())
    if found is None or not 1 <= int(found[2]) <= 60:
        raise InputError(f"expected a UTM zone such as 55 or N30 after the height; got {text!r}")
    return f"+proj=utm +zone={int(found[2])}{'' if found[1] == 'N' else ' +south'} +ellps=GRS80"


def station_points(file: StationFile) -> Points:
    """Geocentric points on GRS80, DynAdjust's one ellipsoid, with every height taken above it."""
    stations = file.stations
    if not stations:
        raise InputError(f"{file.path} holds no stations")
    coordinates: Floats = np.array([station.values for station in stations])
    names = np.array([station.name for station in stations])
    geographic = np.array([station.form in ("LLH", "LLh") for station in stations])
    coordinates[geographic] = GRS80.geocentric(coordinates[geographic])
    grids = np.array([station.grid for station in stations])
    for grid in sorted(set(grids.tolist()) - {""}):
        rows = grids == grid
        on_grid = Points(names[rows], coordinates[rows], form="grid", crs=grid)
        coordinates[rows] = to_geocentric(evolve(on_grid, origin=Origin(file.path))).coordinates
    descriptions = [station.description for station in stations]
    points = Points(
        names.tolist(),
        coordinates,
        frame=file.frame or None,
        epochs=None if math.isnan(file.epoch) else file.epoch,
        columns={"description": descriptions} if any(descriptions) else None,
    )
    numbers = np.array([station.line for station in stations])
    return attach(evolve(points, origin=Origin(file.path, numbers)), KnownGeocentric())
