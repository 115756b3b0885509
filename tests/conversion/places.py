"""Seeded points for the tests of this package."""

import numpy as np

import frames
from frames.geodesy.ellipsoid import GRS80

BRUSSELS = np.array([[4027893.675, 307045.9069, 4919475.1721]])


def places(count, box=(0, 42, 6, 52), seed=1):
    """Longitudes, latitudes and heights in a box: west, south, east, north."""
    west, south, east, north = box
    east += 360 * (east < west)
    values = np.random.default_rng(seed).uniform([west, south, 0], [east, north, 2000], (count, 3))
    values[:, 0] = (values[:, 0] + 180) % 360 - 180
    return values


def geocentric(count, box=(0, 42, 6, 52), seed=1):
    return GRS80.geocentric(places(count, box, seed))


def stations(count=4, **changes):
    """Points with velocities, epochs of their own, and a full covariance of both."""
    random = np.random.default_rng(2)
    root = random.normal(size=(6 * count, 6 * count)) * np.tile([1e-3] * 3 + [1e-4] * 3, count)
    options = {
        "covariance": root.T @ root,
        "velocities": random.normal(0, 0.02, (count, 3)),
        "epochs": random.uniform(2005, 2025, count),
    }
    names = [f"{number:03}" for number in range(count)]
    return frames.Points(names, **{"coordinates": geocentric(count)} | options | changes)
