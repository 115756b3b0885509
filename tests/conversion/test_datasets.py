"""xarray, netCDF and Zarr."""

import random
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import frames
from frames.core.covariance import terms
from frames.core.points import attached
from frames.datum.adjusted import Adjusted
from tests.conversion.places import geocentric, places, stations

pytestmark = pytest.mark.filterwarnings("ignore:the sigmas do not include")
EUROPE = {"source": "ITRF2020", "target": "ETRF2000"}


def series(count=5):
    """Stations at three dates, with a gap."""
    values = geocentric(3 * count).reshape(3, count, 3)
    values[0, 0] = np.nan
    dates = np.array(["2010-01-01", "2020-01-01", "2030-01-01"], dtype="datetime64[ns]")
    variables = {key: (("time", "station"), values[..., axis]) for axis, key in enumerate("xyz")}
    labels = {"time": dates, "station": [f"S{number}" for number in range(count)]}
    return xr.Dataset(variables | {"owner": ("station", ["x"] * count)}, labels, {"title": "ours"})


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_files_keep_everything(tmp_path, suffix):
    columns = {"note a/b": ["é", "", "=1", "007"], "x": [1, 2, 3, 4]}
    points = stations(frame="ITRF2020", crs="EPSG:9988", columns=columns)
    for _ in range(2):
        frames.write(points, tmp_path / f"points{suffix}")
    back = frames.read(tmp_path / f"points{suffix}")
    for key in ("names", "frame", "crs", "form", "columns"):
        assert getattr(back, key) == getattr(points, key)
    for key in ("coordinates", "velocities", "epochs"):
        assert (getattr(back, key) == getattr(points, key)).all()
    assert (back.covariance.dense() == points.covariance.dense()).all()
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_an_adjustment_keeps_its_covariance_and_redundancy(tmp_path, examples):
    files = (examples / f"trilateration-{part}.csv" for part in ("points", "observations"))
    result = frames.adjust(frames.read_network(*files), method="sparse")
    frames.write(result, tmp_path / "network.nc")
    back = frames.read(tmp_path / "network.nc")
    assert back.covariance.dense() == pytest.approx(result.points.covariance.dense(), abs=1e-16)
    assert attached(back, Adjusted).dof == 6


def test_a_low_rank_covariance_stays_compact(tmp_path):
    points = frames.Points(None, geocentric(2000), sigmas=0.01, epochs=2030)
    moved = frames.transform(points, "ITRF2014", "ITRF2008")
    frames.write(moved, tmp_path / "moved.nc")
    back = frames.read(tmp_path / "moved.nc")
    assert (tmp_path / "moved.nc").stat().st_size < 2e6
    assert len(terms(back.covariance)) == 2
    assert back.covariance.dense([0, 7]) == pytest.approx(moved.covariance.dense([0, 7]), rel=1e-12)


def test_a_selection_keeps_its_covariance_and_an_edit_is_noticed():
    points = stations()
    dataset = frames.to_dataset(points)
    assert (dataset.x.units, dataset.vx.units) == ("m", "m/year")
    chosen = dataset.sel(point=["003", "001"]).frames.points
    assert (chosen.covariance.dense() == points.covariance.dense([3, 1])).all()
    with pytest.raises(frames.InputError, match="do not agree"):
        frames.from_dataset(dataset.assign(sx=2 * dataset.sx))


def test_the_accessor_gives_what_points_give():
    points, options = stations(), EUROPE | {"to_epoch": 2030, "target_crs": 25831}
    found = frames.to_dataset(points).frames.transform(**options).frames.points
    expected = frames.transform(points, **options)
    assert (found.frame, found.crs, found.names) == ("ETRF2000", "EPSG:25831", points.names)
    assert (found.coordinates == expected.coordinates).all()
    assert (found.epochs == 2030).all()
    assert found.covariance.dense() == pytest.approx(expected.covariance.dense())
    with pytest.warns(frames.FramesWarning, match="between points is dropped"):
        lazy = frames.to_dataset(points).chunk(point=3).frames.transform(**options)
    assert lazy.frames.points.covariance.blocks() == pytest.approx(expected.covariance.blocks())


@pytest.mark.parametrize("chunks", [None, {"station": 2, "time": 2}])
def test_labels_and_time_are_kept(chunks):
    dataset = series() if chunks is None else series().chunk(chunks)
    result = frames.transform(dataset, **EUROPE)
    assert (result.x.chunks, result.x.dims) == (dataset.x.chunks, ("time", "station"))
    assert (result.attrs["title"], result.attrs["frame"]) == ("ours", "ETRF2000")
    xr.testing.assert_identical(result.owner, dataset.owner)
    assert np.isnan(result.z[0, 0])
    for step, year in enumerate([2010, 2020, 2030]):
        given, found = (
            each[["x", "y", "z"]].to_array().values[:, step, 1:].T for each in (dataset, result)
        )
        assert np.abs(found - frames.transform(given, **EUROPE, epoch=year)).max() < 1e-8
    assert "frame" not in dataset.attrs


def test_a_series_of_epochs_becomes_a_dimension():
    points = stations(covariance=None)
    years = xr.DataArray([2000.0, 2040.0], coords={"when": ["early", "late"]})
    result = frames.to_dataset(points).frames.transform(**EUROPE, to_epoch=years)
    expected = frames.transform(points, **EUROPE, to_epoch=2040)
    late = result.sel(when="late").frames.points
    assert np.abs(late.coordinates - expected.coordinates).max() < 1e-8
    assert (late.epochs == 2040).all()


def test_units_are_read_and_never_guessed():
    lon, lat, h = places(1)[0]
    dataset = xr.Dataset({"lon": lon, "lat": lat, "h": ((), h / 1000, {"units": "km"})})
    found = dataset.frames.transform(**EUROPE, epoch=2020)
    assert float(found.h) == pytest.approx(
        frames.transform(places(1), 9989, 7931, epoch=2020)[0, 2]
    )
    dataset["lat"].attrs["units"] = "radians"
    with pytest.raises(frames.InputError, match="give degrees"):
        dataset.frames.transform(**EUROPE, epoch=2020)


@pytest.mark.parametrize("chunks", [None, {"station": 2}])
def test_refusals_come_at_once(chunks):
    dataset = series().drop_vars("time")
    dataset = dataset if chunks is None else dataset.chunk(chunks)
    with pytest.raises(frames.InputError, match="changes with time"):
        dataset.frames.transform(**EUROPE)
    with pytest.raises(frames.InputError, match="differ"):
        dataset.assign(epoch=2020.0).frames.transform(**EUROPE, epoch=2021)


def test_a_damaged_file_gives_only_our_own_error(tmp_path):
    path, chance = tmp_path / "points.nc", random.Random(5)
    frames.write(stations(2, covariance=None), path)
    whole = path.read_bytes()
    for _ in range(5):
        path.write_bytes(whole[: chance.randrange(10, len(whole))])
        with pytest.raises(frames.InputError, match=r"points\.nc"):
            frames.read(path)


def test_a_file_that_claims_to_be_huge_is_refused(tmp_path):
    import h5py

    with h5py.File(tmp_path / "huge.nc", "w") as file:
        file.create_dataset("x", (10**12,), float, chunks=(1024,))
    with pytest.raises(frames.InputError, match="GiB"):
        frames.read(tmp_path / "huge.nc")


@pytest.mark.parametrize(
    "imports",
    ["import frames; assert 'xarray' not in sys.modules; import xarray", "import xarray, frames"],
)
def test_the_accessor_is_there_in_either_order(imports):
    check = "assert xarray.Dataset().frames.transform"
    subprocess.run([sys.executable, "-c", f"import sys; {imports}; {check}"], check=True)


@pytest.mark.filterwarnings("ignore::frames.FramesWarning", "ignore:Consolidated metadata")
def test_no_label_of_the_old_crs_outlives_a_transformation(command, examples, tmp_path):
    given = frames.read(examples / "convert-survey.csv").replace(crs=9989, epochs=2026.5)
    options = {"target": "EPSG:3812+5710", "catalog": examples / "convert-geoid.toml"}
    for name in ("in.nc", "in.zarr"):
        frames.write(given, tmp_path / name)
    words = [
        "--to",
        options["target"],
        "--catalog",
        options["catalog"],
        "-o",
        tmp_path / "out.zarr",
    ]
    assert command("transform", tmp_path / "in.zarr", *words).status == 0
    stored = xr.open_zarr(tmp_path / "out.zarr")
    assert "Lambert 2008" in stored.spatial_ref.attrs["crs_wkt"]
    assert stored.h.attrs["standard_name"] == "height_above_geopotential_datum"
    with xr.open_dataset(tmp_path / "in.nc") as dataset:
        result = dataset.frames.transform(**options)
    said = str([variable.attrs for variable in result.variables.values()])
    assert not any(word in said for word in ("ITRF", "ellipsoid", "grid_mapping", "of lon"))
    assert "height_kind" not in result.attrs


@pytest.mark.parametrize("chunks", [None, 1])
@pytest.mark.parametrize(
    ("name", "attributes"),
    [("h", {"standard_name": "height_above_mean_sea_level"}), ("orthometric_height", {})],
)
def test_a_height_above_sea_level_is_known_lazily_too(examples, chunks, name, attributes):
    columns = {"lon": ("p", [4.3, 4.4]), "lat": ("p", [50.8, 50.9])}
    given = xr.Dataset(columns | {name: ("p", [70.0, 80.0], attributes)})
    given = given if chunks is None else given.chunk(p=chunks)
    with pytest.raises(frames.InputError, match="gravity-related"):
        given.frames.transform(4937, "EPSG:4258+5710", catalog=examples / "convert-geoid.toml")
