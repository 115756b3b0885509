"""Spreading work over threads, and keeping BLAS to one while it is given small matrices."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST = 4


def process_lock() -> threading.RLock:
    """A lock for a module. A fork waits for it, so that a child never inherits it taken."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


_lock = process_lock()
_limit = ExitStack()
_users = 0


def map_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int, *, blas: bool = True
) -> list[_Result]:
    """``work`` for each item, in order, on at most so many threads, this one included.

    Work that calls no BLAS passes ``blas=False``, and so spares the import of SciPy.
    """
    if threads > 1:
        threads = min(threads, os.cpu_count() or 1, _MOST)
    if threads < 2:
        return [work(item) for item in items]
    count, waiting = len(items), dict.fromkeys(range(len(items)), True)
    results: dict[int, _Result] = {}

    def run(first: int) -> None:
        for number in (*range(first, count), *range(first)):
            if waiting.pop(number, False):
                results[number] = work(items[number])

    # The threads start far apart: side by side, they queue for the same fresh pages of memory.
    with single_blas_thread() if blas else nullcontext():
        others = [
            _pool().submit(copy_context().run, run, count * each // threads)
            for each in range(1, threads)
        ]
        try:
            run(0)
        finally:
            waiting.clear()
            # One that has not started is not waited for, so work that nests cannot deadlock.
            started = [other for other in others if not other.cancel()]
            for other in started:
                other.exception()
    for other in started:
        other.result()
    return [results[number] for number in range(count)]


@cache
def _pool() -> Any:
    """One pool for good: in each new thread, PROJ builds its pipelines and loads its grids."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(max(min(os.cpu_count() or 1, _MOST) - 1, 1), "frames")


if hasattr(os, "register_at_fork"):  # A child process inherits the pool, but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, until the last thread that asked for this has left.

    Its workers spin while they wait for each other. On a busy machine that makes thousands of small
    calls tens of times slower, and on an idle one they gain little.
    """
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (The controller sees only libraries that are already loaded.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def if_loaded(module: str, name: str) -> Any:
    """A name from a module that is loaded already, or else an empty tuple. Asking loads nothing.

    A module that another thread is still importing may not have the name yet.
    """
    return getattr(sys.modules.get(module), name, ())
