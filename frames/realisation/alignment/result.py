"""The result of an alignment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.core.points import Points
from frames.core.result import Result
from frames.helmert.transformation import Helmert
from frames.leastsquares.statistics import Summary
from frames.realisation.minimum_constraints import Conditions
from frames.support.arrays import Floats, Indices


@dataclass(frozen=True)
class AlignmentRecord:
    """What the report of an alignment needs beyond the result's own members."""

    solution: Points
    reference: Points
    on_positions: Conditions
    on_rates: Conditions
    constraints_removed: bool
    # What the solution's data leave free once its constraints are removed.
    defect: int
    reference_noise: bool
    # For each common station: its row of the solution, its outlier statistic, and that one's limit.
    rows: Indices
    tests: Floats
    limits: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Alignment(Result[AlignmentRecord]):
    """A solution in the frame of its reference.

    Attributes
    ----------
    points, transformation
        The aligned solution, and what takes the solution there once it is freed of its constraints.
    common, stations, rejected
        The stations that the reference also has, those that define the datum, and those that were
        left out of it for disagreeing.
    residuals
        Aligned minus reference in metres, one row for each of ``common``: east, north and up, then
        the same for velocities if both have them.
    statistics, redundancy
        Those of the test that the two agree in shape. The redundancy is along x, y and z.
    """

    points: Points
    transformation: Helmert
    statistics: Summary
    common: tuple[str, ...]
    stations: tuple[str, ...]
    rejected: tuple[str, ...]
    residuals: Floats
    redundancy: Floats
    warnings: tuple[str, ...]

    _record: AlignmentRecord
    _report = "align"

    def __repr__(self) -> str:
        return f"<Alignment of {len(self.points)} points on {len(self.stations)} stations>"

    @property
    def outliers(self) -> tuple[str, ...]:
        """The stations that define the datum although they fail their test."""
        failing = self._record.tests > self._record.limits
        return tuple(self.common[row] for row in np.flatnonzero(failing))
