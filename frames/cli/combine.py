"""``frames combine``."""

from __future__ import annotations

import argparse

from frames.cli.output import add_output_options
from frames.cli.station_datum import add_datum_options, datum_options
from frames.cli.stations import add_station_options
from frames.formats.dispatch import read
from frames.realisation.combination.combine import combine
from frames.realisation.combination.inputs import MOTIONS
from frames.realisation.combination.result import Combination
from frames.support.errors import InputError

EXAMPLE = """
frames combine docs/examples/tie-gnss.snx docs/examples/tie-gnss-next-day.snx
"""
_PASSED_ON = "ties epoch motion discontinuities post_seismic sigma scheduler"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("solutions", metavar="SOLUTION", nargs="+", help="SINEX, or any geocentric points")
    add("--reference", metavar="FILE", help="gives the datum (default: the solutions' mean frame)")
    add("--ties", metavar="FILE", nargs="+", action="extend", help="surveys of co-located stations")
    add("--epoch", metavar="T", help="of a result with velocities, and of undated solutions")
    add(
        "--motion",
        default=MOTIONS[0],
        metavar="|".join(MOTIONS),
        help="estimate velocities (auto: if the solutions span a quarter of a year)",
    )
    add(
        "--sigma",
        default="aposteriori",
        metavar="aposteriori|apriori",
        help="estimate a variance factor for each solution (default) or not",
    )
    add("--scheduler", metavar="ADDRESS", help="spread the solutions over a Dask cluster")
    add_datum_options(parser)
    add_station_options(parser, "station motion")
    add_output_options(parser)


def run(arguments: argparse.Namespace) -> Combination:
    reference = arguments.reference
    if arguments.velocities is not None:
        if reference is None:
            raise InputError("--velocities are those of the reference; give --reference too")
        reference = read(reference, velocities=arguments.velocities)
    options = {key: getattr(arguments, key) for key in _PASSED_ON.split()}
    return combine(arguments.solutions, reference=reference, **options, **datum_options(arguments))
