"""The saved form of a site calibration: versioned TOML, in which every key must be known."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from frames.catalog.grids import Folders, Grids
from frames.conversion.site.chain import SiteChain, SiteGeoid
from frames.conversion.site.model import SiteParametrisation
from frames.geodesy.axes import parse_axes
from frames.geodesy.coordinate_systems import Projected
from frames.geodesy.crs import alike
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.epochs import decimal_year
from frames.helmert.ends import Endpoint, Ends
from frames.helmert.model import CONVENTIONS
from frames.helmert.state import State, full_covariance
from frames.helmert.storage import (
    SITE_FORMAT,
    end_to_dict,
    ends_from_dict,
    require_rows,
)
from frames.support import strict_toml
from frames.support.arrays import Floats, read_only
from frames.support.errors import InputError, choose
from frames.support.options import option

HEADER = (
    "# On the projection that acts_on names, less the geoid if there is one:\n"
    "# (x, y) -> pivot + (tx, ty) + (1 + s) R(r) ((x, y) - pivot)\n"
    "# h -> h + tz + slope_east (x - pivot x) + slope_north (y - pivot y). Metres and radians.\n"
)

_WHAT = "a site calibration"
_KEYS: dict[str, strict_toml.ValueType] = {
    "format": str,
    "version": int,
    "convention": str,
    "pivot": list,
    "epoch": int | float,
    "source_axes": str,
    "target_axes": str,
    **dict.fromkeys(("parameters", "source", "target", "geoid", "covariance"), dict),
}
_NUMBER = int | float
_LARGEST = 1e15
# Metres; a geoid that differs by more at the site is another model.
_SAME_GEOID = 1e-4


def to_dict(chain: SiteChain) -> dict[str, Any]:
    """Plain values that `from_dict` turns back into the same calibration."""
    state, geoid, covariance = chain.state, chain.geoid, chain.state.parameter_covariance
    content = {
        "format": SITE_FORMAT,
        "version": 2 if chain.ends.has_epochs else 1,
        "convention": state.model.convention,
        "pivot": state.pivot.tolist(),
        "epoch": state.epoch,
        "source_axes": state.source_axes,
        "target_axes": state.target_axes,
        "parameters": state.parameters,
        "source": end_to_dict(chain.ends.source),
        "target": end_to_dict(chain.ends.target),
    }
    if geoid is not None:
        content["geoid"] = {"file": os.fspath(geoid.path), "height": _height_at_site(chain)}
    if covariance is not None:
        content["covariance"] = dict(zip(state.names, covariance.tolist(), strict=True))
    return {key: value for key, value in content.items() if value is not None}


def from_dict(content: Mapping[str, Any], grids: Folders, folder: Path | None = None) -> SiteChain:
    """The calibration that `to_dict` wrote. ``folder`` is that of its file."""
    strict_toml.version_of(content, _WHAT, SITE_FORMAT, (1, 2))
    strict_toml.check_keys(content, _KEYS)
    chain = SiteChain(_state(content), None)
    if "geoid" not in content:
        return chain
    if chain.state.model.dimension == 2 or chain.projection is None:
        raise InputError("only a calibration of heights on the Earth has a use for a geoid")
    with strict_toml.located("[geoid]: "):
        strict_toml.check_keys(content["geoid"], {"file": str, "height": _NUMBER})
        name, height = strict_toml.required(content["geoid"], "file", "height")
    chain = SiteChain(chain.state, SiteGeoid(_found(name, grids, folder), chain.earth))
    if not abs((found := _height_at_site(chain)) - height) < _SAME_GEOID:
        assert chain.geoid is not None
        raise InputError(
            f"{chain.geoid.path} is not the geoid that the site was fitted over: it gives "
            f"{found:.4f} m there, not {height:.4f} m"
        )
    return chain


def _state(content: Mapping[str, Any]) -> State:
    convention, pivot, parameters = strict_toml.required(
        content, "convention", "pivot", "parameters"
    )
    convention = choose(convention, CONVENTIONS, "convention")
    pivot = _finite(strict_toml.items(pivot, "pivot", _NUMBER, "2 or 3 numbers"), "the pivot")
    if len(pivot) not in (2, 3):
        raise InputError("pivot must be a list of 2 or 3 numbers")
    model = SiteParametrisation.of(convention)
    linear = model if len(pivot) == 3 else model.plane
    strict_toml.check_keys(parameters, dict.fromkeys(linear.names, _NUMBER))
    known = linear.names_with_rates
    vector = _finite([parameters.get(name, 0.0) for name in known], "a parameter")
    if not parameters.get("s", 0.0) > -1:
        raise InputError("s is the scale minus 1, and must be above -1")
    covariance = content.get("covariance")
    if covariance is not None:
        require_rows(covariance, parameters)
        covariance = full_covariance(list(covariance), known, list(covariance.values()), None)
    source, target = (content.get(key) for key in ("source_axes", "target_axes"))
    return State(
        linear,
        tuple(name for name in known if name in parameters),
        vector,
        pivot,
        None if "epoch" not in content else decimal_year(content["epoch"]),
        covariance,
        source_axes=None if source is None else parse_axes(source),
        target_axes=None if target is None else parse_axes(target),
        ends=_ends(content),
    )


def _ends(content: Mapping[str, Any]) -> Ends:
    ends = ends_from_dict(content)
    sides = (ends.source, ends.target)
    if not any(map(_is_grid, sides)) or not all(_is_grid(end) or _projects(end) for end in sides):
        raise InputError(
            "one of [source] and [target] is the site's grid, and the other has the projection, "
            "on its own ellipsoid, as acts_on"
        )
    return Ends(ends.source, ends.target, as_written=True)


def _is_grid(end: Endpoint) -> bool:
    return end.acts_on is None and end.reference.form in ("grid", "cartesian")


def _projects(end: Endpoint) -> bool:
    if end.acts_on is None or not isinstance(end.system, Projected):
        return False
    return alike(end.system.ellipsoid, end.reference.ellipsoid or GRS80)


def _finite(values: Any, what: str) -> Floats:
    if not all(abs(value) < _LARGEST for value in values):
        raise InputError(f"{what} is not finite, or beyond {_LARGEST:g}")
    return read_only(np.array(values, dtype=float))


def _height_at_site(chain: SiteChain) -> float:
    """The geoid's height at the control's centroid, by which the model is recognised."""
    assert chain.geoid is not None
    state = chain.state
    place = state.pivot if chain.to_site else state.pivot + state.values[:3]
    return round(float(chain.geoid.heights(place[None])[0]), 6)


def _found(stored: str, grids: Folders, folder: Path | None) -> Path:
    name = PureWindowsPath(stored).name  # Which splits at either kind of slash.
    for path in [Path(stored), *([] if folder is None else [folder / name])]:
        if os.path.isfile(path):
            return path.absolute()
    for place in Grids.of(grids).folders:
        if os.path.isfile(place / name):
            return place / name
    raise InputError(
        f"the calibration needs the geoid {name}, which is no longer at {stored}; put it beside "
        f"this file, or name its folder with {option('grids')}"
    )
