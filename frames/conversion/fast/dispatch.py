"""The quick way through a transformation for many points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic
from frames.geodesy.epochs import EARLIEST, LATEST
from frames.helmert.state import State
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats, Indices, map_chunks, read_only

# Fewer points than this are done before the compiled loop would have loaded.
THRESHOLD = 100_000
_CHUNK = 2**16
_MIDDLE = (EARLIEST + LATEST) / 2
_REACH = 1e7  # Metres from the origin at which the polynomial is judged.
_FAITHFUL = 1e-7  # Metres.


def suits(chart: CoordinateSystem) -> bool:
    """Whether the loop reads and writes this chart itself."""
    return isinstance(chart, Geocentric) or (isinstance(chart, Geographic) and not chart.meridian)


@lru_cache(maxsize=64)
def polynomial(helmert: Helmert) -> Floats | None:
    """The shift's ``(3, 4)`` matrix as a quadratic in time, or None if that is not faithful.

    Products and inverses of links are not linear in time, but for real frames this is exact to
    rounding at every epoch that is allowed.
    """
    span = LATEST - _MIDDLE
    years = span * np.linspace(-1, 1, 5)
    matrices = np.broadcast_to(helmert._state.matrix(_MIDDLE + years), (len(years), 4, 4))
    shifts = (matrices - np.eye(4))[:, :3]
    before, now, after = shifts[::2]
    terms = np.array(
        [now, (after - before) / (2 * span), (after + before - 2 * now) / (2 * span**2)]
    )
    misfit = np.tensordot(np.vander(years, 3, increasing=True), terms, 1) - shifts
    error = np.abs(misfit[..., :3]).max() * _REACH + np.abs(misfit[..., 3]).max()
    return terms if error < _FAITHFUL else None


@dataclass(frozen=True, eq=False)
class _Quadratic(State):
    """A state whose matrices come from its `polynomial`, with no inverse to take at each epoch."""

    terms: Any = None

    def matrix(self, epoch: Any) -> Floats:
        years = np.asarray(epoch) - _MIDDLE
        return self._weighted([np.ones_like(years), years, years**2]) + np.eye(4)

    def matrix_rate(self, epoch: Any) -> Floats:
        years = np.asarray(epoch) - _MIDDLE
        return self._weighted([np.zeros_like(years), np.ones_like(years), 2 * years])

    def _weighted(self, weights: list[Floats]) -> Floats:
        square = np.pad(self.terms, ((0, 0), (0, 1), (0, 0)))
        return np.tensordot(np.stack(weights, axis=-1), square, 1)


def for_points(helmert: Helmert, points: Points) -> Helmert:
    """The transformation in the form that is quickest to `Helmert.apply` to these points."""
    many = len(points) >= THRESHOLD and helmert.time_dependent and helmert.dimension == 3
    if not many or (terms := polynomial(helmert)) is None:
        return helmert
    return Helmert._of(_Quadratic(**vars(helmert._state), terms=terms))


def transformed(
    coordinates: Floats,
    epochs: Floats | None,
    terms: Floats,
    charts: tuple[CoordinateSystem, CoordinateSystem],
    limits: Sequence[Floats],
) -> tuple[Floats, Indices]:
    """New coordinates, and the counts of faulty points, deep ones, and those beyond each limit."""
    from frames.conversion.fast.kernel import transform_rows

    count = len(coordinates)
    result = np.empty((count, 3))
    years = np.broadcast_to(_MIDDLE if epochs is None else epochs, count)
    shapes = np.array([_shape(chart) for chart in charts])
    boxes = np.array(limits).reshape(-1, 7)

    def work(part: slice) -> Indices:
        # One kind of array for every caller, so that the loop is compiled once.
        given, when = (read_only(np.ravel(values[part])) for values in (coordinates, years))
        return transform_rows(given, when, _MIDDLE, terms, shapes, boxes, result[part].ravel())

    return result, np.sum(map_chunks(work, count, _CHUNK), axis=0)


def _shape(chart: CoordinateSystem) -> tuple[float, float]:
    if isinstance(chart, Geocentric):
        return 0.0, 0.0
    return chart.ellipsoid.semi_major, chart.ellipsoid.flattening
