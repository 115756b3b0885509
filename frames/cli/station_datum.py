"""The options that ``align`` and ``combine`` share."""

from __future__ import annotations

import argparse
from typing import Any

from frames.cli.output import flags
from frames.cli.tables import station_options, table_options
from frames.core.points import Points, points_from
from frames.datum.definition import WEIGHTINGS
from frames.formats.dispatch import read_shared
from frames.formats.station_files.reader import with_companions
from frames.leastsquares.statistics import CONFIDENCE, OUTLIER_ALPHA


def add_datum_options(parser: argparse.ArgumentParser) -> Any:
    """Add the options of the datum and of the tests, and return what adds more to the datum."""
    add = in_datum = flags(parser, "the datum")
    add("--stations", "A,B", "those that define it (default: all in the reference)")
    add("--exclude", "A,B", "those that must not")
    add(
        "--conditions",
        "TRS",
        "no net translation, rotation, scale (default all), or a list: tx,ty,tz,rz",
        default="TRS",
    )
    add(
        "--weights",
        "METHOD",
        f"weigh the stations by the reference's covariance: {', '.join(WEIGHTINGS)}",
        nargs="?",
        const=True,
    )
    add("--offset", "tz=2mm,...", "PT*: parameters from the reference to the result")
    add("--new-frame", "NAME", "the name of the frame that this datum defines")
    add("--keep-constraints", None, "do not remove a priori constraints")
    add("--reference-noise", None, "add the reference's own uncertainty")
    add = flags(parser, "tests")
    add("--alpha", "P", "of each station's test (default 0.001)", type=float, default=OUTLIER_ALPHA)
    add("--confidence", "P", "of the global test (default 0.95)", type=float, default=CONFIDENCE)
    return in_datum


def read_reference(arguments: argparse.Namespace) -> Points:
    """The reference with its companions. One that is a table can have a model and a list too."""
    companions = station_options(arguments)
    options = table_options(arguments)
    if "velocities" in companions:
        options["velocities"] = companions.pop("velocities")
    return with_companions(points_from(read_shared(arguments.reference, **options)), **companions)
