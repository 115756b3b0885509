"""What a table states anywhere is used or named, and an odd number does not pass in silence."""

import io
import re

import numpy as np
import pandas as pd
import pyproj
import pytest

import frames
from frames import FramesWarning, InputError
from frames.formats.tables.options import TableOptions
from frames.formats.tables.points.reader import read_point_chunks
from tests.formats.saved import saved, workbook


def read(text, **options):
    return frames.read(io.StringIO(text), **options)


def zone(code, name="A", line="#CRS: EPSG:{}"):
    return f"{line.format(code)}\nPoint,Easting,Northing\n{name},440000,4474000\n"


@pytest.mark.parametrize("line", ["#CRS: EPSG:{}", "# CoordinateSystem: EPSG:{},,", '"#CRS: {}"'])
def test_joined_tables_in_two_crss_are_refused(line):
    with pytest.raises(InputError, match=r"line 4: the rows below are in EPSG:25831"):
        read(zone(25830) + zone(25831, "B", line))
    assert read(zone(25830) + zone(25830, "B", line)).crs == "EPSG:25830"


def test_a_second_crs_is_found_in_a_sheet_and_in_a_late_part(tmp_path):
    rows = [line.split(",") for line in (zone(25830) + zone(25831, "B")).splitlines()]
    with pytest.raises(InputError, match="rows below are in EPSG:25831"):
        frames.read(workbook(tmp_path, points=rows))
    path = saved(tmp_path, zone(25830) + "P,440000,4474000\n" * 5000 + zone(25831, "B"))
    with pytest.raises(InputError, match="line 5004"):
        list(read_point_chunks(path, TableOptions(), size=2**14))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("Point,Easting,Northing\nA,1,2\n" + zone(25831, "B"), "line 3: 'EPSG:25831' is not used"),
        ("#CRS: EPSG:25831\n" + zone(25830), "'EPSG:25830' is not used"),
        ("#CRS: EPSG:25831\nname,e,n,crs\nA,1,2,EPSG:25830\n", "'EPSG:25831' is not used"),
        ("name,east,north,Units\nA,1.5,2.5,m\nB,3.5,4.5,ft\n", "column 'Units' is not used"),
        ("name,e,n\nA,1,2\n# units: feet\nB,3,4\n", "line 3 mentions feet"),
        (zone(25830) + "# Units: feet\nB,3,4\n", "line 4 mentions feet"),
        ("Coordinates in km\nname,e,n\nA,1,2\n", "mentions km"),
        ("# Unidades: pies\nname,e,n\nA,1,2\n", "mentions pies"),
        (zone(25830) + "# EPSG:25831\nB,3,4\n", "line 4 mentions EPSG:25831"),
        ("# Projection: EPSG:2263\nname,e,n\nA,1,2\n", "mentions EPSG:2263"),
        ("# UTM zone 30N\nname,e,n\nA,1,2\n# UTM zone 31N\nB,3,4\n", "mentions zone 31N"),
        ("# NAD83 / A\nname,e,n\nA,1,2\n# NAD83 / B\nB,3,4\n", "line 4 mentions NAD83"),
        ("name,e,n\nA,1,2\n# All values in US survey feet\n", "mentions US survey feet"),
        ("name,lat,lon,GPSAltitude\nA,1.5,2.5,3\n", "'GPSAltitude' is not a known column"),
        (zone(25832) + "# +proj=utm +zone=33\nB,3,4\n", "line 4 mentions proj=utm"),
        ("# lon lat h name (heights in feet)\n100.5 40 10 A\n", "mentions feet"),
        ("# Vertical datum: NAVD88\nname,lat,lon,h\nA,40,-100,100\n", "NAVD88' is not used"),
        ("# Datum: NAD27\nname,lat,lon\nA,40,-100\n", "'Datum: NAD27' is not used"),
        ("# MGA55\nname,e,n\nA,1,2\n# MGA56\nB,3,4\n", "line 4: 'MGA56' differs"),
        ("#CRS: EPSG:25832\n#Vertical CRS: DHHN2016 height\np,e,n,h\nA,1,2,3\n", "DHHN2016"),
        ("#CRS: EPSG:26918\n# CRS (vertical): NAVD88 height (ftUS)\np,e,n,h\nA,1,2,3\n", "ftUS"),
        (zone(25832) + "# Horizontal CRS: ETRS89 / UTM zone 33N\nB,3,4\n", "33N' is not used"),
        ("# Spatial reference system: Lambert-93\np,e,n\nA,1,2\n", "Lambert-93' is not used"),
        ("#CRS: EPSG:26917\n# Datum: NAD27\np,e,n\nA,1,2\n", "'Datum: NAD27' is not used"),
        ("#CRS: EPSG:25832\n# Geoid model = GCG2016\np,e,n,h\nA,1,2,3\n", "GCG2016' is not"),
        ("Höhensystem;DHHN92\np;e;n;h\nA;1;2;3\n", "DHHN92' is not used"),
        ("# Epoch: 2010.0\nname,e,n,epoch\nA,1,2,2020\n", "'Epoch: 2010.0' is not used"),
        ("# Prime meridian: Paris\nname,lat,lon\nA,1,2\n", "Paris' is not used"),
        ("# Zone: 55\nname,e,n\nA,1,2\n", "'Zone: 55' is not used"),
        ("# Epoch: 2010.0\nname,e,n\nA,1,2\n", "'Epoch: 2010.0' is not used"),
        ("name,e,n\nA,1,2\n# feet\nB,3,4\n", "line 3 mentions feet"),
        ("# name HAE\nA 1\n# name MSL\nB 3\n", "line 3: this comment names other"),
        ("name,e,n,epsg_code\nA,1,2,25830\nB,3,4,25831\n", "'epsg_code' is not a known"),
        ("name,e,n,h\nA,1,2,3\n# Elevation (ft)\nB,3,4,5\n", "line 3 mentions ft"),
        ("name,e,n\nA,1,2\n# Epoch: 2010.0\nB,3,4\n", "'Epoch: 2010.0' is not used"),
        ("#CRS: EPSG:25832+7837\np,e,n,h\nA,1,2,3\n#CRS: EPSG:25832\nB,3,4,5\n", "is not used"),
        ("# name lat lon\nA 1 2\n# name lon lat\nB 3 4\n", "line 3: this comment names other"),
        ("name,lat,lon,h\nA,50,4,10\nB,50,4,-9999\n", "line 3: a height of -9999 "),
        ("name,lat,lon,h (ft)\nA,1,2,-32768\n", "height of -32768 "),
        ("name,x,y,z\nA,1,2,-999.99\n", "height of -999.99 "),
    ],
)
def test_what_is_not_used_is_named(text, named):
    with pytest.warns(FramesWarning) as said:
        read(text)
    assert [each for each in said if re.search(named, str(each.message))]


@pytest.mark.parametrize(
    "text",
    [
        zone(25830) + zone(3042, "B"),
        "#CRS:|EPSG:25830||\np|e|n\nA|440000|4474000\nB|440000|4474000\n",
        "# Project: Bridge\n# Datum: ETRS89\n" + zone(25830) + "B,440000,4474000\n",
        "name,e,n\n,mm,mm\nA,440000000,4474000000\n" * 2,
        "name\te\tn\nA\t\t440000\t4474000\nBBBBBBBBB\t440000\t4474000\n",
        zone(25830) + zone("25830+5782", "B"),
        zone(25830) + zone(25830, "B", "#CRS: urn:ogc:def:crs:EPSG::{}"),
        zone(31467) + zone(pyproj.CRS(31467).to_wkt("WKT1_ESRI"), "B", "#CRS: {}"),
        zone(25830, line="CRS:,EPSG:{},") + "# pole 6 ft here\nB,440000,4474000\n",
        "Point,E,N,Unit\nA,440000,4474000,m\nB,440000,4474000,n/a\n",
        "Point,\tE,\tN\nA,\t440000,\t4474000\nB,\t440000,\t4474000\n",
        "# UTM zone 30N\nPoint,E,N,Units\nA,440000,4474000,m\nB,440000,4474000,Meters\n",
    ],
)
def test_what_agrees_is_read_without_a_word(text):
    assert read(text).coordinates.tolist() == [[440000, 4474000]] * 2


@pytest.mark.parametrize(
    ("comment", "unit"), [("distances in feet", "feet"), ("sigma in mm", "mm")]
)
def test_a_unit_above_observations_is_named(comment, unit):
    table = io.StringIO(f"# {comment}\nkind,from,to,value,sigma\ndistance,A,B,100.5,2\n")
    with pytest.warns(FramesWarning, match=f"mentions {unit}, but the lengths are read in m"):
        frames.read_network(frames.Points(["A", "B"], [[0, 0], [100, 0]]), table)


@pytest.mark.parametrize(
    "title", ["Ellipsoidal height", "Orthometric height", "Elevation MSL", "HAE"]
)
@pytest.mark.parametrize(("unit", "size"), [("mm", 1e-3), ("cm", 1e-2), ("m", 1), ("km", 1e3)])
def test_a_unit_after_a_kind_of_height(title, unit, size):
    for text in (f"{title} ({unit})", f"{title}_{unit}"):
        assert read(f"name,{text}\nA,1.5\n").coordinates[0, 0] == pytest.approx(1.5 * size)
        points = read(f"name,h,Sigma {text}\nA,1.5,2\n")
        assert points.sigmas[0, 0] == pytest.approx(2 * size)


def test_a_unit_far_down_its_column_counts():
    rows = "Point,Easting,Northing,Units\n" + "A,1,2,\n" * 500
    assert read(rows + "B,10,20,mm\n").coordinates[-1] == pytest.approx([0.01, 0.02])
    with pytest.raises(InputError, match="one table has one unit"):
        read(rows.replace(",\n", ",m\n") + "B,10,20,ft\n")


@pytest.mark.parametrize(
    "comment",
    [
        "# Format: lon(deg) lat(deg) h(m) name(optional)",
        "// lon lat and h of each mark, then its name",
    ],
)
def test_columns_overrule_a_comment(comment):
    points = read(f"{comment}\n-122.5 42.25 600.1 AAAA\n", columns="lon,lat,h,name")
    assert (points.names, points.coordinates.tolist()) == (("AAAA",), [[-122.5, 42.25, 600.1]])


@pytest.mark.filterwarnings("ignore:.*has its own header")
def test_a_comment_that_agrees_with_columns_keeps_its_units():
    for columns in ("name,x,y,z", "PENZ"):
        points = read("# name x(mm) y(mm) Ortho_height(m)\nA 1500 2500 3\n", columns=columns)
        assert points.coordinates.tolist() == [[1.5, 2.5, 3]]
        assert points.height_kind == "gravity-related"


def test_a_comment_that_says_more_than_columns_stays():
    for columns in ("PXYZD", "PNEZD"):
        with pytest.warns(FramesWarning, match="has its own header"):
            points = read("# name,north,east,h,sigma\nA,2,1,10,0.01\n", columns=columns)
        assert (points.coordinates.tolist(), points.sigmas[0, 0]) == ([[1, 2, 10]], 0.01)
    with pytest.warns(FramesWarning, match="is overruled"):
        assert read("# name,x,y,z,sigma\nA,1,2,10,0.01\n", columns="PENZD").sigmas is None


@pytest.mark.filterwarnings("ignore:.*is overruled")
@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("# name,lat,W LON,Orthometric height (mm),code\nA,40,100,10", "name,lat,lon,h"),
        ("# name,lat,W LON,Orthometric height (mm)\nA,40,100,10,pin", "name,lat,lon,h,-"),
        ("# name,W LON,lat,Orthometric height (mm)\nA,40,100,10", "name,lat,lon,h"),
        ("# Format: name lat lon(W) Ortho_height(mm)\nA 40 100 10", "name,lat,lon,h"),
    ],
)
def test_a_comment_that_is_overruled_still_gives_units_and_directions(text, columns):
    points = read(text, columns=columns)
    assert points.coordinates.tolist() == [[-100, 40, 0.01]]
    assert points.height_kind == "gravity-related"


@pytest.mark.parametrize(
    ("columns", "row"), [("PNE", "{0},{2},{1}"), ("name,e,n,-", "{},{},{},pin")]
)
def test_a_list_for_a_file_without_a_header_leaves_the_others_comment(
    tmp_path, command, columns, row
):
    marks = [("A", 0, 0), ("B", 100, 0), ("C", 100, 150)]
    field = saved(tmp_path, "".join(row.format(*mark) + "\n" for mark in marks), "field.txt")
    title, sigma = (",sigma", ",0.002") if "-" in columns else ("", "")
    rows = "".join(f"{name},{east + 10},{north + 20}{sigma}\n" for name, east, north in marks)
    control = saved(tmp_path, f"# name,east,north{title}\n{rows}")
    listed = command("fit", field, control, "--columns", columns, "--json").json
    assert (listed["points"][2]["east"], listed["points"][2]["north"]) == pytest.approx((110, 170))
    assert ("own sigmas" in command("fit", field, control, "--columns", columns).out) == bool(sigma)


CAMERAS = "name,{},Omega,Phi{},Kappa\nA.JPG,{},1.25,2.53,30.11\n"


@pytest.mark.parametrize("unit", ["", " (deg)"])
@pytest.mark.parametrize(
    ("titles", "cells"), [("latitude,longitude,h", "50.8,3,210"), ("X,Y,Z", "3,50.8,210")]
)
def test_a_cameras_phi_is_no_latitude(tmp_path, titles, cells, unit):
    frames.write(read(CAMERAS.format(titles, unit, cells)), tmp_path / "out.csv")
    points = frames.read(tmp_path / "out.csv")
    assert points.coordinates.tolist() == [[3, 50.8, 210]]
    assert list(points.columns) == ["Omega", f"Phi{unit}", "Kappa"]


def test_a_camera_in_greek_letters():
    assert list(read("name,lat,lon,ω,φ,κ\nA,50.8,3.5,1,2,3\n").columns) == ["ω", "φ", "κ"]


def test_phi_is_a_latitude_beside_lambda_and_kappa_is_not_turned():
    points = read("name,phi,lambda,omega,kappa\nA,50.8,3.5,1,2\n")
    assert points.coordinates.tolist() == [[3.5, 50.8]]
    with pytest.warns(FramesWarning, match="'kappa' passes through unchanged"):
        frames.transform(points, "EPSG:4258", "EPSG:3812")


EMLID = (
    "Name,Easting,Northing,Elevation,Longitude,Latitude,Ellipsoidal height,CS name\n"
    "P,27622.603,262363.916,700.5,13.7,47.5,747.7,{}\n"
)


@pytest.mark.filterwarnings("ignore:.*(does not know|pass through)")
@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("MGI / Austria GK Central (2021) + GHA height", None),
        ("MGI / Austria GK Central + Local geoid height", "EPSG:31255"),
        ("OSGB 1936 / British National Grid + ODN height", "EPSG:27700+5701"),
    ],
)
def test_elevation_goes_with_a_named_height_system_that_proj_may_not_know(name, crs):
    points = read(EMLID.format(name))
    assert points.coordinates[0, 2] == 700.5
    assert (points.crs and pyproj.CRS(points.crs)) == (crs and pyproj.CRS(crs))
    assert points.height_kind == (None if "ODN" in name else "gravity-related")


@pytest.mark.parametrize("name", ["#N/A", "#REF!"])
@pytest.mark.parametrize("extension", ["csv", "tsv", "xlsx"])
def test_a_name_like_a_spreadsheets_error_comes_back(tmp_path, name, extension):
    frames.write(frames.Points([name, "B"], [[1, 2], [3, 4]]), tmp_path / f"a.{extension}")
    with pytest.warns(FramesWarning, match="spreadsheet's error"):
        assert frames.read(tmp_path / f"a.{extension}").names == (name, "B")


def test_gon_is_for_observations_alone():
    with pytest.warns(FramesWarning, match="read as degrees"):
        assert read("name,lat,lon\nA,50,10\n", angles="gon").coordinates.tolist() == [[10, 50]]


XYZ = np.array([[4027893.675, 307045.907, 4919475.172]], np.float32)
DEGREES = np.array([[4.36, 50.8, 100]], np.float32)


@pytest.mark.parametrize(
    "way",
    [
        lambda: frames.read(pd.DataFrame(XYZ, columns=["x", "y", "z"])),
        lambda: frames.read(pd.DataFrame(XYZ, columns=["x", "y", "z"], dtype="Float32")),
        lambda: frames.read(pd.DataFrame(DEGREES, columns=["lon", "lat", "h"])),
        lambda: frames.Points(None, XYZ),
        lambda: frames.Points(None, DEGREES, form="geographic"),
        lambda: frames.transform(XYZ, "EPSG:4936", "EPSG:4937"),
        lambda: frames.transform(list(XYZ), "EPSG:4936", "EPSG:4937"),
        lambda: frames.Helmert(tx=1).apply(XYZ),
        lambda: frames.transform(XYZ[0], "EPSG:4936", "EPSG:4937"),
        lambda: frames.transform(DEGREES, "EPSG:4937", "EPSG:4936"),
        lambda: frames.transform(frames.to_dataset(frames.Points(None, XYZ.tolist())).astype("f4"),
                                 "EPSG:4936", "EPSG:4937"),
    ],
)  # fmt: skip
def test_single_precision_is_named_where_it_loses_millimetres(way):
    with pytest.warns(FramesWarning, match="float32, in steps of 0.[0-5]"):
        way()
    assert len(frames.Points(None, DEGREES)) == 1  # On a site of 100 m it loses nothing.


@pytest.mark.parametrize("north", [45e6, -35e6])
def test_a_northing_does_not_wrap_round_the_earth(north):
    with pytest.raises(InputError, match="beyond the reach of the projection"):
        frames.transform([500e3, north], "EPSG:25831", "EPSG:4258")


@pytest.mark.parametrize("options", [{}, {"dimension": 2}])
@pytest.mark.parametrize("header", ["name,x,y,z", "name,east,north,h"])
@pytest.mark.filterwarnings("ignore:the sigmas do not include")
def test_an_empty_third_column_does_not_block_a_plane_fit(header, options):
    source = read(f"{header}\nA,0,0,\nB,100,0,\nC,0,100,\n")
    target = read(f"{header}\nA,10,20,\nB,110,20,\nC,10,120,\n")
    tie = frames.fit(source, target, **options).transformation
    assert tie.parameters == pytest.approx({"tx": 10, "ty": 20, "r": 0, "s": 0}, abs=1e-9)
    assert frames.transform(source, using=tie).coordinates == pytest.approx(
        target.coordinates[:, :2]
    )


@pytest.mark.parametrize("first", ["1000m,2000m", "1000,2000", "1000 us-ft,2000 us-ft"])
def test_feet_in_a_later_row_are_doubted_or_settled_as_in_the_first(first):
    text = f"Point,Easting,Northing\nA,{first}\nB,1000000ft,200000ft\n"
    with pytest.warns(FramesWarning, match="international feet"):
        assert read(text).coordinates[1, 0] == pytest.approx(304800, abs=1e-6)
    if "m" in first:
        stated = read("#CRS: EPSG:2263\n" + text)
        assert stated.coordinates[1, 0] == pytest.approx(1e6 * 1200 / 3937, abs=1e-6)


@pytest.mark.parametrize(
    ("titles", "columns", "expected"),
    [
        ("Point,Northing,Easting", "name,north (km),east (km)", [4213.6, 50480]),
        ("Point,Lat,Lon", "name,lat (DDD.MMSS),lon (DDD.MMSS)", [4.36, 50.8]),
        ("Point,Lat,Lon", "name,lat,lon (W)", [-4.2136, 50.48]),
    ],
)
def test_what_a_list_adds_is_used_beside_a_comment_and_named_beside_a_header(
    titles, columns, expected
):
    text = f"{titles}\nA,50.4800,4.2136\n"
    assert read("# " + text, columns=columns).coordinates[0] == pytest.approx(expected)
    with pytest.warns(FramesWarning, match="has its own header"):
        assert read(text, columns=columns).coordinates[0] == pytest.approx([4.2136, 50.48])


def test_a_list_overrules_the_unit_and_the_kind_of_height_in_a_comment():
    text = "# Point,Lat,Lon,Orthometric height (mm)\nA,50.8,4.36,150\n"
    with pytest.warns(FramesWarning, match="line 1 says mm.* overrules it"):
        points = read(text, columns="name,lat,lon,ellipsoidal height (m)")
    assert (points.coordinates[0, 2], points.height_kind) == (150, "ellipsoidal")


@pytest.mark.parametrize("longitude", ["74.1", "-74.1"])
def test_a_list_of_columns_lets_a_minus_sign_hold_under_a_direction(longitude):
    points = read(f"# name,lat,W LON\nA,40.5,{longitude}\n", columns="name,lat,lon")
    assert points.coordinates.tolist() == [[-74.1, 40.5]]
