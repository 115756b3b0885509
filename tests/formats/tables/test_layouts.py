"""Tables as other people lay them out: no unused column may change the meaning of a used one."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import frames
from frames import FramesWarning, InputError
from frames.core.attachments import Stated
from frames.core.points import attached
from frames.formats.tables.headers.titles import _SYSTEMS
from tests.formats.saved import read_quietly, saved, workbook

US_FOOT = 1200 / 3937
PLACE = [-(70 + 36 / 60 + 18 / 3600), -(33 + 30 / 60 + 4.5 / 3600)]
SPLIT = {
    "titled": "pt,Lat Deg,Lat Min,Lat Sec,Lon Deg,Lon Min,Lon Sec\nA,-33,30,4.5,-70,36,18\n",
    "letters": "pt,lat_d,lat_m,lat_s,lon_d,lon_m,lon_s\nA,-33,30,4.5,-70,36,18\n",
    "shuffled": "pt,lat_sec,lon_sec,lat_min,lon_min,lat,lon\nA,4.5,18,30,36,-33,-70\n",
    "merged": "pt,Latitude,,,Longitude,,\nA,-33,30,4.5,-70,36,18\n",
    "merged, lettered": "pt,Latitude,,,,Longitude,,,\nA,33,30,4.5,S,70,36,18,W\n",
    "bare parts": "pt,Lat,Min,Sec,Lon,Min,Sec\nA,-33,30,4.5,-70,36,18\n",
    "two rows": "pt,Latitude,,,Longitude,,\n,D,M,S,D,M,S\nA,-33,30,4.5,-70,36,18\n",
    "signs": "pt;Lat °;Lat ';Lat '';Lon °;Lon ';Lon ''\nA;-33;30;4,5;-70;36;18\n",
    "Spanish": "pt;Latitud;;;;Longitud;;;\n;grados;minutos;segundos;;grados;minutos;segundos;\n"
    "A;33;30;4,5;S;70;36;18;O\n",
    "German": "pt;Breite Grad;Breite Min;Breite Sek;Länge Grad;Länge Min;Länge Sek\n"
    "A;-33;30;4,5;-70;36;18\n",
    "all negative": "pt,Lat,Min,Sec,Lon,Min,Sec\nA,-33,-30,-4.5,-70,-36,-18\n",
    "decimal minutes": "pt,lat,lat min,NS,lon,lon min,EW\nA,33,30.075,S,70,36.3,W\n",
    "hemispheres": "pt,Lat,Lat hem,Lon,Lon hem\nA,33.50125,S,70.605,W\n",
    "hemispheres first": "pt,N/S,lat,E/W,lon\nA,South,33.50125,West,70.605\n",
    "hemispheres last": "pt,lat,lon,N/S,E/W\nA,33.50125,70.605,s,w\n",
    "odd titles": "pt,lat,a,lon,b\nA,33.50125,S,70.605,W\n",
    "EXIF": "pt,GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef\nA,33.50125,S,70.605,W\n",
    "sign and letter": "pt,lat,N/S,lon,E/W\nA,-33.50125,S,-70.605,W\n",
    "brackets": "pt,lat,lon\nA,33 30 04.5(S),70.605 (W)\n",
    "in titles": "pt,S LAT,W LON\nA,33 30 04.5,70 36 18\n",
    "after titles": "pt,Latitude (°S),Longitud Oeste\nA,33.50125,70.605\n",
    "with units": "pt,Lat (deg S),Lon [degrees_west]\nA,33.50125,70.605\n",
    "one for both": "pt,lat,lon,Hemisphere\nA,33.50125,70.605,SW\n",
    "French": "Nom;Latitude;Minutes;Secondes;Sens;Longitude;Minutes;Secondes;Sens\n"
    "A;33;30;4,5;S;70;36;18;O\n",
    "words": "pt,latitud,longitud,a,b\nA,33.50125,70.605,Sur,Oeste\n",
    "spaced": "pt lat lon\nA 33 30 04.5(S) 70 36 18(W)\n",
}


@pytest.mark.parametrize("layout", SPLIT)
def test_parts_of_an_angle_are_joined(tmp_path, layout):
    points = read_quietly(tmp_path, SPLIT[layout])
    assert_allclose(points.coordinates, [PLACE], rtol=1e-14)
    assert points.columns == {}


def test_parts_are_joined_in_workbooks_dataframes_and_without_a_header(tmp_path):
    row = ["A", -33, 30, 4.5, -70, 36, 18]
    book = workbook(tmp_path, points=[["pt", "Latitude", None, None, "Longitude"], row])
    frame = pd.read_csv(io.StringIO(SPLIT["merged"]))
    listed = io.StringIO(" ".join(map(str, row)))
    for points in (
        frames.read(book),
        frames.read(frame),
        frames.read(listed, columns="name,lat,lat_min,lat_sec,lon,lon_min,lon_sec"),
    ):
        assert_allclose(points.coordinates, [PLACE], rtol=1e-14)


def test_the_sign_survives_zero_degrees(tmp_path):
    points = read_quietly(tmp_path, "pt,Lat,Min,Sec,Lon,Min,Sec\nA,-0,30,0,0,-45,0\n")
    assert_array_equal(points.coordinates, [[-0.75, -0.5]])


@pytest.mark.parametrize(
    "content",
    [
        "name,lat,lon,code\nA,40.5,3.5,W\n",
        "name,lat,lon,ns\nA,40.5,3.5,12\n",
        "name,lat,lon,sats,age\nA,40.5,3.5,12,1\n",
        "name,lat,lon,unit\nA,40.5,3.5,Team 4\n",
        "name;lat;lon;Datum\nA;40,5;3,5;01.02.2024\n",
    ],
)
def test_columns_that_only_look_like_parts_pass_through(tmp_path, content):
    points = read_quietly(tmp_path, content)
    assert_array_equal(points.coordinates, [[3.5, 40.5]])
    assert points.columns


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("pt,lat,a,b,lon,c,d\nA,45,57,20.8,-78,4,16.9\n", {}, "lat_min and lat_sec"),
        ("pt,lat,,lon,\nA,40,5,3,25\n", {}, "whole degrees"),
        ("A,45,57,20.8,-78,4,16.9\n", {"columns": "name,lat,-,-,lon,-,-"}, "whole degrees"),
        ("pt,lat,lon,,,,\nA,45,-78,57,20.8,4,16.9\n", {}, "cells for"),
        ("pt,lat,lon,,,h\nA,45,-78,57,20.8,4\n", {}, "whole degrees"),
        (SPLIT["merged"] + "B,-33,30,4.5,-70,36,18\nC,-33,90,4.5,-70,36,18\n", {}, "line 4"),
        ("pt,lat,lon,elevation,elev_unit\nA,1.5,2.5,3000,F\n", {}, "not a known unit"),
        ("pt,lat,lon,Prime meridian\nA,48.5,0.1,Paris\n", {}, "from Greenwich"),
        ("pt,lat,N/S,lon,E/W\nA,0007.038,N,00031.000,E\n", {}, "line 2.*NMEA"),
        ("pt,e,n,SPC Zone\nA,1.5,2.5,CA 3\nB,1.5,2.5,CA 4\n", {}, "zones CA 3, CA 4"),
        (SPLIT["titled"], {"columns": "Lat Sec=-"}, "part of the angle"),
        (SPLIT["hemispheres"], {"columns": "Lat hem=-"}, "part of the angle"),
        (SPLIT["titled"] + "B,-33,,4.5,-70,36,18\n", {}, "line 3: a part"),
        (SPLIT["titled"] + "B,-33,61,4.5,-70,36,18\n", {}, "line 3.*60 or more"),
        (SPLIT["hemispheres"] + "B,33.5,,70.6,W\n", {}, "line 3: expected the hemisphere"),
        (SPLIT["hemispheres"] + "B,-33.5,N,70.6,W\n", {}, "line 3.*minus sign"),
        ("Pt,N,E,Units\n1,5.5,6.5,ft\n2,5.5,6.5,m\n", {}, "line 3.*one unit"),
        ("Pt,N (m),E (m),Units\n1,5.5,6.5,ft\n", {}, "says ft"),
        ("Pt,N,E,Units\n1,5.5,6.5,ft\n", {"length_unit": "m"}, "says ft"),
        ("Pt,N,E,Units\n1,5.5,6.5,yards\n", {}, "not a known unit"),
        ("Pt,N,E,CS name\n1,5.5,6.5,County grid (ft)\n", {}, "mentions a unit"),
        ("Pt,N,E,UTM zone\n1,5.5,6.5,29T\n2,5.5,6.5,30T\n", {}, "zones 29, 30"),
        ("Pt,lat,lon,Datum\n1,5.5,6.5,NAD27\n2,5.5,6.5,NAD83\n", {}, "one datum"),
        ("BM 12 10.5 20.5 30.5\nB 11.5 21.5 31.5\n", {"columns": "PENZD"}, "line 1.*shifted"),
        ("A,1.5,2.5,3.5,pin\nBM,12,1.5,2.5,3.5 nail\n", {"columns": "PNEZD"}, "line 2.*shifted"),
        ("pt e n z note\nA 1.5 2.5 3.5 pin\nBM 12 1.5 2.5 3.5\n", {}, "line 3.*shifted"),
        ("remark\n" * 600 + "name,x,y\nA,1,2\n", {}, "limit of its first 500 lines"),
        ("name,x,y" + ",c" * 1000 + "\nA,1,2\n", {}, "over 1,000 columns"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else None,
)
def test_what_cannot_be_used_is_refused_with_the_cause(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        frames.read(saved(tmp_path, content), **options)


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("# Longitudes are positive west\npt,lat,lon\nA,1.5,2.5\n", "positive west", [2.5, 1.5]),
        ("Angles in DDD.MMSS\npt,lat,lon\nA,1.5,2.5\n", "DDD.MMSS", [2.5, 1.5]),
        ("pt,lat,lon,quadrant\nA,1.5,2.5,SW\n", "hemisphere", [2.5, 1.5]),
        ("pt,lat,lon,Depth (m)\nA,1.5,2.5,30\n", "Depth", [2.5, 1.5]),
        ("pt,x,y,epoch,month\nA,1.5,2.5,2020,7\n", "whole years", [1.5, 2.5]),
        ("pt,x,y,sigma,Confidence\nA,1.5,2.5,0.1,95%\n", "Confidence", [1.5, 2.5]),
        ("pt,North(x),East(y),Elev(h),B,L,H\nA,2,1,30,36,117,25\n", "from Elev", [1, 2, 30]),
    ],
)
def test_what_may_bear_on_the_numbers_is_named(tmp_path, content, message, expected):
    with pytest.warns(FramesWarning) as caught:
        assert frames.read(saved(tmp_path, content)).coordinates.tolist() == [expected]
    assert any(message in str(warning.message) for warning in caught)


def test_a_column_gives_the_unit_of_the_sigmas(tmp_path):
    points = read_quietly(tmp_path, "pt,x,y,sx,sy,sigma_unit\nA,1.5,2.5,3,4,mm\n")
    assert_allclose([*points.coordinates[0], *points.sigmas[0]], [1.5, 2.5, 0.003, 0.004])


def test_a_row_that_does_not_fit_is_named(tmp_path):
    rows = [f"P{at},{500100.5 + 7 * at},{4400200.5 - 9 * at},10.5" for at in range(6)]
    for odd, cause in (
        ("Q,4400210.5,500110.5,10.5", "swapped"),
        ("500110.5,4400210.5,10.5,7", "name"),
    ):
        with pytest.warns(FramesWarning, match=f"line 8: .*{cause}"):
            frames.read(saved(tmp_path, "\n".join(["name,e,n,h", *rows, odd])))


@pytest.mark.parametrize("extra", ["HA,VA,SD", "Hz,V,SD (m)", "HI,HT,SD", "Az,El,SD"])
def test_a_total_stations_readings_pass_through(tmp_path, extra):
    points = read_quietly(tmp_path, f"Pt,N,E,Z,{extra}\n101,2.5,1.5,3.5,58.1,89.5,40.031\n")
    assert_array_equal(points.coordinates, [[1.5, 2.5, 3.5]])
    assert points.sigmas is None


@pytest.mark.parametrize(
    ("title", "kind"),
    [
        *((title, "gravity-related") for title in [
            "Orthometric height", "H_ortho", "ELEVATION_MSL", "Ortho. Hgt.", "RL", "Z (MSL)",
            "Height above sea level", "Elevation (m a.s.l.)", "MSL", "Height (AHD)", "NAVD88",
            "Altura ortométrica", "Cota (msnm)", "Altitud sobre el nivel del mar", "Normalhöhe",
            "Höhe ü. NHN", "Höhe (m ü. M.)", "orthometrische Höhe", "Altitude NGF",
            "Hauteur orthométrique", "Altitude normale", "Altitude ortométrica", "Cota NMM",
            "Altitude acima do nível do mar", "height above geoid", "mAHD",
        ]),
        *((title, "ellipsoidal") for title in [
            "Ellipsoidal height", "ELLIPSOIDAL_M", "EL HGT", "Ellip. Hgt. [m]", "HAE", "h_ell",
            "Ellipsoid Height (Global)", "WGS84 Ellip. Height", "Altura elipsoidal",
            "ellipsoidische Höhe", "Hauteur ellipsoïdale", "Altitude geométrica",
            "Elevation (ellipsoidal)", "height_above_ellipsoid",
        ]),
        *((title, "doubtful") for title in ["Elevation", "H", "Altitude", "Cota", "Höhe"]),
        *((title, None) for title in ["h", "Height", "Z", "Altura"]),
    ],
)  # fmt: skip
def test_a_title_gives_the_kind_of_height(tmp_path, title, kind):
    points = read_quietly(tmp_path, f"name,lat,lon,{title}\nA,50.8,4.36,100.5\n")
    doubtful = attached(points, Stated).doubtful_height
    assert points.coordinates[0, 2] == 100.5
    assert (points.height_kind or (doubtful and "doubtful")) == kind


@pytest.mark.parametrize(
    "title", ["geoid_height", "Geoid height (m)", "xi", "eta (arcsec)", "Antenna height"]
)
def test_what_is_no_height_passes_through(tmp_path, title):
    points = read_quietly(tmp_path, f"name,lat,lon,h,{title}\nA,50.8,4.36,100.5,43.5\n")
    assert points.columns == {title: ("43.5",)}


@pytest.mark.parametrize(
    "titles", ["ELEVATION_MSL,ELLIPSOIDAL_M", "Elevation,Ellipsoidal height", "H,h", "RL,Height"]
)
def test_of_two_heights_both_are_kept(tmp_path, titles):
    other, ellipsoidal = titles.split(",")
    kept = "H_original" if other == "H" else other
    table = f"name,lat,lon,{titles}\nA,47.19,-119.28,349.672,329.021\n"
    points = read_quietly(tmp_path, table)
    assert (points.coordinates[0, 2], points.columns) == (329.021, {kept: ("349.672",)})
    compound = read_quietly(
        tmp_path, table.replace("name", "crs,name").replace("A,", "EPSG:6349,A,")
    )
    assert (compound.coordinates[0, 2], compound.columns) == (349.672, {ellipsoidal: ("329.021",)})


@pytest.mark.parametrize("columns", ["Ellipsoidal height=-", "Ellipsoidal height=-,Ortho=h"])
def test_no_renaming_makes_a_sea_level_height_ellipsoidal(tmp_path, columns):
    for title in ("Elevation", "Ortho"):
        table = f"name,lat,lon,{title},Ellipsoidal height\nA,47.19,-119.28,349.672,329.021\n"
        assert read_quietly(tmp_path, table, columns=columns).height_kind == "gravity-related"


@pytest.mark.parametrize("column", ["Height type;Orthometric", "Vertical datum;DHHN12"])
def test_a_column_gives_the_kind_of_height(tmp_path, column):
    title, cell = column.split(";")
    points = read_quietly(tmp_path, f"pt,lat,lon,Height,{title}\nA,1.5,2.5,3.5,{cell}\n")
    assert points.height_kind == "gravity-related"


def test_each_named_height_system_is_that_of_its_code():
    for word, code in _SYSTEMS.items():
        name = re.sub(r"\W", "", pyproj.CRS(code).name.lower())
        assert name.replace("ngfign", "ign").startswith(word.replace("aod", "odn"))


EMLID = (
    "Name,Easting,Northing,Elevation,Longitude,Latitude,Ellipsoidal height,Easting RMS,"
    "Northing RMS,Elevation RMS,Lateral RMS,Antenna height,Antenna height units,Correction type,"
    "Base easting,Base ellipsoidal height,CS name\n"
)


def test_emlid_in_global_coordinates(tmp_path):
    row = "P,,,,-101.25,21.5,2060.4,0.011,0.012,0.015,0.016,1.8,m,RTK,,2059.1,Global CS\n"
    points = read_quietly(tmp_path, EMLID + row)
    assert_array_equal(points.coordinates, [[-101.25, 21.5, 2060.4]])
    assert_allclose(points.sigmas, [[0.011, 0.012, 0.015]])
    with pytest.raises(InputError, match="says feet"):
        frames.read(saved(tmp_path, EMLID + row.replace(",m,", ",ft,")))


def test_emlid_on_a_grid_in_feet_lies_where_its_latitude_says(tmp_path):
    east, north = pyproj.Transformer.from_crs(6318, 6457, always_xy=True).transform(-89.67, 40.71)
    name = "NAD83(2011) / Illinois West (ftUS) + NAVD88(GEOID18) height (ftUS)"
    row = (
        f"P,{east},{north},570.1,-89.67,40.71,461.9,0.04,0.04,0.03,0.05,6.8,ft,RTK,1.5,4.5,{name}\n"
    )
    with pytest.warns(FramesWarning, match="Longitude, Latitude pass through"):
        points = frames.read(saved(tmp_path, EMLID + row))
    assert points.crs == "EPSG:6457+6360"
    assert_allclose(points.coordinates, np.array([[east, north, 570.1]]) * US_FOOT, rtol=1e-14)
    assert_allclose(points.sigmas, np.array([[0.04, 0.04, 0.03]]) * US_FOOT)


@pytest.mark.filterwarnings("ignore:.*numbered")
@pytest.mark.parametrize(
    ("content", "expected", "labels"),
    [
        (
            "#Label,X/Easting,Y/Northing,Z/Altitude\ng,1.5,2.5,3.5\n",
            [1.5, 2.5, 3.5],
            {"form": "grid"},
        ),
        ("#Label,X/Longitude,Y/Latitude\ng,1.5,2.5\n", [1.5, 2.5], {"form": "geographic"}),
        (
            "# CoordinateSystem: "
            f"{pyproj.CRS(2263).to_wkt('WKT1_GDAL')}\n"
            "#Label,X/Easting,Y/Northing\ng,3937,7874\n",
            [1200, 2400],
            {"crs": "EPSG:2263"},
        ),
        (
            '#CRS: GEOGCRS["WGS 84",ID["EPSG",4326]]\n'
            "mapX,mapY,sourceX,sourceY,enable\n60.5,29.5,2.5,-6.5,1\n",
            [60.5, 29.5],
            {"crs": "EPSG:4326", "form": "geographic"},
        ),
        (
            "#CRS: "
            f"{pyproj.CRS(2180).to_wkt()}\n"
            "mapX,mapY,pixelX,pixelY\n637231.5,486757.5,2.5,-6.5\n",
            [637231.5, 486757.5],
            {"crs": "EPSG:2180", "form": "grid"},
        ),
        (
            "Name,Latitude (Global),Longitude (Global)\nA,N39°30'00\",W105°15'00\"\n",
            [-105.25, 39.5],
            {},
        ),
        (
            "Name,Latitude (NAD27),Longitude (NAD27)\nA,39.5,-105.25\n",
            [-105.25, 39.5],
            {"frame": "NAD27"},
        ),
        ("Name,Lat,Lon,Datum\nA,39.5,-3.25,ED50\n", [-3.25, 39.5], {"frame": "ED50"}),
        ("Point,Northing,Easting,Units\n1,7874,3937,US survey feet\n", [1200, 2400], {}),
        ("Point,E,N,Z,Vertical units\n1,1.5,2.5,3937,usft\n", None, {}),
        ("Point,lat,lon,Angle unit\n1,50,2.5,gon\n", [2.25, 45], {}),
        ("#Label,X/Easting,Y/Northing,X_est,Y_est\ng,1.5,2.5,1,2\n", [1.5, 2.5], {}),
        ("pt,POINT_X,POINT_Y,POINT_Z\n1,1.5,2.5,3.5\n", [1.5, 2.5, 3.5], {}),
        ("pt,Latitude (gr),Longitude (gr)\n1,50,2.5\n", [2.25, 45], {}),
        ("pt,lat_degN,lon_degW\n1,50,2.5\n", [-2.5, 50], {}),
        ("pt,latitude,longitude\n,degrees_north,degrees_west\n1,50,2.5\n", [-2.5, 50], {}),
        ("pt,LAT (DEGS),LON (DEGREES)\n1,50,2.5\n", [2.5, 50], {}),
        ("pt,lat,lon,Bezugssystem\n1,50,2.5,DHDN\n", [2.5, 50], {"frame": "DHDN"}),
        ("Point,Westing,Southing\n1,1.5,2.5\n", [-1.5, -2.5], {"form": "grid"}),
        ("Point,E (ft),N (ft),crs\n1,3937,7874,EPSG:2263\n", [1200, 2400], {}),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore:.*is not a known column")
def test_exports_read_with_no_option(tmp_path, content, expected, labels):
    if expected is None:
        points = frames.read(saved(tmp_path, content), length_unit="m")
        expected = [1.5, 2.5, 1200]
    else:
        points = frames.read(saved(tmp_path, content))
    assert_allclose(points.coordinates, [expected], rtol=1e-14)
    assert {key: getattr(points, key) for key in labels} == labels


def test_leica_sigmas_and_those_of_95_percent(tmp_path):
    header = "Point Id,Easting,Northing,Ortho. Hgt.,Ellip. Hgt.,Sd. East,Sd. North,SD Ortho. Hgt."
    points = read_quietly(tmp_path, f"{header}\nA,1.5,2.5,310.3,357.9,0.007,0.008,0.015\n")
    assert_allclose(
        [*points.coordinates[0], *points.sigmas[0]], [1.5, 2.5, 357.9, 0.007, 0.008, 0.015]
    )
    wide = read_quietly(tmp_path, "name,lat,lon,SDLAT(95%),SDLON (2 sigma)\nA,1.5,2.5,1.96,4\n")
    assert_allclose(wide.sigmas, [[2, 1]])


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_heights_that_version_1_passed_on_still_pass(tmp_path):
    table = "name,east,north,se,sn,corr_en,Ortho. Hgt.\nA,1.5,2.5,0.1,0.1,0.0,310.3\n"
    assert frames.read(saved(tmp_path, table)).columns == {"Ortho. Hgt.": ("310.3",)}


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
@pytest.mark.parametrize("other", ["H", "Ortho. Hgt.", "Elevation"])
@pytest.mark.parametrize("labels", [{"crs": "EPSG:25830+5782"}, {"crs": "EPSG:2263+6360"}])
def test_stale_columns_change_nothing_on_the_way_back(tmp_path, other, labels):
    own = "h" if other == "H" else "Ellipsoidal height"
    table = f"pt,e,n,{own},{other},Antenna height units\nA,1.5,2.5,53.5,3.5,ft\n"
    points = frames.read(saved(tmp_path, table), length_unit="m")
    points = points.replace(coordinates=[[1.5, 2.5, 4.25]], height_kind=None, **labels)
    frames.write(points, tmp_path / "a.csv")
    frames.write(points, tmp_path / "b.xlsx", native=True)
    for source in (points.to_dataframe(), tmp_path / "a.csv", tmp_path / "b.xlsx"):
        assert_allclose(frames.read(source).coordinates, [[1.5, 2.5, 4.25]])


def test_a_table_that_version_1_wrote_keeps_its_metres(tmp_path):
    table = "name,east,north,h,Units\n101,315.12,1530.5,30.86,US survey feet\n"
    with pytest.warns(FramesWarning, match="as frames writes one"):
        assert frames.read(saved(tmp_path, table)).coordinates[0, 0] == 315.12


@pytest.mark.parametrize(
    "title", ["LATDD2", "count", "Lat error", "weight", "Height of mast", "vex"]
)
def test_no_meaning_is_guessed_for_an_unknown_title(tmp_path, title):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frames.read(saved(tmp_path, f"name,e,n,{title}\nA,1.5,2.5,7\n"))
    assert not any("if it means" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('<LandXML xmlns="x"><Units/></LandXML>', "LandXML"),
        ('<?xml version="1.0"?>\n<!-- job -->\n<JOBFile/>', "Trimble JobXML"),
        ('<?xml version="1.0"?><gpx></gpx>', "GPX"),
        ("<!DOCTYPE html><html></html>", "a web page"),
        ('<?xml version="1.0"?><survey/>', "XML with the root <survey>"),
        ("{38 915.44} {37 28.22} {5 11}\n", "a GeoEasy file"),
        ('{"a": 1}', "JSON that is not GeoJSON"),
        (f"{'3.04':>9}{'OBSERVATION DATA':>27}{'':24}RINEX VERSION / TYPE\n", "a RINEX file"),
        ("$GPGGA,000000.00,3507.92,N,13937.45,E,4\n", "an NMEA log"),
        ("  0\nSECTION\n  2\nHEADER\n", "an AutoCAD drawing"),
        (b"PAR1\x15\x04", "a Parquet file"),
        (b"II*\x00\x08", "a TIFF image"),
    ],
)
def test_a_format_that_is_not_read_is_called_by_its_name(tmp_path, content, name):
    with pytest.raises(InputError, match=f"table.csv is {re.escape(name)}"):
        frames.read(saved(tmp_path, content))
