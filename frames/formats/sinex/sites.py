"""What a SINEX file says of its sites: names, DOMES numbers, spans of data and equipment."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from frames.core.attachments import Attachment
from frames.formats.sinex.blocks import SinexFile, code_field, parse_epoch
from frames.formats.sinex.parameters import Key
from frames.stations.identity import DOMES, bound_text
from frames.stations.segments import validity
from frames.support.errors import InputError

# Blocks that are kept for writing.
_KEPT = (
    "INPUT/ACKNOWLEDGEMENTS",
    "SITE/RECEIVER",
    "SITE/ANTENNA",
    "SITE/GPS_PHASE_CENTER",
    "SITE/GAL_PHASE_CENTER",
    "SITE/ECCENTRICITY",
    "SATELLITE/ID",
    "SATELLITE/PHASE_CENTER",
    "SOLUTION/EPOCHS",
)
_FRAME = re.compile(r"\s*(?:REFERENCE FRAME|LOCAL[ _]GEODETIC[ _]DATUM): *(\S.*?)(?:  .*)?")
_REFERENCE_FRAME = re.compile(r"\s*REFERENCE[ _]FRAME:? +(\S.*?)(?:  .*)?", re.IGNORECASE)

_Span = tuple[float, float]


@dataclass(frozen=True)
class SiteRecords(Attachment):
    """Lines of a file that are written again with its stations, and its constraint codes."""

    key = "sinex"

    blocks: Mapping[str, tuple[str, ...]]
    constraints: Mapping[str, str]
    statistics: tuple[str, ...] = ()

    def estimated(self) -> Self:
        return self

    def after(self, earlier: SiteRecords | None) -> SiteRecords:
        """For a combination: these lines, and earlier ones on other sites and antennas."""
        blocks = {} if earlier is None else dict(earlier.blocks)
        for name, lines in self.blocks.items():
            width = 27 if name.startswith("SITE") and "PHASE" in name else 5
            renewed = {line[:width] for line in lines}
            blocks[name] = (
                *(old for old in blocks.get(name, ()) if old[:width] not in renewed),
                *lines,
            )
        return SiteRecords(blocks, {})


def kept_blocks(file: SinexFile) -> dict[str, tuple[str, ...]]:
    names = [name for name in _KEPT if name in file.blocks]
    return {name: tuple(text for _, text in file.lines(name)) for name in names}


def stated_frame(file: SinexFile) -> str | None:
    """The frame that FILE/REFERENCE or a comment names. The format itself has no field for it."""
    for _, text in file.lines("FILE/REFERENCE"):
        if found := _REFERENCE_FRAME.fullmatch(text[:200]):
            return found[1]
    matches = (_FRAME.fullmatch(text[:200]) for _, text in file.lines("FILE/COMMENT"))
    return next((found[1] for found in matches if found), None)


def site_columns(file: SinexFile, keys: list[Key]) -> dict[str, list[str]]:
    """The station columns of the given solutions."""
    sites, spans = _sites(file), _spans(file)
    described = [sites.get(key[:2]) or sites.get((key[0], ""), ("", "", "")) for key in keys]
    data = [spans.get(key, (-math.inf, math.inf)) for key in keys]
    valid = validity([key[:2] for key in keys], [key[2] for key in keys], data)
    return {
        "domes": [site[0] for site in described],
        "solution": [key[2] for key in keys],
        "site_code": [key[0] for key in keys],
        "point_code": [key[1] for key in keys],
        "valid_from": [bound_text(span[0]) for span in valid],
        "valid_to": [bound_text(span[1]) for span in valid],
        "data_start": [bound_text(span[0]) for span in data],
        "data_end": [bound_text(span[1]) for span in data],
        "technique": [site[1] for site in described],
        "description": [site[2] for site in described],
    }


def solution_key(text: str) -> Key:
    """The site code, point code and solution number that start a line."""
    return text[1:5].strip(), code_field(text[6:8]), code_field(text[9:13])


def read_span(file: SinexFile, line: int, text: str) -> _Span:
    """The start and end that follow the solution number and the technique."""
    try:
        start, end = parse_epoch(text[16:28], -math.inf), parse_epoch(text[29:41], math.inf)
    except InputError as error:
        raise file.error(f"{error}; correct the line", line) from None
    return start, end


def _sites(file: SinexFile) -> dict[tuple[str, str], tuple[str, str, str]]:
    """The DOMES number, technique and description of each site and point code."""
    sites: dict[tuple[str, str], tuple[str, str, str]] = {}
    for line, text in file.lines("SITE/ID"):
        key, domes = solution_key(text)[:2], text[9:18].upper()
        site = (domes if DOMES.fullmatch(domes) else "", text[19:20].strip(), text[21:43].strip())
        if sites.setdefault(key, site)[0] != site[0]:
            cause = f"{' '.join(key)} is listed with two DOMES numbers; give each a point code"
            raise file.error(cause, line)
    return sites


def _spans(file: SinexFile) -> dict[Key, _Span]:
    lines = file.lines("SOLUTION/EPOCHS")
    return {solution_key(text): read_span(file, line, text) for line, text in lines}
