"""Completing a placement at the current coordinates: rough places, and the geoid at each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from frames.geodesy.coordinate_systems import Projected
from frames.network.adjustment.checks import refuse
from frames.network.adjustment.geoids import geoid_values
from frames.network.adjustment.heights import reduction_heights, stand_ins
from frames.network.adjustment.model import Model
from frames.network.adjustment.options import AdjustmentOptions
from frames.network.adjustment.placement import Placement
from frames.observations.kinds import Kind, kinds_that
from frames.support.arrays import Floats, Mask
from frames.support.errors import warn
from frames.support.options import option


def completed_placement(
    model: Model, coordinates: Floats, options: AdjustmentOptions
) -> tuple[Placement, tuple[str, ...]]:
    """The model's placement with its stand-ins and geoid, and how heights were found."""
    assert model.placement is not None
    placement, notes = replace(model.placement, geoid=None), tuple[str, ...]()
    if placement.on_grid:
        heights = reduction_heights(model, coordinates, options)
        values, notes = heights.values, heights.notes
        if np.isnan(values).all():
            _without_heights(model)
            values = np.zeros(len(values))
        rough = stand_ins(model, coordinates, values)
        lacks = model.dimension < 3 or np.isnan(coordinates[model.active.any(axis=1)]).any()
        placement = replace(
            placement, stand_ins=rough if lacks else None, height_offset=heights.offset
        )
    if options.geoid is not None:
        ellipsoid = placement.system.ellipsoid
        with np.errstate(invalid="ignore"):
            places = ellipsoid.geographic(placement.geocentric(coordinates))
        geoid = geoid_values(options.geoid, model.points.names, places, ellipsoid, _needs(model))
        placement = replace(placement, geoid=geoid)
    return placement, notes


def _without_heights(model: Model) -> None:
    observations, placement = model.observations, model.placement
    assert placement is not None
    if placement.reduced or not isinstance(placement.system, Projected):
        return
    sloping = observations.of(Kind.SLOPE, Kind.ZENITH) | ~np.isnan(observations.zeniths)
    refuse(sloping, observations, model.points, f"needs a height; give {option('height')}")
    if Kind.DISTANCE in observations.by_kind:
        warn(
            "no height is known, so the distances are taken to be on the ellipsoid; "
            f"give {option('height')} to reduce them from the ground"
        )


def _needs(model: Model) -> tuple[Mask, Mask, Mask]:
    """The points where N matters, where its differences do, and where the deflection does."""
    observations, count = model.observations, len(model.points)
    assert model.placement is not None

    def points_of(rows: Mask, *ends: np.ndarray) -> Mask:
        return np.isin(np.arange(count), [end[rows] for end in ends])

    both = observations.stations, observations.targets
    levelled = observations.of(Kind.DH)
    on_geoid = observations.of(*kinds_that(lambda each: each.on_geoid)) | observations.orthometric
    absolute = points_of(on_geoid & ~levelled, *both)
    if model.placement.orthometric:
        absolute |= model.active.any(axis=1)
    on_plumb_line = observations.of(*kinds_that(lambda each: each.on_plumb_line))
    return absolute, points_of(levelled, *both), points_of(on_plumb_line, observations.stations)
