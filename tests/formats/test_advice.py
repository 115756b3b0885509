"""Whoever follows a message's advice gets the right value, and is not told the same again.

Each case quotes words of its message. test_advice_has_cases.py finds a message that has none.
"""

import io
import json
import shlex
import sqlite3
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray

import frames
from frames import InputError, Points
from frames.core.settling import settled, with_sigma
from frames.formats.tables.matrix import read_matrix
from frames.formats.tables.options import TableOptions
from frames.formats.tables.points.reader import read_point_chunks
from frames.support.errors import collected_warnings
from tests.formats.receivers.test_solutions import HEIGHT, LAT, LON, rtklib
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
GEOCENTRIC = "name,x,y,z,se,sn,su\nA,4517590.88,0,9e6,0.1,0.2,0.3\n"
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
    Case(", line {}: the columns {} do not", "p,Abszisse (ift),Ordinate (ift)\nA,10,20\n",
         en(3.048, 6.096),
         give="--columns name,east,north"),
    Case(", line {}: the columns {} do not", "p,a,b\n-,mm,mm\nA,1500,2500\n", XY,
         give="--columns name,x,y"),
    Case(", line {}: the columns {} do not", "p,phi2 (gon),lam2 [gon]\nA,50,10\n", at(45, 9),
         give="--columns name,lat,lon"),
    Case(", line {}: the columns {} do not", "p,Szerokosc S,Dlugosc W\nA,1.5,2.5\n", at(-1.5, -2.5),
         give="--columns name,lat,lon"),
    Case(", line {}: the columns {} do not", "p,Szerokosc S,Dlugosc W\nA,1.5,2.5\n", at(-1.5, -2.5),
         give="--columns 'Szerokosc S=lat,Dlugosc W=lon'"),
    Case(", line {}: the columns {} do not", "p,a_mm,b_mm\nA,1500,2500\n", XY,
         give="--columns a_mm=x,b_mm=y"),
    Case("has no header that names", "A,2.5,1.5,3.5,pin\n", en(1.5, 2.5, h=3.5),
         give="--columns PNEZD"),
    Case("leave out each that", "p,Easting,Este,north\nA,9,1.5,2.5\n", en(1.5, 2.5),
         give="--columns Easting=-"),
    Case("and - for one", "p,x,x,y\nA,9,1.5,2.5\n", XY, give="--columns name,-,x,y"),
    Case("correct its spelling", "p,x,y,hieght\nA,1.5,2.5,3.5\n", {"z": 3.5},
         edit=("hieght", "height")),
    Case("has both x, y and", "name,x,y,z,east,north\nA,4e6,3e5,4.9e6,1.5,2.5\n",
         en(1.5, 2.5, h=None), give="--columns x=-,y=-,z=-"),
    Case("correct it, or leave", "p,x,y,z\nA,1,2,3\nB,1.5,2.5,x7\n", xy(1.5, 2.5, z=None),
         edit=("x7", "")),
    Case("say what it is with", "p,x,y,Kote (m)\nA,1.5,2.5,10.5\n", {"z": 10.5},
         give="--columns Kote=z"),
    Case("seems to be shifted", "BM 12 1.5 2.5 3.5\n", en(1.5, 2.5, h=3.5),
         flags="--columns PENZD", edit=("BM 12", '"BM 12"')),
    Case("seems to be shifted", "BM 12 1.5 2.5 3.5\n", en(12, 1.5, h=2.5),
         flags="--columns PENZD", edit=("12", "12.0")),
    Case("check the row", ROWS + "Q,4400210.5,500110.5\n", en(500110.5, 4400210.5),
         edit=("4400210.5,500110.5", "500110.5,4400210.5")),
    Case("the point has no name", "p,x,y\nA,1,2\n,1.5,2.5\n", XY, edit=("\n,", "\nB,")),
    Case("or another order, and is", "# p y x\nA 1.5 2.5\n", XY, flags="--columns name,x,y",
         edit=("y x", "x y")),
    Case("overrules it", "# p x(ft) y(ft)\nA 1.5 2.5\n", XY, flags="--columns 'name,x(m),y(m)'",
         edit=("(ft)", "(m)")),
    Case("starts here, split the", "# p y x\nA 9 8\n# p x y\nB 1.5 2.5\n", XY,
         edit=("# p y x\nA 9 8\n", "")),
    Case("if it is not one, remove", "p,x,y\nA,1.5,2.5\nTotal,7,9\n", XY, edit=("Total,7,9\n", "")),
    Case("whose enable is 0", "p,x,y,enable\nA,1.5,2.5,1\nB,7,9,0\n", XY, edit=("B,7,9,0\n", "")),
    Case("start a remark with #", "p,x,y\nA,1,2\nchecked\nB,1.5,2.5\n", XY,
         edit=("checked", "#checked")),
    Case("align the columns, or", "p x y\nA 1 2\nBridge 7 1.5 2.5\n", XY,
         edit=("p x y\nA 1 2\nBridge 7 1.5 2.5", "p,x,y\nA,1,2\nBridge 7,1.5,2.5")),
    Case("keep the {} of an empty", "p,code,x,y\nA,k,1,2\nB,1.5,2.5\n", XY, edit=("B,", "B,,")),
    Case("put quotes around", "p,x,y\nA,1,2\nB,north,1.5,2.5\n", XY, edit=("B,north", '"B,north"')),
    Case("is left out as a comment", "p,x,y\nA,1,2\n#7,1.5,2.5\n", XY, edit=("#7", '"#7"')),
    Case("a quote is not closed", 'p,x,y\nA,1,2\n"B,1.5,2.5\n', XY, edit=('"', "")),
    Case("spaces do not show which", "p x y z note\nA 1 2 3 k\nBBBBBBBBBBBB 1.5 2.5\n", XY,
         edit=("p x y z note\nA 1 2 3 k\nBBBBBBBBBBBB 1.5 2.5", "p,x,y,z\nA,1,2,3\nB,1.5,2.5,")),
    Case("name the encoding with", "name,x,y\nМост,1.5,2.5\n".encode("koi8-r"), {"name": "Мост"},
         give="--encoding koi8-r"),
    Case("it says {}, but {} says", "p,x,y,axes\nA,1.5,2.5,ne\n", XY, flags="--axes en",
         give="--axes"),
    # Numbers and units
    Case("give the decimal mark", 'p,x,y\nA,"1,234",2.5\nB,"1,5","1,234"\n', {"y": 1.234},
         give="--decimal comma"),
    Case("separates thousands", "name\tx\ty\nA\t121,622\t128,066\n", xy(121622, 128066),
         give="--decimal point"),
    Case("let the spreadsheet calculate", "p,x,y\nA,=1+0.5,2.5\n", XY, edit=("=1+0.5", "1.5")),
    Case("a minus sign before it", "p,x,y\nA,(1.5),2\n", xy(-1.5, 2), edit=("(1.5)", "-1.5")),
    Case("or kind of height; give", "p,e,n,h (fathoms)\nA,1,2,10\n", {"h": 18.288},
         edit=("h (fathoms)\nA,1,2,10", "orthometric height (m)\nA,1,2,18.288")),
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
    Case("but the lengths are read in", "Survey in feet\np,e,n\nA,3937,7874\n", en(1200, 2400),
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
    Case("z is no height", GEOCENTRIC, {"sy": 0.1, "sz": 0.065**0.5},
         edit=("9e6", "4487348.41")),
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
    Case("is 0, and is read as the", geojson([2.5, 1.5, 0], Elevation=7), at(1.5, 2.5, h=7),
         give="--columns Elevation=h"),
    Case("set their altitudeMode", KML, at(1.5, 2.5, h=12),
         edit=("<Point>", "<Point><altitudeMode>absolute</altitudeMode>")),
    # A CRS or a frame that is declared
    Case("read them with {}@", "name,east,north,crs\nA,3937,7874,EPSG:2263\n", en(1200, 2400),
         give="--length-unit us-ft"),
    Case("read them with {}@", "p,lat,lon,h\nA,1,2,3937\n", {"h": 1200},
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
    return max(says.rstrip("$@").split("{}"), key=len)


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


OTHER_CASES = []


def follows(*says):
    """Mark a test as the case of these messages."""
    OTHER_CASES.extend(says)
    return lambda test: test


def told(says, action, *arguments, **options):
    """Require an error or a warning with these words."""
    with collected_warnings(hold=True) as found:
        try:
            action(*arguments, **options)
        except InputError as error:
            found.append(str(error))
    assert any(words_of(says) in message for message in found), found


def variables(**given):
    """One point, from values or from pairs of a value and its attributes."""
    pairs = {k: v if isinstance(v, tuple) else (v, {}) for k, v in given.items()}
    return xarray.Dataset({key: ("site", [value], attrs) for key, (value, attrs) in pairs.items()})


def mapping(code):
    return ((), 0, {"crs_wkt": pyproj.CRS(code).to_wkt()})


PLAN, DEGREES = {"x": 1.5, "y": 2.5}, {"lon": 2.5, "lat": 1.5}
EAST, UP = {"units": "degrees_east"}, {"standard_name": "altitude"}
# fmt: off
DATASETS = [
    ("give two CRSs", variables(**PLAN).assign(a=mapping(25830), b=mapping(25831)),
     lambda ds: ds.drop_vars("b"), XY),
    ("rename the one to use", variables(a=(2.5, EAST), b=(7.0, EAST), lat=1.5),
     lambda ds: ds.rename(a="lon"), DEGREES),
    ("is a depth, or", variables(**DEGREES, h=(3.0, {"positive": "down"})),
     lambda ds: ds.rename(h="depth"), {**DEGREES, "h": None}),
    ("is a depth, or", variables(**DEGREES, h=(3.0, {"standard_name": "height"})),
     lambda ds: ds.rename(h="elevation"), {**DEGREES, "h": None}),
    ("all look like heights", variables(**DEGREES, a=(3.0, UP), b=(4.0, UP)),
     lambda ds: ds.rename(b="h"), {"h": 4}),
    ("expected one set of", variables(**PLAN, **DEGREES),
     lambda ds: ds.drop_vars(["x", "y"]), DEGREES),
    ("is missing; give all", variables(**PLAN, sx=0.1),
     lambda ds: ds.assign(sy=2 * ds.sx), {"sy": 0.2}),
    ("give those too", variables(**PLAN, corr_xy=0.5),
     lambda ds: ds.assign(sx=ds.x, sy=ds.y), {"corr_xy": 0.5}),
    ("are not along", variables(**PLAN, se=0.1, sn=0.2),
     lambda ds: ds.assign(sx=ds.se, sy=ds.sn), {"sy": 0.2}),
    ("convert it, and give", variables(lon=(np.pi / 4, {"units": "rad"}), lat=1.5),
     lambda ds: ds.assign(lon=np.degrees(ds.lon).assign_attrs(EAST)), {"lon": 45}),
    ("give m/year or", variables(**PLAN, vx=(0.01, {"units": "mm/day"}), vy=0.0),
     lambda ds: ds.assign(vx=(ds.vx * 365.25).assign_attrs(units="mm/year")), {"vx": 0.0036525}),
    ("is not a unit of length", variables(x=(10.0, {"units": "yd"}), y=0.0),
     lambda ds: ds.assign(x=(3 * ds.x).assign_attrs(units="ft")), {"x": 9.144}),
]
# fmt: on


@follows(*(case[0] for case in DATASETS))
@pytest.mark.parametrize(("says", "dataset", "mend", "right"), DATASETS, ids=lambda v: str(v)[:20])
def test_advice_on_a_dataset(says, dataset, mend, right):
    told(says, frames.from_dataset, dataset)
    row = frames.from_dataset(mend(dataset)).to_dataframe().iloc[0]
    assert {key: row.get(key) for key in right} == pytest.approx(right)


@follows("needs sigmas, and points along", "to use other sigmas", "write .nc to keep it")
def test_advice_on_a_covariance_between_points(tmp_path):
    full = 0.01 * (np.eye(4) + 0.5)
    points = Points(["A", "B"], [[1.0, 2.0], [3.0, 4.0]], covariance=full)
    told("write .nc to keep it", frames.write, points, tmp_path / "a.csv")
    frames.write(points, tmp_path / "a.nc")
    assert frames.read(tmp_path / "a.nc").covariance.dense() == pytest.approx(full)
    dataset = frames.to_dataset(points)
    matrix = [name for name in dataset.data_vars if name.startswith("covariance")]
    doubled = dataset.assign(sx=2 * dataset.sx)
    told("to use other sigmas", frames.from_dataset, doubled)
    sigmas = frames.from_dataset(doubled.drop_vars(matrix)).sigmas
    assert sigmas == pytest.approx(points.sigmas * [2, 1])
    bare = dataset.drop_vars(["sx", "sy", "corr_xy"])
    told("needs sigmas, and points along", frames.from_dataset, bare)
    assert frames.from_dataset(bare.drop_vars(matrix)).coordinates.tolist() == [[1, 2], [3, 4]]


@follows("{}: the columns {} do not include {}; rename them, or give {}@", "keep the points alone")
def test_advice_on_a_dataframe():
    frame = pd.DataFrame({"p": ["A"], "a (mm)": [1500.0], "b (mm)": [2500.0]})
    told("do not include", frames.read, frame)
    for columns in ("name,x,y", {"a": "x", "b (mm)": "y"}):
        assert frames.read(frame, columns=columns).coordinates.tolist() == [[1.5, 2.5]]
    geopandas = pytest.importorskip("geopandas")
    shapes = geopandas.GeoSeries.from_wkt(["LINESTRING (0 0, 1 1)", "POINT (2.5 1.5)"], crs=4326)
    layer = geopandas.GeoDataFrame({"name": ["L", "A"]}, geometry=shapes)
    told("keep the points alone", frames.read, layer)
    assert frames.read(layer[1:]).coordinates.tolist() == [[2.5, 1.5]]


@follows("has tables on sheets", "has points in the layers")
def test_advice_to_choose_a_sheet(tmp_path):
    header = ["name", "x", "y"]
    book = workbook(tmp_path, old=[header, ["A", 7, 9]], new=[header, ["A", 1.5, 2.5]])
    told("has tables on sheets", frames.read, book)
    assert frames.read(book, sheet="new").coordinates.tolist() == [[1.5, 2.5]]
    geopandas, path = pytest.importorskip("geopandas"), tmp_path / "a.gpkg"
    for name, shape in (("old", "POINT (7 9)"), ("new", "POINT (1.5 2.5)")):
        geopandas.GeoSeries.from_wkt([shape], crs=25830).to_file(path, layer=name)
    told("has points in the layers", frames.read, path)
    assert frames.read(path, sheet="new").coordinates.tolist() == [[1.5, 2.5]]


@follows("choose another with", "remove it first", "close it there", "without losing")
def test_advice_on_a_geopackage_that_is_there(tmp_path):
    geopandas, path = pytest.importorskip("geopandas"), tmp_path / "a.gpkg"
    points = Points(["A"], [[1.5, 2.5]])
    geopandas.GeoSeries.from_wkt(["POINT (7 9)"], crs=25830).to_file(path, layer="old")
    with closing(sqlite3.connect(path)) as other_program:
        other_program.executescript("PRAGMA journal_mode = WAL; SELECT * FROM old")
        told("close it there", frames.write, points, path)
    frames.write(points, path)
    told("choose another with", frames.read, path)
    assert frames.read(path, sheet="old").coordinates.tolist() == [[7, 9]]
    path.write_bytes(path.read_bytes()[:5000])
    told("remove it first", frames.write, points, path)
    path.unlink()
    with closing(sqlite3.connect(path)) as no_geopackage:
        no_geopackage.execute("CREATE TABLE accounts (amount)")
    told("without losing", frames.write, points, path)
    frames.write(points, tmp_path / "b.gpkg")
    assert frames.read(tmp_path / "b.gpkg").coordinates.tolist() == [[1.5, 2.5]]


@follows("is for reading a station catalog")
def test_advice_on_an_option_of_another_format(tmp_path):
    path = saved(tmp_path, "p,x,y\nA,1.5,2.5\n")
    told("is for reading a station catalog", frames.read, path, epoch=2020)
    assert frames.read(path).epochs is None


@follows("write 0 for a zero")
def test_advice_on_a_matrix(tmp_path):
    told("write 0 for a zero", read_matrix, saved(tmp_path, "4,1,2\n1,9,0\n2,,5\n"))
    assert read_matrix(saved(tmp_path, "4,1,2\n1,9,0\n2,0,5\n"))[2].tolist() == [2, 0, 5]


@follows("fill every row alike")
def test_advice_on_a_table_that_changes_on_the_way(tmp_path):
    def parts(frame):
        path = saved(tmp_path, "p,x,y,frame\n" + f"A,1,2,{frame}\n" * 9000 + "B,1,2,ED50\n")
        return list(read_point_chunks(path, TableOptions(), size=2**14))

    with pytest.raises(InputError, match="fill every row alike"):
        parts("")
    assert {part.frame for part in parts("ED50")} == {"ED50"}


@follows("and they have none; name it")
def test_advice_on_native_units(tmp_path):
    points, path = Points(["A"], [[1200.0, 2400.0]], form="grid"), tmp_path / "a.csv"
    told("and they have none; name it", frames.write, points, path, native=True)
    named = points.replace(crs="EPSG:2263")
    frames.write(named, path, native=True)
    assert pd.read_csv(path).iloc[0, 1:3].tolist() == pytest.approx([3937, 7874])


UNWRITABLE = [
    ("too long for a workbook's cell", Points(["A" * 40000], [[1.5, 2.5]]), "a.xlsx"),
    ("have no place on a map", Points(["A"], [1.5]), "a.gpkg"),
    ("PROJ knows no way there", Points(["A"], [[1.5, 2.5]], form="geographic",
                                       crs="+proj=longlat +ellps=bessel"), "a.geojson"),
]  # fmt: skip


@follows(*(case[0] for case in UNWRITABLE))
@pytest.mark.parametrize(("says", "points", "name"), UNWRITABLE, ids=lambda v: str(v)[:20])
def test_advice_to_write_a_table(tmp_path, says, points, name):
    told(says, frames.write, points, tmp_path / name)
    frames.write(points, tmp_path / "a.csv")
    again = frames.read(tmp_path / "a.csv")
    assert (again.names, again.crs) == (points.names, points.crs)
    assert again.coordinates.tolist() == points.coordinates.tolist()


@follows("needs longitude and latitude", "states its own coordinates")
def test_advice_on_a_map(tmp_path, command):
    table, path = saved(tmp_path, "p,e,n\nA,500000,0\n"), tmp_path / "a.geojson"
    assert "--crs EPSG:25830" in command("convert", table, "-o", path).err
    command("convert", table, "-o", path, "--crs", "EPSG:25830")
    (feature,) = json.loads(path.read_text())["features"]
    assert feature["geometry"]["coordinates"] == pytest.approx([-3, 0])
    told("states its own coordinates", frames.read, path, length_unit="ft")
    assert frames.read(path).coordinates.tolist() == [[500000, 0]]


@follows("name the frame or CRS of its base")
def test_advice_on_a_solution_on_another_datum():
    text = rtklib("deg", legend="Tokyo/ellipsoidal")
    told("name the frame or CRS of its base", frames.read, io.StringIO(text))
    placed = frames.transform(io.StringIO(text), "EPSG:4301", target_crs="geocentric")
    right = pyproj.Transformer.from_pipeline("+proj=cart +ellps=bessel").transform(LON, LAT, HEIGHT)
    assert placed.points.coordinates[0] == pytest.approx(right, abs=1e-4)


@follows("the points are in {}, not {}; leave that out or correct")
def test_advice_to_transform_first(tmp_path):
    place = [[4e6, 3e5, 4.9e6]]
    points = Points(["A"], place, frame="ITRF2014", epochs=2015.0)
    told("to take them there", settled, points, frame="ITRF2020")
    moved = settled(frames.transform(points, target="ITRF2020").points, frame="ITRF2020")
    right = pyproj.Transformer.from_crs(7789, 9988).transform(*place[0], 2015.0)[:3]
    assert moved.coordinates[0] == pytest.approx(right, abs=1e-5)


@follows("one dataset has one reference, but this was joined from {}; take the parts")
def test_advice_on_joined_datasets():
    xarray = pytest.importorskip("xarray")
    first = Points(["A"], [[4165000.0, 667000, 4769000]], frame="ITRF2020", epochs=2026.0)
    parts = [
        frames.to_dataset(each) for each in (first, frames.transform(first, target="ETRF2000"))
    ]
    told(
        "ITRF2020, ETRF2000; take the parts",
        frames.from_dataset,
        xarray.concat(parts, "point", coords="different", compat="equals"),
    )
    parts[0] = frames.transform(parts[0], target="ETRF2000")
    both = frames.from_dataset(xarray.concat(parts, "point"))
    assert np.ptp(both.coordinates, axis=0).max() < 1e-8


@follows("is geocentric, so its three sigmas", "is one sigma, or one for each of")
def test_advice_on_the_sigmas_of_a_side():
    points = Points(["A"], [[4.03e6, 3e5, 4.92e6]], crs="EPSG:9988")
    told("is one sigma, or one for each of", with_sigma, points, [1, 2], "source")
    told("is geocentric, so its three sigmas", with_sigma, points, "1mm,1mm,3mm", "source")
    places = Points(["A"], [[4.4, 50.8, 90.0]], form="geographic", crs="EPSG:9989")
    assert with_sigma(places, "1mm,1mm,3mm", "source").sigmas[0] == pytest.approx(
        [1e-3, 1e-3, 3e-3]
    )


@follows("if they count from the meridian of")
def test_advice_on_a_frame_with_its_own_meridian():
    points = Points(["A"], [[0.1, 47.0]], form="geographic", frame="NTF (Paris)")
    told("if they count from the meridian of", frames.transform, points, target="EPSG:4275")
    with collected_warnings(hold=True):
        moved = frames.transform(points, source_crs="EPSG:4807", target="EPSG:4275")
    assert moved.coordinates[0] == pytest.approx([0.1 + 2.33722917, 47.0], abs=1e-7)
