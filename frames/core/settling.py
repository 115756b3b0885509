"""Settling what points mean, once, where they enter a verb."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from frames.core.attachments import Stated
from frames.core.covariance import Covariance
from frames.core.findings import Findings
from frames.core.points import (
    Points,
    attach,
    attached,
    evolve,
    given_names,
    in_rows_of,
    locate,
    reference_of,
)
from frames.geodesy.axes import DIRECTIONS
from frames.geodesy.coordinate_systems import Geocentric, Projected
from frames.geodesy.crs import (
    coordinate_system,
    crs_name,
    crs_text,
    lookup,
    projection_alone,
    vertical_crs,
    with_vertical,
)
from frames.geodesy.crs_axes import own_axes
from frames.geodesy.epsg_database import epsg_datums
from frames.geodesy.reference import Reference, Relation, relate
from frames.geodesy.registry import Registry, shipped_registry
from frames.geodesy.units import FOOT, UNITS, US_FOOT, quantity
from frames.support.arrays import Floats, as_floats
from frames.support.errors import InputError, counted, warn
from frames.support.options import option, verb

#: One sigma, one an axis, or one a point: in metres, or as a text with units.
Sigmas = float | str | ArrayLike
IMPLAUSIBLE_SPEED = 0.5  # m/yr
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(3, 8) for part in range(4)]
_NO_DATA = [-32768, -32767, 32767, -999.25, *_NINES, *(-each for each in _NINES)]


def settled(
    points: Points, *, crs: object = None, frame: str | None = None, names: Registry | None = None
) -> Points:
    """The points with the CRS and frame that a user declared for them, checked against their own.

    A declaration fills in what the points do not say. It never relabels them: one that contradicts
    them is refused. Where the CRS's own unit or axes are not those that the numbers were read in,
    and the source did not settle that, there is a warning. So there is for velocities
    that no plate has. A plain foot that was not read as the CRS's own is refused. ``names`` is
    the registry of a user's catalog.
    """
    if frame is not None:
        points = _with_frame(points, frame, names or shipped_registry())
    if crs is not None:
        points = _with_crs(points, crs_text(crs))
    if points.velocities is not None:
        note_speeds(points, findings := Findings())
        findings.warn(locate(points))
    reference = reference_of(points, names)
    if points.crs is None:
        datum = reference.datum if points.form == "geographic" else None
        own = None if datum is None or datum.listed else epsg_datums().get(datum.title)
        if own is not None and lookup(f"EPSG:{own.crs}").prime_meridian.longitude:
            warn(
                f"{locate(points)}the longitudes are taken from Greenwich; if they count from the "
                f"meridian of {points.frame}, name the CRS EPSG:{own.crs}"
            )
        return points
    if cause := reference.contradiction():
        raise InputError(
            f"{locate(points)}{cause}; give the CRS that the points are in, and use "
            f"{verb('transform')} to take them to another"
        )
    stated = attached(points, Stated) or Stated()
    if not stated.units:
        _warn_of_unit(points, reference)
    if not stated.axes:
        _warn_of_axes(points, reference)
    if stated.foot is not None:
        _check_foot(points, stated.foot, assumed=stated.assumed_foot)
    return attach(points, replace(stated, units=True, axes=True, foot=None, assumed_foot=False))


def require_ellipsoidal(points: Points, purpose: str) -> None:
    """Refuse heights that are known not to be ellipsoidal, and warn of those that may not be.

    Call this wherever the difference matters. ``purpose`` is the subject of "needs".
    """
    if points.dimension == 2:
        return
    height = reference_of(points).height
    if height.gravity_related:
        remedy = (
            f"take them to the ellipsoid with {verb('transform')}"
            if height.system is not None
            else "give ellipsoidal ones, or name their height system in a compound CRS such as "
            f"EPSG:27700+5701, so that {verb('transform')} can apply its geoid"
        )
        raise InputError(
            f"{locate(points)}the points have {height.description}, and {purpose} needs "
            f"ellipsoidal heights, which differ by up to 100 m; {remedy}"
        )
    stated = attached(points, Stated)
    if stated is not None and stated.doubtful_height is not None and points.height_kind is None:
        warn(
            f"{locate(points)}the column {stated.doubtful_height!r} is taken as ellipsoidal "
            "height; if it is above sea level, the result is off by the geoid height (up to "
            "100 m). Title it 'ellipsoidal height' or 'orthometric height' to say which"
        )


def warn_of_assumed_ellipsoid(points: Points, taken: str = "GRS80") -> None:
    """Say so if latitudes and longitudes name no ellipsoid. Call this where that matters."""
    if reference_of(points).assumes_ellipsoid:
        warn(
            f"{locate(points)}the latitudes and longitudes name no known frame or CRS, and are "
            f"taken to be on {taken}; on another datum they may be hundreds of metres off. "
            "A crs or frame column settles it"
        )


def warn_of_no_data(points: Points) -> None:
    """Warn of heights that are, in metres or feet, what programs write for "not known"."""
    if points.dimension == 2 or points.geocentric:
        return
    heights = points.coordinates[:, -1]
    odd = np.flatnonzero((heights < -300) | (heights > 9000))
    for size in (1.0, FOOT, US_FOOT):
        written = (heights[odd] / size).round(4)
        if len(found := np.flatnonzero(np.isin(written, _NO_DATA) | (np.abs(written) > 1e30))):
            warn(
                f"{locate(points, odd[found[0]])}a height of {written[found[0]]:.10g} is read as a "
                f"number at {counted(len(found), 'point')}, but often stands for no data; an empty "
                "cell means a height that is not known"
            )
            return


def _with_frame(points: Points, frame: str, names: Registry) -> Points:
    if points.frame is None:
        return evolve(points, frame=frame)
    own, declared, where = names.named(points.frame), names.named(frame), locate(points)
    if own.is_same(declared):
        return evolve(points, frame=frame) if own.ensemble else points
    if own.ellipsoid is None:
        warn(f"{where}the points name {own.name!r}, an unknown frame; taken as {declared.name}")
    elif declared.name in names.equals(own):
        warn(f"{where}the points are in {own.name}; taken as {declared.name}, aligned with it")
    else:
        raise InputError(
            f"{where}the points are in {own.name}, not {declared.name}; leave that out or correct "
            f"the frame that they name, or use {verb('transform')} to take them there"
        )
    return evolve(points, frame=frame)


def _with_crs(points: Points, crs: str) -> Points:
    own = reference_of(points)
    declared = replace(own, crs=crs)
    if own.crs is not None:
        if own.crs == crs:
            return points
        # Latitudes and geocentric x, y, z take only the datum from a CRS, whatever its projection.
        by_crs = [replace(each, frame=None) for each in (own, declared)]
        relation = relate(*by_crs, horizontal=True)
        if own.horizontal_crs is not None and declared.horizontal_crs is not None:
            is_map = all(isinstance(each.system, Projected) for each in by_crs)
            grids = (projection_alone(lookup(each.horizontal_crs)) for each in by_crs)
            if relation is Relation.UNKNOWN and (
                by_crs[0].system == by_crs[1].system or (is_map and len(set(grids)) == 1)
            ):
                relation = Relation.SAME
        else:
            relation = Relation.SAME
        systems = own.height.system is not None and declared.height.system is not None
        if relation is not Relation.SAME or (
            systems and not own.height.same_system(declared.height)
        ):
            raise InputError(
                f"{locate(points)}the points are in {crs_name(own.crs)}, not {crs_name(crs)}; "
                f"leave that out, or use {verb('transform')} to take them there"
            )
        horizontal = declared.horizontal_crs or own.horizontal_crs
        crs = with_vertical(horizontal, vertical_crs(crs) or vertical_crs(own.crs)) or crs
    return evolve(points, crs=crs)


def note_speeds(points: Points, findings: Findings) -> None:
    """Record the points that move faster than any plate."""
    velocities = points.velocities
    limit: Floats | float = IMPLAUSIBLE_SPEED
    if velocities is None or max(velocities.max(initial=0), -velocities.min(initial=0)) < limit:
        return
    if points.velocity_sigmas is not None:  # A short series gives any velocity, and says so.
        limit = np.maximum(limit, 3 * points.velocity_sigmas)
    findings.note(
        f"with velocities above {IMPLAUSIBLE_SPEED} m/yr, though no plate is faster than 0.25: if "
        "they are in mm/yr, say so in their titles and their sigmas', as in 'vx (mm/yr)', or "
        "divide both by 1000",
        points,
        np.asarray((np.abs(velocities) >= limit).any(axis=1)),
    )


def _warn_of_unit(points: Points, reference: Reference) -> None:
    assert points.crs is not None
    own, name = own_axes(points.crs), crs_name(points.crs)
    if points.form == "geographic" and own.angle.size != 1:
        warn(
            f"{locate(points)}{name} is in {own.angle.name}, but the latitudes and longitudes were "
            f"taken as degrees; if they are in {own.angle.name}, say so in their titles, as in "
            f"'lat ({own.angle.name})'"
        )
    in_horizontal = points.form in ("grid", "cartesian") and not reference.geocentric
    has_height = points.dimension != 2 and reference.height.system is not None
    unit = (
        own.length if in_horizontal and own.length.size != 1 else own.height if has_height else None
    )
    if unit is not None and unit.size != 1:
        whole = unit.name in UNITS["length"] and (own.length == own.height or not in_horizontal)
        whole = whole or (unit.name in UNITS["length"] and points.dimension == 2)
        remedy = (
            f"read them with {option('length_unit', unit.name)}"
            if whole
            else "name each column's unit in its title, or convert them to metres"
        )
        warn(
            f"{locate(points)}{name} is in {unit.name}, but the coordinates were taken as metres; "
            f"if they are in {unit.name}, {remedy}"
        )


def _check_foot(points: Points, foot: float, *, assumed: bool) -> None:
    """Feet differ by a few parts in a million, which on a state's grid is a metre."""
    assert points.crs is not None
    own = own_axes(points.crs).length
    if abs(own.size / FOOT - 1) > 1e-4 or abs(own.size / foot - 1) < 1e-9:
        return
    shift = np.nanmax(np.abs(points.coordinates[:, :2])) * abs(own.size / foot - 1)
    cause = (
        f"{locate(points)}{crs_name(points.crs)} is in {own.name}, but the coordinates were read "
        f"in feet of {foot:.10g} m, which moves them by {shift:.3f} m; if they are in the CRS's "
        f"own, read them with {option('length_unit', own.name)}"
    )
    if assumed:
        raise InputError(f"{cause}, and if not, with {option('length_unit', 'ft')}")
    warn(f"{cause}, under titles that name no other")


def _warn_of_axes(points: Points, reference: Reference) -> None:
    if points.form != "cartesian" or points.axes is not None or reference.horizontal_crs is None:
        return
    if isinstance(coordinate_system(reference.horizontal_crs), Geocentric) or reference.geocentric:
        return
    own = own_axes(reference.horizontal_crs).xy
    if own not in (None, "en"):
        assert own is not None
        warn(
            f"{locate(points)}x and y were taken as east and north, but in "
            f"{crs_name(reference.horizontal_crs)} X points {DIRECTIONS[own[0]]} and Y "
            f"{DIRECTIONS[own[1]]}; give {option('axes', own)} if the columns are the CRS's own, "
            f"or {option('axes', 'en')} to confirm"
        )


def with_sigma(
    points: Points, sigma: Sigmas | None, side: str, dimension: int | None = None
) -> Points:
    """The points with the sigmas that the user gave, along the axes that they are written in.

    For latitude and longitude those are east, north and up. A coordinate that a fit in fewer
    dimensions passes through keeps its own sigma, unless one is given for it.
    """
    if sigma is None:
        return points
    parts = sigma.split(",") if isinstance(sigma, str) else sigma
    if isinstance(parts, list | tuple) and any(isinstance(part, str) for part in parts):
        sigma = [quantity(part, "length", f"the {side} sigma") for part in parts]
    ordered = in_rows_of(points, sigma, f"{side}'s sigmas")
    given, shape = as_floats(ordered, "sigmas"), points.coordinates.shape
    if given.ndim == 1 and (points.dimension == 1 or _is_labelled_by(ordered, points)):
        given = given[:, None]
    per_point = given.shape[-1] if given.ndim else 1
    sigmas, columns = np.zeros(shape), slice(None)
    if dimension in (1, 2) and points.dimension == 3 and per_point < 3:
        if points.sigmas is not None:
            sigmas[:] = points.sigmas
        if points.sigmas is not None or per_point == 2:
            columns = slice(0, 2) if dimension == 2 else slice(2, 3)
    try:
        sigmas[:, columns] = given
    except ValueError:
        raise InputError(
            f"{option(f'{side}_sigma')} is one sigma, or one for each of "
            f"{', '.join(points.coordinate_names)}; got shape {given.shape}"
        ) from None
    if given.shape == (3,) and points.geocentric and given[0] == given[1] != given[2]:
        warn(
            f"the {side} is geocentric, so its three sigmas are taken along x, y and z; for east, "
            "north and up, give the points as latitude, longitude and height"
        )
    if points.velocity_sigmas is not None:
        sigmas = np.hstack([sigmas, points.velocity_sigmas])
    return evolve(points, covariance=Covariance.from_sigmas(sigmas, names=given_names(points)))


def _is_labelled_by(values: object, points: Points) -> bool:
    """Whether this is a pandas Series with a value for each point, under its name."""
    labels = getattr(values, "index", ()) if hasattr(values, "iloc") else ()
    return tuple(map(str, labels)) == given_names(points)
