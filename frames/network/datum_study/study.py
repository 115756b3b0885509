"""Several datums of one adjustment, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from frames.core.covariance import LowRankCovariance
from frames.core.points import Points
from frames.core.result import Displayable, Statistics
from frames.datum.definition import Datum, as_datum
from frames.helmert.transformation import Helmert
from frames.network.adjustment.realised import as_helmert, realised_parameters
from frames.network.adjustment.result import Adjustment
from frames.network.datum_study.choice import Candidates, estimated_covariance, free_motions
from frames.support.arrays import Floats, read_only
from frames.support.errors import InputError, listing, warn


@dataclass(frozen=True, eq=False, repr=False)
class StudiedDatum:
    """One datum of a study.

    Attributes
    ----------
    datum, adjustment
        The definition, and the network under it.
    trace
        The sum of the coordinates' variances in m², with the reference taken as errorless.
    total_variance
        The same with the noise of the reference coordinates added.
    transformation
        The Helmert parameters from the study's first datum to this one, about the centroid or
        the fixed point.
    influence
        For each point, how far an error of 1 in its reference coordinates, in the worst
        direction, moves the network's points (root mean square). 0 outside the datum.
    """

    datum: Datum
    adjustment: Adjustment
    trace: float
    total_variance: float
    transformation: Helmert
    influence: Floats

    def __repr__(self) -> str:
        return f"<Datum on {self.datum}: total variance {self.total_variance:.4g} m²>"


@dataclass(frozen=True, eq=False, repr=False)
class DatumStudy(Displayable):
    """What `frames.study_datums` returns. ``datums`` maps each label to its figures.

    ``points``, like ``statistics``, ``residuals`` and ``redundancy``, is that of the last datum.
    """

    datums: Mapping[str, StudiedDatum]
    warnings: tuple[str, ...]

    _report = "datum_study"

    def __repr__(self) -> str:
        return f"<DatumStudy: {'; '.join(self.datums)}>"

    @property
    def best(self) -> str:
        """The label of the datum with the least total variance."""
        return min(self.datums, key=lambda label: self.datums[label].total_variance)

    @property
    def points(self) -> Points:
        """The adjusted points in the last datum."""
        return self._last.points

    @property
    def statistics(self) -> Statistics:
        """The adjustment's statistics, which no datum changes."""
        return self._last.statistics

    @property
    def residuals(self) -> Floats:
        """The observations' residuals, which no datum changes."""
        return self._last.residuals

    @property
    def redundancy(self) -> Floats:
        """The observations' redundancy numbers, which no datum changes."""
        return self._last.redundancy

    @property
    def _last(self) -> Adjustment:
        return list(self.datums.values())[-1].adjustment


def study_datums(
    adjustment: Adjustment,
    datums: Mapping[str, Any] | Iterable[Any] = (),
    *,
    candidates: str | Iterable[str] | None = None,
    optimal: bool = False,
    best: int | None = None,
) -> DatumStudy:
    """Lay datums of a free network side by side, after the one that it was adjusted in.

    Parameters
    ----------
    adjustment
        The result of `frames.adjust`. Sigmas of its a priori points are the reference's noise.
    datums
        A list of datums, each as `frames.adjust` takes it, or a mapping from labels to them.
    candidates
        The points that ``optimal`` and ``best`` may use. By default, all with given coordinates.
    optimal
        Add the datum whose weights give the least total variance.
    best
        Add the datum on the best so many candidates: equally weighted, and with ``optimal``
        optimally weighted as well.
    """
    free_motions(adjustment)
    if candidates is not None and not optimal and best is None:
        raise InputError("candidates serve the choice of a datum; ask for --optimal or --best N")
    if isinstance(datums, str | Datum):
        datums = [datums]
    if isinstance(datums, Mapping):
        listed = [(str(label), as_datum(datum)) for label, datum in datums.items()]
    else:
        listed = [(str(datum), datum) for datum in map(as_datum, datums)]
    warnings = list(adjustment.warnings)
    if optimal or best is not None:
        listed += _chosen(Candidates.of(adjustment, candidates), optimal, best, warnings)
    own = adjustment._outcome.problem.selection is not None and adjustment.datum.points is None
    studied = {"the file's own" if own else str(adjustment.datum): _study(adjustment, adjustment)}
    for label, datum in listed:
        label = f"{label} ({len(studied) + 1})" if label in studied else label
        studied[label] = _study(adjustment.with_datum(datum), adjustment)
        warnings += studied[label].adjustment.warnings
    return DatumStudy(studied, tuple(dict.fromkeys(warnings)))


def _chosen(
    pool: Candidates, optimal: bool, best: int | None, warnings: list[str]
) -> list[tuple[str, Datum]]:
    listed = []
    if optimal:
        listed.append(("optimal weights", pool.datum(np.arange(len(pool.rows)), True)))
    if best is None:
        return listed
    for weighted in (False, True) if optimal else (False,):
        chosen, exhaustive = pool.best(best, weighted)
        names = listing(pool.adjustment._working.names[row] for row in pool.rows[chosen])
        label = f"best {best}{', optimal weights' * weighted}: {names}"
        listed.append((label, pool.datum(chosen, weighted)))
    if not exhaustive:
        message = f"there are too many sets of {best} points to try each: no exchange of one point"
        warnings.append(warn(f"{message} improves the one chosen, but a better one may exist"))
    return listed


def _study(adjustment: Adjustment, first: Adjustment) -> StudiedDatum:
    freedom, coordinates, rows = adjustment._freedom, adjustment._working.coordinates, first._rows
    basis, gain = freedom.basis(coordinates), adjustment._projection.gain
    trace = total = float(estimated_covariance(adjustment).variances().sum())
    if (reference := adjustment._outcome.apriori.position_covariance) is not None:
        flat = gain.reshape(freedom.defect, -1)
        total += float(LowRankCovariance(basis, flat @ (reference @ flat.T)).variances().sum())
    metric = np.linalg.qr(basis.reshape(-1, freedom.defect), mode="r") / np.sqrt(len(rows))
    influence = np.linalg.norm(metric @ np.moveaxis(gain, 0, 1)[rows], ord=2, axis=(1, 2))
    centre = freedom.centre
    held = adjustment._outcome.solution.model.held
    if held.any():
        centre = np.nan_to_num(coordinates[held.sum(axis=1).argmax()])
    values = realised_parameters(first._working, coordinates, freedom, first._constraints, centre)
    between = as_helmert(values, freedom, first._working, centre, centre)
    return StudiedDatum(adjustment.datum, adjustment, trace, total, between, read_only(influence))
