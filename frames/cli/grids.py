"""``frames grids``."""

from __future__ import annotations

import argparse

from frames.catalog.fetching import GridListing, fetch_grids
from frames.catalog.grids import Grids, published, published_file
from frames.cli.output import flags
from frames.support.errors import InputError, suggestion
from frames.support.options import warn_of_no_effect

EXAMPLE = """
frames grids
frames grids uk_os_OSGM15_GB.tif
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add("names", "FILE", "grids by name; without any, those at hand", nargs="*")
    add("--fetch", None, "download and verify them")
    add("--grids", "DIR", "where grids are; --fetch uses the first", action="append")
    add("--server", "URL", "a mirror to fetch from, in place of cdn.proj.org")
    add("--json", None, "print JSON instead of the report")
    add("--full", None, "print every row of long tables")


def run(arguments: argparse.Namespace) -> GridListing:
    if arguments.fetch:
        if not arguments.names:
            raise InputError("--fetch needs the names of files, as a missing grid's error has them")
        folder = arguments.grids[0] if arguments.grids else None
        paths = fetch_grids(*arguments.names, grids=folder, server=arguments.server)
        files = tuple((path.name, path) for path in paths)
        return GridListing((paths[0].parent,), files, fetched=True)
    if arguments.server:
        warn_of_no_effect("server", "nothing is fetched without --fetch")
    grids = Grids.of(arguments.grids)
    rows = []
    for name in arguments.names or published():
        found = grids.find(published_file(name))
        if found is None and name not in published():
            raise InputError(f"no grid {name!r} is known or at hand{suggestion(name, published())}")
        if found is not None or arguments.names:
            rows.append((name, None if found is None else found.path))
    return GridListing(grids.folders, tuple(rows))
