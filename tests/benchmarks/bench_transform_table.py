"""`frames transform` on a large table, whole process, at a tenth of the size and in full."""

import argparse
import sys
import tempfile
from pathlib import Path

from harness import run_process

# In a process of its own: a child starts with the peak memory of its parent.
WRITER = """
import sys
import numpy as np
import frames
from frames.geodesy.ellipsoid import GRS80

size, random = int(sys.argv[1]), np.random.default_rng(1)
places = GRS80.geocentric(random.uniform([-9, 36, 0], [30, 70, 2000], (size, 3))).round(4)
epochs = random.uniform(2000, 2030, size).round(4)
frames.write(frames.Points(None, places, epochs=epochs), sys.argv[2])
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=5_000_000, help="points")
    size = parser.parse_args().size
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "in.csv"), Path(folder, "out.csv")
        for count in (size // 10, size):
            run_process([sys.executable, "-c", WRITER, count, given])
            words = ["transform", given, "--from", "ITRF2020", "--to", "ETRF2000", "-o", result]
            seconds, memory = run_process([sys.executable, "-m", "frames", *words])
            megabytes = given.stat().st_size / 1e6
            print(f"{count:,} points, {megabytes:.0f} MB: {seconds:.1f} s, peak {memory:.2f} GiB")
    print("target: the peak does not grow with the table")


if __name__ == "__main__":
    main()
