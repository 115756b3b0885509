"""The legs from one reference to another, heights included, for points in a given place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from frames.catalog.catalog import Catalog
from frames.catalog.entries import CatalogEntry, Leg, Legs
from frames.catalog.grids import Grids
from frames.catalog.routing import find_steps
from frames.support.arrays import Floats


@dataclass(frozen=True)
class Terminus:
    """One end of a journey: a frame or a system, any horizontal CRS, and any vertical CRS.

    Without a vertical CRS, heights are ellipsoidal or absent.
    """

    reference: CatalogEntry
    crs: str | None = None
    height: str | None = None


@dataclass(frozen=True)
class Itinerary:
    """The legs in order, with every file found, and what the user should know of the choice."""

    legs: Legs
    # The frames that the points are taken to be in, and that the result is in.
    source: CatalogEntry
    target: CatalogEntry
    # Sentences for the report on how the route was chosen, and those that are warnings.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The epoch at which the target's coordinates are published, if the legs do not lead there.
    official_epoch: float | None = None


def find_itinerary(
    catalog: Catalog,
    source: Terminus,
    target: Terminus,
    *,
    via: object = None,
    places: Callable[[], Floats] | None = None,
    grids: Grids | None = None,
) -> Itinerary:
    """The route. ``places`` gives ``(n, 2)`` longitudes and latitudes, and is called if needed."""
    legs = find_steps(catalog, source.reference, target.reference, via)
    return Itinerary(legs, source.reference, target.reference)


def frame_motion(catalog: Catalog, itinerary: Itinerary, grids: Grids) -> tuple[int, Leg] | None:
    """The velocity grid of a frame on the way, and the number of legs that come before it."""
    return None
