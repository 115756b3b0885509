import numpy as np
import pytest
import scipy.linalg

from frames.realisation.time_series.jumps import find_steps
from frames.realisation.time_series.noise import BinnedSeries, NoiseFit
from frames.realisation.time_series.trajectory import PositionSeries, Trajectory
from tests.realisation.simulated_series import AXES, noise, scatter, seasons

LINEAR = Trajectory([], [], moving=True, seasonal=False)
DAYS = 2015 + np.arange(1461) / 365.25


def series_of(values, epochs=DAYS):
    return PositionSeries(epochs, values, np.ones(len(epochs)))


def disturbed(generator, epochs=DAYS):
    """Noise, and the same with motion, seasons and 1 % of outliers."""
    plain = noise(len(epochs), generator)
    values = plain + 0.02 * (epochs - 2015)[:, None]
    values += seasons(epochs, 0.001 * AXES * generator.normal(size=(4, 3)))
    wild = generator.random(len(epochs)) < 0.01
    values[wild] += 0.03 * AXES * generator.normal(size=(wild.sum(), 3))
    return plain, values


def test_noise_levels_and_the_velocitys_sigma_against_the_full_covariance():
    generator, found = np.random.default_rng(1), []
    for _ in range(30):
        binned = BinnedSeries(series_of(noise(len(DAYS), generator)), LINEAR)
        fit = NoiseFit(binned, binned.design)
        found.append([fit.noise().white, fit.noise().flicker, fit.white_estimate_sigmas()[0]])
    white, flicker, sigma = np.sqrt(np.mean((np.array(found) / AXES) ** 2, axis=(0, 2)))
    # Hosking's variogram of half-integrated white noise.
    variogram = np.append(0, np.cumsum(2 / np.pi / (2 * np.arange(1, len(DAYS)) - 1)))
    covariance = 1e-6 * (np.eye(len(DAYS)) - scipy.linalg.toeplitz(variogram))
    gain = np.linalg.pinv(LINEAR.design(DAYS))[0]
    assert sigma == pytest.approx(np.sqrt(gain @ covariance @ gain), rel=0.05)
    # From one day to the next, that noise is rougher than the daily means of flicker noise.
    assert white == pytest.approx(0.001 * np.sqrt(1 + (2 - 2 * np.log(2)) / np.pi), rel=0.05)
    assert flicker == pytest.approx(0.001, rel=0.05)


def test_realistic_intervals_cover_with_gaps_and_a_jump():
    generator, errors = np.random.default_rng(2), []
    trajectory = Trajectory([2016.2], [], moving=True, seasonal=True)
    there = (np.abs(DAYS - 2017.5) > 0.3) & (generator.random(len(DAYS)) < 0.7)
    gain = np.linalg.pinv(trajectory.design(DAYS[there]))[0]
    for _ in range(150):
        values = noise(len(DAYS), generator)[there]
        binned = BinnedSeries(series_of(values, DAYS[there]), trajectory)
        errors.append(gain @ values / NoiseFit(binned, binned.design).white_estimate_sigmas()[0])
    assert np.mean(np.abs(errors) < 1.96) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("epochs", [DAYS, DAYS[::14]], ids=["daily", "fortnightly"])
@pytest.mark.slow
def test_false_jumps_come_at_the_stated_rate(epochs):
    generator = np.random.default_rng(3)
    found = [
        bool(find_steps(series_of(disturbed(generator, epochs)[1], epochs), LINEAR, 0.1))
        for _ in range(200)
    ]
    # Three sigmas of sampling error.
    assert np.mean(found) == pytest.approx(0.1, abs=0.064)


@pytest.mark.parametrize(("axes", "least"), [(1, 0.9), (3, 1.0)])
@pytest.mark.slow
def test_jumps_of_three_times_the_scatter_are_found_and_measured(axes, least):
    generator, errors, days = np.random.default_rng(4), [], []
    for _ in range(60):
        (plain, values), first = disturbed(generator), generator.integers(150, 1300)
        size = 3 * scatter(plain) * (generator.permutation(3) < axes)
        values[first:] += size
        for step in find_steps(series_of(values), LINEAR, 0.01):
            if (late := abs(step.epoch - DAYS[first]) * 365.25) < 10:
                errors.append((step.size - size) / step.sigmas)
                days.append(late)
    assert len(errors) >= least * 60
    assert np.median(days) < 1
    assert np.std(errors) == pytest.approx(1, abs=0.2)


def test_several_jumps_beside_a_known_one():
    values = noise(len(DAYS), np.random.default_rng(5))
    firsts = [200, 230, 700, 900, 1455]
    for first, sign in zip([*firsts, 500], [1, -1, 1, 1, 3, 5], strict=True):
        values[first:, 0] += 0.02 * sign
    known = Trajectory([DAYS[500]], [], moving=True, seasonal=False)
    steps = find_steps(series_of(values), known, 0.01)
    assert [int(np.searchsorted(DAYS, step.epoch)) for step in steps] == firsts


def test_errorless_and_short_series():
    values = np.outer(DAYS - 2015, [0.02, 0.01, 0.0])
    assert find_steps(series_of(values), LINEAR, 0.01) == []
    values[400:, 2] += 0.01
    (step,) = find_steps(series_of(values), LINEAR, 0.01)
    assert DAYS[399] < step.epoch < DAYS[400] and step.size == pytest.approx([0, 0, 0.01], abs=1e-9)
    assert find_steps(series_of(values[:19], DAYS[:19]), LINEAR, 0.01) is None
    assert find_steps(series_of(values[:40], np.repeat(DAYS[:2], 20)), LINEAR, 0.01) is None
