"""What the numbers of a set of points mean, and how two such meanings relate.

This is the one place that interprets a frame's name, a CRS, a form and a kind of height. Whatever
is not known is None. Nothing is looked up before it is asked for, so local points never load PROJ.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic
from frames.geodesy.crs import alike, coordinate_system, crs_name, horizontal_crs, vertical_crs
from frames.geodesy.datums import GeodeticDatum, datum_named, datum_of_crs
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.heights import Height, HeightKind


class Relation(IntEnum):
    """What it takes to get from one reference to another, from the least to the most."""

    SAME = 0
    # One datum, written in another form, projection or axes: exact, and needs no parameters.
    CONVERSION = 1
    # One side says too little to tell.
    UNKNOWN = 2
    # Another datum, or another kind of height.
    TRANSFORMATION = 3


@dataclass(frozen=True)
class Reference:
    """The labels of a set of points, and what follows from them.

    Inside the library lengths are always metres and angles degrees. ``geocentric`` says that
    cartesian x, y, z lie on the Earth as seen from its centre.
    """

    form: str = "cartesian"
    dimension: int = 3
    frame: str | None = None
    crs: str | None = None
    axes: str | None = None
    height_kind: str | None = None
    geocentric: bool = False

    @cached_property
    def horizontal_crs(self) -> str | None:
        """The CRS without its height system."""
        return None if self.crs is None else horizontal_crs(self.crs)

    @cached_property
    def datum(self) -> GeodeticDatum | None:
        """The frame that is named, or else the CRS's datum, whichever says more."""
        of_crs = None if self.crs is None else datum_of_crs(self.crs)
        if self.frame is None:
            return of_crs
        named = datum_named(self.frame)
        return of_crs if of_crs is not None and of_crs.system == named.name else named

    @cached_property
    def ellipsoid(self) -> Ellipsoid | None:
        """That of the CRS, or else of the frame."""
        if self.horizontal_crs is not None:
            return coordinate_system(self.horizontal_crs).ellipsoid
        return None if self.datum is None else self.datum.ellipsoid

    @property
    def assumes_ellipsoid(self) -> bool:
        """Whether these are latitudes and longitudes that name no ellipsoid."""
        return self.form == "geographic" and self.ellipsoid is None

    @cached_property
    def system(self) -> CoordinateSystem | None:
        """How a place on the Earth is written; None for local coordinates, or heights alone."""
        return self.system_on(GRS80)

    def system_on(self, default: Ellipsoid) -> CoordinateSystem | None:
        """As `system`, on the ellipsoid ``default`` if none is named."""
        if self.dimension == 1:
            return None
        declared = None if self.horizontal_crs is None else coordinate_system(self.horizontal_crs)
        if self.form == "geographic":
            return Geographic(self.ellipsoid or default, getattr(declared, "meridian", 0.0))
        if declared is not None and declared.form == "grid":
            return declared
        cartesian = self.form == "cartesian" and self.dimension == 3
        if self.geocentric or (cartesian and isinstance(declared, Geocentric)):
            return Geocentric(self.ellipsoid or default)
        return None

    @cached_property
    def height(self) -> Height:
        """What the third coordinate, or the only one, is measured from."""
        if self.dimension == 2:
            return Height()
        if self.crs is not None and (system := vertical_crs(self.crs)) is not None:
            return Height(HeightKind.NAMED, system)
        if self.geocentric:
            return Height(HeightKind.ELLIPSOIDAL)
        return Height() if self.height_kind is None else Height(HeightKind(self.height_kind))

    @property
    def description(self) -> str:
        """For a message or a report: ``ETRF2000 (EPSG:25830)``."""
        crs = None if self.crs is None else crs_name(self.crs)
        if self.frame is not None and crs is not None:
            return f"{self.frame} ({crs})"
        return self.frame or crs or "no stated frame or CRS"

    def contradiction(self) -> str | None:
        """Why these labels cannot all be true, if they cannot."""
        if self.crs is None:
            return None
        if self.height_kind == HeightKind.ELLIPSOIDAL.value and self.height.system is not None:
            named_heights = self.height.description
            return f"the heights are ellipsoidal, but {crs_name(self.crs)} has {named_heights}"
        if self.frame is None or self.horizontal_crs is None:
            return None
        named, of_crs = datum_named(self.frame), datum_of_crs(self.crs)
        if named.ellipsoid is None:
            return None
        if not alike(named.ellipsoid, coordinate_system(self.horizontal_crs).ellipsoid):
            what = "on another ellipsoid" if of_crs is None else f"in {of_crs.name}"
        elif of_crs is None or of_crs.is_same(named) or (of_crs.ensemble and not named.ensemble):
            return None  # The CRS of an ensemble, such as a UTM zone, lends only its form.
        else:
            what = f"in {of_crs.name}"
        return f"{crs_name(self.crs)} is {what}, and does not go with {named.name}"


def relate(first: Reference, second: Reference, *, plan: bool = False) -> Relation:
    """How two references relate. With ``plan``, their heights are left out of it."""
    relation = _of_datums(first, second)
    if relation is Relation.SAME and not _written_alike(first, second):
        placed = first.system is not None and second.system is not None
        local = first.system is None and second.system is None
        relation = Relation.CONVERSION if placed or local else Relation.UNKNOWN
    if plan or 2 in (first.dimension, second.dimension):
        return relation
    of_heights = relate_heights(first.height, second.height)
    return of_heights if first.dimension == second.dimension == 1 else max(relation, of_heights)


def relate_heights(first: Height, second: Height) -> Relation:
    """How two kinds of height relate. One that is not stated goes with an ellipsoidal one."""
    if not first.gravity_related and not second.gravity_related:
        return Relation.SAME
    if first.system is not None and second.system is not None:
        return Relation.SAME if first.same_system(second) else Relation.TRANSFORMATION
    if HeightKind.ELLIPSOIDAL in (first.kind, second.kind):
        return Relation.TRANSFORMATION
    return Relation.SAME if first.kind is second.kind else Relation.UNKNOWN


def _of_datums(first: Reference, second: Reference) -> Relation:
    if first.ellipsoid and second.ellipsoid and not alike(first.ellipsoid, second.ellipsoid):
        return Relation.TRANSFORMATION
    if first.datum is not None and second.datum is not None:
        return Relation.SAME if first.datum.is_same(second.datum) else Relation.TRANSFORMATION
    if first.horizontal_crs is not None and first.horizontal_crs == second.horizontal_crs:
        return Relation.SAME
    return Relation.UNKNOWN


def _written_alike(first: Reference, second: Reference) -> bool:
    if (first.axes or "en") != (second.axes or "en"):
        return False
    both_geocentric = isinstance(first.system, Geocentric) and isinstance(second.system, Geocentric)
    return both_geocentric or first.system == second.system
