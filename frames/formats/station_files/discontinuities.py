"""Lists of discontinuities: the SOLUTION/DISCONTINUITY block of the ITRF and the IGS."""

from __future__ import annotations

import re

from frames.formats.sinex.blocks import OPEN_EPOCH, SinexFile, epoch_field
from frames.formats.sinex.sites import read_span, solution_key
from frames.stations.discontinuities import Discontinuities, Interval
from frames.support.errors import InputError, listing
from frames.support.files import PathLike, write_text

DISCONTINUITY = "SOLUTION/DISCONTINUITY"
_HEADING = """\
* Each line is a span of one position (P) or one velocity (V), from YY:DDD:SSSSS to YY:DDD:SSSSS.
* Zeros leave it open. Every other start or end is a jump, and the remark is on the end.
* To take a jump out, join the two lines that meet at it. To move one, change it in both.
*CODE PT SOLN T START_______ END_________ M   REMARK"""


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


def write_jump_list(jumps: Discontinuities, path: PathLike) -> None:
    """Write the list, whole or not at all."""
    fitting = re.compile(r"[!-~]{1,4} [!-~]{1,2}")
    if long := [
        code for code, point in jumps.intervals if not fitting.fullmatch(f"{code} {point}")
    ]:
        raise InputError(
            "a list of discontinuities holds codes of 1 to 4 ASCII characters; "
            f"rename {listing(long)}",
            points=long,
        )
    header = f"%=SNX 2.02 --- {OPEN_EPOCH} --- {OPEN_EPOCH} {OPEN_EPOCH} C 00000 2 X"
    lines = [header, f"+{DISCONTINUITY}", _HEADING]
    for (code, point), intervals in jumps.intervals.items():
        for each in intervals:
            span = f"{epoch_field(each.start)} {epoch_field(each.end)}"
            line = f" {code:4} {point:>2} {each.solution:>4} C {span} {each.kind} - {each.reason}"
            lines.append(line.rstrip())
        lines.append("*")
    write_text(path, "\n".join([*lines, f"-{DISCONTINUITY}", "%ENDSNX", ""]))
