"""The options that ``align`` and ``combine`` share."""

from __future__ import annotations

import argparse
from typing import Any

from frames.cli.tables import station_options, table_options
from frames.core.points import Points, points_from
from frames.datum.definition import WEIGHTINGS
from frames.formats.dispatch import read_shared
from frames.formats.station_files.reader import with_companions
from frames.leastsquares.statistics import CONFIDENCE, OUTLIER_ALPHA


def add_datum_options(parser: argparse.ArgumentParser) -> Any:
    """Add the options of the datum and of the tests, and return the datum's group."""
    group = parser.add_argument_group("the datum")
    add = group.add_argument
    add("--stations", metavar="A,B", help="those that define it (default: all in the reference)")
    add("--exclude", metavar="A,B", help="those that must not")
    add(
        "--conditions",
        default="TRS",
        metavar="TRS",
        help="no net translation, rotation, scale (default all), or a list: tx,ty,tz,rz",
    )
    add(
        "--weights",
        nargs="?",
        const=True,
        metavar="METHOD",
        help=f"weigh the stations by the reference's covariance: {', '.join(WEIGHTINGS)}",
    )
    add("--offset", metavar="tz=2mm,...", help="PT*: parameters from the reference to the result")
    add("--new-frame", metavar="NAME", help="the name of the frame that this datum defines")
    add("--keep-constraints", action="store_true", help="do not remove a priori constraints")
    add("--reference-noise", action="store_true", help="add the reference's own uncertainty")
    add = parser.add_argument_group("tests").add_argument
    add("--alpha", type=float, default=OUTLIER_ALPHA, help="of each station's test (default 0.001)")
    add("--confidence", type=float, default=CONFIDENCE, help="of the global test (default 0.95)")
    return group


def read_reference(arguments: argparse.Namespace) -> Points:
    """The reference with its companions. One that is a table can have a model and a list too."""
    companions = station_options(arguments)
    options = table_options(arguments)
    if "velocities" in companions:
        options["velocities"] = companions.pop("velocities")
    return with_companions(points_from(read_shared(arguments.reference, **options)), **companions)
