"""Finding a combination's jumps, and then its outliers, from one round's residuals to the next."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from frames.geodesy.ellipsoid import horizon_at
from frames.geodesy.epochs import as_datetime, decimal_year
from frames.leastsquares.statistics import critical_square
from frames.realisation.combination.equations import StackResiduals
from frames.realisation.combination.identification import StationHistory
from frames.realisation.combination.inventory import Inventory
from frames.realisation.combination.unknowns import StackUnknowns
from frames.realisation.time_series.jumps import FoundStep, find_steps
from frames.realisation.time_series.noise import LEAST_EPOCHS, MOST_BINS
from frames.realisation.time_series.trajectory import PositionSeries, Trajectory
from frames.support.arrays import Floats, Indices, Mask, place_in_group
from frames.support.errors import InputError
from frames.support.options import option
from frames.support.threads import single_blas_thread

_MOST_SEARCHES = 8
# The sigmas by which a jump must have moved other stations for them to be searched again.
_NOTICEABLE = 0.5
# The chi-square that the best of a series' dates needs to be a step, roughly.
_TYPICAL_LIMIT = 20.0
# Each rejection lowers the scatter a little. A test within this factor of its limit starts no
# further round, or a long series would always have one more.
_TOLERANCE = 1.05
# A variance factor this many times the usual one may be the work of outliers.
_LARGE_FACTOR = 4.0
# The positions that a segment needs before one can be told from the others as an outlier.
_LEAST_POSITIONS = 3
# The tests that a station needs before its own scatter is trusted.
_LEAST_TESTS = 10


class _Candidate(NamedTuple):
    station: int
    step: FoundStep


class SeriesScreening:
    """The jumps that have been found, and the positions that are kept.

    Jumps come first, with a search that outliers do not disturb. Otherwise the positions after a
    late jump would all be rejected.
    """

    def __init__(
        self,
        inventory: Inventory,
        stations: Sequence[StationHistory],
        *,
        jump_alpha: float | None,
        reject: bool,
        alpha: float,
    ) -> None:
        """Without ``jump_alpha`` no jumps are searched for."""
        self._inventory, self._stations = inventory, stations
        self.jump_alpha, self.reject = jump_alpha, reject
        self._searches_left = 0 if jump_alpha is None else _MOST_SEARCHES
        self._limits = np.append(np.nan, np.sqrt(critical_square(np.arange(1, 7), alpha)))
        self._rounds = 0
        self._rejecting = reject
        self.jumps: dict[int, list[FoundStep]] = {}
        # The stations whose series are too short for a search.
        self.unsearched: list[int] = []
        self.kept: Mask = np.ones(len(inventory.epochs), dtype=bool)
        # The test that each rejected row failed.
        self.failed: dict[int, float] = {}

    @property
    def jump_epochs(self) -> dict[int, list[float]]:
        return {station: [step.epoch for step in steps] for station, steps in self.jumps.items()}

    @property
    def needs_tests(self) -> bool:
        """Whether the next fit is to be searched for outliers."""
        return self.reject and not self._searches_left

    @property
    def finished(self) -> bool:
        return not self._searches_left and not self._rejecting

    def revise(
        self,
        unknowns: StackUnknowns,
        fit: StackResiduals,
        weighted: bool,
        show: Callable[[str], None],
    ) -> bool:
        """Go through a fit, and say whether the jumps or the kept positions have changed.

        ``weighted`` says that the variance factors have settled.
        """
        self._rounds += 1
        if self._searches_left:
            return self._search(unknowns, fit, show)
        # The first round has the stated sigmas, which may be wrong by any factor.
        if not self.reject or (self._rounds == 1 and not weighted):
            return False
        tests, limits = self.tests(fit)
        rows = self._clear_outliers(unknowns, fit.tests, tests, limits / _TOLERANCE)
        if not (tests > limits)[rows].any():
            rows = rows[:0]
        self.kept[rows] = False
        self.failed.update(zip(rows.tolist(), tests[rows].tolist(), strict=True))
        self._rejecting = len(rows) > 0
        return self._rejecting

    def tests(self, fit: StackResiduals) -> tuple[Floats, Floats]:
        """Each row's test and its limit.

        A station that is noisier than its sigmas say would lose position after position. So for
        rejection it is tested against its own scatter, where that is the larger.
        """
        tests = self._unmasked(fit) if self.reject else fit.tests
        medians = np.append(np.nan, special.chdtri(np.arange(1, 7), 0.5))
        for station in self._stations if self.reject else ():
            rows = station.rows[(fit.ranks[station.rows] > 0) & ~self._inventory.tie[station.rows]]
            if len(rows) >= _LEAST_TESTS:
                factor = np.median(tests[rows] ** 2 / medians[fit.ranks[rows]])
                tests[rows] /= np.sqrt(max(factor, 1.0))
        return tests, self._limits[fit.ranks] * (_TOLERANCE if self.reject else 1.0)

    def _unmasked(self, fit: StackResiduals) -> Floats:
        """The tests, where several outliers have raised their solution's variance factor.

        They would hide each other. So a solution with a large factor is tested with the factor that
        it has without its worst few, if they all fail then. That is never below the usual one.
        """
        tests, starts = fit.tests.copy(), self._inventory.starts
        usual = np.median(fit.factors) / fit.factors
        for index in np.flatnonzero(usual < 1 / _LARGE_FACTOR):
            rows = np.arange(starts[index], starts[index + 1])
            rows = rows[fit.ranks[rows] > 0]
            worst = rows[np.argsort(-tests[rows])][: (len(rows) + 1) // 3]
            squares = fit.square_sums[index] / fit.factors[index] - np.cumsum(tests[worst] ** 2)
            freedom = np.maximum(fit.redundancy[index] - np.cumsum(fit.ranks[worst]), 1.0)
            sigmas = np.sqrt(np.clip(squares / freedom, usual[index], 1.0))
            failing = tests[worst] > _LARGE_FACTOR**0.5 * sigmas * self._limits[fit.ranks[worst]]
            tests[rows] /= sigmas[failing].min(initial=1.0)
        return tests

    def _search(
        self, unknowns: StackUnknowns, fit: StackResiduals, show: Callable[[str], None]
    ) -> bool:
        """Search every station afresh, now that the last jumps no longer bend the parameters."""
        assert self.jump_alpha is not None
        candidates: list[_Candidate] = []
        self.unsearched, again = [], self.jump_alpha * self._stricter()
        with single_blas_thread():
            for index, station in enumerate(self._stations):
                show(f"jumps, {index + 1:,} of {len(self._stations):,} stations")
                series = position_series(self._inventory, station, fit, self.kept)
                known = Trajectory(station.breaks, station.velocity_breaks, unknowns.moving, False)
                steps = find_steps(series, known, again if index in self.jumps else self.jump_alpha)
                if steps is None and len(series):
                    self.unsearched.append(index)
                candidates += [_Candidate(index, _to_the_second(step)) for step in steps or ()]
        if not candidates and len(self.unsearched) == self._observed_stations():
            raise InputError(
                f"a search for jumps needs a station at {LEAST_EPOCHS} or more epochs, and none "
                f"is; leave out {option('find_jumps', True)}"
            )
        coupled = any(each.free and not each.tie for each in self._inventory.solutions)
        accepted = self._without_echoes(candidates) if coupled else candidates
        jumps: dict[int, list[FoundStep]] = {}
        for index, step in accepted:
            jumps.setdefault(index, []).append(step)
        new = [each.step for each in candidates if self._is_new(each)]
        clearest = max((np.linalg.norm(step.size / step.sigmas) for step in new), default=0.0)
        repeat = len(accepted) < len(candidates) or self._passed_on() * clearest > _NOTICEABLE
        self._searches_left = self._searches_left - 1 if repeat and coupled else 0
        before, self.jumps = self.jump_epochs, jumps
        return self.jump_epochs != before

    def _observed_stations(self) -> int:
        usable = ~self._inventory.tie & ~self._inventory.long_term
        return sum(bool(usable[station.rows].any()) for station in self._stations)

    def _stricter(self) -> float:
        """The factor on the false-alarm rate for a station whose steps are already in the model.

        The solutions' parameters take a share of its noise, but no longer of those steps, which
        would so confirm themselves.
        """
        solutions = [each for each in self._inventory.solutions if not each.tie]
        parameters = sum(len(each.free) for each in solutions)
        left = max(1 - parameters / (3 * self._inventory.starts[len(solutions)]), 0.5)
        return float(np.exp(-_TYPICAL_LIMIT / 2 * (left**-2 - 1)))

    def _passed_on(self) -> float:
        """The most of its step that one of n stations passes on, through seven parameters."""
        return min(7 / float(np.median(np.diff(self._inventory.starts))), 0.7)

    def _window(self) -> float:
        """The years within which two steps may be at one date."""
        span = self._inventory.last_epoch - self._inventory.first_epoch
        return 4 * span / min(MOST_BINS, len(self._inventory.solutions))

    def _is_new(self, candidate: _Candidate) -> bool:
        earlier = self.jumps.get(candidate.station, ())
        return all(abs(step.epoch - candidate.step.epoch) > self._window() for step in earlier)

    def _without_echoes(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """Without new steps that come with a much larger new one at another station.

        A jump that is not yet modelled moves its solutions' parameters, and so every station a
        little. The real ones among these steps are found again in the next search.
        """
        new = np.array([self._is_new(each) for each in candidates], dtype=bool)
        stations = np.array([each.station for each in candidates])
        epochs = np.array([each.step.epoch for each in candidates])
        sizes = np.array([np.linalg.norm(each.step.size) for each in candidates])
        share, window = self._passed_on(), self._window()
        kept = []
        for row, each in enumerate(candidates):
            rivals = new & (stations != each.station) & (np.abs(epochs - epochs[row]) <= window)
            if not new[row] or sizes[row] >= share * sizes[rivals].max(initial=0.0):
                kept.append(each)
        return kept

    def _clear_outliers(
        self, unknowns: StackUnknowns, plain: Floats, tests: Floats, limits: Floats
    ) -> Indices:
        """The failing rows that no worse one, in their solution or at their station, explains.

        The ``plain`` tests, before any scaling, say which is worse.
        """
        inventory = self._inventory
        usable = self.kept & ~inventory.tie
        counts = np.bincount(unknowns.segment[usable], minlength=len(unknowns.draft))
        enough = counts[unknowns.segment] >= _LEAST_POSITIONS
        rows = np.flatnonzero((tests > limits) & usable & enough)
        rows = rows[np.argsort(-plain[rows], kind="stable")]
        own, segments = plain[rows], unknowns.segment[rows]

        # The share of its test that one row passes on to another, at the most.
        parameters = np.array([len(each.free) for each in inventory.solutions])
        in_solution = np.minimum(2 * parameters / np.diff(inventory.starts), 1.0)
        correlated = np.array([each.datum_terms is not None for each in inventory.solutions])
        in_solution = np.maximum(in_solution, 0.3 * correlated)[inventory.solution[rows]]
        at_station = np.minimum(4 * unknowns.terms.shape[1] / counts[segments], 1.0)

        explained = in_solution * _worse(own, inventory.solution[rows])
        explained += at_station * _worse(own, unknowns.station[segments])
        explained += in_solution * at_station * _worse(own, np.zeros_like(rows))
        rows = rows[tests[rows] * (1 - explained / own) > limits[rows]]
        # A segment never loses most of its positions at once.
        order = place_in_group(unknowns.segment[rows])
        return rows[order < (counts[unknowns.segment[rows]] - 1) // 2]


def position_series(
    inventory: Inventory, station: StationHistory, fit: StackResiduals, kept: Mask
) -> PositionSeries:
    """A station's positions in the combined frame, less its draft."""
    rows = station.rows
    rows = rows[kept[rows] & ~inventory.tie[rows] & ~inventory.long_term[rows]]
    horizon = horizon_at(inventory.coordinates[[station.site.row]])[0]
    values = (fit.adjusted[rows] - fit.residuals[rows]) @ horizon.T
    return PositionSeries(inventory.moments[rows], values, fit.variances[rows]).by_day(
        station.breaks
    )


def _to_the_second(step: FoundStep) -> FoundStep:
    """The step at an epoch that a list of discontinuities can hold."""
    return replace(step, epoch=decimal_year(as_datetime(step.epoch)))


def _worse(descending: Floats, groups: Indices) -> Floats:
    """The worst test of each row's group, or zero for that worst row itself."""
    _, first, which = np.unique(groups, return_index=True, return_inverse=True)
    worst = descending[first][which]
    worst[first] = 0.0
    return worst
