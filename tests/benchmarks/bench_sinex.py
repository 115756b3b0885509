"""Reading a SINEX file with its full matrix, beside gnssanalysis.

gnssanalysis is no dependency: install it in an environment of its own, and name that
environment's interpreter with --peer. The run also checks that both read the same numbers.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import best_time, compare, peak_memory

import frames
from frames.geodesy.ellipsoid import GRS80

PEER = """
import sys, timeit
import numpy
from gnssanalysis.gn_io import common, sinex

def read():
    content = common.path2bytes(sys.argv[1])
    vector = sinex._get_snx_vector(content, stypes={"EST"}, format="raw", verbose=False)
    return vector, sinex._get_snx_matrix(content, stypes=["EST"], verbose=False)[0][0]

vector, matrix = read()
seconds = min(timeit.repeat(read, number=1, repeat=5))
numpy.savez(sys.argv[2], seconds=seconds, values=vector["VAL", "EST"], matrix=matrix)
"""


def solution(parameters):
    generator, count = np.random.default_rng(0), parameters // 3
    places = generator.uniform([-180, -80, 0], [180, 80, 2000], (count, 3))
    shared = generator.normal(size=(3 * count, 10))
    covariance = 1e-6 * (np.eye(3 * count) + 0.1 * shared @ shared.T)
    names = [f"{row:04X}" for row in range(0xA000, 0xA000 + count)]
    return frames.Points(names, GRS80.geocentric(places), covariance=covariance, epochs=2024.5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1500, help="parameters (default 1500)")
    parser.add_argument("--peer", default=sys.executable, help="a Python that has gnssanalysis")
    arguments = parser.parse_args()
    job = f"Reading SINEX, {arguments.size:,} parameters"
    with tempfile.TemporaryDirectory() as folder:
        path, answer = Path(folder, "solution.snx"), Path(folder, "peer.npz")
        frames.write(solution(arguments.size), path)
        ours, points = best_time(lambda: frames.read(path)), frames.read(path)
        print(f"{path.stat().st_size / 2**20:.0f} MiB, peak memory {peak_memory():.2f} GiB")
        run = subprocess.run([arguments.peer, "-c", PEER, path, answer], capture_output=True)
        if run.returncode:
            print(f"{job}: frames {ours:.3f} s; gnssanalysis did not run (see --peer)")
            print(run.stderr.decode().strip().rpartition("\n")[2])
            return
        with np.load(answer) as theirs:
            compare(job, ours, "gnssanalysis", float(theirs["seconds"]), faster=2)
            values = np.abs(theirs["values"] - points.coordinates.ravel()).max()
            matrix = np.abs(theirs["matrix"] / points.covariance.dense() - 1).max()
    print(f"The two readers differ by {values:.1e} m, and by {matrix:.1e} of a matrix element")
    if values > 1e-8 or matrix > 1e-14:
        raise SystemExit("they do not read the same numbers")


if __name__ == "__main__":
    main()
