"""Which options a network has a use for. The others are set aside, with a warning."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from frames.geodesy.coordinate_systems import Geocentric, Projected, Topocentric
from frames.network.adjustment.options import AdjustmentOptions
from frames.network.adjustment.space import WorkingSpace
from frames.observations.kinds import BY_COMPONENT, LENGTHS, Kind, kinds_that
from frames.observations.parameters import ON_REQUEST, ParameterBlock, SetupHeights
from frames.observations.table import Observations
from frames.support.errors import InputError, listing, suggestion, warn
from frames.support.options import option, warn_of_no_effect

HORIZONTAL_ANGLES = (Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH)
REDUCED = "the observations are said to be reduced already"


def usable_options(
    space: WorkingSpace, observations: Observations, options: AdjustmentOptions, *, curved: bool
) -> AdjustmentOptions:
    """The options, without those that have no effect on this network.

    ``curved`` says that a local network is on a curved Earth, as an instrument's own readings are.
    """
    terrestrial = bool(set(observations.by_kind) - set(BY_COMPONENT))
    if options.reduced and terrestrial and space.has_no_grid:
        raise InputError(
            f"{option('reduced', True)} says that the observations are on a grid, and the points "
            f"are on none; name the grid with {option('crs')}, or leave that out"
        )
    if options.reduced and not (terrestrial and isinstance(space.system, Projected | Topocentric)):
        if _has_zeniths(observations) and (curved or options.refraction):
            warn(
                f"{option('reduced', True)} leaves out the Earth's curvature, which is 78 mm in "
                "height over a sight of 1 km"
            )
        elif options.height is None or not observations.of(*LENGTHS, Kind.ZENITH).any():
            warn_of_no_effect("reduced", "nothing here would be reduced", True)
    default = AdjustmentOptions()
    for keyword, why_idle in (
        ("refraction", _idle_refraction),
        ("height", _idle_height),
        ("arc_to_chord", _idle_arc_to_chord),
    ):
        unset = getattr(default, keyword)
        if getattr(options, keyword) != unset and (cause := why_idle(space, observations, options)):
            warn_of_no_effect(keyword, cause)
            options = replace(options, **{keyword: unset})
    if options.fix_setups and not observations.setup_names:
        warn_of_no_effect("fix_setups", "no observation has a from_setup or a to_setup")
        options = replace(options, fix_setups=())
    for word in options.estimate:
        if cause := _lack(word, space, observations, options):
            warn_of_no_effect("estimate", cause, word)
            options = replace(options, estimate=tuple(w for w in options.estimate if w != word))
    return options


def _has_zeniths(observations: Observations) -> bool:
    """Whether there is a zenith angle: as an observation, or to level a slope distance."""
    return Kind.ZENITH in observations.by_kind or not np.isnan(observations.zeniths).all()


def _idle_refraction(
    space: WorkingSpace, observations: Observations, options: AdjustmentOptions
) -> str | None:
    if not _has_zeniths(observations):
        return "there is no zenith angle"
    return REDUCED if options.reduced else None


def _idle_height(
    space: WorkingSpace, observations: Observations, options: AdjustmentOptions
) -> str | None:
    if options.reduced and observations.of(*LENGTHS, Kind.ZENITH).any():
        return REDUCED
    if isinstance(space.system, Geocentric | Topocentric) or observations.geocentric.any():
        return "the heights follow from coordinates in space"
    given = space.given
    starts_heights = given.dimension != 2 and not given.known[:, -1].any()
    starts_heights &= bool(observations.needs()[1].any())
    if starts_heights or observations.of(Kind.DISTANCE, Kind.SLOPE, Kind.ZENITH).any():
        return None
    return "no distance or zenith angle is reduced"


def _idle_arc_to_chord(
    space: WorkingSpace, observations: Observations, options: AdjustmentOptions
) -> str | None:
    if options.reduced:
        return REDUCED
    if space.system is None or not observations.of(*HORIZONTAL_ANGLES).any():
        return "no direction or angle is reduced to a grid"
    in_space = space.placement is not None or not isinstance(space.system, Projected)
    if in_space and not options.arc_to_chord:
        return "the lines of sight are computed in space"
    return None


def parameter_blocks(
    observations: Observations, options: AdjustmentOptions
) -> tuple[ParameterBlock, ...]:
    """The further unknowns: setup heights, and those that were asked for."""
    labels = observations.setup_names
    if unknown := [label for label in options.fix_setups if label not in labels]:
        near = suggestion(unknown[0], labels)
        raise InputError(f"{option('fix_setups')} names no setup {listing(unknown)}{near}")
    setups = [SetupHeights(labels, options.fix_setups)] if labels else []
    return (*setups, *(ON_REQUEST[word]() for word in options.estimate))


def _lack(
    word: str, space: WorkingSpace, observations: Observations, options: AdjustmentOptions
) -> str | None:
    """Why no observation depends on an unknown, if none does."""
    if word in ("zero-point", "scale"):
        measured = observations.of(*kinds_that(lambda model: model.by_distance_meter)).any()
        return None if measured else "no distance was measured"
    if options.reduced:
        return REDUCED
    if word == "refraction":
        return None if Kind.ZENITH in observations.by_kind else "no zenith angle is an observation"
    if not on_plumb_lines(observations):
        return "nothing is measured about a plumb line"
    if space.placement is None:
        raise InputError(
            f"{option('estimate', word)} needs points that are placed on the Earth, with heights; "
            f"name their CRS with {option('crs')}, or leave that out"
        )
    return None


def on_plumb_lines(observations: Observations) -> bool:
    """Whether a deflection of the vertical would change an observation, beyond its orientation."""
    sensitive = kinds_that(lambda model: model.on_geoid or model.on_plumb_line)
    return bool(observations.of(*sensitive).any() or not np.isnan(observations.zeniths).all())
