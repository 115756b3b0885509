"""Starting values of a mount, from rough places of its targets.

Each axis comes from the circles that its targets describe. The common perpendicular of the two
gives the reference point, and the angles follow from target to target.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from frames.network.telescopes.arcs import Arcs
from frames.network.telescopes.mount import Mount, X, Y, Z, rotation, turned
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, UndeterminedError, listing, warn

# Three positions of a target make a circle.
LEAST_POSITIONS = 3
# Places that stray less than this share of their spread from one line make no circle.
_STRAIGHT = 1e-3
# The sine of the angle between two axes that count as parallel.
_PARALLEL = 0.1
# An axis steeper than this sine is pointed upwards; a flatter one to the north or the east.
_LEVEL = 0.05
# The sine of the angle within which a secondary axis counts as upright.
_UPRIGHT = 0.02
# Arcs disagree if one axis for all leaves this many times the scatter of an axis for each, and
# more than these metres.
_DISAGREE_FACTOR, _DISAGREE = 20.0, 0.05
# The search for an arc's direction: how many angles are tried in each of how many passes.
_TRIALS, _PASSES = 73, 3


@dataclass(frozen=True)
class _Axis:
    point: Floats
    direction: Floats


def starting_mount(name: str, arcs: Arcs, places: Floats) -> tuple[Floats, Mount]:
    """The reference point and the mount. ``places`` are east, north, up, and NaN where unknown."""
    placed = ~np.any(np.isnan(places), axis=1)
    primary = _axis(name, "primary", places, arcs, placed & ~arcs.secondary)
    _require_shared_circles(name, primary, places, arcs, placed & ~arcs.secondary)
    first, *others = sorted(
        np.unique(arcs.arcs[arcs.secondary]).tolist(),
        key=lambda arc: -_most_positions(arcs, placed & (arcs.arcs == arc)),
    )
    secondary = _axis(name, "secondary", places, arcs, placed & (arcs.arcs == first))
    centre, mount = _between_axes(name, primary, secondary, arcs)
    if np.hypot(*secondary.direction[:2]) < _UPRIGHT:
        warn(
            f"the secondary axis of telescope {name} stands upright on arc "
            f"{arcs.arc_names[first][1]}; if that is an azimuth axis, it is the primary, and the "
            "reference point is wrong by the axis offset; check the column axis"
        )
    local = (places - centre) @ mount.frame

    arc_angles, settled = mount.arc_angles.copy(), placed & (arcs.arcs == first)
    for arc in others:
        rows = placed & (arcs.arcs == arc)
        arc_angles[arc] = _arc_angle(
            replace(mount, arc_angles=arc_angles), arcs, local, rows, settled
        )
        settled |= rows
    mount = replace(mount, arc_angles=arc_angles)
    local = np.where(
        arcs.secondary[:, None], _on_cradle(mount, local, arc_angles[arcs.arcs]), local
    )
    targets, angles = _targets_and_angles(arcs, local, placed)
    lost = np.isnan(angles[arcs.positions]) | np.isnan(targets[arcs.targets]).any(axis=1)
    if lost.any():
        names = [arcs.points[row] for row in np.flatnonzero(lost & ~placed)]
        raise UndeterminedError(
            f"the observations do not place {listing(names)} on telescope {name}; each position "
            "and each target needs a point that they place",
            points=names,
        )
    return centre, replace(mount, targets=targets, angles=angles)


def _most_positions(arcs: Arcs, rows: Mask) -> int:
    """At how many positions the best observed target stands."""
    pairs = np.unique(np.column_stack([arcs.targets, arcs.positions])[rows], axis=0)
    return int(np.bincount(pairs[:, 0]).max(initial=0))


def _less_means(values: Floats, groups: Indices) -> Floats:
    """``(m, w)`` values less the mean of their group."""
    sums = np.zeros((groups.max(initial=0) + 1, values.shape[1]))
    np.add.at(sums, groups, values)
    return np.asarray(values - sums[groups] / np.bincount(groups)[groups, None])


def _axis(name: str, which: str, places: Floats, arcs: Arcs, rows: Mask) -> _Axis:
    """The common axis of the circles of some targets."""
    if (most := _most_positions(arcs, rows)) < LEAST_POSITIONS:
        raise UndeterminedError(
            f"telescope {name} has too few positions on its {which} arcs: an axis needs a target "
            f"that the observations place at {LEAST_POSITIONS} positions of an arc, and the best "
            f"is at {most}",
            points=[name],
        )
    origin, targets = places[rows].mean(axis=0), arcs.targets[rows]
    points = places[rows] - origin
    chords = _less_means(points, targets)
    _, spreads, directions = np.linalg.svd(chords, full_matrices=False)
    if not spreads[1] > _STRAIGHT * spreads[0]:
        raise UndeterminedError(
            f"the targets of telescope {name} describe no circle about its {which} axis; "
            "observe positions that are further apart",
            points=[name],
        )
    # On a circle about c, |p|^2 - 2 c.p is the same at every position.
    plane = directions[:2]
    squares = _less_means(((points @ plane.T) ** 2).sum(axis=1, keepdims=True), targets)
    centre = np.linalg.lstsq(2 * chords @ plane.T, squares[:, 0])[0]
    return _Axis(origin + centre @ plane, directions[2])


def _scatter(axis: _Axis, places: Floats, targets: Indices) -> float:
    """The root mean square distance of places from their targets' circles about an axis."""
    offsets = places - axis.point
    radii = np.linalg.norm(np.cross(offsets, axis.direction), axis=1)
    misses = _less_means(np.column_stack([offsets @ axis.direction, radii]), targets)
    return float(np.sqrt((misses**2).sum(axis=1).mean()))


def _require_shared_circles(name: str, axis: _Axis, places: Floats, arcs: Arcs, rows: Mask) -> None:
    """Refuse primary arcs that are good circles each, but not the same ones."""
    scatters = {}
    for arc in np.unique(arcs.arcs[rows]):
        own = rows & (arcs.arcs == arc)
        # Any three places lie on a circle, and so tell nothing of the scatter.
        if _most_positions(arcs, own) > LEAST_POSITIONS:
            with suppress(UndeterminedError):
                alone = _axis(name, "primary", places, arcs, own)
                scatters[arc] = _scatter(alone, places[own], arcs.targets[own])
    if len(scatters) < 2:
        return
    judged = rows & np.isin(arcs.arcs, list(scatters))
    together = _scatter(axis, places[judged], arcs.targets[judged])
    if together > max(_DISAGREE, _DISAGREE_FACTOR * max(scatters.values())):
        raise InputError(
            f"the primary arcs {listing(arcs.arc_names[arc][1] for arc in scatters)} of telescope "
            f"{name} miss their common circles by {together:.2f} m; check the column axis, and "
            "give a target another label on an arc at another setting of the secondary axis",
            points=[name],
        )


def _between_axes(name: str, primary: _Axis, secondary: _Axis, arcs: Arcs) -> tuple[Floats, Mount]:
    """The reference point, and a mount whose secondary axis is the given one at a = 0."""
    east, north, up = z = primary.direction
    leading = up if abs(up) > _LEVEL else north if abs(north) > abs(east) else east
    z = z * np.sign(leading)
    y = np.cross(z, secondary.direction)
    if np.linalg.norm(y) < _PARALLEL:
        raise UndeterminedError(
            f"the primary and secondary arcs of telescope {name} turn about parallel axes; "
            "check the column axis",
            points=[name],
        )
    y /= np.linalg.norm(y)
    along, axis_offset, _ = np.linalg.solve(
        np.column_stack([z, y, -secondary.direction]), secondary.point - primary.point
    )
    mount = Mount(
        frame=np.column_stack([np.cross(y, z), y, z]),
        tilts=np.zeros(2),
        axis_offset=float(axis_offset),
        non_orthogonality=float(-np.arcsin(secondary.direction @ z)),
        targets=np.zeros((len(arcs.target_names), 3)),
        angles=np.zeros(len(arcs.position_names)),
        arc_angles=np.zeros(len(arcs.arc_names)),
    )
    return primary.point + along * z, mount


def _on_cradle(mount: Mount, local: Floats, a: Floats) -> Floats:
    """Rx(b) t, from places in the mount's axes: x is along the secondary axis."""
    from_axis = turned(rotation(Z, -a), local) - [0.0, mount.axis_offset, 0.0]
    return turned(rotation(Y, -mount.non_orthogonality), from_axis)


def _arc_angle(mount: Mount, arcs: Arcs, local: Floats, rows: Mask, settled: Mask) -> float:
    """The a of a further secondary arc: where each target keeps its circle about that axis.

    The axis fits nearly as well turned end for end, so both halves of the circle are searched.
    """
    both = rows | settled

    def best_near(angle: float, reach: float) -> tuple[float, float]:
        """The least misfit among some trials, and its angle."""
        trials = angle + np.linspace(-reach, reach, _TRIALS)
        a = np.where(rows[:, None], trials, mount.arc_angles[arcs.arcs, None])[both]
        x, y, z = np.moveaxis(_on_cradle(mount, local[both, None], a), 2, 0)
        misfits = sum(
            (_less_means(part, arcs.targets[both]) ** 2).sum(axis=0) for part in (x, np.hypot(y, z))
        )
        return float(np.min(misfits)), float(trials[np.argmin(misfits)])

    def refined(angle: float) -> tuple[float, float]:
        for step in range(_PASSES):
            misfit, angle = best_near(angle, 0.2 / 30**step)
        return misfit, angle

    rough = best_near(0.0, np.pi)[1]
    return min(refined(rough), refined(rough + np.pi))[1]


def _targets_and_angles(arcs: Arcs, local: Floats, placed: Mask) -> tuple[Floats, Floats]:
    """t and the angles, in turn, from the held positions. What no place tells is NaN."""
    # Across its axis a point is a complex number, which a turn multiplies.
    across = np.where(
        arcs.secondary, local[:, Y] + 1j * local[:, Z], local[:, X] + 1j * local[:, Y]
    )
    along = np.where(arcs.secondary, local[:, X], local[:, Z])
    angles = np.where(arcs.held_positions(), 0.0, np.nan)
    arms = np.full(len(arcs.target_names), np.nan, dtype=complex)
    heights = np.zeros(len(arms))
    growing = True
    while growing:
        growing = False
        for target in range(len(arms)):
            rows = placed & (arcs.targets == target) & np.isfinite(angles[arcs.positions])
            if rows.any():
                arms[target] = np.mean(across[rows] * np.exp(-1j * angles[arcs.positions[rows]]))
                heights[target] = along[rows].mean()
        for position in np.flatnonzero(np.isnan(angles)):
            rows = placed & (arcs.positions == position) & np.isfinite(arms[arcs.targets])
            if rows.any():
                angles[position] = np.angle(np.vdot(arms[arcs.targets[rows]], across[rows]))
                growing = True
    secondary = np.array([axis == "secondary" for axis, _ in arcs.target_names])
    targets = np.where(
        secondary[:, None],
        np.column_stack([heights, arms.real, arms.imag]),
        np.column_stack([arms.real, arms.imag, heights]),
    )
    return targets, angles
