"""From what a GNU Gama file holds to a `Network`: roles of coordinates, units and covariances."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from frames.core.points import Origin, Points, evolve
from frames.observations.network import Defaults, Network, locate
from frames.observations.table import Correlations, Kind, Observations, split_covariance
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, counted, listing, warn
from frames.support.limits import require_matrix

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
    defaults: Defaults = field(
        default_factory=lambda: Defaults(angles="gon", tolerance=1.0, heights_as_z=True)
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


def build_network(content: Content, path: str) -> Network:
    """The network, without the observations of coordinates that are neither fixed nor adjusted."""
    if not content.rows:
        raise InputError(f"{path}: the network has no observations")
    entries = list(content.points.values())
    values = np.array([point.values for point in entries]).reshape(-1, 3)
    roles = np.array([point.roles for point in entries], dtype=int).reshape(-1, 3)
    columns = dict(zip(Row._fields, zip(*content.rows, strict=True), strict=True))
    listed = Points(content.points, np.ma.masked_invalid(values))
    named, ends = locate(listed, columns["station"], columns["target"], columns["back"])
    observations = _observations(content, columns, ends, path)
    unused = np.pad(roles == _UNUSED, ((0, len(named) - len(listed)), (0, 0)), constant_values=True)
    usable = ~observations.touching(unused[:, 0], unused[:, 2])
    warnings = _warnings(content, observations, usable, named, unused)
    observations = observations.select(usable)
    if (lone := _lone_directions(observations)).any():
        warnings.append(
            warn(
                f"{path}: {counted(int(lone.sum()), 'direction')} left out "
                f"(line {listing(observations.lines[lone].tolist(), 5)}): "
                "a set with one target says nothing of the coordinates"
            )
        )
        observations = observations.select(~lone)
    if len(observations) == 0:
        raise InputError(f"{path}: no observation joins points that have fix or adj; add those")

    plane, height = observations.needs()
    axes = [0, 1] * bool(plane.any()) + [2] * bool(height.any())
    if axes == [2]:
        observations = observations.changed(components=np.zeros_like(observations.components))
    points = evolve(
        Points(
            content.points,
            np.ma.masked_invalid(values[:, axes]),
            axes=None if axes == [2] else content.axes,
        ),
        origin=Origin(path, np.array([point.line for point in entries])),
    )
    roles = roles[:, axes]
    return Network(points)._evolve(
        _observations=observations,
        _fixed=roles == _FIXED,
        _datum=roles == _DATUM if (roles == _DATUM).any() else None,
        _clockwise=content.clockwise,
        _defaults=content.defaults,
        _warnings=tuple(warnings),
    )


def _observations(
    content: Content, columns: dict[str, Any], ends: list[Indices], path: str
) -> Observations:
    sigmas = np.array(columns["sigma"])
    sigmas[list(content.sections)] = content.unit_sigma * np.sqrt(list(content.sections.values()))
    correlations = _correlations(content.covariances, sigmas, path)
    return Observations.create(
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


def _correlations(bands: list[tuple[int, Floats]], sigmas: Floats, path: str) -> list[Correlations]:
    """Set ``sigmas`` from band matrices, and split those into their independent blocks."""
    by_size = defaultdict(list)
    for first, band in bands:
        size, width = band.shape
        sigmas[first : first + size] = np.sqrt(np.maximum(band[:, 0], 0.0))
        reach = np.arange(size) + ((band != 0) * np.arange(width)).max(axis=1)
        stops = np.flatnonzero(np.maximum.accumulate(reach) == np.arange(size)) + 1
        for start, stop in zip([0, *stops[:-1].tolist()], stops.tolist(), strict=True):
            if stop - start > 1:
                by_size[stop - start].append((first + start, band[start:stop]))
    pairs = []
    for size, blocks in by_size.items():
        require_matrix(len(blocks) * size, size, f"{path}: a <cov-mat>", "split it", copies=8)
        matrices = np.zeros((len(blocks), size, size))
        for matrix, (_, band) in zip(matrices, blocks, strict=True):
            rows, offsets = np.nonzero(band)
            matrix[rows, rows + offsets] = matrix[rows + offsets, rows] = band[rows, offsets]
        firsts = np.array([first for first, _ in blocks])
        pairs.append((firsts[:, None] + np.arange(size), split_covariance(matrices)[1]))
    return pairs


def _lone_directions(observations: Observations) -> Mask:
    """The directions of sets that have a single target, however often it was read."""
    directions = observations.of(Kind.DIRECTION)
    sets, targets = observations.sets[directions], observations.targets[directions]
    one_target = np.zeros(observations.sets.max(initial=0) + 1, dtype=np.intp)
    one_target[sets] = targets
    return directions & ~np.isin(observations.sets, sets[targets != one_target[sets]])


def _warnings(
    content: Content, observations: Observations, usable: Mask, named: Points, unused: Mask
) -> list[str]:
    messages = []
    if not usable.all():
        rows = np.flatnonzero(~usable)
        ends = np.concatenate([observations.stations[rows], observations.targets[rows]])
        ends = np.unique(np.concatenate([ends, observations.backs[rows]]))
        culprits = [named.names[end] for end in ends if end >= 0 and unused[end].all()]
        culprits = culprits or [named.names[end] for end in ends if end >= 0 and unused[end].any()]
        messages.append(
            f"{observations.where()}{counted(len(rows), 'observation')} left out "
            f"(line {listing(dict.fromkeys(observations.lines[rows].tolist()), 5)}): no <point> "
            f"gives fix or adj to the coordinates of {listing(culprits)}"
        )
    if content.lifted_vectors:
        messages.append(
            f"{observations.path}, line {content.lifted_vectors[0]}: from_dh and to_dh do not "
            "apply to <vec>, as in GNU Gama; the vectors must run from mark to mark"
        )
    if content.ellipsoidal and Kind.ZENITH in observations.by_kind:
        messages.append(
            f"{observations.where()}latitude and ellipsoid are not used: plumb lines are taken as "
            "parallel; for the Earth's curvature give the grid with --crs"
        )
    return [warn(message) for message in messages]
