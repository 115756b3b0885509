import io
import json

import numpy as np
import pyproj
import pytest

import frames

# 10 by 2 mm, with the long axis 30 degrees east of grid north.
ALONG, ACROSS = np.array([0.5, 0.75**0.5]), np.array([0.75**0.5, -0.5])
BLOCK = 0.010**2 * np.outer(ALONG, ALONG) + 0.002**2 * np.outer(ACROSS, ACROSS)
PLACES = np.array([[250_000.0, 4_470_000.0], [253_000.0, 4_474_000.0]])


def written(points, tmp_path):
    frames.write(points, tmp_path / "points.geojson")
    text = (tmp_path / "points.geojson").read_text(encoding="utf-8")
    return json.loads(text, parse_constant=pytest.fail)["features"]


def by_proj(crs, places):
    return np.column_stack(
        pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*places.T)
    )


@pytest.mark.parametrize("axes", [None, "ne"])
def test_points_and_ellipses_lie_where_proj_puts_them(axes, tmp_path, recwarn):
    points = frames.Points(["007", "Ñ"], PLACES, covariance=[BLOCK] * 2, crs=25830).with_axes(axes)
    first, second, ellipse, _ = written(points, tmp_path)
    places = [feature["geometry"]["coordinates"] for feature in (first, second)]
    np.testing.assert_allclose(places, by_proj(25830, PLACES), rtol=0, atol=2e-9)
    assert first["properties"]["name"] == "007"
    assert first["properties"]["x"] == points.coordinates[0, 0]
    (ring,) = ellipse["geometry"]["coordinates"]
    on_grid = np.column_stack(pyproj.Proj("EPSG:25830")(*np.transpose(ring))) - PLACES[0]
    on_grid /= ellipse["properties"]["enlargement"]
    np.testing.assert_allclose(np.sum(on_grid @ np.linalg.inv(BLOCK) * on_grid, axis=1), 1, 2e-3)
    assert ring[0] == ring[-1]
    assert pyproj.Geod(ellps="GRS80").polygon_area_perimeter(*np.transpose(ring))[0] > 0
    assert not recwarn.list


@pytest.mark.parametrize(
    ("crs", "places"), [(23030, PLACES), (27572, np.array([[600_000.0, 2_400_000.0]]))]
)
def test_an_old_datum_is_shifted_to_wgs84_with_a_warning(crs, places, tmp_path):
    with pytest.warns(frames.FramesWarning, match=r"shifted \d+ m"):
        features = written(frames.Points(None, places, crs=crs, form="grid"), tmp_path)
    positions = [feature["geometry"]["coordinates"] for feature in features]
    np.testing.assert_allclose(positions, by_proj(crs, places), rtol=0, atol=1e-7)


def test_geocentric_points_get_heights_and_unplaced_ones_no_geometry(tmp_path):
    place = pyproj.Transformer.from_crs(4979, 4978, always_xy=True).transform(-70.5, -33.4, 720)
    points = frames.Points("AB", np.ma.masked_invalid([[np.nan] * 3, place]), frame="ITRF2020")
    with pytest.warns(frames.FramesWarning, match="1 point with no position"):
        unplaced, placed = written(points, tmp_path)
    assert unplaced["geometry"] is None and unplaced["properties"]["x"] is None
    assert placed["geometry"]["coordinates"] == pytest.approx([-70.5, -33.4, 720], abs=1e-4)


@pytest.mark.parametrize("coordinates", [PLACES, [[1, 2, 3]], [1.0, 2.0]])
def test_a_crs_is_never_guessed(coordinates, tmp_path):
    with pytest.raises(frames.InputError, match="no CRS"):
        written(frames.Points(None, coordinates), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("labels", "crs"),
    [
        ({"frame": "OSGB36"}, 4277),
        ({"frame": "GGRS87"}, 4121),
        ({"crs": "+proj=longlat +ellps=intl +towgs84=-87,-98,-121"}, None),
    ],
)
def test_a_frames_name_or_a_crss_own_shift_gives_the_datum(labels, crs, tmp_path):
    place = np.array([[23.7, 38.0] if crs == 4121 else [-1.5, 52.5]])
    with pytest.warns(frames.FramesWarning, match="shifted"):
        (feature,) = written(frames.Points(None, place, form="geographic", **labels), tmp_path)
    expected = by_proj(crs or labels["crs"], place)[0]
    np.testing.assert_allclose(feature["geometry"]["coordinates"], expected, rtol=0, atol=1e-7)


def test_a_sea_level_height_is_not_the_geometrys(tmp_path):
    points = frames.Points(None, [[4, 50, 9]], form="geographic", crs="EPSG:4258+5709")
    (feature,) = written(points, tmp_path)
    assert feature["geometry"]["coordinates"] == [4, 50] and "h" not in feature["properties"]


@pytest.mark.parametrize(
    "places",
    [
        [[179.99999, -16.8], [-179.9, -16.9], [180, -16.7]],
        [[139.2, -89.99999], [166.6, -77.8], [-64.05, -64.7]],
        [[0, 90], [-179.999, 89.9], [15, 78]],
    ],
)
def test_ellipses_are_cut_at_the_antimeridian_and_keep_their_area(places, tmp_path):
    geometry = pytest.importorskip("shapely.geometry")
    points = frames.Points(None, places, form="geographic", sigmas=[0.02, 0.03], crs=4326)
    for feature, place in zip(written(points, tmp_path)[3:], places, strict=True):
        shape = geometry.shape(feature["geometry"])
        assert shape.is_valid and geometry.box(-180, -90, 180, 90).covers(shape)
        assert shape.distance(geometry.Point((place[0] + 180) % 360 - 180, place[1])) < 1e-9
        area = pyproj.Geod(ellps="GRS80").geometry_area_perimeter(shape)[0]
        expected = np.pi * 0.02 * 0.03 * feature["properties"]["enlargement"] ** 2
        assert area == pytest.approx(expected, rel=0.01)


def collection(*features, **members):
    listed = [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": at}, "properties": properties}
        for kind, at, properties in features
    ]
    return io.StringIO(json.dumps({"type": "FeatureCollection", **members, "features": listed}))


def test_another_programs_points_are_read_by_their_geometry():
    source = collection(
        ("Point", [-3.7, 40.4, 650], {"Name": "A", "x": 1, "sigma": 0.02, "tags": {"a": 1}}),
        ("LineString", [[0, 0], [1, 1]], None),
        ("Point", [-3.8, 40.5], {"Name": 7, "sigma": 0.03}),
    )
    with pytest.warns(frames.FramesWarning, match="1 feature with other shapes"):
        points = frames.read(source)
    assert (points.names, points.crs) == (("A", "7"), "EPSG:4326")
    np.testing.assert_array_equal(points.coordinates, [[-3.7, 40.4, 650], [-3.8, 40.5, np.nan]])
    assert points.sigmas[:, 0].tolist() == [0.02, 0.03]


def test_the_old_crs_member_is_used_with_its_unit():
    member = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::2263"}}
    points = frames.read(collection(("Point", [3937, 7874], {}), crs=member))
    assert points.crs == "EPSG:2263"
    np.testing.assert_allclose(points.coordinates, [[1200, 2400]])
    with pytest.warns(frames.FramesWarning, match="not in degrees"):
        assert frames.read(collection(("Point", [3937, 7874], {}))).crs is None


def test_a_point_that_was_moved_in_a_gis_is_read_where_it_is_now(tmp_path):
    frames.write(frames.Points("AB", PLACES, sigmas=0.01, crs=25830), tmp_path / "a.geojson")
    document = json.loads((tmp_path / "a.geojson").read_text())
    document["features"][1]["geometry"]["coordinates"] = [-5.0, 40.0]
    with pytest.warns(frames.FramesWarning, match="changed since"):
        points = frames.read(io.StringIO(json.dumps(document)))
    assert points.coordinates[1].tolist() == [-5, 40]
