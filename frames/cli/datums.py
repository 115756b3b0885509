"""``frames datums``."""

from __future__ import annotations

import argparse

from frames.cli.output import add_output_options
from frames.cli.tables import add_network_options, keywords_of, table_options
from frames.formats.networks import read_network
from frames.network.adjustment.adjust import adjust
from frames.network.datum_study.study import DatumStudy, study_datums

EXAMPLE = """
frames datums docs/examples/control-points.csv docs/examples/control-distances.csv --datum A,B,C --best 3 --optimal
"""  # noqa: E501


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a network, as frames adjust takes it")
    add(
        "--datum",
        action="append",
        default=[],
        metavar="A,B,C:x",
        help="a datum to lay beside the default one; may be repeated. -o writes the last listed",
    )
    add("--optimal", action="store_true", help="add the weights that give the least variance")
    add("--best", type=int, metavar="N", help="add the datum on the best N points")
    add("--candidates", metavar="A,B,C", help="the points that those two may use (default: all)")
    add("--free", action="store_true", help="release the file's fixed and observed coordinates")
    add("--sigma", metavar="aposteriori|apriori", help="whether sigma0 scales the covariance")
    add("--crs", metavar="EPSG:25830", help="the points' grid, to reduce field observations to")
    add("--height", metavar="METRES", help="mean height above the ellipsoid, for that reduction")
    add("--reduced", action="store_true", help="the observations are on the grid already")
    add_output_options(parser)
    add_network_options(parser)


def run(arguments: argparse.Namespace) -> DatumStudy:
    network = read_network(*arguments.files, **table_options(arguments))
    adjustment = adjust(network, **keywords_of(adjust, arguments))
    return study_datums(adjustment, arguments.datum, **keywords_of(study_datums, arguments))
