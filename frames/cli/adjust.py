"""``frames adjust``."""

from __future__ import annotations

import argparse
from functools import partial

from frames.cli.output import OutputPath, WithFiles, add_output_options
from frames.cli.tables import add_network_options, keywords_of, table_options
from frames.datum.definition import WEIGHTINGS, Datum
from frames.formats.dispatch import write
from frames.formats.networks import read_network
from frames.formats.registry import format_to_write
from frames.leastsquares.inverse import METHODS
from frames.leastsquares.statistics import OUTLIER_ALPHA
from frames.network.adjustment.adjust import adjust
from frames.network.adjustment.result import Adjustment
from frames.observations.parameters import ON_REQUEST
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
        help="POINTS OBSERVATIONS... [FILE.snx], NETWORK.gkf, NET.stn NET.msr, or FIELD.gsi",
    )
    _add_datum_options(parser)
    _add_reduction_options(parser)
    _add_model_options(parser)
    _add_frame_options(parser)
    _add_quality_options(parser)
    add_network_options(parser)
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
    add("--new-frame", metavar="NAME", help="the name of the frame that this datum defines")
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


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("plumb lines, further unknowns and ties").add_argument
    add(
        "--geoid",
        metavar="FILE|N=36,xi=-7arcsec,eta=5arcsec,at=A",
        help="a geoid grid, a .geo or .gsb file, or one deflection for the site",
    )
    add("--grids", action="append", metavar="DIR", help="a folder to find the geoid grid in")
    add("--estimate", metavar="LIST", help=f"further unknowns: {', '.join(ON_REQUEST)}")
    add("--fix-setups", metavar="A,B", help="setups whose recorded heights are right")
    add("--telescopes", metavar="FILE", help="a table point,telescope,axis,arc,position,target")
    add("--sites", metavar="FILE", help="a table point,site_code,domes of the points of the tie")
    add("--tie", type=OutputPath, metavar="FILE.snx", help="write the points of the tie")


def _add_frame_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("GNSS in other frames and epochs").add_argument
    add("--frame", metavar="NAME", help="the points' frame, to take vectors and positions to")
    add("--epoch", metavar="EPOCH", help="the epoch of the result, to take them to")
    add("--plate", metavar="NAME", help="the tectonic plate that moves them there")
    add("--catalog", action="append", metavar="FILE.toml", help="add frames and links of your own")


def _add_quality_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("quality").add_argument
    add(
        "--instrument",
        metavar="slope=1mm+1ppm,...",
        help="sigmas by kind for observations that have none, and centring=0.3mm",
    )
    add("--scale-sigmas", metavar="coordinate=2.6", help="multiply the sigmas of a group or kind")
    add("--sigma", metavar="aposteriori|apriori", help="whether sigma0 scales the covariance")
    add("--confidence", type=float, metavar="P", help="of tests and ellipses (default 0.95)")
    add("--alpha", type=float, default=OUTLIER_ALPHA, help="of the outlier test (default 0.001)")
    add("--reject", action="store_true", help="data snooping: reject outliers, the worst first")
    add("--variance-components", action="store_true", help="rescale the sigmas of each group")


def run(arguments: argparse.Namespace) -> Adjustment | WithFiles:
    weights = arguments.datum_weights
    if isinstance(weights, str) and "." in weights:
        raise InputError(f"--datum-weights took {weights} for its value; put it after the files")
    datum = Datum(arguments.datum, weights=weights, offset=arguments.offset)
    if arguments.tie is not None:
        format_to_write(arguments.tie)
    options = keywords_of(adjust, arguments, arc_to_chord=_ARC_TO_CHORD[arguments.arc_to_chord])
    result = adjust(read_network(*arguments.files, **table_options(arguments)), datum, **options)
    if arguments.tie is None:
        return result
    return WithFiles(result, [(arguments.tie, partial(write, result.tie))])
