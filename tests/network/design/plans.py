"""Simulated networks, and their equations written out independently of the library."""

from itertools import combinations

import numpy as np

import frames


def scattered(count, seed, dimension=2):
    places = np.random.default_rng(seed).uniform(0, 1000, (count, dimension))
    return frames.Points([f"P{number}" for number in range(count)], places)


def every_pair(points):
    return np.array(list(combinations(range(len(points)), 2))).T


def trilateration(points, values=None, sigmas=None):
    return frames.Network(points).observe("distance", *every_pair(points), values, sigmas)


def distances(coordinates):
    first, second = every_pair(coordinates)
    return np.linalg.norm(coordinates[second] - coordinates[first], axis=1)


def measured(truth, apriori, random, sigma=0.002):
    """All distances between the true places, with noise, on the given a priori points."""
    values = distances(truth)
    return trilateration(apriori, values + random.normal(0, sigma, len(values)), sigma)


def distance_matrix(points):
    first, second = every_pair(points)
    units = points.coordinates[second] - points.coordinates[first]
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    design = np.zeros((len(first), len(points), 2))
    design[np.arange(len(first)), first], design[np.arange(len(first)), second] = -units, units
    return design.reshape(len(first), -1)


def pseudoinverse(design, weights):
    return np.linalg.pinv(design.T @ (weights[:, None] * design), rcond=1e-11, hermitian=True)


def turned(coordinates, angle, shift):
    cosine, sine = np.cos(angle), np.sin(angle)
    return coordinates @ np.array([[cosine, sine], [-sine, cosine]]) + shift
