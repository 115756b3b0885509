import datetime as dt
import re
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import frames
from frames import FramesWarning, InputError
from frames.core.points import origin_of
from tests.formats.saved import read_quietly, saved, workbook

ROWS = "007,431526.019,4471218.713\nB 2,-0.5,12.25\n"
SAME = {
    "plain": "name,east,north\n" + ROWS,
    "semicolons": "Punkt;Rechtswert;Hochwert\n007;431526,019;4471218,713\nB 2;-0,5;12,25\n",
    "German R and H": "Nr.;R;H\n007;431.526,019;4.471.218,713\nB 2;-0,5;12,25\n",
    "Spanish": "Norte\tEste\tVértice\n4471218,713\t431526,019\t007\n12,25\t-0,5\tB 2\n",
    "French": "N°;Est (m);Nord (m)\n007;431\u202f526,019;4\u202f471\u202f218,713\nB 2;−0,5;12,25\n",
    "Portuguese": "PONTO,Leste,Norte\n" + ROWS,
    "quoted commas": 'id,e,n\n007,"431526,019","4471218,713"\n"B 2","-0,5","12,25"\n',
    "thousands": 'id, e, n\n007, "431,526.019", "4,471,218.713"\nB 2, -0.5, 12.25\n',
    "titles": "Heights and x y positions, 2024\n\nJob,17\n# note\nPoint ID,Easting,Northing\n"
    + ROWS,
    "commented header": "# survey\n# name,east,north\n" + ROWS,
    "stale comment": "# name,north,east\nname,east,north\n" + ROWS,
    "long preamble": "remark\n" * 40 + "name,east,north\n" + ROWS,
    "gaps": "name,east,north,\n\n007,431526.019,4471218.713,\n,,,\n# x\nB 2,-0.5,12.25 # y\n,,\n",
    "repeated header": "name,east,north\n" + ROWS.replace("\nB", "\nname,east,north\nB"),
    "units row": "name,east,north\n,[km],mm\n007,431.526019,4471218713\nB 2,-0.0005,12250\n",
    "dashes row": "name,east,north\n,-,-\n" + ROWS,
    "suffixes": "name,east_m,North in m\n" + ROWS,
    "wrapped title": 'name,"Easting\n(m)","Northing\n(m)"\n' + ROWS,
    "x named north": "name,Y (East),X (North)\n" + ROWS,
    "units in cells": "name,east,north\n007,431526.019 m,4471218.713m\nB 2,-500mm,12.25\n",
    "aligned": (
        "Point ID  Easting (m)  Northing (m)\n--------  -----------  ------------\n"
        "007        431526.019   4471218.713\nB 2              -0.5         12.25\n"
    ),
    "single spaces": 'name east north\n007 431526,019 4471218,713\n"B 2" -0,5 12,25\n',
    "aligned by tabs": "id\te\t\tn\n007\t431526.019\t4471218.713\nB 2\t-0.5\t\t12.25\n",
    "markdown": (
        "| name | east | north |\n|---|---|---|\n"
        "| 007 | 431526.019 | 4471218.713 |\n| B 2 | -0.5 | 12.25 |\n"
    ),
}


@pytest.mark.parametrize("variant", SAME)
def test_saved_variants_give_the_same_points(tmp_path, variant):
    points = read_quietly(tmp_path, SAME[variant])
    assert (points.names, points.form, points.columns) == (("007", "B 2"), "grid", {})
    assert_allclose(points.coordinates, [[431526.019, 4471218.713], [-0.5, 12.25]], rtol=1e-15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("name,x,y\n", "no points"),
        ("1,100.5,200.5,3\n", "no header.*columns="),
        ("name,x,yy\nA,1,2\n", "line 1.*columns="),
        ("kind,from,to\ndistance,A,B\n", "table of observations"),
        ("name,x,y\nA,1,2\nB,NaN,2\n", "line 3, column x: 'NaN'"),
        ("name,x,y\nA,1,1e999\n", "not a number"),
        ("name,x,y\nA,1_0,2\n", "not a number"),
        ("name,x,y,z\nA,1,2,3\nB,1,2", "line 3: 3 cells for 4"),
        ("name,x,y\nA,1,5,2,5\n", "line 2: 5 cells"),
        ("name,x,y\n,1,2\n", "no name"),
        ('name,x,y\n"A,1,2\nB,1,2\n', "line 2: a quote"),
        ('name,x,y\n"A,1,2\nB",1,2\n', "line 2: a quote"),
        ("A,1,2\nname,x,y\nB,1,2\n", "line 1.*above the header"),
        ("name x y z\nA 1 2 3\nB 10 30\n", "line 3.*which is empty"),
        ("name;x;y\nA;275;3.900\nB;2.250;0\n", "decimal="),
        ("name;x;y\nA;2,5;1.250\n", "line 2.*decimal="),
        ("name,x,y,sx,sy\nA,1,2,0.1,0.1\nB,1,2,,\n", "line 3, column sx.*empty"),
        ("name,x,y,z,sx,sy\nA,1,2,3,0.1,0.1\n", "no sz"),
        ("name,x,y,sx,sy\nA,1,2,-0.1,0.1\n", "negative"),
        ("name,x,y,sx,sy,corr_xy\nA,1,2,1,1,1.5\n", "between -1 and 1"),
        ("name,x,y,corr_xy\nA,1,2,0.5\n", "both of its sigmas"),
        ("name,x,y,z,sigma,corr_xy,corr_xz,corr_yz\nA,1,2,3,1,.9,.9,-.9\n", "line 2.*semi-def"),
        ("name,x,y,sigma (95%)\nA,1,2,1\n", "one-sigma"),
        ("name,x (yd),y (yd)\nA,1,2\n", "'yd' is not a known unit"),
        ("name,x,y,vx (m/s),vy (m/s)\nA,1,2,1,1\n", "not a known unit"),
        ("name,x (deg),y (deg)\nA,1,2\n", "lat or lon"),
        ("name,e (ft),n (ft),h\nA,1,2,3\n", "column h.*length_unit="),
        ("name,x,y,x,y\nA,1,2,3,4\n", "columns="),
        ("name,x,y,east,north\nA,1,2,3,4\n", "both x, y and east"),
        ("name,lat,lon,sx,sy\nA,1,2,3,4\n", "geocentric or local"),
        ("name,lat (DMS),lon (DMS)\nA,40.30,-0.45\n", "no unit; give angles="),
        ("name,lat,lon\nA,120,40\n", "line 2, column lat.*beyond 90"),
        ("name,lat,lon\nA,3 W,40 N\n", "expected E or W"),
        ("name,x,y,epoch\nA,1,2,01/02/2024\n", "date_order="),
        ("name,x,y,epoch\nA,1,2,2024\nB,1,2,\n", "line 3.*epoch is empty"),
        ("name,x,y,frame\nA,1,2,ITRF2014\nB,1,2,ITRF2020\n", "line 3.*one frame"),
        ("name,x,y,frames_format\nA,1,2,2\n", "newer than version 1"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as .xlsx"),
        (bytes(range(32)) * 20, "not text"),
    ],
)
def test_faults_and_ambiguities_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        frames.read(saved(tmp_path, content))
    assert "table.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,x,y,sigam_x,sigam_y\nA,1,2,1,1\n", "sigam_"),
        ("name,x,y,rms\nA,1,2,1\n", "rms"),
        ("name,e,n,hieght\nA,1,2,1\n", "if it means h"),
        ("name,x,y\nA,1,2\n#12,3,4\n", "line 3 is left out"),
        ("name\tx\ty\nA\t121,622\t-128,066\n", 'decimal="point"'),
        ("Units: feet\nname,x,y\nA,1,2\n", "mentions feet"),
        ("name,x (ft),y (ft)\nA,1000000,2\n", "us-ft"),
        ("name,X1,Y1,Z\nA,1.5,2.5,3\n", "Z alone"),
        ("x,y\n1,2\n", "numbered"),
        ("name,x,y\nPeña,1,2\n".encode("cp1252"), "cp1252.*'Peña'"),
    ],
)
def test_doubts_are_voiced(tmp_path, content, message):
    with pytest.warns(FramesWarning) as caught:
        assert len(frames.read(saved(tmp_path, content))) == 1
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_a_totals_row_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(FramesWarning, match="line 4"):
        points = frames.read(saved(tmp_path, "name,x,y\nA,1,2\nB,3,4\nTotal,4,6\n"))
    assert points.names == ("A", "B")


def test_options_settle_ambiguities(tmp_path):
    table = "name;x;y;epoch\nA;275;3.900;01/02/2023\n"
    german = read_quietly(tmp_path, table, decimal="comma", date_order="dmy")
    american = read_quietly(tmp_path, table, decimal="point", date_order="mdy")
    assert (german.coordinates[0, 1], german.epochs[0]) == (3900, 2023 + 31 / 365)
    assert (american.coordinates[0, 1], american.epochs[0]) == (3.9, 2023 + 1 / 365)


@pytest.mark.parametrize(
    "epoch",
    ["2023,2", "15/03/2023", "3/15/2023 12:00 AM", "15.03.2023", "15 März 2023", "23:074:00000"],
)
def test_epochs(tmp_path, epoch):
    points = read_quietly(tmp_path, f"name;h;Época\nA;1;{epoch}\n")
    assert points.epochs[0] == pytest.approx(2023.2, abs=1e-12)


def test_feet(tmp_path):
    table = "name,x (ft),y (ft),sx [mm],sy [mm]\nA,3937,1250,5,5\n"
    assert read_quietly(tmp_path, table, length_unit="ft").coordinates[0, 1] == pytest.approx(381)
    survey = read_quietly(tmp_path, table, length_unit="us-ft")
    assert_allclose([survey.coordinates[0, 0], survey.sigmas[0, 0]], [1200, 0.005], rtol=1e-15)
    named = read_quietly(tmp_path, "name,h (US survey feet)\nA,3937\n")
    assert named.coordinates[0, 0] == pytest.approx(1200, abs=1e-10)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("name,lat,lon\nA,40°30'00\"N,0°45′00″ W\n", {}),
        ("name;Latitud;Longitud\nA;40°30'00,0\";-0 45 00,0\n", {}),
        ("name  lat         lon\nA     40 30 00.0  -0 45 00.0\n", {}),
        ("name lat lon\nA 40 30 00.0 N 0 45 00 W\n", {}),
        ("name lat lon\nA N 40 30 00.0 W 0 45 00\n", {}),
        ("name;Latitud;Longitud\nA;40°30'N;0°45'O\n", {}),
        ("name,lat (DMS),lon (DMS)\nA,40.30,-0.45\n", {"angles": "packed"}),
        ("name,lat,lon\nA,40.30,-0.45\n", {"angles": "packed"}),
        ("name,lat (DDD.MMSS),lon (DDD.MMSS)\nA,40.3N,0.45W\n", {}),
        ("name,φ [gon],λ [°]\nA,45,-0.75\n", {}),
    ],
)
def test_latitudes_and_longitudes(tmp_path, content, options):
    assert_allclose(read_quietly(tmp_path, content, **options).coordinates, [[-0.75, 40.5]])


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("007,20.5,10.5,3,iron pin, bent\n8,21,11,4\n", "PNEZD"),
        ("007 10,5 20,5 3 iron pin, bent\n8 11 21 4\n", "penzd"),
        ("007;9;10,5;20,5;3;iron pin, bent\n8;9;11;21;4;\n", "name,-,e,n,h,description"),
    ],
)
def test_headerless_files(tmp_path, content, columns):
    points = read_quietly(tmp_path, content, columns=columns)
    assert_array_equal(points.coordinates, [[10.5, 20.5, 3], [11, 21, 4]])
    assert points.names == ("007", "8")
    assert points.columns == {"description": ("iron pin, bent", "")}


def test_a_faulty_first_row_is_not_taken_for_a_title(tmp_path):
    with pytest.raises(InputError, match="line 1"):
        frames.read(saved(tmp_path, "1,2O.5,10.5,3\n2,21,11,4\n"), columns="PNEZ")


def test_decimal_commas_between_commas_do_not_hide_in_the_description(tmp_path):
    with pytest.raises(InputError, match="8 cells"):
        frames.read(saved(tmp_path, "1,5000,5,6000,5,100,5,pin\n"), columns="PNEZD")


def test_a_header_outranks_listed_columns_but_can_be_renamed(tmp_path):
    path = saved(tmp_path, "name,x,y,Zeta (mm)\nA,1,2,3\n")
    with pytest.warns(FramesWarning, match="own header"):
        assert_array_equal(frames.read(path, columns="PNE").coordinates, [[1, 2]])
    renamed = frames.read(path, columns="zeta=z", length_unit="m")
    assert_array_equal(renamed.coordinates, [[1, 2, 0.003]])


def test_unknown_coordinates_repeats_lines_and_axes(tmp_path):
    table = "title\nname,x,y,z,sx,sy,sz,code\nA,1,2,,0.1,0.2,,01\n\nA,,,3,,,0.3\n"
    points = read_quietly(tmp_path, table, axes="ne")
    assert points.known.tolist() == [[True, True, False], [False, False, True]]
    assert_allclose(points.sigmas, [[0.1, 0.2, 0], [0, 0, 0.3]])
    assert (points.coordinates[0, 0], points.axes) == (1, "ne")
    assert origin_of(points).lines.tolist() == [3, 5]
    assert points.columns == {"code": ("01", "")}


def test_an_empty_cell_in_aligned_columns_keeps_its_place(tmp_path):
    table = "name      x      y     z\nP 1    10.0          3.0\nP2     11.0   21.0   4.0\n"
    points = read_quietly(tmp_path, table)
    assert points.names == ("P 1", "P2")
    assert_array_equal(points.coordinates[0], [10, np.nan, 3])


def test_local_sigmas_and_velocities_beside_geocentric_coordinates_are_turned(tmp_path):
    # At 45° north and 90° east, x is west, and y and z share north and up equally.
    table = "name,x,y,z,se,sn,su,ve,vn,vu\nA,0,4517590.879,4487348.409,1,2,3,4,5,6\n"
    points = read_quietly(tmp_path, table)
    assert_allclose(points.sigmas, [[1, 6.5**0.5, 6.5**0.5]])
    assert_allclose(points.velocities, [[-4, 1 / 2**0.5, 11 / 2**0.5]])


def test_sx_beside_eastings_follows_the_axes(tmp_path):
    table = "name,Northing (m),Easting (m),Elevation,sx [mm],sy [mm],sz [mm]\nA,1,2,3,4,5,6\n"
    assert_allclose(read_quietly(tmp_path, table).sigmas, [[0.004, 0.005, 0.006]])
    assert_allclose(read_quietly(tmp_path, table, axes="ne").sigmas, [[0.005, 0.004, 0.006]])


def test_workbook(tmp_path):
    rows = [["Survey"], [], ["Name", "X", "Y", "Epoch"], [7, 121.622, "2,5", dt.date(2023, 3, 15)]]
    path = workbook(tmp_path, notes=[["nothing"]], points=rows)
    book = openpyxl.load_workbook(path)
    book["points"]["A4"].number_format = "000"
    book.save(path)
    points = frames.read(path)
    assert (points.names, origin_of(points).lines[0]) == (("007",), 4)
    assert_allclose([*points.coordinates[0], points.epochs[0]], [121.622, 2.5, 2023.2], rtol=1e-15)


def test_workbook_faults(tmp_path):
    header = ["name", "h"]
    path = workbook(tmp_path, old=[header, ["A", 1]], new=[header, ["A", "=1+1"]])
    assert frames.read(path, sheet="OLD").coordinates[0, 0] == 1
    for options, message in (
        ({}, "sheet="),
        ({"sheet": "new"}, "formula"),
        ({"sheet": "x"}, "no"),
    ):
        with pytest.raises(InputError, match=message):
            frames.read(path, **options)
    with pytest.raises(InputError, match="damaged"):
        frames.read(saved(tmp_path, path.read_bytes()[:900]))


def test_a_mistyped_option_is_refused(tmp_path):
    with pytest.raises(InputError, match="did you mean axes"):
        frames.read(saved(tmp_path, SAME["plain"]), axis="ne")


def test_a_small_table_needs_no_heavy_import(tmp_path):
    script = (
        "import sys, frames; frames.write(frames.read(sys.argv[1]), sys.argv[2]);"
        "print({'pyarrow', 'pandas', 'scipy', 'openpyxl', 'charset_normalizer'} & set(sys.modules))"
    )
    words = [sys.executable, "-c", script, saved(tmp_path, SAME["French"]), tmp_path / "out.csv"]
    assert subprocess.run(words, capture_output=True, text=True).stdout == "set()\n"
