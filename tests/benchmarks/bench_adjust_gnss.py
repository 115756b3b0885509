"""`frames adjust` beside DynAdjust (phased, blocks of 50), whole process, on GNSS baselines.

Both start from the same text files and write every station and every residual. For DynAdjust that
takes three programs, whose times are added.
"""

import argparse
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from adjust_agreement import check_agreement
from harness import compare, run_process
from simulated_networks import write_gnss

from frames.geodesy.ellipsoid import horizon_at

TARGET_SIZE = 10_000
PEER = {
    "dnaimport": "-n net net.stn net.msr -r GDA2020",
    "dnasegment": "net --min 50 --max 50",
    "dnaadjust": "net --phased --output-adj-msr --stn-coord-types XYZ --precision-stn-linear 6",
}


def run_frames(folder):
    words = ["adjust", folder / "net.stn", folder / "net.msr", "--sigma", "apriori", "--json"]
    with open(folder / "net.json", "w") as file:
        return run_process([sys.executable, "-m", "frames", *words], stdout=file)


def run_peer(folder):
    runs = {name: run_process([name, *words.split()], cwd=folder) for name, words in PEER.items()}
    for name, (seconds, memory) in runs.items():
        print(f"{name}: {seconds:.3f} s, {memory:.2f} GiB")
    times, memories = zip(*runs.values(), strict=True)
    return sum(times), max(memories)


def peer_result(folder):
    """The rows x, y, z and sigmas east, north, up in metres by name, and vtpv."""
    rows = {}
    for line in (folder / "net.phased.xyz").read_text().splitlines():
        if re.match(r"P\d+ ", line):
            rows[line.split()[0]] = [float(number) for number in re.findall(r"-?\d+\.\d{6}", line)]
    vtpv = re.search(r"Chi squared +(\S+)", (folder / "net.phased.adj").read_text())
    return rows, float(vtpv[1])


def in_peer_form(point):
    position = np.array([point[key] for key in "xyz"])
    sigmas = np.array([point[key] for key in ("sx", "sy", "sz")])
    xy, xz, yz = (point[f"corr_{pair}"] for pair in ("xy", "xz", "yz"))
    covariance = np.outer(sigmas, sigmas) * [[1, xy, xz], [xy, 1, yz], [xz, yz, 1]]
    horizon = horizon_at(position[None])[0]
    return np.concatenate([position, np.sqrt(np.diag(horizon @ covariance @ horizon.T))])


def frames_result(path):
    result = json.loads(path.read_text())
    rows = {row["name"]: in_peer_form(row) for row in result["points"]}
    return rows, result["statistics"]["vtpv"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=TARGET_SIZE, help="stations")
    size = parser.parse_args().size
    job = f"adjust {size:,} GNSS stations"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_gnss(size, folder / "net.stn", folder / "net.msr")
        seconds, memory = run_frames(folder)
        print(f"{job}: frames {seconds:.3f} s, {memory:.2f} GiB", flush=True)
        if missing := [program for program in PEER if not shutil.which(program)]:
            print(f"not on PATH: {', '.join(missing)}; so there is nothing to compare with")
            return
        peer, peer_memory = run_peer(folder)
        share = memory / peer_memory
        if size == TARGET_SIZE:
            compare(job, seconds, "DynAdjust", peer, faster=8)
            print(f"{share:.2f} of its memory (limit 0.25): {'met' if share <= 0.25 else 'MISSED'}")
        else:
            print(f"{peer / seconds:.1f} times faster, {share:.2f} of its memory (no target here)")
        check_agreement(frames_result(folder / "net.json"), peer_result(folder))


if __name__ == "__main__":
    main()
