"""netCDF files of points, with the full covariance."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frames.core.points import Origin, Points, evolve, warn_of_losses
from frames.formats.datasets.cf import as_cf
from frames.formats.datasets.dataset import XARRAY_LOCK, dataset_of, from_dataset
from frames.support.errors import InputError
from frames.support.files import PathLike, whole_file
from frames.support.limits import require_matrix
from frames.support.text import is_plain_file, read_bytes, read_start

if TYPE_CHECKING:
    from xarray import Dataset


def read_netcdf(path: PathLike) -> Points:
    """The points of a file whose variables are the columns of a point table."""
    classic = read_start(path).startswith(b"CDF")
    source = os.path.abspath(path) if is_plain_file(path) else io.BytesIO(read_bytes(path))
    with understood(path, "netCDF"), _opened(source, classic=classic) as dataset:
        return evolve(from_dataset(dataset), origin=Origin(str(path)))


@contextmanager
def _opened(source: Any, *, classic: bool) -> Iterator[Dataset]:
    import xarray
    from xarray.backends import H5NetCDFStore

    if classic:
        with xarray.open_dataset(source, engine="scipy", decode_timedelta=False) as dataset:
            yield dataset
        return
    _check_size(source)
    with H5NetCDFStore.open(source, phony_dims="access") as store:
        variables, attributes = store.load()
        for variable in variables.values():
            # Or xarray pads each text to the longest: 1 GB for one note of 5 kB in 50,000 rows.
            if variable.encoding.get("dtype") is str:
                del variable.encoding["dtype"]
        yield xarray.decode_cf(xarray.Dataset(variables, attrs=attributes), decode_timedelta=False)


def write_netcdf(points: Points, path: PathLike) -> None:
    """Write points with their full covariance, whole or not at all."""
    write_dataset(as_cf(dataset_of(points), points), path)
    warn_of_losses(points, Path(path).name)


def write_dataset(dataset: Dataset, path: PathLike) -> None:
    """Write any Dataset that is in memory, whole or not at all."""
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    # HDF5 does not survive a write that fails, so the file is made in memory.
    content = io.BytesIO()
    try:
        with XARRAY_LOCK, h5netcdf.File(content, "w") as file:
            dataset.dump_to_store(H5NetCDFStore(file, mode="w"))
    except ValueError as error:
        raise InputError(f"cannot write {path}: {_first_line(error)}; write .csv") from None
    with whole_file(path) as scratch:
        scratch.write_bytes(content.getbuffer())


@contextmanager
def understood(path: PathLike, kind: str) -> Iterator[None]:
    """Name the file in any error, and turn those of the libraries that read it into our own."""
    try:
        with XARRAY_LOCK:
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}", points=error.points) from None
    except MemoryError:
        raise
    except Exception as error:  # HDF5, Zarr and their codecs raise nearly every kind.
        raise InputError(
            f"{path} cannot be read as {kind} ({_first_line(error)}); it may be damaged"
        ) from None


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:120]


def _check_size(path: PathLike | io.BytesIO) -> None:
    """A few bytes of HDF5 can claim any size, and xarray loads the labels as it opens a file."""
    import h5py

    with h5py.File(path, "r") as file:
        size = sum(getattr(item, "size", None) or 0 for item in file.values())
    require_matrix(size, 1, "its content", "store it as Zarr", copies=3)
