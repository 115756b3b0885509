"""A line of progress on a terminal, for work that turns out to be long."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.1


@contextmanager
def progress(task: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows how far ``task`` has come, such as ``show("3 of 20")``.

    Nothing is shown in the first second, or when standard error is not a terminal.
    """
    stream = sys.stderr
    visible = stream is not None and not stream.closed and stream.isatty()
    due = time.monotonic() + _QUIET_SECONDS
    width = 0

    def put(text: str) -> None:
        with suppress(OSError):  # A terminal that has gone must not cost the result.
            print(text, end="", file=stream, flush=True)

    def show(state: str) -> None:
        nonlocal due, width
        if visible and time.monotonic() >= due:
            due = time.monotonic() + _REFRESH_SECONDS
            line = f"{task}: {state}"
            put("\r" + line.ljust(width))
            width = len(line)

    try:
        yield show
    finally:
        if width:
            put("\r" + " " * width + "\r")
