"""Writing a list of discontinuities, in the layout of the IGS's ``soln.snx``."""

from __future__ import annotations

import re

from frames.formats.sinex.blocks import OPEN_EPOCH, epoch_field
from frames.formats.station_files.discontinuities import DISCONTINUITY
from frames.stations.discontinuities import Discontinuities
from frames.support.errors import InputError, listing
from frames.support.files import PathLike, write_text

_HEADING = """\
* Each line is a span of one position (P) or one velocity (V), from YY:DDD:SSSSS to YY:DDD:SSSSS.
* Zeros leave it open. Every other start or end is a jump, and the remark is on the end.
* To take a jump out, join the two lines that meet at it. To move one, change it in both.
*CODE PT SOLN T START_______ END_________ M   REMARK"""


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
