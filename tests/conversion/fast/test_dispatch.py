"""The three tuned paths (one point, NumPy, the compiled loop) against the plain steps."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyproj
import pytest

import frames
from frames.conversion import pipeline as plan
from frames.conversion.fast import dispatch
from frames.conversion.fast.program import shift_polynomial
from frames.conversion.fast.projection import mercator_of
from frames.conversion.fast.steps import Fused
from frames.geodesy.crs import coordinate_system
from frames.geodesy.ellipsoid import GRS80
from tests.conversion.places import geocentric, places, stations

COUNT = 1500
EPOCHS = np.random.default_rng(3).uniform(1950, 2100, COUNT)
WORLD = places(COUNT, (-180, -90, 180, 90))
WORLD[:6, :2] = [[0, 90], [10, -90], [180, 0], [-180, 45], [359, 89.99999], [-45, -45]]
WORLD[6:9, 2] = [-9000, 4e5, 2e7]


@pytest.fixture
def paths(monkeypatch):
    """The results of the plain steps, of NumPy and of the compiled loop. All must warn alike."""

    def run(*arguments, **options):
        results, said = [], []
        for threshold in (None, 10**9, 1):
            with monkeypatch.context() as patch, warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                if threshold is None:
                    patch.setattr(plan, "fused", tuple)
                else:
                    patch.setattr(dispatch, "THRESHOLD", threshold)
                    patch.setattr(Fused, "_plainly", lambda *_: pytest.fail("left the tuned path"))
                results.append(frames.transform(*arguments, **options))
            said.append([str(warning.message) for warning in caught])
        assert said[0] == said[1] == said[2]
        return results

    return run


@pytest.mark.parametrize("first", ["geocentric", "geographic"])
@pytest.mark.parametrize("second", ["geocentric", "geographic"])
@pytest.mark.parametrize("route", [("ITRF2020", "ETRF2000"), ("GDA94", "NAD83(2011)")])
def test_every_form_agrees(paths, first, second, route):
    given = WORLD if first == "geographic" else GRS80.geocentric(WORLD)
    results = paths(given, *route, epoch=EPOCHS, source_crs=first, target_crs=second)
    if second == "geographic":
        assert np.abs(np.array(results)[..., 0]).max() <= 180
        results = [GRS80.geocentric(result) for result in results]
    assert 0 < np.ptp(results, axis=0).max() < 1e-7


def test_points_grids_plans_and_large_rotations(paths):
    points = frames.Points(None, geocentric(COUNT), epochs=EPOCHS, frame="ITRF2014")
    for code in (25831, 3035):
        results = paths(points, target="ETRF2000", target_crs=code)
        assert {(each.form, each.crs) for each in results} == {("grid", f"EPSG:{code}")}
        assert np.ptp([each.coordinates for each in results], axis=0).max() < 1e-7
    results = paths(np.asfortranarray(places(COUNT)[:, :2]), 9990, 9067, epoch=2020)
    assert np.ptp(results, axis=0).max() < 1e-12
    turn = frames.Helmert(rz="40deg", rx="3deg", convention="position-vector")
    results = paths(WORLD, using=turn, source_crs="geographic", target_crs="geographic")
    assert np.ptp([GRS80.geocentric(result) for result in results], axis=0).max() < 1e-7


@pytest.mark.parametrize(
    ("storage", "options"),
    [
        ("blocks", {"target": "ETRF2000", "target_crs": 25831, "to_epoch": 2030}),
        ("blocks", {"target": "ITRF2008"}),
        ("dense", {"target": "ITRF2008", "target_crs": "geocentric", "to_epoch": 2040}),
        ("dense", {"target": "ETRF2000", "target_crs": 3035}),
        ("positions", {"target": "ETRF2000", "target_crs": 25831}),
        ("positions", {"target": "ITRF2008", "to_epoch": 1995, "plate": "EURA"}),
        (None, {"target": "ITRF2008", "to_epoch": 2030}),
    ],
)
def test_velocities_and_covariance_agree_too(paths, storage, options):
    points = stations(12, frame="ITRF2014", form="geographic", coordinates=places(12))
    if storage != "dense":
        own = {"blocks": points.covariance, "positions": points.position_covariance}.get(storage)
        points = points.replace(covariance=None if own is None else own.blocks())
    plain, *tuned = paths(points, **options)
    expected = plain.covariance.dense()
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    for result in tuned:
        assert result.coordinates == pytest.approx(plain.coordinates, abs=1e-7, rel=0)
        assert result.velocities == pytest.approx(plain.velocities, abs=1e-8, rel=0)
        assert (result.epochs == plain.epochs).all()
        assert result.sigmas == pytest.approx(plain.sigmas, rel=1e-6)
        assert (np.abs(result.covariance.dense() - expected) < 1e-6 * scale).all()


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
@pytest.mark.parametrize("code", [32631, 32760, 27700, 31467, 2193, 3006, 2236, 31281])
def test_transverse_mercator_is_projs_over_its_whole_zone_and_beyond(paths, code):
    system = pyproj.CRS(code)
    assert mercator_of(coordinate_system(f"EPSG:{code}")) is not None
    middle = next(item.value for item in system.coordinate_operation.params if item.code == "8802")
    given = places(COUNT, (middle - 20, -89.9, middle + 20, 89.9))
    base = f"EPSG:{system.geodetic_crs.to_epsg()}"
    project = pyproj.Transformer.from_crs(base, system, always_xy=True).transform
    expected = np.column_stack(project(*given.T[:2])) * system.axis_info[0].unit_conversion_factor
    for result in paths(given, base, code):
        assert np.abs(result[:, :2] - expected).max() < 1e-6
        assert result[:, 2] == pytest.approx(given[:, 2], abs=1e-8, rel=0)


@pytest.mark.parametrize("crs", ["EPSG:2053", "EPSG:3035", "+proj=tmerc +ellps=GRS80 +approx"])
def test_other_projections_are_left_to_proj(crs):
    assert mercator_of(coordinate_system(crs)) is None


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_places_far_from_the_meridian_are_left_to_proj():
    given = np.array([[58.0, 5.0, 0.0], [3.0, 50.0, 0.0]])
    expected = np.column_stack(pyproj.Proj(32631)(*given.T[:2]))
    assert frames.transform(given, 4979, 32631)[:, :2] == pytest.approx(expected, abs=1e-6, rel=0)
    with pytest.raises(frames.InputError, match="point 1 is beyond the reach"):
        frames.transform([[92.0, 0.0, 0.0]], 4979, 32631)


@pytest.mark.parametrize("source", ["EPSG:9988", "EPSG:9989"])
@pytest.mark.parametrize("crs", ["geocentric", "geographic", "EPSG:25831"])
def test_one_point_is_one_of_many(source, crs):
    given = geocentric(20) if source == "EPSG:9988" else places(20)
    transformer = frames.Transformer(source, "ETRF2000", target_crs=crs)
    singly = [transformer(row, epoch) for row, epoch in zip(given, EPOCHS.tolist(), strict=False)]
    gaps = np.abs(singly - transformer(given, EPOCHS[:20]))
    assert (gaps < ([1e-13, 1e-13, 1e-8] if crs == "geographic" else 1e-8)).all()


def test_fast_rates_are_left_to_the_plain_path():
    spin = frames.Helmert(drz="1deg", epoch=2000, convention="position-vector")
    assert shift_polynomial(spin) is None
    options = {"source_crs": "geocentric", "target_crs": "geocentric", "epoch": 2030}
    given = geocentric(3)
    assert (frames.transform(given, using=spin, **options) == spin.apply(given, 2030)).all()


@pytest.mark.parametrize("count", [5000, dispatch.THRESHOLD])
@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (np.inf, "NaN"), (91, "latitude")])
def test_faults_are_found_by_default(count, value, message):
    given = places(count)
    given[4444, 1] = value
    with pytest.raises(frames.InputError, match=f"4445.*{message}"):
        frames.transform(given, 9989, 7931, epoch=2020)


def test_threads_share_nothing_and_the_input_is_left_alone():
    given = geocentric(dispatch.THRESHOLD)
    kept = given.copy()

    def run(epoch):
        return frames.transform(given, "ITRF2020", "ETRF2000", epoch=epoch)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, range(2000, 2008)))
    assert all((result == run(2000 + step)).all() for step, result in enumerate(results))
    assert results[0].flags.writeable
    assert (given == kept).all()
