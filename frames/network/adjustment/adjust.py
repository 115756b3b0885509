"""Adjusting a network under a stated datum."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from frames.core.points import evolve
from frames.datum.definition import Datum, as_datum, select_coordinates, split_names
from frames.geodesy.units import quantity
from frames.leastsquares import statistics
from frames.leastsquares.inverse import METHODS
from frames.network.adjustment.checks import check_measured, check_structure
from frames.network.adjustment.job import Job, Problem
from frames.network.adjustment.model import held_coordinates, is_geocentric
from frames.network.adjustment.options import Options
from frames.network.adjustment.reductions import to_horizon
from frames.network.adjustment.result import Adjustment, conclude
from frames.network.adjustment.space import (
    choose_space,
    control_observations,
    hold_locally,
    with_heights,
)
from frames.observations.network import Network
from frames.observations.table import Kind
from frames.support.arrays import Mask
from frames.support.errors import InputError, choose

# Metres: no ground, mine or sea floor is further from the ellipsoid.
_HEIGHTS = 12_000.0


def adjust(
    network: Network,
    datum: Datum | str | Iterable[str] | None = None,
    *,
    fix: str | Iterable[str] | None = None,
    control: str | Iterable[str] | None = None,
    free: bool = False,
    method: str = "auto",
    crs: Any = None,
    height: float | str | None = None,
    reduced: bool = False,
    refraction: float = 0.0,
    arc_to_chord: bool | None = None,
    sigma: str | None = None,
    confidence: float | None = None,
    alpha: float = statistics.OUTLIER_ALPHA,
    reject: bool = False,
    variance_components: bool = False,
    drop_undetermined: bool = False,
) -> Adjustment:
    """Adjust a network by least squares, and give its coordinates in the stated datum.

    Parameters
    ----------
    network
        From `frames.read_network`, or built with `Network.observe`.
    datum
        A `Datum`, or the points of one (``"A,B,C:x"`` or a list), for whatever the fixed points
        leave free. By default the file's own, or else all points: the minimum-norm solution.
    fix
        Coordinates to hold at their given values, besides those that the file holds.
    control
        Coordinates to treat as observations, weighted by the points' own covariance.
    free
        Release the file's fixed points and leave out its observed coordinates.
    method
        How the normal matrix is inverted: ``constraints``, ``lu``, ``cholesky``, ``svd`` or
        ``sparse``. ``auto`` chooses by size.
    crs
        The grid that the points are on. Field observations are reduced to it.
    height
        The network's mean height above the ellipsoid in metres, for that reduction. By default
        the points' own heights are used.
    reduced
        The observations are on the grid already.
    refraction
        The coefficient k, such as 0.13, that zenith angles are corrected with.
    arc_to_chord
        Whether to correct directions and angles; by default, if that matters beside their sigmas.
    sigma
        ``aposteriori`` scales covariances by ``sigma0`` squared and ``apriori`` does not. By
        default as the file says, or else ``aposteriori``.
    confidence, alpha
        The level of the global tests and the report's ellipses (the file's, or else 0.95), and
        the chance of a false alarm in the test of one observation.
    reject
        Data snooping: reject the worst outlier and adjust again, until none is left.
    variance_components
        Rescale the sigmas of each group of observations until they agree with its residuals.
    drop_undetermined
        Leave out, with a warning, points that the observations do not determine.

    Examples
    --------
    >>> from frames import Points
    >>> marks = Points(["A", "B", "C"], [100.0, 101.0, 103.0])
    >>> loop = Network(marks).observe("dh", ["A", "B", "C"], ["B", "C", "A"],
    ...                               values=[1.003, 2.001, -3.001], sigmas="2mm")
    >>> adjust(loop, fix="A").points.coordinates.ravel().round(4)
    array([100.   , 101.002, 103.002])
    """
    if not isinstance(network, Network):
        raise InputError(
            f"adjust takes a Network, as frames.read_network gives; got {type(network).__name__}"
        )
    defaults = network._defaults
    options = Options(
        method=choose(method, METHODS, "method"),
        sigma=choose(sigma or defaults.sigma, ("aposteriori", "apriori"), "sigma"),
        confidence=statistics.check_probability(
            defaults.confidence if confidence is None else confidence, "confidence"
        ),
        alpha=statistics.check_probability(alpha, "alpha"),
        reject=reject,
        variance_components=variance_components,
        drop_undetermined=drop_undetermined,
        height=None if height is None else _bounded(height, "height", _HEIGHTS),
        reduced=reduced,
        refraction=_bounded(refraction, "refraction", 10.0),
        arc_to_chord=arc_to_chord,
    )
    problem = _prepare(_released(network) if free else network, fix, control, crs, options)
    stated = as_datum(datum)
    problem.space.check(stated)
    return conclude(Job(problem, stated).run(), stated)


def _bounded(value: float | str, what: str, limit: float) -> float:
    number = quantity(value, "length", what)
    if abs(number) > limit:
        raise InputError(f"{what} must lie between {-limit:g} and {limit:g}; got {number:g}")
    return number


def _released(network: Network) -> Network:
    """The network without its file's fixed points, datum and observed coordinates."""
    observations, coordinates = network._observations, np.array(network.points.coordinates)
    observed = observations.of(Kind.COORDINATE)
    rows = observed & (observations.components < network.points.dimension)
    at = observations.targets[rows], observations.components[rows]
    coordinates[at] = np.where(
        np.isnan(coordinates[at]), observations.values[rows], coordinates[at]
    )
    anchored = observed.any() or (network._fixed is not None and network._fixed.any())
    return network._evolve(
        points=evolve(network.points, coordinates=coordinates),
        _observations=observations.select(~observed),
        _fixed=None,
        _datum=None if anchored else network._datum,
    )


def _prepare(
    network: Network,
    fix: str | Iterable[str] | None,
    control: str | Iterable[str] | None,
    crs: Any,
    options: Options,
) -> Problem:
    observations = network._observations
    points = with_heights(network.points, observations)
    check_structure(points, to_horizon(observations))
    check_measured(points, observations)
    network = network._evolve(points=points)
    held = held_coordinates(network, fix)
    weighted = select_coordinates(() if control is None else split_names(control), points)
    space = choose_space(points, to_horizon(observations), crs)
    if space.converted:
        held = _converted_mask(held, space.given.form == "cartesian", "--fix")
        geocentric = is_geocentric(space.working)
        weighted = _converted_mask(weighted, geocentric or points.geocentric, "--control")
        if geocentric:
            held, observations = hold_locally(held, observations)
    if weighted.any():
        observations = observations.joined(control_observations(space.working, weighted))
    return Problem(network, space, observations, held & ~weighted, network._datum, options)


def _converted_mask(mask: Mask, whole_only: bool, flag: str) -> Mask:
    """``mask``, unless it picks axes that the working coordinates do not have."""
    if whole_only and (mask.any(axis=1) & ~mask.all(axis=1)).any():
        raise InputError(
            f"{flag} can name only whole points here, as the network is adjusted in other axes"
        )
    return mask
