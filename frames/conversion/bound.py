"""A CRS's own shift to WGS 84, its ``+towgs84`` or ``+nadgrids``, as a leg of the route."""

from __future__ import annotations

from frames.catalog.entries import Leg, Link
from frames.catalog.grids import Grids
from frames.catalog.operations import GridFile, ShiftGrid
from frames.geodesy.crs import alike, bound_crs, coordinate_system, datum_shift
from frames.geodesy.ellipsoid import WGS84
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError

_OWN = "the CRS's datum"


def shift_of(crs: str | None) -> str | None:
    """The CRS's shift as PROJ writes it, if it has one that changes anything."""
    if crs is None or (bound := bound_crs(crs)) is None:
        return None
    if bound.coordinate_operation.grids or alike(coordinate_system(crs).ellipsoid, WGS84):
        return datum_shift(crs)
    return datum_shift(crs) or "+towgs84=0,0,0"  # No shift, but a change of ellipsoid.


def hub_of(crs: str) -> str:
    """The CRS that a bound CRS's shift leads to: nearly always WGS 84."""
    return str(bound_crs(crs).target_crs.to_string())


def leg_of(crs: str, name: str | None, hub: str, grids: Grids, *, inverted: bool) -> Leg:
    """The leg from the CRS's datum, called ``name`` if it has one, to ``hub``; or back."""
    shift = shift_of(crs) or ""
    own, other = coordinate_system(crs).ellipsoid, coordinate_system(hub_of(crs)).ellipsoid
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
