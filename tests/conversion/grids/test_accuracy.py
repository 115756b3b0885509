"""Reading a grid's own nodes, against PROJ's reading of them and against the values written."""

import numpy as np
import pytest

import frames
from frames.conversion.grids.accuracy import GridContents
from frames.conversion.grids.geotiff import read_layers
from frames.conversion.grids.layers import interpolated
from frames.conversion.grids.proj_pipeline import ProjPipeline, geoid_heights
from frames.conversion.grids.shared_error import GridError
from tests.conversion import made_grids as made
from tests.conversion.places import places

INSIDE = places(50, made.BOX)[:, :2]
SIGMAS = 0.01 + 0.002 * (made.LON - 2)


def geoid(path, **layout):
    bands = [
        ("geoid_undulation", "metre", made.undulation(made.LON, made.LAT)),
        ("geoid_undulation_accuracy", "metre", SIGMAS),
    ]
    return made.write_geotiff(path, "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", bands, **layout)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("predictor", [1, 2, 3])
@pytest.mark.parametrize("separate", [True, False])
def test_every_layout_of_a_geotiff(tmp_path, order, predictor, separate):
    path = geoid(tmp_path / "geoid.tif", order=order, predictor=predictor, separate=separate)
    assert geoid_heights(path, INSIDE) == pytest.approx(made.undulation(*INSIDE.T), abs=1e-9)
    found = GridContents(path).sigmas(INSIDE)
    assert found[:, 2] == pytest.approx(0.01 + 0.002 * (INSIDE[:, 0] - 2), rel=1e-6)
    assert not found[:, :2].any()


@pytest.mark.parametrize("name", ["be_ign_hBG18", "ca_nrc_HT2_2010v70", "uk_os_OSGM15_GB"])
@pytest.mark.filterwarnings("ignore:.*is not the file that frames lists")
def test_real_nodes_are_where_proj_has_them(shared, name):
    path = shared / "grids" / f"{name}.tif"
    (layer,) = read_layers(path)
    shares = np.random.default_rng(1).uniform(0.4, 0.6, (50, 2))
    inside = layer.south_west + shares * layer.spacing * layer.nodes
    ours = interpolated([layer], [layer.bands[0].values], inside)
    assert ours == pytest.approx(geoid_heights(path, inside), abs=1e-5)


def test_the_finest_subgrid_counts_as_it_does_for_proj(shared):
    path = shared / "grids" / "ca_nrc_NVI93_05.tif"
    layers = read_layers(path)
    middles = [
        np.add(each.south_west, 0.43 * np.multiply(each.spacing, each.nodes)) for each in layers
    ]
    given = np.pad(middles, ((0, 0), (0, 1)))
    shifts = 3600 * (ProjPipeline("+proj=hgridshift +grids", path).run(given) - given)[:, 1]
    ours = interpolated(layers, [layer.bands[0].values for layer in layers], given[:, :2])
    assert len(layers) == 8
    assert ours == pytest.approx(shifts, abs=1e-8)


def test_published_bands_and_placeholders(shared):
    velocities = GridContents(shared / "grids" / "ca_nrc_NAD83v70VG.tif")
    ottawa = velocities.sigmas(np.array([[-75.697, 45.421]]))[0]
    assert ottawa == pytest.approx([0.278e-3, 0.391e-3, 0.225e-3], abs=1e-6)
    for name in ("uk_os_OSTN15_NTv2_OSGBtoETRS.tif", "nl_nsgi_rdtrans2018.tif", "BETA2007.gsb"):
        assert "placeholder" in GridContents(shared / "grids" / name).lack
    assert "metres or in seconds" in GridContents(shared / "grids" / "ntf_r93.gsb").lack


def test_seconds_of_arc_become_metres(tmp_path):
    names = ["latitude_offset", "longitude_offset"]
    bands = [(name, "arc-second", 1.0) for name in names]
    bands += [(f"{name}_accuracy", "arc-second", SIGMAS) for name in names]
    path = made.write_geotiff(tmp_path / "shift.tif", "HORIZONTAL_OFFSET", bands)
    found = GridContents(path).sigmas(np.array([[2.0, 50.0]]))[0]
    assert found == pytest.approx([0.01 * 19.915, 0.01 * 30.897, 0], rel=1e-4)


@pytest.mark.parametrize("suffix", ["tif", "gsb", "gtx"])
def test_damaged_files_are_read_or_said_to_be_unreadable(tmp_path, suffix):
    path = tmp_path / f"grid.{suffix}"
    {
        "tif": lambda: geoid(path, no_data=-32768),
        "gsb": lambda: made.write_ntv2(path, 1.0, 2.0, SIGMAS),
        "gtx": lambda: made.write_gtx(path, made.undulation(made.LON, made.LAT)),
    }[suffix]()
    whole, random, outcomes = path.read_bytes(), np.random.default_rng(4), []
    sound = GridContents(path).lack
    for trial in range(300):
        content = bytearray(whole[: random.integers(len(whole))] if trial % 5 == 0 else whole)
        reach = len(content) if suffix == "tif" else min(len(content), 400)
        for at in random.integers(reach, size=2) if reach else ():
            content[at] = random.integers(256)
        path.write_bytes(content)
        contents = GridContents(path)
        outcomes.append(contents.lack)
        assert contents.sigmas(INSIDE).shape == (50, 3)
        assert contents.beside_gaps(INSIDE).shape == (50,)
    assert 30 < outcomes.count(sound) < 300


def test_a_file_that_is_no_grid_is_named(tmp_path):
    path = tmp_path / "geoid.tif"
    path.write_text("<html>Not found</html>")
    with pytest.raises(frames.InputError, match=r"geoid\.tif is damaged"):
        geoid_heights(path, INSIDE)


def test_a_new_file_is_read_anew(tmp_path):
    for height in (10.0, 20.0):
        path = made.write_gtx(tmp_path / "a geoid.gtx", np.full(made.LON.shape, height))
        assert geoid_heights(path, INSIDE) == pytest.approx(height)


def test_a_grids_error_is_a_covariance_that_neighbours_share():
    given = np.array([[4.3, 50.2], [4.31, 50.2], [4.9, 50.9], [7.5, 50.2], [179.999, 0], [-180, 0]])
    loadings = np.random.default_rng(2).normal(size=(1, 3, 2)).repeat(6, axis=0)
    error = GridError.at("grid", given, loadings)
    dense, rows = error.dense(), np.arange(6)
    assert np.linalg.eigvalsh(dense).min() > -1e-12
    assert dense == pytest.approx(error.compact().dense(), abs=1e-12)
    assert error.cross(0, rows) == pytest.approx(dense[:3].reshape(3, 6, 3).swapaxes(0, 1))
    assert error.variances() == pytest.approx(np.diag(dense).reshape(6, 3))
    correlations = dense[::3, ::3] / dense[0, 0]
    assert min(correlations[0, 1], correlations[4, 5]) > 0.999
    assert 0 == correlations[0, 3] < correlations[0, 2] < 0.5


def test_the_manuals_geoid_holds_what_its_catalog_says(examples):
    path = examples / "convert-geoid.tif"
    assert geoid_heights(path, INSIDE) == pytest.approx(made.undulation(*INSIDE.T) + 4.5, abs=1e-9)
    expected = 0.014 + 0.002 * (INSIDE[:, 0] - 4)
    assert GridContents(path).sigmas(INSIDE)[:, 2] == pytest.approx(expected, rel=1e-6)
