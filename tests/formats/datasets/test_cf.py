"""Other people's CF files, and the marks by which others find our coordinates."""

import warnings

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import frames
from frames import FramesWarning, InputError, Points
from frames.core.attachments import Attachment
from frames.core.points import attach, attached
from frames.datum.adjusted import Adjusted

LON, LAT = {"units": "degrees_east"}, {"standard_name": "latitude"}


def stored(tmp_path, **variables):
    along = {
        name: ("site", [values], attrs)
        for name, (values, attrs) in variables.items()
        if name != "crs"
    }
    mapping = {"crs": ((), *variables["crs"])} if "crs" in variables else {}
    xr.Dataset(along | mapping).to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    return frames.read(tmp_path / "theirs.nc")


@pytest.mark.parametrize(
    ("standard_name", "kind"),
    [("height_above_reference_ellipsoid", "ellipsoidal"), ("surface_altitude", "gravity-related")],
)
def test_coordinates_and_names_are_found_by_their_attributes(tmp_path, standard_name, kind):
    height = (0.65, {"standard_name": standard_name, "units": "km"})
    names = ("MAD", {"cf_role": "timeseries_id"})
    points = stored(tmp_path, a=(40.4, LAT), b=(-3.7, LON), c=height, d=names, t=(20.5, {}))
    assert (points.names, points.height_kind, points.columns) == (("MAD",), kind, {"t": (20.5,)})
    assert_allclose(points.coordinates, [[-3.7, 40.4, 650]])


def test_a_height_above_the_ground_is_no_coordinate(tmp_path):
    plan = {"latitude": (40.4, {}), "longitude": (-3.7, {})}
    assert stored(tmp_path, **plan, height=(2.0, {"standard_name": "height"})).dimension == 2
    with pytest.raises(InputError, match="above the ground"):
        stored(tmp_path, **plan, h=(2.0, {"standard_name": "height"}))


@pytest.mark.filterwarnings("error::frames.FramesWarning")
def test_a_grid_mapping_gives_the_crs_and_outranks_latitudes_beside_it(tmp_path):
    marks = {"units": "US_survey_foot", "grid_mapping": "crs"}
    plan = {"x": (3937.0, marks), "y": (7874.0, marks), "lon": (-73.0, LON), "lat": (40.0, LAT)}
    points = stored(tmp_path, **plan, crs=(0, pyproj.CRS(2263).to_cf()))
    assert points.crs == "EPSG:2263"
    assert_allclose(points.coordinates, [[1200, 2400]])


def test_a_mapping_without_an_ellipsoid_is_not_guessed(tmp_path):
    mapping = (0, {"grid_mapping_name": "latitude_longitude"})
    with pytest.warns(FramesWarning, match="names no ellipsoid"):
        assert stored(tmp_path, lon=(1.0, {}), lat=(2.0, {}), crs=mapping).crs is None


@pytest.mark.parametrize(
    "labels",
    [
        {"crs": 25830},
        {"crs": 25830, "axes": "ne"},
        {"crs": 25830, "axes": "sw"},
        {"crs": "EPSG:4258", "form": "geographic"},
        {"crs": "+proj=utm +zone=30 +ellps=GRS80 +units=us-ft"},
        {"frame": "ETRF2000"},
    ],
    ids=str,
)
def test_a_cf_reader_finds_our_points_on_the_map(tmp_path, labels):
    from frames.core.coordinates import to_crs, to_geocentric

    points = Points(
        "A", [[-3.7, 40.4, 650]], form="geographic", sigmas=0.01, frame=labels.get("frame")
    )
    points = to_crs(points, labels["crs"]) if "crs" in labels else to_geocentric(points)
    frames.write(
        points.with_axes(labels["axes"]) if "axes" in labels else points, tmp_path / "a.nc"
    )
    with xr.open_dataset(tmp_path / "a.nc", decode_coords=False) as found:
        assert found.attrs["featureType"] == "point"
        data = found["se" if "se" in found else "sx"].attrs
        axes = {
            found[name].attrs["axis"]: found[name].item() for name in data["coordinates"].split()
        }
        crs = pyproj.CRS.from_cf(found[data["grid_mapping"]].attrs)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    assert_allclose(to_degrees.transform(axes["X"], axes["Y"]), [-3.7, 40.4], rtol=0, atol=1e-9)
    assert frames.read(tmp_path / "a.nc").columns == {}


def test_only_sea_level_heights_need_the_second_version():
    points = Points("A", [1.0])
    assert frames.to_dataset(points).format_version == 1
    assert frames.to_dataset(points.replace(height_kind="gravity-related")).format_version == 2


@pytest.mark.parametrize("free", [None, (), ("tx", "rz")])
def test_what_an_adjustment_knew_is_kept(tmp_path, free):
    observed = np.array([[True, False], [True, True]])
    frames.write(
        attach(Points("AB", np.eye(2, 3)), Adjusted(6, 1.5, free, observed)), tmp_path / "a.nc"
    )
    points = frames.read(tmp_path / "a.nc")
    found = attached(points, Adjusted)
    assert (found.dof, found.variance_factor, found.free_parameters) == (6, 1.5, free)
    assert (found.observed.tolist(), points.columns) == (observed.tolist(), {})


def one_site(**given):
    return xr.Dataset({key: ("site", [value], attrs) for key, (value, attrs) in given.items()})


def test_degrees_to_the_west_and_south_change_sign():
    dataset = one_site(a=(100.0, {"units": "degrees_west"}), lat=(5.0, {"units": "degree_S"}))
    assert frames.from_dataset(dataset).coordinates.tolist() == [[-100, -5]]
    for unit in ("degrees_north", "degC"):
        with pytest.raises(frames.InputError, match="give degrees_east"):
            frames.from_dataset(one_site(lon=(1.0, {"units": unit}), lat=(2.0, {})))


def test_a_dataset_that_was_not_decoded():
    packing = {"scale_factor": 0.01, "_FillValue": -9999}
    plan = {"lon": ("site", [1.0, 2.0]), "lat": ("site", [3.0, 4.0])}
    points = frames.from_dataset(xr.Dataset({**plan, "h": ("site", [1234, -9999], packing)}))
    assert points.coordinates[0, 2] == pytest.approx(12.34)
    assert points.known[:, 2].tolist() == [True, False]


def test_bare_grid_coordinates_are_in_the_unit_of_their_mapping():
    dataset = one_site(x=(3937.0, {}), y=(7874.0, {}))
    dataset["crs"] = ((), 0, {"crs_wkt": pyproj.CRS(2263).to_wkt()})
    assert frames.from_dataset(dataset).coordinates[0] == pytest.approx([1200, 2400], rel=1e-14)


def test_a_store_keeps_its_mode_and_is_in_the_format_that_gdal_reads(tmp_path):
    pytest.importorskip("zarr")
    path = tmp_path / "a.zarr"
    frames.write(frames.Points(["A"], [[1.0, 2.0]]), path)
    path.chmod(0o750)
    mode = path.stat().st_mode
    frames.write(frames.Points(["Bé"], [[3.0, 4.0]]), path)
    assert (path.stat().st_mode, frames.read(path).names) == (mode, ("Bé",))
    assert '"<U2"' in (path / "point" / ".zarray").read_text()


def test_a_store_in_format_3_is_transformed(tmp_path, command):
    pytest.importorskip("zarr")
    points = frames.Points(["A"], [[-3.0, 0.0]], form="geographic", crs="EPSG:4258")
    dataset = frames.to_dataset(points.replace(columns={"note": ["pin"], "count": [0]}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dataset.to_zarr(tmp_path / "a.zarr", zarr_format=3)
    command("transform", tmp_path / "a.zarr", "--to", "EPSG:25830", "-o", tmp_path / "b.zarr")
    moved = frames.read(tmp_path / "b.zarr")
    assert moved.coordinates[0] == pytest.approx([500000, 0], abs=1e-6)
    assert (moved.names, moved.columns) == (("A",), {"note": ("pin",), "count": (0,)})


class Fragile(Attachment):
    key = "fragile"

    def loss(self):
        return "something is not kept"


def test_a_loss_is_told_once(tmp_path):
    pytest.importorskip("zarr")
    points = attach(frames.Points(["A"], [[1.0, 2.0]]), Fragile())
    for name in ("the Dataset", "a.nc", "a.zarr"):
        with pytest.warns(frames.FramesWarning) as caught:
            frames.write(points, tmp_path / name) if "." in name else frames.to_dataset(points)
        assert [str(each.message) for each in caught] == [f"{name}: something is not kept"]
