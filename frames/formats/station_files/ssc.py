"""The station tables of the ITRF (SSC): a line of position, then one of velocity."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.points import Origin, Points, attach, evolve
from frames.formats.sinex.blocks import code_field, parse_epoch
from frames.geodesy.epochs import decimal_year
from frames.stations.identity import DOMES, bound_text, station_names
from frames.stations.segments import between_neighbours
from frames.support.errors import InputError

HEADING = re.compile(r"^ *DOMES NB\b.*X/VX", re.IGNORECASE | re.MULTILINE)
_EPOCH = re.compile(r"\bEPOCH(?: OF)?[ :]+(\d{4}(?:\.\d*)?)(?![-\d])", re.IGNORECASE)
_FRAME = re.compile(r"\b(?:[IE]TRF ?\d{2,4}(?:-u\d{4})?|IG[Sb]\d\d)\b")
_REAL = re.compile(r"[-+]?\d{0,9}\.\d{1,12}", re.ASCII)
_TECHNIQUES = {"GNSS": "P", "GPS": "P", "VLBI": "R", "SLR": "L", "LLR": "M", "DORIS": "D"}


class _Row(NamedTuple):
    line: int
    domes: str
    description: str
    technique: str
    code: str
    numbers: list[float]
    solution: str
    start: float
    end: float
    epoch: float


def read_ssc(path: str, text: str) -> Points:
    """Every solution of every station, at the epoch that the title or its own line gives."""
    lines = text.split("\n")
    heading = next(index for index, line in enumerate(lines) if HEADING.match(line))
    title = " ".join(lines[:heading])
    data = [
        (line, row.split())
        for line, row in enumerate(lines[heading + 1 :], heading + 2)
        if not _is_filler(row)
    ]
    rows, rates = [], []
    line = heading + 1
    try:
        stated = _EPOCH.search(title)
        epoch = decimal_year(stated[1]) if stated else math.nan
        for index, (line, words) in enumerate(data):
            if index % 2 == 0:
                rows.append(_position(line, words, epoch))
            else:
                rates.append(_velocity(words, rows[-1]))
        if not rows or len(rates) < len(rows):
            raise InputError("the table ends here, before a velocity")
    except InputError as error:
        raise InputError(f"{path}, line {line}: {error}; correct it or get a whole copy") from None
    frame = _FRAME.search(title)
    points = _points(rows, np.array(rates), frame[0].replace(" ", "") if frame else None)
    origin = Origin(path, np.array([row.line for row in rows], dtype=np.intp))
    return attach(evolve(points, origin=origin), KnownGeocentric())


def _is_filler(row: str) -> bool:
    """An empty line, a comment, a rule, or the rule that names the units."""
    text = row.strip()
    return (
        not text
        or text[0] in "*#"
        or "-----" in text
        or "---" in text[:20]
        or bool(HEADING.match(row))
    )


def _numbers(words: list[str]) -> list[float]:
    """Three values and their sigmas. A sigma printed as zero gets half of its last digit."""
    if len(words) != 6 or not all(map(_REAL.fullmatch, words)):
        raise InputError("expected three values and three sigmas")
    values = [float(word) for word in words]
    decimals = [len(word.partition(".")[2]) for word in words[3:]]
    if min(values[3:]) < 0 or decimals[2] < decimals[1]:
        raise InputError("a sigma is negative or cut short")
    floors = (0.5 * 10.0**-count for count in decimals)
    return values[:3] + [sigma or floor for sigma, floor in zip(values[3:], floors, strict=True)]


def _position(line: int, words: list[str], epoch: float) -> _Row:
    reals = [index for index, word in enumerate(words) if _REAL.fullmatch(word)]
    if not DOMES.fullmatch(words[0]) or len(reals) < 6 or reals[-6] < 2:
        raise InputError("expected a DOMES number, a name, a code, a position and its sigmas")
    first = reals[-6]
    label, tail = words[1 : first - 1], words[first + 6 :]
    technique = (
        _TECHNIQUES[label.pop().upper()] if label and label[-1].upper() in _TECHNIQUES else ""
    )
    solution = code_field(tail.pop(0)) if tail and ":" not in tail[0] else ""
    if len(tail) not in (0, 2, 3):
        raise InputError("expected a solution's number, start and end after the sigmas")
    start, end = -math.inf, math.inf
    if tail:
        start, end = parse_epoch(tail[0], -math.inf), parse_epoch(tail[1], math.inf)
    epoch = parse_epoch(tail[2]) if len(tail) == 3 else epoch
    if math.isnan(epoch):
        raise InputError("neither this line nor the title (AT EPOCH 2015.0) gives an epoch")
    numbers = _numbers(words[first : first + 6])
    code, name = words[first - 1], " ".join(label)
    return _Row(line, words[0], name, technique, code, numbers, solution, start, end, epoch)


def _velocity(words: list[str], position: _Row) -> list[float]:
    if words[0] != position.domes or len(words) != 7:
        raise InputError(f"expected the velocity of {position.code} {position.domes}")
    return _numbers(words[1:])


def _points(rows: list[_Row], rates: np.ndarray, frame: str | None) -> Points:
    positions = np.array([row.numbers for row in rows])
    solutions = [row.solution for row in rows]
    stations = [(row.code, "", row.domes) for row in rows]
    valid = between_neighbours(stations, solutions, [(row.start, row.end) for row in rows])
    return Points(
        station_names(stations, solutions),
        positions[:, :3],
        sigmas=positions[:, 3:],
        velocities=rates[:, :3],
        velocity_sigmas=rates[:, 3:],
        epochs=[row.epoch for row in rows],
        frame=frame,
        columns={
            "domes": [row.domes for row in rows],
            "solution": solutions,
            "site_code": [row.code for row in rows],
            "valid_from": [bound_text(start) for start, _ in valid],
            "valid_to": [bound_text(end) for _, end in valid],
            "technique": [row.technique for row in rows],
            "description": [row.description for row in rows],
        },
    )
