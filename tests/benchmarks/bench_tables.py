"""Reading and writing large tables, beside pandas, and the memory of a streamed conversion."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import best_time, compare, run_process

import frames


def simulated_points(count):
    random = np.random.default_rng(1)
    coordinates = np.round(random.uniform(3e6, 4e6, (count, 3)), 4)
    epochs = np.round(random.uniform(2000, 2026, count), 4)
    return frames.Points([f"P{row}" for row in range(count)], coordinates, epochs=epochs)


def write_observations(path, count, stations):
    random = np.random.default_rng(2)
    starts = np.sort(random.integers(0, stations - 9, count))
    ends = starts + random.integers(1, 9, count)
    with open(path, "w") as file:
        file.write("kind,from,to,value,sigma\n")
        for row, value in enumerate(random.uniform(1, 399, count)):
            kind, sigma = ("direction", "5cc") if row % 2 else ("distance", "2mm+1ppm")
            file.write(f"{kind},P{starts[row]},P{ends[row]},{value:.5f},{sigma}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000, help="points")
    size = parser.parse_args().size
    with tempfile.TemporaryDirectory() as name:
        table, copy, network = (Path(name, file) for file in ("a.csv", "b.csv", "c.csv"))
        points = simulated_points(size)
        ours = best_time(lambda: frames.write(points, table), 2)
        frame = pd.read_csv(table)
        peer = best_time(lambda: frame.to_csv(copy, index=False), 1)
        compare(f"write {size:,} points", ours, "pandas", peer)

        ours = best_time(lambda: frames.read(table), 2)
        peer = best_time(lambda: pd.read_csv(table), 2)
        compare(f"read {size:,} points", ours, "pandas", peer)

        count = size * 16 // 10
        write_observations(network, count, size // 10)
        frames.write(simulated_points(size // 10), copy)
        ours = best_time(lambda: frames.read_network(copy, network, angles="gon"), 2)
        peer = best_time(lambda: pd.read_csv(network), 2)
        compare(f"read {count:,} observations", ours, "pandas (cells only)", peer)

        # A child's peak starts from its parent's size, so a fresh process starts the command.
        words = [sys.executable, "-m", "frames", "convert", str(table), "-o", str(copy)]
        script = f"import harness; print('%.2f s, %.2f GiB' % harness.run_process({words!r}))"
        print(f"frames convert, {size:,} points streamed: ", end="", flush=True)
        run_process([sys.executable, "-c", script], cwd=Path(__file__).parent, stdout=None)


if __name__ == "__main__":
    main()
