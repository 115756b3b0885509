"""The one register of names: which datum a frame's name, an EPSG code or a CRS stands for.

It holds the frames of the shipped catalogs, and those that a user's catalog adds. Any other name is
looked for in PROJ's database.
"""

from __future__ import annotations

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

from frames.geodesy.crs import coordinate_system, datum_shift, horizontal_crs, lookup
from frames.geodesy.datums import GeodeticDatum, epsg_code, name_key
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.epsg_database import epsg_datums, is_null_operation
from frames.support.errors import FramesError, InputError, listing, suggestion
from frames.support.options import option
from frames.support.strict_toml import Table


class Registry:
    """Datums by their names, aliases and codes. Only a catalog that is being built changes one."""

    def __init__(self, other: Registry | None = None) -> None:
        self.listed: dict[str, GeodeticDatum] = {} if other is None else dict(other.listed)
        self._keys: dict[str | int, GeodeticDatum] = {} if other is None else dict(other._keys)
        # The links that may change nothing: True, or the code of EPSG's operation, which tells.
        self.null_links: dict[frozenset[str], int | bool] = dict(other.null_links) if other else {}

    def add(self, datum: GeodeticDatum) -> None:
        """List one more datum. Its system must be listed already."""
        if datum.system is not None:
            system = self.by_key(datum.system)
            if system is None or not system.ensemble:
                known = listing(each.name for each in self.listed.values() if each.ensemble)
                raise InputError(f"{datum.name}: no system {datum.system!r}; there are {known}")
            datum = datum if datum.system == system.name else replace(datum, system=system.name)
        for name in (datum.name, *datum.aliases):
            if not name_key(name):
                raise InputError(f"{name!r} cannot be a name; it needs a letter or a digit")
            if self._keys.setdefault(name_key(name), datum) is not datum:
                raise InputError(f"the name {name!r} is taken; choose another")
        for code in datum.epsg:
            if self._keys.setdefault(code, datum) is not datum:
                raise InputError(f"EPSG:{code} is already {self._keys[code].name}")
        self.listed[datum.name] = datum
        if datum.title:
            self._keys.setdefault(name_key(datum.title), datum)

    def remove(self, names: set[str]) -> None:
        """Forget these datums."""
        self.listed = {name: each for name, each in self.listed.items() if name not in names}
        self._keys = {key: each for key, each in self._keys.items() if each.name not in names}
        self.null_links = {ends: each for ends, each in self.null_links.items() if not ends & names}

    def knowing(self, datum: GeodeticDatum) -> Registry:
        """A copy in which the name of a datum stands for it, though it is not listed."""
        copy = Registry(self)
        copy._keys[name_key(datum.name)] = datum
        return copy

    def by_key(self, key: str | int | None) -> GeodeticDatum | None:
        """The listed datum with this name, alias or title, or with a CRS of this code."""
        return self._keys.get(name_key(key) if isinstance(key, str) else key or 0)

    def members(self, system: str) -> list[GeodeticDatum]:
        """The frames that realise a system, the national ones last."""
        frames = (each for each in self.listed.values() if each.system == system)
        return sorted(frames, key=lambda frame: frame.country is not None)

    def resolve(self, name: object) -> tuple[GeodeticDatum | None, str | None]:
        """The datum that a name, a code or a CRS stands for, and the CRS if it is one."""
        text = str(name.name if hasattr(name, "epsg_datum") else name).strip()  # type: ignore[attr-defined]
        if (code := epsg_code(text)) is not None:
            return self._by_code(code)
        if not text.startswith("+") and (found := self.by_key(text)):
            return found, None
        if any(mark in text for mark in "+[{:"):
            coordinate_system(text)  # Refuses what places no point.
            return self.of_crs(text), text
        try:
            system = lookup(text)
        except InputError:
            system = None
        # PROJ takes any name that is somewhat alike.
        if system is not None and name_key(system.name) == name_key(text):
            coordinate_system(crs := system.to_string())
            return self.of_crs(crs), crs if system.is_projected or system.is_compound else None
        if datum := epsg_datums().get(text):
            return self.of_crs(f"EPSG:{datum.crs}"), None
        names = [each for entry in self.listed.values() for each in (entry.name, *entry.aliases)]
        raise InputError(
            f"no frame {text[:80]!r}{suggestion(text[:80], names)}; frames catalog lists them, "
            f"and a [[frame]] in a file for {option('catalog')} adds your own"
        )

    def named(self, name: str) -> GeodeticDatum:
        """The datum of a frame's name. One that is not known is a frame of the user's."""
        return self.by_key(epsg_code(name) or name) or _unlisted(self, name)

    def of_crs(self, crs: str) -> GeodeticDatum | None:
        """The datum of a CRS, or None if it names only an ellipsoid or a height system."""
        horizontal = horizontal_crs(crs)
        return None if horizontal is None else _datum_of_crs(self, horizontal)

    def equals(self, datum: GeodeticDatum, *, directly: bool = False) -> set[str]:
        """The frames to which links lead that change nothing, as from IGS20 to ITRF2020."""
        found = [datum.name]
        for name in found[:1] if directly else found:
            for ends, null in self.null_links.items():
                if name in ends and (null is True or is_null_operation(null)):
                    found.extend(ends.difference(found))
        return set(found)

    def shares_projection(self, of_crs: GeodeticDatum, frame: GeodeticDatum) -> bool:
        """Whether a CRS on one datum may give its projection to coordinates in another frame.

        That of an ensemble may: ITRF2020 on a UTM zone of WGS 84. So may one that bears the name of
        the frame's system: NAD83(2011) on NAD83 / UTM. So may one on a national frame that equals
        the frame: ETRF2000 on Poland's CS92. A user's frame may be on any.
        """
        if frame.ensemble:
            return False
        system = self.by_key(frame.system)
        if frame.own or of_crs.ensemble or (system and self.by_key(system.namesake) == of_crs):
            return True
        return of_crs.country is not None and frame.name in self.equals(of_crs, directly=True)

    def _by_code(self, code: int) -> tuple[GeodeticDatum | None, str | None]:
        try:
            coordinate_system(crs := f"EPSG:{code}")
        except InputError:
            if found := self.by_key(code):  # Its code is newer than pyproj's database.
                plain = len(found.epsg) == 3 and found.ellipsoid == GRS80 and not found.own
                form = "geocent" if code == found.epsg[0] else "longlat"
                return found, f"+proj={form} +ellps=GRS80" if plain else None
            for datum in self.listed.values():
                if datum.epsg_datum == code:
                    return datum, None
            raise
        return self.of_crs(crs), crs


@lru_cache(maxsize=256)
def _unlisted(registry: Registry, name: str) -> GeodeticDatum:
    try:
        return registry.resolve(name)[0] or GeodeticDatum(name, own=True)
    except InputError:
        return GeodeticDatum(name, own=True)


@lru_cache(maxsize=256)
def _datum_of_crs(registry: Registry, crs: str) -> GeodeticDatum | None:
    if found := registry.by_key(epsg_code(crs)):
        return found
    ellipsoid, base = coordinate_system(crs).ellipsoid, lookup(crs).geodetic_crs
    title = base.datum.name.removesuffix(" ensemble")
    if title.lower().startswith(("unknown", "not specified")):
        shift = datum_shift(crs)
        return GeodeticDatum(f"the datum of {shift}", ellipsoid, by_shift=True) if shift else None
    if found := registry.by_key(title):
        return found
    code = base.datum.to_json_dict().get("id", {}).get("code")
    if name_key(base.name) == "unknown" and isinstance(code, int) and 6000 < code < 7000:
        # A PROJ string's +datum is a classical one, whose geographic CRS has its code less 2000.
        return registry.of_crs(f"EPSG:{code - 2000}")
    twin = registry.by_key(base.name)
    if twin is not None and not twin.ensemble:
        return twin
    unusable = twin is not None or name_key(base.name) == "unknown"
    return GeodeticDatum(title if unusable else base.name, ellipsoid, title)


@cache
def shipped_registry() -> Registry:
    """The registry of the catalogs that come with the package."""
    registry = Registry()
    for kind in ("system", "frame"):
        for table in _tables(kind):
            registry.add(GeodeticDatum.of_table(kind, table, own=False))
    for link in _tables("link"):
        if not link.keys() & {"holds_at", "velocity_grid", "serves"}:
            zeros = not any([*link.get("values", [1]), *link.get("rates", ())])
            null = zeros or ("values" not in link and link.get("epsg"))
            if null and isinstance(null, int):
                registry.null_links[frozenset([link["source"], link["target"]])] = null
    return registry


def datum_named(name: str) -> GeodeticDatum:
    """The datum of a frame's name, where no catalog of the user's is given."""
    return shipped_registry().named(name)


@cache
def shipped_catalogs() -> Mapping[Path, Table]:
    """The package's catalog files, parsed. The ITRFs are first, as chains prefer them."""
    package = Path(__file__).resolve().parents[1]
    # They are inside the package in a wheel, and beside it in a checkout.
    for folder in (package / "catalogs", package.parent / "catalogs"):
        if paths := sorted(folder.glob("*.toml"), key=lambda path: (path.stem != "itrf", path)):
            return {path: tomllib.loads(path.read_text(encoding="utf-8")) for path in paths}
    raise FramesError("the package's catalogs are missing; install it again")


def _tables(kind: str) -> Iterable[Table]:
    return (table for document in shipped_catalogs().values() for table in document.get(kind, ()))
