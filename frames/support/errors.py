"""The library's errors and warnings."""

from __future__ import annotations

import difflib
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any


class FramesError(ValueError):
    """Base of every error that the library raises on purpose.

    ``points`` holds the names of the points at fault, where there are any.
    """

    def __init__(self, message: str, *, points: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.points = tuple(points)


class InputError(FramesError):
    """The input is wrong, incomplete or ambiguous. The command exits with status 2."""


class NoSolutionError(FramesError):
    """The input is well formed but gives no solution. The command exits with status 3."""


class UndeterminedError(NoSolutionError):
    """The data leave a point, a parameter or the datum free."""


class ConvergenceError(NoSolutionError):
    """An iteration did not settle."""


class FramesWarning(UserWarning):
    """Something that the user should know before relying on a result."""


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_held: ContextVar[bool] = ContextVar("held", default=False)


@contextmanager
def collected_warnings(*, hold: bool = False) -> Iterator[list[str]]:
    """Gather what `warn` is told within this block, each text once: a result's ``warnings``.

    With ``hold`` the warnings are neither issued nor seen by outer blocks. That is for a trial run,
    or for work in another thread or process, whose caller then warns of those that matter.
    """
    found: list[str] = []
    collectors = _collectors.set((found,) if hold else (*_collectors.get(), found))
    held = _held.set(hold or _held.get())
    try:
        yield found
    finally:
        _held.reset(held)
        _collectors.reset(collectors)


def warn(message: str) -> str:
    """Issue a `FramesWarning` at the caller's own line, once in a verb, and return the message."""
    collectors = _collectors.get()
    repeated = any(message in found for found in collectors)
    for found in collectors:
        if message not in found:
            found.append(message)
    if repeated or _held.get():
        return message
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "frames":
        frame = frame.f_back
        level += 1
    warnings.warn(message, FramesWarning, stacklevel=level)
    return message


class _ThisThread(threading.local):
    """The pattern of a warning filter. It matches nothing, except in a thread that sets `match`."""

    match: Callable[[str], bool] = ().__contains__


@contextmanager
def library_warnings() -> Iterator[list[str]]:
    """Gather, and do not show, the texts that another library warns of in this thread and block.

    ``warnings.catch_warnings`` acts on all threads, and where two of them overlap it leaves the
    process without warnings for good. Call `warn` after the block, not within it.
    """
    found: list[str] = []

    def gather(text: str) -> bool:
        found.append(text)
        return True

    pattern = _ThisThread()
    pattern.match = gather
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", pattern, Warning, None, 0))
    # Or Python passes over a warning that it has shown before, without asking the filters.
    getattr(warnings, "_filters_mutated", list)()
    try:
        yield found
    finally:
        del pattern.match  # Another thread may have copied the filters meanwhile.
        with suppress(ValueError):
            filters.remove(entry)


def listing(items: Iterable[object], most: int = 8) -> str:
    """``A, B, C and 12 more``: a list short enough for a message."""
    texts = [str(item).replace("\n", "\\n") for item in items]
    if len(texts) <= most:
        return ", ".join(texts)
    return f"{', '.join(texts[:most])} and {len(texts) - most} more"


def counted(count: int, noun: str) -> str:
    """``1 point`` or ``3 points``."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`` (did you mean A, B?)`` for the choices near ``word``, or nothing."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=3)
    return f" (did you mean {', '.join(by_folded[key] for key in near)}?)" if near else ""


def choose(value: object, choices: Iterable[str], what: str) -> str:
    """The one of ``choices`` that ``value`` spells, in any case and with ``_`` or ``-``."""
    options = tuple(choices)
    spelled = str(value).strip().lower().replace("_", "-").replace(" ", "-")
    if spelled not in options:
        raise InputError(f"{what} must be one of {', '.join(options)}; got {value!r}")
    return spelled
