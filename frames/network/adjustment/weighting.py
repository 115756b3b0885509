"""The weights of a network's observations, from their sigmas and correlations."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from frames.leastsquares.weights import SingularCovarianceError, Weights
from frames.network.adjustment.banded import BandedWeights
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError


def observation_weights(
    observations: Observations,
    sigmas: Floats,
    horizons: Callable[[Indices], Floats],
    names: Sequence[str],
) -> Weights:
    """P. ``horizons`` gives, for rows, the rotations from their axes to east, north and up."""
    alone = np.ones(len(sigmas), dtype=bool)
    blocks, bands = [], []
    for rows, correlations in observations.correlations:
        alone[rows] = False
        covariance = correlations * sigmas[rows][:, :, None] * sigmas[rows][:, None]
        if (local := observations.local_sigmas[rows[:, 0]]).any():
            turn = horizons(rows[local, 0])
            covariance[local] = np.swapaxes(turn, 1, 2) @ covariance[local] @ turn
        blocks.append((rows, covariance))
    for rows, correlations in observations.bands:
        alone[rows] = False
        scale = sparse.diags_array(sigmas[rows])
        bands.append((rows, scale @ correlations @ scale))
    blocks.insert(0, (np.flatnonzero(alone), sigmas[alone] ** 2))
    try:
        return BandedWeights(blocks, bands) if bands else Weights(blocks)
    except SingularCovarianceError as error:
        row = int(error.rows[0])
        raise InputError(
            f"{observations.where(row)}the covariance that starts with the "
            f"{observations.label(row, names)} is not positive definite; "
            "check its variances and correlations"
        ) from None
