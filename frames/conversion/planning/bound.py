"""A CRS's own ``+towgs84``, ``+nadgrids`` or ``+geoidgrids``, as an operation of the route."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from frames.catalog.entries import Link, Operation, Operations
from frames.catalog.grids import Grids
from frames.catalog.methods import Geoid, GridFile, ShiftGrid
from frames.geodesy.crs import alike, bound_crs, coordinate_system, crs_name, datum_shift
from frames.geodesy.datums import GeodeticDatum
from frames.geodesy.ellipsoid import GRS80, WGS84
from frames.geodesy.reference import Reference
from frames.geodesy.registry import Registry
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, warn
from frames.support.options import option

_OWN = "the CRS's datum"
_NULL = "+towgs84=0,0,0"


def shift_of(crs: str | None) -> str | None:
    """The CRS's shift as PROJ writes it, if it has one that changes anything."""
    if crs is None or (bound := bound_crs(crs)) is None:
        return None
    if bound.coordinate_operation.grids or alike(coordinate_system(crs).ellipsoid, WGS84):
        return datum_shift(crs)
    return datum_shift(crs) or _NULL  # No shift, but a change of ellipsoid.


def shifts(
    source: Reference, target: Reference, grids: Grids
) -> tuple[Operations, GeodeticDatum | None, GeodeticDatum | None, Operations]:
    """The operations out of the source's CRS, the frames between, and those into the target's."""
    first, last = source.named_datum, target.named_datum
    leaves, enters = _needed(source, target)
    head: Operations = ()
    tail: Operations = ()
    if leaves is not None:
        first = _hub(source.registry, leaves, None if enters else last)
        head = (_operation(leaves, source.name, first.name, grids, inverted=False),)
    elif first is None and (last or enters) and (null := _null(source)):
        first = _hub(source.registry, null, None if enters else last)
    if enters is not None:
        last = _hub(source.registry, enters, first)
        tail = (_operation(enters, target.name, last.name, grids, inverted=True),)
    elif last is None and first and (null := _null(target)) and not first.is_geocentric:
        last = first if first.own else _hub(source.registry, null, None)
    return head, first, last, tail


def _null(end: Reference) -> str | None:
    """The CRS, if a shift of zeros says that it is in WGS 84."""
    crs = end.horizontal_crs
    return crs if crs and bound_crs(crs) and not shift_of(crs) else None


def _needed(source: Reference, target: Reference) -> tuple[str | None, str | None]:
    """The CRS at each end, if its shift is needed for this job."""
    leaves, enters = shift_of(source.horizontal_crs), shift_of(target.horizontal_crs)
    if target.named_datum is None and target.horizontal_crs is None:
        return None, None
    if leaves and enters:
        if leaves == enters and alike(source.ellipsoid or GRS80, target.ellipsoid or GRS80):
            return None, None
    elif source.named_datum is not None and source.named_datum == target.named_datum:
        return None, None
    elif leaves and target.named_datum is None and not _null(target):
        raise InputError(
            f"{crs_name(source.crs or '')} has a shift to WGS 84, and {crs_name(target.crs or '')} "
            f"names no datum; give it the same {leaves} to stay in that datum, or +datum=WGS84 to "
            "leave it"
        )
    return (source.horizontal_crs if leaves else None), (target.horizontal_crs if enters else None)


def _hub(names: Registry, crs: str, other: GeodeticDatum | None) -> GeodeticDatum:
    """Where a bound CRS's shift leads. A geocentric frame at the other end stands for that."""
    hub = names.resolve(bound_crs(crs).target_crs.to_string())[0]
    if hub is None:
        raise InputError(f"{crs_name(crs)} has a shift to a CRS that names no datum")
    if other is None or other == hub or not (hub.ensemble and other.is_geocentric):
        return hub
    if not other.realises(hub):
        warn(
            f"the CRS's own {shift_of(crs) or _NULL} leads to {hub.name}; {other.name} is taken "
            "for that, which holds only to a metre or two"
        )
    return other


def _operation(crs: str, name: str | None, hub: str, grids: Grids, *, inverted: bool) -> Operation:
    """The operation from the CRS's datum, called ``name`` if it has one, to ``hub``; or back."""
    shift = shift_of(crs) or ""
    hub_crs = bound_crs(crs).target_crs.to_string()
    own, other = (coordinate_system(x).ellipsoid for x in (crs, hub_crs))
    name, citation = name or _OWN, f"the CRS's own {shift}"
    if (file := _one_file(bound_crs(crs), grids)) is not None:
        grid = ShiftGrid(file)
        return Operation(Link(name, hub, grid, citation, ellipsoids=(own, other)), inverted)
    helmert = Helmert.from_proj(shift)
    if not inverted or not helmert.parameters.keys() & {"rx", "ry", "rz"}:
        return Operation(Link(name, hub, helmert, citation, ellipsoids=(own, other)), inverted)
    citation += ", reversed as PROJ reverses it, by the transposed matrix"
    return Operation(Link(hub, name, _transposed(helmert), citation, ellipsoids=(other, own)))


def geoid_operations(
    vertical: str | None, end: Reference, grids: Grids, *, inverted: bool
) -> Operations:
    """The step to the heights of a vertical CRS that names its own geoid, or back; or none."""
    bound = None if vertical is None else _bound_heights(vertical)
    if bound is None or (file := _one_file(bound, grids)) is None:
        return ()
    if not alike(end.ellipsoid or GRS80, WGS84) or shift_of(end.horizontal_crs):
        raise InputError(
            f"{file.name} gives heights above the ellipsoid of WGS 84, which the CRS that names it "
            f"is not on; link it to its own frame in a file for {option('catalog')}"
        )
    citation, ellipsoids = f"the CRS's own +geoidgrids={file.name}", ((end.ellipsoid or GRS80),) * 2
    link = Link(end.name or _OWN, "the CRS's heights", Geoid(file), citation, ellipsoids=ellipsoids)
    return (Operation(link, inverted),)


@lru_cache(maxsize=64)
def _bound_heights(vertical: str) -> Any:
    """The vertical CRS with its ``+geoidgrids``, or None if it has none."""
    from pyproj import CRS

    system = CRS(vertical)
    return system if system.is_bound else None


def _one_file(bound: Any, grids: Grids) -> GridFile | None:
    listed = [grid.short_name for grid in bound.coordinate_operation.grids]
    names = [each.lstrip("@") for text in listed for each in text.split(",")]
    if len(names) > 1:
        raise InputError(
            f"the CRS lists the grids {', '.join(names)}, of which PROJ would take any that is at "
            "hand; name the one that holds your points"
        )
    return GridFile(names[0], found=grids.path(names[0])) if names else None


def _transposed(helmert: Helmert) -> Helmert:
    """``x = R' (X - t) / (1 + s)``, by which PROJ, and so every GIS, gives coordinates in the CRS.

    R is the small-angle matrix, so this is the true inverse only to first order in the rotations.
    """
    given = helmert.parameters
    matrix, offset = helmert.affine()
    scale = 1 + given.get("s", 0.0)
    shifts = dict(zip(("tx", "ty", "tz"), (-matrix.T @ offset / scale**2).tolist(), strict=True))
    angles: dict[str, Any] = {name: -given.get(name, 0.0) for name in ("rx", "ry", "rz")}
    return Helmert(convention=POSITION_VECTOR, exact=False, s=1 / scale - 1, **shifts, **angles)
