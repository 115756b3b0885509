"""`frames.fit` of ten points, as in a user's simulation loop, beside SciPy's rotation fit."""

import time

import numpy as np
from scipy.spatial.transform import Rotation

import frames

CALLS, ROUNDS, LIMIT = 5, 400, 12


def main():
    rng = np.random.default_rng(0)
    truth = frames.Helmert(
        tx=120, ty=-40, tz=15, rx=0.3, ry=-0.5, rz=2.0, s=1e-5, convention="position-vector"
    )
    x = rng.uniform(-500, 500, (10, 3))
    y = rng.normal(truth.apply(x), 0.01)
    source = frames.Points("ABCDEFGHIJ", x, sigmas=[0.01, 0.01, 0.02])
    target = frames.Points("ABCDEFGHIJ", y, sigmas=0.01)
    jobs = {
        "align_vectors": lambda: Rotation.align_vectors(y, x),
        "arrays": lambda: frames.fit(x, y).transformation.sigmas,
        "arrays, and the points' sigmas": lambda: frames.fit(x, y).points.sigmas,
        "sigmas on both sides": lambda: frames.fit(source, target).transformation.sigmas,
        "the same, and the points' sigmas": lambda: frames.fit(source, target).points.sigmas,
    }
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(ROUNDS):  # In turns, so that a busy moment spoils none alone.
        for name, job in jobs.items():
            start = time.perf_counter()
            for _ in range(CALLS):
                job()
            best[name] = min(best[name], (time.perf_counter() - start) / CALLS)
    peer = best.pop("align_vectors")
    for name, ours in best.items():
        print(
            f"fit 10 pairs, {name}: frames {ours * 1e6:.0f} µs, align_vectors {peer * 1e6:.0f} µs; "
            f"{ours / peer:.1f} times its time (limit {LIMIT}): "
            f"{'met' if ours <= LIMIT * peer else 'MISSED'}"
        )


if __name__ == "__main__":
    main()
