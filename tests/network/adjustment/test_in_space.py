"""The rigorous model: errorless observations about tilted plumb lines must give the true points."""

import io

import numpy as np
import pytest

import frames
from frames import FramesWarning, InputError, Network, Points
from frames.core.points import attached
from frames.datum.adjusted import Adjusted
from tests.network.adjustment.simulated_site import ARCSEC, CRS, TOTAL_STATION, Site

pytestmark = pytest.mark.filterwarnings("error::frames.FramesWarning")

SITE = Site(refraction=0.13)
FORMS = ["geocentric", "geographic", "grid"]
VECTORS = ("vector", [(0, 2), (0, 4)])
MODEL = {"geoid": SITE.geoid, "refraction": 0.13, "sigma": "apriori"}


@pytest.mark.parametrize(
    "orientation",
    [VECTORS, ("azimuth", [(0, 1)]), ("astronomic-azimuth", [(0, 1)]), ("coordinate", [(3, 3)])],
    ids=lambda each: each[0],
)
@pytest.mark.parametrize("form", FORMS)
def test_points_in_any_form_with_any_orientation(form, orientation):
    if orientation[0] == "coordinate":
        network = SITE.survey(SITE.points(form, 0.3), *TOTAL_STATION, "dh")
        network = network.observe("coordinate", "P3", values=SITE.geocentric[3:4], sigmas=1e-3)
    else:
        network = SITE.survey(SITE.points(form, 0.3), *TOTAL_STATION, "dh", orientation)
    result = frames.adjust(network, fix="P0", **MODEL)
    assert np.abs(SITE.errors(result.points)).max() < 2e-6
    assert result.statistics.vtpv < 1e-3
    assert result.points.form == network.points.form


def test_the_form_of_the_points_changes_neither_the_result_nor_its_covariance():
    results = []
    for form in FORMS:
        generator = np.random.default_rng(1)
        network = SITE.survey(SITE.points(form), *TOTAL_STATION, "dh", generator=generator)
        network = SITE.observe(network, "azimuth", [(0, 1)])
        points = frames.adjust(network, fix="P0", **MODEL).points
        results.append(points if form == FORMS[0] else frames.transform(points, target_crs=4936))
    for other in results[1:]:
        assert other.coordinates == pytest.approx(results[0].coordinates, abs=1e-6, rel=0)
        assert other.sigmas == pytest.approx(results[0].sigmas, rel=5e-4)


@pytest.mark.parametrize("form", FORMS)
def test_new_points_need_no_coordinates(form):
    given = SITE.points(form).select(["P0"])
    result = frames.adjust(SITE.survey(given, *TOTAL_STATION, VECTORS), fix="P0", **MODEL)
    assert np.abs(SITE.errors(result.points)).max() < 2e-6


def test_heights_of_instrument_and_target_in_geocentric_levelling():
    site = Site(xi=0, eta=0)
    network = site.survey(site.points(), VECTORS, ("vector", [(0, 1)]))
    rise = site.geographic[1, 2] - site.geographic[0, 2]
    network = network.observe(
        "dh", "P0", "P1", rise + 0.4 - 1.7, 1e-4, from_heights=1.7, to_heights=0.4
    )
    with pytest.warns(FramesWarning):
        result = frames.adjust(network, fix="P0")
    assert abs(result.residuals[-1]) < 1e-8


@pytest.mark.parametrize(
    ("kinds", "free"),
    [
        (TOTAL_STATION, ("tx", "ty", "tz", "rz")),
        ((*TOTAL_STATION, "dh", VECTORS), ("tx", "ty", "tz")),
        (("vector", "dh"), ("tx", "ty", "tz")),
    ],
)
@pytest.mark.parametrize("form", FORMS)
def test_the_curvature_does_not_hide_the_datum_defect(form, kinds, free):
    network = SITE.survey(SITE.points(form), *kinds, generator=np.random.default_rng(2))
    options = MODEL if "zenith" in kinds else {"geoid": SITE.geoid}
    result = frames.adjust(network, **options)
    assert result.statistics.free_parameters == free
    assert np.abs(SITE.errors(result.points)).max() < 3e-3
    moved, again = result.with_datum("P0,P3"), frames.adjust(network, "P0,P3", **options)
    assert np.abs(SITE.errors(moved.points) - SITE.errors(again.points)).max() < 1e-6
    assert moved.points.sigmas == pytest.approx(again.points.sigmas, abs=1e-7)
    held = frames.adjust(network, fix="P0,P1", **options) if len(free) == 3 else result
    assert attached(held.points, Adjusted).free_parameters == free


def test_one_gnss_position_leaves_the_turn_about_the_vertical_free():
    network = SITE.survey(SITE.points(), *TOTAL_STATION, ("coordinate", [(0, 0)]))
    result = frames.adjust(network, **MODEL)
    assert result.statistics.defect == 1
    assert np.abs(SITE.errors(result.points)).max() < 1e-5


@pytest.mark.parametrize("form", FORMS)
def test_height_only_and_plan_only_points_among_the_rest(form):
    inner = [(i, j) for i in range(4) for j in range(4) if i != j]
    network = SITE.survey(
        SITE.points(form),
        *((kind, inner) for kind in TOTAL_STATION),
        ("dh", [(0, 4), (4, 1)]),
        ("vector", [(0, 2)]),
    )
    network = SITE.observe(network, "astronomic-azimuth", [(0, 5), (1, 5), (3, 5)])
    result = frames.adjust(network, fix="P0", **MODEL)
    assert np.abs(SITE.errors(result.points)).max() < 1e-5
    assert result.statistics.unknowns == 3 * 3 + 1 + 2 + 4
    assert attached(result.points, Adjusted).observed[4:].tolist() == [[False, True], [True, False]]
    assert result.report()


@pytest.mark.parametrize("form", ["geographic", "grid"])
def test_a_turning_point_needs_no_place(form):
    network = SITE.survey(SITE.points(form), *TOTAL_STATION, VECTORS)
    rise = SITE.value("dh", 0, 1, 0, 0)
    network = network.observe("dh", ["P0", "T"], ["T", "P1"], [2.0, rise - 2.0], 3e-4)
    result = frames.adjust(network, fix="P0", **MODEL)
    assert result.statistics.vtpv < 1e-3
    turning = result.points.select(["T"]).coordinates[0]
    assert np.isnan(turning[:2]).all()
    assert turning[2] == pytest.approx(SITE.geographic[0, 2] + 2.0, abs=0.05)
    assert result.report()
    assert result.as_json()["points"][-1]["name"] == "T"


def geoid_columns(*, heights=True):
    columns = {"xi (arcsec)": ["25"] * 6, "eta": ['-18"'] * 6}
    return {**columns, "geoid_height": SITE.undulations} if heights else columns


@pytest.mark.parametrize("heights", [True, False])
def test_a_geoid_point_by_point(heights):
    points = SITE.points("grid", 0.1, columns=geoid_columns(heights=heights))
    network = SITE.survey(points, *TOTAL_STATION, "dh", VECTORS)
    result = frames.adjust(network, fix="P0", refraction=0.13)
    assert np.abs(SITE.errors(result.points)).max() < 5e-6


def write_gtx(path):
    """The site's geoid plane, a minute of arc apart."""
    latitudes, longitudes = np.meshgrid(
        *(np.arange(-3, 4) / 60 + at for at in (47, 11.5)), indexing="ij"
    )
    nodes = Points(
        None,
        np.column_stack([longitudes.ravel(), latitudes.ravel(), np.full(49, 900)]),
        form="geographic",
        crs=4937,
    )
    spans = frames.transform(nodes, target_crs=4936).coordinates - SITE.geocentric[0]
    east, north, _ = SITE.normal[0] @ spans.T
    head = np.array([latitudes[0, 0], longitudes[0, 0], 1 / 60, 1 / 60], ">f8").tobytes()
    heights = 48.0 - SITE.xi * north - SITE.eta * east
    path.write_bytes(head + np.array([7, 7], ">i4").tobytes() + heights.astype(">f4").tobytes())


def test_the_slope_of_a_grid_gives_the_deflections(tmp_path):
    write_gtx(tmp_path / "site.gtx")
    network = SITE.survey(SITE.points(error=0.2), *TOTAL_STATION, "dh", VECTORS)
    result = frames.adjust(network, fix="P0", geoid="site.gtx", grids=tmp_path, refraction=0.13)
    assert np.abs(SITE.errors(result.points)).max() < 2e-5
    far = Points(SITE.names, np.add(SITE.geographic, [0.2, 0, 0]), form="geographic", crs=4937)
    with pytest.raises(InputError, match=r"site\.gtx does not cover P0, P1"):
        frames.adjust(SITE.survey(far, *TOTAL_STATION), geoid=tmp_path / "site.gtx")


@pytest.mark.parametrize("form", ["geographic", "grid"])
def test_heights_above_the_geoid_stay_so(form):
    values = getattr(SITE, form) - np.outer(SITE.undulations, [0, 0, 1])
    points = Points(
        SITE.names,
        values,
        form=form,
        crs=CRS if form == "grid" else 4258,
        height_kind="gravity-related",
    )
    network = SITE.survey(points, *TOTAL_STATION, "dh", VECTORS, ("coordinate", [(0, 0)]))
    result = frames.adjust(network, **MODEL)
    assert np.abs(result.points.coordinates[:, 2] - values[:, 2]).max() < 1e-5
    assert result.points.height_kind == "gravity-related"
    with pytest.raises(InputError, match="GNSS gives ellipsoidal ones; give the geoid"):
        frames.adjust(network)
    with pytest.raises(InputError, match="need its height N"):
        frames.adjust(network, geoid="xi=25arcsec,eta=-18arcsec")


def test_the_stated_sensitivity_is_what_ten_arcseconds_do():
    site = Site(xi=0, eta=0)
    network = site.survey(
        site.points(), *TOTAL_STATION, "dh", ("azimuth", [(0, 1)]), ("coordinate", [(0, 0)])
    )
    with pytest.warns(FramesWarning, match=r"10 arcsec would move P\d by \d+\.\d mm"):
        result = frames.adjust(network)
    stated = [row["shift"] for row in result.as_json()["deflection_sensitivity"]["shifts"]]
    shifts = [
        site.errors(frames.adjust(network, geoid={"xi": xi, "eta": eta}).points)
        for xi, eta in 10 * ARCSEC * np.eye(2)
    ]
    assert stated == pytest.approx(np.linalg.norm(np.stack(shifts, 2), 2, (1, 2)), abs=1e-5)
    assert max(stated) > 0.02
    assert "10 arcsec would move" in " ".join(result.report().split())


@pytest.mark.parametrize(
    ("geoid", "message"),
    [
        ("xi=3arcsec", "both xi and eta"),
        ("xi=3,eta=2", "needs a unit"),
        ({"xi": -7.7, "eta": 5.1}, "too large"),
        ("N=48,xi=3arcsec,eta=2arcsec", "needs the point where N holds"),
        ("N=48,at=P9", "no point P9"),
        ("N=48,zeta=3", "got the key zeta"),
        ("absent.tif", r"needs absent\.tif"),
    ],
)
def test_a_geoid_that_cannot_be_right_is_refused(geoid, message):
    with pytest.raises(InputError, match=message):
        frames.adjust(SITE.survey(SITE.points(), *TOTAL_STATION), geoid=geoid)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"xi": ["25"] * 6, "eta": ["-18"] * 6}, r"needs its unit; title the column xi \(arcsec\)"),
        ({"xi": [25.0] * 6, "eta": [-18.0] * 6}, "too large"),
        ({"xi_arcsec": [25.0] * 6}, "needs both xi and eta"),
    ],
)
def test_geoid_columns_that_cannot_be_right_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        frames.adjust(SITE.survey(SITE.points(columns=columns), *TOTAL_STATION))


def test_a_station_without_a_deflection_takes_its_neighbours():
    columns = {"xi_arcsec": [25.0] * 5 + [""], "eta_arcsec": [-18.0] * 5 + [""]}
    network = SITE.survey(SITE.points(columns=columns), *TOTAL_STATION, VECTORS)
    with pytest.warns(FramesWarning, match="P5: not in the points' xi_arcsec"):
        result = frames.adjust(network, fix="P0", refraction=0.13)
    assert np.abs(SITE.errors(result.points)).max() < 1e-5


def test_local_east_north_up_has_the_earths_curvature():
    site = Site(size=4000, xi=0, eta=0)
    local = frames.transform(site.points("geographic"), target_crs="enu", origin="P0")
    result = frames.adjust(site.survey(local, *TOTAL_STATION, "dh"))
    assert result.statistics.defect == 4
    assert np.abs(result.points.coordinates - local.coordinates).max() < 1e-5


def test_sigmas_of_a_vector_in_east_north_and_up(tmp_path):
    table = tmp_path / "vectors.csv"
    span = ",".join(map(str, SITE.geocentric[1] - SITE.geocentric[0]))
    table.write_text(
        f"kind,from,to,dx,dy,dz,se,sn,su,corr_en\nvector,P0,P1,{span},2mm,3mm,9mm,0.5\n"
    )
    local = np.array([[4.0, 3.0, 0.0], [3.0, 9.0, 0.0], [0.0, 0.0, 81.0]]) * 1e-6
    for form in FORMS:
        points = frames.adjust([SITE.points(form).select(["P0", "P1"]), table], fix="P0").points
        geocentric = points if form == FORMS[0] else frames.transform(points, target_crs=4936)
        expected = SITE.normal[0].T @ local @ SITE.normal[0]
        assert geocentric.covariance.blocks()[1] == pytest.approx(expected, abs=1e-10)


def test_sigmas_in_east_and_north_follow_the_points_axes(tmp_path):
    table = tmp_path / "vectors.csv"
    table.write_text("kind,from,to,dx,dy,se,sn\nvector,A,B,10,20,2mm,7mm\n")
    result = frames.adjust([Points(["A"], [[0, 0]], axes="ne"), table], fix="A")
    assert result.points.sigmas[1] == pytest.approx([7e-3, 2e-3])


def test_a_solution_is_observed_with_its_full_covariance():
    root = np.random.default_rng(3).normal(0, 1e-3, (9, 12))
    solution = Points(
        SITE.names[:3],
        SITE.geocentric[:3],
        covariance=root @ root.T,
        frame="ETRF2000",
        epochs=2020.5,
    )
    for form in FORMS:
        network = frames.read_network(SITE.points(form).select(SITE.names[:3]), solution)
        points = frames.adjust(network, scale_sigmas="coordinate=2").points
        assert points.epochs == pytest.approx(2020.5)
        points = points if form == FORMS[0] else frames.transform(points, target_crs="geocentric")
        assert points.covariance.dense() == pytest.approx(4 * root @ root.T, abs=1e-10)
    with pytest.raises(InputError, match="is geocentric, and the points are local"):
        frames.adjust([Points(SITE.names, SITE.grid - SITE.grid[0]), solution])


def test_a_kind_of_the_ellipsoid_needs_points_on_it():
    with pytest.raises(InputError, match="needs points on the Earth"):
        frames.adjust(Network(Points(["A", "B"], [[0, 0], [3, 4]])).observe("chord", 0, 1, 5, 0.1))


def test_a_geocentric_point_with_only_a_plan_says_that_its_height_is_rough():
    inner = [(i, j) for i in range(5) for j in range(5) if i != j]
    network = SITE.survey(
        SITE.points().select(SITE.names[:5]), *((kind, inner) for kind in TOTAL_STATION)
    )
    network = SITE.observe(network, "astronomic-azimuth", [(0, 1), (0, 5)])
    network = SITE.observe(network, "slope", [(0, 5)], zeniths=SITE.value("zenith", 0, 5))
    with pytest.warns(FramesWarning, match="no observation bears on the height of P5"):
        result = frames.adjust(network, fix="P0", **MODEL)
    assert np.abs(SITE.errors(result.points)).max() < 0.05


def test_one_deflection_for_a_whole_region_gets_a_warning():
    region = Site(size=90_000, xi=3, eta=2)
    with pytest.warns(FramesWarning, match=r"points \d+ km apart"):
        frames.adjust(region.survey(region.points(), "vector", "dh"), geoid=region.geoid, fix="P0")


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("xi,eta,geoid_height", "25arcsec,-18arcsec"),
        ("xi (arcsec),eta (arcsec),geoid height (m)", "25,-18"),
        ("XI [cc],ETA [cc],Geoid undulation", "77.1605,-55.5556"),
        ("xi_arcsec,eta_arcsec,geoid_height_m", "25.0,-18.0"),
    ],
)
def test_geoid_columns_in_a_table(titles, cells):
    rows = [
        f"{name},{','.join(map(str, place))},{CRS},{cells},{undulation}"
        for name, place, undulation in zip(SITE.names, SITE.grid, SITE.undulations, strict=True)
    ]
    points = frames.read(io.StringIO("\n".join([f"name,east,north,h,crs,{titles}", *rows])))
    network = SITE.survey(points, *TOTAL_STATION, "dh", ("azimuth", [(0, 1)]))
    result = frames.adjust(network, fix="P0", refraction=0.13)
    assert np.abs(SITE.errors(result.points)).max() < 5e-6
    assert titles.split(",")[2] in " ".join(result.report().split())


def test_gnss_and_a_geoid_grid_on_a_regional_datum_get_warnings(tmp_path):
    write_gtx(tmp_path / "site.gtx")
    points = Points(
        SITE.names, SITE.geographic, form="geographic", crs=4314, height_kind="gravity-related"
    )
    with pytest.warns(FramesWarning) as caught:
        frames.adjust(SITE.survey(points, VECTORS), fix="P0", geoid=tmp_path / "site.gtx")
    texts = " ".join(str(each.message) for each in caught)
    assert "site.gtx is used as if it gave heights above the points' own ellipsoid" in texts
    assert "the vectors and positions are used as if they were in its datum" in texts


@pytest.mark.parametrize("form", FORMS)
def test_levelling_between_ellipsoidal_heights_asks_for_a_geoid(form):
    points = SITE.points(form, **({} if form == "geocentric" else {"height_kind": "ellipsoidal"}))
    with pytest.warns(FramesWarning, match="levelled differences are taken as such"):
        frames.adjust(SITE.survey(points, "dh"), fix="P0")


def test_a_geoid_beside_gnss_asks_what_the_heights_are():
    with pytest.raises(InputError, match="title their column 'orthometric height'"):
        frames.adjust(SITE.survey(SITE.points("grid"), "vector"), geoid=SITE.geoid)


def test_a_tie_that_nothing_orients_says_so():
    network = SITE.survey(SITE.points(), *TOTAL_STATION, ("coordinate", [(0, 0)]))
    with pytest.warns(FramesWarning, match="orientation comes from the a priori coordinates"):
        frames.adjust(network, sites=io.StringIO("point,site_code\nP0,AAAA\nP1,BBBB"), **MODEL)
