"""One explicit PROJ operation on one file. PROJ chooses nothing, and falls back on nothing."""

from __future__ import annotations

import json
import os
import shutil
import threading
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.support.arrays import Floats, map_chunks
from frames.support.errors import InputError

_TO_RADIANS = "+step +proj=unitconvert +xy_in=deg +xy_out=rad"
_TO_DEGREES = "+step +proj=unitconvert +xy_in=rad +xy_out=deg"
_KEPT = 32  # Pipelines that a thread keeps open.
# PROJ's objects belong to the thread that made them.
_threads = threading.local()


@dataclass(frozen=True)
class Pipeline:
    """``operation`` ends with the key that takes the file, as ``+proj=hgridshift +grids``.

    If it is ``angular``, points are longitude and latitude in degrees, and a height.
    """

    operation: str
    path: Path
    angular: bool = True
    # A file that is written anew is opened anew.
    written: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "written", _written(self.path))

    def text(self, path: Path | None = None) -> str:
        """The step as PROJ reads it."""
        quoted = os.fspath(path or self.path).replace('"', '""')
        return f'{self.operation}="{quoted}"'

    def run(
        self, coordinates: Floats, epochs: Floats | None = None, *, inverse: bool = False
    ) -> Floats:
        """``(n, 3)`` new coordinates, which are not finite for a point outside the file's data."""
        result = np.empty(coordinates.shape)
        direction = "INVERSE" if inverse else "FORWARD"

        def fill(part: slice) -> None:
            columns = [*coordinates[part].T, *([] if epochs is None else [epochs[part]])]
            # pyproj takes an array of one element for a number, with a warning.
            given = [each.item() if len(each) == 1 else each.copy() for each in columns]
            moved = self._transformer().transform(*given, direction=direction, inplace=True)
            for axis in range(3):
                result[part, axis] = moved[axis]

        map_chunks(fill, len(coordinates))
        return result

    def _transformer(self) -> Any:
        opened = vars(_threads).setdefault("opened", {})
        if self not in opened:
            if len(opened) >= _KEPT:
                del opened[next(iter(opened))]
            opened[self] = self._open()
        return opened[self]

    def _open(self) -> Any:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        with TemporaryDirectory(prefix="frames-", ignore_cleanup_errors=True) as scratch:
            step = f"+step {self.text(self._for_proj(Path(scratch)))}"
            steps = [_TO_RADIANS, step, _TO_DEGREES] if self.angular else [step]
            try:
                transformer = Transformer.from_pipeline(" ".join(["+proj=pipeline", *steps]))
            except ProjError as error:
                cause = str(error).rpartition("Internal Proj Error: ")[2].rstrip(")")
                raise InputError(
                    f"{self.path}: PROJ cannot use this file for {self.operation.split()[0]} "
                    f"({cause}); it may be damaged, or a grid of another kind"
                ) from None
            transformer.transform(0.0, 0.0, 0.0, 2000.0)  # Only now does PROJ keep the file open.
        return transformer

    def _for_proj(self, scratch: Path) -> Path:
        """The file, or a copy of it for the two cases in which PROJ would not find its way."""
        copy = scratch / self.path.name.replace(",", "_")
        if self.operation.endswith("+model"):
            # PROJ looks for a model's grids in the folders of the whole process, not beside it.
            copy.write_text(json.dumps(_with_whole_paths(self.path)), encoding="utf-8")
            return copy
        if "," in os.fspath(self.path) and self.operation.endswith("+grids"):
            return Path(shutil.copyfile(self.path, copy))  # A comma would start another grid.
        return self.path


def _written(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _with_whole_paths(path: Path) -> Any:
    try:
        model = json.loads(path.read_text(encoding="utf-8"))
        for component in model["components"]:
            grid = component["spatial_model"]
            grid["filename"] = os.fspath(path.parent / grid["filename"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path} is not a deformation model that PROJ can read") from None
    return model


def ellipsoid_text(ellipsoid: Ellipsoid) -> str:
    """An ellipsoid in a PROJ string."""
    if ellipsoid == GRS80:
        return "+ellps=GRS80"
    return f"+a={ellipsoid.semi_major!r} +f={ellipsoid.flattening!r}"


def vertical_pipeline(path: Path, multiplier: int = 1) -> Pipeline:
    """Adds a multiple of a grid's value to the height. For a geoid, 1 goes from H to h."""
    return Pipeline(f"+proj=vgridshift +multiplier={multiplier} +grids", path)


def geoid_heights(path: Path, places: Floats) -> Floats:
    """A geoid's N at ``(n, 2)`` longitudes and latitudes in degrees; NaN outside the grid."""
    heights = vertical_pipeline(path).run(np.pad(places[:, :2], ((0, 0), (0, 1))))[:, 2]
    return np.where(np.isfinite(heights), heights, np.nan)
