"""The unweighted similarity of two figures in closed form, from their second moments.

With the singular values ``U D V'`` of the cross moments, the best rotation is ``U V'``, with the
last sign chosen for the handedness, and the scale is ``trace(D)`` over the source's square sum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.support.arrays import Floats, Indices


@dataclass(frozen=True)
class ClosedForm:
    """``target = scale * rotation @ source + shift``."""

    rotation: Floats
    scale: float
    shift: Floats

    @staticmethod
    def of(source: Floats, target: Floats, *, mirrored: bool = False) -> ClosedForm:
        return Moments.of(source, target).similarity(mirrored=mirrored)

    def misfit(self, source: Floats, target: Floats) -> Floats:
        return source @ (self.scale * self.rotation.T) + self.shift - target


@dataclass(frozen=True)
class Moments:
    """The centroids, ``(2, d)``, and the mean products about them of ``[source, target]``."""

    count: int
    centres: Floats
    products: Floats

    @staticmethod
    def of(source: Floats, target: Floats) -> Moments:
        both = np.concatenate([source, target], axis=1)
        centres = centroid(both)
        both -= centres
        return Moments(len(both), centres.reshape(2, -1), both.T @ both / len(both))

    @cached_property
    def extents(self) -> list[list[float]]:
        """Of the source and of the target: as `spread`, but only to 1e-8 of the largest."""
        size = self.centres.shape[1]
        own = np.array([self.products[:size, :size], self.products[size:, size:]])
        return [
            [math.sqrt(max(square, 0.0)) for square in reversed(squares)]
            for squares in np.linalg.eigvalsh(own).tolist()
        ]

    def similarity(self, *, mirrored: bool = False) -> ClosedForm:
        """The best similarity that keeps the handedness, or that is ``mirrored``."""
        left, singular, right, handedness = self._decomposed
        sign = -handedness if mirrored else handedness
        if sign < 0:
            left = left.copy()
            left[:, -1] *= -1
        rotation = left @ right
        scale = (sum(singular[:-1]) + sign * singular[-1]) / max(self._squares[0], 1e-300)
        return ClosedForm(rotation, scale, self.centres[1] - scale * (rotation @ self.centres[0]))

    def square_sum(self, *, mirrored: bool = False) -> float:
        """The sum of the squared misfits of that similarity."""
        _, singular, _, handedness = self._decomposed
        matched = sum(singular[:-1]) + (-handedness if mirrored else handedness) * singular[-1]
        source, target = self._squares
        return self.count * max(target - matched**2 / max(source, 1e-300), 0.0)

    @cached_property
    def _squares(self) -> tuple[float, float]:
        size, diagonal = self.centres.shape[1], self.products.diagonal().tolist()
        return sum(diagonal[:size]), sum(diagonal[size:])

    @cached_property
    def _decomposed(self) -> tuple[Floats, list[float], Floats, float]:
        size = self.centres.shape[1]
        left, singular, right = np.linalg.svd(self.products[size:, :size])
        return left, singular.tolist(), right, math.copysign(1.0, np.linalg.det(left @ right))


def centroid(coordinates: Floats) -> Floats:
    """The mean position."""
    if len(coordinates) < 1000:
        return coordinates.sum(axis=0) / len(coordinates)
    return np.array([column.mean() for column in coordinates.T])  # Quicker, and summed pairwise.


def spread(coordinates: Floats) -> Floats:
    """Root-mean-square extents along the principal axes, largest first."""
    reduced = coordinates - centroid(coordinates)
    extents = np.zeros(coordinates.shape[1])
    values = np.linalg.svd(reduced, compute_uv=False)
    extents[: len(values)] = values / math.sqrt(len(coordinates))
    return extents


def sample(count: int, most: int) -> Indices | slice:
    """All the rows, or the same pseudo-random ``most`` of them on every run."""
    if count <= most:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
