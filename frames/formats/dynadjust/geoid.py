"""DynAdjust's geoid files: values by station (``.geo``), and grids in NTv2's layout (``.gsb``)."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frames.formats.dynadjust.lines import number, warn_of_cut
from frames.geodesy.units import ARCSEC
from frames.observations.geoid import GeoidModel, GridGeoid, PointGeoid
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.text import read_bytes, read_start, read_text

_GRID_START = b"NUM_OREC"
# A header has 11 records of 16 bytes: 8 for a name, and 8 for a value.
_RECORD, _HEADER = 16, 11 * 16
# Metres and arcseconds that no geoid height and no deflection reaches. Grids mark gaps by -999.
_HIGHEST, _STEEPEST = 150.0, 300.0
# The share of a cell by which rounding may put a point outside its grid.
_EDGE = 1e-6


def recognise_geoid(path: PathLike) -> bool:
    """Whether a file is a grid in NTv2's layout, or a geoid file by its first line or its name."""
    if read_start(path).startswith(_GRID_START) or Path(path).suffix.lower() == ".geo":
        return True
    return read_start(path).lstrip(b"\xef\xbb\xbf").startswith(b"# DNA geoid")


def read_geoid(path: PathLike) -> GeoidModel:
    """The geoid heights and deflections of a ``.geo`` or a ``.gsb`` file."""
    if read_start(path).startswith(_GRID_START):
        return GridGeoid(source=str(path), interpolate=partial(_interpolate, _grids(path)))
    return _by_station(path)


def _by_station(path: PathLike) -> PointGeoid:
    """Lines of a name, N in metres, and xi and eta in arcseconds. A name may hold spaces."""
    rows: dict[str, list[float]] = {}
    texts = read_text(path).split("\n")
    for line, text in enumerate(texts, 1):
        if not text.strip(" \t\x1a") or text.lstrip().startswith(("#", "*", "!")):
            continue
        name, *fields = text.strip().rsplit(maxsplit=3)
        try:
            height, xi, eta = map(number, fields)
        except ValueError:
            raise InputError(
                f"{path}, line {line}: expected a name, N, and the deflections xi and eta in "
                f"arcseconds; got {' '.join(text.split())[:60]!r}"
            ) from None
        if line == len(texts) and text == text.rstrip():
            xi_decimals, eta_decimals = (len(field.partition(".")[2]) for field in fields[1:])
            if eta_decimals < max(xi_decimals, 1):
                warn_of_cut(str(path), line)
        if abs(height) > _HIGHEST or max(abs(xi), abs(eta)) > _STEEPEST:
            raise InputError(f"{path}, line {line}: these values of {name} cannot be the geoid's")
        if rows.setdefault(name, [height, xi, eta]) != [height, xi, eta]:
            raise InputError(f"{path}, line {line}: station {name} stands twice", points=[name])
    if not rows:
        raise InputError(f"{path} holds no stations")
    heights, xis, etas = np.array(list(rows.values())).T
    return PointGeoid(tuple(rows), heights, xis * ARCSEC, etas * ARCSEC, source=str(path))


@dataclass(frozen=True)
class _Grid:
    """Nodes from the south-east corner, in arcseconds and with longitude positive to the west."""

    south: float
    east: float
    latitude_step: float
    longitude_step: float
    # (rows, columns, 4): N in metres, xi and eta in arcseconds, and a spare.
    nodes: NDArray[np.float32]


def _grids(path: PathLike) -> list[_Grid]:
    """The grids of a file, the finest first."""
    data = read_bytes(path)
    damaged = InputError(f"{path} is cut short or damaged: it is no whole grid in NTv2's layout")
    if len(data) < 2 * _HEADER:
        raise damaged
    order = "<" if data[8] else ">"

    def record(kind: str, header: int, index: int) -> float:
        return float(struct.unpack_from(order + kind, data, header + index * _RECORD + 8)[0])

    if not data[3 * _RECORD + 8 :].startswith(b"SECONDS", 0, 8):
        raise InputError(f"{path}: only grids whose GS_TYPE is SECONDS are read")
    grids, start = [], _HEADER
    for _ in range(int(record("i", 0, 2))):
        if start + _HEADER > len(data):
            raise damaged
        south, north, east, west, up, across = (record("d", start, index) for index in range(4, 10))
        count = int(record("i", start, 10))
        spans = ((north - south) / up, (west - east) / across) if up > 0 and across > 0 else (0, 0)
        if not all(0.5 < span < count for span in spans):
            raise damaged
        shape = (round(spans[0]) + 1, round(spans[1]) + 1, 4)
        start += _HEADER
        if math.prod(shape) != 4 * count or start + count * _RECORD > len(data):
            raise damaged
        nodes = np.frombuffer(data, order + "f4", 4 * count, start).reshape(shape)
        grids.append(_Grid(south, east, up, across, nodes))
        start += count * _RECORD
    if not grids:
        raise damaged
    # A datum shift joins two ellipsoids, or has an accuracy in the place of the spare.
    spares = grids[0].nodes[..., 3]
    if record("d", 0, 7) != record("d", 0, 9) or ((spares != 0) & (spares > -_STEEPEST)).any():
        raise InputError(f"{path} is an NTv2 shift between datums, not a geoid grid")
    return sorted(grids, key=lambda grid: grid.latitude_step)


def _interpolate(
    grids: list[_Grid], longitudes: Floats, latitudes: Floats
) -> tuple[Floats, Floats, Floats]:
    """N, xi and eta by bicubic interpolation, as in DynAdjust; NaN outside the grids."""
    values = np.full((len(longitudes), 3), np.nan)
    for grid in grids:
        rows = (latitudes * 3600 - grid.south) / grid.latitude_step
        westwards = (-longitudes * 3600 - grid.east + 1) % (360 * 3600) - 1
        columns = westwards / grid.longitude_step
        wanted = np.isnan(values[:, 0])
        for places, size in zip((rows, columns), grid.nodes.shape, strict=False):
            wanted &= (places > -_EDGE) & (places < size - 1 + _EDGE)
        row_nodes, row_weights = _cubic(rows[wanted], grid.nodes.shape[0])
        column_nodes, column_weights = _cubic(columns[wanted], grid.nodes.shape[1])
        near = grid.nodes[row_nodes[:, :, None], column_nodes[:, None, :], :3].astype(np.float64)
        near[~(np.abs(near) < (_HIGHEST, _STEEPEST, _STEEPEST)).all(axis=3)] = np.nan
        values[wanted] = np.einsum("mi,mj,mijk->mk", row_weights, column_weights, near)
    return values[:, 0], values[:, 1] * ARCSEC, values[:, 2] * ARCSEC


def _cubic(places: Floats, size: int) -> tuple[Indices, Floats]:
    """The four nodes around each place, and their weights.

    The cubic takes its slopes from central differences. In the two cells next to an edge, DynAdjust
    1.2.8 lets the cell's own node stand in for the one beyond it, and so does this.
    """
    cells = np.clip(np.floor(places), 0, size - 2).astype(np.intp)
    t = places - cells
    weights = [-t * (1 - t) ** 2, 2 - 5 * t**2 + 3 * t**3, t + 4 * t**2 - 3 * t**3, t**3 - t**2]
    nodes = cells[:, None] + np.arange(-1, 3)
    low = places < 2
    high = ~low & (places > size - 3)
    nodes[low, 0], nodes[high, 3] = nodes[low, 1], nodes[high, 2]
    return np.minimum(nodes, size - 1), np.column_stack(weights) / 2
