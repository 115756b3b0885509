"""Keeping BLAS to one thread while it is given many small matrices."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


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
