"""The saved form of a transformation: versioned TOML, in which every key must be known.

Version 2 adds the references that it runs between. A release that knows only version 1 would apply
such parameters to the wrong coordinates, so it must refuse the file. A transformation that knows no
references is still written as version 1. Version 3 adds the epochs at which each end holds.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast, get_args

import numpy as np

from frames.core.points import FORMS, HEIGHT_KINDS, span_of
from frames.datum.similarity import PARAMETER_TABLE, is_rotation, is_translation
from frames.geodesy.epochs import decimal_years
from frames.geodesy.reference import Reference
from frames.helmert import algebra
from frames.helmert.ends import GEOCENTRIC, Endpoint, Ends, Heights
from frames.helmert.state import State, build
from frames.support import strict_toml
from frames.support.errors import InputError, choose, warn
from frames.support.files import PathLike, final_path, write_text
from frames.support.text import read_text

FORMAT = "frames-helmert"
VERSIONS = (1, 2, 3)
SITE_FORMAT = "frames-site"
_WHAT = "a transformation"
_LARGEST = 2**20  # Characters; a transformation with 14 parameters takes about 6,000.
_MOST_STEPS = 64
_OF_OTHER_FORMATS = {"gsb", "gtx", "tif", "tiff", "json", "csv", "wkt", "prj", "snx", "nc"}
HEADER = "# X = pivot + t + (1 + s) R (x - pivot). Numbers are metres, radians and years.\n"
_BODY: dict[str, strict_toml.ValueType] = {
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
ENDS_KEYS: dict[str, strict_toml.ValueType] = {
    "source": dict,
    "target": dict,
    "as_written": bool,
    "heights": str,
}
_END_KEYS: dict[str, strict_toml.ValueType] = {
    **dict.fromkeys(("form", "frame", "crs", "height_kind", "acts_on"), str),
    "epochs": list,
}


def to_dict(state: State) -> dict[str, Any]:
    """Plain values that `from_dict` turns back into the same state."""
    version = 1 if state.ends is None else 3 if state.ends.has_epochs else 2
    content: dict[str, Any] = {"format": FORMAT, "version": version, **_body(state)}
    axes = {"source_axes": state.source_axes, "target_axes": state.target_axes}
    content |= {key: value for key, value in axes.items() if value is not None}
    if state.ends is not None:
        content |= ends_to_dict(state.ends)
    if (matrix := state.parameter_covariance) is not None:
        content["covariance"] = dict(zip(state.names, matrix.tolist(), strict=True))
    if state.steps:
        content["steps"] = [{"inverse": flag, **_body(step)} for step, flag in state.steps]
    return content


def from_dict(content: Mapping[str, Any]) -> State:
    """The state that `to_dict`, or a person, wrote."""
    version = strict_toml.version_of(content, _WHAT, FORMAT, VERSIONS)
    strict_toml.check_keys(content, _TOP if version == 1 else _TOP | ENDS_KEYS)
    state = _state(content)
    if version > 1:
        state = replace(state, ends=_checked(ends_from_dict(content), state.model.dimension))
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


def write_content(path: PathLike, comment: str, content: Mapping[str, Any]) -> None:
    """Write the tables of a transformation of any kind, under a comment."""
    import tomli_w

    if (ending := os.path.splitext(final_path(path))[1].lower())[1:] in _OF_OTHER_FORMATS:
        warn(f"{final_path(path)} holds TOML, although {ending} stands for another format")
    write_text(path, comment + tomli_w.dumps(content))


def read_content(path: PathLike) -> dict[str, Any]:
    """The tables of a file that is meant to hold a transformation of any kind."""
    text = read_text(path)
    with strict_toml.located(f"{path}: "):
        return strict_toml.parse(text, _WHAT, longest=_LARGEST)


def _body(state: State) -> dict[str, Any]:
    body = {
        "dimension": state.model.dimension,
        "convention": state.model.convention,
        "rotation": "exact" if state.model.exact else "small-angle",
        "pivot": state.pivot.tolist(),
        "epoch": state.epoch,
        "parameters": state.parameters,
    }
    return {key: value for key, value in body.items() if value is not None}


def _state(table: Mapping[str, Any]) -> State:
    if "parameters" not in table:
        raise InputError("the [parameters] table is missing")
    parameters, covariance = table["parameters"], table.get("covariance")
    if bool in map(type, [*parameters.values(), *table.get("sigmas", {}).values()]):
        raise InputError("a parameter or a sigma cannot be true or false")
    turns = any(is_rotation(name) for name in parameters if name in PARAMETER_TABLE)
    rotation = table.get("rotation", None if turns else "exact")
    if rotation not in _ROTATIONS:
        found = "" if rotation is None else f", not {rotation!r}"
        raise InputError(f'rotations need rotation = "exact" or rotation = "small-angle"{found}')
    if covariance is not None:
        require_rows(covariance, parameters)
        # The rows' own order is the order of the columns.
        parameters = {name: parameters[name] for name in covariance}
        covariance = list(covariance.values())
    keys = ("dimension", "convention", "pivot", "epoch", "sigmas", "source_axes", "target_axes")
    options = {key: table.get(key) for key in keys}
    return build(parameters, exact=_ROTATIONS[rotation], covariance=covariance, **options)  # type: ignore[arg-type]


def require_rows(covariance: Mapping[str, Any], parameters: Mapping[str, Any]) -> None:
    """Refuse a [covariance] table whose rows are not those of the parameters."""
    if set(covariance) != set(parameters):
        raise InputError(f"[covariance] needs one row for each of {', '.join(parameters)}")


def _checked(ends: Ends, dimension: int) -> Ends:
    for end in (ends.source, ends.target):
        if end.acts_on is not None and not end.geocentric:
            raise InputError(f'acts_on must be "geocentric" or left out; got {end.acts_on!r:.60}')
        not_cartesian = end.reference.form in ("geographic", "height")
        if dimension == 2 and (end.geocentric or not_cartesian):
            raise InputError(f"a 2D transformation cannot act on {end.description}")
        if dimension == 1 and end.geocentric:
            raise InputError("a transformation of heights cannot act on geocentric coordinates")
        if dimension == 3 and end.acts_on is None and not_cartesian:
            raise InputError(f"a 3D transformation cannot act on {end.description} as written")
    if ends.heights != "transformed" and not (ends.source.geocentric and ends.target.geocentric):
        raise InputError(f'heights = "{ends.heights}" is for a shift of geocentric coordinates')
    return ends


def _check_steps(state: State) -> None:
    """Refuse a file whose parameters were edited, since only its steps are applied."""
    if all(step.model.dimension == state.model.dimension for step, _ in state.steps):
        nearest = algebra.nearest_vector(state, state.epoch)
        lengths = [is_translation(name) for name in state.model.names_with_rates]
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


def ends_to_dict(ends: Ends) -> dict[str, Any]:
    """Plain values that `ends_from_dict` reads."""
    content: dict[str, Any] = {"as_written": True} if ends.as_written else {}
    content |= {} if ends.heights == "transformed" else {"heights": ends.heights}
    return content | {"source": end_to_dict(ends.source), "target": end_to_dict(ends.target)}


def end_to_dict(end: Endpoint) -> dict[str, Any]:
    """What is known of one end."""
    reference = end.reference
    table = {
        "form": GEOCENTRIC if reference.geocentric else reference.form,
        "frame": reference.frame,
        "crs": reference.crs,
        "height_kind": reference.height_kind,
        "epochs": reference.epochs and list(reference.epochs),
        "acts_on": end.acts_on if end.converts else None,
    }
    return {key: value for key, value in table.items() if value is not None}


def ends_from_dict(content: Mapping[str, Any]) -> Ends:
    """The ends of a file whose keys have been checked against `ENDS_KEYS`."""
    sides = []
    for side in ("source", "target"):
        (table,) = strict_toml.required(content, side)
        with strict_toml.located(f"[{side}]: "):
            sides.append(_end(table))
    heights = choose(content.get("heights", "transformed"), get_args(Heights), "heights")
    return Ends(sides[0], sides[1], content.get("as_written", False), cast(Heights, heights))


def _end(table: Mapping[str, Any]) -> Endpoint:
    strict_toml.check_keys(table, _END_KEYS)
    (given,) = strict_toml.required(table, "form")
    form = choose(given, (GEOCENTRIC, *FORMS), "form")
    kind = table.get("height_kind")
    epochs = "epochs" in table and strict_toml.items(
        table["epochs"], "epochs", int | float, "2 years", 2
    )
    reference = Reference(
        "cartesian" if form == GEOCENTRIC else form,
        1 if form == "height" else 3,
        frame=table.get("frame"),
        crs=table.get("crs"),
        height_kind=None if kind is None else choose(kind, HEIGHT_KINDS, "height_kind"),
        geocentric=form == GEOCENTRIC,
        epochs=span_of(decimal_years(epochs)) if epochs else None,
    )
    if cause := reference.contradiction():
        raise InputError(cause)
    end = Endpoint(reference, table.get("acts_on", GEOCENTRIC if reference.geocentric else None))
    if reference.system is None and end.acts_on is not None:
        raise InputError(f"acts_on needs the CRS of these {end.description}")
    return end
