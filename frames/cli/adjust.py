"""``frames adjust``."""

from __future__ import annotations

import argparse

from frames.cli.output import add_output_options
from frames.cli.tables import add_table_options, table_options
from frames.datum.definition import WEIGHTINGS, Datum
from frames.formats.networks import read_network
from frames.leastsquares.inverse import METHODS
from frames.leastsquares.statistics import OUTLIER_ALPHA
from frames.network.adjustment.adjust import adjust
from frames.network.adjustment.result import Adjustment
from frames.support.errors import InputError

EXAMPLE = """
frames adjust docs/examples/madrid-points.csv docs/examples/madrid-observations.csv --angles gon
frames adjust docs/examples/trilateration-points.csv docs/examples/trilateration-observations.csv --datum 1,6:y
"""  # noqa: E501

_ARC_TO_CHORD = {"auto": None, "always": True, "never": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="NETWORK.gkf, or POINTS and OBSERVATIONS, or NET.stn and NET.msr",
    )
    _add_datum_options(parser)
    _add_reduction_options(parser)
    _add_quality_options(parser)
    add_table_options(parser)
    add_output_options(parser)


def _add_datum_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("datum").add_argument
    add("--datum", metavar="A,B,C:x", help="coordinates of the minimum constraints (default: all)")
    add(
        "--datum-weights",
        nargs="?",
        const=True,
        metavar="HOW",
        help=f"weight them by the points' covariance: {', '.join(WEIGHTINGS)}",
    )
    add("--offset", metavar="tx=1,r=0.5arcsec", help="PT*: adopted parameters of the new frame")
    add("--fix", metavar="A,B:z", help="hold these coordinates")
    add("--control", metavar="A,B", help="observe these coordinates, with the points' own sigmas")
    add("--free", action="store_true", help="release the file's fixed and observed coordinates")
    add("--drop-undetermined", action="store_true", help="leave out points that are not determined")
    add("--method", default="auto", metavar="NAME", help=f"the inverse: {', '.join(METHODS)}")


def _add_reduction_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reductions").add_argument
    add("--crs", metavar="EPSG:25830", help="the points' grid, to reduce field observations to")
    add("--height", metavar="METRES", help="mean height above the ellipsoid (default: the points')")
    add("--reduced", action="store_true", help="the observations are on the grid already")
    add("--refraction", type=float, default=0.0, metavar="K", help="such as 0.13 (default 0)")
    add("--arc-to-chord", choices=_ARC_TO_CHORD, default="auto", help="auto: if it matters")


def _add_quality_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("quality").add_argument
    add("--sigma", metavar="aposteriori|apriori", help="whether sigma0 scales the covariance")
    add("--confidence", type=float, metavar="P", help="of tests and ellipses (default 0.95)")
    add("--alpha", type=float, default=OUTLIER_ALPHA, help="of the outlier test (default 0.001)")
    add("--reject", action="store_true", help="data snooping: reject outliers, the worst first")
    add("--variance-components", action="store_true", help="rescale the sigmas of each group")


def run(arguments: argparse.Namespace) -> Adjustment:
    weights = arguments.datum_weights
    if isinstance(weights, str) and "." in weights:
        raise InputError(f"--datum-weights took {weights} for its value; put it after the files")
    datum = Datum(arguments.datum, weights=weights, offset=arguments.offset)
    return adjust(
        read_network(*arguments.files, **table_options(arguments)),
        datum,
        fix=arguments.fix,
        control=arguments.control,
        free=arguments.free,
        method=arguments.method,
        crs=arguments.crs,
        height=arguments.height,
        reduced=arguments.reduced,
        refraction=arguments.refraction,
        arc_to_chord=_ARC_TO_CHORD[arguments.arc_to_chord],
        sigma=arguments.sigma,
        confidence=arguments.confidence,
        alpha=arguments.alpha,
        reject=arguments.reject,
        variance_components=arguments.variance_components,
        drop_undetermined=arguments.drop_undetermined,
    )
