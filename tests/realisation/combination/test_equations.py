"""The batched equations against one plain adjustment that has every parameter in it."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg

import frames
from frames import Points
from frames.realisation.combination import equations, stacking
from tests.realisation import simulation
from tests.realisation.simulated_series import Network, horizons, seasons

UNITS = np.array([1, 1, 1, 6.4e6, 6.4e6, 6.4e6, 6.4e6])


def constrained(design, weights, observed, datum):
    """The estimate and its covariance under ``datum x = 0``."""
    size, zeros = design.shape[1], np.zeros((len(datum),) * 2)
    bordered = np.block([[design.T @ weights @ design, 1e5 * datum.T], [1e5 * datum, zeros]])
    covariance = np.linalg.inv(bordered)[:size, :size]
    return covariance @ design.T @ weights @ observed, covariance


@pytest.mark.parametrize("dense", [False, True])
def test_seasons_tests_and_parameters_against_a_plain_adjustment(dense):
    epochs = 2019 + np.arange(16) * 0.17
    network = Network.simulate(1, 6, epochs, seasonal=0.002)
    solutions = list(network.solutions(dense=dense))
    # Solutions of several sizes share a batch.
    rows = [np.delete(np.arange(6), [index % 6] if index % 5 == 1 else []) for index in range(16)]
    solutions = [each.select(own) for each, own in zip(solutions, rows, strict=True)]
    options = {"reference": network.reference(), "sigma": "apriori", "epoch": 2020}
    result = frames.combine(solutions, seasonal=True, **options)

    basis = simulation.motions(network.positions) / UNITS
    picks = [np.eye(18)[(3 * own[:, None] + np.arange(3)).ravel()] for own in rows]
    terms = np.column_stack([np.ones(16), epochs - 2020, seasons(epochs, np.eye(4))])
    shared = np.vstack([np.kron(term, pick) for term, pick in zip(terms, picks, strict=True)])
    design = np.hstack([shared, scipy.linalg.block_diag(*(-pick @ basis for pick in picks))])
    linear = network.positions + (epochs - 2020)[:, None, None] * network.velocities
    observed = np.concatenate(
        [(each.coordinates - linear[i, rows[i]]).ravel() for i, each in enumerate(solutions)]
    )
    weights = np.linalg.inv(scipy.linalg.block_diag(*(e.covariance.dense() for e in solutions)))
    datum = np.pad(np.kron(np.eye(6), basis.T), ((0, 0), (0, 7 * 16)))
    estimate, covariance = constrained(design, weights, observed, datum)

    assert (
        np.abs((result.points.coordinates - network.positions).ravel() - estimate[:18]).max() < 1e-8
    )
    local = np.einsum(
        "nij,knj->nki", horizons(network.positions), estimate[36:108].reshape(4, 6, 3)
    )
    assert np.abs(result.seasonal_terms - local).max() < 1e-8
    sigmas = np.sqrt(np.diag(covariance))
    assert np.allclose(result.points.velocity_sigmas.ravel(), sigmas[18:36], 1e-5, 0)
    for index, part in enumerate(result.solutions):
        own = slice(108 + 7 * index, 115 + 7 * index)
        found = part.transformation
        assert np.abs(list(found.parameters.values()) * UNITS - estimate[own]).max() < 1e-7
        assert np.allclose(list(found.sigmas.values()) * UNITS, sigmas[own], 1e-5, 0)
    residuals = design @ estimate - observed
    assert result.statistics.vtpv == pytest.approx(residuals @ weights @ residuals, rel=1e-6)
    assert result.statistics.dof == len(observed) - len(estimate) + 42
    pulls, cofactors = (
        weights @ residuals,
        weights - weights @ design @ covariance @ design.T @ weights,
    )
    tests = [
        np.sqrt(
            pulls[i : i + 3] @ np.linalg.solve(cofactors[i : i + 3, i : i + 3], pulls[i : i + 3])
        )
        for i in range(0, len(pulls), 3)
    ]
    found = result.series().test.values.ravel()
    assert np.allclose(found[np.isfinite(found)], tests, 1e-5, 0)


@pytest.mark.parametrize("dense", [False, True])
def test_a_solutions_rates_act_from_its_epoch_to_each_stations(dense):
    series = simulation.Series(2)
    basis = simulation.motions(series.positions).reshape(12, 3, 7)
    offset, drift = (simulation.frame_error(series.generator, size) for size in (0.02, 0.005))
    epochs = np.linspace(2011, 2031, 12)
    years = (epochs - 2021)[:, None]
    covariance = simulation.correlated(72, series.generator)
    if not dense:
        covariance = frames.Covariance.from_dense(covariance, 6).blocks()
    true = Points(
        series.names,
        series.positions,
        velocities=series.velocities,
        covariance=covariance,
        epochs=2021,
    )
    drifting = true.replace(
        coordinates=series.positions
        + years * series.velocities
        + basis @ offset
        + years * (basis @ drift),
        velocities=series.velocities + basis @ drift,
        epochs=epochs,
    )
    result = frames.combine([true, drifting], reference=true, sigma="apriori", epoch=2021)
    assert result.statistics.vtpv < 1e-8
    assert np.abs(result.points.coordinates - series.positions).max() < 1e-8
    found = np.reshape(list(result.solutions[1].transformation.parameters.values()), (2, 7))
    assert np.abs((found + np.array([offset, drift])) * UNITS).max() < 1e-7


def test_sigmas_alone_give_what_their_dense_matrix_does_and_stay_sparse():
    network = Network.simulate(3, 150, 2020 + np.arange(40) / 3650)
    solutions = list(network.solutions())
    tracemalloc.start()
    sparse = frames.combine(solutions, sigma="apriori")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 450**2 * 40 / 3
    few = [each.select(slice(20)) for each in solutions[:6]]
    sparse = frames.combine(few)
    dense = frames.combine([each.replace(covariance=each.covariance.dense()) for each in few])
    assert np.abs(sparse.points.coordinates - dense.points.coordinates).max() < 1e-9
    assert np.allclose(sparse.points.covariance.dense(), dense.points.covariance.dense(), 0, 1e-16)


@pytest.mark.parametrize("dense", [False, True])
def test_the_shortcuts_of_a_long_series_change_nothing_that_matters(monkeypatch, dense):
    network = Network.simulate(4, 10, 2019 + np.arange(60) / 26)
    network.add_outliers(5)
    solutions = list(network.solutions(dense=dense))
    plain = frames.combine(solutions, reject=True)
    monkeypatch.setattr(stacking, "_MANY_UNKNOWNS", 0)
    monkeypatch.setattr(equations, "BATCH_POSITIONS", 200)
    quick = frames.combine(solutions, reject=True)
    planted = {(network.names[station], network.epochs[day]) for station, day in network.outliers}
    assert (
        {each[1:3] for each in quick.rejected} == {each[1:3] for each in plain.rejected} >= planted
    )
    assert np.abs(quick.points.velocities - plain.points.velocities).max() < 0.01 * 1e-3
    assert np.allclose(quick.points.sigmas, plain.points.sigmas, 0.01, 0)
    assert np.allclose(quick.redundancy, plain.redundancy, 0.01, 0)
    assert quick.statistics.vtpv == pytest.approx(plain.statistics.vtpv)


@pytest.mark.filterwarnings("ignore:the result is in a frame of its own")
def test_a_station_that_the_datum_holds_outright_has_no_variance(tmp_path):
    series = simulation.Series(5)
    solutions = [series.solution(2020.5) for _ in range(3)]
    result = frames.combine(
        solutions, reference=series.reference(), conditions="T", stations="S004"
    )
    assert not result.points.select(["S004"]).sigmas.any()
    frames.write(result, tmp_path / "held.nc")
    assert np.array_equal(frames.read(tmp_path / "held.nc").sigmas, result.points.sigmas)
