"""The coordinates that a network is adjusted in, and the way back to the user's.

Local and grid points are adjusted as they are. GNSS vectors need geocentric coordinates. Without
them, geographic and geocentric points go to a conformal grid centred on the network, where the
rotation about the vertical is exactly free.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from frames.core.coordinates import coordinate_system_of, to_crs, to_geocentric
from frames.core.points import Points, evolve, locate, rows_by_name
from frames.datum.definition import Datum
from frames.geodesy.coordinate_systems import Projected
from frames.geodesy.crs import coordinate_system, crs_name, crs_text, lookup
from frames.network.adjustment.checks import refuse
from frames.network.adjustment.model import is_geocentric
from frames.observations.table import FIRST_LOCAL, Kind, Observations, split_covariance
from frames.support.arrays import Mask
from frames.support.errors import InputError, listing

# Metres: the sigma that holds a geocentric point along its east, north or up alone.
HOLDING_SIGMA = 1e-6
# Metres: an observed position further than this from its point is in other coordinates.
_ELSEWHERE = 1e4


@dataclass(frozen=True)
class Space:
    """The a priori points as the user has them, and as they are adjusted."""

    given: Points
    working: Points

    @property
    def converted(self) -> bool:
        return self.working is not self.given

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
        result = _converted(points, partial(to_crs, crs=given.crs or _default_crs(given)))
        return evolve(result, crs=given.crs, form=given.form)


def with_heights(points: Points, observations: Observations) -> Points:
    """Plane points given a third coordinate, not known, if heights were observed."""
    if points.dimension != 2 or not observations.of(Kind.DH, Kind.ZENITH).any():
        return points
    covariance = points.position_covariance
    return evolve(
        points,
        coordinates=np.pad(points.coordinates, ((0, 0), (0, 1)), constant_values=np.nan),
        covariance=None if covariance is None else covariance.mapped(np.eye(3, 2)),
        velocities=None,
    )


def on_grid(points: Points) -> bool:
    """Whether the points are on a map projection, to which field values must be reduced."""
    if points.crs is None or points.dimension == 1 or points.form == "geographic":
        return False
    return isinstance(coordinate_system(points.crs), Projected)


def on_earth(points: Points) -> bool:
    """Whether the points can be made geocentric."""
    referenced = points.crs is not None and points.dimension > 1
    return referenced or points.form == "geographic" or is_geocentric(points)


def choose_space(points: Points, observations: Observations, crs: Any) -> Space:
    """Where to adjust ``observations`` between ``points``, which are in ``crs`` if it is given."""
    given = points if crs is None else _in_crs(points, crs)
    kinds = set(observations.by_kind)
    if Kind.VECTOR in kinds:
        # Between points with x, y, z, vectors run along those axes.
        along_axes = given.form == "cartesian" or not on_earth(given)
        return Space(given, given if along_axes else _geocentric(given, observations))
    if is_geocentric(given):
        as_given = Kind.COORDINATE in kinds or kinds == {Kind.SLOPE}
        return Space(given, given if as_given else _on_local_grid(given))
    if given.form != "geographic":
        return Space(given, given)
    cause = "is not in metres on a grid; give its point sigmas, and name it in --control"
    refuse(observations.of(Kind.COORDINATE), observations, given, cause)
    return Space(given, _on_local_grid(given))


def _default_crs(points: Points) -> str:
    return f"+proj={'longlat' if points.form == 'geographic' else 'geocent'} +ellps=GRS80"


def _in_crs(points: Points, crs: Any) -> Points:
    """Points declared to be in ``crs``; geographic and geocentric ones go onto it if a grid."""
    text = crs_text(crs)
    form = coordinate_system(text).form
    if points.dimension == 1:
        return evolve(points, crs=text)
    if isinstance(coordinate_system(text), Projected) and points.form == "geographic":
        return _converted(points, partial(to_crs, crs=text))
    if points.crs is not None and lookup(points.crs) != lookup(text):
        raise InputError(
            f"{locate(points)}the points are in {crs_name(points.crs)}, not {crs_name(text)}; "
            "leave out --crs, or transform them first"
        )
    if form == "grid" and is_geocentric(points):
        raise InputError(
            f"{locate(points)}x, y, z are geocentric, not on the grid {crs_name(text)}; "
            "leave out --crs, or transform them first"
        )
    if form != points.form and (form, points.form) != ("grid", "cartesian"):
        raise InputError(
            f"{locate(points)}points with {', '.join(points.coordinate_names)} cannot be in "
            f"{crs_name(text)}, a {lookup(text).type_name}; name the grid that they are on"
        )
    return evolve(points, crs=text)


def _geocentric(given: Points, observations: Observations) -> Points:
    if given.dimension != 3:
        raise InputError(f"{locate(given)}GNSS vectors need points with heights; add a column h")
    working = _converted(given, to_geocentric)
    placed = observations.of(Kind.COORDINATE) & (observations.components < FIRST_LOCAL)
    expected = working.coordinates[observations.targets, observations.components % FIRST_LOCAL]
    elsewhere = placed & (np.abs(observations.values - expected) > _ELSEWHERE)
    cause = "must be geocentric, as the vectors are; or give its point sigmas and use --control"
    refuse(elsewhere, observations, given, cause)
    return working


def _on_local_grid(given: Points) -> Points:
    ellipsoid = coordinate_system_of(given).ellipsoid
    shape = f"+a={ellipsoid.semi_major!r} +f={ellipsoid.flattening!r}"
    geographic = _converted(given, partial(to_crs, crs=f"+proj=longlat {shape}"))
    longitudes, latitudes = geographic.coordinates[geographic.known[:, 0], :2].T
    longitude = float(np.angle(np.exp(1j * np.radians(longitudes)).sum(), deg=True))
    grid = f"+proj=stere +lat_0={latitudes.mean():.6f} +lon_0={longitude:.6f} {shape}"
    return _converted(given, partial(to_crs, crs=grid))


def _converted(points: Points, convert: Callable[[Points], Points]) -> Points:
    """Convert points of which some are not placed, or have no height; those stay so.

    Geocentric coordinates cannot lack a height, so there the mean of the others stands in.
    """
    known = points.known
    placed = np.all(known if points.form == "cartesian" else known[:, :2], axis=1)
    if not placed.any():
        raise InputError(f"{locate(points)}no point has coordinates; give those of at least one")
    filled = np.where(placed[:, None], points.coordinates, points.coordinates[placed.argmax()])
    if (level := np.isnan(filled)).any():
        filled[level] = 0.0 if level[:, 2].all() else np.nanmean(filled[:, 2])
    result = convert(evolve(points, coordinates=filled))
    lacking = ~placed[:, None] | (level & (result.form != "cartesian"))
    return evolve(result, coordinates=np.where(lacking, np.nan, result.coordinates))


def hold_locally(held: Mask, observations: Observations) -> tuple[Mask, Observations]:
    """For geocentric points: whole holds stay, and those along east, north or up alone become
    observations that the point does not move that way."""
    whole = np.all(held, axis=1)
    points, axes = np.nonzero(held & ~whole[:, None])
    holds = Observations.create(
        len(points),
        kinds=Kind.COORDINATE,
        stations=points,
        targets=points,
        components=FIRST_LOCAL + axes,
        values=0.0,
        sigmas=HOLDING_SIGMA,
    )
    return held & whole[:, None], observations.joined(holds) if len(points) else observations


def control_observations(points: Points, chosen: Mask) -> Observations:
    """The ``chosen`` a priori coordinates as observations, with their own covariance."""
    covariance = points.position_covariance
    variances = np.zeros(chosen.shape) if covariance is None else covariance.variances()
    if (lacking := (chosen & ~(points.known & (variances > 0))).any(axis=1)).any():
        names = [points.names[row] for row in np.flatnonzero(lacking)]
        raise InputError(
            f"{locate(points, int(lacking.argmax()))}control point {listing(names)} needs "
            "coordinates and sigmas above zero; give them, or hold the point with --fix",
            points=names,
        )
    assert covariance is not None
    rows = np.flatnonzero(chosen.any(axis=1))
    stack = covariance.blocks()[rows] if covariance.independent else covariance.dense(rows)[None]
    sigmas, correlations = split_covariance(stack)
    every = Observations.create(
        sigmas.size,
        kinds=Kind.COORDINATE,
        stations=np.repeat(rows, points.dimension),
        targets=np.repeat(rows, points.dimension),
        components=np.tile(np.arange(points.dimension), len(rows)),
        values=points.coordinates[rows].ravel(),
        sigmas=sigmas.ravel(),
        correlations=[(np.arange(sigmas.size).reshape(sigmas.shape), correlations)],
    )
    return every.select(chosen[rows].ravel())
