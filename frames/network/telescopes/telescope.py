"""A telescope as the adjustment takes it: a mechanism that places its targets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from frames.core.containers import Readable
from frames.formats.telescopes import AXES, TargetRow, read_targets
from frames.network.telescopes.arcs import Arcs
from frames.network.telescopes.mount import Mount, parameters
from frames.network.telescopes.start import starting_mount
from frames.observations.parameters import Mechanism
from frames.support.arrays import Floats
from frames.support.errors import InputError, UndeterminedError, counted, listing, warn

_MOST_ITERATIONS = 20
# Metres: the fit to the targets' places stops when none moves further.
_SETTLED = 1e-6
# A target is named if the mount misses it by over these metres, and this many times the median.
_STRAY, _STRAY_FACTOR = 0.02, 10.0


class Telescope(Mechanism):
    """The unknowns are the entries of `Mount.vector` that are not held."""

    def __init__(self, name: str, arcs: Arcs) -> None:
        self.name, self.arcs, self.targets = name, arcs, arcs.points
        labels, self.free = parameters(arcs)
        self.labels = tuple(label for label, free in zip(labels, self.free, strict=True) if free)
        self._start: Mount | None = None
        # The targets' east, north and up about the reference point, before the mount held them.
        self.unconstrained = np.full((len(arcs.points), 3), np.nan)

    def mount(self, values: Floats) -> Mount:
        """The geometry at these values of the unknowns."""
        assert self._start is not None
        vector = self._start.vector()
        vector[self.free] = values
        return self._start.with_vector(vector)

    def offsets(self, values: Floats) -> tuple[Floats, Floats]:
        offsets, derivatives = self.mount(values).offsets(self.arcs)
        return offsets, derivatives[:, :, self.free]

    def start(self, places: Floats) -> tuple[Floats, Floats]:
        """The mount from its circles, then fitted to the places with equal weights.

        The first call settles what the unknowns are measured from, so that values found after it
        keep their meaning when the network is adjusted again.
        """
        if self._start is not None:
            values = self._start.vector()[self.free]
            centre = np.nanmean(places - self.offsets(values)[0], axis=0)
            return self._fitted(places, centre, values)
        centre, self._start = starting_mount(self.name, self.arcs, places)
        centre, values = self._fitted(places, centre, self._start.vector()[self.free])
        self._start = self.mount(values)
        self.unconstrained = places - centre
        self._warn_of_strays(np.linalg.norm(self.unconstrained - self.offsets(values)[0], axis=1))
        return centre, values

    def _fitted(self, places: Floats, centre: Floats, values: Floats) -> tuple[Floats, Floats]:
        placed = ~np.any(np.isnan(places), axis=1)
        shifts = np.tile(np.eye(3), (int(placed.sum()), 1))
        for _ in range(_MOST_ITERATIONS):
            offsets, derivatives = self.offsets(values)
            design = np.hstack([shifts, derivatives[placed].reshape(len(shifts), -1)])
            step = np.linalg.lstsq(design, (places - centre - offsets)[placed].ravel(), 1e-9)[0]
            centre, values = centre + step[:3], values + step[3:]
            if np.abs(design @ step).max() < _SETTLED:
                break
        return centre, values

    def _warn_of_strays(self, misses: Floats) -> None:
        """A wrong arc, position or target in the table puts a point far off its circle."""
        worst, median = int(np.nanargmax(misses)), float(np.nanmedian(misses))
        if misses[worst] > max(_STRAY, _STRAY_FACTOR * median):
            warn(
                f"point {self.targets[worst]} lies {misses[worst]:.3f} m from where the mount of "
                f"{self.name} puts it; check its arc, position and target, and its observations"
            )
        elif median > _STRAY:
            warn(
                f"the mount of {self.name} misses half of its targets by {median:.3f} m or more, "
                f"and {self.targets[worst]} by {misses[worst]:.3f} m; check the columns arc, "
                "position and target"
            )


def telescopes_from(source: Readable, observed: Collection[str]) -> list[Telescope]:
    """The telescopes of a table. ``observed`` names the points that have observations."""
    rows, observed = read_targets(source), set(observed)
    names = dict.fromkeys(row.telescope for row in rows)
    for row in rows:
        if row.point in names:
            raise InputError(
                f"{row.where}{row.point} is the name of a target and of a telescope, whose "
                "reference point takes that name; rename one",
                points=[row.point],
            )
    if unobserved := [row for row in rows if row.point not in observed]:
        warn(
            f"{unobserved[0].where}{counted(len(unobserved), 'target point')} without observations "
            f"left out: {listing(row.point for row in unobserved)}"
        )
    by_name: dict[str, list[TargetRow]] = defaultdict(list)
    for row in rows:
        if row.point in observed:
            by_name[row.telescope].append(row)
    for name in names:
        if lacking := [axis for axis in AXES if all(row.axis != axis for row in by_name[name])]:
            raise UndeterminedError(
                f"telescope {name} has no observed arc about its {' or its '.join(lacking)} axis; "
                "its reference point needs at least one arc about each axis",
                points=[name],
            )
    return [Telescope(name, Arcs.of(by_name[name])) for name in names]
