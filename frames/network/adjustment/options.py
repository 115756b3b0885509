"""The choices of one adjustment, checked once."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """What `frames.adjust` was asked for, with the file's defaults filled in."""

    method: str
    sigma: str
    confidence: float
    alpha: float
    reject: bool
    variance_components: bool
    drop_undetermined: bool
    # Metres above the ellipsoid.
    height: float | None
    # Whether the observations are on the grid already.
    reduced: bool
    refraction: float
    # None applies the correction if it matters.
    arc_to_chord: bool | None
