"""Damaged tables: the only failure allowed is the library's own, and all paths must agree."""

import random

import numpy as np
import pytest

import frames
from frames import FramesError, Points
from frames.core.points import origin_of
from frames.formats.tables.cells import rows
from frames.formats.tables.matrix import read_matrix
from frames.formats.tables.observations.reader import read_observations
from tests.formats.receivers import test_solutions
from tests.formats.saved import saved
from tests.formats.tables import test_layouts
from tests.formats.tables.test_point_table import SAME

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning", "error::RuntimeWarning")

ROUNDS = 500
PIECES = [
    *",;\t |\n\r\"#.-+eE0159()[]°'\0\xa0é٣",
    *[
        "",
        "nan",
        "1e308",
        "1e-400",
        "x",
        "h",
        "lat",
        "sx",
        "epoch",
        "(mm)",
        "Total",
        "ppm",
        "9" * 400,
    ],
]
POINT_TABLES = [
    *SAME.values(),
    "name,x,y,z,sx,sy,sz,corr_xy,corr_yz,vx,vy,vz,epoch,frame,axes\n"
    "A,1,2,3,.1,.1,.1,.5,.5,1,1,1,15/03/2023 10:00,F,ne\nB,4,5,,.1,.1,,0,0,1,1,1,2023.5,F,ne\n",
    'id;lat;lon (gon);se;sn;note\nA;40°30\'1,5"N;3,5;1;1;a\nB;-0 44 34,8;2;1;1;"b\nc"\n',
]
OBSERVATION_TABLE = (
    "kind,from,back,to,value,sigma,zenith,dx,dy,dz,sx,sy,sz,corr_xy\n"
    "angle,A,B,C,57-32-28.4,7.5cc\nslope,A,,B,100.5,5mm+1ppm,99.5\n"
    "vector,A,,C,,,,1,2,3,.1,.1,.1,.5\ncoordinate,A,,,5,1mm\ndirection,A,,B,1.5,0.001\n"
)


def damaged(text, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(text) + 1)
        text = text[:start] + chance.choice(PIECES) + text[start + chance.choice([0, 0, 1, 4]) :]
    return text


def outcome(read, *arguments, **options):
    try:
        return read(*arguments, **options)
    except FramesError as error:
        assert "table.csv" in str(error)
        return None


@pytest.mark.slow
def test_damaged_point_tables_read_alike_on_the_fast_path(tmp_path, monkeypatch):
    chance, readable = random.Random(1), 0
    for _ in range(ROUNDS):
        content = damaged(chance.choice(POINT_TABLES), chance)
        path, options = saved(tmp_path, content), chance.choice([{}, {}, {"columns": "PEND"}])
        monkeypatch.setattr(rows, "LARGE", 2**20)
        plain = outcome(frames.read, path, **options)
        monkeypatch.setattr(rows, "LARGE", 0)
        fast = outcome(frames.read, path, **options)
        assert (plain is None) == (fast is None), repr(content)
        if plain is not None:
            readable += 1
            assert (plain.names, plain.columns) == (fast.names, fast.columns), repr(content)
            np.testing.assert_array_equal(plain.coordinates, fast.coordinates, repr(content))
            np.testing.assert_array_equal(
                origin_of(plain).lines, origin_of(fast).lines, repr(content)
            )
    assert ROUNDS / 10 < readable < ROUNDS


@pytest.mark.slow
def test_damaged_observations_and_matrices(tmp_path):
    chance, points, results, matrices = random.Random(2), Points("ABC", np.eye(3)), [], []
    for _ in range(ROUNDS):
        path = saved(tmp_path, damaged(OBSERVATION_TABLE, chance))
        results.append(outcome(read_observations, path, points, angles="gon"))
        path = saved(tmp_path, damaged(",A,B\nA,1.5,-2e-6\nB,0,4\n", chance))
        matrices.append(outcome(read_matrix, path))
    assert 0 < results.count(None) < 0.9 * ROUNDS
    matrices = [matrix for matrix in matrices if matrix is not None]
    assert ROUNDS / 10 < len(matrices) < ROUNDS
    assert all(np.isfinite(matrix).all() for matrix in matrices)


@pytest.mark.parametrize("name", ["a.xlsx", "a.csv.gz"])
def test_damaged_archives(tmp_path, name):
    frames.write(Points("AB", np.eye(2)), tmp_path / name)
    chance, sound = random.Random(3), (tmp_path / name).read_bytes()
    results = []
    for _ in range(ROUNDS // 5):
        data = bytearray(sound)
        data[chance.randrange(len(data))] = chance.randrange(256)
        results.append(outcome(frames.read, saved(tmp_path, bytes(data))))
    # Some bytes, such as those of a date, do not matter.
    assert {points and points.names for points in results} == {None, ("A", "B")}


GEOJSON = (
    '{"type":"FeatureCollection","crs":{"properties":{"name":"EPSG:25830"}},"features":[{"type":'
    '"Feature","geometry":{"type":"Point","coordinates":[440000.5,4474000.5,650.25]},'
    '"properties":{"name":"pillar by the gate","sigma":0.0125}}]}'
)
OTHERS = {
    "split angles": list(test_layouts.SPLIT.values()),
    "units and CRSs": [
        "Pt,N,E,Elevation (MSL),Ellip. Hgt.,Units,CS name\nA,1.5,2.5,3.5,4.5,usft,EPSG:2263\n",
        "#CRS: EPSG:4326\nmapX,mapY,sourceX,sourceY,enable\n60.5,29.5,2.5,-6.5,1\n",
    ],
    "RTKLIB": [test_solutions.rtklib(form) for form in ("deg", "dms", "xyz", "enu")],
    "CSRS-PPP": [test_solutions.POSITIONS, test_solutions.SUMMARY],
    "GeoJSON": [GEOJSON],
}


@pytest.mark.parametrize("kind", OTHERS)
@pytest.mark.slow
def test_damaged_exports(tmp_path, kind):
    chance = random.Random(4)
    texts = [damaged(chance.choice(OTHERS[kind]), chance) for _ in range(ROUNDS // 2)]
    found = [outcome(frames.read, saved(tmp_path, text)) for text in texts]
    assert len(texts) / 20 < len(texts) - found.count(None) < len(texts)
    assert not any(np.isinf(points.coordinates).any() for points in found if points is not None)


@pytest.mark.parametrize("extension", ["geojson", "gpkg", "kml"])
def test_damaged_layers_of_our_own(tmp_path, extension):
    pytest.importorskip("pyogrio")
    points = Points("AB", [[4.5, 50.5], [4.25, 50.25]], form="geographic", sigmas=0.01, crs=4326)
    frames.write(points, tmp_path / f"a.{extension}")
    chance, sound, found = random.Random(5), (tmp_path / f"a.{extension}").read_bytes(), []
    filled = np.flatnonzero(np.frombuffer(sound, np.uint8)).tolist()
    for _ in range(ROUNDS // 10):
        data = bytearray(sound)
        data[chance.choice(filled)] = chance.choice(b'019-.e"x<\0')
        found.append(outcome(frames.read, saved(tmp_path, bytes(data))))
    assert 0 < found.count(None) < 0.95 * len(found)
