"""Starting coordinates for any model, from the plainest observations that resemble its own."""

from __future__ import annotations

import numpy as np

from frames.network.adjustment.defect import loose_points
from frames.network.adjustment.model import Model
from frames.network.approximate.coordinates import starting_coordinates
from frames.observations.kinds import MODELS, Kind
from frames.observations.table import Observations
from frames.support.arrays import Floats
from frames.support.errors import warn


def first_coordinates(model: Model, height: float | None, spare: Observations | None) -> Floats:
    """The given coordinates, completed. ``spare`` observations help, but are not adjusted."""
    given = model.points.coordinates
    if not np.isnan(given[model.active]).any():
        return np.array(given)
    plain = Model(model.points, _plain(model, model.observations), clockwise=model.clockwise)
    if spare is None or not len(spare):
        start = starting_coordinates(plain, height)
    else:
        start = starting_coordinates(plain, height, _plain(model, spare))
    for assumption in start.assumptions:
        warn(assumption)
    coordinates = np.where(model.active, start.coordinates, given)
    for linkage in model.unknowns.linkages:
        if np.isnan(coordinates[linkage.centre]).any():
            coordinates[linkage.centre] = coordinates[linkage.targets].mean(axis=0)
    if (missing := model.active & np.isnan(coordinates)).any():
        finding = "the observations give no starting coordinates for {}"
        raise loose_points(model, missing, finding, "give rough coordinates, add observations")
    return coordinates


def _plain(model: Model, observations: Observations) -> Observations:
    """Only the kinds that a flat Earth has, with vectors and positions in the working axes."""
    kinds, components = observations.kinds.copy(), observations.components.copy()
    keep = np.ones(len(observations), dtype=bool)
    for kind, rows in observations.by_kind.items():
        each = MODELS[kind]
        if each.similar is not None:
            kinds[rows] = each.similar
        elif each.end_count == 1 and not each.by_component:
            keep[rows] = not (each.in_plan or model.geocentric)
            kinds[rows], components[rows] = Kind.COORDINATE, model.dimension - 1
    values, placement = observations.values.copy(), model.placement
    if placement is not None and placement.on_grid and observations.geocentric.any():
        keep &= ~observations.geocentric
        positions = observations.triples(observations.geocentric & (kinds == Kind.COORDINATE))
        vectors = observations.triples(observations.geocentric & (kinds == Kind.VECTOR))
        keep[positions], keep[vectors] = True, True
        places = [values[positions], placement.geocentric(_at_some_height(model))]
        middle = np.nanmedian(np.vstack(places), axis=0)
        if len(positions):
            points = observations.targets[positions[:, 0]]
            values[positions] = placement.coordinates(values[positions], points)
        values[vectors] = np.linalg.solve(placement.jacobians(middle[None])[0], values[vectors].T).T
    return observations.changed(kinds=kinds, components=components, values=values).select(keep)


def _at_some_height(model: Model) -> Floats:
    coordinates = np.array(model.points.coordinates)
    coordinates[:, 2] = np.nan_to_num(coordinates[:, 2])
    return coordinates
