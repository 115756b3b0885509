"""Making a network ready: its points in working coordinates, and all that is to be adjusted."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from frames.core.points import Points, evolve, locate, reference_of
from frames.core.settling import require_ellipsoidal
from frames.datum.definition import select_coordinates, split_names
from frames.geodesy.coordinate_systems import Projected
from frames.geodesy.crs import alike
from frames.geodesy.ellipsoid import GRS80, horizon
from frames.geodesy.reference import HeightKind
from frames.network.adjustment.applicability import (
    REDUCED,
    on_plumb_lines,
    parameter_blocks,
    usable_options,
)
from frames.network.adjustment.checks import check_measured, check_structure
from frames.network.adjustment.geoids import geoid_in_columns, geoid_values
from frames.network.adjustment.model import held_coordinates, is_geocentric
from frames.network.adjustment.options import AdjustmentOptions
from frames.network.adjustment.reductions import to_horizon
from frames.network.adjustment.space import WorkingSpace, choose_space, system_of
from frames.observations.geoid import GeoidModel, GridGeoid
from frames.observations.kinds import FIRST_LOCAL, LENGTHS, OF_ONE_POINT, Kind
from frames.observations.network import Network, NetworkContents, contents_of, revised
from frames.observations.parameters import ParameterBlock
from frames.observations.positions import hold_locally, observed_positions
from frames.observations.sigmas import Specification, with_scaled_sigmas
from frames.observations.table import Observations
from frames.stations.motion import TOLERABLE_GAP
from frames.support.arrays import Mask
from frames.support.errors import InputError, listing, warn
from frames.support.options import option, verb, warn_of_no_effect

if TYPE_CHECKING:
    from frames.formats.telescopes import SiteRow

Names = str | Iterable[str] | None


@dataclass(frozen=True)
class AdjustmentProblem:
    """What an `AdjustmentJob` runs."""

    network: Network
    space: WorkingSpace
    # The network's own observations, then those that control and partial holds add.
    observations: Observations
    held: Mask
    # The coordinates that the file names as the datum, if it does.
    selection: Mask | None
    options: AdjustmentOptions
    blocks: tuple[ParameterBlock, ...] = ()
    # What was done to the observations beforehand, for the report.
    steps: tuple[str, ...] = ()
    # The points of the local tie, with their codes.
    sites: tuple[SiteRow, ...] = ()

    @property
    def contents(self) -> NetworkContents:
        return contents_of(self.network)


def released(network: Network) -> Network:
    """The network without its file's fixed points, datum and observed coordinates."""
    contents, points = contents_of(network), network.points
    observations, coordinates = contents.observations, np.array(points.coordinates)
    observed = observations.of(*OF_ONE_POINT)
    anchored = observed.any() or (contents.fixed is not None and contents.fixed.any())
    if not anchored:
        warn_of_no_effect("free", "the files fix and observe no coordinate", True)
        return network
    rows = observations.of(Kind.COORDINATE) & (observations.components < points.dimension)
    rows &= ~observations.geocentric | is_geocentric(points)
    at = observations.targets[rows], observations.components[rows]
    coordinates[at] = np.where(
        np.isnan(coordinates[at]), observations.values[rows], coordinates[at]
    )
    return revised(
        network,
        points=evolve(points, coordinates=coordinates),
        observations=observations.select(~observed),
        fixed=None,
        datum=None,
    )


def prepare(
    network: Network,
    options: AdjustmentOptions,
    *,
    fix: Names = None,
    control: Names = None,
    scale_sigmas: Specification | None = None,
    steps: tuple[str, ...] = (),
) -> AdjustmentProblem:
    """Check a network whose points are settled, and choose how to adjust it."""
    points, observations = network.points, contents_of(network).observations
    level = to_horizon(observations)
    check_structure(points, level)
    check_measured(points, observations)
    held = held_coordinates(network, fix)
    weighted = select_coordinates(() if control is None else split_names(control), points)
    _refuse_held_targets(points, held, options)
    options = _with_usable_geoid(network, options)
    points = _on_ellipsoid(network, held, options.geoid)
    points = _at_one_epoch(points, np.any(held | weighted, axis=1))
    known = np.all(held | weighted, axis=1)
    space = choose_space(points, level, known, options)
    curved = contents_of(network).from_instrument
    if (usable := usable_options(space, level, options, curved=curved)) is not options:
        space, options = choose_space(points, level, known, usable), usable
    to_grid = isinstance(space.system, Projected) and not options.reduced
    if to_grid and contents_of(network).defaults.plain_bearings:
        warn(
            f"{observations.where()}a bearing is taken from true north; name its kind "
            "grid-bearing if it is from grid north, or azimuth to confirm"
        )
    if space.converted:
        geocentric = is_geocentric(space.working)
        _require_whole(
            held, is_geocentric(points) or (geocentric and points.form == "cartesian"), "fix"
        )
        _require_whole(weighted, geocentric or points.geocentric, "control")
        if geocentric:
            held, observations = hold_locally(held, observations)
    if weighted.any():
        remedy = f"give them, or hold the point with {option('fix')}"
        observations = observations.joined(observed_positions(space.working, weighted, remedy))
    observations = with_scaled_sigmas(observations, scale_sigmas)
    blocks = parameter_blocks(level, options)
    selection = contents_of(network).datum
    return AdjustmentProblem(
        network, space, observations, held & ~weighted, selection, options, blocks, steps
    )


def _at_one_epoch(points: Points, defining: Mask) -> Points:
    """Adjusted points hold at one epoch: that of the points that place them, if those have one."""
    if points.epochs is None or not len(points) or np.ptp(points.epochs) <= TOLERABLE_GAP:
        return points
    epochs = points.epochs[defining] if defining.any() else points.epochs
    finding = (
        f"{locate(points)}the a priori points hold at epochs from {points.epochs.min():.2f} to "
        f"{points.epochs.max():.2f}"
    )
    if np.ptp(epochs) <= TOLERABLE_GAP:
        warn(
            f"{finding}; the result is at {epochs.mean():.2f}, as the fixed and control points are"
        )
        return evolve(points, epochs=np.full(len(points), epochs.mean()))
    warn(
        f"{finding}, and are used as written, so the result has no epoch; take those that define "
        f"the datum to one with {verb('transform')} and {option('to_epoch')}"
    )
    return evolve(points, epochs=None)


def _require_whole(mask: Mask, whole_only: bool, keyword: str) -> None:
    """Refuse axes that the working coordinates do not have."""
    if whole_only and (mask.any(axis=1) & ~mask.all(axis=1)).any():
        raise InputError(
            f"{option(keyword)} can name only whole points here, as the network is adjusted in "
            "other axes"
        )


def _refuse_held_targets(points: Points, held: Mask, options: AdjustmentOptions) -> None:
    for mechanism in options.mechanisms:
        if points.dimension != 3:
            raise InputError(f"{mechanism.name} needs a network in three dimensions")
        if (fixed := held[points.index(mechanism.targets)].any(axis=1)).any():
            names = [mechanism.targets[place] for place in np.flatnonzero(fixed)]
            raise InputError(
                f"{listing(names)} moves with {mechanism.name}, and so cannot be fixed",
                points=names,
            )


def _with_usable_geoid(network: Network, options: AdjustmentOptions) -> AdjustmentOptions:
    """With the option's geoid, or the points' own, if the network has a use for it."""
    points, contents = network.points, contents_of(network)
    observations, own = contents.observations, geoid_in_columns(points)
    above_geoid = points.dimension != 2 and reference_of(points).height.gravity_related
    to_ellipsoid = above_geoid and (observations.geocentric | observations.of(*LENGTHS)).any()
    marked = contents.orthometric is not None and contents.orthometric.any()
    matters = on_plumb_lines(observations) or observations.orthometric.any()
    if system_of(points) is None:
        cause = f"the points are not placed on the Earth, as {option('crs')} would place them"
    elif points.dimension != 3:
        cause = "the points have no heights"
    elif options.reduced:
        cause = REDUCED
    elif not (matters or to_ellipsoid or marked):
        cause = "no observation depends on the geoid or on a plumb line"
    else:
        cause = None
    if options.geoid is not None and cause is not None:
        unstated = reference_of(points).height.kind is HeightKind.NOT_STATED
        if (
            unstated
            and points.dimension == 3
            and observations.geocentric.any()
            and not options.reduced
        ):
            raise InputError(
                f"{locate(points)}{option('geoid')} needs to know what the heights are. If they "
                "are above sea level, title their column 'orthometric height' or name a compound "
                "CRS; if they are ellipsoidal, GNSS needs no geoid"
            )
        if matters and not options.reduced:
            raise InputError(f"{option('geoid')} cannot be applied, as {cause}; leave it out")
        warn_of_no_effect("geoid", cause)
    if own is not None and (options.geoid is not None or cause is not None):
        warn(f"{own.source} are not used, as {cause or option('geoid') + ' is given'}")
    geoid = None if cause is not None else options.geoid or own
    if geoid is not None and options.height is not None and above_geoid:
        warn_of_no_effect("height", "the geoid takes the heights to the ellipsoid")
        options = replace(options, height=None)
    if geoid is not None and not above_geoid:
        require_ellipsoidal(points, "a geoid")  # Warns of a doubtful title.
    if geoid is None and system_of(points) is not None and not options.reduced:
        _warn_without_geoid(points, observations, above_geoid and options.height is None)
    if geoid is None and not observations.geocentric.any():
        _warn_of_levelling(points, observations)
    _warn_of_regional_datum(points, observations, geoid)
    return replace(options, geoid=geoid)


def _warn_of_levelling(points: Points, observations: Observations) -> None:
    ellipsoidal = reference_of(points).height.kind is HeightKind.ELLIPSOIDAL
    if ellipsoidal and Kind.DH in observations.by_kind:
        remedy = option("geoid") if system_of(points) else f"their places and {option('geoid')}"
        warn(
            f"{locate(points)}the heights are ellipsoidal, and levelled differences are taken as "
            f"such, though the geoid may rise 50 mm in a kilometre; give {remedy}"
        )


def _warn_of_regional_datum(
    points: Points, observations: Observations, geoid: GeoidModel | None
) -> None:
    """GNSS, and nearly every geoid grid, refer to a geocentric ellipsoid of the size of GRS80."""
    system = system_of(points)
    if system is None or alike(system.ellipsoid, GRS80):
        return
    finding = f"{locate(points)}{reference_of(points).description} is not on the ellipsoid of GNSS"
    remedy = (
        f"take the points to the GNSS frame with {verb('transform')}, adjust there, and go back"
    )
    if isinstance(geoid, GridGeoid):
        warn(
            f"{finding}, and {geoid.source} is used as if it gave heights above the points' own "
            f"ellipsoid; unless it does, {remedy}"
        )
    if (observations.geocentric & (observations.frames < 0)).any():
        warn(
            f"{finding}, and the vectors and positions are used as if they were in its datum, "
            f"which may be turned and scaled by 20 ppm; unless they are, {remedy}"
        )


def _warn_without_geoid(points: Points, observations: Observations, above_geoid: bool) -> None:
    remedy = f"give {option('geoid')}"
    needing = (
        observations.of(Kind.ORTHOMETRIC_HEIGHT, Kind.SEA_LEVEL_ARC) | observations.orthometric
    )
    if needing.any() and not above_geoid:
        row = int(needing.argmax())
        warn(
            f"{observations.where(row)}the {observations.label(row, points.names)}, and any like "
            f"it, refers to the geoid, which is taken to be the ellipsoid; {remedy}"
        )
    lengths = observations.of(Kind.DISTANCE, Kind.SLOPE)
    if above_geoid and lengths.any() and not observations.geocentric.any():
        warn(
            f"{locate(points)}distances are reduced with {reference_of(points).height.description}"
            f", which costs 1 ppm for each 6 m of geoid height; {remedy}"
        )


def _on_ellipsoid(network: Network, held: Mask, geoid: GeoidModel | None) -> Points:
    """The points, raised by N where they were computed with an orthometric height."""
    points, contents = network.points, contents_of(network)
    system, marked = system_of(points), contents.orthometric
    if marked is None or system is None or not marked.any():
        return points
    observations, marked = contents.observations, marked & points.known.all(axis=1)
    binding = np.any(held, axis=1)
    binding[observations.targets[observations.components == FIRST_LOCAL + 2]] = True
    if geoid is None:
        if names := [points.names[row] for row in np.flatnonzero(marked & binding)]:
            warn(
                f"{locate(points)}the orthometric height of held station {listing(names)} is used "
                f"as a height above the ellipsoid; give {option('geoid')}"
            )
        return points
    with np.errstate(invalid="ignore"):
        places = system.ellipsoid.geographic(points.coordinates)
    none = np.zeros(len(points), dtype=bool)
    needs = marked & binding, none, none
    heights = geoid_values(geoid, points.names, places, system.ellipsoid, needs)[:, :1]
    rises = np.nan_to_num(heights * horizon(*places[:, :2].T)[:, 2]) * marked[:, None]
    return evolve(points, coordinates=points.coordinates + rises)
