"""``frames catalog``."""

from __future__ import annotations

import argparse

from frames.catalog.catalog import as_catalog
from frames.catalog.entries import Frame, Listing, System
from frames.catalog.route import Route, transformation
from frames.catalog.routing import direct_steps
from frames.cli.output import add_output_options
from frames.support.errors import InputError

EXAMPLE = """
frames catalog
frames catalog ETRF2000
frames catalog IGS20 ETRF2000
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="FRAME", help="show this frame or system")
    parser.add_argument("target", nargs="?", metavar="FRAME", help="show the route to this frame")
    add_route_options(parser)
    add_output_options(parser)


def add_route_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--via`` and ``--catalog``."""
    add = parser.add_argument_group("the route").add_argument
    add("--via", action="append", metavar="A,B", help="frames or EPSG operations to pass through")
    add("--catalog", action="append", metavar="FILE.toml", help="add frames and links of your own")


def run(arguments: argparse.Namespace) -> Listing | Route:
    catalog = as_catalog(arguments.catalog)
    if arguments.target is not None:
        if arguments.output:
            raise InputError("a route has no points to write; leave out -o, or use --json")
        return transformation(
            arguments.source, arguments.target, via=arguments.via, catalog=catalog
        )
    if arguments.via:
        raise InputError("--via needs two frames to lie between")
    if arguments.source is None:
        return Listing(catalog.systems, catalog.frames, catalog._plate_models)
    found = catalog._resolve(arguments.source)[0]
    if isinstance(found, System):
        return Listing((found,), catalog._members(found))
    if not isinstance(found, Frame):
        raise catalog._not_a_frame(found, arguments.source)
    if found not in catalog.frames:
        raise InputError(
            f"{found.name} is a datum of EPSG's that the catalog does not list; name a second "
            "frame to see whether EPSG has a route"
        )
    return Listing((), (found,), steps=direct_steps(catalog, found))
