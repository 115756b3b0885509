import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import frames
from frames.core.coordinates import to_crs
from frames.geodesy.ellipsoid import GRS80
from frames.observations.network import contents_of
from tests.network.design.plans import (
    distance_matrix,
    distances,
    every_pair,
    measured,
    scattered,
    trilateration,
    turned,
)

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

POINTS = scattered(10, seed=11)
PLANTED = np.zeros((10, 2))
PLANTED[[2, 7]] = [0.020, -0.015], [-0.012, 0.018]


def two_networks(random, movement=0.0, points=POINTS):
    """The second on a grid that is turned by 140 degrees."""
    elsewhere = points.replace(coordinates=turned(points.coordinates, 2.44, (4e5, 5e6)))
    truth = points.coordinates
    return measured(truth, points, random), measured(truth + movement, elsewhere, random)


def two_tables(random, count, movement, dimension=2, sigma=0.001):
    points = scattered(count, seed=count, dimension=dimension)
    noise = random.normal(0, sigma, (2, count, dimension))
    later = points.coordinates + movement + noise[1]
    if dimension == 3:
        later = Rotation.from_rotvec([1.0, -2.0, 0.7]).apply(later)
    later = turned(later, 1.0, 50.0) if dimension == 2 else later + 50.0
    sides = points.coordinates + noise[0], later
    return [points.replace(coordinates=side, sigmas=sigma) for side in sides]


def within_sampling_error(count, trials, rate):
    low, high = stats.binom.interval(0.997, trials, rate)
    return low <= count <= high


def test_the_test_is_that_of_a_joint_adjustment_whatever_the_datums():
    networks = two_networks(np.random.default_rng(0), PLANTED / 10)
    values = [contents_of(network).observations.values for network in networks]
    joint = trilateration(POINTS, values[0], 0.002)
    joint = joint.observe("distance", *every_pair(POINTS), values[1], 0.002)
    displacements = []
    for datums in [(None, None), ("P0,P1:y", "P4,P5,P9")]:
        epochs = [frames.adjust(*pair) for pair in zip(networks, datums, strict=True)]
        apart = sum(epoch.statistics.vtpv for epoch in epochs)
        f_value = (frames.adjust(joint).statistics.vtpv - apart) / 17 / (apart / 56)
        result = frames.compare(*epochs)
        test = result.statistics.global_test
        assert test.rank == 17
        assert test.square / 17 == pytest.approx(f_value, rel=1e-4)
        assert test.p_value == pytest.approx(stats.f.sf(f_value, 17, 56), rel=1e-3)
        displacements.append(result.displacements)
    np.testing.assert_allclose(*displacements, rtol=0, atol=1e-7)


@pytest.mark.slow
def test_false_alarms_come_at_the_stated_rate():
    """With few degrees of freedom, where a chi-square test would raise three times as many."""
    random, trials, points = np.random.default_rng(1), 250, scattered(5, seed=3)
    results = [
        frames.compare(*map(frames.adjust, two_networks(random, points=points)))
        for _ in range(trials)
    ]
    tests = [result.statistics.global_test for result in results]
    assert within_sampling_error(sum(not test.passed for test in tests), trials, 0.05)
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.003
    assert sum(bool(result.moved) for result in results) <= stats.binom.ppf(0.997, trials, 0.05)


@pytest.mark.slow
def test_planted_movements_are_found_and_their_regions_hold_the_truth():
    random, trials, exact, covered = np.random.default_rng(2), 80, 0, 0
    for _ in range(trials):
        result = frames.compare(*map(frames.adjust, two_networks(random, PLANTED)))
        assert {"P2", "P7"} <= set(result.moved)
        exact += result.moved == ("P2", "P7")
        miss = result.displacements[2] - PLANTED[2]
        square = miss @ np.linalg.solve(result.covariance.blocks()[2], miss)
        covered += square < 2 * stats.f.ppf(0.95, 2, 56)
    assert within_sampling_error(exact, trials, 0.95)
    assert within_sampling_error(covered, trials, 0.95)


def test_computed_observations_are_tested_with_their_stated_sigmas():
    truths = POINTS.coordinates, POINTS.coordinates + PLANTED
    networks = [trilateration(POINTS, distances(truth).round(7), 0.002) for truth in truths]
    result = frames.compare(*map(frames.adjust, networks))
    assert result.moved == ("P2", "P7")
    assert result.statistics.variance_dof is None
    np.testing.assert_allclose(result.displacements, PLANTED, atol=1e-6)


def test_both_epochs_come_in_the_datum_of_the_stable_points():
    first, second = map(frames.adjust, two_networks(np.random.default_rng(3), PLANTED))
    result = frames.compare(first, second)
    stable = POINTS.index(result.stable)
    np.testing.assert_allclose(result.displacements[stable].sum(axis=0), 0, atol=1e-8)
    moved = result.transformation.apply(second.points.coordinates)
    np.testing.assert_allclose(moved, result.points.coordinates, rtol=0, atol=1e-8)
    pooled = (first.statistics.sigma0**2 + second.statistics.sigma0**2) / 2
    expected = first.with_datum(result.stable).points.sigmas * pooled**0.5 / first.statistics.sigma0
    for epoch in (result.first, result.points):
        np.testing.assert_allclose(epoch.sigmas, expected, rtol=1e-3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_independent_points_give_what_their_full_matrix_gives(dimension):
    movement = np.zeros((12, dimension))
    movement[[1, 5, 6]] = 0.015
    first, second = two_tables(np.random.default_rng(4), 12, movement, dimension)
    second = second.replace(sigmas=np.random.default_rng(0).uniform(1e-3, 2e-3, (12, dimension)))
    blocks = frames.compare(first, second)
    full = frames.compare(first, second.replace(covariance=second.covariance.dense()))
    assert blocks.moved == full.moved == ("P1", "P5", "P6")
    for name in ("global_test", "stable_test"):
        assert dict(blocks.statistics[name]) == pytest.approx(dict(full.statistics[name]))
    np.testing.assert_allclose(blocks.displacements, movement, atol=0.006)
    assert blocks.redundancy.sum() == pytest.approx(blocks.statistics.dof)


@pytest.mark.parametrize("count", [9, 40])
def test_a_block_of_nearly_half_the_points_is_not_taken_for_the_stable_one(count):
    east = scattered(count, seed=count).coordinates[:, 0]
    sliding = east > np.quantile(east, 0.56)
    result = frames.compare(*two_tables(np.random.default_rng(5), count, sliding[:, None] * 0.03))
    assert result.moved == tuple(f"P{row}" for row in np.flatnonzero(sliding))


def test_a_mistaken_point_does_not_hide_a_small_movement():
    movement = np.zeros((12, 2))
    movement[[3, 8]] = [400, -250], [0.012, 0]
    result = frames.compare(*two_tables(np.random.default_rng(6), 12, movement))
    assert result.moved == ("P3", "P8")
    np.testing.assert_allclose(result.displacements, movement, atol=0.005)


def test_one_movement_among_thousands_is_found():
    movement = np.zeros((5000, 2))
    movement[17] = 0.009
    result = frames.compare(*two_tables(np.random.default_rng(7), 5000, movement))
    assert result.statistics.global_test.passed
    assert result.moved == ("P17",)


def test_a_noisy_stable_point_does_not_shake_the_datum():
    movement = np.zeros((12, 2))
    movement[[0, 4]] = [0.5, 0.5], [0.012, 0]
    first, second = two_tables(np.random.default_rng(8), 12, movement)
    result = frames.compare(first, second.replace(sigmas=[[1.0]] + [[0.001]] * 11))
    assert result.moved == ("P4",)
    np.testing.assert_allclose(result.displacements, movement, atol=0.005)


def test_the_scale_is_left_free_where_the_datum_set_it():
    random, epochs = np.random.default_rng(9), []
    stations, targets = np.nonzero(~np.eye(10, dtype=bool))
    for truth, size in ((POINTS.coordinates, 1), (POINTS.coordinates + PLANTED, 3.28)):
        values = np.arctan2(*(truth[targets] - truth[stations]).T) + random.normal(0, 2e-6, 90)
        network = frames.Network(POINTS.replace(coordinates=size * POINTS.coordinates))
        epochs.append(frames.adjust(network.observe("direction", stations, targets, values, 2e-6)))
    bare = [
        frames.Points(POINTS.names, e.points.coordinates, covariance=e.points.covariance.dense())
        for e in epochs
    ]
    for result in (frames.compare(*epochs), frames.compare(*bare)):
        assert result.moved == ("P2", "P7")
        assert result.statistics.dof == 16


def test_points_held_in_both_epochs_add_no_degrees_of_freedom():
    random = np.random.default_rng(10)
    networks = [measured(POINTS.coordinates + shift, POINTS, random) for shift in (0, PLANTED)]
    epochs = [frames.adjust(network, fix="P0,P1,P4", sigma="apriori") for network in networks]
    result = frames.compare(*epochs)
    design = distance_matrix(POINTS)
    difference = (epochs[1].points.coordinates - epochs[0].points.coordinates).ravel()
    assert result.statistics.dof == 14
    assert result.statistics.vtpv == pytest.approx(np.sum((design @ difference) ** 2) / 8e-6, 1e-3)
    assert result.moved == ("P2", "P7")


def test_each_epoch_may_have_its_own_axes():
    first, second = two_tables(np.random.default_rng(11), 10, PLANTED)
    second = second.with_axes("sw")
    result = frames.compare(first.with_axes("ne"), second)
    np.testing.assert_allclose(result.displacements, PLANTED[:, ::-1], atol=0.005)
    moved = result.transformation.apply(second.coordinates)
    np.testing.assert_allclose(moved, result.points.coordinates, rtol=0, atol=1e-8)


def test_candidates_keep_the_other_points_out_of_the_datum():
    epochs = two_tables(np.random.default_rng(11), 10, PLANTED)
    result = frames.compare(*epochs, candidates="P0,P1,P2,P3,P4,P5")
    assert result.stable == ("P0", "P1", "P3", "P4", "P5")
    assert result.moved == ("P2", "P7")
    assert result.verdicts[9] == "not significant"


def test_grid_and_geographic_epochs_are_compared_on_the_earth():
    places = np.column_stack([POINTS.coordinates + np.array([4e5, 4.4e6]), np.full(10, 600.0)])
    grid = frames.Points(POINTS.names, places, sigmas=0.001, form="grid", crs="EPSG:25830")
    later = grid.replace(coordinates=places + np.outer(np.arange(10) == 3, [0, 0, -0.03]))
    result = frames.compare(grid, to_crs(later, "EPSG:4937"))
    assert result.moved == ("P3",)
    row = result.as_json()["residuals"][3]
    assert [row["de"], row["dn"], row["du"]] == pytest.approx([0, 0, -0.03], abs=1e-6)


def test_plain_latitudes_and_longitudes_are_compared_in_metres():
    places = POINTS.coordinates * 1e-5 + (10, 50)
    first = frames.Points(POINTS.names, places, sigmas=0.001, form="geographic")
    later = first.replace(coordinates=places + np.outer(np.arange(10) == 3, [0, 2e-7]))
    # A degree of latitude at 50 degrees, from the meridian's radius of curvature on GRS80.
    metres = 2e-7 * np.radians(GRS80.radii(np.array(50.0))[0])
    np.testing.assert_allclose(
        frames.compare(first, later).displacements[3], [0, metres], atol=1e-5
    )


def test_causes_other_than_movement_are_named():
    first, second = two_tables(np.random.default_rng(12), 10, 0.0)
    with pytest.warns(frames.FramesWarning, match="mirror images"):
        frames.compare(first, second.replace(coordinates=second.coordinates[:, ::-1]))
    stretched = second.replace(coordinates=second.coordinates * 1.0004)
    with pytest.warns(frames.FramesWarning, match=r"scale of (399|400)\.\d ppm"):
        assert set(frames.compare(first, stretched).verdicts) == {"undecided"}
    assert len(frames.compare(first, stretched, estimate="TRS").stable) == 10
    with pytest.warns(frames.FramesWarning, match="only in the first epoch, not compared: P9"):
        assert frames.compare(first, second.select(range(9))).unmatched == ("P9",)


def test_without_a_change_of_datum_a_common_shift_is_movement():
    first = POINTS.replace(sigmas=0.001)
    later = first.replace(coordinates=first.coordinates + 0.02 * (np.arange(10) > 1)[:, None])
    assert frames.compare(first, later, estimate="none").stable == ("P0", "P1")


@pytest.mark.parametrize(
    ("second", "options", "words"),
    [
        (POINTS.select(["P0", "P1"]), {"second_sigma": 0.01}, "too few common points.*have 2"),
        (POINTS.replace(names=range(10)), {"second_sigma": 0.01}, "too few common points.*have 0"),
        (POINTS, {}, "neither epoch has sigmas"),
        (POINTS, {"first_sigma": 0}, "sigmas of zero"),
        (scattered(10, 1, 3), {}, "the same coordinates"),
        (POINTS, {"first_sigma": "2mm", "candidates": "P0,Q"}, "Q is not a point of both"),
        (POINTS, {"first_sigma": "2mm", "candidates": "P0,P1"}, "too few candidate points"),
    ],
)
def test_what_cannot_be_compared_is_refused(second, options, words):
    with pytest.raises(frames.InputError, match=words):
        frames.compare(POINTS, second, **options)


def test_the_command_takes_networks_netcdf_and_tables(examples, command, tmp_path):
    networks = [examples / f"dam-{year}.gkf" for year in (2024, 2025)]
    direct = command("compare", *networks, "--json").json
    assert direct["moved"] == ["R4", "C2", "C3"]
    for extension in ("nc", "csv"):
        saved = [tmp_path / f"{number}.{extension}" for number in range(2)]
        for network, path in zip(networks, saved, strict=True):
            assert command("adjust", network, "-o", path).status == 0
        result = command("compare", *saved, "--json").json
        assert result["moved"] == direct["moved"]
        assert ("no correlations between" in str(result["warnings"])) == (extension == "csv")
        for ours, theirs in zip(result["residuals"], direct["residuals"], strict=True):
            assert [ours["dx"], ours["dy"]] == pytest.approx([theirs["dx"], theirs["dy"]], abs=1e-5)


def test_a_sinex_solution_in_another_datum_shows_a_planted_movement(shared):
    first = frames.read(shared / "sinex" / "APS150750.SNX")
    coordinates = np.array(first.coordinates)
    coordinates[3] += 0.05
    datum = frames.Helmert(tx=100, rz="2deg", convention="position-vector")
    result = frames.compare(first, datum.apply(first.replace(coordinates=coordinates)))
    assert result.moved == (first.names[3],)
    np.testing.assert_allclose(result.displacements[3], 0.05, atol=1e-6)
