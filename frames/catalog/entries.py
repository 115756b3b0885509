"""What a catalog holds: systems, their realisations, the links between them, and plate models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from frames.catalog.areas import Area
from frames.catalog.methods import HeightMethod, Method, kind_of
from frames.core.points import Points, evolve, locate, points_from
from frames.core.result import Displayable
from frames.geodesy.datums import name_key
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.helmert.ends import Ends
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class CatalogEntry:
    """A datum as users see it. ``epsg`` holds the codes of its geodetic CRSs."""

    name: str
    title: str = field(default="", compare=False, repr=False)
    aliases: tuple[str, ...] = field(default=(), compare=False, repr=False)
    epsg: tuple[int, ...] = field(default=(), compare=False, repr=False)
    epsg_datum: int | None = field(default=None, compare=False, repr=False)
    citation: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class System(CatalogEntry):
    """A terrestrial reference system, such as ETRS89: a definition, which frames realise."""


@dataclass(frozen=True, kw_only=True)
class Frame(CatalogEntry):
    """A realisation, such as ETRF2000. ``system`` is the name of the system that it realises."""

    system: str | None = None
    _stations: Points | str | None = field(default=None, compare=False, repr=False)

    @cached_property
    def stations(self) -> Points | None:
        """The stations that realise the frame, if the catalog holds them."""
        if self._stations is None:
            return None
        points = points_from(self._stations)
        names = {name_key(name) for name in (self.name, *self.aliases)}
        if points.frame is not None and name_key(points.frame) not in names:
            raise InputError(
                f"{locate(points)}the stations of {self.name} say that they are in "
                f"{points.frame}; transform them, or give the frame that name as an alias"
            )
        return evolve(points, frame=self.name)


@dataclass(frozen=True)
class Link:
    """A transformation between two frames, in the direction in which it was published."""

    source: str
    target: str
    operation: Method
    citation: str = ""
    epsg: int | None = None
    area: Area | None = None
    # EPSG's figure for the whole operation, in metres. It is not a sigma.
    accuracy: float | None = None
    # The one epoch at which the link holds, if it does not hold at all.
    holds_at: float | None = None
    # The grid that the parameters act on: the target's, or else the source's.
    crs: str | None = None
    # The grid that results are written on unless another form is asked, if they are geocentric.
    written_on: str | None = None
    # Those of the source and of the target. For a link to or between heights, the frame's twice.
    ellipsoids: tuple[Ellipsoid, Ellipsoid] = field(default=(GRS80, GRS80), compare=False)
    # Whether it has no error, as a change of prime meridian has none.
    by_definition: bool = False
    # The references between which it was fitted, if it was.
    ends: Ends | None = field(default=None, compare=False, repr=False)
    # What a report says of its choice, and what is warned of.
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)

    @property
    def helmert(self) -> Helmert:
        """The operation, if it is a Helmert transformation."""
        if not isinstance(self.operation, Helmert):
            kind = kind_of(self.operation)
            raise InputError(f"{self.source} to {self.target} is a {kind}, and has no parameters")
        return self.operation


@dataclass(frozen=True)
class Operation:
    """A step of a route: a link, followed forwards or ``inverted``."""

    link: Link
    inverted: bool = False

    @property
    def source(self) -> str:
        return self.link.target if self.inverted else self.link.source

    @property
    def target(self) -> str:
        return self.link.source if self.inverted else self.link.target

    @property
    def method(self) -> Method:
        """What the link does in its published direction."""
        return self.link.operation

    @property
    def of_heights(self) -> bool:
        """Whether it leads to or from a height system."""
        return isinstance(self.method, HeightMethod)

    @property
    def ends(self) -> Ends | None:
        """The references between which it was fitted, in the direction of the route."""
        ends = self.link.ends
        return ends.reversed() if ends is not None and self.inverted else ends

    def with_link(self, **changes: Any) -> Operation:
        """The same, with some fields of its link replaced."""
        return Operation(replace(self.link, **changes), self.inverted)

    @property
    def ellipsoids(self) -> tuple[Ellipsoid, Ellipsoid]:
        """Those on which the points enter and leave."""
        first, second = self.link.ellipsoids
        return (second, first) if self.inverted else (first, second)

    @cached_property
    def helmert(self) -> Helmert:
        """The transformation in the direction of the route."""
        return self.link.helmert.inverse() if self.inverted else self.link.helmert

    def __str__(self) -> str:
        return f"{self.source} to {self.target}"


Operations = tuple[Operation, ...]


def backwards(operations: Operations) -> Operations:
    """The same links, from the end to the start."""
    return tuple(
        Operation(operation.link, not operation.inverted) for operation in reversed(operations)
    )


def with_remarks(operations: Operations, *warnings: str, notes: tuple[str, ...] = ()) -> Operations:
    """The operations, with something to be said wherever they are used."""
    first, link = operations[0], operations[0].link
    first = first.with_link(notes=link.notes + notes, warnings=link.warnings + warnings)
    return first, *operations[1:]


@dataclass(frozen=True)
class Country:
    """Whose official route a CRS or a height system takes."""

    name: str
    # The frame that its CRSs on an ensemble mean; None if the catalog has no tie to the ITRF.
    frame: str | None = None
    # How EPSG's names for its areas start.
    regions: tuple[str, ...] = ()
    area: Area | None = None
    # The epoch of the frame's coordinates.
    epoch: float | None = None
    citation: str = ""
    # What a user should know of its route, or why it has none.
    remark: str = ""


@dataclass(frozen=True)
class PlateModel:
    """Rotation rates of rigid plates in a frame, in rad/yr, and its origin rate bias in m/yr."""

    name: str
    frame: str
    plates: Mapping[str, tuple[float, ...]]
    origin_rate_bias: tuple[float, ...] | None = None
    citation: str = ""
    # Of the rotation rates, for the plates that have them.
    sigmas: Mapping[str, tuple[float, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Listing(Displayable):
    """Part of a catalog, to be shown: systems and frames, or one frame with its links."""

    _report = "catalog"
    systems: tuple[System, ...]
    frames: tuple[Frame, ...]
    plate_models: tuple[PlateModel, ...] = ()
    steps: Operations | None = None
    countries: tuple[Country, ...] = ()

    @property
    def points(self) -> Points:
        stations = None if self.steps is None else self.frames[0].stations
        if stations is None:
            raise InputError("there are no points to write; name one frame that holds stations")
        return stations


def source_text(link: Link) -> str:
    """Where a link's figures come from."""
    code = "" if link.epsg is None else f"EPSG:{link.epsg}"
    return "; ".join(filter(None, [link.citation, code])) or "not stated"
