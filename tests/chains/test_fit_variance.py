"""adjust -> fit -> compare, by simulation: nothing moves, and every stated sigma is true."""

import itertools

import numpy as np
import pytest
from scipy import stats

import frames
from frames import Points

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

NAMES = [f"P{row}" for row in range(8)]
TRUE = np.random.default_rng(0).uniform(0, 500, (8, 2))
FIRST, SECOND = np.transpose(list(itertools.combinations(range(8), 2)))
DISTANCES = np.linalg.norm(TRUE[FIRST] - TRUE[SECOND], axis=1)


def surveyed(rng, **options):
    ends = ([NAMES[row] for row in rows] for rows in (FIRST, SECOND))
    network = frames.Network(Points(NAMES, TRUE, form="grid"))
    values = rng.normal(DISTANCES, 0.002)
    return frames.adjust(network.observe("distance", *ends, values=values, sigmas=0.002), **options)


def pillars(rng, error=0.005):
    return Points(NAMES[:3], rng.normal(TRUE[:3], error), sigmas=0.005, form="grid")


def distance_sigma(points):
    along = points.coordinates[7] - points.coordinates[6]
    gradient = np.concatenate([-along, along]) / np.linalg.norm(along)
    return np.sqrt(gradient @ points.covariance.dense([6, 7]) @ gradient)


def within_chance(rates, expected, trials):
    return np.array(rates) == pytest.approx(
        expected, abs=3 * np.sqrt(expected * (1 - expected) / trials)
    )


@pytest.mark.slow
def test_false_alarms_come_at_5_percent_and_regions_cover_95():
    """Each tie is compared with the next."""
    rng, trials = np.random.default_rng(1), 200
    networks = [surveyed(rng, sigma="apriori") for _ in range(trials)]
    alarms, inside = [], []
    for estimate in ("TR", "TRS"):
        ties = [frames.fit(network, pillars(rng), estimate=estimate) for network in networks]
        tests = [frames.compare(*pair).statistics.global_test for pair in itertools.pairwise(ties)]
        alarms.append(np.mean([not test.passed for test in tests]))
        for rows in ([0], [7], [1, 6]):
            errors = [(tie.points.coordinates - TRUE)[rows].ravel() for tie in ties]
            squares = [
                error @ np.linalg.solve(tie.points.covariance.dense(rows), error)
                for error, tie in zip(errors, ties, strict=True)
            ]
            inside.append(np.mean(squares < stats.chi2.ppf(0.95, 2 * len(rows))))
    assert within_chance(alarms, 0.05, trials)
    assert within_chance(inside, 0.95, trials)


@pytest.mark.parametrize("error", [1e-5, 0.005, 0.1])
def test_a_rigid_tie_leaves_a_networks_own_precision_whatever_the_control(error):
    rng = np.random.default_rng(2)
    network = surveyed(rng)
    tie = frames.fit(network, pillars(rng, error), estimate="TR")
    assert distance_sigma(tie.points) == pytest.approx(distance_sigma(network.points), rel=1e-3)


def test_control_that_is_worse_than_stated_widens_the_tie():
    rng = np.random.default_rng(3)
    network, control = surveyed(rng), pillars(rng, 0.1)
    tie, stated = (frames.fit(network, control, sigma=s) for s in ("aposteriori", "apriori"))
    assert not tie.statistics.global_test.passed
    ratios = tie.points.sigmas / stated.points.sigmas
    assert ratios == pytest.approx(tie.statistics.sigma0, rel=0.15)


def test_many_independent_points_take_the_estimated_factor():
    rng = np.random.default_rng(4)
    source = rng.uniform(0, 500, (40, 2))
    target = rng.normal(source, 0.01)
    dense = Points(None, source, covariance=np.eye(80))
    for points in (Points(None, source, sigmas=1.0), dense):
        fits = [
            frames.fit(points, target, target_sigma=1.0, sigma=s)
            for s in ("aposteriori", "apriori")
        ]
        ratios = fits[0].points.sigmas / fits[1].points.sigmas
        assert ratios == pytest.approx(fits[0].statistics.sigma0, rel=1e-6)
