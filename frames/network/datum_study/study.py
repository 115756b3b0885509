"""Several datums of one adjustment, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from frames.core.covariance import LowRankCovariance
from frames.core.points import Points
from frames.core.result import Result, record_of
from frames.datum.definition import Datum, as_datum
from frames.helmert.transformation import Helmert
from frames.network.adjustment.adjust import NetworkLike
from frames.network.adjustment.realised import as_helmert, realised_parameters
from frames.network.adjustment.result import Adjustment
from frames.network.adjustment.summary import AdjustmentStatistics
from frames.network.datum_study.choice import (
    Candidates,
    adjustment_from,
    estimated_covariance,
    free_motions,
)
from frames.support.arrays import Floats, read_only
from frames.support.errors import collected_warnings, listing
from frames.support.options import option, warn_of_no_effect

DatumLike: TypeAlias = Datum | str | Iterable[str] | None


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


class _ByLabel(dict[str, StudiedDatum]):
    """A datum also answers to the text that it was given as: ``"2,5"`` for the label ``2, 5``."""

    def __missing__(self, text: str) -> StudiedDatum:
        if (label := str(as_datum(text))) not in self:
            raise KeyError(f"no datum {text!r}; there are {'; '.join(self)}")
        return self[label]


@dataclass(frozen=True, eq=False, repr=False)
class DatumStudy(Result[Adjustment]):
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
        return self._record.points

    @property
    def statistics(self) -> AdjustmentStatistics:
        """The adjustment's statistics, which no datum changes."""
        return self._record.statistics

    @property
    def residuals(self) -> Floats:
        """The observations' residuals, which no datum changes."""
        return self._record.residuals

    @property
    def redundancy(self) -> Floats:
        """The observations' redundancy numbers, which no datum changes."""
        return self._record.redundancy

    @property
    def _record(self) -> Adjustment:
        return list(self.datums.values())[-1].adjustment


def study_datums(
    adjustment: Adjustment | NetworkLike,
    datums: Mapping[str, DatumLike] | Iterable[DatumLike] | Datum = (),
    *,
    candidates: str | Iterable[str] | None = None,
    optimal: bool = False,
    best: int | None = None,
) -> DatumStudy:
    """Lay datums of a free network side by side, after the one that it was adjusted in.

    Parameters
    ----------
    adjustment : Adjustment, Network, path or sequence
        The result of `frames.adjust`; or a network, which is adjusted first. Sigmas of its a priori
        points are the reference's noise.
    datums : list or mapping
        A list of datums, each as `frames.adjust` takes it, or a mapping from labels to them.
    candidates : str or list of str, optional
        The points that ``optimal`` and ``best`` may use. By default, all with given coordinates.
    optimal : bool
        Add the datum whose weights give the least total variance.
    best : int, optional
        Add the datum on the best so many candidates: equally weighted, and with ``optimal``
        optimally weighted as well.

    Returns
    -------
    DatumStudy
        Its ``datums`` map each label to the variances, parameters and adjustment of that datum.

    Raises
    ------
    InputError
        If the network is not free, or ``candidates`` are given with nothing to choose.
    UndeterminedError
        If a datum leaves a motion free.

    References
    ----------
    J. L. Vacaflor, *Marcos de referencia y parámetros de transformación en soluciones óptimas de la
    compensación de una red geodésica libre*, Mecánica Computacional XXVII (2008), 2861-2873.

    Examples
    --------
    >>> from frames import Network, Points
    >>> marks = Points(["A", "B", "C"], [100.0, 101.0, 103.0])
    >>> loop = Network(marks).observe("dh", ["A", "B", "C"], ["B", "C", "A"],
    ...                               values=[1.003, 2.001, -3.001], sigmas="2mm")
    >>> study = study_datums(loop, ["A"])
    >>> {label: round(each.trace * 1e6, 1) for label, each in study.datums.items()}
    {'all points': 2.0, 'A': 4.0}
    """
    if isinstance(datums, str | Datum):
        datums = [datums]
    if isinstance(datums, Mapping):
        listed = [(str(label), as_datum(datum)) for label, datum in datums.items()]
    else:
        listed = [(str(datum), datum) for datum in map(as_datum, datums)]
    with collected_warnings() as warnings:
        first = adjustment_from(adjustment)
        free_motions(first)
        if optimal or best is not None:
            listed += _chosen(Candidates.of(first, candidates), optimal, best)
        elif candidates is not None:
            cause = f"no datum is chosen without {option('optimal', True)} or {option('best', 3)}"
            warn_of_no_effect("candidates", cause)
        from_file = record_of(first).outcome.problem.selection is not None
        label = "the file's own" if from_file and first.datum.points is None else str(first.datum)
        studied = {label: _study(first, first)}
        for label, datum in listed:
            label = f"{label} ({len(studied) + 1})" if label in studied else label
            studied[label] = _study(first.with_datum(datum), first)
    return DatumStudy(_ByLabel(studied), tuple(dict.fromkeys([*first.warnings, *warnings])))


def _chosen(pool: Candidates, optimal: bool, best: int | None) -> list[tuple[str, Datum]]:
    listed = []
    if optimal:
        listed.append(("optimal weights", pool.datum(np.arange(len(pool.rows)), True)))
    if best is None:
        return listed
    names = record_of(pool.adjustment).working.names
    for weighted in (False, True) if optimal else (False,):
        chosen = pool.best(best, weighted)
        kind = f"best {best}, optimal weights" if weighted else f"best {best}"
        label = f"{kind}: {listing(names[row] for row in pool.rows[chosen])}"
        listed.append((label, pool.datum(chosen, weighted)))
    return listed


def _study(adjustment: Adjustment, first: Adjustment) -> StudiedDatum:
    """The datum estimates the network's motion as ``H xi``, with the gain ``H = (K E')^-1 K``."""
    record, origin = record_of(adjustment), record_of(first)
    freedom, coordinates = record.freedom, record.working.coordinates
    basis, gain = freedom.basis(coordinates), record.projection.gain

    trace = total = float(estimated_covariance(adjustment).variances().sum())
    if (reference := record.outcome.apriori.position_covariance) is not None:
        H = gain.reshape(freedom.defect, -1)
        of_frame = LowRankCovariance(basis, H @ (reference @ H.T))  # E' H C0 H' E
        total += float(of_frame.variances().sum())

    # The norm of ``metric @ p`` is the root mean square by which parameters p move the points.
    metric = np.linalg.qr(basis.reshape(-1, freedom.defect), mode="r") / np.sqrt(len(record.rows))
    by_point = np.moveaxis(gain, 0, 1)[record.rows]
    influence = np.linalg.norm(metric @ by_point, ord=2, axis=(1, 2))

    centre, held = freedom.centre, record.outcome.solution.model.held
    if held.any():
        centre = np.nan_to_num(coordinates[held.sum(axis=1).argmax()])
    values = realised_parameters(origin.working, coordinates, freedom, origin.constraints, centre)
    between = as_helmert(values, freedom, origin.working, centre, centre)
    return StudiedDatum(adjustment.datum, adjustment, trace, total, between, read_only(influence))
