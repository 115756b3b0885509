"""Time and memory of `frames design` on a large plan. There is no peer; the target is 1 GiB.

python tests/benchmarks/bench_design.py [--size POINTS]
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import run_process

LINES_A_POINT = 6
LIMIT_GIB = 1.0
JOBS = [
    ("identity", "direct"),
    ("identity", "nonnegative"),
    ("taylor-karman", "nonnegative"),
    ("taylor-karman", "matched"),
]


def write_plan(folder, count):
    """A disturbed grid of points, and the shortest lines between them as distances."""
    side = math.ceil(math.sqrt(count))
    places = np.column_stack(np.divmod(np.arange(count), side)) * 100.0
    places += np.random.default_rng(0).uniform(-30, 30, places.shape)
    first, second = np.triu_indices(count, 1)
    lengths = np.linalg.norm(places[first] - places[second], axis=1)
    shortest = np.argsort(lengths)[: LINES_A_POINT * count]
    points, observations = folder / "points.csv", folder / "observations.csv"
    rows = (f"P{number},{x:.2f},{y:.2f}\n" for number, (x, y) in enumerate(places))
    points.write_text("name,x,y\n" + "".join(rows))
    rows = (f"distance,P{first[line]},P{second[line]}\n" for line in shortest)
    observations.write_text("kind,from,to\n" + "".join(rows))
    return points, observations


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=500, help="points (default 500)")
    count = parser.parse_args().size
    with tempfile.TemporaryDirectory() as folder:
        design = [sys.executable, "-m", "frames", "design", *write_plan(Path(folder), count)]
        for criterion, method in JOBS:
            seconds, memory = run_process([*design, "--criterion", criterion, "--method", method])
            print(
                f"design, {count} points and {LINES_A_POINT * count} distances, {criterion}, "
                f"{method}: {seconds:.1f} s, {memory:.2f} GiB "
                f"(limit {LIMIT_GIB:g} at 500 points: {'met' if memory < LIMIT_GIB else 'MISSED'})"
            )


if __name__ == "__main__":
    main()
