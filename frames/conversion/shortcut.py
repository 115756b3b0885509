"""The shortest way through a pipeline that is one pass, for coordinates that carry nothing else.

Each method gives None whenever there is anything to check or to say of single points. The caller
then takes the pipeline itself, which does that.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from frames.catalog.areas import DEEPEST, beyond
from frames.conversion.fast import dispatch, formulas
from frames.conversion.fast.formulas import Vector
from frames.conversion.fast.program import MIDDLE, WIDEST, Job, Program
from frames.conversion.fast.steps import Fused
from frames.conversion.pipeline import Pipeline
from frames.conversion.steps.forms import OntoEllipsoid, WithoutHeights
from frames.conversion.steps.helmert import FreedDatum
from frames.core.attachments import KnownGeocentric, Stated
from frames.core.points import Points, attachments_of, evolve, given_names, origin_of
from frames.geodesy.epochs import EARLIEST, LATEST
from frames.support.arrays import Floats
from frames.support.errors import warn

_NUMBERS = (float, int, np.float64)
_RADIANS = math.pi / 180
_DEEPEST_SQUARED = DEEPEST**2


class Shortcut:
    """A pipeline's one pass, with what the pipeline checks of a whole call."""

    def __init__(self, pipeline: Pipeline, only: Fused) -> None:
        self._only, self._one_point = only, OnePoint(only.program)
        self._notices, self._checks = pipeline.notices, pipeline.epoch_checks
        self._needs_epoch = pipeline.timed is not None

    @classmethod
    def of(cls, pipeline: Pipeline) -> Shortcut | None:
        """The pipeline's shortcut, if it has one."""
        steps = [step for step in pipeline.tuned if not isinstance(step, FreedDatum)]
        if steps and isinstance(steps[0], OntoEllipsoid) and isinstance(steps[-1], WithoutHeights):
            if not all(system.has_horizontal for system in steps[0].systems):
                return None
            steps = steps[1:-1]
        if len(steps) != 1 or not isinstance(steps[0], Fused) or steps[0].moves:
            return None
        return cls(pipeline, steps[0])

    def single(self, given: Any, epoch: Any) -> Floats | None:
        """A list, a tuple or an array that is one point of three numbers, alone or as one row."""
        if type(given) is np.ndarray:
            if given.size != 3:
                return None
            given = given.tolist()
        nested = len(given) == 1
        if nested:
            given = given[0]
        if type(given) not in (list, tuple) or len(given) != 3:
            return None
        x, y, z = given
        if type(x) not in _NUMBERS or type(y) not in _NUMBERS or type(z) not in _NUMBERS:
            return None
        if epoch is not None and not (type(epoch) in _NUMBERS and EARLIEST <= epoch <= LATEST):
            return None
        point = self._point(given, epoch)
        return None if point is None else np.array((point,) if nested else point)

    def rows(self, rows: Floats, epochs: Floats | float | None) -> Floats | None:
        """``(n, 2)`` or ``(n, 3)`` coordinates. The epochs have been checked."""
        count, columns = rows.shape
        if isinstance(epochs, np.ndarray):
            if epochs.shape not in ((), (count,)) or not count:
                return None
            epochs = epochs.item(0) if epochs.size == 1 or epochs.strides == (0,) else epochs
        if count == 1:
            point = self._point([*rows[0].tolist(), 0.0][:3], epochs)
            return None if point is None else np.array((point[:columns],))
        when = self._when(epochs)
        if when is None or not count or np.shape(when) not in ((), (count,)):
            return None
        spatial = rows if columns == 3 else np.column_stack([rows, np.zeros(count)])
        result, tallies, _, _ = dispatch.run(self._only.program, Job(spatial, when))
        if any(tallies):
            return None
        if self._only.keeps_heights:
            result[:, 2] = spatial[:, 2]
        for notice in self._notices:
            warn(notice)
        return result if columns == 3 else result[:, :2].copy()

    def points(self, points: Points, epoch: Any, like: Points) -> Points | None:
        """Points without velocities or covariance, under the labels of an earlier result."""
        epochs = points.epochs
        if epoch is not None:
            if epochs is not None or not (type(epoch) in _NUMBERS and EARLIEST <= epoch <= LATEST):
                return None
            year, count = float(epoch), len(points)
            epochs = np.array([year]) if count == 1 else np.broadcast_to(year, count)
        coordinates = self.rows(points.coordinates, epochs) if is_plain(points) else None
        if coordinates is None:
            return None
        return evolve(
            like,
            names=given_names(points),
            origin=origin_of(points),
            coordinates=coordinates,
            epochs=epochs,
            columns=points.columns,
        )

    def _point(self, given: Any, epoch: Any) -> tuple[float, float, float] | None:
        when = self._when(epoch)
        if when is None or type(when) is np.ndarray:
            return None
        point = self._one_point(given, when)  # type: ignore[arg-type]
        if point is None:
            return None
        for notice in self._notices:
            warn(notice)
        return (point[0], point[1], float(given[2])) if self._only.keeps_heights else point

    def _when(self, epochs: Floats | float | None) -> Floats | float | None:
        """The epochs at which the pass is taken, or None if the pipeline would not accept them."""
        if epochs is None:
            return None if self._needs_epoch else MIDDLE
        for check in self._checks:
            if not check.passes(epochs):
                return None
        return epochs if self._only.timed else MIDDLE


def is_plain(points: Points) -> bool:
    """Whether the points are east and north, and have nothing attached that a pipeline changes."""
    if points.axes is not None:
        return False
    return all(isinstance(each, Stated | KnownGeocentric) for each in attachments_of(points))


def emptied(points: Points) -> Points:
    """No points, under the labels of these."""
    nothing = dict.fromkeys(("names", "origin", "covariance", "velocities", "epochs"))
    return evolve(points, **nothing, coordinates=np.empty((0, points.dimension)), columns={})


class OnePoint:
    """Gives a point's new coordinates, or None if there is anything to be said of the point."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._limits = program.limits.tolist()
        # The last epoch, and the rows of the map's matrix then.
        self._last: tuple[float, list[list[float]]] = (math.nan, [])
        self._terms = program.matrix.reshape(3, 3, 4).transpose(0, 2, 1).tolist()

    def __call__(self, given: Sequence[float], epoch: float) -> Vector | None:
        program = self._program
        source, target, mercator = program.source, program.target, program.mercator
        x, y, z = given
        if source[0]:
            if not (-360 <= x <= 360 and -90 <= y <= 90):
                return None
            lon, lat = x * _RADIANS, y * _RADIANS
            horizon = math.sin(lon), math.cos(lon), math.sin(lat), math.cos(lat)
            x, y, z = formulas.geocentric(horizon, z, source[0], source[1])
        if not _DEEPEST_SQUARED <= x * x + y * y + z * z < 1e100:
            return None
        for limits in self._limits:
            if beyond(x, y, z, limits):
                return None
        last, rows = self._last
        if epoch != last:
            t = epoch - MIDDLE
            rows = [[a + t * (b + t * c) for a, b, c in row] for row in self._terms]
            self._last = epoch, rows
        (xx, xy, xz, tx), (yx, yy, yz, ty), (zx, zy, zz, tz) = rows
        x, y, z = (
            xx * x + (xy * y + xz * z + tx),
            yy * y + (yx * x + yz * z + ty),
            zz * z + (zx * x + zy * y + tz),
        )
        if not target[0]:
            return x, y, z
        sin_lat, cos_lat, height = formulas.latitude_terms(x, y, z, target[0], target[1])
        if mercator is None:
            lon, lat = math.atan2(y, x), math.atan2(sin_lat, cos_lat)
            return math.degrees(lon), math.degrees(lat), height
        horizon = (*formulas.longitude_terms(x, y), sin_lat, cos_lat)
        sphere = formulas.on_sphere(horizon, mercator.meridian, target[1])
        polar, along, across, length, in_plane = sphere[:5]
        if not abs(across) < WIDEST * in_plane:
            return None
        sine, cosine = formulas.double_angle(sphere)
        horizontal = sine * formulas.polynomial(mercator.series, cosine) + mercator.origin
        east = horizontal.imag + mercator.radius * math.log((across + length) / in_plane)
        return east, horizontal.real + mercator.radius * math.atan2(polar, along), height
