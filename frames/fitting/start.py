"""Starting values for a fit, and the check that the points can determine it at all."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from frames.fitting.pairs import Pairs
from frames.helmert.propagation import parameter_coefficients
from frames.helmert.state import State
from frames.support.arrays import Floats, Indices
from frames.support.errors import UndeterminedError, counted

# Points that stray less than this, relative to their extent, from a line are on it.
_FLAT = 1e-6
_SEARCH_POINTS = 200
_SEARCH_ROUNDS = 40


@dataclass(frozen=True)
class ClosedForm:
    """The unweighted similarity of two sets (Umeyama 1991): ``target = scale R source + shift``."""

    rotation: Floats
    scale: float
    shift: Floats

    @staticmethod
    def of(source: Floats, target: Floats, *, mirrored: bool = False) -> ClosedForm:
        centres = centroid(source), centroid(target)
        source, target = source - centres[0], target - centres[1]
        left, values, right = np.linalg.svd(target.T @ source)
        signs = np.ones(len(values))
        signs[-1] = np.sign(np.linalg.det(left @ right)) * (-1 if mirrored else 1)
        rotation = left * signs @ right
        scale = float(values @ signs / max(np.vdot(source, source), 1e-300))
        return ClosedForm(rotation, scale, centres[1] - scale * rotation @ centres[0])

    def misfit(self, source: Floats, target: Floats) -> Floats:
        return source @ (self.scale * self.rotation.T) + self.shift - target


def centroid(coordinates: Floats) -> Floats:
    """The mean position."""
    return np.array([column.mean() for column in coordinates.T])


def spread(coordinates: Floats) -> Floats:
    """Root-mean-square extents along the principal axes, largest first."""
    reduced = coordinates - centroid(coordinates)
    extents = np.zeros(coordinates.shape[1])
    values = np.linalg.svd(reduced, compute_uv=False)
    extents[: len(values)] = values / math.sqrt(len(coordinates))
    return extents


def sample(count: int, most: int) -> Indices | slice:
    """All the rows, or the same pseudo-random ``most`` of them on every run."""
    if count <= most:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def advanced(state: State, update: Floats) -> State:
    """The state after a step in the parameters in use."""
    change = np.zeros(len(state.vector))
    change[state.slots] = update
    vector, model = state.vector + change, state.model
    if model.exact and {"rx", "ry", "rz"} <= set(state.names):
        # Turn the matrix, not the Euler angles, which are singular where ry is 90 degrees.
        turning = state.derivatives(None)[model.angles, :, :-1]
        linear = model.linear(state.values) + np.tensordot(change[3:6], turning, 1)
        vector[3:6] = model.values(linear * np.sign(1 + state.values[-1]), vector[:3])[3:6]
    elif model.exact:
        angles = vector[: len(model.names)][model.angles]
        angles -= 2 * math.pi * np.round(angles / (2 * math.pi))
    return replace(state, vector=vector)


def starting_state(draft: State, pairs: Pairs) -> tuple[State, State | None]:
    """Values near the solution, and a rival that fits as well if there is one."""
    source, target = pairs.positions()
    known = len(source) * pairs.dimension - int(np.isnan(target).sum())
    static = replace(draft, names=tuple(name for name in draft.names if name[0] != "d"))
    if known < len(static.names):
        raise UndeterminedError(
            f"too few common points: {counted(len(source), 'point')} with "
            f"{counted(known, 'known coordinate')} cannot give {len(static.names)} parameters; "
            "add points, or estimate fewer (--estimate)"
        )
    rival = None
    start = _closed_form_start(static, *pairs.positions(complete=True))
    if start is None:
        rows = sample(len(source), _SEARCH_POINTS)
        start, rival = _searched_start(static, source[rows], target[rows])
        _require_determined(start, source, target)
    return replace(start, names=draft.names), rival


def _closed_form_start(draft: State, source: Floats, target: Floats) -> State | None:
    """The usual start: all but perhaps the scale is estimated, from well spread points."""
    size = draft.model.dimension
    if size == 1 or len(source) < size or not set(draft.model.names[:-1]) <= set(draft.names):
        return None
    rows = sample(len(source), 20_000)
    source, target = source[rows], target[rows]
    for extents in (spread(source), spread(target)):
        if extents[size - 2] <= max(1e-3 * extents[0], 1e-7):
            return None
    closed = ClosedForm.of(source, target)
    linear = (closed.scale if "s" in draft.names else 1.0) * closed.rotation
    shift = centroid(target) - draft.pivot - linear @ (centroid(source) - draft.pivot)
    values = draft.model.values(linear, shift)
    values[-1] *= "s" in draft.names
    return replace(draft, vector=np.append(values, 0 * values))


def _searched_start(draft: State, source: Floats, target: Floats) -> tuple[State, State | None]:
    """The best of unweighted fits from starts all round each estimated angle."""
    angles = [slot for slot, name in zip(draft.slots, draft.names, strict=True) if name[0] == "r"]
    turns = (0.0, 2.1, -2.1) if draft.model.exact else (0.0,)
    found = []
    for choice in itertools.product(turns, repeat=len(angles)):
        vector = np.zeros(len(draft.vector))
        vector[angles] = choice
        state, misfit = _descend(replace(draft, vector=vector), source, target)
        if state.values[-1] > -1 + 1e-9 and np.isfinite(misfit):
            found.append((misfit, state))
    if not found:
        _require_determined(draft, source, target)
        raise UndeterminedError(
            "no transformation with a positive scale fits: the target points coincide, "
            "or an axis is reversed (--axes)"
        )
    best = min(misfit for misfit, _ in found)
    rounding = 1e-8 + 1e-9 * spread(source)[0]
    equals = [state for misfit, state in found if misfit <= 1.01 * best + rounding]
    equals.sort(key=_tilt)
    distinct = np.abs(_rotation(equals[-1]) - _rotation(equals[0])).max() > 1e-3
    return equals[0], equals[-1] if distinct else None


def _rotation(state: State) -> Floats:
    return state.model.linear(state.values) / (1 + state.values[-1])


def _tilt(state: State) -> tuple[float, float, float]:
    """What orders equally good solutions: upright first, then the smallest turn and angles."""
    rotation = _rotation(state)
    size = float(np.abs(state.values[state.model.angles]).sum())
    return -round(rotation[-1, -1], 3), -round(float(np.trace(rotation)), 3), size


def _linearised(state: State, source: Floats, target: Floats) -> tuple[Floats, Floats, Floats]:
    """The design over the known coordinates, in units that each move a point by a metre at most;
    those units; and the misclosures."""
    known, reduced = ~np.isnan(target), source - state.pivot
    features = np.column_stack([reduced, np.ones(len(source))])
    design = np.tensordot(features, parameter_coefficients(state, None, False), 1)[known]
    reach = max(float(np.abs(reduced).max()), 1e-2)
    lever = {"t": 1.0, "r": reach * max(abs(1 + state.values[-1]), 1e-9), "s": reach}
    units = np.array([1 / lever[name[0]] for name in state.names])
    image = reduced @ state.model.linear(state.values).T + state.values[: source.shape[1]]
    return design * units, units, (image - (target - state.pivot))[known]


def _descend(state: State, source: Floats, target: Floats) -> tuple[State, float]:
    """Gauss-Newton with short turns; returns the root-mean-square misfit too."""
    turning = np.array([name[0] == "r" for name in state.names])
    shifting = np.array([name[0] == "t" for name in state.names])
    for round_ in range(_SEARCH_ROUNDS):
        design, units, misclosure = _linearised(state, source, target)
        # Translation comes first and scale last, so that neither stands in for a large rotation.
        moving = (
            shifting if round_ == 0 else shifting | turning if round_ < 6 else np.ones_like(turning)
        )
        step = np.zeros(len(units))
        step[moving] = -np.linalg.lstsq(design[:, moving], misclosure, rcond=1e-10)[0]
        update = step * units
        state = advanced(state, update / max(1.0, np.abs(update[turning]).max(initial=0.0) / 0.7))
        if round_ >= 6 and np.abs(step).max() < 1e-8:
            break
    return state, float(np.sqrt(np.mean(_linearised(state, source, target)[2] ** 2)))


def _require_determined(state: State, source: Floats, target: Floats) -> None:
    design = _linearised(state, source, target)[0]
    _, values, vectors = np.linalg.svd(design, full_matrices=False)
    free = np.abs(vectors[values <= _FLAT * values[0]]).max(axis=0, initial=0.0) > 0.1
    causes = [
        _degeneracy(source, "source"),
        _degeneracy(target[~np.isnan(target).any(axis=1)], "target"),
    ]
    whole = {"rx", "ry", "rz"} <= set(state.names) and not np.isnan(target).any()
    translating = set(state.model.names[: source.shape[1]]) <= set(state.names)
    if free.any() or (whole and translating and any(causes)):
        names = [name for name, flag in zip(state.names, free, strict=True) if flag] or [
            "the rotation"
        ]
        cause = (
            causes[0]
            or (causes[1] if whole else "")
            or "the known coordinates are too few or badly placed"
        )
        raise UndeterminedError(
            f"{cause}, which leaves {', '.join(names)} undetermined; add a common point "
            "elsewhere, or estimate fewer parameters (--estimate)"
        )


def _degeneracy(coordinates: Floats, side: str) -> str:
    if len(coordinates) == 0:
        return ""
    extents = spread(coordinates)
    distinct = len(np.unique(coordinates, axis=0))
    if distinct < min(len(coordinates), 3) or extents[0] < 1e-7:
        return f"the common points are duplicates at {counted(distinct, 'place')} in the {side}"
    if len(extents) == 3 and extents[1] <= _FLAT * extents[0]:
        return f"the {len(coordinates)} common points are collinear in the {side}"
    return ""
