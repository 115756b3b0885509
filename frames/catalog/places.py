"""Where the points of a job are, as far as the choice of a route needs to know."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

import numpy as np

from frames.catalog.areas import Area
from frames.support.arrays import Floats

_SAMPLE = 2000  # Points.


class _HasArea(Protocol):
    @property
    def area(self) -> Area | None: ...


Item = TypeVar("Item", bound=_HasArea)


class Places:
    """Longitudes and latitudes, worked out when first needed. Without any, every area holds."""

    def __init__(self, given: Callable[[], Floats | None] | None) -> None:
        self._given = given
        self._sample: Floats | None = None
        # Degrees by which areas are widened.
        self.margin = 0.0
        # Whether a choice has depended on the points.
        self.consulted = False

    @property
    def known(self) -> bool:
        """Whether a choice has been made by where some points are."""
        return self._sample is not None and len(self._sample) > 0

    def share(self, area: Area | None) -> float:
        """The fraction of the points that an area holds."""
        if area is None or area.worldwide:
            return 1.0
        self.consulted = True
        if self._sample is None:
            found = None if self._given is None else self._given()
            places = np.empty((0, 2)) if found is None else np.asarray(found)[:, :2]
            places = places[:: len(places) // _SAMPLE + 1]
            self._sample = places[np.isfinite(places).all(axis=1)]
        if not len(self._sample):
            return 1.0
        return float(area.holds(self._sample, self.margin).mean())

    def touching(self, items: Iterable[Item]) -> list[Item]:
        """Those whose area holds any of the points."""
        return [item for item in items if self.share(item.area) > 0]

    def best(self, items: Iterable[Item]) -> list[Item]:
        """Those whose area holds the most points, if that is any."""
        shares = [(self.share(item.area), item) for item in items]
        most = max((share for share, _ in shares), default=0.0)
        return [item for share, item in shares if share == most > 0]
