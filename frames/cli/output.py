"""The output options that the verbs share, and handing a result to them."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frames.cli.process import emit
from frames.support.errors import InputError
from frames.support.files import refuse_overwrite, whole_file
from frames.support.options import warn_of_no_effect

if TYPE_CHECKING:
    from frames.core.result import Displayable


class OutputPath(str):
    """The ``type`` of an argument that names a file to write."""


@dataclass(frozen=True)
class WithFiles:
    """A result, and the verb's own files: each a path, and a function that writes to one."""

    result: Displayable
    files: Sequence[tuple[str, Callable[[Path], None]]] = ()
    # Whether the verb has written ``-o`` itself, as it does when it streams.
    points_written: bool = False


def flags(parser: Any, title: str | None = None) -> Callable[..., object]:
    """What adds an argument by its name, the look of its value, and its help; in a titled group.

    A flag whose value has no look is a switch.
    """
    group = parser if title is None else parser.add_argument_group(title)

    def add(names: str, value: str | None, text: str, **more: Any) -> object:
        kind: dict[str, Any] = {"action": "store_true"} if value is None else {"metavar": value}
        return group.add_argument(*names.split(), help=text, **kind | more)

    return add


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add ``-o``, ``--native``, ``--report``, ``--plot``, ``--json`` and ``--full``."""
    add = flags(parser, "output")
    add(
        "-o --output",
        "FILE",
        "write the points: .csv, .xlsx, .geojson, .gpkg, .shp, .kml, "
        "or with full covariance .nc, .snx",
        type=OutputPath,
    )
    add(
        "--native",
        None,
        "write the points in their CRS's own unit and axes, not metres, east and north",
    )
    add("--report", "FILE.html", "write a page", type=OutputPath)
    add("--plot", "FILE", "draw: .png, .svg, .pdf", type=OutputPath)
    add("--json", None, "print JSON instead of the report")
    add("--full", None, "print every row of long tables")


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
        from frames.formats.registry import format_to_write

        format_to_write(arguments.output)


def deliver(result: Any, arguments: argparse.Namespace, warnings: Sequence[str]) -> None:
    """Write the files that were asked for, all or none, then print the report or the JSON."""
    from frames.reports import present

    options = vars(arguments)
    output = options.get("output")
    if options.get("native") and not output:
        warn_of_no_effect("native", "no file of points is named with -o")
    own_files: Sequence[tuple[str, Callable[[Path], None]]] = ()
    if isinstance(result, WithFiles):
        output = None if result.points_written else output
        result, own_files = result.result, result.files
    with ExitStack() as files:
        if options.get("report"):
            page = present.page(result, warnings=warnings)
            files.enter_context(whole_file(arguments.report)).write_text(page, encoding="utf-8")
        if options.get("plot"):
            present.save_figure(result, files.enter_context(whole_file(arguments.plot)))
        for path, save in own_files:
            save(files.enter_context(whole_file(path)))
        if output:
            from frames.formats.dispatch import write

            write(result, output, native=options.get("native", False))
    if options.get("json"):
        emit(present.json_pieces(result, warnings=warnings))
    else:
        emit([present.text(result, full=options.get("full", False)), "\n"])
