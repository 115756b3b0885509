"""What a Shapefile needs beyond GDAL: its companions, its vertical CRS, and its narrow fields."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

from frames.formats.gis.layer import MARK, PointLayer, cell_text, with_third_axis
from frames.formats.gis.placing import short_text
from frames.geodesy.crs import horizontal_crs, lookup, with_vertical
from frames.support.errors import InputError, listing, warn
from frames.support.files import PathLike
from frames.support.streams import HeldStream
from frames.support.text import read_archive, read_bytes, read_start

_READ = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_INDEXES = (".qix", ".sbn", ".sbx")
# In bytes.
_LONGEST_TITLE, _LONGEST_TEXT = 10, 254
# A field for numbers has 24 characters.
_LARGEST_NUMBER = 1e22


def companions(path: PathLike) -> list[Path]:
    """The files that belong to a ``.shp`` file. The first with an extension is the one to read."""
    suffixes = [case(suffix) for suffix in _READ[1:] + _INDEXES for case in (str.lower, str.upper)]
    return [each for each in map(Path(path).with_suffix, suffixes) if each.is_file()]


def files_of(path: PathLike) -> dict[str, bytes]:
    """The parts of a Shapefile, or of those in an archive, with extensions in lower case."""
    if Path(path).suffix.lower() == ".shx":
        raise InputError(f"{path} is the index of a Shapefile; give the .shp file")
    if not read_start(path).startswith(b"PK"):
        beside = [] if isinstance(path, HeldStream) else companions(path)[::-1]
        files = {each.suffix.lower(): each for each in beside if each.suffix.lower() in _READ}
        if ".shx" not in files:
            raise InputError(f"{path} is a Shapefile, and its .shx file is not beside it")
        if ".dbf" not in files:
            warn(f"{path} has no .dbf file beside it, so its points have no names or attributes")
        stem = Path(path).stem.encode(errors="replace").decode()
        return {stem + end: read_bytes(file) for end, file in {**files, ".shp": path}.items()}
    parts = {PurePosixPath(name): data for name, data in read_archive(path, _READ).items()}
    # GDAL looks into no folders. macOS adds a hidden "._a.shp" that is no Shapefile.
    at_top = any(len(name.parts) == 1 and name.suffix.lower() == ".shp" for name in parts)
    return {
        ("/" if at_top else "_").join(name.with_suffix(name.suffix.lower()).parts): data
        for name, data in parts.items()
        if not name.name.startswith("._")
    }


def with_heights(layer: PointLayer, prj: bytes) -> PointLayer:
    """The layer with the ``VERTCS`` of its ``.prj`` file, which GDAL drops beside degrees."""
    text = prj.decode("utf-8-sig", "replace").strip()
    text = re.sub(r"\]\s+VERTCS", "],VERTCS", text)
    if layer.crs is None or "VERTCS" not in text.upper():
        return layer
    try:
        stated = lookup(text)
    except InputError:
        stated = None
    if stated is None or len(stated.axis_info) < 3 or re.search(r'(?i)VERTCS\["unknown', text):
        warn(f"{layer.name}: the VERTCS in its .prj file is unknown; it and its unit are not used")
        return layer
    if shift := re.search(r'"Vertical_Shift",\s*([-+0.]*[1-9][^\]]*)', text, re.IGNORECASE):
        warn(f"{layer.name}: the Vertical_Shift of {shift[1]} in its .prj file is not applied")
    if stated.is_compound:
        vertical = short_text(stated.sub_crs_list[-1])
        return replace(layer, crs=with_vertical(horizontal_crs(layer.crs), vertical))
    # ESRI gives ellipsoidal heights a VERTCS too. Our own layers state theirs in attributes.
    return layer if MARK in dict(layer.attributes) else with_third_axis(layer, stated)


def fitted(layer: PointLayer, path: PathLike) -> PointLayer:
    """The layer with titles, texts and numbers that fit a Shapefile. Warns of what is lost."""
    taken = {title.casefold() for title, _ in layer.attributes}
    attributes, renamed, shortened = [], [], []
    for title, values in layer.attributes:
        short = stem = _cut(title.replace(":", "_"), _LONGEST_TITLE).rstrip()
        number = 0
        while short != title and short.casefold() in taken:
            number += 1
            short = f"{_cut(stem, _LONGEST_TITLE - len(f'_{number}'))}_{number}"
        taken.add(short.casefold())
        if short != title:
            renamed.append(f"{title!r} becomes {short!r}")
        if any(isinstance(cell, float) and abs(cell) >= _LARGEST_NUMBER for cell in values):
            values = [cell_text(cell) for cell in values]
        if any(isinstance(cell, str) and len(cell.encode()) > _LONGEST_TEXT for cell in values):
            if title == "crs":  # The .prj file has it.
                continue
            values = [_cut(cell_text(cell), _LONGEST_TEXT) for cell in values]
            shortened.append(title)
        attributes.append((short, values))
    if renamed:
        warn(f"{path} cannot hold every column's title: {listing(renamed, len(renamed))}")
    if shortened:
        warn(f"{path}: the texts of {listing(shortened)} are cut to {_LONGEST_TEXT} bytes")
    return replace(layer, attributes=attributes)


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
