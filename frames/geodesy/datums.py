"""A geodetic datum as a value, and the spellings of its name."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from frames.geodesy.crs import alike, coordinate_system
from frames.geodesy.ellipsoid import GRS80, WGS84, Ellipsoid
from frames.geodesy.epochs import decimal_year
from frames.support.strict_toml import Table, items, required

_CODE = re.compile(r"(?:(?:urn:ogc:def:\w+:)?epsg\s*:*\s*)?(\d{4,6})", re.IGNORECASE | re.ASCII)
# The ensemble to which EPSG ties nearly every datum, to a metre or so.
WORLD = "WGS 84"


@dataclass(frozen=True, eq=False)
class GeodeticDatum:
    """A frame, a classical datum, or an ``ensemble`` of frames such as ETRS89.

    docs/reference/catalog.md describes the fields. A name that nothing knows has no ellipsoid.
    """

    name: str
    ellipsoid: Ellipsoid | None = None
    title: str = ""
    system: str | None = None
    ensemble: bool = False
    aliases: tuple[str, ...] = ()
    epsg: tuple[int, ...] = ()
    epsg_datum: int | None = None
    citation: str = ""
    namesake: str | None = None
    hub: bool = False
    country: str | None = None
    epoch: float | None = None
    gives_way: bool = False
    # Whether a catalog lists it; and whether it is a user's, whose x, y, z need not be geocentric.
    listed: bool = False
    own: bool = False
    # Whether all that is known of it is the +towgs84 or +nadgrids of a CRS.
    by_shift: bool = False

    @classmethod
    def of_table(cls, kind: str, table: Table, *, own: bool) -> GeodeticDatum:
        """That of a catalog's ``[[system]]`` or ``[[frame]]``, whose keys have been checked."""
        plain = ("title", "system", "epsg_datum", "citation", "namesake", "hub", "country")
        return cls(
            name=required(table, "name")[0],
            ellipsoid=_ellipsoid_named(table.get("ellipsoid", "GRS80")),
            aliases=items(table.get("aliases", []), "aliases", str, "names"),
            epsg=items(table.get("epsg", []), "epsg", int, "codes"),
            epoch=decimal_year(table["epoch"]) if "epoch" in table else None,
            ensemble=kind == "system",
            listed=True,
            own=own and kind == "frame",
            **{key: table[key] for key in (*plain, "gives_way") if key in table},
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GeodeticDatum) and name_key(self.name) == name_key(other.name)

    def __hash__(self) -> int:
        return hash(name_key(self.name))

    @property
    def is_global(self) -> bool:
        """Whether it is fixed to no plate, so that coordinates in it need their epoch."""
        return self.system in ("ITRS", WORLD)

    @property
    def is_geocentric(self) -> bool:
        """Whether it is one of the catalog's satellite frames or systems, and not a user's."""
        return self.listed and not self.own and alike(self.ellipsoid or GRS80, GRS80)

    def realises(self, other: GeodeticDatum | None) -> bool:
        """Whether ``other`` is the ensemble that this frame belongs to."""
        return other is not None and other.ensemble and self.system == other.name

    def is_same(self, other: GeodeticDatum) -> bool:
        """Whether both are one datum, or one is the ensemble that the other belongs to."""
        return self == other or self.realises(other) or other.realises(self)


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """A name without its letter case, spaces and punctuation. CH1903+ stays apart from CH1903."""
    return "".join(filter(str.isalnum, re.sub(r"(?<=\w)\+(?=\s*(?:/|$))", "plus", name.casefold())))


def epsg_code(text: str) -> int | None:
    """The number in ``EPSG:4326``, however that is spelled."""
    found = _CODE.fullmatch(text.strip())
    return None if found is None else int(found[1])


def _ellipsoid_named(name: str) -> Ellipsoid:
    """An ellipsoid by PROJ's name for it, such as ``GRS80`` or ``bessel``."""
    common = {"GRS80": GRS80, "WGS84": WGS84}
    return common.get(name) or coordinate_system(f"+proj=longlat +ellps={name}").ellipsoid
