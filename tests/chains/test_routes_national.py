"""National routes, however their ends are spelled and whatever is done with the epoch."""

import numpy as np
import pyproj
import pytest

import frames

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")
MODELLED = [("EPSG:2193", [174.8, -41.3, 50.0], 2000.0), ("EPSG:3006", [18.0, 59.3, 50.0], 1999.5)]


@pytest.fixture
def grids(shared):
    return shared / "grids"


def at(place, **labels):
    return frames.Points(["A"], [place], form="geographic", **labels)


@pytest.mark.parametrize(
    "spelling",
    [
        "urn:ogc:def:crs,crs:EPSG::2154,crs:EPSG::5720",
        "urn:ogc:def:crs:EPSG::5698",
        "http://www.opengis.net/def/crs/EPSG/0/5698",
        "RGF93 v1 / Lambert-93 + NGF-IGN69 height",
        "5698",
    ],
)
def test_a_compound_crs_takes_its_geoid_in_any_spelling(grids, spelling):
    paris = at([2.35, 48.85, 100.0], frame="ITRF2020", epochs=2026.5)
    right = frames.transform(paris, target="EPSG:2154+5720", grids=grids)
    found = frames.transform(paris, target=spelling, grids=grids)
    assert right.coordinates[0, 2] < 60
    np.testing.assert_allclose(found.coordinates, right.coordinates, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("crs", "place", "official"), MODELLED)
def test_asking_for_the_official_epoch_changes_nothing_on_a_modelled_route(
    grids, crs, place, official
):
    given = at(place, frame="ITRF2020", epochs=2026.5)
    plain = frames.transform(given, target=crs, grids=grids)
    dated = frames.transform(given, target=crs, to_epoch=official, grids=grids)
    np.testing.assert_allclose(dated.coordinates, plain.coordinates, rtol=0, atol=1e-6)
    assert dated.epochs.tolist() == [official]

    back = frames.transform(dated, target="EPSG:9989", to_epoch=2026.5, grids=grids)
    assert back.epochs.tolist() == [2026.5]
    assert (np.abs(back.coordinates[0] - place) < [1e-9, 1e-9, 1e-4]).all()

    transformer = frames.Transformer("EPSG:9989", crs, to_epoch=official, grids=grids)
    for _ in range(2):
        found = transformer(place, epoch=2026.5)
        np.testing.assert_allclose(found, plain.coordinates[0], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("crs", "place", "official"), MODELLED)
def test_a_plate_in_place_of_a_model_is_warned_of(grids, crs, place, official):
    given = at(place, frame="ITRF2020", epochs=2026.5)
    with pytest.warns(frames.FramesWarning, match="its own model.*leave out plate"):
        frames.transform(given, target=crs, to_epoch=official, plate="EURA", grids=grids)


def test_later_points_in_another_country_get_their_own_route(grids):
    """Denmark's tie of ED50 is a Helmert transformation, and Catalonia's a grid."""
    danish, catalan = [10.0, 56.0], [2.1, 41.5]
    for order in ([danish, catalan, danish], [catalan, danish, catalan]):
        transformer = frames.Transformer("EPSG:4230", "EPSG:4258", grids=grids)
        for place in order:
            alone = frames.transform(place, "EPSG:4230", "EPSG:4258", grids=grids)
            assert transformer(place) == pytest.approx(alone, abs=1e-11)
            points = frames.Points(None, [place], form="geographic")
            assert transformer(points).coordinates[0] == pytest.approx(alone, abs=1e-11)


@pytest.mark.parametrize(
    ("datum", "operation", "place"),
    [
        ("OSGB36", 1314, [-0.1, 51.5, 0.0]),
        ("potsdam", 1777, [8.0, 50.0, 0.0]),
        ("hermannskogel", 1618, [13.0, 47.5, 0.0]),
        ("nzgd49", 1564, [174.8, -41.3, 0.0]),
    ],
)
def test_a_datum_named_in_a_proj_string_is_epsgs(tmp_path, datum, operation, place):
    projection = f"+proj=tmerc +lon_0={place[0]} +datum={datum}"
    via = f"EPSG:{operation}"
    found = frames.transform(at(place, crs="EPSG:4979"), target=projection, via=via)
    shift = pyproj.Transformer.from_pipeline(via)
    latitude, longitude = shift.transform(place[1], place[0], direction="INVERSE")
    right = pyproj.Proj(projection)(longitude, latitude)
    np.testing.assert_allclose(found.coordinates[0, :2], right, rtol=0, atol=0.01)

    frames.write(found, tmp_path / "grid.csv")
    back = frames.transform(tmp_path / "grid.csv", target="EPSG:4979", via=via)
    assert (np.abs(back.coordinates[0] - place) < [1e-9, 1e-9, 1e-4]).all()
