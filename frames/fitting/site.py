"""Posing a site calibration: the local projection, the parameters, and their starting values."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from frames.catalog.grids import Folders, Grids
from frames.conversion.site.chain import SiteChain, SiteGeoid
from frames.conversion.site.model import NAMES, PLANE, SLOPES, SiteParametrisation
from frames.core.coordinates import with_heights
from frames.core.points import Points, locate, reference_of
from frames.core.settling import warn_of_assumed_ellipsoid
from frames.datum.similarity import PARAMETERS, choose_parameters
from frames.fitting.closed_form import spread
from frames.fitting.estimator import Estimator
from frames.fitting.pairing import Pairing
from frames.fitting.pairs import Observed, Pairs
from frames.fitting.problem import ParameterChoice, Problem
from frames.fitting.space import Space, has_heights, horizontal_end
from frames.fitting.start import starting_state
from frames.geodesy.coordinate_systems import Geocentric, Projected
from frames.geodesy.reference import HeightKind
from frames.helmert.ends import Endpoint, Ends
from frames.helmert.passage import entered
from frames.helmert.proj import projection, shape
from frames.helmert.state import State
from frames.support.arrays import Floats
from frames.support.errors import InputError, UndeterminedError, counted, warn
from frames.support.files import PathLike
from frames.support.options import option, warn_of_no_effect

# Heights that stray less than this part of their length from a line give no slope across it.
_NARROW = 0.01
# As steep as a geoid is in high mountains: 60 arcseconds, or 0.3 m a kilometre.
STEEPEST = 3e-4


def site_problem(
    given: Pairing,
    *,
    estimate: ParameterChoice | None,
    dimension: int | None,
    convention: str,
    geoid: PathLike | None,
    grids: Folders,
) -> Problem:
    """Pose the fit of GNSS positions to a site grid."""
    source, target = given.source, given.target
    size = _dimension(given, dimension)
    if geoid is not None and size == 2:
        warn_of_no_effect("geoid", "this fit has no heights")
        geoid = None
    if geoid is not None and reference_of(source).height.gravity_related:
        raise InputError(
            f"{locate(source)}the source has {reference_of(source).height.description} already; "
            f"leave out {option('geoid')}"
        )
    warn_of_assumed_ellipsoid(source)
    earth = Endpoint.of(source) if size == 3 else horizontal_end(source)
    if earth.reference.system is not None:
        earth = replace(earth, acts_on=_projection(given))
    elif geoid is not None:
        raise InputError(f"{locate(source)}a geoid needs the CRS of the source, to find it there")
    site = Endpoint.of(target)
    if geoid is not None and not site.reference.height.gravity_related:
        if site.reference.height_kind is not None:
            warn(f"{locate(target)}the heights are called ellipsoidal, but are fitted over a geoid")
        site = Endpoint(replace(site.reference, height_kind=HeightKind.GRAVITY_RELATED.value))
    ends = Ends(earth, site, as_written=True)

    model = SiteParametrisation.of(convention)
    linear = model if size == 3 else model.plane
    draft = State(
        linear, (), np.zeros(2 * len(linear.names)), np.zeros(size), given.epoch, ends=ends
    )
    grid = None if geoid is None else SiteGeoid(Grids.of(grids).path(geoid), earth)
    chain = SiteChain(draft, grid)
    pairing = replace(
        given, source=chain.prepared(source), target=entered(target, ends.target, size)
    )
    pairs = pairing.pairs(size)
    draft = replace(draft, names=_parameters(estimate, pairs), ends=None)
    estimator = Estimator(draft, central=True, start=_start if size == 3 else starting_state)
    if size == 2 and source.dimension == 3:
        warn("the calibration is horizontal, so heights pass through, and are not the site's")
    return Problem(given, pairing, Space(size, ends, recorded=True), estimator, pairs, chain)


def warn_of_slope(state: State) -> None:
    """Warn of a height plane that no geoid explains."""
    slope = math.hypot(*(state.parameters.get(name, 0.0) for name in SLOPES))
    if slope > STEEPEST:
        warn(
            f"the height plane slopes by {slope * 1000:.3g} m a kilometre, more than a geoid does; "
            "check the heights of the control, and that it surrounds the site"
        )


def _dimension(given: Pairing, wanted: int | None) -> int:
    source, target = given.source, given.target
    if source.dimension == 1:
        raise InputError(f"{locate(source)}a site calibration needs positions, not heights alone")
    site = reference_of(target)
    if site.form in ("geographic", "height") or isinstance(site.system, Geocentric):
        raise InputError(
            f"{locate(target)}the target of a site calibration is a grid; give the GNSS positions "
            "first, and invert the result for the other way"
        )
    if site.system is not None and not site.system.has_horizontal:
        raise InputError(
            f"{locate(target)}{site.system.kind} coordinates are Cartesian, and have no levelled "
            f"heights; leave out {option('model', 'site')}"
        )
    if given.rates or wanted not in (None, 2, 3):
        refused = option("rates", True) if given.rates else option("dimension", wanted)
        raise InputError(f"a site calibration does not take {refused}")
    levelled = has_heights(source) and has_heights(target.select(given.match.second))
    if wanted == 3 and not levelled:
        raise InputError("a site calibration in 3D needs heights of common points in both sets")
    return wanted or (3 if levelled else 2)


def _projection(given: Pairing) -> str:
    """The target's own projection if it has one; else a transverse Mercator about the control.

    That is scaled to the control's mean height, so that a grid of ground distances has s near zero.
    """
    system = reference_of(given.source).system
    assert system is not None
    if isinstance(own := reference_of(given.target).system, Projected):
        return projection(own, system.ellipsoid)
    control: Points = given.source.select(given.match.first).with_axes(None)
    places = system.geocentric(
        (with_heights(control) if control.dimension == 2 else control).coordinates
    )
    longitude, latitude, _ = system.ellipsoid.geographic(places.mean(axis=0)[None])[0]
    height = system.ellipsoid.geographic(places)[:, 2].mean()
    radius = np.sqrt(np.prod(system.ellipsoid.radii(latitude)))
    return (
        f"+proj=tmerc +lat_0={latitude:.6f} +lon_0={longitude:.6f} +k_0={1 + height / radius:.9f} "
        f"+x_0=0 +y_0=0 {shape(system.ellipsoid)}"
    )


def _parameters(estimate: ParameterChoice | None, pairs: Pairs) -> tuple[str, ...]:
    """The translations always, and of the rotation, the scale and the slopes what was asked for."""
    plane, slopes = PARAMETERS[2], pairs.dimension == 3
    if estimate is not None:
        words = re.split(r"[,\s]+", estimate) if isinstance(estimate, str) else map(str, estimate)
        chosen = [word.lower() for word in words]
        slopes = "slope" in chosen
        plane = choose_parameters([word for word in chosen if word not in ("slope", "tz")], 2)
        if not {"tx", "ty"} <= set(plane) or (
            pairs.dimension == 2 and {"slope", "tz"} & set(chosen)
        ):
            raise InputError(
                "a site calibration estimates T, and any of R, S and, with heights, slope; "
                f"for a rigid grid give {option('estimate', 'TR,slope')}"
            )
    if pairs.dimension == 2:
        return plane
    source, target = pairs.positions()
    if slopes and (cause := _no_slope(source[~np.isnan(target[:, 2])])):
        if estimate is not None:
            raise UndeterminedError(f"{cause}, which leaves the slope of the heights undetermined")
        warn(
            f"{cause}, so the heights get an offset and no slope; a geoid's slope, some 3 cm a "
            "kilometre, stays in them unless a geoid is given"
        )
        slopes = False
    return tuple(name for name in NAMES if name in (*plane, "tz") or (slopes and name in SLOPES))


def _no_slope(levelled: Floats) -> str | None:
    if len(levelled) < 3:
        return f"the control has {counted(len(levelled), 'height')}"
    length, width = spread(levelled[:, :2])
    return "the control's heights lie along a line" if width <= _NARROW * length else None


def _start(draft: State, pairs: Pairs) -> tuple[State, State | None]:
    """The plane similarity's own start. The heights are linear, and need none."""
    model = draft.model
    assert isinstance(model, SiteParametrisation)
    names = tuple(name for name in model.plane.names if name in draft.names)
    plane = State(model.plane, names, np.zeros(2 * len(PLANE)), draft.pivot[:2])
    source, target = (Observed(side[:, :2], None) for side in pairs.positions())
    start, _ = starting_state(plane, Pairs(source, target, 2))
    vector = np.zeros(len(draft.vector))
    vector[PLANE] = start.values
    return replace(draft, vector=vector), None
