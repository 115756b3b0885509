"""From what a GNU Gama file holds to a `Network`: roles of coordinates, units and covariances."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from frames.core.points import Origin, Points, evolve
from frames.observations.kinds import Kind
from frames.observations.network import Defaults, Network, build_network, locate
from frames.observations.table import Observations, sparse_covariance
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, counted, listing, warn
from frames.support.options import option

if TYPE_CHECKING:
    from frames.leastsquares.normal import Sparse

# What a coordinate is to the adjustment.
_UNUSED, _ADJUSTED, _DATUM, _FIXED = range(4)


class Row(NamedTuple):
    """One observed value in metres or radians, with its sigma in ``unit``."""

    kind: Kind
    station: str
    target: str
    value: float
    sigma: float
    unit: float
    line: int
    back: str = ""
    component: int = 0
    set: int = -1
    from_height: float = 0.0
    to_height: float = 0.0


@dataclass
class _Point:
    line: int
    values: list[float] = field(default_factory=lambda: [math.nan] * 3)
    roles: list[int] = field(default_factory=lambda: [_UNUSED] * 3)


@dataclass
class Content:
    """A file's points and observations as it gives them."""

    axes: str = "ne"
    clockwise: bool = True
    epoch: float | None = None
    defaults: Defaults = field(
        default_factory=lambda: Defaults(
            angles="gon", tolerance=1.0, heights_as_z=True, vectors_along_axes=True
        )
    )
    # sigma-apr: in mm, the sigma of a kilometre of levelling.
    unit_sigma: float = 10.0
    points: dict[str, _Point] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    # The first row of each correlated group, and the upper band of its covariance.
    covariances: list[tuple[int, Floats]] = field(default_factory=list)
    # The length in km of each levelling row that has no sigma.
    sections: dict[int, float] = field(default_factory=dict)
    # The lines of vectors that give heights of antennas.
    lifted_vectors: list[int] = field(default_factory=list)
    # Whether <parameters> names a latitude or an ellipsoid.
    ellipsoidal: bool = False

    def declare(
        self,
        name: str,
        values: list[float],
        fix: tuple[str, str],
        adj: tuple[str, str],
        *,
        line: int,
    ) -> None:
        """Add what one <point> says. Later ones override earlier ones, and fix overrides adj."""
        point = self.points.setdefault(name, _Point(line))
        for axis, value in enumerate(values):
            if not math.isnan(value):
                point.values[axis] = value
            if fix[axis // 2]:
                point.roles[axis] = _FIXED
            elif letters := adj[axis // 2]:
                point.roles[axis] = _DATUM if letters.isupper() else _ADJUSTED


def gama_network(content: Content, path: str) -> Network:
    """The network. Observations of coordinates that are neither fixed nor adjusted are left out of
    the adjustment, as in Gama, and serve for starting values only."""
    if not content.rows:
        raise InputError(f"{path}: the network has no observations")
    entries = list(content.points.values())
    values = np.array([point.values for point in entries]).reshape(-1, 3)
    roles = np.array([point.roles for point in entries], dtype=int).reshape(-1, 3)
    listed = Points(content.points, np.ma.masked_invalid(values))
    named, every = _observations(content, listed, path)
    unused = np.pad(roles == _UNUSED, ((0, len(named) - len(listed)), (0, 0)), constant_values=True)
    used = _used(every, named, unused)
    _warn_of_attributes(content, every)
    if not used.any():
        raise InputError(f"{path}: no observation joins points that have fix or adj; add those")
    observations = every.select(used)
    undeclared = np.arange(len(named)) >= len(listed)
    spare = ~used & ~every.touching(undeclared, undeclared)

    plane, height = observations.needs()
    axes = [axis for axis, needed in enumerate((plane, plane, height)) if needed.any()]
    if axes == [2]:
        observations = observations.changed(components=np.zeros_like(observations.components))
    if len(axes) < 3:
        spare &= ~every.of(Kind.VECTOR, Kind.COORDINATE)
    points = Points(
        content.points,
        np.ma.masked_invalid(values[:, axes]),
        axes=None if axes == [2] else content.axes,
        epochs=content.epoch,
    )
    roles = roles[:, axes]
    return build_network(
        evolve(points, origin=Origin(path, np.array([point.line for point in entries]))),
        observations,
        fixed=roles == _FIXED,
        datum=roles == _DATUM if (roles == _DATUM).any() else None,
        clockwise=content.clockwise,
        defaults=content.defaults,
        unused=every.select(spare) if spare.any() else None,
    )


def _observations(content: Content, listed: Points, path: str) -> tuple[Points, Observations]:
    """Every observation, and the points with those that only an observation names."""
    columns = dict(zip(Row._fields, zip(*content.rows, strict=True), strict=True))
    named, ends = locate(listed, columns["station"], columns["target"], columns["back"])
    sigmas = np.array(columns["sigma"])
    sigmas[list(content.sections)] = content.unit_sigma * np.sqrt(list(content.sections.values()))
    correlations: list[tuple[Indices, Floats | Sparse]] = []
    if content.covariances:
        rows, covariance = _joint_covariance(content.covariances)
        sigmas[rows], correlations = sparse_covariance(rows, covariance)
    return named, Observations.create(
        len(sigmas),
        kinds=columns["kind"],
        stations=ends[0],
        targets=ends[1],
        backs=ends[2],
        components=columns["component"],
        values=columns["value"],
        sigmas=sigmas * columns["unit"],
        sets=columns["set"],
        from_heights=columns["from_height"],
        to_heights=columns["to_height"],
        lines=columns["line"],
        correlations=correlations,
        path=path,
    )


def _joint_covariance(bands: list[tuple[int, Floats]]) -> tuple[Indices, Sparse]:
    """The rows that have a <cov-mat>, and one sparse matrix for them all."""
    from scipy import sparse

    rows, entries, count = [], [], 0
    for first, band in bands:
        places, offsets = np.nonzero(band)
        entries.append((band[places, offsets], count + places, count + places + offsets))
        rows.append(first + np.arange(len(band)))
        count += len(band)
    values, left, right = map(np.concatenate, zip(*entries, strict=True))
    upper = sparse.csr_array((values, (left, right)), shape=(count, count))
    return np.concatenate(rows), upper + sparse.triu(upper, 1).T


def _used(observations: Observations, named: Points, unused: Mask) -> Mask:
    """The observations that Gama adjusts. Warns of the others, cause by cause."""
    nowhere = np.zeros(len(named), dtype=bool)
    absent = np.all(unused, axis=1)
    causes = {
        "no <point> gives fix or adj to the coordinates of": (absent, absent),
        "fix and adj do not name xy for": (unused[:, 0] & ~absent, nowhere),
        "fix and adj do not name z for": (nowhere, unused[:, 2] & ~absent),
    }
    used = np.ones(len(observations), dtype=bool)
    for cause, (in_plane, in_height) in causes.items():
        rows = used & observations.touching(in_plane, in_height)
        ends = [
            end[rows] for end in (observations.stations, observations.targets, observations.backs)
        ]
        culprits = np.intersect1d(np.concatenate(ends), np.flatnonzero(in_plane | in_height))
        _warn_left_out(
            observations, rows, f"{cause} {listing(named.names[row] for row in culprits)}"
        )
        used &= ~rows
    lone = _lone_directions(observations, used)
    _warn_left_out(observations, lone, "a set with one target says nothing of the coordinates")
    return used & ~lone


def _lone_directions(observations: Observations, used: Mask) -> Mask:
    """The directions of sets that have a single target, however often it was read."""
    directions = used & observations.of(Kind.DIRECTION)
    sets, targets = observations.sets[directions], observations.targets[directions]
    one_target = np.zeros(observations.sets.max(initial=0) + 1, dtype=np.intp)
    one_target[sets] = targets
    return directions & ~np.isin(observations.sets, sets[targets != one_target[sets]])


def _warn_left_out(observations: Observations, rows: Mask, cause: str) -> None:
    if rows.any():
        lines = listing(dict.fromkeys(observations.lines[rows].tolist()), 5)
        count = counted(int(rows.sum()), "observation")
        warn(f"{observations.where()}{count} left out (line {lines}): {cause}")


def _warn_of_attributes(content: Content, observations: Observations) -> None:
    if content.lifted_vectors:
        warn(
            f"{observations.path}, line {content.lifted_vectors[0]}: from_dh and to_dh do not "
            "apply to <vec>, as in GNU Gama; the vectors must run from mark to mark"
        )
    if content.ellipsoidal and Kind.ZENITH in observations.by_kind:
        warn(
            f"{observations.where()}latitude and ellipsoid are not used: plumb lines are taken as "
            f"parallel; for the Earth's curvature give the grid with {option('crs')}"
        )
