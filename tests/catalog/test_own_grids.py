"""Grids as links of a user's catalog, and catalogs that are older than the shipped frames."""

import random

import numpy as np
import pytest

import frames
from tests.conversion import made_grids as made
from tests.conversion.places import BRUSSELS, geocentric

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")
VERSION_1 = 'format = "frames-catalog"\nversion = 1\n'
SHIFT = 'units = ["m", "ppb", "mas"]\nvalues = [1, 2, 3, 0, 0, 0, 0]\n'
OWN = f"""{made.CATALOG}
[[frame]]
name = "Harbour"
epoch = 2020.0

[[country]]
name = "Harbourland"
frame = "Harbour"

[[link]]
source = "ETRS89"
target = "EPSG:5710"
geoid = "geoid.gtx"
accuracy = "2cm"

[[link]]
source = "BD72"
target = "ETRS89"
shift_grid = ["absent.gsb", "shift.gsb"]

[[link]]
source = "EPSG:5710"
target = "EPSG:5709"
height_offset = -2.33
"""


@pytest.fixture
def path(tmp_path):
    made.write_gtx(tmp_path / "geoid.gtx", made.undulation(made.LON, made.LAT))
    made.write_ntv2(
        tmp_path / "shift.gsb", np.full(made.LON.shape, 3.6), np.full(made.LON.shape, 7.2)
    )
    (tmp_path / "own.toml").write_text(OWN)
    return tmp_path / "own.toml"


@pytest.mark.parametrize(("source", "target"), [(4937, "EPSG:4258+5710"), (9989, "EPSG:3812+5710")])
def test_ones_own_geoid_comes_before_the_official_one(path, source, target):
    options = {"catalog": path, "epoch": 2020}
    place = frames.transform(
        [[4.4, 50.8, 100]], source, 4937 if source == 4937 else 7931, **options
    )
    found = frames.transform([[4.4, 50.8, 100]], source, target, **options)
    assert found[0, 2] == pytest.approx(place[0, 2] - made.undulation(*place[0, :2]), abs=1e-6)


def test_ones_own_shift_grid_comes_before_the_official_one(path):
    found = frames.transform([[4.4, 50.8]], 4313, 4258, catalog=path)
    assert found[0] == pytest.approx([4.402, 50.801], abs=1e-9)
    further = frames.transform([[4.4, 50.8]], "EPSG:4313", "EPSG:9067", catalog=path)
    assert further == pytest.approx(found, abs=1e-9)


def test_a_missing_file_of_ones_own_is_named(path):
    (path.parent / "geoid.gtx").unlink()
    with pytest.raises(frames.InputError, match=r"needs geoid\.gtx") as refusal:
        frames.transform([[4.4, 50.8, 100]], 4937, "EPSG:4258+5710", catalog=path)
    assert "fetch" not in str(refusal.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 2", "version = 1", "country"),
        ('accuracy = "2cm"', 'shift_grid = "a.gsb"', "does not go with"),
        ('accuracy = "2cm"', "to_epoch = 2000", "no velocity_grid"),
        ('accuracy = "2cm"', "values = [0, 0, 0, 0, 0, 0, 0]", "does not go with geoid"),
        ('accuracy = "2cm"', "accuracy = 0", "more than zero"),
        ('target = "EPSG:5710"', 'target = "EPSG:4258"', "no height system"),
        ("height_offset = -2.33", 'height_triangulation = "t.json"', "source_crs is missing"),
        ('shift_grid = ["absent.gsb", "shift.gsb"]', "shift_grid = []", "empty"),
        (
            '"BD72"\ntarget = "ETRS89"\nshift_grid =',
            '"ETRS89"\ntarget = "BD72"\nepsg = 8369 #',
            "other way",
        ),
    ],
)
def test_faults_name_the_file_and_the_cause(path, old, new, message):
    path.write_text(OWN.replace(old, new))
    with pytest.raises(frames.InputError, match=f"own.toml.*{message}"):
        frames.Catalog(path)


def test_a_grid_needs_version_2(path):
    path.write_text(
        f'{VERSION_1}[[link]]\nsource = "ED50"\ntarget = "ETRF2000"\nshift_grid = "a"\n'
    )
    with pytest.raises(frames.InputError, match="shift_grid needs version = 2"):
        frames.Catalog(path)


def test_a_mangled_catalog_gives_only_our_own_error(path):
    chance, refused = random.Random(7), 0
    values = ["[]", "true", '""', '"x"', "nan", "-1", "[[1]]", '["x"]', "7711", "[7709]", "2010.5"]
    values += ['"geoid.gtx"', '"EPSG:5701"', '"EPSG:2393"', '"ETRF2000"', '"\\u0000"']
    keys = "epsg geoid velocity_grid to_epoch from_epoch triangulation source_crs serves regions"
    keys += " deformation_model height_grid accuracy citation namesake sigma_epoch gives_way area"
    keys += " citation" * 8
    for _ in range(200):
        lines = OWN.splitlines()
        row = chance.randrange(2, len(lines))
        key = chance.choice([lines[row].partition(" =")[0], chance.choice(keys.split())])
        lines[row : row + chance.randrange(2)] = [f"{key} = {chance.choice(values)}"]
        path.write_text("\n".join(lines))
        try:
            frames.transform([[4.4, 50.8, 10]], "EPSG:4313+5709", 4937, catalog=path)
        except frames.InputError:
            refused += 1
    assert 130 < refused < 192


@pytest.mark.parametrize(
    "frame",
    ['name = "SWEREF 99"', 'name = "NATRF2022"', 'name = "IGc20"', 'name = "A"\nepsg = [4958]'],
)
def test_a_version_1_frame_keeps_a_name_that_is_now_shipped(path, frame):
    name = frame.split('"')[1]
    link = f'[[link]]\nsource = "ETRF2014"\ntarget = "{name}"\n{SHIFT}'
    path.write_text(f"{VERSION_1}[[frame]]\n{frame}\n{link}")
    expected = frames.transform(BRUSSELS, "ITRF2020", "ETRF2014", epoch=2020) + np.array([1, 2, 3])
    found = frames.transform(BRUSSELS, "ITRF2020", name, epoch=2020, catalog=path)
    assert found == pytest.approx(expected, abs=1e-8, rel=0)


def test_a_version_1_frame_is_not_taken_for_the_datum_of_that_name(path):
    link = f'[[link]]\nsource = "ETRF2000"\ntarget = "OSGB36"\n{SHIFT}'
    path.write_text(f'{VERSION_1}[[frame]]\nname = "OSGB36"\n{link}')
    route = frames.transformation("ETRF97", "OSGB36", catalog=path)
    assert route.steps[-1].source == "ETRF2000"


def test_a_fit_to_a_grid_is_a_link_to_that_grid():
    names, control = list("ABCDE"), geocentric(5, (4, 50, 4.01, 50.01))
    tie = frames.Helmert(tx=4e6, ty=3e5, tz=4.9e6, rz="30deg", convention="position-vector")
    site = frames.Points(names, tie.inverse().apply(control))
    on_grid = frames.transform(frames.Points(names, control), "ETRF2000", target_crs=25831)
    fitted = frames.fit(site, on_grid).transformation
    catalog = frames.Catalog().with_frame("Site")
    linked = catalog.with_link("Site", "ETRF2000", fitted, crs=25831)
    found = frames.transform(site, "Site", "ETRF2000", catalog=linked)
    assert found.coordinates == pytest.approx(on_grid.coordinates, abs=1e-5, rel=0)
    with pytest.raises(frames.InputError, match="leave out crs"):
        catalog.with_link("Site", "ETRF2000", fitted, crs=25832)
