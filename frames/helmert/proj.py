"""Writing PROJ strings: ``helmert``, ``molobadekas``, the plane form, and ``+towgs84``.

Like the library's arrays, the steps take metres east and north, or longitude and latitude in
degrees, whatever the unit and the axes of a CRS.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from frames.datum.similarity import is_rotation, rate_of
from frames.geodesy.axes import axes_matrix
from frames.geodesy.coordinate_systems import CoordinateSystem, Geographic, Projected, Topocentric
from frames.geodesy.ellipsoid import Ellipsoid
from frames.geodesy.units import ARCSEC, PPM
from frames.helmert import algebra
from frames.helmert.ends import Endpoint, Heights
from frames.helmert.model import COORDINATE_FRAME, POSITION_VECTOR, Parametrisation
from frames.helmert.state import State, departure
from frames.support.arrays import Floats
from frames.support.errors import InputError, library_warnings

# An exported PROJ string moves no point on the Earth by more than this from the original.
FAITHFUL = 5e-7

Keys = dict[str, tuple[str, float]]
ELLIPSOID_KEYS = frozenset({"ellps", "datum", "a", "b", "rf", "f", "es", "e", "R"})
_NOT_OF_THE_PROJECTION = ELLIPSOID_KEYS | {
    *("units", "to_meter", "vunits", "vto_meter", "axis", "czech", "no_defs", "type", "wktext"),
    *("towgs84", "nadgrids", "geoidgrids"),
}
_SAME_PLACE = 1e-7  # Degrees; the inverse series of some projections stop at millimetres.


def _with_rates(keys: Keys) -> Keys:
    return keys | {f"d{key}": (rate_of(name), unit) for key, (name, unit) in keys.items()}


_SHIFTS: Keys = {axis: (f"t{axis}", 1.0) for axis in "xyz"}
STATIC_KEYS: Keys = (
    _SHIFTS | {f"r{axis}": (f"r{axis}", ARCSEC) for axis in "xyz"} | {"s": ("s", PPM)}
)
# PROJ's key to our name and the size of PROJ's unit. In the plane, PROJ's s is the whole factor.
KEYS: dict[int, Keys] = {
    1: _with_rates({"z": ("tz", 1.0)}),
    2: _with_rates({"x": ("tx", 1.0), "y": ("ty", 1.0), "theta": ("r", ARCSEC), "s": ("s", 1.0)}),
    3: _with_rates(STATIC_KEYS),
}


def to_proj(state: State) -> str:
    """One PROJ operation where one is faithful, otherwise a pipeline."""
    steps, ends = _operations(state), state.ends
    if ends is not None and ends.as_written:
        steps = [*to_acted_on(ends.source, ends.heights), *steps]
        steps += from_acted_on(ends.target, ends.heights)
    return pipeline(in_table_axes(state, steps))


def in_table_axes(state: State, steps: list[str]) -> list[str]:
    """Steps that act on east and north, for tables in a state's source and target axes."""
    source, target = state.array_axes
    if source not in (None, "en"):
        steps = [axis_swap(source), *steps]
    if target not in (None, "en"):
        steps = [*steps, f"+inv {axis_swap(target)}"]
    return steps


def pipeline(steps: list[str]) -> str:
    """The steps as one PROJ string."""
    if len(steps) == 1 and not steps[0].startswith("+inv"):
        return steps[0]
    return " +step ".join(["+proj=pipeline", *steps])


def to_towgs84(state: State, tolerance: float) -> str:
    """The seven small-angle, position-vector numbers of ``+towgs84``."""
    require_geocentric(state, "+towgs84")
    turned = state.ends is None and {state.source_axes, state.target_axes} - {None, "en"}
    if state.model.dimension != 3 or turned:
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
    units = [unit for _, unit in STATIC_KEYS.values()]
    return "+towgs84=" + ",".join(map(number, nearest.values / units))


def require_geocentric(state: State, form: str) -> None:
    """Refuse to export, as a shift of geocentric coordinates, what is known to be none."""
    if state.ends is None or state.model.dimension != 3:
        return
    for end in (state.ends.source, state.ends.target):
        if not end.geocentric and not (end.bare and form == "WKT2"):
            raise InputError(
                f"{form} holds only transformations of geocentric coordinates, and this one acts "
                f"on {end.description} as they are written; use the PROJ string, or fit again "
                "with the CRS of each side"
            )


def simplified(
    state: State, model: Parametrisation, pivot: Floats, form: str, tolerance: float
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
    error, operations = 0.0, []
    for step, inverted in state.chain:
        if (plain := _plain(step)) is None:
            error = math.inf
            break
        # PROJ inverts a small-angle rotation by its transpose, which is right to first order only.
        error += departure(step, plain) + (_transpose_error(plain) if inverted else 0.0)
        operations.append(f"+inv {_operation(plain)}" if inverted else _operation(plain))
    if error > FAITHFUL and not state.time_dependent:
        return [affine_step(state.matrix(None))]
    if error > 1e-4:
        size = "" if math.isinf(error) else f": points would be off by up to {length(error)}"
        raise InputError(f"PROJ cannot carry these rates{size}; fix the parameters at one epoch")
    return operations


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
    values = state.parameters
    if size == 2:
        values = {"r": 0.0, **values, "s": 1 + values.get("s", 0.0)}
    words = ["+proj=molobadekas" if state.pivot.any() else "+proj=helmert"]
    for key, (name, unit) in KEYS[size].items():
        if name in values:
            words.append(f"+{key}={number(values[name] / unit)}")
    if state.pivot.any():
        words += [
            f"+p{axis}={number(value)}" for axis, value in zip("xyz", state.pivot, strict=True)
        ]
    if state.time_dependent and state.epoch is not None:
        words.append(f"+t_epoch={number(state.epoch)}")
    turns = any(map(is_rotation, state.names))
    if size == 3 and (turns or state.pivot.any()):
        words.append(f"+convention={(state.model.convention or POSITION_VECTOR).replace('-', '_')}")
        if state.model.exact and turns:
            words.append("+exact")
    return " ".join(words)


def affine_step(matrix: Floats) -> str:
    """``+proj=affine`` for the map of ``[x, 1]``, in one to three dimensions."""
    size = len(matrix) - 1
    axes = [2] if size == 1 else list(range(size))
    words = [f"+{'xyz'[axis]}off={number(matrix[row, -1])}" for row, axis in enumerate(axes)]
    words += [
        f"+s{first + 1}{second + 1}={number(matrix[row, column])}"
        for row, first in enumerate(axes)
        for column, second in enumerate(axes)
    ]
    return " ".join(["+proj=affine", *words])


def axis_swap(axes: str | None) -> str:
    """The step from a table's axes to east and north."""
    order = axes_matrix(axes, 2) @ [1, 2]
    return f"+proj=axisswap +order={order[0]:.0f},{order[1]:.0f}"


def to_acted_on(end: Endpoint, heights: Heights = "transformed") -> list[str]:
    """The steps from the coordinates as they are written to geocentric ones."""
    written = end.reference.system
    if not end.converts or written is None:
        return []
    if isinstance(written, Topocentric):
        return to_radians(written)[:1]
    held = [] if heights == "transformed" else ["+proj=push +v_3"]
    return [*to_radians(written), *held, f"+proj=cart {shape(written.ellipsoid)}"]


def from_acted_on(end: Endpoint, heights: Heights = "transformed") -> list[str]:
    """The steps back."""
    steps = inverted(to_acted_on(end, heights))
    return ["+proj=pop +v_3" if "+proj=push" in step else step for step in steps]


def inverted(steps: list[str]) -> list[str]:
    """The steps that undo these."""
    return [
        step.removeprefix("+inv ") if step.startswith("+inv ") else f"+inv {step}"
        for step in reversed(steps)
    ]


def to_radians(system: CoordinateSystem) -> list[str]:
    """The steps from any coordinates to longitude from Greenwich, latitude and height."""
    if isinstance(system, Projected):
        return [f"+inv {projection(system)}"]
    if isinstance(system, Geographic):
        steps = ["+proj=unitconvert +xy_in=deg +xy_out=rad"]
        if system.meridian:
            steps.append(f"+inv +proj=longlat +pm={system.meridian!r} {shape(system.ellipsoid)}")
        return steps
    back = f"+inv +proj=cart {shape(system.ellipsoid)}"
    if isinstance(system, Topocentric):
        x, y, z = system.origin
        origin = f"+X_0={x!r} +Y_0={y!r} +Z_0={z!r}"
        return [f"+inv +proj=topocentric {origin} {shape(system.ellipsoid)}", back]
    return [back]


def shape(ellipsoid: Ellipsoid) -> str:
    """An ellipsoid in PROJ's keys."""
    if not ellipsoid.flattening:
        return f"+R={ellipsoid.semi_major!r}"
    return f"+a={ellipsoid.semi_major!r} +rf={1 / ellipsoid.flattening:.15g}"


def projection(system: Projected, ellipsoid: Ellipsoid | None = None) -> str:
    """The step from longitude and latitude to a grid's east and north, in metres.

    With ``ellipsoid``, it is the same projection of that one.
    """
    import pyproj

    with library_warnings():  # Of the datum, which a step has no use for.
        words = (system.system.to_proj4() or "").split()
    kept = [word for word in words if word[1:].partition("=")[0] not in _NOT_OF_THE_PROJECTION]
    step = " ".join([*kept, shape(system.ellipsoid)])
    # A PROJ string cannot say everything that a CRS can, so try it, beside the grid's origin.
    keys = dict(word[1:].partition("=")[::2] for word in kept)
    east, north = float(keys.get("x_0", 5e5)) + 1e3, float(keys.get("y_0", 5e6)) - 2e3
    try:
        found = pyproj.Transformer.from_pipeline(step).transform(east, north, direction="INVERSE")
    except pyproj.exceptions.ProjError:
        found = (np.nan, np.nan)
    gap = system.geographic(np.array([[east, north, 0.0]]))[0, :2] - found
    if not np.abs((gap + 180) % 360 - 180).max() < _SAME_PLACE:
        raise InputError(f"a PROJ string cannot carry the projection of {system.system.name}")
    return " ".join([*kept, shape(ellipsoid or system.ellipsoid)])
