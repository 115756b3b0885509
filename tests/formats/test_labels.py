"""What coordinates mean survives every format, or its loss is said."""

import os
import subprocess
import sys

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

import frames
from frames import FramesWarning, InputError, Points
from frames.core.attachments import Attachment, Stated
from frames.core.points import attach, attached
from frames.core.settling import settled
from frames.formats.tables.headers.titles import parse_title
from frames.formats.tables.headers.vocabulary import POINTS

EXTENSIONS = ["csv", "xlsx", "nc", "zarr", "geojson", "gpkg", "shp", "kml"]
BLOCK = np.array([[4.0, 1.0, 0.5], [1.0, 9.0, -1.0], [0.5, -1.0, 16.0]]) * 1e-6
BOUND = "+proj=utm +zone=30 +ellps=intl +towgs84=-87,-98,-121"


def points_at(place, **labels):
    stated = Stated(units=True, axes=True, doubtful_height=labels.pop("doubtful", None))
    size = len(place)
    points = Points(
        ["007", "Peña"],
        np.add(place, [[0], [0.001]]),
        covariance=[BLOCK[:size, :size]] * 2,
        velocities=0.01,
        epochs=2020.5,
        columns={"note": ["a", "b"]},
        **labels,
    )
    return attach(points, stated)


CASES = {
    "compound": points_at([530000, 180000, 12.5], form="grid", crs="EPSG:27700+5701"),
    "sea level": points_at(
        [4.4, 50.8, 100], form="geographic", frame="ETRF2000", height_kind="gravity-related"
    ),
    "ellipsoidal": points_at(
        [4.4, 50.8, 143], form="geographic", crs=4258, height_kind="ellipsoidal"
    ),
    "doubtful": points_at([4.4, 50.8, 143], form="geographic", crs=4326, doubtful="Elevation"),
    "feet": points_at([323939, 63888, 30], form="grid", crs="EPSG:2263+6360"),
    "x north": points_at([486757, 637231], crs=2180, axes="ne"),
    "south-west": points_at([-743000, -1043000], form="grid", crs=5513),
    "grads": points_at([0.27, 48.78], form="geographic", crs=4807),
    "bound": points_at([440000, 4474000], form="grid", crs=BOUND),
    "past 180": points_at([190.5, -14.3], form="geographic", crs=4326),
    "geocentric": points_at([4027893.5, 307045.5, 4919475.5], frame="ITRF2020"),
}


def needs(extension):
    if extension in ("gpkg", "shp", "kml"):
        pytest.importorskip("pyogrio")


def assert_same_meaning(found, points):
    for key in ("names", "form", "frame", "crs", "height_kind", "columns"):
        assert getattr(found, key) == getattr(points, key), key
    found, points = (each.with_axes(None) if each.axes else each for each in (found, points))
    for key in ("coordinates", "velocities", "epochs"):
        assert_allclose(getattr(found, key), getattr(points, key), rtol=1e-13)
    assert_allclose(found.covariance.blocks(), points.covariance.blocks(), rtol=1e-10)
    doubts = [attached(each, Stated).doubtful_height is None for each in (found, points)]
    assert doubts[0] == doubts[1]


@pytest.mark.filterwarnings("error::frames.FramesWarning", "ignore:.*is on WGS 84, so")
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_points_read_back_with_their_meaning(tmp_path, extension):
    needs(extension)
    for name, points in CASES.items():
        if extension != "zarr" or name in ("sea level", "feet"):
            frames.write(points, tmp_path / f"{name}.{extension}")
            assert_same_meaning(settled(frames.read(tmp_path / f"{name}.{extension}")), points)


@pytest.mark.parametrize("case", ["compound", "sea level"])
def test_a_sea_level_height_is_not_titled_as_an_ellipsoidal_one(tmp_path, case):
    frames.write(CASES[case], tmp_path / "a.csv")
    title = (tmp_path / "a.csv").read_text(encoding="utf-8").split(",")[3]
    assert parse_title(title, POINTS).height == "gravity-related"


def test_a_column_that_passes_through_cannot_change_what_is_read_back(tmp_path):
    columns = {"Units": ["ft"], "N/S": ["S"], "Lat Min": ["30"], "MSL": ["1"], "Datum": ["NAD27"]}
    points = Points(["A"], [[3.0, 40.0]], form="geographic", columns=columns)
    frames.write(points, tmp_path / "a.csv")
    found = frames.read(tmp_path / "a.csv")
    assert (found.coordinates.tolist(), found.frame) == ([[3, 40]], None)


@pytest.mark.filterwarnings("error::frames.FramesWarning")
@pytest.mark.parametrize("code", [2263, 2180, 5513, 2048, 2314, 25830, 2222, 4807])
@pytest.mark.parametrize("form", ["grid", "cartesian"])
def test_native_tables_hold_what_pyproj_gives_in_the_crss_own_order(tmp_path, code, form):
    crs = pyproj.CRS(code)
    west, south, east, north = crs.area_of_use.bounds
    place = Points(
        ["A"], [[(west + east) / 2, (south + north) / 2]], form="geographic", sigmas=0.01
    )
    if crs.is_geographic:
        points, expected = place.replace(crs=code), place.coordinates[0, ::-1] / 0.9
    else:
        from frames.core.coordinates import to_crs

        points = to_crs(place.replace(crs=crs.geodetic_crs.to_epsg()), code)
        expected = pyproj.Transformer.from_crs(crs.geodetic_crs, crs).transform(
            *place.coordinates[0, ::-1]
        )
        points = points if form == "grid" else points.replace(form=form)
    frames.write(points, tmp_path / "a.csv", native=True)
    header, row = (line.split(",") for line in (tmp_path / "a.csv").read_text().splitlines())
    written = [float(cell) for cell in row[1:3]]
    if points.form == "cartesian" and [axis.abbrev for axis in crs.axis_info] == ["Y", "X"]:
        written.reverse()
    assert_allclose(written, expected, rtol=0, atol=1e-4, err_msg=header)
    found = settled(frames.read(tmp_path / "a.csv"))
    found = found.with_axes(None) if found.axes else found
    assert_allclose(found.coordinates, points.coordinates, rtol=1e-13)
    assert_allclose(found.covariance.blocks(), points.covariance.blocks(), atol=1e-16)


def test_native_is_never_passed_over(tmp_path):
    with pytest.warns(frames.FramesWarning, match="native=True has no effect"):
        frames.write(CASES["feet"], tmp_path / "a.nc", native=True)
    with pytest.raises(InputError, match="native"):
        frames.write(CASES["geocentric"], tmp_path / "a.csv", native=True)


class Fragile(Attachment):
    key = "fragile"

    def loss(self):
        return "the model is not kept"


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_loss_is_said(tmp_path, extension):
    needs(extension)
    with pytest.warns(FramesWarning, match=f"a.{extension}: the model is not kept"):
        frames.write(attach(CASES["geocentric"], Fragile()), tmp_path / f"a.{extension}")


FULL_DISK = """
import resource, sys, numpy, frames
from frames.cli.main import main
places = numpy.random.default_rng(0).random((3000, 2))
points = frames.Points(None, places, form="geographic", crs=4326)
frames.write(points, "in.csv")
for size in (600, 20_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    print(*[main(["convert", "in.csv", "-o", f"out.{each}"]) for each in sys.argv[1:]])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="no limit on the size of a file")
def test_a_full_disk_gives_one_line_and_leaves_the_old_file(tmp_path):
    needs("gpkg")
    extensions = [*EXTENSIONS, "csv.gz"]
    old = [tmp_path / f"out.{each}" for each in extensions if each != "zarr"]
    for path in old:
        path.write_text("old")
    (tmp_path / "tmp").mkdir()
    done = subprocess.run(
        [sys.executable, "-B", "-c", FULL_DISK, *extensions],
        cwd=tmp_path,
        env={
            **os.environ,
            "TMPDIR": str(tmp_path / "tmp"),
            "PYTHONPATH": os.path.dirname(frames.__path__[0]),
        },
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["2"] * 2 * len(extensions), done.stderr
    lines = done.stderr.splitlines()
    assert [line.split()[:3] for line in lines] == [["error:", "cannot", "write"]] * 2 * len(
        extensions
    ), done.stderr
    assert {path.read_text() for path in old} == {"old"}
    assert {*tmp_path.rglob("*")} == {*old, tmp_path / "in.csv", tmp_path / "tmp"}
