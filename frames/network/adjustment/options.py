"""The choices of one adjustment, checked once."""

from __future__ import annotations

from dataclasses import dataclass

from frames.leastsquares.statistics import CONFIDENCE, OUTLIER_ALPHA
from frames.observations.geoid import GeoidModel
from frames.observations.parameters import Mechanism


@dataclass(frozen=True)
class AdjustmentOptions:
    """What `frames.adjust` was asked for, with the file's defaults filled in."""

    method: str = "auto"
    sigma: str = "aposteriori"
    confidence: float = CONFIDENCE
    alpha: float = OUTLIER_ALPHA
    reject: bool = False
    variance_components: bool = False
    # None where the caller has no such option, as for a plan.
    drop_undetermined: bool | None = False
    # Metres above the ellipsoid.
    height: float | None = None
    # Whether the observations are on the grid already.
    reduced: bool = False
    refraction: float = 0.0
    # None applies the correction if it matters.
    arc_to_chord: bool | None = None
    geoid: GeoidModel | None = None
    # Keys of `parameters.ON_REQUEST`, and the setups whose recorded heights are right.
    estimate: tuple[str, ...] = ()
    fix_setups: tuple[str, ...] = ()
    mechanisms: tuple[Mechanism, ...] = ()
    # The name of the frame that the datum defines.
    new_frame: str | None = None
