"""The coordinate (CRD) and velocity (VEL) files of the Bernese GNSS Software."""

from __future__ import annotations

import re

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.covariance import Covariance
from frames.core.points import Origin, Points, attach, evolve, locate
from frames.geodesy.epochs import decimal_year
from frames.stations.identity import DOMES, UNKNOWN_VELOCITY, station_names
from frames.stations.matching import match
from frames.support.errors import InputError, listing, warn

HEADING = re.compile(r"^ *NUM +STATION NAME +(V?)X \(M", re.IGNORECASE | re.MULTILINE)
_DATUM = re.compile(r"DATUM:[ \t]*(?!EPOCH)(\S.*?)[ \t]*(?:EPOCH:|  |$)", re.MULTILINE)
_EPOCH = re.compile(r"EPOCH:[ \t]*(\S+)(?:[ \t]+(\d\d?:\d\d:\d\d))?")
_REAL = r" +([-+]?\d{0,9}\.\d{1,12})"
# The running number may overflow its columns, and repeats in long files.
_ROW = re.compile(rf" *(?:\d+|\*+) +(\S.{{0,19}}?){_REAL * 3}(?: +(\S+).*)?", re.ASCII)
_NO_VALUES = re.compile(r" *\d+ +\S.{0,19}? {20,}[A-Z].*", re.ASCII)


def holds_velocities(text: str) -> bool:
    """Whether this is a VEL file."""
    found = HEADING.search(text)
    return found is not None and bool(found[1])


def read_bernese(path: str, text: str) -> Points:
    """The stations of a CRD file; or of a VEL file, with the velocities as coordinates."""
    heading = HEADING.search(text)
    if heading is None:
        raise InputError(f"{path} is not a Bernese file: it has no line NUM  STATION NAME ...")
    head = text[: heading.start()]
    rows = _rows(path, text, head.count("\n") + 1, bool(heading[1]))
    stations = [_identity(found[1]) for found in rows.values()]
    datum = _DATUM.search(head[:2000])
    points = Points(
        station_names(stations, [""] * len(rows)),
        [[float(value) for value in found.groups()[1:4]] for found in rows.values()],
        epochs=_epoch(path, head),
        frame=datum[1] if datum else None,
        columns={
            "domes": [station[2] for station in stations],
            "site_code": [station[0] for station in stations],
            "flag": [found[5] or "" for found in rows.values()],
        },
    )
    origin = Origin(path, np.array(list(rows), dtype=np.intp))
    return attach(evolve(points, origin=origin), KnownGeocentric())


def with_velocities(points: Points, path: str, text: str) -> Points:
    """Stations with the velocities of a VEL file."""
    if not holds_velocities(text):
        raise InputError(f"{path} is not a Bernese VEL file: it has no heading VX (M/Y)")
    if points.velocities is not None:
        raise InputError(f"{locate(points)}the stations have velocities; leave out {path}")
    rates = read_bernese(path, text)
    if points.frame and rates.frame and points.frame.upper() != rates.frame.upper():
        warn(f"{path} is in {rates.frame}, but the positions are in {points.frame}")
    pairs = match(points, rates)
    if not len(pairs):
        raise InputError(f"{path} has none of the stations; give the VEL file that goes with them")
    velocities = np.zeros((len(points), 3))
    velocities[pairs.first] = rates.coordinates[pairs.second]
    covariance = None if points.covariance is None else points.covariance.mapped(np.eye(6, 3))
    if pairs.only_first:
        warn(
            f"{path} has no velocity for {listing(pairs.only_first)}; "
            f"it is taken as 0 with a sigma of {UNKNOWN_VELOCITY} m/yr"
        )
        sigmas = np.tile([0.0] * 3 + [UNKNOWN_VELOCITY] * 3, (len(points), 1))
        sigmas[pairs.first] = 0.0
        loose = Covariance.from_sigmas(sigmas)
        covariance = loose if covariance is None else covariance + loose
    return evolve(points, velocities=velocities, covariance=covariance)


def _rows(path: str, text: str, heading: int, rates: bool) -> dict[int, re.Match[str]]:
    rows = {}
    for line, raw in enumerate(text.split("\n")[heading:], heading + 1):
        row = raw.rstrip()[:200]
        if not row.strip(" -") or row.lstrip()[0] == "#" or (rates and _NO_VALUES.fullmatch(row)):
            continue
        found = _ROW.fullmatch(row)
        if found is None or len(found[4].partition(".")[2]) < len(found[3].partition(".")[2]):
            raise InputError(
                f"{path}, line {line}: expected a number, a station's name and three values; "
                "correct the line or get a whole copy"
            )
        rows[line] = found
    if not rows:
        raise InputError(f"{path}, line {heading}: no station follows the heading")
    return rows


def _identity(name: str) -> tuple[str, str, str]:
    """``ZIMM 14001M004`` is a code and a DOMES number; any other name is kept whole."""
    code, _, domes = name.strip().rpartition(" ")
    return (code.strip(), "", domes) if code and DOMES.fullmatch(domes) else (name.strip(), "", "")


def _epoch(path: str, head: str) -> float | None:
    found = _EPOCH.search(head)
    if found is None:
        return None
    try:
        return decimal_year(f"{found[1]}T{found[2].zfill(8)}" if found[2] else found[1])
    except InputError as error:
        line = head.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}, line {line}: {error}") from None
