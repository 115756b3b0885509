"""Choosing reference stations, and bringing them to the epochs of a solution."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from frames.core.containers import PointsLike
from frames.core.points import Points, evolve, locate, points_from
from frames.datum.definition import split_names
from frames.datum.freedom import Freedom
from frames.geodesy.ellipsoid import east_north_up
from frames.stations.identity import geocentric_points, has_velocity, identities
from frames.stations.matching import match, namesakes
from frames.stations.motion import NEGLIGIBLE_GAP, TOLERABLE_GAP, moved
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, UndeterminedError, listing, suggestion, warn
from frames.support.options import option, verb

Names = str | Iterable[str] | None
TRANSLATIONS = ("tx", "ty", "tz")


@dataclass(frozen=True)
class CommonStations:
    """The rows of a solution that have a partner, the partners, and which may define the datum."""

    rows: Indices
    reference: Points
    chosen: Mask


def geocentric_input(source: PointsLike, purpose: str, trimmed: bool = False) -> Points:
    """Any input as geocentric points in its own datum. ``purpose`` is the subject of "needs"."""
    return geocentric_points(points_from(source, trimmed=trimmed or None), purpose)


def named(points: Points, names: Names, default: bool) -> Mask:
    """The rows that a list names: by name, by site code in any case, or by DOMES number."""
    if names is None:
        return np.full(len(points), default)
    rows: dict[str, list[int]] = {}
    for row, (name, (code, _, domes)) in enumerate(
        zip(points.names, identities(points), strict=True)
    ):
        for key in {name, code.upper(), domes}:
            rows.setdefault(key, []).append(row)
    mask, missing = np.zeros(len(points), dtype=bool), []
    for name in split_names(names):
        found = rows.get(name) or rows.get(name.upper(), [])
        mask[found] = True
        missing += [] if found else [name]
    if missing:
        near = suggestion(missing[0], points.names[:5000])
        raise InputError(f"{locate(points)}no station {listing(missing)}{near}", points=missing)
    return mask


def common_stations(
    solution: Points, reference: Points, stations: Names, exclude: Names, epoch: float | None = None
) -> CommonStations:
    """Pair the solution with the reference. Every station asked for by name must have a partner."""
    allowed = ~named(solution, exclude, False)
    wanted = named(solution, stations, True) & allowed
    try:
        rows, partners = _paired(solution, reference, allowed, epoch)
    except InputError:
        if stations is None:
            raise
        # The stations that were not asked for only serve as checks, and must not stand in the way.
        rows, partners = _paired(solution, reference, wanted, epoch)
    if stations is not None:
        _require_partners(solution, reference, wanted, rows)
    if not len(rows):
        raise UndeterminedError(
            f"{locate(reference)}the reference has none of the solution's stations "
            f"({listing(solution.names, 3)}) at its epoch; stations match by DOMES number or code"
        )
    return CommonStations(rows, reference.select(partners), wanted[rows])


def at_epochs(reference: Points, epochs: Floats | None) -> Points:
    """The reference at the solution's epochs."""
    if reference.epochs is None or epochs is None:
        if reference.velocities is not None:
            side, remedy = "reference", "it an epoch column"
            if epochs is None:
                side, remedy = "solution", option("epoch")
            raise InputError(
                f"the reference has velocities, but the {side} has no epoch; give {remedy}"
            )
        if epochs is not None:
            warn("the reference has no epoch, and is taken to be at the solution's")
        return reference
    if reference.velocities is not None:
        return moved(reference, epochs)
    gap = float(np.abs(epochs - reference.epochs).max())
    apart = f"the reference has no velocities and is {gap:.3g} years from the solution's epoch"
    if gap > TOLERABLE_GAP:
        raise InputError(
            f"{locate(reference)}{apart}; read it with its velocities "
            f"({option('velocities')}), or move it first with {verb('transform')} and "
            f"{option('to_epoch')}"
        )
    if gap > NEGLIGIBLE_GAP:
        warn(f"{apart}; the stations' motion in that time is ignored")
    return reference


def freedom_of(conditions: tuple[str, ...], coordinates: Floats) -> Freedom:
    """Motions about the centroid, or about the geocentre unless every translation is free."""
    translating = set(TRANSLATIONS) <= set(conditions)
    return Freedom.of(conditions, coordinates, about=None if translating else np.zeros(3))


def local_differences(points: Points, reference: Points) -> Floats:
    """Points minus their partners, east, north and up; then the same for velocities both have."""
    parts = [points.coordinates - reference.coordinates]
    if points.velocities is not None and reference.velocities is not None:
        parts.append(points.velocities - reference.velocities)
    return np.hstack([east_north_up(reference.coordinates, part) for part in parts])


def _paired(
    solution: Points, reference: Points, mask: Mask, epoch: float | None
) -> tuple[Indices, Indices]:
    rows = np.flatnonzero(mask)
    pairs = match(evolve(solution, covariance=None).select(rows), reference, epoch=epoch)
    usable = np.ones(len(pairs), dtype=bool)
    if reference.velocities is not None:
        usable = has_velocity(reference)[pairs.second]
        if not usable.any() and solution.epochs is not None and reference.epochs is not None:
            gaps = solution.epochs[rows[pairs.first]] - reference.epochs[pairs.second]
            usable = np.abs(gaps) <= NEGLIGIBLE_GAP
    rows, partners = rows[pairs.first[usable]], pairs.second[usable]
    kept = ~namesakes(solution, reference, rows, partners)
    return rows[kept], partners[kept]


def _require_partners(solution: Points, reference: Points, wanted: Mask, rows: Indices) -> None:
    stations = identities(solution)
    missing = {stations[row] for row in np.flatnonzero(wanted)} - {stations[row] for row in rows}
    if names := sorted(code for code, _, _ in missing):
        raise InputError(
            f"{locate(reference)}the reference has no station that matches {listing(names)} and "
            f"can be brought to the solution's epoch; take it out of {option('stations')}",
            points=names,
        )
