"""The datum of a combination: no net motion against a reference, or against the solutions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from frames.core.points import Points, evolve
from frames.datum.constraints import Constraints
from frames.datum.definition import Datum
from frames.realisation.combination.contribution import Contribution
from frames.realisation.combination.unknowns import VELOCITY_SPAN, Unknowns
from frames.realisation.minimum_constraints import Conditions
from frames.realisation.reference import Common, Names, at_epochs, common_stations, named
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, UndeterminedError, warn


@dataclass(frozen=True)
class CombinedDatum:
    """``matrix unknowns = values`` from the reference, and the motions that it does not settle.

    Along the columns of ``motions``, the ``chosen`` segments have no net shift from where all the
    solutions together put them. Those equations are added up with the normal equations.
    """

    matrix: Floats
    values: Floats
    motions: Floats
    chosen: Mask
    common: Common | None = None

    @property
    def internal_count(self) -> int:
        return self.motions.shape[1]

    @property
    def defect(self) -> int:
        return len(self.values) + self.internal_count

    def internal_share(self, part: Contribution) -> tuple[Floats, Floats]:
        """One solution's terms in the equations along ``motions``."""
        rows = np.repeat(self.chosen[part.segments], part.width)
        shifts = (part.design @ self.motions[part.columns]) * rows[:, None]
        return (part.design.T @ shifts).T, shifts.T @ part.values

    def equations(self, internal: Floats, values: Floats) -> tuple[Floats, Floats]:
        """All the equations, as orthonormal rows."""
        rows, triangle = np.linalg.qr(np.vstack([self.matrix, internal]).T)
        if np.abs(np.diagonal(triangle)).min() < 1e-12:
            raise UndeterminedError("the solutions do not hold the stations that define the datum")
        return rows.T, scipy.linalg.solve_triangular(
            triangle.T, np.append(self.values, values), lower=True
        )


def combined_datum(
    unknowns: Unknowns,
    reference: Points | None,
    conditions: tuple[Conditions, Conditions],
    choice: tuple[Names, Names],
    epoch: float,
    notices: list[str],
) -> CombinedDatum:
    """The datum over the chosen stations (and without the excluded), with PT* at ``epoch``."""
    on_positions, on_rates = conditions
    draft, (stations, exclude) = unknowns.draft, choice
    if on_rates.datum.offset and not (unknowns.moving and _has_velocities(reference)):
        raise InputError("an offset in rates needs velocities in the combination and the reference")
    if reference is None:
        if on_positions.datum.offset or on_positions.datum.weights is not None:
            raise InputError("weights and an offset are relative to a reference; give --reference")
        chosen = named(draft, stations, True) & ~named(draft, exclude, False)
        chosen = _usable(unknowns, np.arange(len(draft)), chosen)
        motions = _motions(unknowns, on_positions, chosen)
        return CombinedDatum(np.zeros((0, unknowns.size)), np.zeros(0), motions, chosen)

    common = _common(unknowns, reference, choice, epoch, notices)
    rows, used = common.rows[common.chosen], common.reference.select(common.chosen)
    chosen = np.isin(np.arange(len(draft)), rows)
    epochs = epoch if used.epochs is None else used.epochs
    design, places = unknowns.design(rows, epochs, 6), draft.coordinates[rows]
    everyone = np.arange(len(rows))
    parts = [(on_positions.resolve(used, everyone, len(rows))[1], 0, used.coordinates - places)]
    motions = np.zeros((unknowns.size, 0))
    if unknowns.moving and used.velocities is not None:
        parts.append((on_rates.resolve(used, everyone, len(rows))[1], 3, used.velocities))
    elif unknowns.moving:
        notices.append(warn("the reference has no velocities, so the solutions set their datum"))
        motions = _motions(unknowns, on_positions, chosen)[:, len(on_positions.parameters) :]
    matrix = np.vstack([_widened(part, start) @ design for part, start, _ in parts])
    values = np.concatenate([part.misclosure(-target) for part, _, target in parts])
    return CombinedDatum(matrix, values, motions, chosen, common)


def _has_velocities(reference: Points | None) -> bool:
    return reference is not None and reference.velocities is not None


def _common(
    unknowns: Unknowns,
    reference: Points,
    choice: tuple[Names, Names],
    epoch: float,
    notices: list[str],
) -> Common:
    """The segments valid in the middle of the data, with the reference where they can meet it."""
    common = common_stations(unknowns.draft, reference, *choice, unknowns.epoch)
    partners = common.reference
    if not (unknowns.moving and partners.velocities is None and partners.epochs is not None):
        epochs = None if np.isnan(epoch) else np.full(len(partners), epoch)
        partners = at_epochs(partners, epochs, notices)
    names = tuple(unknowns.draft.names[row] for row in common.rows)
    chosen = _usable(unknowns, common.rows, common.chosen)
    return replace(common, reference=evolve(partners, names=names), chosen=chosen)


def _usable(unknowns: Unknowns, rows: Indices, chosen: Mask) -> Mask:
    usable = chosen & ~unknowns.weak_segments[rows]
    if not usable.any():
        cause = (
            f"has {VELOCITY_SPAN} years of data between two jumps, which velocities need; "
            "add solutions, or use --motion none if they are close in time"
        )
        raise UndeterminedError(f"no station of the datum {cause if chosen.any() else 'is left'}")
    return usable


def _widened(constraints: Constraints, start: int) -> Floats:
    """The equations' rows over six components a point, of which theirs begin at ``start``."""
    matrix = np.pad(constraints.matrix, ((0, 0), (0, 0), (start, 3 - start)))
    return matrix.reshape(len(matrix), -1)


def _motions(unknowns: Unknowns, conditions: Conditions, chosen: Mask) -> Floats:
    """The free motions among the unknowns: of the positions, then of any velocities."""
    draft, rows = unknowns.draft, np.flatnonzero(chosen)
    plain = replace(conditions, datum=Datum())
    basis = plain.resolve(draft.select(rows), rows, len(draft))[0].basis(draft.coordinates)
    blocks = [basis.reshape(3 * len(draft), -1)]
    if unknowns.moving:
        leaders = np.unique(unknowns.velocity, return_index=True)[1]
        blocks.append(basis[leaders].reshape(3 * len(leaders), -1))
    return scipy.linalg.block_diag(*blocks)
