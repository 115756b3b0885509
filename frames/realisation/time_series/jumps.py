"""Finding steps in a position series, under white plus flicker noise.

A step at one date gets Student's test along each axis. The noise comes from what the step leaves,
and the test is averaged over the shares of flicker that this allows. The chance that the best of
all dates does as well by accident then follows from how neighbouring dates' tests are correlated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from frames.realisation.time_series.noise import (
    LEAST_FREEDOM,
    ROBUST_SIGMA,
    ROUNDING,
    BinnedSeries,
    NoiseFit,
    long_enough,
)
from frames.realisation.time_series.trajectory import (
    PositionSeries,
    Trajectory,
    shows_seasons,
)
from frames.support.arrays import Floats, Indices

# The positions that a segment needs. Fewer in a row that stand apart are outliers.
SHORTEST_SEGMENT = 4
MOST_JUMPS = 30
# Steps hide each other by passing for flicker, so candidates are gathered up to this probability.
_CANDIDATE = 0.5
_SHORT_LIST = 12
# The two tests of `_chance_of_accident` often fire together, and so count as this many.
_TWO_TESTS = 1.5
# Robust sigmas from the running median beyond which a position is left out of the search.
_SPIKE = 4.5


@dataclass(frozen=True)
class FoundStep:
    """A step of ``size`` metres east, north and up."""

    epoch: float
    size: Floats
    sigmas: Floats


@dataclass(frozen=True)
class _Best:
    """The best of some dates: the first position after it, and the step there."""

    first: int
    size: Floats
    probability: float


def find_steps(series: PositionSeries, known: Trajectory, alpha: float) -> list[FoundStep] | None:
    """The steps beyond the ``known`` trajectory, or None if the series is too short to tell.

    A series without any gets one with the probability ``alpha``.
    """
    if not long_enough(series):
        return None
    # Seasons that were left in would pass for steps.
    known = replace(known, seasonal=shows_seasons(series.epochs, span=1.0))
    values, limits = _detrended(series, known.moving)
    usable = np.asarray((np.abs(values - _running_median(values)) <= limits).all(axis=1))
    while True:
        chosen = series.select(usable)
        firsts = _stepping(chosen, known, alpha) if long_enough(chosen) else None
        if not firsts:
            return None if firsts is None else []
        # A few outliers in a row can pass for a short segment, filled up with sound positions.
        before = usable.sum()
        for rows in np.split(np.flatnonzero(usable), firsts):
            if len(rows) < 2 * SHORTEST_SEGMENT:
                apart = np.abs(values[rows] - np.median(values[rows], axis=0)) > limits[rows]
                usable[rows] = ~apart.any(axis=1)
        if usable.sum() == before:
            return _measured(chosen, known, np.array(firsts))


def _stepping(series: PositionSeries, known: Trajectory, alpha: float) -> list[int] | None:
    """The first position after each step, or None if too few are left to the noise."""
    search = _Search(series, known)
    best = search.best([])
    if best is None:
        return None
    firsts: list[int] = []
    evidence = [0.0]
    while best is not None and best.probability < max(_CANDIDATE, alpha):
        firsts.append(search.dated(best, firsts))
        evidence.append(evidence[-1] + np.log(alpha / max(best.probability, 1e-300)))
        best = search.best(firsts) if len(firsts) < MOST_JUMPS else None
    # A doubtful candidate stays only if later ones make up for it, as after a step up and down.
    return search.confirmed(firsts[: int(np.argmax(evidence))], alpha)


def _measured(series: PositionSeries, known: Trajectory, firsts: Indices) -> list[FoundStep]:
    """The steps before these positions of the series, from bins that end at each."""
    epochs = (series.epochs[firsts - 1] + series.epochs[firsts]) / 2
    stepping = replace(known, breaks=sorted([*known.breaks, *epochs]))
    binned = BinnedSeries(series, stepping)
    steps = binned.steps(firsts)
    columns = np.hstack([binned.transformed(known.design(series.epochs)), steps])
    fit = NoiseFit(binned, columns)
    sizes, sigmas = fit.coefficients(binned.transformed(series.values))
    count = len(firsts)
    return list(map(FoundStep, epochs.tolist(), sizes[-count:], sigmas[-count:]))


class _Search:
    """One series, and the dates at which it may step. A date is the first position after it."""

    def __init__(self, series: PositionSeries, known: Trajectory) -> None:
        self._series, self._design = series, known.design(series.epochs)
        self._binned = binned = BinnedSeries(series, known)
        count = len(series)
        self._edges = [0, *known.firsts(series.epochs).tolist(), count]
        # A step is tried between the bins and in the middle of each.
        middles = (binned.starts + np.append(binned.starts[1:], count)) // 2
        ends = [edge + side * SHORTEST_SEGMENT for edge in (0, count) for side in (-1, 1)]
        dates = np.unique(np.concatenate([binned.starts, middles, ends]))
        self._dates = self._possible(dates, [])
        self._steps = binned.steps(self._dates)
        self._bin_size = -(-count // len(binned.starts))

    def best(self, firsts: list[int], near: int | None = None) -> _Best | None:
        """The likeliest step beside those at ``firsts``: anywhere, or only ``near`` a date."""
        fit = NoiseFit(
            self._binned,
            np.hstack([self._binned.design, self._binned.steps(np.array(firsts, int))]),
        )
        if fit.bin_freedom <= LEAST_FREEDOM:
            return None
        usable = np.isin(self._dates, self._possible(self._dates, firsts))
        dates, steps = self._dates[usable], self._steps[:, usable]
        if near is not None and near not in dates:
            place = int(np.searchsorted(dates, near))
            dates = np.insert(dates, place, near)
            steps = np.insert(steps, place, self._binned.steps(np.array([near]))[:, 0], axis=1)
        # By share of flicker and date: the weight of the step, and its weighted values.
        shares, rank, bins = fit.gain.shape
        absorbed = (fit.gain.reshape(-1, bins) @ steps).reshape(shares, rank, len(dates))
        whole = fit.weights @ steps**2
        weights = whole - np.einsum("spd,spd->sd", absorbed, absorbed)
        weights = np.where(weights > 1e-9 * whole, weights, np.inf)
        pulls = (fit.weighted.swapaxes(1, 2).reshape(-1, bins) @ steps).reshape(
            shares, 3, len(dates)
        )
        tried = np.isfinite(weights).all(axis=0)
        if near is not None:
            tried &= np.abs(dates - near) <= 2 * self._bin_size + 2
        if not tried.any():
            return None
        # A quick test, with the noise as it is without the step, picks the dates worth a full one.
        chances = np.exp(fit.log_chances(fit.squares)) / np.maximum(fit.squares, ROUNDING)
        gains = pulls**2 / weights[:, None, :]
        quick = np.where(tried, np.einsum("sc,scd->d", chances, gains), -1.0)
        short = np.argsort(-quick)[: min(_SHORT_LIST, tried.sum())]
        tests, chances = _tests(fit, gains[:, :, short], weights[:, None, short])
        place = int(tests.sum(axis=0).argmax())
        date, chances = short[place], chances[:, :, place]

        share = fit.log_chances(fit.squares).argmax(axis=0)
        together = fit.weights[share] @ (steps[:, :-1] * steps[:, 1:])
        together -= np.einsum("spd,spd->sd", absorbed[share, :, :-1], absorbed[share, :, 1:])
        correlations = together / np.sqrt(weights[share, :-1] * weights[share, 1:])
        return _Best(
            first=int(dates[date]),
            size=(chances * pulls[:, :, date] / weights[:, date, None]).sum(axis=0),
            probability=_chance_of_accident(tests[:, place], correlations),
        )

    def dated(self, best: _Best, firsts: list[int]) -> int:
        """The date of a step within its bins: where two levels fit the positions around it best."""
        if self._bin_size == 1:
            return best.first
        series, reach = self._series, max(2 * self._bin_size, 12)
        edges = np.array(self._edges + firsts)
        start = max(best.first - reach, edges[edges < best.first].max())
        end = min(best.first + reach, edges[edges > best.first].min())
        dates = self._possible(np.arange(start + 1, end), firsts)
        dates = dates[np.abs(dates - best.first) <= max(3 * self._bin_size // 2, 3)]

        steps = np.arange(len(series))[:, None] >= np.array([*firsts, best.first])
        design = np.hstack([self._design, steps])
        coefficients = np.linalg.lstsq(design, self._binned.residuals)[0]
        values = self._binned.residuals - design[:, :-1] @ coefficients[:-1]
        scatter = np.maximum(np.median(np.abs(np.diff(values, axis=0)), axis=0), 1e-9)
        along = values[start:end] @ (best.size / scatter**2)
        weights = 1 / series.variances[start:end]
        sums = np.cumsum(weights * (along - np.average(along, weights=weights)))
        before = np.cumsum(weights)[dates - start - 1]
        gains = -sums[dates - start - 1] / np.sqrt(before * (weights.sum() - before))
        return int(dates[gains.argmax()])

    def confirmed(self, firsts: list[int], alpha: float) -> list[int]:
        """Date and test each candidate beside the others, and drop the weakest until all pass."""
        while True:
            chances: dict[int, float] = {}
            for index, first in enumerate(firsts):
                others = firsts[:index] + firsts[index + 1 :]
                best = self.best(others, near=first)
                if best is not None and best.first != first:
                    firsts[index] = self.dated(best, others)
                chances[firsts[index]] = 1.0 if best is None else best.probability
            if all(chance < alpha for chance in chances.values()):
                return sorted(chances)
            firsts.remove(max(chances, key=chances.__getitem__))

    def _possible(self, dates: Indices, firsts: list[int]) -> Indices:
        """The dates that lie between two epochs and leave no segment too short."""
        dates = dates[(dates > 0) & (dates < len(self._series))]
        room = np.abs(dates[:, None] - np.array(self._edges + firsts)).min(axis=1)
        epochs = self._series.epochs
        return dates[(room >= SHORTEST_SEGMENT) & (epochs[dates] > epochs[dates - 1])]


def _tests(fit: NoiseFit, gains: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A chi-square for each axis and date, from what the step takes off the square sums.

    Also, by share of flicker, axis and date: the share's probability.
    """
    floor = ROUNDING * fit.freedom
    before = np.maximum(fit.squares[:, :, None], floor)
    after = np.maximum(before - gains, floor)
    logs = fit.log_chances(after, weights)
    # Student's t as a normal deviate, which is good far into the tail.
    deviates = np.sqrt((fit.freedom - 1.5) * np.log(before / after))
    tails = np.logaddexp.reduce(logs + special.log_ndtr(-deviates), axis=0)
    return special.ndtri_exp(tails) ** 2, np.exp(logs)


def _detrended(series: PositionSeries, moving: bool) -> tuple[Floats, Floats]:
    """The values without their slope, and how far each may lie from its neighbours.

    Both come from medians, which neither a step nor an outlier moves.
    """
    values = series.values
    if moving:
        lag = max(len(series) // 20, 1)
        years = series.epochs[lag:] - series.epochs[:-lag]
        slopes = (values[lag:] - values[:-lag])[years > 0] / years[years > 0, None]
        values = values - np.outer(series.epochs - series.epochs[0], np.median(slopes, axis=0))
    sigmas = np.sqrt(series.variances)[:, None]
    differences = np.diff(values, axis=0) / np.hypot(sigmas[1:], sigmas[:-1])
    scatter = ROBUST_SIGMA * np.median(np.abs(differences), axis=0)
    return values, _SPIKE * sigmas * np.maximum(scatter, np.sqrt(ROUNDING))


def _running_median(values: Floats) -> Floats:
    """It follows any step, but not fewer positions in a row than a segment needs."""
    reach = SHORTEST_SEGMENT - 1
    windows = sliding_window_view(values, 2 * reach + 1, axis=0)
    return np.pad(np.sort(windows, axis=2)[:, :, reach], ((reach, reach), (0, 0)), mode="edge")


def _chance_of_accident(tests: Floats, correlations: Floats) -> float:
    """The chance of a step as clear as one with these three tests, at any date.

    Their sum finds a step in any direction, and the largest one along an axis, as most are.
    """
    whole = _upcrossings(float(tests.sum()), 3, correlations.mean(axis=0))
    along_axes = sum(_upcrossings(float(tests.max()), 1, each) for each in correlations)
    return float(-np.expm1(-_TWO_TESTS * min(whole, along_axes)))


def _upcrossings(level: float, rank: int, correlations: Floats) -> float:
    """How often a chain of chi-square tests is expected to rise above a high level.

    The chain is taken as Gauss-Markov, with these correlations between neighbours. The factor
    ``nu`` allows for its finite steps.
    """
    level = max(level, rank)
    distances = np.clip(1 - correlations, 1e-12, 1.0)
    half = np.sqrt(level * distances / 2)
    below, density = special.ndtr(half), np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi)
    nu = (below - 0.5) / (half * (half * below + density))
    level_times_density = (level / 2) ** (rank / 2) * np.exp(-level / 2) / special.gamma(rank / 2)
    return float(2 * level_times_density * (distances @ nu) + special.chdtrc(rank, level))
