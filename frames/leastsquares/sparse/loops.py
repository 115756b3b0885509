"""Loops over a graph that are written once, and compiled only for a large one."""

from __future__ import annotations

import gc
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import TypeVar

import numpy as np

_Result = TypeVar("_Result")


@cache
def load_kernels() -> ModuleType:
    """Import the compiled loops, and start the compiler's machinery."""
    # That makes many objects and no garbage, and the searches for some take a third of the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        from frames.leastsquares.sparse import kernels

        kernels.slots(0)
    finally:
        if collecting:
            gc.enable()
    return kernels


def run_loop(loop: Callable[..., _Result], *arguments: object, compiled: bool) -> _Result:
    """Call a function that only indexes its arrays. The interpreter is quicker with lists."""
    if compiled:
        return load_kernels().compile_loop(loop)(*arguments)
    return loop(*(each.tolist() if isinstance(each, np.ndarray) else each for each in arguments))
