"""Feeding the variables of an xarray Dataset through a transformation, lazily if it is chunked."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray

from frames.conversion.domain import SAMPLE
from frames.conversion.pipeline import Pipeline, Transformed
from frames.conversion.planning.planner import pipeline_for
from frames.conversion.request import Request
from frames.core.columns import column_names, column_unit, numeric_columns
from frames.core.findings import Findings
from frames.core.points import Points, reference_of
from frames.formats.datasets import dataset as storage
from frames.formats.datasets import labels
from frames.formats.datasets.cf import standardised
from frames.formats.datasets.dataset import Layout
from frames.formats.datasets.labels import VARIABLES, covariance_variables
from frames.geodesy.epochs import decimal_years
from frames.geodesy.reference import Reference
from frames.stations.motion import SAME_EPOCH
from frames.support.arrays import Floats
from frames.support.errors import FramesWarning, InputError, warn
from frames.support.threads import if_loaded

_TIMES = ("epoch", "to_epoch")


def transform_dataset(dataset: xarray.Dataset, request: Request) -> tuple[Any, Transformed]:
    """The new dataset, and for a report the pipeline with the first point."""
    dataset = standardised(dataset)  # Which also takes off CF's marks of the old CRS.
    request, layout = request.checked(), storage.layout_of(dataset)
    arrays = {name: storage.measured(dataset[name]) for name in layout.variables}
    times = _times(dataset, request, arrays[layout.variables[0]])
    dimensions = {key for array in (arrays | times).values() for key in array.dims}
    simple = len(dimensions) == 1 and dimensions == set(arrays[layout.variables[0]].dims)
    lazy = any(array.chunks is not None for array in (arrays | times).values())
    if simple and not lazy and not any(a.isnull().any() for a in (arrays | times).values()):
        return _as_points(dataset, layout, request, times, dimensions.pop())
    if "valid_from" in dataset and layout.velocities and request.to_epoch is not None:
        raise InputError("a station catalog changes epoch as a whole; transform ds.frames.points")
    if storage.has_full_covariance(dataset):
        warn("the covariance between points is dropped; to keep it, transform ds.frames.points")
    return _blockwise(dataset, layout, request, arrays, times)


def _times(dataset: xarray.Dataset, request: Request, like: Any) -> dict[str, Any]:
    """The epochs before and after as arrays of decimal years, where there are any."""
    times = {
        key: _years(dataset, getattr(request, key), like, key)
        for key in _TIMES
        if getattr(request, key) is not None
    }
    own = storage.own_epochs(dataset)
    if own is None:
        return times
    years = _years(dataset, own, like, "epoch")
    if "epoch" in times and (abs(years - times["epoch"]) > SAME_EPOCH).any():
        if own.name == "epoch":
            raise InputError(
                "the dataset has epochs that differ from the one given; leave out epoch, or move "
                "the points there with to_epoch"
            )
        warn("the epoch that was given is used, not that of the coordinate time")
        return times
    return times | {"epoch": years}


def _years(dataset: xarray.Dataset, value: Any, like: Any, what: str) -> Any:
    if isinstance(value, str) and value in dataset.variables:
        value = dataset[value]
    if not isinstance(value, xarray.DataArray):
        years = decimal_years(value)
        if years.shape not in ((), like.shape):
            raise InputError(f"{what} must be one epoch, a DataArray, or of shape {like.shape}")
        return xarray.DataArray(years, dims=like.dims if years.ndim else ())
    try:
        xarray.align(dataset, value, join="exact", copy=False)
    except ValueError:
        raise InputError(f"the labels of {what} differ from the dataset's; align them") from None
    return xarray.apply_ufunc(
        _known_years, value, dask="parallelized", output_dtypes=[float], keep_attrs=False
    )


def _known_years(values: Any) -> Floats:
    values = np.asarray(values)
    known = values == values
    years = np.full(values.shape, np.nan)
    years[known] = decimal_years(values[known])
    return years


def _as_points(
    dataset: xarray.Dataset, layout: Layout, request: Request, times: dict[str, Any], along: Any
) -> tuple[Any, Transformed]:
    """Through `Points`, which keeps the covariance between them."""
    dated = dataset.assign(epoch=times["epoch"].variable) if "epoch" in times else dataset
    points = storage.from_dataset(dated)
    to_epoch = times["to_epoch"].values if "to_epoch" in times else None
    result = pipeline_for(points, request, to_epoch).transformed(points, to_epoch)
    if result.points.names != points.names:
        return storage.to_dataset(result.points), result
    columns = numeric_columns(result.points)
    columns.pop("epoch", None)
    new = {name: xarray.Variable(along, np.array(values)) for name, values in columns.items()}
    assembled = _assembled(dataset, layout, new, times, result)
    return assembled.assign(covariance_variables(result.points.covariance, along)), result


@dataclass(frozen=True)
class _Block:
    """What is done to one block of arrays, wherever it is computed."""

    pipeline: Pipeline
    layout: Layout
    references: dict[str, Any]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __call__(self, *arrays: Floats) -> Any:
        spread = np.broadcast_arrays(*arrays)
        columns = {name: array.ravel() for name, array in zip(self.inputs, spread, strict=True)}
        missing = np.zeros(spread[0].size, dtype=bool)
        for values in columns.values():
            missing |= np.isnan(values)
        rows = np.flatnonzero(~missing) if missing.any() else slice(None)
        results = [np.full(len(missing), np.nan) for _ in self.outputs]
        if not missing.all():
            columns = {name: values[rows] for name, values in columns.items()}
            points, findings = self.run(columns)
            _forward(findings)
            computed = numeric_columns(points, every_correlation=True)
            for name, result in zip(self.outputs, results, strict=True):
                result[rows] = computed[name]
        shaped = tuple(result.reshape(spread[0].shape) for result in results)
        return shaped if len(shaped) > 1 else shaped[0]

    def run(self, columns: dict[str, Floats]) -> tuple[Points, Findings]:
        points = self.layout.points(columns, epochs=columns.get("epoch"), **self.references)
        try:
            return self.pipeline.run(points, to_epoch=columns.get("to_epoch"))
        except InputError as error:
            if not error.points:
                raise
            # A block's points are only numbered, so say where the first is.
            first = points.coordinates[int(error.points[0]) - 1]
            place = ", ".join(f"{value:.10g}" for value in first)
            raise InputError(
                f"in one block of the dataset, {error}; the first is at "
                f"{', '.join(points.coordinate_names)} = {place}"
            ) from None


def _forward(findings: Findings) -> None:
    """Warn of a block's findings: at the client, if this is a cluster's worker."""
    for message in [*findings.messages, *(f"some points are {doubt}" for doubt in findings.doubts)]:
        if warn_client := if_loaded("distributed", "warn"):
            warn_client(message, FramesWarning)
        else:
            warn(message)


def _blockwise(
    dataset: xarray.Dataset,
    layout: Layout,
    request: Request,
    arrays: dict[str, Any],
    times: dict[str, Any],
) -> tuple[Any, Transformed]:
    if request.origin_is_a_point:
        raise InputError("here the origin cannot be a name; give it as lat=40.4,lon=-3.7,h=650")
    arrays = _chunked_alike(arrays | times)
    columns, references = _first_point(arrays), labels.references(dataset)
    labelled = dataset.drop_vars(labels.OBSERVED, errors="ignore")

    def planned(rows: dict[str, Floats]) -> tuple[Points, Pipeline]:
        points = layout.points(rows, epochs=rows.get("epoch"), **references)
        points = labels.with_attachments(points, labelled)
        return points, pipeline_for(points, request, rows.get("to_epoch"))

    # One point shows the pipeline of all, unless it was chosen by where or when that point is.
    first, pipeline = None, None
    with suppress(InputError):
        first, pipeline = planned(columns)
    stays = request.to_epoch is not None and not layout.velocities and request.plate is None
    if first is None or pipeline is None or pipeline.areas or (stays and not pipeline.moves):
        pipeline = planned(_outline(arrays))[1]
        first = layout.points(columns, epochs=columns.get("epoch"), **references)
    sample = pipeline.run(first, columns.get("to_epoch"))[0]
    outputs = tuple(
        key for key in numeric_columns(sample, every_correlation=True) if key != "epoch"
    )
    results = xarray.apply_ufunc(
        _Block(pipeline, layout, references, tuple(arrays), outputs),
        *arrays.values(),
        output_core_dims=[()] * len(outputs),
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        keep_attrs=False,
    )
    widest = max(arrays.values(), key=lambda array: array.ndim).dims
    new = dict(zip(outputs, results if len(outputs) > 1 else [results], strict=True))
    new = {name: array.transpose(*widest, ...) for name, array in new.items()}
    said, count = pipeline.announce(sample, Findings()), new[outputs[0]].size
    summary = Transformed(sample, first, pipeline, columns.get("to_epoch"), said, count)
    return _assembled(dataset, layout, new, times, summary), summary


def _chunked_alike(arrays: dict[str, Any]) -> dict[str, Any]:
    chunks: dict[Any, Any] = {}
    for array in arrays.values():
        chunks = dict(array.chunksizes) | chunks
    if not chunks:
        return arrays
    bare = {
        name: xarray.DataArray(array.variable.to_base_variable()) for name, array in arrays.items()
    }
    return {
        name: array.chunk({key: chunks.get(key, -1) for key in array.dims})
        for name, array in bare.items()
    }


def _first_point(arrays: dict[str, Any]) -> dict[str, Floats]:
    """The first point without a NaN, read in growing corners of the arrays."""
    sizes = {key: size for array in arrays.values() for key, size in array.sizes.items()}
    reach = 1
    while True:
        corner = xarray.Dataset({name: array.variable for name, array in arrays.items()})
        corner = corner.isel({key: slice(reach) for key in sizes}).compute()
        spread = xarray.broadcast(*(corner[name] for name in arrays))
        table = np.array([array.values.ravel() for array in spread])
        whole = np.flatnonzero(~np.isnan(table).any(axis=0))
        if len(whole):
            return dict(zip(arrays, table[:, whole[:1]], strict=True))
        if reach >= max(sizes.values(), default=0):
            raise InputError(f"no point has all of {', '.join(arrays)}; check for NaN")
        reach *= 8


def _outline(arrays: dict[str, Any]) -> dict[str, Floats]:
    """Some points from all over the arrays, with those at the extremes of place and time."""
    bare = (xarray.DataArray(each.variable.to_base_variable()) for each in arrays.values())
    table = np.stack([each.data for each in xarray.broadcast(*bare)])
    shape, usable = table.shape[1:], ~np.isnan(table).any(axis=0)
    placing = [row for row, name in enumerate(arrays) if row < 2 or name in _TIMES]
    signed = (np.where(usable, sign * table[row], np.inf) for row in placing for sign in (1, -1))
    ends = np.asarray(np.stack([values.argmin() for values in signed]))
    strides = (slice(None, None, 1 + int(size / SAMPLE ** (1 / len(shape)))) for size in shape)
    parts = [table[:, *at] for at in (strides, *(np.unravel_index(end, shape) for end in ends))]
    rows = np.asarray(np.hstack([part.reshape(len(arrays), -1) for part in parts]))
    return dict(zip(arrays, rows[:, ~np.isnan(rows).any(axis=0)], strict=True))


def _assembled(
    dataset: xarray.Dataset, layout: Layout, new: dict[str, Any], times: Any, job: Transformed
) -> Any:
    """The dataset with its points' variables replaced, and its attributes brought up to date."""
    like = job.points
    if job.pipeline.dates and like.epochs is not None:
        times = {"to_epoch": xarray.DataArray(like.epochs[0])}
    names = column_names(like.form, like.dimension)
    result = dataset.drop_vars([*layout.variables, *VARIABLES], errors="ignore")
    if taken := [name for name in new if name in result.variables]:
        raise InputError(f"the result's {taken[0]} would replace another variable; rename that one")
    variables = {name: getattr(array, "variable", array) for name, array in new.items()}
    epochs = times.get("to_epoch", times.get("epoch"))
    if epochs is not None and ("to_epoch" in times or "epoch" not in dataset.variables):
        result = result.assign_coords(
            {key: epochs[key] for key in epochs.indexes if key not in result}
        )
        variables["epoch"] = epochs.variable.to_base_variable().copy(deep=False)
    same_meaning = names.coordinates == layout.names.coordinates and _same_heights(dataset, like)
    for name, variable in variables.items():
        kept = dataset[name].attrs if name in dataset.variables and same_meaning else {}
        variable.attrs = {key: kept[key] for key in ("long_name", "standard_name") if key in kept}
        variable.attrs["units"], variable.encoding = column_unit(name), {}
    if (height := reference_of(like).height).gravity_related and "h" in variables:
        variables["h"].attrs["long_name"] = height.description
    result = result.assign(variables)
    if set(layout.names.coordinates) <= set(dataset.coords):
        result = result.set_coords(list(names.coordinates))
    kept = {
        key: value for key, value in dataset.attrs.items() if key not in labels.OF_THE_REFERENCE
    }
    if labels.REFERENCE in dataset.variables:
        result = result.assign_coords(labels.reference_coordinate(like))
    result.attrs = labels.attributes(like) | kept
    return result


def _same_heights(dataset: xarray.Dataset, result: Points) -> bool:
    """Whether what the dataset says of its heights is still true of the result's."""
    before = Reference(result.form, result.dimension, **labels.references(dataset)).height
    after = reference_of(result).height
    return before == after or not (before.gravity_related or after.gravity_related)
