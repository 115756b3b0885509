"""Zarr stores of points: folders that are read and written a chunk at a time."""

from __future__ import annotations

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from frames.core.points import Origin, Points, evolve, warn_of_losses
from frames.formats.datasets.cf import as_cf
from frames.formats.datasets.dataset import from_dataset, to_dataset
from frames.formats.datasets.netcdf import understood
from frames.support.cluster import require
from frames.support.errors import InputError
from frames.support.files import PathLike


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
        save_store(as_cf(to_dataset(points), points), scratch)
    warn_of_losses(points, Path(path).name)


def save_store(dataset: Any, path: PathLike, *, compute: bool = True) -> Any:
    """Write a Dataset; or only its outline, and return the Dask task that fills it."""
    with warnings.catch_warnings():
        # Zarr warns that its text types and consolidated metadata are not yet in its standard.
        warnings.filterwarnings("ignore", module=r"zarr\b")
        marked: Any = as_cf(dataset)
        return marked.to_zarr(str(path), compute=compute)


@contextmanager
def whole_store(path: PathLike) -> Iterator[Path]:
    """Yield a scratch folder that replaces the store at ``path`` if the block ends well."""
    target = Path(os.path.realpath(path))
    if target.exists() and not is_store(target):
        raise InputError(f"cannot write {path}: it exists and is not a Zarr store; name another")
    scratch, old = (target.with_name(f".{os.urandom(6).hex()}.zarr") for _ in range(2))
    try:
        yield scratch
        if target.exists():
            target.rename(old)
        scratch.rename(target)
        shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
