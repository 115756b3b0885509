"""Lists of discontinuities: the SOLUTION/DISCONTINUITY block of the ITRF and the IGS."""

from __future__ import annotations

import re

from frames.formats.sinex.blocks import SinexFile
from frames.formats.sinex.sites import read_span, solution_key
from frames.stations.discontinuities import Discontinuities, Interval

DISCONTINUITY = "SOLUTION/DISCONTINUITY"


def read_block(file: SinexFile) -> Discontinuities:
    """The intervals that a file lists. Kinds other than P and V are kept but have no effect."""
    intervals: dict[tuple[str, str], list[Interval]] = {}
    for line, text in file.lines(DISCONTINUITY):
        code, point, solution = solution_key(text)
        start, end = read_span(file, line, text)
        # The IVS's list has no column for the kind: all its intervals are of position.
        marked = re.match(r"([A-Za-z])(?: +-|\s*$)|([PVpv]) ", text[42:])
        kind = (marked[1] or marked[2]).upper() if marked else "P"
        if not code:
            raise file.error("expected a site code before the two epochs", line)
        if end < start:
            raise file.error(f"this interval of {code} ends before it starts; correct it", line)
        reason = text[43 if marked else 41 :].strip().removeprefix("-").strip()
        station = intervals.setdefault((code.upper(), point), [])
        station.append(Interval(kind, solution, start, end, reason))
    return Discontinuities(file.path, {key: tuple(found) for key, found in intervals.items()})
