"""`frames.adjust` of a large free plane grid beside one SciPy `splu` of a matrix with its pattern.

The time of frames includes every error ellipse and every redundancy number, but not the reading.
Each side runs in a process of its own, so that its peak memory is its own. `splu` has the settings
that suit a symmetric matrix best. The loops of frames are compiled beforehand, as they are once
after installing; loading them from disk is timed.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from harness import compare, peak_memory
from simulated_networks import plane_grid, write_tables

TARGET_SIZE = 100_000
MEMORY_LIMIT = 2


def write(size, points, observations):
    write_tables(plane_grid(size), points, observations)


def compile_loops(folder):
    import frames
    from frames.leastsquares.sparse import structure

    structure.COMPILED = 0
    tables = Path(folder, "few-points.csv"), Path(folder, "few-observations.csv")
    write(400, *tables)
    frames.adjust(frames.read_network(*tables, angles="gon")).ellipses()


def run_frames(points, observations):
    import frames

    network = frames.read_network(points, observations, angles="gon")
    adjust = frames.adjust
    start, processor_start = time.perf_counter(), time.process_time()
    result = adjust(network)
    ellipses, redundancy = result.ellipses(), result.redundancy
    seconds = time.perf_counter() - start
    print(f"frames: {time.process_time() - processor_start:.1f} s of processor time")

    statistics = result.statistics
    excess = redundancy.sum() - statistics.dof
    print(
        f"{statistics.observations:,} observations, sigma0 {statistics.sigma0:.4f}, "
        f"largest ellipse {1000 * ellipses[:, 0].max():.2f} mm, "
        f"sum of redundancy numbers minus dof {excess:.1e}"
    )
    expected_scatter = 1 / np.sqrt(2 * statistics.dof)
    if not (abs(excess) < 1e-3 and abs(statistics.sigma0 - 1) < 4 * expected_scatter):
        raise SystemExit("the result DISAGREES with the simulation")
    return seconds, peak_memory()


def run_splu(size):
    from scipy import sparse
    from scipy.sparse.linalg import splu

    grid = plane_grid(size)
    lines = sparse.csr_array((np.ones(len(grid.stations)), (grid.stations, grid.targets)))
    # East, north and orientation: a full 3 x 3 block for each station, and for each pair of them.
    blocks = sparse.kron(lines + sparse.eye_array(size), np.ones((3, 3)), format="csc")
    matrix = sparse.csc_array(blocks + sparse.diags_array(blocks.sum(axis=1)))
    best = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}
    start, processor_start = time.perf_counter(), time.process_time()
    splu(matrix, **best, options={"SymmetricMode": True})
    seconds = time.perf_counter() - start
    print(f"splu: {time.process_time() - processor_start:.1f} s of processor time")
    return seconds, peak_memory()


def in_new_process(job, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=TARGET_SIZE, help="stations")
    parser.add_argument("--alone", action="store_true", help="leave out splu")
    arguments = parser.parse_args()
    job = f"adjust {arguments.size:,} stations"
    with tempfile.TemporaryDirectory() as folder:
        tables = Path(folder, "points.csv"), Path(folder, "observations.csv")
        in_new_process(write, arguments.size, *tables)
        in_new_process(compile_loops, folder)
        seconds, memory = in_new_process(run_frames, *tables)
    print(f"{job}: frames {seconds:.3f} s, {memory:.2f} GiB", flush=True)
    if arguments.size == TARGET_SIZE:
        print(f"memory limit {MEMORY_LIMIT} GiB: {'met' if memory <= MEMORY_LIMIT else 'MISSED'}")
    if arguments.alone:
        return
    peer, peer_memory = in_new_process(run_splu, arguments.size)
    print(f"{job}: splu {peer:.3f} s, {peer_memory:.2f} GiB")
    if arguments.size == TARGET_SIZE:
        compare(job, seconds, "splu", peer, within=0.8)
    else:
        print(f"{seconds / peer:.2f} times its time (no target at this size)")


if __name__ == "__main__":
    main()
