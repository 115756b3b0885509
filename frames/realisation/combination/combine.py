"""Combining solutions, position series and local ties into one frame."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from frames.core.containers import PointsLike, is_readable
from frames.core.points import Points, attached, detach, reference_of
from frames.datum.similarity import PARAMETERS
from frames.formats.sources import as_path
from frames.geodesy.crs import alike
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.epochs import Epoch, decimal_year
from frames.geodesy.reference import Reference, Relation, relate
from frames.leastsquares.statistics import CONFIDENCE, OUTLIER_ALPHA, check_probability
from frames.realisation.combination.datum import DatumChoice, left_free
from frames.realisation.combination.identification import add_known_breaks, identify
from frames.realisation.combination.inputs import (
    CombinationInput,
    PerInput,
    Scales,
    solution_inputs,
    tie_inputs,
    with_own_options,
)
from frames.realisation.combination.inventory import Inventory, take_inventory
from frames.realisation.combination.result import Combination
from frames.realisation.combination.screening import SeriesScreening
from frames.realisation.combination.solutions import SolutionReading, joined_series, read_all
from frames.realisation.combination.stacking import StackProblem, stack
from frames.realisation.combination.summary import StackSummary
from frames.realisation.combination.unknowns import VELOCITY_SPAN
from frames.realisation.combination.weights import MatrixStore
from frames.realisation.minimum_constraints import Offset, Weights, frame_of, stated_conditions
from frames.realisation.reference import Names, geocentric_input
from frames.stations.discontinuities import Discontinuities
from frames.stations.motion import NEGLIGIBLE_GAP, TOLERABLE_GAP
from frames.stations.postseismic import PostSeismic
from frames.support.cluster import connect
from frames.support.errors import InputError, choose, collected_warnings, warn
from frames.support.files import PathLike
from frames.support.options import option, variance_factor, verb, warn_of_no_effect
from frames.support.progress import progress

Companion = TypeVar("Companion", Discontinuities, PostSeismic)

MOTIONS = ("auto", "linear", "none")
# The share of stations without a jump that are given one.
JUMP_ALPHA = 0.01


def combine(
    solutions: PointsLike | Iterable[PointsLike],
    *,
    reference: PointsLike | None = None,
    ties: PointsLike | Iterable[PointsLike] | None = None,
    stations: Names = None,
    exclude: Names = None,
    conditions: str | Iterable[str] = "TRS",
    weights: Weights = None,
    offset: Offset = None,
    epoch: Epoch | None = None,
    motion: str = "auto",
    discontinuities: PathLike | Discontinuities | None = None,
    post_seismic: PathLike | PostSeismic | None = None,
    keep_constraints: bool = False,
    sigma: str = "aposteriori",
    alpha: float = OUTLIER_ALPHA,
    confidence: float = CONFIDENCE,
    scheduler: object = None,
    reject: bool = False,
    seasonal: bool = False,
    find_jumps: bool = False,
    jump_alpha: float | None = None,
    reference_noise: bool = False,
    parameters: PerInput = None,
    unreported_constraints: PerInput = None,
    scale_sigmas: Scales = None,
    trimmed: bool = False,
    new_frame: str | None = None,
) -> Combination:
    """Estimate one set of stations from many solutions, each in a frame of its own.

    Parameters
    ----------
    solutions
        Paths, points, tables or results, geocentric or with a CRS. One that has each of its
        stations at several epochs is a position series, and gets no Helmert parameters.
    reference
        The catalog that gives the datum. Without one it is the mean of the solutions' frames.
    ties
        Local surveys, taken as given. Their vectors are observations, and their stations share
        one velocity.
    stations, exclude, weights, offset, reference_noise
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
    reject
        Leave out the positions that fail their test, until none does.
    seasonal
        Estimate annual and semi-annual terms.
    find_jumps, jump_alpha
        Search for steps that no list gives. Of the stations that have none, the share
        ``jump_alpha`` (by default 0.01) is given one.
    parameters
        Some solutions' own parameters, by file name or pattern: ``{"slr*.snx": "R"}``. A solution
        gives the combination whatever it has no parameter for.
    unreported_constraints
        Likewise, the parameters that a solution was constrained in without its file saying so.
    scale_sigmas
        Likewise, a factor for the sigmas of a solution or tie. Its weight is then not estimated.
    trimmed
        Accept SINEX files whose owners took out whole blocks or rows.
    new_frame
        The name of the frame that the datum defines. Without it, the result has the reference's
        name only if that set the origin, the orientation and the scale, with no offset.

    Returns
    -------
    Combination
        The stations with their full covariance, and each solution's parameters and residuals.

    Raises
    ------
    InputError
        If an input cannot be read or identified, or an option cannot be used.
    UndeterminedError
        If the solutions do not hang together, or too few stations are left for the datum.

    Examples
    --------
    >>> days = ["docs/examples/tie-gnss.snx", "docs/examples/tie-gnss-next-day.snx"]
    >>> combined = combine(days, reference="docs/examples/tie-reference.ssc")
    >>> combined.points.frame, len(combined.points), len(combined.solutions)
    ('ITRF2020', 9, 2)
    """
    check_probability(alpha, "alpha")
    check_probability(confidence, "confidence")
    weigh, motion = variance_factor(sigma) == "aposteriori", choose(motion, MOTIONS, "motion")
    year = None if epoch is None else decimal_year(epoch)
    on_positions, on_rates = stated_conditions(conditions, None, weights, offset)
    with (
        collected_warnings() as found,
        progress("combining") as show,
        closing(MatrixStore()) as store,
    ):
        inputs = solution_inputs(solutions, on_positions.parameters, keep_constraints, trimmed)
        inputs += tie_inputs(ties, trimmed)
        inputs = with_own_options(inputs, parameters, unreported_constraints, scale_sigmas)
        listed = _companion(discontinuities, Discontinuities, "a list of discontinuities")
        model = _companion(post_seismic, PostSeismic, "a post-seismic model")
        catalog = (
            None if reference is None else geocentric_input(reference, "the reference", trimmed)
        )
        jump_alpha = _jump_alpha(find_jumps, jump_alpha)
        with connect(scheduler) as client:
            readings = joined_series(_counted(inputs, client, show))
            inventory = take_inventory(readings, store, year)
        _check_parameters(inventory, on_positions.parameters)
        histories = identify(inventory)
        add_known_breaks(histories, inventory, listed, catalog)
        moving = _is_moving(inventory, motion, year)
        catalog, model = _post_seismic(catalog, model, moving)
        choice = DatumChoice(
            catalog, on_positions, on_rates, on_positions, stations, exclude, reference_noise
        )
        choice = left_free(inventory, choice, moving)
        _warn_of_idle_reference(choice)
        year = year if moving and year is not None else inventory.mean_epoch
        year = year if inventory.dated else np.nan
        problem = StackProblem(inventory, store, histories, choice, model, moving, seasonal, year)
        screening = SeriesScreening(
            inventory, histories, jump_alpha=jump_alpha, reject=reject, alpha=alpha
        )
        stacked = stack(problem, screening, weigh, show)
        result = StackSummary(problem, stacked, screening).result(confidence, show)
        frame = frame_of(partial(_setting, inventory, choice), on_positions, on_rates, new_frame)
        points = result.points if frame is None else frame.label(result.points)
        _warn_of_regional_ties(inventory)
    return replace(result, points=points, warnings=tuple(found))


def _setting(inventory: Inventory, choice: DatumChoice, parameter: str) -> list[Reference]:
    """What sets a parameter: the solutions that lack it, or else the reference, or else all."""
    solutions = [each for each in inventory.solutions if not each.tie]
    lacking = [each for each in solutions if parameter not in each.free]
    if not lacking and choice.reference is not None:
        return [reference_of(choice.reference)]
    return list(dict.fromkeys(each.reference for each in lacking or solutions))


def _warn_of_regional_ties(inventory: Inventory) -> None:
    for tie in (each for each in inventory.solutions if each.tie):
        if not alike(tie.reference.ellipsoid or GRS80, GRS80):
            warn(
                f"{tie.label} is in {tie.reference.description}, which may be turned and scaled by "
                "20 ppm against the solutions, and its vectors are used as they are; take it to "
                f"their frame with {verb('transform')}"
            )


def _jump_alpha(find_jumps: bool, given: float | None) -> float | None:
    if given is None:
        return JUMP_ALPHA if find_jumps else None
    if not find_jumps:
        warn_of_no_effect("jump_alpha", f"no jump is sought without {option('find_jumps', True)}")
        return None
    return check_probability(given, option("jump_alpha"))


def _companion(source: object, kind: type[Companion], what: str) -> Companion | None:
    from frames.formats.station_files.reader import read_discontinuities, read_post_seismic

    read = read_discontinuities if kind is Discontinuities else read_post_seismic
    value = read(as_path(source)) if is_readable(source) else source
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{source} is not {what}")
    return value


def _counted(
    inputs: Sequence[CombinationInput], client: object, show: Callable[[str], None]
) -> Iterator[SolutionReading]:
    show(f"reading {len(inputs):,} solutions")
    for done, reading in enumerate(read_all(inputs, client), 1):
        show(f"read {done:,} of {len(inputs):,} solutions")
        yield reading


def _check_parameters(inventory: Inventory, common: tuple[str, ...]) -> None:
    """Warn of conditions that no solution takes. Refuse fixed frames that contradict each other."""
    solutions = [each for each in inventory.solutions if not each.tie]
    if common != PARAMETERS[3] and all(each.own_parameters or each.series for each in solutions):
        warn_of_no_effect("conditions", "each solution has its own parameters, or is a series")
    fixed = {each.reference: each.label for each in solutions if not each.free}
    for first, label in fixed.items():
        for second, other in fixed.items():
            if relate(first, second) is Relation.TRANSFORMATION:
                raise InputError(
                    f"{label} is in {first.description} and {other} in {second.description}, and "
                    "neither has Helmert parameters; take them to one frame with "
                    f"{verb('transform')}"
                )


def _is_moving(inventory: Inventory, motion: str, epoch: float | None) -> bool:
    first, last = inventory.first_epoch, inventory.last_epoch
    with_velocities = [each.label for each in inventory.solutions if each.width == 6]
    if motion == "none" and with_velocities:
        raise InputError(
            f"{with_velocities[0]} has velocities; leave out {option('motion', 'none')}"
        )
    if (
        motion == "linear"
        or with_velocities
        or (motion == "auto" and last - first >= VELOCITY_SPAN)
    ):
        return True
    holds = f"without velocities the combination holds at {inventory.mean_epoch:.4f}"
    if epoch is not None and not first - TOLERABLE_GAP <= epoch <= last + TOLERABLE_GAP:
        raise InputError(
            f"{holds}; leave out {option('epoch')}, and move the result with {verb('transform')} "
            f"and {option('to_epoch')}"
        )
    if epoch is not None and abs(epoch - inventory.mean_epoch) > NEGLIGIBLE_GAP:
        warn(f"{holds}, and not at {epoch:.4f}")
    if (last - first) / 2 > NEGLIGIBLE_GAP:
        warn(f"the stations' motion over {last - first:.2f} years is ignored")
    return False


def _post_seismic(
    reference: Points | None, given: PostSeismic | None, moving: bool
) -> tuple[Points | None, PostSeismic | None]:
    """The reference for the datum, and the model to take out of the solutions.

    A combination with velocities is linear, like its reference. One without holds all the motion,
    and so must the reference.
    """
    own = None if reference is None else attached(reference, PostSeismic)
    model = given or own
    if model is None:
        return reference, None
    if reference is None or reference.velocities is None:
        if not moving and given is not None:
            cause = "neither the combination nor the reference has velocities"
            warn_of_no_effect("post_seismic", cause)
        return reference, model if moving else None
    if own is not None and own.included:
        if moving or given is not None:
            raise InputError(
                "the reference already holds its post-seismic motion; read it without "
                f"{option('epoch')}"
            )
        return reference, None
    return (detach(reference, PostSeismic), model) if moving else (model.attached(reference), None)


def _warn_of_idle_reference(choice: DatumChoice) -> None:
    if choice.reference is None or choice.on_positions.parameters:
        return
    if choice.on_rates.parameters:
        warn(
            "solutions without Helmert parameters give the positions their frame, not the reference"
        )
    else:
        warn(
            "inputs without Helmert parameters give the combination their own frame, so the "
            f"reference ({reference_of(choice.reference).description}) is only compared with it, "
            "and lends its jumps"
        )
