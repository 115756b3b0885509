"""A GIS layer as points: the geometry gives the coordinates, and the attributes are a table."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.formats.tables.in_memory import TableInMemory
from frames.formats.tables.point_table import read_point_table
from frames.formats.tables.titles import parse_title
from frames.formats.tables.vocabulary import POINTS
from frames.geodesy.crs import lookup
from frames.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Layer:
    """Point features. Positions are ``(n, 3)`` in a GIS's order and the CRS's unit, or NaN."""

    name: str
    positions: Floats
    attributes: Sequence[tuple[str, Any]]
    crs: str | None
    # What messages call a feature, and each one's number.
    row_word: str = "feature"
    rows: Indices | None = None


def layer_points(layer: Layer, options: Mapping[str, Any]) -> Points:
    """The points of a layer."""
    flat = bool(np.isnan(layer.positions[:, 2]).all())
    columns = list(zip(_titles(layer.crs), layer.positions.T[: 2 if flat else 3], strict=False))
    for title, values in layer.attributes:
        key = parse_title(title, POINTS).key
        stale = key in POINTS.essential - {"name"} or key in ("crs", "axes")
        columns.append((f"{title}_original" if stale else title, values))
    if layer.crs is not None:
        columns.append(("crs", [layer.crs] * len(layer.positions)))
    return read_point_table(
        TableInMemory(layer.name, columns, layer.row_word, layer.rows), **options
    )


def _titles(crs: str | None) -> list[str]:
    if crs is None:
        return ["x", "y", "z"]
    system = lookup(crs)
    size = system.axis_info[0].unit_conversion_factor
    if system.is_geographic:
        unit = "gon" if math.isclose(size, math.pi / 200) else "deg"
        return [f"lon ({unit})", f"lat ({unit})", "h (m)"]
    unit = "m" if size == 1 else "ift" if size == 0.3048 else "us-ft"
    return [
        f"{name} ({unit})" for name in ("xyz" if system.is_geocentric else ("east", "north", "h"))
    ]
