"""A GeoDataFrame as a layer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.formats.gis.layer import PointLayer, layer_points
from frames.formats.gis.placing import short_text
from frames.formats.tables.dataframes import dataframe_columns
from frames.support.errors import InputError

_NAME = "the GeoDataFrame"


def read_geodataframe(frame: Any, options: Mapping[str, Any]) -> Points:
    """The points of the active geometry, in its CRS."""
    geometry = frame.geometry
    present = np.asarray(~(geometry.isna() | geometry.is_empty))
    others = present & np.asarray(geometry.geom_type != "Point")
    if others.any():
        row = int(others.argmax())
        raise InputError(
            f"{_NAME}, row {row}: a {geometry.geom_type.iloc[row]} is not a point; "
            "keep the points alone"
        )
    positions = np.full((len(frame), 3), np.nan)
    positions[present] = geometry[present].get_coordinates(include_z=True).to_numpy()
    attributes = dataframe_columns(frame.drop(columns=geometry.name))
    crs = None if frame.crs is None else short_text(frame.crs)
    return layer_points(PointLayer(_NAME, positions, attributes, crs, "row"), options)
