"""The output options that the verbs share, and handing a result to them."""

from __future__ import annotations

import argparse
import os
import sys
from contextlib import ExitStack
from typing import Any

from frames.reports.render.escape import printable
from frames.support.errors import InputError
from frames.support.files import refuse_overwrite, whole_file


class OutputPath(str):
    """The ``type`` of an argument that names a file to write."""


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add ``-o``, ``--report``, ``--plot``, ``--json`` and ``--full``."""
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        type=OutputPath,
        metavar="FILE",
        help="write the points: .csv, .xlsx, .geojson, or with full covariance .nc, .snx",
    )
    group.add_argument("--report", type=OutputPath, metavar="FILE.html", help="write a page")
    group.add_argument("--plot", type=OutputPath, metavar="FILE", help="draw: .png, .svg, .pdf")
    group.add_argument("--json", action="store_true", help="print JSON instead of the report")
    group.add_argument("--full", action="store_true", help="print every row of long tables")


def say(message: str) -> None:
    """Print a warning or an error."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def check_outputs(arguments: argparse.Namespace) -> None:
    """Before any work, refuse outputs that are inputs, each other, or in a missing folder."""
    values = [
        value
        for entry in vars(arguments).values()
        for value in (entry if isinstance(entry, list) else [entry])
        if isinstance(value, str | os.PathLike) and "\0" not in str(value)
    ]
    outputs = [value for value in values if isinstance(value, OutputPath)]
    inputs = [value for value in values if not isinstance(value, OutputPath)]
    places = [os.path.realpath(output) for output in outputs]
    for output, place in zip(outputs, places, strict=True):
        refuse_overwrite(output, inputs)
        if places.count(place) > 1:
            raise InputError(f"{output} is named for two outputs; give each its own file")
        if not os.path.isdir(os.path.dirname(place)):
            raise InputError(f"cannot write {output}: its folder does not exist")
    if getattr(arguments, "output", None):
        from frames.formats.dispatch import check_format

        check_format(arguments.output)


def deliver(result: Any, arguments: argparse.Namespace) -> None:
    """Write the files that were asked for, all or none, then print the report or the JSON."""
    from frames.reports import present

    options = vars(arguments)
    with ExitStack() as files:
        if options.get("report"):
            page = present.page(result, warnings=arguments.warnings)
            files.enter_context(whole_file(arguments.report)).write_text(page, encoding="utf-8")
        if options.get("plot"):
            present.save_figure(result, files.enter_context(whole_file(arguments.plot)))
        # A verb's own files: pairs of a path and a function that writes to a given path.
        for path, save in options.get("extra_outputs", ()):
            save(files.enter_context(whole_file(path)))
        if options.get("output"):
            from frames.formats.dispatch import write

            write(result, arguments.output)
    if options.get("json"):
        sys.stdout.writelines(present.json_pieces(result, warnings=arguments.warnings))
    else:
        print(present.text(result, full=options.get("full", False)))
