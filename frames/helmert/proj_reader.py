"""Reading a PROJ string: one Helmert operation, or a pipeline with some at its heart.

A pipeline may reach geocentric coordinates through an inverse projection and ``+proj=cart``, and
leave them the same way. Those steps become the transformation's ends.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import reduce

from frames.datum.similarity import is_rate, is_rotation
from frames.geodesy.axes import AXES
from frames.geodesy.coordinate_systems import Topocentric
from frames.geodesy.crs import alike, coordinate_system
from frames.geodesy.reference import Reference
from frames.helmert import algebra
from frames.helmert.ends import GEOCENTRIC, Endpoint, Ends
from frames.helmert.model import CONVENTIONS, COORDINATE_FRAME, POSITION_VECTOR
from frames.helmert.proj import ELLIPSOID_KEYS, KEYS, STATIC_KEYS, axis_swap
from frames.helmert.state import State, build
from frames.support.errors import InputError, choose, suggestion
from frames.support.options import option

Options = dict[str, str]

_MOST_STEPS = 64
_SIMILARITIES = ("helmert", "molobadekas", "affine")
_SETTINGS = ("convention", "exact", "t_epoch")
_HELMERT_KEYS = {*KEYS[2], *KEYS[3], *_SETTINGS, "px", "py", "pz"}
_SWAPS = {axis_swap(axes).partition("order=")[2]: axes for axes in AXES}
_EXPECTED = "expected +proj=helmert or +proj=molobadekas"


@dataclass(frozen=True)
class _Side:
    """What the steps before, or after, the Helmert operations say."""

    axes: str | None = None
    end: Endpoint | None = None
    holds_height: bool = False


def from_proj(text: str) -> State:
    """Read one operation, or a pipeline. Every key must be known."""
    words = [word.removeprefix("+") for word in re.sub(r"\s*([=,])\s*", r"\1", text).split()]
    try:
        if "proj=pipeline" not in words:
            return _operation(_options(words))
        words.remove("proj=pipeline")
        return _pipeline(_steps(words))
    except InputError as error:
        raise InputError(f"PROJ string: {error}") from None


def _options(words: list[str]) -> Options:
    options = dict(word.partition("=")[::2] for word in words)
    if len(options) < len(words):
        raise InputError("a key is given twice")
    _flag(options, "no_defs")
    return options


def _steps(words: list[str]) -> list[Options]:
    """Each step's options, with those that the pipeline gives to all its steps."""
    parts = re.split(r"(?<!\S)step(?!\S)", " ".join(words))
    common, *steps = (_options(part.split()) for part in parts)
    if not 0 < len(steps) <= _MOST_STEPS:
        raise InputError(f"a pipeline is +proj=pipeline and then 1 to {_MOST_STEPS} of +step")
    shape = {key: value for key, value in common.items() if key in ELLIPSOID_KEYS}
    settings = {key: value for key, value in common.items() if key in _HELMERT_KEYS}
    if unknown := [key for key in common if key not in shape | settings]:
        raise InputError(f"+{unknown[0]} cannot stand for a whole pipeline; give it in its +step")
    merged = []
    for step in steps:
        if step.get("proj") in _SIMILARITIES[:2]:
            merged.append(settings | step)
        elif step.get("proj") != "noop":
            merged.append(step if ELLIPSOID_KEYS & set(step) else shape | step)
    return merged


def _pipeline(steps: list[Options]) -> State:
    heart = [row for row, step in enumerate(steps) if step.get("proj") in _SIMILARITIES]
    if not heart:
        raise InputError(f"{_EXPECTED} among the steps")
    first, last = heart[0], heart[-1]
    state = reduce(algebra.compose, map(_operation, steps[first : last + 1]))
    source = _side(steps[:first])
    target = _side([_reversed(step) for step in reversed(steps[last + 1 :])])
    state = replace(state, source_axes=source.axes, target_axes=target.axes)
    if source.holds_height != target.holds_height:
        raise InputError("+proj=push +v_3 before the shift goes with +proj=pop +v_3 after it")
    if source.end is None and target.end is None:
        return state
    if state.model.dimension != 3:
        raise InputError("after +proj=cart the transformation must be one in three dimensions")
    geocentric = Endpoint(Reference(geocentric=True), GEOCENTRIC)
    ends = Ends(source.end or geocentric, target.end or geocentric, as_written=True)
    return replace(state, ends=replace(ends, heights="kept") if source.holds_height else ends)


def _reversed(step: Options) -> Options:
    """A step after the shift, as the step before it that it would undo."""
    if step.get("proj") == "pop":
        return step | {"proj": "push"}
    options = dict(step)
    return options if _flag(options, "inv") else options | {"inv": ""}


def _side(steps: list[Options]) -> _Side:
    """Read ``[axisswap] [unitconvert] [inverse projection] [push] [cart]``."""
    steps = [dict(step) for step in steps]

    def take(*operations: str) -> Options | None:
        return steps.pop(0) if steps and steps[0].get("proj") in operations else None

    swap, units = take("axisswap"), take("unitconvert")
    axes = None if swap is None else _axes(swap)
    if units is not None and not _keeps_lengths(units):
        raise InputError(
            "+proj=unitconvert may only change degrees to radians; leave it out, and name the "
            "unit of lengths in the table of points"
        )
    if not steps:
        return _Side(axes)
    grid = None if steps[0].get("proj") in ("push", "cart") else steps.pop(0)
    push, cart = take("push"), take("cart")
    local = grid is not None and grid.get("proj") == "topocentric"
    backwards = (cart is not None and "inv" in cart) or (grid is not None and "inv" not in grid)
    if steps or backwards or (cart is None) != local:
        found = (steps[0] if steps else grid or cart or push or {}).get(
            "proj", "a step without one"
        )
        raise InputError(
            f"{_EXPECTED}, perhaps between projections and +proj=cart; "
            f"got {found} out of that order"
        )
    if push is not None and set(push) - ELLIPSOID_KEYS != {"proj", "v_3"}:
        raise InputError("+proj=push and +proj=pop may only hold the height, +v_3")
    if cart is not None and (unknown := set(cart) - ELLIPSOID_KEYS - {"proj"}):
        raise InputError(f"+{min(unknown)} is not a key of +proj=cart")
    end = _end(grid, cart)
    # A table says itself which of latitude and longitude comes first.
    return _Side(axes if end.reference.form == "grid" else None, end, push is not None)


def _axes(swap: Options) -> str:
    inverse = _flag(swap, "inv")
    order = swap.get("order", "").removesuffix(",3")
    if order not in _SWAPS or set(swap) - ELLIPSOID_KEYS != {"proj", "order"}:
        raise InputError("+proj=axisswap may only give the +order of x and y")
    # Each order is its own inverse, except the two quarter turns.
    quarter_turns = {"2,-1": "-2,1", "-2,1": "2,-1"}
    return _SWAPS[quarter_turns.get(order, order) if inverse else order]


def _keeps_lengths(step: Options) -> bool:
    units = {
        key: value for key, value in step.items() if key not in {"proj", "inv"} | ELLIPSOID_KEYS
    }
    horizontal = {units.pop("xy_in", None), units.pop("xy_out", None)}
    heights = {units.pop("z_in", "m"), units.pop("z_out", "m")}
    return not units and heights == {"m"} and horizontal in ({"deg", "rad"}, {"m"}, {None})


def _end(grid: Options | None, cart: Options | None) -> Endpoint:
    shape = {key: value for key, value in (cart or {}).items() if key in ELLIPSOID_KEYS}
    geographic = _crs({"proj": "longlat"} | shape)
    crs = geographic if grid is None else _crs(grid)
    system = coordinate_system(crs)
    if grid is not None and grid.get("units", "m") != "m":
        raise InputError(
            f"+units={grid['units']} is not read; leave it out, and name the unit in the table"
        )
    on_own_ellipsoid = alike(system.ellipsoid, coordinate_system(geographic).ellipsoid)
    if not on_own_ellipsoid and not isinstance(system, Topocentric):
        raise InputError("a projection and its +proj=cart are on different ellipsoids")
    return Endpoint(Reference(system.form, crs=crs), GEOCENTRIC)


def _crs(step: Options) -> str:
    """A step as a CRS. One that names no ellipsoid is on GRS80, as in PROJ."""
    if not ELLIPSOID_KEYS & set(step):
        step = step | {"ellps": "GRS80"}
    keys = [key for key in step if key != "inv"]
    return " ".join(f"+{key}={step[key]}" if step[key] else f"+{key}" for key in keys)


def _operation(step: Options) -> State:
    # A Helmert operation has no use for an ellipsoid, and PROJ passes over one.
    options = {key: value for key, value in step.items() if key not in ELLIPSOID_KEYS}
    inverse = _flag(options, "inv")
    operation = options.pop("proj", "helmert" if "towgs84" in options else None)
    if operation == "affine" and set(options) <= {"zoff", "s33"}:
        offset = _number("zoff", options.get("zoff", "0"))
        state = build({"tz": offset, "s": _number("s33", options.get("s33", "1")) - 1}, dimension=1)
    elif operation not in ("helmert", "molobadekas"):
        if "towgs84" in options:
            raise InputError(
                f"this is a CRS with +towgs84; give it as one ({option('source_crs')} or "
                f"{option('target_crs')}), or give the +towgs84 alone"
            )
        raise InputError(f"{_EXPECTED}; got {operation or 'neither'}")
    elif "towgs84" in options:
        state = _towgs84(options)
    else:
        state = _helmert(options, pivoted=operation == "molobadekas")
    return algebra.inverse(state) if inverse else state


def _towgs84(options: Options) -> State:
    values = [_number("towgs84", text) for text in options.pop("towgs84").split(",")]
    if options.pop("convention", "position_vector") != "position_vector" or options:
        raise InputError("+towgs84 stands alone, and is always position-vector")
    if len(values) not in (3, 7):
        raise InputError(f"+towgs84 takes 3 or 7 numbers; got {len(values)}")
    pairs = zip(STATIC_KEYS.values(), values, strict=False)
    parameters = {name: value * unit for (name, unit), value in pairs}
    return build(parameters, convention=POSITION_VECTOR, exact=False)


def _helmert(options: Options, *, pivoted: bool) -> State:
    size = 2 if "theta" in options and not pivoted else 3
    keys = STATIC_KEYS if pivoted else KEYS[size]
    exact = _flag(options, "exact") or size == 2
    convention = options.pop("convention", None)
    if convention is not None:
        convention = choose(convention, CONVENTIONS, "+convention")
    if size == 2:
        convention = COORDINATE_FRAME  # PROJ turns the plane clockwise whatever is written.
    epoch, pivot = None, None
    if pivoted:
        pivot = [_number(f"p{axis}", options.pop(f"p{axis}", "0")) for axis in "xyz"]
    elif "t_epoch" in options:
        epoch = _number("t_epoch", options.pop("t_epoch"))
    parameters = {}
    for key, text in options.items():
        if key not in keys:
            near = suggestion(key, [*keys, *_SETTINGS])
            raise InputError(f"+{key} is not a key of this operation{near}")
        name, unit = keys[key]
        value = _number(key, text) * unit
        if size == 2 and name == "s":
            value -= 1  # In the plane, PROJ's s is the whole factor.
        # PROJ asks for neither a convention nor an epoch on account of zeros.
        undefined = (is_rotation(name) and convention is None) or (is_rate(name) and epoch is None)
        if value or not undefined:
            parameters[name] = value
    return build(
        parameters, dimension=size, convention=convention, exact=exact, pivot=pivot, epoch=epoch
    )


def _flag(options: Options, key: str) -> bool:
    value = options.pop(key, None)
    if value:
        raise InputError(f"+{key} takes no value")
    return value is not None


def _number(key: str, text: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII):
        raise InputError(f"+{key} must be a number; got {text!r}")
    return float(text)
