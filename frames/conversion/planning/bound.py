"""A CRS's own shift to WGS 84, its ``+towgs84`` or ``+nadgrids``, as a leg of the route."""

from __future__ import annotations

from typing import NamedTuple

from frames.catalog.catalog import Catalog, resolve
from frames.catalog.entries import CatalogEntry, Leg, Legs, Link, System, is_own
from frames.catalog.grids import Grids
from frames.catalog.operations import GridFile, ShiftGrid
from frames.conversion.planning.ends import End, is_listed, realises
from frames.geodesy.crs import alike, bound_crs, coordinate_system, crs_name, datum_shift
from frames.geodesy.ellipsoid import WGS84
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, warn

_OWN = "the CRS's datum"
_NULL = "+towgs84=0,0,0"


def shift_of(crs: str | None) -> str | None:
    """The CRS's shift as PROJ writes it, if it has one that changes anything."""
    if crs is None or (bound := bound_crs(crs)) is None:
        return None
    if bound.coordinate_operation.grids or alike(coordinate_system(crs).ellipsoid, WGS84):
        return datum_shift(crs)
    return datum_shift(crs) or _NULL  # No shift, but a change of ellipsoid.


class Shifts(NamedTuple):
    """The legs out of the source's CRS and into the target's, and the frames between them."""

    head: Legs
    first: CatalogEntry | None
    last: CatalogEntry | None
    tail: Legs


def shifts(catalog: Catalog, source: End, target: End, grids: Grids) -> Shifts:
    """What the ends' own shifts add to the route. Without any, the frames are the ends' own."""
    first, last = source.reference, target.reference
    leaves, enters = _needed(source, target)
    head: Legs = ()
    tail: Legs = ()
    if leaves is not None:
        first = _hub(catalog, leaves, None if enters else last)
        head = (_leg(leaves, source.name, first.name, grids, inverted=False),)
    elif first is None and (last or enters) and (null := _null(source)):
        first = _hub(catalog, null, None if enters else last)
    if enters is not None:
        last = _hub(catalog, enters, first)
        tail = (_leg(enters, target.name, last.name, grids, inverted=True),)
    elif last is None and first and (null := _null(target)) and not is_listed(catalog, first):
        last = first if is_own(first) else _hub(catalog, null, None)
    return Shifts(head, first, last, tail)


def _null(end: End) -> str | None:
    """The CRS, if a shift of zeros says that it is in WGS 84."""
    return end.crs if end.crs and bound_crs(end.crs) and not shift_of(end.crs) else None


def _needed(source: End, target: End) -> tuple[str | None, str | None]:
    """The CRS at each end, if its shift is needed for this job."""
    leaves, enters = shift_of(source.crs), shift_of(target.crs)
    if target.reference is None and target.crs is None:
        return None, None
    if leaves and enters:
        if leaves == enters and alike(source.ellipsoid, target.ellipsoid):
            return None, None
    elif source.reference is not None and source.reference == target.reference:
        return None, None
    elif leaves and target.reference is None and not _null(target):
        raise InputError(
            f"{crs_name(source.crs or '')} has a shift to WGS 84, and {crs_name(target.crs or '')} "
            f"names no datum; give it the same {leaves} to stay in that datum, or +datum=WGS84 to "
            "leave it"
        )
    return (source.crs if leaves else None), (target.crs if enters else None)


def _hub(catalog: Catalog, crs: str, other: CatalogEntry | None) -> CatalogEntry:
    """Where a bound CRS's shift leads. A geocentric frame at the other end stands for that."""
    hub = resolve(catalog, _hub_crs(crs))[0]
    if hub is None:
        raise InputError(f"{crs_name(crs)} has a shift to a CRS that names no datum")
    if other is None or other == hub or not (isinstance(hub, System) and is_listed(catalog, other)):
        return hub
    if not realises(other, hub):
        warn(
            f"the CRS's own {shift_of(crs) or _NULL} leads to {hub.name}; {other.name} is taken "
            "for that, which holds only to a metre or two"
        )
    return other


def _hub_crs(crs: str) -> str:
    """The CRS that a bound CRS's shift leads to: nearly always WGS 84."""
    return str(bound_crs(crs).target_crs.to_string())


def _leg(crs: str, name: str | None, hub: str, grids: Grids, *, inverted: bool) -> Leg:
    """The leg from the CRS's datum, called ``name`` if it has one, to ``hub``; or back."""
    shift = shift_of(crs) or ""
    own, other = coordinate_system(crs).ellipsoid, coordinate_system(_hub_crs(crs)).ellipsoid
    name, citation = name or _OWN, f"the CRS's own {shift}"
    if files := [grid.short_name for grid in bound_crs(crs).coordinate_operation.grids]:
        names = [each.lstrip("@") for text in files for each in text.split(",")]
        if len(names) > 1:
            raise InputError(
                f"the CRS lists several grids in {shift}, of which PROJ would take any that is at "
                "hand; name the one that holds your points"
            )
        grid = ShiftGrid(GridFile(names[0], found=grids.path(names[0])))
        return Leg(Link(name, hub, grid, citation, ellipsoids=(own, other)), inverted)
    helmert = Helmert.from_proj(shift)
    if not inverted or not helmert.parameters.keys() & {"rx", "ry", "rz"}:
        return Leg(Link(name, hub, helmert, citation, ellipsoids=(own, other)), inverted)
    citation += ", reversed as PROJ reverses it, by the transposed matrix"
    return Leg(Link(hub, name, _transposed(helmert), citation, ellipsoids=(other, own)))


def _transposed(helmert: Helmert) -> Helmert:
    """``x = R' (X - t) / (1 + s)``, by which PROJ, and so every GIS, gives coordinates in the CRS.

    R is the small-angle matrix, so this is the true inverse only to first order in the rotations.
    """
    given = helmert.parameters
    matrix, offset = helmert.affine()
    scale = 1 + given.get("s", 0.0)
    tx, ty, tz = (-matrix.T @ offset / scale**2).tolist()
    rx, ry, rz = (-given.get(name, 0.0) for name in ("rx", "ry", "rz"))
    return Helmert(
        convention=POSITION_VECTOR,
        exact=False,
        tx=tx,
        ty=ty,
        tz=tz,
        rx=rx,
        ry=ry,
        rz=rz,
        s=1 / scale - 1,
    )
