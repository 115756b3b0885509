"""The datum that leaves a network the least total variance.

A datum estimates the network's motion from its reference points with some gain H, where
``H E' = I``. With Q+ the minimum-norm covariance and C0 that of the reference coordinates, the
total variance is ``trace(Q+) + trace(E E' H (Q+ + C0) H')``. It is least when H is the best
linear unbiased estimator, whose weights are the inverse of ``Q+ + C0`` over the reference points.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from frames.core.covariance import Covariance
from frames.core.result import record_of
from frames.datum.constraints import resolve
from frames.datum.definition import Datum, split_names
from frames.datum.freedom import Freedom
from frames.datum.s_transformation import STransformation
from frames.network.adjustment.adjust import NetworkLike, adjust
from frames.network.adjustment.result import Adjustment
from frames.support.arrays import Floats, Indices, chunks
from frames.support.errors import InputError, UndeterminedError, choose, counted, listing, warn
from frames.support.limits import require_matrix
from frames.support.options import option

# Every set of points is tried while that takes fewer than this many matrix elements.
_EXHAUSTIVE = 20_000_000
# Otherwise the search starts from this many different points, divided by the size of the set.
_STARTS = 60
# Points that resist a motion less than this, in the square, do not fix it.
_ADMISSIBLE = 1e-14
# Above this many coordinates, optimal weights are given as the constraints K that they lead to.
_FULL_WEIGHTS = 3000


def choose_datum(
    adjustment: Adjustment | NetworkLike,
    *,
    candidates: str | Iterable[str] | None = None,
    count: int | None = None,
    weights: str = "optimal",
) -> Datum:
    """The datum with the least total variance, the reference coordinates' own noise included.

    That noise is the covariance of the network's a priori points. Without one they are errorless.

    Parameters
    ----------
    adjustment : Adjustment, Network, path or sequence
        A free network's result, in any datum; or a network, which is adjusted first.
    candidates : str or list of str, optional
        Names of the points that may define the datum. By default, all with given coordinates.
    count : int, optional
        Use only the best so many of them. Where there are too many sets to try each, single
        points are exchanged until none improves the set, and a warning says so.
    weights : str
        ``"optimal"``, or ``"equal"`` for a datum that is just a list of points.

    Returns
    -------
    Datum
        For `frames.adjust`, or for ``adjustment.with_datum``.

    Raises
    ------
    InputError
        If the network is not free, or a candidate has no given coordinates.
    UndeterminedError
        If so few points cannot fix the datum.

    References
    ----------
    J. L. Vacaflor, *Weights and transformation parameters in the datum definition of a geodetic
    network*, equation 11. The weights chosen here add the network's own covariance to that of P0.

    Examples
    --------
    >>> from frames import Network, Points
    >>> marks = Points(["A", "B", "C"], [100.0, 101.0, 103.0], sigmas=[0.02, 0.001, 0.02])
    >>> loop = Network(marks).observe("dh", ["A", "B", "C"], ["B", "C", "A"],
    ...                               values=[1.003, 2.001, -3.001], sigmas="2mm")
    >>> choose_datum(loop, count=1, weights="equal").points
    ('B',)
    """
    optimal = choose(weights, ("optimal", "equal"), "weights") == "optimal"
    pool = Candidates.of(adjustment_from(adjustment), candidates)
    chosen = np.arange(len(pool.rows)) if count is None else pool.best(count, optimal)
    return pool.datum(chosen, optimal)


def adjustment_from(given: Adjustment | NetworkLike) -> Adjustment:
    """An adjustment as it is, or that of a network."""
    return given if isinstance(given, Adjustment) else adjust(given)


def free_motions(adjustment: Adjustment) -> Freedom:
    """What a datum has to fix in this adjustment; an error if there is nothing."""
    if not record_of(adjustment).freedom.defect:
        raise InputError(
            "fixed points or observed coordinates already hold this network, so there is no "
            f"datum to choose; adjust it without them, or with {option('free', True)}"
        )
    if record_of(adjustment).outcome.solution.surplus:
        raise InputError(
            "more constraints than the defect have changed this network's shape; "
            "adjust it under minimum constraints to study its datums"
        )
    return record_of(adjustment).freedom


def estimated_covariance(adjustment: Adjustment) -> Covariance:
    """Of all the network's points in the coordinates that it was adjusted in; zero if not found."""
    record = record_of(adjustment)
    estimated, covariance = record.outcome.solution.model.estimated, record.working.covariance
    assert covariance is not None
    return covariance.mapped(estimated[:, :, None] * np.eye(covariance.width))


@dataclass(frozen=True)
class Candidates:
    """The points that a datum may rest on. Sets of them are given by position in ``rows``."""

    adjustment: Adjustment
    rows: Indices
    # (candidates, d, defect): their rows of an E' whose columns are orthonormal over all points.
    basis: Floats
    # Q+ + C0 over the candidates in full, plus ``padding`` times E'E, which makes it regular
    # and changes no estimate.
    noise: Floats
    padding: float

    @classmethod
    def of(cls, adjustment: Adjustment, names: str | Iterable[str] | None) -> Self:
        """The named points, or all whose coordinates were given rather than derived."""
        freedom, points = free_motions(adjustment), record_of(adjustment).working
        rows = _candidate_rows(adjustment, names)
        size = len(rows) * points.dimension
        require_matrix(size, size, "the choice of a datum", "name fewer candidates", copies=5)
        apriori = record_of(adjustment).outcome.apriori
        basis = freedom.basis(apriori.coordinates)
        basis = basis @ np.linalg.inv(np.linalg.qr(basis.reshape(-1, freedom.defect), mode="r"))
        inner = STransformation(basis, resolve(Datum(), apriori, freedom))
        noise = inner.covariance(estimated_covariance(adjustment)).dense(rows)
        if (reference := apriori.position_covariance) is not None:
            noise += reference.dense(rows)
        flat = basis[rows].reshape(size, -1)
        padding = float(np.median(noise.diagonal())) or 1.0
        noise += padding * flat @ flat.T
        # Coordinates that are held or absent have no variance.
        noise[np.diag_indices(size)] += 1e-10 * padding
        return cls(adjustment, rows, basis[rows], noise, padding)

    def datum(self, chosen: Indices, optimal: bool) -> Datum:
        """The datum on these candidates."""
        points = record_of(self.adjustment).working
        names = [points.names[row] for row in self.rows[chosen]]
        if not np.isfinite(self.costs(chosen[None], optimal)[0]):
            raise UndeterminedError(
                f"{listing(names)} cannot fix a datum where "
                f"{record_of(self.adjustment).freedom.describe()}; add points that are well spread"
            )
        if not optimal:
            return Datum(names)
        basis, noise = (part[0] for part in self._parts(chosen[None]))
        size, estimated = points.coordinates.size, basis.any(axis=1)
        columns = np.arange(size).reshape(len(points), -1)[self.rows[chosen]].ravel()[estimated]
        weights = np.linalg.inv(noise[np.ix_(estimated, estimated)])
        if size > _FULL_WEIGHTS:
            matrix = np.zeros((basis.shape[1], size))
            matrix[:, columns] = basis[estimated].T @ weights
            return Datum(matrix=matrix)
        matrix = np.zeros((size, size))
        matrix[np.ix_(columns, columns)] = (weights + weights.T) / 2
        return Datum(names, weights=matrix)

    def best(self, count: int, optimal: bool) -> Indices:
        """The best ``count`` candidates."""
        total, dimension, _ = self.basis.shape
        if not isinstance(count, int | np.integer) or not 1 <= count <= total:
            raise InputError(
                f"cannot choose {count} of {counted(total, 'candidate')}; "
                "a candidate is an adjusted point whose coordinates were given"
            )
        if math.comb(total, count) * (count * dimension) ** 2 <= _EXHAUSTIVE:
            sets = np.array(list(combinations(range(total), count)))
            return sets[np.argmin(self.costs(sets, optimal))]
        warn(
            f"there are too many sets of {count} points to try each: no exchange of one point "
            "improves the one chosen, but a better one may exist"
        )
        starts = np.linspace(0, total - 1, min(total, max(1, _STARTS // count)), dtype=np.intp)
        found = [
            self._exchanged(self._gathered(start, count, optimal), optimal) for start in starts
        ]
        return np.sort(found[np.argmin(self.costs(np.array(found), optimal))])

    def costs(self, sets: Indices, optimal: bool) -> Floats:
        """What each row of ``sets`` adds to the least possible trace; infinite if inadmissible."""
        costs = np.full(len(sets), np.inf)
        size, defect = sets.shape[1] * self.basis.shape[1], self.basis.shape[2]
        for part in chunks(len(sets), max(1, 2**21 // size**2)):
            basis, noise = self._parts(sets[part])
            usable = np.linalg.eigvalsh(basis.mT @ basis)[:, 0] > _ADMISSIBLE
            basis, noise = basis[usable], noise[usable]
            weighted = np.linalg.solve(noise, basis) if optimal else basis
            gain = np.linalg.solve(weighted.mT @ basis, weighted.mT)
            costs[part][usable] = (gain @ noise * gain).sum(axis=(1, 2)) - defect * self.padding
        return costs

    def _parts(self, sets: Indices) -> tuple[Floats, Floats]:
        _, dimension, defect = self.basis.shape
        rows = (sets[:, :, None] * dimension + np.arange(dimension)).reshape(len(sets), -1)
        return self.basis.reshape(-1, defect)[rows], self.noise[rows[:, :, None], rows[:, None]]

    def _gathered(self, first: int, count: int, optimal: bool) -> Indices:
        """A set built point by point: for its spread until it fixes the datum, then by cost."""
        chosen = np.array([first])
        while len(chosen) < count:
            sets = self._with_one_more(chosen)
            costs = self.costs(sets, optimal)
            if not np.isfinite(costs).any():
                basis = self._parts(sets)[0]
                costs = -np.log(np.linalg.eigvalsh(basis.mT @ basis) + 1e-9).sum(axis=1)
            chosen = sets[np.argmin(costs)]
        return chosen

    def _exchanged(self, chosen: Indices, optimal: bool) -> Indices:
        """The set after each member in turn has made way for any better point."""
        least, unchanged = self.costs(chosen[None], optimal)[0], 0
        while unchanged < len(chosen):
            sets = self._with_one_more(chosen[1:])
            costs = self.costs(sets, optimal)
            if costs.min() < least - 1e-9 * self.padding:
                chosen, least, unchanged = sets[np.argmin(costs)], costs.min(), 0
            else:
                chosen, unchanged = np.roll(chosen, -1), unchanged + 1
        return chosen

    def _with_one_more(self, chosen: Indices) -> Indices:
        others = np.setdiff1d(np.arange(len(self.rows)), chosen)
        return np.column_stack([np.tile(chosen, (len(others), 1)), others])


def _candidate_rows(adjustment: Adjustment, names: str | Iterable[str] | None) -> Indices:
    record = record_of(adjustment)
    points, given = record.working, record.outcome.problem.space.working.known
    estimated = record.outcome.solution.model.estimated
    usable = np.asarray((given | ~estimated).all(axis=1) & estimated.any(axis=1))
    rows = np.flatnonzero(usable) if names is None else np.unique(points.index(split_names(names)))
    if derived := [points.names[row] for row in rows[~usable[rows]]]:
        raise InputError(
            f"candidate {listing(derived)} is not an adjusted point with given coordinates, "
            "so no datum can rest on it; leave it out",
            points=derived,
        )
    if not len(rows):
        raise InputError("there is no candidate with given coordinates for a datum to rest on")
    return rows
