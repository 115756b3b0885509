"""Whoever follows a message's advice gets the right value, and is not told the same again.

Each case quotes words of its message. The last tests fail if a message with advice has no case.
"""

import io
import json
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray

import frames
from frames import InputError, Points
from frames.support.errors import collected_warnings
from tests.formats.advice import advice_in, all_advice
from tests.formats.receivers.test_solutions import HEIGHT, LAT, rtklib
from tests.formats.saved import saved, workbook

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")
US_FOOT, CLARKE_FOOT = 1200 / 3937, 0.3047972654


@dataclass
class Case:
    """A file with its first flags, and the last point's values after ``give`` or ``edit``.

    ``give`` replaces a flag of its name, and without a value takes it away.
    """

    says: str
    content: str | bytes
    right: dict
    give: str = ""
    edit: tuple = ()
    flags: str = ""
    verb: str = "convert"


def xy(x, y, **more):
    return {"x": x, "y": y, **more}


def en(east, north, **more):
    return {"east": east, "north": north, **more}


def at(lat, lon, **more):
    return {"lat": lat, "lon": lon, **more}


def geojson(position, crs=None, **properties):
    point = {"type": "Point", "coordinates": position}
    member = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "Feature", "geometry": point, "properties": properties, **member})


def csrs(*frames_named, note=""):
    header = (
        "DIR FRAME STN YEAR-MM-DD HR:MN:SS.SS SDLAT(95%) SDLON(95%) SDHGT(95%) "
        "LATDD LATMN LATSS LONDD LONMN LONSS HGT(m)\n"
    )
    row = "BWD {} P 2020-01-01 00:00:00.00 0.01 0.01 0.01 45 30 0.0 -75 15 0.0 80.5\n"
    return note + header + "".join(map(row.format, frames_named))


XY = xy(1.5, 2.5)
MOVED = "NOTE: Estimated positions have been transformed to epoch {}\n"
ROWS = "name,e,n\n" + "".join(f"P{k},{500100.5 + 7 * k},{4400200.5 - 9 * k}\n" for k in range(6))
STATE_PLANE = "name,east (ft),north (ft)\nA,3937000,787400\n"
SOLUTION, OTTAWA = {"lat": LAT, "h": HEIGHT}, at(45.5, -75.25)
GEOCENTRIC = "name,x,y,z,se,sn,su\nA,6378137,0,9e6,0.1,0.2,0.3\n"
KML = (
    '<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark><name>A</name><Point>'
    "<coordinates>2.5,1.5,12</coordinates></Point></Placemark></Document></kml>"
)
TO_XYZ = "--from EPSG:4979 --to EPSG:4978"
# fmt: off
CASES = [
    # Angles
    Case("with 0 for none", "p,lat,lat_min,lat_sec,lon\nA,1,,36,2.5\n", at(1.01, 2.5),
         edit=(",,", ",0,")),
    Case("it holds whole degrees", "p,lat,a,b,lon,c,d\nA,1,30,0,-2,15,0\n", at(1.5, -2.25),
         edit=("a,b,lon,c,d", "lat_min,lat_sec,lon,lon_min,lon_sec")),
    Case("it holds whole degrees", "p,lat,,lon,\nA,40,5,3,25\n", at(40, 3),
         edit=("40,5,3,", "40 deg,5,3 deg,")),
    Case("take it out of", "p,lat,lat_min,lon\nA,1,30,2.5\n", at(1.5, 2.5),
         flags="--columns lat_min=-", give="--columns"),
    Case("if it holds the hemisphere", "name,lat,lon,quadrant\nA,33.5,70.5,SW\n", at(-33.5, -70.5),
         give="--columns quadrant=hemisphere"),
    Case("write E or W", "p,lat,lon\nA,1N,2O\n", at(1, -2), edit=("2O", "2W")),
    Case("keep the right one", "p,lat,lon\nA,-1.5S,2E\n", at(-1.5, 2), edit=("-1.5S", "1.5S")),
    Case("write gon or deg", "p,lat (grad),lon (grad)\nA,50,10\n", at(45, 9), edit=("grad", "gon")),
    Case("may be DDD.MMSS or", "p,lat (DMS),lon (DMS)\nA,40.30,-0.45\n", at(40.5, -0.75),
         give="--angles packed"),
    Case("may be DDD.MMSS or", "p,lat (DMS),lon (DMS)\nA,40.30,-0.45\n", at(40.3, -0.45),
         give="--angles deg"),
    Case("name the unit in both titles", "p,lat (gon),lon\nA,50,10\n", at(45, 9),
         edit=("lon", "lon (gon)")),
    Case("is for observations", "p,lat,lon\nA,50,10\n", at(45, 9), flags="--angles gon",
         give="--angles", edit=("lat,lon", "lat (gon),lon (gon)")),
    Case("say otherwise in their titles", "# positive west\np,lat,lon\nA,1.5,2.5\n", at(1.5, -2.5),
         edit=(",lon", ",lon (W)")),
    Case("say otherwise in their titles", "In DDD.MMSS\np,lat,lon\nA,1.3,2.15\n", at(1.5, 2.25),
         edit=("lat,lon", "lat (DDD.MMSS),lon (DDD.MMSS)")),
    Case("add a column crs", "p,lat,lon,Prime meridian\nA,45,0,Paris\n",
         at(45, 2.33722917), edit=("meridian\nA,45,0,Paris", "meridian,crs\nA,45,0,Paris,4807"),
         verb="transform", flags="--to EPSG:4275"),
    Case("name the columns east and north", "p,lat (m),lon (m)\nA,1,2\n", en(2, 1),
         edit=("lat (m),lon", "north (m),east")),
    Case("suggest NMEA's", "p,lat,lon\nA,0007.5,00030.0\n", at(0.125, 0.5),
         edit=("0007.5,00030.0", "00 07.5,000 30.0")),
    Case("suggest NMEA's", "p,lat,lon\nA,0007.5,00030.0\n", at(7.5, 30),
         edit=("0007.5,00030.0", "7.5,30.0")),
    Case("degrees; check the columns", "p,lat,lon\nA,120.5,30.5\n", at(30.5, 120.5),
         edit=("lat,lon", "lon,lat")),
    Case("so they may cancel", "name,S LAT,W LON\nA,33.5,-70.5\n", at(-33.5, -70.5),
         give="--columns 'W LON=lon'"),
    Case("name it lat or lon", "p,x (deg),y (deg)\nA,1,2\n", at(2, 1),
         edit=("x (deg),y", "lon (deg),lat")),
    # Epochs
    Case("the day or the month", "p,x,y,epoch\nA,1,2,01/07/2020\n", {"epoch": 2020 + 182 / 366},
         give="--date-order dmy"),
    Case("are whole years", "p,x,y,epoch,month,day\nA,1,2,2020,7,1\n", {"epoch": 2020 + 182 / 366},
         edit=("2020,", "2020-07-01,")),
    Case("are whole years", "p,x,y,epoch,Day\nA,1,2,2020,184\n", {"epoch": 2020.5},
         edit=("2020,", "2020.5,")),
    Case("are dates at 00:00", "p,x,y,epoch,t\nA,1,2,2020-07-01,12:00\n",
         {"epoch": 2020 + 182.5 / 366}, edit=("01,12:00", "01 12:00,12:00")),
    Case("so the points have no epochs", "p,x,y,year,doy\nA,1,2,2020,184\n", {"epoch": 2020.5},
         edit=("year,doy\nA,1,2,2020,184", "epoch\nA,1,2,2020-07-02")),
    Case("the epoch is empty", "p,x,y,epoch\nA,1,2,2020.5\nB,1,2,\n", {"epoch": 2021.5},
         edit=("B,1,2,", "B,1,2,2021.5")),
    # The header and the rows
    Case("takes either the columns", "p,a,b\nA,1.5,2.5\n", XY, flags="--columns a=x,y",
         give="--columns a=x,b=y"),
    Case("{} does not include", "A,1.5,2.5\n", XY, flags="--columns name,x",
         give="--columns name,x,y"),
    Case("has its own header", "p,x,y\nA,2.5,1.5\n", XY, flags="--columns name,y,x",
         give="--columns x=y,y=x"),
    Case("stands above the header", "B,1.5,2.5\np,x,y\nA,1,2\n", XY,
         edit=("B,1.5,2.5\np,x,y\nA,1,2", "p,x,y\nA,1,2\nB,1.5,2.5")),
    Case("stands above the header", "B,1,2\np,x,y\nA,1.5,2.5\n", XY, edit=("B,", "#B,")),
    Case("no line fits", "A,B,C,1.5,2.5\n", XY, flags="--columns name,x,y",
         give="--columns name,-,-,x,y"),
    Case("is taken for a title", "Job one\nA,1.5,2.5\n", XY, flags="--columns name,x,y",
         edit=("Job one\n", "")),
    Case("remove some", "name,x,y" + ",c" * 1000 + "\nA,1.5,2.5\n", XY, edit=(",c", "")),
    Case(", line {}: the columns {} do not", "name,x,b\nA,1.5,2.5\n", XY, give="--columns b=y"),
    Case(", line {}: the columns {} do not", "name,x,b\nA,1.5,2.5\n", XY, edit=(",b", ",y")),
    Case("has no header that names", "A,2.5,1.5,3.5,pin\n", en(1.5, 2.5, h=3.5),
         give="--columns PNEZD"),
    Case("leave out each that", "p,Easting,Este,north\nA,9,1.5,2.5\n", en(1.5, 2.5),
         give="--columns Easting=-"),
    Case("and - for one", "p,x,x,y\nA,9,1.5,2.5\n", XY, give="--columns name,-,x,y"),
    Case("correct its spelling", "p,x,y,hieght\nA,1.5,2.5,3.5\n", {"z": 3.5},
         edit=("hieght", "height")),
    Case("has both x, y and", "name,x,y,z,east,north\nA,4e6,3e5,4.9e6,1.5,2.5\n",
         en(1.5, 2.5, h=None), give="--columns x=-,y=-,z=-"),
    Case("say what it is with", "p,x,y,Kote (ft)\nA,1.5,2.5,10.5\n", {"z": 10.5 * 0.3048},
         give="--columns Kote=z"),
    Case("seems to be shifted", "BM 12 1.5 2.5 3.5\n", en(1.5, 2.5, h=3.5),
         flags="--columns PENZD", edit=("BM 12", '"BM 12"')),
    Case("seems to be shifted", "BM 12 1.5 2.5 3.5\n", en(12, 1.5, h=2.5),
         flags="--columns PENZD", edit=("12", "12.0")),
    Case("check the row", ROWS + "Q,4400210.5,500110.5\n", en(500110.5, 4400210.5),
         edit=("4400210.5,500110.5", "500110.5,4400210.5")),
    Case("the point has no name", "p,x,y\nA,1,2\n,1.5,2.5\n", XY, edit=("\n,", "\nB,")),
    Case("a spreadsheet's error; mend", 'p,x,y\n"#N/A",1.5,2.5\n', XY,
         edit=("#N/A", "A")),
    Case("if it is not one, remove", "p,x,y\nA,1.5,2.5\nTotal,7,9\n", XY, edit=("Total,7,9\n", "")),
    Case("whose enable is 0", "p,x,y,enable\nA,1.5,2.5,1\nB,7,9,0\n", XY, edit=("B,7,9,0\n", "")),
    Case("start a remark with #", "p,x,y\nA,1,2\nchecked\nB,1.5,2.5\n", XY,
         edit=("checked", "#checked")),
    Case("align the columns, or", "p x y\nA 1 2\nB 7 x 1.5 2.5\n", XY,
         edit=("p x y\nA 1 2\nB 7 x 1.5 2.5", "p,x,y\nA,1,2\nB 7 x,1.5,2.5")),
    Case("keep the {} of an empty", "p,code,x,y\nA,k,1,2\nB,1.5,2.5\n", XY, edit=("B,", "B,,")),
    Case("put quotes around", "p,x,y\nA,1,2\nB,north,1.5,2.5\n", XY, edit=("B,north", '"B,north"')),
    Case("is left out as a comment", "p,x,y\nA,1,2\n#7,1.5,2.5\n", XY, edit=("#7", '"#7"')),
    Case("a quote is not closed", 'p,x,y\nA,1,2\n"B,1.5,2.5\n', XY, edit=('"', "")),
    Case("spaces do not show which", "p x y z note\nA 1 2 3 k\nBBBBBBBBBBBB 1.5 2.5\n", XY,
         edit=("p x y z note\nA 1 2 3 k\nBBBBBBBBBBBB 1.5 2.5", "p,x,y,z\nA,1,2,3\nB,1.5,2.5,")),
    Case("name the encoding with", "name,x,y\nМост,1.5,2.5\n".encode("koi8-r"), {"name": "Мост"},
         give="--encoding koi8-r"),
    Case("has no sheets", "p,x,y\nA,1.5,2.5\n", XY, flags="--sheet a", give="--sheet"),
    Case("has no x and y, and its", "p,e,n\nA,1.5,2.5\n", en(1.5, 2.5), flags="--axes ne",
         give="--axes"),
    Case("it says {}, but {} says", "p,x,y,axes\nA,1.5,2.5,ne\n", XY, flags="--axes en",
         give="--axes"),
    Case("has no use for", rtklib("deg"), SOLUTION, flags="--length-unit ft",
         give="--length-unit"),
    Case("is for reading a station catalog", "p,x,y\nA,1.5,2.5\n", XY, flags="--epoch 2020",
         give="--epoch"),
    # Numbers and units
    Case("give the decimal mark", 'p,x,y\nA,"1,234",2.5\nB,"1,5","1,234"\n', {"y": 1.234},
         give="--decimal comma"),
    Case("separates thousands", "name\tx\ty\nA\t121,622\t128,066\n", xy(121622, 128066),
         give="--decimal point"),
    Case("let the spreadsheet calculate", "p,x,y\nA,=1+0.5,2.5\n", XY, edit=("=1+0.5", "1.5")),
    Case("a minus sign before it", "p,x,y\nA,(1.5),2\n", xy(-1.5, 2), edit=("(1.5)", "-1.5")),
    Case("or kind of height; give", "p,e,n,h (fathoms)\nA,1,2,10\n", {"h": 18.288},
         edit=("h (fathoms)\nA,1,2,10", "orthometric height (ft)\nA,1,2,60")),
    Case("convert the values to m", "p,x (yd),y (yd)\nA,10,20\n", xy(9.144, 18.288),
         edit=("(yd),y (yd)\nA,10,20", "(ft),y (ft)\nA,30,60")),
    Case("feet are taken as international", STATE_PLANE, en(1200000, 240000),
         give="--length-unit us-ft"),
    Case("feet are taken as international", "p,e,n\nA,3937000 ft,787400 ft\n",
         en(3937000 * 0.3048, 787400 * 0.3048), give="--length-unit ft"),
    Case("name the unit in its title, or", "p,e (ift),n (ift),h\nA,0,0,10\n", {"h": 3.048},
         edit=(",h", ",h (ift)")),
    Case("name the unit in its title, or", "p,e (ft),n (ft),h,crs\nA,3937000,0,10,EPSG:2263\n",
         en(1200000, 0, h=10), give="--length-unit m"),
    Case("is laid out as frames writes", "name,east,north,Units\nA,3937.0,7874.0,usft\n",
         en(1200, 2400), give="--columns Units=unit"),
    Case("whose name mentions a unit", "p,e,n,CS name\nA,3937,7874,County (ft)\n", en(1200, 2400),
         give="--length-unit us-ft"),
    Case("says feet, and the", "p,e,n,Antenna units\nA,3937,7874,ft\n", en(1200, 2400),
         give="--length-unit us-ft"),
    Case("above the header mentions", "Survey in feet\np,e,n\nA,3937,7874\n", en(1200, 2400),
         give="--length-unit us-ft"),
    Case("one table has one {}, but", "p,e,n,Units\nA,1,2,m\nB,10,20,mm\n", en(0.01, 0.02),
         edit=("A,1,2,m\n", "")),
    Case("one table has one datum", "p,lat,lon,Datum\nA,1,2,NAD27\nB,3,4,ED50\n", at(3, 4),
         edit=("A,1,2,NAD27\n", "")),
    Case("if they are a projection's", "p,e,n,zone\nA,1,2,29\nB,3,4,30\n", en(3, 4),
         edit=("A,1,2,29\n", "")),
    Case("and one table has one CRS", "p,e,n,UTM zone\nA,1,2,29\nB,3,4,30\n", en(3, 4),
         edit=("A,1,2,29\n", "")),
    Case("is no kind of height", "p,e,n,h,height_kind\nA,1,2,3,sea?\n", {"h": 3},
         edit=("sea?", "gravity-related")),
    # Sigmas and velocities
    Case("if it holds slope distances", "name,x,y,SD\nA,1.5,2.5,140.5\n", xy(1.5, 2.5, sx=None),
         give="--columns SD=slope_distance"),
    Case("though others are given", "p,x,y,sigma\nA,1,2,0.1\nB,1,2,\n", {"sy": 0.2},
         edit=("B,1,2,", "B,1,2,0.2")),
    Case("but no {}; add it", "p,x,y,sx\nA,1,2,0.1\n", {"sy": 0.2},
         edit=("sx\nA,1,2,0.1", "sx,sy\nA,1,2,0.1,0.2")),
    Case("could be geocentric or local", "p,lat,lon,sx,sy\nA,1,2,0.1,0.2\n", {"se": 0.1, "sn": 0.2},
         edit=("sx,sy", "se,sn")),
    Case("z is no height", GEOCENTRIC, {"sx": 0.3, "sz": 0.2}, edit=("9e6", "0.1")),
    Case("no plate is faster", "p,x,y,sx,sy,vx,vy,svx,svy\nA,1,2,0.1,0.1,20,10,1,1\n",
         {"vx": 0.02, "svx": 0.001, "sx": 0.1},
         edit=("vx,vy,svx,svy", "vx (mm/yr),vy (mm/yr),svx (mm/yr),svy (mm/yr)")),
    # Receivers and GIS files
    Case("has the frames", csrs("NAD83", "ITRF20"), OTTAWA,
         edit=(csrs("NAD83", "ITRF20"), csrs("ITRF20"))),
    Case("the columns change", csrs("NAD83").replace("HGT(m)", "H") + csrs("ITRF20"), OTTAWA,
         edit=(csrs("NAD83").replace("HGT(m)", "H"), "")),
    Case("refer to different epochs", csrs("NAD83", note=MOVED.format(2002) + MOVED.format(2010)),
         {"epoch": 2010}, edit=(MOVED.format(2002), "")),
    Case("complete or remove the line", rtklib("deg") + "2137 422923.000 40.1\n", SOLUTION,
         edit=("2137 422923.000 40.1\n", "")),
    Case("the form of the solution changes", rtklib("xyz") + rtklib("deg"), SOLUTION,
         edit=(rtklib("xyz"), "")),
    Case("different datums or heights", rtklib("deg", legend="WGS84/geodetic") + rtklib("deg"),
         SOLUTION, edit=(rtklib("deg", legend="WGS84/geodetic"), "")),
    Case("the CRS is not in metres", geojson([3937, 7874], "EPSG:2263", name="A", h=10),
         en(1200, 2400, h=10), give="--length-unit m"),
    Case("the CRS is not in metres", geojson([3937, 7874], "EPSG:2263", name="A", h=3937),
         en(1200, 2400, h=1200), give="--length-unit us-ft"),
    Case("set their altitudeMode", KML, at(1.5, 2.5, h=12),
         edit=("<Point>", "<Point><altitudeMode>absolute</altitudeMode>")),
    # A CRS or a frame that is declared
    Case("read them with {}$", "name,east,north,crs\nA,3937,7874,EPSG:2263\n", en(1200, 2400),
         give="--length-unit us-ft"),
    Case("but the coordinates were taken as metres", "p,lat,lon,h\nA,1,2,3937\n", {"h": 1200},
         flags="--crs EPSG:4269+6360", give="--length-unit us-ft"),
    Case("name each column's unit", "p,e,n,h\nA,3937,7874,10\n", en(1200, 2400, h=10),
         flags="--crs EPSG:2263+5703", edit=("e,n,h", "e (us-ft),n (us-ft),h (m)")),
    Case("were taken as degrees", "p,lat,lon\nA,50,10\n", at(45, 9), flags="--crs EPSG:4807",
         edit=("lat,lon", "lat (gon),lon (gon)")),
    Case("were read in feet of", STATE_PLANE, en(1200000, 240000), flags="--crs EPSG:2263",
         give="--length-unit us-ft"),
    Case("were read in feet of", STATE_PLANE, en(3937000 * CLARKE_FOOT, 787400 * CLARKE_FOOT),
         flags="--crs EPSG:2314", give="--length-unit " + shlex.quote("Clarke's foot")),
    Case(", and if not, with", STATE_PLANE, en(3937000 * 0.3048, 787400 * 0.3048),
         flags="--crs EPSG:2263", give="--length-unit ft"),
    Case("if the columns are the CRS's own", "p,x,y\nA,5540279.542,3500000\n", at(50, 9),
         verb="transform", flags="--from EPSG:31467 --to EPSG:4314", give="--axes ne"),
    Case("if the columns are the CRS's own", "p,x,y\nA,3500000,5540279.542\n", at(50, 9),
         verb="transform", flags="--from EPSG:31467 --to EPSG:4314", give="--axes en"),
    Case("leave that out, or use", "p,e,n,crs\nA,1,2,EPSG:25830\n", en(1, 2),
         flags="--crs EPSG:25831", give="--crs"),
    Case("give the CRS that the points", "p,lat,lon,frame\nA,1,2,ED50\n", at(1, 2),
         flags="--crs EPSG:4267", give="--crs EPSG:4230"),
    Case("to say which", "p,lat,lon,Elevation\nA,0,0,10\n", {"x": 6378147}, verb="transform",
         flags=TO_XYZ, edit=("Elevation", "ellipsoidal height")),
    Case("give ellipsoidal ones", "p,lat,lon,MSL\nA,0,0,10\n", {"x": 6378164}, verb="transform",
         flags=TO_XYZ, edit=("MSL\nA,0,0,10", "ellipsoidal height\nA,0,0,27")),
]
# fmt: on


def words_of(says):
    """The longest literal part of a quotation, in which {} is filled in and $ is the end."""
    return max(says.rstrip("$").split("{}"), key=len)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.says)
def test_advice_on_reading_a_file(tmp_path, command, case):
    content, flags = case.content, shlex.split(case.flags)
    first = command(case.verb, saved(tmp_path, content), *flags)
    assert words_of(case.says) in first.err
    if case.give:
        flag, *value = shlex.split(case.give)
        if flag in flags:
            del flags[flags.index(flag) : flags.index(flag) + 2]
        else:
            assert flag in first.err
        flags += [flag, *value] if value else []
    if case.edit:
        assert case.edit[0] in content
        content = content.replace(*case.edit)
    followed = command(case.verb, saved(tmp_path, content), *flags, "--json")
    assert followed.status == 0, followed.err
    assert words_of(case.says) not in followed.err
    row = followed.json["points"][-1]
    assert {key: row.get(key) for key in case.right} == pytest.approx(case.right, abs=1e-7)
