"""Connecting to a Dask cluster, for work that one machine cannot hold."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from frames.support.errors import InputError
from frames.support.options import option

_CONNECT_SECONDS = 10


def require(module: str, purpose: str) -> ModuleType:
    """Import a module of the ``cluster`` extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs {module}; install it with pip install "dask[array,distributed]" zarr'
        ) from None


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """Yield a Dask client for a scheduler's address, or None for None, which means in-process.

    A client that is given is yielded as it is, and left open.
    """
    if scheduler is None or hasattr(scheduler, "submit"):
        yield scheduler
        return
    distributed = require("distributed", "a scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"no Dask scheduler answers at {scheduler!r}; give its address as tcp://HOST:PORT, "
            f"or leave out {option('scheduler')} to work in this process"
        ) from None
    try:
        if not client.nthreads():
            _wait_for_worker(client, scheduler)
        yield client
    except distributed.KilledWorker:
        raise InputError(
            f"the workers of {scheduler} died repeatedly on one task; give them more memory"
        ) from None
    finally:
        client.close()


def _wait_for_worker(client: Any, scheduler: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
    except TimeoutError:
        raise InputError(
            f"the scheduler at {scheduler} has no workers; start one with dask worker {scheduler}"
        ) from None
