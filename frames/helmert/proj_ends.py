"""The PROJ steps between a transformation's ends and the coordinates that its parameters act on.

Like the library's arrays, the steps take metres east and north, or longitude and latitude in
degrees, whatever the unit and the axes of a CRS.
"""

from __future__ import annotations

import numpy as np

from frames.geodesy.coordinate_systems import (
    CoordinateSystem,
    Geographic,
    Projected,
    Topocentric,
)
from frames.geodesy.ellipsoid import Ellipsoid
from frames.helmert.ends import Endpoint, Heights
from frames.support.errors import InputError, library_warnings

ELLIPSOID_KEYS = frozenset({"ellps", "datum", "a", "b", "rf", "f", "es", "e", "R"})
_NOT_OF_THE_PROJECTION = ELLIPSOID_KEYS | {
    *("units", "to_meter", "vunits", "vto_meter", "axis", "czech", "no_defs", "type", "wktext"),
    *("towgs84", "nadgrids", "geoidgrids"),
}
_SAME_PLACE = 1e-7  # Degrees; the inverse series of some projections stop at millimetres.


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
