"""``frames datums``."""

from __future__ import annotations

import argparse

from frames.cli.output import add_output_options, flags
from frames.cli.tables import add_network_options, keywords_of, table_options
from frames.formats.networks import read_network
from frames.network.adjustment.adjust import adjust
from frames.network.datum_study.study import DatumStudy, study_datums

EXAMPLE = """
frames datums docs/examples/control-points.csv docs/examples/control-distances.csv --datum A,B,C --best 3 --optimal
"""  # noqa: E501


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add("files", "FILE", "a network, as frames adjust takes it", nargs="+")
    add(
        "--datum",
        "A,B,C:x",
        "a datum to lay beside the default one; may be repeated. -o writes the last listed",
        action="append",
        default=[],
    )
    add("--optimal", None, "add the weights that give the least variance")
    add("--best", "N", "add the datum on the best N points", type=int)
    add("--candidates", "A,B,C", "the points that those two may use (default: all)")
    add("--free", None, "release the file's fixed and observed coordinates")
    add("--sigma", "aposteriori|apriori", "whether sigma0 scales the covariance")
    add("--crs", "EPSG:25830", "the points' grid, to reduce field observations to")
    add("--height", "METRES", "mean height above the ellipsoid, for that reduction")
    add("--reduced", None, "the observations are on the grid already")
    add_output_options(parser)
    add_network_options(parser)


def run(arguments: argparse.Namespace) -> DatumStudy:
    network = read_network(*arguments.files, **table_options(arguments))
    adjustment = adjust(network, **keywords_of(adjust, arguments))
    return study_datums(adjustment, arguments.datum, **keywords_of(study_datums, arguments))
