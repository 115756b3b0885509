"""A `frames.Transformer` beside a `pyproj.Transformer`, from one point to 100,000."""

import sys

import numpy as np
import pyproj
from harness import best_time

import frames
from frames.geodesy.ellipsoid import GRS80

SIZES = (1, 1000, 10_000, 100_000)
HELMERT = pyproj.Transformer.from_crs("EPSG:9988", "EPSG:7930").definition
TO_UTM = (
    "proj=pipeline step proj=unitconvert xy_in=deg xy_out=rad step proj=cart ellps=GRS80 "
    f"step {HELMERT} step inv proj=cart ellps=GRS80 step proj=utm zone=31 ellps=GRS80"
)


def jobs():
    """ITRF2020 to ETRF2000 in three forms."""
    for form, codes in {"geographic": (9989, 7931), "geocentric": (9988, 7930)}.items():
        yield form, frames.Transformer(*codes), pyproj.Transformer.from_crs(*codes, always_xy=True)
    ours = frames.Transformer(9989, "ETRF2000", target_crs=25831)
    yield "to UTM", ours, pyproj.Transformer.from_pipeline(TO_UTM)


def per_call(call, size):
    calls = max(1, 20_000 // (size + 100))
    call()
    return best_time(lambda: [call() for _ in range(calls)], 15) / calls


def show(job, ours, theirs, target):
    verdict = "met" if theirs / ours >= target else "MISSED"
    times = f"frames {ours * 1e6:.1f} µs, pyproj {theirs * 1e6:.1f} µs"
    print(f"{job}: {times}; {theirs / ours:.2f} times its speed (target {target}): {verdict}")


def measure(form, ours, peer, size):
    random = np.random.default_rng(1)
    given = random.uniform([0, 38, 0], [6, 60, 1000], (size, 3))
    given = GRS80.geocentric(given) if form == "geocentric" else given
    if size == 1:
        row = given[0].tolist()
        theirs = per_call(lambda: peer.transform(*row, 2026.5), 1)
        show(f"{form}, one point", per_call(lambda: ours(row, 2026.5), 1), theirs, 0.2)
        point = frames.Points(
            ["A"], given, form="cartesian" if form == "geocentric" else "geographic"
        )
        show(f"{form}, one of Points", per_call(lambda: ours(point, 2026.5), 1), theirs, 0.2)
        return
    columns = [np.ascontiguousarray(column) for column in given.T]
    for kind, epoch in {
        "one epoch": 2026.5,
        "own epochs": random.uniform(2000, 2030, size),
    }.items():
        epochs = np.broadcast_to(epoch, size).copy()
        theirs = per_call(lambda: peer.transform(*columns, epochs), size)  # noqa: B023
        time = per_call(lambda: ours(given, epoch), size)  # noqa: B023
        show(f"{form}, {size:,} points, {kind}", time, theirs, 1)


def main():
    for form, ours, peer in jobs():
        for size in SIZES:
            measure(form, ours, peer, size)
    print(f"the compiler was {'loaded' if 'numba' in sys.modules else 'not loaded'}")


if __name__ == "__main__":
    main()
