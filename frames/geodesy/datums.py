"""Which geodetic datum a frame's name or a CRS stands for, and its ellipsoid.

The names come from the catalogs that ship with the package, then from PROJ's database.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from frames.geodesy.crs import coordinate_system, datum_shift, horizontal_crs, lookup
from frames.geodesy.ellipsoid import GRS80, WGS84, Ellipsoid
from frames.support.errors import FramesError, InputError

_CODE = re.compile(r"(?:(?:urn:ogc:def:\w+:)?epsg\s*:*\s*)?(\d{4,6})", re.IGNORECASE | re.ASCII)
_ENTRY = re.compile(r"^\[\[(system|frame)\]\]\n(?:(?!\[).*\n)*", re.MULTILINE)


@dataclass(frozen=True)
class GeodeticDatum:
    """A frame, a classical datum, or an ensemble of frames such as ETRS89.

    ``system`` names the ensemble that it belongs to. A name that nothing knows has no ellipsoid.
    """

    name: str
    ellipsoid: Ellipsoid | None = field(default=None, compare=False)
    system: str | None = field(default=None, compare=False)
    ensemble: bool = field(default=False, compare=False)

    def is_same(self, other: GeodeticDatum) -> bool:
        """Whether both are one datum, or one is the ensemble that the other belongs to."""
        return (
            name_key(self.name) == name_key(other.name)
            or self.system == other.name
            or other.system == self.name
        )


def name_key(name: str) -> str:
    """A name without its letter case, spaces and punctuation. CH1903+ stays apart from CH1903."""
    return "".join(filter(str.isalnum, re.sub(r"(?<=\w)\+(?=\s*(?:/|$))", "plus", name.casefold())))


def epsg_code(text: str) -> int | None:
    """The number in ``EPSG:4326``, however that is spelled."""
    found = _CODE.fullmatch(text.strip())
    return None if found is None else int(found[1])


def ellipsoid_named(name: str) -> Ellipsoid:
    """An ellipsoid by PROJ's name for it, such as ``GRS80`` or ``bessel``."""
    common = {"GRS80": GRS80, "WGS84": WGS84}
    return common.get(name) or coordinate_system(f"+proj=longlat +ellps={name}").ellipsoid


@cache
def shipped_catalogs() -> Mapping[Path, dict[str, Any]]:
    """The catalog files of the package, parsed."""
    return {path: tomllib.loads(text) for path, text in _shipped_texts().items()}


@lru_cache(maxsize=256)
def datum_named(name: str) -> GeodeticDatum:
    """The datum of a frame's name, alias or EPSG code."""
    code = epsg_code(name)
    if found := _shipped(name_key(name) if code is None else code):
        return found
    try:
        system = lookup(name)
        # PROJ takes any name that is somewhat alike.
        if code is not None or name_key(system.name) == name_key(name):
            return datum_of_crs(system.to_string()) or GeodeticDatum(name)
    except InputError:
        pass
    return GeodeticDatum(name)


@lru_cache(maxsize=256)
def datum_of_crs(crs: str) -> GeodeticDatum | None:
    """The datum of a CRS, or None if it names only an ellipsoid or a height system."""
    horizontal = horizontal_crs(crs)
    if horizontal is None:
        return None
    if (code := epsg_code(horizontal)) and (found := _shipped(code)):
        return found
    ellipsoid, base = coordinate_system(horizontal).ellipsoid, lookup(horizontal).geodetic_crs
    title = base.datum.name.removesuffix(" ensemble")
    if title.lower().startswith(("unknown", "not specified")):
        shift = datum_shift(horizontal)
        return None if shift is None else GeodeticDatum(f"the datum of {shift}", ellipsoid)
    if found := _shipped(name_key(title)):
        return found
    code = base.datum.to_json_dict().get("id", {}).get("code")
    if name_key(base.name) == "unknown" and isinstance(code, int) and 6000 < code < 7000:
        # A PROJ string's +datum is a classical one, whose geographic CRS has its code less 2000.
        return datum_of_crs(f"EPSG:{code - 2000}")
    twin = _shipped(name_key(base.name))
    if twin is not None and not twin.ensemble:
        return twin
    unusable = twin is not None or name_key(base.name) == "unknown"
    return GeodeticDatum(title if unusable else base.name, ellipsoid)


@lru_cache(maxsize=256)
def _shipped(key: str | int) -> GeodeticDatum | None:
    """The shipped system or frame with this name, alias or code; failing those, this title."""
    # Parsing every catalog takes a tenth of a second, so only tables that mention the key are.
    mention = str(key).replace("plus", "")
    entries = [
        (kind, tomllib.loads(text)[kind][0])
        for kind, text, letters in _entry_texts()
        if mention in letters
    ]
    named = [entry for entry in entries if key in _keys_of(entry[1])]
    titled = [entry for entry in entries if key and key == name_key(entry[1].get("title", ""))]
    if not named and not titled:
        return None
    kind, table = (named or titled)[0]
    system = _shipped(name_key(table["system"])) if "system" in table else None
    return GeodeticDatum(
        table["name"],
        ellipsoid_named(table.get("ellipsoid", "GRS80")),
        system=None if system is None else system.name,
        ensemble=kind == "system",
    )


def _keys_of(table: dict[str, Any]) -> list[str | int]:
    return [*map(name_key, [table["name"], *table.get("aliases", ())]), *table.get("epsg", ())]


@cache
def _entry_texts() -> list[tuple[str, str, str]]:
    """Each system's and frame's kind, its TOML, and the letters and digits of that."""
    return [
        (found[1], found[0], re.sub(r"[\W_]|plus", "", found[0].casefold()))
        for text in _shipped_texts().values()
        for found in _ENTRY.finditer(text)
    ]


@cache
def _shipped_texts() -> dict[Path, str]:
    """The catalog files are inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "catalogs", package.parent / "catalogs"):
        if paths := sorted(folder.glob("*.toml")):
            return {path: path.read_text(encoding="utf-8") for path in paths}
    raise FramesError("the package's catalogs are missing; install it again")
