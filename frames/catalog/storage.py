"""Catalog files: versioned TOML, in which every key must be known."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from frames.catalog import link_tables
from frames.catalog.entries import Country, PlateModel
from frames.catalog.link_tables import EPOCH, LinkEntry, area_of, grid_files, numbers, unit_sizes
from frames.catalog.methods import GridFile
from frames.core.points import Points
from frames.geodesy.datums import GeodeticDatum
from frames.geodesy.epochs import decimal_year
from frames.geodesy.registry import shipped_catalogs
from frames.geodesy.units import Kind
from frames.support import strict_toml
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.strict_toml import Table, ValueType, check_keys, items, located, required
from frames.support.text import read_text

FORMAT = "frames-catalog"
VERSIONS = (1, 2)
_WHAT = "a catalog"
_LONGEST = 2**22  # Characters; all the shipped files together take a fiftieth of this.

Keys = dict[str, dict[str, ValueType]]
_NAMED: dict[str, ValueType] = {
    "name": str,
    "title": str,
    "aliases": list,
    "epsg": list,
    "epsg_datum": int,
    "citation": str,
    "ellipsoid": str,
}
_VERSION_1: Keys = {
    "system": _NAMED,
    "frame": _NAMED | {"system": str, "hub": bool, "stations": str},
    "link": link_tables.KEYS,
    "plate_model": {
        "name": str,
        "frame": str,
        "citation": str,
        "units": list,
        "plates": dict,
        "origin_rate_bias": list,
    },
}
_ADDED_IN_2: Keys = {
    "system": {"namesake": str},
    "frame": {"country": str, "epoch": EPOCH, "velocity_grid": str | list, "gives_way": bool},
    "link": link_tables.ADDED_KEYS,
    "plate_model": {"sigmas": dict},
    "country": {
        "name": str,
        "frame": str,
        "regions": list,
        "area": list,
        "epoch": EPOCH,
        "citation": str,
        "remark": str,
    },
}
_VERSION_2: Keys = {kind: _VERSION_1.get(kind, {}) | keys for kind, keys in _ADDED_IN_2.items()}


@dataclass
class Contents:
    """What one file holds, and where it is for a message."""

    where: str = ""
    datums: list[GeodeticDatum] = field(default_factory=list)
    # By the name of a frame: its stations, and its velocity grids with the best first.
    stations: dict[str, Points | str] = field(default_factory=dict)
    velocities: dict[str, tuple[GridFile, ...]] = field(default_factory=dict)
    links: list[LinkEntry] = field(default_factory=list)
    plate_models: list[PlateModel] = field(default_factory=list)
    countries: list[Country] = field(default_factory=list)
    # Whether it is a user's. A shipped file spells each frame by its proper name.
    own: bool = True
    version: int = VERSIONS[-1]


@cache
def shipped() -> tuple[Contents, ...]:
    """The catalogs that come with the package."""
    return tuple(_contents(each, path, own=False) for path, each in shipped_catalogs().items())


def read_catalog(path: PathLike) -> Contents:
    """Read a user's file. Its links are checked at once."""
    text = read_text(path)
    with located(f"{path}: "):
        document = strict_toml.parse(text, _WHAT, longest=_LONGEST)
    return _contents(document, path, own=True)


def _contents(document: Table, path: PathLike, own: bool) -> Contents:
    where, folder = f"{path}: ", Path(path).absolute().parent if own else None
    with located(where):
        version = strict_toml.version_of(document, _WHAT, FORMAT, VERSIONS)
        tables = _tables(document, version)
    contents = Contents(where, own=own, version=version)
    for kind, number, table in tables:
        with located(f"{path}, [[{kind}]] {number}: "):
            _check(table, kind, version)
            if kind == "link":
                contents.links.append(link_tables.link_entry(table, folder))
            elif kind == "plate_model":
                contents.plate_models.append(_plate_model(table))
            elif kind == "country":
                contents.countries.append(_country(table))
            else:
                contents.datums.append(GeodeticDatum.of_table(kind, table, own=own))
                if folder and "stations" in table:
                    contents.stations[table["name"]] = str(folder / table["stations"])
                contents.velocities[table["name"]] = grid_files(table, "velocity_grid", folder)
    return contents


def _tables(document: Table, version: int) -> list[tuple[str, int, Table]]:
    kinds = _VERSION_1 if version == 1 else _VERSION_2
    check_keys(document, {"format": str, "version": int} | dict.fromkeys(kinds, list | dict))
    found = []
    for kind in kinds:
        tables = document.get(kind, [])
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError(f"start each {kind} with [[{kind}]], in double brackets")
        found += [(kind, number, table) for number, table in enumerate(tables, 1)]
    return found


def _check(table: Table, kind: str, version: int) -> None:
    if version == 1:
        for key in table:
            if key in _ADDED_IN_2[kind] and key not in _VERSION_1[kind]:
                raise InputError(f"{key} needs version = 2 at the top of the file")
    check_keys(table, (_VERSION_1 if version == 1 else _VERSION_2)[kind])


def _country(table: Table) -> Country:
    (name,) = required(table, "name")
    return Country(
        name,
        table.get("frame"),
        items(table.get("regions", [name]), "regions", str, "names"),
        area_of(table),
        decimal_year(table["epoch"]) if "epoch" in table else None,
        table.get("citation", ""),
        table.get("remark", ""),
    )


def _plate_model(table: Table) -> PlateModel:
    name, frame, _ = required(table, "name", "frame", "plates")
    units = unit_sizes(table, "length", "angle")

    def vector(values: object, key: str, kind: Kind) -> tuple[float, ...]:
        return tuple(number * units[kind] for number in numbers(values, key, 3, "x, y, z"))

    def by_plate(key: str) -> dict[str, tuple[float, ...]]:
        rows = table.get(key, {}).items()
        return {plate.upper(): vector(rates, plate, "angle") for plate, rates in rows}

    bias = table.get("origin_rate_bias")
    return PlateModel(
        name,
        frame,
        by_plate("plates"),
        None if bias is None else vector(bias, "origin_rate_bias", "length"),
        table.get("citation", ""),
        by_plate("sigmas"),
    )
