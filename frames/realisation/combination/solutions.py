"""Reading each input once, here or on a Dask cluster, and reducing it to values and weights."""

from __future__ import annotations

import math
import os
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frames.core.points import Points, attached, locate, points_from, reference_of, rows_by_name
from frames.datum.freedom import Freedom
from frames.datum.similarity import PARAMETERS, choose_parameters
from frames.formats.sinex.sites import SiteRecords
from frames.geodesy.reference import Reference, Relation, relate
from frames.geodesy.units import MM
from frames.leastsquares.factors import IndefiniteError
from frames.realisation.combination.inputs import CombinationInput
from frames.realisation.combination.weights import DatumTerms, block_weights, dense_weights
from frames.realisation.minimum_constraints import stacked
from frames.realisation.reference import freedom_of, geocentric_input
from frames.stations.constraints import Eliminated, FreeSolution, remove_constraints, state_of
from frames.stations.identity import bounds, has_velocity, identities, is_a_priori, text_column
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, collected_warnings, counted, listing, warn
from frames.support.options import command_spelling, in_command, option
from frames.support.text import HeldStream

# A site code, a point code and a DOMES number.
Identity = tuple[str, str, str]
# The most that one task on a cluster reads.
_TASK_FILES, _TASK_BYTES = 50, 2**22


@dataclass(frozen=True)
class ReducedSolution:
    """What is kept of one input, beside its rows in the inventory.

    ``weights`` are ``(n, w, w)`` blocks or a dense matrix, or that matrix's key in a store.
    """

    label: str
    tie: bool
    # Whether it is positions over time, which get no Helmert parameters.
    series: bool
    parameters: tuple[str, ...]
    # Whether those were stated for it in particular.
    own_parameters: bool
    # The parameters, and those whose unreported constraints are removed.
    free: tuple[str, ...]
    scale: float | None
    reference: Reference
    velocities: Floats | None
    weights: Floats | int
    datum_terms: DatumTerms | None
    # Whether its data leave its datum open, so that its parameters have no sigmas.
    singular: bool

    @property
    def width(self) -> int:
        return 3 if self.velocities is None else 6


@dataclass(frozen=True)
class SolutionReading:
    """One input as it was read: the solution, and what its rows say. Unknown epochs are NaN."""

    solution: ReducedSolution
    identities: list[Identity]
    numbers: list[str]
    techniques: list[str]
    descriptions: list[str]
    coordinates: Floats
    epochs: Floats
    # (n, 2): the start and end of each row's validity, and of its data.
    validity: Floats
    data_spans: Floats
    moving: Mask
    records: SiteRecords | None
    eliminated: Mapping[str, int]
    warnings: Sequence[str] = ()


def read_all(inputs: Sequence[CombinationInput], client: Any) -> Iterator[SolutionReading]:
    """The readings in order, with only a few held at a time."""
    if client is None:
        yield from (_read_quietly(each, in_command()) for each in inputs)
        return
    ahead = 2 * max(sum(client.nthreads().values()), 1)
    waiting: deque[Any] = deque()
    for task in _tasks(inputs, min(len(inputs) // (4 * ahead), _TASK_FILES)):
        waiting.append(client.submit(_read_several, task, in_command(), pure=False))
        if len(waiting) >= ahead:
            yield from waiting.popleft().result()
    while waiting:
        yield from waiting.popleft().result()


def _tasks(inputs: Sequence[CombinationInput], most: int) -> Iterator[list[CombinationInput]]:
    """Small files go several at a time, as a task costs more than reading one does."""
    task: list[CombinationInput] = []
    size = 0
    for each in inputs:
        if isinstance(each.source, HeldStream):
            each = replace(each, source=points_from(each.source, trimmed=each.trimmed or None))
        if isinstance(each.source, str):
            each = replace(each, source=os.path.abspath(each.source))
        on_disk = isinstance(each.source, str) and os.path.isfile(each.source)
        size += os.path.getsize(str(each.source)) if on_disk else _TASK_BYTES
        task.append(each)
        if len(task) >= most or size >= _TASK_BYTES:
            yield task
            task, size = [], 0
    if task:
        yield task


def _read_several(inputs: list[CombinationInput], for_command: bool) -> list[SolutionReading]:
    return [_read_quietly(each, for_command) for each in inputs]


def joined_series(readings: Iterable[SolutionReading]) -> Iterator[SolutionReading]:
    """The readings; but as one series if the solutions are all of one station, at several epochs.

    Parameters of their own would leave nothing of such solutions.
    """
    readings, single = iter(readings), list[SolutionReading]()
    for reading in readings:
        single.append(reading)
        if not _is_single(reading) or reading.identities != single[0].identities:
            break
    ties = single[-1:] if single[-1].solution.tie else []
    days = single[: len(single) - len(ties)]
    if len(days) > 1 and _is_single(days[-1]) and days[-1].identities == days[0].identities:
        single = [_joined(days), *ties]
    yield from single
    yield from readings


def _is_single(reading: SolutionReading) -> bool:
    solution = reading.solution
    plain = solution.datum_terms is None and solution.width == 3 and solution.scale is None
    dated = len(reading.epochs) == 1 and bool(np.isfinite(reading.epochs[0]))
    return plain and dated and solution.parameters == PARAMETERS[3] and not solution.own_parameters


def _joined(days: list[SolutionReading]) -> SolutionReading:
    first = days[0]
    label = f"{first.solution.label} to {days[-1].solution.label}"
    for day in days:
        if relate(first.solution.reference, day.solution.reference) is Relation.TRANSFORMATION:
            raise InputError(
                f"{day.solution.label} is in another frame than {first.solution.label}, and one "
                "station gives no Helmert parameters; take them to one frame first"
            )
    weights = np.concatenate([day.solution.weights for day in days])
    solution = replace(
        first.solution, label=label, series=True, parameters=(), free=(), weights=weights
    )
    return SolutionReading(
        solution=solution,
        identities=first.identities * len(days),
        numbers=[day.numbers[0] for day in days],
        techniques=first.techniques * len(days),
        descriptions=first.descriptions * len(days),
        coordinates=np.concatenate([day.coordinates for day in days]),
        epochs=np.concatenate([day.epochs for day in days]),
        validity=np.concatenate([day.validity for day in days]),
        data_spans=np.concatenate([day.data_spans for day in days]),
        moving=np.zeros(len(days), dtype=bool),
        records=days[-1].records,
        eliminated=sum((Counter(day.eliminated) for day in days), Counter()),
        warnings=[text for day in days for text in day.warnings],
    )


def own_motions(freedom: Freedom, places: Floats, years: Floats | None) -> Floats:
    """``(n, w, k)``: how a solution's parameters, and then any rates, change its values.

    A solution with velocities has ``years`` from the epoch of its parameters to each station's.
    """
    basis = freedom.basis(places)
    if years is None:
        return basis
    motions = stacked(basis, basis)
    motions[:, :3, freedom.defect :] = basis * years[:, None, None]
    return motions


def warn_once_each(messages: Iterable[str]) -> None:
    """Issue the inputs' warnings, with one for all that differ only in file and figures."""
    alike: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        cause = re.sub(r"[\d,.]", "", message.partition(": ")[2] or message)
        alike.setdefault(cause, []).append(message)
    for first, *rest in alike.values():
        warn(f"{first} (likewise for {len(rest):,} more)" if rest else first)


def _read_quietly(given: CombinationInput, for_command: bool) -> SolutionReading:
    with command_spelling(for_command), collected_warnings(hold=True) as found:
        return replace(_read(given), warnings=found)


def _read(given: CombinationInput) -> SolutionReading:
    points = points_from(given.source, trimmed=given.trimmed or None)
    if (unestimated := is_a_priori(points)).any():
        if unestimated.all():
            raise InputError(f"{given.label} holds only a priori values; give a solution")
        names = points.select(unestimated).names
        which = f"{counted(len(names), 'station')} with only a priori values"
        warn(f"{given.label}: left out {which}: {listing(names)}")
        points = points.select(~unestimated)
    series = not given.tie and _is_series(points, given.label)
    if not series:
        rows_by_name(points)  # Refuses repeated names.
    points = geocentric_input(points, "combining")
    free = _weighable(given, remove_constraints(points, keep=given.keep_constraints))
    epochs = np.full(len(points), np.nan) if points.epochs is None else points.epochs
    data_spans = _spans(points, "data_start", "data_end")
    return SolutionReading(
        solution=_reduced(given, free, series),
        identities=identities(points),
        numbers=text_column(points, "solution"),
        techniques=text_column(points, "technique"),
        descriptions=text_column(points, "description"),
        coordinates=free.points.coordinates,
        epochs=epochs,
        validity=_spans(points, "valid_from", "valid_to"),
        data_spans=np.where(np.isfinite(data_spans), data_spans, epochs[:, None]),
        moving=has_velocity(points),
        records=attached(points, SiteRecords),
        eliminated=attached(points, Eliminated) or {},
    )


def _is_series(points: Points, label: str) -> bool:
    """Whether every name comes several times. Each must then come only once at an epoch."""
    if points.velocities is not None or min(Counter(points.names).values(), default=0) < 2:
        return False
    if points.epochs is None:
        raise InputError(
            f"{label} repeats its names, as a position series does, but has no epochs; give it a "
            "column titled epoch, or give each point a name of its own"
        )
    first: dict[tuple[str, float], int] = {}
    for row, (name, epoch) in enumerate(zip(points.names, points.epochs.tolist(), strict=True)):
        if first.setdefault((name, epoch), row) != row:
            where = locate(points, row) or f"{label}: "
            raise InputError(
                f"{where}{name} has two positions at {epoch:.4f}; keep one", points=[name]
            )
    return True


def _spans(points: Points, start: str, end: str) -> Floats:
    return np.column_stack([bounds(points, start, -math.inf), bounds(points, end, math.inf)])


def _weighable(given: CombinationInput, free: FreeSolution) -> FreeSolution:
    """The solution with a sigma for everything that takes part."""
    if free.doubt:
        warn(free.doubt)
    points = free.points
    if given.tie and points.velocities is not None:
        points = points.replace(velocities=None)
        free = FreeSolution(points, np.zeros((3 * len(points), 0)))
    unweighted = points.covariance is None or not points.covariance.variances().any()
    if given.tie and unweighted:
        raise InputError(f"{given.label}: a tie needs sigmas for all its values; give them")
    if points.velocities is not None and points.velocity_sigmas is None:
        raise InputError(
            f"{given.label}: a solution with velocities needs sigmas for all its values; give them"
        )
    if not unweighted:
        return free
    warn("a solution without sigmas starts from 1 mm in every coordinate")
    return FreeSolution(points.replace(sigmas=MM), free.null)


def _reduced(given: CombinationInput, free: FreeSolution, series: bool) -> ReducedSolution:
    points, parameters = free.points, given.parameters
    if series:
        if given.unreported or (given.own_parameters and parameters):
            keyword = "unreported_constraints" if given.unreported else "parameters"
            raise InputError(
                f"{given.label} is a position series, which gets no Helmert parameters; "
                f"leave it out of {option(keyword)}"
            )
        parameters = ()
    names = choose_parameters(parameters + given.unreported, 3)
    if given.unreported and names == parameters:
        warn(
            f"{given.label}: its own parameters take up its datum constraints already, so "
            f"{option('unreported_constraints')} changes nothing"
        )
    assert points.covariance is not None
    weights, terms = None if free.null.size else block_weights(points.covariance), None
    if weights is None:
        weights, terms = _dense(given, free, names)
    return ReducedSolution(
        label=given.label,
        tie=given.tie,
        series=series,
        parameters=parameters,
        own_parameters=given.own_parameters,
        free=names,
        scale=given.scale,
        reference=reference_of(points),
        velocities=points.velocities,
        weights=weights,
        datum_terms=terms,
        singular=bool(free.null.size),
    )


def _dense(
    given: CombinationInput, free: FreeSolution, names: tuple[str, ...]
) -> tuple[Floats, DatumTerms]:
    label, points, years = given.label, free.points, None
    assert points.covariance is not None
    if points.velocities is not None:
        epochs = np.zeros(len(points)) if points.epochs is None else points.epochs
        years = epochs - np.median(epochs)
    motions = own_motions(freedom_of(names, points.coordinates), points.coordinates, years)
    motions = motions.reshape(state_of(points).size, motions.shape[2])
    try:
        weights, terms = dense_weights(points.covariance, free.factor, motions, free.null)
    except IndefiniteError:
        raise InputError(f"{label}: the covariance is not positive semi-definite") from None
    if terms.errorless and given.tie:
        warn(
            f"{label}: {terms.errorless} combinations of its coordinates have no variance, as "
            "under fixed points or among a telescope's targets, and are left free; a tie should "
            "hold only its sites, from a free network"
        )
    elif terms.errorless:
        warn(
            f"{label}: {terms.errorless} combinations of its coordinates have no variance, as "
            "under fixed points or a datum that its own parameters do not cover, and are left free"
        )
    return weights, terms
