"""Each kind of grid as a link of a user's catalog, on made grids whose values a formula gives."""

import json
import pickle

import numpy as np
import pyproj
import pytest

import frames
from frames.conversion.fast import dispatch as tuned
from frames.formats import dispatch
from frames.geodesy.ellipsoid import GRS80, horizon_at
from tests.conversion import made_grids as made
from tests.conversion.places import places

pytestmark = pytest.mark.filterwarnings("ignore:the sigmas do not include")
GIVEN = places(6, made.BOX)
OSTEND = "EPSG:4258+5710"
GEOID = made.undulation(made.LON, made.LAT)
ACCURACY = 0.01 + 0.002 * (made.LON - 2)


def catalog(folder, *links, frames=()):
    """A catalog file with these frames, and links of a source, a target and their other keys."""
    tables = [f'[[frame]]\nname = "{name}"\n{more}' for name, more in dict(frames).items()]
    tables += [f'[[link]]\nsource = "{a}"\ntarget = "{b}"\n{keys}' for a, b, keys in links]
    (folder / "own.toml").write_text(made.CATALOG + "\n".join(tables) + "\n")
    return folder / "own.toml"


def geographic(coordinates=GIVEN, **more):
    names = [f"P{number}" for number in range(len(coordinates))]
    return frames.Points(names, coordinates, form="geographic", **more)


@pytest.fixture
def with_geoid(tmp_path):
    bands = [("geoid_undulation", "metre", GEOID), ("geoid_undulation_accuracy", "metre", ACCURACY)]
    made.write_geotiff(tmp_path / "geoid.tif", "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", bands)
    return {"catalog": catalog(tmp_path, ("ETRF2000", "EPSG:5710", 'geoid = "geoid.tif"'))}


def test_a_geoid_both_ways(with_geoid):
    result = frames.transform(geographic(), "ETRF2000", "ETRF2000", target_crs=OSTEND, **with_geoid)
    expected = GIVEN[:, 2] - made.undulation(*GIVEN.T[:2])
    assert result.coordinates[:, 2] == pytest.approx(expected, abs=1e-8)
    assert (result.frame, result.crs) == ("ETRF2000", OSTEND)
    back = frames.transform(result, target="EPSG:7931", **with_geoid)
    assert back.coordinates == pytest.approx(GIVEN, abs=1e-8)
    assert (back.crs, back.height_kind) == ("EPSG:7931", "ellipsoidal")
    centred = frames.transform(result, target_crs="geocentric", **with_geoid)
    assert centred.coordinates == pytest.approx(GRS80.geocentric(GIVEN), abs=1e-7, rel=0)


@pytest.mark.filterwarnings("ignore:.*outside the area of use")
def test_neighbours_share_a_grids_error_and_files_keep_that(with_geoid, tmp_path):
    given = geographic([[3.5, 50.5, 0], [3.501, 50.5, 0], [7.5, 48.5, 0]], sigmas=0.004)
    result = frames.transform(given, "ETRF2000", target_crs="EPSG:25831+5710", **with_geoid)
    frames.write(result, tmp_path / "out.nc")
    for points in (result, frames.read(tmp_path / "out.nc")):
        assert points.sigmas[:, 2] == pytest.approx(np.hypot(0.004, [0.013, 0.013002, 0.021]))
        heights = points.covariance.dense()[2::3, 2::3]
        near, far = (heights[0, 0] + heights[at, at] - 2 * heights[0, at] for at in (1, 2))
        assert near == pytest.approx(2 * 0.004**2, rel=1e-3)
        assert far == pytest.approx(2 * 0.004**2 + 0.013**2 + 0.021**2, rel=1e-6)


def test_the_budget_adds_up_and_ends_the_report(with_geoid, command, tmp_path):
    options = {"sigmas": [0.003, 0.004, 0.012], "velocities": 0.01, "velocity_sigmas": 0.001}
    frames.write(geographic(epochs=2020, **options), tmp_path / "in.csv")
    words = ["transform", tmp_path / "in.csv", "--from=ITRF2014", "--to=ETRF2000", "--via=ITRF2008"]
    words += ["--to-crs=EPSG:25831+5710", "--to-epoch=2030", "--catalog", with_geoid["catalog"]]
    content = command(*words, "--json").json
    rows = {row.pop("source"): np.array(list(row.values())) for row in content["error_budget"]}
    total = rows.pop("together")
    own, moving, link, grid = rows.values()
    assert list(rows)[:3] == ["the points", "their velocities", "ITRF2014 to ITRF2008"]
    assert own == pytest.approx([0.003, 0.004, 0.012], rel=2e-3)
    assert moving == pytest.approx(0.01, rel=2e-3)
    assert grid == pytest.approx(
        [0, 0, np.sqrt(np.mean((0.006 + 0.002 * GIVEN[:, 0]) ** 2))], abs=1e-7
    )
    assert total**2 == pytest.approx(own**2 + moving**2 + link**2 + grid**2)
    sigmas = [[row[key] for key in ("se", "sn", "su")] for row in content["points"]]
    assert total**2 == pytest.approx(np.mean(np.square(sigmas), axis=0))
    assert "ITRF2008 to ETRF2000" in command(*words).out.partition("Error budget")[2]


def test_points_outside_are_named_and_those_at_a_gap_are_warned_of(tmp_path):
    holed = np.where((made.LON > 5.9) & (made.LAT > 49.9), np.nan, GEOID)
    made.write_gtx(tmp_path / "geoid.gtx", holed)
    own = catalog(tmp_path, ("ETRF2000", "EPSG:5710", 'geoid = "geoid.gtx"\naccuracy = 0.02'))
    options = {"source": "ETRF2000", "target_crs": OSTEND, "catalog": own}
    with pytest.raises(frames.InputError, match=r"\(P1, P2\) outside geoid.gtx") as refusal:
        frames.transform(geographic([[4, 50, 0], [9, 50, 0], [7, 51, 0]]), **options)
    assert refusal.value.points == ("P1", "P2")
    with pytest.warns(frames.FramesWarning) as caught:
        frames.transform(geographic([[4, 50, 0], [5.9, 51, 0]], sigmas=0.01), **options)
    said = " ".join(str(each.message) for each in caught)
    assert "1 point (P1) at the edge of the data" in said
    assert "its published accuracy is 0.02 m" in said


def test_a_shift_grid_moves_the_plan_and_says_what_it_does_to_heights(tmp_path):
    made.write_ntv2(tmp_path / "shift.gsb", 1 + 0.5 * (made.LON - 2), -3.0)
    own = catalog(tmp_path, ("Old", "ETRF2000", 'shift_grid = "shift.gsb"'), frames={"Old": ""})
    expected = GIVEN + np.column_stack([[-3] * 6, 0.5 * GIVEN[:, 0], [0] * 6]) / 3600
    with pytest.warns(frames.FramesWarning, match="is a horizontal shift"):
        result = frames.transform(
            geographic(height_kind="ellipsoidal"), "Old", "ETRF2000", catalog=own
        )
    assert result.coordinates == pytest.approx(expected, abs=1e-10)  # PROJ's floats.
    assert result.height_kind is None
    back = frames.transform(geographic(expected[:, :2]), "ETRF2000", "Old", catalog=own)
    assert back.coordinates == pytest.approx(GIVEN[:, :2], abs=1e-10)


def test_the_plan_behind_a_geoid_is_that_of_the_true_height(with_geoid, tmp_path):
    shift = 'units = ["m", "ppm", "arcsec"]\nvalues = [674, 15, 405, 0, 0, 0, 0]'
    links = ("ETRF2000", "EPSG:5710", 'geoid = "geoid.tif"'), ("Old", "ETRF2000", shift)
    own = {"catalog": catalog(tmp_path, *links, frames={"Old": 'ellipsoid = "bessel"'})}
    utm = pyproj.CRS("+proj=utm +zone=31 +ellps=bessel")
    compound = pyproj.crs.CompoundCRS("old", [utm, pyproj.CRS(5710)])
    plain = frames.transform(geographic(), "ETRF2000", "Old", target_crs=utm, **own)
    result = frames.transform(geographic(), "ETRF2000", "Old", target_crs=compound, **own)
    assert result.coordinates[:, :2] == pytest.approx(plain.coordinates[:, :2], abs=1e-6, rel=0)
    assert result.coordinates[:, 2] == pytest.approx(GIVEN[:, 2] - made.undulation(*GIVEN.T[:2]))
    back = frames.transform(result, target="EPSG:7930", **own)
    assert back.coordinates == pytest.approx(GRS80.geocentric(GIVEN), abs=1e-5, rel=0)


def test_offsets_between_height_systems(tmp_path):
    made.write_gtx(tmp_path / "offset.gtx", GEOID / 128)
    links = [
        ("EPSG:5709", "EPSG:5710", "height_offset = 2.33"),
        ("EPSG:5710", "EPSG:5720", 'height_grid = "offset.gtx"'),
    ]
    own = catalog(tmp_path, *links)
    result = frames.transform(GIVEN, "EPSG:4258+5709", "EPSG:4258+5720", catalog=own)
    expected = GIVEN[:, 2] + 2.33 + made.undulation(*GIVEN.T[:2]) / 128
    assert result[:, 2] == pytest.approx(expected, abs=1e-7)
    back = frames.transform(result, "EPSG:4258+5720", "EPSG:4258+5709", catalog=own)
    assert back == pytest.approx(GIVEN, abs=1e-9)


@pytest.fixture
def velocity_grid(tmp_path):
    rates = {"east": 2 * made.LON, "north": -4.0, "up": 8.0}
    bands = [(f"{axis}_velocity", "millimetres per year", value) for axis, value in rates.items()]
    # Each axis has a sigma of its own, so that it shows which way they are turned.
    for axis, factor in zip(rates, (64, 16, 256), strict=True):
        bands.append((f"{axis}_velocity_accuracy", "millimetres per year", factor * ACCURACY))
    made.write_geotiff(tmp_path / "rates.tif", "VELOCITY", bands)
    velocities = np.column_stack([2e-3 * GIVEN[:, 0], [-4e-3] * 6, [8e-3] * 6])
    return velocities, (0.006 + 0.002 * GIVEN[:, :1]) * [0.064, 0.016, 0.256]


def local_motion(result):
    start = GRS80.geocentric(GIVEN)
    return np.einsum("nij,nj->ni", horizon_at(start), GRS80.geocentric(result.coordinates) - start)


def test_a_frames_velocity_grid_moves_points_that_have_no_velocities(velocity_grid, tmp_path):
    velocities, sigmas = velocity_grid
    own = {"catalog": catalog(tmp_path, frames={"Land": 'velocity_grid = "rates.tif"'})}
    epochs = np.linspace(2000, 2025, 6)
    years = 2010 - epochs[:, None]
    given = geographic(epochs=epochs, frame="Land", sigmas=0.002)
    result = frames.transform(given, to_epoch=2010, **own)
    assert local_motion(result) == pytest.approx(years * velocities, abs=1e-7)
    assert result.sigmas == pytest.approx(np.hypot(0.002, years * sigmas), rel=1e-5)
    assert result.velocity_sigmas == pytest.approx(sigmas, rel=1e-5)
    back = frames.transform(result, to_epoch=epochs, **own)
    assert back.sigmas == pytest.approx(0.002, rel=1e-5)
    still = frames.transform(given.replace(velocities=0.0), to_epoch=2010, **own)
    assert np.abs(local_motion(still)).max() < 1e-8


def test_a_velocity_grid_used_twice_has_one_error(velocity_grid, tmp_path):
    velocities, sigmas = velocity_grid
    links = [
        ("ETRF2000", "Between", 'velocity_grid = "rates.tif"\nto_epoch = 2000'),
        ("Between", "Land", 'velocity_grid = "rates.tif"\nfrom_epoch = 2000\nto_epoch = 2015'),
    ]
    own = catalog(tmp_path, *links, frames={"Between": "", "Land": ""})
    given = geographic(epochs=2020, velocities=velocities, sigmas=0.0)
    result = frames.transform(given, "ETRF2000", "Land", catalog=own)
    assert local_motion(result) == pytest.approx(-5 * velocities, abs=1e-6)
    assert result.sigmas == pytest.approx(5 * sigmas, rel=1e-5)
    assert np.abs(result.velocities).max() < 1e-8


def test_a_deformation_model_has_earthquakes_that_are_no_velocity(tmp_path):
    def component(name, east, function):
        bands = [("east_offset", "metre", east), ("north_offset", "metre", 0.0)]
        made.write_geotiff(tmp_path / name, "DEFORMATION_MODEL", bands)
        grid = {"type": "GeoTIFF", "interpolation_method": "bilinear", "filename": name}
        kinds = {"displacement_type": "horizontal", "uncertainty_type": "none"}
        return kinds | {"extent": extent, "spatial_model": grid, "time_function": function}

    extent = {"type": "bbox", "parameters": {"bbox": [2, 48, 8, 52]}}
    steady = {"type": "velocity", "parameters": {"reference_epoch": "2000-01-01T00:00:00Z"}}
    quake = {"type": "step", "parameters": {"step_epoch": "2016-01-01T00:00:00Z"}}
    model = {
        "file_type": "deformation_model_master_file",
        "format_version": "1.0",
        **dict.fromkeys(["source_crs", "target_crs", "definition_crs"], "EPSG:4937"),
        "horizontal_offset_unit": "metre",
        "horizontal_offset_method": "addition",
        "extent": extent,
        "time_extent": {"first": "1990-01-01T00:00:00Z", "last": "2050-01-01T00:00:00Z"},
        "components": [component("steady.tif", 1 / 32, steady), component("quake.tif", 2.0, quake)],
    }
    (tmp_path / "model.json").write_text(json.dumps(model))
    link = ("Land", "ETRF2000", 'deformation_model = "model.json"')
    own = {"catalog": catalog(tmp_path, link, frames={"Land": ""})}
    epochs = np.array([1995, 2010, 2015.999, 2016.001, 2020, 2049.999])
    result = frames.transform(geographic(epochs=epochs, velocities=0), "Land", "ETRF2000", **own)
    expected = (epochs - 2000) / 32 + 2 * (epochs > 2016)
    assert local_motion(result)[:, 0] == pytest.approx(expected, rel=4e-4)
    assert result.velocities == pytest.approx(np.tile([1 / 32, 0, 0], (6, 1)), abs=2e-5)
    back = frames.transform(result, target="Land", **own)
    assert np.abs([local_motion(back), back.velocities]).max() < 1e-5
    with pytest.raises(frames.InputError, match="span of time"):
        frames.transform(geographic(epochs=2060), "Land", "ETRF2000", **own)
    with pytest.raises(frames.InputError, match="changes with time"):
        frames.transform(geographic(), "Land", "ETRF2000", **own)


def test_every_way_of_running_gives_the_same(with_geoid, command, tmp_path, monkeypatch):
    given = frames.Points(None, places(3000, made.BOX), form="geographic", sigmas=0.01, epochs=2020)
    options = {"source": "ITRF2020", "target": "ETRF2000", "target_crs": "EPSG:25831+5710"}
    whole = frames.transform(given, **options, **with_geoid)
    transformer = frames.Transformer(**options, **with_geoid)
    transformer(given.select([0]))
    results = [pickle.loads(pickle.dumps(transformer))(given)]
    dataset = frames.to_dataset(given)
    for each in (dataset, dataset.chunk(point=1000)):
        results.append(
            frames.from_dataset(each.frames.transform(**options, **with_geoid).compute())
        )
    monkeypatch.setattr(dispatch, "CHUNK", 2**16)
    frames.write(given, tmp_path / "in.csv")
    words = ["--from=ITRF2020", "--to=ETRF2000", "--to-crs=EPSG:25831+5710", "--catalog"]
    outcome = command(
        "transform", tmp_path / "in.csv", *words, with_geoid["catalog"], "-o", tmp_path / "out.csv"
    )
    assert "The first 10 points" in outcome.out
    results.append(frames.read(tmp_path / "out.csv"))
    monkeypatch.setattr(tuned, "THRESHOLD", 1)
    results.append(frames.transform(given, **options, **with_geoid))
    for result in results:
        assert result.crs == "EPSG:25831+5710"
        assert result.coordinates == pytest.approx(whole.coordinates, abs=2e-5, rel=0)
        assert result.sigmas == pytest.approx(whole.sigmas, rel=1e-4)
