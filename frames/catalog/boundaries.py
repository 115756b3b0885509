"""Whether a point lies on the rigid part of a plate.

The outlines are those of P. Bird (2003), An updated digital model of plate boundaries,
Geochemistry, Geophysics, Geosystems 4(3), with its zones of distributed deformation ("orogens").
They do not come with the package, and are used where they have been fetched.
"""

from __future__ import annotations

import json
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from frames.catalog.grids import Grids
from frames.catalog.methods import GridFile
from frames.support.arrays import Floats
from frames.support.errors import InputError

FILES = ("PB2002_plates.json", "PB2002_orogens.json")
RIGID, NEAR_EDGE, OFF_PLATE = 0, 1, 2
# Kilometres from a boundary within which a plate is not taken as rigid.
EDGE_WIDTH = 200.0

# The ITRF's names of plates, and Bird's.
_CODES = {
    "AMUR": "AM",
    "ANTA": "AN",
    "ARAB": "AR",
    "AUST": "AU",
    "CARB": "CA",
    "EURA": "EU",
    "INDI": "IN",
    "NAZC": "NZ",
    "NOAM": "NA",
    "NUBI": "AF",
    "PCFC": "PA",
    "SOAM": "SA",
    "SOMA": "SO",
}
_CELLS = 4  # In a degree. Points are judged by the middle of their cell.
_UNJUDGED = -1
_EARTH_RADIUS = 6371.0  # Kilometres.
_BATCH = 256  # Cells judged at a time.


class PlateMap:
    """One plate's outline. Each cell of the globe is judged when a point first falls in it."""

    def __init__(self, rings: list[Floats], orogens: list[Floats]) -> None:
        self._rings, self._orogens = rings, orogens
        self._edge = _directions(np.concatenate([_along(ring) for ring in rings]))
        self._cells = np.full((180 * _CELLS + 1) * (360 * _CELLS + 1), _UNJUDGED, np.int8)

    def judge(self, geocentric: Floats) -> np.ndarray:
        """For each point `RIGID`, `NEAR_EDGE` or `OFF_PLATE`."""
        x, y, z = np.nan_to_num(geocentric.T.astype(np.float32))
        scale = np.float32(np.degrees(_CELLS))
        # The geocentric latitude is within 0.2 degrees, which is nothing beside the edge's width.
        row = (np.arctan2(z, np.sqrt(x * x + y * y)) * scale + 90 * _CELLS).astype(np.intp)
        column = (np.arctan2(y, x) * scale + 180 * _CELLS).astype(np.intp)
        cells = row * (360 * _CELLS + 1) + column
        fresh = np.unique(cells[self._cells[cells] == _UNJUDGED])
        for start in range(0, len(fresh), _BATCH):
            part = fresh[start : start + _BATCH]
            self._cells[part] = self._judged(part)
        return self._cells[cells]

    def _judged(self, cells: np.ndarray) -> np.ndarray:
        row, column = np.divmod(cells, 360 * _CELLS + 1)
        middle = np.column_stack([column + 0.5, row + 0.5]) / _CELLS - [180, 90]
        places = np.clip(middle, [-179.9, -89.9], [179.9, 89.9])
        cosine = (_directions(places) @ self._edge.T).max(axis=1)
        near = cosine > np.cos(EDGE_WIDTH / _EARTH_RADIUS)
        deforming = near | _inside(places, self._orogens)
        off = ~_inside(places, self._rings) & ~near
        return np.select([off, deforming], [OFF_PLATE, NEAR_EDGE], RIGID)


def plate_map(plate: str, grids: Grids) -> PlateMap | None:
    """The outline of a plate, if the model has it and is at hand."""
    found = [grids.find(GridFile(name)) for name in FILES]
    if plate not in _CODES or found[0] is None or found[1] is None:
        return None
    return _plate_map(_CODES[plate], found[0].path, found[1].path)


def is_mapped(plate: str) -> bool:
    """Whether the model has a plate of this name."""
    return plate in _CODES


@lru_cache(maxsize=8)
def _plate_map(code: str, plates: Path, orogens: Path) -> PlateMap:
    rings = _rings(plates, code)
    if not rings:
        raise InputError(f"{plates} has no outline of the plate {code}; fetch it again")
    return PlateMap(rings, _rings(orogens, None))


def _rings(path: Path, code: str | None) -> list[Floats]:
    """The outlines of a GeoJSON file's polygons: all, or those with a given ``Code``."""
    rings = []
    try:
        for feature in json.loads(path.read_bytes())["features"]:
            geometry = feature["geometry"]
            if code is None or feature["properties"]["Code"] == code:
                several = geometry["type"] == "MultiPolygon"
                for polygon in geometry["coordinates"] if several else [geometry["coordinates"]]:
                    rings.append(np.array(polygon[0], dtype=float)[:, [0, 1]])
        if not all(len(ring) > 3 and (np.abs(ring) <= [180.01, 90]).all() for ring in rings):
            raise ValueError
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path} is not the file of outlines that it should be") from None
    return rings


def _inside(places: Floats, rings: list[Floats]) -> np.ndarray:
    """By counting the sides that a line to the east crosses."""
    longitude, latitude = places[:, :1], places[:, 1:]
    inside = np.zeros(len(places), bool)
    for ring in rings:
        sloping = ring[:-1, 1] != ring[1:, 1]
        (x0, y0), (x1, y1) = ring[:-1][sloping].T, ring[1:][sloping].T
        spanned = (y0 > latitude) != (y1 > latitude)
        crossing = x0 + (latitude - y0) * (x1 - x0) / (y1 - y0)
        inside |= (spanned & (longitude < crossing)).sum(axis=1) % 2 == 1
    return inside


def _along(ring: Floats) -> Floats:
    """Places along an outline, half a degree apart at most, except where the map only cuts it."""
    places = []
    for start, end in pairwise(ring):
        cut = np.minimum(np.abs(start), np.abs(end)) > [179.99, 89.99]
        if not cut.any():
            places.append(np.linspace(start, end, int(2 * np.abs(end - start).max()) + 2))
    return np.concatenate(places) if places else ring


def _directions(places: Floats) -> Floats:
    longitude, latitude = np.radians(places).T
    across = np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )
