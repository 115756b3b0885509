"""Solution files, made here by the writers' own format strings from known positions."""

import datetime as dt
import io
import itertools

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

import frames
from frames import InputError
from frames.geodesy.ellipsoid import horizon

LON, LAT, HEIGHT = -0.147249402, 40.097024946, 1578.7073
LOCAL = np.array([[4.0, 1.5, -2.0], [1.5, 9.0, -0.7], [-2.0, -0.7, 25.0]]) * 1e-2
TO_XYZ = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)
XYZ = np.array(TO_XYZ.transform(LON, LAT, HEIGHT))
TURN = horizon(np.array([LON]), np.array([LAT]))[0]
EPOCH = 2020 + (dt.datetime(2020, 12, 24, 21, 28, 42) - dt.datetime(2020, 1, 1)) / dt.timedelta(366)
TIMES = [
    ("GPST", "2137 422922.000"),
    ("UTC", "2020/12/24|21:28:42.000"),
    ("JST", "2020/12/25|06:28:42.0"),
]


def roots(block, places):
    return " ".join(f"{np.sign(block[at]) * abs(block[at]) ** 0.5:.4f}" for at in places)


def rtklib(form, time=TIMES[0], separator=" ", legend="WGS84/ellipsoidal"):
    in_order = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0)]
    north_first = roots(LOCAL, [(1, 1), (0, 0), (2, 2), (0, 1), (0, 2), (1, 2)])
    of_angles = "height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m)"
    titles, row = {
        "deg": (
            f"latitude(deg) longitude(deg) {of_angles}",
            f"{LAT} {LON} {HEIGHT} 1 11 {north_first}",
        ),
        "dms": (
            f"latitude(d'\") longitude(d'\") {of_angles}",
            f"40 05 49.28981 -0 08 50.09785 {HEIGHT} 1 11 {north_first}",
        ),
        "xyz": (
            "x-ecef(m) y-ecef(m) z-ecef(m) Q ns sdx(m) sdy(m) sdz(m) sdxy(m) sdyz(m) sdzx(m)",
            f"{XYZ[0]:.4f} {XYZ[1]:.4f} {XYZ[2]:.4f} 1 11 {roots(TURN.T @ LOCAL @ TURN, in_order)}",
        ),
        "enu": (
            "e-baseline(m) n-baseline(m) u-baseline(m) Q ns "
            "sde(m) sdn(m) sdu(m) sden(m) sdnu(m) "
            "sdue(m)",
            f"0.0000 0.0000 8.7073 1 11 {roots(LOCAL, in_order)}",
        ),
    }[form]
    body = f"%|{time[0]} {titles} age(s) ratio\n{time[1]} {row} 0.00 3.5\n"
    top = f"% program\n% ref pos   : {LAT} {LON} 1570.0\n% (lat/lon/height={legend},Q=1:fix)\n"
    return top + body.replace(" ", separator).replace("|", " ")


def read(text):
    return frames.read(io.StringIO(text))


@pytest.mark.parametrize(
    ("form", "time", "separator"),
    [(form, time, " ") for form, time in itertools.product(["deg", "dms", "xyz", "enu"], TIMES)]
    + [("dms", TIMES[1], ","), ("deg", TIMES[0], "\t")],
)
def test_every_form_of_rtklib_gives_one_place_covariance_and_epoch(form, time, separator):
    from frames.core.coordinates import to_geocentric

    points = read(rtklib(form, time, separator))
    assert points.epochs[0] == pytest.approx(EPOCH, abs=1e-10)
    assert points.columns["Q"] == ("1",)
    centred = to_geocentric(points)
    assert_allclose(centred.coordinates, [XYZ], rtol=0, atol=3e-4)
    assert_allclose(TURN @ centred.covariance.blocks()[0] @ TURN.T, LOCAL, rtol=0, atol=1e-4)


def test_rtklibs_geodetic_heights_are_above_the_geoid():
    assert read(rtklib("deg")).height_kind == "ellipsoidal"
    assert read(rtklib("deg", legend="WGS84/geodetic")).height_kind == "gravity-related"


POSITIONS = (
    "HDR GRP CANADIAN GEODETIC SURVEY\nNOTE: Estimated positions are at the epoch of data\n"
    "DIR FRAME STN DAYofYEAR YEAR-MM-DD HR:MN:SS.SS SDLAT(95%) SDLON(95%) SDHGT(95%) "
    "LATDD LATMN LATSS LONDD LONMN LONSS HGT(m) UTM_EASTING UTM_NORTHING H:CGVD28(m)\n"
    "BWD IGS20 PIL1 74.0 2023-03-15 00:00:00.00 0.0196 0.0392 0.0588 "
    "45 30 36.0 -0 45 18.0 201.5 675400.1 5041900.2 237.5\n"
)
SUMMARY = (
    "VER 4\nMKR PIL1\n"
    "POS CRD  SYST  EPOCH  A_PRIORI  ESTIMATED  DIFF SIG_PPP(95%) SIG_TOT(95%) CORRELATIONS\n"
    "POS LAT NAD83 10:001:00000  45 30 35.0  45 30 36.0  30.9  0.0196 0.0392  1.0\n"
    "POS LON NAD83 10:001:00000  -0 45 18.0  -0 45 18.0   0.0  0.0392 0.0392  0.1 1.0\n"
    "POS HGT NAD83 10:001:00000       200.0       201.5   1.5  0.0588 0.0588  0.2 -0.3 1.0\n"
)


def test_csrs_positions():
    points = read(POSITIONS)
    assert (points.names, points.frame, points.height_kind) == (("PIL1",), "IGS20", "ellipsoidal")
    assert_allclose(points.coordinates, [[-0.755, 45.51, 201.5]])
    assert_allclose([*points.sigmas[0], points.epochs[0]], [0.02, 0.01, 0.03, 2023.2], rtol=1e-12)


def test_csrs_positions_at_another_epoch_take_it_with_the_total_sigmas():
    text = POSITIONS.replace(
        "are at the epoch of data", "have been transformed to epoch 2002.000000"
    )
    text = text.replace("28(m)", "28(m) SIGLAT_TOT(95%) SIGLON_TOT(95%) SIGHGT_TOT(95%)")
    points = read(text.replace("237.5", "237.5 0.196 0.392 0.588").replace("IGS20", "NAD83"))
    assert (points.frame, points.epochs[0]) == ("NAD83(CSRS)", 2002)
    assert_allclose(points.sigmas, [[0.2, 0.1, 0.3]])


def test_csrs_summary():
    points = read(SUMMARY)
    assert (points.names, points.epochs[0]) == (("PIL1",), 2010)
    assert_allclose(points.coordinates, [[-0.755, 45.51, 201.5]])
    expected = np.array([[4, 0.2, -1.8], [0.2, 4, 0.6], [-1.8, 0.6, 9]]) * 1e-4
    assert_allclose(points.covariance.blocks()[0], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rtklib("deg")[:-12], "line 5: 13 fields"),
        (rtklib("deg").replace("0.3000", "0.0100"), "line 5: the covariances contradict"),
        (rtklib("deg") + rtklib("xyz"), "line 9: the form"),
        (rtklib("deg").rsplit("\n", 2)[0], "no positions"),
        (POSITIONS.replace("201.5", "nan"), "line 4: 'nan' is no HGT"),
        (SUMMARY.rsplit("POS", 1)[0], "one line POS HGT"),
    ],
    ids=range(6),
)
def test_faults_name_their_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
