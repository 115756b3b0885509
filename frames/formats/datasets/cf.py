"""The Climate and Forecast (CF) conventions for points: reading others' files, and marking ours.

We write CF-1.7's feature type ``point``. From 1.8 on, GDAL looks for geometry containers instead.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from frames.core.columns import column_names
from frames.core.points import FORMS, Points, reference_of
from frames.formats.datasets.grid_mapping import FALSE_ORIGIN, crs_of, mapping_attributes
from frames.formats.datasets.labels import FORMAT, references
from frames.formats.gis.placing import geographic_crs, geographic_on_own_datum
from frames.formats.tables.cells.unit_names import title_unit, udunits_size
from frames.formats.tables.headers.titles import DOUBTFUL, ELLIPSOIDAL, GRAVITY_RELATED, parse_title
from frames.formats.tables.headers.vocabulary import POINTS
from frames.geodesy.crs import lookup, with_vertical
from frames.geodesy.crs_axes import own_axes
from frames.geodesy.reference import Reference
from frames.support.errors import InputError, listing, warn

if TYPE_CHECKING:
    from xarray import Dataset

MAPPING = "spatial_ref"
_CONVENTIONS = "CF-1.7"
# Where the points' own coordinates are not what a map reader expects, these stand beside them.
_FOR_MAPS = ("map_longitude", "map_latitude")
_STANDARD_NAMES = {
    "lon": "longitude",
    "lat": "latitude",
    "east": "projection_x_coordinate",
    "north": "projection_y_coordinate",
}
_HEIGHT_NAMES = {
    "height_above_reference_ellipsoid": ELLIPSOIDAL,
    "height_above_geopotential_datum": GRAVITY_RELATED,
    "height_above_mean_sea_level": GRAVITY_RELATED,
    "altitude": GRAVITY_RELATED,
    "surface_altitude": GRAVITY_RELATED,
}
_ROTATED = ("grid_latitude", "grid_longitude")
_DEGREES = {"lon": r"degrees?_?(e(ast)?|w(est)?)", "lat": r"degrees?_?(n(orth)?|s(outh)?)"}
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
_MARKS = ("grid_mapping", "coordinates")


def standardised(dataset: Dataset) -> Dataset:
    """A CF dataset under our names, with its CRS and its kind of height in our attributes."""
    if not hasattr(dataset, "data_vars"):
        raise InputError(f"expected an xarray Dataset; got {type(dataset).__name__}")
    dataset = _decoded(dataset)
    if str(dataset.attrs.get("format")) == FORMAT:
        return _unmarked(dataset, MAPPING) if _is_marked(dataset) else dataset
    mapping, labels = _mapping(dataset), {}
    if mapping is not None and "crs" not in dataset.attrs:
        labels["crs"] = crs_of(mapping, dataset[mapping].attrs, _origin_units(dataset))
    dataset = _with_horizontal(
        dataset, projected=bool(labels.get("crs")) and lookup(labels["crs"]).is_projected
    )
    if crs := labels.get("crs"):
        dataset = _in_own_unit(dataset, crs)
    dataset, heights = _with_heights(dataset)
    if labels.get("crs") and "x" in dataset.variables and lookup(labels["crs"]).is_projected:
        labels["axes"] = "en"
    known = {key: value for key, value in (labels | heights).items() if value}
    dataset = dataset.assign_attrs(known | dataset.attrs)
    return _unmarked(dataset, mapping or MAPPING)


def _decoded(dataset: Dataset) -> Dataset:
    """The dataset with its packing and fill values undone, if it was opened without that."""
    import xarray

    if not any(_PACKING & set(variable.attrs) for variable in dataset.variables.values()):
        return dataset
    return xarray.decode_cf(dataset, decode_timedelta=False)


def _in_own_unit(dataset: Dataset, crs: str) -> Dataset:
    """Grid coordinates that name no unit are in that of their grid mapping."""
    unit = own_axes(crs).length
    names = [name for name in ("x", "y", "east", "north") if name in dataset.variables]
    # The international and the US survey foot differ by 2 ppm: 0.6 m in a million feet.
    if near := [
        n for n in names if 1e-9 < abs((_unit_size(dataset[n]) or 0) / unit.size - 1) < 1e-5
    ]:
        warn(
            f"the values of {listing(near)} are read in their own unit, "
            f"{dataset[near[0]].attrs['units']}, though the grid mapping is in {unit.name}"
        )
    if unit.size == 1 or not (bare := [n for n in names if not dataset[n].attrs.get("units")]):
        return dataset
    dataset = dataset.copy()
    for name in bare:
        dataset[name].attrs["units"] = title_unit(unit.name)
    return dataset


def name_variable(dataset: Dataset) -> str | None:
    """The variable that CF marks as holding the stations' names, if there is one."""
    for name, variable in dataset.variables.items():
        role, standard = (str(variable.attrs.get(key)) for key in ("cf_role", "standard_name"))
        if role.endswith("_id") or standard in ("platform_name", "platform_id"):
            return str(name)
    return None


def as_cf(dataset: Dataset, points: Points | None = None) -> Dataset:
    """One of our datasets with CF's marks. With ``points``, it can gain coordinates for maps."""
    present = set(dataset.variables)
    form = next(
        (key for key, names in FORMS.items() if len(names) > 1 and {*names[:2]} <= present), None
    )
    if form is None or str(dataset.attrs.get("format")) != FORMAT or _is_marked(dataset):
        return dataset
    dataset = dataset.copy()
    own = [name for name in FORMS[form] if name in present]
    labels = references(dataset)
    reference = Reference(form, len(own), **labels) if points is None else reference_of(points)
    try:
        marked, crs = _marked_coordinates(dataset, own, reference, points)
    except InputError:  # Whatever needs this CRS will say what is wrong with it.
        marked, crs = [], None
    if crs is not None:
        dataset[MAPPING] = ((), np.int32(0), mapping_attributes(crs))
    dimensions = dataset[own[0]].dims
    for name, variable in dataset.variables.items():
        if marked and variable.dims == dimensions and name not in (*marked, *dimensions):
            variable.encoding["coordinates"] = " ".join(marked)
        if crs is not None and variable.dims == dimensions:
            variable.attrs["grid_mapping"] = MAPPING
    for name, variable in dataset.variables.items():
        # GDAL takes any variable in "m" for the height, and knows no such rule for "metre".
        if marked and name not in marked and variable.attrs.get("units") == "m":
            variable.attrs["units"] = "metre"
    _describe(dataset, form, len(own))
    dataset.attrs["Conventions"] = _CONVENTIONS
    if marked and len(dimensions) == 1:
        dataset.attrs["featureType"] = "point"
    return dataset


def _is_marked(dataset: Dataset) -> bool:
    return MAPPING in dataset.variables or dataset.attrs.get("Conventions") == _CONVENTIONS


def _marked_coordinates(
    dataset: Dataset, own: list[str], reference: Reference, points: Points | None
) -> tuple[list[str], Any]:
    """Mark the variables that put the points on a map; give their names, and their pyproj CRS."""
    horizontal = reference.horizontal_crs
    axes = None if horizontal is None else own_axes(horizontal)
    usual = axes is None or (axes.length.size == 1 and axes.order in ("en", "ne"))
    on_grid = reference.system is not None and reference.system.form == "grid"
    crs = None
    if reference.form == "geographic":
        keys, crs = ("lon", "lat"), geographic_crs(reference)
    elif usual and reference.axes in (None, "en", "ne") and (on_grid or reference.system is None):
        keys = ("north", "east") if reference.axes == "ne" else ("east", "north")
        if horizontal is not None and not (on_grid and lookup(horizontal).is_projected):
            return [], None
        crs = None if horizontal is None else lookup(horizontal)
        if points is None and crs is None and reference.form == "cartesian":
            return [], None
    elif points is not None and reference.system is not None:
        own, keys, crs = list(_FOR_MAPS), ("lon", "lat"), geographic_crs(reference)
        places = geographic_on_own_datum(points)
        for name, values, unit in zip(
            own, places.T, ("degrees_east", "degrees_north"), strict=False
        ):
            dataset[name] = (dataset[points.coordinate_names[0]].dims, values, {"units": unit})
    else:
        return [], None
    for name, key in zip(own, keys, strict=False):
        dataset[name].attrs |= {
            "standard_name": _STANDARD_NAMES[key],
            "axis": "X" if key in ("lon", "east") else "Y",
        }
    if len(own) == 3:
        attributes = dataset[own[2]].attrs
        attributes |= {"axis": "Z", "positive": "up", "long_name": reference.height.description}
        attributes.pop("standard_name", None)
        if reference.height.gravity_related:
            attributes["standard_name"] = "height_above_geopotential_datum"
        elif reference.system is not None and reference.system.has_horizontal:
            attributes["standard_name"] = "height_above_reference_ellipsoid"
        vertical = reference.height.system
        if crs is not None and vertical is not None and own_axes(vertical).height.size == 1:
            crs = lookup(with_vertical(crs.to_string(), vertical))
    return own, crs


def _describe(dataset: Dataset, form: str, dimension: int) -> None:
    names = column_names(form, dimension)
    for keys, what in (
        (names.sigmas, "standard deviation of"),
        (names.velocities, "velocity along"),
        (names.velocity_sigmas, "standard deviation of the velocity along"),
    ):
        for key, coordinate in zip(keys, names.coordinates, strict=True):
            if key in dataset.variables:
                dataset[key].attrs.setdefault("long_name", f"{what} {coordinate}")


def _unmarked(dataset: Dataset, mapping: str) -> Dataset:
    """Without what would be untrue after the points are transformed."""
    dataset = dataset.drop_vars([mapping, *_FOR_MAPS], errors="ignore").copy()
    dataset.attrs.pop("Conventions", None)
    for variable in dataset.variables.values():
        for mark in _MARKS:
            variable.attrs.pop(mark, None)
            variable.encoding.pop(mark, None)
    return dataset


def _mapping(dataset: Dataset) -> str | None:
    """The name of the variable that holds the CRS."""
    named = {
        # In the long form, "crs_a: x y crs_b: lat lon", the first is that of the main coordinates.
        re.split(r"[:\s]", str(source["grid_mapping"]).strip())[0]
        for variable in dataset.variables.values()
        for source in (variable.attrs, variable.encoding)
        if "grid_mapping" in source
    } & set(map(str, dataset.variables))
    named = named or {
        str(name)
        for name, variable in dataset.variables.items()
        if {"crs_wkt", "grid_mapping_name"} & set(variable.attrs)
    }
    if len(named) > 1:
        raise InputError(f"the grid mappings {listing(sorted(named))} give two CRSs; keep one")
    return next(iter(named), None)


def _origin_units(dataset: Dataset) -> dict[str, float]:
    """The metres in the units of x and y, where they name one, by the false origin's attributes."""
    names = [
        _variable_of(dataset, axis) or letter for axis, letter in (("east", "x"), ("north", "y"))
    ]
    sizes = [name in dataset.variables and _unit_size(dataset[name]) for name in names]
    return {key: size for key, size in zip(FALSE_ORIGIN, sizes, strict=True) if size}


def _unit_size(variable: Any) -> float | None:
    """The metres in a variable's unit, if it names a length."""
    return udunits_size(str(variable.attrs.get("units", "")))


def _with_horizontal(dataset: Dataset, *, projected: bool) -> Dataset:
    """The dataset with one pair of horizontal coordinates, under our names."""
    found = {key: _variable_of(dataset, key) for key in _STANDARD_NAMES}
    present = set(dataset.variables)
    if {"x", "y"} <= present and not (found["east"] == "y" and found["north"] == "x"):
        found |= {"east": "x", "north": "y"}
    pairs = [pair for pair in (("east", "north"), ("lon", "lat")) if all(map(found.get, pair))]
    if not pairs:
        return dataset
    renames = {}
    if len(pairs) == 2 and not projected:
        if {"lon", "lat"} <= present or {str(found["east"]), str(found["north"])} <= present - set(
            dataset.dims
        ):
            return dataset
        pairs.reverse()
    for key in pairs[0]:
        if found[key] not in ("x", "y") or found["east"] == "y":
            renames[found[key]] = key
    for key in pairs[1] if len(pairs) == 2 else ():
        if found[key] in ("x", "y", key):
            renames[found[key]] = f"{found[key]}_original"
    return dataset.rename({old: new for old, new in renames.items() if old != new})


def _variable_of(dataset: Dataset, key: str) -> str | None:
    """The variable with our name for a coordinate, or else CF's standard name, units or title."""
    if key in dataset.variables:
        return key
    for test in (
        lambda name, attributes: attributes.get("standard_name") == _STANDARD_NAMES[key],
        lambda name, attributes: re.fullmatch(
            _DEGREES.get(key, "(?!)"), str(attributes.get("units")).lower()
        ),
        lambda name, attributes: len(name) > 2 and parse_title(name, POINTS).key == key,
    ):
        found = [
            str(name) for name, each in dataset.variables.items() if test(str(name), each.attrs)
        ]
        found = [name for name in found if not name.endswith(("_bnds", "_bounds"))]
        # The coordinates about a rotated pole are no latitudes and longitudes.
        found = [name for name in found if dataset[name].attrs.get("standard_name") not in _ROTATED]
        if len(found) > 1:
            raise InputError(f"{listing(found)} all mean {key}; rename the one to use to {key}")
        if found:
            return found[0]
    return None


def _with_heights(dataset: Dataset) -> tuple[Dataset, dict[str, str | None]]:
    """The dataset with its heights under our name, and what is known of their kind."""
    form = next(
        (key for key, names in FORMS.items() if {*names[:2]} <= set(dataset.variables)), None
    )
    if form is None:
        return dataset, {}
    own = FORMS[form][-1]
    spanned = {key for name in FORMS[form][:2] for key in dataset[name].dims}
    kinds: dict[str, str | None] = {}
    for name, variable in dataset.variables.items():
        standard, title = variable.attrs.get("standard_name"), parse_title(str(name), POINTS)
        downwards = str(variable.attrs.get("positive")).lower() == "down"
        if name == own and (downwards or standard in ("height", "depth")):
            raise InputError(f"{own} is a depth, or a height above the ground; rename or drop it")
        if downwards and own not in dataset.variables:
            warn(f"{name} is a depth, which is no coordinate, and only passes through")
        if name == own or (variable.dims and {*variable.dims} <= spanned and not downwards):
            if standard in _HEIGHT_NAMES:
                kinds[str(name)] = _HEIGHT_NAMES[standard]
            elif title.key in ("h", "z") and not title.units and (name == own or standard is None):
                kinds[str(name)] = title.height
    ellipsoidal = [name for name, kind in kinds.items() if kind == ELLIPSOIDAL]
    chosen = [own] if own in kinds else ellipsoidal or list(kinds)
    if len(chosen) != 1:
        if chosen:
            warn(f"{listing(chosen)} all look like heights, so none is used; rename one to {own}")
        return dataset, {}
    name, kind = chosen[0], kinds[chosen[0]]
    labels: dict[str, str | None] = (
        {"doubtful_height": name} if kind == DOUBTFUL else {"height_kind": kind}
    )
    return (dataset if name == own else dataset.rename({name: own})), labels
