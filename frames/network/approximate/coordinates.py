"""Starting coordinates for points that have none, derived from the observations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.network.adjustment.defect import links, loose_points
from frames.network.adjustment.model import Model
from frames.network.approximate.search import Construction, carry
from frames.observations.kinds import FIRST_LOCAL, Kind
from frames.observations.table import Observations
from frames.support.arrays import Floats


@dataclass(frozen=True)
class Start:
    """Coordinates for every observed point, and what had to be assumed to get them."""

    coordinates: Floats
    assumptions: tuple[str, ...] = ()


def starting_coordinates(
    model: Model, height: float | None = None, unused: Observations | None = None
) -> Start:
    """The given coordinates, completed. A network without any heights starts from ``height``.

    ``unused`` observations, which the adjustment leaves out, serve where its own do not suffice.
    """
    coordinates = np.array(model.points.coordinates)
    if not np.isnan(coordinates[model.active]).any():
        return Start(coordinates)
    _take_observed(model, coordinates)
    assumptions = _assume_origin(model, coordinates, height)
    _follow_differences(model, coordinates)
    ambiguous: list[int] = []
    if np.isnan(coordinates[model.active]).any():
        search = Construction(model, model.observations, coordinates)
        found = search.run()
        if unused is not None and np.isnan(found[model.active]).any():
            search = Construction(model, model.observations.joined(unused), coordinates)
            found = search.run()
        coordinates, ambiguous = found, search.ambiguous
        assumptions += search.assumptions
    missing = model.active & np.isnan(coordinates)
    if missing.any():
        finding = "the observations give no starting coordinates for {}"
        if ambiguous:
            finding += f" (two places fit {model.points.names[ambiguous[0]]} equally well)"
        raise loose_points(model, missing, finding, "give rough coordinates, add observations")
    return Start(np.where(model.active, coordinates, model.points.coordinates), tuple(assumptions))


def _take_observed(model: Model, coordinates: Floats) -> None:
    observations = model.observations
    rows = observations.of(Kind.COORDINATE) & (observations.components < FIRST_LOCAL)
    at = observations.targets[rows], observations.components[rows]
    coordinates[at] = np.where(
        np.isnan(coordinates[at]), observations.values[rows], coordinates[at]
    )


def _assume_origin(model: Model, coordinates: Floats, height: float | None) -> list[str]:
    """Give one point a height if none has any. The plane gets its origin in the search."""
    observed = model.active[:, -1]
    if model.dimension == 2 or not observed.any() or not np.isnan(coordinates[observed, -1]).all():
        return []
    ties = np.bincount(np.concatenate(links(model.observations)[:2]), minlength=len(observed))
    first = int(np.argmax(ties * observed))
    coordinates[first, -1] = height or 0.0
    name = model.points.names[first]
    return [f"no point has a height, so heights are local, from {height or 0:g} m at {name}"]


def _follow_differences(model: Model, coordinates: Floats) -> None:
    """Carry each coordinate along vectors and levelling lines."""
    observations = model.observations
    levelled = observations.of() if model.geocentric else observations.of(Kind.DH)
    axes = np.where(levelled, model.dimension - 1, observations.components)
    for axis in range(model.dimension):
        rows = (levelled | observations.of(Kind.VECTOR)) & (axes == axis)
        steps = observations.values[rows]
        if axis == model.dimension - 1 and model.dimension != 2 and not model.geocentric:
            steps = steps + (observations.from_heights - observations.to_heights)[rows]
        carry(coordinates[:, axis], observations.stations[rows], observations.targets[rows], steps)
