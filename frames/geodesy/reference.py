"""What the numbers of a set of points mean, and how two such meanings relate.

This is the one place that interprets a frame's name, a CRS, a form and a kind of height. Whatever
is not known is None. Nothing is looked up before it is asked for, so local points never load PROJ.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum
from functools import cached_property

from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic
from frames.geodesy.crs import (
    alike,
    coordinate_system,
    crs_name,
    horizontal_crs,
    lookup,
    vertical_crs,
    with_vertical,
)
from frames.geodesy.datums import GeodeticDatum
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.geodesy.registry import Registry, shipped_registry
from frames.support.errors import InputError
from frames.support.options import verb

# The names of the coordinates in each form, in the order of the array's columns.
FORMS = {
    "cartesian": ("x", "y", "z"),
    "grid": ("east", "north", "h"),
    "geographic": ("lon", "lat", "h"),
    "height": ("h",),
}


class HeightKind(Enum):
    """The values are those of ``Points.height_kind``, where they can be given."""

    ELLIPSOIDAL = "ellipsoidal"
    # Orthometric, normal or above sea level, in a system that is not named.
    GRAVITY_RELATED = "gravity-related"
    # In the height system of a compound or vertical CRS.
    NAMED = "named"
    NOT_STATED = "not stated"


@dataclass(frozen=True)
class Height:
    """A kind of height. ``system`` is the vertical CRS of a named one."""

    kind: HeightKind = HeightKind.NOT_STATED
    system: str | None = None

    @property
    def gravity_related(self) -> bool:
        """Whether it is known not to be ellipsoidal."""
        return self.kind in (HeightKind.GRAVITY_RELATED, HeightKind.NAMED)

    @property
    def name(self) -> str:
        """That of the height system, such as ``ODN``, or else of the kind."""
        if self.system is None:
            return self.kind.value
        return str(lookup(self.system).name).replace(" height", "")

    @property
    def description(self) -> str:
        """For a message: ``ellipsoidal heights``, ``heights in ODN``."""
        if self.system is not None:
            return f"heights in {self.name}"
        if self.kind is HeightKind.NOT_STATED:
            return "heights of no stated kind"
        return f"{self.kind.value} heights"

    def same_system(self, other: Height) -> bool:
        """Whether both are named, and have one vertical datum, whatever their units."""
        if self.system is None or other.system is None:
            return False
        return (
            self.system == other.system or lookup(self.system).datum == lookup(other.system).datum
        )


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
    """The labels of a set of points, or of one end of a transformation, and what follows from them.

    Inside the library lengths are always metres and angles degrees. ``geocentric`` says that
    cartesian x, y, z lie on the Earth as seen from its centre. The ``form`` is empty where an
    option leaves it open. ``epochs`` are the first and the last at which the coordinates hold;
    references that differ only in those are equal. ``names`` is the registry of a user's catalog.
    """

    form: str = "cartesian"
    dimension: int = 3
    frame: str | None = None
    crs: str | None = None
    axes: str | None = None
    height_kind: str | None = None
    geocentric: bool = False
    epochs: tuple[float, float] | None = field(default=None, compare=False)
    names: Registry | None = field(default=None, compare=False, repr=False)

    @property
    def registry(self) -> Registry:
        return self.names or shipped_registry()

    @cached_property
    def horizontal_crs(self) -> str | None:
        """The CRS without its height system."""
        return None if self.crs is None else horizontal_crs(self.crs)

    @cached_property
    def vertical_crs(self) -> str | None:
        """The CRS's height system."""
        return None if self.crs is None else vertical_crs(self.crs)

    @cached_property
    def datum(self) -> GeodeticDatum | None:
        """The frame that is named, or else the CRS's datum, whichever says more."""
        of_crs = None if self.crs is None else self.registry.of_crs(self.crs)
        if self.frame is None:
            return of_crs
        named = self.registry.named(self.frame)
        return of_crs if of_crs and (of_crs == named or of_crs.realises(named)) else named

    @property
    def named_datum(self) -> GeodeticDatum | None:
        """The `datum`, if it has a name by which a route can be found."""
        return None if self.datum is None or self.datum.by_shift else self.datum

    @property
    def name(self) -> str | None:
        """That of `named_datum`."""
        return None if self.named_datum is None else self.named_datum.name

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
        if not self.form:
            return declared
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
        if self.vertical_crs is not None:
            return Height(HeightKind.NAMED, self.vertical_crs)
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
        named, of_crs = self.registry.named(self.frame), self.registry.of_crs(self.crs)
        if named.ellipsoid is None or of_crs == named:
            return None
        fits = of_crs is None or of_crs.is_same(named)
        if of_crs is not None and of_crs.by_shift:
            fits = not named.is_geocentric
        elif of_crs is not None and not fits:
            fits = self.registry.shares_projection(of_crs, named)
        if fits and alike(named.ellipsoid, coordinate_system(self.horizontal_crs).ellipsoid):
            return None
        what = "on another ellipsoid" if of_crs is None else f"in {of_crs.name}"
        return f"{crs_name(self.crs)} is {what}, and does not go with {named.name}"

    @property
    def is_local(self) -> bool:
        """Whether it is a user's frame, whose x, y, z may be a site's own and not geocentric."""
        return self.datum is not None and self.datum.own

    def placed(self, where: str) -> Reference:
        """The same as places on the Earth, or an error that starts with ``where``.

        Cartesian x, y, z that name no grid are taken as geocentric at any distance, as a
        satellite's are.
        """
        if self.system is not None:
            return self
        if self.dimension == 1:
            raise InputError(
                f"{where}heights alone are not places on the Earth; give positions too"
            )
        if self.form == "cartesian" and self.dimension == 3:
            return replace(self, geocentric=True)
        known = "" if self.crs is None else f", which {crs_name(self.crs)} is not"
        raise InputError(
            f"{where}points with {', '.join(FORMS[self.form][: self.dimension])} need the CRS of "
            f"their grid{known}; give one such as EPSG:25830, or tie local coordinates to a frame "
            f"with {verb('fit')}"
        )

    def in_datum(self, datum: GeodeticDatum | None) -> Reference:
        """The same with a datum as its frame, even one that only a CRS's WKT defines."""
        if datum is None:
            return self
        known = self.registry.named(datum.name)
        is_known = (known.ellipsoid, known.title) == (datum.ellipsoid, datum.title)
        return replace(
            self, frame=datum.name, names=self.names if is_known else self.registry.knowing(datum)
        )

    def may_be_in(self, frame: str) -> bool:
        """Whether these coordinates can be taken as they are for those of a frame."""
        named = self.registry.named(frame)
        if self.frame is not None:
            own = self.registry.named(self.frame)
            return own.is_same(named) or named.name in self.registry.equals(own)
        return replace(self, frame=frame).contradiction() is None

    def with_height(self, height: Height) -> Reference:
        """The same, labelled for such heights if it has any."""
        if self.system is not None and not self.system.has_horizontal:
            return self
        stated = height.kind in (HeightKind.ELLIPSOIDAL, HeightKind.GRAVITY_RELATED)
        crs = with_vertical(self.horizontal_crs, height.system)
        return replace(self, crs=crs, height_kind=height.kind.value if stated else None)


def relate(first: Reference, second: Reference, *, horizontal: bool = False) -> Relation:
    """How two references relate. With ``horizontal``, their heights are left out of it."""
    relation = _of_datums(first, second)
    if relation is Relation.SAME and not _written_alike(first, second):
        placed = first.system is not None and second.system is not None
        local = first.system is None and second.system is None
        relation = Relation.CONVERSION if placed or local else Relation.UNKNOWN
    if horizontal or 2 in (first.dimension, second.dimension):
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
