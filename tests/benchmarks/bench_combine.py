"""``frames combine`` on 60 SINEX files of 100 stations, as a whole process, beside pytrf.

Both estimate velocities, seven parameters a solution, and variance factors to 1 %, from full
covariance matrices. pytrf (github.com/IGNF/pytrf) is no dependency: install it in an environment of
its own, and name that environment's interpreter with --peer. The run also compares the velocities.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from bench_combine_data import write_series
from harness import compare, run_process

import frames

PEER = """
import sys
import numpy
from pytrf import sinex, snxcmb
from pytrf.utils import record

output, reference, *paths = sys.argv[1:]
datum, inputs = sinex.read(reference), []
for path in paths:
    inputs.append(record())
    inputs[-1].name, inputs[-1].params, inputs[-1].snx = path[-11:-4], "RST", sinex.read(path)
    inputs[-1].description = path
while True:
    result = snxcmb.combine(
        inputs, "20:001:00000", set_vel=True, datum=datum, mc_sta="RST", mc_vel="RST",
        update_sf=True, quiet=True,
    )
    if max(abs(numpy.log(each.vf)) for each in inputs) < 0.01:
        break
result.write(output)
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", default=sys.executable, help="a Python that has pytrf")
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    job = "Combining 60 solutions of 100 stations"
    with tempfile.TemporaryDirectory() as folder:
        paths, network = write_series(folder, 105, 60, 14, dense=True, flickering=0)
        reference, ours, theirs = (Path(folder, name) for name in ("r.snx", "a.snx", "b.snx"))
        numbers = {"domes": [f"{10000 + row}M001" for row in range(105)]}
        catalog = network.reference().replace(sigmas=0.001, velocity_sigmas=1e-4, columns=numbers)
        frames.write(catalog.replace(frame="ITRF2020"), reference)
        words = [sys.executable, "-m", "frames", "combine", *paths, "--reference", reference]
        words += ["--epoch", "2020", "-o", ours]
        seconds, memory = min(run_process(words) for _ in range(arguments.repeats + 1))
        print(f"{job}: frames {seconds:.2f} s, {memory:.2f} GiB")
        if subprocess.run([arguments.peer, "-c", "import pytrf"], capture_output=True).returncode:
            print("pytrf did not run (see --peer)")
            return
        words = [arguments.peer, "-c", PEER, theirs, reference, *paths]
        peer = min(run_process(words)[0] for _ in range(arguments.repeats))
        compare(job, seconds, "pytrf", peer, faster=4)
        one, other = frames.read(ours), frames.read(theirs)
    # pytrf's years have 365.25 days, and ours are the calendar's.
    year = np.polyfit(network.epochs, 14 * np.arange(60), 1)[0] / 365.25
    differences = np.abs(one.velocities - year * other.select(one.names).velocities)
    share = (differences / one.velocity_sigmas).max()
    print(f"The velocities differ by {differences.max():.1e} m/yr at most, or {share:.3f} sigma")
    if share > 0.1:
        raise SystemExit("they do not solve the same problem")


if __name__ == "__main__":
    main()
