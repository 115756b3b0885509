"""``frames combine`` on long series, as a whole process, with jumps found and outliers rejected.

weekly: three years of 500 stations with full covariance (5 GB of files).
daily: ten years of 500 stations with sigmas alone.
Without --full, a job has fewer stations and solutions, and runs within a minute.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from bench_combine_data import write_series
from harness import run_process

# Stations, solutions and days between them: the quick size, then the full one.
JOBS = {"weekly": ((150, 156, 7), (500, 156, 7)), "daily": ((100, 1000, 1), (500, 3652, 1))}


def run(title, paths, network, *more):
    report = paths[0].with_name("report.json")
    names = [path.name for path in paths]
    words = [sys.executable, "-m", "frames", "combine", *names, "--json", *more]
    with report.open("w") as file:
        seconds, memory = run_process(words, stdout=file, cwd=report.parent)
    line = f"{title}: {len(paths):,} solutions of {len(network.names)} stations"
    line += f", {seconds:.1f} s, {memory:.2f} GiB"
    if "--find-jumps" in more:
        jumps = json.loads(report.read_text())["jumps"]
        true = {name: epoch for name, (epoch, _) in network.jumps.items()}
        right = sum(abs(each["epoch"] - true.get(each["name"], 0)) < 0.05 for each in jumps)
        line += f"; {right} of {len(true)} jumps found, and {len(jumps) - right} false"
    print(line, flush=True)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=JOBS)
    parser.add_argument("--full", action="store_true", help="at the real size")
    parser.add_argument("--growth", action="store_true", help="all the solutions, and a tenth")
    parser.add_argument(
        "--workers", action="store_true", help="in this process, and on two workers"
    )
    parser.add_argument("--seasonal", action="store_true", help="with seasonal terms")
    arguments = parser.parse_args()
    job, size = arguments.job, JOBS[arguments.job][arguments.full]
    plain = arguments.growth or arguments.workers
    options = ["--seasonal"] if arguments.seasonal else []
    options += [] if plain else ["--find-jumps", "--reject"]
    with tempfile.TemporaryDirectory() as folder:
        jumps = 0.0 if plain else 0.3
        paths, network = write_series(Path(folder), *size, dense=job == "weekly", jumps=jumps)
        seconds = run(job, paths, network, *options)
        if arguments.growth:
            # About every tenth, so as to keep the span and all the sets of stations.
            tenth = [paths[10 * index + index % 5] for index in range(len(paths) // 10)]
            growth = seconds / run(job, tenth, network, *options)
            print(f"Ten times the solutions: {growth:.1f} times the time")
        if arguments.workers:
            from distributed import LocalCluster

            local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
            with LocalCluster(n_workers=2, **local) as cluster:
                address = ["--scheduler", cluster.scheduler_address]
                spread = run("two Dask workers", paths, network, *options, *address)
            print(f"Two workers: {seconds / spread:.2f} times as fast")


if __name__ == "__main__":
    main()
