"""The further unknowns of an adjustment: setup heights, and those that were asked for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from frames.core.result import record_of
from frames.geodesy.units import ARCSEC, MM, PPM
from frames.network.adjustment.estimates import ParameterEstimate
from frames.network.adjustment.result import Adjustment
from frames.observations.parameters import SetupHeights
from frames.reports.document import Column, Table
from frames.support.arrays import Floats

_UNITS = {"length": ("mm", MM), "angle": ("arcsec", ARCSEC), "scale": ("ppm", PPM), None: ("", 1.0)}
_TEST = "The test value is the estimate, less what was given, over its sigma."


def tables(result: Adjustment) -> list[Table]:
    """A table of the setups, and one of the other unknowns."""
    found = []
    if setups := result.setups:
        values, sigmas, tests = _figures(setups)
        columns = [
            Column("setup", list(setups)),
            Column("height", values, 5, "m"),
            Column("sigma", sigmas / MM, 2, "mm"),
            Column("test", tests, 1),
            Column("", [_status(each, "held") for each in setups.values()]),
        ]
        note = f"Each is added to the recorded heights of its setup. {_TEST}"
        priority = np.abs(np.nan_to_num(tests))
        found.append(Table("Setup heights", columns, priority=priority, note=note))
    others = [each for each in record_of(result).blocks if not isinstance(each.block, SetupHeights)]
    if others:
        names = [one.block.describe(place) for one in others for place in range(len(one.estimates))]
        units = [_UNITS[one.unit] for one in others for _ in one.estimates]
        sizes = np.array([size for _, size in units])
        values, sigmas, tests = _figures(result.estimates)
        columns = [
            Column("unknown", names),
            Column("value", values / sizes, 3),
            Column("sigma", sigmas / sizes, 3),
            Column("unit", [name for name, _ in units]),
            Column("test", tests, 1),
            Column("", [_status(each, "") for each in result.estimates.values()]),
        ]
        note = (
            "The zero point and the scale are to be added to the measured distances, and a "
            f"deflection to that of any geoid. {_TEST}"
        )
        found.append(Table("Further unknowns", columns, note=note))
    return found


def as_json(result: Adjustment) -> dict[str, Any]:
    """``setups`` and ``estimates``, as far as there are any."""
    parts = {"setups": result.setups, "estimates": result.estimates}
    return {
        key: [{"name": name, **estimate} for name, estimate in estimates.items()]
        for key, estimates in parts.items()
        if estimates
    }


def _figures(estimates: Mapping[str, ParameterEstimate]) -> Floats:
    return np.array([[each.value, each.sigma, each.test] for each in estimates.values()], float).T


def _status(estimate: ParameterEstimate, without_sigma: str) -> str:
    if estimate.sigma is None:
        return without_sigma
    return "significant" if estimate.significant else ""
