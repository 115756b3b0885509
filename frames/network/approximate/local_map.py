"""A rough map in east, north and up, on which starting coordinates are constructed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import GRS80, horizon_at
from frames.network.adjustment.defect import links
from frames.network.adjustment.model import Model
from frames.support.arrays import Floats


@dataclass(frozen=True)
class FlatMap:
    """Points that have a plan and heights already; either may be absent."""

    # From the points' axes to east, north and up.
    turn: Floats
    dimension: int
    curvature = 0.0

    def local(self, coordinates: Floats) -> Floats:
        local = np.full((len(coordinates), 3), np.nan)
        if self.dimension > 1:
            local[:, :2] = coordinates[:, :2] @ self.turn[:2, :2].T
        if self.dimension != 2:
            local[:, 2] = coordinates[:, -1]
        return local

    def coordinates(self, local: Floats) -> Floats:
        found = np.column_stack([local[:, :2] @ self.turn[:2, :2], local[:, 2]])
        return found[:, 2:] if self.dimension == 1 else found[:, : self.dimension]


@dataclass(frozen=True)
class CurvedMap:
    """Geocentric points on a stereographic plane at ``origin``, with their ellipsoidal heights.

    The map keeps angles, and heights do not sink with the distance as on a tangent plane. Which
    ellipsoid it is made on does not matter to a starting value.
    """

    turn: Floats
    origin: Floats
    curvature = 1 / GRS80.semi_major

    def local(self, coordinates: Floats) -> Floats:
        local = np.full(coordinates.shape, np.nan)
        placed = ~np.any(np.isnan(coordinates), axis=1)
        places = GRS80.geographic(coordinates[placed])
        east, north, up = self.turn @ (GRS80.geocentric(places * [1, 1, 0]) - self.origin).T
        stretch = 1 / np.maximum(1 + self.curvature * up / 2, 1e-3)
        local[placed] = np.column_stack([east * stretch, north * stretch, places[:, 2]])
        return local

    def coordinates(self, local: Floats) -> Floats:
        found = np.full(local.shape, np.nan)
        placed = ~np.any(np.isnan(local), axis=1)
        east, north, heights = local[placed].T
        squares = east**2 + north**2
        shrink = 1 / (1 + self.curvature**2 * squares / 4)
        feet = np.column_stack([east, north, -self.curvature * squares / 2]) * shrink[:, None]
        places = GRS80.geographic(self.origin + feet @ self.turn)
        found[placed] = GRS80.geocentric(np.column_stack([places[:, :2], heights]))
        return found


def local_map(model: Model, coordinates: Floats) -> FlatMap | CurvedMap:
    """The map for a model's points. A curved one is centred where points are to be placed."""
    if not model.geocentric:
        return FlatMap(axes_matrix(model.points.axes, 3), model.dimension)
    placed = ~np.any(np.isnan(coordinates), axis=1)
    first, second, _ = links(model.observations)
    frontier = np.where(placed[first], first, second)[placed[first] != placed[second]]
    near = coordinates[frontier] if len(frontier) else coordinates[placed]
    origin = GRS80.geocentric(GRS80.geographic(near.mean(axis=0)[None]) * [1, 1, 0])
    return CurvedMap(horizon_at(origin)[0], origin[0])
