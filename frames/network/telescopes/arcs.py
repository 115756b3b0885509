"""Which target, position and arc each of a telescope's points is."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from frames.formats.telescopes import TargetRow
from frames.support.arrays import Indices, Mask

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Arcs:
    """A telescope's ``k`` points, numbered by what they share.

    A target is shared by the arcs of one axis, and a position belongs to one arc.
    """

    points: tuple[str, ...]
    # (k,): whether the point is on an arc of the secondary axis; and its arc, position and target.
    secondary: Mask
    arcs: Indices
    positions: Indices
    targets: Indices
    # What those numbers stand for: (axis, arc), (axis, arc, position) and (axis, target).
    arc_names: tuple[tuple[str, str], ...]
    position_names: tuple[tuple[str, str, str], ...]
    target_names: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, rows: Sequence[TargetRow]) -> Arcs:
        arcs, arc_names = _numbered((row.axis, row.arc) for row in rows)
        positions, position_names = _numbered((row.axis, row.arc, row.position) for row in rows)
        targets, target_names = _numbered((row.axis, row.target) for row in rows)
        return cls(
            points=tuple(row.point for row in rows),
            secondary=np.array([row.axis == "secondary" for row in rows]),
            arcs=arcs,
            positions=positions,
            targets=targets,
            arc_names=arc_names,
            position_names=position_names,
            target_names=target_names,
        )

    def held_positions(self) -> Mask:
        """One position of each group that targets link.

        Turning every angle of a group one way and its targets the other changes nothing, so one
        angle is zero by definition.
        """
        groups = np.arange(len(self.position_names))
        while True:
            by_target = np.full(len(self.target_names), len(groups))
            np.minimum.at(by_target, self.targets, groups[self.positions])
            merged = groups.copy()
            np.minimum.at(merged, self.positions, by_target[self.targets])
            if np.array_equal(merged, groups):
                return np.asarray(groups == np.arange(len(groups)))
            groups = merged


def _numbered(keys: Iterable[Key]) -> tuple[Indices, tuple[Key, ...]]:
    numbers: dict[Key, int] = {}
    each = [numbers.setdefault(key, len(numbers)) for key in keys]
    return np.array(each, dtype=np.intp), tuple(numbers)
