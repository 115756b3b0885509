"""`frames adjust` beside gama-local, whole process, on a plane grid of directions and distances.

Both write every point, ellipse and residual. gama-local needs about 7 minutes at 2,500 stations.
"""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from adjust_agreement import check_agreement
from harness import compare, run_process
from simulated_networks import plane_grid, write_gama

TARGETS = {900: 10, 2500: 100}
NAMESPACE = {"": "http://www.gnu.org/software/gama/gama-local-adjustment"}


def run_frames(network, output):
    with open(output, "w") as file:
        return run_process(
            [sys.executable, "-m", "frames", "adjust", network, "--json"], stdout=file
        )


def gama_result(path):
    """The rows x, y, sx, sy in metres by name, and vtpv."""
    root = ElementTree.parse(path).getroot()
    points = root.findall(".//adjusted/point", NAMESPACE)
    variances = [float(value.text) for value in root.findall(".//cov-mat/flt", NAMESPACE)]
    sigmas = np.sqrt(variances[: 2 * len(points)]).reshape(-1, 2) / 1000
    rows = {}
    for point, sigma in zip(points, sigmas, strict=True):
        name, x, y = (point.findtext(tag, namespaces=NAMESPACE) for tag in ("id", "X", "Y"))
        rows[name] = [float(x), float(y), *sigma]
    return rows, float(root.findtext(".//sum-of-squares", namespaces=NAMESPACE))


def frames_result(path):
    result = json.loads(path.read_text())
    rows = {row["name"]: [row[key] for key in ("x", "y", "sx", "sy")] for row in result["points"]}
    return rows, result["statistics"]["vtpv"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=900, help="stations (targets: 900 and 2500)")
    size = parser.parse_args().size
    job = f"adjust {size:,} stations"
    with tempfile.TemporaryDirectory() as folder:
        network, ours, theirs = (Path(folder, name) for name in ("a.gkf", "a.json", "a.xml"))
        write_gama(plane_grid(size), network)
        seconds, memory = run_frames(network, ours)
        print(f"{job}: frames {seconds:.3f} s, {memory:.2f} GiB", flush=True)
        if not shutil.which("gama-local"):
            print("gama-local is not on PATH, so there is nothing to compare with")
            return
        peer, peer_memory = run_process(["gama-local", network, "--xml", theirs, "--cov-band", 0])
        print(f"{job}: gama-local {peer:.3f} s, {peer_memory:.2f} GiB")
        if size in TARGETS:
            compare(job, seconds, "gama-local", peer, faster=TARGETS[size])
        else:
            print(f"{peer / seconds:.1f} times faster (no target at this size)")
        check_agreement(frames_result(ours), gama_result(theirs))


if __name__ == "__main__":
    main()
