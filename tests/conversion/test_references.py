"""What the coordinates mean: kinds of height, bound CRSs, units, axes, epochs and fitted ties."""

import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest

import frames
from frames.geodesy.ellipsoid import GRS80
from tests.conversion import made_grids as made
from tests.conversion.places import BRUSSELS, geocentric, places

pytestmark = pytest.mark.filterwarnings("ignore:the sigmas do not include")
GREEK = "+proj=tmerc +lon_0=24 +k=0.9996 +x_0=500000 +ellps=GRS80 +towgs84=-199.87,74.79,246.62"
GERMAN = (
    "+proj=tmerc +lon_0=9 +x_0=3500000 +ellps=bessel "
    "+towgs84=598.1,73.7,418.2,0.202,0.045,-2.455,6.7"
)
TYROLEAN = (
    "+proj=tmerc +lon_0=28 +y_0=-5000000 +ellps=bessel +pm=ferro "
    "+towgs84=1243.664,422.935,241.661,16.0070831140,-18.7400563071,3.2832620357,-48.8214"
)
WASHINGTON = [-2124257.474, -3787362.091, 4656407.232]


def by_pyproj(source, target, given):
    ends = (pyproj.CRS(each).to_3d() for each in (source, target))
    return np.column_stack(pyproj.Transformer.from_crs(*ends, always_xy=True).transform(*given.T))


def table(folder, text):
    (folder / "in.csv").write_text(text)
    return folder / "in.csv"


def said(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = frames.transform(*arguments, **options)
    return result, "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize("crs", ["geocentric", "enu"])
@pytest.mark.parametrize("title", ["Orthometric height", "ELEVATION_MSL"])
def test_a_height_above_sea_level_is_never_put_in_space(tmp_path, title, crs):
    path = table(tmp_path, f"name,lat,lon,{title}\nM1,47.190277769,-119.287216219,349.672\n")
    with pytest.raises(frames.InputError, match=r"gravity-related heights.*compound CRS"):
        frames.transform(path, "EPSG:6319", target_crs=crs, origin="M1" if crs == "enu" else None)
    with pytest.raises(frames.InputError, match="not named"):
        frames.transform(path, "EPSG:6319", "EPSG:6318+5703")


def test_the_ellipsoidal_one_of_two_heights_is_used_and_a_doubtful_one_is_warned_of(tmp_path):
    row = "M1,47.190277769,-119.287216219,349.672"
    path = table(tmp_path, f"name,lat,lon,ELEVATION_MSL,ELLIPSOIDAL_M\n{row},329.021\n")
    result, words = said(path, "EPSG:6319", target_crs="geocentric")
    assert result.coordinates[0] == pytest.approx(WASHINGTON, abs=1e-3, rel=0)
    assert "taken as ellipsoidal" not in words
    path = table(tmp_path, f"name,lat,lon,Elevation\n{row}\n")
    assert "'Elevation' is taken as ellipsoidal" in said(path, 6319, target_crs="geocentric")[1]
    assert "taken as ellipsoidal" not in said(path, 6319, 6340)[1]


@pytest.mark.parametrize(
    ("ends", "box", "options"),
    [
        (("EPSG:4283", "EPSG:7844"), (145, -30, 149, -25), {}),
        (("EPSG:4230", "EPSG:4258"), (-6, 38, -1, 42), {"via": "EPSG:1632"}),
        (("EPSG:9989", "EPSG:7931"), (0, 42, 6, 52), {"epoch": 2020}),
    ],
)
def test_such_a_height_passes_a_change_of_frame_unchanged(ends, box, options):
    given = frames.Points(None, places(4, box), form="geographic", sigmas=[0.01, 0.02, 0.03])
    plain = frames.transform(given, *ends, **options)
    result, words = said(given.replace(height_kind="gravity-related"), *ends, **options)
    assert "pass unchanged" in words
    assert result.height_kind == "gravity-related"
    assert (result.coordinates[:, 2] == given.coordinates[:, 2]).all()
    assert result.coordinates[:, :2] == pytest.approx(plain.coordinates[:, :2], abs=1e-10)
    assert result.sigmas[:, :2] == pytest.approx(plain.sigmas[:, :2], rel=1e-4)
    assert result.sigmas[:, 2] == pytest.approx(0.03, abs=1e-12)
    back = said(result, target=ends[0], **options)[0]
    assert back.coordinates == pytest.approx(given.coordinates, abs=1e-11)


def test_a_named_height_stays_in_the_crs():
    given = frames.Points(None, [[500000, 7000000, 100]], form="grid")
    result = frames.transform(given, "EPSG:28355+5711", "EPSG:7855+5711")
    assert result.coordinates[0] == pytest.approx([500000.667, 7000001.450, 100], abs=1e-3, rel=0)
    assert frames.transform(result, target="EPSG:7844").crs == "EPSG:7844+5711"
    with pytest.raises(frames.InputError, match=r"7855\+5711, not EPSG:7855\+5701"):
        frames.transform(result, "EPSG:7855+5701", "EPSG:7844")
    with pytest.raises(frames.InputError, match="the heights are ellipsoidal"):
        frames.transform(given.replace(height_kind="ellipsoidal"), "EPSG:28355+5711", "EPSG:7855")
    with pytest.raises(frames.InputError, match="hold no Ostend height"):
        frames.transform(frames.Points(None, BRUSSELS), "EPSG:4258+5710", "EPSG:25831")
    assert "no heights, so" in said([[5e5, 7e6]], "EPSG:28355", "EPSG:7855+5711")[1]


def test_the_way_back_from_a_national_grid_leads_to_gnss_positions(examples):
    given = frames.read(examples / "convert-survey.csv")
    options = {"epoch": 2026.5, "catalog": examples / "convert-geoid.toml"}
    ends = "ITRF2020", "EPSG:3812+5710"
    back = frames.transform(
        frames.transform(given, *ends, **options), *ends, inverse=True, **options
    )
    assert (np.abs(back.coordinates - given.coordinates) < [1e-10, 1e-10, 1e-6]).all()
    words = said([[660389.5, 185731.6, 900]], "EPSG:21781", "ETRF2000", via="EPSG:1646")[1]
    assert "no grid in use" in words


@pytest.mark.parametrize(
    ("source", "target", "given"),
    [
        ("EPSG:4979", GREEK, [23.72, 37.98, 100]),
        (GREEK, "EPSG:4979", [475000, 4203000, 100]),
        ("EPSG:4979", TYROLEAN, [11.702111000658, 47.333295771703, 592.292]),
        (GERMAN, "+proj=utm +zone=32 +ellps=GRS80 +towgs84=0,0,0", [3513000, 5404000, 300]),
        ("+proj=utm +zone=32 +ellps=GRS80 +towgs84=0,0,0", GERMAN, [513000, 5402000, 300]),
        ("+proj=utm +zone=32 +ellps=GRS80 +towgs84=0,0,0", "EPSG:4979", [513000, 5402000, 300]),
        (GERMAN, TYROLEAN, [3700000, 5250000, 300]),
        ("+proj=longlat +ellps=intl +towgs84=0,0,0", "EPSG:32631", [4, 50, 0]),
    ],
)
def test_a_crss_own_shift_is_applied_as_proj_applies_it(source, target, given):
    given = np.array([given] * 2, dtype=float)
    found = frames.transform(given, source_crs=source, target=target)
    # PROJ takes GRS80 for WGS 84's ellipsoid, whose polar axis differs by 0.1 mm.
    tolerance = 2e-9 if target == "EPSG:4979" else 2e-4
    assert found[:, :2] == pytest.approx(
        by_pyproj(source, target, given)[:, :2], abs=tolerance, rel=0
    )


def test_that_shift_is_a_step_and_is_kept_until_it_is_used(command, tmp_path):
    path = table(tmp_path, "name,lat,lon,h\nA,37.98,23.72,100\n")
    words = ["transform", path, "--from", "WGS 84 (G2139)", "--to-crs", GREEK]
    assert "the CRS's own +towgs84=-199.87,74.79,246.62" in " ".join(command(*words).out.split())
    assert command(*words, "-o", tmp_path / "grid.csv").status == 0
    for crs in ("geographic", "geocentric", GREEK.replace("=24", "=23")):
        within = frames.transform(tmp_path / "grid.csv", target_crs=crs)
        back = frames.transform(within, target="EPSG:4979")
        assert back.coordinates[0] == pytest.approx([23.72, 37.98, 100], abs=1e-5)
        assert back.coordinates[0, :2] == pytest.approx([23.72, 37.98], abs=1e-9)
    assert "only to a metre or two" in said(path, "ETRF2000", target_crs=GREEK)[1]
    with pytest.raises(frames.InputError, match="frame of the points is not known"):
        frames.transform(path, target_crs=GREEK)
    with pytest.raises(frames.InputError, match=r"in the datum of .towgs84"):
        frames.transform(path, "ITRF2020", "ITRF2020", target_crs=GREEK)
    with pytest.raises(frames.InputError, match="names no datum"):
        frames.transform(tmp_path / "grid.csv", target_crs="+proj=utm +zone=34 +ellps=GRS80")


@pytest.mark.filterwarnings("ignore:.*is a horizontal shift")
def test_a_crss_own_grid_is_applied_or_missed(tmp_path):
    crs = "+proj=utm +zone=31 +ellps=intl +nadgrids=@own.gsb"
    given = np.array([[600000.0, 5500000.0], [610000.0, 5510000.0]])
    with pytest.raises(frames.InputError, match=r"own\.gsb"):
        frames.transform(given, crs, "EPSG:4326")
    made.write_ntv2(tmp_path / "own.gsb", 2.0, -4.0)
    expected = np.column_stack(
        pyproj.Proj("+proj=utm +zone=31 +ellps=intl")(*given.T, inverse=True)
    )
    found = frames.transform(given, crs, "EPSG:4326", grids=tmp_path)
    assert found == pytest.approx(expected + np.array([-4, 2]) / 3600, abs=1e-10)  # PROJ's floats.
    back = frames.transform(found, "EPSG:4326", crs, grids=tmp_path)
    assert back == pytest.approx(given, abs=1e-5, rel=0)


def test_a_crss_own_geoid_is_applied_both_ways(tmp_path):
    made.write_gtx(tmp_path / "own.gtx", made.undulation(made.LON, made.LAT))
    made.write_gtx(tmp_path / "other.gtx", made.undulation(made.LON, made.LAT) + 1)
    given, crs = places(3, made.BOX), "+proj=utm +zone=31 +datum=WGS84 +geoidgrids=own.gtx"
    result = frames.transform(
        frames.Points(None, given, form="geographic"), 4979, crs, grids=tmp_path
    )
    expected = given[:, 2] - made.undulation(*given.T[:2])
    assert result.coordinates[:, 2] == pytest.approx(expected, abs=1e-8)
    back = frames.transform(result, target=4979, grids=tmp_path)
    assert back.coordinates == pytest.approx(given, abs=1e-8)
    other = frames.transform(result, target=crs.replace("own", "other"), grids=tmp_path)
    assert other.coordinates[:, 2] == pytest.approx(expected - 1, abs=1e-8)


def test_a_grid_for_the_plan_gives_no_geocentric_coordinates_in_an_old_datum(tmp_path):
    made.write_ntv2(tmp_path / "own.gsb", 2.0, -4.0)
    link = '[[frame]]\nname = "Old"\nellipsoid = "intl"\n[[link]]\nsource = "Old"\n'
    (tmp_path / "own.toml").write_text(
        f'{made.CATALOG}{link}target = "ETRF2000"\nshift_grid = "own.gsb"'
    )
    with pytest.raises(frames.InputError, match="no x, y, z"):
        frames.transform(BRUSSELS, "ETRF2000", "Old", catalog=tmp_path / "own.toml")


def test_bare_latitudes_take_the_ellipsoid_of_their_projection_and_say_so():
    crs, given = "+proj=tmerc +lon_0=9 +x_0=3500000 +ellps=bessel", [[9.18, 48.77]]
    result, words = said(frames.Points(None, given, form="geographic"), target_crs=crs)
    assert result.coordinates[0] == pytest.approx(pyproj.Proj(crs)(*given[0]), abs=1e-6, rel=0)
    assert "Bessel" in words
    with pytest.raises(frames.InputError, match="different ellipsoids"):
        frames.transform(result, target_crs="+proj=utm +zone=32 +ellps=GRS80")
    centred = frames.transform(
        result.replace(coordinates=[[3.5e6, 5.4e6, 9]]), target_crs="geocentric"
    )
    assert frames.transform(centred, target_crs="geographic").coordinates[0, 2] == pytest.approx(9)


def test_an_x_that_points_north_is_warned_of_until_the_axes_are_given(command, tmp_path):
    words = ["transform", table(tmp_path, "name,X,Y\nP,486757.21,637231.09\n"), "--from=EPSG:2180"]
    assert "X points north" in command(*words, "--to-crs=geographic").err
    outcome = command(*words, "--to-crs=geographic", "--axes=ne", "--json")
    (row,) = outcome.json["points"]
    assert (row["lat"], row["lon"]) == pytest.approx((52.229737704, 21.009988145), abs=1e-9)
    assert "north" not in outcome.err


def test_feet_and_grads_are_honoured_or_warned_of(command, tmp_path):
    path, out = table(tmp_path, "name,lat,lon\nP,40.7416495,-73.7165681\n"), tmp_path / "out.csv"
    outcome = command("transform", path, "--from=4269", "--to=2263", "--native", "-o", out)
    assert "us-ft" not in outcome.err
    assert "--native" in command("transform", path, "--from=4269", "--to=2263").err
    cells = out.read_text().splitlines()[-1].split(",")
    assert list(map(float, cells[1:3])) == pytest.approx([1062790.997, 209606.597], abs=1e-3, rel=0)
    back, words = said(out, target=4269)
    assert (back.coordinates[0], words) == (pytest.approx([-73.7165681, 40.7416495], abs=1e-9), "")
    assert "taken as metres" in said(table(tmp_path, "name,east,north\nP,3e5,6e4\n"), 2263, 4269)[1]
    assert "us-ft" in said([[3e5, 6e4]], 2263, 4269)[1]
    assert "gon" in said(table(tmp_path, "name,lat,lon\nA,48.2,0.3\n"), 4807, 27572)[1]


def test_an_epoch_after_the_crs():
    given, options = places(2), {"plate": "EURA"}
    expected = frames.transform(given, 9989, 7931, epoch=2024.67, to_epoch=2019, **options)
    ends = "EPSG:9989@2024.67", "EPSG:7931@2019.0"
    assert (frames.transform(given, *ends, **options) == expected).all()
    assert (frames.transform(given, *ends[::-1], inverse=True, **options) == expected).all()
    assert (frames.transform(given, *ends, epoch=2024.67, **options) == expected).all()
    with pytest.raises(frames.InputError, match=r"at epoch 2020, not 2024.67"):
        frames.transform(given, *ends, epoch=2020, **options)


@pytest.mark.parametrize(
    ("given", "code", "plate", "epoch", "expected"),
    [
        ([30.5, 50.36, 200], 5564, "EURA", 2005.0, [6322227.008, 5583988.577]),
        ([-58.4, -34.6, 30], 5347, "SOAM", 2006.632, [5646775.155, 6170583.482]),
    ],
)
def test_following_the_advice_of_a_one_epoch_link(given, code, plate, epoch, expected):
    points = frames.Points(None, [given], form="geographic", epochs=2025)
    words = said(points, "ITRF2020", code)[1]
    assert words.count("to_epoch=") == words.count(f"to_epoch={epoch}") > 0
    result, words = said(points, "ITRF2020", code, to_epoch=epoch, plate=plate)
    assert result.coordinates[0, :2] == pytest.approx(expected, abs=2e-3, rel=0)
    assert "not at" not in words


def test_leaving_a_frame_that_is_fixed_at_one_epoch():
    given, ends = geocentric(2, (-50, -20, -45, -15)), ("SIRGAS2000", "ITRF2020")
    assert "so give epoch=2000.4" in said(given, *ends, epoch=2024)[1]
    result, words = said(given, *ends, epoch=2000.4, to_epoch=2024, plate="SOAM")
    assert "not at" not in words
    back = frames.transform(result, *ends[::-1], epoch=2024, to_epoch=2000.4, plate="SOAM")
    assert back == pytest.approx(given, abs=1e-6, rel=0)


def test_velocities_of_metres_a_year_are_warned_of_once():
    points = frames.Points(["A"], places(1), form="geographic", velocities=[18, 15, 0], epochs=2020)
    assert said(points, "ITRF2020", to_epoch=2021)[1].count("mm/yr, say so") == 1
    assert "mm/yr" not in said(points.replace(velocities=0.2), "ITRF2020", to_epoch=2021)[1]


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_a_fitted_tie_is_used_between_its_own_references(command, tmp_path):
    old = frames.transform(places(9, (-5, 39, -2, 42)), 4230, 23030)
    old = frames.Points(list("ABCDEFGHI"), old, form="grid")
    new = frames.transform(old, 23030, 4937, via="EPSG:1632")
    tie = frames.fit(old.replace(crs=23030), new)
    tie.transformation.save(tmp_path / "tie.toml")
    frames.write(old, tmp_path / "old.csv")
    words = ["transform", tmp_path / "old.csv", "--using", tmp_path / "tie.toml"]
    outcome = command(*words, "--to-crs=EPSG:25830", "-o", tmp_path / "new.nc")
    assert "from grid coordinates in EPSG:23030" in " ".join(outcome.out.split())
    expected = frames.transform(new, target=25830).coordinates
    assert frames.read(tmp_path / "new.nc").coordinates == pytest.approx(expected, abs=1e-4, rel=0)
    result = frames.transform(old, using=tie)
    assert result.coordinates[:, :2] == pytest.approx(new.coordinates[:, :2], abs=1e-9)
    back = frames.transform(result, using=tie, inverse=True)
    assert back.coordinates == pytest.approx(old.coordinates, abs=1e-5, rel=0)
    with pytest.raises(frames.InputError, match="starts from"):
        frames.transform(new, using=tie)


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_a_site_calibration_goes_through_using(command, tmp_path):
    given = places(8, (4.0, 50.0, 4.05, 50.04)) * [1, 1, 0.05]
    gnss = frames.Points(list("ABCDEFGH"), given, form="geographic", crs=4937, sigmas=0.01)
    plan = np.column_stack(
        pyproj.Proj("+proj=tmerc +lon_0=4.02 +lat_0=50 +ellps=GRS80")(*given.T[:2])
    )
    site = frames.Points(gnss.names, np.column_stack([plan + 5000, given[:, 2] - 45]), form="grid")
    fit = frames.fit(gnss, site, model="site")
    fit.transformation.save(tmp_path / "site.toml")
    frames.write(frames.transform(gnss, target_crs="geocentric"), tmp_path / "in.csv")
    content = command(
        "transform", tmp_path / "in.csv", "--using", tmp_path / "site.toml", "--json"
    ).json
    found = np.array([[row[key] for key in ("east", "north", "h")] for row in content["points"]])
    assert found == pytest.approx(site.coordinates, abs=1e-3, rel=0)
    assert [row["source"] for row in content["error_budget"]][1] == "the site calibration"
    assert frames.transform(given, using=fit) == pytest.approx(found, abs=1e-4, rel=0)
    back = frames.transform(site, using=fit, inverse=True, target_crs="geocentric")
    assert back.coordinates == pytest.approx(GRS80.geocentric(given), abs=1e-3, rel=0)


@pytest.mark.filterwarnings("ignore:.*of the DataFrame are not known")
def test_tables_in_memory():
    given, options = places(3), {"source": "EPSG:9989", "target": "EPSG:7931", "epoch": 2020}
    expected = frames.transform(given, **options)
    for titles in (["lon", "lat", "h"], ["x", "y", "z"], ["a", "b", "c"], None):
        found = frames.transform(pd.DataFrame(given, columns=titles), **options)
        assert type(found) is np.ndarray
        assert (found == expected).all()
    named = pd.DataFrame(given, columns=["lon", "lat", "h"], index=list("ABC"))[["lat", "lon", "h"]]
    result = frames.transform(named, **options)
    assert (result.names, result.coordinates.tolist()) == (("A", "B", "C"), expected.tolist())
