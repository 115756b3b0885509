"""`Points` as an xarray Dataset whose variables are the columns of a point table, and back."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from frames.core.columns import (
    ColumnNames,
    column_names,
    column_unit,
    covariance_blocks,
    numeric_columns,
)
from frames.core.containers import PointsLike
from frames.core.covariance import Covariance
from frames.core.points import FORMS, Points, points_from, warn_of_losses
from frames.core.settling import warn_of_no_data
from frames.formats.datasets.cf import MAPPING, name_variable, standardised
from frames.formats.datasets.labels import (
    OBSERVED,
    REFERENCE,
    VARIABLES,
    attributes,
    check_version,
    covariance_variables,
    observed_variables,
    reference_coordinate,
    references,
    stored_covariance,
    with_attachments,
)
from frames.formats.tables.cells.unit_names import udunits_size
from frames.geodesy.epochs import EARLIEST, LATEST, decimal_years
from frames.support.arrays import Floats, warn_of_few_digits
from frames.support.errors import InputError, counted, listing, warn
from frames.support.limits import require_matrix
from frames.support.threads import process_lock

if TYPE_CHECKING:
    from xarray import Dataset

# pandas and Dask, below xarray, swap the warning filters of the whole process for a moment. Two
# threads that do so at once leave them changed, so threads take turns to read and write.
XARRAY_LOCK = process_lock()
DIMENSION = "point"
_COVARIANCE_DIMENSIONS = ("component", "other_component", "other_point", "parameter")
_OTHER_NAMES = (*VARIABLES, *_COVARIANCE_DIMENSIONS, *OBSERVED, MAPPING, REFERENCE)
_DEGREES = re.compile(
    r"(?:(?:decimal[ _]?)?deg(?:ree)?s?|°)[ _]?(e(?:ast)?|w(?:est)?|n(?:orth)?|s(?:outh)?)?"
)
_SIDES = {"lon": "ew", "lat": "ns"}
_PER_YEAR = ("/year", "/yr", "/y", "/a", " year-1", " yr-1", " a-1")


@dataclass(frozen=True)
class Layout:
    """Which variables of a dataset describe its points."""

    form: str
    names: ColumnNames
    velocities: tuple[str, ...]
    sigmas: tuple[str, ...]
    correlations: tuple[str, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.names.coordinates, *self.velocities, *self.sigmas, *self.correlations)

    def points(self, columns: Mapping[str, Floats], names: Any = None, /, **more: Any) -> Points:
        """Points from flat arrays of the `variables`, in metres and degrees."""

        def stacked(keys: tuple[str, ...]) -> Floats:
            return np.column_stack([columns[key] for key in keys])

        if self.sigmas and "covariance" not in more:
            sigmas = stacked(self.sigmas)
            if (sigmas < 0).any():
                raise InputError(f"one of {', '.join(self.sigmas)} is negative")
            places = {self.names.correlations[key]: columns[key] for key in self.correlations}
            more["covariance"] = Covariance.from_blocks(
                covariance_blocks(sigmas, places), names=names
            )
        coordinates = stacked(self.names.coordinates)
        unknown = np.isnan(coordinates)
        return Points(
            names,
            np.ma.masked_array(coordinates, unknown) if unknown.any() else coordinates,
            velocities=stacked(self.velocities) if self.velocities else None,
            form=self.form,
            **more,
        )


def to_dataset(points: PointsLike) -> Dataset:
    """Points as an xarray Dataset, with units and the full covariance.

    Parameters
    ----------
    points : Points, result, path, DataFrame or array
        What to convert.

    Returns
    -------
    xarray.Dataset
        The variables are the columns of a point table, along ``point``, which holds the names.
        The frame and the CRS are attributes. `from_dataset` is the way back. What a Dataset
        cannot keep, such as a post-seismic model, is named in a warning.

    Raises
    ------
    InputError
        If a dense covariance would not fit in memory.

    Examples
    --------
    >>> to_dataset(Points(["A"], [[3.0, 4.0]], sigmas=0.01)).sx.sel(point="A").item()
    0.01
    """
    points = points_from(points)
    dataset = dataset_of(points)
    warn_of_losses(points, "the Dataset")
    return dataset


def dataset_of(points: Points) -> Dataset:
    """`to_dataset` for a writer, which warns of losses itself, under the file's name."""
    import xarray

    variables: dict[str, Any] = {
        name: (DIMENSION, np.array(values), {"units": column_unit(name)})
        for name, values in numeric_columns(points).items()
    }
    variables |= covariance_variables(points.covariance, DIMENSION)
    variables |= observed_variables(points, DIMENSION)
    reserved = {*all_variables(points.form, points.dimension), *_OTHER_NAMES, "epoch", DIMENSION}
    for key, values in points.columns.items():
        name = key.replace("/", "_").strip() or "column"
        while name in variables or name in reserved:
            name = f"{name}_original"
        variables[name] = (DIMENSION, _other_column(values), {"column": key})
    names = {DIMENSION: np.array(points.names, dtype=object)} | reference_coordinate(points)
    with XARRAY_LOCK:
        return xarray.Dataset(variables, names, attributes(points))


def from_dataset(dataset: Dataset) -> Points:
    """The points of a Dataset that has the variables of a point table, or follows CF.

    Parameters
    ----------
    dataset : xarray.Dataset
        Extra dimensions are laid end to end, and their labels become columns. The epochs are those
        of the variable ``epoch``, or else of a coordinate ``time``.

    Returns
    -------
    Points
        In metres and degrees, whatever the variables' ``units``.

    Raises
    ------
    InputError
        If it has no coordinates, or two sets of them, or its variables do not go together.

    Examples
    --------
    >>> import xarray
    >>> horizontal = {"latitude": ("site", [40.5]), "longitude": ("site", [-3.5])}
    >>> from_dataset(xarray.Dataset(horizontal)).coordinates.tolist()
    [[-3.5, 40.5]]
    """
    dataset = standardised(dataset)
    layout = layout_of(dataset)
    arrays = {name: measured(dataset[name]) for name in layout.variables}
    if (epochs := own_epochs(dataset)) is not None:
        arrays["epoch"] = epochs
    sizes = {key: size for array in arrays.values() for key, size in array.sizes.items()}
    count = math.prod(sizes.values())
    require_matrix(count, len(arrays), "the dataset", "transform it from Zarr to Zarr", copies=6)

    def flat(array: Any) -> Any:
        return array.variable.set_dims(sizes).transpose(*sizes).values.ravel()

    columns = {name: flat(array) for name, array in arrays.items()}
    labels = next((key for key in (DIMENSION, "name", "station") if key in dataset.variables), None)
    labels = (
        name_variable(dataset)
        or labels
        or next((key for key in sizes if dataset[key].dtype.kind in "OSUT"), None)
    )
    others = {
        str(array.attrs.get("column", name)): _plain(flat(dataset[name]))
        for name, array in dataset.variables.items()
        if name not in {*arrays, *VARIABLES, *OBSERVED, REFERENCE, labels}
        and array.dims
        and set(array.dims) <= set(sizes)
    }
    more = references(dataset) | {"columns": others}
    if "epoch" in columns:
        more["epochs"] = decimal_years(columns["epoch"])
    if has_full_covariance(dataset):
        more["covariance"] = _full_covariance(dataset, layout, list(sizes), columns)
    named = labels is not None and set(dataset[labels].dims) <= set(sizes)
    points = layout.points(columns, _plain(flat(dataset[labels])) if named else None, **more)
    warn_of_no_data(points)
    return with_attachments(points, dataset)


def all_variables(form: str, dimension: int) -> tuple[str, ...]:
    """Every variable that points of this form can have, but the epoch."""
    names = column_names(form, dimension)
    groups = (names.coordinates, names.sigmas, names.velocities, names.velocity_sigmas)
    return (*(name for group in groups for name in group), *names.correlations)


def has_full_covariance(dataset: Any) -> bool:
    """Whether the dataset holds a covariance between points."""
    return any(name in dataset for name in VARIABLES)


def layout_of(dataset: Any) -> Layout:
    """Which form the dataset's points have, and what is known of them."""
    if not hasattr(dataset, "data_vars"):
        raise InputError(f"expected an xarray Dataset; got {type(dataset).__name__}")
    check_version(dataset)
    present = set(dataset.variables)
    forms = [form for form, names in FORMS.items() if len(names) > 1 and set(names[:2]) <= present]
    if not forms and "h" in present:
        forms = ["height"]
    if len(forms) != 1:
        raise InputError(
            "expected one set of variables: x, y, z or lon, lat, h or east, north, h; got "
            f"{listing(dataset.variables) or 'none'}: rename or drop some"
        )
    names = column_names(forms[0], sum(name in present for name in FORMS[forms[0]]))

    def group(members: tuple[str, ...]) -> tuple[str, ...]:
        missing = [name for name in members if name not in present]
        if 0 < len(missing) < len(members):
            raise InputError(f"of {', '.join(members)}, {listing(missing)} is missing; give all")
        return () if missing else members

    sigmas, velocities = group(names.sigmas), group(names.velocities)
    of_velocities = group(names.velocity_sigmas)
    correlations = tuple(name for name in names.correlations if name in present)
    width = len(sigmas) + len(of_velocities)
    if of_velocities and not (sigmas and velocities):
        raise InputError(
            f"{listing(of_velocities)} need {listing(names.sigmas + names.velocities)}"
        )
    if stray := [name for name in correlations if names.correlations[name][1] >= width]:
        raise InputError(f"{listing(stray)} cannot be used without the sigmas; give those too")
    single = [dataset[name] for name in names.coordinates[:2] if dataset[name].dtype == np.float32]
    if firsts := [
        measured(each.head(100) if each.dims else each).values.ravel() for each in single
    ]:
        degrees = forms[0] == "geographic"
        warn_of_few_digits(single[0].dtype, np.concatenate(firsts), degrees=degrees)
    _refuse_foreign(forms[0], present, bool(sigmas), bool(velocities))
    return Layout(forms[0], names, velocities, sigmas + of_velocities, correlations)


def _refuse_foreign(form: str, present: set[str], sigmas: bool, velocities: bool) -> None:
    """Sigmas or velocities along other axes would pass through as if they had been transformed."""
    if form == "height":
        return
    own = column_names(form, 3)
    other = column_names("grid" if form == "cartesian" else "cartesian", 3)
    for used, ours, theirs in (
        (sigmas, own.sigmas, other.sigmas),
        (velocities, own.velocities, other.velocities),
    ):
        if not used and set(theirs[:2]) <= present:
            raise InputError(
                f"{listing(theirs)} are not along {listing(own.coordinates)}; give {listing(ours)}"
            )


def _within_valid_range(array: Any) -> Any:
    """CF marks values as missing by a range too, which xarray does not apply (section 2.5.1)."""
    ends = array.attrs.get("valid_min", -np.inf), array.attrs.get("valid_max", np.inf)
    limits = np.ravel(array.attrs.get("valid_range", ends))
    if limits.dtype.kind not in "fiu" or len(limits) != 2 or np.isinf(limits).all():
        return array
    if not limits[0] < limits[1]:
        return array
    margins = 1e-6 * np.abs(limits.astype(float))  # Either side may have single precision.
    outside = (array < limits[0] - margins[0]) | (array > limits[1] + margins[1])
    if array.chunks is None and (count := int(outside.sum())):
        warn(
            f"the heights of {counted(count, 'point')} are outside their valid range, so not known"
        )
    return array.where(~outside)


def measured(array: Any) -> Any:
    """A variable as floats in the library's units, which it has unless it names others."""
    name, unit = str(array.name), str(array.attrs.get("units", "")).strip().lower()
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold numbers; got {array.dtype}")
    if name in ("h", "z") and "scale_factor" not in array.encoding:
        array = _within_valid_range(array)
    array, wanted = array.astype(float, copy=False), column_unit(name)
    if not unit or unit == wanted or wanted == "1":
        return array
    if wanted.startswith("degrees"):
        towards = _DEGREES.fullmatch(unit)
        if towards is None or (towards[1] or "")[:1] not in {"", *_SIDES[name]}:
            raise InputError(f"{name} is in {unit!r}; convert it, and give {wanted}")
        return -array if (towards[1] or "").startswith(("w", "s")) else array
    if wanted == "m/year":
        suffix = next((each for each in _PER_YEAR if unit.endswith(each)), None)
        if suffix is None:
            raise InputError(f"{name} is in {unit!r}; give m/year or mm/year")
        unit = unit.removesuffix(suffix)
    if (size := udunits_size(unit)) is None:
        raise InputError(f"{name}: {unit!r} is not a unit of length; use m, mm, km, ft or us-ft")
    return array * size


def own_epochs(dataset: Any) -> Any:
    """The variable ``epoch``, or else a coordinate ``time`` of dates or years; or None."""
    if "epoch" in dataset.variables:
        return dataset["epoch"]
    if "time" not in dataset.coords:
        return None
    time = dataset["time"]
    years = time.dtype.kind in "fiu" and bool(((time >= EARLIEST) & (time <= LATEST)).all())
    years = years and str(time.attrs.get("units", "year")).startswith(("y", "a"))
    return time if years or time.dtype.kind == "M" else None


def _full_covariance(
    dataset: Any, layout: Layout, dimensions: list[str], columns: Mapping[str, Floats]
) -> Covariance | None:
    if len(dimensions) != 1 or not layout.sigmas:
        raise InputError(
            "a covariance between points needs sigmas, and points along one dimension; "
            "drop the covariance variables"
        )
    covariance = stored_covariance(dataset, dimensions[0], len(layout.sigmas))
    stated = np.column_stack([columns[name] for name in layout.sigmas]) ** 2
    rounding = 1e-9 * stated.max(initial=0.0)
    if covariance is None or not np.allclose(covariance.variances(), stated, 1e-6, rounding):
        raise InputError(
            f"{', '.join(layout.sigmas)} do not agree with the covariance between the points; "
            "to use other sigmas, drop the covariance variables"
        )
    return covariance


def _other_column(values: Any) -> Any:
    if all(isinstance(value, int | float | np.number) for value in values):
        numbers = np.array(values)
        if numbers.dtype.kind != "O":
            return numbers
    return np.array(["" if value is None else str(value) for value in values], dtype=object)


def _plain(values: Any) -> list[Any]:
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values, unit="s").tolist())
    items = values.tolist()
    return [item.decode(errors="replace") if isinstance(item, bytes) else item for item in items]
