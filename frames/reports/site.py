"""A site calibration's part in any report: its steps in words, and its JSON."""

from __future__ import annotations

from typing import Any

from frames.conversion.site.calibration import SiteCalibration, chain_of
from frames.helmert.storage import end_to_dict
from frames.reports.helmert import convention_text, proj_text


def site_facts(calibration: SiteCalibration) -> list[tuple[str, str]]:
    """The steps, in order."""
    items = [("Projection", calibration.projection or "none: the source is taken as a grid")]
    if calibration.epoch is not None:
        items.append(("Epoch", f"{calibration.epoch:.4f}"))
    if calibration.geoid is not None:
        geoid = f"H = h - N from {calibration.geoid.name}, whose own errors are not in the sigmas"
        items.append(("Geoid", geoid))
    items.append(("Horizontal", "X = pivot + t + (1 + s) R(r) (x - pivot)"))
    heights = "pass through as in the source"
    if calibration.dimension == 3:
        heights = f"{'h' if calibration.geoid is None else 'H'} + tz"
        if "slope_east" in calibration.parameters:
            heights += " + slope (x - pivot)"
    pivot = ", ".join(f"{value:.4f}" for value in calibration.pivot[:2])
    return [
        *items,
        ("Heights", heights),
        ("Pivot", f"the centroid, {pivot} m"),
        ("Rotation", convention_text(calibration.plane)),
    ]


def site_json(calibration: SiteCalibration) -> dict[str, Any]:
    """The JSON's ``transformation``."""
    chain = chain_of(calibration)
    return {
        "convention": calibration.convention,
        "exact": True,
        "pivot": calibration.pivot,
        "epoch": calibration.epoch,
        "source_axes": chain.state.source_axes,
        "target_axes": chain.state.target_axes,
        "parameters": calibration.parameters,
        "sigmas": calibration.sigmas,
        "covariance": calibration.covariance,
        "correlations": calibration.correlations,
        "proj": proj_text(calibration),
        "source_reference": end_to_dict(chain.ends.source),
        "target_reference": end_to_dict(chain.ends.target),
        "projection": calibration.projection,
        "geoid": None if calibration.geoid is None else str(calibration.geoid),
        "wkt": None if calibration.projection is None else calibration.as_wkt(),
    }
