"""GeoPackage, Shapefile and KML, against GeoPandas and pyproj."""

import io
import re
import sys
import zipfile

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

import frames
from frames import FramesWarning, InputError, Points
from frames.core.coordinates import to_crs

geopandas = pytest.importorskip("geopandas")
pytest.importorskip("pyogrio")

PLACES = {2263: (-73.7, 40.7), 2180: (21.0, 52.2), 5513: (14.4, 50.1), 2048: (18.4, -33.9)}


def layer(code):
    geometry = geopandas.points_from_xy(*np.transpose([PLACES[code]]))
    frame = geopandas.GeoDataFrame(
        {"NAME": ["A"]}, geometry=geometry, crs=pyproj.CRS(code).geodetic_crs
    )
    return frame.to_crs(code)


@pytest.mark.parametrize("extension", ["gpkg", "shp"])
@pytest.mark.parametrize("code", PLACES)
def test_a_crss_unit_and_axes_are_those_of_a_gis_both_ways(tmp_path, code, extension):
    base = pyproj.CRS(code).geodetic_crs
    layer(code).to_file(tmp_path / f"theirs.{extension}")
    points = frames.read(tmp_path / f"theirs.{extension}")
    assert points.names == ("A",)
    assert_allclose(to_crs(points, base.to_wkt()).coordinates, [PLACES[code]], rtol=0, atol=1e-7)
    frames.write(points, tmp_path / f"ours.{extension}")
    found = geopandas.read_file(tmp_path / f"ours.{extension}").to_crs(base)
    assert_allclose(found.get_coordinates(), [PLACES[code]], rtol=0, atol=1e-7)


def test_geocentric_points_lie_on_the_map_in_their_own_frame(tmp_path):
    place = pyproj.Transformer.from_crs(4979, 4978, always_xy=True).transform(-70.5, -33.4, 720)
    frames.write(Points("A", [place], frame="ITRF2014"), tmp_path / "a.gpkg")
    found = geopandas.read_file(tmp_path / "a.gpkg")
    assert found.crs.to_epsg() == 9000
    assert_allclose(found.get_coordinates(include_z=True), [[-70.5, -33.4, 720]], atol=1e-4)
    assert frames.read(found).coordinates.tolist() == [list(place)]


def test_local_points_have_no_crs_and_leave_none_behind(tmp_path):
    layer(2180).to_file(tmp_path / "a.shp")
    frames.write(
        Points("AB", np.ma.masked_invalid([[1, 2], [np.nan] * 2]), axes="ne"), tmp_path / "a.shp"
    )
    found = geopandas.read_file(tmp_path / "a.shp")
    assert (found.crs, found.geometry[0].x, found.geometry[1]) == (None, 2, None)
    assert frames.read(tmp_path / "a.shp").axes == "ne"


def test_a_layer_is_chosen_and_a_zipped_shapefile_read(tmp_path):
    for code in (2180, 2263):
        layer(code).to_file(tmp_path / "a.gpkg", layer=f"in {code}")
    with pytest.raises(InputError, match="layers in 2180, in 2263; choose"):
        frames.read(tmp_path / "a.gpkg")
    assert frames.read(tmp_path / "a.gpkg", sheet="in 2263").crs == "EPSG:2263"
    layer(2180).to_file(tmp_path / "b.shp")
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        for part in tmp_path.glob("b.*"):
            archive.write(part, part.name)
    assert frames.read(tmp_path / "packed.zip").crs == "EPSG:2180"


def kml(*placemarks):
    folders = "".join(
        f"<Folder><name>{name}</name><Placemark><name>{name}</name><Point>{mode}"
        f"<coordinates>{place}</coordinates></Point></Placemark></Folder>"
        for name, mode, place in placemarks
    )
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'


def test_kml_altitudes_are_above_sea_level_or_none(tmp_path):
    absolute = "<altitudeMode>absolute</altitudeMode>"
    text = kml(("A", absolute, "-3.7,40.4,650"), ("B", absolute, "-3.8,40.5,0"))
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", text)
    for source in (io.StringIO(text), tmp_path / "a.kmz"):
        points = frames.read(source)
        assert (points.names, points.height_kind, points.columns) == (
            ("A", "B"),
            "gravity-related",
            {},
        )
        assert points.coordinates.tolist() == [[-3.7, 40.4, 650], [-3.8, 40.5, 0]]
    bare = re.sub(
        "</?Document>|<Folder><name>A</name>|</Folder>", "", kml(("A", "", "-3.7,40.4,0"))
    )
    assert frames.read(io.BytesIO(bare.encode("utf-16"))).dimension == 2
    with pytest.warns(FramesWarning, match="above the ground"):
        assert frames.read(io.StringIO(text.replace("absolute", "relativeToGround"))).dimension == 2


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio.raw", None)
    with pytest.raises(InputError, match=r"is KML, which needs pyogrio.*frames\[gis\]"):
        frames.read(io.StringIO(kml(("A", "", "1,2"))))
