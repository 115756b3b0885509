"""Expressing a solution in a reference frame by minimum constraints."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.containers import PointsLike, is_dataframe
from frames.core.points import (
    Points,
    after,
    attach,
    attached,
    evolve,
    locate,
    points_from,
    reference_of,
)
from frames.datum.adjusted import Adjusted
from frames.formats.inputs import paired_points_from
from frames.geodesy.epochs import Epoch, decimal_year
from frames.leastsquares.statistics import CONFIDENCE, OUTLIER_ALPHA, check_probability
from frames.realisation.alignment.agreement import ShapeTest
from frames.realisation.alignment.result import Alignment, AlignmentRecord
from frames.realisation.alignment.s_transformation import Aligner
from frames.realisation.minimum_constraints import (
    Conditions,
    Offset,
    Weights,
    frame_of,
    stated_conditions,
)
from frames.realisation.reference import (
    CommonStations,
    Names,
    at_epochs,
    common_stations,
    geocentric_input,
    local_differences,
)
from frames.stations.constraints import FreeSolution, remove_constraints
from frames.stations.identity import has_velocity
from frames.stations.motion import NEGLIGIBLE_GAP
from frames.support.arrays import Floats, Mask, read_only
from frames.support.errors import InputError, UndeterminedError, collected_warnings, listing, warn
from frames.support.options import option, verb, warn_of_no_effect


def align(
    solution: PointsLike,
    reference: PointsLike,
    *,
    stations: Names = None,
    exclude: Names = None,
    conditions: str | Iterable[str] = "TRS",
    rate_conditions: str | Iterable[str] | None = None,
    weights: Weights = None,
    offset: Offset = None,
    epoch: Epoch | None = None,
    keep_constraints: bool = False,
    reject: bool = False,
    reference_noise: bool = False,
    alpha: float = OUTLIER_ALPHA,
    confidence: float = CONFIDENCE,
    trimmed: bool = False,
    new_frame: str | None = None,
) -> Alignment:
    """Move a solution, shape intact, until it has no net motion against reference stations.

    Parameters
    ----------
    solution, reference
        Paths, points, tables or results, geocentric or with a CRS. The solution's a priori
        constraints are removed, and the reference is brought to its epoch.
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
    trimmed
        Accept SINEX files whose owners took out whole blocks or rows.
    new_frame
        The name of the frame that the datum defines. Without it, the result has the reference's
        name only if that set the origin, the orientation and the scale, with no offset.

    Returns
    -------
    Alignment
        The geocentric points with their full covariance, the parameters and the residuals.

    Raises
    ------
    InputError
        If an input cannot be read or brought to the epoch, or an option cannot be used.
    UndeterminedError
        If the stations are too few for the conditions, or these leave the solution free.

    References
    ----------
    Vacaflor (2008), whose minimum constraints ``K xi = K E' PT*`` these are; see
    `frames.datum.constraints`.

    Examples
    --------
    >>> aligned = align("docs/examples/tie-gnss.snx", "docs/examples/tie-reference.ssc")
    >>> aligned.points.frame, len(aligned.stations)
    ('ITRF2020', 6)
    """
    check_probability(alpha, "alpha")
    check_probability(confidence, "confidence")
    on_positions, on_rates = stated_conditions(conditions, rate_conditions, weights, offset)
    with collected_warnings() as found:
        if is_dataframe(solution) and is_dataframe(reference):
            solution, reference = paired_points_from(solution, reference)
        given = points_from(solution, trimmed=trimmed or None)
        catalog = geocentric_input(reference, "the reference", trimmed)
        free = remove_constraints(geocentric_input(given, "aligning"), keep=keep_constraints)
        if free.doubt:
            warn(free.doubt)
        free = _dated(free, catalog, None if epoch is None else decimal_year(epoch))
        on_rates = _possible(on_rates, rate_conditions is not None, free.points, catalog)
        common = _common(free.points, catalog, stations, exclude, bool(on_rates.parameters))
        if free.points.epochs is None:
            free = replace(free, points=_at_reference_epoch(free.points, common.reference))
        aligner = Aligner(free, common, on_positions, on_rates)
        with_rates = on_rates.parameters == on_positions.parameters
        test = ShapeTest(on_positions.parameters, with_rates, reject, alpha, confidence)
        agreement = aligner.agreement(test)
        used = common.chosen.copy()
        used[used] = agreement.used
        aligned, transformation = aligner.realise(used, reference_noise)
        ours, theirs = reference_of(free.points), reference_of(catalog)
        frame = frame_of(
            lambda name: [theirs if name in on_positions.parameters else ours],
            on_positions,
            on_rates,
            new_frame,
        )
        left = [name for name in on_positions.parameters if name not in on_rates.parameters]
        in_frame = ours.datum and theirs.name and ours.may_be_in(theirs.name)
        if left and not (in_frame or catalog.velocities is None or aligned.velocities is None):
            warn(
                f"the velocities are not aligned in {listing(left)}, so the result is in the "
                "reference's frame at its own epoch only"
            )

    labelled = _in_frame_of(catalog, aligned, on_positions)
    paired = evolve(aligned, covariance=None).select(common.rows)
    names = np.array(common.reference.names, dtype=object)
    record = AlignmentRecord(
        solution=given,
        reference=catalog,
        on_positions=on_positions,
        on_rates=on_rates,
        constraints_removed=free.factor is not None,
        defect=free.null.shape[1],
        reference_noise=reference_noise,
        rows=common.rows,
        tests=_for_all(agreement.tests, common.chosen, np.nan),
        limits=_for_all(agreement.limits, common.chosen, np.nan),
    )
    return Alignment(
        points=labelled if frame is None else frame.label(labelled),
        transformation=transformation,
        statistics=agreement.statistics,
        common=tuple(names),
        stations=tuple(names[used]),
        rejected=tuple(names[common.chosen & ~used]),
        residuals=read_only(local_differences(paired, common.reference)),
        redundancy=read_only(_for_all(agreement.redundancy, common.chosen, 0.0)),
        warnings=tuple(found),
        _record=record,
    )


def _possible(on_rates: Conditions, stated: bool, points: Points, reference: Points) -> Conditions:
    """The conditions on velocities, or none unless both sides have velocities."""
    if points.velocities is not None and reference.velocities is not None:
        return on_rates
    if (stated and on_rates.parameters) or on_rates.datum.offset:
        if points.velocities is not None or on_rates.datum.offset:
            raise InputError(
                "conditions on rates need velocities in the solution and the reference"
            )
        warn_of_no_effect("rate_conditions", "the solution has no velocities")
    if points.velocities is not None and not stated:
        warn("the reference has no velocities, so the solution's are not aligned")
    return replace(on_rates, parameters=())


def _dated(free: FreeSolution, reference: Points, epoch: float | None) -> FreeSolution:
    """The solution at the epoch of the alignment: one epoch for all, if it has velocities."""
    points = free.points
    if points.epochs is None:
        epochs = None if epoch is None else np.full(len(points), epoch)
        return replace(free, points=evolve(points, epochs=epochs))
    if points.velocities is None:
        if epoch is not None and np.abs(points.epochs - epoch).max() > NEGLIGIBLE_GAP:
            raise InputError(
                f"{locate(points)}the solution is at {points.epochs[0]:.4f} and has no velocities; "
                f"leave out {option('epoch')}, and move the result with {verb('transform')}"
            )
        return free
    movable = has_velocity(points)
    if epoch is None:
        if reference.velocities is None and reference.epochs is not None:
            epoch = float(np.median(reference.epochs))
        else:
            epoch = float(np.median(points.epochs))
    return free.moved(np.where(movable, epoch, points.epochs))


def _common(
    points: Points, catalog: Points, stations: Names, exclude: Names, with_rates: bool
) -> CommonStations:
    """The common stations, with the reference at the solution's epochs and under its names.

    A station without a velocity stays at its own epoch, and can hold only conditions on positions.
    """
    movable, epoch = has_velocity(points), None
    if points.epochs is not None and movable.any():
        epoch = float(np.median(points.epochs[movable]))
    common = common_stations(points, catalog, stations, exclude, epoch)
    epochs = None if points.epochs is None else points.epochs[common.rows]
    names = tuple(points.names[row] for row in common.rows)
    chosen = common.chosen
    # Nor can it meet a reference that has no velocities either, at another epoch.
    if points.velocities is not None and (with_rates or catalog.velocities is None):
        chosen = chosen & movable[common.rows] & (has_velocity(common.reference) | (not with_rates))
        if not (chosen.any() or with_rates):
            chosen = common.chosen
        if chosen.any() and (left := common.chosen & ~chosen).any() and stations is not None:
            lacking = listing(names[row] for row in np.flatnonzero(left))
            warn(f"the solution has no velocity for {lacking}, which cannot define the datum")
    if not chosen.any():
        remedy = f"choose some with {option('stations')}"
        if common.chosen.any():
            remedy = f"none has a velocity, so give {option('rate_conditions', 'none')}"
        raise UndeterminedError(f"no station is left to define the datum; {remedy}")
    reference = evolve(at_epochs(common.reference, epochs), names=names)
    return CommonStations(common.rows, reference, chosen)


def _at_reference_epoch(points: Points, reference: Points) -> Points:
    """A solution without an epoch takes that of the stations that it is tied to."""
    if reference.epochs is None or np.ptp(reference.epochs) > NEGLIGIBLE_GAP:
        return points
    return evolve(points, epochs=np.full(len(points), reference.epochs.mean()))


def _in_frame_of(reference: Points, aligned: Points, conditions: Conditions) -> Points:
    points = after(evolve(aligned, frame=reference.frame, crs=reference.crs), "transformed")
    adjusted = attached(points, Adjusted)
    return attach(points, adjusted and adjusted.with_free(conditions.parameters), KnownGeocentric())


def _for_all(values: Floats, chosen: Mask, filling: float) -> Floats:
    """The values of the chosen rows, with ``filling`` for the others."""
    filled = np.full((len(chosen), *values.shape[1:]), filling)
    filled[chosen] = values
    return filled
