"""``frames combine``."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from frames.cli.output import OutputPath, WithFiles, add_output_options, flags
from frames.cli.station_datum import add_datum_options
from frames.cli.tables import add_station_options, add_table_options, keywords_of, table_options
from frames.core.points import Points
from frames.formats.dispatch import read_shared, warn_of_unused_options
from frames.formats.registry import TABLE, format_of
from frames.realisation.combination.combine import JUMP_ALPHA, MOTIONS, combine
from frames.realisation.combination.result import Combination
from frames.support.errors import InputError

EXAMPLE = """
frames combine docs/examples/tie-gnss.snx docs/examples/tie-gnss-next-day.snx
frames combine docs/examples/series-DEMO.txyz2 --find-jumps --seasonal --reject
"""
_FOR_EACH_INPUT = {
    "parameters": ("FILE=TR", "its own Helmert parameters: letters, tx+ty+rz, or none"),
    "unreported_constraints": ("FILE=R", "remove datum constraints that it does not report"),
    "scale_sigmas": ("FILE=2.5", "multiply its sigmas, and keep that weight"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags(parser)
    add("solutions", "SOLUTION", "SINEX, a position series, or any points", nargs="+")
    add("--reference", "FILE", "gives the datum (default: the solutions' mean frame)")
    add("--ties", "FILE", "surveys of co-located stations", nargs="+", action="extend")
    add("--epoch", "T", "of a result with velocities, and of undated solutions")
    add(
        "--motion",
        "|".join(MOTIONS),
        "estimate velocities (auto: if the solutions span a quarter of a year)",
        default=MOTIONS[0],
    )
    add(
        "--sigma",
        "aposteriori|apriori",
        "estimate a variance factor for each solution (default) or not",
        default="aposteriori",
    )
    add("--scheduler", "ADDRESS", "read the solutions on a Dask cluster")

    add = flags(parser, "time series")
    add("--reject", None, "leave out the positions that fail their test")
    add("--seasonal", None, "estimate annual and semi-annual terms")
    add("--find-jumps", None, "search for steps that no list gives")
    add(
        "--jump-alpha",
        "P",
        f"the chance that a station without a jump is given one (default {JUMP_ALPHA})",
        type=float,
    )
    add("--save-jumps", "FILE.snx", "write a list of discontinuities", type=OutputPath)
    add("--series", "FILE.nc", "write residuals and parameters in time", type=OutputPath)

    add = flags(parser, "single inputs (FILE is a name or a quoted pattern)")
    for key, (metavar, description) in _FOR_EACH_INPUT.items():
        flag = f"--{key.replace('_', '-')}"
        add(flag, metavar, description, action="append")
    add_datum_options(parser)
    add_station_options(parser, "station motion")
    add_output_options(parser)
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> WithFiles:
    if arguments.series is not None and Path(arguments.series).suffix.lower() != ".nc":
        raise InputError(f"--series writes netCDF; name a .nc file, not {arguments.series}")
    solutions, ties, reference = arguments.solutions, arguments.ties or [], arguments.reference
    if reading := table_options(arguments):
        warn_of_unused_options([*solutions, *ties, *filter(None, [reference])], reading)
    # Only tables take the other options. A file that needs none is read when its turn comes.
    if reading.keys() - {"trimmed"}:
        solutions, ties = ([_table(path, reading) for path in each] for each in (solutions, ties))
    if arguments.velocities is not None:
        if reference is None:
            raise InputError("--velocities are those of the reference; give --reference too")
        reading["velocities"] = arguments.velocities
    if reference is not None and reading:
        reference = read_shared(reference, **reading)
    options = keywords_of(combine, arguments, reference=reference, ties=ties)
    options |= {key: ",".join(options[key]) for key in _FOR_EACH_INPUT if options[key]}
    result = combine(solutions, **options)
    files: list[tuple[str, Callable[[Path], None]]] = []
    if arguments.save_jumps is not None:
        files.append((arguments.save_jumps, result.save_jumps))
    if arguments.series is not None:
        files.append((arguments.series, lambda path: _write_series(result, path)))
    return WithFiles(result, files)


def _table(path: str, options: dict[str, Any]) -> str | Points:
    encoding = options.get("encoding")
    return read_shared(path, **options) if encoding or format_of(path) is TABLE else path


def _write_series(result: Combination, path: Path) -> None:
    from frames.formats.datasets.netcdf import write_dataset

    write_dataset(result.series(), path)
