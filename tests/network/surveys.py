"""Simulated surveys. Their observation formulas share no code with the library's."""

from itertools import combinations, permutations

import numpy as np

from frames import Network, Points
from frames.observations.network import contents_of, revised

SIGMAS = {"distance": 2e-3, "slope": 2e-3, "dh": 1e-3, "vector": 3e-3}
ANGLE_SIGMA = 1e-5


def scatter(count, dimension, seed=1, size=1000.0):
    """Well separated points: a ring with some jitter, and heights of up to a fifth of its size."""
    generator = np.random.default_rng(seed)
    turns = (np.arange(count) + generator.uniform(-0.25, 0.25, count)) * 2 * np.pi / count
    radii = size * generator.uniform(0.3, 0.6, count)
    heights = generator.uniform(0, size / 5, count)
    space = np.column_stack([2000 + radii * np.sin(turns), 5000 + radii * np.cos(turns), heights])
    return space[:, 2:] if dimension == 1 else space[:, :dimension]


def names(count):
    return [f"P{number}" for number in range(count)]


def bearing(truth, first, second):
    span = truth[second] - truth[first]
    return np.arctan2(span[..., 0], span[..., 1])


def true_values(kind, truth, stations, targets, backs=None):
    span = truth[targets] - truth[stations]
    if kind in ("direction", "azimuth", "angle"):
        zero = 0.7 * stations if kind == "direction" else 0.0
        zero = bearing(truth, stations, backs) if kind == "angle" else zero
        return (bearing(truth, stations, targets) - zero) % (2 * np.pi)
    if kind == "zenith":
        return np.arccos(span[:, 2] / np.linalg.norm(span, axis=1))
    if kind in ("distance", "slope"):
        return np.linalg.norm(span[:, :2] if kind == "distance" else span, axis=1)
    return span[:, -1] if kind == "dh" else span


def observe(network, truth, kind, lines=None, *, noise=1.0, seed=2, **options):
    """Add a kind along ``lines`` (station, target and perhaps back), by default all of them."""
    count = len(truth)
    if lines is None and kind == "angle":
        lines = [(a, b, c) for a, b, c in permutations(range(count), 3) if c == (b + 1) % count]
    elif lines is None:
        both_ways = kind in ("direction", "zenith")
        lines = list((permutations if both_ways else combinations)(range(count), 2))
    stations, targets, *backs = np.array(lines).T
    values = true_values(kind, truth, stations, targets, *backs)
    sigma = SIGMAS.get(kind, ANGLE_SIGMA)
    generator = np.random.default_rng([seed, len(network)])
    values = values + noise * sigma * generator.standard_normal(values.shape)
    backs = backs[0] if backs else None
    return network.observe(kind, stations, targets, values, sigma, backs=backs, **options)


def rough(truth, *, error=0.05, unknown=(), seed=3, **options):
    """A priori points: the truth with errors, and without the coordinates of some points."""
    values = np.ma.array(truth + np.random.default_rng(seed).normal(0, error, truth.shape))
    values[list(unknown)] = np.ma.masked
    return Points(names(len(truth)), values, **options)


def survey(truth, *kinds, points=None, **options):
    """A network with each kind observed along all lines, or along those paired with it."""
    network = Network(rough(truth) if points is None else points)
    for kind in kinds:
        network = observe(network, truth, *([kind] if isinstance(kind, str) else kind), **options)
    return network


def with_error(network, row, error):
    values = contents_of(network).observations.values.copy()
    values[row] += error
    return revised(network, observations=contents_of(network).observations.changed(values=values))


def lattice(side, seed=4):
    """A jittered square of points, and the lines to each one's eight neighbours."""
    cells = np.indices((side, side)).reshape(2, -1).T
    near = np.abs(cells[:, None] - cells).max(axis=2) == 1
    jitter = np.random.default_rng(seed).uniform(-60, 60, cells.shape)
    return 400.0 * cells + jitter, np.argwhere(near)
