"""Other people's CF files, and the marks by which others find our coordinates."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import frames
from frames import FramesWarning, InputError, Points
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
