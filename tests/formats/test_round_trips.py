import csv
import gzip
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import frames
from frames import FramesWarning, InputError, Points
from frames.core.points import origin_of
from frames.formats import dispatch
from frames.formats.tables.cells import rows
from frames.formats.tables.points import writer as table_writer
from tests.formats.saved import saved

FORMS = [("cartesian", 2), ("cartesian", 3), ("grid", 3), ("geographic", 3), ("height", 1)]
HOSTILE = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=quoted", "#12", "a;=b", 'say "x"', "007", "-12"]


def random_points(seed, form, dimension, count=4):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(count, 2 * dimension, 2 * dimension)) * 1e-3
    return Points(
        [f"P{row}" for row in range(count)],
        random.uniform(-80, 80, (count, dimension)),
        covariance=roots @ roots.swapaxes(1, 2),
        velocities=random.normal(size=(count, dimension)) * 0.01,
        epochs=random.uniform(1990, 2030, count),
        form=form,
        frame="ITRF2020",
        crs="+proj=utm +zone=30 +towgs84=0,0,0" if form == "grid" else None,
        axes="sw" if dimension == 2 else None,
        columns={"code": [f"{row:03}" if row % 2 else "" for row in range(count)]},
    )


def assert_same(found, points):
    for key in ("names", "form", "frame", "crs", "axes", "columns"):
        assert getattr(found, key) == getattr(points, key)
    for key in ("coordinates", "velocities", "epochs"):
        assert_array_equal(getattr(found, key), getattr(points, key))
    assert_allclose(found.covariance.blocks(), points.covariance.blocks(), rtol=1e-14)


@pytest.fixture
def large(monkeypatch):
    """Send small tables down the paths of large ones."""
    monkeypatch.setattr(rows, "LARGE", 0)
    monkeypatch.setattr(table_writer, "LARGE", 0)
    monkeypatch.setattr(dispatch, "CHUNK", 2000)


@given(st.integers(0, 2**32), st.sampled_from(FORMS), st.sampled_from(["csv", "tsv.gz", "xlsx"]))
def test_points_read_back_whole(tmp_path_factory, seed, form, extension):
    points, path = random_points(seed, *form), tmp_path_factory.getbasetemp() / f"a.{extension}"
    frames.write(points, path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_same(frames.read(path), points)


NAMES = st.text(st.sampled_from("aé7 =+-@'\"#,;|/%\t\n_x0\\中\x1b"), min_size=1, max_size=6)


@given(st.lists(NAMES.filter(lambda name: name == name.strip()), min_size=1, max_size=6))
@pytest.mark.parametrize("extension", ["csv", "tsv", "xlsx"])
def test_names_read_back_unchanged(tmp_path_factory, extension, names):
    path = tmp_path_factory.getbasetemp() / f"names.{extension}"
    frames.write(Points(names, np.ones((len(names), 2)), columns={"remark": names}), path)
    found = frames.read(path)
    assert found.names == found.columns["remark"] == tuple(names)


def test_no_text_is_written_as_a_formula(tmp_path):
    points = Points(HOSTILE, np.ones((len(HOSTILE), 2)), columns={"=title": HOSTILE})
    for name in ("a.csv", "a.xlsx"):
        frames.write(points, tmp_path / name)
        found = frames.read(tmp_path / name)
        assert found.names == found.columns["=title"] == tuple(HOSTILE)
    with open(tmp_path / "a.csv", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} == {"-12"}
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert {cell.data_type for cell in (*sheet["A"], *sheet["D"])} == {"s"}


def test_the_csv_is_plain(tmp_path):
    coordinates = np.ma.masked_invalid([[0.1 + 0.2, 40, np.nan]])
    points = Points(["Peña"], coordinates, form="geographic", sigmas=0.5, columns={"sx": ["old"]})
    frames.write(points, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().decode() == (
        "name,lat,lon,h,se,sn,su,corr_en,corr_eu,corr_nu,sx_original\n"
        "Peña,40.0,0.30000000000000004,,0.5,0.5,0.5,0.0,0.0,0.0,old\n"
    )


def test_losing_covariance_between_points_is_said(tmp_path):
    with pytest.warns(FramesWarning, match=r"\.nc"):
        frames.write(Points("AB", [1, 2], covariance=[[2, 1], [1, 2]]), tmp_path / "a.csv")


def test_an_input_is_never_overwritten_nor_a_format_guessed(tmp_path):
    path = saved(tmp_path, "name,h\nA,1\n")
    for target, message in ((path, "is an input"), (tmp_path / "a.doc", "extension")):
        with pytest.raises(InputError, match=message):
            frames.write(frames.read(path), target)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["name,h\nA,1\n"]


def test_large_tables_read_back_whole_and_in_parts(tmp_path, large):
    points = random_points(1, "grid", 3, 60).replace(names=[*HOSTILE, "ñ\nb", *range(49)])
    frames.write(points, tmp_path / "a.csv")
    assert_same(frames.read(tmp_path / "a.csv"), points)
    parts = list(dispatch.read_chunks(tmp_path / "a.csv"))
    assert len(parts) > 10
    assert origin_of(parts[-1]).lines[-1] == 62
    assert dispatch.write_chunks(parts, tmp_path / "b.csv.gz") == 60
    assert_same(frames.read(tmp_path / "b.csv.gz"), points)


def test_a_late_fault_leaves_no_output(tmp_path, large, command):
    good = "name,x,y,sx,sy\n" + "A,1.5,2.5,1,1\n" * 400
    for ending, message in (("B,1,oops,1,1\n", "line 402"), ("B,1,2,,\n" * 900, "line 402")):
        outcome = command("convert", saved(tmp_path, good + ending), "-o", tmp_path / "out.csv")
        assert (outcome.status, message in outcome.err) == (2, True)
        assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]


def test_convert_streams_a_large_table(tmp_path, large, command):
    path = saved(tmp_path, "x;y\n" + "1,5;2,25\n" * 900)
    outcome = command("convert", path, "-o", tmp_path / "out.csv.gz")
    assert "900 points" in outcome.out
    assert gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).endswith(b"\n900,1.5,2.25\n")


def test_convert_reads_every_kind_of_file(shared, command):
    for name, count in (("networks/gnss-network.stn", 43), ("helmert/lidar-source.csv", 18)):
        assert len(command("convert", shared / name, "--json").json["points"]) == count
    assert command("convert", min((shared / "gama").glob("*.gkf")), "--json").json["points"]


def test_convert_declares_a_crs_but_never_changes_one(tmp_path, examples, command):
    path = tmp_path / "a.csv"
    command("convert", examples / "madrid-points.csv", "--crs", "EPSG:25830", "-o", path)
    assert frames.read(path).crs == "EPSG:25830"
    assert "frames transform" in command("convert", path, "--crs", "EPSG:25831").err
