"""``frames fit``."""

from __future__ import annotations

import argparse
from typing import Any

from frames.cli.output import OutputPath, WithFiles, add_output_options, flags
from frames.cli.tables import (
    add_station_options,
    add_table_options,
    keywords_of,
    station_options,
    table_options,
)
from frames.core.points import Points, points_from, reference_of
from frames.fitting.fit import MODELS, fit
from frames.fitting.result import Fit
from frames.formats.dispatch import warn_of_unused_options
from frames.helmert.model import CONVENTIONS
from frames.leastsquares.statistics import CONFIDENCE, OUTLIER_ALPHA
from frames.stations.motion import common_epoch
from frames.support.errors import InputError

EXAMPLE = """
frames fit docs/examples/stuttgart-source.csv docs/examples/stuttgart-target.csv --save tie.toml
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add("source", "SOURCE", "the points to transform")
    add("target", "TARGET", "control points in the target frame")
    add = flags(parser, "the transformation")
    add(
        "--model",
        "|".join(MODELS),
        "pivot at the origin (default) or at the centroid; site ties GNSS to a site grid",
        default=MODELS[0],
    )
    add(
        "--convention",
        "|".join(CONVENTIONS),
        "of the rotations (default position-vector)",
        default=CONVENTIONS[0],
    )
    add("--estimate", "TRS", "translations, rotations, scale, or a list: tx,ty,tz,rz")
    add("--rates", None, "estimate rates too, from velocities on both sides")
    add("--epoch", "T", "the epoch of the fit; both sides are moved to it")
    add(
        "--dimension",
        "1|2|3",
        "2 fits only the horizontal position, 1 only the heights",
        type=int,
        choices=(1, 2, 3),
    )
    add("--small-angle", None, "the matrix that +towgs84 uses", dest="exact", action="store_false")
    add("--geoid", "FILE", "for a site: the geoid under the levelled heights")
    add("--grids", "DIR", "where to look for that file")
    add("--save", "FILE.toml", "save it, with its covariance", type=OutputPath)
    add = flags(parser, "the points")
    add("--axes", "ne|en,ne", "where local x and y point, in both sets or in each")
    for side in ("source", "target"):
        add(f"--{side}-sigma", "V", f"sigma of the {side}: 5mm, or one an axis")
        add(f"--{side}-crs", "CRS", f"the CRS of the {side}, such as EPSG:4979")
    add = flags(parser, "tests")
    add(
        "--sigma",
        "aposteriori|apriori",
        "scale covariances by sigma0 (default) or not",
        default="aposteriori",
    )
    add("--reject", None, "leave out failing points, one at a time")
    add("--robust", None, "find outliers wherever the good points are a majority")
    add("--alpha", "P", "of each point's test (default 0.001)", type=float, default=OUTLIER_ALPHA)
    add("--confidence", "P", "of the other tests (default 0.95)", type=float, default=CONFIDENCE)
    add_output_options(parser)
    add_station_options(parser, "if the target is a station catalog")
    add_table_options(parser, axes=False)


def run(arguments: argparse.Namespace) -> Fit | WithFiles:
    options = keywords_of(fit, arguments)
    warn_of_unused_options([arguments.source, arguments.target], table_options(arguments))
    source, companions = _points(arguments, "source"), station_options(arguments)
    if arguments.post_seismic:
        companions["epoch"] = arguments.epoch or common_epoch(source)
    result = fit(source, _points(arguments, "target", **companions), **options)
    if arguments.save:
        return WithFiles(result, [(arguments.save, result.transformation.save)])
    return result


def _points(arguments: argparse.Namespace, side: str, **companions: Any) -> Points:
    path = getattr(arguments, side)
    points = points_from(path, **table_options(arguments), **companions)
    unplaced = reference_of(points).assumes_ellipsoid and not getattr(arguments, f"{side}_crs")
    if unplaced and arguments.dimension != 1:
        raise InputError(f"{path}: latitude and longitude need their ellipsoid; give --{side}-crs")
    return points
