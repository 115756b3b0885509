"""The covariance between points as xarray variables, in the most compact storage that it has.

Either ``covariance`` holds the whole matrix, or it is the sum of each point's own
``covariance_blocks`` and ``covariance_basis @ covariance_core @ covariance_basis'``.
Both survive a selection of points.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from frames.core.covariance import BlockCovariance, Covariance, LowRankCovariance, terms
from frames.support.arrays import Floats
from frames.support.errors import InputError
from frames.support.limits import require_matrix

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
