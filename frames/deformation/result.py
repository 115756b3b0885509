"""What a comparison of two epochs finds."""

from __future__ import annotations

from dataclasses import dataclass

from frames.core.covariance import Covariance
from frames.core.points import Points
from frames.core.result import Displayable, Statistics
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats, Mask
from frames.support.errors import counted

STABLE, MOVED, INSIGNIFICANT, UNDECIDED = "stable", "moved", "not significant", "undecided"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayable):
    """What `frames.compare` returns. Arrays have one row for each of ``names``.

    Attributes
    ----------
    first, points
        All points of the first and of the second epoch, in the datum of the stable points.
    names
        The common points, in the first epoch's order.
    displacements, covariance
        Second minus first, ``(n, d)`` in metres along the points' axes, and their covariance.
    ratios
        Each displacement over the reach of its confidence region in that direction.
    verdicts
        ``stable``; ``moved``; ``not significant`` for a point outside the stable group whose
        displacement is within its region; ``undecided`` if there is no stable group.
    statistics
        ``global_test`` is the congruence test of all common points, and ``stable_test`` that of
        the stable ones. Each has ``passed``, ``square``, ``rank``, ``limit`` and ``p_value``.
    transformation
        From the second epoch as it came to the first, fitted to the stable points.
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
    statistics: Statistics
    transformation: Helmert
    redundancy: Floats
    unmatched: tuple[str, ...]
    warnings: tuple[str, ...]

    # The common points of the first epoch, those of them in the datum, and the datum's weights.
    _common: Points
    _datum: Mask
    _weights: Floats
    # The epochs as they came, and how their variance factors and parameters were settled.
    _inputs: tuple[Points, Points]
    _variance_note: str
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
