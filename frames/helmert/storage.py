"""The saved form of a transformation: versioned TOML, in which every key must be known."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from frames.helmert import algebra
from frames.helmert.state import State, all_names, build
from frames.support import strict_toml
from frames.support.errors import InputError
from frames.support.files import PathLike, write_text
from frames.support.text import read_text

FORMAT = "frames-helmert"
VERSION = 1
_WHAT = "a transformation"
_LARGEST = 2**20  # Characters; a transformation with 14 parameters takes about 6,000.
_MOST_STEPS = 64
_HEADER = "# X = pivot + t + (1 + s) R (x - pivot). Numbers are metres, radians and years.\n"
_BODY = {
    "dimension": int,
    "convention": str,
    "rotation": str,
    "pivot": list,
    "epoch": int | float | str,
    "parameters": dict,
}
_TOP = _BODY | {
    "format": str,
    "version": int,
    "source_axes": str,
    "target_axes": str,
    "sigmas": dict,
    "covariance": dict,
    "steps": list,
}
_ROTATIONS = {"exact": True, "small-angle": False}


def to_dict(state: State) -> dict[str, Any]:
    """Plain values that `from_dict` turns back into the same state."""
    content: dict[str, Any] = {"format": FORMAT, "version": VERSION, **_body(state)}
    axes = {"source_axes": state.source_axes, "target_axes": state.target_axes}
    content |= {key: value for key, value in axes.items() if value is not None}
    if state.covariance is not None:
        matrix = state.covariance[np.ix_(state.slots, state.slots)]
        content["covariance"] = dict(zip(state.names, matrix.tolist(), strict=True))
    if state.steps:
        content["steps"] = [{"inverse": flag, **_body(step)} for step, flag in state.steps]
    return content


def from_dict(content: Mapping[str, Any]) -> State:
    """The state that `to_dict`, or a person, wrote."""
    strict_toml.version_of(content, _WHAT, FORMAT, (VERSION,))
    strict_toml.check_keys(content, _TOP)
    state = _state(content)
    steps = content.get("steps", [])
    if len(steps) > _MOST_STEPS or not all(isinstance(step, dict) for step in steps):
        raise InputError(f"steps must be a list of at most {_MOST_STEPS} tables")
    for step in steps:
        strict_toml.check_keys(step, _BODY | {"inverse": bool})
    state = replace(
        state, steps=tuple((_state(step), step.get("inverse", False)) for step in steps)
    )
    if state.steps:
        _check_steps(state)
    return state


def save(state: State, path: PathLike) -> None:
    """Write the file, whole or not at all."""
    import tomli_w

    write_text(path, _HEADER + tomli_w.dumps(to_dict(state)))


def load(path: PathLike) -> State:
    """Read the file."""
    text = read_text(path)
    with strict_toml.located(f"{path}: "):
        return from_dict(strict_toml.parse(text, _WHAT, longest=_LARGEST))


def _body(state: State) -> dict[str, Any]:
    body = {
        "dimension": state.model.dimension,
        "convention": state.model.convention,
        "rotation": "exact" if state.model.exact else "small-angle",
        "pivot": state.pivot.tolist(),
        "epoch": state.epoch,
        "parameters": dict(zip(state.names, state.vector[state.slots].tolist(), strict=True)),
    }
    return {key: value for key, value in body.items() if value is not None}


def _state(table: Mapping[str, Any]) -> State:
    if "parameters" not in table:
        raise InputError("the [parameters] table is missing")
    parameters, covariance = table["parameters"], table.get("covariance")
    if any(
        isinstance(value, bool)
        for value in [*parameters.values(), *table.get("sigmas", {}).values()]
    ):
        raise InputError("a parameter or a sigma cannot be true or false")
    turns = any(name.removeprefix("d").startswith("r") for name in parameters)
    rotation = table.get("rotation", None if turns else "exact")
    if rotation not in _ROTATIONS:
        found = "" if rotation is None else f", not {rotation!r}"
        raise InputError(f'rotations need rotation = "exact" or rotation = "small-angle"{found}')
    if covariance is not None:
        if set(covariance) != set(parameters):
            raise InputError(f"[covariance] needs one row for each of {', '.join(parameters)}")
        # The rows' own order is the order of the columns.
        parameters = {name: parameters[name] for name in covariance}
        covariance = list(covariance.values())
    keys = ("dimension", "convention", "pivot", "epoch", "sigmas", "source_axes", "target_axes")
    options = {key: table.get(key) for key in keys}
    return build(parameters, exact=_ROTATIONS[rotation], covariance=covariance, **options)  # type: ignore[arg-type]


def _check_steps(state: State) -> None:
    """Refuse a file whose parameters were edited, since only its steps are applied."""
    if all(step.model.dimension == state.model.dimension for step, _ in state.steps):
        nearest = algebra.nearest_vector(state, state.epoch)
        lengths = [name.removeprefix("d")[0] == "t" for name in all_names(state.model.dimension)]
        # Room for the square of a small rotation, in which the two may differ.
        slack = 1e-12 + 4 * sum(_squared_angle(step, state.epoch) for step, _ in state.steps)
        if (np.abs(nearest - state.vector) <= np.where(lengths, 1e-5, slack)).all():
            return
    raise InputError(
        "the parameters do not agree with the [[steps]]; remove the steps to edit them"
    )


def _squared_angle(state: State, epoch: float | None) -> float:
    angles = state.values_at(epoch)[state.model.angles]
    return 0.0 if state.model.exact else float(angles @ angles)
