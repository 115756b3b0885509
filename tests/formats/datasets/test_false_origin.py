"""A grid mapping's false origin is in the unit of x and y (CF, appendix F). Against pyproj."""

import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import frames

UNITS = {
    "m": 1.0,
    "km": 1000.0,
    "US_survey_foot": 1200 / 3937,
    "ft": 0.3048,
    "0.3048 metre": 0.3048,
}
# The British grid, and a place in London.
CRS, EAST, NORTH = pyproj.CRS(27700), 530e3, 180e3
PLACE = pyproj.Transformer.from_crs(CRS, CRS.geodetic_crs, always_xy=True).transform(EAST, NORTH)


def british(x_unit, y_unit, names="xy", **more):
    mapping = {key: value for key, value in CRS.to_cf().items() if key != "crs_wkt"}
    mapping["false_easting"] /= UNITS[x_unit]
    mapping["false_northing"] /= UNITS[y_unit]
    axes = zip(names, "xy", (EAST, NORTH), (x_unit, y_unit), strict=True)
    plan = {
        name: ("site", [value / UNITS[unit]],
               {"standard_name": f"projection_{axis}_coordinate", "units": unit})
        for name, axis, value, unit in axes
    }  # fmt: skip
    return xr.Dataset({**plan, "crs": ((), 0, mapping | more)})


def assert_in_london(source):
    points = frames.transform(source, target_crs="geographic")
    assert_allclose(points.coordinates, [PLACE], rtol=0, atol=1e-9)


@pytest.mark.parametrize("units", [*zip(UNITS, UNITS, strict=True), ("km", "m")])
@pytest.mark.parametrize("names", ["xy", ("xc", "yc")])
def test_any_unit_gives_the_same_place(units, names):
    assert_in_london(frames.from_dataset(british(*units, names)))
    assert_in_london(frames.from_dataset(british(*units, names, crs_wkt=CRS.to_wkt())))


def test_files_give_it_too(tmp_path, command):
    pytest.importorskip("zarr")
    british("km", "km").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    british("km", "km").to_zarr(tmp_path / "a.zarr", zarr_format=2)
    assert_in_london(tmp_path / "a.nc")
    assert_in_london(tmp_path / "a.zarr")
    command("transform", tmp_path / "a.zarr", "--to-crs", "geographic", "-o", tmp_path / "b.zarr")
    assert_allclose(frames.read(tmp_path / "b.zarr").coordinates, [PLACE], rtol=0, atol=1e-9)


def test_an_origin_that_can_only_be_metres_is_taken_so():
    dataset = british("km", "km", false_easting=400e3, false_northing=-100e3, projected_crs_name="")
    with pytest.warns(frames.FramesWarning, match="taken as metres"):
        assert_in_london(frames.from_dataset(dataset))


@pytest.mark.parametrize("factor", [1, UNITS["US_survey_foot"]])
def test_without_the_name_of_its_crs_an_origin_in_feet_is_in_doubt(factor):
    origin = {"false_easting": 400e3 / factor, "false_northing": -100e3 / factor}
    dataset = british("US_survey_foot", "US_survey_foot", **origin)
    assert_in_london(frames.from_dataset(dataset))
    del dataset.crs.attrs["projected_crs_name"]
    with pytest.warns(frames.FramesWarning, match="Some programs use another unit"):
        frames.from_dataset(dataset)


@pytest.mark.parametrize("limits", [[10.0, 20.1], [0, 0]])
def test_a_height_on_its_limit_or_within_no_range_is_kept(limits):
    height = xr.Variable("site", [20.1], {"valid_range": limits}).astype("f4")
    assert frames.from_dataset(british("m", "m").assign(z=height)).known.all()


def test_an_origin_that_the_name_of_the_crs_contradicts():
    with pytest.warns(frames.FramesWarning, match="but has another false_easting"):
        frames.from_dataset(british("m", "m", false_easting=400e3 / 0.3048))


def test_heights_that_stand_for_no_data():
    dataset = british("m", "m").assign(z=("site", [-9999.0]))
    with pytest.warns(frames.FramesWarning, match="height of -9999 "):
        frames.from_dataset(dataset)
    with pytest.warns(frames.FramesWarning, match="height of 9.9692"):
        frames.from_dataset(dataset.assign(z=("site", [9.969209968386869e36])))
    for limits in ({"valid_min": -500}, {"valid_range": [-500, 9000]}):
        marked = dataset.assign(z=dataset.z.assign_attrs(limits))
        with pytest.warns(frames.FramesWarning, match="outside their valid range"):
            assert frames.from_dataset(marked).known.tolist() == [[True, True, False]]


def test_another_foot_than_the_grid_mappings_is_named():
    with pytest.warns(frames.FramesWarning, match="own unit, ft, though .* in us-ft"):
        frames.from_dataset(british("ft", "ft", crs_wkt=pyproj.CRS(2263).to_wkt()))


@pytest.mark.filterwarnings("ignore:.*lost in conversion")
@pytest.mark.parametrize(
    ("code", "place"), [(2263, (-73.9, 40.7)), (2056, (8.5, 47.4)), (24200, (-77.2, 18.1))]
)
def test_the_name_of_a_crs_gives_the_unit_and_parameters_that_cf_lacks(code, place):
    crs = pyproj.CRS(code)
    mapping = {key: value for key, value in crs.to_cf().items() if key != "crs_wkt"}
    x, y = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(*place)
    dataset = xr.Dataset({"x": ("site", [x]), "y": ("site", [y]), "crs": ((), 0, mapping)})
    points = frames.transform(frames.from_dataset(dataset), target_crs="geographic")
    assert_allclose(points.coordinates, [place], rtol=0, atol=1e-9)
    if code == 2056:
        del dataset.crs.attrs["projected_crs_name"]
        with pytest.warns(frames.FramesWarning, match="an oblique Mercator needs crs_wkt"):
            assert frames.from_dataset(dataset).crs is None
