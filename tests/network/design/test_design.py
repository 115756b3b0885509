import numpy as np
import pytest
from scipy import linalg, optimize, special

import frames
from frames.network.design.criteria import taylor_karman
from frames.network.design.weights import plain_weights
from tests.network.design.plans import (
    distance_matrix,
    distances,
    every_pair,
    pseudoinverse,
    scattered,
    trilateration,
)

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

POINTS = scattered(7, seed=4)
PLAN = trilateration(POINTS)
DESIGN = distance_matrix(POINTS)
# Onto what distances can see: the minimum-norm datum.
PROJECTOR = np.linalg.pinv(DESIGN) @ DESIGN


def khatri_rao(criterion):
    k = criterion @ DESIGN.T
    return linalg.khatri_rao(k, k), criterion.ravel()


def test_direct_is_the_formed_khatri_rao_solution_and_flags_negative_weights():
    criterion = taylor_karman(POINTS.coordinates, 150.0)
    with pytest.warns(frames.FramesWarning, match=r"negative weights? \(distance P"):
        result = frames.design(PLAN, criterion=criterion, method="direct")
    expected = plain_weights(DESIGN, criterion)
    achieved = pseudoinverse(DESIGN, expected)
    np.testing.assert_allclose(result.weights, expected, rtol=1e-7)
    np.testing.assert_allclose(result.variances, achieved.diagonal(), rtol=1e-6)
    assert result.misfit == pytest.approx(np.sum((criterion - achieved) ** 2), rel=1e-6)
    assert result.network is None
    assert result.report().count(" negative\n") == np.count_nonzero(expected < 0)


def test_nonnegative_agrees_with_scipy_on_the_formed_equations():
    weights = np.linspace(1, 2, len(DESIGN))
    weights[[3, 11]] = -0.15
    criterion = pseudoinverse(DESIGN, weights)
    result = frames.design(PLAN, criterion=criterion)
    expected = optimize.nnls(*khatri_rao(criterion))[0]
    assert result.method == "nonnegative"
    np.testing.assert_allclose(result.weights, expected, rtol=1e-5)
    assert result.dropped.tolist() == (expected == 0).tolist()
    assert len(result.network) == np.count_nonzero(expected) < len(PLAN)


@pytest.mark.parametrize("method", ["nonnegative", "matched"])
def test_an_attainable_criterion_in_another_datum_gives_back_its_weights(method):
    sigmas = np.random.default_rng(0).uniform(0.001, 0.004, len(DESIGN))
    network = trilateration(POINTS, distances(POINTS.coordinates), sigmas)
    wanted = frames.adjust(network, datum="P0,P1:y", sigma="apriori")
    result = frames.design(PLAN, criterion=wanted, method=method, datum="P2,P3,P5")
    np.testing.assert_allclose(result.sigmas, sigmas, rtol=1e-4)
    expected = wanted.with_datum("P2,P3,P5").points.sigmas
    np.testing.assert_allclose(result.points.sigmas, expected, rtol=1e-4)
    np.testing.assert_allclose(result.wanted.sigmas, expected, rtol=1e-6)


def test_matched_gives_each_line_the_variance_wanted_and_rescues_the_default():
    options = {"criterion": "taylor-karman", "correlation_length": "2km"}
    with pytest.warns(frames.FramesWarning, match='method="matched" are given instead'):
        result = frames.design(PLAN, **options)
    wanted = np.diag(DESIGN @ taylor_karman(POINTS.coordinates, 2000.0) @ DESIGN.T)
    achieved = np.diag(DESIGN @ pseudoinverse(DESIGN, result.weights) @ DESIGN.T)
    assert result.method == "matched" and result.dropped.any()
    np.testing.assert_allclose(achieved[~result.dropped], wanted[~result.dropped], rtol=1e-5)
    assert (achieved[result.dropped] < wanted[result.dropped]).all()


@pytest.mark.slow
def test_a_designed_network_achieves_its_predicted_covariance():
    """Sets of directions and distances, measured as often as the design says."""
    points, random, trials = scattered(5, seed=2), np.random.default_rng(1), 300
    stations, targets = np.nonzero(~np.eye(5, dtype=bool))
    ends = every_pair(points)
    plan = frames.Network(points).observe("direction", stations, targets).observe("distance", *ends)
    result = frames.design(plan, criterion="taylor-karman", point_sigma="3mm", method="matched")
    spans = points.coordinates[targets] - points.coordinates[stations]
    truth = np.concatenate([np.arctan2(*spans.T) + stations, distances(points.coordinates)])
    angular, kept, sigmas = np.arange(30) < 20, ~result.dropped, result.sigmas
    assert kept[:20].any() and kept[20:].any()
    np.testing.assert_allclose(result.weights[:20].reshape(5, 4).std(axis=1), 0, atol=1e-3)
    errors = []
    for _ in range(trials):
        values, network = truth + sigmas * random.normal(size=30), frames.Network(points)
        for kind, pairs, rows in (
            ("direction", np.array([stations, targets])[:, kept[:20]], kept & angular),
            ("distance", ends[:, kept[20:]], kept & ~angular),
        ):
            network = network.observe(kind, *pairs, values[rows], sigmas[rows])
        errors.append((frames.adjust(network).points.coordinates - points.coordinates).ravel())
    values, axes = np.linalg.eigh(result.points.covariance.dense())
    whitened = np.array(errors) @ axes[:, 3:] / np.sqrt(values[3:])
    # Each element of a sample covariance of unit variables has a sigma of sqrt(2 / trials) or less.
    np.testing.assert_allclose(
        whitened.T @ whitened / trials, np.eye(7), atol=3.5 * (2 / trials) ** 0.5
    )


@pytest.mark.parametrize("method", ["direct", "nonnegative", "matched"])
def test_every_kind_is_designed_as_the_adjustment_then_finds_it(method):
    points = scattered(5, seed=3, dimension=3)
    plan, ends = frames.Network(points), every_pair(points)
    for kind in ("distance", "slope", "direction", "azimuth", "zenith", "dh", "vector"):
        plan = plan.observe(kind, *ends)
    plan = plan.observe("angle", [0, 1], [1, 2], backs=[3, 4]).observe("coordinate", [0])
    instrument = dict.fromkeys(["distance", "slope", "dh", "vector", "coordinate"], "5mm")
    instrument |= dict.fromkeys(["direction", "azimuth", "zenith", "angle"], "10cc")
    wanted = frames.design(plan, instrument=instrument).points
    result = frames.design(plan, criterion=wanted, method=method)
    np.testing.assert_allclose(result.variances, wanted.sigmas.ravel() ** 2, rtol=1e-4)
    if result.prediction is not None:
        np.testing.assert_allclose(result.prediction.points.sigmas, wanted.sigmas, rtol=1e-4)
    assert result.dropped[29], "a set of one direction says nothing"


def test_a_levelling_loop_from_a_fixed_point():
    marks = frames.Points("ABC", [10.0, 11.0, 12.0])
    plan = frames.Network(marks).observe("dh", ["A", "B", "C"], ["B", "C", "A"], sigmas="5mm")
    result = frames.design(plan, criterion="identity", point_sigma="2mm", fix="A")
    # Independent heights come from independent lines to the fixed point.
    np.testing.assert_allclose(result.sigmas, [0.002, np.nan, 0.002], rtol=1e-5)
    assert result.repetitions.tolist() == [7, 0, 7]
    assert "Nothing would check 2 observations" in " ".join(result.report().split())


def test_a_line_from_both_ends_shares_its_weight():
    twice = PLAN.observe("distance", *every_pair(POINTS)[::-1])
    for method in ("direct", "nonnegative", "matched"):
        single, double = (frames.design(p, point_sigma=1, method=method) for p in (PLAN, twice))
        np.testing.assert_allclose(double.weights, np.tile(single.weights, 2) / 2, atol=1e-3)


def test_meet_makes_the_worst_ellipse_touch_the_wanted_one():
    result = frames.design(PLAN, criterion="identity", point_sigma="2mm", meet=True)
    achieved, wanted = pseudoinverse(DESIGN, result.weights), 0.002**2 * PROJECTOR
    blocks = [slice(start, start + 2) for start in range(0, 14, 2)]
    ratios = [linalg.eigvalsh(achieved[b, b], wanted[b, b]).max() for b in blocks]
    assert max(ratios) == pytest.approx(1)


def test_given_sigmas_predict_precision_and_reliability():
    result = frames.design(PLAN, instrument="distance=2mm+3ppm")
    weights = (0.002 + 3e-6 * distances(POINTS.coordinates)) ** -2
    covariance = pseudoinverse(DESIGN, weights)
    redundancy = 1 - weights * np.diag(DESIGN @ covariance @ DESIGN.T)
    np.testing.assert_allclose(result.variances, covariance.diagonal())
    np.testing.assert_allclose(result.redundancy, redundancy)
    reach = special.ndtri(1 - 0.0005) + special.ndtri(0.8)
    np.testing.assert_allclose(result.detectable_errors, reach / np.sqrt(weights * redundancy))
    assert result.misfit is None and result.statistics.dof == 10


@pytest.mark.parametrize("dimension", [2, 3])
def test_taylor_karman_is_the_covariance_of_a_gradient_field(dimension):
    places = scattered(12, seed=5, dimension=dimension).coordinates
    matrix = taylor_karman(places, 300.0)
    assert np.linalg.eigvalsh(matrix)[0] > 0
    np.testing.assert_allclose(matrix[:dimension, :dimension], np.eye(dimension), atol=1e-12)

    def potential(offset):
        apart = np.linalg.norm((places[1] - places[0]) / 300 + offset)
        return apart**2 * special.kv(2, apart)

    steps = 1e-4 * np.eye(dimension)
    expected = [
        [potential(a - b) + potential(b - a) - potential(a + b) - potential(-a - b) for b in steps]
        for a in steps
    ]
    block = matrix[:dimension, dimension : 2 * dimension]
    np.testing.assert_allclose(block, np.array(expected) / 4e-8, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"criterion": np.eye(12)}, "must be 14 x 14.*got 12 x 12"),
        ({"criterion": np.diag([1.0] * 13 + [-1.0])}, "not positive semi-definite"),
        ({"criterion": np.triu(np.ones((14, 14)))}, "not symmetric"),
        ({"criterion": np.full((14, 14), np.nan)}, "NaN"),
        ({"criterion": np.zeros((14, 14))}, "errorless"),
        ({"criterion": "karman"}, "identity, taylor-karman"),
        ({"criterion": np.eye(14), "point_sigma": 1}, "named criterion"),
        ({"point_sigma": "-2mm"}, "above zero"),
        ({"instrument": "2mm"}, "by kind"),
        ({"instrument": "direction=10"}, "needs a unit"),
    ],
)
def test_bad_options_are_refused_in_words(options, words):
    with pytest.raises(frames.InputError, match=words):
        frames.design(PLAN, **options)


def test_unfit_plans_are_refused():
    loose = frames.Network(scattered(8, seed=4)).observe("distance", *every_pair(POINTS))
    with pytest.raises(frames.UndeterminedError, match=r"point P7; add observations$"):
        frames.design(loose.observe("distance", "P0", "P7"), criterion="identity")
    correlated = PLAN.observe("vector", [0], [1], covariance=[[[2, 1], [1, 2]]])
    with pytest.raises(frames.InputError, match="vector P0 to P1 is correlated"):
        frames.design(correlated, criterion="identity")
    with pytest.raises(frames.InputError, match="distance P0 to P1 has no sigma"):
        frames.design(correlated)


def test_the_command_reads_a_criterion_from_a_file(examples, command, tmp_path):
    plan = examples / "plan-points.csv", examples / "plan-observations.csv"
    path = tmp_path / "criterion.csv"
    np.savetxt(path, 4e-6 * np.eye(12), delimiter=",")
    named = command("design", *plan, "--point-sigma", "2mm", "--json").json
    own = command("design", *plan, "--criterion", path, "--json").json
    assert own["weights"] == pytest.approx(named["weights"])
    np.savetxt(path, np.eye(5))
    outcome = command("design", *plan, "--criterion", path)
    assert outcome.status == 2
    assert "criterion.csv: the criterion must be 12 x 12" in outcome.err
