"""Where the points of a job are, and where a pipeline that was planned for them holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.catalog.areas import Places, inside
from frames.conversion.steps.step import Run, Step, through
from frames.core.points import Points, evolve, locate
from frames.geodesy.coordinate_systems import CoordinateSystem
from frames.geodesy.ellipsoid import GRS80
from frames.support.arrays import Floats, Indices
from frames.support.errors import collected_warnings

# So many points, evenly chosen, stand for a larger job.
SAMPLE = 2000


def sample_of(points: Points, *, with_extremes: bool = False) -> Points:
    """A few of the points, without names or covariance. The extremes show an odd row."""
    rows: slice | Indices = slice(None, None, 1 + len(points) // SAMPLE)
    if with_extremes and len(points) > SAMPLE:
        columns = [*points.coordinates.T, *([] if points.epochs is None else [points.epochs])]
        ends = [end(column) for column in columns for end in (np.argmin, np.argmax)]
        rows = np.union1d(np.arange(len(points))[rows], np.array(ends))
    elif len(points) <= SAMPLE:
        return evolve(points, covariance=None)
    taken = {key: getattr(points, key) for key in ("coordinates", "velocities", "epochs")}
    taken = {key: values[rows] for key, values in taken.items() if values is not None}
    return evolve(points, **taken, names=None, covariance=None, columns={})


@dataclass(frozen=True)
class Place:
    """The points that a pipeline is planned for. ``moves`` says that they must change their epoch.

    ``before`` are the steps that lead from them to the part of the pipeline that is being planned.
    """

    given: Points
    moves: bool = False
    before: tuple[Step, ...] = ()

    @property
    def where(self) -> str:
        """Their file, to start a message with."""
        return locate(self.given)

    @cached_property
    def sample(self) -> Points:
        """Some of the points, after ``before``."""
        sample = sample_of(self.given, with_extremes=True)
        if not self.before:
            return sample
        # Which epoch they are at makes no difference to their labels, and next to none to the
        # place.
        sample = evolve(sample, velocities=None, epochs=np.full(len(sample), 2020.0))
        with collected_warnings(hold=True):
            return through((step.exact() for step in self.before), sample, Run(np.array(2020.0)))

    def on_earth(self, system: CoordinateSystem | None) -> Floats:
        """``(n, 2)`` longitudes and latitudes of the sample, which is written as ``system``."""
        if system is None or not len(self.given):
            return np.empty((0, 2))
        rows = np.zeros((len(self.sample), 3))
        rows[:, : self.sample.dimension] = self.sample.with_axes(None).coordinates
        with np.errstate(invalid="ignore"):
            places = GRS80.geographic(system.geocentric(rows))[:, :2]
        return np.asarray(places[np.isfinite(places).all(axis=1)])


@dataclass(frozen=True)
class AreaOfUse:
    """The places that get one route: each area holds them as it held the first points."""

    system: CoordinateSystem | None
    before: tuple[Step, ...]
    # A row for each area that had a say: its `Area.box`, and then the share of the points in it.
    answers: Floats

    @classmethod
    def of(
        cls, place: Place, system: CoordinateSystem | None, asked: Places
    ) -> tuple[AreaOfUse, ...]:
        """One for a search that has asked where the points are, and else none."""
        rows = [(*area.box(margin), share) for (area, margin), share in asked.shares.items()]
        return (cls(system, place.before, np.array(rows)),) if rows and system is not None else ()

    def holds(self, points: Points) -> bool:
        places = Place(points, before=self.before).on_earth(self.system)
        shares = inside(places[:, None], *self.answers.T[:-1]).mean(axis=0) if len(places) else 1.0
        return bool(np.all(shares == self.answers[:, -1]))
