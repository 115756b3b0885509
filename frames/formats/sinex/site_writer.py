"""The blocks of a SINEX file that describe its sites."""

from __future__ import annotations

import math
import re
import string
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from frames.core.points import Points, attached, locate
from frames.formats.sinex.blocks import OPEN_EPOCH, epoch_field
from frames.formats.sinex.sites import SiteRecords, solution_key
from frames.formats.station_files.discontinuities import DISCONTINUITY
from frames.geodesy.ellipsoid import GRS80
from frames.stations.identity import bounds, identities, text_column
from frames.support.errors import InputError, counted, listing, warn

_ALWAYS = f"{OPEN_EPOCH} {OPEN_EPOCH}"
# Each block's heading, and what is written for a station that the input says nothing of.
_EQUIPMENT = {
    "SITE/RECEIVER": ("RECEIVER____________ S/N__ FIRMWARE___", f"{'-' * 20} ----- {'-' * 11}"),
    "SITE/ANTENNA": ("ANTENNA_____________ S/N__", f"{'-' * 20} -----"),
    "SITE/ECCENTRICITY": ("AXE UP______ NORTH___ EAST____", "UNE   0.0000   0.0000   0.0000"),
}
_SPAN_HEADING = "*CODE PT SOLN T DATA_START__ DATA_END____"

Lines = tuple[str, list[str]]


@dataclass(frozen=True)
class Site:
    """One row's identity, in the widths of the format."""

    code: str
    point: str
    solution: str
    domes: str
    technique: str

    @property
    def key(self) -> str:
        return f"{self.code:<4} {self.point:>2} {self.solution:>4}"


def sites_of(points: Points) -> list[Site]:
    """Each row's codes. One that does not fit the format is refused, never cut."""
    stations = [
        (code if code and len(name) > 4 else name, point, domes)
        for (name, point, domes), code in zip(
            identities(points), text_column(points, "site_code"), strict=True
        )
    ]
    solutions, techniques = text_column(points, "solution"), text_column(points, "technique")
    for what, width, texts in (
        ("name", 4, [station[0] for station in stations]),
        ("point code", 2, [station[1] or "A" for station in stations]),
        ("solution number", 4, [solution or "1" for solution in solutions]),
    ):
        _require_fit(points, what, width, texts)
    marks = _point_codes(stations)
    unnumbered = "----" if attached(points, SiteRecords) else "1"
    sites = [
        Site(station[0], marks[station], solution or unnumbered, station[2], _technique(technique))
        for station, solution, technique in zip(stations, solutions, techniques, strict=True)
    ]
    if twice := [
        key[:4] for key, count in Counter(site.key for site in sites).items() if count > 1
    ]:
        raise InputError(
            f"{locate(points)}duplicate point name {listing(twice)}; SINEX needs another name or "
            "solution number for each",
            points=twice,
        )
    return sites


def site_blocks(points: Points, sites: list[Site], records: SiteRecords) -> Iterator[Lines]:
    """The titles and lines of the blocks on sites, with the input's own lines where it had any."""
    yield "SITE/ID", _identifiers(points, sites)
    satellite = any(site.technique == "P" for site in sites)
    for name in ("SITE/RECEIVER", "SITE/ANTENNA"):
        if satellite or name in records.blocks:
            yield name, _equipment(name, sites, records)
    for name in ("SITE/GPS_PHASE_CENTER", "SITE/GAL_PHASE_CENTER"):
        if name in records.blocks or (satellite and "GPS" in name):
            yield name, list(records.blocks.get(name, ()))
    yield "SITE/ECCENTRICITY", _equipment("SITE/ECCENTRICITY", sites, records)
    for name in ("SATELLITE/ID", "SATELLITE/PHASE_CENTER"):
        if name in records.blocks:
            yield name, list(records.blocks[name])
    yield "SOLUTION/EPOCHS", _epochs(points, sites, records)
    spans = _spans(points, "valid_from", "valid_to")
    lines = [
        f" {site.key} {site.technique} {epoch_field(start)} {epoch_field(end)} P -"
        for site, (start, end) in zip(sites, spans, strict=True)
    ]
    if any(_ALWAYS not in line for line in lines):
        yield DISCONTINUITY, lines


def data_spans(points: Points) -> list[tuple[float, float]]:
    """Each row's span of data; failing that its validity, or else its epoch."""
    assert points.epochs is not None
    data, valid = _spans(points, "data_start", "data_end"), _spans(points, "valid_from", "valid_to")
    always = (-math.inf, math.inf)
    return [
        next((span for span in spans if span != always), (epoch, epoch))
        for *spans, epoch in zip(data, valid, points.epochs.tolist(), strict=True)
    ]


def plain_text(text: str) -> str:
    """Printable ASCII, one column a character."""
    letters = (
        char for char in unicodedata.normalize("NFD", text) if not unicodedata.combining(char)
    )
    return re.sub(r"[^ -~]", "?", "".join(letters))


def _require_fit(points: Points, what: str, width: int, texts: list[str]) -> None:
    fitting = re.compile(rf"[!-~](?:[ -~]{{0,{width - 2}}}[!-~])?")
    if rows := [row for row, text in enumerate(texts) if not fitting.fullmatch(text)]:
        raise InputError(
            f"{locate(points, rows[0])}the {what} {listing(repr(texts[row]) for row in rows)} does "
            f"not fit SINEX, which holds 1 to {width} ASCII characters; rename, give a "
            "site_code column, or write .nc",
            points=[points.names[row] for row in rows],
        )


def _point_codes(stations: list[tuple[str, str, str]]) -> dict[tuple[str, str, str], str]:
    """Markers that share a site code need point codes of their own."""
    marks: dict[tuple[str, str, str], str] = {}
    taken: set[tuple[str, str]] = set()
    for station in sorted(dict.fromkeys(stations), key=lambda station: not station[1]):
        choices = (mark for mark in (station[1], *string.ascii_uppercase) if mark)
        marks[station] = next((mark for mark in choices if (station[0], mark) not in taken), "A")
        taken.add((station[0], marks[station]))
    return marks


def _technique(letter: str) -> str:
    return letter if letter in tuple("DLMPR") else "C"


def _spans(points: Points, start: str, end: str) -> list[tuple[float, float]]:
    return list(zip(bounds(points, start, -math.inf), bounds(points, end, math.inf), strict=True))


def _identifiers(points: Points, sites: list[Site]) -> list[str]:
    descriptions = [plain_text(text) for text in text_column(points, "description")]
    if long := sum(len(text) > 22 for text in descriptions):
        warn(f"SINEX holds 22 characters of a description, which cuts {counted(long, 'point')}")
    lines = {}
    places = GRS80.geographic(points.coordinates).tolist()
    for site, text, (longitude, latitude, height) in zip(sites, descriptions, places, strict=True):
        lines[site.key[:7]] = (
            f" {site.key[:7]} {site.domes or '-' * 9} {site.technique} {text[:22]:<22} "
            f"{_angle(longitude % 360)} {_angle(latitude)} {min(max(height, -9999), 99999):7.1f}"
        )
    heading = "*CODE PT __DOMES__ T _STATION DESCRIPTION__ APPROX_LON_ APPROX_LAT_ _APP_H_"
    return [heading, *lines.values()]


def _angle(degrees: float) -> str:
    minutes, tenths = divmod(round(abs(degrees) * 36_000), 600)
    whole = f"{'-' if degrees < 0 else ''}{minutes // 60 % 360}"
    return f"{whole:>3} {minutes % 60:2d} {tenths / 10:4.1f}"


def _equipment(name: str, sites: list[Site], records: SiteRecords) -> list[str]:
    heading, unknown = _EQUIPMENT[name]
    known: dict[tuple[str, str], list[str]] = {}
    for line in records.blocks.get(name, ()):
        code, point, _ = solution_key(line)
        known.setdefault((code, point or "A"), []).append(line)
    lines = [f"{_SPAN_HEADING} {heading}"]
    for station, site in {(site.code, site.point): site for site in sites}.items():
        default = f" {site.key[:7]} ---- {site.technique} {_ALWAYS} {unknown}"
        needed = site.technique == "P" or name == "SITE/ECCENTRICITY"
        lines += known.get(station, [default] if needed else [])
    return lines


def _epochs(points: Points, sites: list[Site], records: SiteRecords) -> list[str]:
    assert points.epochs is not None
    read = records.blocks.get("SOLUTION/EPOCHS", ())
    means = {(line[1:5], line[16:41]): line[42:54] for line in read if len(line) >= 54}
    lines = [f"{_SPAN_HEADING} MEAN_EPOCH__"]
    for site, (start, end), epoch in zip(sites, data_spans(points), points.epochs, strict=True):
        span = f"{epoch_field(start)} {epoch_field(end)}"
        middle = (start + end) / 2 if math.isfinite(end - start) else min(max(epoch, start), end)
        mean = means.get((site.key[:4], span)) or epoch_field(middle)
        lines.append(f" {site.key} {site.technique} {span} {mean}")
    return lines
