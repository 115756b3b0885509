"""RTKLIB's solution files (``.pos``), as ``outsolheads`` and its kin in ``solution.c`` write them.

A covariance is printed as the square root of its size, with its sign. The columns are taken by
their place, as RTKLIB takes them: version 2.4.2 titles the last one ``sdue`` in one of its forms.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.points import Points, attach
from frames.formats.receivers.rows import SolutionRows, fields_of
from frames.formats.tables.cells.angles import parse_dms
from frames.geodesy.epochs import decimal_year
from frames.support.arrays import Floats
from frames.support.errors import InputError, warn
from frames.support.files import PathLike
from frames.support.text import read_text

_GPS_START = dt.datetime(1980, 1, 6)
# GPS time is taken as UTC: its 18 s are under a millionth of a year.
_HOURS_AHEAD = {"GPST": 0, "UTC": 0, "JST": 9}
_HEADER = re.compile(r"%[\s,;]*(GPST|UTC|JST)[\s,;]+\"?(latitude\(|x-ecef|e-baseline)")
_LEGEND = re.compile(r"lat/lon/height=(\w+)/(\w+)")
_BASE = re.compile(r"^%\s*ref pos\s*:(.*)", re.MULTILINE)
_HEIGHT_KINDS = {"ellipsoidal": "ellipsoidal", "geodetic": "gravity-related"}
# Where the six columns of the covariance go, in a block along x, y, z or east, north, up.
_IN_ORDER = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0))
_NORTH_FIRST = ((1, 1), (0, 0), (2, 2), (1, 0), (0, 2), (2, 1))


def read_rtklib(path: PathLike, *, encoding: str | None = None) -> Points:
    """One numbered point an epoch, with its covariance.

    The file says WGS84 whatever the frame of its base station or orbits, so no frame is stated.
    """
    rows, comments = _rows(str(path), read_text(path, encoding=encoding))
    if "ns" not in rows.titles or len(rows.titles) < rows.titles.index("ns") + 7:
        raise InputError(f"{path}: the header lacks the columns Q, ns or those of the covariance")
    end = rows.titles.index("ns")
    position, precision = rows.titles[2 : end - 1], rows.titles[end + 1 : end + 7]
    geographic = position[:1] == ["latitude"]
    if len(position) not in ((3, 7) if geographic else (3,)):
        raise InputError(f"{path}: the header does not have three coordinates before Q")
    known: dict[str, Any] = {
        "covariance": _blocks(rows, precision, geographic),
        "epochs": _epochs(rows),
    }
    if geographic:
        half = len(position) // 2
        latitudes, longitudes = (
            rows.degrees(90, *position[:half]),
            rows.degrees(360, *position[half:-1]),
        )
        coordinates = np.column_stack([longitudes, latitudes, rows.numbers(position[-1])])
        kind = _height_kind(rows.path, comments)
        points = Points(None, coordinates, form="geographic", height_kind=kind, **known)
    elif position[0].startswith("x"):
        points = attach(Points(None, rows.numbers(*position), **known), KnownGeocentric())
    else:
        points = Points(None, rows.numbers(*position), form="grid", crs=_at_base(comments), **known)
    return rows.finished(points, [*position, *precision])


def _rows(path: str, text: str) -> tuple[SolutionRows, str]:
    """The rows, and the comments."""
    header: list[str] = []
    lines, rows, comments = [], [], []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip().lstrip('"')
        if _HEADER.match(line):
            titles = fields_of(line[1:])
            if header and titles != header:
                raise InputError(
                    f"{path}, line {number}: the form of the solution changes; split it"
                )
            header = titles
        elif line.startswith("%"):
            comments.append(line)
        elif fields := fields_of(line):
            lines.append(number)
            rows.append(fields)
    if not header:
        raise InputError(f"{path} has no line of column titles that RTKLIB writes")
    titles = [f"{header[0]} day", f"{header[0]} time"]
    for title in header[1:]:
        angle = re.match(r'"?(latitude|longitude)\(d(.)', title)
        parts = ("",) if angle is None or angle[2] == "e" else ("", " minutes", " seconds")
        titles += [(title if angle is None else angle[1]) + part for part in parts]
    return SolutionRows(path, titles, lines, rows), "\n".join(comments)


def _epochs(rows: SolutionRows) -> Floats:
    """From a date and a time of day, or a GPS week and its seconds."""
    ahead = dt.timedelta(hours=_HOURS_AHEAD[rows.titles[0].split()[0]])

    def epoch(day: str, time: str) -> float:
        if day.isdigit():
            moment = _GPS_START + dt.timedelta(weeks=int(day), seconds=float(time))
        else:
            hours, minutes, seconds = map(float, time.split(":"))
            moment = dt.datetime.fromisoformat(day.replace("/", "-"))
            moment += dt.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return decimal_year(moment - ahead)

    return rows.parsed(epoch, *rows.titles[:2])


def _blocks(rows: SolutionRows, titles: Sequence[str], north_first: bool) -> Floats:
    roots = np.hstack([rows.sigmas(*titles[:3]), rows.numbers(*titles[3:])])
    blocks = np.empty((len(roots), 3, 3))
    for (row, column), root in zip(
        _NORTH_FIRST if north_first else _IN_ORDER, roots.T, strict=True
    ):
        blocks[:, row, column] = blocks[:, column, row] = root * np.abs(root)
    return rows.definite(blocks)


def _height_kind(path: str, comments: str) -> str | None:
    legends = set(_LEGEND.findall(comments))
    if len(legends) > 1:
        raise InputError(f"{path} joins solutions with different datums or heights; split it")
    datum, heights = legends.pop() if legends else ("WGS84", "")
    if datum != "WGS84":
        warn(f"{path} says that its datum is {datum}; name the frame or CRS of its base station")
    return _HEIGHT_KINDS.get(heights)


def _at_base(comments: str) -> str | None:
    """The east, north and up at the base station, if the file has one that stands still."""
    bases = {tuple(fields_of(text)) for text in _BASE.findall(comments)}
    fields = bases.pop() if len(bases) == 1 else ()
    try:
        if len(fields) == 7:
            latitude, longitude = (parse_dms(" ".join(fields[at : at + 3])) for at in (0, 3))
        else:
            latitude, longitude, _ = map(float, fields)
        height = float(fields[-1])
    except ValueError:
        return None
    return f"+proj=topocentric +ellps=WGS84 +lat_0={latitude} +lon_0={longitude} +h_0={height}"
