"""``frames align``."""

from __future__ import annotations

import argparse

from frames.cli.output import add_output_options, flags
from frames.cli.station_datum import add_datum_options, read_reference
from frames.cli.tables import add_station_options, add_table_options, keywords_of, table_options
from frames.formats.dispatch import read_shared, warn_of_unused_options
from frames.realisation.alignment.align import align
from frames.realisation.alignment.result import Alignment

EXAMPLE = """
frames align docs/examples/tie-gnss.snx docs/examples/tie-reference.ssc -o aligned.snx
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add("solution", "SOLUTION", "SINEX, or any geocentric points")
    add("reference", "REFERENCE", "a station catalog, or any points")
    add = add_datum_options(parser)
    add("--rate-conditions", "TRS|none", "for velocities (default: the conditions)")
    add("--reject", None, "leave stations that disagree out of the datum")
    add("--epoch", "T", "of a solution that has none, or to move one with velocities")
    add_station_options(parser, "the reference's companions")
    add_output_options(parser)
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> Alignment:
    warn_of_unused_options([arguments.solution, arguments.reference], table_options(arguments))
    solution = read_shared(arguments.solution, **table_options(arguments))
    return align(
        solution, read_reference(arguments), **keywords_of(align, arguments, trimmed=False)
    )
