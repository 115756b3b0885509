"""GeoPackage and Shapefile, against GeoPandas and pyproj."""

import sqlite3
import sys
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose

import frames
from frames import FramesWarning, InputError, Points
from frames.core.coordinates import to_crs
from frames.support.files import whole_file

geopandas = pytest.importorskip("geopandas")
pyogrio = pytest.importorskip("pyogrio")
shapely = pytest.importorskip("shapely")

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
    (tmp_path / "a.prj").rename(tmp_path / "a.PRJ")
    points = Points("AB", np.ma.masked_invalid([[1, 2], [np.nan] * 2]), axes="ne")
    with pytest.warns(FramesWarning, match="1 point with no position"):
        frames.write(points, tmp_path / "a.shp")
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


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    layer(2180).to_file(tmp_path / "a.gpkg")
    monkeypatch.setitem(sys.modules, "pyogrio.raw", None)
    with pytest.raises(InputError, match=r"is a GeoPackage, which needs pyogrio.*frames\[gis\]"):
        frames.read(tmp_path / "a.gpkg")


POINT = Points("A", [[1.5, 2.5]])
US_FOOT = 1200 / 3937


def with_z(z, crs=4326, place=(-74, 40.5), **columns):
    shapes = [shapely.Point(*place, z)]
    return geopandas.GeoDataFrame({"name": ["P"], **columns}, geometry=shapes, crs=crs)


def zipped(folder, pattern):
    with zipfile.ZipFile(folder / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for part in folder.glob(pattern):
            archive.write(part, part.name)
    return folder / "packed.zip"


@pytest.mark.parametrize("kind", ["gpkg", "shp", "geojson", "GeoDataFrame"])
def test_a_z_of_zero_does_not_hide_the_heights_in_an_attribute(tmp_path, kind):
    def read(frame, **options):
        if kind != "GeoDataFrame":
            frame.to_file(tmp_path / f"a.{kind}")
            frame = tmp_path / f"a.{kind}"
        return frames.read(frame, **options).coordinates[0, 2]

    for title in ("Elevation", "h"):
        with pytest.warns(FramesWarning, match=f"Z of 1 point is 0, .* attribute '{title}'"):
            assert read(with_z(0, **{title: [123.4]})) == 0
        assert read(with_z(0, **{title: [123.4]}), columns=f"{title}=h") == 123.4
    assert read(with_z(5, Elevation=[123.4])) == 5
    assert read(with_z(5, Elevation=[123.4]), columns="Elevation=h") == 123.4
    assert read(with_z(0, Elevation=[0.0])) == 0


def test_an_ellipsoidal_attribute_does_not_take_the_height_system_of_a_missing_z(tmp_path):
    layer = with_z(0, "EPSG:6349", HAE=[75.0])
    layer.set_geometry(layer.force_2d()).to_file(tmp_path / "a.shp")
    points = frames.read(tmp_path / "a.shp")
    assert (points.crs, points.coordinates[0, 2]) == ("EPSG:6318", 75)
    with pytest.raises(frames.InputError, match=r"give the \.shp file"):
        frames.read(tmp_path / "a.shx")
    with pytest.raises(frames.InputError, match="dBASE table"):
        frames.read(tmp_path / "a.dbf")


def test_a_layer_that_was_merged_from_a_flat_one_and_another_unit_are_named():
    layer = pd.concat([with_z(0, Elevation=[123.4]), with_z(130.2, Elevation=[130.2])])
    with pytest.warns(FramesWarning, match="Z of 1 point is 0"):
        frames.read(layer)
    with pytest.warns(FramesWarning, match="'Z_units' names another"):
        assert frames.read(with_z(100, Z_units=["feet"])).coordinates[0, 2] == 100


def test_no_data_in_feet_is_noticed():
    with pytest.warns(FramesWarning, match="height of -9999 "):
        frames.read(with_z(-9999, "EPSG:2263"))


@pytest.mark.parametrize("form", ["plain", "upper case", "zipped", "upper case, zipped"])
@pytest.mark.parametrize(
    ("crs", "height"),
    [("6318+5703", 100), ("4269+6360", 100 * US_FOOT), ("26918+6360", 100 * US_FOOT),
     ("4326+5715", -100)],
)  # fmt: skip
def test_a_shapefile_keeps_its_vertical_crs(tmp_path, crs, height, form):
    with_z(100, f"EPSG:{crs}").to_file(path := tmp_path / "a.shp")
    if "upper" in form:
        for part in list(tmp_path.iterdir()):
            part.rename(part.with_name(part.name.upper()))
        path = tmp_path / "A.SHP"
    points = frames.read(zipped(tmp_path, "[aA].*") if "zipped" in form else path)
    assert (points.crs, points.coordinates[0, 2]) == (f"EPSG:{crs}", pytest.approx(height))
    frames.write(points, tmp_path / "ours.shp")
    assert frames.read(tmp_path / "ours.shp").crs == f"EPSG:{crs}"
    stated = pyproj.CRS((tmp_path / "ours.prj").read_text())
    assert stated.sub_crs_list[1].to_epsg() == int(crs[-4:])
    assert geopandas.read_file(tmp_path / "ours.shp").geometry[0].z == pytest.approx(100)


@pytest.mark.parametrize("unit", [1.0, US_FOOT])
@pytest.mark.parametrize("code", [4269, 26918, 2263])
def test_esris_ellipsoidal_heights_have_a_unit_of_their_own(tmp_path, code, unit):
    with_z(100, code).to_file(tmp_path / "a.shp")
    text = pyproj.CRS(code).to_wkt("WKT1_ESRI")
    text += (
        f',VERTCS["NAD_1983",{text[text.index("DATUM") : text.index(",PRIMEM")]},'
        'PARAMETER["Vertical_Shift",0.0],PARAMETER["Direction",1.0],'
        f'UNIT["{"Meter" if unit == 1 else "Foot_US"}",{unit}]]'
    )
    (tmp_path / "a.prj").write_text(text)
    for source in (tmp_path / "a.shp", with_z(100, text)):
        points = frames.read(source)
        assert points.coordinates[0, 2] == pytest.approx(100 * unit)
        assert points.height_kind == "ellipsoidal"


def test_a_vertical_shift_is_named(tmp_path):
    with_z(100, "EPSG:6349").to_file(tmp_path / "a.shp")
    text = (tmp_path / "a.prj").read_text()
    (tmp_path / "a.prj").write_text(text.replace('Shift",0.0', 'Shift",-0.25'))
    with pytest.warns(FramesWarning, match="Vertical_Shift of -0.25"):
        frames.read(tmp_path / "a.shp")


def test_a_zipped_shapefile_is_not_unpacked_without_limit(tmp_path):
    layer(2180).to_file(tmp_path / "a.shp")
    with (tmp_path / "a.dbf").open("ab") as file:
        file.write(bytes(33 * 2**20))
    with pytest.raises(InputError, match="unpacks to over 100 times its size"):
        frames.read(zipped(tmp_path, "a.*"))


def test_what_a_shapefile_cannot_hold_is_named(tmp_path):
    columns = {"measured by": ["é" * 200], "measured bé": [1e30], "frames_fmt": ["x"]}
    with pytest.warns(FramesWarning) as remarks:
        frames.write(POINT.replace(columns=columns), tmp_path / "a.shp")
    titles, texts = (str(remark.message) for remark in remarks)
    assert "'measured bé' becomes 'measured_1'" in titles
    assert "measured by are cut to 254 bytes" in texts
    found = geopandas.read_file(tmp_path / "a.shp").iloc[0]
    assert (found["measured b"], float(found["measured_1"])) == ("é" * 127, 1e30)
    assert frames.read(tmp_path / "a.shp").columns["frames_f_1"] == ("x",)


@pytest.mark.parametrize("folder", ["plain", "now!"])
@pytest.mark.parametrize(("theirs", "ours"), [("marks", "points"), ("Points", "points_2")])
def test_a_geopackage_keeps_its_other_layers(tmp_path, command, theirs, ours, folder):
    layer(2180).to_file(made := tmp_path / "made.gpkg", layer=theirs)
    with closing(sqlite3.connect(made)) as database:
        database.executescript("CREATE TABLE notes (text TEXT); INSERT INTO notes VALUES ('kept')")
    (tmp_path / folder).mkdir()
    path = made.rename(tmp_path / folder / "a.gpkg")
    for x in (7, 1.5):
        (tmp_path / "in.csv").write_text(f"name,x,y\nA,{x},2.5\n")
        done = command("convert", tmp_path / "in.csv", "-o", path)
        assert done.err.count(f"keeps its other layers ({theirs}, notes)") == 1
    with pytest.warns(FramesWarning, match=f"'{ours}', which frames wrote, is read"):
        assert frames.read(path).coordinates.tolist() == [[1.5, 2.5]]
    assert list(path.parent.iterdir()) == [path]
    path.rename(made)
    assert {*pyogrio.list_layers(made)[:, 0]} == {theirs, ours, "notes"}
    assert geopandas.read_file(made, layer=theirs).equals(layer(2180))
    assert geopandas.read_file(made, layer="notes").text.tolist() == ["kept"]


def test_a_geopackage_stays_as_it_was_if_writing_fails(tmp_path, monkeypatch):
    layer(2180).to_file(path := tmp_path / "a.gpkg", layer="marks")
    before, write = path.read_bytes(), pyogrio.raw.write
    monkeypatch.setattr(pyogrio.raw, "write", lambda *given, **more: write(*given, **more) + 1)
    with pytest.raises(InputError, match="cannot write"):
        frames.write(POINT, path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize("extension", ["gpkg", "shp"])
def test_our_own_file_is_replaced_without_a_word_in_any_folder(tmp_path, extension):
    (tmp_path / "now!").mkdir()
    for points in (Points("B", [[7.0, 9.0]]), POINT):
        frames.write(points, path := tmp_path / "now!" / f"a.{extension}")
    assert frames.read(path).names == ("A",)


def test_a_file_written_under_a_scratch_name_keeps_layers_and_companions(tmp_path):
    layer(2180).to_file(tmp_path / "a.gpkg", layer="marks")
    with whole_file(tmp_path / "a.gpkg") as scratch, pytest.warns(FramesWarning, match="a.gpkg ke"):
        frames.write(POINT, scratch)
    assert {*pyogrio.list_layers(tmp_path / "a.gpkg")[:, 0]} == {"marks", "points"}
    with whole_file(tmp_path / "a.shp") as scratch:
        frames.write(POINT, scratch)
    assert geopandas.read_file(tmp_path / "a.shp").name.tolist() == ["A"]


def test_a_zipped_folder_is_read_and_a_missing_companion_named(tmp_path):
    with_z(100, "EPSG:6349").to_file(tmp_path / "a.shp")
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, f"survey/{part.name}")
            archive.writestr(f"__MACOSX/survey/._{part.name}", "x")
    assert frames.read(tmp_path / "packed.zip").crs == "EPSG:6318+5703"
    (tmp_path / "a.dbf").unlink()
    with pytest.warns(FramesWarning, match=r"no \.dbf file"):
        assert frames.read(tmp_path / "a.shp").coordinates.tolist() == [[-74, 40.5, 100]]
    (tmp_path / "a.shx").unlink()
    with pytest.raises(InputError, match=r"\.shx file is not beside it"):
        frames.read(tmp_path / "a.shp")
