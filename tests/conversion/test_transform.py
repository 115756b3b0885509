"""Forms, epochs, uncertainty and refusals, against pyproj and finite differences."""

import warnings

import numpy as np
import pyproj
import pytest

import frames
from frames.geodesy.ellipsoid import GRS80, horizon_at
from tests.conversion.places import BRUSSELS, geocentric, places, stations

pytestmark = pytest.mark.filterwarnings("ignore:the sigmas do not include")
EUROPE = {"source": "ITRF2020", "target": "ETRF2000"}
GRIDS = {
    25830: (-6, 37, 0, 43),
    2263: (-74.2, 40.5, -72, 41.2),
    2053: (28, -30, 30, -24),
    5513: (13, 48.5, 18, 50.5),
    3035: (-5, 40, 25, 65),
    27572: (-1, 45, 5, 49),
    3031: (-180, -89, 180, -70),
    31467: (7.5, 48, 10.5, 54),
}


def by_pyproj(source, target, coordinates, epoch=2020.0):
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(
        transformer.transform(*coordinates.T, np.full(len(coordinates), epoch))[:3]
    )


def test_geographic_in_and_out():
    given = places(20)
    found = frames.transform(given, "EPSG:9989", "EPSG:7931", epoch=2020.0)
    assert (np.abs(found - by_pyproj(9989, 7931, given)) < [1e-11, 1e-11, 1e-6]).all()
    points = frames.transform(frames.Points(None, given, form="geographic"), **EUROPE, epoch=2020.0)
    assert (points.form, points.frame, points.crs) == ("geographic", "ETRF2000", "EPSG:7931")
    assert points.coordinates == pytest.approx(found, abs=1e-12)


def test_a_grid_keeps_its_projection_in_the_new_frame():
    given = np.array([[320000.0, 5812000.0, 40.0]])
    points = frames.transform(frames.Points(None, given, form="grid"), "EPSG:28355", "GDA2020")
    assert points.crs == "EPSG:7855"
    expected = pyproj.Proj(7855)(*by_pyproj(4939, 7843, by_pyproj(28355, 4283, given))[0, :2])
    assert points.coordinates[0, :2] == pytest.approx(expected, abs=1e-5)
    flat = frames.transform(given[:, :2], "EPSG:28355", "EPSG:7855")
    assert flat[0] == pytest.approx(expected, abs=1e-4)


def test_an_ensemble_lends_its_projection_but_not_its_name():
    points = frames.transform(
        frames.Points(None, BRUSSELS), "ITRF2020", "ITRF2020", target_crs=25831
    )
    assert (points.frame, points.crs) == ("ITRF2020", "+proj=utm +zone=31 +ellps=GRS80 +units=m")
    back = frames.transform(points, target_crs="geocentric")
    assert back.coordinates == pytest.approx(BRUSSELS, abs=1e-6, rel=0)


@pytest.mark.filterwarnings("ignore:.* counts ")
@pytest.mark.parametrize("code", GRIDS)
def test_grids_are_east_and_north_in_metres_and_close(code):
    system, given = pyproj.CRS(code), places(10, GRIDS[code])
    expected = np.column_stack(pyproj.Proj(system, preserve_units=True)(*given[:, :2].T))
    expected *= system.axis_info[0].unit_conversion_factor
    expected = {2053: -expected, 5513: -expected[:, ::-1]}.get(code, expected)
    given[:, 0] -= 0.9 * system.prime_meridian.longitude
    base = f"EPSG:{system.geodetic_crs.to_epsg()}"
    grid = frames.transform(given, base, code)
    assert grid[:, :2] == pytest.approx(expected, abs=1e-3, rel=0)
    assert (np.abs(frames.transform(grid, code, base) - given) < [1e-10, 1e-11, 1e-6]).all()


def test_local_east_north_up():
    points = frames.Points(["A", "B"], geocentric(2), sigmas=0.01)
    local = frames.transform(points, "ETRF2000", target_crs="enu", origin="A")
    x, y, z = points.coordinates[0].tolist()
    pipeline = f"+proj=topocentric +ellps=GRS80 +X_0={x} +Y_0={y} +Z_0={z}"
    expected = pyproj.Transformer.from_pipeline(pipeline).transform(*points.coordinates.T)
    assert local.coordinates == pytest.approx(np.column_stack(expected), abs=1e-6)
    origin = "lon={}, lat={}, h={}".format(*places(2)[0])
    back = frames.transform(
        local.coordinates, "ETRF2000", source_crs="enu", origin=origin, target_crs="geocentric"
    )
    assert back == pytest.approx(points.coordinates, abs=1e-6, rel=0)


@pytest.mark.parametrize("crs", ["geocentric", "EPSG:25831", "EPSG:3035", "enu"])
def test_covariance_and_velocities_are_those_of_finite_differences(crs):
    points = stations(3)
    options = EUROPE | {"target_crs": crs, "origin": "lat=48,lon=3,h=0" if crs == "enu" else None}
    bare = points.replace(covariance=None)

    def state(step=0.0, epoch=2030.0):
        step = np.broadcast_to(step, 6)
        moved = bare.replace(
            coordinates=bare.coordinates + step[:3], velocities=bare.velocities + step[3:]
        )
        result = frames.transform(moved, **options, to_epoch=epoch)
        return np.hstack([result.coordinates, result.velocities])

    blocks = np.stack([(state(step) - state(-step)) / 0.2 for step in 0.1 * np.eye(6)], axis=2)
    jacobian = np.einsum("nij,nm->nimj", blocks, np.eye(3)).reshape(18, 18)
    result = frames.transform(points, **options, to_epoch=2030.0)
    expected = jacobian @ points.covariance.dense() @ jacobian.T
    assert result.covariance.dense() == pytest.approx(expected, abs=1e-6 * expected.max())
    drift = (state(epoch=2035.0) - state(epoch=2025.0))[:, :3] / 10
    assert result.velocities == pytest.approx(drift, abs=1e-8)


def test_geographic_sigmas_are_along_the_horizon():
    points = frames.Points(None, places(3), form="geographic", sigmas=[0.01, 0.02, 0.05])
    result = frames.transform(points, "ITRF2020", target_crs="geocentric")
    up = horizon_at(result.coordinates)[:, 2]
    assert np.einsum("ni,nij,nj->n", up, result.covariance.blocks(), up) == pytest.approx(0.05**2)


def test_published_sigmas_grow_with_time_and_join_the_points():
    radius = GRS80.semi_major
    points = frames.Points(None, [[radius, 0, 0]] * 2, sigmas=0.0, epochs=[2010.0, 2030.0])
    first, second = (frames.transform(points, "ITRF2014", "ITRF2008") for _ in range(2))
    variance = 0.2e-3**2 + (0.02e-9 * radius) ** 2
    assert first.sigmas[:, 0] ** 2 == pytest.approx([variance, variance * (1 + 20**2)])
    assert first.covariance.cross(0, 1)[0, 0, 0] == pytest.approx(variance)
    assert (first.sigmas == second.sigmas).all()


def test_a_direct_link_has_the_sigmas_of_the_two_that_it_is_made_of():
    points = frames.Points(None, geocentric(2, (120, -35, 150, -20)), epochs=2040)
    direct, chain = (
        frames.transform(points, "ITRF2014", "GDA94", via=via) for via in (None, "GDA2020")
    )
    assert direct.covariance.dense() == pytest.approx(chain.covariance.dense(), abs=1e-12)


def test_a_link_without_sigmas_never_passes_for_zero(command, examples):
    words = ["transform", examples / "gnss-itrf2020.csv", "--from=ITRF2020", "--to=ETRF2000"]
    outcome = command(*words, "--epoch=2010")
    assert "do not include" in outcome.err
    assert "not included" in " ".join(outcome.out.split())
    assert frames.transform(frames.Points(None, BRUSSELS), **EUROPE, epoch=2010).covariance is None
    route = frames.transformation("IGS14", "ITRF2008")
    assert route.without_sigmas == ("IGS14 to ITRF2014",)


def test_epochs_in_any_spelling():
    given = np.repeat(BRUSSELS, 3, axis=0)
    found = frames.transform(given, **EUROPE, epoch=["2026.5", "2026-07-02T12:00", "26:183:43200"])
    assert np.ptp(found, axis=0).max() < 1e-9


def test_a_plate_is_seen_from_the_points_own_frame():
    options = {"epoch": 2000, "to_epoch": 2030, "plate": "Eurasia"}
    assert frames.transform(BRUSSELS, "ETRF2014", **options) == pytest.approx(
        BRUSSELS, abs=1e-6, rel=0
    )
    plain = frames.transform(BRUSSELS, "ITRF2020", **options)
    shift = (frames.transform(BRUSSELS, "ITRF2020", **options, origin_rate_bias=True) - plain)[0]
    horizon = horizon_at(BRUSSELS)[0]
    expected = [*(horizon @ [0.37e-3, 0.35e-3, 0.74e-3])[:2] * 30, 0]
    assert horizon @ shift == pytest.approx(expected, abs=1e-8)


def test_routes_are_direct_first_and_can_be_forced():
    def path(*ends, **options):
        return [step.target for step in frames.transformation(*ends, **options).steps]

    assert path("ITRF2008", "ETRF2000") == ["ETRF2000"]
    assert path("ITRF2020", "GDA2020") == ["ITRF2014", "GDA2020"]
    assert path("NAD83(CSRS)v7", "ITRF2020") == ["ITRF2014", "ITRF2020"]
    assert path("ITRF2014", "GDA94", via="GDA2020") == ["GDA2020", "GDA94"]
    assert path("PZ-90.11", "ITRF2020") == ["ITRF2008", "ITRF2020"]
    assert frames.transformation("ITRF2000", "GDA94", via="EPSG:6315").steps[0].link.epsg == 6315


@pytest.mark.filterwarnings("ignore:the points have no heights")
def test_a_classical_datum_by_a_chosen_operation():
    given = places(4, (-6, 38, -1, 42))[:, :2]
    found = frames.transform(given, "EPSG:4230", "EPSG:4258", via="EPSG:1632")
    expected = pyproj.Transformer.from_pipeline("EPSG:1632").transform(*given.T[::-1])
    assert found == pytest.approx(np.column_stack(expected[::-1]), abs=1e-10, rel=0)


@pytest.mark.filterwarnings("ignore:the points cover")
def test_using_a_saved_transformation_and_its_inverse(command, examples, tmp_path):
    source, target = (examples / f"stuttgart-{side}.csv" for side in ("source", "target"))
    fit = frames.fit(frames.read(source), frames.read(target))
    saved, moved = tmp_path / "tie.toml", tmp_path / "moved.nc"
    fit.transformation.save(saved)
    assert command("transform", source, "--using", saved, "-o", moved).status == 0
    assert frames.read(moved).coordinates == pytest.approx(fit.points.coordinates, abs=1e-8, rel=0)
    back = command("transform", moved, "--using", saved, "--inverse", "--json").json["points"]
    assert [row["x"] for row in back] == pytest.approx(
        frames.read(source).coordinates[:, 0], abs=1e-6, rel=0
    )


def test_using_between_two_ellipsoids():
    given = places(3, (-4, 51, 0, 55))
    text = "+proj=helmert +x=446.448 +y=-125.157 +z=542.06"
    found = frames.transform(given, using=text, source_crs=4277, target_crs=4326)
    pipeline = f"+proj=pipeline +step +proj=cart +ellps=airy +step {text}"
    pipeline += " +step +inv +proj=cart +ellps=WGS84"
    expected = np.column_stack(pyproj.Transformer.from_pipeline(pipeline).transform(*given.T))
    assert (np.abs(found - expected) < [1e-11, 1e-11, 1e-6]).all()


DATED = frames.Points(["A"], BRUSSELS, epochs=2020.0, frame="ITRF2014")
ANGLES = frames.Points(["A"], places(1), form="geographic")


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (BRUSSELS, EUROPE, "changes with time.*epoch="),
        (BRUSSELS, {"using": "+proj=helmert +dx=1 +t_epoch=2000"}, "epoch="),
        (DATED, {"to_epoch": 2025}, "needs velocities.*plate="),
        (BRUSSELS, {"source": "ITRF2020", "to_epoch": 2025, "plate": "EURA"}, "epoch="),
        (DATED, {"target": "WGS 84"}, r"ensemble.*WGS 84 \(G2296\)"),
        (DATED, {"target": "EPSG:25831"}, "ensemble.*ETRF2000"),
        (DATED, {"target_crs": "EPSG:4326"}, "ensemble"),
        (BRUSSELS, {"source": "ETRS89", "target": "ETRF2000"}, "ensemble"),
        (BRUSSELS, {"source": "ETRF2000", "target": "ETRS89"}, "ensemble"),
        (BRUSSELS, {"source": "wgs84", "target": "WGS 84"}, "ensemble"),
        (DATED, {"target": "NAD83"}, r"NAD83\(2011\)"),
        (DATED, {"target": "ETRF200"}, "did you mean.*ETRF2000"),
        (
            DATED,
            {"target": "Site", "catalog": frames.Catalog().with_frame("Site")},
            "no route.*using=",
        ),
        (DATED, {"target": "EPSG:99999"}, "not a CRS"),
        (DATED, {"target": "EPSG:7415"}, "needs nl_nsgi_nlgeo2018.tif"),
        (DATED, {}, "say where"),
        (DATED, {"using": frames.transformation("ITRF2020", "ETRF2000")}, "route is from ITRF2020"),
        (BRUSSELS, {"target": "ETRF2000", "epoch": 2020}, "source="),
        (DATED, EUROPE, "in ITRF2014, not ITRF2020"),
        (DATED, {"target": "ETRF2000", "epoch": 2021}, "2020, not 2021.*to_epoch="),
        (DATED, {"target": "ITRF2014", "target_crs": 7855}, "in GDA2020"),
        (DATED, {"target_crs": "+proj=utm +zone=31 +ellps=intl"}, "another ellipsoid"),
        (DATED, {"to_epoch": 2030, "plate": "EURO"}, "did you mean EURA"),
        (DATED, {"target_crs": "enu"}, "origin="),
        (DATED, {"target": "ETRF2000", "using": "+proj=helmert +x=1"}, "leave out target="),
        (places(2), EUROPE | {"epoch": 2020}, "not geocentric.*source_crs="),
        (places(2)[:, :2], {"source": 9000, "target": "EPSG:7789"}, "need heights"),
        (BRUSSELS * np.nan, EUROPE | {"epoch": 2020}, "NaN"),
        (BRUSSELS, EUROPE | {"epoch": [2020, 2021]}, "one epoch or 1"),
        (ANGLES, {"using": "+proj=helmert +x=1"}, "ellipsoid"),
        (ANGLES.replace(form="grid"), EUROPE | {"epoch": 2020}, "CRS of their grid"),
    ],
)
@pytest.mark.filterwarnings("ignore:a translation changes by")
def test_refusals_name_the_remedy(points, options, message):
    with pytest.raises(frames.InputError, match=message):
        frames.transform(points, **options)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (DATED, {"target": "GDA2020"}, r"1 point \(A\) outside the area of use"),
        (DATED, {"source": "IGS14", "target": "ITRF2020"}, "in ITRF2014; taken as IGS14"),
        (DATED.replace(frame="mine"), EUROPE, "unknown frame"),
        (DATED.replace(velocities=0.01), {"to_epoch": 2021, "plate": "EURA"}, "replaced"),
        (DATED.replace(form="grid", crs=25831), {"using": "+proj=helmert +x=1"}, "as they stand"),
        (ANGLES, {"source": "ITRF2020", "target": "ITRF2020", "target_crs": 32640}, "far outside"),
        (ANGLES, {"source": "ETRF2000", "target_crs": 25836}, "far outside"),
        (
            geocentric(1, (-50, -20, -45, -15)),
            {"source": "ITRF2020", "target": "SIRGAS2000", "epoch": 2024},
            "to_epoch=2000.4",
        ),
    ],
)
def test_warnings(points, options, message):
    with pytest.warns(frames.FramesWarning, match=message):
        frames.transform(points, **options)


def test_an_area_across_the_antimeridian():
    options = {"source": "ITRF2020", "target": "NAD83(2011)", "epoch": 2010}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        frames.transform(geocentric(50, (168, 15, -64, 74.7)), **options)
    with pytest.warns(frames.FramesWarning, match="50 points"):
        frames.transform(geocentric(50, (-63.8, 15, 167.6, 74)), **options)
