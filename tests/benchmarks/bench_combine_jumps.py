"""False alarms, power and coverage for simulated series of white plus flicker noise.

Each series has motion, seasons and 1 % of outliers. A jump is three times the scatter about a line.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))

from frames.realisation.time_series.jumps import find_steps
from frames.realisation.time_series.noise import BinnedSeries, NoiseFit
from frames.realisation.time_series.trajectory import PositionSeries, Trajectory
from tests.realisation.simulated_series import AXES, noise, scatter, seasons

# Epochs, how many a year, and the flicker's sigma over the white noise's.
CASES = [(1461, 365.25, 1.0), (1461, 365.25, 0.2), (520, 52, 1.0), (156, 52, 1.0), (156, 52, 2.5)]
LINEAR = Trajectory([], [], moving=True, seasonal=False)
SEASONAL = Trajectory([], [], moving=True, seasonal=True)


def trial(generator, epochs, ratio, with_jumps):
    count, even = len(epochs), np.ones(len(epochs))
    plain = noise(count, generator, flickering=0.001 * ratio)
    binned = BinnedSeries(PositionSeries(epochs, plain, even), SEASONAL)
    errors = np.linalg.lstsq(SEASONAL.design(epochs), plain)[0][0]
    covered = np.abs(errors) < 1.96 * NoiseFit(binned, binned.design).white_estimate_sigmas()[0]
    values = plain + 0.02 * (epochs - 2015)[:, None]
    values += seasons(epochs, 0.001 * AXES * generator.normal(size=(4, 3)))
    wild = generator.random(count) < 0.01
    values[wild] += 0.03 * AXES * generator.normal(size=(wild.sum(), 3))
    false = bool(find_steps(PositionSeries(epochs, values, even), LINEAR, 0.05))
    found = [np.nan, np.nan]
    for index, axes in enumerate((1, 3) if with_jumps else ()):
        first, jumped = generator.integers(count // 10, count - count // 10), values.copy()
        jumped[first:] += 3 * scatter(plain) * (generator.permutation(3) < axes)
        steps = find_steps(PositionSeries(epochs, jumped, even), LINEAR, 0.01)
        found[index] = any(abs(step.epoch - epochs[first]) < 0.04 for step in steps)
    return false, *found, covered.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400, help="a quarter of them with jumps")
    trials, generator = parser.parse_args().trials, np.random.default_rng(0)
    for count, a_year, ratio in CASES:
        epochs = 2015 + np.arange(count) / a_year
        rows = [trial(generator, epochs, ratio, index % 4 == 0) for index in range(trials)]
        false, one, three, covered = 100 * np.nanmean(rows, axis=0)
        print(
            f"{count} epochs in {count / a_year:.0f} years, flicker {ratio}: false {false:.1f} % "
            f"at 5 %; found {one:.0f} % along one axis, {three:.0f} % along all; "
            f"95 % intervals cover {covered:.1f} %",
            flush=True,
        )


if __name__ == "__main__":
    main()
