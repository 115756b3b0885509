"""Catalog files: versioned TOML, in which every key must be known."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from frames.catalog import epsg
from frames.catalog.areas import Area
from frames.catalog.entries import Frame, Link, PlateModel, System
from frames.datum.similarity import kind_of
from frames.geodesy.crs import coordinate_system, crs_text
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.epochs import decimal_year
from frames.geodesy.units import Kind, quantity, unit_size
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, suggestion
from frames.support.files import PathLike
from frames.support.text import read_text

FORMAT = "frames-catalog"
VERSION = 1
_LARGEST = 2**22  # Characters; all the shipped files together take a hundredth of this.
# The order of the IERS's tables.
_ORDER = ("tx", "ty", "tz", "s", "rx", "ry", "rz")
# EPSG ellipsoid 7030.
_ELLIPSOIDS = {"GRS80": GRS80, "WGS84": Ellipsoid(6378137.0, 1 / 298.257223563)}
_EPOCH = int | float | str
_NAMED = {
    "name": str,
    "title": str,
    "aliases": list,
    "epsg": list,
    "epsg_datum": int,
    "citation": str,
}
_NAMED |= {"ellipsoid": str}
_NUMBERS = {"units": list, "sigmas": list, "rate_sigmas": list}
_INLINE = {
    "values": list,
    "rates": list,
    "convention": str,
    "rotation": str,
    "epoch": _EPOCH,
    "pivot": list,
}
_ABOUT = {
    "source": str,
    "target": str,
    "citation": str,
    "area": list,
    "holds_at": _EPOCH,
    "crs": str | int,
}
_KEYS: dict[str, dict[str, Any]] = {
    "system": _NAMED,
    "frame": _NAMED | {"system": str, "hub": bool, "stations": str},
    "link": _ABOUT | _NUMBERS | _INLINE | {"epsg": int, "file": str},
    "plate_model": {
        "name": str,
        "frame": str,
        "citation": str,
        "units": list,
        "plates": dict,
        "origin_rate_bias": list,
    },
}


@dataclass(frozen=True)
class LinkEntry:
    """The two ends of a link. The rest is made when a route first needs it."""

    source: str
    target: str
    load: Callable[[], Link]


@dataclass
class Contents:
    """What one file holds, and where it is for a message."""

    where: str = ""
    references: list[System | Frame] = field(default_factory=list)
    links: list[LinkEntry] = field(default_factory=list)
    plate_models: list[PlateModel] = field(default_factory=list)


@cache
def shipped() -> tuple[Contents, ...]:
    """The catalogs that come with the package: inside it in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = next(
        (place for place in (package / "catalogs", package.parent / "catalogs") if place.is_dir()),
        None,
    )
    if folder is None:
        raise InputError("the catalogs of frames are missing; install the package again")
    paths = sorted(folder.glob("*.toml"), key=lambda path: (path.stem != "itrf", path.stem))
    return tuple(read_catalog(path, own=False) for path in paths)


def read_catalog(path: PathLike, *, own: bool = True) -> Contents:
    """Read a file. The links of a user's ``own`` are checked at once."""
    text = read_text(path)
    contents, folder = Contents(f"{path}: "), Path(path).parent
    with located(contents.where):
        tables = _tables(text)
    for kind, number, table in tables:
        with located(f"{path}, [[{kind}]] {number}: "):
            _check_keys(table, _KEYS[kind])
            if kind == "link":
                source, target = _required(table, "source", "target")
                entry = LinkEntry(source, target, partial(_link, table, folder))
                contents.links.append(settled(entry.load()) if own else entry)
            elif kind == "plate_model":
                contents.plate_models.append(_plate_model(table))
            else:
                contents.references.append(_reference(kind, table, folder, own))
    return contents


def settled(link: Link) -> LinkEntry:
    """The entry of a link that is already made."""
    if link.crs is not None and coordinate_system(link.crs).form != "grid":
        raise InputError(f"crs names the grid that the target is on, and {link.crs} is none")
    return LinkEntry(link.source, link.target, partial(replace, link))


@contextmanager
def located(where: str) -> Iterator[None]:
    """Start the message of any input error with ``where``."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}{error}") from None


def _tables(text: str) -> list[tuple[str, int, dict[str, Any]]]:
    if len(text) > _LARGEST:
        raise InputError(f"longer than the {_LARGEST:,} characters that a catalog may have")
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError("nested too deeply to be a catalog") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
    if content.get("format") != FORMAT or "version" not in content:
        raise InputError(f'a catalog starts with format = "{FORMAT}" and version = {VERSION}')
    if content["version"] != VERSION and isinstance(content["version"], int):
        raise InputError(f"this release reads version {VERSION} of a catalog; upgrade frames")
    _check_keys(content, {"format": str, "version": int} | dict.fromkeys(_KEYS, object))
    for kind in _KEYS:
        tables = content.setdefault(kind, [])
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError(f"start each {kind} with [[{kind}]], in double brackets")
    return [(kind, *entry) for kind in _KEYS for entry in enumerate(content[kind], 1)]


def _check_keys(table: Mapping[str, Any], kinds: Mapping[str, Any]) -> None:
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"unknown key {key!r}{suggestion(key, kinds)}")
        if not isinstance(value, kinds[key]) or isinstance(value, bool) != (kinds[key] is bool):
            raise InputError(f"{key} cannot be {repr(value)[:60]}")
        if isinstance(value, int) and abs(value) > 10**9:
            raise InputError(f"{key} is too large")


def _required(table: Mapping[str, Any], *keys: str) -> list[Any]:
    for key in keys:
        if key not in table:
            raise InputError(f"{key} is missing")
    return [table[key] for key in keys]


def _items(
    values: Any, key: str, kind: Any, what: str, count: int | None = None
) -> tuple[Any, ...]:
    fitting = isinstance(values, list) and count in (None, len(values))
    if not fitting or any(not isinstance(item, kind) or isinstance(item, bool) for item in values):
        raise InputError(f"{key} must be a list of {what}")
    return tuple(values)


def _numbers(values: Any, key: str, count: int, order: str) -> tuple[float, ...]:
    items = _items(values, key, int | float, f"{count} numbers: {order}", count)
    return tuple(quantity(item, "length", key) for item in items)


def _units(table: Mapping[str, Any], *kinds: Kind) -> dict[Kind, float]:
    what = f"the units of {', '.join(kinds)}"
    names = _items(table.get("units"), "units", str, what, len(kinds))
    return {kind: unit_size(name, kind) for kind, name in zip(kinds, names, strict=True)}


def _reference(kind: str, table: dict[str, Any], folder: Path, own: bool) -> System | Frame:
    _required(table, "name")
    shared: dict[str, Any] = {
        key: table[key] for key in ("name", "title", "citation", "epsg_datum") if key in table
    }
    shared["aliases"] = _items(table.get("aliases", []), "aliases", str, "names")
    shared["epsg"] = _items(table.get("epsg", []), "epsg", int, "codes")
    shape = table.get("ellipsoid", "GRS80")
    shared["_ellipsoid"] = (
        _ELLIPSOIDS.get(shape) or coordinate_system(f"+proj=longlat +ellps={shape}").ellipsoid
    )
    if kind == "system":
        return System(**shared)
    stations = str(folder / table["stations"]) if "stations" in table else None
    hub = table.get("hub", False)
    return Frame(**shared, system=table.get("system"), _hub=hub, _own=own, _stations=stations)


def _link(table: dict[str, Any], folder: Path) -> Link:
    listed = epsg.link(table["epsg"]) if "epsg" in table else None
    area = _area(table["area"]) if "area" in table else listed.area if listed else None
    return Link(
        table["source"],
        table["target"],
        _helmert(table, folder, listed),
        citation=table.get("citation", ""),
        epsg=table.get("epsg"),
        area=area,
        accuracy=listed.accuracy if listed else None,
        holds_at=decimal_year(table["holds_at"]) if "holds_at" in table else None,
        crs=crs_text(table["crs"]) if "crs" in table else None,
    )


def _area(values: Any) -> Area:
    area = Area(*_numbers(values, "area", 4, "west, south, east, north"))
    if not -90 <= area.south < area.north <= 90 or max(abs(area.west), abs(area.east)) > 180:
        raise InputError("area must be west, south, east and north, in degrees")
    return area


def _helmert(table: dict[str, Any], folder: Path, listed: Link | None) -> Helmert:
    if "file" in table:
        _refuse(table, [*_INLINE, *_NUMBERS], "file, which holds the whole transformation")
        return Helmert.load(folder / table["file"])
    sigmas = _parameters(table, "sigmas", "rate_sigmas") or None
    if "values" in table:
        (rotation,) = _required(table, "rotation") if _rotates(table) else ["small-angle"]
        if rotation not in ("exact", "small-angle"):
            raise InputError('rotation must be "exact" or "small-angle"')
        return Helmert(
            convention=table.get("convention", None if _rotates(table) else "position-vector"),
            exact=rotation == "exact",
            epoch=table.get("epoch"),
            pivot=table.get("pivot"),
            sigmas=sigmas,
            **_parameters(table, "values", "rates"),
        )
    if listed is None:
        raise InputError("a link needs values, a file saved by frames fit, or an epsg code")
    _refuse(table, list(_INLINE), "EPSG's parameters; give values too")
    if (listed.source, listed.target) == (table["target"], table["source"]):
        raise InputError(f"EPSG:{listed.epsg} runs the other way; swap source and target")
    given = listed.helmert
    options: dict[str, Any] = {
        key: getattr(given, key) for key in ("convention", "exact", "epoch", "pivot")
    }
    options |= given.parameters
    return Helmert(**options, sigmas=sigmas)


def _refuse(table: Mapping[str, Any], keys: list[str], other: str) -> None:
    for key in keys:
        if key in table:
            raise InputError(f"{key} does not go with {other}")


def _rotates(table: Mapping[str, Any]) -> bool:
    return any(any(table.get(key, ())[4:]) for key in ("values", "rates"))


def _parameters(table: Mapping[str, Any], values: str, rates: str) -> dict[str, Any]:
    """Two lists in the table's units, by name and in metres, radians and years."""
    parameters = {}
    for key, prefix in ((values, ""), (rates, "d")):
        if key in table:
            units = _units(table, "length", "scale", "angle")
            numbers = _numbers(table[key], key, len(_ORDER), ", ".join(_ORDER))
            for name, number in zip(_ORDER, numbers, strict=True):
                parameters[prefix + name] = number * units[kind_of(name)]
    return parameters


def _plate_model(table: dict[str, Any]) -> PlateModel:
    name, frame, plates = _required(table, "name", "frame", "plates")
    units = _units(table, "length", "angle")

    def vector(values: Any, key: str, kind: Kind) -> tuple[float, ...]:
        return tuple(number * units[kind] for number in _numbers(values, key, 3, "x, y, z"))

    bias = table.get("origin_rate_bias")
    return PlateModel(
        name,
        frame,
        {plate.upper(): vector(rates, plate, "angle") for plate, rates in plates.items()},
        None if bias is None else vector(bias, "origin_rate_bias", "length"),
        table.get("citation", ""),
    )
