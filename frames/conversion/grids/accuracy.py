"""What a grid file says of its own accuracy, and where its data end."""

from __future__ import annotations

import json
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from frames.conversion.grids import binary, geotiff
from frames.conversion.grids.layers import (
    Band,
    DamagedError,
    Layer,
    UnreadableError,
    in_cells,
    interpolated,
)
from frames.geodesy.ellipsoid import GRS80
from frames.support.arrays import Floats, Mask, map_chunks

# The axis of each band of accuracy: east, north and up, or for translations x, y and z.
_AXES = {
    "longitude_offset_accuracy": 0,
    "latitude_offset_accuracy": 1,
    "ellipsoidal_height_offset_accuracy": 2,
    "geoid_undulation_accuracy": 2,
    "vertical_offset_accuracy": 2,
    "east_velocity_accuracy": 0,
    "north_velocity_accuracy": 1,
    "up_velocity_accuracy": 2,
    "x_translation_accuracy": 0,
    "y_translation_accuracy": 1,
    "z_translation_accuracy": 2,
}
_LENGTHS = {"metre": 1.0, "millimetres per year": 1e-3, "metres per year": 1.0}
_ANGLES = {"arc-second": math.radians(1 / 3600), "degree": math.radians(1), "radian": 1.0}
# Metres. A grid of offsets whose sigmas are all smaller, as OSTN15's are, means them as zeros.
_LEAST = 1e-3
_OF_CONTENT = (ValueError, LookupError, TypeError, ArithmeticError, RecursionError)


class GridContents:
    """One file's bands of accuracy and its gaps, each read when first asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @property
    def lack(self) -> str | None:
        """Why the grid gives no sigmas, or None if it gives some."""
        return self._accuracy if isinstance(self._accuracy, str) else None

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes for which it gives sigmas."""
        return () if isinstance(self._accuracy, str) else tuple(self._accuracy)

    def sigmas(self, places: Floats) -> Floats:
        """``(n, 3)`` in m or m/yr at longitudes and latitudes; NaN where an axis's is unknown."""
        sigmas = np.zeros((len(places), 3))
        bands = {} if isinstance(self._accuracy, str) else self._accuracy

        def fill(part: slice) -> None:
            for axis, values in bands.items():
                sigmas[part, axis] = interpolated(self._layers, values, places[part])

        map_chunks(fill, len(places))
        return sigmas

    def beside_gaps(self, places: Floats) -> Mask:
        """Which places lie in a cell with an empty corner, where PROJ makes do with the others."""
        found = np.zeros(len(places), dtype=bool)

        def fill(part: slice) -> None:
            found[part] = in_cells(self._layers, self._gaps, places[part])

        if self._gaps:
            map_chunks(fill, len(places))
        return found

    def is_damaged(self) -> bool:
        """Whether some of the file cannot be read. This reads all of it."""
        try:
            with _reading():
                if self._path.suffix.lower() == ".json":
                    return not json.loads(self._path.read_bytes())
                for layer in self._layers:
                    for band in layer.bands:
                        band.read()
                return not self._layers and self._path.suffix.lower() in (".tif", ".gsb")
        except UnreadableError as error:
            return isinstance(error, DamagedError)

    @cached_property
    def _layers(self) -> list[Layer]:
        with open(self._path, "rb") as file:
            start = file.read(16)
        if geotiff.is_tiff(start):
            return geotiff.read_layers(self._path)
        if binary.is_ntv2(start):
            return binary.read_ntv2(self._path)
        return binary.read_gtx(self._path) if self._path.suffix.lower() == ".gtx" else []

    @cached_property
    def _gaps(self) -> list[Mask]:
        """For each layer, the cells with an empty corner; or nothing, if no layer has any."""
        try:
            with _reading():
                if not any(layer.may_have_gaps for layer in self._layers):
                    return []
                gaps = [np.isnan(layer.bands[0].read()) for layer in self._layers]
        except UnreadableError:
            return []  # PROJ has accepted the file, and refuses places in a cell that is all empty.
        if not any(gap.any() for gap in gaps):
            return []
        return [gap[:-1, :-1] | gap[:-1, 1:] | gap[1:, :-1] | gap[1:, 1:] for gap in gaps]

    @cached_property
    def _accuracy(self) -> dict[int, list[Floats]] | str:
        """For each axis that has them, each layer's sigmas. Or else why there are none."""
        try:
            with _reading():
                return _accuracy(self._layers)
        except UnreadableError as error:
            return f"its accuracy cannot be read, as {error}"


@lru_cache(maxsize=16)
def contents_of(path: Path, written: float) -> GridContents:
    """The contents of a file as it was written at that time, read once in a process."""
    return GridContents(path)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (OSError, struct.error, zlib.error, *_OF_CONTENT):
        raise DamagedError("the file is damaged") from None


def _accuracy(layers: Sequence[Layer]) -> dict[int, list[Floats]] | str:
    by_layer = [
        {_AXES[band.name]: band for band in layer.bands if band.name in _AXES} for layer in layers
    ]
    axes = sorted({axis for bands in by_layer for axis in bands})
    if not axes:
        return "the grid has no bands of accuracy"
    usable = {}
    for axis in axes:
        bands = [bands.get(axis) for bands in by_layer]
        # Zero, negative numbers and one number for a whole grid all stand for "unknown".
        if _varies(bands):
            sigmas = [_in_metres(*pair, axis) for pair in zip(bands, layers, strict=True)]
            rates = any(band is not None and "velocity" in band.name for band in bands)
            if rates or any((values > _LEAST).any() for values in sigmas):
                usable[axis] = sigmas
    return usable or "the grid's bands of accuracy hold only a placeholder"


def _varies(bands: Sequence[Band | None]) -> bool:
    known = np.concatenate([band.values[band.values > 0] for band in bands if band is not None])
    return bool(len(known) and known.min() < known.max() < np.inf)


def _in_metres(band: Band | None, layer: Layer, axis: int) -> Floats:
    if band is None:
        return np.full(layer.nodes[::-1], np.nan)
    values = np.where(band.values > 0, band.values, np.nan)
    if band.unit in _LENGTHS:
        return values * _LENGTHS[band.unit]
    if band.unit == binary.UNSTATED:
        raise UnreadableError("NTv2 does not say whether it is in metres or in seconds of arc")
    if band.unit not in _ANGLES or axis == 2:
        raise UnreadableError(f"its unit, {band.unit[:40]!r}, is not known")
    latitudes = layer.south_west[1] + layer.spacing[1] * np.arange(layer.nodes[1])
    meridional, prime_vertical = GRS80.radii(latitudes)
    radii = meridional if axis == 1 else prime_vertical * np.cos(np.radians(latitudes))
    return values * (_ANGLES[band.unit] * radii[:, None])
