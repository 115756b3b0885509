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
