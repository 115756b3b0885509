"""The geoid of an adjustment: from its option or the points' columns, to values at each point."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from frames.core.points import Points, locate
from frames.geodesy.ellipsoid import Ellipsoid, horizon
from frames.geodesy.units import ARCSEC, quantity
from frames.geodesy.units import Kind as Unit
from frames.observations.geoid import GeoidModel, GridGeoid, PlaneGeoid, PointGeoid
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, listing, warn
from frames.support.files import PathLike
from frames.support.options import key_values, option

GeoidLike: TypeAlias = "PathLike | Mapping[str, float | str]"

_EXAMPLE = "N=36.047,xi=-7.7arcsec,eta=-5.1arcsec,at=WARK"
# No geoid is further from an ellipsoid, and no plumb line is further from its normal.
_LARGEST = np.array([1000.0, 300 * ARCSEC, 300 * ARCSEC])
# Metres: one plane is no model of the geoid over more than this.
_WIDEST_SITE = 40e3
_QUANTITIES: tuple[tuple[str, Unit], ...] = (("N", "length"), ("xi", "angle"), ("eta", "angle"))
_TITLES = (
    re.compile(r"(?:geoid[\W_]*(?:height|undulation|separation)|undulation)", re.IGNORECASE),
    re.compile(r"(?:xi|ξ)(?![^\W_])", re.IGNORECASE),
    re.compile(r"(?:eta|η)(?![^\W_])", re.IGNORECASE),
)


def stated_geoid(
    given: GeoidLike, points: Points, grids: PathLike | Sequence[PathLike] | None
) -> GeoidModel:
    """The geoid that the option names: a site's values, or a file."""
    if isinstance(given, Mapping) or (
        isinstance(given, str) and "=" in given and not os.path.exists(given)
    ):
        return _site_geoid(given, points)
    from frames.catalog.grids import Grids
    from frames.conversion.grids.proj_pipeline import geoid_heights
    from frames.formats.dynadjust.geoid import read_geoid, recognise_geoid

    if not recognise_geoid(path := Grids.of(grids).path(given)):
        return GridGeoid(str(given), partial(_on_grid, partial(geoid_heights, path)))
    geoid = read_geoid(path)
    geoid.source = str(given)
    return geoid


def _on_grid(heights: Callable[[Floats], Floats], *places: Floats) -> list[Floats]:
    return [heights(np.column_stack(places))]


def _site_geoid(given: str | Mapping[str, float | str], points: Points) -> PlaneGeoid:
    entries = {
        key.lower(): value for key, value in key_values(given, "the geoid", _EXAMPLE).items()
    }
    if unknown := set(entries) - {"n", "xi", "eta", "at"}:
        raise InputError(f"give the geoid as in {_EXAMPLE}; got the key {listing(sorted(unknown))}")
    if ("xi" in entries) != ("eta" in entries) or not {"n", "xi"} & set(entries):
        raise InputError(f"the geoid needs N, or both xi and eta, or all three, as in {_EXAMPLE}")
    values = [
        quantity(entries.get(key.lower(), 0.0), unit, f"the geoid's {key}")
        for key, unit in _QUANTITIES
    ]
    if (np.abs(values) > _LARGEST).any():
        raise InputError(
            f"the geoid's {_QUANTITIES[int((np.abs(values) / _LARGEST).argmax())][0]} is too "
            f"large; a bare number is in metres or radians, so name the unit, as in {_EXAMPLE}"
        )
    origin = None if "at" not in entries else str(entries["at"])
    if origin is not None:
        points.index(origin)
    elif "n" in entries and any(values[1:]):
        raise InputError(f"a geoid that slopes needs the point where N holds, as in {_EXAMPLE}")
    return PlaneGeoid(values[0] if "n" in entries else None, values[1], values[2], origin)


def geoid_in_columns(points: Points) -> PointGeoid | None:
    """The geoid of the columns ``geoid_height``, ``xi`` and ``eta``, if there are any."""
    values, titles = np.full((3, len(points)), np.nan), []
    for place, pattern in enumerate(_TITLES):
        found = [title for title in points.columns if pattern.match(title.strip())]
        if len(found) > 1:
            raise InputError(f"{locate(points)}the columns {listing(found)} say the same; keep one")
        for title in found:
            unit = pattern.sub("", title.strip(), 1).strip(" _-()[]/")
            values[place] = _column(points, title, unit, place)
            titles.append(title)
    if np.isnan(values).all():
        return None
    if (half := np.isnan(values[1]) != np.isnan(values[2])).any():
        row = int(half.argmax())
        raise InputError(f"{locate(points, row)}{points.names[row]} needs both xi and eta, or none")
    source = f"the points' {', '.join(titles)}"
    return PointGeoid(points.names, values[0], values[1], values[2], source)


def _column(points: Points, title: str, unit: str, place: int) -> Floats:
    """Metres or radians. A number that is no text is in these already, unless the title differs."""
    values, (name, kind) = np.full(len(points), np.nan), _QUANTITIES[place]
    for row, cell in enumerate(points.columns[title]):
        text = "" if cell is None else str(cell).strip().replace(",", ".").replace("\u2212", "-")
        if text.lower() in ("", "nan"):
            continue
        what = f"{locate(points, row)}the {title} of {points.names[row]}"
        bare = re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", text) is not None
        advice = f"title the column {name} (arcsec)" if place else f"title it {title} (mm)"
        if not bare or unit:
            values[row] = quantity(text + unit if bare else text, kind, what)
        elif place and isinstance(cell, str) and text.strip("+-0."):
            raise InputError(f"{what} needs its unit; {advice}, if that is it")
        else:
            values[row] = quantity(text, "length", what)
        if abs(values[row]) > _LARGEST[place]:
            raise InputError(f"{what} is too large; {advice}, if that is its unit")
    return values


def geoid_values(
    geoid: GeoidModel,
    names: Sequence[str],
    places: Floats,
    ellipsoid: Ellipsoid,
    needs: tuple[Mask, Mask, Mask],
) -> Floats:
    """``(n, 3)`` N, xi and eta at geographic ``places``. A point without takes its neighbour's.

    ``needs`` marks the points where N itself matters, where its differences do, and where the
    deflection does. N stays NaN if no point has one.
    """
    absolute, relative, tilted = needs
    values = geoid.at(names, places, ellipsoid)
    placed = ~np.isnan(places).any(axis=1)
    has_height, has_tilt = ~np.isnan(values[:, 0]) & placed, ~np.isnan(values[:, 1]) & placed
    if geoid.strict and (outside := (absolute | relative | tilted) & ~has_tilt).any():
        lost = [names[row] for row in np.flatnonzero(outside).tolist()]
        raise InputError(f"{geoid.source} does not cover {listing(lost)}", points=lost)
    if not (has_height.any() or has_tilt.any()):
        raise InputError(f"{geoid.source} has no value for any point of the network")
    if not has_height.any() and absolute.any():
        raise InputError(
            f"heights above the geoid need its height N, and there is none in {geoid.source}; "
            f"give a column geoid_height, or {option('geoid', _EXAMPLE)}"
        )
    if not has_tilt.any() and tilted.any():
        warn(
            f"there are no deflections in {geoid.source}, so plumb lines are taken as ellipsoid "
            "normals, which a sloping geoid contradicts; add xi and eta"
        )
    positions = ellipsoid.geocentric(np.nan_to_num(places) * [1, 1, 0])
    if isinstance(geoid, PlaneGeoid) and (used := (absolute | relative | tilted) & placed).any():
        width = float(np.linalg.norm(np.ptp(positions[used], axis=0)))
        if width > _WIDEST_SITE:
            warn(
                f"one set of geoid values is used for points {width / 1000:.0f} km apart, over "
                "which a real geoid bends; give a grid, or values point by point"
            )
    borrowing = np.zeros(len(names), dtype=bool)
    if has_tilt.any() and (lacking := placed & ~has_tilt).any():
        values[lacking, 1:] = values[_nearest(positions, has_tilt, lacking), 1:]
        borrowing |= lacking & (tilted | (relative & ~has_height.any()))
    if has_height.any() and (lacking := placed & ~has_height).any():
        nearest = _nearest(positions, has_height, lacking)
        _, xi, eta = np.nan_to_num(values[nearest]).T
        local = (
            horizon(*places[nearest, :2].T) @ (positions[lacking] - positions[nearest])[..., None]
        )
        values[lacking, 0] = values[nearest, 0] - xi * local[:, 1, 0] - eta * local[:, 0, 0]
        borrowing |= lacking & (absolute | relative)
    if borrowing.any():
        lost = [names[row] for row in np.flatnonzero(borrowing).tolist()]
        warn(f"{listing(lost)}: not in {geoid.source}, so the nearest point's geoid is used")
    values[:, 1:] = np.nan_to_num(values[:, 1:])
    return values


def _nearest(positions: Floats, among: Mask, of: Mask) -> Indices:
    from scipy.spatial import KDTree

    return np.flatnonzero(among)[KDTree(positions[among]).query(positions[of])[1]]
