"""Warnings about a fit that is right as arithmetic and may still be wrong as surveying."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from frames.fitting.estimation import Estimate
from frames.fitting.pairing import Pairing, Pairs
from frames.fitting.start import ClosedForm, sample, spread
from frames.geodesy.units import FOOT
from frames.helmert.proj import length
from frames.helmert.state import State
from frames.leastsquares.statistics import critical_square
from frames.support.arrays import Floats, Indices
from frames.support.errors import listing
from frames.support.threads import map_threads

_MIRROR_ALPHA = 0.01
_FEET = 0.005
# Bursa-Wolf translations this many times less certain than the centroid's mean nothing alone.
_SMALL_AREA = 20.0
_THIN = 1e-3
_EXAMINED = 5000


def advice(pairing: Pairing, pairs: Pairs, used: Indices, solution: Estimate) -> Iterator[str]:
    """What the user should know about the geometry of ``pairs``, the points that were used."""
    source, target = pairs.positions(complete=True)
    rows = sample(len(source), _EXAMINED)
    source, target = source[rows], target[rows]
    names = set(solution.state.names)
    if len(source) >= 2 and spread(source)[0] > 0:
        yield from _feet(spread(source), spread(target))
        yield from _mirror(pairing, source, target, names)
        if {"rx", "ry", "rz"} <= names and pairs.active is None:
            yield from _thin(spread(source))
    if solution.rival is not None:
        yield (
            "the known coordinates fit two different rotations equally well, and the more upright "
            "one was taken; add a coordinate of another point to settle it"
        )
    yield from _duplicates(pairing, pairs, used)
    if pairing.source.velocities is not None and not pairing.rates:
        yield (
            "no rates were estimated, so the source's velocities are only turned and scaled, and "
            "miss any drift between the frames; --rates estimates it from velocities on both sides"
        )


def small_area(central: State, reported: State, pairs: Pairs) -> Iterator[str]:
    """Warn if the translations at the origin are mostly a lever on the rotations and the scale."""
    size = pairs.dimension
    if central.covariance is None or reported.covariance is None:
        return
    near, far = (
        math.sqrt(np.trace(covariance[:size, :size]) / size)
        for covariance in (central.covariance, reported.covariance)
    )
    source = pairs.positions()[0]
    extent = 2 * float(np.linalg.norm(spread(source[sample(len(source), _EXAMINED)])))
    distance = float(np.linalg.norm(central.pivot))
    if far >= _SMALL_AREA * near and distance > _SMALL_AREA * extent / 2:
        yield (
            f"the points cover a small area ({_distance(extent)} across, {_distance(distance)} "
            f"from the origin), so the Bursa-Wolf translations (sigma {length(far)}) mean nothing "
            "by themselves; use all the parameters together, unrounded and only in this area, "
            f"or use --model molodensky-badekas (sigma {length(near)})"
        )


def _distance(metres: float) -> str:
    return f"{metres / 1000:,.0f} km" if metres >= 10_000 else f"{metres:,.0f} m"


def _feet(source: Floats, target: Floats) -> Iterator[str]:
    ratio = float(np.linalg.norm(target) / np.linalg.norm(source))
    for side, other, expected in (("source", "target", FOOT), ("target", "source", 1 / FOOT)):
        if abs(ratio / expected - 1) < _FEET:
            yield (
                f"the target is {ratio:.6f} times the size of the source, which looks like a "
                f"{side} in feet and a {other} in metres; name the unit in the {side}'s header, "
                "as in x (ft) or x (us-ft)"
            )


def _mirror(pairing: Pairing, source: Floats, target: Floats, names: set[str]) -> Iterator[str]:
    if pairing.dimension == 1 or (pairing.source.geocentric and pairing.target.geocentric):
        return
    free = "r" in names or {"rx", "ry", "rz"} <= names
    if not free:
        source, target = source[:, :2], target[:, :2]
    count, size = source.shape
    dof = count * size - (7 if size == 3 else 4)
    proper = ClosedForm.of(source, target)
    given, mirrored = (
        float(np.sum(closed.misfit(source, target) ** 2))
        for closed in (proper, ClosedForm.of(source, target, mirrored=True))
    )
    rounding = 1e-8 + 1e-10 * spread(target)[0]
    variance = max(min(given, mirrored) / max(dof, 1), rounding**2)
    limit = critical_square(1, _MIRROR_ALPHA, max(dof, 1)) * variance
    remedy = "if x is north and y east, say so: --axes ne, or --axes en,ne for the target alone"
    if given - mirrored > limit:
        spreads = [length(math.sqrt(squares / max(dof, 1))) for squares in (mirrored, given)]
        yield (
            f"a mirrored fit is clearly better (residuals of {spreads[0]} against {spreads[1]}): "
            f"one set is probably left-handed, and points are then transformed wrongly; {remedy}"
        )
    elif free and mirrored - given <= limit and not _handedness_stated(pairing):
        shape = "plane" if size == 3 else "line"
        local = not (pairing.source.geocentric or pairing.target.geocentric)
        flipped = size == 3 and local and proper.rotation[2, 2] < -0.5
        posture = ", which is upside down" if flipped else ""
        yield (
            f"a mirrored fit cannot be told apart from this one{posture}: the common points lie "
            f"nearly in one {shape}, and with a left-handed set any point off it lands on the "
            f"wrong side; add a common point off that {shape}, or state the axes "
            "(--axes en if x is east, --axes ne if x is north)"
        )


def _handedness_stated(pairing: Pairing) -> bool:
    sides = (pairing.source, pairing.source_axes), (pairing.target, pairing.target_axes)
    return all(axes or points.geocentric or points.form == "grid" for points, axes in sides)


def _thin(extents: Floats) -> Iterator[str]:
    if extents[1] < _THIN * extents[0]:
        yield (
            f"the common points are nearly collinear (within {length(extents[1])} of a line), so "
            "the rotation about that line is poorly known; add a common point well to one side"
        )


def _duplicates(pairing: Pairing, pairs: Pairs, used: Indices) -> Iterator[str]:
    if pairs.dimension == 1:
        return  # Equal heights are nothing unusual.
    found = map_threads(_twins, pairs.positions(), 2 if len(pairs) > 100_000 else 1)
    for side, twins in zip(("source", "target"), found, strict=True):
        if len(twins):
            names = listing(pairing.names[row] for row in used[twins].tolist())
            yield (
                f"points {names} have duplicate coordinates in the {side}; if one is a copy of "
                "another it counts twice, so remove it"
            )
            return


def _twins(positions: Floats) -> Indices:
    """The rows that equal another."""
    keys = positions @ np.array([1.0, math.pi / 4, math.e / 4])[: positions.shape[1]]
    ordered = np.sort(keys)
    suspects = np.flatnonzero(np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]]))
    _, which, counts = np.unique(
        positions[suspects], axis=0, return_inverse=True, return_counts=True
    )
    return suspects[counts[which.ravel()] > 1]
