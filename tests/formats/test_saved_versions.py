"""Files in each released version of our formats, which every later release must open whole.

Never write the files in ``saved`` anew; add one when a format changes.
"""

from pathlib import Path

import numpy as np
import pytest

import frames

SAVED = Path(__file__).with_name("saved")


@pytest.mark.parametrize(
    ("name", "shared_variance"),
    [("points-1.csv", 0.0), ("points-1-low-rank.nc", 4e-6), ("points-1-dense.nc", 4e-6)],
)
def test_points(name, shared_variance):
    points = frames.read(SAVED / name)
    assert (points.names, points.frame) == (("007", "=B"), "ITRF2020")
    assert list(points.columns["note"]) == ["pillar", "bolt"]
    assert points.coordinates.tolist() == [[4e6, 3e5, 4.9e6], [4.1e6, 2e5, 4.8e6]]
    assert points.velocities.tolist() == [[0.01, 0.02, 0.03], [-0.01, 0, 0.005]]
    assert points.epochs.tolist() == [2020.5, 2021.0]
    expected = np.diag([1e-6, 4e-6, 9e-6, 1e-8, 1e-8, 1e-8] * 2)
    expected[::6, ::6] += shared_variance
    np.testing.assert_allclose(points.covariance.dense(), expected, rtol=1e-12, atol=1e-24)


@pytest.mark.filterwarnings("error::frames.FramesWarning")
@pytest.mark.parametrize("name", ["points-1.geojson", "points-1.kml"])
def test_layers(name):
    if name.endswith(".kml"):
        pytest.importorskip("pyogrio")
    points = frames.read(SAVED / name)
    assert (points.names, points.crs, points.columns) == (
        ("007",),
        "EPSG:25830",
        {"note": ("pillar",)},
    )
    assert points.coordinates.tolist() == [[440000.25, 4474000.5, 650.125]]
    assert points.sigmas.tolist() == [[0.001, 0.002, 0.003]]


def test_sea_level_heights():
    points = frames.read(SAVED / "points-2.nc")
    assert (points.names, points.frame, points.height_kind) == (
        ("A",),
        "ETRF2000",
        "gravity-related",
    )
    assert points.coordinates.tolist() == [[4.5, 50.5, 100.25]]


def test_catalog():
    route = frames.transformation("ITRF2020", "Site", catalog=SAVED / "catalog-1.toml")
    assert route.apply([0, 0, 0], 2025.0) == pytest.approx([0.01, 0.01, 0])
