"""What a link does to coordinates, besides a Helmert transformation.

Each class describes the published direction, from the link's source to its target. They hold data
only: `frames.conversion` runs them. None of them changes the epoch that points are labelled with.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from frames.helmert.transformation import Helmert


@dataclass(frozen=True)
class GridFile:
    """A grid, a triangulation or a model, by its name in PROJ-data or in the user's catalog."""

    name: str
    # What the same content is called in other formats, such as the agency's own.
    other_names: tuple[str, ...] = ()
    # The folder of the catalog that names it, which is searched first.
    beside: Path | None = None
    # Where it is. A pipeline always has it.
    found: Path | None = None

    @property
    def path(self) -> Path:
        """The absolute path of a file that has been found."""
        if self.found is None:
            raise LookupError(f"{self.name} has not been looked for")
        return self.found


@dataclass(frozen=True)
class ShiftGrid:
    """Offsets of latitude and longitude, as in NTv2, indexed by the source's coordinates.

    PROJ's ``gridshift`` follows the interpolation that a GeoTIFF names, as NADCON5 needs.
    """

    file: GridFile
    method: Literal["hgridshift", "gridshift"] = "hgridshift"
    # Whether it shifts ellipsoidal heights too.
    heights: bool = False


@dataclass(frozen=True)
class TranslationGrid:
    """Geocentric translations, interpolated in a grid: PROJ's ``xyzgridshift``."""

    file: GridFile
    # The frame whose latitude and longitude index the grid.
    indexed_by: Literal["source", "target"] = "source"
    # False if it is defined for horizontal positions alone, so that a height passes unchanged.
    heights: bool = True


@dataclass(frozen=True)
class Triangulation:
    """Horizontal coordinates by affine maps on triangles: PROJ's ``tinshift``.

    It takes east and north in ``source_crs`` to those in ``target_crs``. Without them it acts on
    longitude and latitude in degrees.
    """

    file: GridFile
    source_crs: str | None = None
    target_crs: str | None = None


@dataclass(frozen=True)
class VelocityGrid:
    """Adds ``v (end - start)``, with east, north and up velocities from a grid.

    A ``start`` of None is each point's own epoch. An ``end`` of None is the epoch that was asked
    for, in a change of epoch.
    """

    file: GridFile
    start: float | None = None
    end: float | None = None


@dataclass(frozen=True)
class DeformationModel:
    """Adds the displacement at each point's own epoch: PROJ's ``defmodel``.

    The grids that the model names lie in its folder.
    """

    file: GridFile


@dataclass(frozen=True)
class Geoid:
    """``H = h - N``: from a frame's ellipsoidal heights to a height system."""

    file: GridFile


@dataclass(frozen=True)
class HeightGrid:
    """From one height system to another, by adding a grid's value."""

    file: GridFile


@dataclass(frozen=True)
class HeightOffset:
    """From one height system to another, by adding a constant."""

    metres: float


@dataclass(frozen=True)
class HeightTriangulation:
    """From one height system to another, on triangles in east and north of ``crs``."""

    file: GridFile
    crs: str


@dataclass(frozen=True)
class SiteTie:
    """A site calibration, as the content of its file."""

    content: Mapping[str, Any] = field(hash=False)
    folder: Path | None = None


HeightMethod = Geoid | HeightGrid | HeightOffset | HeightTriangulation
Method = (
    Helmert
    | ShiftGrid
    | TranslationGrid
    | Triangulation
    | VelocityGrid
    | DeformationModel
    | SiteTie
    | HeightMethod
)

_KINDS: dict[type, str] = {
    ShiftGrid: "shift grid",
    TranslationGrid: "translation grid",
    Triangulation: "triangulation",
    VelocityGrid: "velocity grid",
    DeformationModel: "deformation model",
    SiteTie: "site calibration",
    Geoid: "geoid",
    HeightGrid: "height grid",
    HeightOffset: "height offset",
    HeightTriangulation: "height triangulation",
}


def kind_of(method: Method) -> str:
    """What a report calls an operation. A Helmert transformation is a change of "frame"."""
    return _KINDS.get(type(method), "frame")


def file_of(method: Method) -> GridFile | None:
    """The file that an operation needs, if it needs one."""
    return None if isinstance(method, Helmert | HeightOffset | SiteTie) else method.file


def needs_epoch(method: Method) -> bool:
    """Whether the result depends on the epoch of the points."""
    if isinstance(method, Helmert):
        return method.time_dependent
    if isinstance(method, VelocityGrid):
        return method.start is None
    return isinstance(method, DeformationModel)


def has_sigmas(method: Method) -> bool:
    """Whether its parameters have a covariance."""
    if isinstance(method, SiteTie):
        return "covariance" in method.content
    return isinstance(method, Helmert) and method.covariance is not None
