"""New transformations from old: inverse, product, and another pivot, epoch or convention."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from frames.datum.similarity import base_of, is_rate
from frames.helmert.ends import joined
from frames.helmert.model import Parametrisation
from frames.helmert.state import State
from frames.leastsquares.factors import square_root
from frames.support.arrays import Floats, read_only
from frames.support.errors import InputError, warn

Factors = list[tuple[State, bool]]


def inverse(state: State) -> State:
    """The true inverse. A pivot other than the origin moves to its own image."""
    shift = state.values[: state.model.dimension]
    pivot = state.pivot + shift if state.pivot.any() else state.pivot
    result = _product([(state, True)], state.model, pivot)
    ends = None if state.ends is None else state.ends.reversed()
    return replace(result, source_axes=state.target_axes, target_axes=state.source_axes, ends=ends)


def compose(first: State, second: State) -> State:
    """``first`` and then ``second``, whose errors are taken to be independent."""
    if first.model.dimension != second.model.dimension:
        raise InputError(
            f"cannot compose transformations in {first.model.dimension}D "
            f"and {second.model.dimension}D"
        )
    between = (first.target_axes or "en", second.source_axes or "en")
    if between[0] != between[1]:
        raise InputError(
            "the first transformation ends in axes {}, the second starts in {}".format(*between)
        )
    if second.time_dependent and first.ends and (epoch := first.ends.result_epoch):
        warn(f"the first transformation ends at epoch {epoch:.2f}, so the product has no rates")
        second = frozen(second, epoch)
    model = Parametrisation(
        first.model.dimension,
        first.model.convention or second.model.convention,
        any(state.model.exact and state.rotates for state in (first, second))
        or (first.model.exact and second.model.exact),
    )
    result = _product([(first, False), (second, False)], model, first.pivot)
    ends = joined(first.ends, second.ends, model.dimension)
    return replace(result, source_axes=first.source_axes, target_axes=second.target_axes, ends=ends)


def restate(state: State, model: Parametrisation, pivot: Floats) -> State:
    """The same transformation, with its parameters in another model or about another pivot."""
    if model == state.model and np.array_equal(pivot, state.pivot):
        return state
    if model == state.model and state.translates and not state.time_dependent:
        return about_pivot(state, pivot)
    result = _product([(state, False)], model, pivot)
    if model.exact == state.model.exact and not _curves(state, model, pivot):
        result = replace(result, steps=state.steps)
    return replace(
        result, source_axes=state.source_axes, target_axes=state.target_axes, ends=state.ends
    )


def about_pivot(state: State, pivot: Floats) -> State:
    """A state with every translation and no rates, turning about another pivot.

    Only the translation changes: ``t' = t + ((1 + s) R - I) (pivot' - pivot)``.
    """
    size, count = state.model.dimension, len(state.model.names)
    lever, vector, covariance = pivot - state.pivot, state.vector.copy(), state.covariance
    linear = state.matrix(None)[:size, :size] if state.steps else state.model.linear(state.values)
    vector[:size] += linear @ lever - lever
    if covariance is not None:
        jacobian = np.eye(len(vector))
        jacobian[:size, :count] += (state.derivatives(None)[:, :, :size] @ lever).T
        slots = state.slots
        root = jacobian.take(slots, axis=1) @ square_root(covariance[slots[:, None], slots])
        covariance = read_only(root @ root.T)
    return replace(state, vector=read_only(vector), pivot=read_only(pivot), covariance=covariance)


def at_epoch(state: State, epoch: float) -> State:
    """The same transformation with another reference epoch."""
    size = len(state.model.names)
    jacobian = np.eye(2 * size) + state.elapsed(epoch) * np.eye(2 * size, k=size)
    names = {*state.names, *map(base_of, state.names)}
    covariance = None if state.covariance is None else _propagated(jacobian, state.covariance)
    # The parameters nearest to a chain of steps are not quite linear in time.
    vector = nearest_vector(state, epoch) if state.steps else jacobian @ state.vector
    return _finished(replace(state, epoch=epoch), vector, covariance, names)


def frozen(state: State, epoch: float) -> State:
    """The transformation at one epoch, without rates."""
    moved = at_epoch(state, epoch)
    keep = np.repeat([1.0, 0.0], len(state.model.names))
    covariance = None if moved.covariance is None else moved.covariance * keep * keep[:, None]
    vector = moved.vector * keep
    steps = tuple((frozen(step, epoch), inverted) for step, inverted in state.steps)
    names = {name for name in moved.names if not is_rate(name)}
    return _finished(replace(moved, steps=steps), vector, covariance, names)


def nearest_vector(state: State, epoch: float | None) -> Floats:
    """The parameters and rates that come nearest to a state's steps at an epoch."""
    factors = [(at_epoch(step, epoch) if epoch else step, flag) for step, flag in state.steps]
    return _product(factors, state.model, state.pivot).vector


def _curves(state: State, model: Parametrisation, pivot: Floats) -> bool:
    """Whether restating makes parameters that were linear in time slightly curved."""
    turned = model.convention != state.model.convention and model.exact and model.dimension == 3
    return state.time_dependent and (turned or not np.array_equal(pivot, state.pivot))


def _product(factors: Factors, model: Parametrisation, pivot: Floats) -> State:
    """The product of factors, first to last, each perhaps inverted."""
    states = [state for state, _ in factors]
    moving = [state for state in states if state.time_dependent]
    epoch = next((state.epoch for state in [*moving, *states] if state.epoch is not None), None)
    factors = [
        (at_epoch(state, epoch) if epoch and state.time_dependent else state, inverted)
        for state, inverted in factors
    ]
    names = {name for state in states for name in state.names}
    draft = State(model, tuple(names), np.zeros(2 * len(model.names)), read_only(pivot), epoch)
    values, jacobian = _linearised(factors, draft, epoch)
    rates = jacobian @ np.concatenate([state.rates for state, _ in factors])
    covariance = None
    if any(state.covariance is not None for state in states):
        covariance = _covariance(factors, draft, jacobian)
    closed = not moving and all(
        not state.steps and ((state.model.exact and model.exact) or not state.rotates)
        for state in states
    )
    steps = tuple(
        (step, flag != inverted)
        for state, inverted in factors
        for step, flag in (reversed(state.chain) if inverted else state.chain)
    )
    if len(steps) == 1 and steps[0][0].model == model and not steps[0][1]:
        closed = closed or np.array_equal(steps[0][0].pivot, pivot)
    draft = replace(draft, steps=() if closed else steps)
    return _finished(draft, np.concatenate([values, rates]), covariance, names)


def _linearised(factors: Factors, draft: State, epoch: float | None) -> tuple[Floats, Floats]:
    """The product's parameters at an epoch, and their derivatives by those of the factors."""
    size = draft.model.dimension
    total = _shift(draft.pivot)
    changes = np.zeros((0, size + 1, size + 1))
    for state, inverted in factors:
        matrix = state.matrix(epoch)
        own = np.zeros((len(state.model.names), size + 1, size + 1))
        own[:, :size] = state.derivatives(epoch) @ _shift(-state.pivot)
        if inverted:
            matrix = np.asarray(np.linalg.inv(matrix), dtype=float)
            own = -matrix @ own @ matrix
        changes = np.concatenate([matrix @ changes, own @ total])
        total = matrix @ total
    values = draft.model.values(total[:size, :size], total[:size, size] - draft.pivot)
    values[size:] = _tidied(values, factors, draft, epoch)[size:]
    result = replace(draft, vector=np.concatenate([values, np.zeros_like(values)]))
    # The translation is the last column itself; the rest follow from the matrix alone.
    tangent = result.derivatives(None)[size:, :, :size].reshape(len(values) - size, -1)
    turning = changes[:, :size, :size].reshape(len(changes), -1) @ np.linalg.pinv(tangent)
    turning[np.abs(turning) < 1e-13] = 0.0
    return values, np.hstack([changes[:, :size, size], turning]).T


def _tidied(values: Floats, factors: Factors, draft: State, epoch: float | None) -> Floats:
    """The angles and the scale without the rounding that a trip through the matrix leaves."""
    (first, inverted), *others = factors
    if not others and not inverted and first.model == draft.model:
        return first.values_at(epoch)
    unused = [name not in draft.names for name in draft.model.names]
    values = np.where(unused & (np.abs(values) < 1e-15), 0.0, values)
    logarithm = 0.0
    for state, inverted in factors:
        own = np.log1p(state.values_at(epoch)[-1])
        logarithm += -own if inverted else own
    values[-1] = np.expm1(logarithm) + 0.0
    return values


def _covariance(factors: Factors, draft: State, jacobian: Floats) -> Floats:
    size = len(draft.model.names)
    drift = np.zeros_like(jacobian)
    if draft.epoch is not None and draft.time_dependent:
        later, earlier = (
            _linearised(factors, draft, draft.epoch + years)[1] for years in (0.5, -0.5)
        )
        drift = later - earlier
    columns = [
        np.block([[own, np.zeros_like(own)], [change, own]])
        for own, change in zip(
            np.hsplit(jacobian, len(factors)), np.hsplit(drift, len(factors)), strict=True
        )
    ]
    errorless = np.zeros((2 * size, 2 * size))
    # The factors are independent, so their shares add.
    shares = [
        _propagated(jacobian, errorless if state.covariance is None else state.covariance)
        for jacobian, (state, _) in zip(columns, factors, strict=True)
    ]
    return read_only(np.sum(shares, axis=0))


def _propagated(jacobian: Floats, covariance: Floats) -> Floats:
    """``J C J'`` through a root of C, so that rounding cannot make it indefinite."""
    root = jacobian @ square_root(covariance)
    return root @ root.T


def _finished(draft: State, vector: Floats, covariance: Floats | None, names: set[str]) -> State:
    """A state whose names are ``names`` and whatever else has gained a value or a variance."""
    used = vector != 0
    if covariance is not None:
        covariance = read_only((covariance + covariance.T) / 2)
        used |= np.diagonal(covariance) > 0
    known = draft.model.names_with_rates
    kept = tuple(name for name, flag in zip(known, used, strict=True) if flag or name in names)
    return replace(draft, names=kept, vector=read_only(vector), covariance=covariance)


def _shift(offset: Floats) -> Floats:
    matrix = np.eye(len(offset) + 1)
    matrix[:-1, -1] = offset
    return matrix
