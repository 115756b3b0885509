"""``frames transform`` from one Zarr store to another, which never holds the whole of either."""

from __future__ import annotations

import argparse
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

from frames.conversion.datasets import transform_dataset
from frames.conversion.pipeline import Transformed
from frames.conversion.request import Request
from frames.formats.datasets.dataset import has_full_covariance
from frames.formats.datasets.netcdf import understood
from frames.formats.datasets.zarr_store import open_store, save_store, whole_store
from frames.support.cluster import connect, require
from frames.support.errors import warn
from frames.support.progress import progress


def run_on_store(arguments: argparse.Namespace, request: Request) -> Transformed:
    """Write the new store, and return what its report needs."""
    if arguments.report or arguments.plot:
        warn("a Zarr store is not held whole, so --report and --plot have no effect")
        arguments.report = arguments.plot = None
    dataset = open_store(arguments.points)
    with understood(arguments.points, "Zarr"):
        # A covariance between points, or a station's segments, tie the chunks together.
        if has_full_covariance(dataset) or "valid_from" in dataset:
            dataset = dataset.compute()
        result, summary = transform_dataset(dataset, request)
    # The cluster is left first, so that it starts no more chunks in a folder that is removed.
    with whole_store(arguments.output) as scratch, connect(arguments.scheduler) as client:
        task = save_store(result, scratch, compute=False)
        with understood(arguments.points, "Zarr"):
            _compute(task, client)
    return summary


def _compute(task: Any, client: Any) -> None:
    with progress("transforming") as show:
        if client is None:
            callbacks = require("dask.callbacks", "a Zarr store")
            # Leaving the pool waits for the chunks that are being written, also after an error.
            with (
                callbacks.Callback(posttask=lambda *state: show(_share(state[3]))),
                ThreadPoolExecutor(require("dask.system", "a Zarr store").CPU_COUNT) as pool,
            ):
                task.compute(scheduler="threads", pool=pool)
            return
        future = client.compute(task)
        for seconds in count(1):
            try:
                future.result(timeout=1)
                return
            except TimeoutError:
                show(f"{seconds} s on the cluster")


def _share(state: dict[str, Any]) -> str:
    done = len(state["finished"])
    return f"{done / (done + sum(len(state[key]) for key in ('ready', 'waiting', 'running'))):.0%}"
