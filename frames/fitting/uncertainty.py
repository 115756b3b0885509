"""The covariance of a fit's transformed points.

A transformed point errs by its own error and by that of the parameters, and the two are correlated.
`frames.helmert.propagation` adds them up. This module says what the fit's variance factor may
scale, and gives the covariance C between the points and the parameters.

The parameters' error is ``-G' w``, with the gain ``G = W A N⁻¹`` and the misclosures
``w = B e_source - e_target`` of the common points. So for any source point,

    C = -Q_source B' G,

where the columns of Q_source are those of the common points.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.core.covariance import Covariance
from frames.fitting.estimation import FitSolution
from frames.fitting.pairs import Pairs
from frames.helmert.propagation import Correlation
from frames.leastsquares.gauss_helmert import FactoredDesign
from frames.leastsquares.statistics import critical_square
from frames.support.arrays import Floats, Indices

# With this redundancy sigma0 is good to 13 %, as good as stated sigmas usually are.
AMPLE_DOF = 30


@dataclass(frozen=True)
class VarianceFactors:
    """What multiplies each share of the transformed points' covariance."""

    source: float
    parameters: float


def variance_factors(
    source: Covariance | None,
    solution: FitSolution,
    estimated: float,
    confidence: float,
    *,
    separable: bool,
) -> VarianceFactors:
    """How much of the ``estimated`` variance factor the transformed points take.

    A fit's sigma0 comes from a few common points, and mixes the errors of both sets. A network has
    far better evidence of its own precision, so a source's covariance stands as stated. If the
    global test finds the residuals too large, the tie is weaker than stated, and the parameters'
    share is widened. Only where the source is errorless, or a list of independent points with
    ample redundancy, does sigma0 scale all that was fitted, provided that this is ``separable``
    from what passes through.
    """
    if source is None or (separable and solution.dof >= AMPLE_DOF and _uncorrelated(source)):
        return VarianceFactors(estimated, estimated)
    too_large = solution.dof > 0 and solution.step.vtpv > critical_square(
        solution.dof, (1 - confidence) / 2
    )
    return VarianceFactors(1.0, max(estimated, 1.0) if too_large else 1.0)


def scaled(source: Covariance, factor: float, picked: Floats) -> Covariance:
    """The source's covariance with the ``picked`` components scaled, and none that pass through."""
    fitted = picked.any(axis=0)
    if factor == 1 or fitted.all():
        return source.scaled(factor)
    return source.mapped(np.diag(np.where(fitted, np.sqrt(factor), 1.0)))


def _uncorrelated(covariance: Covariance) -> bool:
    """Whether no point is correlated with another, however the covariance is stored."""
    if covariance.independent:
        return True
    probe = np.random.default_rng(0).normal(size=(covariance.count, covariance.width))
    own = np.einsum("nij,nj->ni", covariance.blocks(), probe).ravel()
    return bool(np.abs(covariance @ probe.ravel() - own).max() <= 1e-9 * np.abs(own).max())


def correlation(
    source: Covariance, rows: Indices, picked: Floats, solution: FitSolution, pairs: Pairs
) -> Correlation:
    """C for every source point, in the form that the propagation asks for.

    ``rows`` are the source's points that took part, as ``pairs``, and ``picked`` takes the fit's
    values from a point's components.
    """
    jacobian, step = solution.jacobian @ picked, solution.step
    factored = isinstance(step.design, FactoredDesign) and solution.free is None
    if factored and source.independent and step.weights.matrix.independent:
        return _of_independent_points(source, rows, jacobian, solution)
    gain = pairs.from_local(step.gain())
    whole = plain_correlation(source, rows, jacobian, gain)
    if solution.free is not None:
        whole = whole @ solution.free.T
    return lambda part, transform: (transform @ whole[part]).transpose(1, 2, 0)


def plain_correlation(source: Covariance, rows: Indices, B: Floats, gain: Floats) -> Floats:
    """``C = -Q_source B' G``, as ``(points, components, parameters)``."""
    spread = np.zeros((source.count, source.width, gain.shape[2]))
    spread[rows] = B.T @ gain
    return -(source @ spread.reshape(-1, gain.shape[2])).reshape(spread.shape)


def _of_independent_points(
    source: Covariance, rows: Indices, B: Floats, solution: FitSolution
) -> Correlation:
    """`plain_correlation` a slice at a time, so that it is never held for a million points.

    Each point has its own ``C_i = -Q_i B' W_i A_i N⁻¹``, which is zero if it took no part. The
    points run along the last axis of every array, which makes each product one long loop.
    """
    step = solution.step
    assert isinstance(step.design, FactoredDesign)
    features, own, weights = step.design.features, source.blocks(), step.weights.matrix.blocks()
    by_feature = (step.design.coefficients @ step.inverse).transpose(1, 2, 0)
    row_in_fit = np.full(source.count, -1)
    row_in_fit[rows] = np.arange(len(rows))

    def transformed(part: slice, transform: Floats) -> Floats:
        chosen = row_in_fit[part]
        count, took_part = len(chosen), chosen >= 0
        # As vectors, J Q B' is (J ⊗ B) Q, which is one product for all the points.
        JQBt = np.kron(transform, -B) @ own[part].reshape(count, -1).T
        JQBt = JQBt.reshape(source.width, len(B), count)
        W = weights.take(chosen, axis=0).transpose(1, 2, 0).copy()
        ANinv = by_feature @ (features.take(chosen, axis=0).T * took_part)
        JQBtW = np.einsum("ijn,jkn->ikn", JQBt, W)
        return np.einsum("ikn,kpn->ipn", JQBtW, ANinv)

    return transformed
