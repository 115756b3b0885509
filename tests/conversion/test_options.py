"""Each option of `transform` changes the result, is refused or is named as idle."""

import inspect
import warnings

import numpy as np
import pytest

import frames
from frames.conversion.request import Options, Request
from frames.support.errors import collected_warnings
from tests.conversion.places import geocentric, places

SHIFT = "+proj=helmert +x=1 +y=2 +z=3"
MOVING = {"velocities": [0.01, 0.02, 0.03], "epochs": 2020}
CENTRED = frames.Points(["A", "B"], geocentric(2), frame="ITRF2014", **MOVING)
ANGLES = frames.Points(["A", "B"], places(2), form="geographic", crs="EPSG:7912", **MOVING)
JOBS = {
    "frames": (CENTRED, {"target": "ETRF2000"}),
    "plate": (CENTRED, {"to_epoch": 2010, "plate": "EURA", "plate_model": "ITRF2020"}),
    "form": (ANGLES, {"target_crs": "geocentric"}),
    "as they stand": (CENTRED, {"using": SHIFT}),
    "between CRSs": (ANGLES, {"using": SHIFT, "target_crs": "EPSG:4230"}),
    "fitted": (CENTRED, {"using": None}),
}
# Each contradicts the points or the job, or else asks for something more.
CHANGES = {
    "source": "ITRF2008",
    "target": "GDA2020",
    "epoch": 2001,
    "to_epoch": 2033,
    "plate": "NUBI",
    "plate_model": "ITRF2014",
    "origin_rate_bias": True,
    "via": "ETRF93,GDA94",
    "using": "+proj=helmert +x=5",
    "inverse": True,
    "source_crs": "EPSG:27700",
    "target_crs": "+proj=utm +zone=31 +ellps=GRS80",
    "origin": "A",
    "catalog": "missing.toml",
    "grids": "missing-folder",
}


def outcome(points, options):
    with collected_warnings(hold=True) as said:
        result = frames.transform(points, **options)
    parts = [result.coordinates, result.velocities, result.sigmas]
    return np.hstack([part for part in parts if part is not None]), " ".join(said)


def test_the_three_lists_of_options_agree():
    keywords = list(inspect.signature(frames.transform).parameters)[1:]
    assert keywords == list(inspect.signature(Request).parameters) == list(CHANGES)
    assert keywords[2:] == list(Options.__annotations__)


@pytest.mark.parametrize("job", JOBS)
def test_each_option_counts_or_is_refused(job):
    points, options = JOBS[job]
    if job == "fitted":
        source = frames.Points(None, geocentric(5), frame="ITRF2014")
        target = frames.Points(None, geocentric(5) + 1, frame="ETRF2000")
        with warnings.catch_warnings(action="ignore"):
            options = {"using": frames.fit(source, target)}
    plain, ignored = outcome(points, options)[0], []
    for key, value in CHANGES.items():
        try:
            changed, said = outcome(points, options | {key: value})
        except frames.InputError:
            continue
        same = changed.shape == plain.shape and np.abs(changed - plain).max() < 1e-6
        if same != (f"{key}= has no effect" in said):
            ignored.append(key)
    assert ignored == []
