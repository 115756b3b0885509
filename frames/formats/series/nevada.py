"""The daily series of the Nevada Geodetic Laboratory: ``txyz2`` and ``tenv3``.

Neither names its frame. A day's position holds at its noon.
"""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter

import numpy as np

from frames.core.covariance import sandwich
from frames.core.points import Points
from frames.formats.series.rows import SeriesLines, split_lines
from frames.geodesy.ellipsoid import GRS80, horizon
from frames.geodesy.epochs import decimal_year
from frames.support.arrays import Floats
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.text import read_text

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = re.compile(r"(\d\d)([A-Z]{3})(\d\d)", re.ASCII)
_TXYZ2, _TENV3, _TENV = (13,), (20, 23), (16, 17)
# Years by which a line's decimal year, which counts 365.25 days, may differ from its date.
_SAME_DAY = 0.004


def read_nevada(path: PathLike, encoding: str | None = None) -> Points:
    """One geocentric point a day. The number of fields tells the two layouts apart."""
    numbered = list(enumerate(read_text(path, encoding=encoding).split("\n"), 1))
    numbered = [(line, text) for line, text in numbered if "YYMMMDD" not in text.upper()]
    counts = Counter(len(text.split()) for _, text in numbered if text.strip())
    if counts and counts.most_common(1)[0][0] in _TENV:
        raise InputError(
            f"{path} is an NGL .tenv series, which holds only offsets from a position that it "
            "does not give; download the station's .tenv3 or .txyz2 file"
        )
    lines = split_lines(path, numbered, _TXYZ2 + _TENV3, "an NGL series")
    epochs = lines.epochs(_epoch, "10JUL28, and its decimal year")
    positions, blocks = _txyz2(lines) if len(lines.fields[0]) in _TXYZ2 else _tenv3(lines)
    return lines.points([fields[0] for fields in lines.fields], epochs, positions, blocks, None)


def _epoch(fields: list[str]) -> float:
    found, stated = _DATE.fullmatch(fields[1].upper()), float(fields[2])
    if found is None:
        raise InputError("not a date")
    century = 100 * round((stated - int(found[1])) / 100)
    noon = dt.datetime(century + int(found[1]), _MONTHS.index(found[2]) + 1, int(found[3]), 12)
    year = decimal_year(noon)
    if not abs(year - stated) < _SAME_DAY:
        raise InputError("another day")
    return year


def _txyz2(lines: SeriesLines) -> tuple[Floats, Floats]:
    """x, y, z, their sigmas, the correlations xy, yz and xz, and the antenna's height."""
    values = lines.numbers(3, 13)
    return values[:, :3], lines.covariances(values[:, 3:6], values[:, [6, 8, 7]])


def _tenv3(lines: SeriesLines) -> tuple[Floats, Floats]:
    """A meridian; east, north and up in two parts each; the antenna's height; sigmas; en, eu, nu.

    North is the meridian's arc from the equator, and east the parallel's arc from the reference
    meridian. These are used, and not the latitude and longitude that newer files add, as only
    they follow the plate in a plate-fixed series.
    """
    values = lines.numbers(6, 20)
    east, north, up = (values[:, 1:7:2] + values[:, 2:7:2]).T
    lines.refuse(
        (np.abs(north) > 1.0002e7) | (np.abs(east) > 1e5), "this position is not on the Earth"
    )
    latitude = _latitude(north)
    parallel = GRS80.radii(latitude)[1] * np.cos(np.radians(latitude))
    longitude = values[:, 0] + np.degrees(east / parallel)
    local = lines.covariances(values[:, 8:11], values[:, 11:14])
    blocks = sandwich(horizon(longitude, latitude).swapaxes(1, 2), local)
    return GRS80.geocentric(np.column_stack([longitude, latitude, up])), blocks


def _latitude(arcs: Floats) -> Floats:
    import pyproj

    zeros = np.zeros(len(arcs))
    geodesics = pyproj.Geod(a=GRS80.semi_major, f=GRS80.flattening)
    return np.array(geodesics.fwd(zeros.tolist(), zeros.tolist(), zeros.tolist(), arcs.tolist())[1])
