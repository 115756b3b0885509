"""Error ellipses as polygons in degrees, cut at the antimeridian (RFC 7946, 3.1.9)."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from frames.geodesy.ellipsoid import GRS80, horizon_at
from frames.support.arrays import Floats

_VERTICES = 48


def enlargement(places: Floats, semi_axes: Floats) -> float:
    """The power of ten that makes the ellipses visible without covering each other."""
    extent = float(np.linalg.norm(np.ptp(_on_ellipsoid(places), axis=0)))
    room = min(extent / math.sqrt(len(places)) / 3, 100e3)
    return 10.0 ** math.floor(math.log10(max(room / semi_axes.max(initial=1e-7), 1.0)))


def rings(places: Floats, ellipses: Floats, factor: float) -> Floats:
    """``(n, vertices + 1, 2)`` closed rings, counter-clockwise, drawn in each place's horizon."""
    turns = np.arange(_VERTICES + 1) % _VERTICES * (2 * np.pi / _VERTICES)
    major, minor, bearing = ellipses.T[:, :, None]
    along, across = factor * major * np.cos(turns), factor * minor * np.sin(turns)
    sine, cosine = np.sin(bearing), np.cos(bearing)
    offsets = np.stack([along * sine - across * cosine, along * cosine + across * sine], axis=2)
    centres = _on_ellipsoid(places)
    vertices = centres[:, None] + offsets @ horizon_at(centres)[:, :2]
    return GRS80.geographic(vertices.reshape(-1, 3))[:, :2].reshape(len(places), -1, 2)


def pieces(ring: Floats) -> list[Floats]:
    """A ring as one or two that do not cross the antimeridian. One round a pole runs up to it."""
    if np.abs(np.diff(ring[:, 0])).max() < 180:
        return [ring]
    ring = np.column_stack([np.unwrap(ring[:, 0], period=360), ring[:, 1]])
    turn = ring[-1, 0] - ring[0, 0]
    if abs(turn) > 180:
        step, pole = np.array([math.copysign(360, turn), 0]), math.copysign(90, ring[0, 1])
        path = np.vstack([ring[:-1] - step, ring[:-1], ring + step])
        return [_within_map(np.vstack([path, [path[-1, 0], pole], [path[0, 0], pole], path[0]]))]
    other = ring - [math.copysign(360, ring[np.abs(ring[:, 0]).argmax(), 0]), 0]
    return [piece for piece in map(_within_map, (ring, other)) if len(piece) > 3]


def _on_ellipsoid(places: Floats) -> Floats:
    return GRS80.geocentric(np.pad(places[:, :2], ((0, 0), (0, 1))))


def _within_map(ring: Floats) -> Floats:
    """The part of a closed ring between the longitudes -180 and 180."""
    for edge in (-180.0, 180.0):
        kept = []
        for start, end in pairwise(ring):
            inside, next_inside = start[0] / edge <= 1, end[0] / edge <= 1
            if inside:
                kept.append(start)
            if inside != next_inside:
                share = (edge - start[0]) / (end[0] - start[0])
                kept.append([edge, start[1] + share * (end[1] - start[1])])
        ring = np.array([*kept, *kept[:1]]).reshape(-1, 2)
    return ring
