"""`frames.fit` of many pairs with a covariance each, beside SciPy's unweighted rotation fit."""

import argparse
import warnings

import numpy as np
from harness import best_time, compare, peak_memory
from scipy.spatial.transform import Rotation

import frames


def observed(true, rng, names):
    roots = rng.normal(0, 0.004, (len(true), 3, 3)) + 0.01 * np.eye(3)
    noise = np.einsum("nij,nj->ni", roots, rng.normal(size=true.shape))
    return frames.Points(names, true + noise, covariance=roots @ roots.swapaxes(1, 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000)
    parser.add_argument("--named", action="store_true", help="match the points by name")
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    truth = frames.Helmert(
        tx=120, ty=-40, tz=15, rx=0.3, ry=-0.5, rz=2.0, s=1e-5, convention="position-vector"
    )
    true = rng.uniform(-500, 500, (arguments.size, 3))
    names = [f"P{row}" for row in range(arguments.size)] if arguments.named else None
    source, target = observed(true, rng, names), observed(truth.apply(true), rng, names)

    def ours():
        result = frames.fit(source, target)
        assert abs(result.statistics.sigma0 - 1) < 5 / np.sqrt(arguments.size)
        return result.points.sigmas

    warnings.simplefilter("ignore", frames.FramesWarning)
    pair = np.array(target.coordinates), np.array(source.coordinates)
    peer = best_time(lambda: Rotation.align_vectors(*pair))
    compare(
        f"fit and propagate {arguments.size:,} pairs",
        best_time(ours, 3),
        "align_vectors",
        peer,
        within=15,
    )
    print(f"peak memory {peak_memory():.2f} GiB (limit 2 for a million), inputs included")


if __name__ == "__main__":
    main()
