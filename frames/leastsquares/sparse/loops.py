"""Loops over a graph that are written once, and compiled only for a large one."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

_Result = TypeVar("_Result")


def run_loop(loop: Callable[..., _Result], *arguments: object, compiled: bool) -> _Result:
    """Call a function that only indexes its arrays. The interpreter is quicker with lists."""
    if compiled:
        from frames.leastsquares.sparse.kernels import compile_loop

        return compile_loop(loop)(*arguments)
    return loop(*(each.tolist() if isinstance(each, np.ndarray) else each for each in arguments))
