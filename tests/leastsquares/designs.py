"""Design matrices of simulated plane networks, with the null space that geometry gives them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from frames.leastsquares.gauss_markov import normal_equations
from frames.leastsquares.weights import Weights


@dataclass
class Plane:
    """Unknowns are east, north and the orientation of each station, in metres and radians."""

    design: sparse.csr_array
    weights: Weights
    null_space: np.ndarray
    groups: np.ndarray

    @property
    def normal(self):
        return normal_equations(self.design, self.weights, np.zeros(self.weights.count))[0]


def uncorrelated(variances):
    return Weights([(np.arange(len(variances)), variances)])


def plane(points, lines, distances_only=()):
    """A direction and a distance both ways along `lines`; one distance along each of the rest."""
    lines = np.vstack([lines, np.asarray(lines)[:, ::-1]])
    measured = np.vstack([lines, np.reshape(distances_only, (-1, 2))]).astype(int)
    count = len(points)

    def rows(pairs, east, north):
        columns = 3 * pairs[:, [0, 0, 1, 1]] + [0, 1, 0, 1]
        values = np.column_stack([-east, -north, east, north])
        numbers = np.repeat(np.arange(len(pairs)), 4)
        return sparse.csr_array(
            (values.ravel(), (numbers, columns.ravel())), shape=(len(pairs), 3 * count)
        )

    east, north = (points[lines[:, 1]] - points[lines[:, 0]]).T
    squared = east**2 + north**2
    orientations = sparse.csr_array(
        (np.ones(len(lines)), (np.arange(len(lines)), 3 * lines[:, 0] + 2)),
        shape=(len(lines), 3 * count),
    )
    directions = rows(lines, north / squared, -east / squared) - orientations
    east, north = (points[measured[:, 1]] - points[measured[:, 0]]).T
    distances = rows(measured, east / np.hypot(east, north), north / np.hypot(east, north))

    east, north = (points - points.mean(axis=0)).T
    null_space = np.zeros((count, 3, 3))
    null_space[:, 0, 0] = null_space[:, 1, 1] = 1.0
    null_space[:, :, 2] = np.column_stack([north, -east, np.ones(count)])
    variances = np.repeat([5e-6**2, 0.002**2], [len(lines), len(measured)])
    return Plane(
        sparse.vstack([directions, distances], format="csr"),
        uncorrelated(variances),
        null_space.reshape(-1, 3),
        np.repeat(np.arange(count), 3),
    )


def grid_geometry(side, seed=0):
    """Points about 500 m apart, and the lines to their eight neighbours."""
    numbers = np.arange(side * side).reshape(side, side)
    points = 500.0 * np.column_stack(np.divmod(numbers.ravel(), side))
    points += np.random.default_rng(seed).uniform(-80, 80, points.shape)
    ends = [
        (numbers[:-1], numbers[1:]),
        (numbers[:, :-1], numbers[:, 1:]),
        (numbers[:-1, :-1], numbers[1:, 1:]),
        (numbers[:-1, 1:], numbers[1:, :-1]),
    ]
    return points, np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in ends])


def grid(side):
    return plane(*grid_geometry(side))


def traverse(count):
    """An open traverse, whose condition number grows as the fourth power of its length."""
    points = np.column_stack([200.0 * np.arange(count), np.zeros(count)])
    points += np.random.default_rng(1).uniform(-40, 40, points.shape)
    return plane(points, np.column_stack([np.arange(count - 1), np.arange(1, count)]))
