"""The ``frames`` command.

Each verb is a module of this package with ``EXAMPLE``, ``add_arguments(parser)`` and
``run(arguments)``. Only the chosen one is imported.
"""

from __future__ import annotations

import argparse
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from frames import __version__
from frames.cli.output import check_outputs, deliver
from frames.cli.process import Terminated, catch_termination, emit, prepare_streams, say
from frames.cli.tables import attach_dashed_values, expand_pair, expand_patterns, hold_pipes
from frames.support.errors import (
    FramesError,
    FramesWarning,
    InputError,
    NoSolutionError,
    suggestion,
)
from frames.support.options import command_spelling

VERBS = {
    "fit": "estimate a Helmert transformation from common points",
    "transform": "take points to another frame, epoch or CRS, or through a given transformation",
    "adjust": "adjust a network of observations under a stated datum",
    "align": "express a solution in a reference frame by minimum constraints",
    "combine": "combine solutions and local ties into one frame",
    "compare": "find which points moved between two epochs",
    "design": "plan how well each observation of a network must be measured",
    "datums": "lay several datums of a network side by side, and find the best",
    "convert": "read a file of points, and write it in another format",
    "catalog": "list the known frames, or show the route between two",
    "grids": "list the grids at hand, or fetch and verify missing ones",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def _print_message(self, message: str, file: Any = None) -> None:
        emit([message])


def build_parser(verb: str | None) -> argparse.ArgumentParser:
    """The command's parser, with the options of one verb."""
    parser = _Parser(
        prog="frames",
        description="Geodetic reference frames, with full covariance.",
        epilog="frames VERB --help gives a verb's options and an example.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"frames {__version__}")
    verbs = parser.add_subparsers(dest="verb", metavar="VERB", title="verbs")
    for name, summary in VERBS.items():
        child = verbs.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if name == verb:
            module = importlib.import_module(f"frames.cli.{name}")
            module.add_arguments(child)
            child.epilog = "example:\n  " + module.EXAMPLE.strip().replace("\n", "\n  ")
            child.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 when done, 2 for bad input and 3 for no solution."""
    prepare_streams()
    try:
        with command_spelling():
            _run(list(sys.argv[1:] if argv is None else argv))
    except FramesError as error:
        say(f"error: {error}")
        return 3 if isinstance(error, NoSolutionError) else 2
    except MemoryError:
        say("error: this job does not fit in memory; split the input, or use a larger machine")
        return 2
    except Terminated as ending:
        say("terminated")
        return ending.status
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    return 0


def program() -> int:
    """`main`, for a process that does nothing else."""
    # Imports and readers make many objects and few cycles. Searching them, as they are made and
    # again at exit, takes a tenth of the run.
    gc.set_threshold(50_000)
    # NumPy and SciPy each bring an OpenBLAS, whose idle threads spin for 2^28 cycles and starve the
    # other's. This must be set before either is loaded.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    catch_termination()
    status = main()
    gc.freeze()
    return status


def _run(words: list[str]) -> None:
    verb = words[0] if words and not words[0].startswith("-") else None
    if verb is not None and verb not in VERBS:
        raise InputError(f"no verb {verb!r}{suggestion(verb, VERBS)}; see frames --help")
    parser = build_parser(verb)
    arguments = parser.parse_args(attach_dashed_values(expand_pair(words)))
    if arguments.verb is None:
        parser.print_help()
        return
    expand_patterns(arguments)
    check_outputs(arguments)
    hold_pipes(arguments)
    shown: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.append(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", FramesWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        result = arguments.run(arguments)
        if result is not None:
            deliver(result, arguments, shown)
        emit([])
