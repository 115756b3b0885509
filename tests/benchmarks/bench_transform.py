"""`frames.transform` beside pyproj: many points, each at its own epoch, in two forms."""

import argparse

import numpy as np
import pyproj
from harness import best_time, compare, peak_memory

import frames
from frames.geodesy.ellipsoid import GRS80

# ITRF2020 to ETRF2000, and how many times faster than pyproj each form should be.
JOBS = {"geocentric": ("EPSG:9988", "EPSG:7930", 6), "geographic": ("EPSG:9989", "EPSG:7931", 4)}


def measure(form, coordinates, epochs):
    source, target, faster = JOBS[form]
    peer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    columns = [np.ascontiguousarray(column) for column in coordinates.T]
    kind = "cartesian" if form == "geocentric" else form
    points = frames.Points(None, coordinates, epochs=epochs, form=kind)

    def array():
        return frames.transform(coordinates, source=source, target=target, epoch=epochs)

    gaps = array() - np.column_stack(peer.transform(*columns, epochs)[:3])
    metres = np.abs(gaps * (1 if form == "geocentric" else [1.1e5, 1.1e5, 1])).max()
    theirs = best_time(lambda: peer.transform(*columns, epochs), 3)
    ours = best_time(lambda: frames.transform(points, source=source, target=target))
    compare(f"{form}, array", best_time(array), "pyproj", theirs, faster=faster)
    compare(f"{form}, Points", ours, "pyproj", theirs, faster=faster)
    print(f"  they differ by at most {metres:.1e} m")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2_000_000, help="points")
    size = parser.parse_args().size
    random = np.random.default_rng(1)
    places = random.uniform([-9, 36, 0], [30, 70, 2000], (size, 3))
    epochs = random.uniform(2000, 2030, size)
    measure("geocentric", GRS80.geocentric(places), epochs)
    measure("geographic", places, epochs)
    print(f"{size:,} points; peak memory {peak_memory():.2f} GiB")


if __name__ == "__main__":
    main()
