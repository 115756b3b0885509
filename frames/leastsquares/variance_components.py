"""Variance factors of groups of observations: ``v'Pv / r``, iterated until they settle.

``v'Pv`` is a group's share of the square sum, and r the sum of its redundancy numbers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from frames.support.arrays import Floats, Indices, Mask

if TYPE_CHECKING:
    from frames.leastsquares.weights import Weights

#: A group with less redundancy than this keeps its sigmas.
LEAST_REDUNDANCY = 0.5
#: Errorless data would drive a factor to zero, and their weight without bound.
SMALLEST_FACTOR = 1e-6

# Below this redundancy, rounding decides the value.
_UNCHECKED = 1e-9


@dataclass(frozen=True)
class VarianceComponents:
    """For each of the sorted `groups`: its size, its shares of v'Pv and of the redundancy."""

    groups: np.ndarray
    counts: Indices
    square_sums: Floats
    redundancy: Floats

    @property
    def factors(self) -> Floats:
        """What each group's variances should be multiplied by; NaN where it has no redundancy."""
        checked = self.redundancy > _UNCHECKED
        return self.square_sums / np.where(checked, self.redundancy, np.nan)


def variance_components(
    residuals: Floats, weights: Weights, redundancy: Floats, groups: ArrayLike
) -> VarianceComponents:
    """Sum ``v'Pv`` and r by labelled groups. Correlated observations belong in one group."""
    labels, numbers = np.unique(np.asarray(groups), return_inverse=True)
    square_sums = np.bincount(numbers, residuals * weights.apply(residuals))
    shares = np.bincount(numbers, redundancy)
    return VarianceComponents(
        labels, np.bincount(numbers), square_sums.astype(np.float64), shares.astype(np.float64)
    )


def estimable(redundancy: ArrayLike) -> Mask:
    """Which groups have enough redundancy for a factor of their own."""
    return np.asarray(redundancy) >= LEAST_REDUNDANCY


def next_factors(
    square_sums: ArrayLike,
    redundancy: ArrayLike,
    *,
    current: ArrayLike = 1.0,
    common: float = 1.0,
    common_dof: float = 0.0,
    smallest: float = SMALLEST_FACTOR,
) -> Floats:
    """One step: ``current (v'Pv + f common) / (r + f)``, for one group or an array of them.

    ``square_sums`` are under the stated variances times ``current``. With ``common_dof`` (f), each
    factor is drawn to a ``common`` one as if by so many more degrees of freedom, which keeps a
    small group from taking all the weight by chance. A group that is not `estimable` keeps its
    factor.
    """
    squares = np.asarray(square_sums, dtype=float) + common_dof * common
    dof = np.asarray(redundancy, dtype=float) + common_dof
    ratios = np.where(estimable(dof), squares / np.maximum(dof, LEAST_REDUNDANCY), 1.0)
    return np.maximum(np.asarray(current) * ratios, smallest)


def common_factor(square_sums: ArrayLike, redundancy: ArrayLike) -> float:
    """The factors' geometric mean by redundancy, which one bad group hardly moves."""
    shares = np.asarray(redundancy, dtype=float)
    factors = np.maximum(np.asarray(square_sums) / np.maximum(shares, _UNCHECKED), SMALLEST_FACTOR)
    return float(np.exp(np.average(np.log(factors), weights=shares + 1e-12)))
