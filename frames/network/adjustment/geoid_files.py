"""A geoid from a file: DynAdjust's ``.geo`` and ``.gsb``, or any grid that PROJ reads."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from frames.catalog.grids import Folders, Grids
from frames.conversion.grids.proj_pipeline import geoid_heights
from frames.formats.dynadjust.geoid import read_geoid, recognise_geoid
from frames.observations.geoid import GeoidModel, GridGeoid
from frames.support.arrays import Floats
from frames.support.files import PathLike


def read_geoid_file(name: PathLike, grids: Folders) -> GeoidModel:
    """The geoid in a file, which is looked for in the folders of grids too."""
    path = Grids.of(grids).path(name)
    if recognise_geoid(path):
        geoid = read_geoid(path)
        geoid.source = str(name)
        return geoid
    return GridGeoid(str(name), partial(_heights, path))


def _heights(path: Path, longitudes: Floats, latitudes: Floats) -> list[Floats]:
    return [geoid_heights(path, np.column_stack([longitudes, latitudes]))]
