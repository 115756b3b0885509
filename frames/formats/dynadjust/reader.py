"""A network from DynAdjust's files, in DNA or DynaML or both."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from frames.core.points import Points
from frames.formats.dynadjust import dna
from frames.formats.dynadjust.dynaml import ROOT, DynaML
from frames.formats.dynadjust.lines import HEADER, Lines
from frames.formats.dynadjust.measurements import Measurements
from frames.formats.dynadjust.stations import StationFile, station_points
from frames.observations.network import Network, build_network
from frames.observations.positions import hold_locally
from frames.observations.table import Observations
from frames.support.errors import InputError, listing, warn
from frames.support.files import PathLike
from frames.support.options import option
from frames.support.text import read_head

_DYNAML = re.compile(rf"<(\w+:)?{ROOT}\b")


def _role(path: PathLike, head: str) -> str | None:
    """``XML`` for DynaML; ``STN`` or ``MSR`` by the header or the extension; else None."""
    if head.lstrip().startswith("<") and _DYNAML.search(head):
        return "XML"
    found = HEADER.match(head.lstrip())
    if found and found["role"]:
        return found["role"].upper()
    suffix = Path(Path(path).name.upper().removesuffix(".GZ")).suffix[1:]
    return suffix if suffix in ("STN", "MSR") else None


def read_dynadjust(
    *paths: PathLike, encoding: str | None = None, v_scale: str | None = None
) -> Network:
    """The network of one file with stations, and any with measurements, in any order."""
    stations, measurement_files = _open(paths, encoding)
    points = station_points(stations)
    observations, doubly_scaled = Observations.create(0), []
    for file in measurement_files:
        found = Measurements(file.path, points, v_scale)
        if isinstance(file, DynaML):
            file.read_measurements(found)
        else:
            dna.read_measurements(file, found)
        observations = observations.joined(found.observations())
        doubly_scaled += found.doubly_scaled
    if len(observations) == 0:
        raise InputError(f"{paths[-1]}: no measurement is given; give NET.stn and NET.msr")
    if v_scale is not None and not doubly_scaled:
        warn(
            f"no baseline of {listing(file.path for file in measurement_files)} has both a v-scale "
            f"and a factor for north, east or up, so {option('v_scale')} has no effect"
        )
    held = np.array([station.held for station in stations.stations])
    cartesian = np.array([station.form == "XYZ" for station in stations.stations])[:, None]
    whole, observations = hold_locally(held & ~cartesian, observations)
    return build_network(
        points,
        observations,
        fixed=whole | (held & cartesian),
        orthometric=np.array([station.orthometric for station in stations.stations]),
    )


def read_station_points(path: PathLike, *, encoding: str | None = None) -> Points:
    """The stations of one file as geocentric points."""
    stations, _ = _open([path], encoding)
    if names := [station.name for station in stations.stations if station.orthometric]:
        warn(
            f"{path}: the orthometric height of {listing(names, 4)} is taken as a height above "
            "the ellipsoid, so x, y, z are off by the geoid's height; give them as LLh or XYZ"
        )
    return station_points(stations)


def _open(
    paths: Sequence[PathLike], encoding: str | None
) -> tuple[StationFile, list[Lines | DynaML]]:
    stations: list[StationFile] = []
    measurements: list[Lines | DynaML] = []
    for path in paths:
        role = _role(path, read_head(path, encoding=encoding))
        if role == "XML":
            file = DynaML(path, encoding)
            measurements.append(file)
            if file.has_stations:
                stations.append(file.stations())
        elif role == "STN":
            stations.append(dna.read_stations(Lines(path, encoding)))
        elif role == "MSR":
            measurements.append(Lines(path, encoding))
        else:
            raise InputError(f"{path} is not one of DynAdjust's files; give NET.stn and NET.msr")
    if not stations:
        raise InputError(f"{paths[0]} holds measurements, not points; give the station file")
    if len(stations) > 1:
        raise InputError(f"{stations[1].path} is a second file of stations; join them in one")
    return stations[0], measurements
