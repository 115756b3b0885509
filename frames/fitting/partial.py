"""Geocentric fits to control that lacks heights, or positions.

A point without its height lies somewhere on a normal of the ellipsoid, and one without a position
on a surface of equal height. Each gives conditions only across that line or surface: along its own
east and north, or its own up.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from frames.core.coordinates import converted, with_heights
from frames.core.points import Points, evolve
from frames.fitting.closed_form import centroid
from frames.fitting.estimator import Estimator
from frames.fitting.pairing import Pairing, observed
from frames.fitting.pairs import LocalAxes, Observed, Pairs
from frames.fitting.start import unrotated_start
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic
from frames.geodesy.ellipsoid import horizon_at
from frames.helmert.ends import Ends
from frames.helmert.propagation import apply_to_array
from frames.leastsquares.statistics import variance_factor
from frames.support.arrays import Floats
from frames.support.errors import NoSolutionError, UndeterminedError, counted

# A rotation in radians (5 arcseconds), or a scale (25 ppm): as large as a datum's is likely to be.
# One that the horizontal position determines less well than this is better held at zero.
_DATUM_SIZED = 2.5e-5
_METRES_A_DEGREE = 111_195.0


def partial_pairs(pairing: Pairing, ends: Ends, estimator: Estimator) -> Pairs:
    """The pairs of a source that is ready for the fit, and a target that is still as written."""
    system = ends.target.reference.system
    assert system is not None
    target = pairing.target.select(pairing.match.second).with_axes(None)
    if target.dimension == 2 or ends.heights != "transformed":
        target = with_heights(target) if target.dimension == 2 else target
        target = evolve(target, coordinates=target.coordinates * [1.0, 1.0, np.nan])
    source = observed(pairing.source, pairing.match.first, 3, pairing.rates)
    positions = source.values[:, :3]
    if ends.source.geocentric:
        approximate = system.coordinates(positions)
    else:
        approximate = _from_flat_fit(positions, target.coordinates, system)
    pairs = _pairs(source, target, approximate, system, pairing.rates)
    if ends.heights != "transformed":
        return pairs  # Where on its normal a point is put changes nothing.
    transformed = apply_to_array(estimator(pairs).state, positions, pairing.epoch)
    return _pairs(source, target, system.coordinates(transformed), system, pairing.rates)


def _pairs(
    source: Observed, target: Points, approximate: Floats, system: CoordinateSystem, rates: bool
) -> Pairs:
    known = target.known
    filled = evolve(target, coordinates=np.where(known, target.coordinates, approximate))
    geocentric = converted(filled, system, Geocentric(system.ellipsoid))
    turns = np.broadcast_to(system.jacobian(geocentric.coordinates), (len(target), 3, 3))
    if rates:
        turns, known = np.kron(np.eye(2), turns).astype(float), np.hstack([known, known])
    side = observed(geocentric, np.arange(len(target)), 3, rates)
    return Pairs(source, side, 3, LocalAxes(turns, known))


def _from_flat_fit(source: Floats, written: Floats, system: CoordinateSystem) -> Floats:
    """Approximate target coordinates of a local source, as if the Earth were flat."""
    metres = np.ones(3)
    if isinstance(system, Geographic):
        latitude = math.radians(np.nanmean(written[:, 1]))
        metres[:2] = _METRES_A_DEGREE * math.cos(latitude), _METRES_A_DEGREE
    flat = Pairs(Observed(source, None), Observed(written * metres, None), 3)
    estimator = Estimator.of(("tx", "ty", "tz", "rx", "ry", "rz", "s"), 3)
    return apply_to_array(estimator(flat).state, source, None) / metres


def determinable(
    estimator: Estimator, pairs: Pairs, sigma: str
) -> tuple[Estimator, tuple[str, ...]]:
    """An estimator that holds at zero what pairs without heights cannot tell; and what that is.

    Seen from above, a change of scale looks like a shift along the vertical, and a tilt
    like a shift along the ground. Only the Earth's curvature, over a large area, tells them apart.
    """
    estimator = replace(estimator, start=unrotated_start)
    draft, weak = estimator.draft, {}
    if not draft.translates:
        return estimator, ()
    if "s" in draft.names:
        weak["the scale"] = np.eye(len(draft.names))[[draft.names.index("s")]]
    if draft.turns_freely:
        tilts = np.zeros((2, len(draft.names)))
        tilts[:, 3:6] = horizon_at(centroid(pairs.positions()[0])[None])[0, :2]
        weak["the two tilts"] = tilts
    labels = list(weak)
    # First nothing is held, then the scale, which is the weaker, and then the tilts too.
    for count in range(len(labels)):
        trial = _holding(estimator, [weak[label] for label in labels[:count]])
        try:
            solution = trial(pairs)
        except NoSolutionError:
            continue
        estimated = np.vstack([weak[label] for label in labels[count:]])
        factor = variance_factor(solution.step.vtpv, solution.dof, sigma)
        variances = factor * np.diagonal(estimated @ solution.cofactor @ estimated.T)
        if solution.dof > 1 and variances.max() < _DATUM_SIZED**2:
            return trial, tuple(labels[:count])
    held = _holding(estimator, list(weak.values()))
    assert pairs.active is not None
    if pairs.active.sum() < held.unknowns:
        raise UndeterminedError(
            f"too few common points: {counted(len(pairs), 'point')} without heights cannot give "
            f"{held.unknowns} parameters"
        )
    return held, tuple(labels)


def _holding(estimator: Estimator, combinations: list[Floats]) -> Estimator:
    """The estimator whose unknowns are at right angles to these rows of parameters."""
    if not combinations:
        return estimator
    held = np.vstack(combinations)
    # The translations stay apart, so that metres are not mixed with radians.
    free = np.zeros((held.shape[1], held.shape[1] - len(held)))
    free[:3, :3] = np.eye(3)
    free[3:, 3:] = np.linalg.svd(held[:, 3:])[2][len(held) :].T
    return replace(estimator, free=np.where(np.abs(free) < 1e-15, 0.0, free))
