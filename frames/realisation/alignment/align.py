"""Expressing a solution in a reference frame by minimum constraints."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frames.core.points import Points, as_points, evolve, locate
from frames.core.result import Displayable, Statistics
from frames.geodesy.epochs import Epoch, decimal_year
from frames.helmert.transformation import Helmert
from frames.leastsquares.statistics import CONFIDENCE, OUTLIER_ALPHA, check_probability
from frames.realisation.alignment.agreement import Comparer
from frames.realisation.alignment.s_transformation import Aligner
from frames.realisation.minimum_constraints import (
    Conditions,
    Offset,
    stated_conditions,
)
from frames.realisation.reference import (
    Common,
    Names,
    at_epochs,
    common_stations,
    loaded,
    local_differences,
)
from frames.stations.constraints import FreeSolution, remove_constraints
from frames.stations.identity import geocentric_points, has_velocity
from frames.support.arrays import Floats, Indices, Mask, read_only
from frames.support.errors import InputError, UndeterminedError, warn


@dataclass(frozen=True, eq=False, repr=False)
class Alignment(Displayable):
    """A solution in the frame of its reference.

    ``transformation`` takes the solution, freed of its constraints, to ``points``. ``common`` names
    the stations that the reference also has, and ``stations`` those that define the datum.
    ``residuals`` are aligned minus reference in metres, one row for each of ``common``: east,
    north and up, then the same for velocities if they were aligned. ``statistics`` and
    ``redundancy`` (along x, y, z) are of the test that the two agree in shape.
    """

    points: Points
    transformation: Helmert
    statistics: Statistics
    common: tuple[str, ...]
    stations: tuple[str, ...]
    rejected: tuple[str, ...]
    residuals: Floats
    redundancy: Floats
    warnings: tuple[str, ...]

    _solution: Points
    _reference: Points
    _rows: Indices
    # Each common station's outlier statistic and its limit.
    _tests: Floats
    _facts: Mapping[str, Any]
    _report = "align"

    def __repr__(self) -> str:
        return f"<Alignment of {len(self.points)} points on {len(self.stations)} stations>"

    @property
    def outliers(self) -> tuple[str, ...]:
        """The stations that define the datum although they fail their test."""
        failing = self._tests[:, 0] > self._tests[:, 1]
        return tuple(self.common[row] for row in np.flatnonzero(failing))


def align(
    solution: Any,
    reference: Any,
    *,
    stations: Names = None,
    exclude: Names = None,
    conditions: str | Iterable[str] = "TRS",
    rate_conditions: str | Iterable[str] | None = None,
    weights: bool | str | Mapping[str, Any] | None = None,
    offset: Offset = None,
    epoch: Epoch | None = None,
    keep_constraints: bool = False,
    reject: bool = False,
    reference_noise: bool = False,
    alpha: float = OUTLIER_ALPHA,
    confidence: float = CONFIDENCE,
) -> Alignment:
    """Move a solution, shape intact, until it has no net motion against reference stations.

    Parameters
    ----------
    solution, reference
        Paths, points or results, geocentric or with a CRS. The solution's a priori constraints are
        removed, and the reference is brought to its epoch.
    stations, exclude
        Names, site codes or DOMES numbers of those that define the datum (by default all that
        both have), and of those that must not.
    conditions
        No net translation, rotation and scale: letters from ``TRS``, or single parameters.
    rate_conditions
        The same for velocities, where both have them, or ``"none"``. By default ``conditions``.
    weights
        As for `Datum`: True or a weighting's name for the reference's covariance, or one a name.
    offset
        PT*, the parameters to adopt from the reference to the result: ``"tz=2mm,drz=0.1mas/yr"``.
    epoch
        The epoch of a solution that has none, or the one to move a solution with velocities to.
    keep_constraints
        Take the solution as its file gives it.
    reject
        Leave stations that disagree out of the datum, worst first.
    reference_noise
        Add the uncertainty that the reference stations give the frame; else they are errorless.
    alpha, confidence
        The false-alarm rate of each station's test, and the level of the global test.
    """
    check_probability(alpha, "alpha")
    on_positions, on_rates = stated_conditions(conditions, rate_conditions, weights, offset)
    given = as_points(loaded(solution))
    catalog = geocentric_points(as_points(loaded(reference)), "the reference")
    free = remove_constraints(geocentric_points(given, "aligning"), keep=keep_constraints)
    removed = free.factor is not None
    notices = [warn(free.doubt)] if free.doubt else []
    free = _dated(free, catalog, None if epoch is None else decimal_year(epoch))
    points = free.points
    on_rates = _possible(on_rates, rate_conditions is not None, points, catalog, notices)
    common = _common(points, catalog, stations, exclude, notices)
    if points.epochs is None:
        free = replace(free, points=_at_reference_epoch(points, common.reference))
    aligner = Aligner(free, common, on_positions, on_rates)
    same = on_rates.parameters == on_positions.parameters
    comparer = Comparer(on_positions.parameters, same, reject, alpha, confidence)
    agreement = aligner.agreement(comparer)
    used = common.chosen.copy()
    used[used] = agreement.used
    aligned, transformation = aligner.realise(used, reference_noise)

    facts = {
        "conditions": on_positions.parameters,
        "rate_conditions": on_rates.parameters,
        "datum": on_positions.datum,
        "offset": {
            **on_positions.datum.offset,
            **{f"d{name}": rate for name, rate in on_rates.datum.offset.items()},
        },
        "constraints_removed": removed,
        "defect": free.null.shape[1],
        "reference_noise": reference_noise,
    }
    paired = evolve(aligned, covariance=None).select(common.rows)
    names = np.array(common.reference.names, dtype=object)
    return Alignment(
        evolve(aligned, frame=catalog.frame, crs=catalog.crs),
        transformation,
        agreement.statistics,
        tuple(names),
        tuple(names[used]),
        tuple(names[common.chosen & ~used]),
        read_only(local_differences(paired, common.reference)),
        read_only(_spread(agreement.redundancy, common.chosen, 0.0)),
        tuple(notices),
        given,
        catalog,
        common.rows,
        _spread(np.column_stack([agreement.tests, agreement.limits]), common.chosen, np.nan),
        facts,
    )


def _possible(
    on_rates: Conditions, stated: bool, points: Points, reference: Points, notices: list[str]
) -> Conditions:
    """The conditions on velocities, or none unless both sides have velocities."""
    if points.velocities is not None and reference.velocities is not None:
        return on_rates
    if (stated and on_rates.parameters) or on_rates.datum.offset:
        raise InputError("conditions on rates need velocities in the solution and the reference")
    if points.velocities is not None:
        notices.append(warn("the reference has no velocities, so the solution's are not aligned"))
    return replace(on_rates, parameters=())


def _dated(free: FreeSolution, reference: Points, epoch: float | None) -> FreeSolution:
    """The solution at the epoch of the alignment: one epoch for all, if it has velocities."""
    points = free.points
    if points.epochs is None:
        epochs = None if epoch is None else np.full(len(points), epoch)
        return replace(free, points=evolve(points, epochs=epochs))
    if points.velocities is None:
        if epoch is not None and np.abs(points.epochs - epoch).max() > 1 / 365:
            raise InputError(
                f"{locate(points)}the solution is at {points.epochs[0]:.4f} and has no "
                "velocities; leave out --epoch, and move the result with frames transform"
            )
        return free
    if epoch is None:
        static = reference.velocities is None and reference.epochs is not None
        epoch = float(np.median(reference.epochs if static else points.epochs))  # type: ignore[arg-type]
    return free.moved(np.where(has_velocity(points), epoch, points.epochs))


def _common(
    points: Points, catalog: Points, stations: Names, exclude: Names, notices: list[str]
) -> Common:
    """The common stations, with the reference at the solution's epochs and under its names."""
    moving = points.velocities is not None and points.epochs is not None
    epoch = float(np.median(points.epochs)) if moving else None  # type: ignore[arg-type]
    common = common_stations(points, catalog, stations, exclude, epoch)
    epochs = None if points.epochs is None else points.epochs[common.rows]
    names = tuple(points.names[row] for row in common.rows)
    reference = evolve(at_epochs(common.reference, epochs, notices), names=names)
    chosen = common.chosen & has_velocity(points)[common.rows] if moving else common.chosen
    if not chosen.any():
        raise UndeterminedError(
            "no station is left to define the datum; choose some with --stations"
        )
    return Common(common.rows, reference, chosen)


def _at_reference_epoch(points: Points, reference: Points) -> Points:
    """A solution without an epoch takes that of the stations that it is tied to."""
    if reference.epochs is None or np.ptp(reference.epochs) > 1 / 365:
        return points
    return evolve(points, epochs=np.full(len(points), reference.epochs.mean()))


def _spread(values: Floats, chosen: Mask, filling: float) -> Floats:
    spread = np.full((len(chosen), values.shape[1]), filling)
    spread[chosen] = values
    return spread
