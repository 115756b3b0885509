"""Warnings about a fit that is right as arithmetic and may still be wrong as surveying."""

from __future__ import annotations

import math

import numpy as np

from frames.fitting.closed_form import Moments, centroid, sample
from frames.fitting.estimation import FitSolution
from frames.fitting.pairs import Pairs
from frames.fitting.problem import Problem
from frames.geodesy.ellipsoid import GRS80, horizon_at
from frames.geodesy.units import FOOT
from frames.helmert.plausibility import IMPLAUSIBLE_SCALE, warn_of_large_angles
from frames.helmert.proj import length
from frames.helmert.state import State
from frames.leastsquares.statistics import critical_square
from frames.support.arrays import Floats, Indices
from frames.support.errors import counted, listing, warn
from frames.support.options import option
from frames.support.threads import map_threads

_MIRROR_ALPHA = 0.01
_FEET = 0.005
# Bursa-Wolf translations this many times less certain than the centroid's mean nothing alone.
_SMALL_AREA = 20.0
_THIN = 1e-3
# Metres. The Earth's curvature is not worth a word below the first where it is surely in the
# heights, and below the second where it only may be.
_NEGLIGIBLE, _TOLERABLE = 1e-3, 5e-3
# The cosine of a degree: a local z that leans by more is no height.
_UPRIGHT = 0.99985
_EXAMINED = 5000


def advise(problem: Problem, pairs: Pairs, used: Indices, solution: FitSolution) -> None:
    """Warn of whatever is doubtful about ``pairs``, the points that were used, or their fit."""
    state, moments = solution.state, pairs.moments
    in_feet = False
    if moments is not None and moments.count >= 2 and moments.extents[0][0] > 0:
        in_feet = _feet(moments)
        _mirror(problem, pairs, state)
        if state.turns_freely and pairs.active is None:
            _thin(moments.extents[0])
    if not in_feet:
        _scale(state)
    warn_of_large_angles(state)
    if problem.space.dimension == 3 and problem.site is None:
        _curvature(problem, pairs)
    if solution.rival is not None:
        warn(
            "the known coordinates fit two different rotations equally well, and the more upright "
            "one was taken; add a coordinate of another point to settle it"
        )
    _duplicates(problem, pairs, used)
    if problem.pairing.source.velocities is not None and not pairs.rates:
        remedy = f"; {option('rates', True)} estimates it from velocities on both sides"
        warn(
            "no rates were estimated, so the source's velocities are only turned and scaled, and "
            "miss any drift between the frames"
            + (remedy if problem.site is None and not problem.space.horizontal_only else "")
        )


def small_area(central: State, reported: State, pairs: Pairs) -> None:
    """Warn if the translations at the origin are mostly a lever on the rotations and the scale."""
    size = pairs.dimension
    if central.covariance is None or reported.covariance is None:
        return
    near, far = (
        math.sqrt(sum(covariance.diagonal()[:size].tolist()) / size)
        for covariance in (central.covariance, reported.covariance)
    )
    if far < _SMALL_AREA * near:
        return
    source = pairs.positions()[0][sample(len(pairs), _EXAMINED)]
    radius = math.sqrt(np.sum((source - centroid(source)) ** 2) / len(source))
    distance = float(np.linalg.norm(central.pivot))
    if distance > _SMALL_AREA * radius:
        warn(
            f"the points cover a small area ({_distance(2 * radius)} across, "
            f"{_distance(distance)} from the origin), so the Bursa-Wolf translations (sigma "
            f"{length(far)}) mean nothing by themselves; use all the parameters together, "
            f"unrounded and only in this area, or use {option('model', 'molodensky-badekas')} "
            f"(sigma {length(near)})"
        )


def reservations(problem: Problem, solution: FitSolution, sigma: str) -> None:
    """Warn of what the sigmas do not mean, and of control that had no partner."""
    if not problem.weighted and (sigma == "apriori" or solution.dof == 0):
        warn(
            "no sigmas were stated and none is estimated, so every sigma shown is for target "
            f"coordinates good to 1 m; give {option('target_sigma')}"
        )
    if solution.state.about_axes:
        warn(
            "ry is 90 degrees, where rx and rz turn about one axis; the transformation is right, "
            "and the sigmas of the rotations are those of small turns about the target's axes"
        )
    if unpaired := problem.pairing.match.only_second:
        warn(
            f"{counted(len(unpaired), 'target point')} with no partner in the source: "
            f"{listing(unpaired)}"
        )


def _distance(metres: float) -> str:
    return f"{metres / 1000:,.0f} km" if metres >= 10_000 else f"{metres:,.0f} m"


def _feet(moments: Moments) -> bool:
    ratio = math.hypot(*moments.extents[1]) / math.hypot(*moments.extents[0])
    for side, other, expected in (("source", "target", FOOT), ("target", "source", 1 / FOOT)):
        if abs(ratio / expected - 1) < _FEET:
            warn(
                f"the target is {ratio:.6f} times the size of the source, which looks like a "
                f"{side} in feet and a {other} in metres; name the unit in the {side}'s header, "
                "as in x (ft) or x (us-ft)"
            )
            return True
    return False


def _scale(state: State) -> None:
    scale = float(state.values[-1])
    if abs(scale) > IMPLAUSIBLE_SCALE:
        warn(
            f"the scale is {100 * scale:+.3g} %, far more than between two surveys or on any map "
            "grid; unless one set is a drawing or a model, check the units, and that equal names "
            "are the same points"
        )


def _mirror(problem: Problem, pairs: Pairs, state: State) -> None:
    ends = problem.space.ends
    if pairs.dimension == 1 or (ends.source.geocentric and ends.target.geocentric):
        return
    free = "r" in state.names or state.turns_freely
    moments = pairs.moments
    if pairs.dimension == 3 and not state.turns_freely:
        source, target = pairs.positions()
        rows = np.flatnonzero(~np.isnan(target[:, :2]).any(axis=1))
        rows = rows[sample(len(rows), _EXAMINED)]
        moments = Moments.of(source[rows, :2], target[rows, :2])
    assert moments is not None
    size = moments.centres.shape[1]
    dof = max(moments.count * size - (7 if size == 3 else 4), 1)
    given, mirrored = moments.square_sum(), moments.square_sum(mirrored=True)
    rounding = 1e-8 + 1e-7 * moments.extents[1][0]
    variance = max(min(given, mirrored) / dof, rounding**2)
    limit = critical_square(1, _MIRROR_ALPHA, dof) * variance
    if given - mirrored > limit:
        better, worse = (length(math.sqrt(squares / dof)) for squares in (mirrored, given))
        warn(
            f"a mirrored fit is clearly better (residuals of {better} against {worse}): one set "
            "is probably left-handed, and points are then transformed wrongly; if x is north and "
            f"y east, say so: {option('axes', 'ne')}, or {option('axes', 'en,ne')} for the target "
            "alone"
        )
    elif free and mirrored - given <= limit and not _handedness_stated(problem):
        shape = "plane" if size == 3 else "line"
        local = not (ends.source.geocentric or ends.target.geocentric)
        flipped = size == 3 and local and moments.similarity().rotation[2, 2] < -0.5
        posture = ", which is upside down" if flipped else ""
        warn(
            f"a mirrored fit cannot be told apart from this one{posture}: the common points lie "
            f"nearly in one {shape}, and with a left-handed set any point off it lands on the "
            f"wrong side; add a common point off that {shape}, or state the axes "
            f"({option('axes', 'en')} if x is east, {option('axes', 'ne')} if x is north)"
        )


def _handedness_stated(problem: Problem) -> bool:
    sides = (problem.given.source, problem.given.target)
    return all(points.axes or points.geocentric or points.form != "cartesian" for points in sides)


def _thin(extents: list[float]) -> None:
    if extents[1] < _THIN * extents[0]:
        warn(
            f"the common points are nearly collinear (within {length(extents[1])} of a line), so "
            "the rotation about that line is poorly known; add a common point well to one side"
        )


def _curvature(problem: Problem, pairs: Pairs) -> None:
    """Warn where a grid with heights may have been taken for a Cartesian space."""
    space = problem.space
    ends = {"source": space.ends.source, "target": space.ends.target}
    local = [side for side, end in ends.items() if end.system is None]
    geocentric = space.ends.source.geocentric or space.ends.target.geocentric
    if space.curved is None and not (local and geocentric):
        return
    if not local and space.ends.source.system == space.ends.target.system:
        return  # On one grid the curvature is the same in both sets.
    offsets = problem.pairing.source.coordinates - centroid(pairs.positions()[0])
    radius = math.sqrt(np.einsum("ni,ni->n", offsets, offsets).max())
    sagitta = radius**2 / (2 * GRS80.semi_major)
    size = f"up to {sagitta:,.3f} m, {_distance(radius)} from the middle"
    site = option("model", "site")
    if space.curved is None:
        if sagitta >= _TOLERABLE and _may_be_levelled(pairs, local[0]):
            remedy = f"give {site}" if local == ["target"] else "title the columns east, north, h"
            warn(
                f"the {local[0]}'s x, y, z are taken as Cartesian; if z is a levelled height, the "
                f"Earth's curvature makes errors of {size}; in that case {remedy}"
            )
    elif sagitta >= _NEGLIGIBLE:
        if geocentric:
            remedy = f"give {site} from GNSS positions to a site grid, or else the grid's CRS"
        elif local:
            remedy = f"give the CRS of each set, or fit without heights ({option('dimension', 2)})"
        else:
            remedy = (
                f"fit the horizontal position ({option('dimension', 2)}) and the heights "
                f"({option('dimension', 1)}) apart"
            )
        warn(
            f"the {space.curved}'s grid coordinates with heights are fitted as a flat space, and "
            f"the Earth's curvature can make errors of {size}, which the sigmas do not include; "
            f"{remedy}"
        )


def _may_be_levelled(pairs: Pairs, side: str) -> bool:
    """Whether a local z points up, and the geocentric set does not show it to be Cartesian."""
    source, target = pairs.positions(complete=True)
    if len(source) < 3:
        return False
    rows = sample(len(source), _EXAMINED)
    local, earth = (
        (source[rows], target[rows]) if side == "source" else (target[rows], source[rows])
    )
    middle = centroid(earth)
    tangent = (earth - middle) @ horizon_at(middle[None])[0].T
    cartesian = Moments.of(local, tangent)
    if cartesian.similarity().rotation[2, 2] < _UPRIGHT:
        return False
    tangent[:, 2] += (tangent[:, 0] ** 2 + tangent[:, 1] ** 2) / (2 * GRS80.semi_major)
    levelled = Moments.of(local, tangent)
    return len(local) < 5 or levelled.square_sum() <= 4 * cartesian.square_sum() + _NEGLIGIBLE**2


def _duplicates(problem: Problem, pairs: Pairs, used: Indices) -> None:
    if pairs.dimension == 1:
        return  # Equal heights are nothing unusual.
    sides = pairs.positions()
    found = map_threads(_twins, sides, 2) if len(pairs) > 100_000 else map(_twins, sides)
    for side, twins in zip(("source", "target"), found, strict=True):
        if len(twins):
            names = listing(problem.pairing.names[row] for row in used[twins].tolist())
            warn(
                f"points {names} have duplicate coordinates in the {side}; if one is a copy of "
                "another it counts twice, so remove it"
            )
            return


_KEY = np.array([1.0, math.pi / 4, math.e / 4])


def _twins(positions: Floats) -> Indices:
    """The rows that equal another."""
    keys = positions @ _KEY[: positions.shape[1]]
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return np.zeros(0, dtype=np.intp)
    suspects = np.flatnonzero(np.isin(keys, repeated))
    _, which, counts = np.unique(
        positions[suspects], axis=0, return_inverse=True, return_counts=True
    )
    return suspects[counts[which.ravel()] > 1]
