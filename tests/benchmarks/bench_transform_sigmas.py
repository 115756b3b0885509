"""`frames.transform` with sigmas, beside pyproj with coordinates alone: a million points.

The national route needs a folder that holds Great Britain's two grids.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pyproj
from harness import best_time, compare, peak_memory

import frames

SIGMAS = [0.01, 0.01, 0.03]
BRITISH_GRIDS = ("uk_os_OSGM15_GB.tif", "uk_os_OSTN15_NTv2_OSGBtoETRS.tif")
TO_ETRF2000 = pyproj.Transformer.from_crs("EPSG:9988", "EPSG:7930").definition


def pipeline(*steps):
    """From degrees on GRS80, through geocentric ``steps`` and then others."""
    text = " ".join(f"step {step}" for step in ("proj=unitconvert xy_in=deg xy_out=rad", *steps))
    return pyproj.Transformer.from_pipeline(f"proj=pipeline {text}")


def in_space(helmert):
    return "proj=cart ellps=GRS80", helmert, "inv proj=cart ellps=GRS80"


def measure(job, places, epochs, peer, faster, *, given=None, **options):
    columns = [np.ascontiguousarray(column) for column in places.T]

    def ours():
        if given is None:
            return frames.transform(places, "EPSG:9989", epoch=epochs, **options)
        result = frames.transform(given, "ITRF2020", **options)
        assert result.sigmas is not None
        return result.coordinates

    first = ours()
    if "to_epoch" not in options:
        gaps = first - np.column_stack(peer.transform(*columns, epochs)[:3])
        degrees = np.abs(first[:, 0]).max() <= 180
        job += f" (within {np.abs(gaps * ([1.1e5, 1.1e5, 1] if degrees else 1)).max():.0e} m)"
    theirs = best_time(lambda: peer.transform(*columns, epochs), 2)
    compare(job, best_time(ours, 3), "pyproj", theirs, faster=faster)


def sample(size, box):
    random = np.random.default_rng(1)
    places = random.uniform([*box[:2], 0], [*box[2:], 1000], (size, 3))
    epochs = random.uniform(2000, 2030, size)
    points = frames.Points(None, places, form="geographic", sigmas=SIGMAS, epochs=epochs)
    return places, epochs, points


def in_europe(size):
    places, epochs, points = sample(size, (0, 38, 6, 60))
    angles = pyproj.Transformer.from_crs("EPSG:9989", "EPSG:7931", always_xy=True)
    utm = pipeline(*in_space(TO_ETRF2000), "proj=utm zone=31 ellps=GRS80")
    equal_area = pipeline(*in_space(TO_ETRF2000), pyproj.Proj(3035).definition)
    both, europe = (places, epochs), {"target": "ETRF2000"}
    measure("geographic, sigmas", *both, angles, 1.5, given=points, **europe)
    measure("to UTM, sigmas", *both, utm, 1.5, given=points, target_crs=25831, **europe)
    measure("to UTM, array", *both, utm, 3, target_crs=25831, **europe)
    measure("to LAEA (by PROJ), array", *both, equal_area, None, target_crs=3035, **europe)
    moving = points.replace(velocities=[0.02, 0.015, 0], velocity_sigmas=0.001, sigmas=SIGMAS)
    europe["to_epoch"] = 2020
    measure("geographic, sigmas, own velocities", *both, angles, None, given=moving, **europe)
    measure("geographic, sigmas, plate", *both, angles, None, given=points, plate="EURA", **europe)


def in_britain(size, folder):
    if not all((folder / name).is_file() for name in BRITISH_GRIDS):
        print(f"national route: skipped, as {folder} lacks {' or '.join(BRITISH_GRIDS)}")
        return
    places, epochs, points = sample(size, (-3, 51, 0, 54))
    geoid, shifts = (folder.absolute() / name for name in BRITISH_GRIDS)
    route = frames.transformation("ITRF2020", "ETRF97")
    helmerts = [
        f"{'inv ' if leg.inverted else ''}{leg.link.helmert.as_proj()}" for leg in route.steps
    ]
    peer = pipeline(
        *in_space(" step ".join(helmerts)),
        f'inv proj=vgridshift grids="{geoid}" multiplier=1',
        f'inv proj=hgridshift grids="{shifts}"',
        "proj=tmerc lat_0=49 lon_0=-2 k=0.9996012717 x_0=400000 y_0=-100000 ellps=airy",
    )
    options = {"target": "EPSG:27700+5701", "grids": folder}
    measure("national route, sigmas", places, epochs, peer, 1, given=points, **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000, help="points")
    default = Path(__file__).resolve().parents[3] / "shared" / "data" / "grids"
    parser.add_argument("--grids", type=Path, default=default, help="a folder of grids")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", frames.FramesWarning)
    in_europe(arguments.size)
    in_britain(arguments.size, arguments.grids)
    print(f"{arguments.size:,} points; peak memory {peak_memory():.2f} GiB")


if __name__ == "__main__":
    main()
