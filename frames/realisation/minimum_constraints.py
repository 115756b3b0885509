"""No-net conditions on the positions and velocities of chosen stations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.datum.constraints import Constraints, resolve
from frames.datum.definition import Datum, split_names
from frames.datum.freedom import Freedom
from frames.datum.similarity import choose_parameters, parameter_value
from frames.realisation.reference import freedom_of
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError

Offset = str | Mapping[str, float | str] | None


@dataclass(frozen=True)
class Conditions:
    """The parameters that are held against a reference, with their values and the weights."""

    parameters: tuple[str, ...]
    datum: Datum

    def resolve(self, reference: Points, rows: Indices, count: int) -> tuple[Freedom, Constraints]:
        """The motions and equations for ``count`` points of which ``rows`` are ``reference``."""
        weights = self.datum.weights
        if isinstance(weights, Mapping):
            weights = {name: weights[name] for name in reference.names if name in weights}
        datum = Datum(reference.names, weights=weights, offset=self.datum.offset)
        freedom = freedom_of(self.parameters, reference.coordinates)
        matrix = np.zeros((freedom.defect, count, 3))
        if not freedom.defect:
            return freedom, Constraints(matrix, np.zeros(0))
        own = resolve(datum, reference, freedom)
        matrix[:, rows] = own.matrix
        return freedom, Constraints(matrix, own.values)


def stated_conditions(
    conditions: Any, rate_conditions: Any, weights: Any, offset: Offset
) -> tuple[Conditions, Conditions]:
    """The conditions on positions and those on velocities, from a verb's arguments."""
    if not (weights is None or isinstance(weights, bool | str | Mapping)):
        raise InputError("weights are True, the name of a weighting, or a weight for each name")
    positions = choose_parameters(conditions, 3)
    if not positions:
        raise InputError("no condition is given; choose letters from TRS, or parameters: tx,ty,tz")
    rates = positions
    if rate_conditions is not None:
        rates = (
            () if str(rate_conditions).lower() == "none" else choose_parameters(rate_conditions, 3)
        )
    values, changes = _split_offset(offset or {})
    return (
        Conditions(positions, Datum(weights=weights, offset=values)),
        Conditions(rates, Datum(weights=weights, offset=changes)),
    )


def stacked(positions: Floats, velocities: Floats) -> Floats:
    """``(n, 6, j + k)`` from columns that act on positions and columns that act on velocities."""
    joint = np.zeros((len(positions), 6, positions.shape[2] + velocities.shape[2]))
    joint[:, :3, : positions.shape[2]], joint[:, 3:, positions.shape[2] :] = positions, velocities
    return joint


def joined(positions: Constraints, velocities: Constraints) -> Constraints:
    """One set of equations on positions and velocities."""
    matrices = (np.moveaxis(part.matrix, 0, 2) for part in (positions, velocities))
    matrix = np.moveaxis(stacked(next(matrices), next(matrices)), 2, 0)
    return Constraints(matrix, np.append(positions.values, velocities.values))


def in_parameters(freedom: Freedom, coordinates: Floats) -> Floats:
    """The matrix from amounts of a freedom's motions to Helmert parameters about the geocentre."""
    if not freedom.defect:
        return np.zeros((0, 0))
    # The motions are affine, so four corners settle them whatever the stations' layout.
    corners = np.vstack([np.zeros(3), np.eye(3)]) * np.abs(coordinates).max()
    plain, centred = (
        basis(corners).reshape(12, -1) for basis in (freedom.textbook_basis, freedom.basis)
    )
    scale = np.linalg.norm(plain, axis=0)
    return np.linalg.lstsq(plain / scale, centred)[0] / scale[:, None]


def _split_offset(
    offset: str | Mapping[str, float | str],
) -> tuple[str | dict[str, Any], dict[str, Any]]:
    """PT* of the positions, and of the velocities (``dtx`` ...) under the plain names."""
    if isinstance(offset, str):
        entries = split_names(offset)
        rates = dict(entry.partition("=")[::2] for entry in entries if entry[0] in "dD")
        return ",".join(entry for entry in entries if entry[0] not in "dD"), _split_offset(rates)[1]
    names = {key: key.strip().lower() for key in offset}
    allowed = [f"d{name}" for name in choose_parameters("TRS", 3)]
    if wrong := [key for key, name in names.items() if name[:1] == "d" and name not in allowed]:
        raise InputError(f"the offset's rates are {', '.join(allowed)}; got {wrong[0]!r}")
    return (
        {key: offset[key] for key, name in names.items() if name not in allowed},
        {
            name[1:]: parameter_value(name, offset[key])
            for key, name in names.items()
            if name in allowed
        },
    )
