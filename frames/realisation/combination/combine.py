"""Combining solutions and local ties into one frame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from frames.core.covariance import DenseCovariance
from frames.core.points import Points, evolve
from frames.geodesy.epochs import Epoch
from frames.geodesy.units import MM
from frames.leastsquares import statistics
from frames.realisation.combination.contribution import Contribution, Model
from frames.realisation.combination.datum import CombinedDatum, combined_datum
from frames.realisation.combination.inputs import checked_inputs, datum_reference, plan
from frames.realisation.combination.inventory import Census
from frames.realisation.combination.result import Combination, Gatherer
from frames.realisation.combination.solutions import Series, members
from frames.realisation.combination.stacking import Joint, Stack, examine, stack
from frames.realisation.combination.unknowns import VELOCITY_SPAN, Unknowns
from frames.realisation.minimum_constraints import Offset, stated_conditions
from frames.realisation.reference import Names, local_differences
from frames.stations.identity import UNKNOWN_VELOCITY
from frames.stations.segments import moved
from frames.support.arrays import read_only
from frames.support.cluster import connect
from frames.support.errors import InputError, choose, listing, warn


def combine(
    solutions: Iterable[Any],
    *,
    reference: Any = None,
    ties: Iterable[Any] | None = None,
    stations: Names = None,
    exclude: Names = None,
    conditions: str | Iterable[str] = "TRS",
    weights: bool | str | Mapping[str, Any] | None = None,
    offset: Offset = None,
    epoch: Epoch | None = None,
    motion: str = "auto",
    discontinuities: Any = None,
    post_seismic: Any = None,
    keep_constraints: bool = False,
    sigma: str = "aposteriori",
    alpha: float = statistics.OUTLIER_ALPHA,
    confidence: float = statistics.CONFIDENCE,
    scheduler: Any = None,
) -> Combination:
    """Estimate one set of stations from many solutions, each in a frame of its own.

    Parameters
    ----------
    solutions
        Paths, points or results. Paths are read one at a time, so any number fits in memory.
    reference
        The catalog that gives the datum. Without one it is the mean of the solutions' frames.
    ties
        Local surveys, taken as given. Their vectors are observations, and their stations share
        one velocity.
    stations, exclude, weights, offset
        The datum, as for `align`.
    conditions
        The Helmert parameters that each solution gets, and that the datum then settles.
    epoch
        That of the result if it has velocities (by default the mean), and of undated solutions.
    motion
        ``linear`` estimates velocities, ``none`` does not, and ``auto`` does if the solutions
        have them or span a quarter of a year.
    discontinuities, post_seismic
        A list of jumps and a post-seismic model: paths, or what `read` gives for them.
    keep_constraints
        Take the solutions as their files give them.
    sigma
        ``aposteriori`` estimates a variance factor for each solution; ``apriori`` does not.
    alpha, confidence
        The false-alarm rate of each station's test in each solution, and the global test's level.
    scheduler
        The address of a Dask scheduler, or a client. Its workers must see the same files.
    """
    statistics.check_probability(alpha, "alpha")
    statistics.check_probability(confidence, "confidence")
    weigh = choose(sigma, ("aposteriori", "apriori"), "sigma") == "aposteriori"
    stated = stated_conditions(conditions, None, weights, offset)
    given = members(solutions, "solution", keep_constraints)
    if not given:
        raise InputError("there is no solution to combine")
    inputs = checked_inputs(ties, reference, discontinuities, post_seismic, epoch, motion)
    notices: list[str] = []
    with connect(scheduler) as client:
        series = Series(given, client)
        census, unknowns, year = plan(series, inputs, notices)
        deformation = inputs.post_seismic if unknowns.moving else None
        model = Model(unknowns, stated[0].parameters, deformation)
        target = datum_reference(inputs, unknowns.moving)
        datum = combined_datum(unknowns, target, stated, (stations, exclude), year, notices)
        local = [Contribution(member, model, tie=True) for member in inputs.ties]
        stacked = stack(series, local, model, datum, weigh)
        gathered = _gather(series, local, model, stacked, alpha)
    notices += stacked.notices + _reservations(unknowns, gathered)
    points = _points(model, stacked.estimate, year, census, inputs.reference)
    facts = {
        "conditions": stated[0].parameters,
        "datum": stated[0].datum,
        "reference": inputs.reference,
        "post_seismic": inputs.post_seismic,
        "span": (census.epochs.first, census.epochs.last) if np.isfinite(year) else None,
        "factors_estimated": stacked.factors_estimated,
        "eliminated": dict(census.eliminated),
    }
    summary = statistics.summarise(
        observations=stacked.observations,
        unknowns=stacked.unknowns,
        defect=datum.defect,
        vtpv=stacked.vtpv,
        confidence=confidence,
        flagged=gathered.flagged,
    )
    return Combination(
        points,
        summary,
        tuple(gathered.parts[: len(given)]),
        tuple(gathered.parts[len(given) :]),
        tuple(points.names[row] for row in np.flatnonzero(datum.chosen)),
        read_only(gathered.scatter()),
        read_only(np.array([part.redundancy for part in gathered.parts])),
        tuple(gathered.outliers),
        tuple(notices),
        gathered.counts,
        tuple(gathered.tie_residuals),
        _against_reference(points, datum),
        facts,
    )


def _gather(
    series: Series, ties: list[Contribution], model: Model, stacked: Stack, alpha: float
) -> Gatherer:
    gathered, joint = Gatherer(model.unknowns.draft.names, alpha), stacked.estimate
    for index, details in enumerate(examine(series, model, joint)):
        label, factor = series.members[index].label, float(joint.factors[index])
        gathered.add(label, details, stacked.fitness[index], factor)
    for tie, fitness in zip(ties, stacked.fitness[len(series.members) :], strict=True):
        gathered.add(tie.label, tie.details(joint.values, joint.covariance, 1.0), fitness, None)
    return gathered


def _reservations(unknowns: Unknowns, gathered: Gatherer) -> list[str]:
    notices = []
    if weak := [unknowns.draft.names[row] for row in np.flatnonzero(unknowns.weak_segments)]:
        notices.append(
            f"under {VELOCITY_SPAN} years of data give no velocity for {listing(weak)}; each is "
            f"given at its own epoch, with a velocity drawn to 0 by {UNKNOWN_VELOCITY} m/yr"
        )
    size, label = gathered.neglected
    if size > 0.2 * MM:
        notices.append(
            f"{label} is so far turned or scaled from the rest that the linear model may err by "
            f"{size / MM:.1f} mm; align it first"
        )
    return [warn(notice) for notice in notices]


def _points(
    model: Model, joint: Joint, epoch: float, census: Census, reference: Points | None
) -> Points:
    unknowns = model.unknowns
    rows, width = np.arange(len(unknowns.draft)), 6 if unknowns.moving else 3
    epochs = np.where(unknowns.weak_segments, unknowns.mean_epochs, epoch)
    design = unknowns.design(rows, epochs, width)
    state = unknowns.approximate(rows, width) + (design @ joint.values).reshape(-1, width)
    records = {} if census.records is None else {"sinex": census.records}
    frames = census.frames if reference is None else {reference.frame}
    points = evolve(
        unknowns.draft,
        coordinates=state[:, :3],
        velocities=state[:, 3:] if unknowns.moving else None,
        covariance=DenseCovariance(design @ (design @ joint.covariance).T, width),
        epochs=None if np.isnan(epoch) else epochs,
        frame=next(iter(frames)) if len(frames) == 1 else None,
        _metadata={"geocentric": True, **records},
    )
    if np.isnan(epoch):
        blank = ("",) * len(points)
        return evolve(points, columns={**points.columns, "data_start": blank, "data_end": blank})
    return points if model.post_seismic is None else model.post_seismic.attached(points)


def _against_reference(points: Points, datum: CombinedDatum) -> Any:
    if datum.common is None:
        return None
    reference = datum.common.reference
    ours = evolve(points, covariance=None, _metadata={}).select(datum.common.rows)
    if ours.velocities is not None and reference.epochs is not None:
        ours = moved(ours, reference.epochs)
    return reference.names, local_differences(ours, reference)
