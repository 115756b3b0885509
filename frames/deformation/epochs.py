"""Two epochs made comparable: one kind of coordinates, one variance factor, paired points."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from frames.core.coordinates import coordinate_system_of, to_crs, to_geocentric
from frames.core.covariance import Covariance
from frames.core.points import Points, evolve, locate
from frames.datum.similarity import choose_parameters
from frames.geodesy.units import quantity
from frames.leastsquares.statistics import p_value
from frames.stations.matching import match
from frames.support.arrays import Indices
from frames.support.errors import InputError, counted, listing, warn

_ORDINALS = ("first", "second")
# Up to this many coordinates, a covariance is examined for a scale that the datum has set.
_EXAMINED = 3000
# A smaller variance factor is the rounding of computed observations, and estimates nothing.
_ERRORLESS = 1e-6
# By dimension. In space the vertical may or may not fix the tilt.
_DEFECTS_WITH_SCALE = {2: (4,), 3: (5, 7)}


@dataclass(frozen=True)
class Epochs:
    """Both epochs in metres along east and north (or geocentric), and their common rows.

    ``dof`` is the redundancy behind the variance factor, or None if that is taken as known.
    """

    first: Points
    second: Points
    rows: tuple[Indices, Indices]
    unmatched: tuple[str, ...]
    dof: int | None
    variance_note: str
    warnings: tuple[str, ...]


def prepare(first: Points, second: Points, sigmas: tuple[Any, Any], dof: int | None) -> Epochs:
    """``sigmas`` replace each epoch's own where they are not None."""
    if first.dimension != second.dimension:
        raise InputError(
            f"{locate(second)}the first epoch has {', '.join(first.coordinate_names)} and the "
            f"second {', '.join(second.coordinate_names)}; give both the same coordinates"
        )
    warnings: list[str] = []
    stated = [_with_sigma(*side) for side in zip((first, second), sigmas, _ORDINALS, strict=True)]
    if all(points.covariance is None for points in stated):
        raise InputError(
            "neither epoch has sigmas, so no movement can be tested; add sigma columns, "
            "or give --first-sigma and --second-sigma"
        )
    found = match(*stated)
    complete = first.known[found.first].all(axis=1) & second.known[found.second].all(axis=1)
    partial = [first.names[row] for row in found.first[~complete]]
    for names, reason in [
        (found.only_first, "only in the first epoch"),
        (found.only_second, "only in the second epoch"),
        (partial, "with a coordinate missing"),
    ]:
        if names:
            message = f"{counted(len(names), 'point')} {reason}, not compared: {listing(names)}"
            warnings.append(warn(message))
    for ordinal, points in zip(_ORDINALS, stated, strict=True):
        if points.covariance is None:
            message = f"the {ordinal} epoch has no sigmas and is taken as errorless"
            warnings.append(warn(f"{message}; give --{ordinal}-sigma if it is not"))
    ours, theirs = map(_positions_only, _in_metres(*stated))
    factors, dof, note = _variance_factors(ours, theirs, dof, warnings)
    return Epochs(
        _scaled(ours, factors[0]),
        _scaled(theirs, factors[1]),
        (found.first[complete], found.second[complete]),
        (*found.only_first, *found.only_second, *partial),
        dof,
        note,
        tuple(warnings),
    )


def _with_sigma(points: Points, sigma: Any, ordinal: str) -> Points:
    if sigma is None:
        return points
    parts = sigma.split(",") if isinstance(sigma, str) else np.ravel(sigma).tolist()
    values = [quantity(part, "length", f"the {ordinal} sigma") for part in parts]
    return evolve(points.replace(sigmas=values), _metadata={})


def _in_metres(first: Points, second: Points) -> tuple[Points, Points]:
    """Both as Cartesian coordinates whose shapes agree, whatever their datums."""
    epochs = first, second
    geographic = any(points.form == "geographic" for points in epochs)
    placed = all(points.crs is not None or points.geocentric for points in epochs)
    if first.dimension == 1 or not (geographic or (placed and first.crs != second.crs)):
        return epochs
    if first.dimension == 3:
        return to_geocentric(first), to_geocentric(second)
    grids = [points.crs for points in epochs if points.form != "geographic" and points.crs]
    if grids:
        return to_crs(first, grids[0]), to_crs(second, grids[0])
    # Each goes to the same conformal plane, on its own ellipsoid.
    longitudes, latitudes = np.radians(first.coordinates[first.known.all(axis=1)]).T
    centre = np.degrees([np.angle(np.exp(1j * longitudes).sum()), latitudes.mean()])
    plane = "+proj=stere +lon_0={:.6f} +lat_0={:.6f}".format(*centre)
    shapes = [coordinate_system_of(points).ellipsoid for points in epochs]
    systems = [f"{plane} +a={shape.semi_major!r} +f={shape.flattening!r}" for shape in shapes]
    return to_crs(first, systems[0]), to_crs(second, systems[1])


def _positions_only(points: Points) -> Points:
    covariance = points.position_covariance
    if covariance is None:
        covariance = Covariance.from_sigmas(np.zeros(points.coordinates.shape))
    points = evolve(points, velocities=None, covariance=covariance)
    return points if points.axes is None else points.with_axes(None)


def _scaled(points: Points, factor: float) -> Points:
    assert points.covariance is not None
    return evolve(points, covariance=points.covariance.scaled(factor))


def _variance_factors(
    first: Points, second: Points, dof: int | None, warnings: list[str]
) -> tuple[tuple[float, float], int | None, str]:
    """What to scale each covariance by, the redundancy of the tests, and both in words."""
    if dof is not None:
        if not dof >= 1:
            raise InputError(f"dof must be 1 or more; got {dof}")
        return (1.0, 1.0), dof, f"as given, estimated with {dof:,} degrees of freedom (F tests)"
    estimates = [estimate for points in (first, second) if (estimate := _estimate(points))]
    if not estimates:
        return (1.0, 1.0), None, "as given, and taken as known (chi-square tests)"
    if len(estimates) == 1:
        dof = estimates[0][1]
        return (1.0, 1.0), dof, f"one epoch's is estimated, with {dof:,} degrees of freedom"
    (ours, our_dof), (theirs, their_dof) = estimates
    dof = our_dof + their_dof
    pooled = (ours * our_dof + theirs * their_dof) / dof
    if pooled < _ERRORLESS:
        note = "the stated sigmas, since the observations fit without error (chi-square tests)"
        return (1 / ours, 1 / theirs), None, note
    chance = float(p_value(our_dof * ours / theirs, our_dof, their_dof))
    if min(chance, 1 - chance) < 0.001:
        message = (
            f"sigma0 is {ours**0.5:.3g} in the first epoch and {theirs**0.5:.3g} in the second"
        )
        warnings.append(warn(f"{message}, yet they are pooled; check the sigmas, and for outliers"))
    note = (
        f"pooled from both epochs: sigma0 {pooled**0.5:.3g}, {dof:,} degrees of freedom (F tests)"
    )
    return (pooled / ours, pooled / theirs), dof, note


def _estimate(points: Points) -> tuple[float, int] | None:
    """The variance factor that an adjustment has scaled these points by, and its redundancy."""
    record = points._metadata.get("adjustment", {})
    factor, dof = record.get("variance_factor", 1.0), record.get("dof", 0)
    return (factor, dof) if dof > 0 and factor > 0 and factor != 1.0 else None


def datum_parameters(epochs: Epochs, estimate: str | Iterable[str] | None) -> tuple[str, ...]:
    """The parameters by which the datums may differ: as asked, or else all but a measured scale."""
    dimension = epochs.first.dimension
    if estimate is not None:
        unrelated = isinstance(estimate, str) and estimate.strip().lower() == "none"
        return () if unrelated else choose_parameters(estimate, dimension)
    scaled = dimension > 1 and (_scale_is_free(epochs.first) or _scale_is_free(epochs.second))
    return choose_parameters("TRS" if scaled else "TR", dimension)


def _scale_is_free(points: Points) -> bool:
    """Whether the datum has set the scale, as in a network of directions alone."""
    record = points._metadata.get("adjustment", {})
    freedom = record.get("freedom")
    if freedom is not None and freedom.defect and "tx" in freedom.parameters:
        return any(name[0] == "s" for name in freedom.parameters)
    assert points.covariance is not None
    if points.covariance.independent or points.coordinates.size > _EXAMINED:
        return False
    # Minimum constraints leave one direction without variance for each parameter that they set.
    known = points.known.ravel()
    values = np.linalg.eigvalsh(points.covariance.dense()[np.ix_(known, known)])
    return np.count_nonzero(values < 1e-11 * values[-1]) in _DEFECTS_WITH_SCALE[points.dimension]
