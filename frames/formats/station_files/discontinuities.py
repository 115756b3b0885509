"""Lists of discontinuities: the SOLUTION/DISCONTINUITY block of the ITRF and the IGS."""

from __future__ import annotations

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
        kind = text[42:43].upper()
        if not code or not kind.isalpha():
            raise file.error("expected a site code, and P or V after the two epochs", line)
        if end < start:
            raise file.error(f"this interval of {code} ends before it starts; correct it", line)
        reason = text[43:].strip().removeprefix("-").strip()
        station = intervals.setdefault((code.upper(), point), [])
        station.append(Interval(kind, solution, start, end, reason))
    return Discontinuities(file.path, {key: tuple(found) for key, found in intervals.items()})
