"""Which country a CRS, a height system or a place belongs to."""

from __future__ import annotations

from functools import lru_cache

from frames.catalog import epsg_tables
from frames.catalog.catalog import Catalog, countries_of
from frames.catalog.entries import Country
from frames.catalog.places import Places
from frames.geodesy.crs import lookup
from frames.geodesy.datums import epsg_code


def country_of_region(catalog: Catalog, region: str) -> Country | None:
    """The country of one of EPSG's areas."""
    return next((each for each in catalog._countries.values() if region in each.regions), None)


def country_of_crs(catalog: Catalog, crs: str | None) -> Country | None:
    """The one country in which a horizontal or vertical CRS is used, if there is only one."""
    regions = () if crs is None else _regions(crs)
    found = {country_of_region(catalog, region) for region in regions}
    return found.pop() if len(found) == 1 else None


def country_of_frame(catalog: Catalog, name: str) -> Country | None:
    """The country whose official frame this is."""
    return next((each for each in catalog._countries.values() if each.frame == name), None)


def national_frames(catalog: Catalog, system: str, places: Places) -> list[Country]:
    """The countries whose frames realise a system, and whose area holds the points."""
    realising = {frame.name for frame in catalog.frames if frame.system == system}
    return places.best(each for each in countries_of(catalog) if each.frame in realising)


@lru_cache(maxsize=256)
def _regions(crs: str) -> tuple[str, ...]:
    code = epsg_code(crs) or lookup(crs).to_epsg(min_confidence=90)
    return () if code is None else epsg_tables.regions_of_crs(code)
