"""What `compare` frees, which coordinates it tests, and what it makes of the epochs' references."""

from itertools import combinations, permutations

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import frames
from frames.core.coordinates import to_crs, to_geocentric
from tests.deformation.test_compare import PLANTED, two_tables, within_sampling_error

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

NAMES = [f"P{number}" for number in range(8)]
_RANDOM = np.random.default_rng(0)
SITE = np.column_stack([_RANDOM.uniform(0, 100, (8, 2)), _RANDOM.uniform(100, 103, 8)])
TILTED = SITE - np.outer(SITE[:, 0], [0, 0, 3e-4])
ON_GRID = np.array([500_000, 4_470_000, 500.0])
PAIRS, SIGHTS = (np.array(list(each(range(8), 2))).T for each in (combinations, permutations))


def moved(row, shift):
    return SITE + np.outer(np.arange(8) == row, shift)


def observe(network, kinds, truth, random):
    for kind in kinds:
        ends = SIGHTS if kind in ("direction", "zenith") else PAIRS
        spans = truth[ends[1]] - truth[ends[0]]
        level = np.hypot(spans[:, 0], spans[:, 1])
        values, sigma = {
            "dh": (spans[:, 2], 3e-4),
            "distance": (level, 1e-3),
            "slope": (np.hypot(level, spans[:, 2]), 1e-3),
            "zenith": (np.arctan2(level, spans[:, 2]), 1e-5),
            "direction": (np.arctan2(spans[:, 0], spans[:, 1]) % (2 * np.pi), 1e-5),
            "vector": (spans, 1e-3),
        }[kind]
        network = network.observe(
            kind, *ends, values + random.normal(0, sigma, values.shape), sigma
        )
    return network


def surveyed(kinds, truth, random, given=SITE, fix=None, **points):
    network = frames.Network(frames.Points(NAMES, given, **points))
    return frames.adjust(observe(network, kinds.split(), truth, random), fix=fix)


def turned(coordinates, angle):
    centre = coordinates.mean(axis=0)
    return Rotation.from_rotvec([0, 0, angle]).apply(coordinates - centre) + centre


def free(result):
    return ",".join(result.as_json()["free_parameters"])


@pytest.mark.parametrize(
    ("kinds", "fix", "parameters"),
    [
        ("slope zenith direction", None, "tx,ty,tz,rz"),
        ("slope zenith direction", "P0,P1:x", "tx,ty,tz,rz"),
        ("dh", None, "tz"),
        ("dh", "P3", "tz"),
        ("vector", None, "tx,ty,tz"),
        ("distance dh", None, "tx,ty,tz,rz"),
        ("direction dh", None, "tx,ty,tz,rz,sxy"),
    ],
)
@pytest.mark.parametrize("points", [{}, {"sigmas": 0.05}])
def test_a_tilt_that_both_epochs_observed_is_movement(kinds, fix, parameters, points):
    random = np.random.default_rng(1)
    first = surveyed(kinds, SITE, random, fix=fix, **points)
    result = frames.compare(first, surveyed(kinds, TILTED, random, fix=fix, **points))
    assert free(result) == parameters
    assert result.statistics.global_test.p_value < 1e-9
    errors = result.displacements[:, 2] - (TILTED - SITE)[:, 2]
    assert np.ptp(errors) < 0.003 < 0.02 < np.ptp(result.displacements[:, 2])


@pytest.mark.parametrize(
    ("kinds", "stretch"), [("slope zenith direction", 1), ("direction dh", 1.3), ("distance", 1)]
)
def test_a_second_datum_at_any_bearing_hides_no_movement_and_makes_none(kinds, stretch):
    random, shift = np.random.default_rng(2), [0.02, -0.01, 0.0]
    elsewhere = turned(SITE, 2.4) * [stretch, stretch, 1] + [3000, -500, 40]
    first = surveyed(kinds, SITE, random)
    second = surveyed(kinds, moved(5, shift), random, given=elsewhere)
    result = frames.compare(first, second)
    assert result.moved == ("P5",)
    np.testing.assert_allclose(result.displacements[5, :2], shift[:2], atol=0.003)
    fitted = result.transformation.apply(second.points.coordinates)
    np.testing.assert_allclose(fitted[:, :2], result.points.coordinates[:, :2], rtol=0, atol=1e-7)


@pytest.mark.parametrize(("kinds", "blind", "dof"), [("distance", [2], 13), ("dh", [0, 1], 7)])
@pytest.mark.parametrize("route", ["result", "nc", "csv"])
def test_coordinates_that_nobody_observed_are_not_tested(kinds, blind, dof, route, tmp_path):
    random, rough = np.random.default_rng(3), SITE.copy()
    rough[3, blind] += 0.1
    epochs = [surveyed(kinds, SITE, random, given) for given in (SITE, rough)]
    if route != "result":
        paths = [tmp_path / f"{number}.{route}" for number in range(2)]
        for epoch, path in zip(epochs, paths, strict=True):
            frames.write(epoch, path)
        epochs = paths
    result = frames.compare(*epochs)
    assert not result.moved and result.statistics.dof == dof
    assert np.isnan(result.displacements).all(axis=0).tolist() == [a in blind for a in range(3)]
    assert "is not tested at any point" in str(result.warnings)
    assert "nan" not in result.report()
    assert route != "result" or result.plot().axes


@pytest.mark.slow
def test_plan_only_and_height_only_points_among_the_rest_raise_false_alarms_at_the_rate():
    random, trials, chances = np.random.default_rng(4), 150, []
    unknown = np.zeros((8, 3), dtype=bool)
    unknown[0, 2] = unknown[1, :2] = True
    for trial in range(trials):
        sides = [SITE + random.normal(0, 1e-3, SITE.shape) for _ in range(2)]
        # Half of the trials take the route of correlated points.
        noise = {"sigmas": 1e-3} if trial % 2 else {"covariance": 1e-6 * np.eye(24)}
        first = frames.Points(NAMES, sides[0], **noise)
        second = frames.Points(NAMES, np.ma.array(turned(sides[1], 1.0), mask=unknown), **noise)
        test = frames.compare(first, second, estimate="T,rz").statistics.global_test
        assert test.rank == 24 - 3 - 4
        chances.append(test.p_value)
    assert within_sampling_error(np.count_nonzero(np.less(chances, 0.05)), trials, 0.05)
    assert stats.kstest(chances, "uniform").pvalue > 0.003


def test_where_a_tilt_is_free_a_point_needs_all_its_coordinates():
    lacking = np.ma.array(SITE, mask=moved(0, [0, 0, 1]) != SITE)
    epochs = [frames.Points(NAMES, each, sigmas=1e-3) for each in (moved(4, 0.02), lacking)]
    result = frames.compare(*epochs)
    assert result.unmatched == ("P0",) and result.moved == ("P4",)


def on_grid(coordinates, random, **labels):
    places = coordinates - SITE + 8 * SITE * [1, 1, 0.1] + ON_GRID
    places += random.normal(0, 1e-3, places.shape)
    return frames.Points(NAMES, places, sigmas=1e-3, form="grid", **{"crs": "EPSG:25830", **labels})


FORMS = {
    "grid": lambda points: points,
    "geographic": lambda points: to_crs(points, "EPSG:4937"),
    "geocentric": to_geocentric,
    "next zone": lambda points: to_crs(points, "EPSG:25831"),
}


@pytest.mark.parametrize("ours", FORMS)
@pytest.mark.parametrize("theirs", FORMS)
def test_rz_turns_about_the_vertical_in_every_form(ours, theirs):
    random = np.random.default_rng(5)
    first, second = on_grid(SITE, random), on_grid(moved(2, [0, 0, -0.02]), random)
    second = second.replace(coordinates=turned(second.coordinates, np.radians(200 / 3600)))
    flat = frames.compare(first, second, estimate="tx,ty,tz,rz")
    result = frames.compare(FORMS[ours](first), FORMS[theirs](second), estimate="tx,ty,tz,rz")
    assert result.moved == ("P2",)
    assert result.statistics.vtpv == pytest.approx(flat.statistics.vtpv, rel=2e-3)
    places = [to_geocentric(each.points).coordinates for each in (result, flat)]
    np.testing.assert_allclose(*places, rtol=0, atol=2e-5)


def test_a_local_survey_is_compared_at_the_grounds_scale():
    first = on_grid(SITE, np.random.default_rng(6))
    centre = to_crs(first, "EPSG:4937").coordinates.mean(axis=0)
    longitude, latitude = np.radians(centre[:2])
    to_horizon = Rotation.from_euler("zx", [-np.pi / 2 - longitude, latitude - np.pi / 2])
    places = to_geocentric(first).coordinates
    local = turned(to_horizon.apply(places - places.mean(axis=0)), 1.0) + moved(4, 0.02) - SITE
    result = frames.compare(first, frames.Points(NAMES, local, sigmas=1e-3), estimate="T,rz")
    assert result.moved == ("P4",)
    assert result.statistics.stable_test.square < 0.01


def test_heights_above_the_geoid_stay_what_they_are():
    random = np.random.default_rng(7)
    sides = [on_grid(truth, random) for truth in (SITE, moved(2, [0, 0, -0.02]))]
    first, second = (to_crs(s, "EPSG:4258").replace(height_kind="gravity-related") for s in sides)
    result = frames.compare(first, second)
    assert result.moved == ("P2",) and result.points.height_kind == "gravity-related"
    np.testing.assert_array_equal(result.first.coordinates[:, 2], sides[0].coordinates[:, 2])
    with pytest.raises(frames.InputError, match="would pass for movement"):
        frames.compare(first, to_geocentric(sides[1]))
    with pytest.warns(frames.FramesWarning, match="slope between the two surfaces"):
        frames.compare(first, sides[1])


def test_two_frames_are_noticed():
    first = to_geocentric(on_grid(SITE, np.random.default_rng(8)))
    first = first.replace(frame="ETRF2000", epochs=2024.0)
    second = frames.transform(first, target="ITRF2020")
    for estimate in ("none", "rz", "tx,ty"):
        with pytest.raises(frames.InputError, match="ETRF2000, the second in ITRF2020"):
            frames.compare(first, second, estimate=estimate)
    with pytest.warns(frames.FramesWarning, match="ETRF2000, the second in ITRF2020"):
        result = frames.compare(first, second)
    assert not result.moved and result.points.frame == "ETRF2000"


def test_two_height_systems_are_noticed():
    heights = [frames.Points(NAMES, SITE[:, 2], sigmas=1e-3, crs=code) for code in (5783, 7837)]
    with pytest.raises(frames.InputError, match=r"DHHN92.*DHHN2016"):
        frames.compare(*heights, estimate="none")
    assert "DHHN2016" in str(frames.compare(*heights).warnings)


def test_a_covariance_without_a_record_still_shows_its_datum():
    random = np.random.default_rng(9)
    epochs = [surveyed("slope zenith direction", truth, random).points for truth in (SITE, TILTED)]
    bare = [frames.Points(NAMES, e.coordinates, covariance=e.covariance.dense()) for e in epochs]
    assert free(frames.compare(*bare)) == "tx,ty,tz,rz"
    tables = [frames.Points(NAMES, e.coordinates, sigmas=e.sigmas) for e in epochs]
    with pytest.warns(frames.FramesWarning, match=r"tilt of 6\d\.\d arcsec.*\"tx,ty,tz,rz\""):
        assert not frames.compare(*tables).moved


@pytest.mark.parametrize("form", FORMS)
def test_a_tilt_that_tables_absorb_is_named_in_every_form(form):
    first = FORMS[form](on_grid(SITE, np.random.default_rng(13)))
    level, tilted = (FORMS[form](on_grid(t, np.random.default_rng(14))) for t in (SITE, TILTED))
    expected = frames.compare(first, level)
    assert "tilt" not in str(expected.warnings)
    with pytest.warns(frames.FramesWarning, match=r"tilt of [78]\.\d arcsec"):
        result = frames.compare(first, tilted)
    assert result.statistics.vtpv == pytest.approx(expected.statistics.vtpv, rel=0.05)


def test_what_a_fit_or_a_helmert_transformation_set_is_freed_too():
    random = np.random.default_rng(10)
    first, second = (surveyed("slope zenith direction", SITE, random) for _ in range(2))
    tilting = frames.Helmert(rx="100arcsec", convention="position-vector")
    tied = frames.fit(second, frames.Points(NAMES, TILTED, sigmas=0.01), estimate="TR")
    for later, parameters in [(tilting.apply(second.points), "rx,rz"), (tied, "rx,ry,rz")]:
        result = frames.compare(first, later)
        assert free(result) == f"tx,ty,tz,{parameters}" and not result.moved


def test_each_option_changes_the_result():
    epochs = two_tables(np.random.default_rng(11), 10, PLANTED)
    options = [
        {},
        {"candidates": "P0,P1,P3,P4"},
        {"estimate": "TRS"},
        {"confidence": 0.99},
        {"first_sigma": "2mm"},
        {"second_sigma": ["1mm", 0.003]},
        {"dof": 5},
    ]
    assert len({frames.compare(*epochs, **each).ratios.tobytes() for each in options}) == 7


def test_options_with_no_use_are_named(examples, command):
    random = np.random.default_rng(12)
    with pytest.raises(frames.InputError, match="moves no coordinate"):
        frames.compare(surveyed("dh", SITE, random), surveyed("dh", SITE, random), estimate="rz")
    networks = [examples / f"dam-{year}.gkf" for year in (2024, 2025)]
    outcome = command("compare", *networks, "--axes", "ne")
    assert outcome.status == 0 and "--axes has no effect" in outcome.err


def test_paths_dataframes_and_datasets_are_epochs(tmp_path):
    first, second = two_tables(np.random.default_rng(11), 10, PLANTED)
    frames.write(first, tmp_path / "first.csv")
    for later in (second.to_dataframe().iloc[::-1], frames.to_dataset(second)):
        assert frames.compare(tmp_path / "first.csv", later).moved == ("P2", "P7")


def test_a_network_must_be_adjusted_first(examples):
    paths = [examples / f"dam-{year}.gkf" for year in (2024, 2025)]
    for epochs in (paths, map(frames.read_network, paths)):
        with pytest.raises(frames.InputError, match=r"not yet adjusted.*frames\.adjust"):
            frames.compare(*epochs, first_sigma="1mm")


def test_a_common_shift_is_called_one():
    first, second = (frames.Points(NAMES, SITE + shift, sigmas=1e-3) for shift in (0, 0.06))
    with pytest.warns(frames.FramesWarning, match=r'shifted as one body.*estimate="T"'):
        assert "The network has moved" in frames.compare(first, second, estimate="none").report()
