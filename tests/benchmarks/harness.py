"""Timing and memory measurement shared by the benchmarks."""

import os
import subprocess
import sys
import time

_MAXRSS_PER_GIB = 2**30 if sys.platform == "darwin" else 2**20


def best_time(job, repeats=5):
    """The shortest of several runs of ``job()``, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_memory():
    """The most memory that this process has held so far, in GiB."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _MAXRSS_PER_GIB


def run_process(words, **options):
    """Seconds and peak GiB of a whole process, which must succeed."""
    options.setdefault("stdout", subprocess.DEVNULL)
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in words], **options)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{words[0]} failed with status {process.returncode}")
    return seconds, usage.ru_maxrss / _MAXRSS_PER_GIB


def compare(job, ours, peer_name, peer, *, faster=None, within=None):
    """Print two times and their ratio, beside any target: ``faster`` times, or ``within`` times."""
    times = f"{job}: frames {ours:.3f} s, {peer_name} {peer:.3f} s"
    if faster is None and within is None:
        print(f"{times}; {ours / peer:.2f} times its time")
        return
    if faster is not None:
        ratio, met = f"{peer / ours:.1f} times faster (target {faster})", peer / ours >= faster
    else:
        ratio, met = f"{ours / peer:.2f} times its time (limit {within})", ours / peer <= within
    print(f"{times}; {ratio}: {'met' if met else 'MISSED'}")
