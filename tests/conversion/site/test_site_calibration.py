"""Site calibrations, against sites that pyproj alone has made, and against simulation."""

import pickle
import random
import struct

import numpy as np
import pyproj
import pytest
from scipy import stats

import frames
from frames import FramesWarning, InputError, Points, SiteCalibration, UndeterminedError
from tests.fitting.places import metres, run

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

NAMES = list("ABCDEFGH")
PLACES = np.random.default_rng(1).uniform(-1, 1, (8, 3)) * [0.02, 0.02, 30] + [151, -33.9, 120]
GNSS = Points(NAMES, PLACES, form="geographic", crs="EPSG:7843")


def undulation(places):
    """A geoid that is bilinear, as its grid is read, and far from a plane."""
    return 22.5 + 900 * (places[:, 0] - 151) * (places[:, 1] + 33.9)


def site_of(places, geoid=False):
    plan = run("+proj=sterea +lat_0=-33.89 +lon_0=151.01 +ellps=GRS80", places)[:, :2]
    turned = 1.00002 * plan @ np.array([[0.8, 0.6], [-0.6, 0.8]]) + [1000, 5000]
    heights = places[:, 2] - (undulation(places) if geoid else 22.5) + plan @ [3e-5, -2e-5]
    return np.column_stack([turned, heights])


def control(rows=range(5), geoid=False, **more):
    return Points(NAMES, site_of(PLACES, geoid), form="grid", **more).select(rows)


@pytest.fixture
def geoid(tmp_path):
    latitudes, longitudes = np.meshgrid(-34 + 0.1 * np.arange(3), 150.9 + 0.1 * np.arange(3))
    values = undulation(np.column_stack([longitudes.T.ravel(), latitudes.T.ravel()]))
    path = tmp_path / "grids" / "site geoid.gtx"
    path.parent.mkdir()
    path.write_bytes(
        struct.pack(">4d2i", -34, 150.9, 0.1, 0.1, 3, 3) + values.astype(">f4").tobytes()
    )
    return path


@pytest.mark.parametrize("crs", [None, "geocentric", "EPSG:7856"])
def test_a_site_is_recovered_from_gnss_in_any_form(crs):
    source = GNSS if crs is None else frames.transform(GNSS, target_crs=crs)
    result = frames.fit(source, control(), model="site")
    assert metres(result.points, site_of(PLACES)) < 2e-4
    assert not result.warnings
    calibration = result.transformation
    assert metres(calibration.apply(GNSS), result.points.coordinates) < 1e-7
    assert metres(calibration.inverse().apply(result.points), source.coordinates) < 1e-7
    assert run(calibration.as_proj(), source.coordinates) == pytest.approx(
        result.points.coordinates, abs=1e-6
    )
    back = run(calibration.inverse().as_proj(), result.points.coordinates)
    assert metres(source, back) < 1e-6
    assert calibration.plane.parameters["r"] == pytest.approx(np.arctan2(0.6, 0.8), abs=1e-3)


def test_the_middle_of_level_control_is_not_lifted_by_the_earths_curvature():
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [0, 0]]) * 0.015 + [151, -33.9]
    places = np.column_stack([corners, [122.5, 126.5, 131.5, 124.5, 127.5]])
    gnss = Points("ABCDM", places, form="geographic", crs="EPSG:7843")
    site = Points("ABCD", site_of(places)[:4], form="grid")
    assert metres(frames.fit(gnss, site, model="site").points, site_of(places)) < 2e-4
    with pytest.warns(FramesWarning, match=r'errors of up to 0.3.*model="site"'):
        assert metres(frames.fit(gnss, site).points, site_of(places)) > 0.3


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("axes", [None, "ne", "sw"])
def test_pyproj_runs_the_crs_to_the_same_points(dimension, axes):
    target = control() if axes is None else control().with_axes(axes)
    result = frames.fit(GNSS, target, model="site", dimension=dimension)
    for calibration in (result.transformation, result.transformation.inverse()):
        crs = pyproj.CRS.from_wkt(calibration.as_wkt(name='The "mine"'))
        found = pyproj.Transformer.from_crs(7843, crs).transform(*PLACES[:, [1, 0, 2]].T)
        assert np.column_stack(found) == pytest.approx(result.points.coordinates, abs=1e-6)
    assert run(result.transformation.as_proj(), PLACES) == pytest.approx(
        result.points.coordinates, abs=1e-6
    )
    assert result.points.axes == axes


def test_over_a_geoid(geoid, tmp_path):
    truth = site_of(PLACES, geoid=True)
    assert metres(frames.fit(GNSS, control(geoid=True), model="site").points, truth) > 0.05
    options = {"model": "site", "geoid": geoid.name, "grids": geoid.parent}
    result = frames.fit(GNSS, control(geoid=True), **options)
    calibration = result.transformation
    assert metres(result.points, truth) < 2e-4
    assert metres(calibration.inverse().apply(result.points), PLACES) < 1e-7
    assert run(calibration.as_proj(), PLACES) == pytest.approx(calibration.apply(PLACES), abs=1e-6)
    to_site = pyproj.Transformer.from_crs(7843, calibration.as_wkt(), always_xy=True)
    assert metres(result.points, np.column_stack(to_site.transform(*PLACES.T))) < 1e-6
    assert geoid.name in result.report()
    with pytest.raises(InputError, match="point 1 is outside the geoid"):
        calibration.apply([[152, -33.9, 0]])

    for each in (calibration.inverse(), calibration):
        each.save(tmp_path / "site.toml")
        assert (
            SiteCalibration.load(tmp_path / "site.toml") == each == pickle.loads(pickle.dumps(each))
        )
    moved = geoid.parent.rename(tmp_path / "elsewhere") / geoid.name
    with pytest.raises(InputError, match="needs the geoid site geoid"):
        SiteCalibration.load(tmp_path / "site.toml")
    assert SiteCalibration.load(tmp_path / "site.toml", grids=moved.parent).geoid == moved
    (tmp_path / geoid.name).write_bytes(moved.read_bytes()[:40] + np.ones(9, ">f4").tobytes())
    with pytest.raises(InputError, match="not the geoid that the site was fitted over"):
        SiteCalibration.load(tmp_path / "site.toml")


def test_a_target_with_a_crs_lends_its_projection():
    wide = (PLACES - PLACES[0]) * [8, 8, 1] + PLACES[0]
    grid = run("+proj=utm +zone=56 +south +ellps=GRS80", wide) - [1.2, 0.8, 22.5]
    target = Points(NAMES, grid, form="grid", crs="EPSG:28356+5711").select(range(5))
    points = frames.fit(GNSS.replace(coordinates=wide), target, model="site").points
    assert metres(points, grid) < 1e-6
    assert points.crs == "EPSG:28356+5711"


def test_control_may_be_of_the_plan_or_of_heights_alone():
    known = np.array([[1, 1, 0]] * 3 + [[0, 0, 1]] * 4 + [[0, 0, 0]], dtype=bool)
    target = Points(NAMES, np.ma.array(site_of(PLACES), mask=~known), form="grid")
    result = frames.fit(GNSS, target, model="site")
    assert metres(result.points, site_of(PLACES)) < 3e-4
    assert result.statistics.dof == 3


def test_too_few_heights_give_an_offset_or_an_error():
    with pytest.warns(FramesWarning, match="2 heights, so the heights get an offset and no slope"):
        result = frames.fit(GNSS, control([0, 1]), model="site")
    assert list(result.transformation.parameters) == ["tx", "ty", "tz", "r", "s"]
    with pytest.raises(UndeterminedError, match="slope"):
        frames.fit(GNSS, control([0, 1]), model="site", estimate="TRS,slope")
    rigid = frames.fit(GNSS, control(), model="site", estimate="TR,slope").transformation
    assert "s" not in rigid.parameters and "slope_east" in rigid.parameters


def test_without_site_heights_the_gnss_heights_stay_and_say_so():
    target = Points(NAMES, site_of(PLACES)[:, :2], form="grid")
    with pytest.warns(FramesWarning, match="not the site's"):
        points = frames.fit(GNSS, target, model="site").points
    assert points.coordinates[:, 2] == pytest.approx(PLACES[:, 2])
    assert points.height_kind == "ellipsoidal"
    flat = GNSS.replace(coordinates=PLACES[:, :2])
    assert metres(frames.fit(flat, control(), model="site").points, site_of(PLACES)) < 2e-4


def test_a_grid_without_a_crs_gets_the_similarity_and_the_height_plane_alone():
    local = Points(NAMES, run("+proj=sterea +lat_0=-33.89 +lon_0=151.01 +ellps=GRS80", PLACES))
    result = frames.fit(local, control(), model="site", axes="en")
    calibration = SiteCalibration.from_dict(result.transformation.as_dict())
    assert metres(result.points, site_of(PLACES)) < 1e-8
    assert calibration.parameters["slope_east"] == pytest.approx(3e-5)
    assert metres(local, calibration.inverse().apply(site_of(PLACES))) < 1e-8
    assert metres(result.points, run(calibration.as_proj(), local.coordinates)) < 1e-8
    assert result.report() and result.as_json()["transformation"]["wkt"] is None
    with pytest.raises(InputError, match="without a CRS"):
        calibration.as_wkt()


def test_positions_of_another_year_get_a_warning():
    fitted = frames.fit(GNSS.replace(epochs=2021.0), control(), model="site").transformation
    with pytest.warns(FramesWarning, match=r"fitted at epoch 2021.00 .* 5 years"):
        SiteCalibration.from_dict(fitted.as_dict()).apply(GNSS.replace(epochs=2026.0))


def test_a_bad_point_is_found():
    target = control(range(8))
    noise = np.random.default_rng(0).normal(0, 0.005, (8, 3))
    noise[2, 2], noise[5, 0] = 0.3, 0.4
    target = target.replace(coordinates=target.coordinates + noise)
    assert frames.fit(GNSS, target, model="site", robust=True).rejected == ("C", "F")


def test_regions_cover_the_truth_95_times_in_100():
    rng, trials, hits = np.random.default_rng(3), 250, []
    root = 0.006 * (np.eye(24) + 0.5 * rng.normal(size=(24, 24)) / 5)
    per_degree = [1 / 92_490, 1 / 110_920, 1]
    truth = site_of(PLACES)
    for _ in range(trials):
        errors = (root @ rng.normal(size=24)).reshape(8, 3) * per_degree
        gnss = GNSS.replace(coordinates=PLACES + errors, covariance=root @ root.T)
        site = Points(NAMES[:5], rng.normal(truth[:5], 0.004), sigmas=0.004, form="grid")
        result = frames.fit(gnss, site, model="site")
        error, covariance = result.points.coordinates - truth, result.points.covariance
        squares = [
            error[rows].ravel() @ np.linalg.solve(covariance.dense(rows), error[rows].ravel())
            for rows in ([0], [7], [1, 6])
        ]
        hits.append(
            [*(squares < stats.chi2.ppf(0.95, [3, 3, 6])), result.statistics.global_test.passed]
        )
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / trials))


@pytest.mark.parametrize("inverse", [False, True])
def test_sigmas_agree_with_finite_differences(inverse):
    noisy = control().replace(sigmas=0.005)
    forward = frames.fit(GNSS, noisy, model="site", sigma="apriori").transformation
    given = Points(None, site_of(PLACES), form="grid") if inverse else GNSS

    def applied(content):
        calibration = SiteCalibration.from_dict(content)
        points = (calibration.inverse() if inverse else calibration).apply(given)
        return frames.transform(points, target_crs="geocentric") if inverse else points

    columns, content = [], forward.as_dict()
    for name, sigma in forward.sigmas.items():
        above, below = (
            applied(content | {"parameters": forward.parameters | {name: value}}).coordinates
            for value in forward.parameters[name] + np.array([100, -100]) * sigma
        )
        columns.append((above - below).ravel() / (200 * sigma))
    jacobian = np.column_stack(columns)
    expected = jacobian @ forward.covariance @ jacobian.T
    assert applied(content).covariance.dense() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("source", "target", "options", "message"),
    [
        (control(), GNSS, {}, "GNSS positions first"),
        (GNSS, GNSS, {}, "is a grid"),
        (GNSS, control(), {"dimension": 1}, "does not take dimension=1"),
        (GNSS, control(), {"estimate": "RS"}, "estimates T"),
        (GNSS, control(), {"geoid": "missing.tif"}, "needs missing"),
        (GNSS.replace(height_kind="gravity-related"), control(), {"geoid": "any.tif"}, "already"),
        (GNSS, control(), {"model": "bursa-wolf", "geoid": "any.tif"}, 'is for model="site"'),
        (GNSS, control(), {"model": "bursa-wolf", "dimension": 2}, 'model="site"'),
    ],
)
def test_refusals(source, target, options, message):
    with pytest.raises(InputError, match=message):
        frames.fit(source, target, **{"model": "site"} | options)


def test_points_that_mean_something_else_are_refused():
    calibration = frames.fit(GNSS, control(), model="site").transformation
    for points, message in [
        (GNSS.replace(height_kind="gravity-related"), "ellipsoidal"),
        (GNSS.replace(crs="EPSG:4202"), "starts from EPSG:7843"),
        (GNSS.replace(coordinates=PLACES[:, :2]), "needs heights"),
        (control(), "not on the Earth"),
    ]:
        with pytest.raises(InputError, match=message):
            calibration.apply(points)
    with pytest.raises(InputError, match="geographic"):
        calibration.inverse().apply(GNSS)


def test_the_command_fits_saves_and_uses_a_site(command, tmp_path, geoid):
    gnss, site, saved, out = (tmp_path / name for name in ("g.csv", "s.csv", "s.toml", "o.csv"))
    frames.write(GNSS, gnss)
    frames.write(control(geoid=True), site)
    words = ["--model", "site", "--geoid", geoid, "--save", saved, "--report", tmp_path / "r.html"]
    found = command("fit", gnss, site, *words, "--json").json
    assert [row["h"] for row in found["points"]] == pytest.approx(
        site_of(PLACES, True)[:, 2], abs=2e-4
    )
    assert found["transformation"]["wkt"].startswith("DERIVEDPROJCRS")
    assert command("transform", gnss, "--using", saved, "-o", out).status == 0
    assert metres(frames.read(out), site_of(PLACES, True)) < 2e-4
    assert command("transform", site, "--using", saved, "--inverse", "-o", out).status == 0
    assert metres(frames.read(out), PLACES[:5]) < 2e-4


# Files of this version are in users' hands: this text must load in every later release.
VERSION_1 = """\
format = "frames-site"
version = 1
convention = "position-vector"
pivot = [0.0, 0.0, 100.0]

[parameters]
tx = 1000.0
ty = 5000.0
tz = -22.5
slope_north = 1e-5

[source]
form = "geographic"
crs = "EPSG:7843"
acts_on = "+proj=tmerc +lat_0=-33.9 +lon_0=151 +ellps=GRS80"

[target]
form = "grid"

[covariance]
tx = [1e-4, 0.0, 0.0, 0.0]
ty = [0.0, 1e-4, 0.0, 0.0]
tz = [0.0, 0.0, 4e-4, 0.0]
slope_north = [0.0, 0.0, 0.0, 1e-12]
"""


def test_version_1_loads(tmp_path):
    (tmp_path / "site.toml").write_text(VERSION_1, encoding="utf-8-sig", newline="\r\n")
    calibration = SiteCalibration.load(tmp_path / "site.toml")
    north = pyproj.Geod(ellps="GRS80").fwd(151, -33.9, 0, 2000)[1]
    assert calibration.apply([151, north, 122.5]) == pytest.approx([1000, 7000, 100.02], abs=1e-6)
    assert calibration.sigmas["tz"] == pytest.approx(0.02)


def test_damaged_text_is_read_or_raises_our_error(tmp_path):
    rng, path, refused = random.Random(5), tmp_path / "site.toml", 0
    pieces = ["", "=", "[", "]", '"', "nan", "1e999", "-", "0", "7", " ", "\n", "{}", "true"]
    for _ in range(400):
        start = rng.randrange(len(VERSION_1))
        path.write_text(
            VERSION_1[:start] + rng.choice(pieces) + VERSION_1[start + rng.randrange(3) :]
        )
        try:
            assert np.isfinite(SiteCalibration.load(path).apply(PLACES)).all()
        except InputError:
            refused += 1
    assert 250 < refused < 380


def test_a_geoid_has_no_effect_on_a_fit_without_heights():
    plain = frames.fit(GNSS, control(), model="site", dimension=2)
    with pytest.warns(frames.FramesWarning, match="geoid= has no effect"):
        given = frames.fit(GNSS, control(), model="site", dimension=2, geoid="any.tif")
    assert given.points.coordinates.tolist() == plain.points.coordinates.tolist()
