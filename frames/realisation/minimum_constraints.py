"""No-net conditions on the positions and velocities of chosen stations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from frames.core.points import Points
from frames.datum.constraints import Constraints, resolve
from frames.datum.definition import Datum, split_names
from frames.datum.freedom import Freedom
from frames.datum.new_frame import DefinedFrame, defined_frame
from frames.datum.similarity import PARAMETERS, base_of, choose_parameters, parameter_value, rate_of
from frames.geodesy.reference import Reference
from frames.realisation.reference import freedom_of
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError
from frames.support.options import key_values

Weights = bool | str | Mapping[str, ArrayLike] | None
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
            freedom.offset(reference.coordinates, datum.offset)  # Refuses what it cannot set.
            return freedom, Constraints(matrix, np.zeros(0))
        own = resolve(datum, reference, freedom)
        matrix[:, rows] = own.matrix
        return freedom, Constraints(matrix, own.values)


def stated_conditions(
    conditions: str | Iterable[str],
    rate_conditions: str | Iterable[str] | None,
    weights: Weights,
    offset: Offset,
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
    values, changes = _split_offset(offset)
    return (
        Conditions(positions, Datum(weights=weights, offset=values)),
        Conditions(rates, Datum(weights=weights, offset=changes)),
    )


def frame_of(
    givers: Callable[[str], list[Reference]],
    on_positions: Conditions,
    on_rates: Conditions,
    new_frame: str | None,
) -> DefinedFrame | None:
    """The frame of a result, given the references of whatever set each parameter."""
    parts = {"origin": "tx ty tz", "orientation": "rx ry rz", "scale": "s"}
    set_by = {part: [*chain(*map(givers, names.split()))] for part, names in parts.items()}
    rates = {rate_of(name): value for name, value in on_rates.datum.offset.items()}
    return defined_frame(set_by, {**on_positions.datum.offset, **rates}, new_frame)


def stacked(positions: Floats, velocities: Floats) -> Floats:
    """``(n, 6, j + k)`` from columns that act on positions and columns that act on velocities."""
    joint = np.zeros((len(positions), 6, positions.shape[2] + velocities.shape[2]))
    joint[:, :3, : positions.shape[2]], joint[:, 3:, positions.shape[2] :] = positions, velocities
    return joint


def joined(positions: Constraints, velocities: Constraints) -> Constraints:
    """One set of equations on positions and velocities."""
    columns = stacked(np.moveaxis(positions.matrix, 0, 2), np.moveaxis(velocities.matrix, 0, 2))
    matrix = np.moveaxis(columns, 2, 0)
    return Constraints(matrix, np.append(positions.values, velocities.values))


def _split_offset(offset: Offset) -> tuple[dict[str, float], dict[str, float]]:
    """PT* of the positions, and of the velocities (``dtx`` ...) under the plain names."""
    positions: dict[str, float] = {}
    velocities: dict[str, float] = {}
    if isinstance(offset, str):
        offset = ",".join(split_names(offset))
    rates = [rate_of(name) for name in PARAMETERS[3]]
    for key, value in key_values(offset or {}, "the offset", "tz=2mm,drz=0.1mas/yr").items():
        name = key.lower()
        if name in PARAMETERS[3]:
            positions[name] = parameter_value(name, value)
        elif name in rates:
            velocities[base_of(name)] = parameter_value(name, value)
        else:
            raise InputError(
                f"the offset takes {', '.join(PARAMETERS[3])} and their rates, as dtx; got {key!r}"
            )
    return positions, velocities
