"""``frames compare``."""

from __future__ import annotations

import argparse
from typing import Any

from frames.cli.output import add_output_options
from frames.cli.tables import add_table_options, keywords_of, table_options
from frames.core.points import Points, points_from
from frames.deformation.compare import compare
from frames.deformation.result import Comparison
from frames.formats.dispatch import warn_of_unused_options
from frames.formats.registry import format_of
from frames.support.errors import InputError

EXAMPLE = "frames compare docs/examples/dam-2024.gkf docs/examples/dam-2025.gkf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "first",
        metavar="FIRST",
        help="the earlier epoch: a table with sigmas, .nc, SINEX, or a network (.gkf) to adjust",
    )
    parser.add_argument("second", metavar="SECOND", help="the later epoch, in any datum")
    parser.add_argument(
        "--candidates", metavar="A,B,C", help="seek the stable points among these (default: all)"
    )
    parser.add_argument(
        "--estimate",
        metavar="TRS|none",
        help="what the datums may differ by, as TRS or tx,ty,tz,rz "
        "(default: what an adjustment left to its datum; TR for a table)",
    )
    parser.add_argument(
        "--confidence", type=float, default=0.95, help="level of tests and regions (default 0.95)"
    )
    for ordinal in ("first", "second"):
        parser.add_argument(
            f"--{ordinal}-sigma", metavar="2mm", help=f"sigma of the {ordinal} epoch's coordinates"
        )
    parser.add_argument(
        "--dof", type=int, help="degrees of freedom behind the sigmas of tables, for F tests"
    )
    parser.add_argument(
        "--axes", metavar="ne|en,ne", help="where x and y of tables point: in both, or in each"
    )
    add_output_options(parser)
    add_table_options(parser, axes=False)


def run(arguments: argparse.Namespace) -> Comparison:
    axes = arguments.axes.split(",") if arguments.axes else [None]
    if len(axes) > 2:
        raise InputError(f"--axes takes one pair of letters or two, as en,ne; got {arguments.axes}")
    paths, options = (arguments.first, arguments.second), table_options(arguments)
    warn_of_unused_options(paths, {**options, "axes": arguments.axes})
    first = _epoch(arguments.first, {**options, "axes": axes[0]})
    second = _epoch(arguments.second, {**options, "axes": axes[-1]})
    return compare(first, second, **keywords_of(compare, arguments))


def _epoch(path: str, options: dict[str, Any]) -> Points:
    """The points in a file, or the adjustment of the network in it."""
    found = format_of(path, options.get("encoding"))
    if found.key == "gama":
        from frames.formats.networks import read_network
        from frames.network.adjustment.adjust import adjust

        return adjust(read_network(path, encoding=options.get("encoding"))).points
    return points_from(path, **{key: value for key, value in options.items() if value is not None})
