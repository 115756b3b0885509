from itertools import combinations

import numpy as np
import pytest

import frames
from frames.core.result import record_of
from frames.network.datum_study import choice as datum_study_choice
from tests.network.design.plans import distances, measured, scattered, trilateration

TRUTH = scattered(8, seed=7)
NOISE = np.array([2, 40, 3, 25, 2, 60, 10, 5])[:, None] * np.full((8, 2), 1e-3)
REFERENCE = TRUTH.replace(sigmas=NOISE)


def errorless(points):
    network = trilateration(points, distances(TRUTH.coordinates), 0.004)
    return frames.adjust(network, sigma="apriori")


def total(adjustment, datum):
    return frames.study_datums(adjustment, {"it": datum}).datums["it"].total_variance


@pytest.mark.slow
def test_the_optimal_datum_beats_equal_weights_by_what_was_predicted():
    random, trials = np.random.default_rng(0), 250
    optimal = frames.choose_datum(errorless(REFERENCE))
    squares = []
    for _ in range(trials):
        noisy = REFERENCE.replace(coordinates=TRUTH.coordinates + random.normal(0, NOISE))
        equal = frames.adjust(measured(TRUTH.coordinates, noisy, random, 0.004))
        results = equal, equal.with_datum(optimal)
        squares.append([np.sum((r.points.coordinates - TRUTH.coordinates) ** 2) for r in results])
    means, errors = np.mean(squares, axis=0), np.std(squares, axis=0) / trials**0.5
    predicted = [total(errorless(REFERENCE), datum) for datum in (None, optimal)]
    assert (np.abs(means - predicted) < 3 * errors).all()
    assert means[1] < means[0] / 10


@pytest.mark.parametrize("full_weights", [3000, 0])
def test_no_change_of_the_optimal_constraints_lowers_the_total(full_weights, monkeypatch):
    monkeypatch.setattr(datum_study_choice, "_FULL_WEIGHTS", full_weights)
    adjustment = errorless(REFERENCE).with_datum("P0,P1")
    optimal = frames.choose_datum(adjustment, candidates="P0,P1,P2,P3,P4")
    matrix = record_of(adjustment.with_datum(optimal)).constraints.matrix.reshape(3, 16)
    assert not matrix[:, 10:].any()
    least = total(adjustment, optimal)
    for change in np.random.default_rng(1).normal(0, 1e-3, (10, 3, 16)) * (np.arange(16) < 10):
        for sign in (1, -1):
            assert total(adjustment, frames.Datum(matrix=matrix + sign * change)) > least


def test_with_an_errorless_reference_the_optimum_is_the_minimum_norm_datum():
    adjustment = errorless(TRUTH)
    chosen = adjustment.with_datum(frames.choose_datum(adjustment.with_datum("P1,P2")))
    np.testing.assert_allclose(chosen.points.sigmas, adjustment.points.sigmas, rtol=1e-6)


@pytest.mark.parametrize("exhaustive", [10**9, 0])
@pytest.mark.parametrize("points", [TRUTH, REFERENCE])
@pytest.mark.filterwarnings("ignore:there are too many sets")
def test_the_best_three_are_those_that_trying_each_datum_finds(points, exhaustive, monkeypatch):
    monkeypatch.setattr(datum_study_choice, "_EXHAUSTIVE", exhaustive)
    adjustment = errorless(points)
    each = frames.study_datums(adjustment, list(combinations(TRUTH.names, 3))).datums
    best = min(list(each.values())[1:], key=lambda studied: studied.total_variance)
    assert frames.choose_datum(adjustment, count=3, weights="equal").points == best.datum.points


def test_influence_is_what_moving_a_reference_point_does():
    datum, shifts = "P0,P2,P5", []
    influence = frames.study_datums(errorless(TRUTH), [datum]).datums["P0, P2, P5"].influence
    for axis in range(2):
        moved = np.array(TRUTH.coordinates)
        moved[2, axis] += 0.01
        result = errorless(TRUTH.replace(coordinates=moved)).with_datum(datum)
        shifts.append((result.points.coordinates - TRUTH.coordinates).ravel() / 0.01)
    assert influence[2] == pytest.approx(np.linalg.norm(shifts, 2) / 8**0.5, rel=1e-4)
    assert np.flatnonzero(influence).tolist() == [0, 2, 5]


@pytest.mark.parametrize("axes", [None, "ne"])
def test_the_parameters_take_the_first_datum_to_each(axes):
    random = np.random.default_rng(2)
    noisy = TRUTH.replace(coordinates=TRUTH.coordinates + random.normal(0, NOISE), axes=axes)
    adjustment = frames.adjust(measured(TRUTH.coordinates, noisy, random))
    study = frames.study_datums(adjustment, ["P1,P5", "P0,P3:x"])
    assert study.best == "all points"
    for each in study.datums.values():
        points = each.adjustment.points
        moved = each.transformation.apply(adjustment.points)
        np.testing.assert_allclose(moved.coordinates, points.coordinates, rtol=0, atol=2e-5)
        assert each.trace == pytest.approx(np.sum(points.sigmas**2))


def test_what_cannot_be_chosen_is_refused():
    adjustment = errorless(TRUTH)
    with pytest.raises(frames.UndeterminedError, match="cannot fix a datum"):
        frames.choose_datum(adjustment, count=1)
    with pytest.raises(frames.InputError, match="cannot choose 9 of 8"):
        frames.choose_datum(adjustment, count=9)
    network = trilateration(TRUTH, distances(TRUTH.coordinates), 0.004)
    with pytest.raises(frames.InputError, match="no datum to choose"):
        frames.study_datums(frames.adjust(network, fix="P0,P1"))


def test_the_command_writes_the_last_datum(examples, command):
    files = examples / "control-points.csv", examples / "control-distances.csv"
    study = command("datums", *files, "--best", 3, "--json").json
    assert study["best"] == study["datums"][-1]["label"] == "best 3: A, C, E"
    adjusted = command("adjust", *files, "--datum", "A,C,E", "--json").json
    for ours, theirs in zip(study["points"], adjusted["points"], strict=True):
        assert ours == pytest.approx({key: theirs[key] for key in ours}, abs=1e-6)
