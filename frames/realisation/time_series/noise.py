"""White plus flicker noise of a position series, by restricted maximum likelihood.

Each of east, north and up has the covariance ``s (1 - phi) D + s phi K``. D holds the positions'
relative variances. K is flicker noise: positions ``tau`` apart differ by a variance of
``2 ln(tau) / pi`` plus a constant, as does white noise of unit variance after half an integration.
The level s has a closed form, and the share phi is searched on a grid.

A long series is averaged in bins, for which K has a closed form too. That keeps the low
frequencies, which decide a velocity or a step. Differences of neighbours within the bins keep the
highest. One eigendecomposition then makes the covariance diagonal for every phi.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.leastsquares.factors import span
from frames.realisation.time_series.trajectory import PositionSeries, Trajectory
from frames.support.arrays import Floats, Indices

# The epochs that a series needs for its noise to be estimated.
LEAST_EPOCHS = 20
# The degrees of freedom that must be left to the noise after the trajectory.
LEAST_FREEDOM = 8
MOST_BINS = 160
# The sigma of a normal distribution over the median of its absolute values.
ROBUST_SIGMA = 1.4826

_RATIOS = np.geomspace(1e-3, 100, 44)
_SHARES = _RATIOS / (1 + _RATIOS)
# Before the data, every share is as likely.
_PRIOR = np.gradient(_SHARES)
# A variance, in square metres, below which a series is errorless.
ROUNDING = 1e-16
# Robust sigmas beyond which a difference of neighbours is a jump or an outlier, and not noise.
_GROSS = 5.0


@dataclass(frozen=True)
class Noise:
    """East, north and up: the sigma of a typical position's white noise, and the flicker's."""

    white: Floats
    flicker: Floats


class BinnedSeries:
    """A series in the basis where both kinds of noise are uncorrelated.

    ``values`` and the trajectory's ``design`` are in that basis. ``spectra`` is ``(shares, bins)``:
    the variances there for a level of one.
    """

    def __init__(self, series: PositionSeries, trajectory: Trajectory) -> None:
        epochs, design = series.epochs, trajectory.design(series.epochs)
        self._weights = weights = np.median(series.variances) / series.variances
        # The trajectory is taken out first, so that rounding does not depend on the motion.
        basis = span(design)
        self.residuals: Floats = series.values - basis @ (basis.T @ series.values)
        self.starts = np.union1d(_bin_starts(epochs), trajectory.firsts(epochs))
        self._totals = np.add.reduceat(weights, self.starts)

        bins = np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(epochs)))
        years = epochs - epochs[0]
        gaps = np.diff(years)
        interval = max(float(np.median(gaps[gaps > 0])), years[-1] * 1e-5)
        centres = np.add.reduceat(weights * years, self.starts) / self._totals
        spreads = np.add.reduceat(weights * (years - centres[bins]) ** 2, self.starts)
        widths = np.sqrt(12 * spreads / self._totals + interval**2)
        scale = 4 * (years[-1] + interval)
        flicker = _flicker(
            (centres[:, None] - centres) / scale, widths[:, None] / scale, widths / scale
        )
        root = np.sqrt(self._totals)
        powers, directions = np.linalg.eigh(flicker * root * root[:, None])
        self._rotation = directions.T * root
        self.spectra: Floats = 1 - _SHARES[:, None] + np.outer(_SHARES, np.maximum(powers, 0.0))
        self.values, self.design = self.transformed(self.residuals), self.transformed(design)
        self._add_neighbours(years / scale, interval / scale, bins)

    def transformed(self, columns: Floats) -> Floats:
        """``(bins, k)`` from ``(n, k)`` values at the series' epochs."""
        sums = np.add.reduceat(columns * self._weights[:, None], self.starts)
        return np.asarray(self._rotation @ (sums / self._totals[:, None]))

    def steps(self, firsts: Indices) -> Floats:
        """`transformed` for unit steps that start at these positions of the series."""
        before = np.append(0.0, np.cumsum(self._weights))
        ends = before[self.starts] + self._totals
        shares = np.clip((ends[:, None] - before[firsts]) / self._totals[:, None], 0.0, 1.0)
        return np.asarray(self._rotation @ shares)

    def _add_neighbours(self, years: Floats, interval: float, bins: Indices) -> None:
        """Pairs of neighbours in a bin, whose differences have nothing to do with its mean."""
        first = np.flatnonzero(bins[:-1] == bins[1:])
        first = first[(first - self.starts[bins[first]]) % 2 == 0]
        white = 1 / self._weights[first] + 1 / self._weights[first + 1]
        differences = (self.residuals[first + 1] - self.residuals[first]) / np.sqrt(white)[:, None]
        self.pairs, self.pair_squares, self.pair_spectrum = 0, np.zeros(3), np.ones(len(_SHARES))
        if not len(first):
            return
        limits = _GROSS * ROBUST_SIGMA * np.median(np.abs(differences), axis=0)
        sound = (np.abs(differences) <= limits).all(axis=1) | (len(first) < LEAST_EPOCHS)
        apart = _flicker(years[first + 1] - years[first], interval, interval)
        flicker = 2 * (_flicker(np.zeros(1), interval, interval) - apart) / white
        self.pairs, self.pair_squares = int(sound.sum()), (differences[sound] ** 2).sum(axis=0)
        self.pair_spectrum = 1 - _SHARES + _SHARES * flicker[sound].sum() / max(self.pairs, 1)


class NoiseFit:
    """The generalised least-squares fit of ``(bins, p)`` columns, for every share of flicker."""

    def __init__(self, series: BinnedSeries, columns: Floats) -> None:
        self.series, self._columns = series, columns
        basis = span(columns)
        self.weights: Floats = 1 / series.spectra
        weighted = self.weights[:, None, :] * basis.T
        lower = np.linalg.cholesky(weighted @ basis)
        # (shares, p, bins): the weights that are left after the fit are P - gain' gain.
        self.gain: Floats = np.linalg.inv(lower) @ weighted
        taken = self.gain.swapaxes(1, 2) @ (self.gain @ series.values)
        # (shares, bins, 3): those weights times the values.
        self.weighted: Floats = self.weights[:, :, None] * series.values - taken
        squares = np.einsum("sbc,bc->sc", self.weighted, series.values)
        self.squares: Floats = squares + series.pair_squares / series.pair_spectrum[:, None]
        self.bin_freedom = len(basis) - basis.shape[1]
        self.freedom = self.bin_freedom + series.pairs
        self._determinants = (
            np.log(series.spectra).sum(axis=1)
            + 2 * np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
            + series.pairs * np.log(series.pair_spectrum)
        )

    def log_chances(self, squares: Floats, weights: Floats | None = None) -> Floats:
        """The logarithm of each share's probability, for square sums whose first axis is the share.

        If they are those after one more coefficient, ``weights`` is its weight at each share.
        """
        freedom = self.freedom if weights is None else self.freedom - 1
        known = np.log(_PRIOR) - self._determinants / 2
        logs = -freedom / 2 * np.log(np.maximum(squares, ROUNDING * freedom))
        logs += known.reshape(-1, *[1] * (squares.ndim - 1))
        if weights is not None:
            logs -= np.log(weights) / 2
        logs -= logs.max(axis=0)
        return np.asarray(logs - np.log(np.exp(logs).sum(axis=0)))

    def noise(self) -> Noise:
        """The noise, as a mean over the shares by their probability."""
        levels = self._weighted_levels()
        return Noise(np.sqrt((1 - _SHARES) @ levels), np.sqrt(_SHARES @ levels))

    def coefficients(self, values: Floats) -> tuple[Floats, Floats]:
        """``(p, 3)`` each: the columns' coefficients for ``(bins, 3)`` values, and their sigmas."""
        roots = np.sqrt(self.weights)[:, :, None]
        gain = np.linalg.pinv(roots * self._columns, rcond=1e-9)
        chances = np.exp(self.log_chances(self.squares))
        variances = (gain**2).sum(axis=2).T @ self._weighted_levels()
        return np.einsum("spc,sc->pc", gain @ (roots * values), chances), np.sqrt(variances)

    def white_estimate_sigmas(self) -> Floats:
        """``(p, 3)``: the sigmas, under this noise, of coefficients fitted as if it were white."""
        gain = np.linalg.pinv(self._columns, rcond=1e-9)
        return np.asarray(np.sqrt(gain**2 @ self.series.spectra.T @ self._weighted_levels()))

    def _weighted_levels(self) -> Floats:
        """``(shares, 3)``: each share's level times its probability.

        Averaging over the shares keeps a flicker that the series only hints at in the sigmas.
        """
        levels = np.maximum(self.squares / (self.freedom - 2), ROUNDING)
        return np.asarray(levels * np.exp(self.log_chances(self.squares)))


def long_enough(series: PositionSeries) -> bool:
    """Whether a series has enough epochs, at different times, to show its noise."""
    if len(series) < LEAST_EPOCHS:
        return False
    return bool(np.count_nonzero(np.diff(series.epochs)) + 1 >= LEAST_EPOCHS)


def _bin_starts(epochs: Floats) -> Indices:
    """The first position of each bin. Bins have equal counts, but none spans a long gap."""
    size = -(-len(epochs) // MOST_BINS)
    if size == 1:
        return np.arange(len(epochs))
    after_gaps = np.flatnonzero(np.diff(epochs) > np.ptp(epochs) / MOST_BINS * 2) + 1
    return np.union1d(np.arange(0, len(epochs), size), after_gaps)


def _flicker(lags: Floats, one: Floats | float, other: Floats | float) -> Floats:
    """The mean of ``-ln|s - t| / pi`` over two intervals of these widths, ``lags`` apart."""

    def twice_integrated(x: Floats) -> Floats:
        squares = x * x
        return np.asarray(squares * (np.log(np.maximum(squares, 1e-300)) - 3) / 4)

    outer, inner = (one + other) / 2, (one - other) / 2
    total = twice_integrated(lags + outer) + twice_integrated(lags - outer)
    total -= twice_integrated(lags + inner) + twice_integrated(lags - inner)
    return np.asarray(-total / (np.pi * one * other))
