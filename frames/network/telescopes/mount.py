"""The geometry of a mount with a primary axis, fixed to the ground, and a secondary one on it.

The reference point C is where the common perpendicular of the two axes meets the primary. A target
that stands at t on the moving structure is at

    P = C + T Rz(a) t                              on an arc of the primary axis,
    P = C + T Rz(a) [(0, e, 0) + Ry(v) Rx(b) t]    on an arc of the secondary.

This is the model of LINZ's pyaxis, with T free to point the primary axis anywhere, so that it holds
for azimuth-elevation, equatorial and X-Y mounts alike.

======  =====================  ==================================================================
Symbol  Here                   Meaning
======  =====================  ==================================================================
T       ``Mount.turn``         From the mount's axes to east, north, up; z is the primary axis
a       ``angles``,            The turn about the primary axis: one for each position of a primary
        ``arc_angles``         arc, and one for each secondary arc
b       ``angles``             The turn about the secondary axis, one for each position
e       ``axis_offset``        The length of the common perpendicular
v       ``non_orthogonality``  What the angle between the axes exceeds a right angle by
t       ``targets``            Three unknowns for each target and axis
======  =====================  ==================================================================
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from frames.network.telescopes.arcs import Arcs
from frames.support.arrays import Floats, Mask

X, Y, Z = range(3)
_UNIT = np.eye(3)
# For each axis, the matrix that crosses it with a vector.
_CROSS = [np.cross(unit, _UNIT).T for unit in _UNIT]
# The places of the first parameters in `Mount.vector`.
TILTS, AXIS_OFFSET, NON_ORTHOGONALITY = slice(0, 2), 2, 3
_FIRST_TARGET = 4


def rotation(axis: int, angles: ArrayLike) -> Floats:
    """``(..., 3, 3)``: what turns a vector anticlockwise about a coordinate axis."""
    angles = np.asarray(angles, dtype=np.float64)[..., None, None]
    along = np.outer(_UNIT[axis], _UNIT[axis])
    return np.asarray(along + np.cos(angles) * (_UNIT - along) + np.sin(angles) * _CROSS[axis])


def turned(rotations: Floats, vectors: Floats) -> Floats:
    """Each vector times its rotation, or times one for all."""
    return np.asarray((rotations @ vectors[..., None])[..., 0])


@dataclass(frozen=True)
class Mount:
    """Every parameter of one telescope but its reference point, in metres and radians."""

    # The starting value of T, and the small turns about its x and y that correct it.
    frame: Floats
    tilts: Floats
    axis_offset: float
    non_orthogonality: float
    # By `Arcs.target_names`, `Arcs.position_names` and `Arcs.arc_names`.
    targets: Floats
    angles: Floats
    arc_angles: Floats

    @property
    def turn(self) -> Floats:
        """T."""
        return self.frame @ rotation(X, self.tilts[0]) @ rotation(Y, self.tilts[1])

    def vector(self) -> Floats:
        """All parameters in one row, held ones too."""
        axes = [self.axis_offset, self.non_orthogonality]
        return np.concatenate(
            [self.tilts, axes, self.targets.ravel(), self.angles, self.arc_angles]
        )

    def with_vector(self, vector: Floats) -> Mount:
        targets, angles, arc_angles = np.split(
            vector[_FIRST_TARGET:], np.cumsum([self.targets.size, self.angles.size])
        )
        return Mount(
            self.frame,
            vector[TILTS],
            float(vector[AXIS_OFFSET]),
            float(vector[NON_ORTHOGONALITY]),
            targets.reshape(-1, 3),
            angles,
            arc_angles,
        )

    def primary_axis(self) -> tuple[Floats, Floats]:
        """Its direction in east, north and up, and the ``(3, 2)`` derivatives by the tilts."""
        axis = self.turn[:, Z]
        return axis, np.column_stack([np.cross(about, axis) for about in self._tilt_axes()])

    def _tilt_axes(self) -> tuple[Floats, Floats]:
        return self.frame[:, X], self.turn[:, Y]

    def offsets(self, arcs: Arcs) -> tuple[Floats, Floats]:
        """P - C for each point, ``(k, 3)``, and the ``(k, 3, p)`` derivatives by `vector`.

        A turn about an axis moves a point by that axis crossed with the point's place on it.
        """
        on_secondary = arcs.secondary
        a = np.where(on_secondary, self.arc_angles[arcs.arcs], self.angles[arcs.positions])
        b = np.where(on_secondary, self.angles[arcs.positions], 0.0)
        e = np.where(on_secondary, self.axis_offset, 0.0)
        v = np.where(on_secondary, self.non_orthogonality, 0.0)

        alidade = self.turn @ rotation(Z, a)
        cradle = alidade @ rotation(Y, v)
        dish = cradle @ rotation(X, b)
        arms = turned(dish, self.targets[arcs.targets])
        offsets = e[:, None] * alidade[:, :, Y] + arms

        about_primary = np.cross(self.turn[:, Z], offsets)
        about_secondary = np.cross(cradle[:, :, X], arms)
        first_angle = _FIRST_TARGET + self.targets.size
        first_arc = first_angle + len(self.angles)
        every, second = np.arange(len(a)), np.flatnonzero(on_secondary)
        derivatives = np.zeros((len(a), 3, first_arc + len(self.arc_angles)))
        for column, axis in enumerate(self._tilt_axes()):
            derivatives[:, :, column] = np.cross(axis, offsets)
        derivatives[second, :, AXIS_OFFSET] = alidade[second, :, Y]
        derivatives[second, :, NON_ORTHOGONALITY] = np.cross(alidade[:, :, Y], arms)[second]
        for axis_of_t in (X, Y, Z):
            derivatives[every, :, _FIRST_TARGET + 3 * arcs.targets + axis_of_t] = dish[
                :, :, axis_of_t
            ]
        derivatives[every, :, first_angle + arcs.positions] = np.where(
            on_secondary[:, None], about_secondary, about_primary
        )
        derivatives[second, :, first_arc + arcs.arcs[second]] = about_primary[second]
        return offsets, derivatives


def parameters(arcs: Arcs) -> tuple[list[str], Mask]:
    """What each entry of `Mount.vector` is called, and which are unknowns."""
    labels = ["the first tilt of the primary axis", "the second tilt of the primary axis"]
    labels += ["the axis offset", "the non-orthogonality"]
    labels += [
        f"{component} of target {target} on the {axis} arcs"
        for axis, target in arcs.target_names
        for component in "xyz"
    ]
    fixed_part = np.ones(len(labels), dtype=bool)
    labels += [f"the angle of position {name} on arc {arc}" for _, arc, name in arcs.position_names]
    labels += [f"the direction of arc {arc}" for _, arc in arcs.arc_names]
    secondary = np.array([axis == "secondary" for axis, _ in arcs.arc_names])
    return labels, np.concatenate([fixed_part, ~arcs.held_positions(), secondary])
