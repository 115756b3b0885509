"""``frames catalog``."""

from __future__ import annotations

import argparse

from frames.catalog.catalog import (
    Catalog,
    as_catalog,
    countries_of,
    members_of,
    not_a_frame,
    plate_models_of,
    resolve,
)
from frames.catalog.entries import Frame, Listing, System
from frames.catalog.grids import Grids
from frames.catalog.itinerary import Itinerary, Terminus, direct_legs, plan_itinerary
from frames.catalog.route import Route, not_one_helmert
from frames.cli.output import add_output_options
from frames.geodesy.crs import horizontal_crs, vertical_crs
from frames.support.errors import InputError, warn

EXAMPLE = """
frames catalog
frames catalog ETRF2000
frames catalog IGS20 ETRF2000
frames catalog ITRF2020 EPSG:27700+5701
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="FRAME", help="show this frame or system")
    parser.add_argument("target", nargs="?", metavar="FRAME", help="show the route to this one")
    add_route_options(parser)
    add_output_options(parser)


def add_route_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--via``, ``--catalog`` and ``--grids``."""
    add = parser.add_argument_group("the route").add_argument
    add("--via", action="append", metavar="A,B", help="frames or EPSG operations to pass through")
    add("--catalog", action="append", metavar="FILE.toml", help="add frames and links of your own")
    add("--grids", action="append", metavar="DIR", help="where grid files are; also FRAMES_GRIDS")


def run(arguments: argparse.Namespace) -> Listing | Route | Itinerary:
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
    found = resolve(catalog, arguments.source)[0]
    if isinstance(found, System):
        return Listing((found,), members_of(catalog, found))
    if not isinstance(found, Frame):
        raise not_a_frame(catalog, found, arguments.source)
    if found not in catalog.frames:
        raise InputError(
            f"{found.name} is a datum of EPSG's that the catalog does not list; name a second "
            "frame to see whether EPSG has a route"
        )
    return Listing((), (found,), steps=direct_legs(catalog, found))


def _route(catalog: Catalog, arguments: argparse.Namespace) -> Route | Itinerary:
    """The route as one transformation if it is one, and else as its legs."""
    if arguments.output:
        raise InputError("a route has no points to write; leave out -o, or use --json")
    source, target = _terminus(catalog, arguments.source), _terminus(catalog, arguments.target)
    grids = Grids.of(arguments.grids)
    itinerary = plan_itinerary(catalog, source, target, via=arguments.via, grids=grids)
    for message in itinerary.warnings:
        warn(message)
    if not itinerary.legs and not isinstance(source.reference, Frame):
        raise not_a_frame(catalog, source.reference)
    if not_one_helmert(itinerary.legs):
        return itinerary
    return Route(itinerary.source.name, itinerary.target.name, itinerary.legs)


def _terminus(catalog: Catalog, name: str) -> Terminus:
    found, crs = resolve(catalog, name)
    if found is None:
        raise not_a_frame(catalog, found, name)
    return Terminus(found, crs and horizontal_crs(crs), crs and vertical_crs(crs))
