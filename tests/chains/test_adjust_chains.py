"""A survey in space, through files and into the other verbs."""

import numpy as np
import pytest

import frames
from tests.network.adjustment.simulated_site import TOTAL_STATION, Site

SITE = Site()


def epoch(site, form, seed):
    network = site.survey(
        SITE.points(form), *TOTAL_STATION, "dh", generator=np.random.default_rng(seed)
    )
    return frames.adjust(network, geoid=SITE.geoid)


@pytest.mark.parametrize("form", ["geocentric", "geographic", "grid"])
@pytest.mark.filterwarnings("ignore:only 2 of 6 candidates")
def test_a_tilt_that_both_epochs_observed_is_a_movement(form, tmp_path):
    tilted = Site()
    rises = 5e-5 * (SITE.grid[:, 0] - SITE.grid[0, 0])
    tilted.geographic[:, 2] += rises
    tilted.geocentric += rises[:, None] * SITE.normal[:, 2]
    first = epoch(SITE, form, 1)
    frames.write(first, tmp_path / "first.nc")
    assert frames.compare(tmp_path / "first.nc", epoch(SITE, form, 2)).statistics.global_test.passed
    assert not frames.compare(
        tmp_path / "first.nc", epoch(tilted, form, 2)
    ).statistics.global_test.passed


@pytest.mark.filterwarnings("ignore:the observed positions name no frame")
def test_a_result_serves_as_the_observed_positions_of_the_next():
    generator = np.random.default_rng(3)
    gnss = SITE.survey(SITE.points(), "vector", ("coordinate", [(0, 0)]), generator=generator)
    state = generator.bit_generator.state
    both = SITE.observe(gnss, "slope", generator=generator)
    generator.bit_generator.state = state
    solution = frames.adjust(gnss, sigma="apriori").points
    second = SITE.observe(
        frames.read_network(SITE.points("grid"), solution), "slope", generator=generator
    )
    stepwise = frames.transform(frames.adjust(second, sigma="apriori"), target_crs="geocentric")
    at_once = frames.adjust(both, sigma="apriori").points
    assert stepwise.coordinates == pytest.approx(at_once.coordinates, abs=1e-7, rel=0)
    assert stepwise.covariance.dense() == pytest.approx(at_once.covariance.dense(), abs=1e-12)
