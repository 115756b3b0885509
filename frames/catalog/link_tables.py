"""The ``[[link]]`` tables of a catalog file."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from frames.catalog import epsg, epsg_tables
from frames.catalog.areas import Area
from frames.catalog.entries import Link
from frames.catalog.grids import published_file
from frames.catalog.methods import (
    DeformationModel,
    Geoid,
    GridFile,
    HeightGrid,
    HeightMethod,
    HeightOffset,
    HeightTriangulation,
    Method,
    ShiftGrid,
    SiteTie,
    TranslationGrid,
    Triangulation,
    VelocityGrid,
)
from frames.datum.similarity import kind_of
from frames.geodesy.crs import coordinate_system, crs_name, crs_text, lookup, with_vertical
from frames.geodesy.datums import epsg_code, name_key
from frames.geodesy.epochs import decimal_year
from frames.geodesy.reference import Reference
from frames.geodesy.registry import Registry, datum_named
from frames.geodesy.units import Kind, quantity, unit_size
from frames.helmert.ends import Endpoint, Ends
from frames.helmert.storage import SITE_FORMAT, ends_from_dict, read_content
from frames.helmert.transformation import Helmert, helmert_state, without_ends
from frames.support.errors import InputError
from frames.support.options import option
from frames.support.strict_toml import Table, ValueType, items, required

EPOCH = int | float | str
# The order of the IERS's tables.
_ORDER = ("tx", "ty", "tz", "s", "rx", "ry", "rz")
_NUMBERS: dict[str, ValueType] = {"units": list, "sigmas": list, "rate_sigmas": list}
_INLINE: dict[str, ValueType] = {
    "values": list,
    "rates": list,
    "convention": str,
    "rotation": str,
    "epoch": EPOCH,
    "pivot": list,
}
KEYS: dict[str, ValueType] = {
    "source": str,
    "target": str,
    "citation": str,
    "area": list,
    "holds_at": EPOCH,
    "crs": str | int,
    "epsg": int,
    "file": str,
    **_NUMBERS,
    **_INLINE,
}
# Each names a file, or several to choose from, and says what it does.
_FILE_KEYS = (
    "shift_grid",
    "translation_grid",
    "triangulation",
    "deformation_model",
    "geoid",
    "height_grid",
    "height_triangulation",
)
ADDED_KEYS: dict[str, ValueType] = {
    **dict.fromkeys((*_FILE_KEYS, "velocity_grid"), str | list),
    "epsg": int | list,
    "height_offset": int | float | str,
    "source_crs": str | int,
    "target_crs": str | int,
    "from_epoch": EPOCH,
    "to_epoch": EPOCH,
    "accuracy": int | float | str,
    "sigma_epoch": EPOCH,
    "serves": list,
}
_OF_HELMERTS = (*_INLINE, *_NUMBERS, "file", "crs", "sigma_epoch")

# The links that follow one another from one frame to the next. Nearly always there is one.
Chain = tuple[Link, ...]


@dataclass(frozen=True)
class LinkEntry:
    """The two ends of a link. Its variants, the best first, are made when a route needs them."""

    source: str
    target: str
    variants: Callable[[], tuple[Chain, ...]]
    # Whether its target is a vertical CRS.
    to_heights: bool = False
    # The frames and systems on whose routes alone it is used, if it is not for all.
    serves: tuple[str, ...] = ()
    own: bool = True

    def load(self) -> Link:
        """The first link of the best variant."""
        return self.variants()[0][0]

    @property
    def is_null(self) -> bool:
        """Whether it changes nothing, at any epoch."""
        link, *more = self.variants()[0]
        zeros = isinstance(link.operation, Helmert) and not any(link.operation.parameters.values())
        return zeros and not (more or self.serves or link.holds_at or link.crs)


def link_entry(table: Table, folder: Path | None) -> LinkEntry:
    """The entry of a table in a user's ``folder``, or else in a shipped file."""
    source, target = required(table, "source", "target")
    serves = items(table.get("serves", []), "serves", str, "frames or systems")
    if folder is None:
        to_heights = target.startswith("EPSG:")
        return LinkEntry(source, target, _Lazy(table), to_heights, serves, own=False)
    variants = tuple((_checked(first), *rest) for first, *rest in _variants(table, folder))
    to_heights = isinstance(variants[0][0].operation, HeightMethod)
    return LinkEntry(source, target, partial(tuple, variants), to_heights, serves)


class _Lazy:
    """A shipped link's variants, made once. Unlike a cached function, it can be pickled."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._made: tuple[Chain, ...] | None = None

    def __call__(self) -> tuple[Chain, ...]:
        if self._made is None:
            self._made = _variants(self._table, None)
        return self._made


def entry_of(link: Link) -> LinkEntry:
    """The entry of a link that is already made."""
    return LinkEntry(link.source, link.target, partial(tuple, ((_checked(link),),)))


def numbers(values: object, key: str, count: int, order: str) -> tuple[float, ...]:
    """A list of ``count`` finite numbers."""
    found = items(values, key, int | float, f"{count} numbers: {order}", count)
    return tuple(quantity(item, "length", key) for item in found)


def unit_sizes(table: Table, *kinds: Kind) -> dict[Kind, float]:
    """The sizes of the table's ``units``."""
    what = f"the units of {', '.join(kinds)}"
    names = items(table.get("units"), "units", str, what, len(kinds))
    return {kind: unit_size(name, kind) for kind, name in zip(kinds, names, strict=True)}


def area_of(table: Table) -> Area | None:
    """The table's ``area``, if it has one."""
    if "area" not in table:
        return None
    area = Area(*numbers(table["area"], "area", 4, "west, south, east, north"))
    if not -90 <= area.south < area.north <= 90 or max(abs(area.west), abs(area.east)) > 180:
        raise InputError("area must be west, south, east and north, in degrees")
    return area


def grid_files(table: Table, key: str, folder: Path | None) -> tuple[GridFile, ...]:
    """The files that a key names: beside a user's catalog, or else wherever grids are kept."""
    files = []
    for name in _one_or_more(table, key, str, "file names"):
        if not name.strip() or "\0" in name:
            raise InputError(f"{key} must name a file")
        files.append(published_file(name) if folder is None else GridFile(name, beside=folder))
    return tuple(files)


def _one_or_more(table: Table, key: str, kind: type, what: str) -> tuple[Any, ...]:
    if key not in table:
        return ()
    values = table[key] if isinstance(table[key], list) else [table[key]]
    if not values:
        raise InputError(f"{key} is an empty list")
    return items(values, key, kind, what)


def _checked(link: Link) -> Link:
    """A user's link. A fit that knows what it acts on must agree with the link's ``crs``."""
    if link.crs is not None and coordinate_system(link.crs).form != "grid":
        raise InputError(f"crs names the grid that the target is on, and {link.crs} is none")
    if isinstance(link.operation, SiteTie):
        ends = replace(ends_from_dict(link.operation.content), as_written=True)
        site = ends.source if ends.target.converts else ends.target
        if link.crs is not None and site.system != coordinate_system(link.crs):
            raise InputError("a site calibration knows its own grid; leave out crs")
        return replace(link, ends=ends, crs=None)
    fitted = helmert_state(link.operation).ends if isinstance(link.operation, Helmert) else None
    ends = fitted or Ends(Endpoint(Reference()), Endpoint(Reference()), as_written=True)
    if ends.heights != "transformed" or (ends.source.converts and not ends.source.geocentric):
        raise InputError(
            "a fit without heights, between two placed references, cannot be a link; apply it "
            f"with {option('using')}, or fit it with heights"
        )
    target = ends.target.reference
    if link.crs is not None and target.system not in (None, coordinate_system(link.crs)):
        raise InputError(
            f"the fit ends in {ends.target.description}, not on {crs_name(link.crs)}; leave out crs"
        )
    if fitted is not None:
        link = replace(link, operation=without_ends(link.helmert), ends=ends)
    if ends.target.geocentric:
        return replace(link, crs=None, written_on=link.crs)
    if (crs := link.crs or (None if target.system is None else target.horizontal_crs)) is None:
        from_grid = ends.source.system is not None and not ends.source.geocentric
        return replace(link, crs=ends.source.reference.horizontal_crs) if from_grid else link
    grid = replace(target, form="grid", crs=with_vertical(crs, target.vertical_crs))
    site = (
        ends.source
        if ends.source.geocentric
        else Endpoint(replace(ends.source.reference, form="grid"))
    )
    return replace(link, crs=crs, ends=replace(ends, source=site, target=Endpoint(grid)))


def between_frames(link: Link, registry: Registry) -> Link:
    """A link whose fitted ends bear the names of its frames, or an error if they are others."""
    if link.ends is None:
        return link
    ends, names = (link.ends.source, link.ends.target), (link.source, link.target)
    fitted = [replace(end.reference, names=registry) for end in ends]
    for end, name, other in zip(fitted, names, names[::-1], strict=True):
        # NTF (Paris) is NTF, with longitudes from another meridian.
        if end.datum is None or end.may_be_in(name) or end.datum.name.startswith(f"{name} ("):
            continue
        finding = (
            f"the link from {link.source} to {link.target} holds a transformation from "
            f"{fitted[0].description} to {fitted[1].description}"
        )
        one_fits = any(x.datum and x.may_be_in(at) for x, at in zip(fitted, names, strict=True))
        swapped = end.may_be_in(other) and not one_fits
        if swapped or not (end.datum.own or registry.named(name).own):
            remedy = "swap its source and target" if swapped else "correct its frames"
            raise InputError(f"{finding}; {remedy}")
        link = replace(link, warnings=(f"{finding}; {end.datum.name} is taken for {name}",))
    source, target = (
        replace(end, reference=own if (new := replace(own, frame=name)).contradiction() else new)
        for end, own, name in zip(ends, fitted, names, strict=True)
    )
    assert link.ends is not None
    return replace(link, ends=replace(link.ends, source=source, target=target))


def _variants(table: Table, folder: Path | None) -> tuple[Chain, ...]:
    codes = _one_or_more(table, "epsg", int, "codes")
    kinds = [key for key in (*_FILE_KEYS, "height_offset") if key in table]
    if not any("triangulation" in kind for kind in kinds):
        _refuse(table, ("source_crs", "target_crs"), "anything but a triangulation")
    if kinds:
        _refuse(table, (*kinds[1:], *_OF_HELMERTS, "epsg"), kinds[0])
        links = [_link(table, each, None) for each in _operations(table, kinds[0], folder)]
    elif codes:
        links = [_listed(table, folder, code) for code in codes]
    elif "velocity_grid" in table and not any(key in table for key in _OF_HELMERTS):
        return tuple((_link(table, each, None),) for each in _motions(table, folder))
    else:
        links = [_link(table, _saved(table, folder) or _helmert(table, None), None)]
    if "velocity_grid" not in table:
        _refuse(table, ("from_epoch", "to_epoch"), "a link that has no velocity_grid")
        return tuple((link,) for link in links)
    if isinstance(links[0].operation, HeightMethod):
        raise InputError("velocity_grid does not go with a link to heights")
    required(table, "from_epoch")
    return tuple(
        (link, replace(link, operation=motion, epsg=None, accuracy=None, crs=None))
        for link in links
        for motion in _motions(table, folder)
    )


def _link(table: Table, operation: Method, listed: Link | None) -> Link:
    listed = listed or Link("", "", operation)
    accuracy = listed.accuracy
    if "accuracy" in table and (accuracy := quantity(table["accuracy"], "length", "accuracy")) <= 0:
        raise InputError("accuracy must be more than zero")
    return Link(
        table["source"],
        table["target"],
        operation,
        citation=table.get("citation", ""),
        epsg=listed.epsg,
        area=area_of(table) or listed.area,
        accuracy=accuracy,
        holds_at=decimal_year(table["holds_at"]) if "holds_at" in table else None,
        crs=crs_text(table["crs"]) if "crs" in table else None,
    )


def _listed(table: Table, folder: Path | None, code: int) -> Link:
    listed = epsg.link(code)
    if isinstance(listed.operation, Helmert):
        return _link(table, _saved(table, folder) or _helmert(table, listed), listed)
    _refuse(table, _OF_HELMERTS, f"EPSG:{code}, which is no Helmert transformation")
    if folder is not None:
        _require_direction(table, code)
    return _link(table, listed.operation, listed)


def _require_direction(table: Table, code: int) -> None:
    """Refuse a grid of EPSG's whose source is the link's target, or the other way round."""
    listed = epsg.link(code)

    def named(key: str) -> str:
        vertical = epsg_code(table[key]) is not None and lookup(table[key]).is_vertical
        return name_key(lookup(table[key]).name if vertical else datum_named(table[key]).name)

    if named("source") == name_key(listed.target) or named("target") == name_key(listed.source):
        raise InputError(f"the grid of EPSG:{code} runs the other way; swap source and target")


def _operations(table: Table, key: str, folder: Path | None) -> list[Method]:
    if key == "height_offset":
        return [HeightOffset(quantity(table[key], "length", key))]
    make: Callable[[GridFile], Method]
    if key == "triangulation":
        given = "source_crs" in table or "target_crs" in table
        source, target = _map_grids(table, "source_crs", "target_crs") if given else (None, None)
        make = partial(Triangulation, source_crs=source, target_crs=target)
    elif key == "height_triangulation":
        _refuse(table, ["target_crs"], key)
        make = partial(HeightTriangulation, crs=_map_grids(table, "source_crs")[0])
    else:
        makers: dict[str, Callable[[GridFile], Method]] = {
            "shift_grid": ShiftGrid if folder is None else _shift_grid,
            "translation_grid": TranslationGrid,
            "deformation_model": DeformationModel,
            "geoid": Geoid,
            "height_grid": HeightGrid,
        }
        make = makers[key]
    return [make(file) for file in grid_files(table, key, folder)]


def _shift_grid(file: GridFile) -> ShiftGrid:
    """As EPSG describes a file of this name, such as one of NADCON5; or else like NTv2."""
    name = Path(file.name).name
    listed = epsg_tables.operation_with_file(name) if name.endswith(".tif") else None
    return replace(listed, file=file) if isinstance(listed, ShiftGrid) else ShiftGrid(file)


def _map_grids(table: Table, *keys: str) -> list[str]:
    systems = [crs_text(value) for value in required(table, *keys)]
    for key, crs in zip(keys, systems, strict=True):
        if coordinate_system(crs).form != "grid":
            raise InputError(f"{key} names the map grid of the triangles, and {crs} is none")
    return systems


def _motions(table: Table, folder: Path | None) -> list[VelocityGrid]:
    start = decimal_year(table["from_epoch"]) if "from_epoch" in table else None
    end = decimal_year(required(table, "to_epoch")[0])
    return [VelocityGrid(file, start, end) for file in grid_files(table, "velocity_grid", folder)]


def _saved(table: Table, folder: Path | None) -> Helmert | SiteTie | None:
    if "file" not in table:
        return None
    _refuse(table, [*_INLINE, *_NUMBERS], "file, which holds the whole transformation")
    content = read_content(path := (folder or Path()) / table["file"])
    is_site = content.get("format") == SITE_FORMAT
    return SiteTie(content, path.parent) if is_site else Helmert.load(path)


def _helmert(table: Table, listed: Link | None) -> Helmert:
    sigmas = _parameters(table, "sigmas", "rate_sigmas") or None
    if "values" in table:
        _refuse(table, ["sigma_epoch"], "values, whose sigmas hold at their own epoch")
        (rotation,) = required(table, "rotation") if _rotates(table) else ["small-angle"]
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
        raise InputError("a link needs values, a file saved by frames fit, an epsg code or a grid")
    _refuse(table, _INLINE, "EPSG's parameters; give values too")
    if (listed.source, listed.target) == (table["target"], table["source"]):
        raise InputError(f"EPSG:{listed.epsg} runs the other way; swap source and target")
    given = listed.helmert
    if "sigma_epoch" in table:
        given = given.with_epoch(table["sigma_epoch"])
    options = {key: getattr(given, key) for key in ("convention", "exact", "epoch", "pivot")}
    options |= given.parameters
    return Helmert(**options, sigmas=sigmas)


def _refuse(table: Table, keys: Iterable[str], other: str) -> None:
    for key in keys:
        if key in table:
            raise InputError(f"{key} does not go with {other}")


def _rotates(table: Table) -> bool:
    return any(any(table.get(key, ())[4:]) for key in ("values", "rates"))


def _parameters(table: Table, values: str, rates: str) -> dict[str, Any]:
    """Two lists in the table's units, by name and in metres, radians and years."""
    parameters = {}
    for key, prefix in ((values, ""), (rates, "d")):
        if key in table:
            units = unit_sizes(table, "length", "scale", "angle")
            given = numbers(table[key], key, len(_ORDER), ", ".join(_ORDER))
            for name, number in zip(_ORDER, given, strict=True):
                parameters[prefix + name] = number * units[kind_of(name)]
    return parameters
