"""What a dataset holds beside its points' own numbers: their labels, and their joint covariance.

Either ``covariance`` holds the whole matrix, or it is the sum of each point's own
``covariance_blocks`` and ``covariance_basis @ covariance_core @ covariance_basis'``.
Both survive a selection of points.
"""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from frames.core.attachments import KnownGeocentric, Stated
from frames.core.covariance import BlockCovariance, Covariance, LowRankCovariance, terms
from frames.core.points import Points, attach, attached
from frames.datum.adjusted import Adjusted
from frames.support.arrays import Floats
from frames.support.errors import InputError, listing
from frames.support.limits import require_matrix

if TYPE_CHECKING:
    from xarray import Dataset

FORMAT = "frames-points"
# Version 2 is only for gravity-related heights, which a reader of 1 would take as ellipsoidal.
VERSIONS = (1, 2)
REFERENCES = ("frame", "crs", "axes", "height_kind")
REFERENCE = "frames_reference"
# The attributes that a transformation makes untrue.
OF_THE_REFERENCE = (*REFERENCES, "format", "format_version", "doubtful_height", "geocentric")
# Whether an observation bears on each point's horizontal position, and on its height.
OBSERVED = ("plan_observed", "height_observed")
_OWN = ("component", "other_component")
_DIMENSIONS = {
    "covariance": ("component", "other_point", "other_component"),
    "covariance_column": (),
    "covariance_blocks": _OWN,
    "covariance_basis": ("component", "parameter"),
}
_CORE = ("parameter", "other_parameter")
VARIABLES = (*_DIMENSIONS, "covariance_core")
_COMMENTS = {
    "covariance": "of positions in m, then of any velocities in m/year",
    "covariance_column": "this point's place along other_point",
    "covariance_blocks": "each point's own part, to which basis @ core @ basis' is added",
}


def attributes(points: Points) -> dict[str, Any]:
    """The attributes of the dataset of these points."""
    version = 2 if points.height_kind == "gravity-related" else 1
    known: dict[str, Any] = {"format": FORMAT, "format_version": version}
    known |= {key: getattr(points, key) for key in REFERENCES}
    if (stated := attached(points, Stated)) and points.dimension != 2 and not points.geocentric:
        known["doubtful_height"] = stated.doubtful_height
    if attached(points, KnownGeocentric) and points.geocentric:
        known["geocentric"] = 1
    if record := attached(points, Adjusted):
        known |= {"dof": record.dof, "variance_factor": record.variance_factor}
        if record.free_parameters is not None:
            known["free_parameters"] = " ".join(record.free_parameters) or "none"
    return {key: value for key, value in known.items() if value is not None}


def observed_variables(points: Points, along: str) -> dict[str, Any]:
    """The variables `OBSERVED`, if an adjustment left some coordinates unobserved."""
    record = attached(points, Adjusted)
    if record is None or record.observed is None or record.observed.all():
        return {}
    flags = record.observed.T.astype(np.int8)
    return {name: (along, values) for name, values in zip(OBSERVED, flags, strict=True)}


def reference_coordinate(points: Points) -> dict[str, Any]:
    """The labels once more, as a scalar coordinate.

    xarray's ``concat`` keeps the attributes of the first dataset alone. It gives a coordinate that
    differs a value for each point, and so a mixture shows.
    """
    return {REFERENCE: ((), np.array(_in_words(attributes(points)), dtype=object))}


def references(dataset: Dataset) -> dict[str, Any]:
    """The frame, CRS, axes and kind of height that a dataset's attributes name."""
    if REFERENCE in dataset.variables and dataset[REFERENCE].ndim:
        found = dict.fromkeys(map(str, dataset[REFERENCE].values.ravel().tolist()))
        if set(found) != {_in_words(dataset.attrs)}:
            raise InputError(
                f"one dataset has one reference, but this was joined from "
                f"{listing(dict.fromkeys([_in_words(dataset.attrs), *found]), 3)}; take the parts "
                "to one before they are joined"
            )
    return {key: str(dataset.attrs[key]) for key in REFERENCES if key in dataset.attrs}


def _in_words(known: Mapping[Any, Any]) -> str:
    return " ".join(str(known[key]) for key in REFERENCES if key in known) or "no stated frame"


def check_version(dataset: Dataset) -> None:
    """Raise for one of our datasets that is newer than this release."""
    version = dataset.attrs.get("format_version")
    if str(dataset.attrs.get("format")) == FORMAT and str(version) not in map(str, VERSIONS):
        raise InputError(f"version {version} is not one that this release reads; upgrade frames")


def with_attachments(points: Points, dataset: Dataset) -> Points:
    """The dataset's points with what its attributes add to them."""
    known = dataset.attrs
    units = any("units" in dataset[name].attrs for name in points.coordinate_names)
    doubtful = str(known["doubtful_height"]) if "doubtful_height" in known else None
    stated = Stated(units=units, axes="axes" in known, doubtful_height=doubtful)
    geocentric = KnownGeocentric() if str(known.get("geocentric")) == "1" else None
    return attach(points, stated, geocentric, _adjusted(dataset, len(points)))


def _adjusted(dataset: Dataset, count: int) -> Adjusted | None:
    dof, factor, free = map(dataset.attrs.get, ("dof", "variance_factor", "free_parameters"))
    if not (isinstance(dof, Integral) and isinstance(factor, Real)):
        return None
    parameters = (
        None if free is None else tuple(word for word in str(free).split() if word != "none")
    )
    observed = None
    if all(name in dataset.variables and dataset[name].size == count for name in OBSERVED):
        observed = np.column_stack([dataset[name].values.ravel() != 0 for name in OBSERVED])
    return Adjusted(int(dof), float(factor), parameters, observed)


def covariance_variables(covariance: Covariance | None, along: str) -> dict[str, Any]:
    """What sigmas and correlations cannot hold; nothing if the points are independent."""
    if covariance is None or covariance.independent:
        return {}
    count, width, parts = covariance.count, covariance.width, terms(covariance)
    shared = [part for part in parts if isinstance(part, LowRankCovariance)]
    own = [part for part in parts if part.independent]
    variables: dict[str, Any] = {}
    arrays: dict[str, Any]
    if len(shared) + len(own) == len(parts):
        arrays = {"covariance_basis": np.concatenate([part.basis for part in shared], axis=2)}
        if own:
            arrays["covariance_blocks"] = sum(part.blocks() for part in own)
        core = scipy.linalg.block_diag(*(part.core for part in shared))
        variables["covariance_core"] = (_CORE, core)
    else:
        what, size = f"the full covariance of {count:,} points", count * width
        require_matrix(size, size, what, "write .csv, which keeps each point's own", copies=3)
        matrix = covariance.dense().reshape(count, width, count, width)
        arrays = {"covariance": matrix, "covariance_column": np.arange(count)}
    for name, array in arrays.items():
        attributes = {"comment": _COMMENTS[name]} if name in _COMMENTS else {}
        variables[name] = ((along, *_DIMENSIONS[name]), array, attributes)
    return variables


def stored_covariance(dataset: Any, along: str, width: int) -> Covariance | None:
    """The covariance in those variables, if the dataset has them."""

    def values(name: str, dimensions: tuple[str, ...] | None = None) -> Any:
        wanted = dimensions or (along, *_DIMENSIONS[name])
        if name not in dataset or set(dataset[name].dims) != set(wanted):
            raise InputError(f"{name} must be there, along {', '.join(wanted)}")
        array = dataset[name].transpose(*wanted).values
        if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
            raise InputError(f"{name} must hold finite numbers")
        if any(dataset.sizes[each] != width for each in _OWN if each in wanted):
            raise InputError(f"{name} must have {width} components, as the sigmas have")
        return array

    if "covariance" in dataset:
        return _dense(values("covariance"), values("covariance_column"), width)
    if not any(name in dataset for name in VARIABLES):
        return None
    basis, core = values("covariance_basis"), values("covariance_core", _CORE)
    if core.shape != (basis.shape[2],) * 2:
        raise InputError("covariance_core must be square")
    shared = LowRankCovariance(basis.astype(float), core.astype(float))
    if "covariance_blocks" not in dataset:
        return shared
    return BlockCovariance(values("covariance_blocks").astype(float)) + shared


def _dense(matrix: Floats, columns: Any, width: int) -> Covariance:
    if columns.dtype.kind == "f" or ((columns < 0) | (columns >= matrix.shape[2])).any():
        raise InputError("covariance_column must hold places along other_point")
    size = len(matrix) * width
    return Covariance.from_dense(matrix[:, :, columns].reshape(size, size), width)
