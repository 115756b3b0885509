"""The CRD and VEL tables of SIRGAS and DGFI: Bernese's, with sigmas, segments and a preamble."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.points import Origin, Points, attach, evolve
from frames.formats.sinex.blocks import code_field
from frames.geodesy.epochs import decimal_year
from frames.stations.identity import DOMES, bound_text, station_names
from frames.stations.segments import validity
from frames.support.errors import InputError

HEADING = re.compile(
    r"^ *(?:NUM|Nr\.) +STATION NAME +(V?)(\w+) *\[.*\bsig_", re.IGNORECASE | re.MULTILINE
)
_FRAME = re.compile(r"Reference frame: *([^\s/,]+)", re.IGNORECASE)
_EPOCH = re.compile(r"Reference epoch: *(\S+)(?: +(\d\d:\d\d:\d\d))?", re.IGNORECASE)
_REAL, _DATE = r" +([-+]?\d{0,9}\.\d{1,12})", r" +(\d{4}-\d\d-\d\d|\d{4}:[0-3]\d\d)"
_ROW = re.compile(
    rf" *\d+ +(\S+)(?: +(\S{{1,9}}))?{_REAL * 6} +(\S\S?) +(\d+){_DATE * 2}", re.ASCII
)


def read_sirgas(path: str, text: str) -> Points:
    """The solutions of a CRD table; or of a VEL table, with the velocities as coordinates."""
    heading = HEADING.search(text)
    assert heading is not None
    head = text[: heading.start()]
    line = head.count("\n") + 1
    if heading[2].upper() != "X":
        raise InputError(f"{path}, line {line}: this table is not geocentric; give the XYZ file")
    rows = dict(_rows(path, text, line))
    if not rows:
        raise InputError(f"{path}, line {line}: no station follows the heading")
    stations = [
        (row[1], row[9], row[2] if DOMES.fullmatch(row[2] or "") else "") for row in rows.values()
    ]
    solutions = [code_field(row[10]) for row in rows.values()]
    numbers = np.array([[float(value) for value in row.groups()[2:8]] for row in rows.values()])
    frame, epoch = _FRAME.search(head), _EPOCH.search(head)
    try:
        year = epoch and decimal_year("T".join(filter(None, epoch.groups())))
        # The last day of data counts whole.
        data = [(_day(row[11]), _day(row[12], later=1)) for row in rows.values()]
        valid = validity(stations, solutions, data)
        points = Points(
            station_names(stations, solutions),
            numbers[:, 0::2],
            sigmas=numbers[:, 1::2],
            epochs=year,
            frame=frame[1] if frame else None,
            columns={
                "domes": [station[2] for station in stations],
                "solution": solutions,
                "site_code": [station[0] for station in stations],
                "point_code": [station[1] for station in stations],
                "valid_from": [bound_text(start) for start, _ in valid],
                "valid_to": [bound_text(end) for _, end in valid],
                "data_start": [bound_text(start) for start, _ in data],
                "data_end": [bound_text(end) for _, end in data],
            },
        )
    except (InputError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: {error}") from None
    origin = Origin(path, np.array(list(rows), dtype=np.intp))
    return attach(evolve(points, origin=origin), KnownGeocentric())


def _day(text: str, later: int = 0) -> float:
    """The start of a date, or of a year's day such as ``2005:001``."""
    day = dt.datetime.strptime(text, "%Y:%j" if ":" in text else "%Y-%m-%d")
    return decimal_year(day + dt.timedelta(days=later))


def _rows(path: str, text: str, heading: int) -> Iterator[tuple[int, re.Match[str]]]:
    """The rows, which end at the solution's description."""
    for line, raw in enumerate(text.split("\n")[heading:], heading + 1):
        if raw.startswith("*--") or raw.strip().lower() == "solution description":
            return
        if raw.strip():
            if (found := _ROW.fullmatch(raw.rstrip()[:300])) is None:
                raise InputError(
                    f"{path}, line {line}: expected a station, three values with their sigmas, its "
                    "point code, solution, start and end; correct the line or get a whole copy"
                )
            yield line, found
