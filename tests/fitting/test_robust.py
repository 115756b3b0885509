"""The robust fit finds the good points whenever they are a majority."""

import numpy as np
import pytest

import frames
from frames import Helmert, Points

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


def spoiled(rng, count, bad, dimension, size=0.2):
    """Pairs with sigmas of 1 cm, of which the first are off by ``size``."""
    source = rng.uniform(0, 1000, (count, dimension))
    target = rng.normal(source + 5, 0.01)
    errors = rng.normal(size=(bad, dimension))
    target[:bad] += size * errors / np.linalg.norm(errors, axis=1, keepdims=True)
    return source, target


def rejected(result):
    return {int(name) - 1 for name in result.rejected}


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("count", "bad"), [(8, 3), (10, 4)])
@pytest.mark.slow
def test_every_outlier_of_20_sigmas_goes_in_95_runs_of_100(count, bad, dimension):
    rng, runs = np.random.default_rng(4), 60
    found = [
        rejected(frames.fit(*spoiled(rng, count, bad, dimension), robust=True)) for _ in range(runs)
    ]
    assert np.mean([set(range(bad)) <= each for each in found]) >= 0.95
    assert sum(len(each - set(range(bad))) for each in found) <= 0.01 * runs * (count - bad)


@pytest.mark.parametrize(
    ("count", "bad", "dimension", "options"),
    [
        (5, 2, 2, {}),
        (7, 3, 3, {}),
        (3, 1, 3, {"estimate": "T"}),
        (5, 2, 3, {"estimate": "T,rz"}),
        (5, 2, 1, {}),
        (301, 150, 3, {}),
    ],
)
@pytest.mark.parametrize("size", [3.0, 4000.0])
def test_a_bare_majority_is_enough_for_any_model(count, bad, dimension, options, size):
    source, target = spoiled(np.random.default_rng(2), count, bad, dimension, size)
    found = rejected(frames.fit(source, target, robust=True, target_sigma=0.01, **options))
    assert set(range(bad)) <= found and len(found) <= bad + count // 100


def test_under_a_large_rotation_with_partial_control_and_unequal_sigmas():
    rng = np.random.default_rng(3)
    source, sigmas = rng.uniform(0, 500, (12, 3)), np.array([0.002, 0.002, 0.05])
    turn = Helmert(tx=4e5, rz=2.5, rx=0.01, convention="position-vector")
    target = rng.normal(turn.apply(source), sigmas)
    target[:4, :2] += [0.05, -0.04]
    unknown = np.zeros((12, 3), dtype=bool)
    unknown[[3, 6, 7], 2] = unknown[11, :2] = True
    control = Points(None, np.ma.array(target, mask=unknown), sigmas=sigmas)
    assert rejected(frames.fit(source, control, robust=True)) == {0, 1, 2, 3}


def test_a_bad_velocity_is_found():
    rng = np.random.default_rng(1)
    places = rng.normal(size=(9, 3))
    places *= 6.37e6 / np.linalg.norm(places, axis=1, keepdims=True)
    velocities = rng.normal(0, 2e-4, (9, 3))
    velocities[:3] += [0.01, 0, 0]
    precision = {"epochs": 2020.0, "sigmas": 0.002, "velocity_sigmas": 2e-4}
    source = Points(None, places, velocities=0.0, epochs=2020.0)
    target = Points(None, rng.normal(places, 0.002), velocities=velocities, **precision)
    assert rejected(frames.fit(source, target, rates=True, robust=True)) == {0, 1, 2}
