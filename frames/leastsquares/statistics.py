"""The statistical tests of every adjustment.

``dof`` is the redundancy behind an estimated variance factor; None means that the factor is
known beforehand. ``alpha`` is the probability of a false alarm.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from frames.core.result import Statistics
from frames.support import options
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError

# Baarda's usual levels for the test of one observation.
OUTLIER_ALPHA = 0.001
POWER = 0.8
CONFIDENCE = 0.95
# A direction with less than this share of its reference variance is checked by nothing.
_UNCHECKED = 1e-8
# Without a reference, only the rounding of a block's own largest eigenvalue counts as zero.
_ROUNDING = 1e-13


class GlobalTest(Statistics):
    """Whether the residuals agree with the stated sigmas. ``lower`` and ``upper`` bound sigma0."""

    passed: bool
    confidence: float
    lower: float
    upper: float


class Summary(Statistics):
    """The figures that every adjustment has. A verb's own statistics add to them."""

    observations: int
    unknowns: int
    defect: int
    dof: int
    vtpv: float
    sigma0: float | None
    global_test: GlobalTest | None


def check_probability(value: float, what: str) -> float:
    """``value`` if it lies strictly between 0 and 1."""
    if not 0 < value < 1:
        raise InputError(f"{what} must lie between 0 and 1 (0.95 is 95 %); got {value}")
    return float(value)


def variance_factor(vtpv: float, dof: int, sigma: str = "aposteriori") -> float:
    """What covariances are scaled by: ``sigma0`` squared, or 1 if a priori or ``dof`` is 0."""
    estimated = options.variance_factor(sigma) == "aposteriori"
    return max(vtpv, 0.0) / dof if estimated and dof > 0 else 1.0


def global_test(vtpv: float, dof: int, confidence: float = CONFIDENCE) -> GlobalTest | None:
    """The two-sided chi-square test that the residuals agree with the stated sigmas.

    Without redundancy there is no test.
    """
    tail = (1 - check_probability(confidence, "confidence")) / 2
    if dof <= 0:
        return None
    lower, upper = (float(special.chdtri(dof, level)) for level in (1 - tail, tail))
    return GlobalTest(
        passed=bool(lower <= vtpv <= upper),
        confidence=confidence,
        lower=math.sqrt(lower / dof),
        upper=math.sqrt(upper / dof),
    )


def summarise(
    *,
    observations: int,
    unknowns: int,
    defect: int,
    vtpv: float,
    confidence: float = CONFIDENCE,
    **more: object,
) -> Summary:
    """The statistics that every result has. ``sigma0`` is None without redundancy."""
    dof = int(observations - unknowns + defect)
    vtpv = max(float(vtpv), 0.0)
    return Summary(
        observations=int(observations),
        unknowns=int(unknowns),
        defect=int(defect),
        dof=dof,
        vtpv=vtpv,
        sigma0=math.sqrt(vtpv / dof) if dof > 0 else None,
        global_test=global_test(vtpv, dof, confidence),
        **more,
    )


def critical_square(rank: Any, alpha: float, dof: int | None = None) -> Any:
    """The limit of a quadratic form ``d' C^-1 d`` of the given rank: chi-square, or rank x F."""
    check_probability(alpha, "alpha")
    if not dof:
        return special.chdtri(rank, alpha)
    return rank * special.fdtri(rank, dof, 1 - alpha)


def p_value(square: Any, rank: Any, dof: int | None = None) -> Any:
    """The probability that chance alone gives a quadratic form as large as ``square``."""
    square = np.maximum(square, 0.0)
    if not dof:
        return special.chdtrc(rank, square)
    return special.fdtrc(rank, dof, square / rank)


def confidence_scale(confidence: float | None, rank: int, dof: int | None = None) -> float:
    """From a standard interval, ellipse or ellipsoid to one of this confidence (None: standard)."""
    if confidence is None:
        return 1.0
    return math.sqrt(critical_square(rank, 1 - check_probability(confidence, "confidence"), dof))


def w_critical(alpha: float = OUTLIER_ALPHA) -> float:
    """The limit of Baarda's w: a residual over its a priori sigma."""
    return math.sqrt(critical_square(1, alpha))


def tau_critical(dof: int, alpha: float = OUTLIER_ALPHA, rank: Any = 1) -> Any:
    """The limit of Pope's tau: a residual over a sigma estimated with that residual included.

    For a group of ``rank`` residuals, tau is the root of their quadratic form over ``sigma0``.
    It is infinite where the redundancy is too small for a test.
    """
    check_probability(alpha, "alpha")
    share = special.betaincinv(rank / 2, np.maximum(dof - rank, 1) / 2, 1 - alpha)
    return np.where(dof > rank, np.sqrt(max(dof, 0) * share), np.inf)[()]


def noncentrality(rank: int = 1, alpha: float = OUTLIER_ALPHA, power: float = POWER) -> float:
    """Baarda's lambda0: the squared size of an error that the test finds with this power."""
    check_probability(power, "power")
    return float(special.chndtrinc(critical_square(rank, alpha), rank, 1 - power))


def detectable_errors(
    weights: Floats, alpha: float = OUTLIER_ALPHA, power: float = POWER, rank: int = 1
) -> Floats:
    """Minimal detectable errors from ``diag(P Qvv P)``; infinite where nothing checks one."""
    with np.errstate(divide="ignore"):
        return np.sqrt(noncentrality(rank, alpha, power) / np.maximum(weights, 0.0))


def quadratic_forms(
    vectors: Floats, blocks: Floats, reference: Floats | None = None
) -> tuple[Floats, Indices]:
    """``v' C+ v`` and the rank of C, for ``(n, k)`` vectors and their ``(n, k, k)`` blocks.

    The covariance of residuals is a difference, and may be nothing but rounding. Give the blocks
    that it was subtracted from as ``reference``, and zeros are judged against those.
    """
    if reference is None:
        values, directions = np.linalg.eigh(blocks)
        counted = values > _ROUNDING * np.maximum(values[:, -1:], 0.0)
    else:
        diagonal = np.diagonal(reference, axis1=1, axis2=2)
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        values, directions = np.linalg.eigh(blocks * scale[:, :, None] * scale[:, None, :])
        vectors = vectors * scale
        counted = values > _UNCHECKED
    along = np.einsum("nij,ni->nj", directions, vectors)
    return (along**2 / np.where(counted, values, np.inf)).sum(axis=1), counted.sum(axis=1)


def sample_subsets(rows: Indices, size: int, most: int = 300) -> list[Indices]:
    """Every subset of ``size`` rows, or ``most`` of them that are the same on every run.

    With half of the rows bad, 300 subsets of three lack a clean one with a chance of 4e-18.
    """
    if math.comb(len(rows), size) <= most:
        return [np.array(subset) for subset in combinations(rows, size)]
    generator = np.random.default_rng(0)
    return [generator.choice(rows, size, replace=False) for _ in range(most)]
