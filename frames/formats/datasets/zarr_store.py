"""Zarr stores of points: folders that are read and written a chunk at a time."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from frames.core.points import Origin, Points, evolve, warn_of_losses
from frames.formats.datasets.cf import as_cf
from frames.formats.datasets.dataset import XARRAY_LOCK, dataset_of, from_dataset
from frames.formats.datasets.netcdf import understood
from frames.support.cluster import require
from frames.support.errors import InputError
from frames.support.files import PathLike, inherit_permissions
from frames.support.text import expansion_limit

# How a store that was read had been packed.
_OF_FORMAT_3 = ("serializer", "compressors", "filters", "shards", "fill_value")


def is_store(path: PathLike) -> bool:
    """Whether this is the folder of a Zarr group."""
    return any(os.path.isfile(os.path.join(path, name)) for name in ("zarr.json", ".zgroup"))


def open_store(path: PathLike) -> Any:
    """The store as a lazy Dataset."""
    import xarray

    for module in ("zarr", "dask"):
        require(module, "a Zarr store")
    if not is_store(path):
        raise InputError(f"{path} is a folder, but not a Zarr store; name a file or a store")
    with understood(path, "Zarr"):
        return xarray.open_zarr(os.path.abspath(path), consolidated=False, decode_timedelta=False)


def read_zarr(path: PathLike) -> Points:
    """All the points of a store."""
    dataset = open_store(path)
    with understood(path, "Zarr"):
        return evolve(from_dataset(dataset), origin=Origin(str(path)))


def write_zarr(points: Points, path: PathLike) -> None:
    """Write points, with the full covariance, whole or not at all."""
    require("zarr", "a Zarr store")
    with whole_store(path) as scratch:
        save_store(as_cf(dataset_of(points), points), scratch)
    warn_of_losses(points, Path(path).name)


def save_store(dataset: Any, path: PathLike, *, compute: bool = True) -> Any:
    """Write a Dataset; or only its outline, and return the Dask task that fills it."""
    dataset = _for_format_2(as_cf(dataset))
    # Zarr's own threads write on when a signal interrupts their caller, and would make a scratch
    # folder again after it is removed. A signal does not reach this thread, and we wait for it.
    with XARRAY_LOCK, ThreadPoolExecutor(1) as thread:
        return thread.submit(dataset.to_zarr, str(path), compute=compute, zarr_format=2).result()


def _for_format_2(dataset: Any) -> Any:
    """The dataset for Zarr's format 2, with texts of one width: GDAL reads no other.

    A column with a few very long texts, which that would make many times larger, is left as it is.
    """
    dataset = dataset.copy()
    for name, variable in list(dataset.variables.items()):
        variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _OF_FORMAT_3}
        if variable.dtype.kind in "OT" and variable.chunks is None:
            texts = variable.values.tolist()
            if variable.ndim == 1 and _can_be_padded(texts):
                dataset[name] = (variable.dims, np.array(texts, dtype=str), variable.attrs)
                if "coordinates" in variable.encoding:
                    dataset[name].encoding["coordinates"] = variable.encoding["coordinates"]
    return dataset


def _can_be_padded(texts: list[Any]) -> bool:
    if not all(isinstance(text, str) for text in texts):
        return False
    lengths = [len(text) for text in texts]
    return 4 * len(texts) * max(lengths, default=0) <= expansion_limit(len(texts) + sum(lengths))


@contextmanager
def whole_store(path: PathLike) -> Iterator[Path]:
    """Yield a scratch folder that replaces the store at ``path`` if the block ends well."""
    target = Path(os.path.realpath(path))
    if target.exists() and not is_store(target):
        raise InputError(f"cannot write {path}: it exists and is not a Zarr store; name another")
    scratch, old = (target.with_name(f".{os.urandom(6).hex()}.zarr") for _ in range(2))
    try:
        # Whoever may not read the old store may not read the new one while it is written.
        scratch.mkdir(mode=0o700 if target.exists() else 0o777)
        yield scratch
        if target.exists():
            inherit_permissions(scratch, target)
            target.rename(old)
        scratch.rename(target)
        shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if old.exists() and not target.exists():  # It was stopped between the two renamings.
            old.rename(target)
        for folder in (scratch, old):
            shutil.rmtree(folder, ignore_errors=True)
