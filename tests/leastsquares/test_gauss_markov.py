"""Weights, normal equations and reliability against the textbook's dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from frames.leastsquares import gauss_markov
from frames.leastsquares.gauss_markov import normal_equations, reliability
from frames.leastsquares.inverse import invert
from frames.leastsquares.variance_components import variance_components
from frames.leastsquares.weights import SingularCovarianceError, Weights
from tests.leastsquares.designs import grid, traverse, uncorrelated


def correlated(count, seed=0):
    """Blocks of 1, 3 and 25 observations in shuffled order, and the same as a full matrix."""
    generator = np.random.default_rng(seed)
    rows = generator.permutation(count)
    covariance = np.zeros((count, count))
    blocks = []
    for numbers in rows[:25].reshape(1, 25), rows[25:85].reshape(-1, 3), rows[85:, None]:
        roots = generator.standard_normal((*numbers.shape, numbers.shape[1] + 3))
        matrices = roots @ roots.transpose(0, 2, 1)
        covariance[numbers[:, :, None], numbers[:, None, :]] = matrices
        blocks.append((numbers, matrices))
    return Weights(blocks), covariance


def random_design(count, size):
    """Sparse, with two columns alike and a row that holds no unknown."""
    generator = np.random.default_rng(1)
    design = generator.standard_normal((count, size)) * (generator.random((count, size)) < 0.08)
    design[:, 0] = design[:, 1]
    design[7] = 0.0
    return design


def test_weights_invert_the_covariance():
    weights, covariance = correlated(120)
    expected = np.linalg.inv(covariance)
    assert_allclose(weights.matrix.toarray(), expected, atol=1e-11)
    assert_allclose(weights.diagonal, expected.diagonal())
    assert_array_equal(weights.variances, covariance.diagonal())
    assert weights.square_sum(np.ones(120)) == pytest.approx(expected.sum())


@pytest.mark.parametrize("bad", [np.ones((2, 2)), [[1, 2], [2, 1]], [[1, 0], [0, np.nan]]])
def test_a_bad_block_is_named(bad):
    covariance = np.tile(np.eye(2), (9, 1, 1))
    covariance[6] = bad
    with pytest.raises(SingularCovarianceError, match="observation 13") as caught:
        Weights([(np.arange(18).reshape(9, 2), covariance)])
    assert_array_equal(caught.value.rows, [12, 13])


def test_each_observation_needs_one_positive_variance():
    with pytest.raises(SingularCovarianceError, match="observation 2"):
        uncorrelated([1.0, 0.0, 1.0])
    with pytest.raises(ValueError, match="exactly once"):
        Weights([([0, 0], [1.0, 1.0])])


def test_normal_equations_keep_elements_that_cancel():
    design = sparse.csr_array([[1.0, 1.0], [1.0, -1.0]])
    normal, right = normal_equations(design, uncorrelated([0.5, 0.5]), np.array([3, 1.0]))
    assert normal.nnz == 4
    assert_array_equal(normal.toarray(), [[4, 0], [0, 4]])
    assert_array_equal(right, [8, 4])


@pytest.mark.parametrize("method", ["svd", "sparse"])
@pytest.mark.parametrize("chunk", [50, 1 << 18])
def test_reliability_with_correlated_observations(method, chunk, monkeypatch):
    monkeypatch.setattr(gauss_markov, "_CHUNK", chunk)
    weights, covariance = correlated(200)
    design = random_design(200, 60)
    weight = np.linalg.inv(covariance)
    expected = design.T @ weight @ design
    residual = covariance - design @ np.linalg.pinv(expected, rcond=1e-11) @ design.T

    normal, _ = normal_equations(sparse.csr_array(design), weights, np.zeros(200))
    result = reliability(sparse.csr_array(design), weights, invert(normal, method))
    assert_allclose(normal.toarray(), expected, atol=1e-10)
    assert_allclose(result.residual_variances, residual.diagonal(), atol=1e-10)
    assert_allclose(result.redundancy, (residual @ weight).diagonal(), atol=1e-10)
    assert_allclose(result.weighted_variances, (weight @ residual @ weight).diagonal(), atol=1e-10)
    assert result.redundancy.sum() == pytest.approx(200 - 59)


def test_redundancy_of_a_large_grid_sums_to_the_degrees_of_freedom():
    network = grid(40)
    inverse = invert(network.normal, null_space=network.null_space, groups=network.groups)
    redundancy = reliability(network.design, network.weights, inverse).redundancy
    assert redundancy.sum() == pytest.approx(network.weights.count - 4800 + 3, abs=1e-6)
    assert redundancy.min() > 0
    assert redundancy.max() < 1


@pytest.mark.parametrize("count", [10, 100, 1000])
def test_nothing_checks_the_directions_of_an_open_traverse(count):
    network = traverse(count)
    inverse = invert(network.normal, null_space=network.null_space, groups=network.groups)
    result = reliability(network.design, network.weights, inverse)
    directions, distances = np.split(result.redundancy, 2)
    assert not directions.any()
    assert not np.split(result.weighted_variances, 2)[0].any()
    assert_allclose(distances, 0.5, atol=1e-6)


def test_variance_components_recover_the_simulated_noise():
    network = grid(20)
    weights = network.weights
    labels = np.repeat(["direction", "distance"], weights.count // 2)
    truth = weights.variances * np.where(labels == "direction", 4.0, 0.25)
    observed = np.random.default_rng(4).normal(0, np.sqrt(truth))
    for _ in range(8):
        normal, right = normal_equations(network.design, weights, observed)
        inverse = invert(normal, null_space=network.null_space, groups=network.groups)
        residuals = network.design @ inverse.solve(right) - observed
        redundancy = reliability(network.design, weights, inverse).redundancy
        components = variance_components(residuals, weights, redundancy, labels)
        weights = uncorrelated(weights.variances * components.factors.repeat(components.counts))
    assert list(components.groups) == ["direction", "distance"]
    assert_allclose(components.factors, 1, atol=1e-4)
    three_sigma = 3 * np.sqrt(2 / components.redundancy.min())
    assert_allclose(weights.variances, truth, rtol=three_sigma)
