"""Which foot a table is in, when its CRS comes later."""

import pyproj
import pytest

import frames
from frames import FramesWarning, InputError
from tests.formats.saved import read_quietly, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*feet are taken as international")
PLACES = [(1062790.997, 209606.597), (1063790.5, 209106.25), (1062190.25, 210606.75)]
ROWS = "".join(f"P{k},{east},{north}\n" for k, (east, north) in enumerate(PLACES))
TABLE = "name,east (ft),north (ft)\n" + ROWS


def degrees(code):
    crs = pyproj.CRS(code)
    return pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(*PLACES[0])


@pytest.mark.parametrize(("code", "unit"), [(2263, "us-ft"), (2314, "Clarke's foot")])
def test_a_plain_foot_is_refused_by_a_crs_in_another(tmp_path, code, unit):
    path, crs = saved(tmp_path, TABLE), f"EPSG:{code}"
    for action in (
        lambda: frames.transform(frames.read(path), crs, target_crs="geographic"),
        lambda: frames.fit(path, path, source_crs=crs),
        lambda: frames.fit(path, path, target_crs=crs),
    ):
        with pytest.raises(InputError, match=f'length_unit="{unit}"'):
            action()
    moved = frames.transform(frames.read(path, length_unit=unit), crs, target_crs="geographic")
    assert moved.points.coordinates[0] == pytest.approx(degrees(code), abs=1e-9)


@pytest.mark.parametrize("code", [2263, 2314, 2222])
def test_a_plain_foot_follows_the_tables_own_crs(tmp_path, code):
    table = "name,east (ft),north (ft),crs\n" + ROWS.replace("\n", f",EPSG:{code}\n")
    moved = frames.transform(read_quietly(tmp_path, table), target_crs="geographic")
    assert moved.points.coordinates[0] == pytest.approx(degrees(code), abs=1e-9)


def test_a_crs_in_international_feet_takes_a_plain_foot(tmp_path):
    moved = frames.transform(saved(tmp_path, TABLE), "EPSG:2222", target_crs="geographic")
    assert moved.points.coordinates[0] == pytest.approx(degrees(2222), abs=1e-9)


@pytest.mark.parametrize(("code", "unit"), [(2263, "ft"), (2222, "us-ft"), (2314, "ft")])
def test_a_named_foot_that_is_not_the_crss_gets_a_warning(tmp_path, code, unit):
    points = read_quietly(tmp_path, "name,east,north\n" + ROWS, length_unit=unit)
    with pytest.warns(FramesWarning, match="were read in feet of"):
        frames.transform(points, f"EPSG:{code}", target_crs="geographic")
