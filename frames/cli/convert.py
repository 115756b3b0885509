"""``frames convert``: show what is read from a file, or write it in another format."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from itertools import chain

from frames.cli.output import add_output_options, flags
from frames.cli.process import emit
from frames.cli.tables import add_station_options, add_table_options, station_options, table_options
from frames.core.points import Points, locate, reference_of
from frames.core.settling import settled
from frames.formats.dispatch import (
    read_chunks,
    read_shared,
    streams,
    warn_of_unused_options,
    write_chunks,
)
from frames.geodesy.crs import crs_name
from frames.reports.render.escape import printable
from frames.support.errors import InputError, counted, warn
from frames.support.options import warn_of_no_effect
from frames.support.progress import progress

EXAMPLE = "frames convert docs/examples/stuttgart-source.csv -o stuttgart.xlsx"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add("file", "FILE", "points in any format that is read; - is standard input")
    add("--epoch", "T", "give a catalog's stations at this epoch")
    add("--crs", "CRS", "declare the points' CRS; no point moves")
    add_station_options(parser)
    add_table_options(parser)
    add_output_options(parser)


def run(arguments: argparse.Namespace) -> Points | None:
    options = table_options(arguments) | station_options(arguments)
    if arguments.epoch is not None:
        options["epoch"] = arguments.epoch
    warn_of_unused_options([arguments.file], options)
    shown = arguments.json or arguments.report or arguments.plot or arguments.full
    if shown or not arguments.output or not streams(arguments.output):
        return _declared(read_shared(arguments.file, **options), arguments.crs)
    parts: Iterator[Points] = (
        _declared(points, arguments.crs) for points in read_chunks(arguments.file, **options)
    )
    first, second = next(parts), next(parts, None)
    if second is None:
        return first
    parts = _with_progress(chain([first, second], parts))
    count = write_chunks(parts, arguments.output, native=arguments.native)
    emit([f"{counted(count, 'point')} written to {printable(arguments.output)}.\n"])
    return None


def _declared(points: Points, crs: str | None) -> Points:
    """The points in the CRS that the user declares. A list of jumps or a model stays as it is."""
    if not isinstance(points, Points):
        if crs is not None:
            warn_of_no_effect("crs", "the file holds no positions")
        return points
    declared = settled(points, crs=crs)
    reference = reference_of(declared)
    if crs is None or reference.horizontal_crs is None or points.dimension == 1:
        return declared
    if points.geocentric and reference.system is not None and reference.system.form == "grid":
        raise InputError(
            f"{locate(points)}the points are geocentric, and {crs_name(crs)} is a grid; --crs only "
            "declares a CRS, and frames transform takes points to one"
        )
    if reference.system is None:
        warn(
            f"{locate(points)}{crs_name(crs)} does not say where "
            f"{', '.join(points.coordinate_names)} lie, for it is no grid; if they are degrees, "
            "title the columns lon and lat"
        )
    return declared


def _with_progress(parts: Iterator[Points]) -> Iterator[Points]:
    count = 0
    with progress("converting") as show:
        for points in parts:
            yield points
            count += len(points)
            show(counted(count, "point"))
