"""Each dependency at work once. ``.ci/run`` also runs this on the lowest versions allowed."""

import numpy as np
import pytest

import frames

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


@pytest.fixture(scope="module")
def adjusted(examples):
    files = [examples / f"madrid-{part}.csv" for part in ("points", "observations")]
    return frames.adjust(frames.read_network(*files, angles="gon"), crs="EPSG:25830", reduced=True)


@pytest.mark.parametrize("extension", ["csv", "xlsx", "nc", "zarr", "gpkg"])
def test_a_result_is_written_and_read(extension, adjusted, tmp_path):
    frames.write(adjusted, tmp_path / f"points.{extension}")
    back = frames.read(tmp_path / f"points.{extension}")
    assert back.names == adjusted.points.names
    assert np.abs(back.coordinates - adjusted.points.coordinates).max() < 1e-6
    assert back.sigmas == pytest.approx(adjusted.points.sigmas, rel=1e-6)


def test_a_result_is_shown(adjusted):
    assert "image/svg+xml" in adjusted.as_html()
    assert all(len(table.columns) for table in adjusted.tables().values())


def test_the_sparse_solver(examples, adjusted):
    files = [examples / f"madrid-{part}.csv" for part in ("points", "observations")]
    sparse = frames.adjust(frames.read_network(*files, angles="gon"), method="sparse")
    assert sparse.points.sigmas == pytest.approx(adjusted.points.sigmas, rel=1e-6)


def test_many_points_go_the_way_of_a_few():
    places = np.random.default_rng(0).uniform([6, 47, 0], [12, 55, 900], (200_000, 3))
    points = frames.Points(None, places, form="geographic", sigmas=0.01, epochs=2026.5)
    many, few = (
        frames.transform(each, "ITRF2020", "ETRF2000", target_crs="EPSG:25832")
        for each in (points, points[:5])
    )
    assert np.abs(many.coordinates[:5] - few.coordinates).max() < 1e-6
