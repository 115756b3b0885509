"""``frames design``."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

from frames.cli.output import OutputPath, add_output_options, flags
from frames.cli.tables import add_network_options, keywords_of, table_options
from frames.formats.dispatch import read
from frames.formats.networks import read_network
from frames.formats.tables.matrix import read_matrix
from frames.network.adjustment.model import planned
from frames.network.design.criteria import NAMED_CRITERIA, own_criterion
from frames.network.design.design import design
from frames.network.design.result import Design
from frames.observations.network import Network
from frames.support.errors import InputError
from frames.support.files import refuse_overwrite

_MATRIX_OPTIONS = ("decimal", "encoding")

EXAMPLE = """
frames design docs/examples/plan-points.csv docs/examples/plan-observations.csv --criterion taylor-karman --point-sigma 2mm --instrument distance=3mm+2ppm
"""  # noqa: E501


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add("files", "FILE", "POINTS OBSERVATIONS, or a network file (.gkf)", nargs="+")
    add(
        "--criterion",
        "identity|taylor-karman|FILE",
        "the covariance wanted; a FILE holds a matrix in m², or is a .nc or .snx solution. "
        "Without one, the precision that the given sigmas lead to is predicted",
    )
    add("--point-sigma", "2mm", "each coordinate's sigma in a named criterion (1 m)")
    add(
        "--correlation-length",
        "500m",
        "of taylor-karman (default: the median length of the planned lines)",
    )
    add(
        "--method",
        "nonnegative|direct|matched",
        "direct may give negative weights; matched gives each line the variance wanted of it "
        "(default nonnegative)",
    )
    add("--meet", None, "scale the weights until every ellipse fits its target")
    add(
        "--instrument",
        "KIND=SIGMA,...",
        "the sigma of one measurement, as in distance=2mm+2ppm,direction=10cc "
        "(default: the table's sigmas)",
    )
    add("--datum", "A,B,C:x", "the datum's points (default: all)")
    add("--fix", "A,B", "points that will be held")
    add(
        "--alternative",
        "FILE",
        "the files of another plan to rank against this one; may be repeated",
        action="append",
        nargs="+",
        default=[],
    )
    add_output_options(parser)
    add_network_options(parser)


def run(arguments: argparse.Namespace) -> Design:
    options = table_options(arguments)
    _refuse_overwriting_alternatives(arguments)
    network = read_network(*arguments.files, **options)
    others = {" ".join(files): read_network(*files, **options) for files in arguments.alternative}
    given = {"criterion": _criterion(arguments, network, options), "alternatives": others}
    return design(network, **keywords_of(design, arguments, **given))


def _refuse_overwriting_alternatives(arguments: argparse.Namespace) -> None:
    for value in vars(arguments).values():
        if isinstance(value, OutputPath):
            refuse_overwrite(value, [path for files in arguments.alternative for path in files])


def _criterion(arguments: argparse.Namespace, network: Network, options: dict[str, Any]) -> Any:
    """A file's matrix or points; any other word is left for `design` to accept or refuse."""
    word = arguments.criterion
    if word is None or word in NAMED_CRITERIA or not (Path(word).suffix or os.path.exists(word)):
        return word
    if {".nc", ".snx"} & {suffix.lower() for suffix in Path(word).suffixes}:
        return read(word)
    matrix = read_matrix(word, **{key: options[key] for key in _MATRIX_OPTIONS if key in options})
    estimated = planned(network, arguments.fix)[0].estimated
    try:
        own_criterion(matrix, network.points, estimated)
    except InputError as error:
        raise InputError(f"{word}: {error}") from None
    return matrix
