"""``frames convert``: show what is read from a file, or write it in another format."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from itertools import chain

from frames.cli.output import add_output_options
from frames.cli.stations import add_station_options, station_options
from frames.cli.tables import add_table_options, table_options
from frames.core.points import Points, evolve, locate
from frames.formats.dispatch import check_format, read, read_chunks, streams, write_chunks
from frames.reports.render.escape import printable
from frames.support.errors import InputError, counted
from frames.support.progress import progress

EXAMPLE = "frames convert docs/examples/stuttgart-source.csv -o stuttgart.xlsx"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a point table, SINEX, a station catalog, netCDF or a network"
    )
    parser.add_argument("--epoch", metavar="T", help="give a catalog's stations at this epoch")
    parser.add_argument("--crs", metavar="CRS", help="declare the points' CRS; no point moves")
    add_station_options(parser)
    add_table_options(parser)
    add_output_options(parser)


def run(arguments: argparse.Namespace) -> Points | None:
    options = table_options(arguments) | station_options(arguments)
    if arguments.epoch is not None:
        options["epoch"] = arguments.epoch
    if arguments.output:
        check_format(arguments.output)
    shown = arguments.json or arguments.report or arguments.plot or arguments.full
    if shown or not arguments.output or not streams(arguments.output):
        return _in_crs(read(arguments.file, **options), arguments.crs)
    parts = (_in_crs(points, arguments.crs) for points in read_chunks(arguments.file, **options))
    first, second = next(parts), next(parts, None)
    if second is None:
        return first
    count = write_chunks(_with_progress(chain([first, second], parts)), arguments.output)
    print(f"{counted(count, 'point')} written to {printable(arguments.output)}.")
    return None


def _in_crs(points: Points, crs: str | None) -> Points:
    if crs is None or not isinstance(points, Points):
        return points
    from frames.geodesy.crs import crs_text, lookup

    declared = lookup(crs)
    if points.crs is not None and lookup(points.crs) != declared:
        raise InputError(
            f"{locate(points)}the points are in {points.crs}; --crs only declares a CRS, "
            "and frames transform changes one"
        )
    return evolve(points, crs=crs_text(crs))


def _with_progress(parts: Iterator[Points]) -> Iterator[Points]:
    count = 0
    with progress("converting") as show:
        for points in parts:
            yield points
            count += len(points)
            show(counted(count, "point"))
