"""Simulated stations and solutions, made without the code under test."""

import numpy as np

from frames import Points
from frames.geodesy.ellipsoid import GRS80


def stations(count, generator, spread=20.0):
    """Names and geocentric positions, within ``spread`` degrees of 10 E, 45 N."""
    places = generator.uniform([-spread, -spread, 0], [spread, spread, 900], (count, 3))
    return [f"S{row:03d}" for row in range(count)], GRS80.geocentric(np.add(places, [10, 45, 0]))


def motions(positions):
    """The textbook ``(3 n, 7)`` derivative by tx, ty, tz, rx, ry, rz and s, position-vector."""
    rows = [
        [[1, 0, 0, 0, z, -y, x], [0, 1, 0, -z, 0, x, y], [0, 0, 1, y, -x, 0, z]]
        for x, y, z in positions
    ]
    return np.array(rows).reshape(-1, 7)


def frame_error(generator, size=0.01):
    return generator.normal(size=7) * size / np.array([1, 1, 1, 6.4e6, 6.4e6, 6.4e6, 6.4e6])


def correlated(size, generator, sigma=0.002):
    """A full covariance matrix."""
    shared = generator.normal(size=(size, 4)) * 0.4
    return sigma**2 * (np.diag(generator.uniform(0.5, 2, size)) + shared @ shared.T)


def noise(covariance, generator):
    return (np.linalg.cholesky(covariance) @ generator.normal(size=len(covariance))).reshape(-1, 3)


class Series:
    """Stations with known velocities, of which the first jumps at 2021.0. The truth is at 2021."""

    jump = np.array([0.03, -0.02, 0.05])

    def __init__(self, seed, count=12):
        self.generator = np.random.default_rng(seed)
        self.names, self.positions = stations(count, self.generator)
        self.velocities = self.generator.normal(size=(count, 3)) * 0.02
        self.errors = []

    def truth(self, epoch):
        positions = self.positions + (epoch - 2021) * self.velocities
        positions[0] += self.jump * (epoch >= 2021)
        return positions

    def solution(self, epoch, *, factor=1.0, rows=slice(None), numbered=True):
        """One solution in a frame of its own, whose noise is ``factor`` times the stated."""
        truth, names = self.truth(epoch)[rows], np.array(self.names)[rows]
        covariance = correlated(truth.size, self.generator)
        self.errors.append(frame_error(self.generator))
        shifts = (motions(truth) @ self.errors[-1]).reshape(-1, 3)
        numbers = ["2" if name == self.names[0] and epoch >= 2021 else "1" for name in names]
        return Points(
            names,
            truth + shifts + noise(factor * covariance, self.generator),
            covariance=covariance,
            epochs=epoch,
            columns={"solution": numbers} if numbered else None,
        )

    def reference(self):
        """All stations but the first two, errorless."""
        velocities = self.velocities[2:]
        positions = self.positions[2:] - 6 * velocities
        return Points(self.names[2:], positions, velocities=velocities, epochs=2015, frame="TRUTH")
