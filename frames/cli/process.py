"""The command as a process: streams that are closed or full, and signals that end it."""

from __future__ import annotations

import io
import os
import signal
import sys
from collections.abc import Iterable
from contextlib import suppress
from types import FrameType
from typing import TextIO

from frames.reports.render.escape import printable
from frames.support.errors import InputError


class Terminated(BaseException):
    """A signal asked the process to end. As an exception, it lets scratch files be removed."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


def prepare_streams() -> None:
    """Make sure that the standard streams exist, and can print any name."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            # The next file opened would take the closed descriptor, and receive its messages.
            descriptor = os.open(os.devnull, os.O_RDWR)
            setattr(sys, name, os.fdopen(descriptor, "w" if number else "r"))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def catch_termination() -> None:
    """Turn the signals that would end the process at once into `Terminated`."""

    def terminate(number: int, _: FrameType | None) -> None:
        signal.signal(number, signal.SIG_IGN)  # A second one must not cut the cleaning short.
        raise Terminated(number)

    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, terminate)


def say(message: str) -> None:
    """Print a warning or an error. If nobody can read it, the work goes on."""
    try:
        print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)
    except (OSError, ValueError):
        _discard(sys.stderr)


def emit(pieces: Iterable[str]) -> None:
    """Print a result. A reader that has gone, as after ``| head``, is no fault; a full disk is."""
    try:
        sys.stdout.writelines(pieces)
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write standard output: {error.strerror}") from None


def _discard(stream: TextIO) -> None:
    """Send a stream nowhere, which keeps the interpreter's last flush quiet."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
