"""A covariance that a datum has made singular, in the form in which SINEX states constraints.

Other programs invert a file's covariance and subtract the weights of its a priori constraints, so
both must be given, and the covariance must be regular. With K the directions in which Q has no
variance, and G the datum's motions, the conditions ``K'(x - x0) = 0`` get a small variance e:

    Q' = Q + e H H',  H = G (K'G)^-1,  P0 = K K' / e

Then ``inv(Q') - P0`` is the normal matrix of the free solution, whose null space is G.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from frames.datum.similarity import PARAMETERS, similarity_basis
from frames.leastsquares.factors import (
    PROPAGATED_TOLERANCE,
    IndefiniteError,
    inverse_factor,
    project_off,
    span,
)
from frames.support.arrays import Floats, Mask

# The line of FILE/COMMENT by which our own reader knows that the conditions were exact.
REMARK = "The a priori matrix holds minimum constraints, exact in the solution."
# e, as a share of a typical variance. A hundredth of it would cost the subtraction four digits.
_DATUM_VARIANCE = 1e-4
# The same for other exact relations, such as one velocity for two segments, which stay in place.
_RELATION_VARIANCE = 1e-8
# A variance under this share of a typical one is the rounding of a held coordinate.
_HELD = 1e-12


def held_parameters(variances: Floats) -> Mask:
    """Which of ``(n, 3 or 6)`` parameters have no variance."""
    return np.asarray(variances <= _HELD * _typical(variances))


def regular_form(covariance: Floats, coordinates: Floats) -> tuple[Floats, Floats | None]:
    """Q' and P0. A regular covariance comes back as it is, with None."""
    variances = np.diagonal(covariance).reshape(len(coordinates), -1)
    free = ~held_parameters(variances).ravel()
    # In these units a typical position and a typical velocity both have variance 1.
    scale = np.sqrt(np.broadcast_to(_typical(variances), variances.shape)).ravel()
    scaled = covariance / scale / scale[:, None]
    try:
        null = inverse_factor(scaled[np.ix_(free, free)], tolerance=PROPAGATED_TOLERANCE)[1]
    except IndefiniteError:
        return covariance, None
    if not null.shape[1]:
        return covariance, None
    exact = np.zeros((len(free), null.shape[1]))
    exact[free] = np.linalg.qr(null)[0]
    groups = _motions(coordinates, variances.shape[1])
    # Where coordinates are held, they are the datum.
    directions, sizes, _ = np.linalg.svd(exact.T @ span(np.hstack(groups)))
    count = int((sizes > 1e-4).sum()) if free.all() else 0
    conditions, relations = exact @ directions[:, :count], exact @ directions[:, count:]
    scaled += _RELATION_VARIANCE * relations @ relations.T
    if not count:
        return scaled * scale * scale[:, None], None
    motions = _freed_motions(conditions, groups)
    shifts = motions @ np.linalg.inv(conditions.T @ motions)
    scaled += _DATUM_VARIANCE * shifts @ shifts.T
    weights = conditions @ conditions.T / _DATUM_VARIANCE
    return scaled * scale * scale[:, None], weights / scale / scale[:, None]


def exact_form(covariance: Floats, weights: Floats) -> Floats | None:
    """Q again, from Q' and P0: ``Q' - Q' P0 Q'``. None unless P0 holds minimum constraints."""
    gain = covariance @ weights
    removed = gain @ covariance
    # Only then is Q' P0 a projection.
    if np.abs(gain @ removed - removed).max() > 1e-3 * np.abs(removed).max():
        return None
    return covariance - (removed + removed.T) / 2


def _typical(variances: Floats) -> Floats:
    """For each column of ``(n, 3 or 6)`` variances, the median of the positions or velocities."""
    parts = np.split(variances, variances.shape[1] // 3, axis=1)
    usable = [part[part > _HELD * part.max(initial=0.0)] for part in parts]
    return np.repeat([np.median(part) if part.size else 1.0 for part in usable], 3)


def _motions(coordinates: Floats, width: int) -> list[Floats]:
    """The translations, the rotations and the scale: of the positions, then of any velocities."""
    basis = similarity_basis(coordinates, PARAMETERS[3], coordinates.mean(axis=0))
    groups = []
    for start in range(0, width, 3):
        placed = np.zeros((len(coordinates), width, 7))
        placed[:, start : start + 3] = basis
        groups += np.split(placed.reshape(-1, 7), [3, 6], axis=1)
    return groups


def _freed_motions(conditions: Floats, groups: list[Floats]) -> Floats:
    """G: the similarity motions that, on the datum's stations alone, come nearest to K."""
    strength = np.linalg.norm(conditions.reshape(-1, 3 * conditions.shape[1]), axis=1)
    in_datum = np.repeat(strength > 1e-4 * strength.max(), 3)[:, None]

    def misfit(motions: Floats) -> float:
        return float(np.linalg.norm(project_off(conditions, span(motions * in_datum))))

    every = span(np.hstack(groups))
    if misfit(every) > 1e-4:  # Weighted conditions, which free whole groups of parameters.
        choices = [
            span(np.hstack(chosen))
            for size in range(1, len(groups) + 1)
            for chosen in combinations(groups, size)
            if sum(group.shape[1] for group in chosen) == conditions.shape[1]
        ]
        if choices := [each for each in choices if each.shape == conditions.shape]:
            return min(choices, key=misfit)
    return every @ np.linalg.lstsq(every * in_datum, conditions, rcond=1e-9)[0]
