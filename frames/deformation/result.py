"""What a comparison of two epochs finds."""

from __future__ import annotations

from dataclasses import dataclass

from frames.core.covariance import Covariance
from frames.core.points import Points
from frames.core.result import Result, Statistics
from frames.deformation.parameters import FreeParameters
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats, Mask
from frames.support.errors import counted

STABLE, MOVED, INSIGNIFICANT, UNDECIDED = "stable", "moved", "not significant", "undecided"


class CongruenceTest(Statistics):
    """Whether so many ``points`` have kept their shape: ``square`` is ``d' C+ d``."""

    passed: bool
    confidence: float
    points: int
    square: float
    rank: int
    limit: float
    p_value: float


class ComparisonStatistics(Statistics):
    """The counts and tests. ``variance_dof`` is None where the sigmas are taken as known."""

    observations: int
    unknowns: int
    defect: int
    dof: int
    vtpv: float
    sigma0: float | None
    global_test: CongruenceTest
    stable_test: CongruenceTest | None
    variance_dof: int | None


@dataclass(frozen=True)
class ComparisonRecord:
    """What the report needs. Arrays have one row a common point."""

    # The epochs as they came, and the common points of the first in the result's coordinates.
    inputs: tuple[Points, Points]
    common: Points
    # The coordinates that were tested, the points in the datum, and their weights in it.
    tested: Mask
    in_datum: Mask
    weights: Floats
    # What the datums may differ by, and whether along east, north and up instead of x, y and z.
    free: FreeParameters
    local_axes: bool
    # How the variance factor was settled, in words.
    variance_factor: str


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result[ComparisonRecord]):
    """What `frames.compare` returns. Arrays have one row for each of ``names``.

    Attributes
    ----------
    first, points
        All points of the first and of the second epoch, in the datum of the stable points.
    names
        The common points, in the first epoch's order.
    displacements, covariance
        Second minus first, ``(n, d)`` in metres along the points' axes, and their covariance.
        A coordinate that was not observed in both epochs has NaN, and no variance.
    ratios
        Each displacement over the reach of its confidence region in that direction.
    verdicts
        ``stable``; ``moved``; ``not significant`` for a point outside the stable group whose
        displacement is within its region; ``undecided`` if there is no stable group.
    statistics
        ``global_test`` is the congruence test of all common points, and ``stable_test`` that of
        the stable ones. Each has ``passed``, ``square``, ``rank``, ``limit`` and ``p_value``.
    transformation
        From the second epoch's datum to the first's, fitted to the stable points. Where the epochs
        had to be converted, it acts on the same kind of coordinates as ``points`` has.
    redundancy
        ``(n, d)`` redundancy numbers of the global test.
    unmatched
        The names that were not compared, from either epoch.
    """

    first: Points
    points: Points
    names: tuple[str, ...]
    displacements: Floats
    covariance: Covariance
    ratios: Floats
    verdicts: tuple[str, ...]
    statistics: ComparisonStatistics
    transformation: Helmert
    redundancy: Floats
    unmatched: tuple[str, ...]
    warnings: tuple[str, ...]

    _record: ComparisonRecord
    _report = "compare"

    def __repr__(self) -> str:
        return f"<Comparison: {counted(len(self.names), 'common point')}, {len(self.moved)} moved>"

    @property
    def stable(self) -> tuple[str, ...]:
        """The largest group found to have kept its shape."""
        return self._named(STABLE)

    @property
    def moved(self) -> tuple[str, ...]:
        """The points outside that group whose displacement is significant."""
        return self._named(MOVED)

    @property
    def residuals(self) -> Floats:
        """The displacements, under the name that every result has."""
        return self.displacements

    def _named(self, verdict: str) -> tuple[str, ...]:
        pairs = zip(self.names, self.verdicts, strict=True)
        return tuple(name for name, given in pairs if given == verdict)
