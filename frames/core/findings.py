"""Doubts about single points, counted over all the parts of a job and then said once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from frames.core.points import Points, given_names
from frames.support.arrays import Mask
from frames.support.errors import counted, warn

_NAMED = 3


@dataclass
class Findings:
    """For each doubt, which completes "3 points ...": how many there are, and the first names."""

    doubts: dict[str, tuple[int, tuple[str, ...]]] = field(default_factory=dict)
    # Whatever else was warned of, each text once.
    messages: dict[str, None] = field(default_factory=dict)

    def note(self, doubt: str, points: Points, rows: Mask) -> None:
        """Record the points for which ``rows`` is true."""
        self.count(doubt, int(rows.sum()), points, rows.__getitem__)

    def count(self, doubt: str, count: int, points: Points, test: Callable[[slice], Mask]) -> None:
        """Record a known number of points; ``test`` finds the first, a slice at a time."""
        rows: list[int] = []
        start, size = 0, 256
        while count and not rows and start < len(points):
            rows = (start + np.flatnonzero(test(slice(start, start + size)))[:_NAMED]).tolist()
            start, size = start + size, 2 * size
        if count:
            given = given_names(points)
            names = [str(row + 1) if given is None else given[row] for row in rows]
            self._add(doubt, count, tuple(names))

    def merge(self, other: Findings) -> None:
        """Add the findings of a later part."""
        self.messages |= other.messages
        for doubt, (count, names) in other.doubts.items():
            self._add(doubt, count, names)

    def warn(self, where: str = "") -> list[str]:
        """Issue one warning a doubt."""
        messages = [*map(warn, self.messages)]
        for doubt, (count, names) in self.doubts.items():
            shown = ", ".join([*names, "..."] if count > len(names) else names)
            messages.append(warn(f"{where}{counted(count, 'point')} ({shown}) {doubt}"))
        return messages

    def _add(self, doubt: str, count: int, names: tuple[str, ...]) -> None:
        before, known = self.doubts.get(doubt, (0, ()))
        self.doubts[doubt] = (before + count, (*known, *names)[:_NAMED])
