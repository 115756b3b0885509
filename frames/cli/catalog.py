"""``frames catalog``."""

from __future__ import annotations

import argparse
from dataclasses import replace

from frames.catalog.catalog import (
    Catalog,
    as_catalog,
    countries_of,
    datum_given,
    not_a_frame,
    plate_models_of,
    registry_of,
)
from frames.catalog.entries import Listing
from frames.catalog.grids import Grids
from frames.catalog.route import Route, not_one_helmert
from frames.catalog.routing.find import ConcatenatedOperation, direct_operations, find_route
from frames.cli.output import add_output_options, flags
from frames.conversion.planning.references import stated_reference
from frames.support.errors import InputError, warn

EXAMPLE = """
frames catalog
frames catalog ETRF2000
frames catalog IGS20 ETRF2000
frames catalog ITRF2020 EPSG:27700+5701
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add("source", "FRAME", "show this frame or system", nargs="?")
    add("target", "FRAME", "show the route to this one", nargs="?")
    add_route_options(parser)
    add_output_options(parser)


def add_route_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--via``, ``--catalog`` and ``--grids``."""
    add = flags(parser, "the route")
    add("--via", "A,B", "frames or EPSG operations to pass through", action="append")
    add("--catalog", "FILE.toml", "add frames and links of your own", action="append")
    add("--grids", "DIR", "where grid files are; also FRAMES_GRIDS", action="append")


def run(arguments: argparse.Namespace) -> Listing | Route | ConcatenatedOperation:
    catalog = as_catalog(arguments.catalog)
    if arguments.target is not None:
        return _route(catalog, arguments)
    if arguments.via or arguments.grids:
        raise InputError(
            f"{'--via' if arguments.via else '--grids'} needs two frames to lie between"
        )
    if arguments.source is None:
        countries = countries_of(catalog)
        return Listing(catalog.systems, catalog.frames, plate_models_of(catalog), None, countries)
    found = datum_given(catalog, arguments.source)
    if found.ensemble:
        systems = tuple(each for each in catalog.systems if each.name == found.name)
        members = registry_of(catalog).members(found.name)
        return Listing(systems, tuple(catalog.frame(each.name) for each in members))
    if not found.listed:
        raise InputError(
            f"{found.name} is a datum of EPSG's that the catalog does not list; name a second "
            "frame to see whether EPSG has a route"
        )
    return Listing((), (catalog.frame(found.name),), steps=direct_operations(catalog, found.name))


def _route(catalog: Catalog, arguments: argparse.Namespace) -> Route | ConcatenatedOperation:
    """The route as one transformation if it is one, and else as its operations."""
    if arguments.output:
        raise InputError("a route has no points to write; leave out -o, or use --json")
    source, target = (
        replace(stated_reference(registry_of(catalog), name), frame=datum_given(catalog, name).name)
        for name in (arguments.source, arguments.target)
    )
    route = find_route(catalog, source, target, arguments.via, grids=Grids.of(arguments.grids))
    for message in route.warnings:
        warn(message)
    if not route.operations and route.source.ensemble:
        raise not_a_frame(catalog, route.source)
    if not_one_helmert(route.operations):
        return route
    return Route(route.source.name, route.target.name, route.operations)
