"""Placing one point in the plane from the lines and circles that it must lie on.

A place is the complex number ``north + i east``, so that its argument is a clockwise bearing.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, islice, product

import numpy as np

from frames.support.arrays import Floats

# How many loci of each sort are intersected; all of them judge the candidates.
_MOST = 4
# Loci whose normals span less than this (a cut of about 8 degrees) place a point weakly.
_WEAK = 0.02
# Metres: below this, two places are the same.
_SAME = 1e-6

Circle = tuple[complex, float]
Ray = tuple[complex, complex]


@dataclass(frozen=True)
class Placing:
    """The best place, how far in metres it misses its loci, and a rival that fits as well."""

    place: complex
    misfit: float
    weak: bool
    rival: complex | None


@dataclass
class Loci:
    """What the points placed so far say about another."""

    # An origin and a unit step towards the point.
    rays: list[Ray] = field(default_factory=list)
    circles: list[Circle] = field(default_factory=list)
    # Two targets, and the clockwise angle between them as seen from the point.
    arcs: list[tuple[complex, complex, float]] = field(default_factory=list)

    def place(self) -> Placing | None:
        """The polar point, intersection, resection or free station that fits all loci best."""
        groups = [group for group in self._polar() or self._cuts() if group]
        if not groups:
            return None
        scored = [sorted((self.misfit(z), z.real, z.imag) for z in group) for group in groups]
        best, *others = min(scored)
        place, rival = complex(*best[1:]), None
        if not math.isfinite(best[0]):
            return None
        for misfit, north, east in others:
            apart = abs(complex(north, east) - place)
            if apart > 10 * best[0] + 1e-3 and misfit <= 3 * best[0] + 1e-3 * apart:
                rival = complex(north, east)
        refined, strength = self._refined(place)
        if (misfit := self.misfit(refined)) > 2 * best[0] + _SAME:
            refined, misfit = place, best[0]
        return Placing(refined, misfit, strength < _WEAK, rival)

    def misfit(self, place: complex) -> float:
        """The sum of the distances in metres from a place to the loci."""
        return sum(abs(miss) for miss, _ in self._misses(place))

    def _misses(self, place: complex) -> Iterator[tuple[float, complex]]:
        """How far off each locus the place is, and the unit step that adds to that."""
        for origin, heading in self.rays:
            span = place - origin
            yield abs(span) * cmath.phase(span / heading), 1j * heading
        for centre, radius in self.circles:
            span = place - centre
            yield abs(span) - radius, span / (abs(span) or 1.0)
        for first, second, angle in self.arcs:
            to_first, to_second = first - place, second - place
            if min(abs(to_first), abs(to_second)) < 1e-6 * abs(first - second) + _SAME:
                yield math.inf, 0j
                continue
            turn = cmath.phase(to_second / to_first * cmath.rect(1.0, -angle))
            gradient = 1j * (1 / to_first - 1 / to_second).conjugate()
            yield turn / abs(gradient), gradient / abs(gradient)

    def _refined(self, place: complex) -> tuple[complex, float]:
        """One step of least squares that slights gross misses, and how firm the place is."""
        misses = list(self._misses(place))
        typical = 3 * sorted(abs(miss) for miss, _ in misses)[len(misses) // 2] + _SAME
        total, twist, pull = 0.0, 0j, 0j
        for miss, normal in misses:
            weight = 1 / (1 + (miss / typical) ** 2)
            total += weight * abs(normal) ** 2
            twist += weight * normal * normal
            pull += weight * miss * normal
        determinant = total**2 - abs(twist) ** 2
        if not determinant > 1e-6 * total**2:
            return place, 0.0
        step = 2 * (total * pull - twist * pull.conjugate()) / determinant
        return place - step, determinant / total**2

    def _polar(self) -> list[list[complex]]:
        radii = dict(self.circles)
        found = [[start + radii[start] * heading] for start, heading in self.rays if start in radii]
        return found[:_MOST]

    def _cuts(self) -> list[list[complex]]:
        """The one or two places where each pair of loci cross."""
        rays, circles = self.rays[:_MOST], self.circles[:_MOST]
        for first, second, angle in self.arcs[:_MOST]:
            if abs(math.sin(angle)) > 1e-6:
                centre = (first + second) / 2 + 0.5j * (second - first) / math.tan(angle)
                circles.append((centre, abs(first - centre)))
            else:
                along = (second - first) / abs(second - first)
                rays += [(first, along), (first, -along)]
        return [
            *(_ray_and_ray(*pair) for pair in combinations(rays, 2)),
            *(_ray_and_circle(*pair) for pair in product(rays, circles)),
            *(_circle_and_circle(*pair) for pair in combinations(circles, 2)),
        ]


def _ray_and_ray(first: Ray, second: Ray) -> list[complex]:
    sine = (first[1] / second[1]).imag
    if abs(sine) < 1e-6:
        return []
    reach = ((second[0] - first[0]) / second[1]).imag / sine
    return [first[0] + reach * first[1]] if reach > _SAME else []


def _ray_and_circle(ray: Ray, circle: Circle) -> list[complex]:
    centre = (circle[0] - ray[0]) / ray[1]
    half_chord = math.sqrt(max(circle[1] ** 2 - centre.imag**2, 0.0))
    reaches = {centre.real - half_chord, centre.real + half_chord}
    return [ray[0] + reach * ray[1] for reach in reaches if reach > _SAME]


def _circle_and_circle(first: Circle, second: Circle) -> list[complex]:
    span = second[0] - first[0]
    length = abs(span)
    if length < 1e-6 * first[1] + _SAME:
        return []
    along = (first[1] ** 2 - second[1] ** 2 + length**2) / (2 * length)
    across = math.sqrt(max(first[1] ** 2 - along**2, 0.0))
    return [first[0] + span / length * complex(along, side) for side in {across, -across}]


def on_spheres(spheres: Floats, partial: Floats) -> Floats | None:
    """The one place on spheres (rows of centre and radius); ``partial`` is what is known of it."""
    centres, radii = spheres[:, :3], spheres[:, 3]
    if np.isnan(partial[:2]).any():
        trios = islice(combinations(range(len(spheres)), 3), 20)
        pairs = [_three_spheres(centres[list(trio)], radii[list(trio)]) for trio in trios]
    else:
        level = np.linalg.norm(centres[:, :2] - partial[:2], axis=1)
        rises = np.sqrt(np.maximum(radii**2 - level**2, 0.0))
        pairs = [
            np.array([[*partial[:2], height + rise], [*partial[:2], height - rise]])
            for height, rise in zip(centres[:, 2], rises, strict=True)
        ]
    scored = []
    for pair in (pair for pair in pairs if pair is not None):
        misses = np.abs(np.linalg.norm(pair[:, None] - centres, axis=2) - radii).sum(axis=1)
        if misses.max() > 3 * misses.min() + 1e-3 * np.linalg.norm(pair[0] - pair[1]):
            scored.append((misses.min(), pair[misses.argmin()]))
    return min(scored, key=lambda entry: entry[0])[1] if scored else None


def _three_spheres(centres: Floats, radii: Floats) -> Floats | None:
    """The two places where three spheres meet, or None if their centres are in line."""
    spans = centres[1:] - centres[0]
    normal = np.cross(*spans)
    if np.linalg.norm(normal) <= 1e-3 * np.prod(np.linalg.norm(spans, axis=1)):
        return None
    right = (radii[0] ** 2 - radii[1:] ** 2 + (spans**2).sum(axis=1)) / 2
    foot = np.linalg.lstsq(spans, right)[0]
    rise = math.sqrt(max(radii[0] ** 2 - foot @ foot, 0.0)) * normal / np.linalg.norm(normal)
    return centres[0] + foot + np.array([rise, -rise])
