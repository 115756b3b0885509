import warnings

import numpy as np
import pyproj
import pytest

import frames
from frames import Points
from frames.geodesy.ellipsoid import GRS80
from tests.formats.sinex import sinex_text as text
from tests.realisation import simulation


@pytest.fixture
def written(tmp_path):
    def through_a_file(points):
        frames.write(points, tmp_path / "out.snx")
        return frames.read(tmp_path / "out.snx"), (tmp_path / "out.snx").read_text("ascii")

    return through_a_file


@pytest.fixture
def points():
    names, positions = simulation.stations(5, np.random.default_rng(1))
    return Points(names, positions, epochs=2024.5, frame="ITRF2020")


@pytest.mark.parametrize(
    "name",
    [
        "sinex/APS150750.SNX",
        "sinex/WARK2015LT.SNX",
        "sinex/test.snx",
        "sinex/JAX0MGXFIN_20202440000_01D_000_SOL.SNX",
        "frames/SLRF2020_POS+VEL_2023.10.02.snx",
    ],
)
def test_real_files_read_back_whole(shared, written, name):
    given = frames.read(shared / name)
    back, content = written(given)
    assert (back.names, back.columns) == (given.names, given.columns)
    assert np.array_equal(back.coordinates, given.coordinates)
    assert np.array_equal(back.epochs, given.epochs)
    assert np.allclose(back.covariance.dense(), given.covariance.dense(), 1e-14, 0)
    assert max(map(len, content.splitlines())) <= 80


def test_site_records_are_kept_for_the_stations_written(shared, written):
    path = shared / "sinex/APS150750.SNX"
    _, content = written(frames.read(path).select(["AUCK", "WARK"]))
    for name in ("SITE/RECEIVER", "SITE/ANTENNA", "SITE/ECCENTRICITY", "SITE/ID"):
        lines = [line.rstrip() for line in text.block(path.read_text(), name)]
        assert text.block(content, name) == [line for line in lines if line[1:5] in "AUCK WARK"]


@pytest.mark.parametrize("rows", [slice(None), slice(0, 14)])
def test_constraints_can_still_be_removed_from_a_copy(shared, written, rows):
    given = frames.read(shared / "sinex/APS150750.SNX").select(rows)
    reference = frames.read(shared / "frames/ITRF2014_GNSS.SSC.txt")
    first, second = (frames.align(side, reference) for side in (given, written(given)[0]))
    assert second.as_json()["constraints_removed"]
    assert np.abs(first.points.coordinates - second.points.coordinates).max() < 1e-7
    assert np.abs(first.points.sigmas - second.points.sigmas).max() < 1e-8


def test_a_catalog_keeps_its_segments(shared, written):
    given = frames.read(shared / "frames/ITRF2014_GNSS.SSC.txt").select(slice(0, 60))
    back, _ = written(given)
    assert (back.names, back.frame) == (given.names, "ITRF2014")
    assert all(
        back.columns[key] == given.columns[key] for key in ("valid_from", "valid_to", "domes")
    )
    assert np.array_equal(back.velocities, given.velocities)


@pytest.mark.parametrize("seed", range(4))
def test_any_points_with_an_epoch_read_back(points, written, seed):
    generator = np.random.default_rng(seed)
    moving = points.replace(velocities=generator.normal(size=(5, 3)) * 0.02)
    given = [
        points,
        points.replace(sigmas=0.002, epochs=generator.uniform(1990, 2030, 5)),
        moving.replace(covariance=simulation.correlated(30, generator)),
        moving.replace(covariance=simulation.correlated(15, generator)),
    ][seed]
    back, content = written(given)
    assert (back.names, back.frame) == (given.names, "ITRF2020")
    assert np.abs(back.coordinates - given.coordinates).max() < 1e-8
    assert np.abs(back.epochs - given.epochs).max() < 2e-8
    if given.covariance is None:
        assert back.covariance is None
    else:
        assert np.allclose(
            back.position_covariance.dense(), given.position_covariance.dense(), 1e-14, 0
        )
    mandatory = "FILE/REFERENCE SITE/ID SITE/ECCENTRICITY SOLUTION/EPOCHS SOLUTION/APRIORI"
    assert content.startswith("%=SNX 2.02 ")
    assert all(f"+{name}\n" in content for name in mandatory.split())


def test_grid_points_are_written_geocentric(written):
    grid = Points(["A"], [[440000, 4474000, 650]], form="grid", crs=25830, epochs=2020, sigmas=0.01)
    expected = pyproj.Transformer.from_crs(pyproj.CRS(25830).to_3d(), 4936).transform(
        *grid.coordinates[0]
    )
    assert np.abs(written(grid)[0].coordinates[0] - expected).max() < 1e-6


def test_a_site_on_the_equator_is_not_taken_for_a_grid(written):
    back, _ = written(Points(["A"], [[6378137, 0, 100]], epochs=2020, frame="ITRF2020"))
    assert back.replace(frame=None).geocentric


def test_a_latitude_just_south_of_the_equator_keeps_its_sign(written):
    place = GRS80.geocentric(np.array([[-90.30366, -0.743, 2.0]]))
    line = text.block(written(Points(["GLPS"], place, epochs=2020))[1], "SITE/ID")[0]
    assert line[44:] == "269 41 46.8  -0 44 34.8     2.0"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"names": ["TOWER", "B", "C", "D", "E"]}, "name 'TOWER' does not fit"),
        ({"names": ["Ñ", "B", "C", "D", "E"]}, "does not fit"),
        ({"names": ["A\nB", "B", "C", "D", "E"]}, "does not fit"),
        ({"names": ["A", "A", "C", "D", "E"]}, "duplicate point name A"),
        ({"epochs": None}, "needs the points' epoch"),
        ({"epochs": 1940}, "epochs from 1951 to 2050"),
        ({"coordinates": np.ones((5, 3))}, "needs geocentric"),
    ],
)
def test_what_does_not_fit_is_refused_and_nothing_is_written(points, tmp_path, changes, message):
    with pytest.raises(frames.InputError, match=message):
        frames.write(points.replace(**changes), tmp_path / "out.snx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["copy.csv", "copy.nc"])
@pytest.mark.filterwarnings("ignore:.*holds no covariance between")
def test_a_copy_that_loses_the_constraints_says_so(examples, tmp_path, name):
    solution = frames.read(examples / "tie-gnss.snx")
    with pytest.warns(frames.FramesWarning, match="cannot be removed from this copy"):
        frames.write(solution, tmp_path / name)
    with warnings.catch_warnings(action="error"):
        frames.write(solution, tmp_path / "copy.snx")
        frames.write(frames.align(solution, examples / "tie-reference.ssc"), tmp_path / "a.nc")
