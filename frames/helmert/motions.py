"""From the motions that a datum leaves free to the parameters of a `Helmert` transformation.

A `Freedom` measures its motions about its own centre and in its own units, which keeps them well
conditioned. Each motion is affine, ``shift = t + L (x - pivot)`` about any pivot. To first order
``L = s I + sum(angle * generator)``, from which the scale and the angles are read.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from frames.datum.freedom import Freedom
from frames.datum.similarity import PARAMETERS
from frames.geodesy.axes import axes_matrix
from frames.helmert.model import POSITION_VECTOR, Parametrisation
from frames.helmert.state import build
from frames.helmert.transformation import Helmert, from_state
from frames.support.arrays import Floats

# A parameter that a motion changes by less than this part of its largest is not part of it.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Motions:
    """So much of each motion of a freedom.

    ``amounts`` multiply the columns of ``freedom.basis``. If ``textbook``, they multiply those of
    ``freedom.textbook_basis(..., about)`` instead: they are the papers' PT*.
    """

    freedom: Freedom
    amounts: Floats
    textbook: bool = False
    about: Floats | None = None


def helmert_from_motions(motions: Motions, *, pivot: Floats | None, axes: str | None) -> Helmert:
    """The position-vector transformation that, to first order, moves points as ``motions`` do.

    The motions and the pivot are in ``axes``; the result, like every `Helmert`, is in east and
    north.
    """
    pivot = np.zeros(len(motions.freedom.centre)) if pivot is None else pivot
    names, jacobian = parameter_jacobian(motions, pivot, axes)
    state = build(
        dict(zip(names, (jacobian @ motions.amounts).tolist(), strict=True)),
        dimension=len(pivot),
        convention=POSITION_VECTOR,
        exact=True,
        pivot=axes_matrix(axes, len(pivot)) @ pivot,
        source_axes=axes,
        target_axes=axes,
    )
    return from_state(state)


def parameter_jacobian(
    motions: Motions, pivot: Floats, axes: str | None = None
) -> tuple[tuple[str, ...], Floats]:
    """The Helmert parameters that the motions change, and their derivatives by the amounts."""
    freedom, dimension = replace(motions.freedom, active=None), len(pivot)
    if not freedom.defect:
        return (), np.zeros((0, 0))
    # An affine motion is known from what it does at the pivot and a step along each axis.
    step = max(freedom.radius, float(np.linalg.norm(freedom.centre - pivot)))
    corners = pivot + step * np.eye(dimension + 1, dimension, k=-1)
    if motions.textbook:
        shifts = freedom.textbook_basis(corners, motions.about)
    else:
        shifts = freedom.basis(corners)
    to_east_north = axes_matrix(axes, dimension)
    translations = to_east_north @ shifts[0]
    linear = to_east_north @ (shifts[1:] - shifts[0]).T @ to_east_north.T / step

    generators = Parametrisation(dimension, POSITION_VECTOR, False).generators
    angles = np.einsum("aij,mij->am", generators, linear) / 2
    # Where only the horizontal position can stretch, the nearest similarity has the horizontal
    # scale.
    horizontal = min(dimension, 2)
    scale = np.trace(linear[:, :horizontal, :horizontal], axis1=1, axis2=2) / horizontal
    jacobian = np.vstack([translations, angles, scale])

    in_metres = np.abs(np.vstack([translations, step * angles, step * scale]))
    changed = in_metres > _ROUNDING * in_metres.max(axis=0)
    rows = np.flatnonzero(changed.any(axis=1))
    names = tuple(PARAMETERS[dimension][row] for row in rows)
    return names, np.where(changed, jacobian, 0.0)[rows]
