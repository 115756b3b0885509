"""The options that name the companions of a station catalog."""

from __future__ import annotations

import argparse
from typing import Any

_OPTIONS = {
    "velocities": ("FILE.VEL", "Bernese velocities for a CRD file"),
    "discontinuities": ("FILE", "when each numbered solution is valid (SOLUTION/DISCONTINUITY)"),
    "post_seismic": ("FILE", "the catalog's post-seismic model, as .dat or SINEX"),
}


def add_station_options(parser: argparse.ArgumentParser, title: str = "station catalogs") -> None:
    """Add ``--velocities``, ``--discontinuities`` and ``--post-seismic``."""
    group = parser.add_argument_group(title)
    for key, (metavar, description) in _OPTIONS.items():
        group.add_argument(f"--{key.replace('_', '-')}", metavar=metavar, help=description)


def station_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, as keywords for `frames.read`."""
    given = vars(arguments)
    return {key: given[key] for key in _OPTIONS if given[key] is not None}
