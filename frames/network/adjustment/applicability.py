"""Which options a network has a use for. One that would be ignored is refused."""

from __future__ import annotations

import numpy as np

from frames.geodesy.coordinate_systems import Geocentric, Projected, Topocentric
from frames.network.adjustment.options import AdjustmentOptions
from frames.network.adjustment.space import WorkingSpace
from frames.observations.kinds import BY_COMPONENT, LENGTHS, Kind, kinds_that
from frames.observations.parameters import ON_REQUEST, ParameterBlock, SetupHeights
from frames.observations.table import Observations
from frames.support.errors import InputError, listing, suggestion, warn
from frames.support.options import option

HORIZONTAL_ANGLES = (Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH)


def _refuse(keyword: str, cause: str, value: object = None) -> InputError:
    return InputError(f"{option(keyword, value)} has no use here, as {cause}; leave it out")


def check_reductions(
    space: WorkingSpace, observations: Observations, options: AdjustmentOptions
) -> None:
    """Refuse a reduction that cannot be made. Warn of a statement that changes nothing."""
    kinds, system = set(observations.by_kind), space.system
    terrestrial = bool(kinds - set(BY_COMPONENT))
    on_grid = isinstance(system, Projected)
    if options.reduced and terrestrial and space.has_no_grid:
        raise InputError(
            f"{option('reduced', True)} says that the observations are on a grid, and the points "
            f"are on none; name the grid with {option('crs')}, or leave that out"
        )
    if options.reduced and not (terrestrial and isinstance(system, Projected | Topocentric)):
        warn(f"{option('reduced', True)} has no effect, as nothing here would be reduced")
    for keyword, given in (
        ("refraction", options.refraction != 0),
        ("height", options.height is not None and bool(kinds & {*LENGTHS, Kind.ZENITH})),
        ("arc_to_chord", options.arc_to_chord is True),
    ):
        if given and options.reduced:
            raise _refuse(keyword, "the observations are said to be reduced already")
    if options.refraction and Kind.ZENITH not in kinds and np.isnan(observations.zeniths).all():
        raise _refuse("refraction", "there is no zenith angle")
    if options.height is not None:
        _check_height(space, observations)
    if options.arc_to_chord is not None:
        bent = bool(kinds & set(HORIZONTAL_ANGLES)) and system is not None and not options.reduced
        if options.arc_to_chord and not bent:
            raise _refuse("arc_to_chord", "no direction or angle is reduced to a grid")
        if not options.arc_to_chord and bent and (space.placement is not None or not on_grid):
            raise _refuse("arc_to_chord", "the lines of sight are computed in space")
        if not options.arc_to_chord and not bent:
            warn(f"{option('arc_to_chord')} has no effect, as no direction is reduced to a grid")


def _check_height(space: WorkingSpace, observations: Observations) -> None:
    given = space.given
    if isinstance(space.system, Geocentric | Topocentric) or observations.geocentric.any():
        raise _refuse("height", "the heights follow from coordinates in space")
    starts_heights = given.dimension != 2 and not given.known[:, -1].any()
    starts_heights &= bool(observations.needs()[1].any())
    if not (starts_heights or observations.of(Kind.DISTANCE, Kind.SLOPE, Kind.ZENITH).any()):
        raise _refuse("height", "no distance or zenith angle is reduced")


def parameter_blocks(
    space: WorkingSpace, observations: Observations, options: AdjustmentOptions
) -> tuple[ParameterBlock, ...]:
    """The further unknowns: setup heights, and those that were asked for."""
    labels = observations.setup_names
    if options.fix_setups and not labels:
        raise _refuse("fix_setups", "no observation has a from_setup or a to_setup")
    if unknown := [label for label in options.fix_setups if label not in labels]:
        near = suggestion(unknown[0], labels)
        raise InputError(f"{option('fix_setups')} names no setup {listing(unknown)}{near}")
    for word in options.estimate:
        if (cause := _lack(word, space, observations, options)) is not None:
            raise _refuse("estimate", cause, word)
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
        return "the observations are said to be reduced already"
    if word == "refraction":
        return None if Kind.ZENITH in observations.by_kind else "no zenith angle is an observation"
    if space.placement is None:
        return "the points are not placed on the Earth"
    return None if on_plumb_lines(observations) else "nothing is measured about a plumb line"


def on_plumb_lines(observations: Observations) -> bool:
    """Whether a deflection of the vertical would change an observation, beyond its orientation."""
    sensitive = kinds_that(lambda model: model.on_geoid or model.on_plumb_line)
    return bool(observations.of(*sensitive).any() or not np.isnan(observations.zeniths).all())
