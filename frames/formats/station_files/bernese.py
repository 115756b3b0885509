"""The coordinate (CRD) and velocity (VEL) files of the Bernese GNSS Software."""

from __future__ import annotations

import re

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.covariance import Covariance
from frames.core.points import Origin, Points, attach, evolve, locate
from frames.formats.station_files import sirgas
from frames.geodesy.epochs import decimal_year
from frames.stations.identity import (
    A_PRIORI,
    DOMES,
    UNKNOWN_VELOCITY,
    identities,
    station_names,
    text_column,
)
from frames.stations.matching import match
from frames.support.arrays import Indices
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
    found = sirgas.HEADING.search(text) or HEADING.search(text)
    return found is not None and bool(found[1])


def read_bernese(path: str, text: str) -> Points:
    """The stations of a CRD file; or of a VEL file, with the velocities as coordinates."""
    if sirgas.HEADING.search(text):
        return sirgas.read_sirgas(path, text)
    heading = HEADING.search(text)
    if heading is None:
        raise InputError(f"{path} is not a Bernese file: it has no line NUM  STATION NAME ...")
    head = text[: heading.start()]
    rows = _rows(path, text, head.count("\n") + 1, bool(heading[1]))
    stations = [_identity(found[1]) for found in rows.values()]
    datum = _DATUM.search(head[:2000])
    flags = [found[5] or "" for found in rows.values()]
    marks = {}
    if any(flags) and not all(flags) and not heading[1]:
        marks[A_PRIORI] = ["" if flag else "yes" for flag in flags]
        warn(
            f"{path}: {flags.count(''):,} of {len(flags):,} stations have no flag, so they hold a "
            f"priori coordinates; the column {A_PRIORI} marks them, and no datum or fit uses them"
        )
    points = Points(
        station_names(stations, [""] * len(rows)),
        [[float(value) for value in found.groups()[1:4]] for found in rows.values()],
        epochs=_epoch(path, head),
        frame=datum[1] if datum else None,
        columns={
            "domes": [station[2] for station in stations],
            "site_code": [station[0] for station in stations],
            "flag": flags,
            **marks,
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
    ours, theirs = _partners(points, rates)
    if not len(ours):
        raise InputError(f"{path} has none of the stations; give the VEL file that goes with them")
    velocities, sigmas = np.zeros((len(points), 3)), np.zeros((len(points), 6))
    velocities[ours] = rates.coordinates[theirs]
    sigmas[:, 3:] = UNKNOWN_VELOCITY
    sigmas[ours, 3:] = 0.0 if rates.sigmas is None else rates.sigmas[theirs]
    if lacking := [points.names[row] for row in np.setdiff1d(np.arange(len(points)), ours)]:
        warn(
            f"{path} has no velocity for {listing(lacking)}; "
            f"it is taken as 0 with a sigma of {UNKNOWN_VELOCITY} m/yr"
        )
    covariance = None if points.covariance is None else points.covariance.mapped(np.eye(6, 3))
    if sigmas.any():
        of_rates = Covariance.from_sigmas(sigmas)
        covariance = of_rates if covariance is None else covariance + of_rates
    return evolve(points, velocities=velocities, covariance=covariance)


def _partners(points: Points, rates: Points) -> tuple[Indices, Indices]:
    """The rows that belong together: by station, and by solution where the velocities have one."""
    if "solution" not in rates.columns:
        columns = {key: values for key, values in points.columns.items() if key != A_PRIORI}
        pairs = match(evolve(points, columns=columns), rates)
        return pairs.first, pairs.second
    ours, theirs = (
        list(zip(identities(side), text_column(side, "solution"), strict=True))
        for side in (points, rates)
    )
    places = {key: row for row, key in enumerate(theirs)}
    rows = [row for row, key in enumerate(ours) if key in places]
    return np.array(rows, np.intp), np.array([places[ours[row]] for row in rows], np.intp)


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
