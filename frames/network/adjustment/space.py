"""The coordinates that a network is adjusted in, and the way back to the user's.

Local points are adjusted as they are, on a flat Earth. A grid network without heights is reduced.
All others have rigorous equations in space, with one of two sorts of unknown:

- Geocentric coordinates, where there is GNSS and every point is determined in three dimensions.
- Otherwise a grid's coordinates, which keep the heights apart. Geographic and geocentric points
  get a conformal grid centred on the network.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.coordinates import converted, to_crs
from frames.core.points import (
    EARTH_SHELL,
    Points,
    attach,
    evolve,
    locate,
    reference_of,
    rows_by_name,
)
from frames.core.settling import require_ellipsoidal, settled, warn_of_assumed_ellipsoid
from frames.datum.definition import Datum
from frames.geodesy.coordinate_systems import (
    CoordinateSystem,
    Geocentric,
    Geographic,
    Projected,
    Topocentric,
)
from frames.geodesy.crs import coordinate_system, crs_name, crs_text, horizontal_crs, lookup
from frames.network.adjustment.checks import check_place, refuse
from frames.network.adjustment.model import is_geocentric
from frames.network.adjustment.options import AdjustmentOptions
from frames.network.adjustment.placement import Placement
from frames.observations.kinds import BY_COMPONENT, FIRST_LOCAL, SIGHTED, Kind, kinds_that
from frames.observations.table import Observations
from frames.support.arrays import Mask
from frames.support.errors import InputError, listing, warn
from frames.support.options import option, verb

# Metres: an observed position further than this from its point is in other coordinates.
_ELSEWHERE = 1e4
_EARTH_ONLY = kinds_that(lambda model: model.earth_only)
_PLANE_ONLY = kinds_that(lambda model: model.plane_only)


@dataclass(frozen=True)
class WorkingSpace:
    """The a priori points as the user has them, and as they are adjusted."""

    given: Points
    working: Points
    # None where the equations are those of a flat Earth.
    placement: Placement | None = None

    @property
    def converted(self) -> bool:
        return self.working is not self.given

    @property
    def system(self) -> CoordinateSystem | None:
        """How the given points lie on the Earth, if they do."""
        return system_of(self.given)

    @property
    def has_no_grid(self) -> bool:
        """Whether the given points are on the Earth, but in no plane."""
        return isinstance(self.system, Geocentric | Geographic)

    @property
    def in_space_on_own_grid(self) -> bool:
        """Whether field values have equations in space, and the unknowns are on the user's grid."""
        in_space = self.placement is not None and not self.placement.reduced
        return in_space and not self.converted and isinstance(self.system, Projected)

    def check(self, datum: Datum) -> None:
        """Refuse a datum that speaks of axes which the working coordinates do not have."""
        geocentric = is_geocentric(self.working) or is_geocentric(self.given)
        single = [entry for entry in datum.points or () if entry not in rows_by_name(self.given)]
        by_axis = any(":" in entry for entry in single) or datum.matrix is not None
        if self.converted and geocentric and (by_axis or datum.offset):
            form = "geocentric" if is_geocentric(self.working) else "grid"
            raise InputError(
                f"this network is adjusted in {form} coordinates, so its datum can only name "
                f"whole points; for single axes or an offset, give the points as {form} ones"
            )

    def back(self, points: Points) -> Points:
        """Working points in the user's form."""
        if not self.converted:
            return points
        given = self.given
        assert self.placement is not None and self.system is not None
        result = _converted(points, self.placement.system, self.system)
        if given.axes is not None:
            result = result.with_axes(given.axes)
        labels = {"crs": given.crs, "form": given.form, "height_kind": given.height_kind}
        return evolve(result, **labels)


def system_of(points: Points) -> CoordinateSystem | None:
    """How points lie on the Earth. Those with axes and no CRS are local, however large."""
    system = reference_of(points).system
    return None if isinstance(system, Geocentric) and points.axes is not None else system


def with_heights(points: Points, observations: Observations) -> Points:
    """Plane points given a third coordinate, not known, if heights were observed."""
    upright = observations.of(Kind.ZENITH, *kinds_that(lambda model: not model.in_horizontal))
    if points.dimension != 2 or not (upright | observations.geocentric).any():
        return points
    covariance = points.position_covariance
    return evolve(
        points,
        coordinates=np.pad(points.coordinates, ((0, 0), (0, 1)), constant_values=np.nan),
        covariance=None if covariance is None else covariance.mapped(np.eye(3, 2)),
        velocities=None,
    )


def in_crs(points: Points, crs: object, frame: str | None) -> Points:
    """Points declared to be in ``crs``. Geographic ones go onto a grid of their datum."""
    horizontal = None if crs is None else horizontal_crs(crs_text(crs))
    if horizontal is None or points.dimension == 1:
        return settled(points, crs=crs, frame=frame)
    system = coordinate_system(horizontal)
    if isinstance(system, Projected) and points.form == "geographic":
        return settled(_projected(settled(points), crs_text(crs)), frame=frame)
    if system.form == "grid" and is_geocentric(points):
        raise InputError(
            f"{locate(points)}x, y, z are geocentric, not on the grid {crs_name(horizontal)}; "
            f"leave out {option('crs')}, or use {verb('transform')} first"
        )
    if system.form != points.form and (system.form, points.form) != ("grid", "cartesian"):
        raise InputError(
            f"{locate(points)}points with {', '.join(points.coordinate_names)} cannot be in "
            f"{crs_name(horizontal)}, a {lookup(horizontal).type_name}; name the grid instead"
        )
    return settled(points, crs=crs, frame=frame)


def _projected(points: Points, crs: str) -> Points:
    placed, filled = _placed(points), np.nan_to_num(points.coordinates)
    filled[~placed] = filled[placed.argmax()]
    result = to_crs(evolve(points, coordinates=filled), crs)
    lacking = ~points.known
    lacking[~placed, :2] = True
    return evolve(result, coordinates=np.where(lacking, np.nan, result.coordinates))


def with_geocentric_rows(
    points: Points, observations: Observations, own_axes: bool
) -> Observations:
    """Mark the vectors and positions that are geocentric.

    Between points on the Earth a vector is, unless its file says that it runs along their
    ``own_axes``. A position is if it can only be that.
    """
    system, marked = system_of(points), observations.geocentric
    components = observations.of(*BY_COMPONENT) & (observations.components < FIRST_LOCAL)
    if not components.any():
        return observations
    if system is None:
        cause = f"is geocentric, and the points are local; name their grid with {option('crs')}"
        refuse(marked, observations, points, cause)
        return observations
    if isinstance(system, Geocentric):
        return observations.changed(geocentric=components)
    vectors, positions = observations.of(Kind.VECTOR), components & observations.of(Kind.COORDINATE)
    if points.dimension == 3:
        marked = marked | (vectors & (not own_axes))
    elif vectors.any() and points.form != "cartesian":
        raise InputError(f"{locate(points)}GNSS vectors need points with heights; add a column h")
    else:
        marked = marked.copy()
    rows = observations.triples(positions)
    values = observations.values[rows]
    radii = np.linalg.norm(values, axis=1)
    off_grid = np.abs(values[:, 2]) > _ELSEWHERE
    if len(rows):
        offsets = values - points.coordinates[observations.targets[rows[:, 0]]]
        off_grid |= (np.abs(offsets) > _ELSEWHERE).any(axis=1) | (points.form == "geographic")
    marked[rows[(radii > EARTH_SHELL[0]) & (radii < EARTH_SHELL[1]) & off_grid]] = True
    if points.form == "geographic":
        cause = (
            "is neither geocentric nor on a grid; give its point sigmas, and name it in "
            f"{option('control')}"
        )
        refuse(positions & ~marked, observations, points, cause)
    return observations.changed(geocentric=marked)


def choose_space(
    given: Points, observations: Observations, whole: Mask, options: AdjustmentOptions
) -> WorkingSpace:
    """Where to adjust. ``whole`` marks the points that are held or controlled along every axis."""
    system = system_of(given)
    in_plane = not isinstance(system, Geocentric | Geographic)
    check_place(given, observations, on_earth=system is not None, in_plane=in_plane)
    if system is None:
        return WorkingSpace(given, given)
    kinds, gnss = set(observations.by_kind), bool(observations.geocentric.any())
    orthometric = reference_of(given).height.gravity_related
    if gnss and not (orthometric and options.geoid is not None) and system.has_horizontal:
        _require_ellipsoidal(given)
    if given.form == "geographic" and gnss:
        warn_of_assumed_ellipsoid(given)

    def placed(working: Points, on: CoordinateSystem) -> WorkingSpace:
        above_geoid = orthometric and options.geoid is not None
        placement = Placement(on, working.axes, options.refraction, options.reduced, above_geoid)
        return WorkingSpace(given, working, placement)

    if isinstance(system, Projected) and not gnss and not _in_space(given, observations, options):
        return WorkingSpace(given, given)
    own_axes = observations.of(*BY_COMPONENT) & ~observations.geocentric
    own_axes &= observations.components < FIRST_LOCAL
    apart = orthometric or options.reduced or bool(own_axes.any() or kinds & set(_PLANE_ONLY))
    apart = apart or _partly_determined(given, observations, whole, options)
    if isinstance(system, Geocentric):
        as_given = bool(kinds & set(BY_COMPONENT)) or kinds == {Kind.SLOPE}
        if as_given and not apart:
            return placed(given, system)
    elif gnss and not apart:
        geocentric = Geocentric(system.ellipsoid)
        return placed(_relabelled(_converted(given, system, geocentric), None), geocentric)
    if isinstance(system, Projected | Topocentric):
        return placed(given, system)
    crs = _local_grid(given, system, observations)
    grid = coordinate_system(crs)
    return placed(_relabelled(_converted(given, system, grid), crs), grid)


def _require_ellipsoidal(points: Points) -> None:
    height = reference_of(points).height
    if height.gravity_related:
        raise InputError(
            f"{locate(points)}the points have {height.description}, and GNSS gives ellipsoidal "
            f"ones; give the geoid between them with {option('geoid')}"
        )
    require_ellipsoidal(points, "GNSS")


def _in_space(points: Points, observations: Observations, options: AdjustmentOptions) -> bool:
    """Whether a network on a grid is adjusted in space, rather than reduced to the grid."""
    if options.geoid is not None or options.mechanisms or "deflection" in options.estimate:
        return True
    has_heights = points.dimension == 3 and points.known[:, 2].any()
    spatial = observations.of(*(SIGHTED if has_heights else (Kind.SLOPE, Kind.ZENITH))).any()
    classical = options.reduced or options.arc_to_chord is False
    return bool(observations.of(*_EARTH_ONLY).any() or (spatial and not classical))


def _partly_determined(
    points: Points, observations: Observations, whole: Mask, options: AdjustmentOptions
) -> bool:
    """Whether a point is observed only horizontally, or only in height, or has no height."""
    if (points.known.any(axis=1) & ~points.known.all(axis=1)).any() and not is_geocentric(points):
        return True
    if observations.geocentric.all():
        return False
    in_horizontal, in_height = observations.needs()
    held_up = observations.components == FIRST_LOCAL + 2
    in_horizontal, in_height = in_horizontal & ~held_up, in_height | held_up
    seen = np.zeros((2, len(points) + 1), dtype=bool)
    for marks, rows in zip(seen, (in_horizontal, in_height), strict=True):
        rows = rows | observations.geocentric
        for ends in (observations.stations, observations.targets, observations.backs):
            marks[ends[rows]] = True
    partial = (seen[0] != seen[1])[:-1] & ~whole
    for mechanism in options.mechanisms:
        partial[points.index(mechanism.targets)] = False
    return bool(partial.any())


def _local_grid(given: Points, system: CoordinateSystem, observations: Observations) -> str:
    """A stereographic grid about the middle of the terrestrial observations."""
    placed = _placed(given)
    near = np.isin(np.arange(len(given)), observations.stations[~observations.geocentric]) & placed
    coordinates = np.nan_to_num(given.coordinates[near if near.any() else placed])
    positions = system.geocentric(np.pad(coordinates, ((0, 0), (0, 3 - given.dimension))))
    ellipsoid = system.ellipsoid
    longitude, latitude, _ = ellipsoid.geographic(positions.mean(axis=0)[None])[0]
    shape = f"+a={ellipsoid.semi_major!r} +f={ellipsoid.flattening!r}"
    return f"+proj=stere +lat_0={latitude:.6f} +lon_0={longitude:.6f} {shape}"


def _relabelled(points: Points, crs: str | None) -> Points:
    return attach(evolve(points, crs=crs, height_kind=None), None if crs else KnownGeocentric())


def _placed(points: Points) -> Mask:
    known = points.known
    placed: Mask = np.all(known if is_geocentric(points) else known[:, :2], axis=1)
    if not placed.any():
        raise InputError(f"{locate(points)}no point has coordinates; give those of at least one")
    return placed


def _converted(points: Points, source: CoordinateSystem, target: CoordinateSystem) -> Points:
    """Convert points of which some are not placed, or have no height; those stay so.

    Geocentric coordinates cannot lack a height, so there the mean of the others stands in.
    """
    placed, known = _placed(points), points.known
    filled = np.where(placed[:, None], points.coordinates, points.coordinates[placed.argmax()])
    if (level := np.isnan(filled)).any():
        filled[level] = 0.0 if level[:, 2].all() else np.nanmean(filled[:, 2])
    result = converted(evolve(points, coordinates=filled), source, target)
    coordinates = np.where(placed[:, None], result.coordinates, np.nan)
    if source.has_horizontal and target.has_horizontal:
        coordinates[:, 2:] = points.coordinates[:, 2:]
    elif (lost := known.any(axis=1) & ~placed).any() and source.has_horizontal:
        names = listing(points.names[row] for row in np.flatnonzero(lost))
        warn(f"{names}: only a height is known, which geocentric coordinates cannot hold")
    return evolve(result, coordinates=coordinates)
