"""One explicit PROJ operation on one file. PROJ chooses nothing, and falls back on nothing."""

from __future__ import annotations

import atexit
import json
import os
import re
import shutil
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np

from frames.catalog.grids import model_parts
from frames.conversion.grids.condition import refuse_if_damaged, warn_if_not_as_listed
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.support.arrays import Floats, map_chunks
from frames.support.errors import InputError

_TO_RADIANS = "+step +proj=unitconvert +xy_in=deg +xy_out=rad"
_TO_DEGREES = "+step +proj=unitconvert +xy_in=rad +xy_out=deg"
_KEPT = 32  # Pipelines that a thread keeps open.
# PROJ's objects belong to the thread that made them. They belong to its process too: a forked child
# shares the position in each open file with its parent, and would read the wrong nodes.
_threads = threading.local()
# Even in quotes, PROJ reads these as the end of a name, or as a comment. Nor is it given raw bytes.
_NOT_IN_A_PATH = re.compile("[,;#=\x00-\x1f\ud800-\udfff]")


@dataclass(frozen=True)
class ProjPipeline:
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
        complete = np.isfinite(result).all()
        for path in self._files:
            if not complete:
                refuse_if_damaged(path)
            warn_if_not_as_listed(path)
        return result

    @property
    def _is_model(self) -> bool:
        return self.operation.endswith("+model")

    @cached_property
    def _files(self) -> list[Path]:
        parts = model_parts(self.path) if self._is_model else []
        return [self.path, *filter(Path.is_file, map(self.path.parent.joinpath, parts))]

    def _transformer(self) -> Any:
        opened = vars(_threads).setdefault(f"opened by {os.getpid()}", {})
        if self not in opened:
            if len(opened) >= _KEPT:
                del opened[next(iter(opened))]
            opened[self] = self._open()
        return opened[self]

    def _open(self) -> Any:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        scratch = Path(mkdtemp(prefix="frames-"))
        try:
            step = f"+step {self.text(self._for_proj(scratch))}"
            steps = [_TO_RADIANS, step, _TO_DEGREES] if self.angular else [step]
            transformer = Transformer.from_pipeline(" ".join(["+proj=pipeline", *steps]))
            transformer.transform(0.0, 0.0, 0.0, 2000.0)  # Only now does PROJ keep the file open.
        except ProjError as error:
            refuse_if_damaged(self.path, opens=False)
            cause = str(error).rpartition("Internal Proj Error: ")[2].rstrip(")")
            raise InputError(
                f"{self.path}: PROJ cannot use this file for {self.operation.split()[0]} "
                f"({cause}); it may be damaged, or a grid of another kind"
            ) from None
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            if scratch.exists():  # Windows keeps a file for as long as it is open.
                atexit.register(_close_and_remove, scratch)
        return transformer

    def _for_proj(self, scratch: Path) -> Path:
        """The file, or a stand-in for it where PROJ would not find its way."""
        if proj_can_name(self.path) and not self._is_model:
            return self.path
        if not proj_can_name(scratch):
            raise InputError(
                f"PROJ cannot open {self.path} by way of the temporary folder {scratch.parent}; "
                "set the variable TMPDIR to a folder whose name has none of , ; # ="
            )
        stand_in = scratch / _NOT_IN_A_PATH.sub("_", self.path.name)
        if self._is_model:
            # PROJ looks for a model's grids in the folders of the whole process, not beside it.
            stand_in.write_text(json.dumps(_with_whole_paths(self.path)), encoding="utf-8")
            return stand_in
        with suppress(OSError):  # Windows lets few users make links.
            stand_in.symlink_to(self.path.absolute())
        return stand_in if stand_in.is_file() else Path(shutil.copyfile(self.path, stand_in))


def proj_can_name(path: Path) -> bool:
    """Whether a path can stand in a PROJ string."""
    return _NOT_IN_A_PATH.search(os.fspath(path)) is None


def _close_and_remove(scratch: Path) -> None:
    vars(_threads).clear()
    shutil.rmtree(scratch, ignore_errors=True)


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


def vertical_pipeline(path: Path, multiplier: int = 1) -> ProjPipeline:
    """Adds a multiple of a grid's value to the height. For a geoid, 1 goes from H to h."""
    return ProjPipeline(f"+proj=vgridshift +multiplier={multiplier} +grids", path)


def geoid_heights(path: Path, places: Floats) -> Floats:
    """A geoid's N at ``(n, 2)`` longitudes and latitudes in degrees; NaN outside the grid."""
    heights = vertical_pipeline(path).run(np.pad(places[:, :2], ((0, 0), (0, 1))))[:, 2]
    return np.where(np.isfinite(heights), heights, np.nan)
