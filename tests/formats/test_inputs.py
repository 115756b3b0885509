"""Open files, pipes, DataFrames and Datasets give the points that a file gives."""

import gzip
import io
import os
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import frames
from frames import FramesWarning, InputError, Points
from frames.core.points import given_names, points_from
from frames.formats.sources import as_path
from frames.formats.tables.observations.reader import read_observations
from tests.formats.saved import saved

pytestmark = pytest.mark.filterwarnings("error::frames.FramesWarning")

TABLE = "name,north,east,sn,se\nPeña,2.5,1.5,0.02,0.01\n007,4.5,3.5,0.02,0.01\n"


def assert_table(points):
    assert (points.names, points.form) == (("Peña", "007"), "grid")
    assert_array_equal(points.coordinates, [[1.5, 2.5], [3.5, 4.5]])
    assert_allclose(points.sigmas, [[0.01, 0.02]] * 2)


def test_every_kind_of_input_gives_the_same_points(tmp_path):
    path = saved(tmp_path, TABLE)
    frame = pd.read_csv(path, dtype={"name": str})
    with open(path, "rb") as binary, open(path, encoding="utf-8") as text:
        inputs = [path, str(path), binary, text, io.BytesIO(gzip.compress(TABLE.encode()))]
        inputs += [frame, frame.set_index("name"), frame.set_index("name").rename_axis(None)]
        inputs += [frame.convert_dtypes(), frame.astype(str), frames.to_dataset(frames.read(path))]
        for value in inputs:
            assert_table(pickle.loads(pickle.dumps(points_from(value))))
        assert not binary.closed


@pytest.mark.parametrize("name", ["a.xlsx", "a.nc", "a.csv.gz"])
def test_binary_formats_come_from_open_files(tmp_path, name):
    frames.write(frames.read(io.StringIO(TABLE)), tmp_path / name)
    assert_table(frames.read(io.BytesIO((tmp_path / name).read_bytes())))
    with open(tmp_path / name, encoding="utf-8") as text, pytest.raises(InputError, match='"rb"'):
        frames.read(text)


def test_text_is_not_decoded_twice():
    assert_table(frames.read(io.StringIO(TABLE), encoding="cp1251"))


def test_sinex_comes_from_an_open_file(examples):
    with open(examples / "tie-gnss.snx") as file:
        found = frames.read(file)
    assert_array_equal(found.covariance.dense(), frames.read(file.name).covariance.dense())


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_named_pipe_is_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[TABLE.encode()])
    writer.start()
    assert_table(frames.read(tmp_path / "pipe"))
    writer.join()


def test_a_dataframe_keeps_its_numbers_and_other_columns():
    frame = pd.DataFrame(
        {"Lat": [0.1 + 0.2, 1.234], "Lon": [2.0, np.nan], "visits": [3, 4], "id": [101, 102]}
    ).assign(epoch=pd.to_datetime(["2023-03-15", "2024-01-01"]))
    points = points_from(frame)
    assert_array_equal(points.coordinates, [[2, 0.1 + 0.2], [np.nan, 1.234]])
    assert (points.names, points.columns) == (("101", "102"), {"visits": (3, 4)})
    assert_allclose(points.epochs, [2023.2, 2024], rtol=1e-15)


def test_only_a_labelled_index_gives_names():
    frame = pd.DataFrame({"x": [1.0, 2.0], "y": [3.0, 4.0]})
    assert given_names(points_from(frame)) is None
    assert points_from(frame.set_axis([12, 11])).names == ("12", "11")
    assert points_from(frame.rename_axis("pillar")).names == ("0", "1")


def test_a_dataframe_without_known_titles_is_an_array():
    assert_array_equal(points_from(pd.DataFrame(np.eye(3))).coordinates, np.eye(3))
    with pytest.warns(FramesWarning, match="in their order as x, y"):
        assert points_from(pd.DataFrame(np.eye(2), columns=["a", "b"])).dimension == 2
    with pytest.raises(InputError, match="do not include"):
        points_from(pd.DataFrame({"lat": [1.0], "b": [2.0]}))


def test_a_fault_in_a_dataframe_names_its_row():
    with pytest.raises(InputError, match="the DataFrame, row 1, column y: 'inf'"):
        points_from(pd.DataFrame({"x": [1.0, 2.0], "y": [3.0, np.inf]}))


def test_observations_come_from_a_dataframe():
    frame = pd.DataFrame({"kind": "distance", "from": [1, 2], "to": [2, 3], "value": [1.234, 5]})
    network = read_observations(as_path(frame), Points("123", np.eye(3)))
    assert network.points.names == ("1", "2", "3")


def test_a_geodataframe_is_read_by_its_geometry_in_its_crs():
    geopandas = pytest.importorskip("geopandas")
    frame = geopandas.GeoDataFrame(
        {"name": ["P"], "lat": [40.7416495], "lon": [-73.7165681]},
        geometry=geopandas.points_from_xy([-73.7165681], [40.7416495], crs=4269),
    )
    assert points_from(frame).form == "geographic"
    points = points_from(frame.to_crs(2263))
    assert (points.crs, points.form, points.names) == ("EPSG:2263", "grid", ("P",))
    assert_allclose(
        points.coordinates * 3937 / 1200, [[1062790.997, 209606.597]], atol=1e-3, rtol=0
    )
    with pytest.raises(InputError, match="row 0: a Polygon"):
        points_from(frame.set_geometry(frame.to_crs(2263).buffer(1)))
