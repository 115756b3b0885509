"""The datum of a combination: no net motion against a reference, or against the solutions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from frames.core.points import Points, evolve, locate
from frames.datum.constraints import Constraints
from frames.datum.definition import Datum
from frames.datum.similarity import PARAMETERS
from frames.leastsquares.factors import square_root
from frames.realisation.combination.equations import StackEquations
from frames.realisation.combination.inventory import Inventory
from frames.realisation.combination.unknowns import VELOCITY_SPAN, StackUnknowns
from frames.realisation.minimum_constraints import Conditions, joined
from frames.realisation.reference import CommonStations, Names, at_epochs, common_stations, named
from frames.realisation.time_series.trajectory import SEASONAL_TERMS, shows_seasons
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, UndeterminedError, warn
from frames.support.options import option, warn_of_no_effect


@dataclass(frozen=True)
class DatumChoice:
    """The datum as it is asked for, with the conditions on what the solutions leave free."""

    reference: Points | None
    on_positions: Conditions
    on_rates: Conditions
    on_seasons: Conditions
    stations: Names
    exclude: Names
    reference_noise: bool


@dataclass(frozen=True)
class CombinedDatum:
    """``matrix x = values``, in orthonormal rows. The reference gives them ``noise noise'``."""

    matrix: Floats
    values: Floats
    noise: Floats
    # The segments that define it, and the conditions on the segments' velocities.
    chosen: Mask
    on_velocities: Constraints | None
    common: CommonStations | None

    @property
    def defect(self) -> int:
        return len(self.values)


def left_free(inventory: Inventory, choice: DatumChoice, moving: bool) -> DatumChoice:
    """The choice, with conditions on just what the solutions leave free.

    A solution that lacks a parameter gives the combination its own origin, orientation or scale.
    Such solutions settle the parameter's rate and seasons too, if they are spread over time.
    """
    positions, rates, seasons = [], [], []
    for name in PARAMETERS[3]:
        lacking = np.array([not each.tie and name not in each.free for each in inventory.solutions])
        rows = lacking[inventory.solution]
        epochs = np.unique(inventory.epochs[rows])
        if not rows.any():
            positions.append(name)
        if not rows.any() or not (inventory.moving[rows].any() or np.ptp(epochs) >= VELOCITY_SPAN):
            rates.append(name)
        if not shows_seasons(np.unique(inventory.epochs[rows & ~inventory.long_term])):
            seasons.append(name)
    choice = replace(
        choice,
        on_positions=replace(choice.on_positions, parameters=tuple(positions)),
        on_rates=replace(choice.on_rates, parameters=tuple(rates) if moving else ()),
        on_seasons=replace(choice.on_seasons, parameters=tuple(seasons)),
    )
    _check_options(choice, moving)
    return choice


def combined_datum(
    equations: StackEquations, choice: DatumChoice, epoch: float, show: Callable[[str], None]
) -> CombinedDatum:
    """The datum over the chosen stations, with PT* at ``epoch``, which is NaN if there is none."""
    unknowns, common = equations.unknowns, None
    draft, on_rates = unknowns.draft, choice.on_rates
    matrix, values, noise = np.zeros((0, unknowns.size)), np.zeros(0), np.zeros((0, 0))
    # The conditions that no reference settles, each with the column of terms that it is on.
    internal = {0: choice.on_positions, 1: on_rates}
    on_velocities = None
    if choice.reference is None:
        chosen = named(draft, choice.stations, True) & ~named(draft, choice.exclude, False)
    else:
        common = _common(unknowns, choice, epoch)
        chosen = np.isin(np.arange(len(draft)), common.rows[common.chosen])
    chosen = _usable(unknowns, chosen, bool(choice.on_positions.parameters or on_rates.parameters))
    if common is not None and chosen.any():
        common = replace(common, chosen=chosen[common.rows])
        rows, used = common.rows[common.chosen], common.reference.select(common.chosen)
        del internal[0]
        if on_rates.parameters and used.velocities is not None:
            on_velocities = internal.pop(1).resolve(used, rows, len(draft))[1]
        elif on_rates.parameters:
            warn("the reference has no velocities, so the solutions set their datum")
        matrix, values, noise = _against_reference(
            unknowns, choice, rows, used, on_velocities, epoch
        )
    parts = [(matrix, values)]
    if internal := {term: each for term, each in internal.items() if each.parameters}:
        motions = [_motions(unknowns, each, chosen, term) for term, each in internal.items()]
        parts.append(_against_solutions(equations, np.hstack(motions), chosen, show))
        if 1 in internal:
            on_velocities = _equal_conditions(draft, on_rates, _one_each(unknowns.velocity, chosen))
    if unknowns.seasonal and choice.on_seasons.parameters:
        parts.append(_on_seasons(unknowns, choice.on_seasons, chosen))

    matrix, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    noise = np.pad(noise, ((0, len(values) - len(noise)), (0, 0)))
    basis, triangle = np.linalg.qr(matrix.T)
    if len(values) > len(triangle) or (np.abs(np.diagonal(triangle)) < 1e-12).any():
        raise UndeterminedError("the solutions do not hold the stations that define the datum")
    mixture = np.linalg.inv(triangle.T)
    return CombinedDatum(basis.T, mixture @ values, mixture @ noise, chosen, on_velocities, common)


def _check_options(choice: DatumChoice, moving: bool) -> None:
    reference, datum = choice.reference, choice.on_positions.datum
    given = {
        "weights": datum.weights is not None,
        "offset": bool(datum.offset or choice.on_rates.datum.offset),
        "reference_noise": choice.reference_noise,
    }
    if not choice.on_positions.parameters:
        if not choice.on_rates.parameters:
            given |= {"stations": choice.stations is not None, "exclude": bool(choice.exclude)}
        cause = "inputs without Helmert parameters give the combination their frame"
        if given["offset"]:
            raise InputError(
                f"{cause}, so there is no datum for {option('offset')} to move; leave it out, and "
                "align the result"
            )
        for keyword in filter(given.get, given):
            warn_of_no_effect(keyword, cause)
        given = {}
    moving_reference = reference is not None and reference.velocities is not None
    if choice.on_rates.datum.offset and not (moving and moving_reference):
        raise InputError("an offset in rates needs velocities in the combination and the reference")
    if reference is None:
        for keyword in filter(given.get, given):
            raise InputError(
                f"{option(keyword)} is relative to a reference; give {option('reference')}"
            )
    elif given.get("reference_noise") and reference.covariance is None:
        raise InputError(
            f"{locate(reference)}the reference has no sigmas, so there is no noise to add; "
            f"leave out {option('reference_noise', True)}"
        )


def _common(unknowns: StackUnknowns, choice: DatumChoice, epoch: float) -> CommonStations:
    """The segments valid in the middle of the data, with the reference where they can meet it."""
    assert choice.reference is not None
    draft = unknowns.draft
    common = common_stations(
        draft, choice.reference, choice.stations, choice.exclude, unknowns.epoch
    )
    partners = common.reference
    # A combination with velocities goes to a reference that has none.
    if not (unknowns.moving and partners.velocities is None and partners.epochs is not None):
        partners = at_epochs(partners, None if np.isnan(epoch) else np.full(len(partners), epoch))
    names = tuple(draft.names[row] for row in common.rows)
    return replace(common, reference=evolve(partners, names=names))


def _usable(unknowns: StackUnknowns, chosen: Mask, needed: bool) -> Mask:
    usable = chosen & ~unknowns.weak_segments
    if not chosen.any() and needed:
        raise UndeterminedError("no station of the datum is left")
    if not usable.any() and (needed or unknowns.weak_segments.all()):
        raise UndeterminedError(
            f"no station of the datum has {VELOCITY_SPAN} years of data between two jumps, which "
            f"velocities need; add solutions, or use {option('motion', 'none')} if they are close "
            "in time"
        )
    return usable & needed


def _against_reference(
    unknowns: StackUnknowns,
    choice: DatumChoice,
    rows: Indices,
    reference: Points,
    on_velocities: Constraints | None,
    epoch: float,
) -> tuple[Floats, Floats, Floats]:
    """``K (X - X_reference) = K E' PT*`` in the unknowns, and a root of its values' covariance."""
    constraints = choice.on_positions.resolve(reference, np.arange(len(rows)), len(rows))[1]
    target = reference.coordinates - unknowns.draft.coordinates[rows]
    if on_velocities is not None:
        assert reference.velocities is not None
        constraints = joined(
            constraints, replace(on_velocities, matrix=on_velocities.matrix[:, rows])
        )
        target = np.hstack([target, reference.velocities])
    width = target.shape[1]
    flat = constraints.matrix.reshape(len(constraints), target.size)
    epochs = epoch if reference.epochs is None else reference.epochs
    noise = np.zeros((len(flat), 0))
    if choice.reference_noise:
        assert reference.covariance is not None
        covariance = reference.covariance.mapped(np.eye(width, reference.covariance.width))
        noise = square_root(flat @ (covariance @ flat.T))
    design = unknowns.linear_design(rows, epochs, width)
    return flat @ design, constraints.misclosure(-target), noise


def _against_solutions(
    equations: StackEquations, motions: Floats, chosen: Mask, show: Callable[[str], None]
) -> tuple[Floats, Floats]:
    """Along ``motions``, the chosen segments have no net shift from the solutions' positions."""
    matrix, values = np.zeros(motions.shape), np.zeros(motions.shape[1])
    for batch in equations.batches(show):
        from_solution = ~equations.inventory.tie[equations.inventory.starts[batch.solutions]]
        used = (chosen[batch.segments] & batch.kept & from_solution[:, None]).ravel()
        shifts = batch.design.matrix @ motions[batch.columns]
        shifts *= np.repeat(used, len(shifts) // len(used))[:, None]
        matrix[batch.columns] += batch.design.matrix.T @ shifts
        values += batch.values.ravel() @ shifts
    return matrix.T, values


def _motions(unknowns: StackUnknowns, conditions: Conditions, chosen: Mask, term: int) -> Floats:
    """The free motions among the unknowns: of the positions (term 0) or the velocities (1)."""
    draft, rows = unknowns.draft, np.flatnonzero(chosen)
    freedom = replace(conditions, datum=Datum()).resolve(draft.select(rows), rows, len(draft))[0]
    # Segments that share a velocity take the motion of the first.
    terms, first = np.unique(unknowns.terms[:, term], return_index=True)
    motions = np.zeros((unknowns.size // 3, 3, freedom.defect))
    motions[terms] = freedom.basis(draft.coordinates[first])
    return motions.reshape(unknowns.size, freedom.defect)


def _on_seasons(
    unknowns: StackUnknowns, conditions: Conditions, chosen: Mask
) -> tuple[Floats, Floats]:
    """Each seasonal term has no net motion over the stations of the datum."""
    usable = ~unknowns.weak_seasons[unknowns.season]
    rows = _one_each(unknowns.season, usable & chosen if chosen.any() else usable)
    if not len(rows):
        raise UndeterminedError(
            f"no station of the datum has the data for seasonal terms; leave out "
            f"{option('seasonal', True)}, or choose others with {option('stations')}"
        )
    constraints = _equal_conditions(unknowns.draft, conditions, rows)
    matrix = np.zeros((len(SEASONAL_TERMS), len(constraints), unknowns.size // 3, 3))
    for own, terms in zip(matrix, unknowns.terms[rows, -len(SEASONAL_TERMS) :].T, strict=True):
        own[:, terms] = constraints.matrix[:, rows]
    return matrix.reshape(-1, unknowns.size), np.zeros(len(SEASONAL_TERMS) * len(constraints))


def _one_each(groups: Indices, chosen: Mask) -> Indices:
    """The first chosen segment of each group that has any."""
    rows = np.flatnonzero(chosen)
    return np.sort(rows[np.unique(groups[rows], return_index=True)[1]])


def _equal_conditions(draft: Points, conditions: Conditions, rows: Indices) -> Constraints:
    return replace(conditions, datum=Datum()).resolve(draft.select(rows), rows, len(draft))[1]
