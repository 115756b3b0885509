"""``frames transform``."""

from __future__ import annotations

import argparse
import os
from dataclasses import fields
from functools import partial
from itertools import chain, islice

from frames.cli.catalog import add_route_options
from frames.cli.output import WithFiles, add_output_options, flags
from frames.cli.tables import add_station_options, add_table_options, station_options, table_options
from frames.conversion.pipeline import Transformed
from frames.conversion.request import Request
from frames.conversion.streaming import Stream
from frames.core.points import Points, points_from
from frames.formats.dispatch import read_chunks, streams, warn_of_unused_options, write_chunks
from frames.stations.motion import has_segments
from frames.support.cluster import connect

EXAMPLE = """
frames transform docs/examples/gnss-itrf2020.csv --from ITRF2020 --to ETRF2000 --epoch 2010.0
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add("points", "POINTS", "a point table, SINEX, a station catalog, netCDF or Zarr")
    add = flags(parser, "frames")
    add("--from", "A", "the points' frame or CRS; EPSG:9989@2024.67 adds an epoch", dest="source")
    add("--to", "B", "a frame or CRS; EPSG:27700+5701 adds a height system", dest="target")
    add("--using", "FILE.toml", 'or a saved transformation, or "+proj=helmert ..."')
    add("--inverse", None, "go the other way")
    add = flags(parser, "forms")
    forms = "a CRS such as EPSG:25830, or geocentric, geographic or enu"
    add("--from-crs", "CRS", f"of the input: {forms}", dest="source_crs")
    add("--to-crs", "CRS", "of the output (default: as the input)", dest="target_crs")
    add("--origin", "NAME", "of enu: a point, or lat=40.4,lon=-3.7,h=650")
    add = flags(parser, "epochs")
    add("--epoch", "T", "when the coordinates hold: 2026.5, 2026-07-02, 26:183:43200")
    add("--to-epoch", "T", "move the points to this epoch")
    add("--plate", "NAME", "take velocities from this tectonic plate, such as EURA")
    add("--plate-model", "MODEL", "ITRF2020 or ITRF2014 (default: the nearest)")
    add("--origin-rate-bias", None, "add the plate model's, horizontally")
    add_route_options(parser)
    add = flags(parser)
    add("--scheduler", "ADDRESS", "work on this Dask cluster")
    add_output_options(parser)
    add_station_options(parser)
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> Transformed | WithFiles:
    request = Request(**{field.name: getattr(arguments, field.name) for field in fields(Request)})
    options = table_options(arguments) | station_options(arguments)
    warn_of_unused_options([arguments.points], options)
    if os.path.isdir(arguments.points) and str(arguments.output).rstrip("/").endswith(".zarr"):
        from frames.cli.transform_zarr import run_on_store

        return WithFiles(run_on_store(arguments, request), points_written=True)
    whole = arguments.json or arguments.report or arguments.plot or arguments.full
    whole = (
        whole or request.origin_is_a_point or not arguments.output or not streams(arguments.output)
    )
    parts = iter([] if whole else read_chunks(arguments.points, **options))
    head = list(islice(parts, 2))
    with connect(arguments.scheduler) as client:
        stream = Stream(request, client, native=arguments.native)
        # A station's rows go together.
        if len(head) < 2 or (has_segments(head[0]) and request.checked().to_epoch is not None):
            is_read = len(head) == 1 and isinstance(head[0], Points)
            return stream.whole(head[0] if is_read else points_from(arguments.points, **options))
        readings = chain(
            [chain(head, parts)], iter(lambda: read_chunks(arguments.points, **options), None)
        )
        write = partial(write_chunks, path=arguments.output, native=arguments.native)
        return WithFiles(stream.in_parts(readings.__next__, write), points_written=True)
