"""PROJ strings: ``helmert``, ``molobadekas``, the plane form, and ``+towgs84``."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from functools import reduce

import numpy as np

from frames.geodesy.axes import AXES, axes_matrix
from frames.geodesy.units import ARCSEC, PPM
from frames.helmert import algebra
from frames.helmert.model import COORDINATE_FRAME, POSITION_VECTOR, Parametrisation
from frames.helmert.state import State, build, departure
from frames.support.errors import InputError, suggestion

# An exported PROJ string moves no point on the Earth by more than this from the original.
FAITHFUL = 5e-7
_MOST_STEPS = 64

Keys = dict[str, tuple[str, float]]


def _with_rates(keys: Keys) -> Keys:
    return keys | {f"d{key}": (f"d{name}", unit) for key, (name, unit) in keys.items()}


_SHIFTS: Keys = {axis: (f"t{axis}", 1.0) for axis in "xyz"}
_STATIC: Keys = _SHIFTS | {f"r{axis}": (f"r{axis}", ARCSEC) for axis in "xyz"} | {"s": ("s", PPM)}
# PROJ's key to our name and the size of PROJ's unit. In the plane, PROJ's s is the whole factor.
_KEYS: dict[int, Keys] = {
    1: _with_rates({"z": ("tz", 1.0)}),
    2: _with_rates({"x": ("tx", 1.0), "y": ("ty", 1.0), "theta": ("r", ARCSEC), "s": ("s", 1.0)}),
    3: _with_rates(_STATIC),
}


def to_proj(state: State) -> str:
    """One PROJ operation where one is faithful, otherwise a pipeline."""
    body = _operations(state)
    before = [_axis_swap(state.source_axes)] if state.source_axes not in (None, "en") else []
    after = (
        [f"+inv {_axis_swap(state.target_axes)}"] if state.target_axes not in (None, "en") else []
    )
    steps = [*before, *body, *after]
    if len(steps) == 1 and not steps[0].startswith("+inv"):
        return steps[0]
    return " +step ".join(["+proj=pipeline", *steps])


def to_towgs84(state: State, tolerance: float) -> str:
    """The seven small-angle, position-vector numbers of ``+towgs84``."""
    if state.model.dimension != 3 or {state.source_axes, state.target_axes} - {None, "en"}:
        raise InputError("+towgs84 holds only transformations of geocentric coordinates")
    if state.time_dependent:
        drift = departure(
            state, replace(state, steps=(), vector=np.append(state.values, 0 * state.rates))
        )
        raise InputError(
            f"+towgs84 has no rates, and points would be off by up to {length(drift)} after 30 "
            "years; use the PROJ string, or fix the parameters at one epoch"
        )
    nearest = simplified(
        state, Parametrisation(3, POSITION_VECTOR, False), np.zeros(3), "+towgs84", tolerance
    )
    units = [unit for _, unit in _STATIC.values()]
    return "+towgs84=" + ",".join(map(number, nearest.values / units))


def simplified(
    state: State, model: Parametrisation, pivot: np.ndarray, form: str, tolerance: float
) -> State:
    """The nearest plain parameters in ``model``; refused if ``form`` would then err too much."""
    nearest = replace(algebra.restate(state, model, pivot), steps=())
    error = departure(state, nearest)
    if not error <= tolerance:
        raise InputError(
            f"{form} cannot carry this transformation's rotations: points on the Earth would be "
            f"off by up to {length(error)} (tolerance {length(tolerance)}); use the PROJ string"
        )
    return nearest


def number(value: float) -> str:
    """The shortest text that is this number, but for the last bit of a change of unit."""
    short = f"{value + 0.0:.14g}"
    return short if abs(float(short) - value) <= 2 * math.ulp(value) else repr(float(value))


def length(metres: float) -> str:
    """A length in a unit that suits its size."""
    return f"{metres:,.1f} m" if metres >= 1 else f"{metres * 1000:.3g} mm"


def _operations(state: State) -> list[str]:
    single = _plain(state)
    if single is not None and departure(state, single) <= FAITHFUL:
        return [_operation(single)]
    steps = [(_plain(step), inverted) for step, inverted in state.chain]
    # PROJ inverts a small-angle rotation by its transpose, which is right to first order only.
    error = sum(
        math.inf if plain is None else departure(step, plain) + inverted * _transpose_error(plain)
        for (step, inverted), (plain, _) in zip(state.chain, steps, strict=True)
    )
    if error > FAITHFUL and not state.time_dependent:
        return [_affine(state)]
    if error > 1e-4:
        size = "" if math.isinf(error) else f": points would be off by up to {length(error)}"
        raise InputError(f"PROJ cannot carry these rates{size}; fix the parameters at one epoch")
    return [
        "+inv " * inverted + _operation(plain) for plain, inverted in steps if plain is not None
    ]


def _transpose_error(state: State) -> float:
    if state.model.exact:
        return 0.0
    return 2 * departure(state, replace(state, model=replace(state.model, exact=True)))


def _plain(state: State) -> State | None:
    """The nearest state that one PROJ operation can hold, if there is any."""
    model, size = state.model, state.model.dimension
    if size == 1 and (not state.time_dependent or state.values[-1] or state.rates[-1]):
        return None  # PROJ's scale would stretch x and y as well.
    if size == 2:
        model = Parametrisation(2, COORDINATE_FRAME, True)
    pivot = state.pivot if size == 3 and not state.time_dependent else np.zeros(size)
    return replace(algebra.restate(state, model, pivot), steps=())


def _operation(state: State) -> str:
    size = state.model.dimension
    values = dict(zip(state.names, state.vector[state.slots], strict=True))
    if size == 2:
        values = {"r": 0.0, **values, "s": 1 + values.get("s", 0.0)}
    words = ["+proj=molobadekas" if state.pivot.any() else "+proj=helmert"]
    for key, (name, unit) in _KEYS[size].items():
        if name in values:
            words.append(f"+{key}={number(values[name] / unit)}")
    if state.pivot.any():
        words += [
            f"+p{axis}={number(value)}" for axis, value in zip("xyz", state.pivot, strict=True)
        ]
    if state.time_dependent and state.epoch is not None:
        words.append(f"+t_epoch={number(state.epoch)}")
    turns = any("r" in name for name in state.names)
    if size == 3 and (turns or state.pivot.any()):
        words.append(f"+convention={(state.model.convention or POSITION_VECTOR).replace('-', '_')}")
        words += ["+exact"] if state.model.exact and turns else []
    return " ".join(words)


def _affine(state: State) -> str:
    matrix, size = state.matrix(None), state.model.dimension
    axes = [2] if size == 1 else list(range(size))
    words = [f"+{'xyz'[axis]}off={number(matrix[row, -1])}" for row, axis in enumerate(axes)]
    words += [
        f"+s{first + 1}{second + 1}={number(matrix[row, column])}"
        for row, first in enumerate(axes)
        for column, second in enumerate(axes)
    ]
    return " ".join(["+proj=affine", *words])


def _axis_swap(axes: str | None) -> str:
    order = axes_matrix(axes, 2) @ [1, 2]
    return f"+proj=axisswap +order={order[0]:.0f},{order[1]:.0f}"


def from_proj(text: str) -> State:
    """Read one operation, or a pipeline of them. Every key must be known."""
    words = [word.removeprefix("+") for word in re.sub(r"\s*([=,])\s*", r"\1", text).split()]
    try:
        if words[:1] != ["proj=pipeline"]:
            return _read_step(words)
        return _read_pipeline(words[1:])
    except InputError as error:
        raise InputError(f"PROJ string: {error}") from None


def _read_pipeline(words: list[str]) -> State:
    head, *steps = (part.split() for part in re.split(r"(?<!\S)step(?!\S)", " ".join(words)))
    if head or not 0 < len(steps) <= _MOST_STEPS:
        raise InputError(f"a pipeline is +proj=pipeline and then 1 to {_MOST_STEPS} of +step")
    swaps = {" ".join(_axis_swap(axes).replace("+", "").split()): axes for axes in AXES}
    source = swaps.get(" ".join(steps[0]))
    target = swaps.get(" ".join(steps[-1][1:])) if steps[-1][:1] == ["inv"] else None
    steps = steps[source is not None : len(steps) - (target is not None)]
    state = reduce(algebra.compose, map(_read_step, steps or [[]]))
    return replace(state, source_axes=source, target_axes=target)


def _read_step(words: list[str]) -> State:
    options = dict(word.partition("=")[::2] for word in words)
    if len(options) < len(words):
        raise InputError("a key is given twice")
    inverted = _flag(options, "inv")
    _flag(options, "no_defs")
    operation = options.pop("proj", "helmert" if "towgs84" in options else None)
    if operation == "affine" and set(options) <= {"zoff", "s33"}:
        scale = _number("s33", options.get("s33", "1"))
        state = build(
            {"tz": _number("zoff", options.get("zoff", "0")), "s": scale - 1}, dimension=1
        )
    elif operation not in ("helmert", "molobadekas"):
        raise InputError(
            f"expected +proj=helmert or +proj=molobadekas; got {operation or 'neither'}"
        )
    elif "towgs84" in options:
        state = _read_towgs84(options)
    else:
        state = _read_helmert(options, pivoted=operation == "molobadekas")
    return algebra.inverse(state) if inverted else state


def _read_towgs84(options: dict[str, str]) -> State:
    values = [_number("towgs84", text) for text in options.pop("towgs84").split(",")]
    if options.pop("convention", "position_vector") != "position_vector" or options:
        raise InputError("+towgs84 stands alone, and is always position-vector")
    if len(values) not in (3, 7):
        raise InputError(f"+towgs84 takes 3 or 7 numbers; got {len(values)}")
    pairs = zip(_STATIC.values(), values, strict=False)
    parameters = {name: value * unit for (name, unit), value in pairs}
    return build(parameters, convention=POSITION_VECTOR, exact=False)


def _read_helmert(options: dict[str, str], *, pivoted: bool) -> State:
    size = 2 if "theta" in options and not pivoted else 3
    keys = _STATIC if pivoted else _KEYS[size]
    exact = _flag(options, "exact") or size == 2
    # PROJ turns the plane clockwise whatever convention is written.
    convention = options.pop("convention", None) if size == 3 else COORDINATE_FRAME
    epoch = (
        None if pivoted or "t_epoch" not in options else _number("t_epoch", options.pop("t_epoch"))
    )
    pivot = (
        [_number(f"p{axis}", options.pop(f"p{axis}", "0")) for axis in "xyz"] if pivoted else None
    )
    parameters = {}
    for key, text in options.items():
        if key not in keys:
            near = suggestion(key, [*keys, "convention", "exact", "t_epoch"])
            raise InputError(f"+{key} is not a key of this operation{near}")
        name, unit = keys[key]
        parameters[name] = _number(key, text) * unit - (size == 2 and key == "s")
    if convention is None or epoch is None:
        # PROJ asks for neither a convention nor an epoch on account of zeros.
        needs = {
            name: ("r" in name and convention is None) or (name[0] == "d" and epoch is None)
            for name in parameters
        }
        parameters = {name: value for name, value in parameters.items() if value or not needs[name]}
    return build(
        parameters, dimension=size, convention=convention, exact=exact, pivot=pivot, epoch=epoch
    )


def _flag(options: dict[str, str], key: str) -> bool:
    value = options.pop(key, None)
    if value:
        raise InputError(f"+{key} takes no value")
    return value is not None


def _number(key: str, text: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII):
        raise InputError(f"+{key} must be a number; got {text!r}")
    return float(text)
