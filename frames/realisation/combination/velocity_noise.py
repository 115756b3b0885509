"""The sigmas of a combination's velocities under white plus flicker noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from frames.core.covariance import BlockCovariance, DenseCovariance, sandwich
from frames.datum.constraints import Constraints
from frames.datum.s_transformation import STransformation
from frames.geodesy.ellipsoid import horizon_at
from frames.realisation.combination.screening import position_series
from frames.realisation.combination.stacking import Stack, StackProblem
from frames.realisation.reference import freedom_of
from frames.realisation.time_series.noise import (
    LEAST_FREEDOM,
    BinnedSeries,
    NoiseFit,
    long_enough,
)
from frames.realisation.time_series.trajectory import Trajectory, interval_of
from frames.support.arrays import Floats
from frames.support.threads import single_blas_thread


@dataclass(frozen=True)
class VelocityNoise:
    """East, north and up for each segment; NaN where its series is too short to show its noise."""

    sigmas: Floats
    white: Floats
    flicker: Floats


def velocity_noise(
    problem: StackProblem, stacked: Stack, show: Callable[[str], None]
) -> VelocityNoise:
    """Each station's noise from its residuals, and what that does to its velocity in the datum."""
    equations, estimate = stacked.model.equations, stacked.estimate
    unknowns, inventory = equations.unknowns, equations.inventory
    sigmas, white, flicker = np.full((3, len(unknowns.draft), 3), np.nan)
    with single_blas_thread():
        for index, station in enumerate(problem.stations):
            show(f"noise, {index + 1:,} of {len(problem.stations):,} stations")
            series = position_series(inventory, station, stacked.fit, equations.kept)
            if not long_enough(series):
                continue
            segments = np.flatnonzero(unknowns.station == index)
            seasonal = unknowns.seasonal and not unknowns.weak_seasons[unknowns.season[segments[0]]]
            trajectory = Trajectory(unknowns.breaks[index], station.velocity_breaks, True, seasonal)
            binned = BinnedSeries(series, trajectory)
            fit = NoiseFit(binned, binned.design)
            if fit.bin_freedom < LEAST_FREEDOM:
                continue
            noise = fit.noise()
            white[segments], flicker[segments] = noise.white, noise.flicker
            stretches = interval_of(station.velocity_breaks, unknowns.mean_epochs[segments])
            sigmas[segments] = fit.white_estimate_sigmas()[stretches]
    sigmas[unknowns.weak_segments] = np.nan
    inflation = estimate.share_left**-0.5
    if np.isfinite(sigmas).any():
        sigmas = _in_datum(problem, stacked, sigmas * inflation)
    return VelocityNoise(sigmas, white * inflation, flicker * inflation)


def _in_datum(problem: StackProblem, stacked: Stack, sigmas: Floats) -> Floats:
    """The stations' own sigmas, after the S-transformation, with any noise of the reference."""
    unknowns, estimate = stacked.model.equations.unknowns, stacked.estimate
    first = np.unique(unknowns.velocity, return_index=True)[1]
    terms, places = unknowns.terms[first, 1], unknowns.draft.coordinates[first]
    horizon = horizon_at(places)

    # Of the stations that share a velocity, the best known speaks for all.
    variances = np.full((len(first), 3), np.nan)
    np.fmin.at(variances, unknowns.velocity, sigmas**2)
    known = np.isfinite(variances).all(axis=1)
    own = sandwich(horizon.swapaxes(1, 2), np.nan_to_num(variances)[:, :, None] * np.eye(3))
    formal = DenseCovariance(estimate.covariance, 3).cross(terms, terms)
    blocks = np.where(known[:, None, None], own, formal)

    if (conditions := stacked.model.datum.on_velocities) is not None:
        matrix = np.zeros((len(conditions), len(first), 3))
        np.add.at(matrix.swapaxes(0, 1), unknowns.velocity, conditions.matrix.swapaxes(0, 1))
        basis = freedom_of(problem.choice.on_rates.parameters, places).basis(places)
        projection = STransformation(basis, Constraints(matrix, conditions.values))
        blocks = projection.covariance(BlockCovariance(blocks)).blocks()
    noise = estimate.noise.reshape(unknowns.size // 3, 3, estimate.noise.shape[1])[terms]
    local = sandwich(horizon, blocks + noise @ noise.swapaxes(1, 2))
    result = np.sqrt(np.maximum(np.diagonal(local, axis1=1, axis2=2), 0.0))
    return np.where(known[:, None], result, np.nan)[unknowns.velocity]
