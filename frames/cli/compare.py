"""``frames compare``."""

from __future__ import annotations

import argparse
from typing import Any

from frames.cli.output import add_output_options, flags
from frames.cli.tables import add_table_options, keywords_of, table_options
from frames.core.points import Points, points_from
from frames.deformation.compare import compare
from frames.deformation.result import Comparison
from frames.formats.dispatch import warn_of_unused_options
from frames.formats.registry import format_of
from frames.support.errors import InputError

EXAMPLE = "frames compare docs/examples/dam-2024.gkf docs/examples/dam-2025.gkf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add(
        "first",
        "FIRST",
        "the earlier epoch: a table with sigmas, .nc, SINEX, or a network (.gkf) to adjust",
    )
    add("second", "SECOND", "the later epoch, in any datum")
    add("--candidates", "A,B,C", "seek the stable points among these (default: all)")
    add(
        "--estimate",
        "TRS|none",
        "what the datums may differ by, as TRS or tx,ty,tz,rz "
        "(default: what an adjustment left to its datum; TR for a table)",
    )
    add("--confidence", "P", "level of tests and regions (default 0.95)", type=float, default=0.95)
    for ordinal in ("first", "second"):
        add(f"--{ordinal}-sigma", "2mm", f"sigma of the {ordinal} epoch's coordinates")
    add("--dof", "N", "degrees of freedom behind the sigmas of tables, for F tests", type=int)
    add("--axes", "ne|en,ne", "where x and y of tables point: in both, or in each")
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
