"""``frames adjust``."""

from __future__ import annotations

import argparse
from functools import partial

from frames.cli.output import OutputPath, WithFiles, add_output_options, flags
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
    add = flags(parser)
    add(
        "files",
        "FILE",
        "POINTS OBSERVATIONS... [FILE.snx], NETWORK.gkf, NET.stn NET.msr, or FIELD.gsi",
        nargs="+",
    )
    _add_datum_options(parser)
    _add_reduction_options(parser)
    _add_model_options(parser)
    _add_frame_options(parser)
    _add_quality_options(parser)
    add_network_options(parser)
    add_output_options(parser)


def _add_datum_options(parser: argparse.ArgumentParser) -> None:
    add = flags(parser, "datum")
    add("--datum", "A,B,C:x", "coordinates of the minimum constraints (default: all)")
    add(
        "--datum-weights",
        "HOW",
        f"weight them by the points' covariance: {', '.join(WEIGHTINGS)}",
        nargs="?",
        const=True,
    )
    add("--offset", "tx=1,r=0.5arcsec", "PT*: adopted parameters of the new frame")
    add("--new-frame", "NAME", "the name of the frame that this datum defines")
    add("--fix", "A,B:z", "hold these coordinates")
    add("--control", "A,B", "observe these coordinates, with the points' own sigmas")
    add("--free", None, "release the file's fixed and observed coordinates")
    add("--drop-undetermined", None, "leave out points that are not determined")
    add("--method", "NAME", f"the inverse: {', '.join(METHODS)}", default="auto")


def _add_reduction_options(parser: argparse.ArgumentParser) -> None:
    add = flags(parser, "reductions")
    add("--crs", "EPSG:25830", "the points' grid, to reduce field observations to")
    add("--height", "METRES", "mean height above the ellipsoid (default: the points')")
    add("--reduced", None, "the observations are on the grid already")
    add("--refraction", "K", "such as 0.13 (default 0)", type=float, default=0.0)
    add(
        "--arc-to-chord",
        "|".join(_ARC_TO_CHORD),
        "auto: if it matters",
        choices=_ARC_TO_CHORD,
        default="auto",
    )


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    add = flags(parser, "plumb lines, further unknowns and ties")
    add(
        "--geoid",
        "FILE|N=36,xi=-7arcsec,eta=5arcsec,at=A",
        "a geoid grid, a .geo or .gsb file, or one deflection for the site",
    )
    add("--grids", "DIR", "a folder to find the geoid grid in", action="append")
    add("--estimate", "LIST", f"further unknowns: {', '.join(ON_REQUEST)}")
    add("--fix-setups", "A,B", "setups whose recorded heights are right")
    add("--telescopes", "FILE", "a table point,telescope,axis,arc,position,target")
    add("--sites", "FILE", "a table point,site_code,domes of the points of the tie")
    add("--tie", "FILE.snx", "write the points of the tie", type=OutputPath)


def _add_frame_options(parser: argparse.ArgumentParser) -> None:
    add = flags(parser, "GNSS in other frames and epochs")
    add("--frame", "NAME", "the points' frame, to take vectors and positions to")
    add("--epoch", "EPOCH", "the epoch of the result, to take them to")
    add("--plate", "NAME", "the tectonic plate that moves them there")
    add("--catalog", "FILE.toml", "add frames and links of your own", action="append")


def _add_quality_options(parser: argparse.ArgumentParser) -> None:
    add = flags(parser, "quality")
    add(
        "--instrument",
        "slope=1mm+1ppm,...",
        "sigmas by kind for observations that have none, and centring=0.3mm",
    )
    add("--scale-sigmas", "coordinate=2.6", "multiply the sigmas of a group or kind")
    add("--sigma", "aposteriori|apriori", "whether sigma0 scales the covariance")
    add("--confidence", "P", "of tests and ellipses (default 0.95)", type=float)
    add("--alpha", "P", "of the outlier test (default 0.001)", type=float, default=OUTLIER_ALPHA)
    add("--reject", None, "data snooping: reject outliers, the worst first")
    add("--variance-components", None, "rescale the sigmas of each group")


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
