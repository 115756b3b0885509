"""Starting values for a fit, and the check that the points can determine it at all."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from frames.datum.similarity import is_rate, is_rotation, is_translation, motion_of
from frames.fitting.closed_form import Moments, sample, spread
from frames.fitting.pairs import Pairs
from frames.helmert.propagation import parameter_coefficients
from frames.helmert.state import State
from frames.support.arrays import Floats
from frames.support.errors import UndeterminedError, counted
from frames.support.options import option

# Points that stray less than this, relative to their extent, from a line are on it.
_FLAT = 1e-6
_SEARCH_POINTS = 200
_SEARCH_ROUNDS = 40


def advanced(state: State, update: Floats) -> State:
    """The state after a step in the parameters in use."""
    count = len(state.model.names)
    change = np.zeros(len(state.vector))
    change[state.slots] = update
    vector = state.vector + change
    vector[:count] = state.model.advanced(
        state.values, change[:count], all_angles=state.turns_freely
    )
    return replace(state, vector=vector)


def starting_state(draft: State, pairs: Pairs) -> tuple[State, State | None]:
    """Values near the solution, and a rival that fits as well if there is one."""
    size, static = pairs.dimension, draft
    if draft.time_dependent:
        static = replace(draft, names=tuple(name for name in draft.names if not is_rate(name)))
    known = len(pairs) * size if pairs.active is None else int(pairs.active[:, :size].sum())
    if known < len(static.names):
        raise UndeterminedError(
            f"too few common points: {counted(len(pairs), 'point')} with "
            f"{counted(known, 'known coordinate')} cannot give {len(static.names)} parameters; "
            f"add points, or estimate fewer ({option('estimate')})"
        )
    if (start := _closed_form_start(draft, pairs.moments)) is not None:
        return start, None
    source, target = pairs.positions()
    rows = sample(len(source), _SEARCH_POINTS)
    start, rival = _searched_start(static, source[rows], target[rows])
    _require_determined(start, source, target)
    return replace(start, names=draft.names), rival


def unrotated_start(draft: State, pairs: Pairs) -> tuple[State, None]:
    """All parameters zero, which is near enough for a shift between two datums."""
    return draft, None


def _closed_form_start(draft: State, moments: Moments | None) -> State | None:
    """The usual start: all but perhaps the scale is estimated, from well spread points."""
    model, size = draft.model, draft.model.dimension
    if size == 1 or moments is None or not set(model.names[:-1]) <= set(draft.names):
        return None
    if any(extents[size - 2] <= max(1e-3 * extents[0], 1e-7) for extents in moments.extents):
        return None
    closed, (source, target) = moments.similarity(), moments.centres
    scaled = "s" in draft.names
    linear = closed.scale * closed.rotation if scaled else closed.rotation
    vector = np.zeros(len(draft.vector))
    values = vector[: len(model.names)]
    values[:size] = target - draft.pivot - linear @ (source - draft.pivot)
    if model.exact:
        values[model.angles], values[-1] = model.angles_of(closed.rotation), closed.scale - 1
    else:
        values[:] = model.values(linear, values[:size])
    if not scaled:
        values[-1] = 0.0
    return replace(draft, vector=vector)


def _searched_start(draft: State, source: Floats, target: Floats) -> tuple[State, State | None]:
    """The best of unweighted fits from starts all round each estimated angle."""
    angles = [
        slot for slot, name in zip(draft.slots, draft.names, strict=True) if is_rotation(name)
    ]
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
            f"or an axis is reversed ({option('axes')})"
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
    lever = {
        "translation": 1.0,
        "rotation": reach * max(abs(1 + state.values[-1]), 1e-9),
        "scale": reach,
    }
    units = np.array([1 / lever[motion_of(name)] for name in state.names])
    image = reduced @ state.model.linear(state.values).T + state.values[: source.shape[1]]
    return design * units, units, (image - (target - state.pivot))[known]


def _descend(state: State, source: Floats, target: Floats) -> tuple[State, float]:
    """Gauss-Newton with short turns; returns the root-mean-square misfit too."""
    turning = np.array([is_rotation(name) for name in state.names])
    shifting = np.array([is_translation(name) for name in state.names])
    for round_ in range(_SEARCH_ROUNDS):
        design, units, misclosure = _linearised(state, source, target)
        # Translation comes first and scale last, so that neither stands in for a large rotation.
        if round_ == 0:
            moving = shifting
        elif round_ < 6:
            moving = shifting | turning
        else:
            moving = np.ones_like(turning)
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
    whole = state.turns_freely and not np.isnan(target).any()
    if free.any() or (whole and state.translates and any(causes)):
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
            f"elsewhere, or estimate fewer parameters ({option('estimate')})"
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
