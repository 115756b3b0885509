"""A GIS layer as points, and points as a layer.

In another program's layer the geometry gives the coordinates, and the attributes are a table. In
ours the attributes hold the exact coordinates, and the geometry puts them on a map.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frames.core.columns import column_names, numeric_columns
from frames.core.points import FORMS, Points, evolve, locate, reference_of
from frames.formats.gis.placing import (
    CLOSE,
    distances,
    geographic_crs,
    geographic_on_own_datum,
    on_wgs84,
    short_text,
    to_gis_axes,
)
from frames.formats.tables.cells.cells import TableInMemory, ValueCells
from frames.formats.tables.cells.unit_names import length_size, unit_name
from frames.formats.tables.dataframes import dataframe_columns
from frames.formats.tables.headers.declared_columns import declared_columns
from frames.formats.tables.headers.titles import ELLIPSOIDAL, Title, parse_title
from frames.formats.tables.headers.vocabulary import POINTS
from frames.formats.tables.points.reader import read_point_table
from frames.formats.tables.points.writer import has_gravity_heights, table_labels
from frames.geodesy.crs import horizontal_crs, lookup, with_vertical
from frames.geodesy.crs_axes import own_axes
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, collected_warnings, counted, listing, warn
from frames.support.files import PathLike
from frames.support.options import option

VERSION = 1
# A Shapefile's field has a name of ten letters at most.
MARK, GRAVITY_FIELD = "frames_fmt", "h_gravity"
_SHORT = {"height_kind": "h_kind"}
_LABELS = {_SHORT.get(key, key): key for key in ("frame", "crs", "axes", "height_kind")}
WGS84 = "EPSG:4326"
_NAME = "the GeoDataFrame"


@dataclass(frozen=True)
class PointLayer:
    """Point features. Positions are ``(n, 3)`` in a GIS's order and the CRS's unit, or NaN."""

    name: str
    positions: Floats
    attributes: Sequence[tuple[str, Any]]
    crs: str | None
    # What messages call a feature, and each one's number.
    row_word: str = "feature"
    rows: Indices | None = None
    # The title that says what the format's third coordinate is measured from.
    height_title: str = "h"


def layer_points(layer: PointLayer, options: Mapping[str, Any]) -> Points:
    """The points of a layer."""
    if not len(layer.positions):
        raise InputError(f"{layer.name} has no points")
    versions = dict(layer.attributes).get(MARK)
    if versions is None:
        return _by_geometry(layer, options)
    if {*ValueCells(versions).texts()} - {"", str(VERSION)}:
        raise InputError(
            f"{layer.name} is in a format newer than version {VERSION}; upgrade frames"
        )
    if (points := _by_attributes(layer)) is not None:
        for key in ("axes", "columns", "length_unit"):
            if options.get(key) is not None:
                warn(
                    f"{layer.name} states its own coordinates, so {option(key)} does not apply to "
                    "it"
                )
        return points
    warn(
        f"{layer.name} has been changed since frames wrote it: its geometry is read, and the "
        "coordinates, sigmas and velocities in its attributes only pass through"
    )
    kept = [(title, values) for title, values in layer.attributes if title not in (MARK, *_LABELS)]
    stale = [(f"{t}_original" if t in _own_fields() - {"name", "epoch"} else t, v) for t, v in kept]
    heights = "orthometric height" if GRAVITY_FIELD in dict(kept) else layer.height_title
    return _by_geometry(replace(layer, attributes=stale, height_title=heights), options)


def own_fields(points: Points) -> dict[str, Any]:
    """The names, the numbers under a table's titles, and the columns that pass through."""
    third = points.coordinate_names[-1] if has_gravity_heights(points) else None
    fields: dict[str, Any] = {"name": points.names}
    fields |= {
        GRAVITY_FIELD if key == third else key: values
        for key, values in numeric_columns(points).items()
    }
    # A GIS tells fields apart in any letter case.
    taken = {*_own_fields(), *_LABELS, MARK}
    for key, values in points.columns.items():
        while key.casefold() in taken:
            key = f"{key}_original"
        taken.add(key.casefold())
        fields[key] = values
    return fields


def label_fields(labels: Mapping[str, Any], count: int) -> dict[str, Any]:
    """The attributes that mark a layer as ours, and say what its coordinates mean."""
    known = {_SHORT.get(key, key): value for key, value in labels.items() if value is not None}
    return {
        key: np.full(count, value, dtype=object) for key, value in {**known, MARK: VERSION}.items()
    }


def points_layer(points: Points, name: str) -> PointLayer:
    """The layer of points in their own CRS; or, for geocentric ones, in degrees on their datum."""
    positions, crs = _geometry(points)
    fields = own_fields(points) | label_fields(table_labels(points), len(points))
    return PointLayer(name, positions, list(fields.items()), crs)


def warn_of_unplaced(positions: Floats) -> None:
    """Warn of the points that will be written without a place on the map."""
    if count := int(np.isnan(positions[:, :2]).any(axis=1).sum()):
        warn(f"{counted(count, 'point')} with no position will have no geometry")


def warn_of_other_shapes(path: PathLike, count: int) -> None:
    """Warn of the lines and polygons that were passed over in reading."""
    if count:
        warn(f"{path}: {counted(count, 'feature')} with other shapes than points left out")


def cell_text(value: Any) -> str:
    """An attribute's value as text, with all its digits. None and NaN are blank."""
    return "" if value is None or value != value else str(value)


def escaped(layer: PointLayer, illegal: re.Pattern[str], path: PathLike) -> PointLayer:
    """The layer with the characters that a format cannot hold spelled out, as in ``\\x01``."""

    def legal(cell: Any) -> Any:
        is_text = isinstance(cell, str)
        return illegal.sub(lambda found: ascii(found[0])[1:-1], cell) if is_text else cell

    attributes, changed = [], []
    taken = {title.casefold() for title, _ in layer.attributes}
    for title, values in layer.attributes:
        new = legal(title)
        while new != title and new.casefold() in taken:
            new = f"{new}_original"
        taken.add(new.casefold())
        if new != title or any(isinstance(cell, str) and illegal.search(cell) for cell in values):
            values = [legal(cell) for cell in values]
            changed.append(new)
        attributes.append((new, values))
    if changed:
        warn(
            f"{path} cannot hold the control characters in the column {listing(changed)}, so "
            "they are written as codes such as \\x00"
        )
    return replace(layer, attributes=attributes)


def with_third_axis(layer: PointLayer, system: Any) -> PointLayer:
    """The layer with ellipsoidal heights, if this pyproj CRS has an axis for those.

    Its unit may differ from the horizontal one: a UTM zone in metres can have heights in feet.
    """
    axes = system.axis_info
    if layer.crs is None or len(axes) != 3 or system.is_compound or system.is_geocentric:
        return layer
    factor = axes[2].unit_conversion_factor / own_axes(layer.crs).height.size
    factor *= -1 if axes[2].direction == "down" else 1
    crs = layer.crs if abs(factor - 1) < 1e-12 else short_text(lookup(layer.crs).to_2d())
    positions = layer.positions * [1, 1, factor]
    return replace(layer, positions=positions, crs=crs, height_title="ellipsoidal height")


def _geometry(points: Points) -> tuple[Floats, str | None]:
    reference = reference_of(points)
    if points.dimension == 1:
        raise InputError(f"{locate(points)}heights alone have no place on a map; write a table")
    system, horizontal = reference.system, reference.horizontal_crs
    if system is None or (system.form == "grid" and system.has_horizontal):
        positions = np.full((len(points), 3), np.nan)
        bare = evolve(points, covariance=None, velocities=None)
        positions[:, : points.dimension] = bare.with_axes(None).coordinates
        crs = None if system is None else points.crs if points.dimension == 3 else horizontal
    else:
        positions, found = geographic_on_own_datum(points), geographic_crs(reference)
        crs = None if found is None else with_vertical(short_text(found), reference.height.system)
    return (positions if crs is None else _turned(positions, to_gis_axes(crs))), crs


def _turned(positions: Floats, matrix: Floats) -> Floats:
    """The horizontal and the vertical through a matrix, each apart, for a height may be NaN."""
    return np.column_stack([positions[:, :2] @ matrix[:2, :2].T, positions[:, 2] * matrix[2, 2]])


def _own_fields() -> set[str]:
    every = [column_names(form, 3) for form in FORMS if form != "height"]
    groups = [group for names in every for group in vars(names).values()]
    return {"name", "epoch", GRAVITY_FIELD, *(key for group in groups for key in group)}


def _by_attributes(layer: PointLayer) -> Points | None:
    """The points of one of our layers, or None if its geometry no longer agrees with them."""
    own: list[tuple[str, Any]] = []
    others, fields = {}, _own_fields()
    titles = [title for title, _ in layer.attributes]
    form = next((key for key, names in FORMS.items() if {*names[:2]} <= {*titles}), None)
    if form is None or form == "height":
        return None
    names = column_names(form, 3)
    numbers = {key for group in vars(names).values() for key in group}
    for title, values in layer.attributes:
        if title in ("name", "Name") and "name" not in dict(own):
            own.append(("name", values))
        elif title in names.coordinates or title == GRAVITY_FIELD:
            unit = "deg" if title in ("lat", "lon") else "m"
            own.append((f"{title} ({unit})", values))
        elif title in _LABELS or (title in fields and title in {*numbers, "epoch"}):
            own.append((_LABELS.get(title, title), values))
        elif title != MARK:
            others[title] = tuple(
                "" if value is None else value for value in ValueCells(values).values()
            )
    try:
        table = TableInMemory(layer.name, own, layer.row_word, layer.rows)
        points = evolve(read_point_table(table, decimal="point"), columns=others)
        if "crs" not in titles and layer.crs is not None and reference_of(points).system is None:
            points = evolve(points, crs=layer.crs)
        return points if _agrees(points, layer) else None
    except InputError:
        return None


def _agrees(points: Points, layer: PointLayer) -> bool:
    with collected_warnings(hold=True):
        positions, crs = _geometry(points)
        in_degrees = layer.crs is not None and lookup(layer.crs).is_geographic
        # A millimetre, or about that in degrees.
        tolerance = 1e-8 if in_degrees else 1e-3
        found = layer.positions[:, :2]
        if np.allclose(found, positions[:, :2], rtol=0, atol=tolerance, equal_nan=True):
            return not (np.abs(layer.positions[:, 2] - positions[:, 2]) > 1e-3).any()
        if layer.crs != WGS84:
            return False
        expected = on_wgs84(points, layer.name)
    # Another installation of PROJ may have taken another way to WGS 84.
    metres = 1e-3 if crs == WGS84 else 5 * CLOSE
    same_rows = np.array_equal(np.isnan(found[:, 0]), np.isnan(expected[:, 0]))
    return same_rows and not (distances(found, expected) > metres).any()


def _by_geometry(layer: PointLayer, options: Mapping[str, Any]) -> Points:
    if layer.crs is not None:
        layer = with_third_axis(layer, lookup(layer.crs))
    zeros = np.flatnonzero(layer.positions[:, 2] == 0)
    if layer.crs is not None and lookup(layer.crs).is_geocentric:
        return _as_table(layer, options)
    # Many programs write 0 for no height. An attribute may as well be a tree's height, or a floor.
    renames = declared_columns(options.get("columns"), POINTS)
    for text, values in layer.attributes:
        title = renames.renamed(text) or parse_title(text, POINTS)
        if title.key in ("h", "z") and title.alias:
            return _as_table(replace(layer, positions=layer.positions * [1, 1, np.nan]), options)
        is_height = title.key in ("h", "z") or re.fullmatch("(?i)ele|.*altitude", text)
        if is_height and re.search("[1-9]", "".join(ValueCells(values).take(zeros).texts())):
            warn(
                f"{layer.name}: the Z of {counted(len(zeros), 'point')} is 0, and is read as the "
                f"height; to take the heights from the attribute {text!r}, give "
                f"{option('columns', f'{text}=h')}"
            )
    return _as_table(layer, options)


def _as_table(layer: PointLayer, options: Mapping[str, Any]) -> Points:
    crs, positions = layer.crs, layer.positions
    if crs is None:
        titles = ["x", "y", "z" if layer.height_title == "h" else layer.height_title]
    else:
        titles = _titles(crs, layer.height_title)
        positions = _turned(positions, np.asarray(np.linalg.inv(to_gis_axes(crs)), float))
    flat = bool(np.isnan(positions[:, 2]).all())
    columns: list[tuple[str, Any]] = list(
        zip(titles[: 2 if flat else 3], positions.T, strict=False)
    )
    renames = declared_columns(options.get("columns"), POINTS)
    kinds = set()
    for text, values in layer.attributes:
        title = renames.renamed(text) or parse_title(text, POINTS)
        if _passes(
            layer, title, values, flat=flat, has_unit=options.get("length_unit") is not None
        ):
            text = f"{text}_original"
        elif title.key in ("h", "z"):
            kinds.add(title.height)
        columns.append((text, values))
    if crs is not None and kinds == {ELLIPSOIDAL}:
        crs = horizontal_crs(crs)  # Its height system is that of a Z which is not there.
    if crs is not None:
        columns.append(("crs", [crs] * len(positions)))
    table = TableInMemory(layer.name, columns, layer.row_word, layer.rows)
    return read_point_table(table, **options)


def _passes(layer: PointLayer, title: Title, values: Any, *, flat: bool, has_unit: bool) -> bool:
    """Whether an attribute with a known title must only pass through."""
    if title.key == "name":
        return not all(ValueCells(values).texts())
    if title.key in ("h", "z") and flat:
        in_feet = layer.crs is not None and own_axes(layer.crs).height.size != 1
        if in_feet and not title.units and not has_unit:
            raise InputError(
                f"{layer.name}: the CRS is not in metres, and the heights in {title.text!r} name "
                f"no unit; give theirs with {option('length_unit')}"
            )
        if title.height is None and title.text not in ("h", "z") and not title.alias:
            warn(
                f"{layer.name}: the geometry has no heights, so they are taken from {title.text!r}"
            )
        return False
    if title.key in ("unit", "height_unit") and layer.crs is not None and not flat:
        units = {unit_name(text) for text in ValueCells(values).texts()}
        named = {length_size(unit[1]) for unit in units if unit and unit[0] == "length"}
        if any(abs(size / own_axes(layer.crs).height.size - 1) > 1e-4 for size in named):
            warn(
                f"{layer.name}: the heights of the geometry are read in the unit of the CRS, "
                f"though the attribute {title.text!r} names another"
            )
        return True
    stale = ("crs", "crs_name", "axes", "unit") if layer.crs is not None else ()
    return title.key in POINTS.essential or title.key in stale


def _titles(crs: str, height: str) -> list[str]:
    horizontal = horizontal_crs(crs)
    if horizontal is not None and lookup(horizontal).is_geographic:
        return ["lon (deg)", "lat (deg)", f"{height} (m)"]
    geocentric = horizontal is not None and lookup(horizontal).is_geocentric
    names = ["x", "y", "z"] if geocentric else ["east", "north", height]
    return [f"{name} (m)" for name in names]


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
